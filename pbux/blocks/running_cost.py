"""The cost of running: three coefficients, or a curve through points, convex or not."""

import numpy as np
import xarray as xr

from pbux.blocks.commitment import Commitment
from pbux.blocks.fuel import charge
from pbux.errors import InputError
from pbux.modelling.algebra import Expression, lags, window
from pbux.modelling.compiled import Values
from pbux.modelling.formulation import Formulation
from pbux.system.budgets import with_heat_rewarded
from pbux.system.fields import ROUNDING
from pbux.system.heat import has_fuels, heat_price, in_heat, ledgers
from pbux.system.unit_limits import UnitLimits


def has_curve(system: xr.Dataset) -> xr.DataArray:
    return system.curve_cost.notnull().any("point") if "point" in system.dims else system.unit != system.unit


def running_cost(form: Formulation, units: Commitment, load: Expression, load_is_output: bool) -> None:
    r"""Charge for `load`. Start-up and shut-down limits tighten the curves only if that is the output.

    Equations
    ---------
    cost running_cost : Su (2), Sijabat (1)
        The no-load cost and the cost of output.
        h \, (C^{on} u_t + C \, \lambda_t + c^{sq}_t)
        h \, (C^{base} \, u_t + \sum_b C^{seg}_b \, \lambda^{seg}_{b,t}) \quad \text{with a cost curve}
    """
    system, books, squared, filled = form.system, ledgers(form.system), None, None
    curves = [curve_segments(ledger) if "point" in system.dims else () for ledger in books]
    if (weight := _weight_of_square(system)).any():
        squared = _quadratic(form, units, load, weight)
    if curves[0] and ((curves[0][2] > 0).sum("segment") > 1).any():
        filled = _fill_segments(form, units, load, curves, load_is_output)

    def cost(ledger: xr.Dataset, curve: tuple[xr.DataArray, ...]) -> Expression:
        plain, beyond_line = ~has_curve(ledger), list[Expression]()
        no_load, linear = ledger.cost_no_load * plain, ledger.cost_linear * plain
        if squared is not None and has_fuels(system):
            beyond_line.append(squared * (_square(ledger) / weight.where(weight > 0, np.inf)))
        elif squared is not None:
            beyond_line.append(squared)
        if not plain.all():
            starts, costs, _, slopes = curve
            first = slopes.isel(segment=0, drop=True)
            no_load = no_load + (costs - slopes * starts).isel(segment=0, drop=True)
            linear = linear + first
            beyond_line += [] if filled is None else [(filled * (slopes - first)).sum("segment")]
        return sum(beyond_line, no_load * units.on + linear * load) * form.step

    def exactly(ledger: xr.Dataset, value: Values) -> xr.DataArray:
        return form.step * cost_at(ledger, value(load)) * value(units.on)

    charge(form, "running_cost", list(map(cost, books, curves)), exactly)


def _square(system: xr.Dataset) -> xr.DataArray:
    return system.cost_quadratic * ~has_curve(system)


def _weight_of_square(system: xr.Dataset) -> xr.DataArray:
    """The quadratic cost with fuel included. Where heat costs nothing, a budget still needs its square."""
    if not has_fuels(system):
        return _square(system) * UnitLimits(system).available
    heat, price = _square(in_heat(system)) * UnitLimits(system).available, heat_price(system)
    # Tangents hold a square from below only, so nothing may gain from a larger one.
    for cause, gains in {
        "a budget rewards its heat": with_heat_rewarded(system) & (heat > 0),
        "its fuel and CO2 together have a negative price": _square(system) + price * heat < 0,
    }.items():
        if len(names := system.unit.values[gains.any(set(gains.dims) - {"unit"})]):
            raise InputError(
                f"units, unit {names[0]}, heat_quadratic: {cause}, which is exact for points only; "
                "give the heat in cost_curves"
            )
    return _square(system) * UnitLimits(system).available + price.where(price > 0, 1) * heat


def _quadratic(form: Formulation, units: Commitment, load: Expression, weight: xr.DataArray) -> Expression:
    r"""
    Equations
    ---------
    quadratic_cost
        c^{sq}_t \ge C^{sq} \, \lambda_t^2 / u_t
    """
    cost = form.variable(
        "quadratic_cost", "unit", "hour", where=weight > 0, meaning="Quadratic part of the running cost ($/h)"
    )
    form.square(cost, weight, load, scale=units.on, within=(form.limits.low, form.limits.high))
    return cost.fillna(0)


def curve_segments(system: xr.Dataset) -> tuple[xr.DataArray, ...]:
    """Where each segment starts, the cost there, its width and its slope; all 0 for a segment not there."""
    points = system[["curve_power", "curve_cost"]].drop_vars("point", errors="ignore").pad(point=(0, 1))
    power, cost = (points[name].rename(point="segment") for name in ("curve_power", "curve_cost"))
    count = max(system.sizes["point"] - 1, 1)
    widths = power.diff("segment").isel(segment=slice(count))
    slopes = (cost.diff("segment").isel(segment=slice(count)) / widths).fillna(0)
    arrays = [power.isel(segment=slice(count)), cost.isel(segment=slice(count)), widths, slopes]
    starts, costs, widths, slopes = (a.fillna(0).assign_coords(segment=np.arange(count)) for a in arrays)
    # Stretch the outer segments over whatever part of the unit's range the points miss by rounding.
    limits = UnitLimits(system)
    low, high = limits.low.where(limits.available), limits.high.where(limits.available)
    others = [dim for dim in low.dims if dim != "unit"]
    below = (starts.isel(segment=0, drop=True) - low.min(others)).clip(0, ROUNDING).fillna(0)
    above = (high.max(others) - system.curve_power.max("point")).clip(0, ROUNDING).fillna(0)
    below = below * (starts.segment == 0) * (widths > 0)
    above = above * (starts.segment == (widths > 0).sum("segment") - 1)
    return starts - below, costs - slopes * below, widths + below + above, slopes


def _fill_segments(
    form: Formulation,
    units: Commitment,
    load: Expression,
    curves: list[tuple[xr.DataArray, ...]],
    tighten: bool,
) -> Expression:
    r"""The `curves` of cost and of heat have the same points.

    Equations
    ---------
    segments_sum : Liu (2)
        \lambda_t = P^{base} \, u_t + \sum_b \lambda^{seg}_{b,t}
    segment_width : Liu (3)
        \lambda^{seg}_{b,t} \le W_b \, u_t - W^{start}_b v_t
        \quad - (W^{stop}_b - W^{start}_b \, [T^{up} = 1])^+ \, w_{t+1}
    segment_before_stop
        \lambda^{seg}_{b,t} \le W_b \, u_t - (W^{start}_b - W^{stop}_b)^+ v_t - W^{stop}_b w_{t+1}
    """
    system, (starts, _, widths, _) = form.system, curves[0]
    several = (widths > 0).sum("segment") > 1
    there = several & (widths > 0)
    filled = form.variable(
        "segment_power",
        "unit",
        "hour",
        starts.segment,
        where=there,
        meaning="Output within a segment of the cost curve (MW)",
    ).fillna(0)
    bottom = starts.isel(segment=0, drop=True)
    form.constrain(
        "segments_sum",
        load == bottom * units.on + filled.sum("segment"),
        several,
        meaning="The segments of a cost curve sum to the output",
        unit="MW",
    )

    room = widths * units.on
    if tighten:
        start_cut, stop_cut = (
            widths - (system[limit] - starts).clip(0, widths) for limit in ("startup_limit", "shutdown_limit")
        )
        stop_cut = stop_cut * (form.limits.until_trip > 1)
        brief, next_step = units.min_up == 1, xr.ones_like(lags(1, first=-1))
        if (both := there & brief & (start_cut > 0) & (stop_cut > 0)).any():
            cuts = (start_cut - stop_cut).clip(min=0) * units.start + window(units.stop, stop_cut * next_step)
            form.constrain(
                "segment_before_stop",
                filled + cuts <= room,
                both,
                meaning="A segment's room next to a start and a stop",
                unit="MW",
            )
        stop_cut = stop_cut.where(~brief, (stop_cut - start_cut).clip(min=0))
        room = room - start_cut * units.start - window(units.stop, stop_cut * next_step)
    form.constrain(
        "segment_width", filled <= room, there, meaning="A segment holds at most its width", unit="MW"
    )
    _keep_order(form, filled, widths, there & _out_of_turn(system, widths, *(each[3] for each in curves)))
    return filled


def _out_of_turn(
    system: xr.Dataset, widths: xr.DataArray, cost: xr.DataArray, heat: xr.DataArray | None = None
) -> xr.DataArray:
    """Where a later segment could be the better one to fill: the slope falls, or heat is rewarded."""

    def falls(slopes: xr.DataArray) -> xr.DataArray:
        fall = (slopes - slopes.shift(segment=-1)).where(widths.shift(segment=-1) > 0, 0)
        return (fall * np.minimum(widths, widths.shift(segment=-1)).clip(max=1) > _rounding(slopes)).any(
            "segment"
        )

    if heat is None:
        return falls(cost)
    is_rewarded = falls(-heat) & with_heat_rewarded(system)
    return falls(cost) | falls(heat) | falls(cost + heat_price(system) * heat) | is_rewarded


def _rounding(slopes: xr.DataArray) -> float:
    """A difference between two slopes that means nothing, also where money is counted in millions."""
    return ROUNDING * min(1.0, float(abs(slopes).fillna(0).max()))


def _keep_order(form: Formulation, filled: Expression, widths: xr.DataArray, where: xr.DataArray) -> None:
    r"""
    Equations
    ---------
    segment_is_full
        \lambda^{seg}_{b,t} \ge W_b \, u^{full}_{b,t}
    segment_in_turn
        \lambda^{seg}_{b+1,t} \le W_{b+1} \, u^{full}_{b,t}
    """
    if (ordered := where & (widths.shift(segment=-1) > 0)).any():
        full = form.variable(
            "segment_full",
            "unit",
            "hour",
            widths.segment,
            where=ordered,
            binary=True,
            meaning="Whether a segment of a curve that is not convex is full",
        ).fillna(0)
        form.constrain(
            "segment_is_full",
            filled >= widths * full,
            ordered,
            meaning="A segment that counts as full is full",
            unit="MW",
        )
        following = filled.shift(segment=-1).fillna(0)
        form.constrain(
            "segment_in_turn",
            following <= widths.shift(segment=-1, fill_value=0) * full,
            ordered,
            meaning="A segment is used once the one before is full",
            unit="MW",
        )


def cost_at(system: xr.Dataset, power: xr.DataArray) -> xr.DataArray:
    """The cost per hour of running at an output."""
    cost = system.cost_no_load + system.cost_linear * power + system.cost_quadratic * power**2
    if not (curve := has_curve(system)).any():
        return cost
    starts, costs, widths, slopes = curve_segments(system)
    above = (slopes * (power - starts).clip(0, widths)).sum("segment")
    return xr.where(curve, costs.isel(segment=0, drop=True) + above, cost)


def chord(system: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The running cost as a line from p_min to p_max: its no-load cost and slope, and whom that changes."""
    limits = UnitLimits(system)
    low, high = limits.low, limits.high
    no_load = system.cost_no_load - system.cost_quadratic * low * high
    linear = system.cost_linear + system.cost_quadratic * (low + high)
    changed = system.cost_quadratic > 0
    if (curve := has_curve(system)).any():
        _, _, widths, slopes = curve_segments(system)
        at_low, at_high = cost_at(system, low), cost_at(system, high)
        slope = ((at_high - at_low) / (high - low).where(high > low)).fillna(0)
        no_load, linear = xr.where(curve, at_low - slope * low, no_load), xr.where(curve, slope, linear)
        slopes = slopes.where(widths > 0)
        kinked = slopes.max("segment") > slopes.min("segment") + _rounding(slopes)
        changed = xr.where(curve, kinked, changed)
    return no_load, linear, changed


def cost_as_bid(form: Formulation, units: Commitment, power: Expression) -> None:
    r"""Charge the chord of the running cost.

    Equations
    ---------
    cost running_cost : Bertsimas (1)
        The day-ahead cost, at the unit's bid.
        h \, (F^{bid} u_t + C^{bid} p_t)
    """

    def cost(ledger: xr.Dataset) -> Expression:
        no_load, linear, _ = chord(ledger)
        return form.step * (no_load * units.on + linear * power)

    spent = list(map(cost, ledgers(form.system)))
    charge(form, "running_cost", spent, lambda _, value: value(spent[1]))


def bids(system: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The `chord` of all that a unit pays."""
    chords = [chord(ledger) for ledger in ledgers(system)]
    if not has_fuels(system):
        return chords[0]
    (no_load, linear, changed), (heat_no_load, heat_linear, heat_changed) = chords
    price = heat_price(system)
    return no_load + price * heat_no_load, linear + price * heat_linear, changed | heat_changed
