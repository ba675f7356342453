"""A problem as an MPS or LP file for any other solver: every row, with curves as fixed pieces."""

import re
import shutil
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.errors import InputError
from pbux.formats.files import PathLike, as_path, check_writable, replacing
from pbux.modelling.compiled import CompiledModel
from pbux.modelling.names import Names
from pbux.modelling.objective import loss_by_scenario, over_scenarios
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.backends.highs import Highs
from pbux.solvers.program import Linear, Program, stack
from pbux.solvers.terms import SQUARE, Curve, Exclusive, Logarithm, Product

PIECES, MOST_PIECES = 16, 1000
_COMMENT = {".mps": "*", ".lp": "\\"}
# An LP reader would take these for a number or a keyword.
_MISREAD = re.compile(
    r"[\d.]|inf|nan|e\d|(min|max|minimi[sz]e|maximi[sz]e|minimum|maximum|st|s\.t\.?|st\.|subject|such|bounds?|free"
    r"|gen|generals?|integers?|int|bin|binary|binaries|semis?|sos|end|obj|rhs)$",
    re.IGNORECASE,
)


def check_export(path: PathLike, pieces: int) -> Path:
    if as_path(path).suffix.lower() not in _COMMENT:
        raise InputError(f"{path}: a problem is written as .mps or .lp")
    if not (isinstance(pieces, Integral) and 2 <= pieces <= MOST_PIECES):
        raise InputError(f"pieces must be a whole number from 2 to {MOST_PIECES:,}, not {pieces!r}")
    check_writable(path)
    return as_path(path)


def export(compiled: CompiledModel, maximises: bool, path: Path, pieces: int) -> list[str]:
    """Write the file, and return what was approximated. The file's first lines say the same."""
    _refuse_unfit(compiled)
    program, names = compiled.program, Names(compiled, _spelt)
    relaxation = Relaxation(program, segments=pieces)
    for tangents in relaxation.tangents:
        inner = np.linspace(0, 1, pieces + 1)
        fractions = inner if tangents.curve.shape is SQUARE else (inner[1:] + inner[:-1]) / 2
        relaxation.blocks += tangents.spread(list(fractions), 1e-9)
    for pair in program.each(Exclusive):
        relaxation.integer[pair.value] = True
    linear, notes = relaxation.linear(), list(_notes(compiled, relaxation, names, pieces, maximises))
    if maximises:
        linear = replace(linear, cost=-linear.cost, constant=-linear.constant)
    columns, rows = names.columns(), names.rows()
    rows += [
        f"tangent_{columns[at]}"
        for b in relaxation.blocks[1:]
        for at in b.matrix.indices[b.matrix.indptr[:-1]]
    ]
    rows += ["segment_row"] * (len(linear.rows) - len(rows))
    for segments in relaxation.segments:
        columns += [f"{kind}_{columns[at]}" for kind in ("segment", "covered") for at in segments.arguments()]
    if linear.constant:
        linear, columns = _with_constant_as_column(linear), [*columns, "objective_constant"]
    with replacing(path) as draft, draft.open("wb") as file:
        body = draft.with_name(f"problem-body{path.suffix.lower()}")
        Highs(linear).write(body, _distinct(columns), _distinct(rows), maximises)
        file.write("".join(f"{_COMMENT[path.suffix.lower()]} {note}\n" for note in notes).encode("ascii"))
        with body.open("rb") as written:
            shutil.copyfileobj(written, file)
    return notes


def _with_constant_as_column(linear: Linear) -> Linear:
    """Gurobi takes a bare number in an LP file's objective for the name of a variable."""
    cost, lower, upper = np.r_[linear.cost, linear.constant], np.r_[linear.lower, 1], np.r_[linear.upper, 1]
    return Linear(cost, 0.0, lower, upper, np.r_[linear.integer, False], stack([linear.rows], len(cost)))


def _refuse_unfit(compiled: CompiledModel) -> None:
    terms = compiled.program.terms
    curved = any(isinstance(term, Logarithm | Product) for term in terms)
    has_cone = any(isinstance(term, Curve) and term.cone for term in terms)
    reasons = {
        "a batch is one problem per scenario; select one, or make the model stochastic": compiled.is_batch,
        "this formulation has no linear form; use 'concave'": curved,
        "a cone, as of the ellipsoid, has no linear form that keeps its limits; use another norm": has_cone,
    }
    if problems := [f"the problem cannot be exported: {why}" for why, holds in reasons.items() if holds]:
        raise InputError(*problems)


def _spelt(label: Hashable) -> str:
    return re.sub(r"[^A-Za-z0-9_.]", "_", str(label))[:60] or "_"


def _distinct(names: list[str]) -> list[str]:
    seen, distinct = Counter[str](), []
    for name in names:
        name = ("_" if _MISREAD.match(name) else "") + name[:240]
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}~{seen[name]}")
    return distinct


def _notes(
    compiled: CompiledModel, relaxation: Relaxation, names: Names, pieces: int, maximises: bool
) -> Iterator[str]:
    if compiled.form.preferences:
        yield "The file leaves open which of the equally good dispatches is taken"
    program, error = compiled.program, np.zeros(compiled.program.width)
    found = [
        (each.curve, each.largest_error(), f"tangents at {pieces} steps") for each in relaxation.tangents
    ]
    found += [
        (curve, each.largest_error(curve), f"{pieces} chords, chosen by binaries")
        for each in relaxation.segments
        for curve in each.curves
    ]
    for curve, errors, how in found:
        error[curve.value] = errors
        name = names.column(curve.value[0]).partition("(")[0]
        yield f"{name} is relaxed to {how}: each entry is off by at most {_rounded_up(errors.max())}"
    if not found:
        return
    side = "at least" if maximises else "at most"
    if _in_rows(compiled, program, error):
        yield f"The file's optimum is {side} the true one. A row on those entries may be missed by as much"
    else:
        most = _rounded_up(_largest_loss(compiled, error))
        yield f"The file's optimum is {side} the true one, and within {most} $ of it"


def _in_rows(compiled: CompiledModel, program: Program, error: ndarray) -> bool:
    """The rows of the risk measure are a part of the objective."""
    touched = abs(program.rows.matrix) @ (error > 0) > 0
    if compiled.form.risk_weight > 0 and compiled.form.stochastic:
        touched[compiled.matrix_index.rows("risk").values] = False
    arguments = [curve.argument.matrix(program.width).indices for curve in program.each(Curve)]
    return bool(touched.any() or error[np.concatenate(arguments)].any())


def _largest_loss(compiled: CompiledModel, error: ndarray) -> float:
    labels, coefficients, _ = loss_by_scenario(compiled.form)
    losses = (abs(coefficients) * error[compiled.matrix_index.column[labels]]).sum(axis=1)
    if not compiled.form.stochastic:
        return float(losses.sum())
    form = compiled.form
    by_scenario = xr.DataArray(losses, [form.system.scenario])
    return float(over_scenarios(form.system, by_scenario, form.risk_weight, form.risk_level))


def _rounded_up(value: float) -> str:
    step = 10.0 ** (np.floor(np.log10(value)) - 2) if value > 0 else 1.0
    return f"{np.ceil(max(value, 0) / step) * step:.3g}"
