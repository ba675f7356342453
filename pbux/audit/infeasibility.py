"""Why there is no schedule: where it falls short, by how much, and what ties the units that could help."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy import sparse

from pbux.audit.ties import Ties
from pbux.blocks.assembly import Assembly, Piece
from pbux.solvers.options import Clock, Options
from pbux.solvers.program import NOBODY, Program
from pbux.solvers.search import search
from pbux.solvers.terms import Curve, Exclusive
from pbux.system.network import Network

_MOST_SHOWN = 6
_SECONDS = 60.0  # of relaxed solving, where no time limit is set
_OWN_RULES = ("min_up", "min_down", "ramp_up", "ramp_down", "startup_limit", "shutdown_limit", "ramp_to_stop")
_NOISE = 1e-6


def plain_reason(assembly: Assembly, piece: Piece) -> str:
    """What shows without a solve: a unit held both on and off, or demand out of all units' reach."""
    program = piece.program
    on = piece.local(assembly.translation.columns("on"), piece.columns)
    ties = Ties(assembly.form.system.isel(piece.selection, drop=True))
    if (clash := program.lower[on] > program.upper[on]).any():
        return _joined(ties.clashes(on.copy(data=clash)))
    power = piece.local(assembly.translation.columns("power"), piece.columns)
    lower, upper = program.lower.copy(), program.upper.copy()
    for bounds, reach in zip((lower, upper), ties.reach(on.copy(data=program.lower[on] > 0)), strict=True):
        bounds[power.values] = reach.broadcast_like(power).transpose(*power.dims).values
    rows = piece.local(assembly.translation.rows("balance"), piece.rows)
    balance = program.rows[rows.values.ravel()]
    rising, falling = balance.matrix.maximum(0), balance.matrix.minimum(0)
    short = (balance.lower - (rising @ upper + falling @ lower)).clip(min=0)
    excess = ((rising @ lower + falling @ upper) - balance.upper).clip(min=0)
    missing = rows.copy(data=np.where(short + excess > 1e-5, short - excess, 0).reshape(rows.shape))
    return _joined(_imbalances(assembly, ties, missing, None))


def explain(assembly: Assembly, piece: Piece, clock: Clock) -> str:
    """Relax the requirements, and then the units' own rules too, and say what had to give."""
    clock = Clock(_SECONDS if clock.left == np.inf else None, clock)
    weights = {name: 1.0 for name in assembly.form.requirements} | {"balance": 100.0}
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
            sentences = _sentences(assembly, piece, found, x[:width]) + _overloads(assembly, program, x)
            return _joined(sentences) or "the limits can be met only to within rounding"
        if not outcome.infeasible:
            return "no schedule exists; time ran out before the cause was found"
    changes = f" (changed by the user: {', '.join(assembly.changes)})" * bool(assembly.changes)
    return f"no schedule exists even with demand, reserve, lines and ramps relaxed{changes}"


def _with_slack(
    program: Program, families: dict[str, xr.DataArray], weights: dict[str, float]
) -> tuple[Program, ndarray]:
    """The program that minimises slack: columns that add to each relaxed row, that take from it, and for lines."""
    used = {name: family.values[family.values >= 0] for name, family in families.items()}
    rows = np.concatenate(list(used.values()))
    weight = np.concatenate([np.full(len(each), weights[name]) for name, each in used.items()])
    adding = sparse.csr_array(
        (np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(program.rows), len(rows))
    )
    lazy = program.lazy and replace(program.lazy, first_slack=program.width + 2 * len(rows))
    lines = int(np.prod(lazy.slots)) if lazy else 0
    matrix = sparse.hstack(
        [program.rows.matrix, adding, -adding, sparse.csr_array((len(program.rows), lines))]
    )
    extra = 2 * len(rows) + lines

    def extended(values: ndarray, fill: float) -> ndarray:
        return np.r_[values, np.full(extra, fill, values.dtype)]

    binding = [curve for curve in program.each(Curve) if curve.cone or curve.sign == "="]
    relaxed = Program(
        cost=np.r_[np.zeros(program.width), weight, weight, np.ones(lines)],
        constant=0.0,
        lower=extended(program.lower, 0),
        upper=extended(program.upper, np.inf),
        integer=extended(program.integer, 0),
        rows=replace(program.rows, matrix=matrix.tocsr()),
        unit=extended(program.unit, NOBODY),
        hour=extended(program.hour, NOBODY),
        tiebreak=np.zeros(program.width + extra),
        terms=(*binding, *program.each(Exclusive)),
        lazy=lazy,
    )
    return relaxed, rows


def _entries(amounts: xr.DataArray) -> list[tuple[dict, float]]:
    amounts = amounts.transpose(*[dim for dim in ("scenario", "hour") if dim in amounts.dims], ...)
    return [
        (
            {dim: amounts[dim].values[i] for dim, i in zip(amounts.dims, at, strict=True)},
            float(amounts.values[tuple(at)]),
        )
        for at in np.argwhere(abs(amounts.values) > _NOISE)
    ]


def _place(labels: dict) -> str:
    names = {"island": "the island of node", "load_node": "node", "source_unit": "unit"}
    return ", ".join(f"{names.get(dim, dim)} {label}" for dim, label in labels.items()) + ": " * bool(labels)


def _sentences(assembly: Assembly, piece: Piece, missing: dict[str, xr.DataArray], x: ndarray) -> list[str]:
    ties = Ties(assembly.form.system.isel(piece.selection, drop=True))
    columns = {
        name: piece.local(assembly.translation.columns(name), piece.columns) for name in ("on", "power")
    }
    schedule = xr.Dataset({name: each.copy(data=x[each.values]) for name, each in columns.items()})
    sentences = []
    for name, amounts in missing.items():
        if name == "balance":
            sentences += _imbalances(assembly, ties, amounts, schedule)
            continue
        for count, (labels, amount) in enumerate(_entries(amounts)):
            if name in assembly.form.requirements:
                unit = "MWh" if "storage" in labels else "MW"
                sentence = f"{assembly.form.requirements[name]} cannot be met by {abs(amount):.6g} {unit}"
                if count < _MOST_SHOWN and "storage" not in labels:
                    sentence += ties.of(labels, True, schedule)
            elif name in assembly.added_rows:
                sentence = f"the added rows {name!r} cannot be met by {abs(amount):.6g}"
            else:
                rule = {"ramp_to_stop": "ramp_down"}.get(name, name)
                sentence = f"{rule} cannot be kept together with the unit's hourly limits, must_run and initial state"
            sentences.append(_place(labels) + sentence)
    return sentences


def _imbalances(
    assembly: Assembly, ties: Ties, missing: xr.DataArray, schedule: xr.Dataset | None
) -> list[str]:
    sentences, system = [], assembly.form.system
    for count, (labels, amount) in enumerate(
        _entries(missing.squeeze("island", drop=True) if missing.sizes.get("island") == 1 else missing)
    ):
        sentence = "demand exceeds what can run" if amount > 0 else "the least output exceeds demand"
        sentence = f"{_place(labels)}{sentence} by {abs(amount):.6g} MW"
        if count < _MOST_SHOWN:
            among = None
            if "island" in labels:
                island = system.node.copy(data=Network(system).island)
                among = island.sel(node=system.unit_node).values == int(island.sel(node=labels["island"]))
            sentence += ties.of(labels, amount > 0, schedule, among)
        sentences.append(sentence)
    return sentences


def _overloads(assembly: Assembly, program: Program, x: ndarray) -> list[str]:
    if program.lazy is None:
        return []
    system, excess = assembly.form.system, x[program.lazy.first_slack :].reshape(program.lazy.slots)
    after = " (or its emergency_limit after the loss of another line)" * (
        "splits_network" in assembly.form.outputs
    )
    return [
        (f"scenario {system.scenario.values[scenario]}, " if len(excess) > 1 else "")
        + f"hour {system.hour.values[hour]}: line {system.line.values[line]} from {system.from_node.values[line]} to "
        f"{system.to_node.values[line]} would exceed its limit{after} by {excess[scenario, hour, line]:.6g} MW"
        for scenario, hour, line in np.argwhere(excess > _NOISE)
    ]


def _joined(sentences: list[str]) -> str:
    more = len(sentences) - _MOST_SHOWN
    return "\n".join(sentences[:_MOST_SHOWN] + [f"and {more} more"] * (more > 0))
