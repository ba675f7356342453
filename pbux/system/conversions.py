"""Data as owners keep it, turned into the columns that a system has: heat rates, blanks and dates."""

import pandas as pd

from pbux.system.cells import dates_of
from pbux.system.faults import Fault
from pbux.system.fields import HEAT_RATES, MMBTU_PER_MWH, OVERRIDES

Frames = dict[str, pd.DataFrame]


def heat_from_rates(frames: Frames, faults: list[Fault]) -> None:
    for table in frames.keys() & {"units", "unit_hours"}:
        for column in filter(frames[table].__contains__, HEAT_RATES):
            frame, given = frames[table].drop(columns=column), frames[table][column]
            if "fuels" not in frames:
                faults.append(Fault(table, column, "not used without the table fuels", fatal=False))
                frames[table] = frame
                continue
            known = frame.get("heat_linear", given * float("nan"))
            wrong = {
                "the row has heat_linear already, in this or another form": given.notna() & known.notna()
            }
            if column == "efficiency":
                wrong["it must be above 0 and at most 1; is it in %?"] = (given <= 0) | (given > 1)
                given = MMBTU_PER_MWH / given.where(given > 0)
            for cause, rows in wrong.items():
                units = frame.unit[rows].head(50).items()
                faults += [Fault(table, column, cause, (("unit", unit),), row) for row, unit in units]
            frames[table] = frame.assign(heat_linear=known.where(known.notna(), given))


def fill_blanks(frames: Frames, faults: list[Fault]) -> None:
    """Blanks that stand for something else than the default."""
    if "interface_lines" in frames:
        frame = frames["interface_lines"]
        frames["interface_lines"] = frame.assign(weight=frame.weight.fillna(1) if "weight" in frame else 1.0)
    if "contingency" in frames.get("lines", ()):  # a list may mark those that count, or those that do not
        marks = frames["lines"].contingency
        if marks.nunique() > 1:
            cause = "the cell is blank among both yes and no"
            faults += [
                Fault("lines", "contingency", cause, row=row) for row in marks.index[marks.isna()][:50]
            ]
        frames["lines"] = frames["lines"].assign(contingency=marks.fillna(1 - marks.max()))


def hours_from_dates(frames: Frames, faults: list[Fault]) -> None:
    """A row for a date stands for all the steps that begin on it. Dates beyond the horizon are skipped."""
    for table in (table for table in OVERRIDES if table in frames and "date" in frames[table]):
        frame, hours = frames.pop(table), frames["hours"]
        if "time" not in hours or (days := dates_of(hours.time)).isna().any():
            cause = "dates need `time` in the table hours, beginning with year-month-day"
            faults.append(Fault(table, "date", cause))
            continue
        steps = hours.filter(["scenario", "hour"]).assign(date=days)
        shared = [key for key in ("scenario", "date") if key in steps and key in frame]
        spread = frame.rename_axis("row").reset_index().merge(steps, on=shared).set_index("row")
        if spread.empty:
            faults.append(Fault(table, "date", f"none lies in the horizon, which begins on {days.iloc[0]}"))
        for fuel, own in frame.groupby("fuel") if "fuel" in frame and len(spread) else ():
            if missing := sorted(set(days) - set(own.date[own.price.notna()] if "price" in own else ())):
                cause = f"{fuel} has no price for {missing[0]}" + (
                    " and later dates" if len(missing) > 1 else ""
                )
                faults.append(Fault(table, "date", f"{cause}, so that in fuels applies", fatal=False))
        frames[table] = spread.drop(columns="date")
