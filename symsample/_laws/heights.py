"""The entropy and the mode of a compiled law, from the series that hold its logarithm."""

import math
from collections.abc import Iterator

import numpy as np
from flint import arb
from numpy.polynomial import chebyshev, legendre

from symsample._enclose.charts import NEAREST
from symsample._enclose.panels import Panel, position
from symsample._enclose.precision import working_precision
from symsample._kernels.table import log_mass_from_stretches
from symsample._laws.base import Array
from symsample._laws.chances import Chances
from symsample._laws.moments import problem_of
from symsample._methods.census import Census, take_census
from symsample._methods.distribution import Distribution
from symsample._methods.masses import Masses

Law = Distribution | Masses | Chances

_NODES, _WEIGHTS = legendre.leggauss(24)
_LONGEST_SUM = 20_000  # longer stretches are so smooth that their integral is their sum
_SAME_HEIGHT = 1e-12


def entropy(law: Law) -> float:
    """In nats; the differential entropy of a density."""
    if isinstance(law, Chances):
        logs = law.logpmf(np.array(law.values))[law.chances > 0]
        return -math.fsum(np.exp(logs) * logs)
    if isinstance(law, Masses):
        return -math.fsum(float(np.exp(logs) * logs @ counts) for _, logs, counts in _terms(law))
    tables, parts = law._tables, []
    for chart in tables.charts:
        parts += [_panel_entropy(panel, math.log(tables.total)) for panel in tables.panels[chart]]
        cusp = law._analysis.near[chart]
        with working_precision():
            mass = float(cusp.mass / law.normalizer)
        if mass > 0:  # spread like t**(exponent - 1)
            height = math.log(mass * cusp.exponent) - math.log(NEAREST)
            parts.append(-mass * (height - 1 + 1 / cusp.exponent))
    return math.fsum(parts)


def mode(law: Law) -> float:
    """The place of the greatest density or mass. Of several, it is any one."""
    if isinstance(law, Chances):
        return float(law.values[int(law.chances.argmax())])
    if isinstance(law, Masses):
        peaks = ((logs.max(), -places[logs.argmax()]) for places, logs, _ in _terms(law))
        return float(-max(peaks)[1])
    cusps = law._analysis.near
    steepest = min(cusps, key=lambda chart: cusps[chart].exponent)
    if cusps[steepest].exponent < 1 - 1e-9:
        return steepest.origin
    anchors = np.array([chart.origin for chart in cusps])
    at_anchors = np.nan_to_num(law.logpdf(anchors), nan=-np.inf, posinf=np.inf, neginf=-np.inf)
    height, place = max(
        (height - math.log(law._tables.total), chart.position(t))
        for chart, panels in law._tables.panels.items()
        for height, t in map(_panel_peak, panels)
    )
    return float(
        anchors[at_anchors.argmax()] if at_anchors.max() > height - _SAME_HEIGHT else place
    )


def _quadrature(parts: int) -> tuple[Array, Array]:
    """Nodes and weights on (-1, 1), from Gauss's rule on each of equal parts."""
    middles = (2 * np.arange(parts) + 1) / parts - 1
    return (middles[:, None] + _NODES / parts).reshape(-1), np.tile(_WEIGHTS / parts, parts)


def _log_height(panel: Panel, z: Array) -> Array:
    value = chebyshev.chebval(z, panel.series)
    return np.asarray(panel.level + (value if panel.of_log else np.log(np.maximum(value, 1e-300))))


def _panel_entropy(panel: Panel, log_total: float) -> float:
    stretch = math.log(panel.hi) - math.log(panel.lo)
    variation = np.abs(panel.series[1:]) @ np.arange(1, panel.series.size) * panel.of_log
    z, weights = _quadrature(16 + math.ceil(min(stretch + float(variation), 4000)))
    if panel.hi > 4 * panel.lo:
        log_widths = np.log(position(z, panel.lo, panel.hi)) + math.log(stretch / 2)
    else:
        log_widths = np.full_like(z, math.log((panel.hi - panel.lo) / 2))
    logs = _log_height(panel, z) - log_total
    return -float(np.exp(logs + log_widths) * logs @ weights)


def _panel_peak(panel: Panel) -> tuple[float, float]:
    """The greatest height, and the distance at which it is reached."""
    roots = chebyshev.chebroots(chebyshev.chebtrim(chebyshev.chebder(panel.series), 1e-300))
    turns = roots.real[(np.abs(roots.imag) < 1e-3) & (np.abs(roots.real) < 1)]
    z = np.append(turns, [-1, 1])
    heights = _log_height(panel, z)
    return float(heights.max()), float(position(z, panel.lo, panel.hi)[heights.argmax()])


def total_mass(census: Census) -> float:
    """The sum of all that a census holds."""
    parts = (float(np.exp(logs) @ counts) for _, logs, counts in _terms_of(census, arb(1)))
    return math.fsum(parts) + census.overflow * float(census.rough_mass)


def _terms(law: Masses) -> Iterator[tuple[Array, Array, Array]]:
    return _terms_of(take_census(problem_of(law)), law.normalizer)


def _terms_of(census: Census, unit: arb) -> Iterator[tuple[Array, Array, Array]]:
    """Places with mass, the logarithms of their masses, and how many terms each stands for."""
    for terms in census.terms:
        with working_precision():
            stretches = [stretch.shifted(unit) for stretch in terms.stretches]
        for stretch in stretches:
            lo, hi, _, series = stretch
            if hi - lo < _LONGEST_SUM:
                j = lo + np.arange(hi - lo + 1)
                logs, counts = log_mass_from_stretches(j, [stretch]), np.ones(j.size)
            else:
                # It is monotone, so only its ends can be peaks. They count for no terms.
                z, weights = _quadrature(8)
                inner = chebyshev.chebval(z * (hi - lo + 1) / (hi - lo), series)
                logs = np.append(chebyshev.chebval([-1, 1], series), inner)
                counts = np.append([0, 0], weights * (hi - lo + 1) / 2)
                j = np.append([lo, hi], np.where(z < 0, lo, hi))
            has_mass = logs > -np.inf
            places = terms.run.side * (terms.run.offset + terms.run.period * j)
            if has_mass.any():
                yield places[has_mass], logs[has_mass], counts[has_mass]
