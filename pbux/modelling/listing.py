"""The equations that were built, family by family, as a GAMS listing shows them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import numpy as np
import xarray as xr
from numpy import ndarray
from scipy import sparse

from pbux.errors import InputError
from pbux.modelling.compiled import CompiledModel
from pbux.modelling.lazy_lines import LIMITS, LineLimits
from pbux.modelling.matrix_index import flatten
from pbux.modelling.names import Names
from pbux.solvers.terms import SQUARE, Affine, Curve, Exclusive, LazyRows, Product
from pbux.system.dataset import nearest

_MOST_TERMS = 12  # of a sum, unless its family is asked for


@dataclass(frozen=True)
class Listed:
    section: str
    name: str
    dims: tuple[str, ...]
    meaning: str
    count: int
    lines: list[str]

    @property
    def heading(self) -> str:
        return self.name + (f"({', '.join(self.dims)})" if self.dims else "")

    @property
    def body(self) -> list[str]:
        left = self.count - len(self.lines)
        return [*self.lines, *([f"... and {left:,} more"] if left and self.lines else [])]


@dataclass(frozen=True, repr=False)
class Listing:
    """Print it, or let a notebook show it."""

    title: str
    families: list[Listed]

    def _sections(self) -> Iterator[tuple[str, list[Listed]]]:
        for section in dict.fromkeys(family.section for family in self.families):
            yield section, [family for family in self.families if family.section == section]

    def __repr__(self) -> str:
        lines = [self.title]
        for section, families in self._sections():
            lines += ["", section.upper()]
            for family in families:
                lines += ["", f"{family.heading} [{family.count:,}]  {family.meaning}".rstrip()]
                lines += [f"    {line}" for line in family.body]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = [f"<p><b>{escape(self.title)}</b></p>"]
        for section, families in self._sections():
            parts.append(f"<p>{section}</p>")
            for each in families:
                summary = f"<code>{escape(each.heading)}</code> [{each.count:,}] {escape(each.meaning)}"
                body = escape("\n".join(each.body))
                parts.append(f"<details><summary>{summary}</summary><pre>{body}</pre></details>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Lister:
    """`places` narrows the listing to a unit or an hour: to its entries, and those that have a term in it."""

    def __init__(
        self, compiled: CompiledModel, family: str | None, places: dict[str, Any], first: int
    ) -> None:
        self._assembly, self._form, self._program = compiled, compiled.form, compiled.program
        self._family, self._places, self._first, self._names = family, places, first, Names(compiled)
        self._known: list[str] = []
        self._marked = {}
        for dim, label in places.items():
            if label not in (index := self._form.system.indexes[dim]):
                raise InputError(f"the system has no {dim} {label!r}{nearest(str(label), map(str, index))}")
            self._marked[dim] = 1.0 * (compiled.matrix_index.position(dim) == index.get_loc(label))

    def listing(self, title: str) -> Listing:
        parts = (self._variables(), self._rows(), self._lines(), self._terms(), self._objective())
        families = [family for part in parts for family in part]
        if self._family is not None and self._family not in self._known:
            raise InputError(f"there is no family {self._family!r}{nearest(self._family, self._known)}")
        return Listing(title, families)

    def _listed(
        self,
        about: tuple[str, str, str],
        indices: xr.DataArray,
        matrix: sparse.csr_array | None,
        write: Callable[[str, int], str],
    ) -> Iterator[Listed]:
        """`indices` number the entries; each has the row of `matrix` with that number."""
        section, name, meaning = about
        self._known.append(name)
        if self._family not in (None, name):
            return
        for dim, label in self._places.items():
            if dim in indices.dims:
                indices = indices.where(indices[dim] == label, -1)
            elif matrix is not None:
                touches = np.r_[abs(matrix) @ self._marked[dim] > 0, False]
                indices = indices.where(touches[indices.values], -1)
        there = indices.values >= 0
        shown = there & (np.cumsum(there).reshape(there.shape) <= self._first)
        names = self._names.entries(name, indices.where(shown, -1))
        lines = [write(*entry) for entry in zip(names, indices.values[shown], strict=True)]
        if there.any():
            yield Listed(section, name, tuple(map(str, indices.dims)), meaning, int(there.sum()), lines)

    def _sum(self, row: sparse.csr_array, constant: float = 0.0) -> str:
        most = row.nnz if self._family else _MOST_TERMS
        terms = [
            f"{'-' if factor < 0 else '+'} "
            + (f"{abs(factor):.10g} " if abs(factor) != 1 else "")
            + self._names.column(at)
            for factor, at in zip(row.data[:most], row.indices, strict=False)
        ]
        terms += [f"+ ... {row.nnz - most:,} more terms"] if row.nnz > most else []
        terms += [f"{'-' if constant < 0 else '+'} {abs(constant):.10g}"] if constant or not terms else []
        return " ".join(terms).removeprefix("+ ")

    def _matrix(self, functions: Affine) -> sparse.csr_array:
        matrix = functions.matrix(self._program.width)
        matrix.sum_duplicates()
        return matrix

    def _variables(self) -> Iterator[Listed]:
        program = self._program

        def write(name: str, at: int) -> str:
            kind = ", integer" if program.integer[at] else ""
            return f"{program.lower[at] + 0:.10g} <= {name} <= {program.upper[at] + 0:.10g}{kind}"

        itself = sparse.eye_array(program.width, format="csr")
        for name in self._form.model.variables:
            about = "Variables", name, self._form.meaning_of(name)
            yield from self._listed(about, self._assembly.matrix_index.columns(name), itself, write)

    def _rows(self) -> Iterator[Listed]:
        rows = self._program.rows

        def write(name: str, at: int) -> str:
            lower, upper = rows.lower[at] + 0, rows.upper[at] + 0
            sign, side = (
                ("=", lower) if lower == upper else (">=", lower) if lower > -np.inf else ("<=", upper)
            )
            return f"{name}:  {self._sum(rows.matrix[[at]])} {sign} {side:.10g}"

        for name in self._form.model.constraints:
            meaning, unit = self._form.row_meanings.get(name, ("", ""))
            about = "Rows", name, meaning + (f" ({unit})" if unit not in ("", "1") else "")
            yield from self._listed(about, self._assembly.matrix_index.rows(name), rows.matrix, write)

    def _lines(self) -> Iterator[Listed]:
        lazy, system = self._program.lazy, self._form.system
        if lazy is None or not isinstance(limits := lazy.separate, LineLimits):
            return
        times = {dim: system[dim].values for dim in ("scenario", "hour") if dim in system.dims}
        numbers = np.arange(np.prod(lazy.slots)).reshape(*map(len, times.values()), -1)
        monitored, lines = limits.monitored, system.sizes["line"]

        def write(family: str, limit: ndarray, name: str, at: int) -> str:
            time, element = divmod(at, numbers.shape[-1])
            sign, against = (">=", "-") if family == "interface_min" else ("<=", "+")
            flow = "flow + outage factor * flow of the lost line"
            flow = flow if family == "emergency_limit" else self._flow(lazy, limits, at)
            flow = f"|{flow}|" if element < lines else flow
            flow += f" {against} its largest deviation" if limits.sets else ""
            overload = f" {against} overload" if np.isfinite(monitored.price[element]) else ""
            return f"{name}:  {flow} {sign} {limit[element, time % limit.shape[1]]:.10g}{overload}"

        sides = (monitored.upper, limits.emergency_limit, monitored.lower, monitored.upper)
        for (family, meaning), limit in zip(LIMITS.items(), sides, strict=True):
            dim, own = ("interface", slice(lines, None)) if "interface" in family else ("line", slice(lines))
            if limit is not None and len(limit[own]):
                limited = np.where(np.isfinite(limit[own].T), numbers[..., own], -1)
                rows = xr.DataArray(limited, {**times, dim: system[dim].values})
                about = "Rows that enter once they are broken", family, f"{meaning} (MW)"
                yield from self._listed(about, rows, None, partial(write, family, limit))

    def _flow(self, lazy: LazyRows, limits: LineLimits, at: int) -> str:
        (time, element), (cases, nodes) = divmod(at, lazy.slots[-1]), lazy.shape[2:]
        lines = limits.monitored.weights[[element]]
        injection = lazy.entries[time * cases * nodes : (time * cases + 1) * nodes]
        factors = limits.network.shift_factors(lines).round(12)
        constant = factors[0] @ injection.constant + (lines @ limits.network.shifter_flow)[0]
        return self._sum((sparse.csr_array(factors) @ self._matrix(injection)).sorted_indices(), constant)

    def _terms(self) -> Iterator[Listed]:
        itself = sparse.eye_array(self._program.width, format="csr")
        for term in self._program.terms:
            if not isinstance(term, Curve | Product | Exclusive):
                continue
            place = np.full(self._program.width + 1, -1)
            place[term.value] = np.arange(len(term.value))
            for name in self._form.model.variables:
                columns = self._assembly.matrix_index.columns(name)
                if (declared := place[columns.values] >= 0).any():
                    about = "Nonlinear terms", name, self._form.meaning_of(name)
                    yield from self._listed(
                        about, columns.where(declared, -1), itself, self._writer(term, place)
                    )

    def _writer(self, term: Curve | Product | Exclusive, place: ndarray) -> Callable[[str, int], str]:
        def write(name: str, column: int) -> str:
            at = place[column]
            if not isinstance(term, Curve):
                first, second = self._names.column(term.first[at]), self._names.column(term.second[at])
                is_product = isinstance(term, Product)
                return f"{name} <= {first} * {second}" if is_product else f"{first} * {second} = 0, by {name}"
            argument, scale = (
                self._sum(self._matrix(each[at : at + 1]), each.constant[at])
                for each in (term.argument, term.scale)
            )
            if term.shape is SQUARE:
                weight = term.parameters["weight"][at]
                return f"{name} >= {weight:.10g} ({argument})^2" + (f" / ({scale})" if scale != "1" else "")
            ends = f"from {term.low[at]:.10g} to {term.high[at]:.10g}"
            return f"{name} {term.sign} {term.shape.name}({argument}), {ends}"

        return write

    def _objective(self) -> Iterator[Listed]:
        for amount in self._form.amounts:
            money = amount.money
            if isinstance(money, xr.DataArray):
                like, nothing = money, np.zeros((money.size, 0), int)
                sums = Affine(nothing, nothing, money.values.ravel())
            else:
                like = money.labels if hasattr(money, "labels") else money.const
                sums = flatten(money, like.dims, dict(like.sizes)).renumbered(
                    self._assembly.matrix_index.column
                )
            matrix = self._matrix(sums)
            matters = (np.diff(matrix.indptr) > 0) | (sums.constant != 0)
            numbers = like.copy(data=np.where(matters, np.arange(like.size), -1).reshape(like.shape))
            meaning = ("Cost" if amount.sign > 0 else "Revenue") + (
                " ($)" if amount.logarithm_of is None else ", as its logarithm"
            )

            def write(name: str, at: int, matrix: sparse.csr_array = matrix, sums: Affine = sums) -> str:
                return f"{name}:  {self._sum(matrix[[at]], sums.constant[at])}"

            yield from self._listed(("Objective", amount.part, meaning), numbers, matrix, write)
