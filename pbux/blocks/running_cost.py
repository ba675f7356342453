"""The cost of running: three coefficients, or a curve through points, convex or not."""

import numpy as np
import xarray as xr

from pbux.blocks.commitment import Commitment, available, output_range
from pbux.modelling.algebra import Expression, lags, window
from pbux.modelling.formulation import Formulation
from pbux.system.fields import ROUNDING


def has_curve(system: xr.Dataset) -> xr.DataArray:
    return system.curve_power.notnull().any("point") if "point" in system.dims else system.unit != system.unit


def running_cost(form: Formulation, units: Commitment, load: Expression, load_is_output: bool) -> None:
    """Charge fuel on `load`. Start-up and shut-down limits tighten the curves only if that is the output."""
    system, plain = form.system, ~has_curve(form.system)
    no_load, linear = system.cost_no_load * plain, system.cost_linear * plain
    extra = []
    if (curved := (system.cost_quadratic * plain > 0) & available(system)).any():
        extra.append(_quadratic(form, units, load, curved))
    if not plain.all():
        starts, costs, widths, slopes = curve_segments(system)
        first = slopes.isel(segment=0, drop=True)
        no_load = no_load + (costs - slopes * starts).isel(segment=0, drop=True)
        linear = linear + first
        if ((widths > 0).sum("segment") > 1).any():
            filled = _fill_segments(form, units, load, (starts, widths, slopes), load_is_output)
            extra.append((filled * (slopes - first)).sum("segment"))
    form.cost("running_cost", sum(extra, no_load * units.on + linear * load) * form.step)


def _quadratic(form: Formulation, units: Commitment, load: Expression, where: xr.DataArray) -> Expression:
    cost = form.variable(
        "quadratic_cost", "unit", "hour", where=where, meaning="Quadratic part of the running cost ($/h)"
    )
    form.square(cost, form.system.cost_quadratic, load, scale=units.on, within=output_range(form.system))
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
    low, high = (limit.where(available(system)) for limit in output_range(system))
    others = [dim for dim in low.dims if dim != "unit"]
    below = (starts.isel(segment=0, drop=True) - low.min(others)).clip(0, ROUNDING).fillna(0)
    above = (high.max(others) - system.curve_power.max("point")).clip(0, ROUNDING).fillna(0)
    below = below * (starts.segment == 0) * (widths > 0)
    above = above * (starts.segment == (widths > 0).sum("segment") - 1)
    return starts - below, costs - slopes * below, widths + below + above, slopes


def _fill_segments(
    form: Formulation, units: Commitment, load: Expression, segments: tuple[xr.DataArray, ...], tighten: bool
) -> Expression:
    system, (starts, widths, _) = form.system, segments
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
        meaning="The segments of a cost curve sum to the load",
        unit="MW",
    )

    room = widths * units.on
    if tighten:
        start_cut, stop_cut = (
            widths - (system[limit] - starts).clip(0, widths) for limit in ("startup_limit", "shutdown_limit")
        )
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
    _keep_order(form, filled, segments, there)
    return filled


def _keep_order(
    form: Formulation, filled: Expression, segments: tuple[xr.DataArray, ...], there: xr.DataArray
) -> None:
    """Where the slope falls, a cheaper segment would be filled out of turn."""
    starts, widths, slopes = segments
    fall = (slopes - slopes.shift(segment=-1)).where(widths.shift(segment=-1) > 0, 0)
    bent = (fall * np.minimum(widths, widths.shift(segment=-1)).clip(max=1) > ROUNDING).any("segment")
    if (ordered := bent & there & (widths.shift(segment=-1) > 0)).any():
        full = form.variable(
            "segment_full",
            "unit",
            "hour",
            starts.segment,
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
    low, high = output_range(system)
    no_load = system.cost_no_load - system.cost_quadratic * low * high
    linear = system.cost_linear + system.cost_quadratic * (low + high)
    changed = system.cost_quadratic > 0
    if (curve := has_curve(system)).any():
        _, _, widths, slopes = curve_segments(system)
        at_low, at_high = cost_at(system, low), cost_at(system, high)
        slope = ((at_high - at_low) / (high - low).where(high > low)).fillna(0)
        no_load, linear = xr.where(curve, at_low - slope * low, no_load), xr.where(curve, slope, linear)
        kinked = slopes.where(widths > 0).max("segment") > slopes.where(widths > 0).min("segment") + ROUNDING
        changed = xr.where(curve, kinked, changed)
    return no_load, linear, changed
