"""Prices on a grid, against finite differences."""

import numpy as np
import pytest
import xarray as xr

import pbux
from pbux.models import Cost
from tests.support import seeds, system_of
from tests.support.grid import grid_system, random_grid

pytestmark = pytest.mark.filterwarnings("ignore::pbux.InputWarning")
STEP = 0.01


def slopes(system, model, name, **at):
    """Of the least cost, below and above the entry of a variable."""
    nudge = xr.zeros_like(system[name], float)
    nudge.loc[at] = 1
    values = system[name] + nudge * xr.DataArray([-STEP, 0, STEP], dims="case")
    costs = []
    for value in values.transpose("case", ...):
        try:
            changed = system.assign({name: value}).drop_vars("demand")
            costs.append(pbux.solve(changed, model, gap=0).objective.item())
        except pbux.InfeasibleError:
            costs.append(np.inf)
    return np.diff(costs) / STEP


def lies_between(price, ends):
    assert ends[0] - 0.02 <= price <= ends[1] + 0.02


@pytest.mark.parametrize("seed", seeds([], 20))
def test_each_price_is_a_slope_of_the_cost(seed):
    """All units must run and nothing is lossy in both directions, so the cost is convex."""
    grid = random_grid(700 + seed, steps=3, linear=True, products=1, lines=1, storage=0)
    for unit in grid.case.units:
        unit |= {"must_run": 1, "initial_hours": 9, "hourly": {}}
    for link in grid.links:
        link["flow_min"] = max(link.get("flow_min", 0), 0)
    for product in grid.products:
        product["requirement"] = [1 + amount for amount in product["requirement"]]
        product.setdefault("shortfall_price", 500)
    for row in grid.case.lines + grid.interfaces:
        row.setdefault("overload_price", 700)
    system = grid_system(grid)
    system = system.assign(node_demand=1 + system.load_share / system.load_share.sum() * system.demand)
    system, step = system.drop_vars("demand"), grid.case.duration
    model = Cost(security=bool(grid.case.lines), shed_price=5000, surplus_price=900)
    result = pbux.solve(system, model, gap=0)
    system = system.assign(demand=result.demand)
    priced, marginals = pbux.settle(result), pbux.marginals(result)

    at = {"node": f"n{seed % 4}", "hour": 2}
    lies_between(step * priced.price.sel(at), slopes(system, model, "node_demand", **at))
    for product in grid.products:
        at = {"product": product["product"], "hour": 2}
        own = priced.product_price.sel(at).item()
        own -= (
            priced.product_price.sel(hour=2, product=product["counts_for"]) if "counts_for" in product else 0
        )
        lies_between(step * own, slopes(system, model, "product_requirement", **at))
    for interface in grid.interfaces:
        for end in interface.keys() & {"min", "max"}:
            at, name = {"interface": interface["interface"]}, f"interface_{end}"
            lies_between(marginals[name].sel(at).sum(), slopes(system, model, name, **at))
    earned = (
        priced.price.sel(node=priced.unit_node) * priced.power + priced.reserve_price * priced.spin
    ) * step
    earned += (priced.product_price * priced.reserve_held).sum("product") * step
    np.testing.assert_allclose(priced.revenue, earned.sum("hour"), atol=1e-4)
    assert pbux.settle(result, "convex-hull").dual_value.item() == pytest.approx(result.objective.item())


def test_a_full_link_parts_the_prices_and_one_with_room_adds_its_losses():
    system = system_of(
        {
            "cheap": {"node": "a", "p_max": 200, "cost_linear": 18},
            "dear": {"node": "b", "p_max": 200, "cost_linear": 50},
        },
        hours={"demand": [45, 100]},
        nodes={"node": ["a", "b"], "load_share": [0, 1]},
        links={
            "link": ["dc"],
            "from_node": "b",
            "to_node": "a",
            "flow_min": -80,
            "flow_max": 5,
            "efficiency": 0.9,
        },
    )
    priced = pbux.settle(pbux.solve(system, Cost()), ["marginal", "convex-hull"])
    np.testing.assert_allclose(priced.link_flow, [[-50, -80]])
    for scheme in priced.scheme.values:
        np.testing.assert_allclose(priced.price.sel(scheme=scheme), [[18, 18], [20, 50]])
        np.testing.assert_allclose(priced.congestion_component.sel(scheme=scheme, node="a"), [-2, -32])


def test_a_faster_product_earns_the_price_of_the_slower_one_too():
    system = system_of(
        {"only": {"p_max": 200, "cost_linear": 10}},
        hours={"demand": [100]},
        reserves={"product": ["fast", "slow"], "requirement": [10, 30], "counts_for": ["slow", ""]},
        reserve_units={"product": ["fast", "slow"], "unit": "only", "cost": [7, 2]},
    )
    priced = pbux.settle(pbux.solve(system, Cost()))
    np.testing.assert_allclose(priced.reserve_held.squeeze(), [10, 20])
    np.testing.assert_allclose(priced.product_price.squeeze(), [7, 2])


@pytest.mark.slow
def test_the_marginals_of_a_link_and_of_a_ramp_on_reserve():
    units = {"coal": {"node": "a", "p_max": 100, "cost_linear": 20}}
    units |= {"gas": {"node": "b", "p_max": 100, "cost_linear": 50, "ramp_up": 60}}
    tables = {"hours": {"demand": [120]}, "nodes": {"node": ["a", "b"], "load_share": [0, 1]}}
    for back in (0, -5):
        link = {"link": ["dc"], "from_node": "a", "to_node": "b", "flow_min": back, "flow_max": 60}
        result = pbux.solve(system_of(units, links=link | {"efficiency": 0.9}, **tables), Cost())
        assert pbux.marginals(result).link_sent.item() == pytest.approx(20 - 0.9 * 50)
    for family, faster in (("product_max", ""), ("product_ramp", "slow")):
        reserves = {
            "product": ["fast", "slow"],
            "minutes": 10,
            "requirement": [0, 25],
            "counts_for": [faster, ""],
        }
        result = pbux.solve(system_of(units, reserves=reserves, **tables), Cost())
        assert pbux.marginals(result)[family].sel(product="slow", unit="gas").item() == pytest.approx(-30)
