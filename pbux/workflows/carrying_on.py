"""`after=` and `keep=`: a system that begins where a result ends, and a plan that is made again."""

from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from pbux.errors import InputError, first_few, warn
from pbux.formats.points import as_result
from pbux.models import Model
from pbux.system.components import assets_in, components_in
from pbux.system.dataset import checked, in_state, or_default, step_length
from pbux.system.deviations import DEVIATIONS
from pbux.system.fields import FIELDS
from pbux.system.own_data import own_names
from pbux.system.spacing import hours_between
from pbux.system.stored_expressions import families_of, value_in
from pbux.system.unit_limits import UnitLimits, position
from pbux.workflows.results import SOLVED, labelled
from pbux.workflows.setting_up import validated

Variables = dict[str, xr.DataArray]

_IMPLIED = ("swing",)  # by the decision rules, and only to within the solvers' tolerance
_SHAPED_BY_PRICE = ("elastic_price", "served", "bid_price")  # with one of these, energy_price sets limits


def initial_conditions(system: xr.Dataset, model: Model, before: xr.Dataset | None) -> Variables:
    """The state in which a result leaves the system."""
    conditions: Variables = {}
    if before is not None:
        for component in components_in(system):
            conditions |= component.initial_conditions(before)
    return conditions | model.initial_conditions(system, before)


def carried_on(system: xr.Dataset, model: Model, after: Any, keep: Any) -> tuple[xr.Dataset, Variables]:
    """The validated system in the state that the options give it, and the decisions that stay."""
    if after is None:
        if keep is not None:
            raise InputError("keep needs after, the result whose first steps stay")
        if isinstance(system, xr.Dataset) and "model" in system.attrs and "on" in system:
            warn(
                "the system is a result, and starts from the state in which that result began; "
                "to go on from the state in which it ends, give it as `after`"
            )
        return validated(system, model), {}
    system = checked(system)
    earlier = _fitted(after, system)
    if keep is None:
        state = initial_conditions(system, model, earlier.isel(hour=slice(_steps_before(system, earlier))))
        state = {name: _for_scenarios(values, system) for name, values in state.items() if name in FIELDS}
        return validated(_from_state(system, state), model), {}
    _check_keep(system, earlier, keep)
    earlier = earlier.assign_coords(
        {dim: system.hour.values for dim in ("hour", "to_hour") if dim in earlier.dims}
    )
    system = _with_history(system, earlier, keep)
    if model.against_worst_case:  # what has happened deviates no more
        is_ahead = system.hour >= int(system.hour[0]) + keep
        system = system.assign(
            {name: system[name] * is_ahead for name in DEVIATIONS.values() if name in system}
        )
    kept = {name: _for_scenarios(values, system) for name, values in history(earlier, keep).items()}
    return validated(system, model), kept


def history(result: xr.Dataset, steps: int) -> Variables:
    """What a result did in its first steps. A problem takes from it those variables that it has."""
    given = {*FIELDS, *own_names(result), *_IMPLIED}
    names = {str(name) for name in result.data_vars if name not in given and "." not in str(name)}
    done = {name: result[name] for name in sorted(names) if result[name].dtype.kind in "biuf"}
    done |= {
        each.name: value_in(result, each.name) for each in families_of(result) if each.kind == "variable"
    }
    first = result.hour.values[:steps]
    decisions = {
        name: values.isel(hour=np.isin(values.hour, first)).astype(float)
        for name, values in done.items()
        if "hour" in values.dims and "part" not in values.dims
    }
    return decisions | (
        {"opening_level": result.opening_level} if steps and "opening_level" in result else {}
    )


def with_departure(result: xr.Dataset, after: xr.Dataset, keep: int) -> xr.Dataset:
    """A plan that was made again, with how it differs from the earlier one."""
    if "on" not in result:
        return result
    earlier = _fitted(after, result).isel(hour=slice(result.sizes["hour"]))
    earlier = earlier.assign_coords(hour=result.hour.values)
    if earlier.sizes["hour"] < after.sizes["hour"]:  # a rolling horizon ended early
        earlier["objective"] = np.nan
    if "scenario" in earlier.dims and "scenario" not in result.dims:
        earlier = earlier.mean("scenario")
    changes = {
        "objective": ("$", "Objective, less that of the earlier plan"),
        "on": ("1", "1 where the unit is now on and was off in the earlier plan, and -1 the other way"),
        "power": ("MW", "Output, less that of the earlier plan"),
    }
    changed = {f"{name}_change": labelled(result[name] - earlier[name], *it) for name, it in changes.items()}
    return result.assign(changed).assign_attrs(keep=int(keep))


def _fitted(after: Any, system: xr.Dataset) -> xr.Dataset:
    """The result with its units, stores and scenarios in the system's order."""
    if not isinstance(after, xr.Dataset) or "model" not in after.attrs or "status" not in after:
        raise InputError("after must be a result, from pbux.solve or pbux.load")
    earlier = as_result(after)
    if "scenario" in system.dims and "scenario" in earlier.dims:
        if system.scenario.isin(earlier.scenario.values).all():
            earlier = earlier.sel(scenario=system.scenario.values)
        else:
            earlier = earlier.rename(scenario="earlier_scenario")
    if not earlier.status.isin(SOLVED).all() or not {"unit", "hour"} <= set(earlier.dims):
        raise InputError("after: the result has no schedule" + " in some scenario" * earlier.status.ndim)
    earlier = earlier.drop_vars([name for name in earlier.coords if name not in earlier.dims])
    for asset in (*assets_in(system), *assets_in(earlier)):
        ours, theirs = (set(data.indexes.get(asset.dim, ())) for data in (system, earlier))
        for names, has, lacks in ((ours - theirs, "system", "result"), (theirs - ours, "result", "system")):
            if names:
                members = f"{asset.noun} {first_few(sorted(names))}"
                raise InputError(f"after: the {has} has the {members}, and the {lacks} has not")
        earlier = earlier.sel({asset.dim: system[asset.dim].values})
    if not np.isclose(now := step_length(system), then := step_length(earlier)):
        raise InputError(f"after: the result has steps of {then:g} h, and the system of {now:g} h")
    return earlier


def _for_scenarios(values: xr.DataArray, system: xr.Dataset) -> xr.DataArray:
    """The result's scenarios have to be the system's too, wherever they differ from each other."""
    for dim in {"scenario", "earlier_scenario"} & set(values.dims):
        first = values.isel({dim: 0}, drop=True)
        if not (abs(values - first) > 1e-7).any():
            return first
        if dim not in system.dims:
            raise InputError(
                "after: the result's scenarios differ in what they did, and the system does not have them; "
                "select the one that came true, with .sel(scenario=...)"
            )
    return values


def _first_time(data: xr.Dataset) -> str:
    return str(data.time.isel(hour=0).values.flat[0])


def _steps_before(system: xr.Dataset, earlier: xr.Dataset) -> int:
    """How many of the result's steps precede the system's first. Any others were its look-ahead."""
    count = earlier.sizes["hour"]
    if "time" in system and "time" in earlier:
        begins, times = _first_time(system), earlier.time.transpose(..., "hour").values.reshape(-1, count)[0]
        if (apart := hours_between(times, begins)) is not None:
            if not len(found := np.flatnonzero(abs(apart - step_length(system)) < 1 / 120)):
                again = "; to plan the same hours again, give keep" if abs(apart[0]) < 1 / 120 else ""
                raise InputError(
                    f"after: the system begins at {begins}, which follows no step of the result, "
                    f"whose last begins at {times[-1]}{again}"
                )
            return int(found[-1]) + 1
    ahead = int(system.hour[0] - earlier.hour[0])
    return ahead if 0 < ahead < count else count


def _from_state(system: xr.Dataset, state: Variables) -> xr.Dataset:
    """A state may lie beyond the new limits. As limits by hour, they say nothing of the time before."""
    system = in_state(system, state)
    outside = (system.initial_power > system.p_max) | (system.initial_power < system.p_min)
    beyond = {"p_max": outside & (system.initial_hours > 0)}
    beyond |= {"energy_max": system.initial_level > system.energy_max} if "energy_max" in system else {}
    return system.assign(
        {name: system[name].broadcast_like(system.hour) for name in beyond if beyond[name].any()}
    )


def _check_keep(system: xr.Dataset, earlier: xr.Dataset, keep: Any) -> None:
    steps = earlier.sizes["hour"]
    if system.sizes["hour"] != steps:
        raise InputError(f"keep: the result has {steps} steps, and the system {system.sizes['hour']}")
    if isinstance(keep, bool) or not isinstance(keep, Integral) or not 0 <= int(keep) <= steps:
        raise InputError(
            f"keep must be a whole number of steps from 0 to the horizon's {steps}, not {keep!r}"
        )
    if "time" in system and "time" in earlier:
        ours, theirs = _first_time(system), _first_time(earlier)
        if (apart := hours_between([theirs], ours)) is not None and abs(apart[0]) > 1 / 120:
            raise InputError(f"keep: the result begins at {theirs}, and the system at {ours}")


def _with_history(system: xr.Dataset, earlier: xr.Dataset, keep: int) -> xr.Dataset:
    """The result's initial state, and in the kept steps the data that it answered to. Prices may be new."""
    is_kept = system.hour < int(system.hour[0]) + keep
    if "tripped" in system and (ran := system.tripped & is_kept & (earlier.on > 0.5)).any():
        hour, unit = ran.any(set(ran.dims) - {"hour", "unit"}).transpose("hour", "unit").to_series().idxmax()
        raise InputError(
            f"keep: {unit} is tripped in hour {hour}, in which it ran; "
            f"keep at most {hour - int(system.hour[0])} steps"
        )
    if "under_way" in earlier and keep:
        _check_starts_under_way(system, earlier.under_way.isel(hour=keep - 1), keep)
    system, changed = system.drop_dims("arrival", errors="ignore"), []
    restored = {
        name: _for_scenarios(earlier[name], system)
        for name in FIELDS
        if name in earlier and "arrival" in earlier[name].dims
    }
    for name, field in FIELDS.items():
        has_it = [
            name in data or (field.optional and field.dims[0] in data.dims) for data in (system, earlier)
        ]
        if not all(has_it) or (name not in system and name not in earlier):
            continue
        new, old = or_default(system, name), or_default(earlier, name)
        if name.startswith("initial_"):
            restored[name] = _for_scenarios(old, system)
        elif _is_part_of_history(name, earlier):
            old = old.broadcast_like(system.hour).where(is_kept, 0)
            old = _for_scenarios(old.astype(float), system).reindex_like(new)
            if (differs := is_kept & old.notnull() & (old != new)).any():
                restored[name] = new.where(~differs, old)
                changed.append(field.column)
    if changed:
        warn(f"keep: the first {keep} steps are history, so there {first_few(changed)} stay as in the result")
    return _from_state(system, restored)


def _check_starts_under_way(system: xr.Dataset, under_way: xr.DataArray, keep: int) -> None:
    """One horizon has no place for a start that was begun and then aborted."""
    if (paths := (limits := UnitLimits(system)).trajectories) is None:
        return
    ahead = (position(system) - keep) * limits.step
    is_lost = (
        (under_way > 0) & (ahead >= 0) & (ahead < paths.start.length - under_way + 1e-9) & ~limits.available
    )
    if is_lost.any():
        names = first_few(system.unit.values[is_lost.any(set(is_lost.dims) - {"unit"})])
        raise InputError(
            f"keep: {names} is out before the start that it has begun is over; give the later hours as "
            "a system of their own, with `after` alone"
        )


def _is_part_of_history(name: str, earlier: xr.Dataset) -> bool:
    field = FIELDS[name]
    if name == "energy_price":
        return any(each in earlier for each in _SHAPED_BY_PRICE)
    is_hourly = field.hourly or field.dims[-1] == "hour"
    return (
        is_hourly
        and field.kind != "text"
        and not field.unit.startswith("$")
        and name not in ("duration", *DEVIATIONS.values())
    )
