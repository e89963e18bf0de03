"""Allowed values of parameters, at which results are tested.

A face gives each parameter as a formula in free symbols, positive or real. The first face is the
interior of the region, and the others are the boundaries that belong to it.
"""

import random
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, product
from typing import TypeAlias

import sympy as sp

from symsample._derive.numeric import position, sampled_sign
from symsample._derive.signs import SIGNS_OF
from symsample._model.budget import charge, spend
from symsample._model.literals import shielded

Values: TypeAlias = dict[sp.Symbol, sp.Expr]
Test: TypeAlias = Callable[[Values], bool]

# Ranges of log2 of a free symbol, which successive samples take in turn.
_BANDS = ((-0.5, 0.5), (1, 2.5), (-2.5, -1), (-1, 1), (2, 3), (-3, -2), (-1.5, 1.5))
_SIZES = tuple(sp.Rational(size) for size in ("1.03e-6", "0.0107", "41.3", "970000.3"))
_MOST_CORNERS = 8
_MOST_BOUNDARIES = 8
_HALVINGS = 20
_FAR_TRIES = 100


def ordinary_samples(faces: Sequence[Values], allows: Test, count: int) -> list[Values]:
    """Up to `count` allowed points of moderate size."""
    found: list[Values] = []
    for face, draws in _draws(faces, 20 * count + 60):
        point = {s: _nearby(s, value.xreplace(draws)) for s, value in face.items()}
        if point not in found and allows(point):
            found.append(point)
        if len(found) == count or not face:
            break
    if not found:  # the region may lie far out, or be too narrow to hold a short fraction
        points = (_at(face, draws) for face, draws in _draws(faces, _FAR_TRIES, far=True))
        found = list(islice(filter(allows, points), count))
    return found


def edge_samples(faces: Sequence[Values], allows: Test) -> list[Values]:
    """Allowed points with each free symbol tiny or vast, alone and together; and the boundaries."""
    found: list[Values] = []
    for index, face in enumerate(faces[: 1 + _MOST_BOUNDARIES]):
        tries = chain(_draws([face], 30), _draws([face], _FAR_TRIES * (index == 0), far=True))
        starts = (draws for _, draws in tries if allows(_at(face, draws)))
        if (start := next(starts, None)) is None:
            continue
        found += [_at(face, start)] if index else []
        for draws in _moves(start, _SIZES[::3] if index else _SIZES):
            found.append(_furthest(face, start, draws, allows))
    return [point for k, point in enumerate(found) if point not in found[:k]]


def holds_at(relation: sp.Basic, point: Values) -> bool:
    """Whether a relation is shown to hold at rational values, however large."""
    if isinstance(relation, sp.And | sp.Or):
        answers = (holds_at(part, point) for part in relation.args)
        return all(answers) if isinstance(relation, sp.And) else any(answers)
    charge(relation, 4)
    if not (relation.is_Relational and all(map(_is_rational, relation.args))):
        point = {s: shielded(v) if v.is_Rational else v for s, v in point.items()}
        if relation.is_Relational and (
            sign := sampled_sign((relation.lhs - relation.rhs).xreplace(point), quick=True)
        ):
            return sign in SIGNS_OF[relation.rel_op]
    try:
        return relation.xreplace(point) is sp.true
    except TypeError:  # a side of the relation is not real there
        return False


def _is_rational(formula: sp.Expr) -> bool:
    """Whether it is a rational function, apart from floors of such."""
    steps = {step: sp.Dummy() for step in formula.atoms(sp.floor, sp.ceiling)}
    parts = [formula, *(step.args[0] for step in steps)]
    return all(part.xreplace(steps).is_rational_function() for part in parts)


def _draws(
    faces: Sequence[Values], count: int, *, far: bool = False
) -> Iterator[tuple[Values, Values]]:
    """Faces, with values for their free symbols; if `far`, of ever more extreme sizes."""
    generator = random.Random(0)
    for attempt in range(count):
        face = faces[0 if attempt % 4 < 3 else attempt // 4 % len(faces)]
        spend(10 * len(face))
        free = sorted({s for value in face.values() for s in value.free_symbols}, key=str)
        draws = {}
        for k, symbol in enumerate(free):
            # Each symbol has its own stride, so that small values meet large ones.
            band = _BANDS[attempt * (1 + k % (len(_BANDS) - 1)) % len(_BANDS)]
            size = generator.uniform(*(band if attempt < 3 * len(_BANDS) else (-3, 3)))
            side = 1 if symbol.is_positive else generator.choice((-1, 1))
            draws[symbol] = side * sp.Rational(round(97 * 2**size), 97)
            if far:
                draws[symbol] *= sp.S(2) ** generator.randint(-attempt // 3, attempt // 3)
        yield face, draws


def _moves(start: Values, sizes: Sequence[sp.Expr]) -> Iterator[Values]:
    for symbol in start:
        sides = (1,) if symbol.is_positive else (1, -1)
        yield from ({**start, symbol: side * size} for size in sizes for side in sides)
    if len(start) > 1 and sizes == _SIZES:
        corners = product((_SIZES[0], _SIZES[-1]), repeat=len(start))
        if 2 ** len(start) > _MOST_CORNERS:
            corners = product((_SIZES[0], _SIZES[-1]), repeat=1)
        for corner in corners:
            yield {s: v * corner[k % len(corner)] for k, (s, v) in enumerate(start.items())}


def _furthest(face: Values, start: Values, goal: Values, allows: Test) -> Values:
    """The point at `goal`, or else just inside the edge that a relation draws on the way."""
    if allows(point := _at(face, goal)):
        return point
    for _ in range(_HALVINGS):
        middle = {s: _halfway(start[s], goal[s]) for s in start}
        start, goal = (middle, goal) if allows(_at(face, middle)) else (start, middle)
    return _at(face, start)


def _halfway(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    if first == second:
        return first
    a, b = float(first), float(second)
    middle = (a * b) ** 0.5 * (1 if a > 0 else -1) if a * b > 0 else (a + b) / 2
    return sp.Rational(f"{middle:.9g}")


def _at(face: Values, draws: Values) -> Values:
    spend(10 * len(face))
    point = {}
    for symbol, formula in face.items():
        if _is_rational(formula) and not formula.atoms(sp.NumberSymbol):
            value = formula.xreplace(draws)
        else:
            value = formula.xreplace({s: shielded(v) for s, v in draws.items()})
        if not value.is_Rational:
            at = position(value)
            value = sp.Rational(f"{float(at):.15g}") if at and -1e300 < at < 1e300 else sp.nan
        point[symbol] = sp.ceiling(value) if symbol.is_integer else value
    return point


def _nearby(symbol: sp.Symbol, value: sp.Expr) -> sp.Expr:
    """A nearby number that is safe in an exponent."""
    if not value.is_real:
        return value
    if symbol.is_integer:
        return sp.ceiling(value)
    if value.is_Rational and value.q <= 997:
        return value
    return sp.Rational(float(value)).limit_denominator(997)
