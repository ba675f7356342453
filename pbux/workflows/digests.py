"""Digests, which show whether stored work still belongs to a system and to a user's rules and model."""

import hashlib
import inspect
from collections.abc import Iterator, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from pbux.models import Model
from pbux.models.inheritance import users_classes
from pbux.solvers.terms import SQUARE, Curve
from pbux.system.stored_expressions import StoredExpression
from pbux.workflows.solve import Horizon


def digests(horizon: Horizon, rules: Sequence[StoredExpression]) -> Iterator[Any]:
    """A rule is judged by what it writes, which also shows a change in a constant or a file that it reads."""
    origin, own = horizon.own_part
    if origin is not None:
        declared = [horizon.sample.model[each.name].labels.values for each in own if each.kind == "variable"]
        yield [_of_curve(term, declared) for term in horizon.sample.terms if isinstance(term, Curve)]
        yield list(_sources(horizon.model))
    for family in (*rules, *own):
        yield family.kind, family.name, digest_of(family.data)


def _of_curve(curve: Curve, declared: list[np.ndarray]) -> Any:
    """A square of pbux's own, as in a running cost, follows from the system."""
    is_users = curve.shape is not SQUARE or any(np.isin(curve.value, labels).any() for labels in declared)
    return list(_curve_digests(curve)) if is_users else curve.parameters


def _curve_digests(curve: Curve) -> Iterator[Any]:
    """Samples show a change in whatever the function reads, and its code one that lies between them."""
    yield curve.sign, curve.shape.curvature, curve.parameters
    heights = [curve.function(points) for points in np.linspace(curve.low, curve.high, 65)]
    figures = (curve.low, curve.high, curve.argument.coefficients, curve.argument.constant, *heights)
    yield hashlib.sha256(b"".join(np.asarray(each, float).tobytes() for each in figures)).hexdigest()
    if inspect.isfunction(function := curve.shape.function):
        code, read = function.__code__, inspect.getclosurevars(function)
        named = [*code.co_consts, *read.nonlocals.values(), *read.globals.values()]
        yield (
            code.co_code.hex(),
            code.co_names,
            [each for each in named if isinstance(each, Real | np.ndarray)],
        )


def _sources(model: Model) -> Iterator[str]:
    for kind in users_classes(model):
        for method in filter(inspect.isfunction, vars(kind).values()):
            with suppress(OSError):  # as for the methods that dataclasses write
                yield inspect.getsource(method)


def digest_of(data: xr.Dataset) -> str:
    digest = hashlib.sha256()
    for name, variable in sorted(data.variables.items()):
        text = variable.dtype.kind in "OUT"
        digest.update(repr((name, variable.dims, variable.shape)).encode())
        digest.update(repr(variable.values.tolist()).encode() if text else variable.values.tobytes())
    return digest.hexdigest()
