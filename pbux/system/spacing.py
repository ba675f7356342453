"""How far apart the labels in `time` put the steps."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd
import xarray as xr
from numpy import ndarray

_SAMPLE = 50  # labels
_CLOCK = r"(?i)(?<![\d:+])(\d\d?):(\d\d)(?::[\d.]+)?\s*([ap]m)?"


def spacing(time: xr.DataArray) -> float | None:
    """In hours, between most neighbours: clock changes and gaps do not count. None if they do not tell."""
    labels = pd.Series(time.isel(scenario=0, missing_dims="ignore").values.ravel()[:_SAMPLE]).astype(str)
    is_dated = labels.str.match(r"\d{4}-\d\d-\d\d")
    stamps = pd.to_datetime(labels.where(is_dated), format="ISO8601", utc=True, errors="coerce")
    if stamps.notna().all():
        steps = stamps.diff() / pd.Timedelta(hours=1)
    else:  # the time of day is plain in any way of writing a date
        hour, minute, half = (part for _, part in labels.str.extract(_CLOCK).items())
        hour = hour.astype(float).where(half.isna(), hour.astype(float) % 12 + 12 * half.isin(["pm", "PM"]))
        steps = (hour + minute.astype(float) / 60).diff() % 24
    for step, count in Counter(steps.dropna().round(9)).most_common(1):
        if step > 0 and 2 * count >= len(labels):
            return round(3600 * step) / 3600
    return None


def hours_between(times: Sequence[str], later: str) -> ndarray | None:
    """From each of some times to another. None unless all have a date and a time of day.

    Offsets from UTC count if all have one. Otherwise it is the clock on the wall.
    """
    labels = pd.Series([*times, later]).astype(str)
    if not labels.str.match(r"\d{4}-\d\d-\d\d").all():
        return None
    local = labels.str.replace(r"(?<=:\d\d)\s*(Z|[+-]\d\d(:?\d\d)?)$", "", regex=True)
    labels = labels if (local != labels).all() else local
    stamps = pd.to_datetime(labels, format="ISO8601", utc=True, errors="coerce")
    if stamps.isna().any() or not labels.str.contains(":").all():
        return None
    return ((stamps.iloc[-1] - stamps[:-1]) / pd.Timedelta(hours=1)).to_numpy()


def implied_duration(data: xr.Dataset) -> float:
    """What a blank duration stands for. Labels that lie days apart only pick the steps."""
    apart = spacing(data.time) if "time" in data else None
    return apart if apart and apart <= 24 else 1.0
