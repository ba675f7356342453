"""What has been done to a linopy model since some moment: each edit is honoured, or refused by name."""

from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy import ndarray

from pbux.errors import InputError


@dataclass(frozen=True)
class Edits:
    rows: list[str]  # the families that were added
    variables: list[str]  # likewise
    bounded: list[str]  # the variables whose bounds were changed

    @property
    def names(self) -> list[str]:
        return [*self.rows, *(f"bounds of {name}" for name in self.bounded)]


class Snapshot:
    """The rows and bounds of a model at one moment. `in_full` also notices changes made within them."""

    def __init__(self, model: Any, in_full: bool = False) -> None:
        self._model, self._rows = model, list(model.constraints)
        self.bounds = {name: bounds_of(variable) for name, variable in model.variables.items()}
        self._digests = dict(_digests(model)) if in_full else {}

    def edits(self) -> Edits:
        model = self._model
        if self._digests:
            now = dict(_digests(model))
            if changed := [name for name, digest in self._digests.items() if now.get(name) != digest]:
                raise InputError(
                    f"{', '.join(changed)} cannot be changed or removed, since the audit works from the "
                    "system; change the system's data, or add rows of your own"
                )
        return Edits(
            [name for name in model.constraints if name not in self._rows],
            [name for name in model.variables if name not in self.bounds],
            [
                name
                for name, before in self.bounds.items()
                if not np.array_equal(before, bounds_of(model[name]), equal_nan=True)
            ],
        )

    def touched(self, *labels: ndarray, bounds: bool = True) -> set[str]:
        """The variables that the edits, or these further labels, bear on."""
        model, edits = self._model, self.edits()
        in_use = [*labels, *(model.constraints[name].vars.values.ravel() for name in edits.rows)]
        is_used = np.zeros(max(each.range[1] for _, each in model.variables.items()) + 1, bool)
        for each in in_use:
            is_used[each] = True
        is_used[-1] = False  # the label of what is masked
        in_rows = {name for name, each in model.variables.items() if is_used[each.labels.values].any()}
        return in_rows | set(edits.bounded if bounds else ())


def bounds_of(variable: Any) -> ndarray:
    """Lower and upper, and 0 where the variable is masked."""
    labels = variable.labels
    ends = [end.variable.set_dims(dict(labels.sizes)).values for end in (variable.lower, variable.upper)]
    return np.where(labels.values >= 0, ends, 0)


def _digests(model: Any) -> Iterator[tuple[str, bytes]]:
    objective = model.objective
    yield (
        "the objective",
        _digest(objective.sense, *_terms(objective.expression.data), objective.expression.const),
    )
    for name, variable in model.variables.items():
        kind = [bool(variable.attrs.get(kind)) for kind in ("binary", "integer")]
        yield f"the variable {name}", _digest(kind, variable.labels, *variable.labels.indexes.values())
    for name, rows in model.constraints.items():
        data = rows.data
        used = data.labels >= 0
        sides = data.sign.where(used, ""), data.rhs.where(used, 0)
        yield f"the model's own rows {name}", _digest(data.labels, *_terms(data), *sides)


def _terms(data: Any) -> tuple[ndarray, ndarray]:
    """Without the entries that stand for nothing, which linopy's own solve tidies up."""
    labels, coefficients = data.vars.values, data.coeffs.values
    used = (labels >= 0) & ~(abs(coefficients) <= 1e-10)
    return np.where(used, labels, -1), np.where(used, coefficients, 0)


def _digest(*parts: Any) -> bytes:
    digest = blake2b()
    for part in map(np.asarray, parts):
        digest.update(np.ascontiguousarray(part.astype(str) if part.dtype == object else part).tobytes())
    return digest.digest()
