"""Statistical tests of draws against a law, with one overall rate of false alarms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symsample._checks.verdict import Outcome
from symsample._methods.distribution import Distribution
from symsample._model.steps import Step, step

Floats = NDArray[np.float64]

FALSE_ALARMS = 1e-6
_TESTS = 3
_TAILS = 10.0 ** -np.arange(2, 10)


@dataclass(frozen=True)
class Cells:
    """Ascending edges, and the law's probability at or below and above each."""

    edges: Floats
    below: Floats
    above: Floats


@dataclass(frozen=True)
class _Test:
    title: str
    finding: str
    p_value: float
    place: float


def cells_of(law: Distribution, spacing: float) -> Cells:
    """Fine quantiles, but none so near a pole that rounding by `spacing` moves real mass across."""
    levels = np.concatenate([_TAILS, np.arange(1, 10_000) / 20_000], dtype=np.float64)
    edges = np.unique(np.concatenate([law.icdf(np.append(levels, 0.5)), law.iccdf(levels)]))
    below, above = law.cdf(edges), law.ccdf(edges)
    blur = np.maximum(spacing * np.abs(edges), 1e-300 if spacing < 1e-10 else 1e-37)
    moved = law.cdf(edges + blur) - law.cdf(edges - blur)
    sharp = moved <= 1e-4 * np.sqrt(np.minimum(below, above))
    return Cells(edges[sharp], below[sharp], above[sharp])


def judge_draws(
    draws: Floats, cells: Cells | None, outside: NDArray[np.bool_], x: sp.Symbol
) -> Outcome:
    """Kolmogorov-Smirnov, chi-square and tail counts; `outside` marks impossible draws."""
    if outside.any():
        value = float(draws[outside][0])
        found = step(
            "Support", f"{outside.sum():,} of the draws, such as {value!r}, are not in the support."
        )
        return Outcome("refuted", (found,), {x: sp.S(value)})
    if cells is None or not cells.edges.size:
        return Outcome(
            "undecided", (step("Tests", "The law is narrower than the draws' rounding."),)
        )
    counts = np.sort(draws).searchsorted(cells.edges, side="right")
    tests = [test(counts, draws.size, cells) for test in (_kolmogorov, _chi_square, _tail_counts)]
    worst = min(tests, key=lambda test: test.p_value)
    steps = tuple(_steps(tests, draws.size))
    if worst.p_value < FALSE_ALARMS / _TESTS:
        return Outcome("refuted", steps, {x: sp.Float(worst.place)})
    return Outcome("supported", steps)


def judge_levels(levels: Floats) -> Outcome:
    """Test draws from many laws together, by the values of their CDFs, which are uniform."""
    edges = np.unique(np.concatenate([_TAILS, np.arange(1, 20_000) / 20_000, 1 - _TAILS]))
    outcome = judge_draws(levels, Cells(edges, edges, 1 - edges), np.isnan(levels), sp.Symbol("u"))
    note = step("Levels", "Each draw is replaced by the value of its own CDF, which is uniform.")
    return Outcome(outcome.status, (note, *outcome.steps), outcome.counterexample)


def _steps(tests: list[_Test], n: int) -> Iterator[Step]:
    for test in tests:
        result = "fails" if test.p_value < FALSE_ALARMS / _TESTS else "passes"
        chance = f"p = {test.p_value:.2g}" if test.p_value > 1e-300 else "p < 1e-300"
        yield step(test.title, f"{test.finding}: {chance}, which {result}.")
    yield step(
        "False alarms",
        f"Each test fails below p = {FALSE_ALARMS / _TESTS:.2g}, so {n:,} independent draws from "
        "the "
        f"law are refuted with a probability of at most about {FALSE_ALARMS:g}.",
    )


def _kolmogorov(counts: NDArray[np.intp], n: int, cells: Cells) -> _Test:
    from scipy import stats

    gaps = np.abs(counts / n - cells.below)
    k = int(gaps.argmax())
    finding = f"The empirical CDF is off by at most {gaps[k]:.2g}, at {cells.edges[k]:.6g}"
    return _Test("Kolmogorov-Smirnov", finding, float(stats.kstwo.sf(gaps[k], n)), cells.edges[k])


def _chi_square(counts: NDArray[np.intp], n: int, cells: Cells) -> _Test:
    from scipy import stats

    # So far out in its tail, the chi-square law holds only for well-filled cells.
    least = max(100 / n, 1 / min(1000, 2 * n**0.4))
    chosen, reached = [], 0.0
    for k, below in enumerate(cells.below.tolist()):
        if below - reached >= least and cells.above[k] >= least:
            chosen.append(k)
            reached = below
    if not chosen:
        return _Test("Chi-square", "There are too few draws for it", 1.0, 0.0)
    expected = n * np.diff([0, *cells.below[chosen], 1])
    terms = (np.diff([0, *counts[chosen], n]) - expected) ** 2 / expected
    finding = f"Over {terms.size} cells, the statistic is {terms.sum():.4g}"
    place = cells.edges[chosen[min(int(terms.argmax()), len(chosen) - 1)]]
    return _Test("Chi-square", finding, float(stats.chi2.sf(terms.sum(), len(chosen))), place)


def _tail_counts(counts: NDArray[np.intp], n: int, cells: Cells) -> _Test:
    from scipy import stats

    rows = []
    for side, shares, seen in (("below", cells.below, counts), ("above", cells.above, n - counts)):
        distance = np.abs(np.log(np.maximum(shares, 1e-300))[:, None] - np.log(_TAILS))
        for k in np.unique(distance.argmin(axis=0)).tolist():
            law = stats.binom(n, min(float(shares[k]), 1.0))
            rows.append(
                (2 * min(law.cdf(seen[k]), law.sf(seen[k] - 1)), side, k, seen[k], n * shares[k])
            )
    p_value, side, k, count, expected = min(rows)
    finding = (
        f"Of {len(rows)} tails, the least likely has {count:,} draws {side} {cells.edges[k]:.6g}, "
        f"where {expected:,.1f} are expected"
    )
    return _Test("Tail counts", finding, min(1.0, len(rows) * float(p_value)), cells.edges[k])
