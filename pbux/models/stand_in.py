"""A user's model as a result holds it, for a process that does not have the user's file."""

from dataclasses import dataclass, field, fields, make_dataclass
from typing import Any

from pbux.errors import InputError
from pbux.modelling.formulation import Formulation
from pbux.modelling.restore import stored_load
from pbux.models import MODELS
from pbux.models.base import Model, Operator, Seller
from pbux.models.inheritance import NO_BASE, Origin, built_in
from pbux.models.parameters import Spec


@dataclass(frozen=True, kw_only=True)
class _Operator(Operator):
    @built_in
    def formulate(self, form: Formulation) -> None:
        self.serve(form, self.grid(form), stored_load(form))


@dataclass(frozen=True, kw_only=True)
class _Seller(Seller):
    @built_in
    def formulate(self, form: Formulation) -> None:
        self.deliver(form, stored_load(form))


@dataclass(frozen=True, kw_only=True)
class _Unknown(Model):
    @built_in
    def formulate(self, form: Formulation) -> None:
        raise InputError(f"the result does not hold all of the model {self.name}; pass it as `model`")


class _AsStored(Spec):
    def tidy(self, value: Any) -> Any:
        return tuple(value) if isinstance(value, list) else value


def stand_in(name: str, origin: Origin, parameters: dict[str, Any]) -> Model:
    """A model with the equations that the user's took over, and with its name, sense and parameters."""
    bases = {**MODELS, "operator": _Operator, "seller": _Seller, NO_BASE: _Unknown}
    if origin.base not in bases:
        raise InputError(f"the model {name} is built on {origin.base!r}, which this pbux does not have")
    base = bases[origin.base]
    further = [key for key in parameters if key not in {each.name for each in fields(base)}]
    if name == origin.base and not further and (plain := base(**parameters)).maximises == origin.maximises:
        return plain
    declared = [(key, Any, field(default=None, metadata={"spec": _AsStored("")})) for key in further]
    namespace = {"name": name, "maximises": origin.maximises, "stands_in_for": origin}
    try:
        kind = make_dataclass(
            "StandIn", declared, bases=(base,), namespace=namespace, frozen=True, kw_only=True
        )
    except TypeError:  # it takes only identifiers as names
        raise InputError("the result's attribute `parameters` is not as pbux wrote it") from None
    kind.__module__, kind.__doc__ = __name__, origin.title
    return kind(**parameters)
