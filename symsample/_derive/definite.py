"""Integrals over a half-line, the line or a period that are closed though no antiderivative is.

Each rule is an identity with side conditions, and raises `Stuck` unless it applies.
"""

from collections.abc import Callable

import sympy as sp

from symsample._derive import measured
from symsample._derive.algebra import (
    coefficients,
    exponential,
    line,
    order,
    power,
    substitute,
    terms,
)
from symsample._derive.antiderivative import in_basic_functions
from symsample._derive.oracle import Oracle, Stuck
from symsample._derive.pieces import SYMPY_FAILURES
from symsample._derive.product import Product
from symsample._derive.roots import Stretch
from symsample._derive.segments import new_scope, require_defined, sign_changes, stretch_of
from symsample._model.errors import InvalidDensityError
from symsample._model.problem import Piece

_HALF = sp.S.Half
_MOST_TERMS = 12

Rule = Callable[[Product, Stretch], sp.Expr]


def definite_integral(expr: sp.Expr, stretch: Stretch, oracle: Oracle) -> sp.Expr:
    """The integral over a stretch. Raises `Stuck`, or `InvalidDensityError` if it diverges."""
    x, lo, hi = stretch.x, stretch.lo.exact, stretch.hi.exact
    if lo.is_infinite and hi.is_infinite:
        return _over_the_line(expr, stretch, oracle)
    if not (lo.is_infinite or hi.is_infinite):
        return _apply((_exponential_of_wave, _poisson_integral), expr, stretch, oracle)
    shifted = substitute(expr, {x: lo + x if hi.is_infinite else hi - x})
    return _over_the_half_line(shifted, x, oracle)


def _apply(
    rules: tuple[Rule, ...],
    expr: sp.Expr,
    stretch: Stretch,
    oracle: Oracle,
) -> sp.Expr:
    for rule in rules:
        scope = new_scope(stretch, oracle, elementary=False)
        try:
            f = Product.of(in_basic_functions(expr, stretch.x), scope)
            value = f.constant * rule(f, stretch)
        except InvalidDensityError:
            raise
        except (Stuck, *SYMPY_FAILURES):
            continue
        if sign_changes(scope.search, stretch) == ([], True):
            require_defined(value)
            return value
    raise Stuck


def _over_the_half_line(expr: sp.Expr, x: sp.Symbol, oracle: Oracle) -> sp.Expr:
    stretch = stretch_of(x, Piece(sp.S.Zero, sp.oo, expr, smooth=True))
    rules: tuple[Rule, ...] = (_gamma_or_bessel, _bose_or_fermi, _bessel_moment, _weber_integral)
    rules += (_juttner_in_energy, _juttner_in_momentum)
    try:
        return _apply(rules, expr, stretch, oracle)
    except Stuck:
        parts = terms(measured.multiplied_out(expr, deep=False), x)
        if not 1 < len(parts) <= _MOST_TERMS:
            raise
    try:
        return sp.Add(*(c * _apply(rules, part, stretch, oracle) for part, c in parts.items()))
    except InvalidDensityError:  # the divergences of the terms may cancel
        raise Stuck from None


def _over_the_line(expr: sp.Expr, stretch: Stretch, oracle: Oracle) -> sp.Expr:
    x, t = stretch.x, sp.Dummy("t", positive=True)
    try:
        return _apply((_hyperbolic_integral,), expr, stretch, oracle)
    except Stuck:
        pass
    try:
        in_exponentials = substitute(in_basic_functions(expr, x), {x: sp.log(t)})
        return _over_the_half_line(in_exponentials / t, t, oracle)
    except Stuck:
        # Folding the line cancels the odd terms.
        halves = (
            measured.multiplied_out(substitute(expr, {x: side * x}), deep=False) for side in (1, -1)
        )
        return _over_the_half_line(sp.Add(*halves), x, oracle)


def _converges_if_positive(oracle: Oracle, *constants: sp.Expr) -> None:
    if any(oracle.sign(constant) <= 0 for constant in constants):
        raise InvalidDensityError("its integral diverges.")


def _monomials(expr: sp.Expr, f: Product) -> dict[sp.Expr, sp.Expr]:
    """The coefficient of each power of x in a sum of them."""
    x, found = f.scope.x, dict[sp.Expr, sp.Expr]()
    for part, c in terms(measured.multiplied_out(expr, powers=True), x).items():
        term = Product.of(part, f.scope)
        if term.exponent != 0 or term.powers.keys() - {x}:
            raise Stuck
        degree = term.powers.get(x, sp.S.Zero)
        found[degree] = found.get(degree, sp.S.Zero) + c * term.constant
    return found


def _monomial(expr: sp.Expr, f: Product) -> tuple[sp.Expr, sp.Expr]:
    """The degree and the coefficient of a single power of x."""
    [(degree, coefficient)] = _monomials(expr, f).items()
    return degree, coefficient


def _quadratic(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    shape = coefficients(expr, x, 2)
    if shape is None or len(shape) != 3:
        raise Stuck
    return shape


def _mellin(f: Product) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]]:
    """For x**(s - 1) times other powers: s, and the others."""
    x = f.scope.x
    return f.powers.get(x, sp.S.Zero) + 1, f.without(x).powers


def _gamma_or_bessel(f: Product, stretch: Stretch) -> sp.Expr:
    """x**(s - 1) exp(-a x**p - b/x**p) gives K(s/p, 2 sqrt(a b)), or gamma(s/p) without b."""
    oracle, (s, others) = f.scope.oracle, _mellin(f)
    parts = _monomials(f.exponent, f)
    height = exponential(parts.pop(sp.S.Zero, sp.S.Zero))
    if others or not parts:
        raise Stuck
    p = min(parts, key=lambda degree: degree.could_extract_minus_sign())
    a, b = -parts.pop(p), -parts.pop(-p, sp.S.Zero)
    if parts:
        raise Stuck
    n, height = s / p, height / (oracle.sign(p) * p)
    if b == 0:
        _converges_if_positive(oracle, a, n)
        return height * sp.gamma(order(n)) * power(a, -n)
    _converges_if_positive(oracle, a, b)
    bessel = sp.besselk(order(n), 2 * power(a, _HALF) * power(b, _HALF))
    return 2 * height * power(b / a, n / 2) * bessel


def _bose_or_fermi(f: Product, stretch: Stretch) -> sp.Expr:
    """t**(s - 1) y/(1 - y)**n for y = z exp(-r t) gives gamma(s) Li(s + 1 - n, z)/r**s."""
    scope, oracle, (s, others) = f.scope, f.scope.oracle, _mellin(f)
    [(base, exponent)] = others.items()
    parts = terms(base, scope.x)
    constant = parts.pop(sp.S.One, None)
    [(growth, weight)] = parts.items()
    if constant is None or exponent not in (-1, -2) or not isinstance(growth, sp.exp):
        raise Stuck
    inside = _monomials(growth.exp, f)
    z = -weight / constant * exponential(inside.pop(sp.S.Zero, sp.S.Zero))
    [(p, rate)] = inside.items()
    y, scale = z * sp.exp(rate * power(scope.x, p)), constant**exponent
    if oracle.sign(rate) > 0:
        scale, y, z, rate = scale * (-y) ** exponent, 1 / y, 1 / z, -rate
    rest = Product(scope, exponent=f.exponent).times(scale / y)
    if not rest.is_constant or (margin := oracle.sign(1 - z)) < 0:
        raise Stuck
    s = s / p
    n = s + 1 + exponent
    _converges_if_positive(oracle, s if margin else n - 1)
    if not margin:
        series = sp.zeta(order(n))
    elif z == -1 and n != 1:
        require_defined(1 / (n - 1))
        series = (power(sp.Integer(2), 1 - n) - 1) * sp.zeta(order(n))
    else:
        series = -sp.log(1 - z) if n == 1 else sp.polylog(order(n), z, evaluate=False)
    return rest.constant * sp.gamma(order(s)) * series * power(-rate, -s) / (oracle.sign(p) * p)


def _bessel_factor(f: Product, kind: type) -> tuple[sp.Expr, sp.Expr, sp.Expr, sp.Expr]:
    """For x**(s - 1) times a Bessel function of order n at b x**p: s/p, n, b and p."""
    s, others = _mellin(f)
    [(bessel, exponent)] = others.items()
    if bessel.func is not kind or exponent != 1 or bessel.order.has(f.scope.x):
        raise Stuck
    p, b = _monomial(bessel.argument, f)
    if f.scope.oracle.sign(b) <= 0 or f.scope.oracle.sign(p) <= 0:
        raise Stuck
    return s / p, bessel.order, b, p


def _bessel_moment(f: Product, stretch: Stretch) -> sp.Expr:
    """t**(s - 1) K(n, b t) gives (2/b)**s gamma((s - n)/2) gamma((s + n)/2)/4."""
    if f.exponent != 0:
        raise Stuck
    s, n, b, p = _bessel_factor(f, sp.besselk)
    halves = [measured.expanded((s + side * n) / 2) for side in (-1, 1)]
    _converges_if_positive(f.scope.oracle, *halves)
    return power(2 / b, s) * sp.Mul(*(sp.gamma(order(half)) for half in halves)) / (4 * p)


def _weber_integral(f: Product, stretch: Stretch) -> sp.Expr:
    """t**(n + 1) exp(-a t**2) I(n, b t) gives b**n exp(b**2/(4 a))/(2 a)**(n + 1)."""
    s, n, b, p = _bessel_factor(f, sp.besseli)
    degree, rate = _monomial(f.exponent, f)
    if degree != 2 * p or not f.scope.oracle.is_zero(s - n - 2):
        raise Stuck
    _converges_if_positive(f.scope.oracle, -rate, n + 1)
    return power(b, n) * exponential(-(b**2) / (4 * rate)) * power(-2 * rate, -n - 1) / p


def _juttner_moment(n: sp.Expr, m: sp.Expr, a: sp.Expr, *, weighted: bool) -> sp.Expr:
    """(E**2 - m**2)**(n - 1/2) exp(-a E) above m, perhaps times E, gives a Bessel function K."""
    bessel = m * sp.besselk(order(n + 1), a * m) if weighted else sp.besselk(order(n), a * m)
    return sp.gamma(order(n + _HALF)) / sp.sqrt(sp.pi) * power(2 * m / a, n) * bessel


def _juttner_in_energy(f: Product, stretch: Stretch) -> sp.Expr:
    """(x (x + 2 m))**(n - 1/2) exp(-a x), perhaps times a line: a moment in E = x + m."""
    x, oracle = stretch.x, f.scope.oracle
    exponent, a = f.powers.get(x, sp.S.Zero), -line(f.exponent, x)[1]
    [base] = [base for base, e in f.without(x).powers.items() if e == exponent]
    intercept, slope = line(base, x)
    m = intercept / (2 * slope)
    factor = coefficients(Product(f.scope, powers=f.without(x, base).powers).shape, x, 1)
    if factor is None or oracle.sign(m) <= 0 or oracle.sign(slope) <= 0:
        raise Stuck
    _converges_if_positive(oracle, a, exponent + 1)
    constant, rise = [*factor, sp.S.Zero][:2]
    plain, weighted = (_juttner_moment(exponent + _HALF, m, a, weighted=w) for w in (False, True))
    moments = measured.expanded(constant - rise * m) * plain + rise * weighted
    return power(slope, exponent) * exponential(a * m + line(f.exponent, x)[0]) * moments


def _juttner_in_momentum(f: Product, stretch: Stretch) -> sp.Expr:
    """p**(s - 1) exp(-a E), perhaps over E, for E = sqrt(p**2 + m**2): a moment in E."""
    x, oracle, (s, others) = stretch.x, f.scope.oracle, _mellin(f)
    [(root, weight)] = terms(f.exponent, x).items()
    if not root.is_Pow or root.exp != _HALF or others not in ({}, {root.base: -_HALF}):
        raise Stuck
    last, middle, first = _quadratic(root.base, x)
    if middle != 0 or oracle.sign(first) <= 0 or oracle.sign(last) <= 0:
        raise Stuck
    _converges_if_positive(oracle, -weight, s)
    moment = _juttner_moment((s - 1) / 2, power(last, _HALF), -weight, weighted=not others)
    return moment * power(first, -s / 2)


def _hyperbolic_integral(f: Product, stretch: Stretch) -> sp.Expr:
    """exp(b s - a sqrt(s**2 + d**2)) gives 2 a d K(1, d g)/g, where g**2 = a**2 - b**2."""
    x, oracle = stretch.x, f.scope.oracle
    parts = terms(f.exponent, x)
    b = parts.pop(x, sp.S.Zero)
    [(root, weight)] = parts.items()
    if f.powers or not root.is_Pow or root.exp != _HALF:
        raise Stuck
    last, middle, first = _quadratic(root.base, x)
    centre = -middle / (2 * first)
    square = measured.expanded(last / first - centre**2)
    if oracle.sign(first) <= 0 or oracle.sign(square) <= 0:
        raise Stuck
    a, d = -weight * power(first, _HALF), power(square, _HALF)
    _converges_if_positive(oracle, a - b, a + b)
    g = power(a**2 - b**2, _HALF)
    return 2 * a * d * sp.besselk(1, d * g) / g * exponential(b * centre)


def _exponential_of_wave(f: Product, stretch: Stretch) -> sp.Expr:
    """exp(a cos(z) + b sin(z)) has the mean I(0, sqrt(a**2 + b**2)) over whole periods."""
    x, oracle = stretch.x, f.scope.oracle
    parts = terms(f.exponent, x)
    if f.powers or not all(isinstance(wave, sp.sin | sp.cos) for wave in parts):
        raise Stuck
    [angle] = {wave.args[0] for wave in parts}
    length = stretch.hi.exact - stretch.lo.exact
    turns = measured.expanded(line(angle, x)[1] * length / (2 * sp.pi))
    # From a crest to a trough, half a period has the same mean.
    at_crest = oracle.is_zero(f.exponent.diff(x).xreplace({x: stretch.lo.exact}))
    if not (2 * turns if at_crest else turns).is_Integer:
        raise Stuck
    weights = list(parts.values())
    size = weights[0] if len(weights) == 1 else sp.sqrt(weights[0] ** 2 + weights[1] ** 2)
    return length * sp.besseli(0, size)


def _poisson_integral(f: Product, stretch: Stretch) -> sp.Expr:
    """(1 - t**2)**(n - 1/2) exp(k t) on (-1, 1) gives sqrt(pi) gamma(n + 1/2) (2/k)**n I(n, k)."""
    x, oracle = stretch.x, f.scope.oracle
    lo, hi = stretch.lo.exact, stretch.hi.exact
    rate, [exponent] = line(f.exponent, x)[1], set(f.powers.values())
    last, middle, first = _quadratic(sp.Mul(*f.powers), x)
    if not all(oracle.is_zero(last + middle * end + first * end**2) for end in (lo, hi)):
        raise Stuck
    _converges_if_positive(oracle, exponent + 1)
    half, n = (hi - lo) / 2, exponent + _HALF
    k = oracle.sign(rate) * rate * half
    height = half * power(-first * half**2, exponent) * exponential(rate * (lo + hi) / 2)
    bessel = sp.besseli(order(n), k) * power(2 / k, n)
    return height * sp.sqrt(sp.pi) * sp.gamma(order(exponent + 1)) * bessel
