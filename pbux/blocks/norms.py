"""The worst case of a linear function over a ball: the radius times the dual norm."""

from typing import Literal

import numpy as np
import xarray as xr
from numpy import ndarray

from pbux.blocks.algebra import Expression
from pbux.blocks.formulation import Formulation

Ball = Literal["budget", "box", "ellipsoid"]
ORDER = {"budget": 1, "box": np.inf, "ellipsoid": 2}
DUAL_ORDER = {"budget": np.inf, "box": 1, "ellipsoid": 2}


def dual_norm(
    form: Formulation, name: str, vector: Expression, dim: str, ball: Ball, where: xr.DataArray
) -> Expression:
    """An expression that is at least the dual norm of `vector` along `dim`."""
    others = [str(other) for other in vector.coord_dims if other not in (dim, "scenario")]
    axis = vector.coords[dim]
    if ball == "box":
        size = form.variable(name, *others, axis, where=where).fillna(0)
    else:
        size = form.variable(name, *others, where=where).fillna(0)
    if ball == "ellipsoid":
        # As a sum of small cones, which cuts approximate far faster than one large cone.
        share = form.variable(f"{name}_share", *others, axis, where=where)
        form.square(share, 1, vector, scale=size, within=(-1, 1), cone=True)
        form.constrain(name, share.sum(dim) <= size, where)
        return size
    form.constrain(f"{name}_above", size >= vector, where)
    form.constrain(f"{name}_below", size + vector >= 0, where)
    return size.sum(dim) if ball == "box" else size


def worst_direction(gradient: ndarray, ball: Ball) -> ndarray:
    """The point of the unit ball, along the last axis, at which `gradient` times it is largest."""
    if ball == "box":
        return np.sign(gradient)
    if ball == "ellipsoid":
        return gradient / np.maximum(np.linalg.norm(gradient, axis=-1, keepdims=True), 1e-300)
    return np.sign(gradient) * (np.arange(gradient.shape[-1]) == abs(gradient).argmax(axis=-1, keepdims=True))
