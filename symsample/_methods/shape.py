"""The turning points and poles that a survey has found, in words."""

from collections.abc import Iterator

from symsample._enclose.survey import Cell
from symsample._methods.analysis import Analysis
from symsample._model.steps import Part, Step, step

_MOST_LISTED = 8
_GOLDEN = (5**0.5 - 1) / 2


def shape_step(analysis: Analysis) -> Step:
    """List the critical points. Call it inside `working_precision`."""
    turns = list(_turns(analysis))
    parts: list[Part] = []
    for is_peak, cells in turns[:_MOST_LISTED]:
        kind = "a maximum" if is_peak else "a minimum"
        x = _extremum(cells, is_peak=is_peak)
        parts += ["; " if parts else "f has ", f"{kind} at ", analysis.problem.variable, f" = {x}"]
    if len(turns) > _MOST_LISTED:
        parts.append(f"; and {len(turns) - _MOST_LISTED} more turning points")
    if not parts:
        parts.append("f has no turning point inside its support, where it has mass")
    poles = dict.fromkeys(
        c.origin for c, rest in analysis.near.items() if 0 < rest.exponent < 0.999
    )
    for pole in list(poles)[:_MOST_LISTED]:
        parts += ["; an integrable pole at ", analysis.problem.variable, f" = {pole:.6g}"]
    return step("Critical points", *parts, ".")


def _turns(analysis: Analysis) -> Iterator[tuple[bool, list[Cell]]]:
    """Each change between rising and falling, with the cells from one to the other."""
    trend, passed = 0, []
    for chart, cells in analysis.survey.cells.items():
        for cell in cells[:: chart.direction]:
            passed.append(cell)
            flat = cell.floor > 0.999999999 * cell.ceiling
            if own := 0 if flat else cell.bounds.trend * chart.direction:
                if own == -trend:
                    yield trend > 0, passed
                trend, passed = own, [cell]


def _extremum(cells: list[Cell], *, is_peak: bool) -> str:
    sign = 1 if is_peak else -1
    places = []
    for cell in cells:
        places += [
            (sign * s.value[1], cell.chart, float(s.point.t)) for s in (cell.first, cell.last)
        ]
    _, chart, t = max(places, key=lambda place: place[0])
    beside = [cell for cell in cells if cell.chart is chart and t in (cell.lo, cell.hi)]
    lo, hi = min(cell.lo for cell in beside), max(cell.hi for cell in beside)
    if hi < 1e-9 * max(cell.hi for cell in cells) or lo < 1e-300:
        return f"{chart.origin:.6g}"
    while hi - lo > 1e-7 * hi:
        left, right = hi - _GOLDEN * (hi - lo), lo + _GOLDEN * (hi - lo)
        if sign * (chart.formula.at(left).ball - chart.formula.at(right).ball).mid() > 0:
            hi = right
        else:
            lo = left
    return f"{chart.position(lo):.6g}"
