"""The supremum of a function without parameters: proved by Arb, and exact where it solves."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby

import sympy as sp
from flint import arb

from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import (
    limit_at,
    log_slope,
    numeric_roots,
    value_at,
    vanishing_factors,
)
from symsample._derive.pieces import split_support
from symsample._derive.ratio import within_one_period
from symsample._derive.supremum import Candidate, Supremum
from symsample._derive.time_limit import Deadline
from symsample._enclose import intervals as iv
from symsample._enclose.charts import NEAREST, Chart, make_charts
from symsample._enclose.ends import End
from symsample._enclose.maxima import Maximum, bound_above, map_trends
from symsample._enclose.nodes import NotRealError, Sweep
from symsample._enclose.survey import Cell, UnboundedError
from symsample._enclose.translate import Translator, number
from symsample._enclose.turns import find_turns
from symsample._model.errors import SymsampleError, UnboundedRatioError, UnsupportedError
from symsample._model.literals import readable
from symsample._model.problem import Piece, Problem

_NOTHING = Assumptions(())
_MOST_TURNS = 24
_HIGHEST_ORDER = 8


@dataclass(frozen=True)
class Peak:
    """A supremum, and numbers on either side of it."""

    supremum: Supremum
    least: arb
    most: arb


def unbounded(x: sp.Symbol, end: sp.Expr) -> UnboundedRatioError:
    """The error for a ratio that grows without bound toward `end`."""
    advice = "with a heavier tail" if end in (sp.oo, -sp.oo) else "that is larger there"
    return UnboundedRatioError(
        f"no M exists: target/proposal grows without bound as {x} -> {end}. "
        f"Use a proposal {advice}."
    )._at(end)


def as_float(value: arb, *, upward: bool = False) -> sp.Float:
    """A SymPy float of any size; `upward` makes it an upper bound, also as a decimal."""
    mantissa, exponent = map(
        int, (iv.up(value * (1 + arb(5e-15))) if upward else value.mid()).man_exp()
    )
    return sp.Float(mantissa, precision=53) * sp.Float(2) ** exponent


def ball_of(value: sp.Expr) -> arb:
    """A constant as a ball; NaN if Arb cannot evaluate it."""
    try:
        return iv.INF if value is sp.oo else number(value)
    except (SymsampleError, NotRealError):
        return arb.nan()


def numeric_peak(pieces: Sequence[Piece], problem: Problem, deadline: Deadline) -> Peak:
    """Raises `UnboundedRatioError`. Call it inside `working_precision`."""
    x = problem.variable
    pieces = [part for piece in pieces for part in within_one_period(piece, problem)]
    charts = make_charts(pieces, x)
    ends = [end for chart in charts for end in _ends(chart, x, deadline)]
    try:
        maximum = bound_above(charts)
    except UnboundedError as fault:
        raise _pole(x, fault) from None
    least = max([maximum.least, *(iv.down(ball) for _, ball, _ in ends)])
    most = max([maximum.most, *(iv.up(ball) for _, ball, _ in ends)])

    candidates = [candidate for candidate, *_ in ends if candidate]
    slopes, settled = [], all(sure for _, ball, sure in ends if not ball < least)
    for piece in pieces:
        slopes.append(log_slope(piece.expr, x) if piece.smooth else sp.nan)
        contenders = [
            c for chart in charts if chart.piece is piece for c in maximum.contenders(chart)
        ]
        found, complete = _inner_candidates(piece, slopes[-1], problem, contenders, deadline)
        candidates += found
        settled &= complete
    candidates += _unsolved_turns(maximum, candidates)
    candidates = sorted(dict.fromkeys(candidates), key=lambda c: float(c.point))
    critical = tuple(c.point for c in candidates if not c.is_end)

    exact = [(ball_of(c.value), c) for c in candidates if not c.value.has(sp.Float)]
    top, winner = max(exact, key=lambda entry: iv.down(entry[0]), default=(iv.ZERO, None))
    if winner and not top < least and not top > most and (settled or most < top * (1 + 5e-14)):
        argmax = tuple(dict.fromkeys(c.point for ball, c in exact if ball.overlaps(top)))
        found_exactly = Supremum(
            winner.value, argmax, critical, (*candidates,), (*slopes,), settled
        )
        return Peak(found_exactly, iv.down(top), iv.up(top) if settled else most)
    if not most.is_finite():
        raise UnsupportedError(
            "target/proposal could not be bounded: it cancels or oscillates too much. "
            "Simplify the formulas, or narrow the support."
        )
    near = [c.point for c in candidates if ball_of(c.value) > least * (1 - 1e-12)]
    argmax = tuple(dict.fromkeys(near)) or (_place(maximum.chart, maximum.t),)
    value, proved = as_float(most, upward=True), bool(most <= maximum.most * (1 + 1e-12))
    return Peak(Supremum(value, argmax, critical, (*candidates,), (*slopes,), proved), least, most)


def _place(chart: Chart, t: float) -> sp.Expr:
    return chart.anchor if t < 1e10 * NEAREST else sp.Float(chart.position(t))


def _pole(x: sp.Symbol, fault: UnboundedError) -> SymsampleError:
    here = fault.chart.formula.at(fault.t).value[1]
    nearby = fault.chart.formula.at(fault.t * (1 - 1e-6)).value[1]
    place = float(_place(fault.chart, fault.t))
    if here > 1.5 * nearby or not nearby.is_finite():
        return unbounded(x, _place(fault.chart, fault.t))
    return UnsupportedError(
        f"target/proposal could not be bounded near {x} = {place!r}. Cancel the factors that "
        "vanish there."
    )


def _ends(
    chart: Chart, x: sp.Symbol, deadline: Deadline
) -> Iterator[tuple[Candidate | None, arb, bool]]:
    """For each end of the piece on this chart: its limit, a ball for it, and if that is proved."""
    piece = chart.piece
    places = [(chart.direction * sp.oo, -chart.direction, True)] if chart.endless else []
    if chart.anchor == (piece.lo if chart.direction > 0 else piece.hi):
        places.append((chart.anchor, chart.direction, False))
    for point, side, far in places:
        values = End(chart, far=far).values
        known = [value for value in values if value[0] > 0]
        limit = limit_at(piece.expr, x, point, side, _NOTHING) if piece.smooth else None
        sure = limit is not None
        grows = (
            len(known) > 1 and known[-1][0] > 1.001 * known[-2][0] and values[-1][1] >= known[-1][0]
        )
        if limit is sp.oo or (limit is None and grows):
            raise unbounded(x, readable(point))
        last = iv.as_ball(known[-1]) if known and not values[-1][1] < known[-1][0] else iv.ZERO
        if limit is None and last > 0 and last.rel_accuracy_bits() > 50 and piece.smooth:
            limit = _searched_limit(piece.expr, x, point, side, last, deadline)
        if limit is not None and ball_of(limit).is_finite():
            yield Candidate(point, limit, is_end=True), ball_of(limit), sure
        else:
            yield None, iv.down(last), False


def _searched_limit(
    expr: sp.Expr, x: sp.Symbol, point: sp.Expr, side: int, seen: arb, deadline: Deadline
) -> sp.Expr | None:
    limit = deadline.attempt(lambda: sp.limit(expr, x, point, "+-"[side < 0]), share=0.2)
    return limit if limit is not None and abs(ball_of(limit) - seen) < 1e-13 * seen else None


def _inner_candidates(
    piece: Piece, slope: sp.Expr, problem: Problem, contenders: list[Cell], deadline: Deadline
) -> tuple[list[Candidate], bool]:
    """Exact candidates inside a piece, and whether the supremum can be at no other inner point."""
    x = problem.variable
    if not piece.smooth:
        return _between_steps(piece, problem, contenders, deadline)
    if slope == 0:
        return [], True
    points, complete = numeric_roots(slope, x, piece)
    if not complete:
        guessed, complete = _guess_turns(slope, x, piece, points, list(_clusters(contenders)))
        points += [point for point in guessed if point not in (piece.lo, piece.hi, *points)]
    return [Candidate(p, value_at(piece.expr, x, p, _NOTHING), False) for p in points], complete


def _between_steps(
    piece: Piece, problem: Problem, contenders: list[Cell], deadline: Deadline
) -> tuple[list[Candidate], bool]:
    """A piece may have endless kinks or jumps, but only those among the contenders matter."""
    places = [cell.chart.position(t) for cell in contenders for t in (cell.lo, cell.hi)]
    if not places or max(map(abs, places)) > 1e6:
        return [], not places
    lo = sp.Max(piece.lo, math.floor(min(places)) - sp.S.Half)
    hi = sp.Min(piece.hi, math.ceil(max(places)) + sp.S.Half)
    candidates: list[Candidate] = []
    x, complete = problem.variable, True
    for part in split_support(replace(problem, expr=piece.expr, intervals=((lo, hi),))):
        if not part.smooth:
            return [], False
        own = [c for c in contenders if part.lo <= c.chart.position(c.lo / 2 + c.hi / 2) <= part.hi]
        found, sure = _inner_candidates(part, log_slope(part.expr, x), problem, own, deadline)
        for end, side in ((part.lo, 1), (part.hi, -1)):
            limit = limit_at(part.expr, x, end, side, _NOTHING)
            found += [] if limit is None else [Candidate(end, limit, is_end=True)]
            sure &= limit is not None
        candidates, complete = candidates + found, complete and sure
    return candidates, complete


def _clusters(cells: list[Cell]) -> Iterator[tuple[float, float]]:
    """The stretches of x, a little widened, over which the contenders have no proved trend."""
    spans = sorted(
        sorted(cell.chart.position(t if t > NEAREST else 0) for t in (cell.lo, cell.hi))
        for cell in cells
        if not cell.bounds.trend
    )
    numbered, group = [], 0
    for k, span in enumerate(spans):
        group += k > 0 and span[0] > spans[k - 1][1]
        numbered.append((group, span))
    for _, members in groupby(numbered, key=lambda entry: entry[0]):
        ends = [end for _, span in members for end in span]
        yield math.nextafter(min(ends), -math.inf), math.nextafter(max(ends), math.inf)


def _simple_numbers(lo: float, hi: float) -> Iterator[sp.Expr]:
    middle = lo / 2 + hi / 2
    if abs(middle) < 1e6:
        for unit in (sp.S.One, sp.pi):
            ratio = Fraction(middle / float(unit)).limit_denominator(100)
            if lo <= float(ratio) * float(unit) <= hi:
                yield sp.Rational(ratio.numerator, ratio.denominator) * unit


def _guess_turns(
    slope: sp.Expr,
    x: sp.Symbol,
    piece: Piece,
    known: list[sp.Expr],
    clusters: list[tuple[float, float]],
) -> tuple[list[sp.Expr], bool]:
    """Simple numbers at which the slope may turn, and whether it can turn nowhere else."""
    factors = list(vanishing_factors(slope, x))
    guesses = [point for point in (*known, piece.lo, piece.hi) if point.is_finite]
    guesses += [point for cluster in clusters for point in _simple_numbers(*cluster)]
    places = {point: float(point) for point in guesses}
    proved: dict[sp.Expr, tuple[float, float]] = {}
    # A flat top breaks up into many clusters, so first try one stretch around them all.
    for stretches in (
        [(clusters[0][0], clusters[-1][1])] if clusters else [],
        clusters[:_MOST_TURNS],
    ):
        for lo, hi in stretches:
            inside = sorted((p for p in places if lo <= places[p] <= hi), key=lambda p: len(str(p)))
            for point in inside[:3]:
                if all(_has_no_other_zero(factor, x, point, lo, hi) for factor in factors):
                    proved[point] = (lo, hi)
                    break
        if all(any(a <= lo and hi <= b for a, b in proved.values()) for lo, hi in clusters):
            return list(proved), True
    return list(proved), False


def _has_no_other_zero(expr: sp.Expr, x: sp.Symbol, point: sp.Expr, lo: float, hi: float) -> bool:
    """By Taylor's theorem: the first derivative that is not zero there keeps its sign nearby."""
    for _ in range(_HIGHEST_ORDER):
        value = expr.xreplace({x: point})
        if not ball_of(value).is_finite() or sp.count_ops(expr) > 3000:
            return False
        if not ball_of(value).contains(0):
            return iv.excludes_zero(Sweep((arb(lo), arb(hi)))[Translator(x)(expr)].value)
        if sp.expand(value) != 0:
            return False
        expr = expr.diff(x)
    return False


def _unsolved_turns(maximum: Maximum, known: list[Candidate]) -> list[Candidate]:
    """Critical points that have no closed form, as floats."""
    turns = list(find_turns(map_trends(maximum)))
    places = [float(candidate.point) for candidate in known]
    found = []
    for turn in sorted(turns, key=lambda t: -max(cell.floor for cell in t.cells))[:_MOST_TURNS]:
        span = [c.chart.position(t if t > NEAREST else 0) for c in turn.cells for t in (c.lo, c.hi)]
        if not any(min(span) <= place <= max(span) and math.isfinite(place) for place in places):
            chart, t = turn.locate(1e-13)
            value = as_float(chart.formula.at(max(t, NEAREST)).ball)
            found.append(Candidate(sp.Float(chart.position(t)), value, is_end=False))
    return found
