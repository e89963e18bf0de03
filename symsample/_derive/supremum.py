"""The supremum of a positive function with parameters, from the sign pattern of its slope."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cmp_to_key
from itertools import pairwise

import sympy as sp

from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import Root, limit_at, log_slope, value_at, vanishing_factors
from symsample._derive.family_roots import kept_between, roots_between
from symsample._derive.oracle import OutOfReach
from symsample._derive.ratio import between
from symsample._derive.time_limit import Deadline
from symsample._model.problem import Piece


@dataclass(frozen=True)
class Candidate:
    """A place where the supremum may be: a critical point, or an end with its limit."""

    point: sp.Expr
    value: sp.Expr
    is_end: bool
    condition: sp.Basic = sp.true  # for the point to lie in the piece


@dataclass(frozen=True)
class Supremum:
    """`value` is reached or approached at `argmax`. `slopes` holds (log f)' on each piece."""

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
    searches = [_Search(piece, x, known, deadline) for piece in pieces]
    shown = [candidate for search in searches for candidate in search.candidates()]
    # Where the function rises on past a kink, the piece before it cannot win there either.
    passed = [candidate for candidate, may_win in shown if candidate.is_end and not may_win]
    contenders = [
        candidate
        for candidate, may_win in shown
        if may_win and not any(_coincide(candidate, other, known) for other in passed)
    ]
    best = _undominated(contenders, known)
    values = [
        c.value if c.condition is sp.true else sp.Piecewise((c.value, c.condition), (0, True))
        for c in best
    ]
    distinct = list(dict.fromkeys(values))
    value = distinct[0] if len(distinct) == 1 else sp.Max(*distinct, evaluate=False)
    return Supremum(
        sp.oo if sp.oo in distinct else value,
        tuple(dict.fromkeys(candidate.point for candidate in best)),
        tuple(candidate.point for candidate, _ in shown if not candidate.is_end),
        tuple(dict.fromkeys(candidate for candidate, _ in shown)),
        tuple(search.slope for search in searches),
        all(search.proved for search in searches),
    )


def _coincide(first: Candidate, second: Candidate, known: Assumptions) -> bool:
    if first.point != second.point or first.value.is_infinite or second.value.is_infinite:
        return False
    return first.value == second.value or known.sign(first.value - second.value) == 0


def _undominated(candidates: list[Candidate], known: Assumptions) -> list[Candidate]:
    def beats(one: Candidate, other: Candidate) -> bool:
        if one.condition is not sp.true or one.value == other.value:
            return False
        return (
            one.value is sp.oo or other.value == 0 or known.signs(one.value - other.value) <= {0, 1}
        )

    kept: list[Candidate] = []
    for candidate in candidates:
        if not any(beats(other, candidate) for other in kept):
            kept = [*(other for other in kept if not beats(candidate, other)), candidate]
    return kept


class _Search:
    """The candidates of one piece."""

    def __init__(self, piece: Piece, x: sp.Symbol, known: Assumptions, deadline: Deadline) -> None:
        if not piece.smooth:
            raise OutOfReach("it has kinks or singular points that could not be solved for")
        self.piece, self.x, self.known, self.deadline = piece, x, known, deadline
        self.inside = known.given(*between(x, piece.lo, piece.hi))
        self.slope = log_slope(piece.expr, x)
        self.proved = True

    def candidates(self) -> Iterator[tuple[Candidate, bool]]:
        """Each candidate, and whether the slope's signs leave it a chance."""
        piece = self.piece
        signs = self.inside.signs(self.slope)
        if {-1, 1} <= signs:
            roots = self._roots()
            trends = self._trends(roots)
        else:
            roots, trends = [], [1 if 1 in signs else -1 if -1 in signs else 0]
        # The function must not fall into a winner, nor rise out of it.
        arriving, leaving = [0, *trends], [*trends, 0]
        may_win = [a >= 0 >= b for a, b in zip(arriving, leaving, strict=True)]
        if first := self._end(piece.lo, 1, needed=may_win[0]):
            yield first, may_win[0]
        for (point, condition), chance in zip(roots, may_win[1:], strict=False):
            value = value_at(piece.expr, self.x, point, self.known)
            yield Candidate(point, value, False, condition), chance
        if last := self._end(piece.hi, -1, needed=may_win[-1]):
            yield last, may_win[-1]

    def _roots(self) -> list[Root]:
        factors = vanishing_factors(self.slope, self.x)
        roots = [root for f in factors if 0 in self.inside.signs(f) for root in self._solve(f)]
        return sorted(dict.fromkeys(roots), key=cmp_to_key(self._compare))

    def _compare(self, first: Root, second: Root) -> int:
        return self.known.compare(first.point, second.point)

    def _solve(self, factor: sp.Expr) -> list[Root]:
        lo, hi = self.piece.lo, self.piece.hi
        if (roots := roots_between(factor, self.x, lo, hi, self.known)) is not None:
            return roots
        found = self.deadline.attempt(lambda: sp.solve(factor, self.x), share=0.5)
        if not found or any(root.has(sp.I, sp.Piecewise) for root in found):
            raise OutOfReach(f"{factor} = 0 could not be solved for {self.x}")
        self.proved = False
        return kept_between([Root(root) for root in found], lo, hi, self.known)

    def _trends(self, roots: list[Root]) -> list[int]:
        """The slope's sign between neighbouring roots, or 0 where it is not known."""
        points = [root.point for root in roots]
        ordered = all(self.known.sign(b - a) == 1 for a, b in pairwise(points))
        if not ordered or any(root.condition is not sp.true for root in roots):
            return [0] * (len(roots) + 1)
        return [self._trend(*ends) for ends in pairwise([self.piece.lo, *points, self.piece.hi])]

    def _trend(self, lo: sp.Expr, hi: sp.Expr) -> int:
        signs = self.known.given(*between(self.x, lo, hi)).signs(self.slope)
        if {-1, 1} <= signs:
            # With no root in between, one point tells the sign.
            finite = [end for end in (lo, hi) if not end.is_infinite] or [sp.S.Zero]
            point = sum(finite) / len(finite) + int(hi is sp.oo) - int(lo is -sp.oo)
            signs = self.known.signs(self.slope.xreplace({self.x: point}))
        return 0 if {-1, 1} <= signs else sum(signs)

    def _end(self, end: sp.Expr, side: int, *, needed: bool) -> Candidate | None:
        expr, x = self.piece.expr, self.x
        value = limit_at(expr, x, end, side, self.known)
        if value is None and needed:
            value = self.deadline.attempt(lambda: sp.limit(expr, x, end, "+-"[side < 0]), share=0.5)
            if value is None or value.has(sp.Limit, sp.AccumBounds, sp.nan, sp.zoo, sp.sign):
                raise OutOfReach(f"its limit as {x} -> {end} is not known")
            self.proved = False
        return None if value is None else Candidate(end, value, is_end=True)
