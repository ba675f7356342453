"""The bound on each departure from the LP, against SciPy's optimum with that departure forced."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import pbux
from pbux.modelling.compiled import CompiledModel
from pbux.models import Cost, Profit
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.relaxation import Relaxation
from pbux.solvers.branching.cuts import Rounding
from pbux.solvers.branching.probing import probe
from pbux.solvers.branching.root import RootLP
from pbux.solvers.decomposition.identical_units import merge_identical
from pbux.solvers.options import Options
from pbux.solvers.state import SearchState
from tests.support import seeds, system_of, truth
from tests.support.cases import agree, as_system, random_case

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")


def program_of(system):
    return CompiledModel(pbux.build(system, Cost(shed_price=300, surplus_price=50)).built).program


def last_relaxed(program):
    state, knapsacks = SearchState(program, Options(), Clock()), Rounding(program)
    return [None, *RootLP(state, Relaxation(program, reduce=True), knapsacks).rounds()][-1]


def optimum_with(program, column, side, value):
    lower, upper, rows = program.lower.copy(), program.upper.copy(), program.rows
    (lower if side > 0 else upper)[column] = value
    found = milp(
        program.cost,
        constraints=LinearConstraint(rows.matrix, rows.lower, rows.upper),
        bounds=Bounds(lower, upper),
        integrality=program.integer,
    )
    return found.fun + program.constant if found.success else np.inf


def test_a_departure_pays_for_the_start_and_the_whole_run():
    """One hour of gas takes a start of 100 $, and three hours of 10 MW at 30 $/MWh more than coal."""
    gas = {"p_max": 200, "p_min": 10, "cost_linear": 50, "startup_cost": 100, "min_up": 3}
    units = {"coal": {"p_max": 200, "cost_linear": 20, "must_run": 1}, "gas": gas | {"initial_hours": -5}}
    program = program_of(system_of(units, hours={"demand": [100] * 4}))
    departures = probe(program, last_relaxed(program), np.inf, 1, Clock())
    assert departures.bounds - 400 * 20 == pytest.approx([1000, 1000, 700, 400])

    left, elsewhere = departures.cheaper_than(8700 - 1e-6, program, keeping=np.zeros(program.width))
    assert program.hour[left.undecided].tolist() == [3] and elsewhere == pytest.approx(8700)
    left, elsewhere = departures.cheaper_than(8700 - 1e-6, program, keeping=np.ones(program.width))
    assert left.undecided.sum() == 4 and elsewhere == np.inf


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0, 1], 60))
def test_no_schedule_beats_the_bound_on_its_departure(seed):
    """Odd seeds have counts of identical units. Every third has multipliers that are far from the duals."""
    case = random_case(seed, units=3, steps=4, linear=True, lines=0, storage=0)
    if seed % 2:
        case = replace(
            case, units=[case.units[0] | {"unit": f"copy{at}"} for at in range(5)] + case.units[1:]
        )
    program = program_of(as_system(case))
    program = identical.merged if (identical := merge_identical(program)) else program
    if (relaxed := last_relaxed(program)) is None:
        assert optimum_with(program, 0, 1, program.lower[0]) == np.inf
        return
    if seed % 3 == 2:
        factor = np.random.default_rng(seed).uniform(0.7, 1.3, len(relaxed.duals))
        relaxed = replace(relaxed, multipliers=relaxed.duals * factor)
    found = probe(program, relaxed, np.inf, 1, Clock())
    assert len(found.bounds) or seed % 3 == 2 or not program.undecided.any()
    for column, side, value, bound in zip(
        found.columns, found.sides, found.values, found.bounds, strict=True
    ):
        assert bound <= optimum_with(program, column, side, value) + 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds([0, 1], 120))
def test_the_mip_without_dear_departures_proves_the_true_optimum(seed, tune):
    """With no small problems before it, so that it has a poor schedule to improve."""
    tune(binaries_for_probing=0, fractional_steps=0, fractional_units=0)
    case, gap = random_case(seed, units=4, steps=5), [1e-6, 1e-3, 1e-2][seed % 3]
    if seed % 4:
        agree(as_system(case), Cost(), truth.optimum(truth.cost, case), gap)
    else:
        agree(as_system(case), Profit(sales="up-to"), truth.optimum(truth.profit, case, sales="up-to"), gap)
