"""Sums of many terms, as in a mixture with many peaks or a kernel estimate.

The variable's range is halved until few terms are left on each stretch. Inside a stretch, terms
are taken from the largest bound down, until all that remain are lost in the rounding of the rest.
"""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, reduce
from itertools import product
from typing import TypeAlias

from flint import arb, ctx

from symsample._enclose import intervals as iv
from symsample._enclose.intervals import VANISHED, ZERO, Interval
from symsample._enclose.like_terms import LikeTerms
from symsample._enclose.nodes import Enclosure, Node, NotRealError, Point, Sweep, enclosure_of
from symsample._enclose.precision import BASE_BITS, working_precision
from symsample._enclose.stretches import Faint, Stretch
from symsample._enclose.sums import Sum

FEW_TERMS = 12
MANY_TERMS = 32

_CROWDED = 60  # terms whose enclosure costs more than a few more cells do
_PATIENCE = 60  # points after which a stretch is worth building for their sake
_LOST_IN_A_CELL = arb(2) ** -40

_Part: TypeAlias = tuple[Stretch, Interval]


class _Rest(Node):
    """The terms that are left out."""

    def __init__(self, value: Interval, slope: Interval) -> None:
        self.value, self.slope = value, slope

    def over(self, sweep: Sweep) -> Enclosure:
        slope = iv.multiply(self.slope, sweep.span) if sweep.logarithmic else self.slope
        return Enclosure(self.value, slope, None)


def _has_vanished(enclosure: Enclosure) -> bool:
    """A higher precision is asked for where the rest of the formula makes up for that."""
    return ctx.prec <= BASE_BITS and bool(iv.magnitude(enclosure.value)[1] < VANISHED)


def _evaluate_at_ends(terms: Sequence[Node], sweep: Sweep) -> None:
    """A narrow peak shows only against its values at the ends, where it may have been left out."""
    for end, term in product(sweep.ends or (), terms):
        with suppress(NotRealError):
            end[term]


class LongSum(Sum):
    """A sum in a positive variable.

    Its first stretch runs from 0 to `reach`, and those beyond it are octaves.
    """

    def __init__(self, terms: Sequence[Node], reach: float) -> None:
        super().__init__(terms)
        self._reach = reach
        self._stretches: dict[tuple[float, float], Stretch] = {}
        self._visits: Counter[tuple[float, float]] = Counter()

    @cached_property
    def _like(self) -> LikeTerms | None:
        like = LikeTerms(self.terms)
        return like if 4 * len(like) <= len(self.terms) else None

    @cached_property
    def _everywhere(self) -> Stretch:
        return Stretch.everywhere(self.terms)

    def _cover(self, span: Interval, patience: int = 0) -> list[_Part]:
        """Stretches that together hold the span, with the fewest terms."""
        if not 0 <= span[0] <= span[1] < min(arb(1e300), 16 * max(span[0], arb(self._reach))):
            return [(self._everywhere, span)]
        octave = 2.0 ** math.frexp(float(span[0] / self._reach))[1] * self._reach
        lo, hi = (0.0, self._reach) if span[0] < self._reach else (octave / 2, octave)
        if not lo <= span[0] < hi:
            return [(self._everywhere, span)]
        first = span[0], min(span[1], arb(hi))
        parts = self._descend(lo, hi, first, self._everywhere, patience)
        return parts + self._cover((arb(hi), span[1]), patience) if span[1] > hi else parts

    def _descend(
        self, lo: float, hi: float, span: Interval, parent: Stretch, patience: int
    ) -> list[_Part]:
        if (lo, hi) not in self._stretches:
            self._visits[lo, hi] += 1
            if self._visits[lo, hi] <= patience:
                return [(parent, span)]
            with working_precision():
                own = arb(lo), arb(hi)
                shrinks = len(parent.live) < MANY_TERMS or parent.would_shrink(own)
                self._stretches[lo, hi] = parent.narrowed(own) if shrinks else parent
        stretch, middle = self._stretches[lo, hi], (lo + hi) / 2
        finest = max(2 * float(span[1] - span[0]), 1e-5 * hi, 1e-7 * self._reach)
        if stretch.is_sparse or hi - lo < finest:
            return [(stretch, span)]
        parts = []
        if span[0] < middle:
            parts += self._descend(
                lo, middle, (span[0], min(span[1], arb(middle))), stretch, patience
            )
        if span[1] > middle or not parts:
            parts += self._descend(
                middle, hi, (max(span[0], arb(middle)), span[1]), stretch, patience
            )
        return parts

    def at(self, point: Point) -> arb:
        patience = _PATIENCE if self._like else _PATIENCE // 10
        (stretch, _), *others = self._cover(iv.around(point.t), patience)
        if not (others or len(stretch.live) > len(self.terms) / 4 or ctx.prec > BASE_BITS):
            total, lost = ZERO, arb(2) ** (24 - ctx.prec)
            for k, entry in enumerate(stretch.bounded):
                if stretch.sizes[k] <= lost * abs(total):
                    return total + iv.as_ball(stretch.values[k])
                if isinstance(entry.term, Faint):
                    break
                total += point[entry.term]
            else:
                return total
        if self._like and (total := self._all_at(self._like, point)).is_finite():
            return total
        return super().at(point)

    def _all_at(self, like: LikeTerms, point: Point) -> arb:
        if point.t > self._reach and (rough := like.over(iv.around(point.t))):
            ball = iv.as_ball(rough.value)
            if ball.rel_accuracy_bits() >= ctx.prec - 16 or _has_vanished(rough):
                return ball
        return like.at(point)

    def over(self, sweep: Sweep) -> Enclosure:
        lo, hi = sweep.span
        rough = self._like.over(sweep.span, logarithmic=sweep.logarithmic) if self._like else None
        is_settled = rough and ((hi > 1.05 * lo and iv.trend(rough.slope)) or _has_vanished(rough))
        parts = [] if is_settled else self._cover(sweep.span)
        if rough and (is_settled or any(self._is_better_split(*part) for part in parts)):
            sweep.hides_bump |= not iv.trend(rough.slope)
            value = sweep.narrow(sweep.end_balls(self), rough.value, rough.slope)
            return rough._replace(value=value)
        if len(parts) == 1 or any(stretch is self._everywhere for stretch, _ in parts):
            return self._within(parts[0][0] if len(parts) == 1 else self._everywhere, sweep)
        sweeps = [Sweep(span, (Point(span[0]), Point(span[1]))) for _, span in parts]
        found = [self._within(part[0], own) for part, own in zip(parts, sweeps, strict=True)]
        sweep.doubtful |= any(own.doubtful for own in sweeps)
        sweep.hides_bump |= len(parts) > 2 or any(own.hides_bump for own in sweeps)
        slope = reduce(iv.hull, (enclosure.slope for enclosure in found))
        return enclosure_of(
            reduce(iv.hull, (enclosure.value for enclosure in found)),
            iv.multiply(slope, sweep.span) if sweep.logarithmic else slope,
        )

    def _is_better_split(self, stretch: Stretch, span: Interval) -> bool:
        """Whether a cell has very many terms, and a small part of it would have fewer."""
        lo, hi = span
        if len(stretch.live) < _CROWDED:
            return False
        if hi > 16 * max(lo, arb(self._reach)):
            return bool(lo < 2**20 * self._reach)
        middle = ((lo + hi) / 2).mid()
        with working_precision():
            return hi - lo > 1e-4 * hi and stretch.would_shrink(
                (middle, iv.up(middle + (hi - lo) / 256))
            )

    def _within(self, stretch: Stretch, sweep: Sweep) -> Enclosure:
        total, terms = iv.NIL, list[Node]()
        for k, entry in enumerate(stretch.bounded):
            # If faint terms matter in a part of the cell only, it is cheaper to split it.
            is_faint = isinstance(entry.term, Faint)
            if (
                stretch.sizes[k] < _LOST_IN_A_CELL * iv.magnitude(total)[is_faint]
                or stretch.sizes[k] == 0
            ):
                terms.append(_Rest(stretch.values[k], stretch.slopes[k]))
                break
            terms.append(entry.term)
            _evaluate_at_ends([entry.term], sweep)
            total = iv.add(total, sweep[entry.term].value)
        return self._of_terms(sweep, terms)
