"""Arithmetic on what a user typed, with no float rounded on the way.

SymPy would round 1 - exp(-98.11) to 1. So floats are `held` while a formula is built from text or
given values, and `released` afterwards if that changes nothing of its exact meaning.
"""

from collections.abc import Sequence

import sympy as sp

from symsample._model.literals import Held, exact, replaced, shortest_decimal


def hold(value: sp.Rational) -> sp.Expr:
    """A rational number that reads as a float."""
    if not value:
        return sp.S.Zero
    return Held(value) if value > 0 else -Held(-value)


def held(expr: sp.Basic) -> sp.Basic:
    """`expr` with its floats out of the reach of SymPy's arithmetic."""
    floats = {f: hold(shortest_decimal(f)) for f in expr.atoms(sp.Float)}
    return replaced(expr, floats | {number: number for number in expr.atoms(Held)})


def released(expr: sp.Basic) -> sp.Basic:
    """`expr` in plain floats, unless SymPy would round them."""
    numbers = expr.atoms(Held)
    if not numbers or any(shortest_decimal(n.shown) != n.value for n in numbers):
        return expr
    try:
        in_floats = replaced(expr, {number: number.shown for number in numbers})
        return in_floats if exact(in_floats) == exact(expr) else expr
    except (ArithmeticError, TypeError, ValueError):  # the rounded formula has no value
        return expr


def plain_numbers(expr: sp.Basic) -> sp.Basic:
    """`expr` in floats or else in fractions, for limits and relations, which SymPy compares."""
    expr = released(expr)
    return exact(expr) if expr.has(Held) else expr


def rational_value(expr: sp.Basic) -> sp.Rational | None:
    """The value of a rational or held number, or of a product of them."""
    parts = [p.value if isinstance(p, Held) else p for p in sp.Mul.make_args(expr)]
    return sp.Mul(*parts) if all(part.is_Rational for part in parts) else None


def folded(operation: type[sp.Add] | type[sp.Mul], parts: Sequence[sp.Expr]) -> sp.Expr:
    """The sum or product, with held numbers and the rationals beside them as one number."""
    values = [(p, rational_value(p)) for part in parts for p in operation.make_args(part)]
    if not any(value is not None and part.has(Held) for part, value in values):
        return operation(*parts)
    number = operation(*(value for _, value in values if value is not None))
    return operation(hold(number), *(part for part, value in values if value is None))
