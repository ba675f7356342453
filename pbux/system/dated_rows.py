"""Rows that have a date, placed on the steps of that date."""

import numpy as np
import pandas as pd

from pbux.errors import first_few
from pbux.system.cells import dates_of
from pbux.system.conversions import Frames
from pbux.system.faults import Fault
from pbux.system.fields import DATED

_DAY = pd.Timedelta(days=1)
_LONGEST_HOLIDAY = 10 * _DAY  # a longer gap among daily quotes is missing data


def quoted_on(quoted: pd.Series, days: pd.Series, is_monthly: bool = False) -> np.ndarray:
    """For each day, the position of the quote that holds on it, or -1. Both are dates, and `quoted` rises.

    A quote holds until the next. The last holds for its month, week or day, and Friday's over the weekend.
    """
    dates, wanted = pd.DatetimeIndex(quoted), pd.DatetimeIndex(days)
    if dates.empty:
        return np.full(len(wanted), -1)
    at = dates.searchsorted(wanted, "right") - 1
    if is_monthly or (len(dates) > 1 and (dates.day == 1).all()):
        return np.where(wanted < dates[-1] + pd.DateOffset(months=1), at, -1)
    if len(dates) > 1 and ((dates[1:] - dates[:-1]) == 7 * _DAY).all():
        end = dates[-1] + 7 * _DAY
    else:
        end = dates[-1] + (pd.offsets.BDay() if (dates.day_of_week < 5).all() else _DAY)
    return np.where((wanted < end) & (wanted - dates[at] < _LONGEST_HOLIDAY), at, -1)


def drop_repeated_dates(frames: Frames) -> None:
    """Beside an hour that counts on through the horizon, a date only repeats what the table hours says."""
    hours = frames["hours"]
    for table in (name for name in DATED if "time" in hours and {"date", "hour"} <= {*frames.get(name, ())}):
        frame, days = frames[table], dates_of(hours.time)
        steps = pd.MultiIndex.from_arrays([days, hours.hour])
        if (
            pd.MultiIndex.from_frame(frame[["date", "hour"]]).isin(steps).all()
            and frame.date.max() > days.min()
        ):
            frames[table] = frame.drop(columns="date")


def hours_from_dates(frames: Frames, faults: list[Fault], parts: int = 1) -> None:
    """A row stands for all the steps of its date, or with `hour` for one, which is now cut into `parts`."""
    for table in (name for name in DATED if "date" in frames.get(name, ())):
        frame, hours = frames.pop(table).rename_axis("row").reset_index(), frames["hours"].sort_values("hour")
        if "time" not in hours or (days := dates_of(hours.time)).isna().any():
            cause = "dates need a download, or `time` in the table hours that begins with year-month-day"
            faults.append(Fault(table, "date", cause))
            continue
        steps = hours.filter(["scenario", "hour"]).assign(date=days)
        span = " to ".join(dict.fromkeys([frame.date.min(), frame.date.max()]))
        if "hour" in frame:
            steps["of_day"] = steps.groupby([*steps.columns.drop("hour")]).cumcount() // parts + 1
            frame = frame.rename(columns={"hour": "of_day"})
            faults += _hours_beyond_their_days(table, frame, steps, hours.time.iloc[0])
        elif table == "fuel_hours" and "price" in frame:
            frame = _held_prices(frame, days.drop_duplicates(), faults)
        shared = [key for key in ("scenario", "date", "of_day") if key in steps and key in frame]
        placed = frame.merge(steps, on=shared).set_index("row")
        if len(placed):
            frames[table] = placed.drop(columns=["date", "of_day"], errors="ignore")
        else:
            cause = f"none lies in the horizon, which begins on {days.iloc[0]}; the rows are for {span}"
            faults.append(Fault(table, "date", cause, fatal=table in ("fuel_hours", "node_hours")))


def _hours_beyond_their_days(table: str, frame: pd.DataFrame, steps: pd.DataFrame, first: str) -> list[Fault]:
    if first[11:16] not in ("", "00:00"):
        return [
            Fault(table, "hour", "beside a date it counts from midnight, where the horizon does not begin")
        ]
    counts = steps.groupby("date").of_day.max()
    beyond = frame[(frame.of_day < 1) | (frame.of_day > frame.date.map(counts))].head(50)
    faults = [
        Fault(
            table,
            "hour",
            f"the horizon has no such step on {date}: they count from 1 to {counts.get(date, 24)}",
            row=row,
        )
        for row, date in beyond[["row", "date"]].values
    ]
    for date in counts.index[(counts % 25 == 0) & counts.index.isin(frame.date)]:
        faults.append(
            Fault(table, "hour", f"{date} has 25 hours, which count on through the repeated one", fatal=False)
        )
    return faults


def _held_prices(frame: pd.DataFrame, days: pd.Series, faults: list[Fault]) -> pd.DataFrame:
    held, gaps = [frame.iloc[:0]], []
    for (fuel, *_), own in frame.dropna(subset="price").groupby([*frame.filter(["fuel", "scenario"])]):
        own = own.sort_values("date")
        at = quoted_on(own.date, days)
        held.append(own.iloc[at[at >= 0]].assign(date=days.to_numpy()[at >= 0]))
        if (at < 0).any():
            cause = f"{fuel} has no price for {first_few(days[at < 0])}, so that in fuels applies"
            gaps.append(Fault("fuel_hours", "date", cause, fatal=False))
    found = pd.concat(held)
    faults += gaps if len(found) else []
    return found
