"""The LP relaxation, so that a weaker formulation is noticed."""

import pytest

import pbux
from pbux.blocks.assembly import Assembly
from pbux.models import Cost
from pbux.solvers.options import Clock
from pbux.solvers.relaxation import Relaxation
from tests.support import shared


def lp_bound(system):
    problem = pbux.build(system, Cost(network=False))
    return Relaxation(Assembly(problem.sealed).program).solve_lp(Clock()).objective


@pytest.mark.parametrize(
    ("case", "tight", "optimum"),
    [(1, 4194720.234, 4201915.017), (2, 5441076.850, 5454367.767), (3, 5988496.926, 5999272.361)],
)
def test_at_least_as_tight_as_egret(case, tight, optimum):
    assert tight <= lp_bound(pbux.load(shared(f"peers/egret/case-{case}"))) <= optimum


@pytest.mark.parametrize(("name", "pinned"), [("ieee-24", 426499.2661), ("ten-unit", 553706.9173)])
def test_bound_of_a_bundled_system(name, pinned):
    """Without the quadratic costs, whose tangents are the solver's choice."""
    system = pbux.load(name)
    assert lp_bound(system.assign(cost_quadratic=0 * system.cost_quadratic)) == pytest.approx(
        pinned, rel=1e-7
    )
