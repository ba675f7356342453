"""From the settings of a sweep's points to checked jobs, before anything is solved."""

import hashlib
import inspect
import json
import os
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from math import prod
from numbers import Integral
from typing import Any

import xarray as xr

from pbux.batch import follow_ups
from pbux.batch.grid import OF_FUEL, SweepGrid
from pbux.batch.rule_settings import with_settings
from pbux.errors import InputError
from pbux.formats.downloads.fuel_prices import with_prices
from pbux.formats.downloads.series import loaded, with_series
from pbux.formats.upgrade import as_stored_earlier
from pbux.models import MODELS, Model
from pbux.models.stored import make_model
from pbux.solvers.options import Options
from pbux.system import editing
from pbux.system.dataset import checked, nearest
from pbux.system.fields import FORMAT_VERSION
from pbux.system.own_data import own_variables
from pbux.system.stored_expressions import StoredExpression
from pbux.workflows.digests import digest_of, digests
from pbux.workflows.setting_up import make_options
from pbux.workflows.solve import Horizon

OPTIONS = tuple(each.name for each in fields(Options))
ROLLING = ("window", "look_ahead")
SERIES = tuple(inspect.signature(with_series).parameters)[1:]
PRICES = ("fuel_price", "fuel_column", "fuel_unit", "co2_price", "co2_column", "co2_unit")
EDITS = ("hours", "copies", "demand_scale", "quadratic_scale", "scenarios", "noise", "seed")
_SOURCES = ("system", "free_units", *SERIES)
DATA = (*_SOURCES, *EDITS)
_NOT_PARAMETERS = ("model", "rules", *DATA, *OPTIONS, *ROLLING, *follow_ups.SETTINGS)
_OWN = "own data"
_FLAGS = ("free_units", "scale_load", "average", "fill_gaps", "day_first")
_TEXTS = [
    name
    for name in (*SERIES, *PRICES)
    if name.endswith(("_column", "_sheet", "_unit")) or name.startswith("time_")
]
MOST_UNIT_HOURS = 100_000_000  # of all points together, since an archive is read whole
_MOST_PROBLEMS = 20


@dataclass(frozen=True)
class Job:
    """One solve. Points that differ only in how it is priced or evaluated share it."""

    system: xr.Dataset
    model: Model
    options: Options
    rolling: dict[str, Any]
    rules: Sequence[StoredExpression] = ()  # as coefficients, so a worker needs no user's file
    follow_ups: dict[str, dict[str, Any]] = field(default_factory=dict)  # by the point's fingerprint
    solved: xr.Dataset | None = None  # from an earlier run

    def rest(self, finished: dict[str, xr.Dataset]) -> "Job":
        """The job without its finished points. One of those spares the solve, as its prices are replaced."""
        missing = {key: asked for key, asked in self.follow_ups.items() if key not in finished}
        solved = next((finished[key] for key in self.follow_ups if key in finished), None)
        return replace(self, follow_ups=missing, solved=solved if all(missing.values()) else None)


@dataclass(frozen=True)
class Plan:
    jobs: list[Job]
    fingerprints: list[str]  # of each point, in the order of the grid
    known_as: dict[str, str]  # a point's fingerprint, by the one that it has in a file of any format


@dataclass(frozen=True)
class _Data:
    system: xr.Dataset

    @cached_property
    def digest(self) -> str:
        return digest_of(self.system)


def make_plan(grid: SweepGrid) -> Plan:
    """Raises one InputError with the distinct problems of all points."""
    planner, fingerprints, problems = _Planner(), [], dict[str, None]()
    _refuse_too_large(grid, planner)
    for settings in grid.settings():
        try:
            fingerprints.append(planner.add(settings))
        except InputError as error:
            problems.update(dict.fromkeys(error.problems))
        if len(problems) >= _MOST_PROBLEMS:
            break
    if problems:
        raise InputError(*problems)
    return Plan(list(planner.jobs.values()), fingerprints, planner.known_as)


def _refuse_too_large(grid: SweepGrid, planner: "_Planner") -> None:
    """Before the systems are made, which would take minutes, and all the memory."""
    unit_hours = 0
    for settings in grid.settings():
        try:
            unit_hours += planner.unit_hours(settings)
        except InputError:  # the plan will report it, with the other problems
            continue
        if unit_hours > MOST_UNIT_HOURS:
            raise InputError(f"the points together are beyond the limit of {MOST_UNIT_HOURS:,} unit-hours")


class _Planner:
    def __init__(self) -> None:
        self.jobs: dict[str, Job] = {}
        self.known_as: dict[str, str] = {}
        self._made: dict[str, _Data | InputError] = {}
        self._last: tuple[_Data, dict[str, Any], Horizon] | None = None

    def add(self, settings: dict[str, Any]) -> str:
        rules, settings = with_settings(settings, _NOT_PARAMETERS, _kind(settings))
        prices, settings = _prices_apart(settings)
        own, settings = self._own_apart(settings)
        model, options = _model(settings), make_options(**_among(settings, OPTIONS))
        follow_up = follow_ups.chosen(settings)
        data, rolling = (
            self._data(_data_settings(settings, follow_up) | prices | own),
            _among(settings, ROLLING),
        )
        _refuse_unfit(data.system, model, options)
        horizon = self._horizon(data, model, rolling)
        written = horizon.written(rules)
        follow_ups.validate_window(horizon, written, follow_up)
        code = list(digests(horizon, written))

        def digest(version: int, parameters: dict[str, Any]) -> str:
            attrs = _among(data.system.attrs, ["name", "source"]) | {"format_version": version}
            return _digest(data.digest, attrs, model.name, parameters, options.as_stored(), rolling, *code)

        solve = digest(FORMAT_VERSION, model.parameters)
        fingerprint = _digest(solve, follow_up)
        for version in range(1, FORMAT_VERSION):
            earlier = digest(version, as_stored_earlier(model.parameters))
            self.known_as[_digest(earlier, follow_up)] = fingerprint
        self.known_as[fingerprint] = fingerprint
        job = self.jobs.setdefault(solve, Job(data.system, model, options, rolling, written))
        job.follow_ups[fingerprint] = follow_up
        return fingerprint

    def _own_apart(self, settings: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The settings that change the user's own data, and the others."""
        known = {*_NOT_PARAMETERS, *_kind(settings).__dataclass_fields__}
        if not (others := settings.keys() - known):
            return {}, settings
        _refuse_misshapen(settings)
        names = own_variables(self._data(_among(settings, _SOURCES)).system)
        offered = [*names, *(name + editing.SCALE for name in names)]
        if unknown := [name for name in settings if name in others and name not in offered]:
            cause = f"is neither a parameter of {_kind(settings).name} nor another setting"
            hints = [*_kind(settings).__dataclass_fields__, *PRICES, *_NOT_PARAMETERS, *offered]
            raise InputError(*(f"{key!r} {cause}{nearest(key, hints)}" for key in unknown))
        own = {name: settings[name] for name in offered if name in others}
        return {_OWN: own}, {name: value for name, value in settings.items() if name not in own}

    def unit_hours(self, settings: dict[str, Any]) -> int:
        _refuse_misshapen(settings)
        sizes = self._data(_among(settings, _SOURCES)).system.sizes
        counts = {"copies": 1, "hours": sizes["hour"], "scenarios": sizes.get("scenario", 1)}
        counts |= {name: int(n) for name, n in _among(settings, counts).items() if isinstance(n, Integral)}
        return sizes["unit"] * prod(counts.values())

    def _horizon(self, data: _Data, model: Model, rolling: dict[str, Any]) -> Horizon:
        """Neighbouring points that differ in their rules alone share one look at the model."""
        last = self._last
        if last is None or last[0] is not data or last[1] != rolling or last[2].model != model:
            last = self._last = data, rolling, Horizon(data.system, model, **rolling)
        return last[2]

    def _data(self, settings: dict[str, Any]) -> _Data:
        """Each distinct system is read and edited once."""
        source = settings.get("system")
        named = {"system": id(source)} if isinstance(source, xr.Dataset) else {}
        key = repr(settings | named | {_OWN: _digest(settings.get(_OWN))})
        if key not in self._made:
            try:
                sources = _among(settings, _SOURCES)
                is_edited = len(sources) < len(settings)
                system = _edited(self._data(sources).system, settings) if is_edited else _read(sources)
                self._made[key] = _Data(system)
            except InputError as error:
                self._made[key] = error
        if isinstance(made := self._made[key], InputError):
            raise made
        return made


def _among(settings: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: settings[name] for name in names if name in settings}


def _kind(settings: dict[str, Any]) -> type[Model]:
    model = settings.get("model")
    if isinstance(model, type) and issubclass(model, Model):
        return model
    if not isinstance(model, Model) and not (isinstance(model, str) and model in MODELS):
        own = "; a study file is data, so give your own with --model" if ".py" in str(model) else ""
        raise InputError(f"the model must be one of {', '.join(MODELS)}, not {model!r:.60}{own}")
    return MODELS[model] if isinstance(model, str) else type(model)


def _prices_apart(settings: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of `with_prices`, and the other settings. A model's own parameter keeps its name."""
    own = _kind(settings).__dataclass_fields__
    prices = _among(settings, [name for name in PRICES if name not in own])
    by_fuel = {
        name: value for name, value in settings.items() if name.startswith(OF_FUEL) and name not in own
    }
    rest = {name: value for name, value in settings.items() if name not in prices | by_fuel}
    if by_fuel:
        named = ({name.removeprefix(OF_FUEL): value} for name, value in by_fuel.items())
        prices["fuel_price"] = [*_among(prices, ["fuel_price"]).values(), *named]
    return prices, rest


def _model(settings: dict[str, Any]) -> Model:
    model, kind = settings.get("model"), _kind(settings)
    given = {name: value for name, value in settings.items() if name not in _NOT_PARAMETERS}
    return kind(**{**model.parameters, **given}) if isinstance(model, Model) else make_model(kind, given)


def _refuse_misshapen(settings: dict[str, Any]) -> None:
    for name, value in _among(settings, _FLAGS).items():
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r:.60}")
    for name, value in _among(settings, _TEXTS).items():
        if not isinstance(value, str):
            raise InputError(f"{name} must be text, not {value!r:.60}")


def _data_settings(settings: dict[str, Any], follow_up: dict[str, Any]) -> dict[str, Any]:
    _refuse_misshapen(settings)
    if "noise" in settings and not {"copies", "scenarios"} & settings.keys():
        raise InputError("noise needs copies or scenarios")
    if "scenarios" in settings and "noise" not in settings:
        raise InputError("scenarios needs noise, by which they differ")
    if "seed" in settings and "noise" not in settings and "seed" not in follow_up:
        raise InputError("seed needs something to draw: noise, samples or a distribution")
    return _among(settings, [name for name in DATA if name != "seed" or "noise" in settings])


def _read(settings: dict[str, Any]) -> xr.Dataset:
    system, series = settings.get("system"), _among(settings, SERIES)
    if isinstance(system, str | os.PathLike):
        return checked(loaded(system, settings.get("free_units", False), series))
    if not isinstance(system, xr.Dataset) or "free_units" in settings:
        raise InputError(
            f"the system must be a name or a path, or a dataset without free_units: {system!r:.60}"
        )
    return with_series(system, **series) if series.keys() - {"day_first"} else checked(system)


def _edited(system: xr.Dataset, settings: dict[str, Any]) -> xr.Dataset:
    drawn = _among(settings, ["noise", "seed"])
    if _OWN in settings:
        system = editing.with_own_values(system, settings[_OWN])
    if prices := _among(settings, PRICES):
        system = with_prices(system, **prices, day_first=settings.get("day_first"))
    if "hours" in settings:
        system = editing.with_hours(system, settings["hours"])
    if "copies" in settings:
        system = editing.copies(system, settings["copies"], **drawn)
    if scales := _among(settings, ["demand_scale", "quadratic_scale"]):
        system = editing.scaled(system, **{name.removesuffix("_scale"): by for name, by in scales.items()})
    if "scenarios" in settings:
        system = editing.with_scenarios(system, settings["scenarios"], **drawn)
    return system


def _refuse_unfit(system: xr.Dataset, model: Model, options: Options) -> None:
    if problems := list(model.validate(system)):
        raise InputError(*(f"{system.attrs.get('name', 'the system')}: {problem}" for problem in problems))
    if model.parameters.get("formulation") == "bilinear" and options.solver != "gurobi":
        raise InputError("formulation 'bilinear' needs the solver gurobi")


# Nothing shows whether a user's own object has changed, so it counts as new in every sweep.
def _plain(value: Any) -> Any:
    if isinstance(value, xr.DataArray):
        return value.to_dict()
    return value.tolist() if hasattr(value, "tolist") else uuid.uuid4().hex


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_plain).encode()).hexdigest()[:32]
