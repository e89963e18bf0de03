"""The supremum over the integers of a ratio with parameters.

It lies next to a point at which the ratio, taken between the integers too, stops rising.
"""

from collections.abc import Iterator, Sequence

import sympy as sp

from symsample._derive.algebra import substitute
from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import value_at
from symsample._derive.equality import with_known_signs
from symsample._derive.oracle import OutOfReach
from symsample._derive.ratio import SWITCHES, between
from symsample._derive.supremum import Candidate, Search, Supremum, highest
from symsample._derive.time_limit import Deadline
from symsample._model.pairs import Pair
from symsample._model.problem import Piece


def integer_supremum(
    pair: Pair, pieces: Sequence[Piece], known: Assumptions, deadline: Deadline
) -> Supremum:
    """Raises `OutOfReach` with the reason. The value may be infinite."""
    k, both = pair.target.variable, sp.Tuple(pair.target.expr, pair.proposal.expr)
    # The pieces are open intervals, which show nothing of single points.
    if any(part.has(k) for part in both.atoms(sp.Eq, sp.Ne, sp.floor, sp.ceiling, sp.frac, sp.Mod)):
        raise OutOfReach("it has cases at single integers")
    if any(power.exp.has(k) and known.sign(power.base) == -1 for power in both.atoms(sp.Pow)):
        raise OutOfReach("it has no values between the integers")
    searches = [Search(piece, k, known, deadline) for piece in pieces]
    ends = dict.fromkeys(e for piece in pieces for e in (piece.lo, piece.hi) if e.is_finite)
    has_cases = len(pieces) > 1 or any(part.has(k) for part in both.atoms(*SWITCHES))
    if has_cases and any(end.is_integer is None for end in ends):
        raise OutOfReach("it changes its case at a point that may or may not be an integer")
    at_ends = {end: _typed_value(pair, end, known) for end in ends if end.is_integer}
    contenders: list[Candidate] = []
    for search in searches:
        found = list(search.candidates())
        # At these ends the mass is what the piece's formula says, so they belong to the piece.
        closed = {
            c.point
            for c, _ in found
            if c.point in at_ends
            and c.is_end
            and (c.value == at_ends[c.point] or known.sign(c.value - at_ends[c.point]) == 0)
        }
        for candidate in (candidate for candidate, may_win in found if may_win):
            contenders += _integers_beside(candidate, search, closed)
        open_ends = (e for e in (search.piece.lo, search.piece.hi) if e not in closed)
        contenders += [Candidate(e, at_ends[e], is_end=False) for e in open_ends if e in at_ends]
    # A zero that the two share is cancelled in the ratio, though there is no mass at it.
    is_covered = all(search.inside.sign(pair.proposal.expr) == 1 for search in searches)
    return Supremum(
        *highest(contenders, known),
        (),
        tuple(dict.fromkeys(contenders)),
        tuple(search.slope for search in searches),
        is_covered and all(search.proved for search in searches),
    )


def _typed_value(pair: Pair, point: sp.Expr, known: Assumptions) -> sp.Expr:
    k = pair.target.variable
    f, q = (substitute(side.expr, {k: point}) for side in (pair.target, pair.proposal))
    f, q = (with_known_signs(e, known) if e.has(*SWITCHES) else e for e in (f, q))
    if f == 0:
        return f
    if known.sign(q) != 1 or f.has(sp.nan, sp.zoo):
        raise OutOfReach(f"the proposal is not shown to be positive at {k} = {point}")
    return value_at(f / q, k, point, known)


def _integers_beside(
    candidate: Candidate, search: Search, closed: set[sp.Expr]
) -> Iterator[Candidate]:
    piece, k, known, point = search.piece, search.x, search.known, candidate.point
    if point.is_infinite or point in closed:
        yield Candidate(point, candidate.value, is_end=bool(point.is_infinite))
        return
    if not candidate.is_end:
        beside = [point] if point.is_integer else [sp.floor(point), sp.floor(point) + 1]
    elif point == piece.lo:
        beside = [point + 1 if point.is_integer else sp.ceiling(point)]
    else:
        beside = [point - 1 if point.is_integer else sp.floor(point)]
    for integer in beside:
        needs = [
            (limit if end.is_integer else limit.weak).xreplace({k: integer})
            for end, sides in ((piece.lo, (piece.lo, sp.oo)), (piece.hi, (-sp.oo, piece.hi)))
            if end not in closed and not (candidate.is_end and end == point)
            for limit in between(k, *sides)
        ]
        verdicts = {need: known.holds(need) for need in needs}
        if False not in verdicts.values():
            condition = sp.And(candidate.condition, *(n for n in needs if not verdicts[n]))
            yield Candidate(integer, value_at(piece.expr, k, integer, known), False, condition)
