"""Rules and models from users' files."""

import json
from pathlib import Path

import pytest

import pbux
from tests.support import coal_and_gas

RULES = '''
from math import fsum

BUDGET = 400


def fuel(model, system, more=0):
    """Coal has only so much fuel."""
    return _energy(model).sel(unit="coal") <= BUDGET + more


def _energy(model):
    return model["power"].sum("hour")
'''
MODEL = '''
from __future__ import annotations

from dataclasses import dataclass

from pbux.authoring import Operator, parameter


@dataclass(frozen=True, kw_only=True)
class Taxed(Operator):
    """Meet demand, with a tax on output."""

    name = "taxed"
    tax: float = parameter("Tax on output", "$/MWh", 5.0, low=0)

    def formulate(self, form):
        grid = self.grid(form)
        self.serve(form, grid, grid.demand)
        form.cost("tax", self.tax * form.model["power"])
'''


@pytest.fixture(autouse=True)
def files(call):
    pbux.save(coal_and_gas(), "plant.nc")
    Path("rules.py").write_text(RULES)
    Path("taxed.py").write_text(MODEL)


@pytest.mark.slow
def test_a_file_may_sweep_its_own_model_while_it_is_read(call):
    sweep = 'import pbux\npbux.sweep("plant.nc", Taxed(), tax=[1, 2], workers=1, out="taxes.nc")'
    Path("taxed.py").write_text(MODEL + sweep)
    assert call("solve", "taxed.py:Taxed", "plant.nc")[0] == 0
    assert pbux.load("taxes.nc").objective.values == pytest.approx([10800 + 540, 10800 + 1080])


@pytest.mark.slow
def test_a_result_is_checked_priced_and_reported_without_the_files(call):
    assert "--tax" in call("solve", "taxed.py:Taxed", "--help")[1]
    code, out, _ = call(
        "solve", "taxed.py:Taxed", "plant.nc", "--tax", 2, "--rules", "rules.py", "--out", "a.nc"
    )
    assert code == 0 and "16,180.00" in out
    Path("rules.py").unlink()
    Path("taxed.py").unlink()
    assert [call(*each)[0] for each in (("check", "a.nc"), ("report", "a.nc", "--out", "a.html"))] == [0, 0]
    assert "52.00" in call("price", "a.nc")[1]
    assert json.loads(call("marginals", "a.nc", "--json")[1])["fuel"]["values"] == pytest.approx(-30)
    assert (
        "-30.0000" in call("marginals", "a.nc")[1]
        and "-30.0000" in call("marginals", "a.nc", "--family", "fuel")[1]
    )
    result = pbux.load("a.nc")
    pbux.save(result.assign(power=result.power.copy(data=[result.demand, 0 * result.demand])), "b.nc")
    code, out, _ = call("check", "b.nc")
    assert code == 1 and "fuel is broken by 140" in out


def test_equations_and_export_take_them(call):
    code, out, _ = call(
        "equations", "taxed.py", "plant.nc", "--rules", "rules.py", "--unit", "coal", "--hour", 2
    )
    assert code == 0 and "Coal has only so much fuel" in out and "tax(coal,2):  5 power(coal,2)" in out
    code, out, _ = call("export", "cost", "plant.nc", "a.lp", "--rules", "rules.py")
    assert code == 0 and "exact" in out and "fuel:" in Path("a.lp").read_text()


@pytest.mark.parametrize(
    ("file", "old", "new", "why"),
    [
        ("rules.py", "BUDGET = 400", "BUDGET = = 400", "rules.py, line 4: SyntaxError"),
        ("rules.py", "BUDGET = 400", "raise SystemExit", "rules.py, line 4: SystemExit"),
        ("rules.py", '"power"', '"powr"', "rules.py, line 13, the rule fuel: the model has no variable"),
        ("rules.py", "_energy", "energy", "rules.py, line 12: a rule takes (model, system)"),
        ("rules.py", "def fuel", "def _fuel", "defines no rule"),
        ("taxed.py", "self.tax *", "self.taks *", "taxed.py, line 19: AttributeError"),
        ("taxed.py", "self.tax *", 'form.model["on"] *', "taxed.py, line 19: money is a linear expression"),
        ("taxed.py", "class Taxed", "class Other", "no model Taxed; it has Other"),
        ("taxed.py", "tax: float", "gap: float", "has its own gap"),
    ],
)
def test_a_fault_is_shown_with_its_file_and_line(call, file, old, new, why):
    Path(file).write_text(Path(file).read_text().replace(old, new))
    code, _, err = call("solve", "taxed.py:Taxed", "plant.nc", "--rules", "rules.py")
    assert code == 2 and why in err and "Traceback" not in err


@pytest.mark.slow
def test_a_study_runs_them_on_a_cluster_and_notices_a_change(call):
    Path("a.toml").write_text(
        'system = "plant.nc"\nscheme = "marginal"\n[sweep]\ntax = [1, 2]\nmore = [0, 50]\n'
    )
    study = (
        "study",
        "a.toml",
        "--out",
        "a.nc",
        "--rules",
        "rules.py",
        "--model",
        "taxed.py:Taxed",
        "--workers",
        2,
    )
    assert call(*study)[0] == 0 and call("check", "a.nc")[0] == 0
    assert pbux.load("a.nc").objective.values.ravel() == pytest.approx([15640, 14140, 16180, 14680])
    Path("rules.py").write_text(RULES.replace("400", "450"))
    assert "2 of 4 points are done" in call(*study)[2].splitlines()[0]
    Path("taxed.py").write_text(MODEL.replace("self.tax *", "2 * self.tax *"))
    assert "0 of 4 points are done" in call(*study)[2]
