"""The search for an antiderivative: rules in a fixed order, under a fixed budget of tries."""

from collections.abc import Callable, Iterator
from functools import partial

import sympy as sp

from symsample._derive import algebraic_rules, exponential_rules, measured
from symsample._derive.algebra import (
    coefficients,
    combine,
    is_line,
    is_natural,
    line,
    order,
    power,
    rebuild,
    substitute,
    terms,
    written,
)
from symsample._derive.oracle import Scope, Stuck
from symsample._derive.pieces import SYMPY_FAILURES
from symsample._derive.product import Product
from symsample._derive.roots import degree_bound
from symsample._derive.substitutions import Substitution, lowering_substitutions, substitutions
from symsample._model.budget import spend
from symsample._model.steps import Equation, Part

_DEEPEST = 4
_MOST_TERMS = 24

Rule = Callable[[Product], sp.Expr]

_KERNELS: tuple[tuple[str, Rule], ...] = (
    ("the beta integral", algebraic_rules.beta_kernel),
    ("reduction of powers", algebraic_rules.polynomial_times_power),
    ("the gamma integral", exponential_rules.gamma_kernel),
    ("the Gaussian integral", exponential_rules.gaussian_kernel),
    ("partial fractions", algebraic_rules.partial_fractions),
    ("the inverse Gaussian integral", exponential_rules.inverse_gaussian_kernel),
    ("polylogarithms", exponential_rules.planck_kernel),
    ("the product-to-sum identities", exponential_rules.waves),
)
_IN_BASIC_FUNCTIONS: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.tan: lambda z: sp.sin(z) / sp.cos(z),
    sp.cot: lambda z: sp.cos(z) / sp.sin(z),
    sp.sec: lambda z: 1 / sp.cos(z),
    sp.csc: lambda z: 1 / sp.sin(z),
    sp.sinc: lambda z: sp.sin(z) / z,
    sp.sinh: lambda z: (sp.exp(z) - sp.exp(-z)) / 2,
    sp.cosh: lambda z: (sp.exp(z) + sp.exp(-z)) / 2,
    sp.tanh: lambda z: (sp.exp(2 * z) - 1) / (sp.exp(2 * z) + 1),
    sp.coth: lambda z: (sp.exp(2 * z) + 1) / (sp.exp(2 * z) - 1),
    sp.sech: lambda z: 2 * sp.exp(z) / (sp.exp(2 * z) + 1),
    sp.csch: lambda z: 2 * sp.exp(z) / (sp.exp(2 * z) - 1),
}
# Functions that differentiation simplifies.
_BY_PARTS = (
    *(sp.log, sp.atan, sp.asin, sp.acos, sp.asinh, sp.acosh, sp.atanh),
    *(sp.erf, sp.erfc, sp.Ei, sp.Si, sp.Ci, sp.lowergamma, sp.uppergamma),
)


def antiderivative(expr: sp.Expr, scope: Scope) -> sp.Expr:
    """A function whose derivative is `expr` near the sample. Raises `Stuck` or gives up."""
    parts = terms(_integrate(Product.of(in_basic_functions(expr, scope.x), scope)), scope.x)
    parts.pop(sp.S.One, None)
    return combine(parts)


def in_basic_functions(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Write everything trigonometric with sin and cos, and everything hyperbolic with exp."""
    if expr == x or not expr.has(x):
        return expr
    args = [in_basic_functions(arg, x) for arg in expr.args]
    if expr.func in _IN_BASIC_FUNCTIONS:
        return _IN_BASIC_FUNCTIONS[expr.func](args[0])
    if expr.is_Pow and not expr.base.has(x):
        return sp.exp(order(sp.log(expr.base)) * args[1], evaluate=False)
    return expr if tuple(args) == expr.args else rebuild(expr, args)


def _integrate(f: Product) -> sp.Expr:
    search = f.scope.search
    search.spend(10)
    for name, rule in _rules(f):
        signs, rules, matched = len(search.signs), len(search.rules), len(search.oracle.matched)
        if name:
            search.rules.append(name)
        try:
            return f.constant * rule(f)
        except (Stuck, *SYMPY_FAILURES):
            del search.signs[signs:], search.rules[rules:], search.oracle.matched[matched:]
    raise Stuck


def _rules(f: Product) -> Iterator[tuple[tuple[Part, ...], Rule]]:
    yield ("the chain rule",), algebraic_rules.chain_rule
    for substitution in lowering_substitutions(f):
        yield (), partial(_by_substitution, substitution)
    for name, rule in _KERNELS:
        yield (name,), rule
    yield ("the recurrence of exponential integrals",), _exponential_integral
    # A sum of like exponentials stays whole, since its parts may have no common inverse.
    is_sum = f.exponent == 0 and list(f.powers.values()) == [1]
    growths = [g for base, e in f.powers.items() if e == 1 for g in base.atoms(sp.exp)]
    bells = [g for g in growths if len(coefficients(g.exp, f.scope.x, 2) or ()) == 3]
    if bells or (is_sum and not growths):
        yield (), _term_by_term
    if f.scope.depth < _DEEPEST:
        for substitution in substitutions(f):
            yield (), partial(_by_substitution, substitution)
    yield ("the multiple-angle identities",), _by_one_angle
    yield ("factoring",), _by_factoring
    yield ("the reciprocal of the distance from the pole",), algebraic_rules.root_over_line
    yield ("partial fractions in an exponential",), _by_exponential_fractions
    yield (), _term_by_term
    if not f.scope.search.elementary:
        yield ("parts",), _by_parts


def _unit(f: Product) -> Product:
    return Product(f.scope, sp.S.One, f.exponent, f.powers)


def _by_substitution(substitution: Substitution, f: Product) -> sp.Expr:
    scope = f.scope
    inner = substitution.apply(_unit(f))
    t = inner.scope.x
    shown = Equation(sp.Symbol(t.name), substitution.definition)
    scope.search.rules.append(("the substitution ", shown))
    result = substitute(_integrate(inner), {t: substitution.definition})
    while sizes := [size for size in result.atoms(sp.Abs) if size.has(scope.x)]:
        size = min(sizes, key=sp.default_sort_key)
        result = substitute(result, {size: scope.sign(size.args[0]) * size.args[0]})
    return result


def _term_by_term(f: Product) -> sp.Expr:
    """Multiply out one natural power of a sum, and integrate each term."""
    x = f.scope.x
    sums = [base for base, e in f.powers.items() if base.is_Add and is_natural(e)]
    if not sums:
        raise Stuck
    base = min(sums, key=lambda base: bool(base.is_polynomial(x)))
    summands, expanded = terms(base, x), {sp.S.One: sp.S.One}
    for _ in range(min(int(f.powers[base]), _MOST_TERMS + 1)):
        pairs = (c * d * (v * w) for v, c in expanded.items() for w, d in summands.items())
        expanded = terms(sp.Add(*pairs), x)
        if len(expanded) > (3 if f.scope.search.elementary else _MOST_TERMS):
            raise Stuck
    if f.powers[base] > _MOST_TERMS:
        raise Stuck
    rest = _unit(f).without(base)
    return sp.Add(*(c * _integrate(rest.times(term)) for term, c in expanded.items()))


def _by_factoring(f: Product) -> sp.Expr:
    """Split a quadratic that has real roots, to bring out a beta kernel."""
    scope, x = f.scope, f.scope.x
    for base, exponent in f.powers.items():
        shape = coefficients(base, x, 2) or []
        if len(shape) == 3 and not is_natural(exponent):
            centre = -shape[1] / (2 * shape[2])
            square = centre**2 - shape[0] / shape[2]
            if scope.sign(square) > 0 and f.exponent == 0 and len(f.powers) > 1:
                width = sp.sqrt(square)
                factors = (shape[2], x - centre - width, x - centre + width)
                split = _unit(f).without(base).times(sp.Mul(*factors, evaluate=False), exponent)
                if len(split.powers) <= len(f.powers):
                    return _integrate(split)
    raise Stuck


def _by_exponential_fractions(f: Product) -> sp.Expr:
    """P(x) times a rational function of exp(k x), such as x/sinh(x), as a sum of Planck kernels."""
    x, t = f.scope.x, sp.Dummy("t", positive=True)
    polynomial, others = f.polynomial_part()
    growing = Product(f.scope, exponent=f.exponent, powers=others).shape
    rates = {growth: line(growth.exp, x) for growth in growing.atoms(sp.exp) if growth.has(x)}
    if len(polynomial) == 1 or not rates:
        raise Stuck
    unit = min((rate for _, rate in rates.values()), key=lambda r: abs(f.scope.value(r)).mid())
    unit *= f.scope.sign(unit)
    outer = growing.xreplace({g: sp.exp(c) * t ** (r / unit) for g, (c, r) in rates.items()})
    if not all(a == t or a.is_Rational for a in outer.atoms()) or outer.has(sp.Function):
        raise Stuck
    if not outer.is_rational_function(t) or degree_bound(outer, t) > 12:
        raise Stuck
    spend(1000 * degree_bound(outer, t))
    parts = sp.Add.make_args(sp.apart(outer, t))
    if len(parts) == 1:
        raise Stuck
    start = Product.of(written(polynomial, x), f.scope)
    growth = {t: sp.exp(unit * x)}
    return sp.Add(*(_integrate(start.times(substitute(part, growth))) for part in parts))


def _by_one_angle(f: Product) -> sp.Expr:
    """Write the sines and cosines of small multiples of an angle with those of the angle."""
    shape = f.shape
    waves = [wave for wave in shape.atoms(sp.sin, sp.cos) if wave.has(f.scope.x)]
    angles = sorted({wave.args[0] for wave in waves}, key=sp.default_sort_key)
    for unit in angles if len(angles) > 1 else ():
        multiples = {wave: wave.args[0] / unit for wave in waves}
        if all(is_natural(n) and n <= 4 for n in multiples.values()):
            z = sp.Dummy("z")
            expanded = {w: sp.expand_trig(w.func(n * z)) for w, n in multiples.items()}
            return _integrate(
                Product.of(substitute(substitute(shape, expanded), {z: unit}), f.scope)
            )
    raise Stuck


def _by_parts(f: Product) -> sp.Expr:
    """The integral of g v' is g v less that of g' v."""
    x = f.scope.x
    for base, exponent in f.powers.items():
        inside = [key for key in terms(base, x) if key != 1]
        if is_natural(exponent) and len(inside) == 1 and isinstance(inside[0], _BY_PARTS):
            factor = power(base, exponent)
            parts = terms(_integrate(_unit(f).without(base)), x)
            parts.pop(sp.S.One, None)
            if any(key.has(inside[0]) for key in parts):
                raise Stuck  # the same integral would come back
            slope = Product.of(in_basic_functions(measured.derivative(factor, x), x), f.scope)
            rest = (
                c * _integrate(slope.times(in_basic_functions(key, x))) for key, c in parts.items()
            )
            return factor * combine(parts) - sp.Add(*rest)
    raise Stuck


def _exponential_integral(f: Product) -> sp.Expr:
    """P(x) E(n, z): E(n, z) integrates to -E(n + 1, z), and parts lower the degree of P."""
    x = f.scope.x
    found = [b for b, e in f.powers.items() if isinstance(b, sp.expint) and e == 1]
    if len(found) != 1 or f.exponent != 0 or not is_line(found[0].args[1], x):
        raise Stuck
    n, z = found[0].args
    factor = _unit(f).without(found[0]).shape
    if n.has(x) or coefficients(factor, x, 12) is None:
        raise Stuck
    f.scope.leave_elementary()
    total, slope = sp.S.Zero, line(z, x)[1]
    while factor != 0:
        n, factor = n + 1, factor / slope
        total -= factor * sp.expint(order(n), z, evaluate=False)
        factor = measured.derivative(factor, x)
    return total
