"""Why there is no schedule: where it falls short, by how much, and what ties the units that could help."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.audit.reasons import Reasons, joined
from pbux.audit.ties import clashes, reach
from pbux.blocks.assembly import Assembly, Piece
from pbux.blocks.line_limits import LineLimits
from pbux.solvers.options import Clock, Options
from pbux.solvers.program import Program
from pbux.solvers.search import search
from pbux.solvers.terms import Curve, Exclusive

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
}


def plain_reason(assembly: Assembly, piece: Piece) -> str:
    """What shows without a solve: a unit held both on and off, or demand out of all units' reach."""
    program, system = piece.program, assembly.form.system.isel(piece.selection, drop=True)
    on = _columns(assembly, piece, "on")
    if (clash := program.lower[on] > program.upper[on]).any():
        return joined(clashes(system, on.copy(data=clash)))
    ranges = {"power": reach(system, on.copy(data=program.lower[on] > 0)), **assembly.form.ranges}
    lower, upper = program.lower.copy(), program.upper.copy()
    for name, ends in ranges.items():
        columns = _columns(assembly, piece, name)
        for bounds, end in zip((lower, upper), ends, strict=True):
            end = end.isel(piece.selection, drop=True, missing_dims="ignore")
            bounds[columns.values] = end.variable.set_dims(dict(columns.sizes)).values
    rows = piece.local(assembly.translation.rows("balance"), piece.rows)
    balance = program.rows[rows.values.ravel()]
    rising, falling = balance.matrix.maximum(0), balance.matrix.minimum(0)
    short = (balance.lower - (rising @ upper + falling @ lower)).clip(min=0)
    excess = ((rising @ lower + falling @ upper) - balance.upper).clip(min=0)
    missing = rows.copy(data=np.where(short + excess > 1e-5, short - excess, 0).reshape(rows.shape))
    return joined(list(Reasons(system).imbalances(missing)))


def explain(assembly: Assembly, piece: Piece, clock: Clock) -> str:
    """Relax the requirements, and then the units' own rules too, and say what had to give."""
    clock = Clock(_SECONDS if clock.left == np.inf else None, clock)
    weights = dict.fromkeys(assembly.form.requirements, 1.0) | {"balance": 100.0}
    weights |= dict.fromkeys(assembly.added_rows, 0.01)
    own = {name: 1e4 for name in _OWN_RULES if name in assembly.form.model.constraints}
    for relaxed in (weights, weights | own):
        families = {name: piece.local(assembly.translation.rows(name), piece.rows) for name in relaxed}
        program, rows = _with_slack(piece.program, families, relaxed)
        outcome = search(program, Options(gap=0.01), clock)
        if outcome.best is not None:
            x, width = outcome.best.x, piece.program.width
            missing = np.zeros(len(program.rows) + 1)
            missing[rows] = x[width : width + len(rows)] - x[width + len(rows) : width + 2 * len(rows)]
            found = {name: family.copy(data=missing[family.values]) for name, family in families.items()}
            sentences = list(_sentences(assembly, piece, found, program, x))
            return joined(sentences) or "the limits can be met only to within rounding"
        if not outcome.infeasible:
            return "no schedule exists; time ran out before the cause was found"
    changes = f" (changed by the user: {', '.join(assembly.changes)})" * bool(assembly.changes)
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
    assembly: Assembly, piece: Piece, missing: dict[str, xr.DataArray], relaxed: Program, x: ndarray
) -> Iterator[str]:
    form = assembly.form
    columns = {name: _columns(assembly, piece, name) for name in ("on", "power", "spin")}
    schedule = xr.Dataset({name: each.copy(data=x[each.values]) for name, each in columns.items()})
    reasons = Reasons(form.system.isel(piece.selection, drop=True), schedule)
    for name, amounts in missing.items():
        if name == "balance":
            yield from reasons.imbalances(amounts)
        elif name in form.requirements:
            yield from reasons.requirements(form.requirements[name], amounts)
        elif name in assembly.added_rows:
            yield from reasons.added_rows(name, amounts)
        else:
            yield from reasons.own_rules(_OWN_RULES[name], amounts)
    if (lazy := relaxed.lazy) is not None and isinstance(lazy.separate, LineLimits):
        injection, excess = lazy.entries(x).reshape(lazy.shape), x[lazy.first_slack :].reshape(lazy.slots)
        yield from reasons.overloads(lazy.separate, injection, excess)


def _columns(assembly: Assembly, piece: Piece, name: str) -> xr.DataArray:
    return piece.local(assembly.translation.columns(name), piece.columns)
