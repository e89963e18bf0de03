"""Check a claimed bound M of a target over a proposal."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue
from symsample._checks.points import (
    Evaluated,
    at_text,
    digits_apart,
    extreme_points,
    parameter_points,
    shielded_values,
)
from symsample._checks.proofs import is_defined, within_the_time
from symsample._checks.verdict import Outcome
from symsample._derive.algebra import substitute
from symsample._derive.assumptions import Assumptions, Substitution
from symsample._derive.equality import proved_at_most, proved_equal
from symsample._derive.pieces import split_support
from symsample._derive.ratio import between, ratio_pieces
from symsample._derive.time_limit import Deadline
from symsample._enclose.precision import working_precision
from symsample._methods.bound import Bound, find_bound, pair_at, with_decimal
from symsample._methods.bound_audit import TypedRatio, highest_seen, value_of
from symsample._methods.peak import ball_of
from symsample._model.budget import SECOND, attempt
from symsample._model.errors import (
    InvalidDensityError,
    NoClosedFormError,
    SymsampleError,
    UnboundedRatioError,
    UnsupportedError,
)
from symsample._model.pairs import Pair
from symsample._model.problem import Problem
from symsample._model.steps import Equation, Step, step

_SURVEYED, _COMPARED = 10, 150
_M = sp.Symbol("M")
_POINTWISE = step("Proof", "The claim less target/proposal is nowhere negative, by its signs.")


def judge_bound(pair: Pair, claim: sp.Expr, deadline: Deadline) -> Outcome:
    """Refute the claim, prove it, or say that it passed the tests."""
    if not pair.target.parameters:
        return _judge_number(pair, claim, {}, deadline)
    known = Assumptions(pair.target.parameters, pair.target.relations)
    try:
        best: Bound | None = find_bound(pair, Deadline(deadline.remaining / 2))
    except (NoClosedFormError, UnboundedRatioError):
        best = None
    formulas = [
        claim,
        pair.target.expr,
        pair.proposal.expr,
        *([best.supremum.value] if best else []),
    ]
    plain = parameter_points(known, _COMPARED if best else 3 * _SURVEYED, formulas)
    tests, surveys = 0, 0
    for values in (*plain, *extreme_points(known, formulas)):
        with working_precision(256):
            height = value_of(claim, values)
            if best:
                least = value_of(best.supremum.value, values)
            else:
                least = highest_seen(TypedRatio(pair, values))
            passes = isinstance(height, arb) and isinstance(least, arb) and not height < least
        # Without a formula for M, a few points show only that the claim is not plainly too small.
        if passes and (best or surveys >= _SURVEYED):
            tests += bool(best)
            continue
        surveys += 1
        try:
            numbers = substitute(claim, shielded_values(values))
            outcome = _judge_number(pair_at(pair, values), numbers, values, Deadline(0))
        except (InvalidDensityError, UnsupportedError):
            continue
        if outcome.status == "refuted":
            steps = (outcome.steps[0], *_right_answer(best))
            return Outcome("refuted", steps, outcome.counterexample)
        tests += outcome.status != "undecided"
    if not tests:
        return Outcome("undecided", (step("Tests", "No allowed values could be tested."),))
    tested = step(
        "Tests", f"The claim is at least the supremum at {tests} allowed parameter values."
    )
    unproved = Outcome("supported", (*(best.steps if best else ()), tested))
    proof = partial(_proof, pair, claim, best, known, tested, deadline)
    return within_the_time(proof, deadline) or unproved


def _proof(
    pair: Pair,
    claim: sp.Expr,
    best: Bound | None,
    known: Assumptions,
    tested: Step,
    deadline: Deadline,
) -> Outcome | None:
    trusted = [pair.target.expr, pair.proposal.expr, *([best.supremum.value] if best else [])]
    if not is_defined(claim, known, trusted):
        return None
    if best is None or not best.supremum.proved:
        if _holds_pointwise(pair, claim, known):
            return Outcome("proved", (tested, _POINTWISE))
        if best is None:
            return Outcome("supported", (tested,))
    supremum = best.supremum.value
    if proved_equal(claim, supremum, known, deadline):
        last = step("Comparison", "The claim is the supremum itself, so no proposal is wasted.")
    else:
        waste = step(
            "Waste",
            "It takes ",
            best.shown(claim / supremum),
            " times as many proposals as the best bound.",
        )
        if not proved_at_most(supremum, claim, known):
            if _holds_pointwise(pair, claim, known):
                return Outcome("proved", (*best.steps, tested, _POINTWISE, waste))
            return Outcome("supported", (*best.steps, tested, waste))
        last = waste
    return Outcome("proved" if best.supremum.proved else "supported", (*best.steps, tested, last))


def _holds_pointwise(pair: Pair, claim: sp.Expr, known: Assumptions) -> bool:
    """Whether the ratio is plainly no more than the claim, wherever its supremum may be."""
    x = pair.target.variable
    if pair.target.discrete:
        return False
    try:
        pieces = ratio_pieces(pair, split_support(pair.target))
    except SymsampleError:
        return False
    return all(proved_at_most(p.expr, claim, known.given(*between(x, p.lo, p.hi))) for p in pieces)


def _right_answer(best: Bound | None) -> list[Step]:
    if best is None:
        return []
    value = best.shown(best.supremum.value)
    return [
        step(
            "Right answer",
            "The least valid bound is ",
            Equation(_M, value),
            *with_decimal(value),
            ".",
        )
    ]


def _judge_number(pair: Pair, claim: sp.Expr, values: Substitution, deadline: Deadline) -> Outcome:
    try:
        best = find_bound(pair, deadline)
    except UnboundedRatioError as error:
        cause = str(error)
        none = step("Right answer", cause[0].upper() + cause[1:])
        return _refuted(pair, claim, values, [error._place], [none])
    except UnsupportedError as error:
        return _without_a_supremum(pair, claim, values, str(error))
    return judge_against(best, claim, values, deadline)


def judge_against(best: Bound, claim: sp.Expr, values: Substitution, deadline: Deadline) -> Outcome:
    """Judge a number by the supremum of a pair without parameters, which had these `values`."""
    assert best.peak
    pair, supremum = best.pair, best.supremum
    with working_precision(256):
        height = ball_of(claim)
        is_exact = supremum.proved and not supremum.value.is_Float
        gap = ball_of(claim - supremum.value) if is_exact else arb.nan()
        if not height.is_finite() and not _has_no_value(claim):
            return Outcome("undecided", (step("Claim", "It could not be evaluated."),))
        if not height.is_finite() or height < best.peak.least or gap < 0:
            return _refuted(pair, claim, values, supremum.argmax, _right_answer(best))
        above = height >= best.peak.most or gap > 0
        excess = float(height / best.peak.least)
    is_best = (
        not supremum.value.is_Float
        and not above
        and proved_equal(claim, supremum.value, Assumptions(()), deadline)
    )
    if is_best or (excess < 1 + 1e-9 and best.is_tight):
        last = step(
            "Comparison",
            "The claim is the supremum",
            "" if is_best else ", to nine digits",
            ", so no proposal is wasted.",
        )
    elif above:
        last = step(
            "Waste",
            f"The claim is valid but loose: it takes {'' if best.is_tight else 'up to '}"
            f"{excess:.4g} times as many proposals as the best bound, and so wastes "
            f"{1 - 1 / excess:.1%} of them.",
        )
    else:
        why = f"It lies between {float(best.peak.least):.10g} and {float(best.peak.most):.10g}."
        return _without_a_supremum(pair, claim, values, why)
    proved = supremum.proved and (above or is_best)
    return Outcome("proved" if proved else "supported", (*best.steps, last))


def _has_no_value(claim: sp.Expr) -> bool:
    value = Evaluated(claim, sp.Dummy(), {})(sp.S.Zero)
    return value is NoValue.NOT_REAL or value is NoValue.SINGULAR


def _without_a_supremum(pair: Pair, claim: sp.Expr, values: Substitution, why: str) -> Outcome:
    """A point at which the claim fails still refutes it, and signs may still prove it."""
    ends = [end for interval in pair.target.intervals for end in interval]
    if found := _counterexample(pair, claim, values, ends):
        return found
    if attempt(lambda: _holds_pointwise(pair, claim, Assumptions(())), SECOND):
        return Outcome("proved", (_POINTWISE,))
    return Outcome("undecided", (step("Supremum", why[0].upper() + why[1:]),))


def _refuted(
    pair: Pair, claim: sp.Expr, values: Substitution, places: Sequence[sp.Expr], more: list[Step]
) -> Outcome:
    """The claim is known to be too small near one of the places. Show a point, if one is plain."""
    if found := _counterexample(pair, claim, values, places):
        return replace(found, steps=(*found.steps, *more))
    if not ball_of(claim).is_finite() and not _has_no_value(claim):
        return Outcome("undecided", (step("Claim", "It could not be evaluated."), *more))
    far = step(
        "Counterexample",
        *at_text(values),
        "the ratio passes the claim, though at no point that is short enough to write here.",
    )
    return Outcome("refuted", (far, *more), values)


def _counterexample(
    pair: Pair, claim: sp.Expr, values: Substitution, places: Sequence[sp.Expr]
) -> Outcome | None:
    """Find a plain point at which the target exceeds M times the proposal, and confirm it."""
    x, discrete = pair.target.variable, pair.target.discrete
    target, proposal = (Evaluated(side.expr, x, {}) for side in (pair.target, pair.proposal))
    with working_precision(256):
        height, is_void = ball_of(claim), _has_no_value(claim)
        for point in (p for place in places for p in _approaching(place, discrete=discrete)):
            if not _holds_point(pair.target, point, ends=discrete):
                continue
            f = target(point)
            q = proposal(point) if _holds_point(pair.proposal, point, ends=True) else arb(0)
            if isinstance(f, NoValue) or isinstance(q, NoValue) or not (is_void or f > height * q):
                continue
            at = {**values, x: point}
            above, below = digits_apart(f, height * q)
            found = step(
                "Counterexample",
                *at_text(at),
                "the target is ",
                above,
                ", but ",
                _M,
                " times the proposal is ",
                *(["not real"] if below is sp.nan else ["only ", below]),
                " (in ball arithmetic).",
            )
            return Outcome("refuted", (found,), at)
    return None


def _holds_point(problem: Problem, point: sp.Expr, *, ends: bool) -> bool:
    return any(lo <= point <= hi if ends else lo < point < hi for lo, hi in problem.intervals)


def _approaching(place: sp.Expr, *, discrete: bool) -> Iterator[sp.Expr]:
    """Ever longer decimals that tend to a place, from both sides."""
    powers = [*range(40), 60, 100, 200, 300, 1000, 3000]
    if place.is_infinite:
        # Neighbours too, since a wave or a remainder may be small at every power of ten.
        yield from (sp.sign(place) * (sp.Integer(10) ** k + j) for j in range(6) for k in powers)
        return
    if (place.is_Rational and place.q <= 20) or discrete:
        yield sp.Rational(place)
    for k in () if discrete else powers:
        unit = sp.Rational(1, 10**k)
        nearest = sp.floor(sp.Rational(place.evalf(k + 30)) / unit + sp.S.Half) * unit
        yield from (nearest, nearest + unit, nearest - unit)
