"""Chebyshev series that reproduce the density to about 12 digits, from values computed by Arb."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from flint import arb
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from symsample._enclose.charts import Chart
from symsample._enclose.effort import Effort
from symsample._enclose.formula import Sample
from symsample._enclose.nodes import Point
from symsample._enclose.precision import working_precision
from symsample._enclose.survey import Cell, Survey, TooIntricateError
from symsample._enclose.switches import branch_at, switches_needed

Floats = NDArray[np.float64]

_DEGREE = 24
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_LOG_TOLERANCE = 3e-13
_LINEAR_TOLERANCE = 2e-14
_MOST_FITS = 4000
_FITS_FOR_A_TERM = 12  # of a long sum, where each may bring a few kinks


@dataclass(frozen=True)
class Panel:
    """log f = level + series(z) on lo < t < hi, or f = exp(level)*series(z) near a zero.

    z runs over (-1, 1), linearly in log t if hi > 4*lo and otherwise in t.
    """

    lo: float
    hi: float
    level: float
    of_log: bool
    series: Floats
    converged: bool = True


def fit_panels(
    survey: Survey, charts: Sequence[Chart], scale: arb, negligible: arb
) -> dict[Chart, list[Panel]]:
    """Panels for f/scale, wherever a cell holds more than a `negligible` share of the mass."""
    budget = _MOST_FITS + sum(40 + _FITS_FOR_A_TERM * chart.size for chart in survey.cells)
    fitter = _Fitter(scale, negligible * survey.least_mass, budget)
    return {chart: list(fitter.fit_chart(chart, survey.cells[chart])) for chart in charts}


class _Fitter:
    def __init__(self, scale: arb, least_area: arb, budget: int) -> None:
        self.scale, self.least_area, self.budget = scale, least_area, budget
        self.effort = Effort()

    def log_value(self, sample: Sample) -> float:
        return float((sample.ball / self.scale).log()) if sample.ball > 0 else -math.inf

    def fit_chart(self, chart: Chart, cells: Sequence[Cell]) -> Iterator[Panel]:
        for matters, group in groupby(cells, key=lambda cell: cell.area > self.least_area):
            if not matters:
                continue
            run = list(group)
            knots = [(cell.lo, self.log_value(cell.first)) for cell in run[1:]]
            waiting = [(run[0].lo, run[-1].hi, knots)]
            while waiting:
                lo, hi, knots = waiting.pop()
                panel = self.fit(chart, lo, hi, knots) if hi / lo < 1e200 else None
                if panel is None and not knots and (jump := _find_break(chart, lo, hi)):
                    waiting += [(a, b, []) for a, b in ((jump[1], hi), (lo, jump[0])) if a < b]
                elif panel is None:
                    half = len(knots) // 2
                    cut = knots[half][0] if knots else _position(lo, hi, 0.0)
                    waiting += [(cut, hi, knots[half + 1 :]), (lo, cut, knots[:half])]
                elif panel.level > -math.inf:
                    yield panel

    def fit(
        self, chart: Chart, lo: float, hi: float, knots: list[tuple[float, float]]
    ) -> Panel | None:
        """One panel, if a series converges and passes through the survey's knots too."""
        self.budget -= 1
        self.effort.pay()
        if self.budget < 0:
            raise TooIntricateError(chart, lo)
        logs = np.array([self.log_value(chart.formula.at(t)) for t in _exact_nodes(lo, hi)])
        at_knots = np.array([value for _, value in knots])
        level = float(max(logs.max(), at_knots.max(initial=-math.inf)))
        if level == -math.inf:
            return Panel(lo, hi, level, False, np.zeros(1))
        where = coordinate(np.array([t for t, _ in knots]), lo, hi)
        logs, at_knots = logs - level, at_knots - level

        def series_for(values: Floats, wanted: Floats, tolerance: float) -> Floats | None:
            series = _TO_SERIES @ values
            misses = np.abs(chebyshev.chebval(where, series) - wanted)
            if np.abs(series[-4:]).max() > tolerance or np.any(misses > 50 * tolerance):
                return None
            return np.asarray(chebyshev.chebtrim(series, tolerance / 100))

        if logs.min() > -200 and (series := series_for(logs, at_knots, _LOG_TOLERANCE)) is not None:
            return Panel(lo, hi, level, True, series)
        # An absolute error will do only where neither half is a faint tail of the other.
        values, half = np.exp(logs), _DEGREE // 2
        if hi <= 4 * lo and min(values[:half].max(), values[half:].max()) > 0.02:
            noise = _LINEAR_TOLERANCE * max(1, abs(level) / 20)
            if (series := series_for(values, np.exp(at_knots), noise)) is not None:
                return Panel(lo, hi, level, False, series)
        faint = arb(level).exp() * self.scale * (hi - lo) < self.least_area
        if not knots and (faint or hi - lo < 8 * math.ulp(hi)):
            return Panel(lo, hi, level, False, np.array([values.mean()]), converged=False)
        return None


def _find_break(chart: Chart, lo: float, hi: float) -> tuple[float, float] | None:
    """Neighbouring doubles between which the formula switches or the density jumps."""
    first, last = chart.formula.at(lo), chart.formula.at(hi)
    with working_precision(2 * max(first.bits, last.bits)):
        # The ends are evaluated anew: at another precision, a tie may fall the other way.
        start, end = Point(arb(lo)), Point(arb(hi))
        for switch in switches_needed(first.point, last.point):
            if (branch := branch_at(switch, start)) == branch_at(switch, end):
                continue
            while lo < (t := lo / 2 + hi / 2) < hi:
                lo, hi = (t, hi) if branch_at(switch, Point(arb(t))) == branch else (lo, t)
            return lo, hi
    return _find_jump(chart, lo, hi, first.ball, last.ball)


def _find_jump(
    chart: Chart, lo: float, hi: float, first: arb, last: arb
) -> tuple[float, float] | None:
    """Neighbouring doubles between which the density jumps, if halving leads to such."""
    jump = abs(last - first)
    while lo < (t := lo / 2 + hi / 2) < hi:
        middle = chart.formula.at(t).ball
        if abs(middle - first) > abs(last - middle):
            hi, last = t, middle
        else:
            lo, first = t, middle
        if not abs(last - first) > jump / 100:
            return None
    return lo, hi


def _exact_nodes(lo: float, hi: float) -> list[arb]:
    # Rounded to doubles, the nodes would be noisy on the scale of a narrow spike.
    if hi > 4 * lo:
        half = (arb(hi) / lo).log() / 2
        return [(hi * (half * (arb(float(z)) - 1)).exp()).mid() for z in _NODES]
    half = (arb(hi) - lo) / 2
    return [(lo + half * (arb(float(z)) + 1)).mid() for z in _NODES]


def _position(lo: float, hi: float, z: float) -> float:
    return float(position(np.array(z), lo, hi))


def coordinate(t: Floats, lo: float, hi: float) -> Floats:
    """Where t lies on a panel, from -1 to 1."""
    if hi > 4 * lo:
        return np.asarray(1 + 2 * np.log(t / hi) / math.log(hi / lo))
    return (t - lo) / (hi - lo) * 2 - 1


def position(z: Floats, lo: float, hi: float) -> Floats:
    """The inverse of `coordinate`."""
    if hi > 4 * lo:
        return np.asarray(hi * np.exp((z - 1) / 2 * math.log(hi / lo)))
    return lo + (z + 1) / 2 * (hi - lo)
