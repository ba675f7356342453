"""Long, wide and small problems, made from the bundled systems and a year of hourly prices and load.

`python studies/workloads.py NAME SEED FILE` writes one.
"""

import warnings
from dataclasses import dataclass
from pathlib import Path

import cyclopts
import numpy as np
import pandas as pd
import xarray as xr

import pbux
from pbux.system.fields import HEAT_OF

_LOAD_ERROR, _WIND_ERROR, _PERSISTENCE = 0.03, 0.15, 0.9


@dataclass(frozen=True)
class Year:
    price: np.ndarray
    load: np.ndarray

    @classmethod
    def of(cls, prices: Path | None, load: Path | None) -> "Year":
        """From CSV files with the columns `energy_price` and `demand`. What is not given is seeded."""
        random, hour = np.random.default_rng(2025), np.arange(8760)
        weather = np.convolve(random.normal(0, 0.006, len(hour) + 95), np.ones(96), "valid")
        daily, seasonal = -np.cos(2 * np.pi * (hour - 4) / 24), np.cos(4 * np.pi * hour / len(hour))
        demand = 1 + 0.15 * daily + 0.12 * seasonal - 0.06 * (hour // 24 % 7 >= 5) + weather
        price = 38 * demand**2.5 * random.lognormal(0, 0.15, len(hour))
        return cls(
            price if prices is None else pd.read_csv(prices).energy_price.to_numpy(),
            demand if load is None else pd.read_csv(load).demand.to_numpy(),
        )


@dataclass(frozen=True)
class Workload:
    """The seed picks the first day, and the noise of 5% on the costs."""

    system: str
    hours: int
    flags: str
    copies: int = 1
    peak: float = 1.0  # as a share of the system's own
    periods: int = 0  # so many periods in a row, as a batch
    forecasts: int = 0  # so many scenarios of one period
    has_demand: bool = True
    budget: str = ""  # what a budget over all hours is of

    def make(self, year: Year, seed: int) -> xr.Dataset:
        system = self._over_real_hours(year, seed)
        if self.forecasts:
            system = self._with_forecasts(system, year, seed)
        if self.budget:
            system = _with_budget(system, self.budget)
        return system if self.has_demand else system.drop_vars(["demand", "reserve"])

    def _over_real_hours(self, year: Year, seed: int) -> xr.Dataset:
        fleet = pbux.copies(pbux.load(self.system), self.copies, noise=0.05, seed=seed)
        periods = max(self.periods, 1)
        length = periods * self.hours
        first = 24 * np.random.default_rng(seed).integers((len(year.price) - length) // 24 + 1)
        price, load = (each[first : first + length].reshape(periods, -1) for each in (year.price, year.load))
        demand = load / load.max(axis=1, keepdims=True) * self.peak * fleet.demand.max().item()
        reserve_share = (fleet.reserve / fleet.demand).mean().item() if "reserve" in fleet else 0
        hourly = xr.Dataset(
            coords={"scenario": [f"d{at}" for at in range(periods)], "hour": np.arange(1, self.hours + 1)}
        )
        for name, values in {
            "demand": demand,
            "reserve": reserve_share * demand,
            "energy_price": price,
            "spin_price": 0.1 * price,
            "nonspin_price": 0.02 * price,
        }.items():
            hourly[name] = ("scenario", "hour"), values.round(2)
        timeless = fleet.drop_dims(["hour", "price_hour"], errors="ignore")
        return timeless.assign(hourly if self.periods else hourly.isel(scenario=0, drop=True))

    def _with_forecasts(self, system: xr.Dataset, year: Year, seed: int) -> xr.Dataset:
        """An error in the load that persists from hour to hour, and the prices of other days."""
        random, count = np.random.default_rng(seed), self.forecasts
        errors = [random.normal(0, _LOAD_ERROR, count)]
        for _ in range(1, self.hours):
            fresh = random.normal(0, _LOAD_ERROR * (1 - _PERSISTENCE**2) ** 0.5, count)
            errors.append(_PERSISTENCE * errors[-1] + fresh)
        first = 24 * random.integers(len(year.price) // 24 - count)
        axes = {"scenario": [f"s{at}" for at in range(count)], "hour": system.hour.values}
        prices = year.price[first : first + count * self.hours].reshape(count, -1)
        return system.assign(
            demand=system.demand * xr.DataArray(1 + np.transpose(errors), axes),
            energy_price=xr.DataArray(prices, axes),
        )


def _with_budget(system: xr.Dataset, of: str) -> xr.Dataset:
    """The same costs, as heat. The largest units burn coal, and the budget holds them back."""
    is_coal = system.p_max == system.p_max.max()
    price = xr.where(is_coal, 1.8, 2.0)
    system = system.assign_coords(fuel=["coal", "gas"], budget=["cap"]).assign(
        **{heat: system[cost] / price for cost, heat in HEAT_OF.items() if cost in system},
        **{cost: 0 * system[cost] for cost in HEAT_OF if cost in system},
        unit_fuel=xr.where(is_coal, "coal", "gas"),
        fuel_price=("fuel", [1.8, 2.0]),
        fuel_co2=("fuel", [0.095, 0.053]),
    )
    coal = 0.9 * system.demand.clip(max=system.p_max[is_coal].sum()).sum()
    rate = system.heat_no_load / system.p_max + system.heat_linear + system.heat_quadratic * system.p_max
    co2 = 0.095 * rate[is_coal].mean() * coal + 0.053 * rate[~is_coal].min() * (system.demand.sum() - coal)
    most, group = (coal, "coal") if of == "energy" else (1.04 * co2, "")
    return system.assign(budget_of=of, budget_group=group, budget_max=most)


@dataclass(frozen=True)
class ModernGrid:
    """Days of RTS-GMLC. Seeds that follow each other fall in different seasons."""

    days: int
    flags: str
    co2_price: float = 0
    winds: int = 0  # so many scenarios of the wind
    gas_prices: int = 0
    has_modes: bool = False

    def make(self, year: Year, seed: int) -> xr.Dataset:
        """It has its own load."""
        whole = pbux.load("rts-gmlc")
        day = 20 + (97 * seed + int(np.random.default_rng(seed).integers(30))) % (340 - self.days)
        system = whole.isel(hour=slice(24 * day, 24 * (day + self.days)))
        system, random = (
            system.assign_coords(hour=np.arange(1, 24 * self.days + 1)),
            np.random.default_rng(seed),
        )
        scenarios = {"scenario": [f"s{at}" for at in range(self.winds or self.gas_prices)]}
        if self.has_modes:
            return _with_modes(system)
        if self.co2_price:
            return system.assign(co2_price=xr.full_like(system.demand, self.co2_price))
        if self.gas_prices:
            factor = xr.DataArray(random.lognormal(0, 0.25, self.gas_prices).round(3), scenarios)
            return system.assign(fuel_price=factor.where(system.fuel == "NG", 1) * system.fuel_price)
        if not self.winds:
            return system
        size = whole.p_max.sel(unit=whole.technology == "Wind").max("hour")
        axes = scenarios | {"unit": size.unit.values, "hour": system.hour.values}
        error = xr.DataArray(_wind_errors(random, *map(len, axes.values())), axes)
        wind = (system.p_max.sel(unit=size.unit) + error * size).clip(0, size).round(1)
        p_max = wind.reindex(unit=system.unit).fillna(system.p_max)
        return system.assign(p_max=p_max.transpose("scenario", "unit", "hour"))


def _with_modes(system: xr.Dataset) -> xr.Dataset:
    """Each combined cycle starts and stops through a new mode of half its size, 5% less efficient.

    That has minimum times of two hours. Half of the heat of a start is spent on the change to the full mode.
    """
    is_cycle = system.technology == "Gas CC"
    full, units = system.unit.values[is_cycle], system.unit.values
    half = full + " half"
    system = system.sel(unit=[*units, *full]).assign_coords(unit=[*units, *half])
    is_half = system.unit.isin(half)
    sizes = ("p_min", "p_max", "ramp_up", "ramp_down", "startup_limit", "shutdown_limit", "curve_power")
    factors = dict.fromkeys([*sizes, "tier_heat"], 0.5) | {"curve_heat": 0.525}
    system = system.assign({name: system[name] * xr.where(is_half, it, 1) for name, it in factors.items()})
    times = {"min_up": 2, "min_down": 2, "initial_hours": -24}
    system = system.assign({name: system[name].where(~is_half, hours) for name, hours in times.items()})
    off = [""] * len(full)
    rows = {"from_unit": [*off, *half, *full, *half], "to_unit": [*half, *full, *half, *off]}
    heat = system.tier_heat.sel(unit=half).isel(tier=0).values
    rows["transition_heat"] = np.concatenate([0 * heat, heat, 0 * heat, 0 * heat])
    rows["transition_ramp"] = np.tile(system.ramp_up.sel(unit=full).values, 4)
    system = system.assign({name: ("transition", values) for name, values in rows.items()})
    return system.assign(unit_plant=("unit", [*np.where(is_cycle, units, ""), *full]))


def _wind_errors(random: np.random.Generator, scenarios: int, farms: int, hours: int) -> np.ndarray:
    """As a share of each farm's size. They persist, and half of their variance is common to all farms."""
    errors = [np.zeros((scenarios, farms))]
    for hour in range(hours):
        shock = (random.normal(size=(scenarios, 1)) + random.normal(size=(scenarios, farms))) / 2**0.5
        fresh = (1 - _PERSISTENCE**2) ** 0.5 if hour else 1
        errors.append(_PERSISTENCE * errors[-1] + _WIND_ERROR * fresh * shock)
    return np.stack(errors[1:], axis=-1)


_SOFT = "--shed-price 10000 --surplus-price 1000 --reserve-shortfall-price 1000"
_COST, _WTP, _TAKER = "cost --gap 1e-3", "wtp --gap 1e-4", "profit --sales free --gap 1e-4"
_STOCHASTIC = "cost --shed-price 1000 --gap 1e-3 --stochastic"
WORKLOADS: dict[str, Workload | ModernGrid] = {
    "gmlc-day": ModernGrid(2, _COST),
    "gmlc-day-modes": ModernGrid(2, _COST, has_modes=True),
    "gmlc-secure": ModernGrid(2, f"{_COST} --security {_SOFT}"),
    "gmlc-week": ModernGrid(7, _COST),
    "gmlc-week-co2": ModernGrid(7, _COST, co2_price=40),
    "gmlc-week-rough": ModernGrid(7, "cost --gap 5e-3"),
    "gmlc-month": ModernGrid(28, "cost --gap 5e-3"),
    "gmlc-wind": ModernGrid(1, f"cost --gap 5e-3 --stochastic {_SOFT}", winds=20),
    "gmlc-gas": ModernGrid(1, f"cost --gap 5e-3 --stochastic {_SOFT}", gas_prices=10),
    "week-100": Workload("ten-unit", 168, _COST, copies=10),
    "week-100-energy": Workload("ten-unit", 168, _COST, copies=10, budget="energy"),
    "week-100-co2": Workload("ten-unit", 168, _COST, copies=10, budget="co2"),
    "month-100": Workload("ten-unit", 720, _COST, copies=10),
    "week-rts": Workload("rts-26", 168, _COST, copies=4),
    "month-118": Workload("ieee-118", 720, _COST),
    "year-118": Workload("ieee-118", 8736, _COST),
    "month-wtp": Workload("ieee-39", 720, _WTP),
    "stochastic-100": Workload("ten-unit", 24, _STOCHASTIC, copies=10, peak=0.9, forecasts=50),
    "stochastic-118": Workload("ieee-118", 24, _STOCHASTIC, peak=0.9, forecasts=50),
    "stochastic-118-20": Workload("ieee-118", 24, _STOCHASTIC, peak=0.9, forecasts=20),
    "stochastic-118-200": Workload("ieee-118", 24, _STOCHASTIC, peak=0.9, forecasts=200),
    "stochastic-wtp": Workload(
        "ieee-118", 24, "wtp --gap 1e-3 --stochastic --risk-weight 0.5", peak=0.85, forecasts=50
    ),
    "year-taker": Workload("ieee-39", 8736, _TAKER, has_demand=False),
    "weeks-taker": Workload("ieee-118", 168, _TAKER, periods=50, has_demand=False),
    "weeks-taker-5": Workload("ieee-118", 168, _TAKER, periods=5, has_demand=False),
    "days-6": Workload("six-bus", 24, _WTP, peak=0.9, periods=360),
    "days-6-36": Workload("six-bus", 24, _WTP, peak=0.9, periods=36),
    "days-118": Workload("ieee-118", 24, _WTP, periods=30),
    "day-39": Workload("ieee-39", 24, _WTP),
}


def write(name: str, seed: int, file: Path, *, prices: Path | None = None, load: Path | None = None) -> None:
    warnings.simplefilter("ignore", pbux.InputWarning)
    pbux.save(WORKLOADS[name].make(Year.of(prices, load), seed), file)


if __name__ == "__main__":
    cyclopts.run(write)
