"""Sums of many terms, as in a mixture with many peaks or a kernel estimate.

Each term is bounded once over a stretch of the variable, and those that are smooth there become
one polynomial. Inside the stretch, terms are taken from the largest bound down, until the bounds
of all that remain are lost in the rounding of the rest.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, reduce
from itertools import accumulate, product
from typing import NamedTuple, TypeAlias

from flint import arb, ctx

from symsample._enclose import intervals as iv
from symsample._enclose.intervals import INF, VANISHED, ZERO, Interval
from symsample._enclose.like_terms import LikeTerms
from symsample._enclose.nodes import Enclosure, Node, NotRealError, Point, Sweep, enclosure_of
from symsample._enclose.precision import BASE_BITS
from symsample._enclose.sums import Sum
from symsample._enclose.taylor import Expansion

FEW_TERMS = 12
MANY_TERMS = 32

_HOPEFUL_HALVINGS = 4  # that may be needed before the terms are smooth
_PATIENCE = 3  # visits after which a stretch is worth the bounds of its own
_VISIT_BY_COLUMNS = 0.04  # so cheap is a point, beside a cell
_FAINT = arb(2) ** -100  # beside a stretch's largest term; a fainter one keeps its old bounds
_EXPANSION_ERROR = arb(2) ** -66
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


def _bounded(term: Node, sweep: Sweep) -> _Bounded:
    if sweep.doubtful:  # of an earlier term, whose parts this one may share
        sweep.clear()
        sweep.doubtful = False
    (value, slope, _), span = sweep[term], sweep.span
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
        return _stretch_of([entry.term for entry in live], span, faint)


def _stretch_of(terms: Sequence[Node], span: Interval, faint: Sequence[_Bounded] = ()) -> _Stretch:
    sweep = Sweep(span)
    stretch = _Stretch([*(_bounded(term, sweep) for term in terms), *faint])
    if stretch.live < MANY_TERMS or ctx.prec > BASE_BITS:
        return stretch
    share = iv.magnitude(stretch.values[0])[0] / stretch.live

    def allowed_error(value: Interval) -> arb:
        least, most = iv.magnitude(value)
        return _EXPANSION_ERROR * max(least, share.mid(), most * 2**-14 * (value[0] < 0)).mid()

    expansion = Expansion(span)
    live = (entry for entry in stretch.bounded[: stretch.live] if entry.size.is_finite())
    expansion.take([(entry.term, allowed_error(entry.value)) for entry in live])
    if len(taken := set(expansion.terms)) < FEW_TERMS:
        return stretch
    rest = (entry for entry in stretch.bounded if entry.term not in taken)
    return _Stretch([_bounded(expansion, sweep), *rest])


def _has_vanished(enclosure: Enclosure) -> bool:
    """A higher precision is asked for where the rest of the formula makes up for that."""
    return ctx.prec <= BASE_BITS and bool(iv.magnitude(enclosure.value)[1] < VANISHED)


def _evaluate_at_ends(terms: Sequence[Node], sweep: Sweep) -> None:
    """A narrow peak shows only against its values at the ends, where it may have been left out."""
    for end, term in product(sweep.ends or (), terms):
        with suppress(NotRealError):
            end[term]


_Part: TypeAlias = tuple[_Stretch, Interval]


class LongSum(Sum):
    """A sum in a positive variable. Its stretches are halved as often as it pays.

    The first of them runs from 0 to `reach`, and those beyond it are octaves.
    """

    def __init__(self, terms: Sequence[Node], reach: float) -> None:
        super().__init__(terms)
        self._reach = reach
        self._stretches: dict[tuple[float, float], _Stretch] = {}
        self._visits: dict[tuple[float, float], float] = {}

    @cached_property
    def _like(self) -> LikeTerms | None:
        like = LikeTerms(self.terms)
        return like if 4 * len(like) <= len(self.terms) else None

    def _is_crowded(self, stretch: _Stretch) -> bool:
        return stretch.live > len(self.terms) / 4

    def _cover(self, span: Interval, visit: float = 1) -> list[_Part] | None:
        """Stretches that together hold the span, with the fewest terms; None if one is unbuilt."""
        if not 0 <= span[0] <= span[1] < min(1e300, 16 * max(span[0], arb(self._reach))):
            return None
        octave = 2.0 ** math.frexp(float(span[0] / self._reach))[1] * self._reach
        lo, hi = (0.0, self._reach) if span[0] < self._reach else (octave / 2, octave)
        if not lo <= span[0] < hi:
            return None
        parts = self._descend(lo, hi, (span[0], min(span[1], arb(hi))), None, 0, visit)
        beyond = self._cover((arb(hi), span[1]), visit) if span[1] > hi else []
        return parts + beyond if parts and beyond is not None else None

    def _descend(
        self,
        lo: float,
        hi: float,
        span: Interval,
        parent: _Stretch | None,
        in_vain: int,
        visit: float,
    ) -> list[_Part]:
        """`in_vain` counts the halvings in a row that have left as many terms as before."""
        if (lo, hi) not in self._stretches:
            cost = visit if not parent or self._is_crowded(parent) else 1
            visits = self._visits[lo, hi] = self._visits.get((lo, hi), 0) + cost
            hope = _HOPEFUL_HALVINGS if parent and parent.live >= MANY_TERMS else 0
            if visits < _PATIENCE * 4 ** max(0, in_vain - hope):
                return [(parent, span)] if parent else []
            own = arb(lo), arb(hi)
            self._stretches[lo, hi] = (
                parent.narrowed(own) if parent else _stretch_of(self.terms, own)
            )
        stretch, middle = self._stretches[lo, hi], (lo + hi) / 2
        if stretch.live <= FEW_TERMS or hi - lo < 1e-9 * hi + 1e-20 * self._reach:
            return [(stretch, span)]
        in_vain = in_vain + 1 if stretch.live == (parent.live if parent else len(self.terms)) else 0
        if span[1] <= middle or middle <= span[0]:
            half = (lo, middle) if span[1] <= middle else (middle, hi)
            return self._descend(*half, span, stretch, in_vain, visit)
        if stretch.live >= MANY_TERMS:
            parts = self._descend(lo, middle, (span[0], arb(middle)), stretch, in_vain, visit)
            parts += self._descend(middle, hi, (arb(middle), span[1]), stretch, in_vain, visit)
            if 2 * sum(part.live for part, _ in parts) < stretch.live:
                return parts
        return [(stretch, span)]

    def at(self, point: Point) -> arb:
        parts = self._cover(iv.around(point.t), _VISIT_BY_COLUMNS if self._like else 1)
        if not parts or len(parts) > 1 or self._is_crowded(parts[0][0]):
            if self._like and (total := self._all_at(self._like, point)).is_finite():
                return total
            return super().at(point)
        stretch, total, lost = parts[0][0], ZERO, arb(2) ** (24 - ctx.prec)
        for k, entry in enumerate(stretch.bounded):
            if stretch.sizes[k] < lost * abs(total):
                return total + iv.as_ball(stretch.values[k])
            total += point[entry.term]
        return total

    def _all_at(self, like: LikeTerms, point: Point) -> arb:
        if point.t > self._reach and (rough := like.over(iv.around(point.t))):
            ball = iv.as_ball(rough.value)
            if ball.rel_accuracy_bits() >= ctx.prec - 16 or _has_vanished(rough):
                return ball
        return like.at(point)

    def over(self, sweep: Sweep) -> Enclosure:
        if rough := self._roughly(sweep):
            value = sweep.narrow(sweep.end_balls(self), rough.value, rough.slope)
            sweep.hides_bump |= not iv.trend(rough.slope)
            return rough._replace(value=value)
        parts = self._cover(sweep.span)
        if not parts:
            _evaluate_at_ends(self.terms, sweep)
            return super().over(sweep)
        if len(parts) == 1:
            return self._within(parts[0][0], sweep)
        sweeps = [Sweep(span, (Point(span[0]), Point(span[1]))) for _, span in parts]
        found = [self._within(part[0], own) for part, own in zip(parts, sweeps, strict=True)]
        sweep.doubtful |= any(own.doubtful for own in sweeps)
        sweep.hides_bump |= len(parts) > 2 or any(own.hides_bump for own in sweeps)
        slope = reduce(iv.hull, (enclosure.slope for enclosure in found))
        return enclosure_of(
            reduce(iv.hull, (enclosure.value for enclosure in found)),
            iv.multiply(slope, sweep.span) if sweep.logarithmic else slope,
        )

    def _roughly(self, sweep: Sweep) -> Enclosure | None:
        """The bounds of like terms, where they settle the trend or the cell must be split anyway."""
        lo, hi = sweep.span
        if not (self._like and (hi > 1.05 * lo or lo > self._reach)):
            return None
        rough = self._like.over(sweep.span, logarithmic=sweep.logarithmic)
        is_vast = 16 * lo < 16 * self._reach < hi
        if rough and (
            is_vast or (hi > 1.05 * lo and iv.trend(rough.slope)) or _has_vanished(rough)
        ):
            return rough
        return None

    def _within(self, stretch: _Stretch, sweep: Sweep) -> Enclosure:
        total, terms = iv.NIL, list[Node]()
        for k, entry in enumerate(stretch.bounded):
            if stretch.sizes[k] < _LOST_IN_A_CELL * iv.magnitude(total)[0]:
                terms.append(_Rest(stretch.values[k], stretch.slopes[k]))
                break
            terms.append(entry.term)
            _evaluate_at_ends([entry.term], sweep)
            total = iv.add(total, sweep[entry.term].value)
        return self._of_terms(sweep, terms)
