"""Streamed sums for a weighted mean, merged block by block so that nothing cancels or overflows."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Moments:
    """The means and co-moments of w*h and w. Weights come as logarithms, and are kept in a unit."""

    def __init__(self, *, self_normalized: bool) -> None:
        self.n, self._self_normalized = 0, self_normalized
        self._means, self._squares = np.zeros(2), np.zeros((2, 2))
        self._log_unit = -math.inf
        self._centre: float | None = None  # near the mean of h, if that is self-normalised
        self._h_unit = 1.0  # so that squares of h neither overflow nor underflow

    def add(self, h: Floats, log_weights: Floats | None) -> None:
        """Take in a block of values."""
        if not (self._squares[0, 0] or self._means[0] or self._centre):  # all 0 so far
            largest = float(np.abs(h).max())
            if 0 < largest < 1e-30 or 1e30 < largest < math.inf:
                self._h_unit = largest
        if self._h_unit != 1:
            h = h / self._h_unit
        if log_weights is None:
            self._log_unit, mean = 0.0, h.mean()
            gaps = h - mean
            self._merge(h.size, np.array([mean, 1]), np.diag([np.einsum("i,i", gaps, gaps), 0]))
            return
        if (top := float(log_weights.max())) > self._log_unit:
            shrink = math.exp(self._log_unit - top)
            self._means, self._squares = self._means * shrink, self._squares * shrink**2
            self._log_unit = top
        rows = np.zeros((2, h.size))
        if top > -math.inf:
            np.exp(log_weights - self._log_unit, out=rows[1])
            if self._self_normalized and self._centre is None:
                self._centre = float(h[log_weights.argmax()])
            np.multiply(rows[1], h - self._centre if self._centre else h, out=rows[0])
        means = rows.mean(axis=1)
        rows -= means[:, None]
        self._merge(h.size, means, np.einsum("ik,jk", rows, rows))

    def _merge(self, size: int, means: Floats, squares: Floats) -> None:
        gap, total = means - self._means, self.n + size
        self._squares = self._squares + squares + np.outer(gap, gap) * (self.n * size / total)
        self._means, self.n = self._means + gap * (size / total), total

    @property
    def ess(self) -> float:
        """(sum of w)**2 over the sum of w**2."""
        mean = self._means[1]
        return float(self.n * mean**2 / (mean**2 + self._squares[1, 1] / self.n)) if mean else 0.0

    def result(self) -> tuple[float, float]:
        """The estimate and its standard error; that of a ratio is by the delta method."""
        value, error = self._in_units()
        return self._h_unit * value, self._h_unit * error

    def _in_units(self) -> tuple[float, float]:
        pairs = self.n * max(self.n - 1, 1)
        if not self._self_normalized:
            unit = float(np.exp(self._log_unit))
            return unit * float(self._means[0]), unit * math.sqrt(self._squares[0, 0] / pairs)
        if not self._means[1]:
            return math.nan, math.nan
        ratio = self._means[0] / self._means[1]
        tilt = np.array([1, -ratio])
        spread = math.sqrt(max(tilt @ self._squares @ tilt, 0) / pairs)
        return float(ratio + (self._centre or 0)), float(spread / self._means[1])
