"""The terms of a long sum on one stretch of the variable, made as few as they can be.

Those that are smooth there become one polynomial, and those that are faint become one bound.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

from flint import arb

from symsample._enclose import intervals as iv
from symsample._enclose.intervals import INF, ZERO, Interval
from symsample._enclose.nodes import Node, Sweep
from symsample._enclose.sums import Sum
from symsample._enclose.taylor import Expansion

_FAINT = arb(2) ** -100  # beside the largest term
_EXPANSION_ERROR = arb(2) ** -66
_LEVEL = arb(2) ** 10  # a term's size over its least value
_SAMPLED_TERMS = 8
_FEWEST_TERMS = 3


class Bounded(NamedTuple):
    """A term, with its bounds on a stretch."""

    term: Node
    value: Interval
    slope: Interval
    size: arb  # infinite if the term may never be left out


class Faint(Sum):
    """The terms from `start` onward of those that were faint on a wider stretch."""

    def __init__(self, members: "Stretch", start: int) -> None:
        super().__init__(members.terms[start:])
        self.members, self.start = members, start

    @property
    def entry(self) -> Bounded:
        """The terms together, with the bounds that they had."""
        members, k = self.members, self.start
        return Bounded(self, members.values[k], members.slopes[k], members.sizes[k])


def _bounded(terms: Sequence[Node], span: Interval) -> list[Bounded]:
    sweep, entries = Sweep(span), []
    for term in terms:
        if sweep.doubtful:  # of an earlier term, whose parts this one may share
            sweep = Sweep(span)
        value, slope, _ = sweep[term]
        size = iv.up(iv.magnitude(value)[1] + iv.magnitude(slope)[1] * (span[1] - span[0]))
        entries.append(Bounded(term, value, slope, INF if sweep.doubtful else size))
    return entries


def _tightened(entries: Sequence[Bounded], span: Interval) -> list[Bounded]:
    """Bounds on a part of a stretch. A term that varies little keeps those that it has."""
    varying = [e.term for e in entries if not e.size < _LEVEL * iv.magnitude(e.value)[0]]
    anew = {entry.term: entry for entry in _bounded(varying, span)}
    return [anew.get(entry.term, entry) for entry in entries]


def _largest(entries: Sequence[Bounded]) -> arb:
    return max((entry.size for entry in entries if entry.size.is_finite()), default=ZERO)


def _expanded(live: Sequence[Bounded], span: Interval) -> list[Bounded]:
    """The entries, with one polynomial in the place of those that are smooth."""
    share = iv.magnitude(reduce(iv.add, (entry.value for entry in live)))[0] / len(live)

    def allowed_error(value: Interval) -> arb:
        least, most = iv.magnitude(value)
        return _EXPANSION_ERROR * max(least, share.mid(), most * 2**-14 * (value[0] < 0)).mid()

    offers = [(entry.term, allowed_error(entry.value)) for entry in live if entry.size.is_finite()]
    expansion = Expansion(span, offers)
    rest = [entry for entry in live if entry.term not in expansion.taken]
    return [*_bounded([expansion], span), *rest] if len(expansion.taken) > 1 else list(live)


class Stretch:
    """Terms in descending order of size, and for each the bounds on the sum from it onward."""

    def __init__(self, live: Sequence[Bounded], faint: Sequence[Faint] = ()) -> None:
        self.live, self._faint = live, faint
        rests = [group.entry for group in faint]
        self.bounded = sorted((*live, *rests), key=lambda entry: entry.size, reverse=True)
        self.terms = [entry.term for entry in self.bounded]
        rising = self.bounded[::-1]
        self.sizes = [*accumulate((e.size for e in rising), lambda a, b: iv.up(a + b))][::-1]
        self.values = [*accumulate((e.value for e in rising), iv.add)][::-1]
        self.slopes = [*accumulate((e.slope for e in rising), iv.add)][::-1]
        unseen = _EXPANSION_ERROR * iv.magnitude(self.values[0])[0]
        self.is_sparse = len(live) <= _FEWEST_TERMS and all(e.size <= unseen for e in rests)

    @classmethod
    def everywhere(cls, terms: Sequence[Node]) -> "Stretch":
        """All the terms, of which nothing is known."""
        return cls([Bounded(term, iv.WHOLE, iv.WHOLE, INF) for term in terms])

    def would_shrink(self, span: Interval) -> bool:
        """Whether a sample of the terms gets shorter on a part of the stretch."""
        sample = self.live[:: max(1, len(self.live) // _SAMPLED_TERMS)]
        return len(Stretch(sample).narrowed(span).live) < 0.8 * len(sample)

    def narrowed(self, span: Interval) -> "Stretch":
        """The same sum on a part of the stretch."""
        entries = _tightened(self.live, span)
        kept = []
        for group in self._faint:
            members, start, level = group.members, group.start, _FAINT * _largest(entries)
            while start < len(members.terms) and members.sizes[start] > level:
                entries += _bounded([members.terms[start]], span)
                level = max(level, _FAINT * _largest(entries[-1:]))
                start += 1
            if start < len(members.terms):
                kept.append(Faint(members, start))
        level = _FAINT * _largest(entries)
        is_faint = [entry.size < level or entry.size.is_zero() for entry in entries]
        live = [entry for entry, faint in zip(entries, is_faint, strict=True) if not faint]
        if faint := [entry for entry, faint in zip(entries, is_faint, strict=True) if faint]:
            kept.append(Faint(Stretch(faint), 0))
        return Stretch(_expanded(live, span) if len(live) > 1 else live, kept)
