"""Strips: thousands of equal boxes under the density, and rejection for the rest.

Needs: only the survey, which proves where the density is monotone and boxes it elsewhere.
Costs: one random word and two table look-ups for over 99% of draws. Source: the idea of Ahrens'
table method and of the ziggurat. Fails: only if the audit contradicts the survey.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy as sp
from flint import arb

from symsample._audit.rows import Part, Row, audit_rows
from symsample._enclose.charts import NEAREST, Chart
from symsample._enclose.precision import working_precision
from symsample._enclose.survey import NEGLIGIBLE, Cell, split_point
from symsample._methods.analysis import Analysis
from symsample._methods.evaluators import Evaluator, choose_evaluators
from symsample._methods.plan import Plan
from symsample._methods.shape import shape_step
from symsample._model.steps import Step, step

NAME = "strips"

_ASSUMED_MARGIN = 4
_ROUNDING = 1e-12  # far within the margin that the kernel adds to floors and ceilings


@dataclass(frozen=True)
class _Row:
    """A stretch, with the density at its ends if it has a trend, else its floor and ceiling."""

    lo: float
    hi: float
    first: float
    last: float
    trend: int
    negligible: bool = False


def plan(analysis: Analysis, *, requested: bool, prefix: str = "") -> Plan:
    """Emit the proved stretches; the module builds its boxes from them."""
    with working_precision():
        evaluators = choose_evaluators(analysis, prefix)
        regions = [(e, list(_rows(analysis, e))) for e in evaluators]
        cusps = [
            f"Cusp({chart.origin!r}, {chart.direction * NEAREST!r}, "
            f"{float(rest.mass / analysis.rough_mass)!r}, {rest.exponent!r})"
            for chart, rest in analysis.near.items()
            if rest.mass > NEGLIGIBLE * analysis.rough_mass
        ]
        audit_rows(analysis.witness, [_part(analysis, *region) for region in regions])
        steps = (shape_step(analysis), *_steps(analysis, regions))
    lines = [f"{prefix.upper()}STRIPS = Strips(", "    ["]
    for evaluator, rows in regions:
        lines += [f"        {line}" for line in _region_lines(evaluator, rows)]
    lines.append("    ],")
    if cusps:
        lines += ["    cusps=[", *(f"        {cusp}," for cusp in cusps), "    ],"]
    if not analysis.survey.proved:
        lines.append("    watch=True,")
    return Plan(
        NAME,
        "proved" if analysis.survey.proved else "checked",
        "Equal boxes under the density, and rejection for the slivers, tails and poles.",
        (
            *(evaluator.source for evaluator in evaluators),
            "\n".join([*lines, ")"]),
        ),
        f"{prefix.upper()}STRIPS.fill({{out}}, {{rng}})",
        steps,
    )


def _rows(analysis: Analysis, evaluator: Evaluator) -> Iterator[_Row]:
    """The cells in the evaluator's coordinate, with neighbours of one kind joined."""
    least_area = NEGLIGIBLE * analysis.rough_mass
    held: _Row | None = None
    piece = None
    for chart in evaluator.charts:
        cells = analysis.survey.cells[chart]
        rows = [_row(cell, analysis.rough_mass, least_area) for cell in cells]
        if analysis.near[chart].mass <= least_area and not rows[0].negligible:
            rows[0] = replace(rows[0], lo=0.0)
        if not evaluator.anchored:
            rows = [_in_x(row, chart) for row in rows][:: chart.direction]
        for row in rows:
            if row.lo >= row.hi or not (row.first or row.last):
                continue
            joined = _join(held, row) if held and piece == chart.piece else None
            if held and not joined:
                yield held
            held, piece = joined or row, chart.piece
    if held:
        yield held


def _row(cell: Cell, scale: arb, least_area: arb) -> _Row:
    floor, ceiling = float(cell.floor / scale), float(cell.ceiling / scale)
    negligible = bool(cell.area <= least_area)
    if cell.assumed:
        return _Row(cell.lo, cell.hi, 0.0, _ASSUMED_MARGIN * ceiling, 0, negligible)
    if negligible or not cell.bounds.trend:
        return _Row(cell.lo, cell.hi, 0.0 if negligible else floor, ceiling, 0, negligible)
    first, last = (floor, ceiling)[:: cell.bounds.trend]
    return _Row(cell.lo, cell.hi, first, last, cell.bounds.trend)


def _in_x(row: _Row, chart: Chart) -> _Row:
    lo, hi = (chart.position(t) if t else chart.origin for t in (row.lo, row.hi))
    if chart.direction > 0:
        return replace(row, lo=lo, hi=hi)
    first, last = (row.last, row.first) if row.trend else (row.first, row.last)
    return replace(row, lo=hi, hi=lo, first=first, last=last, trend=-row.trend)


def _join(left: _Row, right: _Row) -> _Row | None:
    if left.hi != right.lo or (left.trend, left.negligible) != (right.trend, right.negligible):
        return None
    if left.trend:
        # No cell holds the point where two charts meet, and the density may jump there.
        is_onward = left.trend * (right.first - left.last) >= -_ROUNDING * left.last
        return replace(left, hi=right.hi, last=right.last) if is_onward else None
    floor, ceiling = min(left.first, right.first), max(left.last, right.last)
    if (ceiling - floor) * (right.hi - left.lo) < (1e-20 if left.negligible else 2e-5):
        return replace(left, hi=right.hi, first=floor, last=ceiling)
    return None


def _part(analysis: Analysis, evaluator: Evaluator, rows: list[_Row]) -> Part:
    """A region for the audit, with points beside both ends of each chart and in its cells."""
    joins, heavy = [], []
    for chart in evaluator.charts:
        cells = analysis.heavy_cells(chart)
        place = float if evaluator.anchored else chart.position
        if cells:
            # Nearer the anchor than this, an error would carry too little mass to be seen.
            bulk = max(cells, key=lambda cell: cell.area)
            joins += [place(max(1e-4 * bulk.hi, cells[0].lo)), place(cells[-1].hi * (1 - 1e-7))]
        heavy += [place(split_point(cell.lo, cell.hi)) for cell in cells]
    chart = evaluator.charts[0]
    frame = (
        (chart.anchor, chart.origin, chart.direction) if evaluator.anchored else (sp.S.Zero, 0, 1)
    )
    plain = [Row(r.lo, r.hi, r.first, r.last, bool(r.trend)) for r in rows]
    anchor, origin, direction = frame
    return Part(anchor, origin, direction, evaluator.function, plain, joins, heavy)


def _outward(value: float, direction: int) -> float:
    """Round to seven digits, down (-1) or up (1)."""
    return float(f"{value * (1 + direction * 1e-6):.6e}")


def _region_lines(evaluator: Evaluator, rows: list[_Row]) -> Iterator[str]:
    yield "Region("
    yield f"    {evaluator.name},"
    monotone = [(r.lo, r.hi, r.first, r.last) for r in rows if r.trend]
    boxed = [(r.lo, r.hi, _outward(r.first, -1), _outward(r.last, 1)) for r in rows if not r.trend]
    if not monotone:
        yield "    monotone=[],"
    for label, table, columns in (
        ("monotone", monotone, "lo, hi, density at lo, density at hi"),
        ("boxed", boxed, "lo, hi, floor, ceiling"),
    ):
        if table:
            yield f"    {label}=[  # {columns}"
            yield from (f"        {row}," for row in table)
            yield "    ],"
    if evaluator.anchored:
        yield f"    origin={evaluator.charts[0].origin!r},"
        yield f"    direction={evaluator.charts[0].direction},"
    yield "),"


def _steps(analysis: Analysis, regions: list[tuple[Evaluator, list[_Row]]]) -> Iterator[Step]:
    rows = [row for _, region in regions for row in region]
    monotone = sum(bool(row.trend) for row in rows)
    slack = math.fsum((r.last - r.first) * (r.hi - r.lo) for r in rows if not r.trend)
    yield step(
        "Envelope",
        f"On {_counted(monotone, 'monotone stretch', 'monotone stretches')}, the ends of any "
        f"cell give its floor and ceiling. Ball arithmetic boxes the rest in "
        f"{_counted(len(rows) - monotone, 'cell', 'cells')}, with {slack:.1g} of the area spare.",
    )
    yield step(
        "Strips",
        "One random number picks one of about 16,000 equal boxes under the floors, and a place "
        "in it. "
        "What the boxes leave is sampled by rejection, and a rejected draw starts again.",
    )
    fitted = any(evaluator.fitted for evaluator, _ in regions)
    yield step(
        "Floating point",
        "Doubles cannot evaluate the formula everywhere, so Chebyshev series, fitted to 12 digits "
        "with ball arithmetic, evaluate it there."
        if fitted
        else "The generated log-density agrees with ball arithmetic at test points in every cell.",
    )
    if not analysis.survey.proved:
        yield step(
            "Not proved",
            "Where the formula cancels, some bounds rest on values at points. "
            "They are watched while sampling.",
        )


def _counted(n: int, one: str, many: str) -> str:
    return f"{n} {one if n == 1 else many}"
