"""Sums of many terms of which few matter at any one place, as in a mixture with many peaks.

Each term is bounded once over a stretch of the variable. Inside it, terms are taken from the
largest bound down, until the bounds of all that remain are lost in the rounding of the rest.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from flint import arb, ctx

from symsample._enclose import intervals as iv
from symsample._enclose.intervals import INF, ZERO, Interval
from symsample._enclose.nodes import Enclosure, Node, Point, Sweep
from symsample._enclose.sums import Sum

FEW_TERMS = 12

_PATIENCE = 6  # visits after which a stretch is worth the bounds of its own
_FAINT = arb(2) ** -100  # beside a stretch's largest term; a fainter one keeps its old bounds
_LOST_IN_A_CELL = arb(2) ** -40


class _Bounded(NamedTuple):
    term: Node
    value: Interval
    slope: Interval
    size: arb  # infinite if the term may never be left out


class _Rest(Node):
    """The terms that are left out."""

    def __init__(self, value: Interval, slope: Interval) -> None:
        self.value, self.slope = value, slope

    def over(self, sweep: Sweep) -> Enclosure:
        slope = iv.multiply(self.slope, sweep.span) if sweep.logarithmic else self.slope
        return Enclosure(self.value, slope, None)


def _bounded(term: Node, span: Interval) -> _Bounded:
    sweep = Sweep(span)
    value, slope, _ = sweep[term]
    size = iv.up(iv.magnitude(value)[1] + iv.magnitude(slope)[1] * (span[1] - span[0]))
    return _Bounded(term, value, slope, INF if sweep.doubtful else size)


class _Stretch:
    """Terms in descending order of size, and for each the bounds on the sum from it onward."""

    def __init__(self, bounded: Sequence[_Bounded]) -> None:
        self.bounded = sorted(bounded, key=lambda entry: entry.size, reverse=True)
        rising = self.bounded[::-1]
        self.sizes = [*accumulate((e.size for e in rising), lambda a, b: iv.up(a + b))][::-1]
        self.values = [*accumulate((e.value for e in rising), iv.add)][::-1]
        self.slopes = [*accumulate((e.slope for e in rising), iv.add)][::-1]
        largest = next((e.size for e in self.bounded if e.size.is_finite()), ZERO)
        self.live = sum(not e.size < _FAINT * largest for e in self.bounded)

    def narrowed(self, span: Interval) -> "_Stretch":
        live, faint = self.bounded[: self.live], self.bounded[self.live :]
        return _Stretch([*(_bounded(entry.term, span) for entry in live), *faint])


class LongSum(Sum):
    """A sum in a positive variable. Its stretches are octaves, halved as often as it pays."""

    def __init__(self, terms: Sequence[Node]) -> None:
        super().__init__(terms)
        self._stretches: dict[tuple[float, float], _Stretch] = {}
        self._visits: dict[tuple[float, float], int] = {}

    def _stretch_around(self, span: Interval) -> _Stretch | None:
        if not 1e-300 < span[0] <= span[1] < 1e300:
            return None
        hi = 2.0 ** math.frexp(float(span[0]))[1]
        lo, found = hi / 2, None
        while lo <= span[0] and span[1] <= hi and hi - lo > 1e-9 * hi:
            if (lo, hi) not in self._stretches:
                visits = self._visits[lo, hi] = self._visits.get((lo, hi), 0) + 1
                # Where no term is faint, as with heavy tails, halving has gained nothing so far.
                is_futile = found is not None and found.live == len(self.terms)
                if visits < _PATIENCE * (10 if is_futile else 1):
                    break
                own = arb(lo), arb(hi)
                self._stretches[lo, hi] = (
                    found.narrowed(own)
                    if found
                    else _Stretch([_bounded(t, own) for t in self.terms])
                )
            found, middle = self._stretches[lo, hi], (lo + hi) / 2
            if found.live <= FEW_TERMS:
                break
            lo, hi = (lo, middle) if span[0] < middle else (middle, hi)
        return found

    def at(self, point: Point) -> arb:
        stretch = self._stretch_around(iv.around(point.t))
        if stretch is None:
            return super().at(point)
        total, lost = ZERO, arb(2) ** (24 - ctx.prec)
        for k, entry in enumerate(stretch.bounded):
            if stretch.sizes[k] < lost * abs(total):
                return total + iv.as_ball(stretch.values[k])
            total += point[entry.term]
        return total

    def over(self, sweep: Sweep) -> Enclosure:
        stretch = self._stretch_around(sweep.span)
        if stretch is None:
            return super().over(sweep)
        total, terms = iv.NIL, list[Node]()
        for k, entry in enumerate(stretch.bounded):
            if stretch.sizes[k] < _LOST_IN_A_CELL * iv.magnitude(total)[0]:
                terms.append(_Rest(stretch.values[k], stretch.slopes[k]))
                break
            terms.append(entry.term)
            total = iv.add(total, sweep[entry.term].value)
        return self._of_terms(sweep, terms)
