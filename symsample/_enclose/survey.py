"""Branch and bound: cut the charts into cells on which the density is monotone or tightly boxed.

The cell with the most room between floor and ceiling is split first. Cells cover every double
of the support, so a spike cannot hide, and the work is counted, never timed.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import sympy as sp
from flint import arb

from symsample._enclose import intervals as iv
from symsample._enclose.charts import NEAREST, Chart
from symsample._enclose.effort import Effort
from symsample._enclose.formula import Bounds, Sample, between
from symsample._enclose.intervals import WHOLE, ZERO
from symsample._enclose.nodes import NotRealError

# A share of the mass that two 53-bit uniforms in a row hardly reach.
NEGLIGIBLE = arb(2) ** -75

_UNPROVED_SIGN = arb(2) ** -64
_BOX_SLACK = 1e-5
_FIRST_BUDGET = 1200
_MOST_EFFORT = 3.0
_SIGN_HUNT = 60


@dataclass
class FaultError(Exception):
    """What stops a survey, and where."""

    chart: Chart
    t: float


@dataclass
class NegativeError(FaultError):
    """The density is proved negative at a point."""

    value: arb


@dataclass
class UndefinedError(FaultError):
    """A part of the formula is proved not to be real at a point."""

    part: sp.Basic


class UnboundedError(FaultError):
    """No finite ceiling was found near a point."""


class TooNarrowError(FaultError):
    """Real mass lies between neighbouring doubles."""


class TooIntricateError(FaultError):
    """The budget of enclosures ran out."""


@dataclass(slots=True)
class Cell:
    """A stretch lo < t < hi of a chart, with bounds on the density there."""

    chart: Chart
    lo: float
    hi: float
    first: Sample
    last: Sample
    bounds: Bounds
    depth: int = 0
    assumed: bool = False  # the bounds come from the ends alone, as evidence

    @property
    def width(self) -> arb:
        return arb(self.hi) - self.lo

    @property
    def floor(self) -> arb:
        return ZERO if self.bounds.doubtful else max(self.bounds.value[0], ZERO)

    @property
    def ceiling(self) -> arb:
        return iv.magnitude(self.bounds.value)[1]

    @property
    def area(self) -> arb:
        return iv.up(self.ceiling * self.width)

    @property
    def slack(self) -> arb:
        return iv.up((self.ceiling - self.floor) * self.width)

    @property
    def unproved_area(self) -> arb:
        """The area that may be negative or not real."""
        if self.bounds.doubtful:
            return self.area
        return iv.up(max(-self.bounds.value[0], ZERO) * self.width)

    @property
    def highest_end(self) -> arb:
        return max(self.first.value[1], self.last.value[1], ZERO)


@dataclass(frozen=True)
class Survey:
    """Cells by chart and ascending t, and a lower bound on the mass that they cover."""

    cells: dict[Chart, list[Cell]]
    least_mass: arb
    proved: bool


def split_point(lo: float, hi: float) -> float:
    """A point between: by scale over many decades, and off centre to miss round numbers."""
    if hi <= 4 * lo:
        return lo + 0.4921875 * (hi - lo) + 2**-33 * (hi - lo)
    if lo < 0.25 and hi > 4:
        return 1.0000001
    first, last = math.log2(lo), math.log2(hi)
    if last - first < 8:
        return float(2 ** ((first + last) / 2))
    # Bisect the exponent's own scale, to come down from 1e308 in a few steps.
    middle = (math.asinh(first / 2) + math.asinh(last / 2)) / 2
    return float(2 ** (2 * math.sinh(middle)))


def sample_density(chart: Chart, t: float) -> Sample:
    """The density at a point, which must be real and not negative."""
    try:
        sample = chart.formula.at(t, faint=chart.faint)
    except NotRealError as error:
        raise UndefinedError(chart, t, error.part) from None
    if sample.value[1] < ZERO:
        raise NegativeError(chart, t, sample.ball)
    return sample


def check_ends(chart: Chart) -> tuple[Sample, Sample]:
    """The density at a chart's ends. A fault there is reported at a more ordinary point."""
    try:
        return sample_density(chart, NEAREST), sample_density(chart, chart.length)
    except FaultError:
        middle = 1.0 if chart.endless else chart.length / 2
        for k in range(1000):
            for t in (middle * 2**k, middle / 2**k):
                if NEAREST < t < chart.length:
                    sample_density(chart, t)
        raise


class _Surveyor:
    def __init__(self, charts: Sequence[Chart], negligible: arb, *, for_integrals: bool) -> None:
        self.charts, self.negligible, self.for_integrals = charts, negligible, for_integrals
        self.mass = ZERO  # under the floors, so it only grows
        self.enclosures = 0
        self.size = sum(4 + chart.size for chart in charts)
        self.effort = Effort()
        self.most_effort = _MOST_EFFORT * max(1, self.size / 100) * (5 if for_integrals else 1)
        self.proved = True
        self.done: list[Cell] = []
        self.queue: list[tuple[arb, int, int, Cell]] = []
        self.serial = count()

    def run(self) -> Survey:
        for chart in self.charts:
            ends = check_ends(chart)
            self.push(Cell(chart, NEAREST, chart.length, *ends, self.enclose(chart, *ends)))
        budget = _FIRST_BUDGET + 10 * self.size
        if not self.refine(budget, 0.5):
            self.assume_remote_cells(1e-7)
            if not self.refine(3 * budget, 0.7):
                self.assume_remote_cells(1e-3)
                if not self.refine(5 * budget, 1):
                    self.settle()
        self.hunt_for_negatives()
        cells: dict[Chart, list[Cell]] = {chart: [] for chart in self.charts}
        for cell in sorted(self.done, key=lambda cell: cell.lo):
            cells[cell.chart].append(cell)
        least = sum((cell.floor * cell.width for cell in self.done), ZERO)
        return Survey(cells, iv.down(least), self.proved)

    def enclose(self, chart: Chart, first: Sample, last: Sample) -> Bounds:
        self.enclosures += 1
        self.effort.pay()
        try:
            return chart.formula.over(first, last)
        except NotRealError as error:
            raise UndefinedError(chart, float(first.point.t), error.part) from None

    def push(self, cell: Cell) -> None:
        self.mass = (self.mass + cell.floor * cell.width).mid()
        heapq.heappush(self.queue, (-cell.slack, cell.depth, next(self.serial), cell))

    def halves(self, cell: Cell) -> list[Cell]:
        t = split_point(cell.lo, cell.hi)
        if cell.hi - cell.lo < 4 * math.ulp(cell.lo):
            return []
        middle, parent, halves = sample_density(cell.chart, t), cell.bounds, []
        for lo, hi, *ends in ((cell.lo, t, cell.first, middle), (t, cell.hi, middle, cell.last)):
            first, last = ends
            if cell.assumed:
                bounds = _from_ends(first, last)
            elif parent.trend and not (self.for_integrals and parent.hides_bump):
                bounds = replace(parent, value=between(parent.value, first, last, parent.trend))
                if not bounds.value[1].is_finite() or bounds.value[0] < ZERO:
                    bounds.value = iv.meet(bounds.value, self.enclose(cell.chart, *ends).value)
            else:
                bounds = self.enclose(cell.chart, first, last)
                bounds.value = iv.meet(bounds.value, parent.value)
            halves.append(
                Cell(cell.chart, lo, hi, first, last, bounds, cell.depth + 1, cell.assumed)
            )
        return halves

    def refine(self, budget: int, share_of_effort: float) -> bool:
        """Split cells until all are good enough (True) or the budget is spent."""
        most_cells = 40 * budget
        while self.queue and self.enclosures < budget and len(self.queue) < most_cells:
            if self.effort.seconds > share_of_effort * self.most_effort:
                break
            cell = heapq.heappop(self.queue)[-1]
            if self.is_finished(cell):
                self.done.append(cell)
            elif halves := self.halves(cell):
                self.mass = max(ZERO, (self.mass - cell.floor * cell.width).mid())
                for half in halves:
                    self.push(half)
            elif not cell.ceiling.is_finite():
                raise UnboundedError(cell.chart, cell.lo)
            elif cell.slack > 1e-3 * self.mass > 0:
                raise TooNarrowError(cell.chart, cell.lo)
            else:
                self.done.append(cell)
        return not self.queue

    def is_finished(self, cell: Cell) -> bool:
        if cell.area <= self.negligible * self.mass:
            return True
        if not cell.ceiling.is_finite():
            return False
        bounds = cell.bounds
        if self.for_integrals:
            if bounds.hides_bump or cell.hi > 1e12 * cell.lo or not cell.slack <= self.mass:
                return False
            if bounds.trend or cell.assumed:
                return bool(cell.ceiling <= 1e12 * cell.floor)
            return bool(cell.ceiling <= 20 * cell.highest_end)
        if not cell.unproved_area <= _UNPROVED_SIGN * self.mass:
            return False
        if bounds.trend or cell.assumed:
            return bool(cell.ceiling <= 50 * cell.floor and cell.slack <= self.mass / 8)
        # Endless oscillation is boxed more loosely the longer it goes on.
        patience = 1 + (self.enclosures / (400 + 10 * self.size)) ** 2
        return bool(cell.slack <= _BOX_SLACK * patience * self.mass)

    def assume_remote_cells(self, share: float) -> None:
        """Where terms cancel far from the mass, enclosures stay loose: fall back on evidence."""
        cells = [entry[-1] for entry in self.queue]

        def evidence(cell: Cell) -> arb:
            return max(iv.up(s.value[1] * s.point.t) for s in (cell.first, cell.last))

        # While boundless cells take all the work, the floors hold next to none of the mass.
        under_ends = (iv.down(min(c.first.value[0], c.last.value[0]) * c.width) for c in cells)
        scale = max(self.mass, *under_ends)
        self.queue.clear()
        for cell in cells:
            self.mass = max(ZERO, (self.mass - cell.floor * cell.width).mid())
            hopeless = not cell.ceiling <= 1e3 * cell.highest_end or cell.unproved_area > 0
            if hopeless and evidence(cell) < share * scale and not self.is_finished(cell):
                self.proved = False
                self.push(replace(cell, bounds=_from_ends(cell.first, cell.last), assumed=True))
            else:
                self.push(cell)

    def settle(self) -> None:
        """Keep the cells as they are if their boxes are merely loose."""
        cells = [entry[-1] for entry in self.queue]
        unfinished = [cell for cell in cells if not self.is_finished(cell)]
        slack = sum((cell.slack for cell in unfinished), ZERO)
        if unfinished and (self.for_integrals or not slack < 20 * self.mass):
            raise TooIntricateError(cells[0].chart, cells[0].lo)
        if any(cell.unproved_area > _UNPROVED_SIGN * self.mass for cell in cells):
            self.proved = False
        self.done += cells

    def hunt_for_negatives(self) -> None:
        """Look on where a negative value would carry no mass but still mean a wrong formula."""
        suspects = [] if self.for_integrals else [c for c in self.done if c.unproved_area > 0]
        budget = self.enclosures + _SIGN_HUNT
        for cell in suspects:
            if self.enclosures >= budget or len(suspects) > 100 * _SIGN_HUNT:
                break
            suspects += [half for half in self.halves(cell) if half.unproved_area > 0]


def _from_ends(first: Sample, last: Sample) -> Bounds:
    value = iv.meet(iv.hull(first.value, last.value), (ZERO, WHOLE[1]))
    return Bounds(value, 0, doubtful=False, hides_bump=False)


def survey_for_sampling(charts: Sequence[Chart]) -> Survey:
    """Cells whose floors and ceilings make an envelope. Raises a `FaultError`."""
    return _Surveyor(charts, NEGLIGIBLE, for_integrals=False).run()


def survey_for_integrals(charts: Sequence[Chart], negligible: arb) -> Survey:
    """Cells whose ends show every feature of the density, down to a `negligible` mass."""
    return _Surveyor(charts, negligible, for_integrals=True).run()
