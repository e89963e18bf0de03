"""The signs that a formula in free positive and real symbols can take, from its structure."""

from collections.abc import Callable, Iterable
from functools import reduce
from itertools import product
from typing import TypeAlias

import sympy as sp

from symsample._derive import measured
from symsample._derive.numeric import SIGNS_OF as SIGNS_OF
from symsample._derive.numeric import sign_at
from symsample._model.budget import charge

Signs: TypeAlias = frozenset[int]

ANY: Signs = frozenset({-1, 0, 1})
POSITIVE: Signs = frozenset({1})
NONNEGATIVE: Signs = frozenset({0, 1})
NONZERO: Signs = frozenset({-1, 1})
_RISING_ODD = (sp.sinh, sp.tanh, sp.asinh, sp.atan, sp.erf, sp.erfi, sp.asin, sp.atanh)
_SIGN_KEEPING = (*_RISING_ODD, sp.sign)
_LARGEST_SUM = 400
_LARGEST_QUADRATIC = 8


# SymPy's own compare their arguments whenever they are built, which can take seconds.
_INERT = {sp.Max: type("Max", (sp.Function,), {}), sp.Min: type("Min", (sp.Function,), {})}
_CHOICES = {_INERT[sp.Max]: max, _INERT[sp.Min]: min}


def with_inert_extremes(expr: sp.Expr, signs_of: Callable[[sp.Expr], Signs]) -> sp.Expr:
    """A formula whose Max and Min have lost the arguments that never win, and do not evaluate."""
    if not expr.has(*_INERT):
        return expr
    charge(expr, 40)
    args = [with_inert_extremes(arg, signs_of) for arg in expr.args]
    if expr.func not in _INERT:
        return expr.func(*args)
    ahead = 1 if expr.func is sp.Max else -1
    for arg in list(args):
        if any(other is not arg and ahead not in signs_of(arg - other) for other in args):
            args.remove(arg)
    return _INERT[expr.func](*args) if len(args) > 1 else args[0]


def own_signs(expr: sp.Expr) -> Signs:
    ruled_out = {1: expr.is_positive, 0: expr.is_zero, -1: expr.is_negative}
    return frozenset(sign for sign, holds in ruled_out.items() if holds is not False)


def product_signs(factors: Iterable[Signs]) -> Signs:
    signs = POSITIVE
    for factor in factors:
        signs = frozenset(a * b for a in signs for b in factor)
    return signs


def power_signs(base: Signs, exponent: sp.Expr) -> Signs:
    if exponent.is_odd:
        signs = base
    elif exponent.is_even or exponent.is_integer is False or -1 not in base:
        signs = frozenset(abs(sign) for sign in base)
    else:
        return ANY
    if 0 in signs and not exponent.is_positive:
        return (signs - {0} if exponent.is_negative else signs | {1}) or ANY
    return signs


def _sum(terms: Iterable[Signs]) -> Signs:
    signs: Signs = frozenset({0})
    for term in terms:
        if any(a * b < 0 for a in signs for b in term):
            return ANY
        signs = frozenset(a or b for a in signs for b in term)
    return signs


def evident_signs(expr: sp.Expr, effort: int = 3) -> Signs:
    """The signs of an expression in free positive and real symbols."""
    charge(expr, 0.5)
    if not expr.free_symbols:
        sign = sign_at(expr)
        if sign is None and measured.expanded(expr) == 0:
            sign = 0
        return ANY if sign is None else frozenset({sign})
    if expr.is_Mul:
        return product_signs(evident_signs(factor, effort) for factor in expr.args)
    if expr.is_Pow:
        return power_signs(evident_signs(expr.base, effort), expr.exp)
    if expr.is_Add:
        return _evident_sum(expr, effort)
    if isinstance(expr, sp.exp | sp.cosh | sp.erfc):
        return POSITIVE
    if isinstance(expr, sp.log):
        return evident_signs(expr.args[0] - 1, effort)
    if isinstance(expr, _SIGN_KEEPING):
        return evident_signs(expr.args[0], effort)
    if (choose := _CHOICES.get(expr.func)) is not None:
        each = (evident_signs(arg, effort) for arg in expr.args)
        return reduce(lambda s, t: frozenset(map(choose, product(s, t))), each)
    if isinstance(expr, sp.Abs):
        return frozenset(abs(sign) for sign in evident_signs(expr.args[0], effort))
    positive_inside = (sp.gamma, sp.beta, sp.lowergamma, sp.uppergamma, sp.besselk, sp.besseli)
    if isinstance(expr, positive_inside) and all(
        evident_signs(a, effort) == POSITIVE for a in expr.args
    ):
        return POSITIVE
    return own_signs(expr)


def _evident_sum(expr: sp.Expr, effort: int) -> Signs:
    signs = _sum(evident_signs(term, effort) for term in expr.args)
    if signs != ANY or not effort or measured.operations(expr) > _LARGEST_SUM:
        return signs
    if (gap := _gap_of_arguments(expr)) is not None and (
        signs := evident_signs(gap, effort - 1)
    ) != ANY:
        return signs
    logs = [term.as_coeff_Mul() for term in expr.args]
    if all(abs(weight) == 1 and isinstance(log, sp.log) for weight, log in logs):
        product = sp.Mul(*(log.args[0] ** weight for weight, log in logs))
        if (signs := evident_signs(product - 1, effort - 1)) != ANY:
            return signs
    if any(power.exp.is_Integer and abs(power.exp) > 12 for power in expr.atoms(sp.Pow)):
        return ANY
    numerator, denominator = measured.fraction(expr)
    numerator = measured.expanded(numerator, power_base=False, power_exp=False, log=False)
    signs = evident_signs(numerator, 0)
    if signs == ANY and numerator.free_symbols and numerator.has(sp.pi):  # as in pi*w - 3*w
        like: dict[sp.Expr, sp.Expr] = {}
        for term in sp.Add.make_args(numerator):
            number, rest = term.as_independent(*numerator.free_symbols, as_Add=False)
            like[rest] = like.get(rest, sp.S.Zero) + number
        signs = _sum(
            product_signs([evident_signs(c), evident_signs(rest, 0)]) for rest, c in like.items()
        )
    if signs == ANY and numerator.is_Add:
        charge(numerator, 10)
        factored = (
            measured.factored(numerator)
            if numerator.is_polynomial()
            else sp.factor_terms(numerator)
        )
        signs = (
            _compared(numerator, effort - 1)
            if factored.is_Add
            else evident_signs(factored, effort - 1)
        )
        if signs == ANY and factored.is_Add:
            signs = _by_discriminant(numerator, effort - 1)
    return product_signs([signs, evident_signs(denominator, effort - 1) - {0} or ANY])


def _by_discriminant(expr: sp.Expr, effort: int) -> Signs:
    """A quadratic without real roots has the sign of its leading coefficient."""
    if len(expr.args) > _LARGEST_QUADRATIC or not expr.is_polynomial():
        return ANY
    for symbol in sorted(expr.free_symbols, key=sp.default_sort_key):
        parts = dict.fromkeys((sp.S.One, symbol, symbol**2), sp.S.Zero)
        for term in expr.args:
            coefficient, power = term.as_independent(symbol, as_Add=False)
            parts[power] = parts.get(power, 0) + coefficient
        c, b, a, *higher = parts.values()
        if not higher and (leading := evident_signs(a, 0)) in ({1}, {-1}):
            margin = evident_signs(measured.expanded(4 * a * c - b**2), effort)
            return product_signs([leading, margin | POSITIVE]) if margin <= NONNEGATIVE else ANY
    return ANY


def _gap_of_arguments(expr: sp.Expr) -> sp.Expr | None:
    """For c*f(p) - c*f(q) and a monotone f, c*(p - q) or its negative: that has the same sign."""
    if len(expr.args) != 2:
        return None
    (c, first), (d, second) = (term.as_coeff_Mul() for term in expr.args)
    if first.func is not second.func or not isinstance(first, (*_RISING_ODD, sp.exp, sp.erfc)):
        return None
    if c == d and isinstance(first, _RISING_ODD):
        return c * (first.args[0] + second.args[0])
    rise = -1 if isinstance(first, sp.erfc) else 1
    return rise * c * (first.args[0] - second.args[0]) if c == -d else None


def _compared(expr: sp.Expr, effort: int) -> Signs:
    """The sign of a - b for positive a and b, from that of a**2 - b**2 or of log(a/b)."""
    charge(expr, 15)
    sides: dict[int, sp.Expr] = {1: sp.S.Zero, -1: sp.S.Zero}
    for term in expr.args:
        signs = evident_signs(term, effort)
        if signs not in ({1}, {-1}):
            return _with_surd(expr, effort)
        sides[max(signs)] += max(signs) * term
    if (
        not (sides[1].is_Add or sides[-1].is_Add or expr.is_polynomial())
        and 0 not in sides.values()
    ):
        exponents, factors = [], sp.Mul.make_args(sides[1] / sides[-1])
        for base, exponent in (factor.as_base_exp() for factor in factors):
            if evident_signs(base, effort) != POSITIVE:
                return ANY
            exponents.append((exponent, sp.log(base)))
        common = exponents[0][0]
        if all(exponent in (common, -common) for exponent, _ in exponents):
            bases = sp.Mul(*(sp.exp(log) ** (exponent / common) for exponent, log in exponents))
            if common not in (1, -1):
                return product_signs(
                    [evident_signs(common, effort), evident_signs(bases - 1, effort)]
                )
        logs = sp.Add(*(exponent * log for exponent, log in exponents))
        if (signs := evident_signs(logs, 0) if logs.is_Add else evident_signs(logs, effort)) != ANY:
            return signs
    return _with_surd(expr, effort)


def _with_surd(expr: sp.Expr, effort: int) -> Signs:
    """The sign of a + b*sqrt(c), from those of a, b and b**2*c - a**2."""
    surds = [p for p in expr.atoms(sp.Pow) if p.exp == sp.S.Half and p.free_symbols]
    if not surds:
        return ANY
    surd = max(surds, key=sp.default_sort_key)
    rest, multiple = expr.as_independent(surd, as_Add=True)
    weight = measured.expanded(multiple / surd)
    if weight.has(surd):
        return ANY
    excess = evident_signs(measured.expanded(weight**2 * surd.base - rest**2), effort)
    if excess == POSITIVE:
        return evident_signs(weight, effort)
    return evident_signs(rest, effort) if excess == {-1} else ANY
