"""Streamed sums for a weighted mean, in which nothing cancels, overflows or underflows.

Each block is summed in doubles, in its own unit and about its own mean. The totals are kept in
Arb, whose exponents have no limit, so no early draw fixes a scale for the later ones.
"""

import math

import numpy as np
from flint import arb

from symsample._enclose.precision import working_precision
from symsample._estimates.wide import Floats, Wide

_BITS = 256


class Sums:
    """The sums of w and of y = w*h, of their squares and of their product."""

    def __init__(self, log_scale: float, *, self_normalized: bool) -> None:
        self.n, self._log_scale, self._self_normalized = 0, log_scale, self_normalized
        self._w = self._ww = self._y = self._yy = self._wy = arb(0)

    def add(self, h: Wide, weights: Wide | None) -> None:
        """Take in a block of values."""
        size = h.digits.size
        with working_precision(_BITS), np.errstate(all="ignore"):
            y, y_unit = (h if weights is None else h.times(weights)).in_unit()
            w, w_unit = (None, arb(1)) if weights is None else weights.in_unit()
            sum_w, sum_ww = (size, size) if w is None else (float(w.sum()), _dot(w, w))
            # y is level*w or level, whichever the estimate compares it with, plus a rest.
            if w is not None and self._self_normalized:
                level = float(y.sum()) / sum_w if sum_w else 0.0
                rest = y - level * w
                base, square, overlap = sum_w, sum_ww, _dot(rest, w)
            else:
                level = float(y.mean())
                rest = y - level
                base, square, overlap = size, size, float(rest.sum())
            c = arb(level)
            self.n += size
            self._w += w_unit * sum_w
            self._ww += w_unit * w_unit * sum_ww
            self._y += y_unit * (c * base + float(rest.sum()))
            self._wy += y_unit * w_unit * (c * square + overlap)
            self._yy += y_unit * y_unit * (c * c * square + 2 * c * overlap + _dot(rest, rest))

    @property
    def ess(self) -> float:
        """(sum of w)**2 over the sum of w**2."""
        with working_precision(_BITS):
            return float(self._w**2 / self._ww) if self._ww > 0 else 0.0

    @property
    def decades(self) -> float:
        """The decimal logarithm of the estimate's size, which a double may not hold."""
        with working_precision(_BITS):
            size = abs(self._estimate()[0])
            return float(size.log()) / math.log(10) if size > 0 else -math.inf

    def result(self) -> tuple[float, float]:
        """The estimate and its standard error; that of a ratio is by the delta method."""
        with working_precision(_BITS):
            value, error = self._estimate()
            return float(value), float(error)

    def _estimate(self) -> tuple[arb, arb]:
        if not self._self_normalized:
            factor = arb(self._log_scale).exp() / self.n
            value, spread = self._y * factor, self._yy - self._y * self._y / self.n
        elif self._w > 0:
            factor, value = 1 / self._w, self._y / self._w
            spread = self._yy - 2 * value * self._wy + value * value * self._ww
        else:
            return arb.nan(), arb.nan()
        return value, factor * (spread * self.n / (self.n - 1)).sqrt() if spread > 0 else arb(0)


def _dot(a: Floats, b: Floats) -> float:
    return float(np.einsum("i,i", a, b))  # BLAS would start threads
