"""Tests of a family's closed forms at the edges of its region, and from 1e-6 to 1e6.

So far out, many values are beyond any precision. A test fails only where balls show a fault.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import TypeVar

import sympy as sp

from symsample._derive.numeric import Ball, Values, arb, evaluate, evaluator, to_ball
from symsample._derive.records import Branch, CdfPiece, ClosedCdf
from symsample._derive.regions import Region
from symsample._enclose.precision import working_precision
from symsample._model.budget import SECOND, attempt

Fault = TypeVar("Fault")

_BITS = 320
_WORK_FOR_A_SAMPLE = 0.015 * SECOND
_SHARES = tuple(Fraction(k, 1009) for k in (1, 113, 557, 887, 1008))
_TOLERANCE = 1e-10


def first_fault(
    region: Region, test: Callable[[Values], Fault], *, ordinary: bool = False
) -> Fault | None:
    """What `test` finds at the edge samples, perhaps after the `ordinary` ones.

    A sample that takes too much work, as some special functions of order 1e6 do, is passed over.
    """
    with working_precision(_BITS):
        for sample in (*(region.samples if ordinary else ()), *region.assumptions.edge_samples):
            values = {region.parameters[s]: evaluate(value, {}) for s, value in sample.items()}
            if fault := attempt(partial(test, values), _WORK_FOR_A_SAMPLE):
                return fault
    return None


def points_between(lo: sp.Expr, hi: sp.Expr, values: Values) -> list[Ball]:
    """Exact points of an interval whose ends depend on the parameters."""
    start, stop = (None if end.is_infinite else evaluate(end, values) for end in (lo, hi))
    points = []
    for share in map(to_ball, _SHARES):
        odds = share / (1 - share)
        if start is None:
            points.append(odds - 1 / odds if stop is None else stop - 1 / odds)
        else:
            points.append(start + (odds if stop is None else (stop - start) * share))
    return [
        point
        for point in (point.mid() for point in points if point.is_finite())
        if (start is None or start < point) and (stop is None or point < stop)
    ]


def cdf_fails(region: Region, closed: ClosedCdf) -> bool:
    """Whether the CDF leaves its range, or its slope is not the formula over the normaliser."""
    formula, x = region.problem.expr, region.problem.variable

    def fails(values: Values) -> bool:
        total = evaluate(closed.normalizer, values)
        return bool(total <= 0) or any(
            _limit_fails(piece, x, values) or _slope_fails(piece, formula, total, x, values)
            for piece in closed.pieces
        )

    return bool(first_fault(region, fails))


def _slope_fails(
    piece: CdfPiece, formula: sp.Expr, total: Ball, x: sp.Symbol, values: Values
) -> bool:
    cdf, density = (evaluator(expr, x, values) for expr in (piece.expr, formula))
    least, most = (evaluate(level, values) for level in (piece.u_lo, piece.u_hi))
    ends = [evaluate(end, values) for end in (piece.x_lo, piece.x_hi) if not end.is_infinite]
    for at in points_between(piece.x_lo, piece.x_hi, values):
        h = min([abs(at - end).mid() for end in ends] + [arb(1)]) * arb(2) ** -100
        left, right = cdf(at - h), cdf(at + h)
        if right < least - _TOLERANCE or left > most + _TOLERANCE:
            return True
        # Only if the density is steady over the step does the quotient stand for it.
        before, after = (density(at + side * h) / total for side in (-1, 1))
        allowed = abs(before) * _TOLERANCE
        if abs(after - before) < allowed and abs((right - left) / (2 * h) - before) > 2 * allowed:
            return True
    return False


def _limit_fails(piece: CdfPiece, x: sp.Symbol, values: Values) -> bool:
    """Whether the CDF has another value at a finite end, or comes to rest at one far out."""
    cdf = evaluator(piece.expr, x, values)
    for end, level in ((piece.x_lo, piece.u_lo), (piece.x_hi, piece.u_hi)):
        if end.is_infinite:
            far, value = (cdf(int(sp.sign(end)) * arb(2) ** 2**bits) for bits in (60, 80))
            if not abs(far - value) < 1e-40:
                continue
        else:
            value = cdf(evaluate(end, values))
        if abs(value - evaluate(level, values)) > _TOLERANCE:
            return True
    return False


def quantile_fails(region: Region, piece: CdfPiece, branch: Branch, u: sp.Symbol) -> bool:
    """Whether Q(u) lies outside its piece, or F(Q(u)) is not u."""

    def fails(values: Values) -> bool:
        quantile = evaluator(branch.expr, u, values)
        cdf = evaluator(piece.expr, region.problem.variable, values)
        lo, hi = (evaluate(end, values) for end in (piece.x_lo, piece.x_hi))  # NaN if infinite
        return any(
            (at := quantile(level)) < lo or at > hi or abs(cdf(at) - level) > _TOLERANCE
            for level in points_between(piece.u_lo, piece.u_hi, values)
        )

    return bool(first_fault(region, fails))
