"""Poisson draws, also at rates where NumPy's test of a proposal is lost to rounding."""

from typing import Any

import numpy as np

LARGEST_NUMPY_RATE = 1e10
LARGEST_RATE = 1e17  # draws stay far within int64


def poisson_of_normal(rate: Any, z: Any) -> Any:
    """The Cornish-Fisher series, whose error in the CDF is below 1/rate."""
    whole = np.floor(rate)
    rest = rate - whole + np.sqrt(rate) * z + (z * z - 1) / 6
    return np.int64(whole) + np.int64(np.floor(rest + 0.5))


def draw_poisson(rng: np.random.Generator, rate: Any, size: int) -> Any:
    """NumPy's draws, but for the vast rates."""
    is_vast = rate > LARGEST_NUMPY_RATE
    if not np.any(is_vast):
        return rng.poisson(rate, size)
    rate, is_vast = np.broadcast_to(rate, size), np.broadcast_to(is_vast, size)
    draws = rng.poisson(np.where(is_vast, 0, rate))
    draws[is_vast] = poisson_of_normal(rate[is_vast], rng.standard_normal(is_vast.sum()))
    return draws
