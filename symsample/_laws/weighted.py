"""Numeric functions of mixtures."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from symsample._laws.base import Array
from symsample._methods.ties import tie_margin


class Weighted:
    """A mixture of laws in one variable. It has a pdf or a pmf if all its parts have."""

    def __init__(self, parts: Sequence[Any], weights: Sequence[float]) -> None:
        self._parts = [part for part, weight in zip(parts, weights, strict=True) if weight]
        self._shares = np.array([weight for weight in weights if weight]) / sum(weights)
        for name in ("pdf", "pmf"):
            if all(hasattr(part, name) for part in self._parts):
                setattr(self, name, partial(self._sum, name))
                setattr(self, f"log{name}", partial(self._log_sum, f"log{name}"))

    @property
    def support(self) -> tuple[float, float]:
        return min(p.support[0] for p in self._parts), max(p.support[1] for p in self._parts)

    def _sum(self, name: str, x: Array) -> Array:
        return np.asarray(
            sum(w * getattr(p, name)(x) for p, w in zip(self._parts, self._shares, strict=True))
        )

    def _log_sum(self, name: str, x: Array) -> Array:
        logs = [
            np.log(w) + getattr(p, name)(x) for p, w in zip(self._parts, self._shares, strict=True)
        ]
        with np.errstate(all="ignore"):
            return np.asarray(special.logsumexp(logs, axis=0))

    def cdf(self, x: Array) -> Array:
        return np.asarray(np.minimum(self._sum("cdf", x), 1))

    def ccdf(self, x: Array) -> Array:
        return np.asarray(np.minimum(self._sum("ccdf", x), 1))

    def icdf(self, p: Array) -> Array:
        return self._quantile(p, "icdf")

    def iccdf(self, p: Array) -> Array:
        return self._quantile(p, "iccdf")

    def _quantile(self, p: Array, name: str) -> Array:
        """Bisect over the doubles themselves, between the quantiles of the parts."""
        ends = np.array([getattr(part, name)(p) for part in self._parts], dtype=np.float64)
        below, above = (1 - p, p) if name == "iccdf" else (p, 1 - p)
        lo, hi = _ordinal(ends.min(axis=0)) - 1, _ordinal(ends.max(axis=0))
        # A level that a sum of masses ties with belongs to the point that reaches it.
        has_atoms = any(hasattr(part, "pmf") for part in self._parts)
        margin = tie_margin(p) if has_atoms else 0.0
        for _ in range(64):
            middle = np.where(hi > lo + 1, (lo >> 1) + (hi >> 1) + (lo & hi & 1), hi)
            x = np.asarray(_ordinal(np.asarray(middle).view(np.float64)).view(np.float64))
            gap = np.where(below <= 0.5, self.cdf(x) - below, above - self.ccdf(x))
            reached = gap >= -margin
            lo, hi = np.where(reached, lo, middle), np.where(reached, middle, hi)
        x = _ordinal(hi.view(np.float64)).view(np.float64)
        for end in (np.asarray(part.support[1], float) for part in self._parts):
            gap = np.where(below <= 0.5, self.cdf(end) - below, above - self.ccdf(end))
            x = np.where((end < x) & (gap >= -tie_margin(p)), end, x)  # the near side of a gap
        return np.where(
            below == 0,
            self.support[0],
            np.where(above == 0, self.support[1], np.where((p > 0) & (p < 1), x, np.nan)),
        )


def _ordinal(x: Array) -> Array:
    """Doubles as integers in the same order. The map is its own inverse."""
    bits = np.asarray(x).view(np.int64)
    return np.asarray(bits ^ ((bits >> 63) & (2**63 - 1)))
