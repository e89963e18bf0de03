"""The turning points that cells with proved trends show."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from symsample._enclose.charts import Chart
from symsample._enclose.survey import Cell

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Turn:
    """A change between rising and falling, with the cells from one to the other."""

    is_peak: bool
    cells: list[Cell]

    def locate(self, tolerance: float) -> tuple[Chart, float]:
        """The chart and the distance t, by golden sections. Call it in `working_precision`."""
        sign = 1 if self.is_peak else -1
        ends = [(cell.chart, sample) for cell in self.cells for sample in (cell.first, cell.last)]
        chart, best = max(ends, key=lambda end: sign * end[1].value[self.is_peak])
        t = float(best.point.t)
        beside = [cell for cell in self.cells if cell.chart is chart and t in (cell.lo, cell.hi)]
        lo, hi = min(cell.lo for cell in beside), max(cell.hi for cell in beside)
        if hi < 1e-9 * max(cell.hi for cell in self.cells) or lo < 1e-300:
            return chart, 0.0
        while hi - lo > tolerance * hi:
            left, right = hi - _GOLDEN * (hi - lo), lo + _GOLDEN * (hi - lo)
            if sign * (chart.formula.at(left).ball - chart.formula.at(right).ball).mid() > 0:
                hi = right
            else:
                lo = left
        return chart, lo


def find_turns(cells: Mapping[Chart, list[Cell]]) -> Iterator[Turn]:
    """The turns, in ascending order of x."""
    trend, passed = 0, []
    for chart, own_cells in cells.items():
        for cell in own_cells[:: chart.direction]:
            passed.append(cell)
            flat = cell.floor > 0.999999999 * cell.ceiling
            if own := 0 if flat else cell.bounds.trend * chart.direction:
                if own == -trend:
                    yield Turn(trend > 0, passed)
                trend, passed = own, [cell]
