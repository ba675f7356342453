"""The clock times of a day's steps, on days of 23 and 25 hours too."""

from functools import lru_cache

import pandas as pd

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
# A file rarely names its time zone. A skipped or repeated hour is a clock change if one of these had it.
ZONES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney", "NZ")


@lru_cache(64)
def edges(day: pd.Timestamp, step: pd.Timedelta, zone: str) -> pd.DatetimeIndex:
    """What the clock shows as each step of the day begins, and as the last one ends."""
    start, end = (t.tz_localize(zone, ambiguous=True, nonexistent="shift_forward") for t in (day, day + DAY))
    steps = pd.date_range(start.tz_convert("UTC"), end.tz_convert("UTC"), freq=step)
    return steps.tz_convert(zone).tz_localize(None)


def by_the_clock(day: pd.Series, elapsed: pd.Series, step: pd.Timedelta, zones: list[str]) -> pd.Series:
    """Clock times from the time since midnight. NaT where a day is longer than any clock allows."""
    clock = (day + elapsed).where(elapsed < DAY)
    lengths = elapsed.groupby(day).max() + step
    for date, length in lengths[abs(lengths - DAY) == HOUR].items():
        own = (day == date).to_numpy()
        for clocks in (edges(date, step, zone)[:-1] for zone in zones):
            if len(clocks) * step == length:
                clock[own] = clocks[(elapsed[own] // step).to_numpy()]
                break
    return clock
