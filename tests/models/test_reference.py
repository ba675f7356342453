"""Optima found independently. The true one lies from `low` to `high`; both blank means infeasible."""

import csv
from pathlib import Path

import pytest

import pbux
from pbux.models import MODELS
from tests.support import shared

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
QUICK = ("scarf", "chen", "wood-wollenberg")


def parameters_of(flags):
    parameters = {}
    for flag in flags.split("--")[1:]:
        name, _, text = flag.strip().partition(" ")
        if not text:
            parameters[name.removeprefix("no-")] = not name.startswith("no-")
            continue
        values = [part if part[0].isalpha() else float(part) for part in text.split(",")]
        parameters[name.replace("-", "_")] = values if len(values) > 1 else values[0]
    return parameters


def rows():
    """Each row, and those of wtp on one system in all the formulations that they allow."""
    for row in csv.DictReader((Path(__file__).parent / "reference.csv").read_text().splitlines()):
        others = ["original", *["log"] * ("expected" not in row["flags"])] * (row["model"] == "wtp")
        others *= row["system"] == "six-bus"
        for more in ["", *(f" --formulation {name}" for name in others)]:
            quick = row["system"] in QUICK
            name = f"{row['model']} {row['system']} {row['first_hours']} {row['flags']}{more}"
            marks = () if quick else pytest.mark.slow
            yield pytest.param({**row, "flags": row["flags"] + more}, id=" ".join(name.split()), marks=marks)


@pytest.mark.parametrize("row", list(rows()))
def test_reference(row):
    system = pbux.load(shared(row["system"]) if "/" in row["system"] else row["system"])
    system = system.isel(hour=slice(int(row["first_hours"] or system.sizes["hour"])))
    model = MODELS[row["model"]](**parameters_of(row["flags"]))
    if not row["low"]:
        with pytest.raises(pbux.InfeasibleError, match="hour"):
            pbux.solve(system, model)
        return
    gap = 1e-3 if row["model"] == "robust" or "egret" in row["system"] else 1e-4
    result = pbux.solve(system, model, gap=gap)
    best, worst = sorted(model.sense * float(row[end]) for end in ("low", "high"))
    assert model.sense * result.objective >= best - 1e-6 * abs(best)
    assert model.sense * result.bound <= worst + 1e-6 * abs(worst)
    assert result.status == "optimal"
    assert abs(result.objective - result.bound) <= gap * abs(result.objective)
