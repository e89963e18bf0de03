"""Changes of variable that may simplify an integrand, the most promising first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import sympy as sp

from symsample._derive import measured
from symsample._derive.algebra import (
    coefficients,
    combine,
    exponential,
    is_line,
    line,
    power,
    rebuild,
    substitute,
    terms,
)
from symsample._derive.oracle import Scope, Stuck, plain
from symsample._derive.product import Product

_HALF = sp.S.Half
_MOST_CANDIDATES = 8

# Gives a part of a formula in terms of the new variable, or None to look inside that part.
Rewrite = Callable[[sp.Expr, sp.Symbol], sp.Expr | None]


@dataclass(frozen=True)
class Substitution:
    """t = definition, with the way to write functions of x in t."""

    definition: sp.Expr
    rewrite: Rewrite
    slope: Callable[[sp.Symbol], sp.Expr] | None = None  # dx/dt, where that is simpler in t

    def apply(self, f: Product) -> Product:
        """The integrand in the new variable. Raises `Stuck` if the old one remains."""
        x = f.scope.x
        if self.slope is None:
            f = f.times(measured.derivative(self.definition, x), sp.S.NegativeOne)
        inner = f.scope.substituted(self.definition)

        def visit(node: sp.Expr) -> sp.Expr:
            if node == self.definition:
                return inner.x
            if not node.has(x):
                return node
            if (found := self.rewrite(node, inner.x)) is not None:
                return found
            if node == x:
                raise Stuck
            return rebuild(node, [visit(arg) for arg in node.args])

        result = Product(inner, f.constant)
        for key, rate in terms(f.exponent, x).items():
            result = result.times(visit(sp.exp(rate * key, evaluate=False)))
        for base, exponent in f.powers.items():
            whole = self.rewrite(sp.Pow(base, exponent, evaluate=False), inner.x)
            result = result.times(visit(base), exponent) if whole is None else result.times(whole)
        return result if self.slope is None else result.times(self.slope(inner.x))


def inner_parts(f: Product) -> list[sp.Expr]:
    """The parts of an integrand that lie inside a sum, a function or the exponent."""
    roots = [*(key for key in terms(f.exponent, f.scope.x)), *f.powers]
    parts = (part for root in roots for part in sp.preorder_traversal(root))
    return list(dict.fromkeys(p for p in parts if p != f.scope.x and p.has(f.scope.x)))


def lowering_substitutions(f: Product) -> Iterator[Substitution]:
    """With t = x**n where f is x**(n - 1) times a function of x**n; likewise a sine or cosine."""
    x = f.scope.x
    if any(isinstance(base, sp.sin | sp.cos) and e.is_odd for base, e in f.powers.items()):
        yield from _angle_substitutions(f, inner_parts(f))[:2]
    exponent = f.powers.get(x)
    if exponent is None or not exponent.is_Integer:
        return
    degrees = [p.exp for p in inner_parts(f) if p.is_Pow and p.base == x]
    if degrees and all(degree.is_Integer for degree in degrees):
        n = sp.igcd(exponent + 1, *degrees)
        if n > 1:
            yield Substitution(x**n, _whole_powers(x, n))


def _whole_powers(x: sp.Symbol, n: int) -> Rewrite:
    def rewrite(node: sp.Expr, t: sp.Symbol) -> sp.Expr | None:
        fits = node.is_Pow and node.base == x and (node.exp / n).is_Integer
        return t ** (node.exp / n) if fits else None

    return rewrite


def substitutions(f: Product) -> list[Substitution]:
    """The candidates, from the parts of the integrand."""
    scope, x = f.scope, f.scope.x
    parts = inner_parts(f)
    found = _angle_substitutions(f, parts)
    growths = [p for p in parts if isinstance(p, sp.exp)]
    if not growths and is_line(f.exponent, x):
        growths = [exponential(f.exponent)]
    found += [_exponential(part, growths, scope) for part in growths[:2]]
    for part in parts:
        if isinstance(part, sp.log):
            found.append(_logarithm(part, scope))
        elif isinstance(part, sp.Function) and not isinstance(part, sp.exp | sp.sin | sp.cos):
            found.append(Substitution(part, lambda node, t: None))
    for part in parts:
        if part.is_Pow and not part.exp.has(x):
            found += _power(part.base, plain(part.exp), scope)
    for base, exponent in f.powers.items():
        if exponent.is_Rational and 1 < exponent.q <= 4 and is_line(base, x):
            found += _power(base, sp.Rational(1, exponent.q), scope)
    found += [
        Substitution(p, lambda node, t: None) for p in parts if p.is_Add and not is_line(p, x)
    ]
    distinct: dict[sp.Expr, Substitution] = {}
    for substitution in found:
        distinct.setdefault(substitution.definition, substitution)
    return list(distinct.values())[: _MOST_CANDIDATES // (2 if scope.search.elementary else 1)]


def _power(base: sp.Expr, n: sp.Expr, scope: Scope) -> list[Substitution]:
    """With t = base**n."""
    x = scope.x
    shape = coefficients(base, x, 2) or []
    if len(shape) == 3 and abs(n) == _HALF and shape[1] == 0 and shape[0].is_positive:
        return [_sine_of_slope(base, shape[0], shape[2], x)]

    def raise_base(t: sp.Symbol, exponent: sp.Expr) -> sp.Expr:
        ratio = scope.oracle.multiply(exponent, 1 / n)
        if ratio.is_Integer or not (n.is_Integer and exponent.is_Integer):
            return power(t, ratio)
        side = scope.sign(base)
        return side**exponent * power(side**n * t, ratio)

    def rewrite(node: sp.Expr, t: sp.Symbol) -> sp.Expr | None:
        if node.is_Pow and node.base == base and not node.exp.has(x):
            return raise_base(t, plain(node.exp))
        if node.is_Pow and node.base == -base and n.is_Integer and not node.exp.is_Integer:
            return power((-1) ** n * t, scope.oracle.multiply(node.exp, 1 / n))
        if node == base:
            return raise_base(t, sp.S.One)
        if node == x and len(shape) == 2:
            return (raise_base(t, sp.S.One) - shape[0]) / shape[1]
        return None

    return [Substitution(power(base, n), rewrite)]


def _sine_of_slope(base: sp.Expr, d: sp.Expr, a: sp.Expr, x: sp.Symbol) -> Substitution:
    """With t = x/sqrt(a x**2 + d)."""

    def rewrite(node: sp.Expr, t: sp.Symbol) -> sp.Expr | None:
        if node.is_Pow and node.base == base:
            return power(d, node.exp) * power(1 - a * t**2, -node.exp)
        return t * sp.sqrt(d) / sp.sqrt(1 - a * t**2) if node == x else None

    return Substitution(
        x / sp.sqrt(base), rewrite, lambda t: sp.sqrt(d) / (1 - a * t**2) ** (3 * _HALF)
    )


def _exponential(growth: sp.Expr, others: list[sp.Expr], scope: Scope) -> Substitution:
    """With t = exp(g), scaled so that the other exponentials are whole powers of t if possible."""
    x = scope.x
    unit = terms(growth.exp, x)
    unit.pop(sp.S.One, None)

    def split(argument: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        parts = terms(argument, x)
        constant = parts.pop(sp.S.One, sp.S.Zero)
        if parts.keys() != unit.keys():
            return None
        ratios = {scope.oracle.multiply(parts[key], 1 / unit[key]) for key in unit}
        return (constant, ratios.pop()) if len(ratios) == 1 else None

    ratios = [found[1] for other in others if (found := split(other.exp)) is not None]
    if all(ratio.is_Rational and ratio.q <= 6 for ratio in ratios):
        finest = sp.ilcm(1, 1, *(ratio.q for ratio in ratios))
        unit = {key: value / finest for key, value in unit.items()}

    def rewrite(node: sp.Expr, t: sp.Symbol) -> sp.Expr | None:
        found = split(node.exp) if isinstance(node, sp.exp) else None
        return None if found is None else exponential(found[0]) * power(t, found[1])

    return Substitution(exponential(combine(unit)), rewrite)


def _logarithm(part: sp.Expr, scope: Scope) -> Substitution:
    """With t = log(g)."""
    argument, x = part.args[0], scope.x

    def rewrite(node: sp.Expr, t: sp.Symbol) -> sp.Expr | None:
        if node == argument:
            return sp.exp(t)
        if node != x:
            return None
        intercept, slope = line(argument, x)
        return (sp.exp(t) - intercept) / slope

    return Substitution(part, rewrite)


def _angle_substitutions(f: Product, parts: list[sp.Expr]) -> list[Substitution]:
    """The cosine, the sine, the tangent, and the tangent of half the angle."""
    scope, x = f.scope, f.scope.x
    angles = {part.args[0] for part in parts if isinstance(part, sp.sin | sp.cos)}
    if len(angles) != 1:
        return []
    angle = angles.pop()
    sine, cosine = sp.sin(angle), sp.cos(angle)

    def other_leg(other: sp.Expr, *, even: bool) -> Rewrite:
        def rewrite(node: sp.Expr, t: sp.Symbol) -> sp.Expr | None:
            if node.is_Pow and node.base == other and node.exp.is_even:
                return (1 - t**2) ** (node.exp / 2)
            return scope.sign(other) * sp.sqrt(1 - t**2) if node == other and not even else None

        return rewrite

    def tangent(node: sp.Expr, t: sp.Symbol) -> sp.Expr | None:
        if node.is_Pow and node.base in (sine, cosine) and node.exp.is_even:
            return ((t**2 if node.base == sine else 1) / (1 + t**2)) ** (node.exp / 2)
        return None

    def half(side: int) -> Rewrite:
        return lambda node, t: {
            sine: side * 2 * t / (1 + t**2),
            cosine: side * (1 - t**2) / (1 + t**2),
        }.get(node)

    legs = ((cosine, sine), (sine, cosine))
    found = [Substitution(leg, other_leg(other, even=True)) for leg, other in legs]
    if not is_line(angle, x):
        return found
    rate = line(angle, x)[1]
    found.append(Substitution(sp.tan(angle), tangent, lambda t: 1 / (rate * (1 + t**2))))
    if all(exponent.is_Integer for exponent in f.powers.values()):
        # Centre the half angle on the piece, so that its tangent has no pole there if possible.
        side = -1 if scope.value(cosine) < -0.5 else 1
        definition = sp.tan(angle / 2) if side > 0 else -sp.cot(angle / 2)
        return [*found, Substitution(definition, half(side), lambda t: 2 / (rate * (1 + t**2)))]
    # The last resort takes a square root; the minus keeps it apart from the first attempt.
    for leg, other in legs:
        found.append(Substitution(-leg, _negated(leg, other_leg(other, even=False))))
    return found


def _negated(leg: sp.Expr, rewrite: Rewrite) -> Rewrite:
    return lambda node, t: -t if node == leg else rewrite(node, t)


def in_original_variable(expr: sp.Expr, scope: Scope) -> sp.Expr:
    """Undo all the substitutions that led to a scope."""
    while scope.parent is not None:
        expr, scope = substitute(expr, {scope.x: scope.definition}), scope.parent
    return expr
