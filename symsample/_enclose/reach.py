"""Where a formula is exactly 0, to the last double or integer."""

import math
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import TypeVar

from flint import arb

from symsample._enclose.charts import NEAREST, Chart
from symsample._enclose.formula import Formula
from symsample._enclose.intervals import INF, NIL
from symsample._enclose.nodes import NotRealError, Sweep
from symsample._enclose.survey import Cell, Survey, split_point

Place = TypeVar("Place", int, float)

_BUDGET = 400


def vanishes_beyond(formula: Formula, start: float) -> bool:
    """Whether the formula is proved to be 0 from a point on."""
    try:
        return bool(Sweep((arb(start), INF))[formula.root].value == NIL)
    except NotRealError:
        return False


def outermost(
    lo: Place,
    hi: Place,
    vanishes: Callable[[Place, Place], bool],
    halves: Callable[[Place, Place], list[tuple[Place, Place]]],
    *,
    upper: bool,
) -> Place | None:
    """The highest or lowest place that is not proved to be 0; None if all are."""
    waiting = [(lo, hi)]
    for spent in range(_BUDGET + 1):
        if not waiting:
            break
        span = waiting.pop()
        if not vanishes(*span):
            if spent == _BUDGET or not (parts := halves(*span)):
                return span[upper]
            waiting += parts if upper else parts[::-1]
    return waiting[-1][upper] if waiting else None


def occupied_spans(survey: Survey) -> list[tuple[float, float]]:
    """The stretches of x, ascending and apart, outside which the density is proved to be 0."""
    spans: list[tuple[float, float]] = []
    for chart, cells in survey.cells.items():
        for lo, hi in sorted(_spans_of(chart, cells)):
            rounding = 4 * math.ulp(max(abs(lo), abs(chart.origin)))
            if spans and lo - spans[-1][1] <= rounding:
                lo = spans.pop()[0]
            spans.append((lo, hi))
    return spans


def _spans_of(chart: Chart, cells: list[Cell]) -> Iterator[tuple[float, float]]:
    formula, (start, end) = chart.formula, chart.span[:: chart.direction]

    def vanishes(lo: float, hi: float) -> bool:
        first, last = formula.at(lo), formula.at(hi)
        return first.value == last.value == NIL and formula.over(first, last).value == NIL

    def halves(lo: float, hi: float) -> list[tuple[float, float]]:
        t = split_point(lo, hi)
        return [(lo, t), (t, hi)] if lo < t < hi else []

    for is_empty, group in groupby(cells, key=lambda cell: cell.bounds.value == NIL):
        if is_empty:
            continue
        run = list(group)
        lo: float | None = run[0].lo
        hi: float | None = run[-1].hi
        if run[0].first.value == NIL:
            lo = outermost(run[0].lo, run[-1].hi, vanishes, halves, upper=False)
        if run[-1].last.value == NIL:
            hi = outermost(run[0].lo, run[-1].hi, vanishes, halves, upper=True)
        if lo is not None and hi is not None:
            near = start if lo == NEAREST else chart.position(lo)
            far = end if hi == chart.length else chart.position(hi)
            yield min(near, far), max(near, far)
