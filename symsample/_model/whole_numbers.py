"""Formulas in integers, kept from two slips of SymPy's.

It calls any even number over 6 an integer, and drops the inner remainder of Mod(2*Mod(k, 3), 3)
wrongly. Both happen by themselves when a symbol in a formula is replaced by an integer one.
"""

from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

_STEPS = (sp.floor, sp.ceiling, sp.sign)


def rebuilt(expr: sp.Basic, change: Callable[[Any], sp.Basic]) -> sp.Basic:
    """The node over its changed arguments, with no more evaluation than arithmetic."""
    arguments = tuple(map(change, expr.args))
    if arguments == expr.args:
        return expr
    if isinstance(expr, sp.Function | sp.Max | sp.Min | sp.Rel):
        return expr.func(*arguments, evaluate=False)
    return expr.func(*arguments)


def renamed(expr: sp.Basic, symbols: Mapping[sp.Symbol, sp.Symbol]) -> Any:
    """With other symbols; unevaluated, if SymPy would slip."""

    def spelt(part: sp.Basic) -> sp.Basic:
        return symbols.get(part, part) if part.is_Symbol else rebuilt(part, spelt)

    if any(symbol.is_integer for symbol in symbols.values()) and misleads(found := spelt(expr)):
        return found
    return expr.xreplace(symbols)


def misleads(expr: sp.Basic) -> bool:
    """Whether SymPy may slip if it evaluates the functions in a formula."""
    remainders = expr.atoms(sp.Mod)
    quotients = [call.args[0] / call.args[1] for call in remainders]
    quotients += [m.xreplace({sp.pi: sp.S.One}) for m in expr.atoms(sp.Mul)]
    is_nested = any(call.args[0].has(sp.Mod) for call in remainders)
    return is_nested or any(map(_is_misjudged, quotients))


def is_whole(expr: sp.Basic) -> bool:
    """Whether it is sure to be an integer."""

    def has_slip(part: sp.Basic) -> bool:
        return not isinstance(part, _STEPS) and (
            _is_misjudged(part) or any(map(has_slip, part.args))
        )

    return bool(expr.is_integer) and not has_slip(expr)


def _is_misjudged(part: sp.Basic) -> bool:
    """SymPy looks only at the twos of a denominator."""
    if not (part.is_Mul and part.free_symbols):
        return False
    below = int(part.as_coeff_Mul(rational=True)[0].q)
    return bool(below & (below - 1)) and part.is_integer is not None
