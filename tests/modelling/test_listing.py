import pytest

import pbux
from pbux.models import MODELS, Cost
from tests.support import coal_and_gas, system_of
from tests.support.cases import as_system, random_case


def fuel(model, system):
    """Coal has <b>400</b> MWh."""
    return model["power"].sel(unit="coal").sum("hour") <= 400


@pytest.fixture(scope="module")
def problem():
    system = coal_and_gas()
    return pbux.build(system.assign(cost_quadratic=system.p_max.copy(data=[0, 0.25])), Cost(), rules=[fuel])


def test_rows_terms_and_money_are_written_out(problem):
    text = repr(problem)
    assert (
        "balance(hour) [4]  Supply meets demand (MW)\n    balance(1):  power(coal,1) + power(gas,1) = 150"
        in text
    )
    assert "fuel:  power(coal,1) + power(coal,2) + power(coal,3) + power(coal,4) <= 400" in text
    assert "quadratic_cost(gas,1) >= 0.25 (power(gas,1))^2 / (on(gas,1))" in text
    assert "0 <= on(coal,1) <= 1, integer" in text and "startup_cost(gas,1):  100 start(gas,1)" in text
    assert "&lt;b&gt;400" in problem._repr_html_() and "<b>400" not in problem._repr_html_()


def test_it_narrows_to_a_family_a_unit_or_an_hour(problem):
    assert [family.name for family in problem.equations("balance").families] == ["balance"]
    counts = {family.name: family.count for family in problem.equations(unit="gas", hour=2).families}
    assert counts["min_up"] == counts["balance"] == 1 and "fuel" not in counts
    for how, why in (
        ({"family": "balanse"}, "mean 'balance'"),
        ({"unit": "gass"}, "mean 'gas'"),
        ({"hour": 9}, "hour 9"),
    ):
        with pytest.raises(pbux.InputError, match=why):
            problem.equations(**how)


def test_a_line_limit_is_written_with_its_shift_factors():
    system = system_of(
        {"g": {"p_max": 200, "node": "b"}},
        hours={"demand": [50]},
        nodes={"node": ["a", "b"], "load_share": [1, 0]},
        lines={
            "line": ["x", "y"],
            "from_node": "b",
            "to_node": "a",
            "reactance": [0.1, 0.3],
            "limit": [40, None],
        },
    )
    (family,) = pbux.build(system, Cost()).equations("line_limit").families
    assert family.lines == ["line_limit(1,x):  |0.75 power(g,1)| <= 40"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pbux.InputWarning")
@pytest.mark.parametrize("name", MODELS)
def test_every_family_of_every_model_has_a_meaning(name):
    needed = {"elastic": {"max_price": 80, "slope": 1}, "adaptive": {"load_radius": 2, "capacity_radius": 1}}
    system = as_system(random_case(3, lines=1, storage=2))
    model = MODELS[name](**needed.get(name, {}), **{"reference_price": 30} if name == "robust" else {})
    assert [each.name for each in pbux.build(system, model).equations().families if not each.meaning] == []
