"""Tests of a candidate formula in ball arithmetic, which share nothing with the rules."""

from collections.abc import Iterator
from fractions import Fraction

import sympy as sp

from symsample._derive import measured
from symsample._derive.numeric import Ball, arb, between, evaluate, to_ball
from symsample._derive.points import Point
from symsample._derive.roots import Stretch
from symsample._enclose.precision import working_precision

_SHARES = tuple(Fraction(k, 1009) for k in (3, 113, 331, 557, 773, 1003))
_LEVELS = (Fraction(1, 10**9), *_SHARES, 1 - Fraction(1, 10**9))
_FEWEST_POINTS = 3


def _points(density: sp.Expr, stretch: Stretch, *, wide: bool) -> Iterator[Fraction]:
    lo, hi = stretch.lo.at, stretch.hi.at
    yield from (between(lo, hi, share) for share in _SHARES)
    # Narrow peaks far from the ends would otherwise go unseen.
    growths = [g for g in density.atoms(sp.exp) if g.exp.is_polynomial(stretch.x)]
    for growth in sorted(growths, key=sp.default_sort_key)[:8]:
        for peak in stretch.roots(measured.derivative(growth.exp, stretch.x)) or ():
            offsets = (Fraction(1, 7**k) for k in (1, 4, 10))
            yield from (Fraction(peak.at) + d for d in offsets if peak.at + d < hi)
    if wide:
        for share in (Fraction(1, 3**k) for k in (10, 20, 30, 40, 50, 60, 80, 120)):
            yield from (between(lo, hi, share), between(lo, hi, 1 - share))


def derivative_matches(
    primitive: sp.Expr, density: sp.Expr, stretch: Stretch, tolerance: float
) -> bool:
    """Whether difference quotients of `primitive` equal `density` wherever they can be resolved."""
    x = stretch.x
    for bits in (384, 1536):
        agreed = 0
        points = list(_points(density, stretch, wide=bits > 384))
        with working_precision(bits):
            for point in points:
                ends = [Fraction(end.at) for end in (stretch.lo, stretch.hi) if _is_finite(end)]
                h = to_ball(min([abs(point - end) for end in ends] or [Fraction(1)]) / 2**110)
                at = to_ball(point)
                left, middle, right = (evaluate(primitive, {x: at + k * h}) for k in (-1, 0, 1))
                expected = evaluate(density, {x: at})
                allowed = abs(expected) * tolerance
                # Where the two sides disagree, the step or the precision is too coarse to judge.
                if not abs(right - 2 * middle + left) / h < abs(expected) * 1e-14:
                    continue
                error = abs((right - left) / (2 * h) - expected)
                if error > allowed:
                    return False
                agreed += bool(error < allowed)
        if agreed >= _FEWEST_POINTS:
            return True
    return False


def _is_finite(point: Point) -> bool:
    return isinstance(point.at, Fraction)


def _approach(primitive: sp.Expr, stretch: Stretch, side: int, bits: int) -> Ball:
    """The value near the lower end (side 1) or the upper end (side -1)."""
    end = stretch.lo if side > 0 else stretch.hi
    if _is_finite(end):
        room = abs(between(stretch.lo.at, stretch.hi.at) - Fraction(end.at))
        at = evaluate(end.exact, {}) + side * to_ball(room) * arb(2) ** -bits
    else:
        at = to_ball(between(stretch.lo.at, stretch.hi.at)) - side * arb(2) ** bits
    return evaluate(primitive, {stretch.x: at})


def limit_matches(
    primitive: sp.Expr, stretch: Stretch, side: int, limit: sp.Expr, mass: sp.Expr
) -> bool:
    """Whether `primitive` comes to `limit` at an end, on the scale of the mass of the piece."""
    errors = []
    # The later steps have spare precision for terms that grow and cancel.
    steps: tuple[tuple[int, int], ...]
    steps = ((8, 256), (64, 256), (256, 512), (1024, 1024), (8, 2048), (3, 4096))
    steps += ((5, 4096), (64, 4096), (4096, 4096))
    for bits, extra in steps:
        with working_precision(bits + extra):
            value = _approach(primitive, stretch, side, bits)
            error = abs((value - evaluate(limit, {})) / evaluate(mass, {}))
        if error < 1e-15:
            return True
        errors.append(error)
    # Tails such as 1/log(x) come to their limit too slowly for that.
    return bool(errors[-1] < errors[2] / 2 and errors[-1] < 0.05)


def grows_without_bound(primitive: sp.Expr, stretch: Stretch, side: int) -> bool:
    """Whether `primitive` keeps moving near an end, as it does if the integral diverges."""
    for steps in ((64, 256, 1024), (2, 4, 8)):
        with working_precision(2400):
            far, near, nearest = (_approach(primitive, stretch, side, bits) for bits in steps)
            if abs(nearest - near) > abs(near - far) * 0.9:
                return True
    return False


def is_finite_throughout(primitive: sp.Expr, stretch: Stretch) -> bool:
    """Whether balls that cover all but the very ends of a piece have finite images.

    A formula without steps can jump only where a part of it is infinite.
    """
    edge = Fraction(1, 2**20)
    pending, budget = [(edge, 1 - edge)], 2000
    with working_precision(128):
        while pending and budget:
            budget -= 1
            shares = pending.pop()
            lo, hi = (to_ball(between(stretch.lo.at, stretch.hi.at, share)) for share in shares)
            if not evaluate(primitive, {stretch.x: lo.union(hi)}).is_finite():
                middle = (shares[0] + shares[1]) / 2
                pending += [(shares[0], middle), (middle, shares[1])]
    return not pending


def inverts(
    quantile: sp.Expr,
    u: sp.Symbol,
    levels: tuple[sp.Expr, sp.Expr],
    cdf: sp.Expr,
    stretch: Stretch,
    tolerance: float,
) -> bool:
    """Whether Q(u) lies in the piece and F(Q(u)) = u, for u across the range `levels`."""
    for share in _LEVELS:
        for bits in (256, 1024, 4096, 16384):
            with working_precision(bits):
                lo, hi = (evaluate(level, {}) for level in levels)
                level = lo + (hi - lo) * to_ball(share)
                at = evaluate(quantile, {u: level})
                error = abs(evaluate(cdf, {stretch.x: at}) - level) / (hi - lo)
                outside = any(
                    side * (at - evaluate(end.exact, {})) < 0
                    for side, end in ((1, stretch.lo), (-1, stretch.hi))
                    if _is_finite(end)
                )
            if outside or error > tolerance:
                return False
            if error < tolerance:
                break
        else:
            # So far out, Q(u) can lie closer to an end than any precision resolves.
            if share in _SHARES or not at.is_finite():
                return False
    return True
