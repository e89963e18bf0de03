"""The place of a singular point that no rule could solve for, to far more digits than a double."""

import math

import sympy as sp
from flint import arb

from symsample._enclose.nodes import NotRealError, Point
from symsample._enclose.precision import working_precision
from symsample._enclose.translate import Translator

_BITS = 2300  # so that a distance of 2**-1000 from it is still sharp
_SECANT_STEPS = 30


def locate_singular_point(expr: sp.Expr, variable: sp.Symbol, near: float) -> sp.Rational | None:
    """The simple zero, close to `near`, of a base of a power or an argument in `expr`."""
    suspects = {power.base for power in expr.atoms(sp.Pow)}
    suspects |= {call.args[-1] for call in expr.atoms(sp.log, sp.Abs, sp.besselk, sp.expint)}
    suspects |= {sp.cos(call.args[0]) for call in expr.atoms(sp.tan, sp.sec)}
    suspects |= {sp.sin(call.args[0]) for call in expr.atoms(sp.cot, sp.csc)}
    with working_precision(_BITS + 200):
        for suspect in sorted(suspects, key=sp.default_sort_key):
            try:
                root = _zero_near(suspect, variable, near)
            except NotRealError:
                continue
            if root is not None:
                with working_precision(_BITS):
                    mantissa, exponent = (+root).mid().man_exp()
                return sp.Integer(int(mantissa)) * sp.Integer(2) ** int(exponent)
    return None


def is_located(point: sp.Expr) -> bool:
    """Whether a point came from `locate_singular_point`, and so is not exact."""
    return bool(point.is_Rational and abs(point.p).bit_length() > _BITS - 100)


def _zero_near(expr: sp.Expr, variable: sp.Symbol, near: float) -> arb | None:
    node, reach = Translator(variable)(expr), 256 * math.ulp(near)
    a, b = arb(near - reach), arb(near + reach)
    at_a, at_b = Point(a)[node], Point(b)[node]
    if not at_a * at_b < 0:
        return None
    for _ in range(_SECANT_STEPS):
        a, at_a, b = b, at_b, (b - at_b * (b - a) / (at_b - at_a)).mid()
        at_b = Point(b)[node]
        if at_b.contains(0) or abs(b - a) < abs(b) * arb(2) ** -_BITS:
            return b if abs(b - near) < reach else None
    return None
