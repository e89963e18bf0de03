"""The supremum of a function with parameters, from the sign pattern of its slope."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cmp_to_key, partial
from itertools import pairwise

import sympy as sp
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import (
    Root,
    is_uniform_limit,
    limit_at,
    log_slope,
    value_at,
    vanishing_factors,
)
from symsample._derive.family_roots import kept_between, roots_between
from symsample._derive.oracle import OutOfReach
from symsample._derive.ratio import between
from symsample._derive.signs import ANY
from symsample._derive.time_limit import Deadline
from symsample._model.budget import SECOND, attempt
from symsample._model.problem import Piece

_TREND_WORK = SECOND // 3  # an unknown trend only leaves more candidates in the running


@dataclass(frozen=True)
class Candidate:
    """A place where the supremum may be: a critical point, or an end with its limit."""

    point: sp.Expr
    value: sp.Expr
    is_end: bool
    condition: sp.Basic = sp.true  # for the point to lie in the piece


@dataclass(frozen=True)
class Supremum:
    """`value` is reached or approached at `argmax`. `slopes` holds (log f)' on each piece.

    A member of `argmax` is NaN for the parameter values at which it is no maximum.
    """

    value: sp.Expr
    argmax: tuple[sp.Expr, ...]
    critical_points: tuple[sp.Expr, ...]
    candidates: tuple[Candidate, ...]
    slopes: tuple[sp.Expr, ...]
    proved: bool


def symbolic_supremum(
    pieces: Sequence[Piece], x: sp.Symbol, known: Assumptions, deadline: Deadline
) -> Supremum:
    """Raises `OutOfReach` with the reason. The value may be infinite."""
    searches = [Search(piece, x, known, deadline) for piece in pieces]
    shown = [candidate for search in searches for candidate in search.candidates()]
    # Where the function rises on past a kink, the piece before it cannot win there either.
    passed = [candidate for candidate, may_win in shown if candidate.is_end and not may_win]
    contenders = [
        candidate
        for candidate, may_win in shown
        if may_win and not any(_coincide(candidate, other, known) for other in passed)
    ]
    return Supremum(
        *highest(contenders, known),
        tuple(dict.fromkeys(_provided(c) for c, _ in shown if not c.is_end)),
        tuple(dict.fromkeys(candidate for candidate, _ in shown)),
        tuple(search.slope for search in searches),
        all(search.proved for search in searches),
    )


def highest(
    contenders: Sequence[Candidate], known: Assumptions
) -> tuple[sp.Expr, tuple[sp.Expr, ...]]:
    """The greatest value and its places, given all the points at which it can be."""
    best = _undominated([c for c in dict.fromkeys(contenders) if c.value != 0], known)
    if not best:
        raise OutOfReach("no point was found at which it is positive")
    if len({candidate.condition for candidate in best}) == 1:  # the supremum is somewhere
        best = [replace(candidate, condition=sp.true) for candidate in best]
    values = [
        c.value if c.condition is sp.true else sp.Piecewise((c.value, c.condition), (0, True))
        for c in best
    ]
    distinct = list(dict.fromkeys(values))
    if sp.oo in distinct:
        return sp.oo, tuple(c.point for c in best if c.value is sp.oo)
    value = distinct[0] if len(distinct) == 1 else sp.Max(*distinct, evaluate=False)
    return value, tuple(dict.fromkeys(_while_winning(c, best, known) for c in best))


def _provided(candidate: Candidate) -> sp.Expr:
    return sp.Piecewise((candidate.point, candidate.condition), (sp.nan, True))


def _while_winning(own: Candidate, rivals: Sequence[Candidate], known: Assumptions) -> sp.Expr:
    # A value may be complex where its condition fails. `subs` survives that in a flat And of Ors.
    wins = [
        sp.Or(
            sp.false if rival.condition == own.condition else _negated(rival.condition),
            sp.Ge(own.value, rival.value, evaluate=False),
        )
        for rival in rivals
        if not _are_level(own, rival, known)
    ]
    return sp.Piecewise((own.point, sp.And(own.condition, *wins)), (sp.nan, True))


def _negated(condition: sp.Basic) -> sp.Basic:
    return sp.Or(*map(sp.Not, sp.And.make_args(condition)))


def _are_level(first: Candidate, second: Candidate, known: Assumptions) -> bool:
    if first.value.is_infinite or second.value.is_infinite:
        return False
    return first.value == second.value or known.sign(first.value - second.value) == 0


def _coincide(first: Candidate, second: Candidate, known: Assumptions) -> bool:
    return first.point == second.point and _are_level(first, second, known)


def _undominated(candidates: list[Candidate], known: Assumptions) -> list[Candidate]:
    def beats(one: Candidate, other: Candidate) -> bool:
        if one.condition is not sp.true or one.value == other.value:
            return False
        return one.value is sp.oo or known.signs(one.value - other.value) in ({1}, {0, 1})

    kept: list[Candidate] = []
    for candidate in candidates:
        if not any(beats(other, candidate) for other in kept):
            kept = [*(other for other in kept if not beats(candidate, other)), candidate]
    return kept


class Search:
    """The candidates of one piece."""

    def __init__(self, piece: Piece, x: sp.Symbol, known: Assumptions, deadline: Deadline) -> None:
        if not piece.smooth:
            raise OutOfReach("it has kinks or singular points that could not be solved for")
        self.piece, self.x, self.known, self.deadline = piece, x, known, deadline
        self.inside = known.given(*between(x, piece.lo, piece.hi))
        self.slope = log_slope(piece.expr, x)
        self.proved = True
        ends = ((piece.lo, 1), (piece.hi, -1))
        self._limits = {side: limit_at(piece.expr, x, end, side, known) for end, side in ends}

    def candidates(self) -> Iterator[tuple[Candidate, bool]]:
        """Each candidate, and whether the slope's signs leave it a chance."""
        piece = self.piece
        signs = self.inside.signs(self.slope)
        if {-1, 1} <= signs:
            roots, zeros = self._roots(), self._zeros()
            turns = sorted(dict.fromkeys([*roots, *(zeros or ())]), key=cmp_to_key(self._compare))
            trends = self._trends(turns, are_all=zeros is not None)
        else:
            roots, turns, trends = [], [], [sum(signs)]
        # The function must not fall into a winner, nor rise out of it.
        arriving, leaving = [0, *trends], [*trends, 0]
        may_win = [a >= 0 >= b for a, b in zip(arriving, leaving, strict=True)]
        if first := self._end(piece.lo, 1, needed=may_win[0]):
            yield first, may_win[0]
        for turn, chance in zip(turns, may_win[1:], strict=False):
            if turn in roots:
                value = value_at(piece.expr, self.x, turn.point, self.known)
                yield Candidate(turn.point, value, False, turn.condition), chance
        if last := self._end(piece.hi, -1, needed=may_win[-1]):
            yield last, may_win[-1]

    def _roots(self) -> list[Root]:
        factors = vanishing_factors(self.slope, self.x)
        return [root for f in factors if 0 in self.inside.signs(f) for root in self._solve(f)]

    def _zeros(self) -> list[Root] | None:
        """The function's own zeros, where its log-slope changes sign by a pole. None if unknown.

        Those of a base under any power but a whole, positive one are ends of pieces already.
        """
        zeros: list[Root] = []
        for factor in sp.Mul.make_args(self.piece.expr):
            base, power = factor.as_base_exp()
            is_whole = power.is_integer and power.is_nonnegative
            if not (is_whole and base.has(self.x) and 0 in self.inside.signs(base)):
                continue
            if base.has(sp.sin, sp.cos) and base.free_symbols != {self.x}:
                return None  # the rule for waves leaves out a level that is only touched
            found = roots_between(base, self.x, self.piece.lo, self.piece.hi, self.known)
            if found is None:
                return None
            zeros += found
        return zeros

    def _compare(self, first: Root, second: Root) -> int:
        return self.known.compare(first.point, second.point)

    def _solve(self, factor: sp.Expr) -> list[Root]:
        lo, hi = self.piece.lo, self.piece.hi
        if (roots := roots_between(factor, self.x, lo, hi, self.known)) is not None:
            return roots
        # Of the endless zeros of a wave, SymPy gives those in one period.
        has_wave = any(wave.has(self.x) for wave in factor.atoms(TrigonometricFunction))
        found = not has_wave and self.deadline.attempt(lambda: sp.solve(factor, self.x), share=0.5)
        if not found or any(root.has(sp.I, sp.Piecewise) for root in found):
            raise OutOfReach(f"the zeros of its slope could not be solved for {self.x}")
        self.proved = False
        return kept_between([Root(root) for root in found], lo, hi, self.known)

    def _trends(self, turns: list[Root], *, are_all: bool) -> list[int]:
        """The slope's sign between neighbouring turns, or 0 where it is not known."""
        points = [turn.point for turn in turns]
        if are_all and len(turns) == 1 and all(limit == 0 for limit in self._limits.values()):
            return [1, -1]
        ordered = all(self.known.sign(b - a) == 1 for a, b in pairwise(points))
        if not ordered or any(turn.condition is not sp.true for turn in turns):
            return [0] * (len(turns) + 1)
        stretches = pairwise([self.piece.lo, *points, self.piece.hi])
        trends = (partial(self._trend, lo, hi, keeps_sign=are_all) for lo, hi in stretches)
        return [attempt(trend, _TREND_WORK) or 0 for trend in trends]

    def _trend(self, lo: sp.Expr, hi: sp.Expr, *, keeps_sign: bool) -> int:
        signs = ANY
        if keeps_sign:  # one point tells it
            finite = [end for end in (lo, hi) if not end.is_infinite] or [sp.S.Zero]
            point = sum(finite) / len(finite) + int(hi is sp.oo) - int(lo is -sp.oo)
            signs = self.known.signs(self.slope.xreplace({self.x: point}))
        if {-1, 1} <= signs:
            signs = self.known.given(*between(self.x, lo, hi)).signs(self.slope)
        return 0 if {-1, 1} <= signs else sum(signs)

    def _end(self, end: sp.Expr, side: int, *, needed: bool) -> Candidate | None:
        expr, x = self.piece.expr, self.x
        value = self._limits[side]
        if value is not None and not is_uniform_limit(expr, x, end, side, self.known):
            if not needed:
                return None
            self.proved = False
        if value is None and needed:
            value = self.deadline.attempt(lambda: sp.limit(expr, x, end, "+-"[side < 0]), share=0.5)
            if value is None or value.has(sp.Limit, sp.AccumBounds, sp.nan, sp.zoo, sp.sign):
                raise OutOfReach(f"its limit as {x} -> {end} is not known")
            self.proved = False
        return None if value is None else Candidate(end, value, is_end=True)
