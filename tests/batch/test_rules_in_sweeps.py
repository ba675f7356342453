import pytest

import pbux
from pbux.authoring import Seller, Shape
from pbux.batch.summary import summary
from tests.support import coal_and_gas, system_of

BUDGET = 400


def fuel(model, system, more=0):
    return model["power"].sel(unit="coal").sum("hour") <= BUDGET + more


@pytest.mark.slow
def test_a_changed_rule_is_a_changed_point(client, solves, tmp_path, monkeypatch):
    def sweep():
        return pbux.sweep(
            coal_and_gas(), "cost", rules=[fuel], more=[0, 50], out=tmp_path / "a.nc", scheduler=client
        )

    assert sweep().objective.values == pytest.approx([15100, 13600])
    assert sweep().format_version == 3 and len(solves) == 2
    monkeypatch.setitem(fuel.__globals__, "BUDGET", 450)
    assert sweep().objective.values == pytest.approx([13600, 12100]) and len(solves) == 3


@pytest.mark.slow
def test_sets_of_rules_are_swept(client, tmp_path):
    rules = {"free": [], "short": [fuel]}
    pbux.sweep(
        coal_and_gas(), "cost", rules=rules, scheme="marginal", out=tmp_path / "a.nc", scheduler=client
    )
    archive = pbux.load(tmp_path / "a.nc")
    assert archive.objective.values == pytest.approx([10800, 15100]) and pbux.check(archive) == []
    assert pbux.marginals(archive.sel(rules="short"))["fuel"] == pytest.approx(-30)
    assert "fuel" not in pbux.marginals(archive.sel(rules="free"))
    assert not [column for column in summary(archive) if "fuel" in column]


def test_a_rule_that_cannot_hold_is_refused_before_any_solve(solves, client):
    with pytest.raises(pbux.InputError, match="fuel ties hours"):
        pbux.sweep(coal_and_gas(), "cost", rules=[fuel], window=[4, 2], scheduler=client)
    assert solves == []


@pytest.mark.slow
def test_a_point_is_solved_again_when_its_curve_has_changed(client, tmp_path):
    """Revenue is a d - d^2 / 2 and the cost 10 d, so the profit is (a - 10)^2 / 2."""
    system = system_of({"g": {"p_max": 100, "cost_linear": 10}}, hours={"demand": [1], "energy_price": 1})

    def profit(top):
        revenue = Shape(lambda d: top * d - d * d / 2, lambda d: top - d, "concave")

        class Own(Seller):
            name = "own"

            def formulate(self, form):
                volume, value = form.variable("volume", "hour", upper=100), form.variable("value", "hour")
                form.curve(value, "<=", revenue, volume, within=(0, 100))
                form.revenue("sales", value)
                self.deliver(form, volume)

        return pbux.sweep(system, Own(), gap=[1e-6], scheduler=client, out=tmp_path / "a.nc").objective.item()

    assert [profit(60), profit(90)] == pytest.approx([1250, 3200], abs=0.01)
