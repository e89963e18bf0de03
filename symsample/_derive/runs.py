"""The support of a mass function as runs of integers, on each of which its formula is plain.

Conditions, signs such as (-1)**k and remainders mean nothing between the integers. Cutting the
support at the conditions, and into residue classes, leaves formulas that do.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import sympy as sp
from sympy.core.relational import Relational

from symsample._derive.oracle import plain
from symsample._enclose.identities import bottom_up
from symsample._model.literals import shielded
from symsample._model.problem import Problem

INDEX = sp.Symbol("j", real=True)

_LONGEST_PERIOD = 64


@dataclass(frozen=True)
class Run:
    """The integers side*(offset + period*j) for lo <= j <= hi, with masses `expr` in `INDEX`."""

    expr: sp.Expr
    side: int
    offset: int
    period: int
    lo: int
    hi: int | None  # None if it never ends

    def place(self, j: int) -> int:
        """The integer at an index."""
        return self.side * (self.offset + self.period * j)


def integer_ranges(problem: Problem) -> list[tuple[sp.Expr, sp.Expr]]:
    """The first and the last integer of each interval of the support."""
    return [(sp.ceiling(lo), sp.floor(hi)) for lo, hi in problem.intervals]


def runs_of(problem: Problem) -> list[Run]:
    """Runs that lead away from zero and cover the support, but for where the formula is 0."""
    k, j = problem.variable, sp.Dummy("j", integer=True, nonnegative=True)
    expr = bottom_up(problem.expr, lambda part: _respelt(part, k))
    expr = bottom_up(expr, _shielded)
    switches = {r: plain(root) for r in expr.atoms(Relational) if (root := _root(r, k)) is not None}
    cuts = {0, *(cut for root in switches.values() for cut in (sp.ceiling(root), root // 1 + 1))}
    runs = []
    for lo, hi in _stretches(problem, sorted(cuts)):
        side = 1 if lo >= 0 else -1
        near, far = sorted((side * lo, side * hi))
        # A condition left undecided by a shielded number can send Piecewise into a loop.
        local = expr.xreplace(
            {r: r.func(plain(r.lhs - r.rhs).xreplace({k: side * near}), 0) for r in switches}
        )
        period = _period(local, k)
        for offset in range(period):
            first = -((offset - int(near)) // period)
            last = None if far.is_infinite else (int(far) - offset) // period
            if last is None or first <= last:
                own = local.xreplace({k: side * (offset + period * j)}).xreplace({j: INDEX})
                runs += [Run(own, side, offset, period, first, last)] * (own != 0)
    return runs


def _stretches(problem: Problem, cuts: list[sp.Expr]) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    for lo, hi in integer_ranges(problem):
        for start, end in pairwise([lo, *(sp.S(c) for c in cuts if lo < c <= hi), hi + 1]):
            if start < end:
                yield start, end - 1


def _slope(expr: sp.Expr, k: sp.Symbol) -> sp.Expr | None:
    """The slope of a line in k that is not level."""
    if not expr.is_polynomial(k):
        return None
    slope = expr.diff(k)
    return slope if slope.is_number and slope != 0 else None


def _root(relation: Relational, k: sp.Symbol) -> sp.Expr | None:
    gap = relation.lhs - relation.rhs
    slope = _slope(gap, k)
    root = None if slope is None else -gap.xreplace({k: sp.S.Zero}) / slope
    return root if root is not None and root.is_real else None


def _is_whole(expr: sp.Expr, k: sp.Symbol) -> bool:
    return bool(expr.xreplace({k: sp.Dummy(integer=True)}).is_integer)


def _respelt(part: sp.Expr, k: sp.Symbol) -> sp.Expr:
    """An expression equal at the integers, with its zeros and its changes of sign in the open."""
    if not part.has(k):
        return part
    if isinstance(part, sp.KroneckerDelta):
        return sp.Piecewise((1, sp.Eq(*part.args[:2])), (0, True))
    if isinstance(part, sp.Heaviside):
        z = part.args[0]
        return sp.Piecewise((0, z < 0), (1, z > 0), (part.args[1], True))
    if isinstance(part, sp.besseli) and part.order.has(k) and _is_whole(part.order, k):
        return sp.besseli(sp.Abs(part.order), part.argument)
    if isinstance(part, sp.binomial) and _is_whole(part.args[1], k):
        n, m = part.args
        if _is_whole(n, k) and not n.is_negative:
            return sp.Piecewise((0, (m < 0) | ((m > n) & (n >= 0))), (part, True))
        if n.is_number:
            rising = sp.gamma(m - n) / sp.gamma(-n, evaluate=False) / sp.factorial(m)
            return sp.Piecewise((0, m < 0), (sp.S.NegativeOne**m * rising, True))
    if part.is_Pow:
        base, power = part.args
        if base == 0:
            return sp.Piecewise((1, sp.Eq(power, 0)), (0, power > 0), (sp.nan, True))
        if base.is_number and base.is_negative and _is_whole(power, k):
            return sp.S.NegativeOne**power * (-base) ** power
        is_reciprocal = isinstance(base, sp.factorial | sp.gamma) and power.is_negative
        if is_reciprocal and _is_whole(base.args[0], k):
            return sp.Piecewise((0, base.args[0] < int(isinstance(base, sp.gamma))), (part, True))
    return part


def _shielded(part: sp.Expr) -> sp.Expr:
    """Spelt out in gamma functions, a large constant argument would become its factorial."""
    if isinstance(part, sp.binomial | sp.beta | sp.RisingFactorial | sp.FallingFactorial):
        return part.func(*(shielded(a) if a.is_Rational else a for a in part.args))
    return part


def _period(expr: sp.Expr, k: sp.Symbol) -> int:
    """A stride along which the periodic parts are constant."""
    phases = [power.exp / 2 for power in expr.atoms(sp.Pow) if power.base == -1]
    phases += [call.args[0] / call.args[1] for call in expr.atoms(sp.Mod)]
    phases += [call.args[0] for call in expr.atoms(sp.floor, sp.ceiling, sp.frac)]
    phases += [call.args[0] / (2 * sp.pi) for call in expr.atoms(sp.sin, sp.cos)]
    slopes = [_slope(phase, k) for phase in phases]
    period = math.lcm(*(int(s.q) for s in slopes if s is not None and s.is_Rational))
    return period if period <= _LONGEST_PERIOD else 1
