"""The worst case of a linear function over a ball: the radius times the dual norm."""

import xarray as xr

from pbux.modelling.algebra import Expression
from pbux.modelling.balls import Ball
from pbux.modelling.formulation import Formulation


def dual_norm(
    form: Formulation, name: str, vector: Expression, dim: str, ball: Ball, where: xr.DataArray
) -> Expression:
    """An expression that is at least the dual norm of `vector` along `dim`."""
    others = [vector.coords[other] for other in vector.coord_dims if other not in (dim, "scenario")]
    axis = vector.coords[dim]
    if ball == "box":
        size = form.variable(name, *others, axis, where=where, meaning="At least the dual norm").fillna(0)
    else:
        size = form.variable(name, *others, where=where, meaning="At least the dual norm").fillna(0)
    if ball == "ellipsoid":
        # As a sum of small cones, which cuts approximate far faster than one large cone.
        share = form.variable(
            f"{name}_share", *others, axis, where=where, meaning="An entry's share of a 2-norm"
        )
        form.square(share, 1, vector, scale=size, within=(-1, 1), cone=True)
        form.constrain(
            name,
            share.sum(dim) <= size,
            where,
            meaning="The shares of a 2-norm sum to at most its size",
            unit="1",
        )
        return size
    form.constrain(f"{name}_above", size >= vector, where, meaning="A size is at least the value", unit="1")
    form.constrain(
        f"{name}_below", size + vector >= 0, where, meaning="A size is at least minus the value", unit="1"
    )
    return size.sum(dim) if ball == "box" else size
