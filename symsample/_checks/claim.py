"""A claimed formula, with what is known of the true one."""

from dataclasses import dataclass

import sympy as sp

from symsample._model.problem import Problem


@dataclass(frozen=True)
class Truth:
    """The closed form that a claim is about."""

    expr: sp.Expr
    shown: sp.Expr
    proved: bool
    cdf: sp.Expr | None = None  # beside a quantile, the proved CDF that it inverts


@dataclass(frozen=True)
class Claim:
    """`expr`, in `argument`, is said to be the `kind` of the problem's density."""

    kind: str
    problem: Problem
    expr: sp.Expr
    argument: sp.Symbol
    has_floats: bool  # it is then only asked to hold to their accuracy
    truth: Truth | None

    @property
    def left(self) -> sp.Expr:
        """Its name in an equation."""
        if self.kind == "normalizer":
            return sp.Symbol("Z")
        return sp.Function("F" if self.kind == "cdf" else "Q")(self.argument)
