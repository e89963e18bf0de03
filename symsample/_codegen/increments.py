"""Rewrite g(u) so that it keeps its relative accuracy as u goes to 0.

Each subexpression is split into its value at 0 and its change from there, by identities such
as log(c + d) = log(c) + log1p(d/c). Values at 0 then cancel exactly instead of in doubles.
"""

from typing import NamedTuple

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symsample._derive.measured import multiplied_out, vanishes
from symsample._enclose.precision import working_precision
from symsample._enclose.translate import number
from symsample._model.budget import charge


class _Split(NamedTuple):
    start: sp.Expr  # the value at u = 0, or None where it is not followed
    change: sp.Expr
    whole: sp.Expr


def accurate_near_zero(expr: sp.Expr, u: sp.Symbol) -> list[sp.Expr]:
    """Forms equal to `expr`, the shorter first."""
    start, change, whole = _split(expr, u)
    return [whole] if start is None or start == 0 else [whole, start + change]


def _is_zero(constant: sp.Expr) -> bool:
    if constant.free_symbols:
        return vanishes(constant)
    with working_precision(2000):
        value = number(constant)
        return bool(value.is_finite() and value.contains(0))


def _known(start: sp.Expr, change: sp.Expr, whole: sp.Expr) -> _Split:
    return _Split(sp.S.Zero, change, change) if _is_zero(start) else _Split(start, change, whole)


def _lost(whole: sp.Expr) -> _Split:
    return _Split(None, whole, whole)


def _split(expr: sp.Expr, u: sp.Symbol) -> _Split:
    if expr == u:
        return _Split(sp.S.Zero, u, u)
    if not expr.has(u):
        return _Split(expr, sp.S.Zero, expr)
    charge(expr, 10)
    if isinstance(expr, sp.atanh):
        return _split((sp.log(1 + expr.args[0]) - sp.log(1 - expr.args[0])) / 2, u)
    if expr.is_Pow and expr.exp.has(u):
        inner = _split(expr.exp * sp.log(expr.base), u)
        whole = sp.exp(inner.whole, evaluate=False)
        return _lost(whole) if inner.start is None else _function(sp.exp, inner, whole)
    parts = [_split(argument, u) for argument in expr.args]
    whole = expr.func(*(part.whole for part in parts))
    if any(part.start is None for part in parts):
        return _lost(whole)
    if expr.is_Add:
        start, change = (sp.Add(*column) for column in list(zip(*parts, strict=True))[:2])
        return _known(start, change, whole)
    if expr.is_Mul:
        product = parts[0]
        for part in parts[1:]:
            first, second = (part, product) if part.start == 0 else (product, part)
            change = first.start * second.change + first.change * second.whole
            product = _Split(first.start * second.start, change, first.whole * second.whole)
        return product
    if expr.is_Pow:
        return _power(parts[0], expr.exp, whole)
    return _function(expr.func, parts[0], whole) if len(parts) == 1 else _lost(whole)


def _relative(change: sp.Expr, start: sp.Expr) -> sp.Expr:
    """change/start, with powers cancelled so that they do not overflow apart."""
    if not start.free_symbols:
        return change / start
    terms = sp.Add.make_args(multiplied_out(change / start))
    charge(sp.Tuple(*terms), 40)
    return sp.factor_terms(sp.Add(*(sp.powsimp(term, combine="exp") for term in terms)))


def _power(base: _Split, p: sp.Expr, whole: sp.Expr) -> _Split:
    c, d, b = base
    if c == 0:
        return _Split(sp.S.Zero, whole, whole) if p.is_positive else _lost(whole)
    if p == -1:
        change = -d / (c * b)
    elif p == 2:
        change = d * (c + b)
    elif p == sp.S.Half:
        change = d / (sp.sqrt(b) + sp.sqrt(c))
    elif p.free_symbols:
        start, growth = sp.powdenest(c**p, force=True), p * log1p(_relative(d, c))
        return _Split(start, start * expm1(growth), start * sp.exp(growth, evaluate=False))
    else:
        change = c**p * expm1(p * log1p(d / c))
    return _Split(c**p, change, whole)


def _function(head: type, argument: _Split, whole: sp.Expr) -> _Split:
    c, d, z = argument
    if head is sp.exp:
        return _Split(sp.exp(c), sp.exp(c) * expm1(d), whole)
    if head is sp.log:
        if c == 0:
            return _lost(whole)
        change = log1p(_relative(d, c))
        return _known(sp.log(c), change, sp.log(c) + change if c.free_symbols else whole)
    if head in (sp.tan, sp.cot):
        if head is sp.cot:
            c, d = sp.pi / 2 - c, -d
        if _is_zero(sp.cos(c)):
            return _lost(-sp.cot(d))
        slope = sp.tan(c)
        return _known(slope, (1 + slope**2) / (sp.cot(d) - slope) if c != 0 else sp.tan(d), whole)
    differences = {
        sp.sin: lambda: 2 * sp.cos(c + d / 2) * sp.sin(d / 2),
        sp.cos: lambda: -2 * sp.sin(c + d / 2) * sp.sin(d / 2),
        sp.sinh: lambda: 2 * sp.cosh(c + d / 2) * sp.sinh(d / 2),
        sp.cosh: lambda: 2 * sp.sinh(c + d / 2) * sp.sinh(d / 2),
        sp.tanh: lambda: sp.sinh(d) / (sp.cosh(c) * sp.cosh(z)),
        sp.atan: lambda: sp.atan2(d, 1 + c * z, evaluate=False),
    }
    if head in differences:
        return _known(head(c), whole if head(c) == 0 == c else differences[head](), whole)
    side = next((sign for sign in (1, -1) if _is_zero(c - sign)), 0)
    if side and head in (sp.asin, sp.acos):
        angle = 2 * side * sp.asin(sp.sqrt(-side * d / 2))
        change = angle if head is sp.acos else -angle
        return _known(head(side), change, head(side) + change)
    if side == 1 and head is sp.acosh:
        return _known(sp.S.Zero, 2 * sp.asinh(sp.sqrt(d / 2)), whole)
    if side and head is sp.erfinv:
        return _lost(side * sp.erfcinv(-side * d, evaluate=False))
    return _Split(c, whole, whole) if c == 0 and head(c) == 0 else _lost(whole)
