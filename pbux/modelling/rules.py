"""Users' rules: functions of the linopy model and the system, run once and kept as labelled coefficients.

A rule sees the model's variables over all hours and scenarios, and none of its rows. What it writes is then
cut to each window or scenario that is solved, so that it means the same on every route.
"""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
import xarray as xr

from pbux.errors import InputError, located, warn
from pbux.modelling.algebra import Expression
from pbux.modelling.capture import Capture
from pbux.modelling.declarations import as_amount
from pbux.modelling.edits import Snapshot
from pbux.modelling.formulation import Formulation
from pbux.modelling.injections import SIGNS, inject
from pbux.modelling.lazy_lines import LIMITS
from pbux.modelling.matrix_index import refuse_special_sets
from pbux.modelling.reading import causes, watching
from pbux.system.stored_expressions import Kind, StoredExpression

if TYPE_CHECKING:
    from linopy import Model

Rule = Callable[..., object]


@dataclass(frozen=True)
class Contribution:
    """To the objective or to the balance, as a rule returns it."""

    kind: Literal["cost", "revenue", "supply", "consumption"]
    amount: Expression | xr.DataArray
    node: str | None = None


_unreturned: ContextVar[list[Contribution]] = ContextVar("those that the running rule has made")


def _made(contribution: Contribution) -> Contribution:
    _unreturned.get([]).append(contribution)
    return contribution


def cost(amount: Expression | xr.DataArray | float) -> Contribution:
    """A cost for a rule to return, which becomes a term of the objective.

    Parameters
    ----------
    amount
        $ over any dimensions, which are summed. By `unit` or `storage`, it counts in their margins.

    Examples
    --------
    >>> def tax(model, system):
    ...     return pbux.cost(2 * system.duration * model["power"])
    >>> result = pbux.solve(pbux.load("chen"), pbux.models.Cost(), rules=[tax])
    >>> round(result.parts.sel(part="tax").item())
    650
    """
    return _made(Contribution("cost", as_amount(amount)))


def revenue(amount: Expression | xr.DataArray | float) -> Contribution:
    """A revenue for a rule to return, which becomes a term of the objective.

    Parameters
    ----------
    amount
        $ over any dimensions, which are summed.

    Examples
    --------
    >>> def subsidy(model, system):
    ...     return pbux.revenue(2 * system.duration * model["power"])
    >>> result = pbux.solve(pbux.load("chen"), pbux.models.Cost(), rules=[subsidy])
    >>> round(result.parts.sel(part="subsidy").item())
    -650
    """
    return _made(Contribution("revenue", as_amount(amount)))


def supply(amount: Expression | xr.DataArray | float, node: str | None = None) -> Contribution:
    """A further supply in the balance, for a rule to return. The result has it as `<rule>_supply`.

    Parameters
    ----------
    amount
        MW by hour. By node, unit or store it lies at their nodes. Any other dimension is summed.
    node
        Where it lies otherwise. Needed on a network only.

    Examples
    --------
    >>> def imports(model, system):
    ...     bought = model.add_variables(0, 20, coords=[system.indexes["hour"]], name="bought")
    ...     return [pbux.supply(bought), pbux.cost(5 * system.duration * bought)]
    >>> pbux.solve(pbux.load("chen"), pbux.models.Cost(), rules=[imports]).imports_supply.max().item()
    20.0
    """
    return _made(Contribution("supply", as_amount(amount), node))


def consumption(amount: Expression | xr.DataArray | float, node: str | None = None) -> Contribution:
    """A further load in the balance, for a rule to return. The result has it as `<rule>_consumption`.

    Parameters
    ----------
    amount
        MW, as for `pbux.supply`. It is never shed.
    node
        Where it lies. Needed on a network only.

    Examples
    --------
    >>> def own_use(model, system):
    ...     return pbux.consumption(0.01 * model["power"])
    >>> round(pbux.solve(pbux.load("chen"), pbux.models.Cost(), rules=[own_use]).power.sum().item(), 1)
    328.3
    """
    return _made(Contribution("consumption", as_amount(amount), node))


def as_rules(given: Any) -> list[Rule]:
    rules = [] if given is None else [given] if callable(given) else given
    if not isinstance(rules, list | tuple) or not all(map(callable, rules)):
        raise InputError(f"rules must be a list of functions of (model, system), not {reprlib.repr(given)}")
    return list(rules)


def function_of(rule: Rule) -> Any:
    """The function behind a rule whose parameters have been set."""
    return function_of(rule.func) if isinstance(rule, partial) else rule


def name_of(rule: Rule, number: int = 1) -> str:
    function = function_of(rule)
    name = getattr(rule, "__name__", None) or getattr(function, "__name__", type(function).__name__)
    return f"rule_{number}" if name == "<lambda>" else name


def run_rules(rules: list[Rule], sample: Formulation, system: xr.Dataset) -> list[StoredExpression]:
    """What the rules write. `sample` is the model as built on a part of `system`."""
    model, families = _variables_only(sample, system), list[StoredExpression]()
    for number, rule in enumerate(rules, 1):
        name, function = name_of(rule, number), function_of(rule)
        meaning = " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
        read: set[str] = set()
        try:
            written = _written(rule, name, model, system, read)
            _check_names(written, families, sample)
        except Exception as error:
            code = getattr(inspect.unwrap(function), "__code__", None)
            raise InputError(
                *causes(error, system, read), located(error, code, f"the rule {name}")
            ) from error
        sample.read |= read
        for family in written:
            if family.kind == "row" and not (family.data.lower.count() or family.data.upper.count()):
                warn(f"the rule {family.name} has no row on this system")
        families += [replace(family, meaning=meaning) for family in written]
    return families


def _variables_only(sample: Formulation, system: xr.Dataset) -> "Model":
    """The bounds are NaN, since they are the sample's alone. One that a rule sets becomes a row."""
    from pbux.modelling.linopy_model import LinopyModel

    model = LinopyModel()
    model.hints = sample.model.hints
    for name, variable in sample.model.variables.items():
        whole = ("scenario", "hour")
        axes = [(system if dim in whole else variable.labels).get_index(dim) for dim in variable.dims]
        unknown = xr.DataArray(np.nan, axes)
        model.add_columns(name, unknown, unknown.copy())
    return model


def _written(
    rule: Rule, name: str, model: "Model", system: xr.Dataset, read: set[str]
) -> list[StoredExpression]:
    from linopy.constraints import ConstraintBase

    before = Snapshot(model, in_full=True)
    with watching(system.copy(deep=True), read) as own:
        items = _returned(rule, model, own)
    if not own.equals(system):
        raise InputError("it changes the system, which has no effect; change the system before the solve")
    money, signs = [], dict[str, int]()
    for key, item in items:
        if isinstance(item, ConstraintBase):
            if not item.is_assigned:
                model.add_constraints(item, name=key)
        elif not isinstance(item, Contribution):
            raise InputError(
                f"it returns {_described(item)}; return a comparison of the model's variables, "
                "pbux.cost(...), pbux.revenue(...), pbux.supply(...) or pbux.consumption(...), "
                "or a list or dict of those"
            )
        elif item.kind in SIGNS:
            if (label := f"{key or name}_{item.kind}") in model.variables:
                raise InputError(f"there is a {label} already; return a dict, with a name for each")
            inject(model, system, label, item.amount, item.node)
            signs[label] = SIGNS[item.kind]
        else:
            money.append((key or name, item))
    refuse_special_sets(model)
    capture = Capture(model)
    written = [_in_balance(family, signs) for family in _named(list(capture.edits(before)), name)]
    if not written and not money:
        raise InputError("it returns nothing, and adds nothing to the model")
    return written + [capture.amount(cast(Kind, item.kind), part, item.amount) for part, item in money]


def _in_balance(family: StoredExpression, signs: dict[str, int]) -> StoredExpression:
    if family.name not in signs:
        return family
    return replace(family, injection=signs[family.name] if family.kind == "variable" else 0, unit="MW")


def _returned(rule: Rule, model: "Model", system: xr.Dataset) -> list[tuple[str | None, object]]:
    token = _unreturned.set(made := list[Contribution]())
    try:
        items = list(_flattened(rule(model, system)))
    finally:
        _unreturned.reset(token)
    if any(all(money is not item for _, item in items) for money in made):
        raise InputError(
            "pbux.cost and pbux.revenue count only if the rule returns them, as do supply and consumption"
        )
    return items


def _flattened(returned: object, key: str | None = None) -> Iterator[tuple[str | None, object]]:
    if isinstance(returned, Mapping):
        for name, item in returned.items():
            yield from _flattened(item, str(name) if key is None else f"{key}_{name}")
    elif isinstance(returned, list | tuple | Iterator):
        items = list(returned)
        for number, item in enumerate(items, 1):
            yield from _flattened(item, key if key is None or len(items) == 1 else f"{key}_{number}")
    elif returned is not None:
        yield key, returned


def is_unwritten(returned: object) -> bool:
    """Whether this holds rows or money that are in no model yet."""
    items = (item for _, item in _flattened(returned))
    return any(
        isinstance(item, Contribution) or getattr(item, "is_assigned", True) is False for item in items
    )


def _described(item: object) -> str:
    if isinstance(item, bool | np.bool_ | xr.DataArray):
        return "values without a variable in them"
    return "an expression that is compared with nothing" if hasattr(item, "model") else reprlib.repr(item)


def _named(families: list[StoredExpression], rule: str) -> list[StoredExpression]:
    """Rows that linopy numbered take the rule's name, and bounds say whose they are."""
    unnamed = [each for each in families if each.kind == "row" and each.name.removeprefix("con").isdigit()]
    names = {each.name: f"{rule}_{n}" if len(unnamed) > 1 else rule for n, each in enumerate(unnamed, 1)}
    names |= {each.name: f"{rule}: {each.name}" for each in families if " bound of " in each.name}
    return [
        replace(each, name=names.get(each.name, each.name)) if each.kind == "row" else each
        for each in families
    ]


def _check_names(
    written: list[StoredExpression], earlier: Iterable[StoredExpression], sample: Formulation
) -> None:
    taken = {"risk", *LIMITS, *sample.model.constraints}
    taken |= {family.name for family in earlier if family.kind == "row"}
    for family in written:
        if family.kind == "row" and family.name in taken:
            raise InputError(f"another family of rows has the name {family.name}; choose another")
        taken |= {family.name} if family.kind == "row" else set()
        sample.refuse_private(family.uses)
