"""Makes rts-gmlc.nc from the folder RTS_Data of github.com/GridMod/RTS-GMLC. SOURCE.md has the choices.

python systems/rts-gmlc/make.py path/to/RTS_Data
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import pbux

TONNES_PER_POUND = 0.45359237e-3
THERMAL = ("Coal", "Gas CC", "Gas CT", "Nuclear", "Oil CT", "Oil ST")
# The folder of each category's series, and whether its output may be curtailed.
SERIES = {
    "Wind": ("WIND", True),
    "Solar PV": ("PV", True),
    "Solar RTPV": ("RTPV", False),
    "Hydro": ("Hydro", False),
}
NEVER = 9999  # hours; the source has it where a unit has one kind of start
TIMES = pd.date_range("2020-01-01", "2020-12-31 23:00", freq="h")


def series(data, pattern):
    """By hour from 1. A file has a row for each hour, or one for each day."""
    (file,) = (data / "timeseries_data_files").glob(pattern)
    frame = pd.read_csv(file).drop(columns=["Year", "Month", "Day"])
    frame = frame.drop(columns="Period") if "Period" in frame else pd.DataFrame(frame.to_numpy().ravel())
    return frame.set_axis(pd.RangeIndex(1, len(TIMES) + 1, name="hour"))


def long(frame, key, column):
    return frame.melt(var_name=key, value_name=column, ignore_index=False).reset_index()


def thermal_units(gen):
    ramp = 60 * gen["Ramp Rate MW/Min"]
    units = pd.DataFrame(
        {
            "p_min": gen["PMin MW"],
            "cost_linear": gen["VOM"],
            "shutdown_cost": gen["Non Fuel Shutdown Cost $"],
            "min_up": gen["Min Up Time Hr"],
            "min_down": gen["Min Down Time Hr"],
            "initial_hours": gen["Min Up Time Hr"].clip(lower=1),
            **dict.fromkeys(("ramp_up", "ramp_down"), ramp),
            **dict.fromkeys(("startup_limit", "shutdown_limit"), np.maximum(ramp, gen["PMin MW"])),
        }
    )
    points, tiers = [], []
    for name, unit in gen.iterrows():
        power = unit["PMax MW"] * unit[[f"Output_pct_{k}" for k in range(4)]].to_numpy(float)
        power[0] = unit["PMin MW"]  # the share is rounded
        rates = unit[["HR_avg_0", "HR_incr_1", "HR_incr_2", "HR_incr_3"]].to_numpy(float) / 1000
        heat = np.cumsum(rates * np.diff(power, prepend=0))
        points += [(name, *point) for point in zip(power.round(6), heat.round(6), strict=True)]
        # Of the states that begin within the shortest rest, the last counts.
        begins = {"Hot": 0, "Warm": unit["Start Time Warm Hr"], "Cold": unit["Start Time Cold Hr"]}
        rest = np.ceil(unit["Min Down Time Hr"])
        heats = {
            max(np.ceil(hours), rest): unit[f"Start Heat {state} MBTU"] for state, hours in begins.items()
        }
        if begins["Cold"] == NEVER:
            heats = {rest: unit["Start Heat Cold MBTU"]}
        tiers += [(name, hours, unit["Non Fuel Start Cost $"], heat) for hours, heat in heats.items()]
    curves = pd.DataFrame(points, columns=["unit", "power", "heat"])
    return units, curves, pd.DataFrame(tiers, columns=["unit", "hours_off", "cost", "heat"])


def plant(data, gen):
    gen = gen[gen.Category.isin([*THERMAL, *SERIES])]
    gen = gen.assign(Fuel=gen.Fuel.mask(gen.Category == "Oil ST", "Oil ST"))  # it emits more
    thermal, curves, tiers = thermal_units(gen[gen.Category.isin(THERMAL)])
    labels = {"node": gen["Bus ID"], "technology": gen.Category, "fuel": gen.Fuel, "p_max": gen["PMax MW"]}
    units = pd.DataFrame(labels).join(thermal)
    units = units.assign(must_run=gen.Category.isin(SERIES), initial_hours=units.initial_hours.fillna(1))
    hourly = []
    for folder, may_curtail in SERIES.values():
        available = long(series(data, f"{folder}/DAY_AHEAD*"), "unit", "p_max")
        hourly.append(available.assign(p_min=0 if may_curtail else available.p_max))
    fuels = gen[["Fuel", "Fuel Price $/MMBTU", "Emissions CO2 Lbs/MMBTU"]].drop_duplicates()
    fuels = fuels.set_axis(["fuel", "price", "co2"], axis=1).reset_index(drop=True)
    return {
        "units": units,
        "unit_hours": pd.concat(hourly, ignore_index=True),
        "cost_curves": curves,
        "startup_costs": tiers,
        "fuels": fuels.assign(co2=fuels.co2 * TONNES_PER_POUND),
    }


def stores(data, gen, storage):
    heads = storage[storage.position == "head"].set_index("GEN UID")
    gen = gen[gen.Category.isin(["CSP", "Storage"])]
    is_battery = gen.Category == "Storage"
    table = {
        "node": gen["Bus ID"],
        "energy_max": 1000 * heads["Max Volume GWh"][gen.index],
        "initial_level": 1000 * heads["Initial Volume GWh"][gen.index],
        "charge_max": gen["Pump Load MW"],
        "discharge_max": gen["PMax MW"],
        "charge_efficiency": (gen["Storage Roundtrip Efficiency"] / 100).where(is_battery),
        "discharge_cost": gen["VOM"],
        "cyclic": is_battery,
    }
    inflow = long(series(data, "CSP/DAY_AHEAD*"), "storage", "inflow")
    return {"storage": pd.DataFrame(table).rename_axis("storage"), "storage_hours": inflow}


def grid(data, bus, branch, dc):
    regional = series(data, "Load/DAY_AHEAD*")
    share = bus["MW Load"] / bus.groupby("Area")["MW Load"].transform("sum")
    demand = pd.DataFrame({node: regional[str(bus.Area[node])] * share[node] for node in bus.index}).round(2)
    lines = {
        "from_node": branch["From Bus"],
        "to_node": branch["To Bus"],
        "reactance": branch.X * branch["Tr Ratio"].replace(0, 1),
        "limit": branch["Cont Rating"],
        "emergency_limit": branch["STE Rating"],
    }
    links = {"from_node": dc["From Bus"], "to_node": dc["To Bus"], "flow_max": dc["MW Load"]}
    return {
        "nodes": pd.DataFrame({"node": bus.index}),
        "node_hours": long(demand, "node", "demand"),
        "lines": pd.DataFrame(lines).rename_axis("line"),
        "links": pd.DataFrame(links).assign(flow_min=-dc["MW Load"]).rename_axis("link"),
    }


def products(data, gen, bus, reserves):
    rows, members, hourly = [], [], []
    for name, product in reserves.iterrows():
        areas = product["Eligible Regions"].strip("()").split(",")
        kinds = set(product["Eligible Device SubCategories"].strip("()").split(",")) - {"CSP"}
        group = "reserve in " + (f"region {areas[0]}" if len(areas) == 1 else "all regions")
        eligible = gen.Category.isin(kinds) & gen["Bus ID"].map(bus.Area).astype(str).isin(areas)
        members += [(group, unit) for unit in gen.index[eligible]]
        rows.append((name, product.Direction, group, product["Timeframe (sec)"] / 60))
        required = series(data, f"Reserves/DAY_AHEAD_regional_{name}.csv").set_axis([name], axis=1)
        hourly.append(long(required, "product", "requirement"))
    return {
        "reserves": pd.DataFrame(rows, columns=["product", "direction", "group", "minutes"]),
        "reserve_hours": pd.concat(hourly, ignore_index=True),
        "groups": pd.DataFrame(dict.fromkeys(members).keys(), columns=["group", "unit"]),
    }


def make(data):
    def read(name, **how):
        return pd.read_csv(data / "SourceData" / f"{name}.csv", **{"index_col": 0, **how})

    gen, bus = read("gen").rename_axis("unit"), read("bus")
    return pbux.make_system(
        hours=pd.DataFrame({"hour": range(1, len(TIMES) + 1), "time": TIMES}),
        **plant(data, gen),
        **stores(data, gen, read("storage", index_col=None)),
        **grid(data, bus, read("branch"), read("dc_branch")),
        **products(data, gen, bus, read("reserves")),
    )


if __name__ == "__main__":
    system = make(Path(sys.argv[1])).assign_attrs(name="rts-gmlc")
    # Rounded figures pack best without the shuffle that pbux.save uses.
    large = [name for name, values in system.items() if values.size > 1000 and values.dtype != object]
    packing = {name: {"zlib": True, "complevel": 9, "shuffle": False} for name in large}
    system.to_netcdf(Path(__file__).with_name("rts-gmlc.nc"), encoding=packing)
