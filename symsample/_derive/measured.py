"""SymPy's costly rewrites, each measured and paid for before it is made.

A formula that would swell is returned as it is, so a caller must treat the form of the result as
a convenience: that it is not 0, or not a product, shows nothing.
"""

import math
from fractions import Fraction
from typing import Any

import sympy as sp

from symsample._derive.numeric import sampled_sign
from symsample._model.budget import charge, size, spend

_MOST_TERMS = 400
_MOST_FACTORED_TERMS = 64
_MOST_BURIED_TERMS = 24  # SymPy asks for the sign of a function's argument, at great cost
_HIGHEST_DEGREE = 64
_VAST = 10**9
_ONLY_PRODUCTS = dict.fromkeys(("power_exp", "power_base", "log", "basic"), False)


def expanded(expr: sp.Expr, **hints: Any) -> sp.Expr:
    """`sympy.expand`, unless that would give hundreds of terms."""
    if not expr.args:
        return expr
    charge(expr)
    swell = _Swell(expr, powers=hints.get("multinomial", True))
    if swell.terms > _MOST_TERMS or swell.buried > _MOST_BURIED_TERMS:
        return expr
    spend(10 * size(expr) + 12 * swell.terms * swell.width + 4 * swell.total)
    return sp.expand(expr, **hints)


def multiplied_out(expr: sp.Expr, *, deep: bool = True) -> sp.Expr:
    """`sympy.expand_mul`, unless that would give hundreds of terms."""
    return expanded(expr, deep=deep, multinomial=False, **_ONLY_PRODUCTS)


def vanishes(expr: sp.Expr) -> bool:
    """Whether algebra shows a formula to be zero for all values of its symbols."""
    symbols = sorted(expr.free_symbols, key=sp.default_sort_key)
    point = {symbol: Fraction(13 + 7 * k, 31) for k, symbol in enumerate(symbols)}
    if sampled_sign(expr, point, quick=True):
        return False
    return bool(expanded(expr) == 0 or (expr.is_Add and cancelled(expr) == 0))


def factored(expr: sp.Expr) -> sp.Expr:
    """`sympy.factor`, unless the polynomials would be long or of high degree."""
    return sp.factor(expr) if _pay_for_polynomials(expr) else expr


def cancelled(expr: sp.Expr) -> sp.Expr:
    """`sympy.cancel`, unless the polynomials would be long or of high degree."""
    return sp.cancel(expr) if _pay_for_polynomials(expr) else expr


def fraction(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The numerator and the denominator, once the terms are put together."""
    charge(expr, 20)
    top, bottom = sp.together(expr).as_numer_denom()
    return top, bottom


def operations(expr: sp.Basic) -> int:
    """`sympy.count_ops`, paid for."""
    charge(expr, 3)
    return int(sp.count_ops(expr))


def _pay_for_polynomials(expr: sp.Expr) -> bool:
    if not expr.args:
        return False
    charge(expr)
    swell = _Swell(expr, over_one_denominator=True)
    if swell.terms > _MOST_FACTORED_TERMS or swell.degree > _HIGHEST_DEGREE:
        return False
    if swell.buried > _MOST_BURIED_TERMS:
        return False
    spend(100 + 20 * size(expr) + 3 * swell.terms * swell.width * (6 + swell.degree))
    return True


class _Swell:
    """Upper estimates of what multiplying out would give, anywhere inside a formula."""

    def __init__(
        self, expr: sp.Expr, *, powers: bool = True, over_one_denominator: bool = False
    ) -> None:
        self._powers = powers
        self._joins = over_one_denominator
        self._known: dict[sp.Basic, tuple[int, int, int]] = {}
        self._kernels: set[sp.Basic] = set()
        self.terms = self.degree = 0
        self.buried = 0  # the most terms in the argument of a function or a root
        top, bottom, _ = self._visit(expr)
        # Each term may hold a copy of each function.
        self.total = (top + bottom - 1) * sum(map(size, self._kernels))
        self.width = 1 + min(len(self._kernels), self.degree)  # the factors in a term

    def _visit(self, node: sp.Basic) -> tuple[int, int, int]:
        """The terms of the numerator, those of the denominator, and the degree."""
        if node not in self._known:
            top, bottom, degree = (min(n, _VAST) for n in self._measure(node))
            if node.is_Add or node.is_Mul or node.is_Pow:
                # Like terms merge, so there are at most as many as monomials of that degree.
                count = len(self._kernels)
                most = math.comb(count + degree, count) if min(count, degree) < 12 else _VAST
                top, bottom = min(top, most), min(bottom, most)
            self._known[node] = top, bottom, degree
            self.terms, self.degree = max(self.terms, top, bottom), max(self.degree, degree)
        return self._known[node]

    def _measure(self, node: sp.Basic) -> tuple[int, int, int]:
        if node.is_Rational:
            return 1, 1, 0
        parts = [self._visit(arg) for arg in node.args]
        if node.is_Mul:
            tops, bottoms, degrees = zip(*parts, strict=True)
            return math.prod(tops), math.prod(bottoms), sum(degrees)
        if node.is_Add:
            tops, bottoms, degrees = zip(*parts, strict=True)
            if not self._joins:
                return sum(tops), 1, max(degrees)
            common = math.prod(bottoms)
            top = sum(t * (common // b) for t, b in zip(tops, bottoms, strict=True))
            below = sum(d for _, b, d in parts if b > 1)
            return top, common, max(degrees) + below
        multiple = 1
        if node.is_Pow or isinstance(node, sp.exp):
            # Polynomials take z**(p/q) for the p-th power of a root, and z**(a + n) for z**a*z**n.
            terms = sp.Add.make_args(node.exp)
            multiple = sum(abs(t.as_coeff_Mul(rational=True)[0].p) for t in terms)
        if not (node.is_Pow and node.exp.is_Integer):
            self._kernels.add(node)
            self.buried = max([self.buried, *(max(part[:2]) for part in parts)])
        whole = int(node.exp.as_coeff_Add(rational=True)[0]) if node.is_Pow else 0
        if not whole or (abs(whole) > 1 and not self._powers):
            return 1, 1, multiple if self._joins else 1
        top, bottom, degree = parts[0]
        top, bottom = (_terms_of_power(count, abs(whole)) for count in (top, bottom))
        self.terms = max(self.terms, top, bottom)
        degree = max(degree * abs(whole) + (not node.exp.is_Integer), multiple * self._joins)
        return (top, bottom, degree) if whole > 0 else (bottom, top, degree)


def _terms_of_power(terms: int, exponent: int) -> int:
    return math.comb(terms + exponent - 1, exponent) if min(terms, exponent) < 12 else _VAST
