"""Data as owners keep it, turned into the columns that a system has: heat rates, fixed volumes and blanks."""

import pandas as pd

from pbux.system.faults import Fault
from pbux.system.fields import HEAT_RATES, MMBTU_PER_MWH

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


def limits_from_volumes(frames: Frames, faults: list[Fault]) -> None:
    for table in frames.keys() & {"contracts", "contract_hours"}:
        if "volume" in frames[table]:
            frame, volume = frames[table].drop(columns="volume"), frames[table].volume
            limits = frame.reindex(columns=["min", "max"])
            for row in frame.index[volume.notna() & limits.notna().any(axis=1)][:50]:
                faults.append(Fault(table, "volume", "it is fixed, so leave min and max blank", row=row))
            frames[table] = frame.assign(**{end: limits[end].fillna(volume) for end in limits})


def fill_blanks(frames: Frames, faults: list[Fault]) -> None:
    """Blanks that stand for something else than the default."""
    if "interface_lines" in frames:
        frame = frames["interface_lines"]
        frames["interface_lines"] = frame.assign(weight=frame.weight.fillna(1) if "weight" in frame else 1.0)
    if "transitions" in frames and "units" in frames:  # the word stands for a blank, unless it names a unit
        words = dict.fromkeys({"off", "Off", "OFF"} - {*frames["units"].unit}, "")
        frames["transitions"] = frames["transitions"].replace({"from_unit": words, "to_unit": words})
    if "contingency" in frames.get("lines", ()):  # a list may mark those that count, or those that do not
        marks = frames["lines"].contingency
        if marks.nunique() > 1:
            cause = "the cell is blank among both yes and no"
            faults += [
                Fault("lines", "contingency", cause, row=row) for row in marks.index[marks.isna()][:50]
            ]
        frames["lines"] = frames["lines"].assign(contingency=marks.fillna(1 - marks.max()))
