"""A CDF, taken apart into its jumps and its density."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, pairwise, product
from typing import NamedTuple

import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue, Typed
from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import limit_at
from symsample._derive.differences import backward_difference
from symsample._derive.pieces import split_support
from symsample._enclose.identities import bottom_up
from symsample._enclose.precision import working_precision
from symsample._model.arithmetic import substitute
from symsample._model.budget import SECOND, attempt, size
from symsample._model.errors import InvalidDensityError, UnsupportedError
from symsample._model.literals import exact, readable, shortest_decimal
from symsample._model.problem import Piece, Problem
from symsample._model.wording import brief

ROUNDING = 1e-15  # what floats in a formula may leave of a jump, or miss of 1

_SWITCHES = (sp.Piecewise, sp.floor, sp.ceiling, sp.frac, sp.Mod, sp.sign, sp.Heaviside)
_BITS = 130
_APPROACH = (*range(5, 15), 16, 20, 30, 60, 120, 500, 1000)  # to 2**n, or within 2**-n of an end


class Knot(NamedTuple):
    """A place where F may jump or bend, with F and 1 - F there."""

    place: float
    below: float
    above: float
    is_flat_after: bool


@dataclass(frozen=True)
class Parts:
    """Atoms as (place, mass), and a density or mass function for the rest, if there is any."""

    atoms: tuple[tuple[sp.Expr, sp.Expr], ...]
    rest: Problem | None
    knots: tuple[Knot, ...] = ()


def take_apart(cdf: Problem) -> Parts:
    """Raises unless the jumps are upward and F ends at 1. The sign of `rest` is not checked."""
    x = cdf.variable
    if len(cdf.intervals) > 1:
        raise UnsupportedError("a CDF needs one interval. Write its flat stretches with Piecewise.")
    if cdf.expr.has(sp.floor(x)) and not cdf.expr.xreplace({sp.floor(x): sp.Dummy()}).has(x):
        return _on_integers(cdf)
    atoms: list[tuple[sp.Expr, sp.Expr]] = []
    slopes, knots, reached = list[Piece](), list[Knot](), sp.S.Zero
    for piece in split_support(cdf):
        divisors = (power.base for power in piece.expr.atoms(sp.Pow) if power.exp.is_negative)
        if piece.expr.has(*_SWITCHES) or any(isinstance(d, sp.Abs) and d.has(x) for d in divisors):
            raise UnsupportedError(
                f"the jumps of {brief(cdf.written)} could not be located. Write it with Piecewise "
                f"and conditions such as {x} < 1, or in floor({x}) alone."
            )
        start, slope = _end_value(cdf, piece.expr, piece.lo, 1), _slope(piece.expr, x)
        atoms += _jump(cdf, piece.lo, reached, start)
        knots += _knot(piece.lo, start, is_flat_after=slope == 0)
        reached = _end_value(cdf, piece.expr, piece.hi, -1)
        slopes.append(replace(piece, expr=slope))
    last = Typed(cdf.expr, [x]).ball(cdf.hi, accuracy=_BITS) if cdf.hi.is_finite else None
    if isinstance(last, arb) and last.rad() < ROUNDING:
        value = _exact_value(cdf, cdf.hi, last)
        atoms, reached = atoms + _jump(cdf, cdf.hi, reached, value), value
    _require(cdf, cdf.hi, reached, 1)
    knots += _knot(cdf.hi, sp.S.One, is_flat_after=True)
    slopes = [piece for piece in slopes if piece.expr != 0]
    if not slopes:
        return Parts(tuple(atoms), None)
    branches = [(piece.expr, x < piece.hi) for piece in slopes[:-1]]
    density = sp.Piecewise(*branches, (slopes[-1].expr, True))
    spans = tuple((piece.lo, piece.hi) for piece in slopes)
    return Parts(tuple(atoms), Problem(density, x, spans, readable(density)), tuple(knots))


def tails_as_typed(cdf: Problem, point: float) -> tuple[float, float] | None:
    """F and 1 - F at a point, from the formula as typed; None if it has no value there."""
    if not size_of(cdf.lo) <= point <= size_of(cdf.hi):
        return (0.0, 1.0) if point < size_of(cdf.lo) else (1.0, 0.0)
    ball = Typed(cdf.expr, [cdf.variable]).ball(point, accuracy=80)
    if isinstance(ball, NoValue) or not ball.rad() < ROUNDING:
        return None
    with working_precision(_BITS):
        return min(max(float(ball), 0), 1), min(max(float(1 - ball), 0), 1)


def size_of(value: sp.Expr) -> float:
    """A constant as a float, however much cancels in it."""
    if value.is_infinite:
        return float(value)
    ball = Typed(value, ()).ball(accuracy=60, most_bits=4400)
    if isinstance(ball, NoValue) or (ball.contains(0) and ball.rad() > 1e-300):
        raise UnsupportedError(f"the constant {brief(readable(value))} could not be evaluated.")
    return 0.0 if ball.contains(0) else float(ball)


def _knot(place: sp.Expr, level: sp.Expr, *, is_flat_after: bool) -> list[Knot]:
    if place.is_infinite:
        return []
    below, above = (min(max(size_of(part), 0), 1) for part in (level, 1 - level))
    return [Knot(size_of(place), below, above, is_flat_after)]


def _slope(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    return bottom_up(expr.diff(x).replace(sp.DiracDelta, lambda *_: sp.S.Zero), _telescoped)


def _telescoped(part: sp.Expr) -> sp.Expr:
    """SymPy spells a gamma CDF of order n in n terms, whose slopes cancel but for one."""
    if not (part.is_Add and len(part.args) <= 4 and part.has(sp.exp) and 30 < size(part) < 5000):
        return part
    lengths = [[len(sp.Add.make_args(f)) for f in sp.Mul.make_args(term)] for term in part.args]
    if not all(math.prod(own) <= 3 * max(own) for own in lengths):
        return part
    choices = (product(*map(sp.Add.make_args, sp.Mul.make_args(term))) for term in part.args)
    opened = sp.Add(*(sp.Mul(*factors) for factors in chain.from_iterable(choices)))
    return opened if 2 * size(opened) < size(part) else part


def _on_integers(cdf: Problem) -> Parts:
    x, lo, hi = cdf.variable, sp.floor(cdf.lo), sp.floor(cdf.hi)
    if cdf.lo.is_finite and lo != cdf.lo:
        raise UnsupportedError(f"a CDF in floor({x}) must start at an integer, not at {cdf.lo}.")
    steps = cdf.expr.xreplace({sp.floor(x): x})
    _require(cdf, hi, _step(cdf, steps, hi, -1), 1)
    mass, first = backward_difference(steps, x), _step(cdf, steps, lo, 1)
    # The masses add up to 1 if they are the differences, so it is those that are audited.
    plain = steps - steps.xreplace({x: x - 1})
    if mass != plain and not _are_differences(cdf, mass, lo, hi):
        mass = plain
    if lo.is_infinite:
        _require(cdf, lo, first, 0)
    else:
        _jump(cdf, lo, sp.S.Zero, first)
        mass = sp.Piecewise((first, x <= lo), (mass, True))
    return Parts((), Problem(mass, x, ((lo, hi),), readable(mass), discrete=True))


def _are_differences(cdf: Problem, mass: sp.Expr, lo: sp.Expr, hi: sp.Expr) -> bool:
    """Whether a formula for the masses is F(k) - F(k - 1) as typed, at some integers."""
    typed, own = Typed(cdf.expr, [cdf.variable]), Typed(mass, [cdf.variable])
    start = lo if lo.is_finite else hi - 40 if hi.is_finite else sp.Integer(-9)
    for k in (start + step for step in (1, 2, 3, 7, 10, 32) if start + step <= hi):
        now, before, found = typed.ball(k), typed.ball(k - 1), own.ball(k)
        if isinstance(now, arb) and isinstance(before, arb):
            with working_precision(_BITS):
                if not (isinstance(found, arb) and found.overlaps(now - before)):
                    return False
    return True


def _step(cdf: Problem, steps: sp.Expr, end: sp.Expr, side: int) -> sp.Expr:
    """The value at an integer; or the limit, at infinity or where the formula has none."""
    ball = Typed(steps, [cdf.variable]).ball(end, accuracy=_BITS) if end.is_finite else None
    if isinstance(ball, arb):
        return _exact_value(cdf, end, ball)
    return _end_value(cdf, steps, end, side)


def _exact_value(cdf: Problem, place: sp.Expr, ball: arb) -> sp.Expr:
    """F at a place, as a formula if SymPy's agrees with the `ball` of F as typed."""
    with suppress(TypeError, ValueError):
        if _agrees(value := substitute(cdf.expr, {cdf.variable: place}), ball):
            return value
    is_tiny = ball.rel_accuracy_bits() > 60 and 0 < ball < 1e-25
    return exact(sp.Float(ball.str(20, radius=False), 20)) if is_tiny else _rounded(ball)


def _end_value(cdf: Problem, expr: sp.Expr, end: sp.Expr, side: int) -> sp.Expr:
    """The limit from one side. The rules propose it, and the formula as typed may overrule them."""
    x = cdf.variable
    if not expr.has(x) and isinstance(Typed(expr, ()).ball(), arb):
        return expr
    values = _approach(cdf, expr, end, side)
    if end.is_infinite and _has_reached(values, side):
        return sp.S.One if side < 0 else sp.S.Zero
    with working_precision(2 * _BITS):
        gaps = [abs(a - b) for a, b in pairwise(values)]
    has_settled = bool(gaps) and gaps[-1] < ROUNDING / 10
    limit = attempt(lambda: limit_at(expr, x, end, side, Assumptions(())), SECOND / 2)
    is_usable = limit is not None and (
        limit in (sp.oo, -sp.oo) or isinstance(Typed(limit, ()).ball(), arb)
    )
    if is_usable and (not has_settled or _agrees(limit, values[-1])):
        return limit
    if has_settled:
        return _rounded(values[-1])
    raise UnsupportedError(
        f"no limit of {brief(cdf.written)} was found as {x} -> {readable(end)}. A CDF has one."
    )


def _approach(cdf: Problem, expr: sp.Expr, end: sp.Expr, side: int) -> list[arb]:
    """Values ever nearer an end, for as long as they can be had and may change."""
    typed, values = Typed(expr, [cdf.variable]), list[arb]()
    for n in _APPROACH if end.is_infinite else _APPROACH[-2:]:
        place = -side * sp.Integer(2) ** n if end.is_infinite else end + side / sp.Integer(2) ** n
        ball = typed.ball(place, accuracy=_BITS, most_bits=4400 if n > 100 else 1100)
        if ball is NoValue.NOT_REAL and n >= _APPROACH[-2]:
            side_text = "" if end.is_infinite else f" from {'above' if side > 0 else 'below'}"
            raise InvalidDensityError(
                f"{brief(cdf.written)} is not real as {cdf.variable} -> {readable(end)}"
                f"{side_text}. A CDF is real between its limits."
            )
        if isinstance(ball, arb) and ball.rad() < 1e-30:
            values.append(ball)
        elif values and (isinstance(ball, arb) or ball is NoValue.UNDECIDED):
            break
        if end.is_infinite and _has_reached(values, side):
            break  # special functions are slow farther out
    return values


def _has_reached(values: list[arb], side: int) -> bool:
    """Whether F has come to 0 or 1, where a CDF must stay."""
    with working_precision(_BITS):
        gaps = [abs(value - int(side < 0)) for value in values[-2:]]
    return len(gaps) == 2 and bool(gaps[0] < 1e-3 and gaps[1] < 1e-20)


def _agrees(value: sp.Expr, ball: arb) -> bool:
    own = Typed(value, ()).ball(accuracy=_BITS)
    with working_precision(_BITS):
        return isinstance(own, arb) and bool(abs(own - ball) < ROUNDING)


def _rounded(ball: arb) -> sp.Expr:
    """A simple fraction if the ball is all but that, else a float of 35 digits."""
    mantissa, exponent = map(int, ball.mid().man_exp())
    if exponent + mantissa.bit_length() < -100:
        return sp.S.Zero
    value = mantissa * sp.Integer(2) ** min(exponent, 1000)
    simple = value.limit_denominator(10**6)
    return simple if abs(simple - value) < 1e-30 else sp.Float(value, 35)


def _jump(
    cdf: Problem, place: sp.Expr, before: sp.Expr, after: sp.Expr
) -> list[tuple[sp.Expr, sp.Expr]]:
    if place.is_infinite:
        _require(cdf, place, after, 0)
        return []
    height = size_of(after - before)
    if not -ROUNDING <= height <= 1 + ROUNDING:
        raise InvalidDensityError(
            f"{brief(cdf.written)} goes from {size_of(before):.6g} to {size_of(after):.6g} at "
            f"{cdf.variable} = {readable(place)}. A CDF never falls, and stays between 0 and 1."
        )
    is_numeric = before.has(sp.Float) or after.has(sp.Float)
    noise = ROUNDING if _has_rounded_float(cdf) else 1e-25 if is_numeric else 0
    return [(place, after - before)] if height > noise else []


def _has_rounded_float(cdf: Problem) -> bool:
    """Whether a float has so many digits that it may be the result of arithmetic."""
    floats = cdf.written.atoms(sp.Float)
    ends = sp.Tuple(cdf.lo, cdf.hi).atoms(sp.Rational)
    numbers = [*map(shortest_decimal, floats), *ends]
    return any(number.q > 1 and len(str(abs(number.p)).strip("0")) > 11 for number in numbers)


def _require(cdf: Problem, place: sp.Expr, value: sp.Expr, wanted: int) -> None:
    if not abs(size_of(value - wanted)) <= ROUNDING:
        raise InvalidDensityError(
            f"{brief(cdf.written)} is {size_of(value):.16g}, not {wanted}, at {cdf.variable} = "
            f"{readable(place)}. A CDF rises from 0 to 1: rescale it, or change its limits."
        )
