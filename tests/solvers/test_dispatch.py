"""The reduced LP against SciPy on the full one, and the interior estimate against equal margins."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pbux
from pbux.modelling.compiled import CompiledModel
from pbux.models import Cost
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.interior import estimate
from pbux.solvers.backends.highs import Highs
from pbux.solvers.backends.presolve import PresolvedLP, PresolvedMIP
from pbux.solvers.decomposition.lagrangian import Lagrangian, ValidInequality
from pbux.solvers.program import Linear, Rows
from tests.support import system_of


@pytest.mark.slow
def test_a_reduced_lp_has_the_optimum_and_the_duals_of_the_full_one():
    """Small whole figures give many rows that force their columns, or have only one."""
    rng, feasible = np.random.default_rng(0), 0
    for _ in range(300):
        matrix = rng.integers(-2, 3, (9, 8)) * (rng.random((9, 8)) < 0.3) * 1.0
        lower = rng.integers(-1, 2, 8) * 1.0
        upper = lower + rng.choice([0, 1, 1, 2], 8)
        activity = matrix @ np.where(rng.random(8) < 0.5, lower, upper) + (rng.random(9) < 0.03)
        rows = Rows(
            sparse.csr_array(matrix),
            *(activity + side * rng.choice([0, 0, 1, np.inf], 9) for side in (-1, 1)),
        )
        linear = Linear(rng.normal(0, 10, 8), 3.0, lower, upper, np.zeros(8, bool), rows)
        truth = milp(
            linear.cost,
            constraints=LinearConstraint(matrix, rows.lower, rows.upper),
            bounds=Bounds(lower, upper),
        )
        lp = PresolvedLP(replace(linear, rows=rows[np.arange(7)]))
        lp.add_rows(rows[np.arange(7, 9)])
        run = lp.solve_lp(Clock())
        assert (run.status == "infeasible") == (not truth.success)
        if truth.success:
            feasible += 1
            assert linear.allows(run.x) and run.objective == pytest.approx(3 + truth.fun)
            assert Lagrangian(linear, [ValidInequality.of_rows(rows, lp.duals())]).bound == pytest.approx(
                run.objective
            )
    assert 200 < feasible < 300


@pytest.mark.parametrize(("amount", "optimum"), [(3.0, None), (4.0, 2.0)])
def test_a_reduced_mip_keeps_an_integer_whole_that_a_row_pins(amount, optimum):
    rows = Rows(sparse.csr_array([[2.0, 0]]), np.array([amount]), np.array([amount]))
    linear = Linear(np.ones(2), 0.0, np.zeros(2), np.full(2, 5.0), np.ones(2, bool), rows)
    run = PresolvedMIP(linear, threads=1).solve(Clock(), None, lambda *_: False)
    assert run.bound == (optimum or np.inf) and (run.x is None) == (optimum is None)


@pytest.mark.parametrize(("demand", "shed", "cost"), [(8, 0, 7 + 2 * 8), (12.5, 2.5, 7 + 2 * 10 + 2.5e9)])
def test_a_mip_with_a_huge_price_in_a_row_gives_its_solution_unscaled(demand, shed, cost):
    """The columns are on, power, shed and the cost, which a row adds up."""
    matrix = sparse.csr_array([[0, 1, 1, 0], [10, -1, 0, 0], [-7, -2, -1e9, 1]])
    rows = Rows(matrix, np.array([demand, 0, 0]), np.array([demand, np.inf, np.inf]))
    upper, is_on = np.array([1, 10, 20, np.inf]), np.arange(4) == 0
    linear = Linear(np.array([0, 0, 0, 1.0]), 0.0, np.zeros(4), upper, is_on, rows)
    all_shed = np.array([0, 0, demand, 1e9 * demand])
    run = PresolvedMIP(linear, 1, mip_rel_gap=0.0).solve(Clock(), all_shed, lambda *_: False)
    assert run.x == pytest.approx([1, demand - shed, shed, cost], abs=1e-6, rel=1e-12)
    assert run.bound == pytest.approx(cost, rel=1e-12)


def test_an_lp_in_which_the_simplex_method_cycles_is_solved_another_way(monkeypatch):
    monkeypatch.setattr("pbux.solvers.backends.highs._CYCLING", 0)
    rows = Rows(sparse.csr_array([[1.0, 2, 3], [3, 1, 2], [2, 3, 1]]), np.full(3, 6.0), np.full(3, np.inf))
    linear = Linear(np.ones(3), 0.0, np.zeros(3), np.full(3, 9.0), np.zeros(3, bool), rows)
    highs = Highs(linear)
    assert highs.solve_lp(Clock()).x == pytest.approx([1, 1, 1])
    assert highs.highs.getInfo().ipm_iteration_count


def test_the_estimate_has_equal_marginal_costs():
    """At 22 $/MWh two units give 60 and 40 MW. The third is cheaper even at its limit."""
    curves = {"a": (10, 0.1, 200), "b": (18, 0.05, 200), "c": (5, 0.01, 50)}
    units = {
        name: {"cost_linear": linear, "cost_quadratic": square, "p_max": most, "must_run": 1}
        for name, (linear, square, most) in curves.items()
    }
    compiled = CompiledModel(pbux.build(system_of(units, hours={"demand": [150]}), Cost()).built)
    x = estimate(compiled.program, compiled.program.rows, Clock())
    assert x[compiled.matrix_index.columns("power")].ravel() == pytest.approx([60, 40, 50], abs=1e-5)
