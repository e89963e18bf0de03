"""Hold a symbolic M, and its places, to target/proposal as they were typed."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue, Typed
from symsample._derive.assumptions import Substitution
from symsample._derive.supremum import Supremum
from symsample._enclose import intervals as iv
from symsample._enclose.precision import working_precision
from symsample._methods.peak import climb
from symsample._model.pairs import Pair
from symsample._model.problem import Piece, Problem

_BITS = 400
_SLACK = 1e-10
_SHARES = (1e-9, 1e-3, 0.07, 0.29)  # of a stretch, from each of its ends
_STRIDES = (1e-6, 1e-2, 0.31, 1.7, 9.1, 1e2, 1e4, 1e7, 1e12)  # toward an infinite end
_APPROACH = (50, 250)  # exponents of 2
_CLIMB = 24


def value_of(expr: sp.Basic, values: Substitution, accuracy: int = 60) -> arb | NoValue:
    """A result at parameter values. Its conditions may have parts that are not real there."""
    if expr.is_infinite and expr.is_number and expr is not sp.zoo:
        return iv.INF if expr is sp.oo else iv.MINUS_INF
    if isinstance(expr, sp.Piecewise):
        for branch, condition in expr.args:
            if (holds := _holds(condition, values)) is not False:
                return value_of(branch, values, accuracy) if holds else NoValue.UNDECIDED
        return NoValue.NOT_REAL
    if isinstance(expr, sp.Max):
        parts = [value_of(part, values, accuracy) for part in expr.args]
        balls = [part for part in parts if isinstance(part, arb)]
        missing = [part for part in parts if isinstance(part, NoValue)]
        return missing[0] if missing else max(balls, key=iv.down)
    if expr.is_Mul and expr.has(sp.Piecewise):
        parts = [value_of(part, values, accuracy) for part in expr.args]
        missing = [part for part in parts if isinstance(part, NoValue)]
        return missing[0] if missing else math.prod(p for p in parts if isinstance(p, arb)) * iv.ONE
    return Typed(expr, list(values)).value(*values.values(), accuracy=accuracy, most_bits=1100)


def _holds(condition: sp.Basic, values: Substitution) -> bool | None:
    if isinstance(condition, sp.And | sp.Or):
        decisive = isinstance(condition, sp.Or)
        answers = [_holds(part, values) for part in condition.args]
        return decisive if decisive in answers else None if None in answers else not decisive
    truth = Typed(condition, list(values)).value(*values.values(), most_bits=256)
    return bool(truth == 1) if isinstance(truth, arb) else None


class TypedRatio:
    """Target/proposal at given parameter values, by the evaluator that uses no rewrite."""

    def __init__(self, pair: Pair, values: Substitution) -> None:
        self.values, self.discrete = values, pair.target.discrete
        symbols = (*values, pair.target.variable)
        self._sides = [
            (Typed(p.expr, symbols), self._spans(p)) for p in (pair.target, pair.proposal)
        ]

    def _spans(self, problem: Problem) -> list[tuple[arb, arb]]:
        ends = [[value_of(e, self.values, _BITS) for e in span] for span in problem.intervals]
        return [(a, b) for a, b in ends if isinstance(a, arb) and isinstance(b, arb)]

    def at(self, x: arb) -> arb | None:
        """0 where the target is, infinite where only the proposal is 0, and None if unknown."""
        f = self._side(0, x)
        if f is None or f.is_zero():
            return f
        q = self._side(1, x)
        return None if q is None else iv.INF if q.is_zero() else f / q

    def _side(self, index: int, x: arb) -> arb | None:
        formula, spans = self._sides[index]
        if all(x < lo or x > hi for lo, hi in spans):
            return iv.ZERO
        if not any(lo <= x <= hi if self.discrete else lo < x < hi for lo, hi in spans):
            return None
        point = x.unique_fmpz() if self.discrete else x
        value = formula.value(*self.values.values(), point, accuracy=45, most_bits=1100)
        return value if isinstance(value, arb) and value >= 0 else None

    def landmarks(self, places: Sequence[sp.Expr] = ()) -> list[arb]:
        """The ends of both supports, 0 and `places`, within the target's support and ascending."""
        own = self._sides[0][1]
        marks = [end for _, spans in self._sides for span in spans for end in span]
        marks += [iv.ZERO, *(value_of(place, self.values, _BITS) for place in places)]
        inside = [m for m in marks if isinstance(m, arb) and own and not m < own[0][0]]
        ordered = sorted(m.mid() for m in inside if not m > own[-1][1])
        return [*ordered[:1], *(b for a, b in pairwise(ordered) if a < b)]

    def scan(self, marks: Sequence[arb]) -> Iterator[list[tuple[arb, arb]]]:
        """For each stretch between marks, points at all scales with the ratio at each."""
        for lo, hi in pairwise(marks):
            if lo.is_finite() and hi.is_finite():
                points = [p for s in _SHARES for p in (lo + s * (hi - lo), hi - s * (hi - lo))]
                points.append((lo + hi) / 2)
            else:
                start, side = (lo, 1) if lo.is_finite() else (hi, -1)
                points = [start + side * stride * (1 + abs(start) * 0.1) for stride in _STRIDES]
            if self.discrete:
                points += [end + k for end in (lo, hi) if end.is_finite() for k in range(-1, 4)]
            places = {float(p): p for p in map(self._rounded, points)}
            heights = ((p, self.at(p)) for p in sorted(places.values()))
            yield [(p, height) for p, height in heights if height is not None]

    def approach(self, place: arb) -> Iterator[list[arb | None]]:
        """From each side, the ratio near a place and then far nearer."""
        if not place.is_finite():
            yield [self.at(place.sgn() * arb(2) ** bits) for bits in _APPROACH]
        elif self.discrete:
            yield [self.at(self._rounded(place))] * len(_APPROACH)
        else:
            for step in (side * (abs(place) if place != 0 else iv.ONE) for side in (1, -1)):
                yield [self.at((place + step * arb(2) ** -bits).mid()) for bits in _APPROACH]

    def _rounded(self, x: arb) -> arb:
        return (x.mid() + 0.5).mid().floor() if self.discrete else x.mid()


def objection(
    pair: Pair, pieces: Sequence[Piece], supremum: Supremum, values: Substitution
) -> str | None:
    """What is wrong with a supremum at some parameter values, if anything is seen."""
    with working_precision(_BITS):
        height = value_of(supremum.value, values)
        if isinstance(height, NoValue):
            return None if height is NoValue.UNDECIDED else "has no value"
        ratio = TypedRatio(pair, values)
        places = [c.point for c in supremum.candidates] + [piece.lo for piece in pieces]
        if highest_seen(ratio, places) > height * (1 + _SLACK):
            return "is too small"
        tops = [value_of(place, values, _BITS) for place in supremum.argmax]
        if all(top is NoValue.NOT_REAL for top in tops):
            return "is reached nowhere"
        if not all(_reaches(ratio, top, height) for top in tops if isinstance(top, arb)):
            return "is not reached where it should be"
    return None


def highest_seen(ratio: TypedRatio, places: Sequence[sp.Expr] = ()) -> arb:
    """A lower bound on the supremum, from points at all scales around the ends and `places`."""
    with working_precision(_BITS):
        return max([iv.ZERO, *map(iv.down, _heights(ratio, ratio.landmarks(places)))])


def _heights(ratio: TypedRatio, marks: Sequence[arb]) -> Iterator[arb]:
    for row in ratio.scan(marks):
        yield from (height for _, height in row)
        for before, top, after in zip(row, row[1:], row[2:], strict=False):
            if not ratio.discrete and top[1] > max(before[1], after[1]) * (1 + _SLACK):
                yield climb(ratio.at, before[0], top, after[0], _CLIMB)[1]
    for mark in marks:
        if not ratio.discrete or not mark.is_finite():
            yield from (h for side in ratio.approach(mark) for h in side if h is not None)


def _reaches(ratio: TypedRatio, place: arb, height: arb) -> bool:
    """A limit may be approached too slowly to see, so a ratio that still rises passes."""
    return any(
        near is None or nearer is None or nearer > min(height * (1 - _SLACK), near * (1 + _SLACK))
        for near, nearer in ratio.approach(place)
    )


def seems_unbounded(pair: Pair, pieces: Sequence[Piece], values: Substitution) -> bool:
    """A quick guess, which only chooses the values that are worth the rigorous search."""
    with working_precision(_BITS):
        ratio = TypedRatio(pair, values)
        marks = ratio.landmarks([piece.lo for piece in pieces])
        return any(
            near is not None and nearer is not None and (nearer > near * 1.000001 or near == iv.INF)
            for mark in marks
            for near, nearer in ratio.approach(mark)
        )
