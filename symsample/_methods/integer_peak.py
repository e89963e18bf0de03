"""The supremum of a ratio of mass functions."""

from functools import partial

import sympy as sp
from flint import arb

from symsample._derive.algebra import substitute
from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import limit_at
from symsample._derive.ratio import whole_ratio
from symsample._derive.roots import degree_bound
from symsample._derive.runs import integer_ranges
from symsample._derive.supremum import Candidate, Supremum
from symsample._derive.time_limit import Deadline
from symsample._enclose import intervals as iv
from symsample._enclose.formula import Formula
from symsample._enclose.maxima import bound_over_integers
from symsample._enclose.nodes import NotRealError
from symsample._methods.census import LARGEST
from symsample._methods.peak import Peak, as_float, ball_of, unbounded
from symsample._model.errors import InvalidDensityError, UnboundedRatioError, UnsupportedError
from symsample._model.pairs import Pair
from symsample._model.problem import Problem
from symsample._model.wording import brief

_BEYOND = (2**10, 2**20, 2**40)  # exponents of 2, far past int64


def _mass(problem: Problem, formula: Formula, k: int) -> arb:
    if not any(lo <= k <= hi for lo, hi in integer_ranges(problem)):
        return iv.ZERO
    try:
        sample = formula.at(arb(k))
    except NotRealError:
        sample = None
    if sample is None or sample.ball < 0 or (sample.ball.is_nan() and abs(k) < 2**20):
        fault = "negative" if sample and sample.ball < 0 else "complex or undefined"
        raise InvalidDensityError(
            f"{brief(problem.written)} is {fault} at {problem.variable} = {k}."
        )
    return sample.ball


class _Ratio:
    def __init__(self, pair: Pair) -> None:
        self.pair, self.x = pair, pair.target.variable
        self.expr = whole_ratio(pair)
        self.formula = Formula(self.expr, self.x)
        self._sides = [(p, Formula(p.expr, self.x)) for p in (pair.target, pair.proposal)]

    def at(self, k: int, side: int = 1) -> arb:
        k *= side
        f, q = (_mass(problem, formula, k) for problem, formula in self._sides)
        if f.is_zero():
            return f
        if q.is_zero():
            raise UnboundedRatioError(
                f"no M exists: the proposal is zero at {self.x} = {k}, where the target is not. "
                "Use a proposal that covers the target's support."
            )._at(sp.Integer(k))
        return f / q if (f / q).is_finite() else iv.as_ball(self.formula.at(arb(k)).value)

    def limit(self, end: sp.Expr, deadline: Deadline) -> tuple[Candidate | None, arb]:
        side = 1 if end is sp.oo else -1
        far = [self.formula.at(side * arb(2) ** n, most_bits=2560).value for n in _BEYOND]
        limit = limit_at(self.expr, self.x, end, -side, Assumptions(()))
        known = [value[0] for value in (iv.around(self.at(side * 2**40)), *far) if value[0] > 0]
        grows = len(known) > 1 and known[-1] > 1.001 * known[-2] and far[-1][1] >= known[-1]
        if limit is sp.oo or (limit is None and grows):
            raise unbounded(self.x, end)
        if limit is None and far[0][0] > 0:
            limit = deadline.attempt(lambda: sp.limit(self.expr, self.x, end), share=0.5)
            if limit is not None and not abs(ball_of(limit) / far[0][0] - 1) < 1e-13:
                limit = None
        if limit is None:
            return None, max(far[0][0], iv.ZERO)
        return Candidate(end, limit, is_end=True), ball_of(limit)


def integer_peak(pair: Pair, deadline: Deadline) -> Peak:
    """Raises `UnboundedRatioError`. Call it inside `working_precision`."""
    ratio, x = _Ratio(pair), pair.target.variable
    ranges = integer_ranges(pair.target)
    for lo, hi in integer_ranges(pair.proposal):
        for k in (lo - 1, hi + 1):
            if k.is_finite:
                ratio.at(int(k))
    limits = [ratio.limit(end, deadline) for ends in ranges for end in ends if end.is_infinite]
    floor = max([iv.ZERO, *(iv.down(ball) for _, ball in limits)])
    values: dict[int, arb] = {}
    rest = iv.ZERO
    # Each side of zero is searched outward, which suits enclosures over many decades.
    for side in (1, -1):
        formula = Formula(ratio.expr.xreplace({x: side * x}), x)
        for ends in ranges:
            lo, hi = sorted(side * end for end in ends)
            lo, hi = max(lo, 0), min(hi, LARGEST)
            if lo <= hi:
                found, bound = bound_over_integers(
                    formula, partial(ratio.at, side=side), int(lo), int(hi), floor
                )
                values |= {side * k: value for k, value in found.items()}
                rest = max(rest, bound)
    least = max(floor, *map(iv.down, values.values()))
    most = max(rest, *(iv.up(ball) for ball in (*values.values(), *(b for _, b in limits))))
    if not (least > 0 and most.is_finite()):
        raise UnsupportedError("target/proposal is zero, or could not be bounded on the integers.")
    winners = [candidate for candidate, ball in limits if candidate and not ball < least]
    if not winners:
        is_rational = ratio.expr.is_rational_function(x) and degree_bound(ratio.expr, x) < 20
        for k in sorted(k for k, value in values.items() if not value < least)[:16]:
            # Far out, an exact factorial or power has more digits than anyone would read.
            is_short = abs(k) <= 100 or is_rational
            exact = substitute(ratio.expr, {x: sp.Integer(k)}) if is_short else as_float(values[k])
            winners.append(Candidate(sp.Integer(k), exact, is_end=False))
    value = winners[0].value if winners else sp.nan
    if value.is_Float or not (most < ball_of(value) * (1 + 1e-15)):
        value = as_float(most, upward=True)
    argmax = tuple(winner.point for winner in winners)
    proved = all(candidate or ball < least for candidate, ball in limits)
    return Peak(Supremum(value, argmax, (), (*winners,), (), proved), least, most)
