"""What is refused, and what counts as the same point. Nothing here is solved."""

from datetime import date

import numpy as np
import pytest

import pbux
from pbux.batch.grid import SweepGrid
from pbux.batch.plan import make_plan
from pbux.batch.studies import read_study, run_study
from pbux.models import Cost, RobustResponse, WillingnessToPay
from pbux.parallel.processes import machine_cores


@pytest.fixture(autouse=True)
def no_cluster(monkeypatch):
    monkeypatch.setattr("pbux.batch.sweeps.run_jobs", lambda *_: pytest.fail("the sweep was started"))


@pytest.mark.parametrize(
    ("model", "settings", "cause"),
    [
        ("wtp", {"taus": [0.1]}, "did you mean 'tau'"),
        ("wtp", {"tau": [0.1, -1]}, "tau must be"),
        ("wtp", {"tau": []}, "no values"),
        ("wtp", {"tau": [0.1, 0.1]}, "two values have the label 0.1"),
        ("wtp", {"band": [0.1, (0.1, 0.2)]}, "2 values, but the system has 3 hours"),
        ("wtp", {"curve": ["logit", "linear"], "nu": 4}, "nu belongs to the logit"),
        ("wtp", {"scheme": "marginal"}, "no scheme fits"),
        ("cots", {}, "must be one of cost"),
        ("elastic", {"max_price": 60}, "needs slope"),
        ("elastic", {"max_price": 60, "slope": 1, "formulation": ["concave", "bilinear"]}, "gurobi"),
        (["cost", "response"], {}, "needs elasticity"),
        ("cost", {"gap": [1e-3, 2]}, "gap must be"),
        ("cost", {"demand_scale": [1, -1]}, "scale of demand"),
        ("cost", {"noise": 0.1}, "needs copies or scenarios"),
        ("cost", {"seed": [1, 2]}, "something to draw"),
        ("cost", {"window": [2, 0]}, "window must be"),
        ("cost", {"samples": 5}, "no uncertain set"),
        ("cost", {"scale_load": "no"}, "true or false"),
        ("cost", {"case": [{"gap": 0}]}, "needs a name"),
        ("cost", {"case": {"a": {"gap": 0}}, "gap": [0.1]}, "is swept"),
        ("cost", {"gap": range(10**5), "time_limit": range(10**4)}, "1,000,000,000 points"),
        ("cost", {"workers": machine_cores(), "threads": 2}, "cores"),
        ("cost", {"workers": 0}, "at least 1"),
        ("cost", {"workers": 1, "scheduler": "tcp://127.0.0.1:1"}, "leave it out"),
        ("cost", {"out": "archive.csv"}, "end in .nc"),
        ("robust", {"distribution": ["uniform", "cauchy"]}, "cauchy"),
        ("robust", {"samples": 5, "scheme": "marginal"}, "two cases"),
        ("adaptive", {"load_deviation": [(1, 2)]}, "2 values along hour"),
    ],
)
def test_every_point_is_checked_before_the_first_solve(pair, model, settings, cause):
    with pytest.raises(pbux.InputError, match=cause):
        pbux.sweep(pair, model, **settings)


def test_labels_are_numbers_flags_or_text():
    swept = {"a": np.array([1.5, 2]), "b": [True, False], "c": [None, 5.0, (1, 2.5)], "d": {"x": 1}}
    labels = [axis.labels.tolist() for axis in SweepGrid.of({}, swept).axes.values()]
    assert labels == [[1.5, 2], [True, False], ["none", "5", "1,2.5"], ["x"]]


def fingerprint(system, model, **settings):
    return make_plan(SweepGrid.of({"system": system, "model": model, **settings}, {})).fingerprints[0]


def test_any_change_makes_a_new_point(pair):
    same = fingerprint(pair, Cost())
    assert fingerprint(pair.copy(deep=True), "cost", network=True, gap=1e-4, demand_scale=1) == same
    others = [
        fingerprint(pair.assign(p_max=pair.p_max + 1e-9), Cost()),
        fingerprint(pair.assign_coords(unit=["a", "b"]), Cost()),
        fingerprint(pair, Cost(shed_price=1000)),
        fingerprint(pair, "profit"),
        *(
            fingerprint(pair, Cost(), **change)
            for change in (
                {"gap": 1e-3},
                {"time_limit": 5},
                {"threads": 2},
                {"window": 2},
                {"scheme": "marginal"},
            )
        ),
        *(fingerprint(pair, RobustResponse(), samples=5, seed=seed) for seed in (1, 2)),
    ]
    assert len({same, *others}) == 1 + len(others)


def test_a_curve_of_the_users_own_is_never_taken_for_the_same(pair):
    class Curve:
        def acceptance(self, price):
            return np.exp(-price / 50)

    model = WillingnessToPay(curve=Curve())
    assert fingerprint(pair, model) != fingerprint(pair, model)


STUDY = 'system = "chen"  # café\nmodel = "cost"\n[sweep]\ngap = [0.1, 0.01]\n'


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")]
)
def test_a_study_file_is_read_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "study.toml").write_text(STUDY, encoding, newline=newline)
    grid, text = read_study(tmp_path / "study.toml")
    assert text == STUDY and grid.axes["gap"].values == [0.1, 0.01]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gapp = 0.1\n" + STUDY, "did you mean 'gap'"),
        ("gap = 0.1\n" + STUDY, "both fixed and swept"),
        (STUDY + "threads = 1\n", "write a list"),
        (STUDY + "[options]\nthreads = 1\n", r"\[options\] is not a table"),
        (STUDY + "[case]\na = 1\n", "a table of settings"),
        (STUDY + "[case.a]\ncase = 1\n", "a case cannot set it"),
        (STUDY.replace("0.1, 0.01", "0,1; 0,01"), "not a TOML file.*line 4"),
        (STUDY.replace("chen", "chan"), "did you mean 'chen'"),
        (STUDY.replace('"chen"', '["chen"]'), "system must be"),
        (STUDY.replace('"cost"', "\"__import__('os')\""), "must be one of"),
        ("", "model must be"),
        ("a = " + "[" * 5000, "not a TOML file"),
        ("#" * 2_000_000, "limited to"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_study_file_is_refused_by_its_cause(tmp_path, text, cause):
    (tmp_path / "study.toml").write_text(text, "utf-8")
    with pytest.raises(pbux.InputError, match=cause):
        run_study(tmp_path / "study.toml")


def test_paths_and_prices_are_found_beside_the_study_file(tmp_path):
    pbux.save(pbux.load("ten-unit"), tmp_path / "mine")
    rows = (f"2025-06-{day} {hour:02}:00,{day + hour}" for day in (23, 24) for hour in range(24))
    (tmp_path / "prices.csv").write_text("\n".join(["time,price", *rows]))
    text = (
        'model = "profit"\nprices = "prices.csv"\n[sweep]\nsystem = ["mine"]\nday = [2025-06-23, 2025-06-24]'
    )
    (tmp_path / "study.toml").write_text(text)
    grid, _ = read_study(tmp_path / "study.toml")
    assert [axis.labels.tolist() for axis in grid.axes.values()] == [["mine"], ["2025-06-23", "2025-06-24"]]
    assert grid.axes["day"].values[0] == date(2025, 6, 23)
    assert [job.system.energy_price.values[0] for job in make_plan(grid).jobs] == [23, 24]
