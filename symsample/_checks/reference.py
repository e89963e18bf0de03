"""Cell probabilities from the formula as typed, by mpmath and QUADPACK.

Nothing here uses the compiler's rewrites, enclosures or tables, so it cannot share their faults.
Break points serve only as places at which to cut the integrals.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symsample._checks.draws import Cells, Floats
from symsample._model.problem import Problem

_CELLS = 120
_MOST_DIGITS = 1500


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
    with mpmath.workdps(40), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        integral = _Integrator(_typed(problem), anchors, edges)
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


def _typed(problem: Problem) -> Callable[[Any], Any]:
    z = sp.Symbol("z")
    written = problem.written.xreplace(dict.fromkeys(problem.written.free_symbols, z))
    # The printer would spell a binomial coefficient out, and work out its factorials.
    formula = sp.lambdify(z, written.replace(sp.binomial, sp.Function("binomial")), "mpmath")

    def density(x: Any) -> Any:
        try:
            try:
                value = formula(x)
            except NameError:  # mpmath knows the function by no such name
                value = sp.N(written.subs(z, sp.Float(x, mpmath.mp.dps)), mpmath.mp.dps)
            value = mpmath.re(value)
        except (ArithmeticError, ValueError, TypeError):
            return mpmath.mpf(0)
        return value if mpmath.isfinite(value) else mpmath.mpf(0)

    return density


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

    def __init__(
        self, density: Callable[[Any], Any], anchors: dict[float, sp.Expr], edges: Floats
    ) -> None:
        self._density = density
        with mpmath.workdps(_MOST_DIGITS):
            self._anchors = {
                place: mpmath.mpf(
                    sp.N(point, _MOST_DIGITS)._to_mpmath(mpmath.mp.prec) if point else 0
                )
                for place, point in anchors.items()
            }
        middles = zip(edges[:-1].tolist(), np.diff(edges).tolist(), strict=True)
        self._scale = (
            sorted(density(mpmath.mpf(a)) * width for a, width in middles)[edges.size // 2 - 1] or 1
        )

    def __call__(self, a: float, b: float) -> tuple[float, float]:
        if a in self._anchors and b in self._anchors:
            first, second = self(a, a / 2 + b / 2), self(a / 2 + b / 2, b)
            return first[0] + second[0], first[1] + second[1]
        from scipy import integrate

        place = min(self._anchors, key=lambda p: min(abs(p - a), abs(p - b)))
        anchor, side = self._anchors[place], 1 if a >= place else -1
        near, far = sorted(mpmath.mpf(0) if end == place else abs(end - anchor) for end in (a, b))
        unit = near if near else far if mpmath.isfinite(far) else mpmath.mpf(1)

        def integrand(s: float) -> float:
            if s > 800:
                return 0.0
            t = unit * mpmath.exp(s)
            # Terms may cancel as t goes to 0, and t must register beside the anchor.
            digits = 40 + 2 * int(abs(mpmath.log10(t)))
            if digits > _MOST_DIGITS and place:
                return 0.0
            with mpmath.workdps(min(digits, _MOST_DIGITS if place else 200)):
                return float(t * self._density(anchor + side * t) / self._scale)

        start, stop = (float(mpmath.log(end / unit)) for end in (near, far))
        value, error = integrate.quad(integrand, start, stop, epsabs=1e-9, epsrel=1e-7, limit=100)
        return float(value), float(error)
