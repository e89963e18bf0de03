"""SymPy's costly rewrites, each measured and paid for before it is made.

A formula that would swell is returned as it is, so a caller must treat the form of the result as
a convenience: that it is not 0, or not a product, shows nothing.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import sympy as sp

from symsample._derive.numeric import sampled_sign
from symsample._model.budget import charge, size, spend

_MOST_TERMS = 400
_MOST_FACTORED_TERMS = 128
_MOST_BURIED_TERMS = 24  # SymPy asks for the sign of a function's argument, at great cost
_HIGHEST_DEGREE = 64
_VAST = 10**9
_ONLY_PRODUCTS = dict.fromkeys(("power_exp", "power_base", "log", "basic"), False)


def expanded(expr: sp.Expr, **hints: Any) -> sp.Expr:
    """`sympy.expand`, unless that would give hundreds of terms."""
    if not expr.args:
        return expr
    charge(expr)
    if extremes := sorted(expr.atoms(sp.Max, sp.Min), key=sp.default_sort_key):
        # Rebuilt, each would compare its arguments anew.
        masks = {call: sp.Dummy(f"extreme{k}", real=True) for k, call in enumerate(extremes)}
        return expanded(expr.xreplace(masks), **hints).xreplace({m: c for c, m in masks.items()})
    swell = _Swell(expr, powers=hints.get("multinomial", True), deep=hints.get("deep", True))
    if swell.terms > _MOST_TERMS or swell.buried > _MOST_BURIED_TERMS:
        return expr
    spend(6 * size(expr) + 7 * swell.terms * swell.width + 5 * swell.total)
    return sp.expand(expr, **hints)


def multiplied_out(expr: sp.Expr, *, deep: bool = True, powers: bool = False) -> sp.Expr:
    """Products of sums, and perhaps their `powers`, unless that would give hundreds of terms."""
    return expanded(expr, deep=deep, multinomial=powers, **_ONLY_PRODUCTS)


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


def derivative(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """`sympy.diff`, paid for."""
    charge(expr, 40)
    return expr.diff(x)


def operations(expr: sp.Basic) -> int:
    """`sympy.count_ops`, paid for."""
    charge(expr, 1.5)
    return int(sp.count_ops(expr))


def fits_polynomial(expr: sp.Expr) -> bool:
    """Whether `sympy.Poly` may multiply a formula out. If so, that is paid for."""
    charge(expr)
    swell = _Swell(expr)
    if swell.terms > _MOST_TERMS or swell.buried > _MOST_BURIED_TERMS:
        return False
    spend(3 * size(expr) + 6 * swell.terms * swell.width + 4 * swell.total)
    return True


def _pay_for_polynomials(expr: sp.Expr) -> bool:
    if not expr.args:
        return False
    charge(expr)
    swell = _Swell(expr, joined=True)
    if swell.terms > _MOST_FACTORED_TERMS or swell.degree > _HIGHEST_DEGREE:
        return False
    if swell.buried > _MOST_BURIED_TERMS:
        return False
    spend(100 + 15 * size(expr) + 2 * swell.terms * swell.width * (6 + swell.degree))
    return True


class _Polynomial(NamedTuple):
    """Upper estimates for a polynomial in symbols, functions and roots."""

    terms: int = 1
    degree: int = 0

    def times(self, other: "_Polynomial") -> "_Polynomial":
        return _Polynomial(min(self.terms * other.terms, _VAST), self.degree + other.degree)

    def plus(self, other: "_Polynomial") -> "_Polynomial":
        return _Polynomial(self.terms + other.terms, max(self.degree, other.degree))

    def raised(self, exponent: int) -> "_Polynomial":
        return _Polynomial(_monomials(self.terms - 1, exponent), self.degree * exponent)


_ONE, _KERNEL = _Polynomial(), _Polynomial(1, 1)


class _Swell:
    """Upper estimates of what multiplying out would give, anywhere inside a formula."""

    def __init__(
        self, expr: sp.Expr, *, powers: bool = True, deep: bool = True, joined: bool = False
    ) -> None:
        """With `powers`, those of sums are multiplied out; if `joined`, so are denominators."""
        self._powers, self._deep, self._joined = powers, deep, joined
        self._known: dict[sp.Basic, tuple[_Polynomial, _Polynomial]] = {}
        self._kernels: set[sp.Basic] = set()
        self.terms = self.degree = 0
        self.buried = 0  # the most terms in the argument of a function or a root
        self._copied = 0
        top, bottom = self._visit(expr)
        # Each term may hold a copy of each function, and of each denominator.
        self.total = (top.terms + bottom.terms - 1) * (sum(map(size, self._kernels)) + self._copied)
        self.width = 1 + min(len(self._kernels), self.degree)  # the factors in a term

    def _visit(self, node: sp.Basic) -> tuple[_Polynomial, _Polynomial]:
        """The numerator and the denominator."""
        if node not in self._known:
            top, bottom = map(self._noted, self._measure(node))
            self._known[node] = top, bottom
        return self._known[node]

    def _noted(self, part: _Polynomial) -> _Polynomial:
        terms = min(part.terms, _monomials(len(self._kernels), part.degree))  # like terms merge
        self.terms, self.degree = max(self.terms, terms), max(self.degree, part.degree)
        return _Polynomial(terms, part.degree)

    def _measure(self, node: sp.Basic) -> tuple[_Polynomial, _Polynomial]:
        if node.is_Rational:
            return _ONE, _ONE
        if not (self._deep or node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)):
            self._kernels.add(node)
            return _KERNEL, _ONE
        parts = [self._visit(arg) for arg in node.args]
        if node.is_Add or node.is_Mul:
            top, bottom = parts[0]
            for above, below in parts[1:]:
                if node.is_Mul:
                    top, bottom = top.times(above), bottom.times(below)
                elif self._joined:
                    top, bottom = top.times(below).plus(above.times(bottom)), bottom.times(below)
                else:
                    top, bottom = top.plus(above), _ONE
            return top, bottom
        kernel = _ONE
        if not (node.is_Pow and node.exp.is_Integer):
            self._kernels.add(node)
            self.buried = max([self.buried, *(p.terms for part in parts for p in part)])
            kernel = _KERNEL
            if self._joined and (node.is_Pow or isinstance(node, sp.exp)):
                # To a polynomial, z**(p/q) is the p-th power of a root.
                multiples = (t.as_coeff_Mul(rational=True)[0] for t in sp.Add.make_args(node.exp))
                kernel = _Polynomial(1, sum(abs(multiple.p) for multiple in multiples))
        whole = int(node.exp.as_coeff_Add(rational=True)[0]) if node.is_Pow else 0
        if not whole:
            return kernel, _ONE
        if abs(whole) > 1 and not self._powers:
            self._kernels.add(node)
            return _KERNEL, _ONE
        top, bottom = (part.raised(abs(whole)) for part in parts[0][:: 1 if whole > 0 else -1])
        if whole < 0 and not self._joined and bottom.terms > 1:
            self._kernels.add(node)
            self._copied += 3 * bottom.terms
            top = top.times(_KERNEL)
        return top.times(kernel), bottom


def _monomials(symbols: int, degree: int) -> int:
    """How many there are, up to a degree."""
    return min(math.comb(symbols + degree, degree), _VAST) if min(symbols, degree) < 12 else _VAST
