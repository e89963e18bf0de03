"""Building formulas without stalling SymPy, and polynomials as lists of coefficients."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import TypeAlias

import sympy as sp

from symsample._derive import measured
from symsample._derive.oracle import Oracle, Stuck, plain
from symsample._derive.parameters import HELD, is_constant
from symsample._derive.roots import safe_power
from symsample._model.budget import charge, size, spend
from symsample._model.literals import exact, shielded

Polynomial: TypeAlias = list[sp.Expr]  # the constant term first
HIGHEST_DEGREE = 160


def order(constant: sp.Expr) -> sp.Expr:
    """A constant, in the form that is safe as an exponent or as the order of a function."""
    constant = plain(constant)
    return shielded(constant) if constant.is_Rational else exact(constant, shield=True)


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """`base**exponent`, with powers of powers of positive bases merged."""
    exponent = plain(sp.S(exponent))
    if exponent == 1:
        return base
    charge(base, 4)
    if isinstance(base, sp.exp):
        return exponential(measured.multiplied_out(base.exp * exponent, deep=False))
    if base.is_Pow and (exponent.is_Integer or not plain(base.exp).is_even):
        return power(base.base, plain(base.exp) * exponent)
    if base.is_Mul and (exponent.is_Integer or all(f.is_positive for f in base.args)):
        return sp.Mul(*(power(factor, exponent) for factor in base.args))
    factor, rest = base.as_coeff_Mul()
    if rest.is_Pow and rest.exp == -1 and rest.base.is_Add:
        # SymPy would spend a long time on the argument of the reciprocal.
        return power(rest.base / factor, -exponent)
    return safe_power(base, order(exponent))


def exponential(argument: sp.Expr) -> sp.Expr:
    """`exp(argument)`; SymPy turns exp(c*log(z)) into z**c, so such a c is shielded."""
    charge(argument, 6)
    if not argument.has(sp.log):
        return sp.exp(argument)
    factors, rest = [], []
    for term in sp.Add.make_args(argument):
        logs = [f for f in sp.Mul.make_args(term) if isinstance(f, sp.log)]
        if len(logs) == 1 and is_constant(term / logs[0]):
            factors.append(power(logs[0].args[0], term / logs[0]))
        else:
            numbers = term.atoms(sp.Rational) if term.has(sp.log) else ()
            rest.append(term.xreplace({n: shielded(n) for n in numbers}))
    return sp.Mul(*factors) * sp.exp(sp.Add(*rest))


def logarithm(argument: sp.Expr) -> sp.Expr:
    """The log of a positive formula, with positive factors and exponents taken out."""
    if isinstance(argument, sp.exp):
        return argument.exp
    charge(argument, 20)
    if argument.is_Pow and not plain(argument.exp).is_even:
        return plain(argument.exp) * logarithm(argument.base)
    if argument.is_Mul:
        positive = [
            f for f in argument.args if f.is_positive and not (f.is_Rational or f.is_Symbol)
        ]
        if positive:
            rest = sp.Mul(*(f for f in argument.args if f not in positive))
            return sp.Add(*map(logarithm, positive)) + logarithm(rest)
    return sp.log(plain(argument))


def rebuild(node: sp.Expr, args: list[sp.Expr]) -> sp.Expr:
    """The function at the top of `node`, applied to other arguments."""
    if node.is_Pow:
        return power(*args)
    if isinstance(node, sp.exp):
        return exponential(args[0])
    if isinstance(node, sp.log):
        return logarithm(args[0])
    charge(sp.Tuple(*args), 10 if node.is_Function else 1)
    if isinstance(node, HELD):
        return node.func(*args, evaluate=False)
    return node.func(*args)


def substitute(expr: sp.Expr, replacements: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """Like `xreplace`, but safe for long exponents."""
    if expr in replacements:
        return replacements[expr]
    if not expr.args or isinstance(expr, sp.CRootOf):
        return expr
    args = [substitute(arg, replacements) for arg in expr.args]
    unchanged = all(new is old for new, old in zip(args, expr.args, strict=True))
    return expr if unchanged else rebuild(expr, args)


def held_at(expr: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """A formula with numbers for symbols, left unevaluated for ball arithmetic to work out."""
    if not expr.args or isinstance(expr, sp.CRootOf):
        return values.get(expr, expr)
    args = tuple(held_at(arg, values) for arg in expr.args)
    if args == expr.args:
        return expr
    is_rational = (expr.is_Add or expr.is_Mul) and all(arg.is_Rational for arg in args)
    if is_rational or not (isinstance(expr, sp.Expr) or expr.is_Relational):
        return expr.func(*args)
    return expr.func(*args, evaluate=False)


def terms(expr: sp.Expr, x: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """A sum as the coefficient of each function of x; the key 1 holds the constant."""
    found: dict[sp.Expr, sp.Expr] = {}
    charge(expr, 2)
    for term in sp.Add.make_args(expr):
        factor, rest = term.as_independent(x, as_Add=False)
        for key, value in (terms(rest, x) if rest.is_Add else {rest: sp.S.One}).items():
            found[key] = found.get(key, sp.S.Zero) + plain(factor) * value
    return {key: value for key, value in found.items() if value != 0}


def combine(parts: Mapping[sp.Expr, sp.Expr], factor: sp.Expr = sp.S.One) -> sp.Expr:
    """The sum that `terms` took apart, with each term times `factor`."""
    return sp.Add(*((factor * value) * key for key, value in parts.items()))


def coefficients(expr: sp.Expr, x: sp.Symbol, most: int = HIGHEST_DEGREE) -> Polynomial | None:
    """The coefficients of a polynomial of degree at most `most`, else None."""
    if expr == x:
        return [sp.S.Zero, sp.S.One] if most else None
    if not expr.has(x):
        return [plain(expr)]
    if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= most:
        base = coefficients(expr.base, x, most // int(expr.exp))
        return None if base is None else raised(base, int(expr.exp))
    if not (expr.is_Add or expr.is_Mul):
        return None
    result = [sp.S.Zero if expr.is_Add else sp.S.One]
    for arg in expr.args:
        part = coefficients(arg, x, most)
        if part is None:
            return None
        result = added(result, part) if expr.is_Add else times(result, part)
        if len(result) > most + 1:
            return None
    return result


def line(expr: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The intercept and the slope of a linear function. Raises `Stuck` on any other."""
    found = coefficients(expr, x, 1)
    if found is None or len(found) != 2:
        raise Stuck
    return found[0], found[1]


def is_line(expr: sp.Expr, x: sp.Symbol) -> bool:
    """Whether a function is linear and not constant."""
    return len(coefficients(expr, x, 1) or ()) == 2


def added(first: Polynomial, second: Polynomial) -> Polynomial:
    """The sum of two polynomials."""
    total = [a + b for a, b in zip_longest(first, second, fillvalue=sp.S.Zero)]
    while len(total) > 1 and total[-1] == 0:
        total.pop()
    return total


def times(first: Polynomial, second: Polynomial) -> Polynomial:
    """The product of two polynomials."""
    product = [sp.S.Zero] * (len(first) + len(second) - 1)
    if len(product) > 24 and not all(c.is_Rational for c in first + second):
        raise Stuck  # symbolic coefficients would swell
    spend(len(first) * len(second))
    for i, a in enumerate(first):
        for j, b in enumerate(second if a != 0 else ()):
            product[i + j] += distributed(a, b)
    return product


def distributed(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """A product of two constants, multiplied out at the top level only."""
    if not (first.is_Add or second.is_Add):
        return first * second
    if len(first.args) * len(second.args) > 400:
        raise Stuck
    spend(2 * size(first) * len(second.args or [0]) + 2 * size(second) * len(first.args or [0]))
    return sp.Add(*(a * b for a in sp.Add.make_args(first) for b in sp.Add.make_args(second)))


def raised(base: Polynomial, count: int) -> Polynomial:
    """A natural power of a polynomial."""
    result = [sp.S.One]
    for _ in range(count):
        result = times(result, base)
    return result


def composed(outer: Polynomial, inner: Polynomial) -> Polynomial:
    """The polynomial outer(inner(x))."""
    result = [outer[-1]]
    for coefficient in reversed(outer[:-1]):
        result = added(times(result, inner), [coefficient])
    return result


def derivative(polynomial: Polynomial) -> Polynomial:
    """The derivative of a polynomial; that of a constant is the empty list."""
    return [k * c for k, c in enumerate(polynomial)][1:]


def written(polynomial: Polynomial, x: sp.Expr) -> sp.Expr:
    """A polynomial as a formula in x."""
    return sp.Add(*(c * x**k for k, c in enumerate(polynomial)))


def nonzero(polynomial: Polynomial, oracle: Oracle) -> list[tuple[int, sp.Expr]]:
    """The degree and the coefficient of each term that is there."""
    return [(k, c) for k, c in enumerate(polynomial) if not oracle.is_zero(c)]


def is_natural(exponent: sp.Expr) -> bool:
    """Whether an exponent is a known whole number above zero."""
    return bool(exponent.is_Integer and exponent > 0)
