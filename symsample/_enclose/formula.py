"""A formula ready for Arb: accurate values at points, and bounds over cells."""

from dataclasses import dataclass

import sympy as sp
from flint import arb, ctx

from symsample._enclose import intervals as iv
from symsample._enclose.effort import exert
from symsample._enclose.intervals import ZERO, Interval
from symsample._enclose.nodes import Point, Sweep
from symsample._enclose.precision import BASE_BITS
from symsample._enclose.translate import Hints, Translator

# Room for a cancellation of tenth order at the smallest double.
_PRECISIONS = (BASE_BITS, 192, 512, 1280, 2560, 11000)


@dataclass(slots=True)
class Sample:
    """The formula at one point, at the precision that it needed there."""

    point: Point
    bits: int
    ball: arb
    value: Interval


@dataclass(slots=True)
class Bounds:
    """What is proved over a cell."""

    value: Interval
    trend: int  # rises (1), falls (-1) or unknown (0)
    doubtful: bool  # it may not be real everywhere
    hides_bump: bool


class Formula:
    """An expression in one variable. Use it inside `working_precision`."""

    def __init__(self, expr: sp.Expr, variable: sp.Symbol, hints: Hints | None = None) -> None:
        self.root = Translator(variable, hints)(expr)

    def at(
        self,
        t: arb | float,
        *,
        most_bits: int | None = None,
        accuracy: int = 58,
        faint: arb = ZERO,
    ) -> Sample:
        """Evaluate to `accuracy` bits if any precision gives them; raises `NotRealError`.

        A value between 0 and `faint` needs no digits.
        """
        t, before = arb(t), ctx.prec
        try:
            for bits in _PRECISIONS:
                ctx.prec = bits
                point = Point(t)
                ball = point[self.root]
                exert(len(point) / 8)
                value = iv.around(ball)
                if ball.rel_accuracy_bits() >= accuracy:
                    break
                if not iv.excludes_zero(value):
                    # Exact ends go further than balls do where values overflow.
                    value = iv.meet(value, Sweep((t, t)).counted(self.root).value)
                if value[0] >= 0 and value[1] < faint:
                    break
                if bits == most_bits or (bits == _PRECISIONS[-2] and 1e-50 < abs(t) < 1e50):
                    break
        finally:
            ctx.prec = before
        return Sample(point, bits, ball, value)

    def over(self, first: Sample, last: Sample) -> Bounds:
        """Enclose the formula between two samples."""
        span, ends, before = (first.point.t, last.point.t), (first.point, last.point), ctx.prec
        try:
            ctx.prec = max(first.bits, last.bits)
            sweep = Sweep(span, ends, logarithmic=0 < 1.1 * span[0] < span[1])
            bounds = self._bounds(sweep, first, last)
            if sweep.logarithmic and not bounds.trend:
                other = self._bounds(Sweep(span, ends, by_scale=sweep), first, last)
                bounds = Bounds(
                    iv.meet(bounds.value, other.value),
                    other.trend,
                    bounds.doubtful and other.doubtful,
                    bounds.hides_bump and other.hides_bump,
                )
        finally:
            ctx.prec = before
        return bounds

    def _bounds(self, sweep: Sweep, first: Sample, last: Sample) -> Bounds:
        value, slope, rate = sweep.counted(self.root)
        direction = iv.trend(slope)
        if not direction and rate is not None:
            direction = iv.trend(rate) * iv.trend(value)
        if sweep.doubtful:
            direction = 0
        if direction:
            value = between(value, first, last, direction)
        return Bounds(value, direction, sweep.doubtful, sweep.hides_bump)


def between(value: Interval, first: Sample, last: Sample, direction: int) -> Interval:
    """Tighten the range of a monotone formula to its values at the ends."""
    least, most = (first, last) if direction > 0 else (last, first)
    return iv.meet(value, (least.value[0], most.value[1]))
