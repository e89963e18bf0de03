"""Numeric pdf, cdf and quantile of any surveyed density, from values computed by Arb."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from flint import arb
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from symsample._enclose.charts import NEAREST, Chart
from symsample._enclose.formula import Formula
from symsample._enclose.intervals import INF, up
from symsample._enclose.nodes import NotRealError
from symsample._enclose.panels import Panel, coordinate, fit_panels
from symsample._enclose.precision import working_precision
from symsample._enclose.reach import occupied_spans
from symsample._enclose.singular import is_located
from symsample._enclose.survey import survey_for_integrals
from symsample._enclose.translate import number
from symsample._methods.analysis import Analysis, translating_faults
from symsample._methods.cumulative import Cumulative
from symsample._methods.ties import running_sums, tie_margin

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_BLOCK = 32768
# The first tables leave out 2**-110 of the mass, so they serve tails down to _DEEP.
_FIRST_BITS, _DEEP, _DEEP_BITS = 110, 1e-19, 1120
_UNDERFLOW = arb((1, -1100))
_PAST_DOUBLES = arb((1, -(2**50))), arb((1, -(2**60)))


def groups(labels: Indices) -> Iterator[tuple[int, Indices]]:
    """Each label that occurs, with its places."""
    order = np.argsort(labels, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if places.size:
            yield int(labels[places[0]]), places


def blockwise(function: Callable[[Floats], Floats], values: Floats) -> Floats:
    """Apply an elementwise function in bounded memory, without warnings."""
    flat, out = values.reshape(-1), np.empty(values.size)
    with np.errstate(all="ignore"):
        for begin in range(0, flat.size, _BLOCK):
            out[begin : begin + _BLOCK] = function(flat[begin : begin + _BLOCK])
    return out.reshape(values.shape)


class _Tables:
    """Panels and their integrals, for all but 2**-bits of the mass."""

    def __init__(self, analysis: Analysis, bits: int) -> None:
        self.charts = charts = analysis.charts
        with working_precision(), translating_faults(analysis.problem), np.errstate(all="ignore"):
            scale, negligible = analysis.rough_mass, arb(2) ** -bits
            survey = survey_for_integrals(charts, negligible)
            self.panels = fit_panels(survey, charts, scale, negligible)
            self.integrals = [
                Cumulative(
                    self.panels[chart],
                    float(analysis.near[chart].mass / scale),
                    analysis.near[chart].exponent,
                    float(analysis.far[chart].mass / scale) if chart.endless else 0.0,
                )
                for chart in charts
            ]
            masses = np.array([integral.total for integral in self.integrals])
            self.total = math.fsum(masses)
            self.normalizer = (scale * self.total).mid()
        self.before, self.after = running_sums(masses), running_sums(masses[::-1])[::-1]
        self.starts = np.array([chart.span[0] for chart in charts])

    def by_chart(self, x: Floats) -> Iterator[tuple[int, Indices, Floats]]:
        """Each chart's number, the places of x that it covers, and their distances."""
        for k, places in groups(np.maximum(self.starts.searchsorted(x, side="right") - 1, 0)):
            chart = self.charts[k]
            t = chart.direction * ((x[places] - chart.origin) - chart.origin_error)
            yield k, places, np.where(x[places] == chart.origin, 0, t)

    def tail(self, x: Floats, *, lower: bool) -> Floats:
        out = np.empty_like(x)
        for k, places, t in self.by_chart(x):
            part = self.integrals[k].mass(t, inward=lower == (self.charts[k].direction > 0))
            out[places] = part + (self.before[k] if lower else self.after[k + 1])
        return np.minimum(out / self.total, 1)

    def quantile(self, level: Floats, *, lower: bool) -> Floats:
        out, mass, last = np.empty_like(level), level * self.total, len(self.charts) - 1
        if lower:
            owner = self.before.searchsorted(mass) - 1
        else:
            owner = last + 1 - self.after[::-1].searchsorted(mass, side="right")
        for k, places in groups(np.clip(owner, 0, last)):
            chart = self.charts[k]
            part = mass[places] - (self.before[k] if lower else self.after[k + 1])
            t = self.integrals[k].distance(part, inward=lower == (chart.direction > 0))
            out[places] = chart.origin + (chart.origin_error + chart.direction * t)
        return out

    def logpdf(self, x: Floats) -> Floats:
        """NaN where no panel is accurate."""
        out = np.full_like(x, np.nan)
        for k, places, t in self.by_chart(x):
            panels = self.panels[self.charts[k]]
            for j, inside in groups(np.searchsorted([p.lo for p in panels], t, side="right") - 1):
                if j >= 0:
                    out[places[inside]] = _log_value(panels[j], t[inside])
        return out - math.log(self.total)


def _log_value(panel: Panel, t: Floats) -> Floats:
    value = chebyshev.chebval(coordinate(t, panel.lo, panel.hi), panel.series)
    accurate = (t <= panel.hi) & panel.converged & (panel.of_log | (value > 1e-3))
    return np.where(accurate, panel.level + (value if panel.of_log else np.log(value)), np.nan)


class Distribution:
    """The normalised law. Its tables are built at first use."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    @cached_property
    def _occupied(self) -> list[tuple[float, float]]:
        with working_precision(), translating_faults(self._analysis.problem):
            return occupied_spans(self._analysis.survey)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible draw."""
        return self._occupied[0][0], self._occupied[-1][1]

    @cached_property
    def _tables(self) -> _Tables:
        return _Tables(self._analysis, _FIRST_BITS)

    @cached_property
    def _deep_tables(self) -> _Tables:
        return _Tables(self._analysis, _DEEP_BITS)

    @property
    def normalizer(self) -> arb:
        """The integral of the formula as written, to about 12 digits."""
        return self._tables.normalizer

    def _tail(self, x: Floats, *, lower: bool) -> Floats:
        """The CDF if `lower`, else its complement."""
        lo, hi = self.support
        out = np.where(np.isnan(x), np.nan, x >= hi if lower else x <= lo)
        inside = np.flatnonzero((lo < x) & (x < hi))
        out[inside] = self._tables.tail(x[inside], lower=lower)
        if (deep := inside[out[inside] < _DEEP]).size:
            out[deep] = self._deep_tables.tail(x[deep], lower=lower)
        return out

    def _quantile(self, level: Floats, *, lower: bool) -> Floats:
        """The inverse of `_tail`, always solved in the nearer tail."""
        out = np.full_like(level, np.nan)
        for side, share in ((lower, level), (not lower, 1 - level)):
            out[share == 0] = self.support[not side]
            if (bulk := (share >= _DEEP) & (share <= 0.5)).any():
                out[bulk] = self._tables.quantile(share[bulk], lower=side)
            if (deep := (share > 0) & (share < _DEEP)).any():
                out[deep] = self._deep_tables.quantile(share[deep], lower=side)
        if len(self._occupied) > 1:
            self._settle_ties(out, level, lower=lower)
        return np.clip(out, *self.support)

    def _settle_ties(self, out: Floats, level: Floats, *, lower: bool) -> None:
        """The level of a flat stretch of the CDF belongs to its left end."""
        starts = np.array([hi for _, hi in self._occupied[:-1]])
        middles = starts / 2 + np.array([lo for lo, _ in self._occupied[1:]]) / 2
        sign = 1 if lower else -1
        flat = np.maximum.accumulate(sign * self._tail(middles, lower=lower))
        # The integrals have a few digits less than sums of masses have.
        margin = tie_margin(level) + 1e-12 * np.minimum(level, 1 - level)
        first = np.minimum(flat.searchsorted(sign * level - margin), flat.size - 1)
        tied = (np.abs(flat[first] - sign * level) <= margin) & (level > 0) & (level < 1)
        out[tied] = starts[first[tied]]

    def _logpdf(self, x: Floats) -> Floats:
        """From the panels where they reach, and elsewhere from Arb itself."""
        out = np.where(np.isnan(x), np.nan, -np.inf)
        inside = np.isfinite(x) & np.any([(lo <= x) & (x <= hi) for lo, hi in self._spans], axis=0)
        out[inside] = self._tables.logpdf(x[inside])
        missing = inside & np.isnan(out)
        values, inverse = np.unique(x[missing], return_inverse=True)
        exact = np.empty_like(values)
        with working_precision():
            for k, places, t in self._tables.by_chart(values):
                for place, distance in zip(places, t.tolist(), strict=True):
                    exact[place] = self._exact_logpdf(
                        self._tables.charts[k], values[place], distance
                    )
        out[missing] = exact[inverse]
        return out

    def pdf(self, x: Floats) -> Floats:
        """The normalised density."""
        return blockwise(lambda values: np.exp(self.logpdf(values)), x)

    def cdf(self, x: Floats) -> Floats:
        """The probability at or below x."""
        return blockwise(partial(self._tail, lower=True), x)

    def ccdf(self, x: Floats) -> Floats:
        """The probability above x."""
        return blockwise(partial(self._tail, lower=False), x)

    def icdf(self, p: Floats) -> Floats:
        """The inverse of `cdf`."""
        return blockwise(partial(self._quantile, lower=True), p)

    def iccdf(self, p: Floats) -> Floats:
        """The inverse of `ccdf`."""
        return blockwise(partial(self._quantile, lower=False), p)

    def logpdf(self, x: Floats) -> Floats:
        """The logarithm of `pdf`."""
        return blockwise(self._logpdf, x)

    @cached_property
    def _spans(self) -> list[tuple[float, float]]:
        with working_precision():
            return [
                (
                    float(lo if lo.is_infinite else number(lo)),
                    float(hi if hi.is_infinite else number(hi)),
                )
                for lo, hi in self._analysis.problem.intervals
            ]

    @cached_property
    def _whole(self) -> Formula:
        return Formula(self._analysis.problem.expr, self._analysis.problem.variable)

    def _exact_logpdf(self, chart: Chart, x: float, t: float) -> float:
        if t > 0 and t <= chart.length * (1 + 1e-15):
            sample = chart.formula.at(t)
            ball, most = sample.ball, sample.value[1]
        elif t:
            return -math.inf  # in a gap
        else:
            ball = self._at_anchor(chart, x)
            if ball == INF:
                return math.inf
            most = up(ball)
        if ball > 0 and ball.is_finite():
            return float((ball / self.normalizer).log())
        # Where Arb overflows, a ball has no midpoint to speak of, but there may be a ceiling.
        return -math.inf if most < _UNDERFLOW * self.normalizer else math.nan

    def _at_anchor(self, chart: Chart, x: float) -> arb:
        """The formula's own value at a break if it has one, else its limit."""
        near, nearer = (chart.formula.at(t).ball for t in (1e20 * NEAREST, NEAREST))
        if abs(nearer / near - 1) > 1e-12 and not is_located(chart.anchor):
            # A slight power or a logarithm shows its limit only far past the doubles.
            balls = [chart.formula.at(t, most_bits=512).ball for t in _PAST_DOUBLES]
            if all(ball.rel_accuracy_bits() >= 50 for ball in balls):
                near, nearer = balls
        if nearer > 1.001 * near:
            return INF
        limit = nearer if nearer > 0.999 * near else arb(0)
        if x in self.support or chart.origin_error:
            return limit
        try:
            value = self._whole.at(x).ball
        except NotRealError:
            return limit
        return value if value.is_finite() else limit
