"""Antiderivatives of powers of linear and quadratic functions, and of rational functions.

A rule takes a product, ignores its constant, and raises `Stuck` unless it applies.
"""

import math

import sympy as sp

from symsample._derive import measured
from symsample._derive.algebra import (
    Polynomial,
    added,
    coefficients,
    composed,
    derivative,
    is_line,
    is_natural,
    line,
    nonzero,
    order,
    power,
    raised,
    substitute,
    times,
    written,
)
from symsample._derive.oracle import Scope, Stuck
from symsample._derive.product import Product
from symsample._model.budget import size, spend

# Beyond this an incomplete beta function is shorter than the elementary form.
_LONGEST_REDUCTION = 12
_HALF = sp.S.Half


def integrate_power(base: sp.Expr, exponent: sp.Expr, scope: Scope) -> sp.Expr:
    """The integral of base**exponent with respect to base."""
    if scope.oracle.is_zero(exponent + 1):
        return sp.log(scope.sign(base) * base)
    return power(base, exponent + 1) / (exponent + 1)


def chain_rule(f: Product) -> sp.Expr:
    """G' g**p integrates to g**(p + 1)/(p + 1), and g' exp(g) to exp(g)."""
    x = f.scope.x
    if f.is_constant:
        return x
    unit = Product(f.scope, sp.S.One, f.exponent, f.powers)
    for base, exponent in f.powers.items():
        rest = unit.without(base).times(measured.derivative(base, x), sp.S.NegativeOne)
        if rest.is_constant:
            return rest.constant * integrate_power(base, exponent, f.scope)
    if f.exponent != 0:
        rest = Product(f.scope, powers=f.powers).times(
            measured.derivative(f.exponent, x), sp.S.NegativeOne
        )
        if rest.is_constant:
            return rest.constant * f.without(*f.powers).shape
    return _chain_rule_on_product(unit)


def _chain_rule_on_product(f: Product) -> sp.Expr:
    """The same, where g is a product whose factors have been given the exponent one by one."""
    x = f.scope.x
    for exponent in dict.fromkeys(f.powers.values()):
        bases = [base for base, e in f.powers.items() if e == exponent]
        if len(bases) > 1 and not exponent.is_Integer:
            inner = sp.Mul(*bases)
            slope = coefficients(inner, x, 6)
            if slope is not None:
                rest = f.without(*bases).times(written(derivative(slope), x), sp.S.NegativeOne)
                if rest.is_constant:
                    return rest.constant * integrate_power(inner, exponent, f.scope)
    raise Stuck


def polynomial_times_power(f: Product) -> sp.Expr:
    """P(x), or P(x) times one power of a linear or quadratic function."""
    if f.exponent != 0:
        raise Stuck
    polynomial, others = f.polynomial_part()
    if not others:
        return _integrate_polynomial(polynomial, f.scope.x)
    if len(others) > 1:
        raise Stuck
    return _polynomial_times_power(polynomial, *others.popitem(), f.scope)


def _integrate_polynomial(polynomial: Polynomial, x: sp.Symbol) -> sp.Expr:
    return written([sp.S.Zero, *(c / (k + 1) for k, c in enumerate(polynomial))], x)


def _polynomial_times_power(
    polynomial: Polynomial, base: sp.Expr, exponent: sp.Expr, scope: Scope
) -> sp.Expr:
    shape = coefficients(base, scope.x, 2)
    if shape is None or len(shape) == 1:
        raise Stuck
    if len(shape) == 3:
        return _quadratic_power(polynomial, base, shape, exponent, scope)
    intercept, slope = shape
    parts = nonzero(composed(polynomial, [-intercept / slope, 1 / slope]), scope.oracle)
    return sp.Add(*(c / slope * integrate_power(base, exponent + k, scope) for k, c in parts))


def _quadratic_power(
    polynomial: Polynomial, base: sp.Expr, shape: Polynomial, p: sp.Expr, scope: Scope
) -> sp.Expr:
    """P(x) Q**p, where Q = a s**2 + d and s is x less the centre.

    With I(q) for the integral of Q**q, (2q + 1) I(q) = s Q**q + 2 q d I(q - 1).
    """
    oracle, a = scope.oracle, shape[2]
    centre = -shape[1] / (2 * a)
    s, d = scope.x - centre, shape[0] - a * centre**2
    if len(polynomial) > 2 * _LONGEST_REDUCTION:
        raise Stuck
    if oracle.is_zero(d):
        sign = 1 if p.is_Integer else scope.sign(s)
        return power(a, p) * _polynomial_times_power(polynomial, sign * s, 2 * p, scope)
    centred = [*composed(polynomial, [centre, sp.S.One]), sp.S.Zero]
    even, odd = (nonzero(composed(centred[k::2], [-d / a, 1 / a]), oracle) for k in (0, 1))
    total = sp.Add(*(c / (2 * a) * integrate_power(base, p + k, scope) for k, c in odd))
    reducible = (2 * p).is_Integer and abs(p) <= _LONGEST_REDUCTION
    target = p if not reducible else sp.S.NegativeOne if p.is_Integer else -_HALF
    weights = {p + k: c for k, c in even}
    outside: dict[sp.Expr, sp.Expr] = {}  # the coefficients of s Q**q
    while pending := [q for q in weights if q != target]:
        q = max(pending, key=lambda q: abs(q - target))
        weight = weights.pop(q)
        if q - target > 0:
            at, part, then = q, weight / (2 * q + 1), q - 1
            carried = 2 * q * d * part
        else:
            at, part, then = q + 1, -weight / (2 * (q + 1) * d), q + 1
            carried = -(2 * q + 3) * part
        outside[at] = outside.get(at, 0) + part
        weights[then] = weights.get(then, 0) + carried
    if outside:
        lowest = min(outside, key=lambda q: q - p)
        factor = [sp.S.Zero]
        for q, c in outside.items():
            factor = added(factor, times([c], raised([d, sp.S.Zero, a], int(q - lowest))))
        total += sp.factor_terms(written(factor, s)) * s * power(base, lowest)
    weight = weights.get(target, sp.S.Zero)
    if oracle.is_zero(weight):
        return total
    return total + weight * _bare_quadratic_power(base, s, a, d, target, scope)


def _bare_quadratic_power(
    base: sp.Expr, s: sp.Expr, a: sp.Expr, d: sp.Expr, q: sp.Expr, scope: Scope
) -> sp.Expr:
    """The integral of (a s**2 + d)**q."""
    sign_a, sign_d = scope.oracle.sign(a), scope.oracle.sign(d)
    width = power(sign_a * sign_d * d / a, _HALF)
    if q == -1 and sign_a == sign_d:
        return sp.atan(s / width) / (a * width)
    if q == -1:
        ratio = (s - width) / (s + width)
        return sp.log(scope.sign(ratio) * ratio) / (2 * a * width)
    if q == -_HALF and sign_d > 0:
        return (sp.asinh if sign_a > 0 else sp.asin)(s / width) / power(sign_a * a, _HALF)
    if q == -_HALF:
        side = scope.sign(s)
        return side * sp.acosh(side * s / width) / power(a, _HALF)
    if sign_d < 0:
        raise Stuck
    if sign_a > 0:
        w = (1 + power(a, _HALF) * s / sp.sqrt(base)) / 2
        factor, shape = width * power(d / 4, q) / 4, -q - _HALF
    else:
        w = (1 + s / width) / 2
        factor, shape = 2 * width * power(4 * d, q), q + 1
    return factor * _incomplete_beta(shape, shape, w, scope)


def root_over_line(f: Product) -> sp.Expr:
    """P(x)/((x - c) sqrt(Q)): divide P by x - c, and for the remainder take t = 1/(x - c)."""
    scope, x = f.scope, f.scope.x
    poles = [base for base, e in f.powers.items() if e == -1 and is_line(base, x)]
    roots = [base for base, e in f.powers.items() if (e + _HALF).is_Integer and e > -1]
    radicand = sp.Mul(*roots)
    shape = coefficients(radicand, x, 2) or []
    if f.exponent != 0 or len(poles) != 1 or len(shape) != 3:
        raise Stuck
    scope.leave_elementary()
    rest = Product(scope, powers=f.powers).without(*poles).times(radicand, _HALF)
    polynomial, others = rest.polynomial_part()
    if others:
        raise Stuck
    intercept, slope = line(poles[0], x)
    c = -intercept / slope
    remainder, *quotient = composed(polynomial, [c, sp.S.One])
    quotient = composed(quotient or [sp.S.Zero], [-c, sp.S.One])
    total = _quadratic_power(quotient, radicand, shape, -_HALF, scope)
    inner = scope.substituted(1 / (x - c))
    mirrored = [measured.factored(term) for term in reversed(composed(shape, [c, sp.S.One]))]
    in_t = _polynomial_times_power([sp.S.One], written(mirrored, inner.x), -_HALF, inner)
    total -= (
        measured.factored(remainder) * scope.sign(x - c) * substitute(in_t, {inner.x: 1 / (x - c)})
    )
    return rest.constant * total / slope


def _incomplete_beta(a: sp.Expr, b: sp.Expr, w: sp.Expr, scope: Scope) -> sp.Expr:
    """The integral of w**(a - 1) (1 - w)**(b - 1), for w between 0 and 1."""
    scope.leave_elementary()
    if scope.sign(a) > 0:
        return sp.betainc(order(a), order(b), 0, w)
    if scope.sign(b) > 0:
        return -sp.betainc(order(b), order(a), 0, 1 - w)
    raise Stuck


def beta_kernel(f: Product) -> sp.Expr:
    """Two powers of linear functions, times a polynomial."""
    scope, x = f.scope, f.scope.x
    if f.exponent != 0:
        raise Stuck
    polynomial, powers = [sp.S.One], f.powers
    if len(powers) != 2 or not all(coefficients(base, x, 1) for base in powers):
        polynomial, powers = f.polynomial_part()
    if len(powers) != 2:
        raise Stuck
    (first, a), (second, b) = powers.items()
    (b1, a1), (b2, a2) = line(first, x), line(second, x)
    total, determinant = scope.oracle.add(a, b), a1 * b2 - a2 * b1
    if total == -2 and a != -1 and len(polynomial) == 1:
        return power(first / second, a + 1) * polynomial[0] / ((a + 1) * determinant)
    if all((2 * e).is_Integer and abs(e) <= _LONGEST_REDUCTION for e in (a, b)):
        if a.is_Integer or b.is_Integer:
            raise Stuck  # a rational function of x or of a square root
        least = min(a, b)
        extra = times(raised([b1, a1], int(a - least)), raised([b2, a2], int(b - least)))
        shape = times([b1, a1], [b2, a2])
        return _quadratic_power(times(polynomial, extra), first * second, shape, least, scope)
    if any(is_natural(e) and e <= 3 for e in (a, b)) or len(polynomial) > _LONGEST_REDUCTION:
        raise Stuck
    parts = nonzero(composed(polynomial, [-b1 / a1, 1 / a1]), scope.oracle)
    return sp.Add(*(c * _beta_integral(first, a + k, second, b, scope) for k, c in parts))


def _beta_integral(
    first: sp.Expr, a: sp.Expr, second: sp.Expr, b: sp.Expr, scope: Scope
) -> sp.Expr:
    if scope.sign(first) < 0:
        return (-1) ** a * _beta_integral(-first, a, second, b, scope)
    if scope.sign(second) < 0:
        return (-1) ** b * _beta_integral(first, a, -second, b, scope)
    (b1, a1), (b2, a2) = line(first, scope.x), line(second, scope.x)
    determinant = a1 * b2 - a2 * b1
    if scope.sign(a1 * a2) < 0:
        if scope.sign(a1) < 0:
            return _beta_integral(second, b, first, a, scope)
        top1, top2 = -determinant / a2, determinant / a1  # each at the root of the other
        factor = power(top1, a + 1) * power(top2, b) / a1
        return factor * _incomplete_beta(a + 1, b + 1, first / top1, scope)
    if scope.sign(determinant / a1) < 0:
        return _beta_integral(second, b, first, a, scope)
    total = scope.oracle.add(a, b)
    factor = power(a1 / a2, a + 1) * power(determinant / a1, total + 2) / determinant
    return factor * _incomplete_beta(a + 1, -total - 1, a2 * first / (a1 * second), scope)


def partial_fractions(f: Product) -> sp.Expr:
    """A rational function whose denominator splits into linear and quadratic factors."""
    scope, x = f.scope, f.scope.x
    if f.exponent != 0 or not all(e.is_Integer for e in f.powers.values()):
        raise Stuck
    polynomial, others = f.polynomial_part()
    denominator = Product(scope)
    for base, exponent in others.items():
        shape = coefficients(base, x, 8)
        if shape is None or exponent > 0:
            raise Stuck
        for factor in _real_factors(shape, scope):
            denominator = denominator.times(factor, -exponent)
    factors = denominator.powers
    degree = sum(sp.degree(base, x) * count for base, count in factors.items())
    rational = all(c.is_Rational for base in factors for c in coefficients(base, x) or ())
    if degree > 4:
        scope.leave_elementary()
    if not factors or degree > (24 if rational else 4):
        raise Stuck
    if not rational and (len(polynomial) > 6 or sum(map(measured.operations, factors)) > 60):
        raise Stuck
    # Division over a field of symbols costs far more than over the rationals.
    symbols = {
        a for base in factors for a in base.atoms(sp.Symbol, sp.Function, sp.Pow) if not a.has(x)
    }
    spend(int(degree) ** 2 * sum(map(size, factors)) * 3 ** min(len(symbols), 12))
    (top, *blocks), _ = sp.parallel_poly_from_expr(
        [written(polynomial, x), *(base**count for base, count in factors.items())], x, field=True
    )
    bottom = math.prod(blocks[1:], start=blocks[0])
    total = _integrate_polynomial(top.quo(bottom).all_coeffs()[::-1], x)
    for (base, count), block in zip(factors.items(), blocks, strict=True):
        part = (top * bottom.quo(block).invert(block)).rem(block)
        total += _polynomial_times_power(part.all_coeffs()[::-1], base, -count, scope)
    return total / denominator.constant


def _real_factors(shape: Polynomial, scope: Scope) -> list[sp.Expr]:
    x = scope.x
    if len(shape) > 2 and all(c.is_Rational for c in shape):
        content, factors = sp.Poly(shape[::-1], x).factor_list()
        if len(factors) > 1 or factors[0][1] > 1:
            shapes = [f.all_coeffs()[::-1] for f, count in factors for _ in range(count)]
            return [content, *(part for s in shapes for part in _real_factors(s, scope))]
    if len(shape) <= 3:
        return [written(shape, x)]
    if len(shape) != 5 or shape[1] != 0 or shape[3] != 0:
        raise Stuck
    scope.leave_elementary()
    middle, last = shape[2] / shape[4], shape[0] / shape[4]
    if scope.sign(middle**2 - 4 * last) > 0:
        root = sp.sqrt(middle**2 - 4 * last)
        return [shape[4], x**2 + (middle - root) / 2, x**2 + (middle + root) / 2]
    root = sp.sqrt(last)
    slope = sp.sqrt(2 * root - middle)
    return [shape[4], x**2 - slope * x + root, x**2 + slope * x + root]
