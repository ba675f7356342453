"""A user's program that has every import path, argument and flag that the docs of commit f33eb95 name.

It passes on that commit, and must pass on every later one unchanged. Each part runs in an empty folder.
"""

import contextlib
import datetime
import io
import json
import runpy
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client
from pbux.blocks.algebra import earlier, group_sum, window
from pbux.formats.series import with_series

import pbux
from pbux import report
from pbux.audit import AUDITS, operators
from pbux.audit.findings import total
from pbux.batch.studies import run_study
from pbux.batch.summary import summary
from pbux.demand.elasticity import with_elasticity
from pbux.demand.fitting import fit_file
from pbux.formats.points import as_result
from pbux.models import (
    MODELS,
    AdaptiveRobust,
    Cost,
    DemandResponse,
    ElasticDemand,
    Model,
    Profit,
    RobustResponse,
    WillingnessToPay,
)
from pbux.models.base import Operator
from pbux.models.parameters import parameter
from pbux.models.stored import model_of

SYSTEM = str(Path(__file__).with_name("format_1") / "system")
OPTIONS = {"solver": "highs", "gap": 1e-6, "time_limit": 60, "threads": 1, "whole": True}
OPERATOR = {"network": True, "security": True, "reserve_rule": "fixed"}
OPERATOR |= {"shed_price": 900, "surplus_price": 900, "reserve_shortfall_price": 900}
RISK = {"stochastic": True, "risk_weight": 0.5, "risk_level": 0.9}
SELLER = {"reserve_ratio": 0.01, "valid_inequalities": True, **RISK}
ROBUST = {"level": 0.5, "slope": 0.2, "slope_deviation": 0.1, "elastic_share": 0.1, "min_reduction": 0.5}
OFFER = {"curve": "logit", "tau": 0.1, "nu": 4.8, "band": (0.1, 0.2, 0.1), "elastic_share": 0.2}
PARAMETERS = {
    Cost: OPERATOR | RISK,
    Profit: SELLER | {"sales": "up-to"},
    WillingnessToPay: SELLER | OFFER | {"volume": "expected", "formulation": "concave"},
    ElasticDemand: SELLER | {"max_price": 80, "slope": 1, "elastic_share": 0.2, "formulation": "concave"},
    DemandResponse: OPERATOR | {"utility": 60, "penalty": 5, "sigma": 0.1, "coupling": "one-sided"},
    RobustResponse: OPERATOR | ROBUST | {"blocks": 2, "reference_price": "energy_price", "objective": "cost"},
    AdaptiveRobust: OPERATOR | {"norm": "box", "load_radius": (2, 2, 1), "capacity_radius": 0.5},
}
SERIES = {"prices": "day.csv", "price_column": "spot", "load": "day.csv", "load_column": "grid"}
SERIES |= {"day": "2025-02-01", "load_day": "2025-02-01", "days": 1, "time_column": "when"}
SERIES |= {"scale_load": True, "average": True, "fill_gaps": True, "day_first": True}
CASE = """function mpc = tiny
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 50 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 100 0; 2 0 0 0 0 1 100 1 100 20];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""


def write_inputs():
    rows = [f"01/02/2025 {hour:02}:00,{30 + hour},{100 + hour}" for hour in range(24)]
    Path("day.csv").write_text("\n".join(["when,spot,grid", *rows]))
    offers = [f"{price},{1 / (1 + np.exp(0.1 * price - 5)):.4f}" for price in range(20, 80, 2)]
    Path("offers.csv").write_text("\n".join(["price,accepted", *offers]))
    Path("capacity.csv").write_text("unit,deviation\ncoal,-0.25\n")
    Path("case.m").write_text(CASE)
    Path("study.toml").write_text('system = "chen"\nmodel = "cost"\n[sweep]\ndemand_scale = [0.9, 1.0]\n')


def cluster():
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    return Client(
        processes=False, protocol="tcp", n_workers=1, threads_per_worker=1, set_as_default=False, **local
    )


def raises(kind, call):
    try:
        call()
    except kind as error:
        return isinstance(error, pbux.Error)
    return False


def solving():
    system = pbux.load(SYSTEM)
    assert set(MODELS.values()) >= set(PARAMETERS)
    for kind, parameters in PARAMETERS.items():
        result = pbux.solve(system=system, model=kind(**parameters), **OPTIONS)
        assert result.status == "optimal" and pbux.check(data=result, model=model_of(result)) == []
        assert isinstance(model_of(result), Model) and json.loads(result.attrs["user_constraints"]) == []
        assert {"parts", "hourly_parts", "on", "power", "spin", "nonspin", "unit_cost"} <= set(result)
    rolled = pbux.solve(system, Cost(), window=2, look_ahead=1)
    assert rolled.window_gap.size == rolled.window_seconds.size == 2
    finding = pbux.check(rolled.assign(power=rolled.power + 1))[0]
    assert finding.rule and finding.excess and isinstance(finding.where, dict)
    assert raises(pbux.InfeasibleError, lambda: pbux.solve(system.assign(demand=system.demand * 9), Cost()))
    assert raises(pbux.NoSolutionError, lambda: pbux.solve(system, Cost(), time_limit=1e-9))
    assert raises(pbux.InputError, lambda: pbux.solve(system, Cost(), gpa=0.1))
    assert issubclass(pbux.InputWarning, Warning)


def editing_a_problem():
    class Gaussian:
        def acceptance(self, price):
            return np.exp(-((price / 60) ** 2))

    problem = pbux.build(system=pbux.load(SYSTEM), model=WillingnessToPay(curve=Gaussian()))
    model = problem.model
    bought = model.add_variables(lower=0, upper=5, name="bought")
    model.add_constraints(model["power"].sel(unit="coal").sum() - bought <= 250, name="fuel")
    model.add_constraints(model["acceptance"].sum() >= 1.9, name="mean_acceptance")
    model["power"].upper = xr.full_like(model["power"].upper, 100)
    result = problem.solve(**OPTIONS)
    assert abs(result.power.sel(unit="coal").sum() - 255) < 1e-4 and result.power.max() < 100 + 1e-6
    assert {"fuel", "mean_acceptance"} <= set(json.loads(result.attrs["user_constraints"]))


def a_model_of_ones_own():
    @dataclass(frozen=True, kw_only=True)
    class Taxed(Operator):
        """Meet demand at least cost, with a tax on output."""

        name = "taxed"
        tax: float = parameter("Tax on output", "$/MWh", 5.0, low=0)

        def formulate(self, form):
            grid = self.grid(form)
            self.serve(form, grid, grid.demand)
            power, start = form.model["power"], form.model["start"]
            form.cost("tax", self.tax * form.step * power)
            grant = form.variable("grant", "hour", upper=1, once=True)
            form.revenue("grant", 0 * grant)
            form.square(form.variable("wear", "hour"), 1.0, grant, within=(0, 1))
            form.constrain("slow", power - earlier(1 * power) <= 1000)
            form.constrain("few_starts", window(start, xr.DataArray([1, 1], {"lag": [0, 1]})) <= 2)
            site = xr.DataArray(["site"], dims="site", name="site")
            form.require("site", group_sum(power, "unit", np.zeros(2, int), site) <= 1000, "{} MW too much")
            form.report("taxed_output", power.sum("unit"), "MW", "Output that is taxed")
            assert callable(form.curve) and callable(form.pair)

    def audit_taxed(audit):
        return operators.cost(audit) + total(audit.model.tax * audit.step * audit.result.power)

    AUDITS["taxed"], MODELS["taxed"] = audit_taxed, Taxed
    try:
        result = pbux.solve(pbux.load("chen"), Taxed(tax=2))
        assert abs(result.objective - 7990) < 1e-4 and result.taxed_output.size == 3
        assert model_of(result) == Taxed(tax=2) and pbux.check(result) == []
    finally:
        del AUDITS["taxed"], MODELS["taxed"]


def data():
    write_inputs()
    units = pd.DataFrame({"unit": ["coal"], "p_max": [200]})
    system = pbux.make_system(units=units, hours=pd.DataFrame({"hour": range(1, 49), "demand": 100}))
    assert pbux.days(system=system).sizes["scenario"] == 2
    assert pbux.copies(system=system, n=2, noise=0.1, seed=1).sizes["unit"] == 2
    assert "elasticity" in with_elasticity(system=system, own=-0.2, cross=0.001)
    assert with_series(system=pbux.load("six-bus"), **SERIES).energy_price[1] == 31
    assert with_series(pbux.load("six-bus"), **SERIES | {"day": datetime.date(2025, 2, 1)}).time.size == 24
    for path in ("system.nc", "system.xlsx", "system"):
        pbux.save(data=system, path=path)
        assert pbux.load(source=path).equals(system)
    assert not pbux.load("case.m", free_units=True).must_run.any()
    fit = fit_file(path="offers.csv", curve="logit", seed=1)
    assert pbux.fit(price=fit.points.price, accepted=fit.points.accepted, curve=None, seed=0).others
    assert abs(fit.tau - 0.1) < 1e-3 and abs(fit.acceptance(50) - 0.5) < 1e-3 and fit.fitted["nu"] == fit.nu
    assert fit.tau_error + fit.nu_error + fit.r2_training + fit.r2_held_out > 1 and fit.bic and fit.curve
    assert WillingnessToPay(curve=fit).tau == fit.tau and report.fitted_curve(fit=fit).data


def prices_and_figures():
    system = pbux.load(SYSTEM)
    result = pbux.solve(system, Cost(shed_price=20))
    settled = pbux.settle(result=result, scheme=["marginal", "convex-hull"], gap=1e-6, time_limit=60)
    robust = pbux.solve(system, RobustResponse())
    sampled = pbux.evaluate(result=robust, samples=2, distribution="wide", seed=1)
    assert pbux.evaluate(robust, slopes=[0.1, 0.2]).welfare.size == 2
    adaptive = pbux.solve(system, AdaptiveRobust(load_radius=2, capacity_radius=1))
    lost = xr.DataArray([-0.5], {"unit": ["coal"]})
    assert pbux.evaluate(adaptive, load_deviation=1, capacity_deviation=lost).within_set.all()
    factor = xr.DataArray([0.9, 1.1], {"scenario": ["low", "high"]})
    batch = pbux.solve(system.assign(demand=system.demand * factor), WillingnessToPay())
    drawn = {
        "commitment dispatch objective_parts storage_level shortfall line_loading": result,
        "nodal_prices payments": settled,
        "demand_response sample_outcomes": sampled,
        "decision_rule": adaptive,
        "offered_price scenario_objectives": batch,
    }
    for names, source in drawn.items():
        assert all(getattr(report, name)(result=source).data for name in names.split())
    report.write_report(data=settled, path="day.html")
    assert Path("day.html").exists()


def sweeps():
    write_inputs()
    edits = {"hours": 2, "quadratic_scale": 2, "scenarios": 2, "noise": 0.01, "seed": 1}
    cases = {
        "series": {"model": Cost(), "system": "six-bus", "hours": 2, "window": 1, "look_ahead": 1, **SERIES},
        "case": {"system": "case.m", "free_units": True, "scheme": "marginal"},
        "drawn": {"model": "robust", "samples": 2, "distribution": "normal"},
        "slopes": {"model": "robust", "slopes": [0.1]},
        "realised": {"model": "adaptive", "load_radius": 1, "load_deviation": 1, "capacity_deviation": 0},
    }
    with cluster() as client:
        archive = pbux.sweep(system=SYSTEM, model="cost", case=cases, scheduler=client, **OPTIONS)
        assert archive.status.isin(["optimal", "feasible"]).all()
        tree = pbux.sweep(SYSTEM, Cost(), copies=[1, 2], demand_scale=1.1, scheduler=client, **edits)
    assert report.scaling(sweep=tree).data
    assert report.sweep_outcome(sweep=tree, parameter="copies", outcome="seconds").data
    archive = run_study(path="study.toml", out="study.nc", workers=1, scheduler=None)
    assert summary(archive=archive).objective.size == 2
    assert "point_record" not in as_result(point=archive.sel(demand_scale=1.0))
    assert pbux.sweep("chen", "cost", demand_scale=[0.9, 1.0], out="study.nc", workers=1).equals(archive)


def command(*words, code=0, **flags):
    for name, value in flags.items():
        flag, text = f"--{name.replace('_', '-')}", ",".join(map(str, np.ravel(value)))
        words += (flag,) if value is True else (flag, text)
    before, sys.argv, printed = sys.argv, ["pbux", *words], io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            runpy.run_module("pbux", run_name="__main__")
    except SystemExit as end:
        assert end.code == code, words
    finally:
        sys.argv = before
    return printed.getvalue()


def commands():
    write_inputs()
    for kind, parameters in PARAMETERS.items():
        answer = command(
            "solve", kind.name, SYSTEM, out=f"{kind.name}.nc", json=True, **parameters, **OPTIONS
        )
        assert json.loads(answer).keys() == {"status", "objective", "bound", "gap", "seconds"}
    command("solve", "cost", SYSTEM, "--no-network", "--no-security", "--no-stochastic", report="day.html")
    command("solve", "profit", "six-bus", "--no-valid-inequalities", window=12, look_ahead=1, **SERIES)
    command("solve", "wtp", SYSTEM, fit="offers.csv")
    command("solve", "cost", "case.m", free_units=True)
    command("solve", "cost", "nowhere", code=2)
    command("convert", "six-bus", "mine", **SERIES)
    command("convert", "case.m", "case.xlsx", free_units=True)
    assert json.loads(command("check", "cost.nc", json=True)) == {"findings": []}
    command("price", "cost.nc", scheme="marginal,pay-as-bid", gap=1e-6, time_limit=9, out="p.nc", json=True)
    command("evaluate", "robust.nc", samples=2, distribution="normal", seed=1, out="e.nc", json=True)
    command("evaluate", "robust.nc", slopes=(0.1, 0.2))
    command("evaluate", "adaptive.nc", load_deviation=(1, -1, 0), capacity_deviation="capacity.csv")
    assert json.loads(command("fit", "offers.csv", curve="logit", seed=1, json=True))["curve"] == "logit"
    command("report", "p.nc", out="p.html")
    with cluster() as client:
        command("study", "study.toml", out="s.nc", scheduler=client.scheduler.address, summary="s.csv")
    command("study", "study.toml", out="s.nc", workers=1, report="s.html")
    assert "six-bus" in command("systems") and "--tau" in command("solve", "wtp", "--help")


PARTS = [solving, editing_a_problem, a_model_of_ones_own, data, prices_and_figures, sweeps, commands]

if __name__ == "__main__":
    for part in PARTS:
        part()
