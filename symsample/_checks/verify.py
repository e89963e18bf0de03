"""Test a generated sampler against the density as it was typed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from symsample._checks.draws import Floats, judge_draws
from symsample._checks.reference import reference_cells
from symsample._checks.verdict import Outcome
from symsample._methods.analysis import Analysis
from symsample._model.problem import Problem
from symsample._model.steps import step

_PILOT = 400_000


def impossible(problem: Problem, draws: Floats, spacing: float = 0.0) -> NDArray[np.bool_]:
    """Which draws are not finite or lie outside the limits, by more than their rounding."""
    inside = np.zeros(draws.shape, bool)
    for lo, hi in ((float(a), float(b)) for a, b in problem.intervals):
        margins = [spacing * abs(end) if np.isfinite(end) else 0 for end in (lo, hi)]
        inside |= (lo - margins[0] <= draws) & (draws <= hi + margins[1])
    return ~(inside & np.isfinite(draws))


def verify(analysis: Analysis, sample: Callable[[int], Floats], n: int) -> Outcome:
    """Pilot draws place the cells, and fresh ones are counted in them."""
    problem = analysis.problem
    breaks = list(dict.fromkeys(chart.anchor for chart in analysis.charts))
    pilot = sample(min(n, _PILOT))
    cells = reference_cells(problem, breaks, pilot) if np.isfinite(pilot).any() else None
    draws = sample(n)
    outside = impossible(problem, draws)
    if cells is None and not outside.any():
        return Outcome(
            "undecided", (step("Reference", "The independent integrals did not converge."),)
        )
    source = step(
        "Reference",
        "The formula as typed is evaluated in balls and integrated by QUADPACK, between quantiles "
        "of separate pilot draws. Neither the sampler's rewrites nor its tables are used.",
    )
    outcome = judge_draws(draws, cells, outside, problem.variable)
    return replace(outcome, steps=(source, *outcome.steps))
