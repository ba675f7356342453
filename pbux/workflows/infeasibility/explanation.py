"""Why there is no schedule: where it falls short, by how much, and what holds the units back."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.modelling.compiled import CompiledModel, Subproblem
from pbux.modelling.lazy_lines import LineLimits
from pbux.parallel.clock import Clock
from pbux.solvers.options import Options
from pbux.solvers.program import Program
from pbux.solvers.search import search
from pbux.solvers.terms import Curve, Exclusive
from pbux.system.unit_limits import UnitLimits
from pbux.workflows.infeasibility.obstacles import clashes
from pbux.workflows.infeasibility.reasons import Reasons, joined

_SECONDS = 60.0  # of relaxed solving, where no time limit is set
# The rows that hold a unit's own rules, and the fields that each may stand for.
_OWN_RULES = {
    "min_up": "min_up",
    "min_down": "min_down",
    "ramp_up": "ramp_up or startup_limit",
    "ramp_down": "ramp_down or shutdown_limit",
    "startup_limit": "startup_limit or ramp_up",
    "shutdown_limit": "startup_limit or shutdown_limit",
    "ramp_to_stop": "ramp_down or shutdown_limit",
    "plant_ramp_up": "ramp_up or the ramp of a transition",
    "plant_ramp_down": "ramp_down or the ramp of a transition",
    "one_mode": "plant to one mode at a time",
    "off_after_stop": "plant to one mode at a time",
    "switching": "limits on a start or a stop: its transitions, trajectory, startup_limit or shutdown_limit",
}

# Rows that no unit breaks unless it breaks one of those too.
_IMPLIED = (
    *("offline_after_min_down", "one_start_per_cycle", "one_stop_per_cycle", "on_after_start"),
    "offline_at_rest",
)


def plain_reason(compiled: CompiledModel, subproblem: Subproblem) -> str:
    """What shows without a solve: a unit held both on and off, or demand out of all units' reach."""
    program, system = subproblem.program, compiled.form.system.isel(subproblem.selection, drop=True)
    on = _columns(compiled, subproblem, "on")
    if (clash := program.lower[on] > program.upper[on]).any():
        return joined(clashes(system, on.copy(data=clash)))
    rows = subproblem.local(compiled.matrix_index.rows("balance"), subproblem.rows)
    balance = program.rows[rows.values.ravel()]
    if (abs(balance.matrix) @ (np.isneginf(program.lower) & np.isposinf(program.upper))).all():
        return ""  # free sales take up whatever the units give
    ranges = {"power": UnitLimits(system).reach(on.copy(data=program.lower[on] > 0)), **compiled.form.ranges}
    lower, upper = program.lower.copy(), program.upper.copy()
    for name, ends in ranges.items():
        columns = _columns(compiled, subproblem, name)
        for bounds, end in zip((lower, upper), ends, strict=True):
            end = end.isel(subproblem.selection, drop=True, missing_dims="ignore")
            bounds[columns.values] = end.variable.set_dims(dict(columns.sizes)).values
    rising, falling = balance.matrix.maximum(0), balance.matrix.minimum(0)
    short = (balance.lower - (rising @ upper + falling @ lower)).clip(min=0)
    excess = ((rising @ lower + falling @ upper) - balance.upper).clip(min=0)
    missing = rows.copy(data=np.where(short + excess > 1e-5, short - excess, 0).reshape(rows.shape))
    return joined(list(Reasons(system).imbalances(missing)))


def explain(compiled: CompiledModel, subproblem: Subproblem, clock: Clock) -> str:
    """Relax the requirements, and then the units' own rules too, and say what had to give."""
    clock = Clock(_SECONDS if clock.left == np.inf else None, clock)
    weights = dict.fromkeys(compiled.form.requirements, 1.0) | {"balance": 100.0}
    weights |= {name: 0.01 for name in compiled.added_rows if name not in weights}
    weights |= dict.fromkeys(compiled.form.unpaid, 1e-4)  # so that a budget gives way before the demand
    own = {name: 1e4 for name in _OWN_RULES if name in compiled.form.model.constraints}
    # Half a start and half a stop at once would free a unit of all its ramps, so they must cost more.
    largest = 1 + float(abs(compiled.form.system.p_max).max()) + float(abs(compiled.form.system.p_min).max())
    own |= {
        name: 10 * largest * own[name]
        for name in own.keys() & {"min_up", "min_down", "one_mode", "off_after_stop"}
    }
    own |= {"switching": 100 * largest * own["switching"]} if "switching" in own else {}
    own |= {name: 1e-6 for name in _IMPLIED if name in compiled.form.model.constraints}
    for relaxed in (weights, weights | own):
        families = {
            name: subproblem.local(compiled.matrix_index.rows(name), subproblem.rows) for name in relaxed
        }
        program, rows = _with_slack(subproblem.program, families, relaxed)
        outcome = search(program, Options(gap=0.01), clock, priced=False)
        if outcome.incumbent is not None:
            x, width = outcome.incumbent.x, subproblem.program.width
            missing = np.zeros(len(program.rows) + 1)
            missing[rows] = x[width : width + len(rows)] - x[width + len(rows) : width + 2 * len(rows)]
            found = {name: family.copy(data=missing[family.values]) for name, family in families.items()}
            sentences = list(_sentences(compiled, subproblem, found, program, x))
            return joined(sentences) or "the limits can be met only to within rounding"
        if not outcome.infeasible:
            return "no schedule exists; time ran out before the cause was found"
    changes = f" (changed by the user: {', '.join(compiled.changes)})" if compiled.changes else ""
    return f"no schedule exists even with demand, reserve, lines and ramps relaxed{changes}"


def _with_slack(
    program: Program, families: dict[str, xr.DataArray], weights: dict[str, float]
) -> tuple[Program, ndarray]:
    """The program that minimises slack, and the rows that have some."""
    used = {name: family.values[family.values >= 0] for name, family in families.items()}
    rows = np.concatenate(list(used.values()))
    weight = np.concatenate([np.full(len(each), weights[name]) for name, each in used.items()])
    binding = [curve for curve in program.each(Curve) if curve.cone or curve.sign == "="]
    free = np.zeros(program.width)
    relaxed = replace(
        program, cost=free, tiebreak=free, constant=0.0, terms=(*binding, *program.each(Exclusive))
    )
    return relaxed.with_slack(rows, weight, lazy_price=1.0), rows


def _sentences(
    compiled: CompiledModel,
    subproblem: Subproblem,
    missing: dict[str, xr.DataArray],
    relaxed: Program,
    x: ndarray,
) -> Iterator[str]:
    form = compiled.form
    columns = {name: _columns(compiled, subproblem, name) for name in ("on", "power", "spin")}
    schedule = xr.Dataset({name: each.copy(data=x[each.values]) for name, each in columns.items()})
    reasons = Reasons(form.system.isel(subproblem.selection, drop=True), schedule)
    for name, amounts in missing.items():
        if name == "balance":
            yield from reasons.imbalances(amounts)
        elif name in form.requirements:
            yield from reasons.requirements(name, form.requirements[name], amounts)
        elif name in compiled.added_rows:
            yield from reasons.added_rows(name, amounts)
        elif name in _OWN_RULES:
            yield from reasons.own_rules(_OWN_RULES[name], amounts)
    if (lazy := relaxed.lazy) is not None and lazy.slack and isinstance(lazy.separate, LineLimits):
        injection = lazy.entries(x).reshape(lazy.shape)
        excess = lazy.slack(x).reshape(lazy.slots) * lazy.is_hard
        yield from reasons.overloads(lazy.separate, injection, excess)


def _columns(compiled: CompiledModel, subproblem: Subproblem, name: str) -> xr.DataArray:
    return subproblem.local(compiled.matrix_index.columns(name), subproblem.columns)
