"""The three examples of a modeller's own data, from their pages and in every way of use."""

import runpy
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pbux
from docs.tools.examples import examples
from pbux.models import Cost, WillingnessToPay
from tests.support import with_scenarios

pytestmark = pytest.mark.filterwarnings("error::pbux.InputWarning")
PAGES = {
    "chp": ("town", "heating", "heat_demand_scale"),
    "maintenance": ("fleet", "maintenance", "job_steps_scale"),
    "customer-classes": ("retail", "ByClass", "tau_scale"),
}


def example(page, folder):
    """Its system, model and rules."""
    for comment, language, text in examples(Path(pbux.__file__).parents[1] / "docs/how-to" / f"{page}.md"):
        if comment.startswith("file: "):
            (path := folder / comment.removeprefix("file: ")).parent.mkdir(exist_ok=True)
            path.write_text(text)
            if language == "python":
                assert len(text.splitlines()) < 30
                own = runpy.run_path(str(path))[PAGES[page][1]]
                path.unlink()
    return pbux.load(folder / PAGES[page][0]), *((own(), []) if isinstance(own, type) else (Cost(), [own]))


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_it_is_solved_batched_swept_stored_and_priced_without_its_code(page, tmp_path):
    system, model, rules = example(page, tmp_path)
    result = pbux.solve(system, model, rules=rules)
    batch = pbux.solve(with_scenarios(system, same=1, less=0.95), model, rules=rules, threads=1)
    swept = pbux.sweep(system, model, rules=rules, workers=1, **{PAGES[page][2]: [1, 0.5]})
    for both in (batch.objective, swept.objective):
        assert both[0] == pytest.approx(result.objective.item(), rel=2e-4) and both[1] != both[0]
    names = []
    for (stem, data), suffix in product(
        {"one": result, "batch": batch, "swept": swept}.items(), (".nc", ".xlsx", "")
    ):
        pbux.save(data, tmp_path / (name := stem + suffix))
        xr.testing.assert_equal(pbux.load(tmp_path / name), data)
        names.append(name)
    script = f"""
import pbux
for name in {names}:
    data = pbux.load(name)
    assert pbux.check(data) == []
    data = data.isel({PAGES[page][2]}=1, missing_dims="ignore")
    assert pbux.marginals(data).balance.notnull().all()
    assert data.model != "cost" or pbux.settle(data, ["marginal", "convex-hull"]).price.notnull().all()
"""
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], cwd=tmp_path, check=True)


def test_maintenance_is_placed_as_by_enumeration(tmp_path):
    system, model, rules = example("maintenance", tmp_path)
    plain, costs = system.drop_vars(["job_steps", "job_crews", "crews"]), {}
    for coal, gas in product(range(1, 6), range(1, 5)):
        begins = system.job_steps.copy(data=[coal, gas, 0])
        out = (system.hour >= begins) & (system.hour < begins + system.job_steps)
        if ((out * system.job_crews).sum("unit") <= system.crews).all():
            costs[coal, gas] = pbux.solve(plain.assign(p_max=plain.p_max * ~out), model).objective.item()
    assert pbux.solve(system, model, rules=rules).objective == pytest.approx(min(costs.values()))


def test_one_class_with_a_fine_list_of_prices_is_wtp(tmp_path):
    system, model, _ = example("customer-classes", tmp_path)
    plain = system.drop_dims(["customer", "offer"])
    fine = (
        system.sel(customer=["industry"])
        .drop_dims("offer")
        .assign(markup=("offer", np.linspace(-0.2, 0.2, 81)))
    )
    wtp = WillingnessToPay(tau=0.25, nu=13, band=0.2, elastic_share=0.25, volume="expected")
    assert pbux.solve(fine, model, gap=0).objective == pytest.approx(
        pbux.solve(plain, wtp, gap=1e-6).objective.item(), rel=1e-4
    )
