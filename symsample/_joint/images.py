"""The audit of a derived density: single points go through the map as typed, and meet it.

The density at an image is a sum over all preimages, so it is at least what one of them brings.
That holds at any scale, and shows a lost branch, a lost region or a wrong Jacobian.
"""

import math
import random
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import sympy as sp
from flint import arb, arb_mat

from symsample._audit.typed import NoValue
from symsample._derive.assumptions import Assumptions
from symsample._enclose.precision import working_precision
from symsample._joint.cells import inside
from symsample._model.errors import InvalidDensityError, NoClosedFormError
from symsample._model.support import Limit
from symsample._model.wording import brief
from symsample._nesting.truth import Named, Place, place_text

_SHARES = (0.013, 0.31, 0.69, 0.987, 1.3e-6, 1 - 1.7e-6, 0.113, 0.517, 0.871)
_MOST_SETTINGS = 16
_LARGEST_JACOBIAN = 4
_BITS = 250
_STEP = Fraction(1, 10**30)


def audit_images(
    known: Assumptions,
    source: tuple[sp.Expr, Sequence[Limit]],
    images: Sequence[sp.Expr],
    result: tuple[sp.Expr, Sequence[Limit]],
) -> None:
    """Refuse a result that has too little mass at the image of some point of the source."""
    density, maps, names = Named(source[0]), list(map(Named, images)), _names(source[1])
    # An inner limit may be real only within the outer ones.
    walls = [[Named(wall) for wall in inside(*limit)] for limit in reversed(result[1])]
    derived, is_discrete = Named(result[0]), bool(result[1][0][0].is_integer)
    for values in settings_of(known):
        outside, is_real = [], False
        for place in places_in(source[1], values):
            height = density(place)
            if isinstance(height, NoValue) or not height > 0:
                if not (values or isinstance(height, NoValue) or height.is_zero()):
                    raise InvalidDensityError(f"a source is negative at {_text(place)}.")
                continue
            found = [g(place, _BITS) for g in maps]
            if any(isinstance(value, NoValue) for value in found):
                outside += [place] * any(value is NoValue.NOT_REAL for value in found)
                continue
            is_real, balls = True, [value for value in found if not isinstance(value, NoValue)]
            numbers = [_whole(ball) for ball in balls] if is_discrete else balls
            image = {**values, **dict(zip(_names(result[1]), numbers, strict=True))}
            tests = (wall(image) for group in walls for wall in group)
            there = next((t for t in tests if isinstance(t, NoValue) or t.is_zero()), None)
            there = derived(image) if there is None else there
            if there is NoValue.UNDECIDED or there is NoValue.SINGULAR:
                continue
            with working_precision(_BITS):
                if isinstance(there, NoValue) or there <= 0:
                    is_short = True
                elif is_discrete:
                    is_short = (
                        all(x.is_integer for x, *_ in source[1]) and there < height * 0.999999
                    )
                else:
                    is_short = there * _volume(maps, balls, place, names) < height * 0.999999
            if is_short:
                raise NoClosedFormError(
                    f"the derived density failed its numerical check at {_text(place)}."
                )
        # Values at which the map is nowhere real have no law, and get no density.
        if outside and (is_real or not values):
            raise NoClosedFormError(
                f"{brief(sp.Tuple(*images) if len(images) > 1 else images[0])} is not real on all "
                f"of the support, as at {_text(outside[0])}. Narrow the limits."
            )


def settings_of(known: Assumptions) -> list[Place]:
    """Ordinary values of the parameters, then those at the edges of what is assumed."""
    edges = known.edge_samples
    stride = math.ceil(len(edges) / _MOST_SETTINGS) or 1
    points = (*known.samples(3), *edges[::stride]) if known.symbols else [{}]
    return [{symbol.name: value for symbol, value in point.items()} for point in points]


def places_in(limits: Sequence[Limit], values: Place) -> Iterator[Place]:
    """Points within nested limits, in the middle and close to the ends."""
    rng = random.Random(0)
    columns = [rng.sample(_SHARES, len(_SHARES)) for _ in limits]
    for shares in zip(*columns, strict=True):
        place = dict(values)
        for (x, *ends), share in zip(reversed(limits), shares, strict=True):
            balls = [end if end.is_infinite else Named(end)(place) for end in ends]
            lo, hi = (math.nan if isinstance(b, NoValue) else float(b) for b in balls)
            if not (lo < hi or (lo == hi and x.is_integer)):
                break
            # The blur keeps two variables from having one value.
            value = _between(lo, hi, share * (1 - 1e-7 * rng.random()))
            if x.is_integer:
                value = min(max(round(value), lo), hi)
            elif not 1e-12 * abs(value) < min(value - lo, hi - value):
                break
            place[x.name] = Fraction(value)
        else:
            yield place


def _between(lo: float, hi: float, share: float) -> float:
    if math.isfinite(lo) and math.isfinite(hi):
        return lo * (1 - share) + hi * share
    odds = share / (1 - share)
    reach = odds if odds < 1 else odds**0.4
    if math.isfinite(lo) or math.isfinite(hi):
        return lo + reach if math.isfinite(lo) else hi - reach
    return float(odds**0.4 - odds**-0.4)


def _volume(maps: list[Named], images: list[arb], place: Place, names: list[str]) -> arb:
    """The Jacobian by differences, which know nothing of the derivation; NaN if there is none."""
    if not len(maps) == len(names) <= _LARGEST_JACOBIAN or any(
        place[name].denominator == 1 for name in names
    ):
        return arb.nan()
    slopes = []
    for name in names:
        for g, image in zip(maps, images, strict=True):
            moved = g({**place, name: place[name] * (1 + _STEP)}, _BITS)
            if isinstance(moved, NoValue):
                return arb.nan()
            slopes.append((moved - image) / float(place[name] * _STEP))
    return abs(arb_mat(len(maps), len(maps), slopes).det())


def _whole(ball: arb) -> Any:
    whole = ball.unique_fmpz()
    return ball if whole is None else int(whole)


def _names(limits: Sequence[Limit]) -> list[str]:
    return [limit[0].name for limit in limits]


def _text(place: Place) -> str:
    return place_text(list(place), list(place.values()))
