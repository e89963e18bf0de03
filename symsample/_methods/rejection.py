"""Rejection from the user's proposal q: keep x with probability f(x)/(M*q(x)).

Needs: a proposal that compiles, and a finite M. Costs: 1/acceptance proposals, each with a
uniform, a logarithm and the ratio. Source: von Neumann's method; Devroye, chapter 2.3. Fails: if
the ratio is unbounded, or fewer than one proposal in a million would be kept.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from symsample._codegen.functions import function_source
from symsample._codegen.module import run_module, with_kernels
from symsample._codegen.printer import UnprintableError, float_text
from symsample._derive.ratio import whole_ratio
from symsample._enclose.charts import NEAREST
from symsample._enclose.formula import Formula
from symsample._enclose.precision import working_precision
from symsample._enclose.survey import NEGLIGIBLE, split_point
from symsample._methods.analysis import Analysis
from symsample._methods.bound import Bound
from symsample._methods.distribution import Distribution, Floats
from symsample._methods.evaluators import choose_evaluators, shifted_logarithm
from symsample._methods.plan import Plan
from symsample._model.errors import UnsupportedError
from symsample._model.steps import Equation, Step, step

NAME = "rejection"

_LEAST_ACCEPTANCE = 1e-6


class ChosenBound(NamedTuple):
    """The user's own M, once it is confirmed."""

    height: arb
    shown: sp.Expr
    proved: bool


def numeric_mass(analysis: Analysis) -> arb:
    """The integral: accurate if it can be had, else rough."""
    try:
        return Distribution(analysis).normalizer
    except UnsupportedError:
        return analysis.rough_mass


def acceptance_rate(bound: Bound, height: arb | None = None) -> arb:
    """The share of proposals kept under `height`, by default the bound's own M."""
    assert bound.analyses
    assert bound.peak
    target, source = bound.analyses
    with working_precision():
        return numeric_mass(target) / numeric_mass(source) / (height or bound.peak.most)


def acceptance_step(rate: float) -> Step:
    """The share of proposals that are kept."""
    return step("Acceptance", f"{rate:.6g}, or {1 / rate:.3g} proposals a draw")


def plan(bound: Bound, proposal: Plan, chosen: ChosenBound | None = None) -> Plan:
    """Rejection under the user's M, or by default the best one."""
    assert bound.peak
    height = chosen.height if chosen else bound.peak.most
    with working_precision():
        rate = usable_rate(acceptance_rate(bound, height))
        return assemble(bound, proposal, chosen, _log_ratio_blocks(bound, height), rate)


def usable_rate(rate: arb) -> float:
    """Refuse an acceptance rate at which sampling would never end."""
    if not rate >= _LEAST_ACCEPTANCE:
        raise UnsupportedError(
            f"the acceptance rate would be {rate.str(2, radius=False)[:20]}, under the "
            f"least of {_LEAST_ACCEPTANCE:g}. Leave the proposal out, and symsample builds a "
            "close envelope of its own."
        )
    return min(float(rate), 1.0)


def assemble(
    bound: Bound,
    proposal: Plan,
    chosen: ChosenBound | None,
    ratio: tuple[str, ...],
    rate: float,
    *,
    sure: bool = True,
) -> Plan:
    """The plan, given the code for `log_ratio` and whether that is proved."""
    sure = sure and bound.guarantee == "proved" and (chosen is None or chosen.proved)
    proved, watch = sure and proposal.guarantee == "proved", "" if sure else ", watch=True"
    own = (
        [step("Your bound", "Sampling uses ", Equation(sp.Symbol("M"), chosen.shown), ".")]
        if chosen
        else []
    )
    propose = (
        "def propose(out, rng):\n"
        f'    """Fill `out` with draws from the proposal, by {proposal.method}."""\n'
        f"    {proposal.fill.format(out='out', rng='rng')}"
    )
    dtype = f", dtype={proposal.dtype}" * bool(proposal.dtype)
    tables = f"REJECTION = Rejection(propose, log_ratio, acceptance={rate:.4g}{watch}{dtype})"
    return Plan(
        NAME,
        "proved" if proved else "checked",
        f"About {rate:.3g} of the proposals from {bound.pair.proposal.written} are kept.",
        (*proposal.blocks, propose, *ratio, tables),
        "REJECTION.fill({out}, {rng})",
        (
            *bound.steps,
            *own,
            acceptance_step(rate),
            step("Proposals", f"They are drawn by {proposal.method} ({proposal.guarantee})."),
        ),
        proposal.dtype,
    )


def _log_ratio_blocks(bound: Bound, height: arb) -> tuple[str, ...]:
    """`def log_ratio(x)`, in the first form that agrees with Arb where the target has mass."""
    assert bound.analyses
    target = bound.analyses[0]
    x = target.problem.variable
    ratio = whole_ratio(bound.pair)
    points, truth, allowed = _probes(target, Formula(ratio, x), height)
    for blocks in _forms(bound, ratio, height):
        log_ratio: Callable[[Floats], Floats] = run_module(with_kernels(blocks))["log_ratio"]
        with np.errstate(all="ignore"):
            error = np.abs(np.minimum(np.nan_to_num(np.exp(log_ratio(points))), 1) - truth)
        if np.all(error <= allowed):
            return blocks
    raise UnsupportedError(
        "target/proposal cannot be evaluated accurately at the proposal's draws, which are "
        "rounded to doubles. Leave the proposal out."
    )


def _probes(target: Analysis, ratio: Formula, height: arb) -> tuple[Floats, Floats, Floats]:
    """Points, the chance of acceptance at each, and the error that it may have."""
    rows, mass = [], target.rough_mass
    for chart, cells in target.survey.cells.items():
        cells = [cell for cell in cells if cell.area > NEGLIGIBLE * mass]
        for cell in cells[:: 1 + len(cells) * len(target.charts) // 400]:
            t = split_point(cell.lo, cell.hi)
            point = chart.position(t)
            if point == chart.origin and chart.origin_error:
                continue
            with working_precision(1200):
                exact = (arb(chart.origin) + chart.origin_error + chart.direction * arb(t)).mid()
            truth, beside = (
                float(ratio.at(v).ball / height)
                for v in (exact, point + 2 * chart.direction * math.ulp(point))
            )
            # Beside a pole, a rounded proposal does not tell the ratio: little mass may be there.
            rounded = t < 1e3 * math.ulp(point)
            wobble, unseen = (0.0, 1e-10) if rounded else (abs(beside - truth), 1e-15)
            share = float(chart.formula.at(t).ball * min(t, cell.hi - cell.lo) / mass)
            if share > NEAREST:
                rows.append((point, truth, truth * (1e-9 + unseen / share) + 4 * wobble))
    points, truths, allowed = np.reshape(rows, (-1, 3)).T
    return points, truths, allowed


def _forms(bound: Bound, ratio: sp.Expr, height: arb) -> Iterator[tuple[str, ...]]:
    assert bound.analyses
    target, source = bound.analyses
    problem, x = target.problem, target.problem.variable
    summary = "log(f/(M*q)), the logarithm of the chance that a proposal is kept."
    logarithm = shifted_logarithm(ratio, x, target.support, height)
    if logarithm is not None:
        if problem.intervals != source.problem.intervals:
            inside = sp.Or(
                *(
                    sp.And(lo is -sp.oo or x >= lo, hi is sp.oo or x <= hi)
                    for lo, hi in problem.intervals
                )
            )
            logarithm = sp.Piecewise((logarithm, inside), (-sp.oo, True))
        with suppress(UnprintableError):
            yield (function_source("log_ratio", [x], logarithm, summary),)
    # Failing that, each density is evaluated as strips would, and the two are subtracted.
    blocks, calls = [], []
    for prefix, analysis in (("target_", target), ("divisor_", source)):
        rows = []
        for evaluator in choose_evaluators(analysis, prefix):
            blocks.append(evaluator.source)
            for chart in evaluator.charts:
                frame = (chart.origin, chart.direction) if evaluator.anchored else (0.0, 1)
                ends = ", ".join(map(float_text, chart.span))
                rows.append(f"    ({ends}, {evaluator.name}, {frame[0]!r}, {frame[1]}),\n")
        blocks.append(f"{prefix.upper()}STRETCHES = [\n{''.join(rows)}]")
        calls.append(f"log_density_by_stretch(x, {prefix.upper()}STRETCHES)")
    shift = float((target.rough_mass / (height * source.rough_mass)).log())
    body = f"    target = {calls[0]}\n    return target - {calls[1]} + {shift!r}"
    yield (*blocks, f'def log_ratio(x):\n    """{summary}"""\n{body}')
