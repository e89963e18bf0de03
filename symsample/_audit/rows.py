"""The audit of a table of rows under a density: its bounds, its log-density and its total mass."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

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
    _audit_total(witness, parts)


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


def _audit_total(witness: Witness, parts: Sequence[Part]) -> None:
    """The rows hold all the mass once if they do not overlap, and f vanishes between them."""
    covered = sorted(
        sorted(part.origin + part.direction * t for t in (row.lo, row.hi))
        for part in parts
        for row in part.rows
    )
    gaps, k = [], 0
    for start, end in witness.spans:
        reached = start
        while k < len(covered) and (covered[k][0] < end or _is_near(covered[k][1], end)):
            lo, hi = covered[k]
            for inner, outer in ((reached, lo), (hi, end)):
                if inner > outer and not _is_near(inner, outer, hi - lo):
                    raise witness.objection("the total mass of the table", inner)
            if lo > reached and not _is_near(lo, reached, hi - lo):
                gaps.append((reached, lo))
            reached, k = max(reached, hi), k + 1
        if reached < end and not _is_near(reached, end):
            gaps.append((reached, end))
    if k < len(covered):
        raise witness.objection("the total mass of the table", covered[k][0])
    for lo, hi in spread(gaps, _FEW_POINTS):
        for x, width in _across(lo, hi):
            if witness.bounds(x, _UNSEEN_MASS / width)[0] * width > _UNSEEN_MASS:
                raise witness.objection("the total mass of the table", x)


def _is_near(a: float, b: float, width: float = 0.0) -> bool:
    size = max(abs(a), abs(b), min(width, 1e308))
    return math.isfinite(a - b) and abs(a - b) <= 8 * math.ulp(size) + 1e-300


def _across(lo: float, hi: float) -> list[tuple[float, float]]:
    """Points in a gap, each with the width that it stands for."""
    if math.isfinite(hi - lo):
        return [(lo + share * (hi - lo), (hi - lo) / 3) for share in (0.013, 0.487, 0.991)]
    end, side = (lo, 1) if math.isinf(hi) else (hi, -1)
    end = end if math.isfinite(end) else 0.0
    steps = (factor * max(abs(end), 1) for factor in (0.0013, 1.3))
    return [(x, step) for step in steps if math.isfinite(x := end + side * step)]
