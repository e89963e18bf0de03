"""The supremum of a ratio of mass functions."""

import heapq
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import sympy as sp
from flint import arb
from sympy.codegen.cfunctions import expm1, log1p

from symsample._audit.typed import NoValue, Typed
from symsample._derive.algebra import substitute
from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import log_slope, numeric_roots
from symsample._derive.pieces import split_support
from symsample._derive.ratio import between, quotient, where_target_lives
from symsample._derive.roots import degree_bound
from symsample._derive.runs import INDEX, Run, integer_ranges, runs_of
from symsample._derive.supremum import Candidate, Supremum
from symsample._derive.time_limit import Deadline
from symsample._enclose import intervals as iv
from symsample._enclose.charts import make_charts
from symsample._enclose.formula import Formula, Sample
from symsample._enclose.identities import bottom_up
from symsample._enclose.intervals import Interval
from symsample._enclose.nodes import NotRealError
from symsample._enclose.precision import working_precision
from symsample._enclose.survey import split_point
from symsample._methods.growth import (
    grows_in_phase,
    keeps_waving,
    level_of,
    may_pass,
    ruled_limit,
    soars,
    unbounded,
    unsettled,
)
from symsample._methods.peak import Peak, as_float, ball_of
from symsample._model.budget import SECOND, attempt
from symsample._model.errors import InvalidDensityError, UnboundedRatioError, UnsupportedError
from symsample._model.pairs import Pair
from symsample._model.problem import Piece, Problem
from symsample._model.wording import brief

_LARGEST = 2**63 - 1
_BEYOND = (63, 2**10, 2**12, 2**20, 2**30, 2**40)  # exponents of 2, from the end of int64 on
_BUDGET = 4000
_TIES = 100  # steps for which stretches are still split that can at most equal the best
_MOST_LISTED = 16


class _Masses:
    """A mass function at integers."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.ranges = problem, integer_ranges(problem)
        self._typed = Typed(problem.expr, [problem.variable])
        self._formula = Formula(problem.expr, problem.variable)

    def __call__(self, k: int) -> arb:
        """NaN where it could not be settled."""
        if not any(lo <= k <= hi for lo, hi in self.ranges):
            return iv.ZERO
        mass = self._typed.ball(k, accuracy=80)
        if mass is NoValue.SINGULAR or mass is NoValue.UNDECIDED:
            try:  # it may have a value all the same, as 1/gamma(0) has
                ball = self._formula.at(arb(k)).ball
                mass = mass if ball.is_nan() else ball
            except NotRealError:
                mass = NoValue.NOT_REAL
        if mass is NoValue.UNDECIDED:
            return arb.nan()
        if isinstance(mass, NoValue) or mass < 0:
            fault = "complex or undefined" if isinstance(mass, NoValue) else "negative"
            raise InvalidDensityError(
                f"{brief(self.problem.written)} is {fault} at {self.problem.variable} = {k}."
            )
        return mass


class _Tail(NamedTuple):
    """The ratio along a run that never ends."""

    end: sp.Expr
    values: list[Interval]  # ever farther out
    limit: Candidate | None
    height: arb  # of the limit, else of a level that the values settle at, else 0
    is_proved: bool
    is_periodic: bool


class _Ratio:
    """Target/proposal at integers, as they were typed."""

    def __init__(self, pair: Pair) -> None:
        self.pair, self.x = pair, pair.target.variable
        self.target, self.proposal = _Masses(pair.target), _Masses(pair.proposal)

    def at(self, k: int) -> arb:
        """NaN where it could not be settled."""
        f = self.target(k)
        if f.is_zero():
            return f
        q = self.proposal(k)
        if q.is_zero() and f > 0:
            raise UnboundedRatioError(
                f"no M exists: the proposal is zero at {self.x} = {k}, where the target is not. "
                "Use a proposal that covers the target's support."
            )._at(sp.Integer(k))
        return f / q

    def runs(self) -> Iterator["_RatioOnRun"]:
        """Runs that cover the target's mass, on each of which both formulas are plain."""
        target, proposal = self.pair.target, self.pair.proposal
        spans = (sp.And(*(r.weak for r in between(self.x, *ends))) for ends in self.proposal.ranges)
        offered = sp.Piecewise((proposal.expr, sp.Or(*spans)), (0, True))
        for run in runs_of(replace(target, expr=sp.Function("both")(target.expr, offered))):
            if run.expr.args[0] != 0:
                yield _RatioOnRun(self, run, *run.expr.args)


class _RatioOnRun:
    def __init__(self, ratio: _Ratio, run: Run, f: sp.Expr, q: sp.Expr) -> None:
        self.ratio, self.run = ratio, run
        self.last = max(run.lo, (_LARGEST - run.offset) // run.period) if run.hi is None else run.hi
        self.is_covered = q != 0
        self.at(run.lo)  # a hole or a negative mass is named before any formula fails over it
        known = Assumptions([INDEX], [run.lo <= INDEX])
        # Without a proposal, enclosures of the target itself must show that it is zero.
        forms = [(f, q), (_steady(f), _steady(q))] if self.is_covered else [(f, sp.S.One)] * 2
        self.expr, steady = (
            where_target_lives(quotient(*form, INDEX, known), *form, INDEX, known) for form in forms
        )
        self.near = Formula(steady, INDEX)
        self.far, self.start = self.near, 0
        if run.hi is None and steady.has(sp.Add):  # a chart respells the sums that cancel far out
            tail = Piece(sp.Integer(run.lo + _MOST_LISTED), sp.oo, steady, smooth=False)
            chart = make_charts([tail], INDEX)[-1]
            self.far, self.start = chart.formula, int(chart.anchor)

    def at(self, j: int) -> arb:
        return self.ratio.at(self.run.place(j))

    def search(self, floor: arb) -> tuple[dict[int, arb], arb]:
        """By index, the values that may be the greatest; and a bound on all the others."""
        lo, start = self.run.lo, self.start
        if not lo < start < self.last:
            return _branch_and_bound(self.near, 0, self.at, (lo, self.last), floor)
        values, rest = _branch_and_bound(self.near, 0, self.at, (lo, start), floor)
        floor = max([floor, *map(iv.down, values.values())])
        more, other = _branch_and_bound(self.far, start, self.at, (start + 1, self.last), floor)
        return values | more, max(rest, other)

    def tail(self, deadline: Deadline) -> _Tail:
        """Raises `UnboundedRatioError`."""
        end, window = self.run.side * sp.oo, ((sp.Integer(_LARGEST), sp.oo),)
        expr = split_support(Problem(self.expr, INDEX, window, self.expr))[-1].expr
        values = [_enclosure(self.far, arb(2) ** bits) for bits in _BEYOND]
        limit = ruled_limit(expr, INDEX, sp.oo, -1)
        is_proved, is_periodic = limit is not None, keeps_waving(expr, INDEX, sp.oo, -1)
        # The formula goes on between the integers too, and where a zero has cancelled.
        if all(self.ratio.target(self.run.place(self.last - j)).is_zero() for j in range(8)):
            return _Tail(end, values, None, iv.ZERO, False, is_periodic)
        if limit is sp.oo or (
            limit is None
            and (soars(values, is_periodic=is_periodic) or grows_in_phase(expr, INDEX, sp.oo, -1))
        ):
            raise unbounded(self.ratio.x, end)
        level = level_of(values)
        if limit is None and level is not None:
            limit = deadline.attempt(lambda: sp.limit(expr, INDEX, sp.oo), share=0.2)
            if limit is not None and not abs(ball_of(limit) / level - 1) < 1e-13:
                limit = None
        if limit is not None and (ball := ball_of(limit)).is_finite():
            if is_proved and limit != 0:  # enclosures do not show on which side it nears a level
                self.last = attempt(self._last_turn, SECOND // 2) or self.last
            return _Tail(
                end, values, Candidate(end, limit, is_end=True), ball, is_proved, is_periodic
            )
        return _Tail(
            end, values, None, iv.ZERO if level is None else iv.down(level), False, is_periodic
        )

    def _last_turn(self) -> int:
        """An index from which on the ratio has no local maximum."""
        window = ((sp.Integer(self.run.lo), sp.oo),)
        piece = split_support(Problem(self.expr, INDEX, window, self.expr))[-1]
        if not piece.smooth:
            return self.last
        turns, are_all = numeric_roots(log_slope(piece.expr, INDEX), INDEX, piece)
        last = math.ceil(float([piece.lo, *turns][-1])) + 2 if are_all else self.last
        return last if last < min(self.last, 2**50) and self.at(last) > 0 else self.last

    def candidate(self, j: int, ball: arb) -> Candidate:
        """Far out, an exact factorial or power has more digits than anyone would read."""
        k, expr = self.run.place(j), self.expr
        is_short = abs(k) <= 100 or (
            expr.is_rational_function(INDEX) and degree_bound(expr, INDEX) < 20
        )
        exact = substitute(expr, {INDEX: sp.Integer(j)}) if is_short else sp.nan
        is_right = ball_of(exact).is_finite() and ball_of(exact).overlaps(ball)
        return Candidate(sp.Integer(k), exact if is_right else as_float(ball), is_end=False)


def _steady(expr: sp.Expr) -> sp.Expr:
    """A step of a power, u**p - (u + d)**p, as a product in which nothing cancels."""

    def rewrite(part: sp.Expr) -> sp.Expr:
        if not (part.is_Add and len(part.args) == 2):
            return part
        (c, first), (d, second) = (t.as_independent(INDEX, as_Add=False) for t in part.args)
        (u, p), (v, other) = first.as_base_exp(), second.as_base_exp()
        if c != -d or p != other or p.has(INDEX) or p.is_Integer or not (v - u).is_number:
            return part
        return (
            d * first * expm1(p * log1p((v - u) / u))
            if (v - u).is_positive
            else (c * second * expm1(p * log1p((u - v) / v)))
        )

    return bottom_up(expr, rewrite)


def _enclosure(formula: Formula, x: arb) -> Interval:
    try:
        return iv.magnitude(formula.at(x, most_bits=2560).value)
    except NotRealError:
        return iv.NONNEGATIVE


def _branch_and_bound(
    formula: Formula, start: int, value_at: Callable[[int], arb], span: tuple[int, int], floor: arb
) -> tuple[dict[int, arb], arb]:
    """Values at the integers that may be the greatest, and a bound on all the others.

    `formula`, in the distance from `start`, extends the function between the integers. What
    cannot exceed `floor` is left alone.
    """
    values: dict[int, arb] = {}
    samples: dict[int, Sample | None] = {}
    queue: list[tuple[arb, int, int]] = []

    def visit(j: int) -> None:
        try:
            samples[j] = sample = formula.at(arb(j - start))
        except NotRealError:
            samples[j] = sample = None
        values[j] = value_at(j)
        if not values[j].is_finite():
            values[j] = iv.as_ball(sample.value if sample else iv.NONNEGATIVE)

    def push(a: int, b: int) -> None:
        if b - a < 2:
            return
        first, last, ceiling = samples[a], samples[b], iv.INF
        if first and last:
            with suppress(NotRealError):
                bounds = formula.over(first, last)
                ceiling = iv.INF if bounds.doubtful else bounds.value[1]
                # At a zero that has cancelled, the value is not the formula's, and bounds nothing.
                pairs = ((first.ball, values[a]), (last.ball, values[b]))
                if bounds.trend and all(s.is_finite() and s.overlaps(v) for s, v in pairs):
                    return
        heapq.heappush(queue, (-ceiling, a, b))

    for j in dict.fromkeys(span):
        visit(j)
    push(*span)
    best = max([floor, *map(iv.down, values.values())])
    for steps in range(_BUDGET):
        top = -queue[0][0] if queue else iv.ZERO
        if top == 0 or top < best * (1 + arb(4e-16) * (steps > _TIES)):
            break
        _, a, b = heapq.heappop(queue)
        j = int(split_point(max(a, 1), b)) if b > 8 * max(a, 1) else (a + b) // 2
        visit(j)
        best = max(best, iv.down(values[j]))
        push(a, j)
        push(j, b)
    return values, -queue[0][0] if queue else iv.ZERO


def integer_peak(pair: Pair, deadline: Deadline) -> Peak:
    """Raises `UnboundedRatioError`. Call it inside `working_precision`."""
    ratio, x = _Ratio(pair), pair.target.variable
    runs = list(ratio.runs())
    for part in (part for part in runs if not part.is_covered):
        if part.search(iv.ZERO)[1] != 0:
            raise UnsupportedError(
                f"the proposal is zero at {x} = {part.run.place(part.run.lo)} and on, and it is "
                "not known whether the target is. Leave that out of its limits, or cover it."
            )
    runs = [part for part in runs if part.is_covered]
    tails = [part.tail(deadline) for part in runs if part.run.hi is None]
    least = most = max([iv.ZERO, *(iv.down(tail.height) for tail in tails)])
    seen: list[tuple[_RatioOnRun, int, arb]] = []
    for part in runs:
        values, rest = part.search(least)
        seen += [(part, j, value) for j, value in values.items()]
        least = max([least, *(iv.down(value) for value in values.values() if value.is_finite())])
        most = max([most, rest, *(iv.up(v) if v.is_finite() else iv.INF for v in values.values())])
    most = max([most, *(iv.up(tail.height) for tail in tails)])
    if not (least > 0 and most.is_finite()):
        raise UnsupportedError("target/proposal is zero, or could not be bounded on the integers.")
    for tail in tails:
        is_seen_above = any(low > most * (1 + 1e-9) for low, _ in tail.values)
        is_open = tail.limit is None and may_pass(tail.values, most, is_periodic=tail.is_periodic)
        if is_seen_above or is_open:
            raise unsettled(x, tail.end)
    winners = list(dict.fromkeys(t.limit for t in tails if t.limit and not t.height < least))
    if not winners:
        tops = [entry for entry in seen if not entry[2] < least]
        tops.sort(key=lambda entry: entry[0].run.place(entry[1]))
        winners = [part.candidate(j, ball) for part, j, ball in tops[:_MOST_LISTED]]
    winners = _level_at_the_top(winners)
    value = winners[0].value if winners else sp.nan
    argmax = [winner.point for winner in winners] or [t.end for t in tails if not t.height < least]
    proved = all(tail.is_proved or tail.height < least for tail in tails)
    if value.is_Float or not most < ball_of(value) * (1 + 1e-15):
        value = as_float(most, upward=True)
    supremum = Supremum(value, tuple(dict.fromkeys(argmax)), (), (*winners,), (), proved)
    return Peak(supremum, least, most)


def _level_at_the_top(candidates: list[Candidate]) -> list[Candidate]:
    """Exact values may differ by less than their first enclosures showed."""
    if any(candidate.value.is_Float for candidate in candidates):
        return candidates
    with working_precision(1200):
        balls = [ball_of(candidate.value) for candidate in candidates]
        top = max(balls, key=iv.down, default=iv.ZERO)
        return [c for c, ball in zip(candidates, balls, strict=True) if not ball < top]
