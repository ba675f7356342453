"""Each column and row of a program by its family and labels, as in `power(coal,3)`."""

from collections.abc import Callable, Hashable
from functools import cache
from itertools import compress, product

import numpy as np
import xarray as xr

from pbux.modelling.compiled import CompiledModel


class Names:
    """`spelt` turns a name or a label into text that the reader takes."""

    def __init__(self, compiled: CompiledModel, spelt: Callable[[Hashable], str] = str) -> None:
        self._translation, self._spelt, self._model = compiled.matrix_index, spelt, compiled.form.model
        self._variables = list(self._model.variables)
        self._ends = np.cumsum([self._translation.is_column(name).sum() for name in self._variables])
        self._of_variable = cache(self._column_names)

    def _column_names(self, name: str) -> list[str]:
        return self.entries(
            name, self._translation.columns(name).where(self._translation.is_column(name), -1)
        )

    def entries(self, name: str, indices: xr.DataArray) -> list[str]:
        """The names of a family's entries, in their order, where `indices` is not negative."""
        axes = [list(map(self._spelt, indices.get_index(dim))) for dim in indices.dims]
        there, name = compress(product(*axes), (indices.values >= 0).flat), self._spelt(name)
        return [f"{name}({','.join(labels)})" if labels else name for labels in there]

    def column(self, column: int) -> str:
        at = int(np.searchsorted(self._ends, column, side="right"))
        return self._of_variable(self._variables[at])[column - self._ends[at]]

    def columns(self) -> list[str]:
        return [entry for name in self._variables for entry in self._of_variable(name)]

    def rows(self) -> list[str]:
        families = self._model.constraints
        return [entry for name in families for entry in self.entries(name, self._translation.rows(name))]
