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
from symsample._model.budget import size
from symsample._model.literals import shielded
from symsample._model.problem import Problem

INDEX = sp.Symbol("j", real=True)

# Not declared integers: SymPy takes any even number over 6 for one, and drops its floor.
_INTEGER, _WHOLE = sp.Dummy("k", real=True), sp.Dummy("j", nonnegative=True)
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
    k = _INTEGER
    expr = bottom_up(problem.expr.xreplace({problem.variable: k}), lambda part: _respelt(part, k))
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
        for own, offset, period in _classes(local.xreplace({k: side * _WHOLE})):
            first = -((offset - int(near)) // period)
            last = None if far.is_infinite else (int(far) - offset) // period
            if own != 0 and (last is None or first <= last):
                own = bottom_up(own, _real_sign).xreplace({_WHOLE: INDEX})
                runs.append(Run(own, side, offset, period, first, last))
    return runs


def _classes(expr: sp.Expr, offset: int = 0, period: int = 1) -> Iterator[tuple[sp.Expr, int, int]]:
    """Residue classes, split again where one periodic part lay inside another."""
    expr = bottom_up(expr, _without_whole_periods)
    stride = _period(expr, _WHOLE)
    if stride == 1 or period * stride > _LONGEST_PERIOD:
        yield expr, offset, period
        return
    for rest in range(stride):
        own = expr.xreplace({_WHOLE: rest + stride * _WHOLE})
        yield from _classes(own, offset + period * rest, period * stride)


def _phase(part: sp.Expr) -> sp.Expr | None:
    """What changes by 1 over a period of a part that is periodic, or rises by steps."""
    if part.is_Pow and part.base == -1:
        return part.exp / 2
    if isinstance(part, sp.Mod):
        return None if part.args[1].free_symbols else part.args[0] / part.args[1]
    if isinstance(part, sp.floor | sp.ceiling | sp.frac):
        return part.args[0]
    return part.args[0] / (2 * sp.pi) if isinstance(part, sp.sin | sp.cos) else None


def _coefficients(phase: sp.Expr | None, k: sp.Symbol) -> list[sp.Expr]:
    """Those of the powers of k, if the phase is a short polynomial with rational ones."""
    if phase is None or not phase.has(k) or not phase.is_polynomial(k) or size(phase) > 20:
        return []
    if any(power.exp.is_Integer and power.exp > 4 for power in phase.atoms(sp.Pow)):
        return []
    coefficients = sp.Poly(phase, k).all_coeffs()[:-1]
    return coefficients if all(c.is_Rational for c in coefficients) else []


def _without_whole_periods(part: sp.Expr) -> sp.Expr:
    """The part's value, if its phase changes by whole numbers from one index to the next."""
    phase = _phase(part)
    coefficients = _coefficients(phase, _WHOLE)
    if phase is None or not coefficients or not all(c.is_Integer for c in coefficients):
        return part
    first = part.xreplace({_WHOLE: sp.S.Zero})
    if isinstance(part, sp.floor | sp.ceiling):
        return first + sp.expand(phase - phase.xreplace({_WHOLE: sp.S.Zero}))
    return first


def _real_sign(part: sp.Expr) -> sp.Expr:
    """A sign (-1)**n that no period fixes, as a formula that is real between the integers."""
    is_sign = part.is_Pow and part.base == -1 and _is_whole(part.exp, _WHOLE)
    return sp.cos(sp.pi * part.exp.xreplace({_WHOLE: INDEX})) if is_sign else part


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
    parts = expr.atoms(sp.Pow, sp.Function)
    return math.lcm(*(int(c.q) for part in parts for c in _coefficients(_phase(part), k)))
