"""Symbols that carry one allowed value, so that the rules treat a family as they treat numbers.

The value guides the search: it orders points, and picks branches. It never decides the sign of a
constant. That is asked of the parameter's region, which proves it or raises `Undecided`.
"""

from collections.abc import Mapping
from itertools import count
from typing import Any, Protocol

import sympy as sp

from symsample._model.budget import spend

_SERIAL_NUMBERS = count()
# Left to SymPy, these expand into long sums that cancel, or call simplify on their argument.
HELD = (sp.lowergamma, sp.uppergamma, sp.expint, sp.polylog, sp.betainc, sp.beta)


class Undecided(Exception):  # noqa: N818
    """The sign of `constant` depends on the parameters; each of `options` is a set of signs."""

    def __init__(self, constant: sp.Expr, options: list[frozenset[int]]) -> None:
        super().__init__(constant, options)
        self.constant, self.options = constant, options


class Judge(Protocol):
    """What a region of parameter values can tell."""

    respelt: dict[sp.Expr, sp.Expr]  # the shorter spellings that were found so far

    def sign(self, constant: sp.Expr) -> int | None:
        """The sign throughout the region; None if it is not real. May raise `Undecided`."""

    def signs(self, expr: sp.Expr) -> frozenset[int]:
        """The signs that are not ruled out."""

    def restored(self, expr: sp.Basic) -> sp.Basic:
        """A formula with the problem's own symbols in place of the stand-ins."""

    def require_nonzero(self, constant: sp.Expr) -> None:
        """Raise `Undecided` if a constant may vanish."""


class Parameter(sp.Symbol):
    """A real symbol with a rational value. Without a region, it stands for just that value."""

    __slots__ = ("region", "serial_number", "value")
    value: sp.Rational
    region: Judge | None
    serial_number: int

    def __new__(
        cls, name: str, value: sp.Rational, region: Judge | None = None, **facts: bool
    ) -> "Parameter":
        parameter: Parameter = sp.Symbol.__xnew__(cls, name, real=True, **facts)
        parameter.value, parameter.region = value, region
        parameter.serial_number = next(_SERIAL_NUMBERS)
        return parameter

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, self.serial_number)


def region_of(*exprs: sp.Basic) -> Judge | None:
    """The region of the parameters in some formulas, if they have any."""
    symbols = (symbol for expr in exprs for symbol in expr.free_symbols)
    return next((s.region for s in symbols if isinstance(s, Parameter)), None)


def is_constant(expr: sp.Basic) -> bool:
    """Whether a formula holds only numbers and parameters."""
    return all(isinstance(symbol, Parameter) for symbol in expr.free_symbols)


def renamed(expr: sp.Basic, symbols: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """Like `xreplace`, but the functions that are held unevaluated stay so."""
    if not expr.args or isinstance(expr, sp.CRootOf):
        return symbols.get(expr, expr)
    args = tuple(renamed(arg, symbols) for arg in expr.args)
    if args == expr.args:
        return expr
    spend(20 if expr.is_Function or expr.is_Pow else 3 * len(args))
    if expr.is_Relational and (args[0] == args[1] or all(arg.is_comparable for arg in args)):
        return expr.func(*args)  # a Piecewise would not see that its case is settled
    if isinstance(expr, (*HELD, sp.Piecewise, sp.LambertW)) or expr.is_Relational:
        return expr.func(*args, evaluate=False)
    return expr.func(*args)


def anywhere_between(lo: sp.Expr, hi: sp.Expr) -> sp.Expr:
    """A formula in a free symbol that takes every value of an open interval."""
    w = sp.Symbol(" inside", positive=True)
    if lo.is_infinite:
        return sp.Symbol(" inside", real=True) if hi.is_infinite else hi - w
    return lo + w if hi.is_infinite else (lo + hi * w) / (1 + w)
