"""The one reader of a table as people save it."""

from collections.abc import Mapping

import pandas as pd

from pbux.formats.files import PathLike, as_path
from pbux.system.cells import Table


def read_table(path: PathLike, expected: Mapping[str, str] | None = None) -> Table:
    """A table from a CSV file. `expected` maps the caller's columns to their units."""
    frame = pd.read_csv(as_path(path), dtype=object, keep_default_na=False)
    return Table(frame.set_axis(frame.index + 2), str(path))
