"""Enclosures of sums, where cancellation and competing terms need care."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flint import arb, arb_poly

from symsample._enclose import intervals as iv
from symsample._enclose.intervals import NIL, ONE, WHOLE, ZERO, Interval
from symsample._enclose.nodes import Constant, Enclosure, Node, Point, Sweep, enclosure_of

# Further knowledge of a sum's value and slope over a cell.
Refinement = Callable[[Sweep], Enclosure | None]


class Sum(Node):
    """The sum of two or more terms; a constant one comes first."""

    def __init__(self, terms: Sequence[Node], refinements: Sequence[Refinement] = ()) -> None:
        self.terms = terms
        self.refinements = refinements
        self._is_shift = len(terms) == 2 and isinstance(terms[0], Constant)

    def at(self, point: Point) -> arb:
        total = ZERO
        for term in self.terms:
            total += point[term]
        return total

    def over(self, sweep: Sweep) -> Enclosure:
        return self._of_terms(sweep, self.terms)

    def _of_terms(self, sweep: Sweep, terms: Sequence[Node]) -> Enclosure:
        parts = [sweep[term] for term in terms]
        value, slope, _ = parts[0]
        for part in parts[1:]:
            value, slope = iv.add(value, part.value), iv.add(slope, part.slope)
        known = [found for refine in self.refinements if (found := refine(sweep))]
        if sweep.wide and not self._is_shift and (found := _beside_largest(sweep, terms)):
            known.append(found)
        for found in known:
            value, slope = iv.meet(value, found.value), iv.meet(slope, found.slope)
        if not self._is_shift:
            value = sweep.narrow(sweep.end_balls(self), value, slope)

        rates = [found.rate for found in known if found.rate is not None]
        if iv.excludes_zero(value):
            rates.append(iv.divide(slope, value))
        if self._is_shift and rates and parts[1].rate is not None:
            # (c + g)'/(c + g) = (g'/g)/(1 + c/g), with g in one place only.
            share = iv.add(iv.UNIT, iv.divide(parts[0].value, parts[1].value))
            rates.append(iv.divide(parts[1].rate, share))
        elif average := _average_rate(parts):
            rates.append(average)
        if not rates:
            return Enclosure(value, slope, None)
        return Enclosure(value, slope, (max(r[0] for r in rates), min(r[1] for r in rates)))


def _beside_largest(sweep: Sweep, terms: Sequence[Node]) -> Enclosure | None:
    """Write the sum as g*(1 + sum of ratios to g), for the largest term g."""
    parts = [sweep[term] for term in terms]
    sizes = [iv.magnitude(part.value) for part in parts]
    largest = max(range(len(parts)), key=sizes.__getitem__)
    main, main_ends = parts[largest], sweep.end_balls(terms[largest])
    if main.rate is None:
        return None
    total, change = iv.UNIT, NIL
    for term, part in zip(terms, parts, strict=True):
        if term is terms[largest]:
            continue
        ratio = iv.divide(part.value, main.value)
        if part.rate is None:
            own = iv.subtract(iv.divide(part.slope, main.value), iv.multiply(ratio, main.rate))
        else:
            gap, ends = iv.subtract(part.rate, main.rate), sweep.end_balls(term)
            if ends and main_ends and (direction := iv.trend(gap) * iv.trend(ratio)):
                least, most = (ends[0] / main_ends[0], ends[1] / main_ends[1])[::direction]
                ratio = iv.meet(ratio, (iv.down(least), iv.up(most)))
            own = iv.multiply(ratio, gap)
        total, change = iv.add(total, ratio), iv.add(change, own)
    if not iv.excludes_zero(total):
        return None
    value, rate = iv.multiply(main.value, total), iv.add(main.rate, iv.divide(change, total))
    return Enclosure(value, iv.multiply(value, rate), rate)


def _average_rate(parts: list[Enclosure]) -> Interval | None:
    """The rate of a sum of terms of one sign is a weighted mean of theirs."""
    side, mean = iv.trend(parts[0].value), parts[0].rate
    for part in parts:
        if mean is None or part.rate is None or iv.trend(part.value) != side:
            return None
        mean = iv.hull(mean, part.rate)
    return mean


@dataclass(frozen=True)
class Recentred:
    """A polynomial in `inner`, expanded about the cell's middle so that its terms do not cancel."""

    coefficients: Sequence[Constant]
    inner: Node

    def __call__(self, sweep: Sweep) -> Enclosure | None:
        inner = sweep[self.inner]
        lo, hi = inner.value
        middle = ((lo + hi) / 2).mid()
        radius = max(iv.up(hi - middle), iv.up(middle - lo))
        if not radius.is_finite():
            return None
        polynomial = arb_poly([coefficient.ball for coefficient in self.coefficients])
        shifted = polynomial(arb_poly([middle, ONE]))
        offset = arb(0, radius)
        value, slope = iv.around(shifted(offset)), iv.around(shifted.derivative()(offset))
        return Enclosure(value, iv.multiply(slope, inner.slope), None)


@dataclass(frozen=True)
class KnownSlope:
    """A sum such as atan(t + 1) - atan(t), whose derivative has a form that does not cancel."""

    derivative: Node

    def __call__(self, sweep: Sweep) -> Enclosure | None:
        slope = sweep[self.derivative].value
        return Enclosure(
            WHOLE, iv.multiply(slope, sweep.span) if sweep.logarithmic else slope, None
        )


@dataclass(frozen=True)
class Vanishing:
    """Taylor's theorem for a sum with a zero of known order at t = 0, such as t - sin(t)."""

    order: int
    derivative: Node  # of that order

    def __call__(self, sweep: Sweep) -> Enclosure | None:
        if not sweep.span[0] > ZERO:
            return None
        from_zero = Sweep((ZERO, sweep.span[1]))
        top = from_zero[self.derivative].value
        if from_zero.doubtful or not (top[0].is_finite() and top[1].is_finite()):
            return None

        def remainder(order: int, power: int) -> Interval:
            scale = iv.around(ONE / math.factorial(order))
            return iv.multiply(iv.multiply(top, scale), iv.power(sweep.span, arb(power)))

        value = remainder(self.order, self.order)
        slope = remainder(self.order - 1, self.order - (not sweep.logarithmic))
        if not iv.excludes_zero(top):
            return enclosure_of(value, slope)
        rate = iv.multiply(iv.around(arb(self.order)), iv.divide(top, top))
        return Enclosure(value, slope, rate if sweep.logarithmic else iv.divide(rate, sweep.span))
