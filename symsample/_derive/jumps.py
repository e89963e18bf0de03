"""A CDF, taken apart into its jumps and its density."""

from dataclasses import dataclass, replace

import sympy as sp

from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import limit_at
from symsample._derive.pieces import split_support
from symsample._enclose.formula import Formula
from symsample._enclose.nodes import NotRealError
from symsample._enclose.precision import working_precision
from symsample._enclose.translate import number
from symsample._model.errors import InvalidDensityError, UnsupportedError
from symsample._model.literals import readable
from symsample._model.problem import Piece, Problem
from symsample._model.wording import brief

ROUNDING = 1e-15  # what floats in a formula may leave of a jump, or miss of 1

_SWITCHES = (sp.Piecewise, sp.floor, sp.ceiling, sp.frac, sp.Mod, sp.sign, sp.Heaviside)


@dataclass(frozen=True)
class Parts:
    """Atoms as (place, mass), and a density or mass function for the rest, if there is any."""

    atoms: tuple[tuple[sp.Expr, sp.Expr], ...]
    rest: Problem | None


def take_apart(cdf: Problem) -> Parts:
    """Raises unless the jumps are upward and F ends at 1. The sign of `rest` is not checked."""
    x = cdf.variable
    if len(cdf.intervals) > 1:
        raise UnsupportedError("a CDF needs one interval. Write its flat stretches with Piecewise.")
    if cdf.expr.has(sp.floor(x)) and not cdf.expr.xreplace({sp.floor(x): sp.Dummy()}).has(x):
        return _on_integers(cdf)
    atoms: list[tuple[sp.Expr, sp.Expr]] = []
    slopes, reached = list[Piece](), sp.S.Zero
    for piece in split_support(cdf):
        if piece.expr.has(*_SWITCHES):
            raise UnsupportedError(
                f"the jumps of {brief(cdf.written)} could not be located. Write it with Piecewise "
                f"and conditions such as {x} < 1, or in floor({x}) alone."
            )
        start = _end_value(cdf, piece, piece.lo, 1)
        # A stretch where F is 0 is no piece, so F would fall there.
        if slopes and piece.lo != slopes[-1].hi:
            _jump(cdf, slopes[-1].hi, reached, sp.S.Zero)
        atoms += _jump(cdf, piece.lo, reached, start)
        reached = _end_value(cdf, piece, piece.hi, -1)
        slopes.append(replace(piece, expr=_slope(piece.expr, x)))
    if not slopes or slopes[-1].hi != cdf.hi:
        _jump(cdf, slopes[-1].hi if slopes else cdf.hi, reached, sp.S.Zero)
    last = cdf.expr.xreplace({x: cdf.hi}) if cdf.hi.is_finite else sp.nan
    if last.is_real:
        atoms, reached = atoms + _jump(cdf, cdf.hi, reached, last), last
    _require(cdf, cdf.hi, reached, 1)
    slopes = [piece for piece in slopes if piece.expr != 0]
    if not slopes:
        return Parts(tuple(atoms), None)
    branches = [(piece.expr, x < piece.hi) for piece in slopes[:-1]]
    density = sp.Piecewise(*branches, (slopes[-1].expr, True))
    spans = tuple((piece.lo, piece.hi) for piece in slopes)
    return Parts(tuple(atoms), Problem(density, x, spans, readable(density)))


def _slope(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    return expr.diff(x).replace(sp.DiracDelta, lambda *_: sp.S.Zero)


def _on_integers(cdf: Problem) -> Parts:
    x, lo, hi = cdf.variable, sp.floor(cdf.lo), sp.floor(cdf.hi)
    if cdf.lo.is_finite and lo != cdf.lo:
        raise UnsupportedError(f"a CDF in floor({x}) must start at an integer, not at {cdf.lo}.")
    steps = cdf.expr.xreplace({sp.floor(x): x})
    whole = Piece(lo, hi, steps, smooth=False)
    _require(
        cdf, hi, steps.xreplace({x: hi}) if hi.is_finite else _end_value(cdf, whole, hi, -1), 1
    )
    mass = steps - steps.xreplace({x: x - 1})
    # As a product, the difference does not cancel in the tail.
    if mass.is_rational_function(x):
        mass = sp.factor(mass)
    else:
        mass = sp.factor_terms(sp.expand_power_exp(mass))
    if lo.is_finite:
        mass = sp.Piecewise((steps.xreplace({x: lo}), x <= lo), (mass, True))
    else:
        _require(cdf, lo, _end_value(cdf, whole, lo, 1), 0)
    return Parts((), Problem(mass, x, ((lo, hi),), readable(mass), discrete=True))


def _end_value(cdf: Problem, piece: Piece, end: sp.Expr, side: int) -> sp.Expr:
    """The limit from one side: by rules, or else from Arb's values ever nearer."""
    x = cdf.variable
    value = limit_at(piece.expr, x, end, side, Assumptions(()))
    if value is not None and (value.is_real or value.is_infinite):
        return value
    t = sp.Dummy(positive=True)
    place = -side / t if end.is_infinite else end + side * t
    try:
        with working_precision():
            formula = Formula(piece.expr.xreplace({x: place}), t)
            near, nearer = (formula.at(2.0**-n).ball for n in (500, 1000))
            if abs(near - nearer) < ROUNDING / 10:
                return sp.Rational(repr(round(float(nearer), 17)))
    except NotRealError:
        pass
    raise InvalidDensityError(
        f"no real limit of {brief(cdf.written)} was found as {x} -> {readable(end)}. A CDF has one."
    )


def _size(value: sp.Expr) -> float:
    with working_precision():
        return float(value if value.is_infinite else number(value))


def _jump(
    cdf: Problem, place: sp.Expr, before: sp.Expr, after: sp.Expr
) -> list[tuple[sp.Expr, sp.Expr]]:
    if place.is_infinite:
        _require(cdf, place, after, 0)
        return []
    size = _size(after - before)
    if not -ROUNDING <= size <= 1 + ROUNDING:
        raise InvalidDensityError(
            f"{brief(cdf.written)} goes from {_size(before):.6g} to {_size(after):.6g} at "
            f"{cdf.variable} = {readable(place)}. A CDF never falls, and stays between 0 and 1."
        )
    is_real = size > ROUNDING or (size > 0 and not cdf.written.has(sp.Float) and size > 1e-25)
    return [(place, after - before)] if is_real else []


def _require(cdf: Problem, place: sp.Expr, value: sp.Expr, wanted: int) -> None:
    if not abs(_size(value - wanted)) <= ROUNDING:
        raise InvalidDensityError(
            f"{brief(cdf.written)} is {_size(value):.6g}, not {wanted}, at {cdf.variable} = "
            f"{readable(place)}. A CDF rises from 0 to 1: rescale it, or change its limits."
        )
