"""The figures that stand in for a capacity of 0 or of infinity in another tool's file."""

import numpy as np

# In MW. Other tools let a unit be on without capacity, where to pbux a p_max of 0 is an outage.
NO_CAPACITY = 1e-6


def unlimited_capacity(others: np.ndarray) -> float:
    """A power of ten that is at least 100 times all load and other capacity together."""
    total = np.abs(others[np.abs(others) <= 1e100]).sum()
    return float(10 ** np.ceil(np.log10(100 * max(total, 1))))
