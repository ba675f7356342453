"""A model as the attributes of a result, and back."""

import json
from dataclasses import MISSING, fields
from typing import Any

import xarray as xr

from pbux.errors import InputError
from pbux.formats.points import as_result
from pbux.models import MODELS, Model
from pbux.system.dataset import nearest


class Unstored:
    """Stands for a user's own curve, of which a result keeps only the name."""

    def __init__(self, name: str) -> None:
        self.name = name

    def acceptance(self, price: Any) -> Any:
        raise InputError(f"the curve {self.name} is not stored with the result; pass the model again")


def make_model(name: str, parameters: dict[str, Any]) -> Model:
    """The model of this name. Unknown and missing parameters are InputErrors."""
    if name not in MODELS:
        raise InputError(f"{name!r} is not a model; choose from {', '.join(MODELS)}")
    known = {field.name: field for field in fields(MODELS[name])}
    problems = [
        f"{name} has no parameter {key!r}{nearest(key, known)}" for key in parameters if key not in known
    ]
    problems += [
        f"{name} needs {key}" for key, f in known.items() if f.default is MISSING and key not in parameters
    ]
    if problems:
        raise InputError(*problems)
    return MODELS[name](**parameters)


def to_attrs(model: Model) -> dict[str, str]:
    def named(value: Any) -> dict[str, str]:
        return {"class": value.name if isinstance(value, Unstored) else type(value).__name__}

    return {"model": model.name, "parameters": json.dumps(model.parameters, default=named)}


def model_of(result: xr.Dataset) -> Model:
    """The model that made a result, or a selected point of a sweep."""
    if isinstance(result, xr.DataTree):
        raise InputError("this is a sweep in groups; select a point from archive[group].to_dataset()")
    if not isinstance(result, xr.Dataset) or not {"model", "parameters"} <= result.attrs.keys():
        raise InputError("this is not a result of pbux: it names no model")
    result = as_result(result)
    try:
        parameters = dict(json.loads(result.attrs["parameters"]))
    except (TypeError, ValueError):
        raise InputError("the result's attribute `parameters` is not a JSON object") from None
    for name, value in parameters.items():
        if isinstance(value, dict):
            parameters[name] = Unstored(str(value.get("class")))
    return make_model(result.attrs["model"], parameters)
