"""An edit to `problem.model` is honoured or refused, never ignored."""

import linopy
import pytest
import xarray as xr

import pbux
from pbux.models import Cost
from tests.support import system_of

UNITS = {"coal": {"p_max": 200, "cost_linear": 20}, "gas": {"p_max": 200, "cost_linear": 50}}


@pytest.fixture
def problem():
    return pbux.build(system_of(UNITS, hours={"demand": [150, 155, 170], "reserve": 10}), Cost())


def test_the_users_arithmetic_is_strict_and_other_models_are_left_alone(problem):
    coal = problem.model["power"].sel(unit="coal")
    assert problem.solve().objective == pytest.approx(20 * 475)
    problem.model.add_constraints(coal - coal.shift(hour=1) <= 10, name="gentle")
    assert problem.solve().objective == pytest.approx(20 * 470 + 50 * 5)
    misspelt = xr.DataArray([300.0, 400.0], {"unit": ["Coal", "gas"]})
    energy = problem.model["power"].sum("hour")
    for write in (lambda: energy <= misspelt, lambda: misspelt * energy):
        with pytest.raises(ValueError, match="Coal"):
            write()
    with pytest.raises(ValueError, match="Coal"):
        problem.model.add_constraints(energy, "<=", misspelt)
    assert (coal + problem.model["power"].sel(unit="gas")).nterm == 2
    other = linopy.Model().add_variables(coords={"unit": ["coal", "gas"]})
    with pytest.warns(FutureWarning):
        other * misspelt
    assert linopy.options["semantics"] == "legacy"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (lambda m: setattr(m.objective.expression, "coeffs", 2 * m.objective.coeffs), "objective"),
        (lambda m: m.add_objective(m["power"].sum(), overwrite=True), "objective"),
        (lambda m: setattr(m.objective, "sense", "max"), "objective"),
        (lambda m: m.constraints["reserve"].update(rhs=100), "reserve"),
        (lambda m: m.constraints["balance"].update(sign=">="), "balance"),
        (lambda m: m.constraints["capacity"].coeffs.values.__imul__(2), "capacity"),
        (lambda m: m.remove_constraints("min_up"), "min_up"),
        (lambda m: m.remove_variables("spin"), "spin"),
        (lambda m: m["on"].relax(), "variable on"),
    ],
)
def test_a_change_within_the_model_is_refused_by_name(problem, edit, named):
    edit(problem.model)
    with pytest.raises(pbux.InputError, match=named):
        problem.solve()


def test_bounds_are_honoured(problem):
    problem.model["on"].update(upper=xr.DataArray([0, 1], {"unit": ["coal", "gas"]}))
    result = problem.solve()
    assert result.objective == pytest.approx(50 * 475) and "bounds of on" in result.user_constraints


@pytest.mark.slow
def test_linopy_alone_solves_only_a_model_that_is_whole(problem, tmp_path):
    problem.model.solve(solver_name="highs", output_flag=False)
    assert problem.model.objective.value == pytest.approx(problem.solve().objective.item())
    curved = pbux.build(pbux.load("six-bus").isel(hour=slice(2)), Cost()).model
    for call in (curved.solve, lambda: curved.to_file(tmp_path / "model.lp")):
        with pytest.raises(pbux.InputError, match=r"nonlinear terms and the line limits.*problem\.solve"):
            call()
