"""The ratio of successive terms, where it is a rational function, and what it proves."""

import sympy as sp

from symsample._enclose.definitions import DEFINITIONS
from symsample._model.literals import Literal

_HIGHEST_DEGREE = 24
_PRODUCTS = (sp.factorial, sp.binomial, sp.beta, sp.RisingFactorial, sp.FallingFactorial)


def term_ratio(expr: sp.Expr, k: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """Polynomials N and D with expr(k + 1)/expr(k) = N/D, of which no factor is cancelled."""
    if not expr.has(k):
        return sp.S.One, sp.S.One
    if isinstance(expr, _PRODUCTS):
        return term_ratio(DEFINITIONS[type(expr).__name__](*expr.args), k)
    if expr.is_Mul:
        parts = [ratio for factor in expr.args if (ratio := term_ratio(factor, k))]
        if len(parts) < len(expr.args):
            return None
        return sp.Mul(*(top for top, _ in parts)), sp.Mul(*(bottom for _, bottom in parts))
    if isinstance(expr, sp.gamma):
        z, slope = expr.args[0], expr.args[0].diff(k)
        if not (slope.is_Integer and abs(slope) <= _HIGHEST_DEGREE):
            return None
        return sp.Mul(*(z + i for i in range(slope))), sp.Mul(*(z + i for i in range(slope, 0)))
    base, power = expr.as_base_exp()
    if not base.has(k):
        return None if power.diff(k).has(k) else (base ** power.diff(k), sp.S.One)
    if power == 1:
        return (expr.xreplace({k: k + 1}), expr) if expr.is_polynomial(k) else None
    ratio = term_ratio(base, k) if power.is_Integer and abs(power) <= _HIGHEST_DEGREE else None
    if ratio is None:
        return None
    top, bottom = ratio if power > 0 else ratio[::-1]
    return top ** abs(power), bottom ** abs(power)


def turning_places(expr: sp.Expr, k: sp.Symbol) -> list[tuple[int, int]] | None:
    """Spans away from which the ratio is positive and on one side of 1, or negative throughout."""
    ratio = term_ratio(expr, k) if expr.has(sp.gamma, *_PRODUCTS) else None
    if ratio is None or sp.count_ops(ratio) > 8 * _HIGHEST_DEGREE:
        return None
    if any(power.exp.has(Literal) for part in ratio for power in part.atoms(sp.Pow)):
        return None
    plain = [part.xreplace({n: n.value for n in part.atoms(Literal)}) for part in ratio]
    top, bottom = (sp.Poly(part, k) for part in plain)
    if not all(p.domain.is_ZZ or p.domain.is_QQ for p in (top, bottom)):
        return None
    spans = [
        span
        for poly in (top, bottom, top - bottom)
        if poly.degree() > 0
        for span, _ in poly.intervals(eps=sp.S.Half, fast=True)
    ]
    return [(int(sp.floor(lo)), int(sp.ceiling(hi))) for lo, hi in spans]
