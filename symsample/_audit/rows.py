"""The audit of a table of rows under a density: its bounds, its log-density and its total mass."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symsample._audit.cover import audit_cover
from symsample._audit.witness import Witness, spread
from symsample._model.budget import size

_RELATIVE_ERROR = 1e-7
_UNSEEN_MASS = 1e-13
_INSIDE = 1e-7  # how far into a row its ends are tried, as a share of its width
_FEW_POINTS, _MOST_JOINS = 12, 200
_NODES_AT_JOINS = 200_000  # so that a very long formula is tried at fewer


class Row(NamedTuple):
    """A stretch with the density at its ends if it is `monotone`, else its floor and ceiling."""

    lo: float
    hi: float
    first: float
    last: float
    monotone: bool


class Part(NamedTuple):
    """Rows in ascending t, for x = anchor + direction*t, and hints on where to look."""

    anchor: sp.Expr
    origin: float
    direction: int
    log_density: Callable[[Any], Any]
    rows: Sequence[Row]
    joins: Sequence[float]  # points on both sides of the places where charts met
    heavy: Sequence[float]  # points that have mass around them


def audit_rows(witness: Witness, parts: Sequence[Part]) -> None:
    """Raises `UnsupportedError` where the formula leaves its rows, or has mass outside them."""
    ends = [
        (k, t)
        for k, part in enumerate(parts)
        for row in part.rows
        if max(row.first, row.last) * (row.hi - row.lo) > _UNSEEN_MASS
        for t in (row.lo + _INSIDE * (row.hi - row.lo), row.hi - _INSIDE * (row.hi - row.lo))
    ]
    joins = [(k, t) for k, part in enumerate(parts) for t in part.joins]
    heavy = [(k, t) for k, part in enumerate(parts) for t in part.heavy]
    most = max(2 * _FEW_POINTS, min(_MOST_JOINS, _NODES_AT_JOINS // size(witness.problem.expr)))
    chosen = {*spread(joins, most), *spread(ends, _FEW_POINTS), *spread(heavy, _FEW_POINTS)}
    for k, part in enumerate(parts):
        _audit_part(witness, part, sorted(t for own, t in chosen if own == k))
    spans = [
        sorted(part.origin + part.direction * t for t in (row.lo, row.hi))
        for part in parts
        for row in part.rows
    ]
    audit_cover(witness, spans, "the table")


def _audit_part(witness: Witness, part: Part, points: list[float]) -> None:
    if not points:
        return
    with np.errstate(all="ignore"):
        emitted = np.exp(part.log_density(np.array(points))).tolist()
    starts, held, reached = [row.lo for row in part.rows], None, 0.0
    for t, height in zip(points, emitted, strict=True):
        index = bisect_right(starts, t) - 1
        if index < 0 or not t < (row := part.rows[index]).hi:
            continue
        unseen = _UNSEEN_MASS / max(min(abs(t), row.hi - row.lo), 1e-308)
        floor, ceiling = sorted((row.first, row.last))
        # Within a monotone row, each value also bounds those after it.
        if row is held and row.monotone:
            floor, ceiling = (reached, ceiling) if row.first < row.last else (floor, reached)
        used = min(max(height, 0.0), max(row.first, row.last)) if height == height else 0.0
        for lo, hi in _readings(witness, part, t, unseen):
            lo, hi = lo * (1 - _RELATIVE_ERROR) - unseen, hi * (1 + _RELATIVE_ERROR) + unseen
            if floor <= hi and lo <= ceiling and lo <= used <= hi:
                break
        else:
            raise witness.objection("the table", part.origin + part.direction * t)
        if t > row.lo:  # at a jump, the value may be that of the other side
            held, reached = row, max(lo, floor) if row.first < row.last else min(hi, ceiling)


def _readings(
    witness: Witness, part: Part, t: float, unseen: float
) -> Iterator[tuple[float, float]]:
    """The formula at a point, and then over the few ulps by which rounding may move it."""

    def at(t: float) -> tuple[float, float]:
        offset = part.direction * t
        return witness.bounds((part.anchor, offset) if part.anchor != 0 else offset, unseen)

    yield (here := at(t))
    step = 16 * math.ulp(t)
    ends = [*here, *at(t - step), *at(t + step)]
    yield min(ends), max(ends)
