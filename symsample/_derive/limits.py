"""Exact one-sided limits of antiderivatives, by continuity and by comparing rates of growth.

Let w tend to infinity as x tends to the end: w is |x|, or one over the distance to the end.
A scale is exp(c1 s1 + c2 s2 + ...), where each s is a scale that tends to infinity, or None for
log(log(w)). That covers powers of w, of its log, and exponentials of all of these.
"""

from dataclasses import dataclass
from functools import cmp_to_key
from typing import TypeAlias

import sympy as sp

from symsample._derive import measured
from symsample._derive.algebra import (
    exponential,
    logarithm,
    order,
    power,
    rebuild,
    terms,
)
from symsample._derive.oracle import Oracle, Stuck, plain
from symsample._model.budget import charge

Scale: TypeAlias = frozenset[tuple["Scale | None", sp.Expr]]
Term: TypeAlias = tuple[sp.Expr, Scale]

_ONE: Scale = frozenset()
_LOG: Scale = frozenset({(None, sp.S.One)})
_W: Scale = frozenset({(_LOG, sp.S.One)})
_INFINITIES = (sp.oo, -sp.oo)
_MOST_STEPS = 3000


def _product(first: Scale, second: Scale, exponent: sp.Expr = sp.S.One) -> Scale:
    """The scale first * second**exponent."""
    rates = dict(first)
    for key, rate in second:
        rates[key] = rates.get(key, 0) + rate * exponent
    return frozenset((key, rate) for key, rate in rates.items() if rate != 0)


def _rates(scale: Scale) -> dict[Scale | None, sp.Expr]:
    """In a fixed order, since the order of comparisons decides how a family splits into cases."""
    return dict(sorted(scale, key=lambda item: _sort_key(item[0])))


def _sort_key(scale: Scale | None) -> tuple[object, ...]:
    return tuple(sorted((_sort_key(key), str(rate)) for key, rate in scale or ()))


@dataclass
class Approach:
    """x tends to `end`, from above if `side` is 1 and from below if it is -1.

    With parameters in the formula or the end, give the oracle their assumptions:
    `Approach(x, end, side, Oracle(assumptions=Assumptions(symbols, relations))).limit(expr)`.
    The limit then holds for all allowed values; `Stuck` is raised if a sign is not proved.
    The formula must be free of switches, as that of a smooth `Piece` is.
    """

    x: sp.Symbol
    end: sp.Expr
    side: int
    oracle: Oracle
    steps: int = 0

    def limit(self, expr: sp.Expr) -> sp.Expr:
        """The limit, finite or not. Raises `Stuck` where no rule finds it."""
        if expr == self.x:
            return self.end
        if not expr.has(self.x):
            return expr
        self._spend(expr)
        if expr.is_Mul:
            return self._limit_of_product(expr)
        if isinstance(expr, sp.tan | sp.cot):
            return self.limit(_as_quotient(expr))
        values = [self.limit(arg) for arg in expr.args]
        if expr.is_Add:
            if sp.oo in values and -sp.oo in values:
                infinite = [a for a, v in zip(expr.args, values, strict=True) if v in _INFINITIES]
                finite = [value for value in values if value not in _INFINITIES]
                cancelled = self._limit_of_difference(sp.Add(*infinite))
                return cancelled if cancelled in _INFINITIES else cancelled + sp.Add(*finite)
            return next((v for v in values if v in _INFINITIES), None) or self._clean(sum(values))
        if expr.is_Pow and not expr.exp.has(self.x):
            if values[0] == 0 and self.oracle.sign(expr.exp) > 0:
                return sp.S.Zero
            if values[0] in _INFINITIES and self.oracle.sign(expr.exp) < 0:
                return sp.S.Zero
            if values[0] == 0 or values[0] in _INFINITIES:
                return self._limit_of_term(self._leading(expr))
        elif expr.is_Pow and (values[0] == 0 or any(v in _INFINITIES for v in values)):
            return self.limit(sp.exp(expr.exp * sp.log(expr.base), evaluate=False))
        return self._limit_of_function(expr, values)

    def _spend(self, expr: sp.Expr) -> None:
        charge(expr, 2)
        self.steps += 1
        if self.steps > _MOST_STEPS:
            raise Stuck

    def _clean(self, value: sp.Expr) -> sp.Expr:
        if value.free_symbols and self.oracle.assumptions is not None:
            return sp.S.Zero if self.oracle.assumptions.sign(value) == 0 else value
        return sp.S.Zero if value.is_Add and self.oracle.is_zero(value) else value

    def _limit_of_product(self, expr: sp.Expr) -> sp.Expr:
        try:
            values = [self.limit(factor) for factor in expr.args]
        except Stuck:
            if not expr.has(sp.sin, sp.cos):  # x**a has no known limit, but x**a/exp(x) has
                return self._limit_of_term(self._leading(expr))
            # A bounded wave times something that vanishes.
            steady = [factor for factor in expr.args if not _is_bounded(factor, self.x)]
            if len(steady) == len(expr.args):
                return self._limit_of_wave_sum(expr)
            if self.limit(sp.Mul(*steady)) != 0:
                raise
            return sp.S.Zero
        if not any(value in _INFINITIES for value in values):
            return sp.Mul(*values)
        if 0 in values:
            return self._limit_of_term(self._leading(expr))
        return self._infinity(*values)

    def _infinity(self, *factors: sp.Expr) -> sp.Expr:
        """The infinity with the sign of a product, which may turn out to be zero in disguise."""
        if (sign := sp.Mul(*map(self.oracle.sign, factors))) == 0:
            raise Stuck
        return sign * sp.oo

    def _limit_of_wave_sum(self, expr: sp.Expr) -> sp.Expr:
        for factor in expr.args:
            if factor.is_Add and factor.has(sp.sin, sp.cos):
                rest = expr / factor
                if all(self.limit(rest * term) == 0 for term in factor.args):
                    return sp.S.Zero
        raise Stuck

    def _limit_of_difference(self, expr: sp.Expr) -> sp.Expr:
        try:
            parts = self._expansion(expr)
        except Stuck:
            top, bottom = expr.as_numer_denom()
            if not bottom.has(self.x):
                raise
            (c, scale), (d, other) = self._leading(top), self._leading(bottom)
            return self._limit_of_term((c / d, _product(scale, other, sp.S.NegativeOne)))
        if not parts:
            return sp.S.Zero
        scale = self._largest(list(parts))
        return self._limit_of_term((parts[scale], scale))

    def _limit_of_function(self, expr: sp.Expr, values: list[sp.Expr]) -> sp.Expr:
        *orders, z = values
        if isinstance(expr, sp.log | sp.Ei | sp.Ci) and z == 0:
            return -sp.oo
        if isinstance(expr, sp.acot) and z == 0:  # it jumps there
            return self.limit(sp.atan(1 / expr.args[0]))
        special = self._special_value(expr, orders, z)
        value = rebuild(expr, values) if special is None else special
        if value in _INFINITIES:
            return value
        if value.has(sp.nan, sp.zoo, sp.AccumBounds, sp.I, *_INFINITIES):
            raise Stuck
        return value

    def _special_value(self, expr: sp.Expr, orders: list[sp.Expr], z: sp.Expr) -> sp.Expr | None:
        """The values at the ends of their ranges of the functions that are held unevaluated."""
        sign = self.oracle.sign
        if isinstance(expr, sp.lowergamma | sp.uppergamma) and z in (0, sp.oo):
            if (z == 0) == isinstance(expr, sp.lowergamma):
                return sp.S.Zero
            return sp.gamma(orders[0]) if sign(orders[0]) > 0 else sp.oo
        if isinstance(expr, sp.betainc) and z == 0:
            return sp.S.Zero
        if isinstance(expr, sp.betainc) and self.oracle.is_zero(z - 1):
            return sp.beta(*orders[:2], evaluate=False) if sign(orders[1]) > 0 else sp.oo
        if isinstance(expr, sp.expint) and z == 0:
            return 1 / (plain(orders[0]) - 1) if sign(orders[0] - 1) > 0 else sp.oo
        if isinstance(expr, sp.expint) and z is sp.oo:
            return sp.S.Zero
        if isinstance(expr, sp.polylog) and z in (0, 1, -1):
            return sp.polylog(order(orders[0]), z)
        return None

    def _limit_of_term(self, term: Term) -> sp.Expr:
        coefficient, scale = term
        growth = self._compare(scale, _ONE)
        if growth > 0:
            return self._infinity(coefficient)
        return coefficient if growth == 0 else sp.S.Zero

    def _compare(self, first: Scale | None, second: Scale | None) -> int:
        """The sign of the limit of log(first/second)."""
        if first is None or second is None:
            return (first is not None) - (second is not None)
        rates = _rates(_product(first, second, sp.S.NegativeOne))
        if not rates:
            return 0
        sign = self.oracle.sign(rates[max(rates, key=cmp_to_key(self._compare))])
        if sign == 0:
            raise Stuck
        return sign

    def _largest(self, scales: list[Scale]) -> Scale:
        return max(scales, key=cmp_to_key(self._compare))

    def _leading(self, expr: sp.Expr) -> Term:
        """A constant c and a scale such that expr/(c*scale) tends to 1."""
        self._spend(expr)
        if not expr.has(self.x):
            return expr, _ONE
        if expr == self.x and self.end in _INFINITIES:
            return sp.Integer(-self.side), _W
        if isinstance(expr, sp.tan | sp.cot):
            return self._leading(_as_quotient(expr))
        if expr.is_Mul:
            coefficient, scale = sp.S.One, _ONE
            for c, other in map(self._leading, expr.args):
                coefficient, scale = coefficient * c, _product(scale, other)
            return coefficient, scale
        if expr.is_Pow and not expr.exp.has(self.x):
            c, scale = self._leading(expr.base)
            return power(c, expr.exp), _product(_ONE, scale, plain(expr.exp))
        if isinstance(expr, sp.exp) or expr.is_Pow:
            parts = self._expansion(expr.exp * logarithm(expr.base))
            return exponential(parts.pop(_ONE, sp.S.Zero)), frozenset(parts.items())
        if expr.is_Add:
            leaders = [self._leading(term) for term in expr.args]
            scale = self._largest([scale for _, scale in leaders])
            coefficient = sp.Add(*(c for c, other in leaders if other == scale))
            if not self.oracle.is_zero(coefficient):
                return coefficient, scale
        value = self.limit(expr)
        if value != 0 and value not in _INFINITIES:
            return value, _ONE
        if isinstance(expr, sp.log) and value != 0:
            parts = self._expansion(expr)
            scale = self._largest(list(parts))
            return parts[scale], scale
        return self._leading_by_derivative(expr)

    def _leading_by_derivative(self, expr: sp.Expr) -> Term:
        """L'Hopital's rule, for a function that tends to zero or to infinity."""
        self.steps += _MOST_STEPS // 30
        if isinstance(expr, sp.polylog):
            if self.limit(expr.args[1]) != 0:
                raise Stuck
            return self._leading(expr.args[1])
        c, scale = self._leading(measured.derivative(expr, self.x))
        # Now the derivative with respect to log(w).
        c = -self.side * c
        scale = _product(scale, _W, sp.Integer(1 if self.end in _INFINITIES else -1))
        rates = _rates(scale)
        if not rates:
            return c, _LOG
        top = max(rates, key=cmp_to_key(self._compare))
        if top == _LOG:
            return c / rates[top], scale
        if top is None or set(dict(top)) != {_LOG}:
            raise Stuck
        return c / (rates[top] * dict(top)[_LOG]), _product(scale, top, sp.S.NegativeOne)

    def _expansion(self, expr: sp.Expr) -> dict[Scale, sp.Expr]:
        """A sum of scales that differs from `expr` by something that tends to zero."""
        total: dict[Scale, sp.Expr] = {}
        for part, factor in terms(expr, self.x).items():
            for scale, c in self._expansion_of_term(part).items():
                total[scale] = total.get(scale, 0) + factor * c
        return {scale: c for scale, c in total.items() if not self.oracle.is_zero(c)}

    def _expansion_of_term(self, expr: sp.Expr) -> dict[Scale, sp.Expr]:
        value = self.limit(expr)
        if value not in _INFINITIES:
            return {_ONE: value}
        if isinstance(expr, sp.log) or (isinstance(expr, sp.Ci | sp.Ei) and value is -sp.oo):
            c, scale = self._leading(expr.args[0])
            constant = logarithm(self.oracle.sign(c) * c)
            parts = {_ONE: constant if isinstance(expr, sp.log) else constant + sp.EulerGamma}
            for key, rate in _rates(scale).items():
                if key is None:
                    raise Stuck
                parts[key] = rate
            return parts
        if self._is_monomial(expr):
            c, scale = self._leading(expr)
            return {scale: c}
        is_whole_power = expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= 8
        if is_whole_power or expr.is_Mul:
            expanded = measured.multiplied_out(expr, deep=False, powers=True)
            if expanded != expr:
                return self._expansion(expanded)
        # The rest is unknown, so a symbol stands for it: nothing can then cancel it exactly.
        c, scale = self._leading(expr)
        return {scale: c * sp.Dummy("rest", positive=True)}

    def _is_monomial(self, expr: sp.Expr) -> bool:
        """Whether a function is exactly a constant times a scale."""
        if not expr.has(self.x):
            return True
        if expr == self.x:
            return bool(self.end == 0 or self.end in _INFINITIES)
        if expr.is_Mul or expr.is_Pow:
            return all(map(self._is_monomial, expr.args))
        if isinstance(expr, sp.exp):
            return self._is_monomial(expr.exp) and self.limit(expr.exp) in _INFINITIES
        return isinstance(expr, sp.log) and expr.args[0] in (self.x, -self.x)


def _as_quotient(tangent: sp.Expr) -> sp.Expr:
    sine, cosine = sp.sin(tangent.args[0]), sp.cos(tangent.args[0])
    return sine / cosine if isinstance(tangent, sp.tan) else cosine / sine


def _is_bounded(expr: sp.Expr, x: sp.Symbol) -> bool:
    if isinstance(expr, sp.sin | sp.cos) or not expr.has(x):
        return True
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return _is_bounded(expr.base, x)
    return bool(expr.is_Add or expr.is_Mul) and all(_is_bounded(arg, x) for arg in expr.args)
