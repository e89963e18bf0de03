"""Identities that remove the dependence of limits on other variables."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import sympy as sp

from symsample._derive.assumptions import Assumptions
from symsample._derive.measured import expanded
from symsample._nesting.boxes import Limits


class Stretch(NamedTuple):
    """With x = origin + width*t, the density times the width is `own`(t) times `rest`."""

    origin: sp.Expr
    width: sp.Expr
    end: sp.Expr  # t runs from 0 to here
    own: sp.Expr
    rest: sp.Expr


def stretched(
    factors: Iterable[sp.Expr], limit: Sequence[sp.Expr], others: Limits, t: sp.Symbol
) -> Stretch | None:
    """The change to the position t within a variable's limits, if that makes t independent.

    It does where the variable is only in powers of its distances from the ends, and on a half-line
    in an exponential too.
    """
    x, lo, hi = limit
    variables = [other[0] for other in others]
    is_finite = not (lo.is_infinite or hi.is_infinite)
    if not sp.Tuple(lo, hi).has(*variables):
        return None
    origin = hi if lo.is_infinite else lo
    width = expanded(hi - lo) if is_finite else sp.S(-1 if lo.is_infinite else 1)
    own, rest = sp.S.One, width if is_finite else sp.S.One
    for factor in factors:
        base, power = factor.as_base_exp()
        if not factor.has(x):
            rest *= factor
        elif base is sp.E and not is_finite and not (rate := power.diff(x)).has(x, *variables):
            own *= sp.exp(rate * width * t)
            rest *= sp.exp(expanded(power.xreplace({x: origin})))
        elif power.has(x, *variables) or not (slope := base.diff(x)).is_Rational or slope == 0:
            return None
        else:
            at_origin = expanded(base.xreplace({x: origin})) == 0
            if not (at_origin or (is_finite and expanded(base.xreplace({x: hi})) == 0)):
                return None
            scale = (slope if at_origin else -slope) * (1 if is_finite else width)
            if not (scale > 0 or power.is_integer):
                return None
            own *= sp.sign(scale) ** power * (t if at_origin else 1 - t) ** power
            rest *= abs(scale) ** power * (width**power if is_finite else 1)
    if own.could_extract_minus_sign():
        own, rest = -own, -rest
    return Stretch(origin, width, sp.S.One if is_finite else sp.oo, own, _joined(rest))


def _joined(product: sp.Expr) -> sp.Expr:
    """With the powers of one base as one power, which SymPy does only for numbers."""
    powers: dict[sp.Expr, sp.Expr] = {}
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        powers[base] = powers.get(base, 0) + power
    return sp.Mul(*(base**power for base, power in powers.items()))


def is_nonnegative_on(expr: sp.Expr, limits: Limits, known: Assumptions) -> bool:
    """Whether that is proved, by moving each variable in turn to the end where expr is least."""
    for x, lo, hi in limits:
        if not expr.has(x):
            continue
        if not (slope := expr.diff(x)).is_Rational:
            return False
        if (end := lo if slope > 0 else hi).is_infinite:
            return False
        expr = expanded(expr.xreplace({x: end}))
    return bool(known.signs(expr) <= {0, 1})


def in_order(expr: sp.Expr, limits: Limits) -> tuple[list[sp.Symbol], sp.Expr, sp.Expr] | None:
    """The variables ascending, and their common range, if that is all that the limits say.

    None unless the formula is symmetric too, so that sorting draws on the cube gives its law.
    """
    *inner, (last, lo, hi) = limits
    order = [last]
    for x, start, end in reversed(inner):
        ends = [lo, *order, hi]
        gap = next((k for k in range(len(order) + 1) if ends[k : k + 2] == [start, end]), None)
        if gap is None:
            return None
        order.insert(gap, x)
    swaps = ({last: x, x: last} for x, _, _ in inner)
    if inner and all(expr.xreplace(swap) == expr for swap in swaps):
        return order, lo, hi
    return None


def without_indicators(expr: sp.Expr) -> tuple[sp.Expr, sp.Basic]:
    """The formula where it is not 0, and the condition for that."""
    factors, region = [], sp.true
    for factor in sp.Mul.make_args(expr):
        match factor:
            case sp.Heaviside(args=[z, _]):
                region &= z > 0
            case sp.Piecewise(args=[first, last]) if last.cond == sp.true and 0 in (
                first.expr,
                last.expr,
            ):
                region &= first.cond if last.expr == 0 else ~first.cond
                factors.append(first.expr + last.expr)
            case _:
                factors.append(factor)
    return sp.Mul(*factors), region
