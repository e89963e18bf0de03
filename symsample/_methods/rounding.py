"""What a formula means when rounding in its floats makes it negative or complex by a hair.

0.7**2 is 0.48999999999999994, so sqrt(0.7**2 - x**2) is not real at x = 0.7.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import sympy as sp

from symsample._enclose.survey import FaultError, NegativeError
from symsample._enclose.translate import number
from symsample._model.problem import Piece, Problem
from symsample._model.steps import Step, step

_FEW_ULPS = 8


def _long_floats(*parts: sp.Basic) -> list[sp.Rational]:
    """The numbers that have all the digits of a double, and so may have been rounded."""
    return sorted(
        value
        for value in sp.Tuple(*parts).atoms(sp.Rational)
        if 1e-300 < abs(value) < 1e300 and value.q > 1 and len(str(abs(value.p)).strip("0")) > 11
    )


def _floats_of(problem: Problem) -> list[sp.Rational]:
    return _long_floats(problem.expr, *(end for ends in problem.intervals for end in ends))


def _is_near(a: sp.Expr, b: sp.Expr) -> bool:
    return bool(abs(number(a - b)) < _FEW_ULPS * math.ulp(float(a)))


def _round_number(value: sp.Rational) -> sp.Expr:
    """The simple fraction, multiple of pi or short decimal that `value` may be a rounding of."""
    double = float(value)
    guesses = (
        sp.Rational(Fraction(double).limit_denominator(1000)),
        sp.Rational(Fraction(double / math.pi).limit_denominator(1000)) * sp.pi,
        sp.Rational(Fraction(f"{double:.12g}")),
    )
    return next((guess for guess in guesses if _is_near(value, guess)), value)


def _is_at_a_zero(fault: FaultError) -> bool:
    """Whether it is a negative value within a few ulps of an anchor, and not at a pole."""
    reach = _FEW_ULPS * math.ulp(fault.chart.origin)
    if not (isinstance(fault, NegativeError) and fault.t < reach):
        return False
    return bool(fault.chart.formula.at(1e6 * reach).ball > -1e3 * fault.value)


def without_overhang(
    problem: Problem, pieces: tuple[Piece, ...]
) -> tuple[Problem, tuple[Piece, ...]]:
    """A float limit such as 2**0.5 means the break point that it misses by a rounding error."""

    def overhangs(limit: sp.Expr, point: sp.Expr, piece: Piece) -> bool:
        # A jump that is typed close to a limit is meant, unless the limit itself is rounded.
        has_float = _long_floats(limit) or _long_floats(piece.expr)
        return bool(has_float and limit.is_finite and point.is_finite) and _is_near(limit, point)

    intervals = list(problem.intervals)
    first = pieces[0]
    if len(pieces) > 1 and first.hi == pieces[1].lo and overhangs(problem.lo, first.hi, first):
        pieces = pieces[1:]
        intervals[0] = (pieces[0].lo, intervals[0][1])
    last = pieces[-1]
    if len(pieces) > 1 and pieces[-2].hi == last.lo and overhangs(problem.hi, last.lo, last):
        pieces = pieces[:-1]
        intervals[-1] = (intervals[-1][0], pieces[-1].hi)
    return replace(problem, intervals=tuple(intervals)), pieces


def nearby_problems(problem: Problem, fault: FaultError) -> Iterator[tuple[Problem, Step]]:
    """Readings within a few ulps that may not have the fault, each with words that say so."""
    floats = _floats_of(problem)
    if meant := {value: new for value in floats if (new := _round_number(value)) != value}:
        intervals = tuple((lo.xreplace(meant), hi.xreplace(meant)) for lo, hi in problem.intervals)
        changes = ", ".join(f"{float(value)!r} as {new}" for value, new in meant.items())
        yield (
            replace(problem, expr=problem.expr.xreplace(meant), intervals=intervals),
            step("Floats", f"Rounding spoils the formula's sign, so it is read with {changes}."),
        )
    end = fault.chart.anchor
    if floats and end in (problem.lo, problem.hi) and _is_at_a_zero(fault):
        moved = end + fault.chart.direction * _FEW_ULPS * sp.Rational(math.ulp(float(end)))
        intervals = tuple(
            (moved if lo == end else lo, moved if hi == end else hi) for lo, hi in problem.intervals
        )
        yield (
            replace(problem, intervals=intervals),
            step(
                "Floats", "Rounding makes the formula negative at an end, which moves a few ulps."
            ),
        )
