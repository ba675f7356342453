"""A model as the attributes of a result, and back."""

import json
from dataclasses import MISSING, fields
from typing import Any

import xarray as xr

from pbux.errors import InputError
from pbux.formats.points import as_result
from pbux.models import MODELS, Model
from pbux.models.inheritance import Origin
from pbux.models.stand_in import stand_in
from pbux.system.dataset import nearest


class Unstored:
    """Stands for a user's own curve, of which a result keeps only the name."""

    def __init__(self, name: str) -> None:
        self.name = name

    def acceptance(self, price: Any) -> Any:
        raise InputError(f"the curve {self.name} is not stored with the result; pass the model again")


def make_model(model: str | type[Model], parameters: dict[str, Any]) -> Model:
    """The model of this name or class. Unknown and missing parameters are InputErrors."""
    if not isinstance(model, type) and model not in MODELS:
        raise InputError(f"{model!r} is not a model; choose from {', '.join(MODELS)}")
    kind = model if isinstance(model, type) else MODELS[model]
    name, known = kind.name, {field.name: field for field in fields(kind)}
    problems = [
        f"{name} has no parameter {key!r}{nearest(key, known)}" for key in parameters if key not in known
    ]
    problems += [
        f"{name} needs {key}" for key, f in known.items() if f.default is MISSING and key not in parameters
    ]
    if problems:
        raise InputError(*problems)
    return kind(**parameters)


def to_attrs(model: Model) -> dict[str, str]:
    def named(value: Any) -> dict[str, str]:
        return {"class": value.name if isinstance(value, Unstored) else type(value).__name__}

    return {"model": model.name, "parameters": json.dumps(model.parameters, default=named)}


def stored_parameters(result: xr.Dataset) -> dict[str, Any]:
    if isinstance(result, xr.DataTree):
        raise InputError("this is a sweep in groups; select a point from archive[group].to_dataset()")
    if not isinstance(result, xr.Dataset) or not {"model", "parameters"} <= result.attrs.keys():
        raise InputError("this is not a result of pbux: it names no model")
    try:
        parameters = dict(json.loads(as_result(result).attrs["parameters"]))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError("the result's attribute `parameters` is not a JSON object") from None
    return {
        name: Unstored(str(v.get("class"))) if isinstance(v, dict) else v for name, v in parameters.items()
    }


def model_of(result: xr.Dataset) -> Model:
    """The model that made a result, or a selected point of a sweep. For a user's, a stand-in."""
    parameters, result = stored_parameters(result), as_result(result)
    name, origin = result.attrs["model"], Origin.of_result(result)
    if origin is not None:
        return stand_in(name, origin, parameters)
    return make_model(name, parameters)
