"""The LP relaxation, so that a weaker formulation is noticed."""

import pytest

import pbux
from pbux.modelling.compiled import CompiledModel
from pbux.models import Cost
from pbux.parallel.clock import Clock
from pbux.solvers.approximation.relaxation import Relaxation
from tests.support import shared, system_of


def lp_bound(system):
    problem = pbux.build(system, Cost(network=False))
    return Relaxation(CompiledModel(problem.built).program).solve_lp(Clock()).objective


@pytest.mark.slow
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


SLOW = {
    **{"p_min": 100, "p_max": 400, "ramp_up": 100, "ramp_down": 100, "shutdown_limit": 100, "min_up": 2},
    **{"cost_no_load": 1000, "initial_hours": 9, "reserve_within_ramp": True},
}
FREE_ENERGY = {"p_max": 500, "must_run": True, "spin_max": 0}


def test_a_unit_that_holds_a_whole_ramp_of_reserve_does_not_stop_in_part():
    units = {"slow": SLOW | {"initial_power": 100}, "other": FREE_ENERGY}
    system = system_of(units, hours={"demand": [100, 100], "reserve": [100, 0]})
    assert lp_bound(system) == pytest.approx(2 * 1000)


def test_a_unit_that_is_still_ramping_down_does_not_stop_in_part():
    """From 400 MW it gives at least 300, 200 and 100 MW, and may then stop."""
    units = {"slow": SLOW | {"initial_power": 400}, "other": FREE_ENERGY}
    system = system_of(units, hours={"demand": [400] * 5})
    assert lp_bound(system) == pytest.approx(3 * 1000)
    assert pbux.solve(system, Cost()).on.sel(unit="slow").values.tolist() == [1, 1, 1, 0, 0]
