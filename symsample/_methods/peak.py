"""The supremum of a function without parameters: proved by Arb, and exact where it solves."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

import sympy as sp
from flint import arb, ctx

from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import (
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
from symsample._enclose.intervals import Interval
from symsample._enclose.maxima import Maximum, bound_above, map_trends
from symsample._enclose.nodes import NotRealError, Sweep
from symsample._enclose.precision import working_precision
from symsample._enclose.survey import Cell, UnboundedError
from symsample._enclose.translate import Translator, number
from symsample._enclose.turns import find_turns
from symsample._methods.growth import (
    grows_in_phase,
    is_pole,
    keeps_waving,
    level_of,
    may_pass,
    ruled_limit,
    soars,
    unbounded,
    unsettled,
)
from symsample._model.errors import SymsampleError, UnsupportedError
from symsample._model.literals import readable
from symsample._model.problem import Piece, Problem

_NOTHING = Assumptions(())
_MOST_TURNS = 24
_HIGHEST_ORDER = 8
_TIE_BITS = 1200  # candidates that agree to so many are taken to be level


@dataclass(frozen=True)
class Peak:
    """A supremum, and numbers on either side of it."""

    supremum: Supremum
    least: arb
    most: arb


def as_float(value: arb, *, upward: bool = False) -> sp.Float:
    """A SymPy float of any size; `upward` makes it an upper bound, also as a decimal."""
    mantissa, exponent = map(
        int, (iv.up(value * (1 + arb(5e-15))) if upward else value.mid()).man_exp()
    )
    return sp.Float(mantissa, precision=53) * sp.Float(2) ** exponent


def ball_of(value: sp.Expr) -> arb:
    """A constant as a ball, with more precision if it cancels; NaN if Arb cannot evaluate it."""
    if value is sp.oo:
        return iv.INF
    wanted = ctx.prec - 30
    try:
        for bits in (ctx.prec, 4 * ctx.prec, 4096 + ctx.prec):
            with working_precision(bits):
                ball = number(value)
            if ball.rel_accuracy_bits() >= wanted:
                break
    except (SymsampleError, NotRealError):
        return arb.nan()
    return ball


class _End(NamedTuple):
    """What is known at an end of a piece, past the last double."""

    point: sp.Expr
    values: list[Interval]  # ever nearer to it
    limit: Candidate | None
    height: arb  # of the limit, else of a level that the values settle at, else 0
    is_proved: bool
    is_periodic: bool


@dataclass(frozen=True)
class Height:
    """least <= supremum <= most, by enclosures at every double and by the limits beyond."""

    least: arb
    most: arb
    maximum: Maximum
    ends: list[_End]


def numeric_height(pieces: Sequence[Piece], x: sp.Symbol, deadline: Deadline) -> Height:
    """Raises `UnboundedRatioError`. Call it inside `working_precision`."""
    charts = make_charts(pieces, x)
    ends = [end for chart in charts for end in _ends(chart, x, deadline)]
    try:
        maximum = bound_above(charts)
    except UnboundedError as fault:
        raise _pole(x, fault) from None
    if maximum.most > maximum.least * (1 + 1e-12):
        maximum = _polished(maximum)
    least = max([maximum.least, *(iv.down(end.height) for end in ends)])
    most = max([maximum.most, *(iv.up(end.height) for end in ends)])
    return Height(least, most, maximum, ends)


def _polished(maximum: Maximum) -> Maximum:
    """Among endless crests of one height, the budget is spent before any of them is climbed."""
    chart, t = maximum.chart, maximum.t
    beside = [cell for cell in maximum.cells[chart] if t in (cell.lo, cell.hi)]
    lo, hi = arb(min(cell.lo for cell in beside)), arb(max(cell.hi for cell in beside))
    top, height = climb(
        lambda place: chart.formula.at(float(place)).value[0], lo, (arb(t), maximum.least), hi, 90
    )
    return replace(maximum, least=height, t=float(top))


def climb(
    function: Callable[[arb], arb | None], lo: arb, top: tuple[arb, arb], hi: arb, steps: int
) -> tuple[arb, arb]:
    """By golden sections, the place and height reached from a point higher than `lo` and `hi`."""
    x, height = top
    for _ in range(steps):
        goes_up = hi - x > x - lo
        trial = (x + 0.382 * ((hi if goes_up else lo) - x)).mid()
        if (found := function(trial)) is not None and found > height:
            lo, hi, x, height = (x, hi, trial, found) if goes_up else (lo, x, trial, found)
        else:
            lo, hi = (lo, trial) if goes_up else (trial, hi)
    return x, height


def numeric_peak(pieces: Sequence[Piece], problem: Problem, deadline: Deadline) -> Peak:
    """Raises `UnboundedRatioError`. Call it inside `working_precision`."""
    x = problem.variable
    pieces = [part for piece in pieces for part in within_one_period(piece, problem)]
    height = numeric_height(pieces, x, deadline)
    least, most, maximum, ends = height.least, height.most, height.maximum, height.ends

    candidates = [end.limit for end in ends if end.limit]
    slopes, settled = [], all(end.is_proved for end in ends if not end.height < least)
    for piece in pieces:
        slopes.append(log_slope(piece.expr, x) if piece.smooth else sp.nan)
        charts = [chart for chart in maximum.cells if chart.piece is piece]
        contenders = [cell for chart in charts for cell in maximum.contenders(chart)]
        found, complete = _inner_candidates(piece, slopes[-1], problem, contenders, deadline)
        candidates += found
        settled &= complete
    candidates += _unsolved_turns(maximum, candidates)
    candidates = sorted(dict.fromkeys(candidates), key=lambda c: float(c.point))
    critical = tuple(c.point for c in candidates if not c.is_end)

    with working_precision(_TIE_BITS):
        balls = [(ball_of(c.value), c) for c in candidates if not c.value.has(sp.Float)]
        exact = [(ball, c) for ball, c in balls if ball.is_finite()]
        top, winner = max(exact, key=lambda entry: iv.down(entry[0]), default=(iv.ZERO, None))
    settled &= len(exact) == len(balls)
    if winner and settled and not 1e-300 < abs(float(winner.point)) < 1e300:
        most = max(most, iv.up(top))  # enclosures end with the doubles
    _require_nothing_beyond(height, most, x)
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
    near += [end.point for end in ends if end.height > least * (1 - 1e-12)]
    argmax = tuple(dict.fromkeys(near)) or (_place(maximum.chart, maximum.t),)
    value, proved = as_float(most, upward=True), bool(most <= maximum.most * (1 + 1e-12))
    return Peak(Supremum(value, argmax, critical, (*candidates,), (*slopes,), proved), least, most)


def _require_nothing_beyond(height: Height, most: arb, x: sp.Symbol) -> None:
    """Refuse a ratio that is, or may be, higher past the doubles than `most`."""
    for end in height.ends:
        last, farther = end.values[0], end.values[1]
        # It is highest at the last double, and yet its limit is lower: it turns further on.
        turns_later = last[0] > most * (1 - 1e-12) and farther[1] < last[0] * (1 - 1e-9)
        is_seen_above = any(low > most * (1 + 1e-9) for low, _ in end.values)
        is_open = end.limit is None and may_pass(end.values, most, is_periodic=end.is_periodic)
        if is_seen_above or is_open or (turns_later and end.is_proved):
            raise unsettled(x, readable(end.point))


def _place(chart: Chart, t: float) -> sp.Expr:
    return chart.anchor if t < 1e10 * NEAREST else sp.Float(chart.position(t))


def _pole(x: sp.Symbol, fault: UnboundedError) -> SymsampleError:
    place = _place(fault.chart, fault.t)
    if is_pole(fault.chart, fault.t):
        return unbounded(x, place)
    return UnsupportedError(
        f"target/proposal could not be bounded near {x} = {float(place)!r}. Cancel the factors "
        "that vanish there."
    )


def _ends(chart: Chart, x: sp.Symbol, deadline: Deadline) -> Iterator[_End]:
    """The ends of the piece that are on this chart. Raises `UnboundedRatioError`."""
    piece = chart.piece
    places = [(chart.direction * sp.oo, -chart.direction, True)] if chart.endless else []
    if chart.anchor == (piece.lo if chart.direction > 0 else piece.hi):
        places.append((chart.anchor, chart.direction, False))
    for point, side, far in places:
        values = End(chart, far=far).values
        limit = ruled_limit(piece.expr, x, point, side)
        is_proved, is_periodic = limit is not None, keeps_waving(piece.expr, x, point, side)
        if limit is sp.oo or (
            limit is None
            and (
                soars(values, is_periodic=is_periodic) or grows_in_phase(piece.expr, x, point, side)
            )
        ):
            raise unbounded(x, readable(point))
        level = level_of(values)
        if limit is None and level is not None and piece.smooth:
            limit = _searched_limit(piece.expr, x, point, side, level, deadline)
        if limit is not None and (ball := ball_of(limit)).is_finite():
            yield _End(
                point, values, Candidate(point, limit, is_end=True), ball, is_proved, is_periodic
            )
        else:
            yield _End(
                point,
                values,
                None,
                iv.ZERO if level is None else iv.down(level),
                False,
                is_periodic,
            )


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
        flat = [p for p in guessed if ball_of(slope.xreplace({x: p})).contains(0)]
        points += [point for point in flat if point not in (piece.lo, piece.hi, *points)]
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
            limit = ruled_limit(part.expr, x, end, side)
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
            ball = chart.formula.at(max(t, NEAREST)).ball
            if ball.rel_accuracy_bits() > 45:
                found.append(Candidate(sp.Float(chart.position(t)), as_float(ball), is_end=False))
    return found
