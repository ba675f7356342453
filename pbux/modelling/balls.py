"""The shapes of an uncertainty set, each the unit ball of a norm."""

from typing import Literal

import numpy as np
from numpy import ndarray

Ball = Literal["budget", "box", "ellipsoid"]
ORDER = {"budget": 1, "box": np.inf, "ellipsoid": 2}
DUAL_ORDER = {"budget": np.inf, "box": 1, "ellipsoid": 2}


def worst_direction(gradient: ndarray, ball: Ball) -> ndarray:
    """The point of the unit ball, along the last axis, at which `gradient` times it is largest."""
    if ball == "box":
        return np.sign(gradient)
    if ball == "ellipsoid":
        return gradient / np.maximum(np.linalg.norm(gradient, axis=-1, keepdims=True), 1e-300)
    return np.sign(gradient) * (np.arange(gradient.shape[-1]) == abs(gradient).argmax(axis=-1, keepdims=True))
