"""Sampling by inversion, in blocks that stay in the cache."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

INVERSION_BLOCK = 8192


def fill_by_inversion(
    out: Floats, rng: np.random.Generator, quantile: Callable[[Floats], Floats]
) -> None:
    """Overwrite a flat array with quantile(u) for uniform u."""
    with np.errstate(all="ignore"):
        for begin in range(0, out.size, INVERSION_BLOCK):
            u = rng.random(out=out[begin : begin + INVERSION_BLOCK])
            if u.min() == 0:
                u[u == 0] = 2.0**-54  # the middle of the first step, so the draw is finite
            u[:] = quantile(u)
