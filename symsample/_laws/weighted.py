"""Numeric functions of mixtures and of densities in several variables."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from symsample._codegen.functions import function_source
from symsample._codegen.log_form import log_form
from symsample._codegen.module import run_module, with_kernels
from symsample._laws.base import Array
from symsample._model.description import pose_joint
from symsample._model.errors import SymsampleError
from symsample._model.literals import exact
from symsample._nesting.boxes import inside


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
        for _ in range(64):
            middle = np.where(hi > lo + 1, (lo >> 1) + (hi >> 1) + (lo & hi & 1), hi)
            x = np.asarray(_ordinal(np.asarray(middle).view(np.float64)).view(np.float64))
            reached = np.where(below <= 0.5, self.cdf(x) >= below, self.ccdf(x) <= above)
            lo, hi = np.where(reached, lo, middle), np.where(reached, middle, hi)
        x = _ordinal(hi.view(np.float64)).view(np.float64)
        return np.where(
            below == 0,
            self.support[0],
            np.where(above == 0, self.support[1], np.where((p > 0) & (p < 1), x, np.nan)),
        )


def _ordinal(x: Array) -> Array:
    """Doubles as integers in the same order. The map is its own inverse."""
    bits = np.asarray(x).view(np.int64)
    return np.asarray(bits ^ ((bits >> 63) & (2**63 - 1)))


class JointFunctions:
    """The density of a law in several variables, where its normaliser has a closed form."""

    def __init__(self, density: Any) -> None:
        problem = pose_joint(density._description)
        self._variables = [limit[0] for limit in problem.limits]
        logarithm = log_form(
            problem.expr / exact(density.normalizer()), lambda part: int(bool(part.is_nonnegative))
        )
        source = function_source(
            "f", self._variables, sp.Piecewise((logarithm, inside(problem)), (-sp.oo, True)), ""
        )
        self._log = run_module(with_kernels([source]))["f"]
        ends = [
            [float(end) if end.is_number else side * np.inf for end, side in ((lo, -1), (hi, 1))]
            for _, lo, hi in problem.limits
        ]
        self.support = tuple(np.array(ends).T)
        self._discrete = problem.discrete
        name = "pmf" if problem.discrete else "pdf"
        setattr(self, f"log{name}", self._logarithm)
        setattr(self, name, lambda x: np.asarray(np.exp(self._logarithm(x))))

    def _logarithm(self, x: Array) -> Array:
        if x.shape[-1:] != (len(self._variables),):
            raise SymsampleError(
                f"the points have shape {x.shape}, which must end in {len(self._variables)}."
            )
        with np.errstate(all="ignore"):
            logs = self._log(*np.moveaxis(x, -1, 0))
        possible = np.isfinite(x) & ((x == np.floor(x)) | (not self._discrete))
        return np.where(np.isnan(x).any(-1), np.nan, np.where(possible.all(-1), logs, -np.inf))
