"""Closed forms as data.

With parameters, `cases` holds a record for each case, the general one first. The formulas of the
outer record cover all cases, while its `pieces` or `branches` are those of the first alone.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import sympy as sp

from symsample._derive.segments import Segment
from symsample._model.steps import Guarantee, Step

Result = TypeVar("Result")


@dataclass(frozen=True)
class Case(Generic[Result]):
    """`result` holds for the allowed values that meet `condition`."""

    condition: sp.Basic
    values: dict[sp.Symbol, sp.Expr]  # the parameters that the condition fixes
    result: Result


@dataclass(frozen=True)
class ClosedNormalizer:
    """The integral of the density as written."""

    value: sp.Expr
    guarantee: Guarantee
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class CdfPiece:
    """Between `x_lo` and `x_hi` the CDF is `expr`, and rises from `u_lo` to `u_hi`."""

    x_lo: sp.Expr
    x_hi: sp.Expr
    u_lo: sp.Expr
    u_hi: sp.Expr
    expr: sp.Expr
    segment: Segment


@dataclass(frozen=True)
class ClosedCdf:
    """The integral of the density as written, and its CDF. `pieces` are those with mass."""

    normalizer: sp.Expr
    cdf: sp.Expr
    pieces: tuple[CdfPiece, ...]
    guarantee: Guarantee
    steps: tuple[Step, ...]
    matched_floats: bool  # a relation between floats was taken to be exact
    mass: sp.Expr  # that of the segments, which leave out the density's constant factor
    cases: tuple[Case["ClosedCdf"], ...] = ()


@dataclass(frozen=True)
class Branch:
    """Between `u_lo` and `u_hi` the quantile is `expr`, and rises from `x_lo` to `x_hi`."""

    u_lo: sp.Expr
    u_hi: sp.Expr
    x_lo: sp.Expr
    x_hi: sp.Expr
    expr: sp.Expr


@dataclass(frozen=True)
class ClosedQuantile:
    """The inverse of the CDF. Its steps follow on from those of the CDF."""

    quantile: sp.Expr
    branches: tuple[Branch, ...]
    guarantee: Guarantee
    steps: tuple[Step, ...]
    cases: tuple[Case["ClosedQuantile"], ...] = ()
