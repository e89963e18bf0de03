"""A proved upper bound of a function, by branch and bound over doubles or over integers."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count

from flint import arb

from symsample._enclose import intervals as iv
from symsample._enclose.charts import NEAREST, Chart
from symsample._enclose.effort import Effort
from symsample._enclose.survey import Cell, UnboundedError, check_ends, sample_density, split_point

_TOLERANCE = 2e-14
_BUDGET = 2500
_MOST_EFFORT = 1.5
_MAPPING_BUDGET = 250


@dataclass(frozen=True)
class Maximum:
    """least <= supremum <= most, with the cells that show it, by chart and ascending t."""

    least: arb
    most: arb
    chart: Chart  # where `least` was seen
    t: float
    cells: dict[Chart, list[Cell]]

    def contenders(self, chart: Chart) -> list[Cell]:
        """The cells in which the supremum may be reached."""
        return [cell for cell in self.cells[chart] if cell.ceiling >= self.least * (1 - 1e-13)]


def _halves(cell: Cell) -> list[Cell]:
    if cell.hi - cell.lo < 4 * math.ulp(cell.lo):
        return []
    chart, t, halves = cell.chart, split_point(cell.lo, cell.hi), []
    middle = sample_density(chart, t)
    for lo, hi, first, last in ((cell.lo, t, cell.first, middle), (t, cell.hi, middle, cell.last)):
        bounds = chart.formula.over(first, last)
        bounds.value = iv.meet(bounds.value, cell.bounds.value)
        halves.append(Cell(chart, lo, hi, first, last, bounds, cell.depth + 1))
    return halves


def bound_above(charts: Sequence[Chart]) -> Maximum:
    """Enclose the supremum of a function that is not negative. Raises a `FaultError`."""
    queue: list[tuple[arb, int, int, Cell]] = []
    serial, done = count(), []
    best = (iv.ZERO, charts[0], NEAREST)

    def push(cell: Cell) -> None:
        nonlocal best
        for t, sample in ((cell.lo, cell.first), (cell.hi, cell.last)):
            if sample.value[0] > best[0]:
                best = (sample.value[0], cell.chart, t)
        # Among unbounded cells, dive now and then: a pole is then reached within the budget.
        order = next(serial)
        heapq.heappush(
            queue, (-cell.ceiling, -cell.depth if order < 400 else cell.depth, order, cell)
        )

    for chart in charts:
        ends = check_ends(chart)
        push(Cell(chart, NEAREST, chart.length, *ends, chart.formula.over(*ends)))
    effort, most_effort = Effort(), _MOST_EFFORT * max(1, sum(c.size for c in charts) / 100)
    for _ in range(_BUDGET + 10 * len(charts)):
        if effort.seconds > most_effort:
            break
        if not queue or queue[0][-1].ceiling <= best[0] * (1 + _TOLERANCE):
            break
        cell = heapq.heappop(queue)[-1]
        halves = _halves(cell)
        if not halves and not cell.ceiling.is_finite():
            raise UnboundedError(cell.chart, cell.lo)
        done += [] if halves else [cell]
        for half in halves:
            push(half)
    cells = done + [entry[-1] for entry in queue]
    most = max(cell.ceiling for cell in cells)
    return Maximum(best[0], most, best[1], best[2], _by_chart(charts, cells))


def map_trends(maximum: Maximum) -> dict[Chart, list[Cell]]:
    """Split on where the function is not yet known to rise or fall, to show its other turns."""
    queue: list[tuple[arb, int, Cell]] = []
    serial, done = count(), []

    def file(cell: Cell) -> None:
        flat = cell.floor > (1 - 1e-6) * cell.ceiling
        faint = cell.ceiling < 1e-12 * maximum.least
        if cell.bounds.trend or flat or faint or cell.hi - cell.lo < 1e-3 * cell.hi:
            done.append(cell)
        else:
            heapq.heappush(
                queue, (-iv.up(cell.slack / (cell.hi + maximum.t + 1)), next(serial), cell)
            )

    for cell in chain.from_iterable(maximum.cells.values()):
        file(cell)
    for _ in range(_MAPPING_BUDGET):
        for half in _halves(heapq.heappop(queue)[-1]) if queue else ():
            file(half)
    return _by_chart(list(maximum.cells), done + [entry[-1] for entry in queue])


def _by_chart(charts: Sequence[Chart], cells: list[Cell]) -> dict[Chart, list[Cell]]:
    grouped: dict[Chart, list[Cell]] = {chart: [] for chart in charts}
    for cell in sorted(cells, key=lambda cell: cell.lo):
        grouped[cell.chart].append(cell)
    return grouped
