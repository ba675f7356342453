import pytest

import pbux
from pbux.batch.summary import summary
from tests.support import coal_and_gas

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
    with pytest.warns(pbux.InputWarning, match="1 of its 2 points"):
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
