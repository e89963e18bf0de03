"""Check a claimed normaliser, CDF or quantile: look for a counterexample, then for a proof."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import sympy as sp
from flint import arb

from symsample._checks.points import (
    Evaluated,
    at_text,
    digits_apart,
    parameter_points,
    short_decimal,
)
from symsample._checks.verdict import Outcome
from symsample._derive.algebra import substitute
from symsample._derive.assumptions import Assumptions, Substitution
from symsample._derive.critical import limit_at
from symsample._derive.equality import proved_equal
from symsample._derive.pieces import split_support
from symsample._derive.ratio import between
from symsample._derive.time_limit import Deadline
from symsample._enclose.precision import working_precision
from symsample._methods.analysis import analyse
from symsample._methods.distribution import Distribution
from symsample._model.errors import InvalidDensityError, NoClosedFormError, UnsupportedError
from symsample._model.pairs import at_values
from symsample._model.problem import Problem
from symsample._model.steps import Equation, Part, Step, step

_LEVELS = (0.5, 0.25, 0.75, 0.1, 0.9, *(k / 40 + 0.0123 for k in range(40)))
_LEVELS += tuple(level for tail in (1e-3, 1e-6, 1e-10) for level in (tail, 1 - tail))
_QUADRATURE_ERROR = 3e-11
_FLOAT_ERROR = 1e-12
_SURVEYED, _COMPARED = 7, 40


@dataclass(frozen=True)
class Truth:
    """The closed form that a claim is about."""

    expr: sp.Expr
    shown: sp.Expr
    proved: bool


@dataclass(frozen=True)
class Claim:
    """`expr`, in `argument`, is said to be the `kind` of the problem's density."""

    kind: str
    problem: Problem
    expr: sp.Expr
    argument: sp.Symbol
    has_floats: bool  # it is then only asked to hold to their accuracy
    truth: Truth | None

    @property
    def left(self) -> sp.Expr:
        """Its name in an equation."""
        if self.kind == "normalizer":
            return sp.Symbol("Z")
        return sp.Function("F" if self.kind == "cdf" else "Q")(self.argument)


@dataclass(frozen=True)
class _Mismatch:
    values: Substitution
    claimed: arb
    true: arb
    by_closed_form: bool


def judge(claim: Claim, deadline: Deadline) -> Outcome:
    """Refute the claim, prove it, or say that it passed the tests."""
    known = Assumptions(claim.problem.parameters, claim.problem.relations)
    with working_precision():
        mismatch, tests = _search(claim, known)
        if mismatch is not None:
            return Outcome("refuted", tuple(_refutation(claim, mismatch, known)), mismatch.values)
    if not tests:
        return Outcome("undecided", (step("Tests", "No allowed values could be tested."),))
    oracle = "the closed form and quadrature" if claim.truth else "quadrature, to ten digits,"
    tested = step("Tests", f"The claim agrees with {oracle} at {tests} point{'s' * (tests > 1)}.")
    if proof := _proof(claim, known, deadline):
        return Outcome("proved", (tested, proof))
    return Outcome("supported", (tested,))


def _search(claim: Claim, known: Assumptions) -> tuple[_Mismatch | None, int]:
    formulas = [claim.expr, *([claim.truth.expr] if claim.truth else [])]
    points = parameter_points(known, _COMPARED if claim.truth else _SURVEYED, formulas)
    tests, fault = 0, None
    for k, values in enumerate(points):
        # A quantile's or a normaliser's arguments are known without a survey.
        by_survey = (
            claim.truth is None or k < _SURVEYED or (claim.kind == "cdf" and k < 2 * _SURVEYED)
        )
        if claim.kind == "cdf" and not by_survey:
            break
        try:
            law = Distribution(analyse(at_values(claim.problem, values))) if by_survey else None
            for mismatch in _trials(claim, values, law):
                tests += 1
                if mismatch is not None:
                    return mismatch, tests
        except (InvalidDensityError, UnsupportedError) as error:
            fault = fault or error  # the assumptions may allow values at which there is no density
    if not tests and isinstance(fault, InvalidDensityError):
        raise fault
    return None, tests


def _trials(
    claim: Claim, values: Substitution, law: Distribution | None
) -> Iterator[_Mismatch | None]:
    claimed = Evaluated(claim.expr, claim.argument, values)
    closed = claim.truth and Evaluated(claim.truth.expr, claim.argument, values)
    slack = _FLOAT_ERROR if claim.has_floats else 0.0
    for argument in _arguments(claim, values, law):
        place = values if claim.kind == "normalizer" else {**values, claim.argument: argument}
        got, mismatch = claimed(argument), None
        if closed and (exact := closed(argument)).is_finite():
            scale = (
                1
                if claim.kind == "cdf"
                else abs(exact) + (claim.kind == "quantile") * abs(closed(sp.Rational(3, 4)))
            )
            if not got.is_finite() or abs(got - exact) > slack * scale:
                mismatch = _Mismatch(place, got, exact, True)
        elif law is None:
            continue
        if law is not None and mismatch is None:
            true, error = _numeric(claim.kind, law, float(argument))
            if not got.is_finite() or abs(got - true) > error + slack * (
                1 if claim.kind == "cdf" else abs(true)
            ):
                mismatch = _Mismatch(place, got, true, False)
        yield mismatch


def _numeric(kind: str, law: Distribution, argument: float) -> tuple[arb, arb]:
    """The true value by quadrature, and a generous bound on its error."""
    if kind == "normalizer":
        return law.normalizer, _QUADRATURE_ERROR * law.normalizer
    if kind == "cdf":
        around = argument + np.array([0, -8, 8]) * np.spacing(abs(argument))
        lower, upper = law.cdf(around), law.ccdf(around)
        tail = np.minimum(lower, upper)
        value = arb(lower[0]) if lower[0] < 0.5 else 1 - arb(upper[0])
        return value, arb(_QUADRATURE_ERROR * tail[0] + np.ptp(tail))
    share = min(argument, 1 - argument)
    levels = share + np.array([0, -1, 1]) * (_QUADRATURE_ERROR * share + 4e-16 * (argument > 0.5))
    points = law.icdf(levels) if argument < 0.5 else law.iccdf(levels)
    return arb(points[0]), arb(np.ptp(points) + 8 * np.spacing(abs(points[0])) + 1e-300)


def _arguments(claim: Claim, values: Substitution, law: Distribution | None) -> Iterator[sp.Expr]:
    """Round numbers first, then quantiles, and a point in each of the claim's own cases."""
    if claim.kind == "normalizer":
        yield sp.S.Zero
        return
    lo, hi = (0.0, 1.0) if claim.kind == "quantile" or law is None else law.support
    points = (
        list(_LEVELS)
        if claim.kind == "quantile" or law is None
        else law.icdf(np.array(_LEVELS)).tolist()
    )
    plain = [short_decimal(point, 2) for point in points[:5]]
    if claim.kind == "cdf":
        plain = [*(sp.Integer(round(point)) for point in points[:3] if abs(point) < 1e6), *plain]
    span = (
        (
            sp.Rational(lo) if np.isfinite(lo) else -sp.oo,
            sp.Rational(hi) if np.isfinite(hi) else sp.oo,
        ),
    )
    own = Problem(substitute(claim.expr, values), claim.argument, span, claim.expr)
    cases = [(float(p.lo), float(p.hi)) for p in split_support(own)[:200]]
    points += [
        a / 2 + b / 2 if b - a < np.inf else a + abs(a) + 1 if a > -np.inf else b - abs(b) - 1
        for a, b in cases
        if len(cases) > 1
    ]
    for point in dict.fromkeys([*plain, *(short_decimal(p, 15) for p in points if np.isfinite(p))]):
        if lo < point < hi and (
            claim.kind == "quantile" or law is None or law.pdf(np.array([float(point)]))[0] > 0
        ):
            yield point


def _refutation(claim: Claim, mismatch: _Mismatch, known: Assumptions) -> Iterator[Step]:
    claimed, true = digits_apart(mismatch.claimed, mismatch.true)
    gives: list[Part] = ["has no real value"] if claimed is sp.nan else ["gives ", claimed]
    start = at_text(mismatch.values)
    source = (
        "the closed form, in ball arithmetic"
        if mismatch.by_closed_form
        else "quadrature of values from ball arithmetic"
    )
    yield step(
        "Counterexample",
        *start,
        "the claim " if start else "The claim ",
        *gives,
        ", but the true value is ",
        true,
        f" (by {source}).",
    )
    if claim.truth:
        yield step("Right answer", Equation(claim.left, claim.truth.shown))
    u = claim.argument
    if (
        claim.kind == "quantile"
        and _search(replace(claim, expr=claim.expr.xreplace({u: 1 - u})), known)[0] is None
    ):
        yield step(
            "Still a sampler",
            "The claim is the quantile at ",
            1 - u,
            ". Since ",
            1 - u,
            " is uniform when ",
            u,
            " is, it still samples the right law.",
        )


def _proof(claim: Claim, known: Assumptions, deadline: Deadline) -> Step | None:
    problem, truth = claim.problem, claim.truth
    try:
        if truth and truth.proved and _same_on_pieces(claim, truth, known, deadline):
            return step(
                "Proof",
                "Exact algebra turns the claim into the derived ",
                Equation(claim.left, truth.shown),
                ".",
            )
        if claim.kind == "cdf" and _is_antiderivative(claim, known, deadline):
            return step(
                "Proof",
                "The claim is continuous, rises from 0 to 1, and its derivative is a constant "
                "times ",
                sp.Function("f")(problem.variable),
                ".",
            )
    except NoClosedFormError:
        return None
    return None


def _same_on_pieces(claim: Claim, truth: Truth, known: Assumptions, deadline: Deadline) -> bool:
    if claim.kind == "normalizer":
        return proved_equal(claim.expr, truth.expr, known, deadline)
    z, problem = claim.argument, claim.problem
    spans = problem.intervals if claim.kind == "cdf" else ((sp.S.Zero, sp.S.One),)
    cuts = replace(problem, expr=truth.expr, variable=z, intervals=spans)
    if not truth.expr.has(sp.Piecewise) and not claim.expr.has(
        sp.Piecewise, sp.Abs, sp.sign, sp.Min, sp.Max
    ):
        return all(
            proved_equal(claim.expr, truth.expr, known.given(*between(z, *s)), deadline)
            for s in spans
        )
    return all(
        proved_equal(part.expr, piece.expr, known.given(*between(z, part.lo, part.hi)), deadline)
        for piece in split_support(cuts)
        for part in split_support(replace(cuts, expr=claim.expr, intervals=((piece.lo, piece.hi),)))
    )


def _is_antiderivative(claim: Claim, known: Assumptions, deadline: Deadline) -> bool:
    """F' = c*f on every smooth piece, with one c, and the limits join up from 0 to 1."""
    problem, x = claim.problem, claim.argument
    ends: list[sp.Expr] = [sp.S.Zero]
    scales: list[sp.Expr | None] = []
    for piece in split_support(problem):
        for part in split_support(
            replace(problem, expr=claim.expr, intervals=((piece.lo, piece.hi),))
        ):
            inside = known.given(*between(x, part.lo, part.hi))
            limits = [limit_at(part.expr, x, *end, known) for end in ((part.lo, 1), (part.hi, -1))]
            if not (part.smooth and piece.smooth) or None in limits:
                return False
            ends += limits
            slope = part.expr.diff(x)
            if piece.expr != 0:
                scales = scales or [_constant(slope / piece.expr, x, deadline)]
            scale = scales[0] if scales else sp.S.Zero
            if scale is None or not proved_equal(slope, scale * piece.expr, inside, deadline):
                return False
    joints = list(pairwise([*ends, sp.S.One]))[::2]
    return all(proved_equal(a, b, known, deadline) for a, b in joints)


def _constant(ratio: sp.Expr, x: sp.Symbol, deadline: Deadline) -> sp.Expr | None:
    simplifiers: tuple[Callable[[sp.Expr], sp.Expr], ...] = (sp.factor, sp.simplify)
    for simplifier in simplifiers:
        value = deadline.attempt(partial(simplifier, ratio), share=0.4)
        if value is not None and not value.has(x):
            return value
    return None
