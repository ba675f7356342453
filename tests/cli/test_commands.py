import json
import os
import pty
import signal
import subprocess
import sys
import time
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import pbux
from pbux.models import MODELS
from tests.support import system_of

EDGE_CASES = Path(__file__).parents[1] / "edge_cases"
PBUX = [sys.executable, "-m", "pbux"]


def test_the_main_job_on_a_small_system(call):
    code, out, err = call("solve", "wtp", "six-bus", "--out", "day.nc", "--report", "day.html")
    assert (code, err) == (0, "")
    assert "optimal" in out and "149,551.64" in out and "V-DDS" in out and "on in hour 1-24: G1" in out
    with xr.open_dataset("day.nc") as plain:
        assert plain.status.item() == "optimal"
        assert all({"units", "long_name"} <= plain[name].attrs.keys() for name in plain.data_vars)
    assert Path("day.html").stat().st_size > 0
    assert call("check", "day.nc")[0] == 0
    result = pbux.load("day.nc")
    pbux.save(result.assign(power=result.power * 1.01), "forged.nc")
    code, out, _ = call("check", "forged.nc")
    assert code == 1 and "hour 1: balance is broken" in out


@pytest.mark.slow
def test_json_through_solve_price_and_evaluate(call):
    flags = ["--load-radius", "10,10,2", "--capacity-radius", "0,7.5,0.5", "--no-network"]
    code, out, _ = call("solve", "adaptive", "chen", *flags, "--out", "r.nc", "--json")
    assert code == 0
    assert json.loads(out).keys() == {"status", "objective", "bound", "gap", "seconds"}
    assert json.loads(out)["objective"] == pytest.approx(7860)
    assert json.loads(call("price", "r.nc", "--scheme", "adaptive", "--json")[1])["payment"] == pytest.approx(
        7640
    )
    pd.DataFrame({"sample": ["calm", "worst"], "hour": [1, 3], "deviation": [-4, 2]}).to_csv(
        "d.csv", index=False
    )
    realised = json.loads(call("evaluate", "r.nc", "--load-deviation", "d.csv", "--json")[1])
    assert realised["rule_cost"] == pytest.approx([-40, 20])
    code, _, err = call("price", "r.nc")
    assert code == 2 and "does not fit" in err


@pytest.mark.slow
def test_schemes_are_compared_in_one_table(call):
    assert call("solve", "cost", "chen", "--out", "r.nc")[0] == 0
    code, out, _ = call("price", "r.nc", "--scheme", "marginal,convex-hull", "--out", "p.nc")
    assert code == 0 and "6,975.00" in out and "276.00" in out
    assert pbux.load("p.nc").scheme.values.tolist() == ["marginal", "convex-hull"]


def test_an_infeasible_system_gives_its_reason(call):
    code, out, err = call(
        "solve", "cost", EDGE_CASES / "peak-while-unit-must-rest", "--json", "--out", "r.nc"
    )
    answer = json.loads(out)
    assert (code, answer["status"], answer["objective"]) == (3, "infeasible", None)
    assert "lignite" in answer["reason"] and "lignite" in err
    assert not Path("r.nc").exists()


def test_shed_load_is_said_plainly_and_names_stay_text(call):
    name = "[bold]x\x1b[2J"
    pbux.save(system_of({name: {"p_max": 50}}, hours={"demand": [40, 65]}), "short.nc")
    code, out, _ = call("solve", "cost", "short.nc", "--shed-price", "1000")
    assert code == 0 and "Load shed: 15.00 MWh in all; hour 2" in out
    assert "[bold]x\\x1b[2J" in out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve wtp six-bus --out missing/day.nc", "does not exist"),
        ("solve wtp six-bus --out day.txt", "pbux writes"),
        ("solve wtp six-bus --band 2", "band must be"),
        ("solve wtp six-bus --tau 1,2", "24 hours"),
        ("solve wtp six-bus --tau high", "--tau takes a number"),
        ("solve wtp six-bus --gap -1", "gap must be"),
        ("solve wtp six-bsu", "did you mean 'six-bus'"),
        ("solve wtp chen", "needs energy_price"),
        ("solve elastic six-bus", "--max-price"),
        ("solve cost six-bus --curve logit", "--curve"),
        ("solve costs six-bus", "costs"),
        ("price six-bus", "not a result"),
    ],
)
def test_a_users_mistake_exits_with_2_and_its_cause(call, arguments, words):
    code, out, err = call(*arguments.split())
    assert code == 2 and words in err and out == ""


def test_systems_check_and_convert(call):
    assert len(call("systems")[1].splitlines()) == 12
    assert call("convert", "six-bus", "mine.xlsx")[0] == 0
    code, out, _ = call("check", "mine.xlsx")
    assert code == 0 and "units: 3" in out


@pytest.mark.parametrize("name", MODELS)
def test_help_names_every_parameter(call, name):
    code, out, _ = call("solve", name, "--help")
    assert code == 0
    assert all(f"--{field.name.replace('_', '-')}" in out for field in fields(MODELS[name]))


def test_help_does_not_import_linopy():
    program = (
        "import sys, pbux.cli; pbux.cli.run(['solve', 'wtp', '--help']); sys.exit('linopy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0


def test_no_time_at_all_is_no_solution(call):
    code, out, _ = call("solve", "cost", "ten-unit", "--time-limit", "0.001", "--json")
    assert (code, json.loads(out)["status"], json.loads(out)["objective"]) == (4, "no_solution", None)


@pytest.mark.slow
def test_ctrl_c_keeps_the_best_schedule(tmp_path):
    """On a terminal the incumbent is shown, and that says when to press the key."""
    screen, terminal = pty.openpty()
    arguments = [
        "solve",
        "robust",
        "rts-26",
        "--reference-price",
        "15",
        "--gap",
        "0",
        "--json",
        "--out",
        tmp_path / "r.nc",
    ]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [*PBUX, *arguments], stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as process:
        shown, deadline = b"", time.monotonic() + 300
        while b"best 7" not in shown and time.monotonic() < deadline:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        answer = json.loads(process.communicate(timeout=120)[0])
    assert (process.returncode, answer["status"]) == (0, "feasible")
    assert answer["bound"] <= 715918.022 and answer["objective"] >= 715722.549
    assert answer["gap"] == pytest.approx(1 - answer["bound"] / answer["objective"])
    assert pbux.check(pbux.load(tmp_path / "r.nc")) == []
