"""Code for log f in doubles on each chart, taken only after it agrees with Arb there.

The formula as a whole is tried first, then the formula in distance from the chart's anchor.
If both lose their digits, or SciPy lacks a function, Chebyshev series fitted by Arb stand in.
"""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy as sp
from flint import arb
from numpy.typing import NDArray

from symsample._codegen.functions import function_source
from symsample._codegen.log_form import log_form
from symsample._codegen.module import run_module, with_kernels
from symsample._codegen.names import docstring_text
from symsample._enclose import intervals as iv
from symsample._enclose.charts import Chart, T
from symsample._enclose.nodes import Sweep
from symsample._enclose.panels import Panel, fit_panels
from symsample._enclose.survey import (
    NEGLIGIBLE,
    Cell,
    sample_density,
    split_point,
    survey_for_integrals,
)
from symsample._enclose.translate import Translator, number
from symsample._methods.analysis import Analysis
from symsample._model.errors import UnsupportedError

Floats = NDArray[np.float64]

_RELATIVE_ERROR = 1e-9
_UNSEEN_MASS = 1e-18
_MOST_PROBES = 400


@dataclass
class Evaluator:
    """A function of the generated module: log(f/rough_mass) on some charts."""

    name: str
    source: str
    anchored: bool  # its argument is the distance from the anchor of its one chart, not x
    fitted: bool = False
    charts: list[Chart] = field(default_factory=list)

    @cached_property
    def function(self) -> Callable[[Floats], Floats]:
        """The source, executed."""
        function: Callable[[Floats], Floats] = run_module(with_kernels([self.source]))[self.name]
        return function


def choose_evaluators(analysis: Analysis, prefix: str) -> list[Evaluator]:
    """Evaluators that cover the charts, each scaled so that the density's area is about 1."""
    problem, mass = analysis.problem, analysis.rough_mass
    lo, hi = analysis.support
    summary = "The log-density, shifted so that the density's area is about 1."
    whole = _from_formula(
        f"{prefix}log_density", problem.expr, problem.variable, (lo, hi), summary, mass
    )
    evaluators: list[Evaluator] = []
    unmet: list[tuple[str, Chart]] = []
    allowance = _MOST_PROBES // len(analysis.charts) + 2
    every = [_Probes(c, analysis.heavy_cells(c), mass, allowance) for c in analysis.charts]
    by_whole = _agreements(every, whole) if whole else [False] * len(every)
    for probes, agrees in zip(every, by_whole, strict=True):
        chart = probes.chart
        if whole and agrees and not probes.need_anchor:
            whole.charts.append(chart)
            continue
        name, summary = (
            f"{prefix}log_density_{len(evaluators) + len(unmet) + 1}",
            _summary(analysis, chart),
        )
        own = _from_formula(name, chart.expr, T, (0.0, chart.length), summary, mass)
        if own and _agreements([probes], own)[0]:
            own.charts.append(chart)
            evaluators.append(own)
        else:
            unmet.append((name, chart))
    if unmet:
        survey = survey_for_integrals(analysis.charts, NEGLIGIBLE)
        panels = fit_panels(survey, [chart for _, chart in unmet], mass, NEGLIGIBLE)
        for name, chart in unmet:
            source = _series_source(name, _summary(analysis, chart), panels[chart])
            evaluators.append(Evaluator(name, source, anchored=True, fitted=True, charts=[chart]))
    return [whole, *evaluators] if whole and whole.charts else evaluators


def _summary(analysis: Analysis, chart: Chart) -> str:
    sign = "+" if chart.direction > 0 else "-"
    return f"The shifted log-density at {analysis.problem.variable} = {chart.origin!r} {sign} t."


def shifted_logarithm(
    expr: sp.Expr, variable: sp.Symbol, span: tuple[float, float], scale: arb
) -> sp.Expr | None:
    """log(expr/scale) in a stable form for the `span`, with its constants rounded into one."""
    translate, sweep = Translator(variable), Sweep((arb(span[0]), arb(span[1])))
    logarithm = log_form(expr, lambda part: iv.trend(sweep[translate(part)].value))
    constant, varying = logarithm.as_independent(variable, as_Add=True)
    shift = float(number(constant) - scale.log())
    return varying + sp.Rational(shift) if math.isfinite(shift) else None


def _from_formula(
    name: str,
    expr: sp.Expr,
    variable: sp.Symbol,
    span: tuple[float, float],
    summary: str,
    mass: arb,
) -> Evaluator | None:
    logarithm = shifted_logarithm(expr, variable, span, mass)
    if logarithm is None:
        return None
    try:
        source = function_source(name, [variable], logarithm, summary)
    except UnsupportedError:
        return None
    return Evaluator(name, source, anchored=variable is T)


class _Probes:
    """Values from Arb wherever the chart has mass, with the error that each may have."""

    def __init__(self, chart: Chart, cells: list[Cell], mass: arb, allowance: int) -> None:
        self.chart, self.mass = chart, mass
        # Near a pole, the last few doubles before the anchor hold real mass.
        reach = math.ulp(chart.origin) if chart.origin else 0.0
        at_anchor = max((c.ceiling for c in cells if c.lo < 1e9 * reach), default=iv.ZERO)
        self.need_anchor = bool(at_anchor * reach > 1e-12 * mass)
        rows = []
        for cell in cells:
            samples = [cell.last]
            if allowance > len(cells) / 4 or cell.hi > 4 * cell.lo:
                inner = [split_point(cell.lo, cell.hi), *(cell.hi / 7**k for k in (1, 3, 6, 11))]
                samples += [sample_density(chart, t) for t in inner if t > cell.lo]
            for sample in samples:
                t = float(sample.point.t)
                heights = float(sample.ball / mass), float(cell.ceiling / mass)
                rows.append((t, min(t, cell.hi - cell.lo), *heights))
        self.t, self.width, self.truth, self.ceiling = np.reshape(rows, (-1, 4)).T

    def places(self, evaluator: Evaluator) -> Floats:
        chart = self.chart
        x = chart.origin + (chart.origin_error + chart.direction * self.t)
        return np.asarray(self.t if evaluator.anchored else x)

    def agree(self, place: Floats, log_density: Floats) -> bool:
        with np.errstate(all="ignore"):
            ulp = np.spacing(np.abs(place))
            error = np.fmin(np.abs(np.exp(log_density) - self.truth), self.ceiling)
            excess = error - (_RELATIVE_ERROR * self.truth + _UNSEEN_MASS / self.width)
        # An error like that of moving the argument by a few ulps is rounding, not a fault.
        suspects = np.flatnonzero(~(excess <= 0) & (self.t > 4 * ulp))
        return all(excess[k] <= 4 * self._wobble(k, 2 * float(ulp[k])) for k in suspects)

    def _wobble(self, k: np.intp, step: float) -> float:
        nearby = (self.chart.formula.at(self.t[k] + s).ball for s in (-step, step / 2, step))
        return max(abs(float(ball / self.mass) - float(self.truth[k])) for ball in nearby)


def _agreements(every: list[_Probes], evaluator: Evaluator) -> list[bool]:
    """One call serves all charts, since a formula with many pieces is slow to call."""
    places = [probes.places(evaluator) for probes in every]
    with np.errstate(all="ignore"):
        values = evaluator.function(np.concatenate(places))
    parts = np.split(values, np.cumsum([place.size for place in places])[:-1])
    return list(map(_Probes.agree, every, places, parts))


def _series_source(name: str, summary: str, panels: list[Panel]) -> str:
    rows = []
    for panel in panels:
        head = f"({panel.lo!r}, {panel.hi!r}, {panel.level!r}, {panel.of_log}, ["
        digits = ", ".join(repr(round(c, 13)) for c in panel.series.tolist())
        rows.append(
            textwrap.fill(
                f"{head}{digits}]),", 100, initial_indent=" " * 4, subsequent_indent=" " * 8
            )
        )
    table = name.replace("log_density", "series").upper()
    return (
        f"{table} = [\n" + "\n".join(rows) + "\n]\n\n\n"
        f'def {name}(t):\n    """{docstring_text(summary)}"""\n'
        f"    return log_density_from_series(t, {table})"
    )
