"""UnitCommitment.jl's JSON files, versions 0.2 to 0.4, as the page on its format describes them.

Its costs, penalties, ramps and losses are per step, and pbux's are per hour.
"""

import re
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pbux.errors import InputError, warn
from pbux.formats.tools import ucjl_units
from pbux.formats.tools.records import check_keys, named
from pbux.formats.tools.ucjl_entries import Entry, Instance
from pbux.system.cells import Table
from pbux.system.dataset import check_size
from pbux.system.fields import BASE_MVA
from pbux.system.network import Network
from pbux.system.tables import from_tables

_NEEDED = ("Parameters", "Buses", "Generators")
_OPTIONAL = ("Storage units", "Price-sensitive loads", "Transmission lines", "Reserves", "Contingencies")
_MINUTES_OF = {"Time horizon (min)": 1, "Time horizon (h)": 60, "Time (h)": 60}
_NO_LIMIT = 1e8  # MW, as in that package. To pbux, a blank emergency limit is the normal one


def is_instance(case: Any) -> bool:
    return isinstance(case, dict) and not case.keys().isdisjoint(_NEEDED)


def to_system(case: Any, path: Path) -> xr.Dataset:
    instance = Instance(case, path.name)
    try:
        check_keys(case, "the instance", _NEEDED, (*_OPTIONAL, "SOURCE", "LICENSE"), path.name)
        for parameters in instance.entry("", "Parameters", case["Parameters"]):
            is_old = _version(parameters) == 2
            _horizon(instance, parameters)
            penalty = parameters.steady("Power balance penalty ($/MW)", 1000.0) / instance.step
            parameters.used |= {"Scenario name", "Scenario weight"}  # one file is one certain scenario
        _buses(instance, penalty)
        _lines(instance)
        if is_old:
            _old_reserve(instance)
        ucjl_units.generators(instance, None if is_old else _reserves(instance))
        ucjl_units.price_sensitive_loads(instance)
        ucjl_units.stores(instance)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    system = from_tables(
        {name: Table(frame, f"{path} ({name})") for name, frame in instance.tables().items()}
    )
    if (
        "secured" in system
        and (splitting := system.line.values[system.secured & Network(system).bridges]).size
    ):
        warn(f"{path}: the loss of line {', '.join(splitting[:5])} splits the network, so it is left out")
    return system


def _version(parameters: Entry) -> int | None:
    """The first files had none."""
    version = parameters.text("Version", "0.2")
    if not (found := re.fullmatch(r"v?0\.([234])(\.\d+)?", version)):
        raise parameters.refuse("Version", f"pbux reads 0.2 to 0.4, not {version!r:.20}")
    return int(found[1])


def _horizon(instance: Instance, parameters: Entry) -> None:
    if len(keys := [key for key in _MINUTES_OF if key in parameters.given]) != 1:
        raise InputError("Parameters needs either Time horizon (h) or Time horizon (min)")
    minutes, step = (
        parameters.number(keys[0]) * _MINUTES_OF[keys[0]],
        parameters.number("Time step (min)", 60.0),
    )
    if step <= 0 or 60 % step:
        raise parameters.refuse("Time step (min)", f"{step:g} is no divisor of 60")
    if minutes <= 0 or abs(minutes / step - round(minutes / step)) > 1e-9:
        raise parameters.refuse(keys[0], f"this is no whole number of steps of {step:g} minutes")
    instance.step, instance.steps = step / 60, round(minutes / step)
    parameters.steps = instance.steps
    places = {dim: len(named(instance.case, key)) for dim, key in (("node", "Buses"), ("unit", "Generators"))}
    if not all(places.values()):
        raise InputError("the instance needs a bus and a generator")
    check_size({**places, "hour": instance.steps})
    instance.add_by_hour("hours", duration=np.full(instance.steps, instance.step))


def _buses(instance: Instance, penalty: float) -> None:
    """Any load may be shed. A surplus is the whole system's, so the reference bus takes it."""
    for at, bus in enumerate(instance.entries("Buses")):
        instance.add("nodes", bus.name, shed_price=penalty, surplus_price=np.nan if at else penalty)
        instance.add_by_hour("node_hours", bus.name, demand=bus.series("Load (MW)"))
    if len(instance.case["Buses"]) > 1 and not instance.case.get("Transmission lines"):
        warn(f"{instance.source}: without Transmission lines, all buses are one copper plate")


def _lines(instance: Instance) -> None:
    lost = _contingencies(instance)
    for line in instance.entries("Transmission lines"):
        line.used.add("Reactance (ohms)")  # flows follow the susceptance
        if (susceptance := line.number("Susceptance (S)")) == 0:
            raise line.refuse("Susceptance (S)", "with 0 the line carries nothing; leave it out")
        limit = line.series("Normal flow limit (MW)", inf)
        instance.add(
            "lines",
            line.name,
            from_node=line.text("Source bus"),
            to_node=line.text("Target bus"),
            reactance=BASE_MVA / susceptance,
            limit=limit,
            emergency_limit=line.series("Emergency flow limit (MW)", _NO_LIMIT if limit.min() < inf else inf),
            overload_price=line.steady("Flow limit penalty ($/MW)", 5000.0) / instance.step,
            **(dict.fromkeys(("contingency", "secured"), line.name in lost) if lost else {}),
        )


def _contingencies(instance: Instance) -> set[str]:
    lost, known = set(), named(instance.case, "Transmission lines")
    for contingency in instance.entries("Contingencies"):
        for key in ("Affected generators", "Affected units"):
            if contingency.listed(key, []):
                raise contingency.refuse(key, "pbux cannot represent the loss of a generator")
        if len(lines := contingency.listed("Affected lines", [])) > 1:
            raise contingency.refuse(
                "Affected lines", "pbux cannot represent the loss of several lines at once"
            )
        for line in lines:
            if not isinstance(line, str) or line not in known:
                raise contingency.refuse(
                    "Affected lines", f"{line!r:.40} is not among the Transmission lines"
                )
            lost.add(line)
    return lost


def _old_reserve(instance: Instance) -> None:
    """Version 0.2 has one spinning reserve."""
    for reserves in instance.entry("", "Reserves", named(instance.case, "Reserves")):
        if reserves.given and "Spinning (MW)" not in reserves.given:
            raise InputError("Reserves: products by name need the Version 0.3 or 0.4 in Parameters")
        instance.add_by_hour("hours", reserve=reserves.series("Spinning (MW)", 0.0))


def _reserves(instance: Instance) -> list[str]:
    for reserve in instance.entries("Reserves"):
        if (kind := reserve.text("Type")).lower() != "spinning":
            raise reserve.refuse("Type", f"pbux represents spinning, and not {kind!r:.40}")
        penalty = reserve.steady("Shortfall penalty ($/MW)", -1.0) / instance.step
        price = penalty if penalty >= 0 else np.nan
        instance.add(
            "reserves", reserve.name, requirement=reserve.series("Amount (MW)"), shortfall_price=price
        )
    return list(named(instance.case, "Reserves"))
