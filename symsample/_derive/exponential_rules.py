"""Antiderivatives of powers times exponentials, Gaussians, waves and Planck-like kernels.

A rule takes a product, ignores its constant, and raises `Stuck` unless it applies.
"""

import sympy as sp

from symsample._derive import measured
from symsample._derive.algebra import (
    Polynomial,
    added,
    coefficients,
    composed,
    derivative,
    exponential,
    is_line,
    is_natural,
    line,
    nonzero,
    order,
    power,
    terms,
    times,
    written,
)
from symsample._derive.oracle import Scope, Stuck
from symsample._derive.product import Product

_HALF = sp.S.Half
_MOST_WAVES = 40


def gamma_kernel(f: Product) -> sp.Expr:
    """P(x) exp(k x), perhaps times one power of a linear function."""
    scope, x = f.scope, f.scope.x
    _, rate = line(f.exponent, x)
    polynomial, others = f.polynomial_part()
    if len(f.powers) == 1:
        [(base, a)] = f.powers.items()
        if is_natural(a) and a > 6 and is_line(base, x) and _decays(base, rate, scope):
            polynomial, others = [sp.S.One], dict(f.powers)
    if not others:
        scope.leave_elementary()
        result = [sp.S.Zero]
        while polynomial:
            result = added(result, [c / rate for c in polynomial])
            polynomial = [-c / rate for c in derivative(polynomial)]
        return written(result, x) * exponential(f.exponent)
    if len(others) > 1:
        raise Stuck
    base, a = others.popitem()
    intercept, slope = line(base, x)
    scope.leave_elementary()
    parts = nonzero(composed(polynomial, [-intercept / slope, 1 / slope]), scope.oracle)
    total = sp.Add(*(c * _gamma_integral(base, a + k, rate / slope, scope) for k, c in parts))
    return total * exponential(f.exponent.xreplace({x: -intercept / slope})) / slope


def _decays(base: sp.Expr, rate: sp.Expr, scope: Scope) -> bool:
    return bool(scope.value(rate * base / line(base, scope.x)[1]) < 0)


def _gamma_integral(t: sp.Expr, a: sp.Expr, rate: sp.Expr, scope: Scope) -> sp.Expr:
    """The integral of t**a exp(rate t) with respect to t."""
    if a == -1:
        return sp.Ei(rate * t)
    if a == 0:
        return sp.exp(rate * t) / rate
    if a == -_HALF:
        root = power(scope.sign(rate) * rate, _HALF)
        function = sp.erfi if scope.sign(rate) > 0 else sp.erf
        return sp.sqrt(sp.pi) / root * function(root * sp.sqrt(t))
    if a.is_Integer and scope.sign(t) < 0:
        return (-1) ** (a + 1) * _gamma_integral(-t, a, -rate, scope)
    if (2 * a).is_Integer and abs(a) <= (2 if scope.sign(rate) < 0 else 12):
        if a < 0:
            inner = _gamma_integral(t, a + 1, rate, scope)
            return (power(t, a + 1) * sp.exp(rate * t) - rate * inner) / (a + 1)
        return (power(t, a) * sp.exp(rate * t) - a * _gamma_integral(t, a - 1, rate, scope)) / rate
    if scope.sign(rate) > 0:
        raise Stuck
    sign, function = (1, sp.lowergamma) if scope.sign(a + 1) > 0 else (-1, sp.uppergamma)
    return sign * power(-rate, -a - 1) * function(order(a + 1), -rate * t, evaluate=False)


def gaussian_kernel(f: Product) -> sp.Expr:
    """P(x) exp(a s**2 + d), where s is x less the centre: parts lower the degree of P."""
    scope, x = f.scope, f.scope.x
    shape = coefficients(f.exponent, x, 2)
    if shape is None or len(shape) != 3:
        raise Stuck
    polynomial, others = f.polynomial_part()
    if others:
        raise Stuck
    scope.leave_elementary()
    a = shape[2]
    centre = -shape[1] / (2 * a)
    rest = composed(polynomial, [centre, sp.S.One])
    outside = [sp.S.Zero] * len(rest)
    for k in range(len(rest) - 1, 0, -1):
        outside[k - 1] = rest[k] / (2 * a)
        if k > 1:
            rest[k - 2] -= (k - 1) * outside[k - 1]
    sign = scope.sign(a)
    root = power(sign * a, _HALF)
    height = exponential(measured.multiplied_out(shape[0] - a * centre**2))
    bell = (sp.erf if sign < 0 else sp.erfi)(root * (x - centre))
    factor = written(composed(outside, [-centre, sp.S.One]), x)
    return factor * exponential(f.exponent) + rest[0] * height * sp.sqrt(sp.pi) / (2 * root) * bell


def inverse_gaussian_kernel(f: Product) -> sp.Expr:
    """(p/sqrt(x) + q/x**(3/2)) exp(-a x - b/x), by t = sqrt(a x) -+ sqrt(b/x)."""
    scope, x = f.scope, f.scope.x
    if not f.exponent.is_rational_function(x) or not (f.powers.get(x, sp.S.One) + _HALF).is_Integer:
        raise Stuck
    scaled = Product.of(f.exponent, scope).times(x)
    shape, left = scaled.polynomial_part()
    bare = Product(scope, powers=f.powers).times(x, 3 * _HALF)
    polynomial, others = bare.polynomial_part()
    if left or others or len(shape) != 3 or len(polynomial) > 2:
        raise Stuck
    b, shift, a = (-scaled.constant * c for c in shape)
    if scope.sign(a) <= 0 or scope.sign(b) <= 0:
        raise Stuck
    scope.leave_elementary()
    q, p = (bare.constant * c for c in [*polynomial, sp.S.Zero][:2])
    root_a, root_b = power(a, _HALF), power(b, _HALF)
    total = sp.S.Zero
    for side in (-1, 1):
        weight = p / root_a - side * q / root_b
        if not scope.oracle.is_zero(weight):
            t = root_a * sp.sqrt(x) + side * root_b / sp.sqrt(x)
            bell = sp.erf(t) if side < 0 else -sp.erfc(t)
            total += weight * exponential(2 * side * root_a * root_b - shift) * bell
    return sp.sqrt(sp.pi) / 2 * total


def planck_kernel(f: Product) -> sp.Expr:
    """P(x) Li(s, y) for s = 0 or -1 and y = c exp(-k x): parts raise the order s."""
    scope, x = f.scope, f.scope.x
    polynomial, others = f.polynomial_part()
    if len(others) != 1 or len(polynomial) == 1:
        raise Stuck
    base, exponent = others.popitem()
    parts = terms(base, x)
    constant = parts.pop(sp.S.One, None)
    if constant is None or len(parts) != 1 or exponent not in (-1, -2):
        raise Stuck
    growth, weight = parts.popitem()
    if not isinstance(growth, sp.exp):
        raise Stuck
    rate = line(growth.exp, x)[1]
    y = -weight / constant * growth  # base = constant*(1 - y)
    scale = constant**exponent
    if scope.sign(rate) > 0:
        scale, y, rate = scale * (-y) ** exponent, 1 / y, -rate
    rest = Product(scope, exponent=f.exponent).times(scale / y)
    if not rest.is_constant or scope.sign(1 - y) < 0:
        raise Stuck
    scope.leave_elementary()
    total, s = sp.S.Zero, exponent + 2
    while polynomial:
        low = {0: y / (1 - y), 1: -sp.log(1 - y)}
        total += written(polynomial, x) / rate * low.get(s, sp.polylog(s, y, evaluate=False))
        polynomial, s = [-c / rate for c in derivative(polynomial)], s + 1
    return rest.constant * total


def waves(f: Product) -> sp.Expr:
    """Polynomials in sines and cosines, as sums of waves, times P(x) exp(k x) or 1/x**n."""
    scope, x = f.scope, f.scope.x
    polynomial, others = f.polynomial_part()
    pole = others.pop(x, sp.S.Zero)
    rate = sp.S.Zero if f.exponent == 0 else line(f.exponent, x)[1]
    if not others or not all(base.has(sp.sin, sp.cos) for base in others):
        raise Stuck
    spectrum = _spectrum(sp.Mul(*(power(b, e) for b, e in others.items())), x)
    if pole == 0:
        total = sum(c * _damped_wave(polynomial, rate, wave, x) for wave, c in spectrum.items())
        return total * exponential(f.exponent)
    if rate != 0 or len(polynomial) > 1 or not (is_natural(-pole) and pole >= -8):
        raise Stuck
    scope.leave_elementary()
    return sum(polynomial[0] * c * _wave_over_power(w, -pole, scope) for w, c in spectrum.items())


def _spectrum(expr: sp.Expr, x: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """The coefficient of each sine and cosine, by the product-to-sum identities."""
    if not expr.has(x) or (isinstance(expr, sp.sin | sp.cos) and is_line(expr.args[0], x)):
        return terms(expr, x)
    if expr.is_Add:
        sums = (c * wave for arg in expr.args for wave, c in _spectrum(arg, x).items())
        return terms(sp.Add(*sums), x)
    if expr.is_Pow and is_natural(expr.exp) and expr.exp <= _MOST_WAVES // 2:
        factors = [_spectrum(expr.base, x)] * int(expr.exp)
    elif expr.is_Mul:
        factors = [_spectrum(arg, x) for arg in expr.args]
    else:
        raise Stuck
    result = factors[0]
    for factor in factors[1:]:
        pairs = (c * d * _beat(v, w) for v, c in result.items() for w, d in factor.items())
        result = terms(sp.Add(*pairs), x)
        if len(result) > _MOST_WAVES:
            raise Stuck
    return result


def _beat(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    if first == 1 or second == 1:
        return first * second
    if isinstance(second, sp.sin):
        first, second = second, first
    plus, minus = (
        measured.multiplied_out(first.args[0] + side * second.args[0]) for side in (1, -1)
    )
    if isinstance(second, sp.sin):
        return (sp.cos(minus) - sp.cos(plus)) / 2
    return (first.func(plus) + first.func(minus)) / 2


def _damped_wave(polynomial: Polynomial, rate: sp.Expr, wave: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The integral of P(x) exp(rate x) wave, divided by exp(rate x)."""
    if wave == 1 and rate == 0:
        return written(times([sp.S.Zero, sp.S.One], _averaged(polynomial)), x)
    square = 0 if wave == 1 else line(wave.args[0], x)[1] ** 2
    total = sp.S.Zero
    while polynomial:
        wave = measured.multiplied_out((rate * wave - wave.diff(x)) / (rate**2 + square))
        total += written(polynomial, x) * wave
        polynomial = [-c for c in derivative(polynomial)]
    return total


def _averaged(polynomial: Polynomial) -> Polynomial:
    return [c / (k + 1) for k, c in enumerate(polynomial)]


def _wave_over_power(wave: sp.Expr, n: sp.Expr, scope: Scope) -> sp.Expr:
    """The integral of wave/x**n."""
    x = scope.x
    if n > 1:
        total = -wave / x ** (n - 1)
        for inner, c in terms(wave.diff(x), x).items():
            total += c * _wave_over_power(inner, n - 1, scope)
        return total / (n - 1)
    if wave == 1:
        return sp.log(scope.sign(x) * x)
    angle = wave.args[0]
    if line(angle, x)[0] != 0:
        raise Stuck
    return sp.Si(angle) if isinstance(wave, sp.sin) else sp.Ci(scope.sign(angle) * angle)
