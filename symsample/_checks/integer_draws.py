"""Tests of draws from a mass function: against its sums, or against its formula as typed."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
from numpy.typing import NDArray

from symsample._checks.draws import Cells, judge_draws
from symsample._checks.reference import _typed
from symsample._checks.verdict import Outcome
from symsample._checks.verify import impossible
from symsample._derive.runs import integer_ranges, runs_of
from symsample._model.problem import Problem
from symsample._model.steps import step

Array = NDArray[Any]

_TAILS = 10.0 ** -np.arange(2, 10)
_SUMMED = 240  # the most terms of a stretch that are added one by one
_STRIDE = 12  # longer ones are summed by residue classes, for the sake of periodic factors


def cells_at_quantiles(law: Any) -> Cells:
    """Cells for a law with atoms, which have an edge on each side."""
    levels = np.concatenate([_TAILS, np.arange(1, 2001) / 4000])
    points = np.concatenate([law.icdf(levels), law.iccdf(levels)]).astype(np.float64)
    points = points[np.isfinite(points)]
    edges = np.unique(np.append(points, np.nextafter(points, -np.inf)))
    return Cells(edges, law.cdf(edges), law.ccdf(edges))


def verify_masses(problem: Problem, sample: Callable[[int], Array], n: int) -> Outcome:
    """Pilot draws place the cells, and fresh ones are counted in them."""
    tails = 10.0 ** -np.arange(2, 5.1, 0.5)
    levels = np.concatenate([[0, 1], tails, np.arange(1, 40) / 40, 1 - tails])
    edges = np.unique(np.quantile(sample(min(n, 400_000)), levels, method="lower")).tolist()
    # The ends of runs serve only as places at which to cut the sums.
    ends = [run.place(j) for run in runs_of(problem) for j in (run.lo, run.hi) if j is not None]
    mass, cuts = _typed(problem), sorted({*edges, *ends, *(end - 1 for end in ends)})
    with mpmath.workdps(50), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        spans = [s for ends in integer_ranges(problem) for s in pairwise(_knots(cuts, *ends))]
        parts = [(b, _sum(mass, a + 1, b)) for a, b in spans if a < cuts[-1] and b >= cuts[0]]
        faint = 1e-40 * mpmath.fsum(value for _, value in parts)
        right = [(a, b) for a, b in spans if a >= cuts[-1]]
        for tail in (right, [(a, b) for a, b in reversed(spans) if b < cuts[0]]):
            for a, b in tail:
                parts.append((b, _sum(mass, a + 1, b)))
                # Farther out, mpmath could spend for ever on a term like exp(-exp(k)).
                if 0 < parts[-1][1] < faint:
                    break
        total = mpmath.fsum(value for _, value in parts)
        if not total > 0:
            return Outcome("undecided", (step("Reference", "mpmath found no mass."),))
        below = [mpmath.fsum(v for last, v in parts if last <= edge) / total for edge in edges]
        cells = Cells(*np.array([edges, below, [max(1 - b, 0) for b in below]], np.float64))
    draws = sample(n).astype(np.float64)
    source = step(
        "Reference",
        "The formula as typed is evaluated and summed by mpmath, between quantiles of separate "
        "pilot draws. Neither the sampler's rewrites nor its tables are used.",
    )
    outcome = judge_draws(draws, cells, impossible(problem, draws), problem.variable)
    return replace(outcome, steps=(source, *outcome.steps))


def _knots(edges: list[int], lo: Any, hi: Any) -> list[int]:
    """The edges, and ladders that lead from them into each gap and each tail."""
    first, last = int(max(lo - 1, -(2**63))), int(min(hi, 2**63))
    knots, gaps = {first, last, *edges}, [b - a for a, b in pairwise(edges)]
    for edge, left, right in zip(edges, [2**64, *gaps], [*gaps, 2**64], strict=True):
        for side, gap, other in ((-1, left, right), (1, right, left)):
            distance = max(_SUMMED, 2 * min(gap, other) if gaps else 0)
            while distance < gap:
                knots.add(edge + side * distance)
                distance *= 4
    return sorted(knot for knot in knots if first <= knot <= last)


def _sum(mass: Callable[[Any], Any], lo: int, hi: int) -> Any:
    """Term by term, or by Gauss's rule with its nodes moved to the nearest integers of a class."""
    if hi - lo < _SUMMED:
        return mpmath.fsum(mass(mpmath.mpf(k)) for k in range(lo, hi + 1))
    total = mpmath.mpf(0)
    for first in range(lo, lo + _STRIDE):
        size = (hi - first) // _STRIDE + 1
        steps, weights = _sum_rule(size)
        values = (mass(mpmath.mpf(first + _STRIDE * i)) for i in steps)
        total += size * mpmath.fdot(weights, values)
    return total


def _sum_rule(size: int) -> tuple[list[int], list[float]]:
    """Indices and weights that give the mean of a polynomial of degree 7 over range(size)."""
    nodes = np.polynomial.legendre.leggauss(8)[0]
    steps = [round((size - 1) * (1 + float(z)) / 2) for z in nodes]
    places = np.array([(i + 0.5) / size for i in steps])
    half = mpmath.mpf(1) / 2
    moments = [
        float((mpmath.bernpoly(d, size + half) - mpmath.bernpoly(d, half)) / (d * size**d))
        for d in range(1, 9)
    ]
    weights = np.linalg.solve(np.vander(places, increasing=True).T, moments)
    return steps, (weights / math.fsum(weights)).tolist()
