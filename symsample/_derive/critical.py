"""The derivative of a logarithm, its zeros, and tidy values at them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from symsample._derive.algebra import substitute
from symsample._derive.antiderivative import in_basic_functions
from symsample._derive.assumptions import Assumptions
from symsample._derive.limits import Approach
from symsample._derive.measured import expanded, factored, fraction, operations
from symsample._derive.oracle import Oracle, OutOfReach, Stuck, plain
from symsample._derive.pieces import SYMPY_FAILURES
from symsample._derive.points import Point, ascending, locate
from symsample._derive.ratio import period_of
from symsample._derive.respelling import lambert_roots, rescalings, wave_factors
from symsample._derive.roots import Stretch, degree_bound, safe_power
from symsample._model.errors import NoClosedFormError
from symsample._model.literals import exact
from symsample._model.problem import Piece

_MOST_OPERATIONS = 250
_HIGHEST_DEGREE = 60


class Root(NamedTuple):
    """A solution that is real wherever `condition` holds."""

    point: sp.Expr
    condition: sp.Basic = sp.true


def log_slope(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """(log expr)', over one denominator and factored where that is cheap."""
    slope = _log_slope(expr, x)
    too_high = any(p.exp.is_Integer and abs(p.exp) > _HIGHEST_DEGREE for p in slope.atoms(sp.Pow))
    if too_high or operations(slope) > _MOST_OPERATIONS:
        return slope
    numerator, denominator = fraction(slope)
    if not numerator.is_polynomial(x):
        return sp.factor_terms(sp.expand_mul(numerator)) / denominator
    if degree_bound(numerator, x) > _HIGHEST_DEGREE:
        return slope
    return factored(numerator) / denominator


def _log_slope(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    if expr.is_Mul:
        return sp.Add(*(_log_slope(factor, x) for factor in expr.args if factor.has(x)))
    if isinstance(expr, sp.exp):
        return expr.args[0].diff(x)
    if expr.is_Pow and not expr.exp.has(x):
        return plain(expr.exp) * _log_slope(expr.base, x)
    if expr.is_Pow:
        return (expr.exp * sp.log(expr.base)).diff(x)
    return expr.diff(x) / expr


def vanishing_factors(slope: sp.Expr, x: sp.Symbol) -> Iterator[sp.Expr]:
    """The factors whose zeros are those of the slope."""
    for factor in sp.Mul.make_args(slope):
        base, power = factor.as_base_exp()
        if base.has(x) and not power.is_negative:
            yield base if power.is_positive else factor


def numeric_roots(slope: sp.Expr, x: sp.Symbol, piece: Piece) -> tuple[list[sp.Expr], bool]:
    """Zeros inside a piece, ascending, and whether they are proved to be all."""
    lo, hi = locate(piece.lo), locate(piece.hi)
    if lo is None or hi is None:
        return [], False
    stretch, points, complete = Stretch(x, lo, hi), [], piece.smooth
    for factor in vanishing_factors(slope, x):
        try:
            found = _zeros(factor, stretch)
            complete &= found is not None
            if found is None and (window := _first_periods(factor, stretch)) is not None:
                found = _zeros(factor, window)
        except SYMPY_FAILURES:
            found, complete = None, False
        points += found or []
    return [point.exact for point in ascending(points)], complete


def _zeros(factor: sp.Expr, stretch: Stretch, *, rescale: bool = True) -> list[Point] | None:
    x = stretch.x
    if (found := stretch.roots(factor)) is not None:
        return found
    if (solutions := lambert_roots(factor, x, stretch)) is not None:
        return _inside(solutions, stretch)
    if (waves := wave_factors(factor, x)) is not None:
        lists = [stretch.roots(wave) for wave in waves]
        return None if None in lists else [point for found in lists for point in found or ()]
    ends = stretch.lo.exact, stretch.hi.exact
    for form in rescalings(factor, x, *ends, Assumptions(())) if rescale else ():
        lo, hi = locate(form.lo), locate(form.hi)
        found = _zeros(form.expr, Stretch(form.y, lo, hi), rescale=False) if lo and hi else None
        if found is not None:
            return _inside([substitute(form.inverse, {form.y: y.exact}) for y in found], stretch)
    return None


def _inside(numbers: list[sp.Expr], stretch: Stretch) -> list[Point]:
    points = [point for point in map(locate, numbers) if point is not None]
    return [p for p in points if stretch.lo.precedes(p) and p.precedes(stretch.hi)]


def _first_periods(factor: sp.Expr, stretch: Stretch) -> Stretch | None:
    """A damped wave has endless zeros, of which those near the start are likely to matter."""
    x, lo, hi = stretch.x, stretch.lo.exact, stretch.hi.exact
    period = period_of(factor, x) if lo.is_infinite or hi.is_infinite else None
    if period is None:
        return None
    centre = lo if lo.is_finite else hi if hi.is_finite else sp.S.Zero
    start, stop = locate(sp.Max(lo, centre - period)), locate(sp.Min(hi, centre + period))
    return Stretch(x, start, stop) if start and stop else None


def symbolic_roots(factor: sp.Expr, x: sp.Symbol, known: Assumptions) -> list[Root] | None:
    """All zeros of a factor with parameters, where `known` also holds the range of x."""
    if factor.is_polynomial(x) and degree_bound(factor, x) <= _HIGHEST_DEGREE:
        coefficients = sp.Poly(factor, x).all_coeffs()
        if len(coefficients) > 3 and all(c == 0 for c in coefficients[-2::-2]):
            squares = _low_degree(coefficients[::2], known)
            if squares is not None:
                return [
                    Root(side * sp.sqrt(square), real & (square > 0))
                    for square, real in squares
                    for side in (-1, 1)
                ]
        if (roots := _low_degree(coefficients, known)) is not None:
            return roots
    return _two_terms(factor, x, known)


def _low_degree(coefficients: list[sp.Expr], known: Assumptions) -> list[Root] | None:
    if not 1 < len(coefficients) <= 3 or 0 in known.signs(coefficients[0]):
        return None
    if len(coefficients) == 2:
        return [Root(factored(-coefficients[1] / coefficients[0]))]
    a, b, c = coefficients
    discriminant = factored(b**2 - 4 * a * c)
    if b == 0:
        return [Root(side * sp.sqrt(factored(-c / a)), discriminant >= 0) for side in (-1, 1)]
    return [
        Root((-b + side * sp.sqrt(discriminant)) / (2 * a), discriminant >= 0) for side in (-1, 1)
    ]


def _two_terms(expr: sp.Expr, x: sp.Symbol, known: Assumptions) -> list[Root] | None:
    """a*g(x) + b*h(x) = 0, where g/h is a power, an exponential or a logarithm."""
    parts: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand_mul(expr)):
        weight, shape = term.as_independent(x, as_Add=False)
        parts[shape] = parts.get(shape, 0) + weight
    if len(parts) != 2:
        return None
    (h, b), (g, a) = sorted(parts.items(), key=lambda item: sp.count_ops(item[0]))
    if 0 in known.signs(a) or 0 in known.signs(h):
        return None
    kernel, level, condition = sp.powsimp(g / h), factored(-b / a), sp.true
    if isinstance(kernel, sp.log):
        inner, value = kernel.args[0], sp.exp(level)
    elif isinstance(kernel, sp.exp):
        inner, value, condition = kernel.args[0], sp.log(level), level > 0
    elif kernel.is_Pow and not kernel.exp.has(x) and known.sign(kernel.base) == 1:
        if 0 in known.signs(kernel.exp):
            return None
        inner, value, condition = kernel.base, safe_power(level, 1 / kernel.exp), level > 0
    else:
        return None
    if condition is sp.false:
        return []
    if not inner.is_polynomial(x) or degree_bound(inner, x) > 2:
        return None
    roots = _low_degree(sp.Poly(inner - value, x).all_coeffs(), known)
    return None if roots is None else [Root(point, real & condition) for point, real in roots]


def value_at(expr: sp.Expr, x: sp.Symbol, point: sp.Expr, known: Assumptions) -> sp.Expr:
    """The value at an inner point, as a product of simple powers."""
    powers: dict[sp.Expr, sp.Expr] = {}
    rest = sp.S.One
    for factor in sp.Mul.make_args(expr):
        base, exponent = factor.as_base_exp()
        base, exponent = (_tidy(substitute(part, {x: point})) for part in (base, exponent))
        if base is sp.E or not base.free_symbols:
            rest *= sp.exp(sp.expand_mul(exponent)) if base is sp.E else safe_power(base, exponent)
            continue
        parts = [part.as_base_exp() for part in sp.Mul.make_args(base)]
        signs = [known.sign(inner) for inner, _ in parts]
        if not all(signs):
            rest *= base**exponent
            continue
        flips = sp.Add(*(n for (_, n), sign in zip(parts, signs, strict=True) if sign == -1))
        rest *= sp.S.NegativeOne ** (flips % 2 * exponent)
        for (inner, n), sign in zip(parts, signs, strict=True):
            powers[sign * inner] = sp.expand(powers.get(sign * inner, 0) + n * exponent)
    return rest * _grouped(powers)


def _tidy(expr: sp.Expr) -> sp.Expr:
    if sp.count_ops(expr) > 60 or any(
        power.exp.is_Integer and abs(power.exp) > 12 for power in expr.atoms(sp.Pow)
    ):
        return expr
    if expr.has(sp.asin, sp.acos, sp.atan):
        expr = sp.expand_trig(expr)
    if not expr.free_symbols:
        return min(expr, expanded(expr, power_exp=False), key=sp.count_ops)
    return factored(expr) if expr.is_rational_function() else sp.factor_terms(sp.together(expr))


def _grouped(powers: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """p**e/q**e as (p/q)**e, for positive bases."""
    groups: dict[sp.Expr, sp.Expr] = {}
    for base, exponent in powers.items():
        if -exponent in groups:
            groups[-exponent] /= base
        else:
            groups[exponent] = groups.get(exponent, 1) * base
    return sp.Mul(
        *(exact(sp.Pow(base, exponent, evaluate=False)) for exponent, base in groups.items())
    )


def limit_at(
    expr: sp.Expr, x: sp.Symbol, end: sp.Expr, side: int, known: Assumptions
) -> sp.Expr | None:
    """The limit from above (`side` 1) or below, if the rules find it."""
    forms = [expr, in_basic_functions(expr, x)] if expr.has(HyperbolicFunction) else [expr]
    for form in forms:
        with suppress(Stuck, OutOfReach, NoClosedFormError, *SYMPY_FAILURES):
            return Approach(x, end, side, Oracle(assumptions=known)).limit(form)
    return None


def is_uniform_limit(
    expr: sp.Expr, x: sp.Symbol, end: sp.Expr, side: int, known: Assumptions
) -> bool:
    """Whether `limit_at` holds for all allowed values, and not just for most.

    The limit of x/(x + a**2) at 0 is 0, but for a = 0, where the divisor tends to 0 too.
    """
    divisors = [p.base for p in expr.atoms(sp.Pow) if known.signs(p.exp) != {1}]
    for inner in sp.ordered([*divisors, *(call.args[0] for call in expr.atoms(sp.log))]):
        limit = limit_at(inner, x, end, side, known) if inner.has(x) else None
        if limit is not None and limit.free_symbols and 0 in known.signs(limit):
            return False
    return True
