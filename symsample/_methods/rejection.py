"""Rejection from the user's proposal q: keep x with probability f(x)/(M*q(x)).

Needs: a proposal that compiles, and a finite M. Costs: 1/acceptance proposals, each with a
uniform, a logarithm and the ratio. Source: von Neumann's method; Devroye, chapter 2.3. Fails: if
the ratio is unbounded, or fewer than one proposal in a million would be kept.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import sympy as sp
from flint import arb

from symsample._audit.ratio import Probe, RatioAudit, Side
from symsample._audit.witness import spread
from symsample._codegen.functions import function_source
from symsample._codegen.module import run_module, with_kernels
from symsample._codegen.printer import float_text
from symsample._derive.ratio import whole_ratio
from symsample._enclose.charts import Chart
from symsample._enclose.precision import working_precision
from symsample._enclose.survey import split_point
from symsample._methods.analysis import Analysis
from symsample._methods.bound import Bound
from symsample._methods.distribution import Distribution
from symsample._methods.evaluators import choose_evaluators, shifted_logarithm
from symsample._methods.plan import Plan
from symsample._model.budget import SECOND, attempt
from symsample._model.errors import UnsupportedError
from symsample._model.steps import Equation, Step, step

NAME = "rejection"

_LEAST_ACCEPTANCE = 1e-6
_TARGET_PROBES, _PROPOSAL_PROBES = 200, 40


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


def acceptance_step(rate: float, *, is_rough: bool = False) -> Step:
    """The share of proposals that are kept."""
    if is_rough:
        return step("Acceptance", f"Roughly {rate:.1g}, from bounds on the two masses.")
    return step("Acceptance", f"{rate:.6g}, or {1 / rate:.3g} proposals a draw")


def plan(bound: Bound, proposal: Plan, chosen: ChosenBound | None = None) -> Plan:
    """Rejection under the user's M, or by default the best one."""
    assert bound.analyses
    assert bound.peak
    height, (target, source) = chosen.height if chosen else bound.peak.most, bound.analyses
    with working_precision():
        # The rate only sizes the batches, so a rough one will do.
        masses = None
        with suppress(UnsupportedError):
            masses = attempt(
                lambda: Distribution(target).normalizer / Distribution(source).normalizer,
                SECOND / 2,
            )
        is_rough = masses is None
        rate = (target.rough_mass / source.rough_mass if masses is None else masses) / height
        if not (chosen or bound.is_tight or rate >= _LEAST_ACCEPTANCE):
            raise UnsupportedError(
                "target/proposal could not be bounded closely: it cancels or oscillates too "
                "much. Leave the proposal out."
            )
        usable = usable_rate(rate)
        ratio = _log_ratio_blocks(bound, height)
        return assemble(bound, proposal, chosen, ratio, usable, is_rough=is_rough)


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
    is_rough: bool = False,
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
    digits = 1 if is_rough else 3
    dtype = f", dtype={proposal.dtype}" * bool(proposal.dtype)
    tables = f"REJECTION = Rejection(propose, log_ratio, acceptance={rate:.4g}{watch}{dtype})"
    return Plan(
        NAME,
        "proved" if proved else "checked",
        f"About {rate:.{digits}g} of the proposals from {bound.pair.proposal.written} are kept.",
        (*proposal.blocks, propose, *ratio, tables),
        "REJECTION.fill({out}, {rng})",
        (
            *bound.steps,
            *own,
            acceptance_step(rate, is_rough=is_rough),
            step("Proposals", f"They are drawn by {proposal.method} ({proposal.guarantee})."),
        ),
        proposal.dtype,
    )


def _log_ratio_blocks(bound: Bound, height: arb) -> tuple[str, ...]:
    """`def log_ratio(x)`, in the first form that passes the audit."""
    assert bound.analyses
    target, source = bound.analyses
    gain = float(target.rough_mass / (height * source.rough_mass))
    audit = RatioAudit(_side(target, _TARGET_PROBES), _side(source, _PROPOSAL_PROBES), gain)
    for blocks in _forms(bound, height, gain):
        if (fault := audit.fault(run_module(with_kernels(blocks))["log_ratio"])) is None:
            return blocks
    raise UnsupportedError(
        "target/proposal cannot be evaluated accurately at the proposal's draws, which are "
        f"rounded to doubles, as near {target.problem.variable} = {fault!r}. "
        "Leave the proposal out."
    )


def _side(analysis: Analysis, most: int) -> Side:
    probes = []
    for chart in analysis.charts:
        for cell in spread(analysis.heavy_cells(chart), 2 + most // len(analysis.charts)):
            t = split_point(cell.lo, cell.hi)
            if (x := chart.position(t)) != chart.origin or not chart.origin_error:
                width = min(t, cell.hi - cell.lo)
                probes.append(Probe(x, width, chart.anchor, chart.direction * t))
    return Side(analysis.witness, analysis.boxes, probes)


def _reach(analysis: Analysis, chart: Chart) -> list[float]:
    """The least and the greatest x at which a chart has mass that a uniform resolves."""
    cells = analysis.heavy_cells(chart)
    return sorted(map(chart.position, (cells[0].lo, cells[-1].hi))) if cells else []


def _only_within(logarithm: sp.Expr, x: sp.Symbol, spans: Sequence[tuple[Any, Any]]) -> sp.Expr:
    inside = (sp.And(lo is -sp.oo or x >= lo, hi is sp.oo or x <= hi) for lo, hi in spans)
    return sp.Piecewise((logarithm, sp.Or(*inside)), (-sp.oo, True))


def _forms(bound: Bound, height: arb, gain: float) -> Iterator[tuple[str, ...]]:
    assert bound.analyses
    target, source = bound.analyses
    problem, x = target.problem, target.problem.variable
    summary = "log(f/(M*q)), the logarithm of the chance that a proposal is kept."
    logarithm = shifted_logarithm(whole_ratio(bound.pair), x, target.support, height)
    if logarithm is not None:
        if problem.intervals != source.problem.intervals:
            logarithm = _only_within(logarithm, x, problem.intervals)
        with suppress(UnsupportedError):
            yield (function_source("log_ratio", [x], logarithm, summary),)
            # The formula may overflow where only the proposal goes.
            ends = [sp.Rational(end) for chart in target.charts for end in _reach(target, chart)]
            within = _only_within(logarithm, x, [(min(ends), max(ends))])
            yield (function_source("log_ratio", [x], within, summary),)
    # Failing that, each density is evaluated as strips would, and the two are subtracted.
    blocks, calls = [], []
    for prefix, analysis in (("target_", target), ("divisor_", source)):
        rows = []
        for evaluator in choose_evaluators(analysis, prefix):
            blocks.append(evaluator.source)
            for chart in evaluator.charts:
                frame = (chart.origin, chart.direction) if evaluator.anchored else (0.0, 1)
                span = _reach(target, chart) if analysis is target else chart.span
                if limits := ", ".join(map(float_text, span)):
                    rows.append(f"    ({limits}, {evaluator.name}, {frame[0]!r}, {frame[1]}),\n")
        blocks.append(f"{prefix.upper()}STRETCHES = [\n{''.join(rows)}]")
        calls.append(f"log_density_by_stretch(x, {prefix.upper()}STRETCHES)")
    body = f"    target = {calls[0]}\n    return target - {calls[1]} + {math.log(gain)!r}"
    yield (*blocks, f'def log_ratio(x):\n    """{summary}"""\n{body}')
