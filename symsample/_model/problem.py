"""A validated density, as the compiler's stages see it."""

from dataclasses import dataclass

import sympy as sp


@dataclass(frozen=True)
class Problem:
    """A density in one variable.

    Symbols are real stand-ins with the user's names, and numbers are exact
    (see `literals.exact`). Only `written` holds the user's own symbols and floats.
    """

    expr: sp.Expr
    variable: sp.Symbol
    intervals: tuple[tuple[sp.Expr, sp.Expr], ...]  # disjoint and ascending
    written: sp.Expr
    parameters: tuple[sp.Symbol, ...] = ()
    relations: tuple[sp.Basic, ...] = ()
    discrete: bool = False  # a mass function on the integers of the closed intervals

    @property
    def lo(self) -> sp.Expr:
        """The lower end of the support."""
        return self.intervals[0][0]

    @property
    def hi(self) -> sp.Expr:
        """The upper end of the support."""
        return self.intervals[-1][1]


@dataclass(frozen=True)
class JointProblem:
    """A density in several variables, in the same terms as a `Problem`."""

    expr: sp.Expr
    limits: tuple[tuple[sp.Symbol, sp.Expr, sp.Expr], ...]  # ends may use later variables
    written: sp.Expr
    parameters: tuple[sp.Symbol, ...]
    relations: tuple[sp.Basic, ...]
    discrete: bool


@dataclass(frozen=True)
class Piece:
    """An open interval of the support and the formula that holds on it.

    `smooth` says that the formula is known to have no kink, jump or singular point inside.
    """

    lo: sp.Expr
    hi: sp.Expr
    expr: sp.Expr
    smooth: bool
