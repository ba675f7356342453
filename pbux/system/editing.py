"""Systems made from other systems: copied, scaled, stretched or drawn at random."""

from collections.abc import Mapping
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from pbux.errors import InputError, warn
from pbux.system.budgets import on_other_steps
from pbux.system.components import assets_in, listed
from pbux.system.dataset import check_size, checked, complete, step_length
from pbux.system.fields import HEAT_OF
from pbux.system.groups import NAMING, meanings
from pbux.system.modes import payers, transition_name

_COSTS = (
    *("cost_no_load", "cost_linear", "cost_quadratic", "curve_cost", "reserve_cost", "product_cost"),
    *("startup_cost", "cold_startup_cost", "tier_cost", "shutdown_cost"),
    *HEAT_OF.values(),
)
_NAMES_OF_COPIES = ("unit_plant", "from_unit", "to_unit", "downstream")
SCALE = "_scale"
_DEMAND = ("demand", "node_demand", "demand_deviation", "node_demand_deviation")


def copies(system: xr.Dataset, n: int, noise: float = 0.0, seed: int = 0) -> xr.Dataset:
    """`n` copies of every unit and store, named `G1#1`, `G1#2`, with `n` times the demand and the reserve.

    The copies stand at the node of the original, and each line becomes `n` equal circuits that count as one
    line, so the network is as tight as before. Links, interfaces and contracts grow likewise. A budget on
    one unit, plant or store is copied with it, and any other is `n` times as large.

    Parameters
    ----------
    system
        The data, from `pbux.load` or `pbux.make_system`.
    n
        How many of each.
    noise
        All costs and heat of a unit are multiplied by one factor, drawn uniformly within 1 ± noise.
    seed
        Of those draws.

    Examples
    --------
    >>> pbux.copies(pbux.load("chen"), 2).sizes["unit"]
    4
    """
    _require_whole("the number of copies", n)
    random = _random(noise, seed)
    system = checked(system)
    copied = [asset.dim for asset in assets_in(system)]
    check_size({**system.sizes, **{dim: n * system.sizes[dim] for dim in copied}})
    system = _with_budgets_of_copies(system, n) if n > 1 and "budget_of" in system else system
    groups = system.product_group.values.flat if n > 1 and "product_group" in system else ()
    if any(_is_copied(system.isel(scenario=0, missing_dims="ignore"), name) for name in groups):
        raise InputError(
            "reserves, group: a product names one unit, plant or store, whose copies have other names"
        )
    for dim in (*copied, *["transition"] * ("from_unit" in system)) if n > 1 else ():
        system = _copied(system, dim, n)
    system = _times(system, n, *_DEMAND, "reserve", *listed("scaled"))
    system = _times(system, 1 / n, "reactance")
    factor = xr.Variable("unit", random.uniform(1 - noise, 1 + noise, system.sizes["unit"]))
    if "from_unit" in system:
        of_payer = xr.Variable("transition", factor.values[payers(system)])
        system = _times(system, of_payer, "transition_cost", "transition_heat")
    return complete(_times(system, factor, *_COSTS))


def _copied(system: xr.Dataset, dim: str, n: int) -> xr.Dataset:
    """The members along a dimension, with the number of each copy on its name and on those that it names."""
    count = system.sizes[dim]
    system = system.isel({dim: np.tile(np.arange(count), n)})
    marks = np.repeat([f"#{copy + 1}" for copy in range(n)], count).astype(object)
    for name in (name for name in _NAMES_OF_COPIES if name in system and dim in system[name].dims):
        system[name] = system[name].copy(data=np.where(system[name] == "", "", system[name].values + marks))
    if dim == "transition":
        return system.assign_coords(
            transition=list(map(transition_name, system.from_unit.values, system.to_unit.values))
        )
    return system.assign_coords({dim: system[dim].values + marks})


def _is_copied(system: xr.Dataset, name: str) -> bool:
    return not dict(meanings(system, name)).keys().isdisjoint({"unit", "plant", "store"})


def _with_budgets_of_copies(system: xr.Dataset, n: int) -> xr.Dataset:
    if varying := [name for name in NAMING if "scenario" in getattr(system.get(name), "dims", ())]:
        raise InputError(f"{varying[0]} differs between scenarios, so the budgets cannot be copied")
    rows: list[tuple[int, str, str, int]] = []
    for at, (name, group) in enumerate(zip(system.budget.values, system.budget_group.values, strict=True)):
        is_own = _is_copied(system, group)
        own = [(at, f"{name}#{copy + 1}", f"{group}#{copy + 1}", 1) for copy in range(n)]
        rows += own if is_own else [(at, name, group, n)]
    positions, names, groups, factors = map(list, zip(*rows, strict=True))
    system = system.isel(budget=positions).assign_coords(budget=names).assign(budget_group=("budget", groups))
    return _times(system, xr.Variable("budget", factors), "budget_min", "budget_max")


def scaled(system: xr.Dataset, *, demand: float = 1.0, quadratic: float = 1.0) -> xr.Dataset:
    """The system with its demand, or its quadratic cost and heat, times a factor. The reserve stays."""
    _require_share("the scale of demand", demand, inf)
    _require_share("the scale of the quadratic cost", quadratic, inf)
    system = checked(system)
    if demand != 1 and "demand" not in system:
        raise InputError("the system has no demand to scale")
    if quadratic != 1 and not system.cost_quadratic.any() and not np.any(system.get("heat_quadratic", 0)):
        warn("no unit has a cost_quadratic, so scaling it changes nothing")
    elif quadratic != 1 and "curve_cost" in system:
        warn("scaling cost_quadratic leaves the units in cost_curves as they are")
    return complete(_times(_times(system, demand, *_DEMAND), quadratic, "cost_quadratic", "heat_quadratic"))


def with_own_values(system: xr.Dataset, settings: Mapping[str, Any]) -> xr.Dataset:
    """With some of the user's own variables replaced, or times the factor `<name>_scale`. Blanks stay."""
    for setting, value in settings.items():
        name = setting if setting in system else setting.removesuffix(SCALE)
        old, is_number = (
            system[name],
            isinstance(value, Real) and not isinstance(value, bool) and isfinite(value),
        )
        fits = {"f": is_number, "b": isinstance(value, bool), "O": isinstance(value, str)}[old.dtype.kind]
        if name != setting and is_number and fits:
            new = old * value
        elif name == setting and (fits or isinstance(value, xr.DataArray)):
            new = old.where(old.isnull(), value) if fits else value.reindex_like(system)
        else:
            raise InputError(f"{setting} must be a value such as the column {name} has, not {value!r:.60}")
        system = system.assign({name: new.assign_attrs(old.attrs)})
    return checked(system)


def with_hours(system: xr.Dataset, n: int) -> xr.Dataset:
    """The first `n` steps of the system. Beyond its end its steps repeat, and `time` is dropped."""
    _require_whole("the number of hours", n)
    system = checked(system)
    check_size({**system.sizes, "hour": n})
    renumbered = on_other_steps(system, n, step_length(system))
    if n <= system.sizes["hour"]:
        return checked(system.isel(hour=slice(n)))
    system = without_elasticity(renumbered, n).drop_vars("time", errors="ignore")
    return complete(numbered(system.isel(hour=np.arange(n) % system.sizes["hour"])))


def with_scenarios(system: xr.Dataset, n: int, noise: float = 0.0, seed: int = 0) -> xr.Dataset:
    """`n` scenarios, with each hour's demand and energy price drawn uniformly within the share `noise`."""
    _require_whole("the number of scenarios", n)
    random = _random(noise, seed)
    system = checked(system)
    if "scenario" in system.dims:
        raise InputError("the system has scenarios already")
    check_size({**system.sizes, "scenario": n})
    # Scenario by scenario, so that a larger batch begins with the scenarios of a smaller one.
    draws = random.uniform(1 - noise, 1 + noise, (n, 2, system.sizes["hour"]))
    demand, price = (xr.Variable(("scenario", "hour"), draws[:, at]) for at in range(2))
    system = _times(_times(system, demand, *_DEMAND), price, "energy_price")
    return complete(system.assign_coords(scenario=np.arange(1, n + 1).astype(str).astype(object)))


def without_elasticity(system: xr.Dataset, hours: int) -> xr.Dataset:
    if "elasticity" not in system or system.sizes["hour"] == hours:
        return system
    warn("the table elasticity is left out, since it was made for another number of hours")
    return system.drop_dims("price_hour")


def numbered(system: xr.Dataset) -> xr.Dataset:
    hours = np.arange(1, system.sizes["hour"] + 1)
    return system.assign_coords({dim: hours for dim in ("hour", "price_hour") if dim in system.dims})


def _times(system: xr.Dataset, factor: float | xr.Variable, *names: str) -> xr.Dataset:
    return system.assign({name: system[name].variable * factor for name in names if name in system})


def _random(noise: float, seed: int) -> np.random.Generator:
    _require_share("noise", noise, 1)
    _require_whole("seed", seed, least=0)
    return np.random.default_rng(seed)


def _require_whole(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")


def _require_share(name: str, value: object, below: float) -> None:
    if isinstance(value, bool) or not (
        isinstance(value, Real) and isfinite(value) and 0 <= float(value) < below
    ):
        limit = f" and below {below:g}" if isfinite(below) else ""
        raise InputError(f"{name} must be a number, at least 0{limit}, not {value!r}")
