"""Moments of a compiled law, as the masses of its formula times a power.

So a far peak or a heavy tail is resolved as it is for sampling, and a divergence is seen as one.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symsample._enclose.precision import working_precision
from symsample._laws.chances import Chances
from symsample._laws.weighted import Weighted
from symsample._methods.analysis import analyse
from symsample._methods.distribution import Distribution
from symsample._methods.masses import Masses
from symsample._model.errors import InvalidDensityError, SymsampleError, UnsupportedError
from symsample._model.inputs import sign_of_gap
from symsample._model.literals import shielded
from symsample._model.problem import Problem


class LawMoments:
    """Moments of any order. One that diverges is infinite, or NaN if it has no sign."""

    def __init__(self, law: Any) -> None:
        self._law = law
        self._known: dict[tuple[int, Fraction], arb] = {}

    def raw(self, order: int) -> float:
        """The mean of x**order."""
        if order == 1 and (shift := self._about(1, self._centre)).is_finite():
            with working_precision():
                return float(_ball(self._centre) + shift)
        return _as_float(self._about(order, Fraction(0)))

    def central(self, order: int) -> float:
        """The mean of (x - mean)**order."""
        return _as_float(self._central(order))

    def standardized(self, order: int) -> float:
        """The central moment in units of the standard deviation."""
        variance = self._central(2)
        if not (variance.is_finite() and variance > 0):
            return math.nan if order else 1.0
        moment = self._central(order)
        with working_precision():
            return _as_float(moment / variance.sqrt() ** order if moment.is_finite() else moment)

    def _central(self, order: int) -> arb:
        if order == 0:
            return arb(1)
        shift = self._about(1, self._centre)
        if not shift.is_finite():
            return arb.pos_inf() if order % 2 == 0 and not shift.is_nan() else arb.nan()
        if order == 1:
            return arb(0)
        if not (highest := self._about(order, self._centre)).is_finite():
            return highest
        lower = [self._about(k, self._centre) for k in range(order + 1)]
        with working_precision():
            terms = (math.comb(order, k) * m * (-shift) ** (order - k) for k, m in enumerate(lower))
            return sum(terms, arb(0)).mid()

    @cached_property
    def _centre(self) -> Fraction:
        """A round number near the median, which is within a standard deviation of the mean."""
        low, median, high = map(Fraction, self._law.icdf(np.array([0.25, 0.5, 0.75])).tolist())
        if low == high or not hasattr(self._law, "pdf"):
            return median
        unit = Fraction(2) ** math.floor(math.log2(high - low) - 4)
        return round(median / unit) * unit

    def _about(self, order: int, centre: Fraction) -> arb:
        if (order, centre) not in self._known:
            self._known[order, centre] = _moment(self._law, order, centre) if order else arb(1)
        return self._known[order, centre]


def problem_of(law: Distribution | Masses) -> Problem:
    """The formula and support behind numeric functions."""
    return law._analysis.problem if isinstance(law, Distribution) else law._sums[0].terms.problem


def _ball(value: Fraction) -> arb:
    return arb(value.numerator) / value.denominator


def _as_float(ball: arb) -> float:
    return math.nan if ball.is_nan() else float(ball.mid())


def _total(terms: list[arb]) -> arb:
    """A sum in which an infinity keeps its sign."""
    if endless := [_as_float(term) for term in terms if not term.is_finite()]:
        return arb(sum(endless))
    with working_precision():
        return sum(terms, arb(0)).mid()


def _moment(law: Any, order: int, centre: Fraction) -> arb:
    """The mean of (x - centre)**order."""
    if isinstance(law, Chances):
        with working_precision():
            gaps = (_ball(Fraction(value) - centre) for value in law.values)
            terms = (gap**order * weight for gap, weight in zip(gaps, law.weights, strict=True))
            return (sum(terms, arb(0)) / sum(law.weights)).mid()
    if isinstance(law, Weighted):
        pairs = zip(law._parts, law._shares, strict=True)
        own = [(_moment(part, order, centre), float(share)) for part, share in pairs]
        with working_precision():
            return _total(
                [moment * share if moment.is_finite() else moment for moment, share in own]
            )
    if not isinstance(law, Distribution | Masses):
        raise UnsupportedError("moments need a law in one variable, with numbers for parameters.")
    try:
        sides = [(side, mean_beyond(law, order, centre, side)) for side in (-1, 1)]
    except SymsampleError as error:
        raise UnsupportedError(f"the moment of order {order} could not be found: {error}") from None
    return _total([-part if side**order < 0 else part for side, part in sides])


def mean_beyond(law: Distribution | Masses, order: int, centre: Fraction, side: int) -> arb:
    """The mean of |x - centre|**order strictly on one side of the centre, counting 0 elsewhere."""
    whole, c = problem_of(law), sp.Rational(centre.numerator, centre.denominator)
    weighted = (side * (whole.variable - c)) ** shielded(sp.Integer(order)) * whole.expr
    start = c if not whole.discrete else sp.floor(c) + 1 if side > 0 else sp.ceiling(c) - 1
    problem = _cut(replace(whole, expr=weighted), start, side)
    if not problem.intervals:
        return arb(0)
    try:
        mass = _mass(problem, side)
    except InvalidDensityError as error:
        if "diverges" in str(error):
            return arb.pos_inf()
        if "is zero" in str(error):
            return arb(0)
        raise
    with working_precision():
        return (mass / law.normalizer).mid()


def _cut(problem: Problem, start: sp.Expr, side: int) -> Problem:
    """The problem on the part of its support from `start` on, up or down."""
    kept, gaps = [], (0, 1) if problem.discrete else (1,)
    for lo, hi in problem.intervals:
        if side > 0:
            ends = (start if sign_of_gap(lo, start) == 1 else lo, hi)
        else:
            ends = (lo, start if sign_of_gap(start, hi) == 1 else hi)
        kept += [ends] * (sign_of_gap(*ends) in gaps)
    return replace(problem, intervals=tuple(kept))


def _mass(problem: Problem, side: int) -> arb:
    if problem.discrete:
        return Masses(problem).normalizer
    try:
        return Distribution(analyse(problem)).normalizer
    except UnsupportedError:
        near, far = problem.intervals[-1] if side > 0 else problem.intervals[0][::-1]
        if far.is_finite:
            raise
    # Much of a moment may lie beyond the largest double. As a pole at t = 0, that is within reach.
    x, reach = problem.variable, sp.Max(1, abs(near))
    tail = problem.expr.xreplace({x: near + side * reach / x}) * reach / x**2
    parts = (
        replace(problem, expr=tail, intervals=((sp.S.Zero, sp.S.One),)),
        _cut(problem, near + side * reach, -side),
    )
    return _total([Distribution(analyse(part)).normalizer for part in parts])
