"""Cell probabilities from the formula as typed, by the audit's evaluator and QUADPACK.

Nothing here uses the compiler's rewrites, enclosures or tables, so it cannot share their faults.
Break points serve only as places at which to cut the integrals.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue, Typed
from symsample._checks.draws import Cells, Floats
from symsample._enclose.precision import working_precision
from symsample._model.problem import Problem
from symsample._model.process_state import quietly

_CELLS = 120


def reference_cells(problem: Problem, breaks: Sequence[sp.Expr], pilot: Floats) -> Cells | None:
    """Cells cut at the quantiles of pilot draws; None if the integrals do not converge."""
    tails = 10.0 ** -np.arange(2.5, 5.1, 0.5)
    levels = np.concatenate([tails, np.arange(1, _CELLS) / _CELLS, 1 - tails])
    edges = np.unique(np.quantile(pilot[np.isfinite(pilot)], levels, method="lower"))
    anchors = {float(point): point for point in (sp.S.Zero, *breaks) if point.is_finite}
    lo, hi = float(problem.lo), float(problem.hi)
    # Mass within an ulp of a pole is rounded onto it, so no edge may lie that near.
    for place in anchors:
        edges = edges[np.abs(edges - place) > 1e6 * math.ulp(place) + 1e-300]
    edges = edges[(lo < edges) & (edges < hi)]
    if edges.size < 2:
        return None
    knots = np.unique([lo, hi, *edges, *_ladders(edges), *anchors])
    knots = knots[(lo <= knots) & (knots <= hi)].tolist()
    spans = [(float(a), float(b)) for a, b in problem.intervals]
    with working_precision(256), quietly():
        integral = _Integrator(problem, anchors, edges)
        results = np.array(
            [
                integral(a, b) if any(start <= a and b <= end for start, end in spans) else (0, 0)
                for a, b in pairwise(knots)
            ]
        )
    masses, errors = results.T
    if not errors.sum() < 1e-5 * masses.sum():
        return None
    places = np.searchsorted(knots, edges)
    below, above = np.cumsum(masses)[places - 1], np.cumsum(masses[::-1])[::-1][places]
    return Cells(edges, below / masses.sum(), above / masses.sum())


def _ladders(edges: Floats) -> list[float]:
    """Knots that double their distance into each wide cell, whose mass hugs its ends."""
    widths = np.concatenate([[np.inf], np.diff(edges), [np.inf]])
    knots = []
    for edge, before, after in zip(edges.tolist(), widths[:-1], widths[1:], strict=True):
        narrow, wide, side = (before, after, 1) if after > before else (after, before, -1)
        knots += [edge + side * narrow * 4**k for k in range(12) if 8 * narrow * 4**k < wide]
    return knots


class _Integrator:
    """Integrates in the logarithm of the distance from the nearest break point."""

    def __init__(self, problem: Problem, anchors: dict[float, sp.Expr], edges: Floats) -> None:
        self._typed, self._anchors = Typed(problem.expr, [problem.variable]), anchors
        cells = zip(edges[:-1].tolist(), np.diff(edges).tolist(), strict=True)
        masses = (value * width for a, width in cells if isinstance(value := self._at(a), arb))
        self._scale = max((mass.mid() for mass in masses if mass > 0), default=arb(1))

    def _at(self, point: Any, radius: arb | float = 0) -> arb | NoValue:
        return self._typed.ball(point, accuracy=30, most_bits=4400, radius=radius)

    def __call__(self, a: float, b: float) -> tuple[float, float]:
        """The integral and its error, which is infinite where values were not to be had."""
        if a in self._anchors and b in self._anchors:
            first, second = self(a, a / 2 + b / 2), self(a / 2 + b / 2, b)
            return first[0] + second[0], first[1] + second[1]
        from scipy import integrate

        place = min(self._anchors, key=lambda p: min(abs(p - a), abs(p - b)))
        anchor, side = self._anchors[place], 1 if a >= place else -1
        exact = Typed(anchor, []).ball(accuracy=200)
        assert not isinstance(exact, NoValue)  # the survey has placed it
        near, far = sorted(arb(0) if end == place else abs(end - exact).mid() for end in (a, b))
        unit = near if near > 0 else far if far.is_finite() else arb(1)
        doubts = [0.0]

        def integrand(s: float) -> float:
            if not (-2000 if place else -1e9) < s < 800:
                return 0.0
            t = (unit * arb(s).exp()).mid()
            value = self._at((anchor, side * t) if place else side * t, 1e-12 * self._scale / t)
            if isinstance(value, NoValue):
                # Only in the depths of a tail or a cusp may a value be done without.
                doubts.append(math.inf if abs(s) < 100 else 0.0)
                return 0.0
            weight = t * value / self._scale
            doubts.append(float(weight.rad()) if abs(s) < 100 else 0.0)
            return float(weight) if weight > 0 else 0.0

        start = float((near / unit).log()) if near > 0 else -math.inf
        stop = float((far / unit).log()) if far.is_finite() else math.inf
        value, error = integrate.quad(integrand, start, stop, epsabs=1e-9, epsrel=1e-7, limit=100)
        return float(value), float(error) + max(doubts)
