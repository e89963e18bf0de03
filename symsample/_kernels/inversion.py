"""Sampling by inversion, in blocks that stay in the cache."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

INVERSION_BLOCK = 32768


def fill_by_inversion(
    out: Floats, rng: np.random.Generator, quantile: Callable[..., Floats]
) -> None:
    """Overwrite a flat array with quantile(u) for uniform u."""
    with np.errstate(all="ignore"):
        # 0 moves to the middle of the first step, so that the draw is finite.
        if out.size == 1:  # numbers are quicker than arrays
            out[0] = quantile(np.float64(rng.random() or 2.0**-54))
            return
        for begin in range(0, out.size, INVERSION_BLOCK):
            u = rng.random(out=out[begin : begin + INVERSION_BLOCK])
            np.maximum(u, 2.0**-54, out=u)
            u[:] = quantile(u)
