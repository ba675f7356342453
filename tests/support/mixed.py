"""One seeded generator that mixes all tables, models, rules, ways of solving and sizes of money.

A new field or parameter joins it here. `test_the_generator_draws_everything` fails until it has.
"""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from random import Random

import numpy as np
import pandas as pd
import xarray as xr

import pbux
from pbux.models.parameters import specs_of
from pbux.system.dataset import node_demand
from pbux.system.fields import FIELDS
from tests.support.cases import some
from tests.support.grid import grid_tables, random_grid
from tests.support.plant import plant_tables, random_plant
from tests.support.real_plant import with_real_plant

MODELS = tuple(pbux.models.MODELS)
SELLERS = ("profit", "wtp", "elastic")
STEPS = 6
_OF_THE_PLANT = ("units", "hours", "unit_hours", "cost_curves", "startup_costs")


def crew(model, system, money):
    return model["start"].sum("unit") <= 2


def water(model, system, money):
    """Each steam unit has water for half of its capacity."""
    steam = system.unit[system.technology == "steam"].values
    return model["power"].sel(unit=steam).sum("hour") <= system.p_max.sel(unit=steam).max() * STEPS / 2


def tax(model, system, money):
    return pbux.cost(3 * money * system.duration * model["power"])


def peak_charge(model, system, money):
    peak = model.add_variables(lower=0, coords=[system.unit.to_index()], name="peak")
    return {"peak": model["power"] <= peak, "charge": pbux.cost(2 * money * peak)}


def sites(model, system, money):
    """It reads the user's own tables. Each site takes a load, and may run a generator of its own."""
    axes = [system.indexes[dim] for dim in ("scenario", "site", "hour") if dim in system.dims]
    made = model.add_variables(0, system.site_max, coords=axes, name="made")
    node = min(system.node.values, key=lambda name: name.removeprefix("=é ")[:: -1 if "=" in name else 1])
    return {
        "sites": [pbux.supply(made, node), pbux.cost(money * system.duration * system.site_rate * made)],
        "works": pbux.consumption(system.site_load.fillna(0), node),
        "aid": pbux.revenue(money * system.duration * system.aid_rate.fillna(0) * model["on"]),
    }


def _with_own_data(system):
    site = {"site": np.array(["mill", "mine"], object)}
    load = xr.DataArray([[1, 2, np.nan, 3, 1, 0], [np.nan] * 5 + [2]], site | {"hour": system.hour})
    return system.assign(
        site_max=xr.DataArray([4.0, 6.0], site),
        site_rate=xr.DataArray([15.0, 60.0], site),
        site_load=load,
        aid_rate=xr.where(system.unit == system.unit[0], 5.0, np.nan),
    )


@dataclass(frozen=True)
class Draw:
    """`money` is the factor on every amount, against dollars."""

    system: xr.Dataset
    model: pbux.models.Model
    rules: tuple
    options: dict
    money: float = 1.0

    def but(self, **parameters):
        return replace(self, model=replace(self.model, **parameters))

    def having(self, **variables):
        return replace(self, system=self.system.assign(variables))

    @property
    def written_rules(self):
        return [partial(rule, money=self.money) for rule in self.rules]

    def solve(self, **options):
        """The result, or None if there is no schedule."""
        try:
            return pbux.solve(self.system, self.model, rules=self.written_rules, **self.options | options)
        except pbux.InfeasibleError as error:
            assert "even with" not in str(error), "the cause is not found"
            return None

    def in_currency(self, factor):
        def converted(value, unit):
            power = 1 if unit.startswith("$") else -1 if unit.endswith("/$") else 0
            if not power or value is None or isinstance(value, str):
                return value
            return (
                tuple(np.multiply(value, factor**power))
                if isinstance(value, tuple)
                else value * factor**power
            )

        units = {name: field.unit for name, field in FIELDS.items()} | {"budget_penalty": "$"}
        specs = specs_of(type(self.model))
        parameters = {
            name: converted(value, specs[name].unit) for name, value in self.model.parameters.items()
        }
        variables = {
            name: converted(values, units.get(name, "")) for name, values in self.system.data_vars.items()
        }
        return replace(self.but(**parameters).having(**variables), money=self.money * factor)


def draw(seed, as_batch=False):
    """Seeds that follow each other take the models in turn.

    `as_batch` also has no outages by scenario, no own data and no `real_plant`.
    """
    rng, name = Random(f"laws {seed}"), MODELS[seed % len(MODELS)]
    system = _system(rng, seed, name, not as_batch)
    parameters = _PARAMETERS[name](rng) | (_seller(rng) if name in SELLERS else _operator(rng, system))
    if name in ("elastic", "robust") and seed % 5 == 0:
        parameters["elastic_share"] = (0.1, 0.2, 0.3) * 2
    if name == "profit" and seed % 2:
        parameters |= {"price_floor": -150, "price_cap": 1000, "imbalance_price": 4}
    if name == "wtp":  # Lejeune's inequalities and logarithm are for a volume that is offered
        parameters["valid_inequalities"] &= parameters["volume"] == "offered"
    if "scenario" in system.dims and not as_batch and rng.random() < 0.7:
        parameters |= {"stochastic": True} | some(rng, 0.4, risk_weight=0.5, risk_level=0.6)
        if parameters.get("formulation") == "log":
            parameters["risk_weight"] = 0
        if parameters.get("sales") == "free" and rng.random() < 0.7:
            parameters["bid"] = True
    if parameters.get("sales") == "free":
        system = system.drop_vars(["demand", "node_demand"], errors="ignore")
    rules = tuple(rule for rule in (crew, water, tax, peak_charge) if rng.random() < 0.2)
    if not as_batch and Random(f"own data {seed}").random() < 0.3:
        system, rules = _with_own_data(system), (*rules, sites)
    options = {"gap": 1e-5, "threads": 1} | some(rng, 0.15, whole=True)
    found = Draw(system, pbux.models.MODELS[name](**parameters), rules, options)
    return found.in_currency(rng.choice([1, 1, 1, 1e-6, 1e-3, 150, 1e6]))


def draw_worst_case(seed):
    """A draw of cost, response or robust, without scenarios, in which a few entries may deviate."""
    rng, case = Random(f"worst case {seed}"), draw(len(MODELS) * seed + (0, 4, 5)[seed % 3])
    system = case.system.drop_vars("probability", errors="ignore").sel(
        {"scenario": "mid"} if "scenario" in case.system.dims else {}, drop=True
    )

    def some_of(size, count):
        chosen = np.zeros(size.size)
        chosen[rng.sample(range(size.size), count)] = [rng.uniform(0.3, 1) for _ in range(count)]
        return size * chosen.reshape(size.shape)

    room = (system.p_max - system.p_min.clip(min=0)).clip(min=0).broadcast_like(system.hour)
    system["p_max_deviation"] = some_of(0.9 * room, rng.choice([0, 2, 3]))
    system["demand_deviation"] = some_of(0.15 * system.demand.clip(min=0), rng.choice([0, 1, 2]))
    if rng.random() < 0.4:
        system["node_demand_deviation"] = some_of(0.3 * node_demand(system).clip(min=0), 1)
    budgets = {
        "deviations_per_hour": rng.choice([None, 1, 2]),
        "deviations_in_all": rng.choice([None, 1, 2, 3]),
    }
    return replace(case, system=system).but(stochastic=False, risk_weight=0.0, worst_case=True, **budgets)


def _system(rng, seed, name, has_outages):
    plant = random_plant(
        seed,
        budgets=rng.choice([0, 0, 1, 2]),
        hourly_costs=rng.choice([0, 0.4]),
        fuels=rng.random() < 0.5,
        steps=STEPS,
        linear=rng.random() < 0.3,
    )
    grid = random_grid(seed, products=0.4, node_prices=0.3, case=plant.case)
    plant.budgets = [
        each for each in plant.budgets if plant.prices or not {"heat", "co2", "gas"} & {*each.values()}
    ]
    tables = plant_tables(plant)
    tables |= {table: rows for table, rows in grid_tables(grid).items() if table not in _OF_THE_PLANT}
    hours = tables["hours"]
    hours["time"] = pd.date_range("2030-01-07", periods=STEPS, freq=f"{60 * plant.case.duration:.0f}min")
    hours["price_forecast"] = hours.energy_price + 1
    if name in ("wtp", "elastic", "response"):
        hours["energy_price"] = abs(hours.energy_price) + 20
    if name in SELLERS and rng.random() < 0.4:
        tables["contracts"] = pd.DataFrame(
            {
                "contract": ["town", "hedge"],
                "price": [45, 30],
                "min": [-5, 20],
                "max": [10, 20],
                "financial": [0, 1],
            }
        )
        tables["contract_hours"] = pd.DataFrame({"contract": "town", "hour": [2, 3], "price": [5, 70]})
    if len(nodes := tables["nodes"]) > 1 and rng.random() < 0.3:
        by_node = hours[["hour", "demand"]].merge(nodes[["node", "load_share"]], "cross")
        by_node["demand"] *= by_node.pop("load_share") / nodes.load_share.sum()
        tables |= {"node_hours": by_node, "hours": hours.drop(columns="demand")}
        tables["nodes"] = nodes.drop(columns="load_share")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pbux.InputWarning)
        system = pbux.make_system(**tables)
        if rng.random() < 0.2 and "g1" not in np.ravel(system.get("product_group", ())):
            system = pbux.copies(system, 2)  # identical units
    system = with_real_plant(Random(f"real plant {seed}"), system) if has_outages else system
    system = _with_a_past_and_a_future(Random(f"days {seed}"), system)
    return _with_scenarios(rng, system, name, has_outages) if rng.random() < 0.4 else system


def _with_a_past_and_a_future(rng, system):
    if rng.random() < 0.25:
        first, unit = rng.randint(1, STEPS), rng.choice(system.unit.values[:3].tolist())
        hours = system.hour.isin(range(first, first + rng.choice([1, 2, STEPS])))
        system = system.assign(tripped=(system.unit == unit) & hours)
    if rng.random() < 0.1:
        system = system.assign(initial_swing=2.0 * system.initial_power.notnull())
    if "energy_max" in system and rng.random() < 0.4:
        system = system.assign(
            final_value=rng.choice([15, 40]) * (~system.cyclic | (system.initial_level > 0))
        )
    return system


def _with_scenarios(rng, system, name, has_outages):
    labels = {"scenario": np.array(["low", "mid", "high"], object)}

    def noise(size):
        draws = [[rng.uniform(1 - size, 1 + size) for _ in range(STEPS)] for _ in range(3)]
        return xr.DataArray(draws, labels | {"hour": system.hour})

    load = noise(0.15)
    varied = {each: system[each] * load for each in ("demand", "node_demand") if each in system}
    if name == "wtp":  # else the band would differ between a batch and a loop
        varied["band_centre"] = 1.05 * system.energy_price
    for each in ("fuel_price", "cost_linear", "energy_price"):
        if each in system and rng.random() < 0.5:
            varied[each] = system[each] * noise(0.4)
    if rng.random() < 0.3:
        varied["p_max"] = system.p_max + 20 * noise(1) * (system.cost_linear.max() == system.cost_linear) * (
            system.p_max > 0
        )
        if "curve_power" in system:
            varied["p_max"] = np.fmin(varied["p_max"], system.curve_power.max("point"))
    if (outages := Random(f"outages {float(load.sum())}")).random() < 0.5 * has_outages:
        p_max = varied.get("p_max", system.p_max)
        for label in outages.sample(["low", "mid", "high"], outages.randint(1, 2)):
            first, unit = outages.randint(1, STEPS), outages.choice(system.unit.values[:3].tolist())
            hours = system.hour.isin(range(first, first + outages.choice([1, 2, STEPS])))
            p_max = p_max.where(
                ~((system.unit == unit) & hours & (load.scenario == label) & (system.p_min >= 0)), 0
            )
        varied["p_max"] = p_max
    return system.assign(varied | some(rng, 0.5, probability=xr.DataArray([0.2, 0.5, 0.3], labels)))


def _operator(rng, system):
    parameters = some(rng, 0.75, shed_price=rng.choice([300, 5000, 1e9]), surplus_price=rng.choice([0, 40]))
    parameters |= some(rng, 0.75, reserve_shortfall_price=rng.choice([50, 1000]))
    parameters |= {"reserve_rule": rng.choice(["fixed", "fixed", "n-1"]), "network": rng.random() < 0.85}
    return parameters | some(rng, 0.3 * (parameters["network"] and "line" in system.dims), security=True)


def _seller(rng):
    parameters = some(rng, 0.5, reserve_called=rng.choice([0, 0.3, 1]))
    return parameters | some(rng, 0.2, reserve_ratio=0.03) | {"valid_inequalities": rng.random() < 0.2}


def _wtp(rng):
    curve, tau = rng.choice([("linear", 0.008), ("exponential", 0.0197), ("logit", 0.0967)])
    parameters = {"curve": curve, "tau": tau, "volume": rng.choice(["offered", "expected"])}
    parameters |= {"nu": 4.0} if curve == "logit" else {}
    if parameters["volume"] == "offered":
        parameters |= rng.choice([{}, {"formulation": "log"}, {"acceptance_risk": 1e-3}])
    return parameters | some(rng, 0.5, band=0.3, elastic_share=(0.1, 0.2, 0.3) * 2)


_PARAMETERS = {
    "cost": lambda rng: {},
    "profit": lambda rng: {"sales": rng.choice(["demand", "up-to", "free", "free"])},
    "wtp": _wtp,
    "elastic": lambda rng: {"max_price": rng.choice([60, 120]), "slope": rng.choice([0.5, 2])},
    "response": lambda rng: (
        {"coupling": rng.choice(["relaxed", "one-sided", "exact"]), "curtailment": rng.random() < 0.7}
        | some(rng, 0.5, utility=45, penalty=3, sigma=0.1)
    ),
    "robust": lambda rng: (
        {"reference_price": rng.choice([30, 55]), "objective": rng.choice(["cost", "welfare"])}
        | some(rng, 0.5, level=0.7, slope=0.4, slope_deviation=0.05, min_reduction=0.2, blocks=2)
    ),
    "adaptive": lambda rng: (
        {"norm": rng.choice(["budget", "box", "ellipsoid"])}
        | some(rng, 0.7, load_radius=rng.choice([2, 6]))
        | some(rng, 0.3, capacity_radius=2, intraday_target=rng.choice(["least", 40]))
    ),
}
