"""Tests of draws from a mass function: against its sums, or against its formula as typed."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, fmpq, fmpq_poly
from numpy.typing import NDArray

from symsample._audit.typed import NoValue, Typed
from symsample._checks.draws import Cells, judge_draws
from symsample._checks.verdict import Outcome
from symsample._checks.verify import impossible
from symsample._derive.runs import integer_ranges, runs_of
from symsample._enclose.precision import working_precision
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
    cells = _reference_cells(problem, edges, sorted({*edges, *ends, *(end - 1 for end in ends)}))
    if cells is None:
        return Outcome("undecided", (step("Reference", "The independent sums were not found."),))
    draws = sample(n).astype(np.float64)
    source = step(
        "Reference",
        "The formula as typed is evaluated and summed in balls, between quantiles of separate "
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


def _reference_cells(problem: Problem, edges: list[int], cuts: list[int]) -> Cells | None:
    typed = Typed(problem.expr, [problem.variable])

    def mass(k: int) -> arb:
        ball = typed.ball(k, accuracy=30)
        # The compiler has refused a singular point, unless SymPy defines a value there.
        if ball is NoValue.SINGULAR:
            ball = Typed(problem.expr.xreplace({problem.variable: sp.Integer(k)}), []).ball()
        return arb.nan() if isinstance(ball, NoValue) else ball

    with working_precision():
        spans = [s for ends in integer_ranges(problem) for s in pairwise(_knots(cuts, *ends))]
        parts = [(b, _sum(mass, a + 1, b)) for a, b in spans if a < cuts[-1] and b >= cuts[0]]
        faint = 1e-40 * sum(value for _, value in parts)
        right = [(a, b) for a, b in spans if a >= cuts[-1]]
        for tail in (right, [(a, b) for a, b in reversed(spans) if b < cuts[0]]):
            for a, b in tail:
                parts.append((b, _sum(mass, a + 1, b)))
                if abs(parts[-1][1]) < faint and not parts[-1][1].is_zero():
                    break
        total = sum((value for _, value in parts), arb(0))
        if not (total > 0 and total.rel_accuracy_bits() > 20):
            return None
        below = [sum(v for last, v in parts if last <= edge) / total for edge in edges]
        above = [sum(v for last, v in parts if last > edge) / total for edge in edges]
        return Cells(*np.array([[*map(float, row)] for row in (edges, below, above)]))


def _sum(mass: Callable[[int], arb], lo: int, hi: int) -> arb:
    """Term by term, or by Gauss's rule with its nodes moved to the nearest integers of a class."""
    if hi - lo < _SUMMED:
        return sum(map(mass, range(lo, hi + 1)), arb(0))
    total = arb(0)
    for first in range(lo, lo + _STRIDE):
        size = (hi - first) // _STRIDE + 1
        rule = zip(*_sum_rule(size), strict=True)
        total += size * sum(weight * mass(first + _STRIDE * i) for i, weight in rule)
    return total


def _sum_rule(size: int) -> tuple[list[int], list[float]]:
    """Indices and weights that give the mean of a polynomial of degree 7 over range(size)."""
    nodes = np.polynomial.legendre.leggauss(8)[0]
    steps = [round((size - 1) * (1 + float(z)) / 2) for z in nodes]
    places = np.array([(i + 0.5) / size for i in steps])
    half, sums = fmpq(1, 2), {d: fmpq_poly.bernoulli_poly(d) for d in range(1, 9)}
    moments = [float((B(size + half) - B(half)) / (d * size**d)) for d, B in sums.items()]
    weights = np.linalg.solve(np.vander(places, increasing=True).T, moments)
    return steps, (weights / math.fsum(weights)).tolist()
