"""A check of a whole derivation: weighted points go through the map and meet the result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from symsample._derive.assumptions import Substitution
from symsample._joint.cells import Space
from symsample._joint.images import audit_images
from symsample._joint.numerics import spread, vectorised
from symsample._model.description import Description
from symsample._model.errors import NoClosedFormError
from symsample._model.support import Limit, integers_of, intervals_of

_POINTS = 60_000
_FEWEST_EFFECTIVE = 300


def hull_of(space: Space, given: Description) -> list[Limit]:
    """The limits as (x, lo, hi), with any gaps filled."""
    hull = []
    for limit in given.limits:
        spans = integers_of(limit, limit[0])[0] if given.discrete else intervals_of(limit)
        hull.append(tuple(space.posed(sp.Tuple(limit[0], spans[0][0], spans[-1][1]))))
    return hull


def with_support(space: Space, given: Description) -> sp.Expr:
    """The formula inside its limits, and 0 outside."""
    return sp.Piecewise((space.formula(given), space.support(given)), (0, True))


def scattered(
    limits: Sequence[Limit], values: Substitution, count: int
) -> tuple[dict[sp.Symbol, Any], Any]:
    """Points all over nested limits, and the volume that each stands for."""
    rng = np.random.default_rng(0)
    columns: dict[sp.Symbol, Any] = {s: np.float64(value) for s, value in values.items()}
    volume = np.ones(count)
    with np.errstate(all="ignore"):
        for x, *ends in reversed(limits):
            lo, hi = (vectorised(end, list(columns))(*columns.values()) for end in ends)
            t = rng.logistic(size=count)
            columns[x], slope = spread(t, lo, hi)
            volume = volume * np.maximum(slope, 0) * (2 + 2 * np.cosh(t))
    return columns, volume


def confirm_image(
    space: Space,
    source: tuple[sp.Expr, Sequence[Limit]],
    images: Sequence[sp.Expr],
    result: tuple[sp.Expr, Sequence[Limit]],
) -> None:
    """Refuse a result that gives some box another mass than the source gives its preimage.

    This guards the bookkeeping of regions and branches; each inverse and each integral has had
    a sharper check of its own. Boxes that too few points resolve say nothing, so single points
    are audited too, at all scales.
    """
    parts = sp.Tuple(source[0], *source[1], *images)
    known = space.known((), *(parts.free_symbols - space.variables))
    audit_images(known, source, images, result)
    if any(x.is_integer for x, *_ in (*source[1], *result[1])):
        return
    for values in known.samples(3) if known.symbols else [{}]:
        sides = []
        for (expr, limits), outputs in ((source, images), (result, [r[0] for r in result[1]])):
            columns, volume = scattered(limits, values, _POINTS)
            mass, *places = (
                vectorised(e, list(columns))(*columns.values()) for e in (expr, *outputs)
            )
            with np.errstate(all="ignore"):
                sides.append((np.nan_to_num(mass * volume, posinf=0), np.array(places)))
        with np.errstate(all="ignore"):
            cuts = np.sort(sides[0][1], axis=1)[:, [_POINTS * k // 20 for k in (1, 6, 10, 14, 19)]]
            boxes = [(cuts[:, i], cuts[:, j]) for i, j in ((0, 4), (0, 2), (1, 3), (2, 4), (0, 1))]
            for lo, hi in boxes:
                a, b = (w * ((lo < p.T) & (hi > p.T)).all(axis=1) for w, p in sides)
                resolved = [w.sum() ** 2 > _FEWEST_EFFECTIVE * (w**2).sum() for w in (a, b)]
                noise = np.hypot(a.std(), b.std()) / np.sqrt(_POINTS)
                if all(resolved) and abs(a.mean() - b.mean()) > 6 * noise + 1e-9 * a.mean():
                    raise NoClosedFormError("the derived density failed its numerical check.")
