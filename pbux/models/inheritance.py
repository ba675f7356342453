"""Tells what a user's model wrote itself from what it took over from one of pbux's.

A result stores the first as labelled coefficients, and names the second. So the audit and the prices need
neither the user's file nor an entry in a table.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import wraps
from typing import Any, TypeVar, cast

import xarray as xr

from pbux.errors import InputError
from pbux.modelling.capture import Capture, plain_axes
from pbux.modelling.declarations import Amount
from pbux.modelling.edits import Snapshot
from pbux.modelling.formulation import Formulation
from pbux.system.stored_expressions import RISK_VARIABLES, Kind, StoredExpression

Method = TypeVar("Method", bound=Callable[..., None])
ATTRIBUTE = "base_model"
NO_BASE = "none"
# Methods that a user's model may replace without changing the equations that it takes over.
_HOOKS = (
    "formulate",
    "audit",
    "validate",
    "conflicts",
    "is_stochastic",
    "prepare",
    "initial_conditions",
    "over_windows",
)


@dataclass(frozen=True)
class Origin:
    """What a result says of a user's model."""

    base: str  # the name of one of pbux's models, "operator", "seller" or NO_BASE
    maximises: bool
    title: str
    unstored: tuple[str, ...] = ()  # its nonlinear terms, and whatever else coefficients cannot hold

    @classmethod
    def of_model(cls, model: Any, base: str = NO_BASE, unstored: tuple[str, ...] = ()) -> "Origin":
        return cls(base, bool(model.maximises), title_of(type(model)), unstored)

    @classmethod
    def of_result(cls, result: xr.Dataset) -> "Origin | None":
        if ATTRIBUTE not in result.attrs:
            return None
        try:
            found = cls(**json.loads(result.attrs[ATTRIBUTE]))
            return cls(
                str(found.base), bool(found.maximises), str(found.title), tuple(map(str, found.unstored))
            )
        except (TypeError, ValueError):
            raise InputError(f"the result's attribute `{ATTRIBUTE}` is not as pbux wrote it") from None

    def as_attrs(self) -> dict[str, str]:
        return {ATTRIBUTE: json.dumps(asdict(self))}


def title_of(kind: type) -> str:
    """The first line of a model's docstring. dataclasses put a signature in place of a missing one."""
    title = (kind.__doc__ or "").strip().partition("\n")[0]
    return "" if title.startswith(f"{kind.__name__}(") else title


@dataclass(frozen=True)
class _Extent:
    """How far a formulation had got."""

    variables: frozenset[str]
    rows: frozenset[str]
    amounts: tuple[Amount, ...]
    terms: int

    @classmethod
    def of(cls, form: Formulation) -> "_Extent":
        model = form.model
        return cls(
            frozenset(model.variables), frozenset(model.constraints), tuple(form.amounts), len(form.terms)
        )


@dataclass(frozen=True)
class _Inherited:
    model: object
    base: type
    load: Any
    before: _Extent
    after: _Extent
    snapshot: Snapshot


def built_in(method: Method) -> Method:
    """Marks a method whose equations the audit knows. Its last argument after `form`, if any, is the load."""

    @wraps(method)
    def recorded(self: Any, form: Formulation, *arguments: Any, **named: Any) -> None:
        if form.inherited is not None or is_built_in(type(self)):
            return method(self, form, *arguments, **named)
        before, form.inherited = _Extent.of(form), False  # a method that it calls is a part of this one
        method(self, form, *arguments, **named)
        base = next(kind for kind in type(self).__mro__ if vars(kind).get(method.__name__) is recorded)
        load = named.get("load", named.get("sales", arguments[-1] if arguments else None))
        form.inherited = _Inherited(self, base, load, before, _Extent.of(form), Snapshot(form.model, True))

    recorded.is_built_in = True  # type: ignore[attr-defined]
    return cast(Method, recorded)


def is_built_in(kind: Any) -> bool:
    """Whether the audit knows all of a model's equations."""
    return _is_ours(kind) and hasattr(kind.formulate, "is_built_in")


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("pbux.")


def users_classes(model: object) -> list[type]:
    return [kind for kind in type(model).__mro__[:-1] if not _is_ours(kind)]


def own_part(model: Any, form: Formulation) -> tuple[Origin | None, list[StoredExpression]]:
    """What a user's model has written, once it is formulated."""
    if is_built_in(type(model)):
        return model.stands_in_for, []
    capture, inherited = Capture(form.model), _intact(model, form)
    variables = set(form.model.variables) - {each.name for each in form.additions if each.kind == "variable"}
    variables -= set(RISK_VARIABLES if form.stochastic and form.risk_weight else ())
    rows, amounts, terms, families = (
        set(form.model.constraints),
        form.amounts,
        form.terms,
        list[StoredExpression](),
    )
    base = NO_BASE
    if inherited is not None:
        before, after = inherited.before, inherited.after
        base = getattr(inherited.base, "name", inherited.base.__name__.lower())
        variables -= after.variables - before.variables
        rows -= after.rows - before.rows
        amounts = amounts[: len(before.amounts)] + amounts[len(after.amounts) :]
        terms = terms[: before.terms] + terms[after.terms :]
        for name in sorted(set(inherited.snapshot.edits().bounded) - variables):
            families += capture.bounds(name, inherited.snapshot.bounds[name])
        if inherited.load is not None:
            families.append(capture.amount("load", "load", inherited.load))
    for name in sorted(variables):
        families.append(replace(capture.variable(name), meaning=form.meaning_of(name)))
    for name in sorted(rows):
        meaning, unit = form.row_meanings.get(name, ("", ""))
        families.append(replace(capture.rows(name), meaning=meaning, unit=unit))
    families += _money(capture, amounts)
    unstored = ("nonlinear terms",) if terms else ()
    return Origin.of_model(model, base, unstored), [replace(family, of_model=True) for family in families]


def _money(capture: Capture, amounts: list[Amount]) -> Iterator[StoredExpression]:
    for amount in amounts:
        kind: Kind = "cost" if amount.sign > 0 else "revenue"
        family = capture.amount(kind, amount.part, amount.money)
        if amount.logarithm_of is not None:
            family = family.having(factor=plain_axes(amount.logarithm_of).broadcast_like(family.like))
        yield family


def _intact(model: Any, form: Formulation) -> _Inherited | None:
    """What the model took over, unless it has changed any of that."""
    inherited = form.inherited
    if not isinstance(inherited, _Inherited) or inherited.model is not model:
        return None
    replaced = {
        name for kind in users_classes(model) for name, value in vars(kind).items() if callable(value)
    }
    if any(hasattr(inherited.base, name) and name not in _HOOKS and name[:2] != "__" for name in replaced):
        return None
    amounts = inherited.after.amounts
    if list(map(id, form.amounts[: len(amounts)])) != list(map(id, amounts)):
        return None
    try:
        inherited.snapshot.edits()
    except InputError:
        return None
    return inherited
