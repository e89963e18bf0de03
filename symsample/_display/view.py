"""The part of the line that a picture shows, chosen to suit heavy tails and poles."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Curve = Callable[[Floats], Floats]


class Law(Protocol):
    """What a picture needs of a law."""

    def pdf(self, x: Floats) -> Floats:
        """The normalised density."""

    def cdf(self, x: Floats) -> Floats:
        """The distribution function."""

    def icdf(self, p: Floats) -> Floats:
        """Its inverse."""


@dataclass(frozen=True)
class View:
    """A range of x; on a logarithmic axis, densities are drawn for each unit of log x."""

    lo: float
    hi: float
    logarithmic: bool
    grid: Floats
    top: float  # of the density, below any pole

    def edges(self, bins: int) -> Floats:
        """Bins of one width on the axis."""
        return (np.geomspace if self.logarithmic else np.linspace)(self.lo, self.hi, bins + 1)

    def weight(self, x: Floats) -> Floats:
        """What a density is multiplied by, so that areas on the page are probabilities."""
        return x if self.logarithmic else np.ones_like(x)


def view_of(law: Law) -> View:
    """Nearly all of a light-tailed law, and the body of a heavy-tailed one."""
    levels = np.array([0, 5e-4, 0.01, 0.1, 0.5, 0.9, 0.99, 1 - 5e-4, 1])
    start, lo, low, first, middle, last, high, hi, end = law.icdf(levels).tolist()
    body = last - first
    logarithmic = low > 0 and last > 300 * first and (high > 8 * last or middle < 0.02 * last)
    if logarithmic:
        lo, hi = max(lo, low / 1e3), min(hi, high * 1e3)
    else:
        lo, hi = max(lo, first - 1.5 * body), min(hi, last + 1.5 * body)
        width = hi - lo
        lo = start if lo - start < 0.3 * width else lo - 0.03 * width
        hi = end if end - hi < 0.3 * width else hi + 0.03 * width
    # Quantiles put points on spikes that an even grid would step over.
    quantiles = law.icdf(np.linspace(0, 1, 801)[1:-1])
    even = (np.geomspace if logarithmic else np.linspace)(lo, hi, 801)
    grid = np.union1d(even, quantiles[(lo < quantiles) & (quantiles < hi)])
    heights = law.pdf(even) * (even if logarithmic else 1)
    peak = np.max(law.pdf(grid) * (grid if logarithmic else 1))
    typical = max(np.quantile(heights[np.isfinite(heights)], 0.98), 1e-300)
    is_needle = peak > 3 * typical and np.mean(heights > 0.02 * typical) > 0.05
    is_needle &= np.mean(heights > 1e-9 * peak) > 0.1 or not np.isfinite(peak)
    return View(lo, hi, logarithmic, grid, float(1.6 * typical if is_needle else peak))
