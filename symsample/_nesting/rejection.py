"""Rejection from a unit in several variables, under a ratio that is known to be at most 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from symsample._codegen.functions import function_source
from symsample._codegen.module import run_module, with_kernels
from symsample._enclose.precision import working_precision
from symsample._kernels.rows import Values
from symsample._nesting.unit import Body, Unit

_TRIAL_PROPOSALS = 40_000


@dataclass(frozen=True)
class Trial:
    """Seeded proposals, as columns, with the logarithms of their chances as they are emitted."""

    points: Values
    log_ratios: Values

    @property
    def rate(self) -> float:
        """The mean chance."""
        return float(np.nan_to_num(np.exp(np.minimum(self.log_ratios, 0))).mean())

    def telling(self) -> list[int]:
        """Some ordinary proposals, those farthest out, and those with odd chances."""
        odd = [np.isnan(self.log_ratios), np.isinf(self.log_ratios), self.log_ratios > -9]
        found = [*range(8), *self.points.argmin(axis=1), *self.points.argmax(axis=1)]
        found += [k for kind in odd for k in kind.nonzero()[0][:4]]
        return sorted({*map(int, found), int(np.nan_to_num(self.log_ratios, nan=-1e9).argmax())})


class Rejection:
    """Proposals of `variables` from `source`, kept with the chance exp(logarithm)."""

    def __init__(
        self, prefix: str, source: Unit, variables: Sequence[sp.Symbol], logarithm: sp.Expr
    ) -> None:
        self._prefix, self._source, self._ratio = prefix, source, f"{prefix}log_ratio"
        summary = "log(f/(M*q)), the logarithm of the chance that a proposal is kept."
        self._blocks = (*source.blocks, function_source(self._ratio, variables, logarithm, summary))

    def trial(self, n: int = _TRIAL_PROPOSALS, rng: Any = 0) -> Trial:
        """Run the code."""
        module = run_module(with_kernels(self._blocks))
        with np.errstate(all="ignore"):
            points = np.asarray(module[self._source.draw](n, np.random.default_rng(rng)))
            return Trial(points, np.broadcast_to(module[self._ratio](*points), n))

    def unit(self, rate: float, order: str = "") -> Unit:
        """With the source's guarantee and no steps. `order` is an index into the columns."""
        body = Body(self._prefix, ())
        call = f"reject_columns(size, rng, {self._source.draw}, {self._ratio}, {min(rate, 1):.4g})"
        return replace(
            self._source,
            prefix=self._prefix,
            method="rejection",
            blocks=(*self._blocks, *body.blocks("Rejection.", call + order)),
            steps=(),
            mass=None,
            estimate_mass=None,
        )

    def with_mass(self, unit: Unit) -> Unit:
        """The unit of a density that is the source's formula times the ratio."""
        if self._source.mass is None:
            return unit
        with working_precision():
            log_mass = float(self._source.mass().log())
        return replace(unit, estimate_mass=partial(self._estimate_mass, log_mass))

    def _estimate_mass(
        self, log_mass: float, n: int, rng: np.random.Generator
    ) -> tuple[float, float]:
        total = squares = 0.0
        for begin in range(0, n, 2**20):
            chances = np.nan_to_num(np.exp(self.trial(min(2**20, n - begin), rng).log_ratios))
            total, squares = total + chances.sum(), squares + (chances**2).sum()
        if not total:
            return -math.inf, math.inf
        return log_mass + math.log(total / n), math.sqrt(max(squares / total**2 - 1 / n, 0))
