"""No cut takes away a whole solution of its row, by enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pbux
from pbux.modelling.compiled import CompiledModel
from pbux.models import Cost
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.relaxation import Cuts, Relaxation
from pbux.solvers.branching.cuts import Rounding, rounding_cuts
from pbux.solvers.branching.knapsacks import Limits, as_knapsacks
from pbux.solvers.branching.root import RootLP
from pbux.solvers.options import Options
from pbux.solvers.program import Linear, Rows
from pbux.solvers.state import SearchState
from tests.support import seeds, system_of
from tests.support.cases import as_system, random_case


def one_row(factors, side):
    return Rows(sparse.csr_array(np.array([factors], float)), np.array([side], float), np.array([np.inf]))


def cuts_of(row, linear, x):
    limits = [Limits(each, np.full(len(x), -1), 0 * x) for each in (linear.lower, linear.upper)]
    return rounding_cuts(as_knapsacks(row, linear.integer, limits, x), linear, x)


def test_cuts_hold_for_every_whole_solution():
    rng, checked = np.random.default_rng(0), 0
    for _ in range(300):
        factors = np.r_[rng.choice([-1, 1, 1, 1], 5) * rng.integers(5, 120, 5) / rng.choice([1, 7]), 1, -2]
        lower = np.r_[rng.integers(-1, 2, 5), rng.choice([0, -3]), rng.choice([0, -np.inf])]
        upper = np.r_[lower[:5] + rng.integers(0, 3, 5), rng.choice([9, np.inf]), 4]
        x = np.r_[rng.uniform(lower[:5], upper[:5]), lower[5], rng.choice([0, 4])]
        x[:5] = np.where(rng.random(5) < 0.6, x[:5].round(), x[:5])
        row = one_row(factors, factors @ x)
        cuts = cuts_of(row, Linear(0 * x, 0.0, lower, upper, np.arange(7) < 5, row), x)
        if cuts is None:
            continue
        # For given integers, the corners of what the row leaves of the two continuous columns.
        whole = np.array(
            list(product(*(np.arange(a, b + 1) for a, b in zip(lower[:5], upper[:5], strict=True))))
        )
        rest, (low, high) = row.lower[0] - whole @ factors[:5], np.clip([lower[5:], upper[5:]], -1e4, 1e4)
        corners = [(y + 0 * rest, z + 0 * rest) for y in (low[0], high[0]) for z in (low[1], high[1])]
        corners += [(rest + 2 * z, z + 0 * rest) for z in (low[1], high[1])]
        corners += [(y + 0 * rest, (y - rest) / 2) for y in (low[0], high[0])]
        points = np.vstack([np.c_[whole, y, z] for y, z in corners])
        inside = (points >= lower - 1e-9).all(axis=1) & (points <= upper + 1e-9).all(axis=1)
        points = points[inside & (points @ factors >= row.lower[0] - 1e-9)]
        assert (cuts.matrix @ points.T >= cuts.lower[:, None] - 1e-6).all()
        assert (cuts.excess(x) > 0).all()
        checked += 1
    assert checked > 100


@pytest.mark.parametrize("seed", seeds([0, 1], 60))
def test_the_cuts_of_a_fleet_hold_at_its_every_corner(seed):
    """SciPy looks for the whole solution that is furthest beyond each cut."""
    model = [Cost(), Cost(shed_price=200, surplus_price=9), Cost(reserve_rule="n-1", shed_price=90)][seed % 3]
    program = CompiledModel(pbux.build(as_system(random_case(seed, units=4, steps=3)), model).built).program
    relaxation = Relaxation(program)
    list(RootLP(SearchState(program, Options(), Clock()), relaxation, Rounding(program)).rounds())
    known = [program.rows, *relaxation.lazy_blocks]
    rows = [LinearConstraint(each.matrix, each.lower, each.upper) for each in known]
    how = {
        "constraints": rows,
        "bounds": Bounds(program.lower, program.upper),
        "integrality": program.integer,
    }
    if not (blocks := [block for block in relaxation.blocks if isinstance(block, Cuts)]):
        pytest.skip("its LP needs no cuts")
    for cuts in blocks:
        for factors, side in zip(cuts.matrix.toarray(), cuts.lower, strict=True):
            found = milp(factors, **how, options={"mip_rel_gap": 0})
            assert found.status == 2 or found.fun >= side - 1e-5  # 2: there is no schedule


def test_two_and_a_half_units_are_three():
    row = one_row([100] * 4, 250)
    linear = Linear(np.zeros(4), 0.0, np.zeros(4), np.ones(4), np.ones(4, bool), row)
    cuts = cuts_of(row, linear, np.array([1, 1, 0.5, 0]))
    assert cuts.matrix.toarray()[0] / cuts.lower[0] == pytest.approx([1 / 3] * 4)


def test_under_the_n_minus_one_rule_the_cuts_count_the_largest_unit_as_lost():
    """Two units of 100 MW must cover 150 MW without the third. The LP has all three on by three quarters."""
    units = {f"g{at}": {"p_max": 100, "cost_no_load": 400, "cost_linear": 10} for at in range(3)}
    problem = pbux.build(system_of(units, hours={"demand": [150]}), Cost(reserve_rule="n-1"))
    program = CompiledModel(problem.built).program
    before, after = RootLP(
        SearchState(program, Options(), Clock()), Relaxation(program), Rounding(program)
    ).rounds()
    assert before.bound == pytest.approx(1500 + 2.25 * 400)
    assert before.bound + 50 < after.bound <= problem.solve().objective.item() + 1e-6 == pytest.approx(2700)


@pytest.mark.parametrize("demand", [(0, 100), (100, 0)], ids=["exporting", "importing"])
def test_rounding_a_line_limit_closes_the_gap_of_the_unit_behind_it(demand):
    """The LP has that unit on just enough for what the line takes, or for what it cannot bring."""
    units = {
        "behind": {"node": "a", "p_max": 200, "cost_no_load": 300, "cost_linear": 10},
        "other": {"node": "b", "p_max": 200, "cost_linear": 30 if demand[1] else 5},
    }
    line = {"line": ["l"], "from_node": "a", "to_node": "b", "reactance": 0.1, "limit": 40}
    system = system_of(
        units, hours={"demand": [100]}, nodes={"node": ["b", "a"], "load_share": demand[::-1]}, lines=line
    )
    program = CompiledModel(pbux.build(system, Cost()).built).program
    before, *_, after = RootLP(
        SearchState(program, Options(), Clock()), Relaxation(program), Rounding(program)
    ).rounds()
    optimum = 300 + 40 * 10 + 60 * 30 if demand[1] else 300 + 60 * 10 + 40 * 5
    assert before.bound < optimum - 200
    assert after.bound == pytest.approx(optimum)
