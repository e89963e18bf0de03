"""Check a claimed normaliser, CDF or quantile: look for a counterexample, then for a proof."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice

import numpy as np
import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue
from symsample._checks.claim import Claim
from symsample._checks.points import (
    Evaluated,
    at_text,
    digits_apart,
    extreme_points,
    parameter_points,
    shielded_values,
    short_decimal,
    switch_points,
)
from symsample._checks.proofs import proof_of, within_the_time
from symsample._checks.verdict import Outcome
from symsample._derive.algebra import coefficients, substitute
from symsample._derive.assumptions import Assumptions, Substitution
from symsample._derive.numeric import between, position
from symsample._derive.pieces import split_support
from symsample._derive.special_values import special_values
from symsample._derive.time_limit import Deadline
from symsample._enclose.precision import working_precision
from symsample._methods.analysis import analyse
from symsample._methods.distribution import Distribution
from symsample._methods.masses import Masses
from symsample._model.errors import InvalidDensityError, UnsupportedError
from symsample._model.pairs import at_values
from symsample._model.problem import Piece, Problem
from symsample._model.steps import Equation, Part, Step, step

_LEVELS = (0.5, 0.25, 0.75, 0.1, 0.9, *(k / 40 + 0.0123 for k in range(40)))
_LEVELS += tuple(level for tail in (1e-3, 1e-6, 1e-10) for level in (tail, 1 - tail))
_QUADRATURE_ERROR = 3e-11
_FLOAT_ERROR = 1e-12
_LEAST_TAIL = 1e-12  # down to which the quadrature keeps its relative error
_SURVEYED, _COMPARED = 7, 40
_MOST_CASES = 200
_SHARES = (Fraction(1, 100_003), Fraction(3, 11), Fraction(5, 7), Fraction(100_002, 100_003))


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
    # The tests are done, so a proof that takes too long must leave time to say so.
    if proof := within_the_time(lambda: proof_of(claim, known, deadline), deadline):
        return Outcome("proved", (tested, proof))
    return Outcome("supported", (tested,))


def _search(claim: Claim, known: Assumptions) -> tuple[_Mismatch | None, int]:
    formulas = [claim.expr, *([claim.truth.expr] if claim.truth else [])]
    points = parameter_points(known, _COMPARED if claim.truth else _SURVEYED, formulas)
    extremes = extreme_points(known, formulas) if claim.truth else []
    tests, fault = 0, None
    for k, values in enumerate((*points, *extremes)):
        # A survey also tells where a CDF is worth testing.
        by_survey = claim.truth is None or k < _SURVEYED * (2 if claim.kind == "cdf" else 1)
        try:
            law = _law_at(claim, values) if by_survey and k < len(points) else None
            for mismatch in _trials(claim, values, law):
                tests += 1
                if mismatch is not None and (law or _stands(claim, values, mismatch)):
                    return mismatch, tests
        except (InvalidDensityError, UnsupportedError) as error:
            fault = fault or error  # the assumptions may allow values at which there is no density
    if not tests and isinstance(fault, InvalidDensityError):
        raise fault
    return None, tests


def at_special_values(claim: Claim) -> Outcome | None:
    """For a mass function: a refutation at values where a constant in the claim vanishes."""
    known = Assumptions(claim.problem.parameters, claim.problem.relations)
    if claim.kind == "quantile" or not known.symbols:
        return None
    for values in islice(special_values(known, claim.expr, known.samples(2)), _SURVEYED):
        try:
            law = Masses(at_values(claim.problem, shielded_values(values)))
            median = law.icdf(np.array([0.5]))
            true = arb(law.cdf(median)[0]) if claim.kind == "cdf" else law.normalizer
        except (InvalidDensityError, UnsupportedError):
            continue
        if not abs(median[0]) < 2**53:
            continue
        argument = sp.Integer(int(median[0]))
        with working_precision():
            got = Evaluated(claim.expr, claim.argument, values)(argument)
            if got is NoValue.UNDECIDED or (
                isinstance(got, arb) and not abs(got / true - 1) > 1e-9
            ):
                continue
            place = {**values, claim.argument: argument} if claim.kind == "cdf" else values
            mismatch = _Mismatch(place, got if isinstance(got, arb) else arb.nan(), true, False)
            return Outcome("refuted", tuple(_refutation(claim, mismatch, known)), place)
    return None


def _law_at(claim: Claim, values: Substitution) -> Distribution:
    return Distribution(analyse(at_values(claim.problem, shielded_values(values))))


def _stands(claim: Claim, values: Substitution, mismatch: _Mismatch) -> bool:
    """Whether a difference from the closed form refutes. Raises if there is no density there."""
    assert claim.truth
    try:
        law = _law_at(claim, values)
    except UnsupportedError:
        return claim.truth.proved
    return claim.truth.proved or _fits(
        claim, law, mismatch.values.get(claim.argument, sp.S.Zero), mismatch.true
    )


def _fits(claim: Claim, law: Distribution, argument: sp.Expr, value: arb) -> bool:
    """Whether a value is within the error of the quadrature."""
    true, error = _numeric(claim.kind, law, float(argument))
    slack = _FLOAT_ERROR * claim.has_floats * (1 if claim.kind == "cdf" else abs(true))
    return not abs(value - true) > error + slack


def _trials(
    claim: Claim, values: Substitution, law: Distribution | None
) -> Iterator[_Mismatch | None]:
    claimed = Evaluated(claim.expr, claim.argument, values)
    closed = claim.truth and Evaluated(claim.truth.expr, claim.argument, values)
    for argument in _arguments(claim, values, law):
        place = values if claim.kind == "normalizer" else {**values, claim.argument: argument}
        got = claimed(argument)
        if got is NoValue.UNDECIDED or (isinstance(got, arb) and _is_vague(got)):
            continue
        if isinstance(got, NoValue):
            if claim.kind != "normalizer" and _is_removable(claimed, argument):
                continue
            got = arb.nan()
        exact = closed(argument) if closed else NoValue.UNDECIDED
        if closed and isinstance(exact, arb) and _differ(claim, got, exact, closed):
            # A closed form that is only checked must have the quadrature on its side.
            assert claim.truth
            if law is None or claim.truth.proved or _fits(claim, law, argument, exact):
                yield _Mismatch(place, got, exact, True)
                continue
        if law is not None and not (got.is_finite() and _fits(claim, law, argument, got)):
            yield _Mismatch(place, got, _numeric(claim.kind, law, float(argument))[0], False)
        elif law is not None or isinstance(exact, arb):
            yield None


def _is_vague(ball: arb) -> bool:
    return not ball.rad() < 1e-12 * abs(ball.mid()) + 1e-30


def _differ(claim: Claim, got: arb, exact: arb, closed: Evaluated) -> bool:
    scale = arb(1) if claim.kind == "cdf" else abs(exact)
    if claim.kind == "quantile" and isinstance(width := closed(sp.Rational(3, 4)), arb):
        scale += abs(width)
    return not got.is_finite() or bool(abs(got - exact) > _FLOAT_ERROR * claim.has_floats * scale)


def _is_removable(claimed: Evaluated, argument: sp.Expr) -> bool:
    """Whether a formula has no value at just this point, as sin(x)/x has none at 0."""
    beside = (argument + side * sp.Rational(1, 10**20) * (abs(argument) or 1) for side in (-1, 1))
    left, right = map(claimed, beside)
    if isinstance(left, NoValue) or isinstance(right, NoValue):
        return left is NoValue.UNDECIDED or right is NoValue.UNDECIDED
    return bool(abs(left - right) < 1e-9 * (1 + abs(left)))


def _numeric(kind: str, law: Distribution, argument: float) -> tuple[arb, arb]:
    """The true value by quadrature, and a generous bound on its error."""
    if kind == "normalizer":
        return law.normalizer, _QUADRATURE_ERROR * law.normalizer
    if kind == "cdf":
        around = argument + np.array([0, -8, 8]) * np.spacing(abs(argument))
        lower, upper = law.cdf(around), law.ccdf(around)
        tail = np.minimum(lower, upper)
        value = arb(lower[0]) if lower[0] < 0.5 else 1 - arb(upper[0])
        return value, arb(_QUADRATURE_ERROR * max(tail[0], _LEAST_TAIL) + np.ptp(tail))
    share = min(argument, 1 - argument)
    levels = share + np.array([0, -1, 1]) * (_QUADRATURE_ERROR * share + 4e-16 * (argument > 0.5))
    points = law.icdf(levels) if argument < 0.5 else law.iccdf(levels)
    return arb(points[0]), arb(np.ptp(points) + 8 * np.spacing(abs(points[0])) + 1e-300)


def _arguments(claim: Claim, values: Substitution, law: Distribution | None) -> Iterator[sp.Expr]:
    """Round numbers first, then quantiles, and a point in each of the claim's own cases."""
    if claim.kind == "normalizer":
        yield sp.S.Zero
        return
    if claim.kind == "quantile":
        lo, hi, points = 0.0, 1.0, list(_LEVELS)
    elif law is not None:
        (lo, hi), points = law.support, law.icdf(np.array(_LEVELS)).tolist()
    else:
        yield from _spread_over(at_values(claim.problem, shielded_values(values)))
        return
    plain = [short_decimal(point, 2) for point in points[:5]]
    if claim.kind == "cdf":
        plain = [*(sp.Integer(round(point)) for point in points[:3] if abs(point) < 1e6), *plain]
    own = substitute(claim.expr, shielded_values(values))
    span = tuple(sp.Rational(end) if np.isfinite(end) else sp.S(end) for end in (lo, hi))
    cases = split_support(Problem(own, claim.argument, ((span[0], span[1]),), own))[:_MOST_CASES]
    points += _own_places(own, claim.argument, cases)
    # A quantile may jump, and then either value will do.
    joints: list[sp.Expr] = []
    if claim.kind == "cdf":
        joints += switch_points(own, claim.argument, span[0], span[1], Assumptions(())) or []
        joints += [case.lo for case in cases[1:] if case.lo.is_Rational]
        joints += _spread_over(at_values(claim.problem, shielded_values(values)))
    decimals = (short_decimal(point, 15) for point in points if np.isfinite(point))
    density = Evaluated(claim.problem.expr, claim.problem.variable, values)
    for point in (p for p in dict.fromkeys([*plain, *decimals, *joints]) if lo < p < hi):
        if claim.kind == "quantile" or law is None or law.pdf(np.array([float(point)]))[0] > 0:
            yield point
        elif len(claim.problem.intervals) == 1:  # the doubles may have underflowed
            height = density(point)
            yield from [point] if isinstance(height, arb) and height > 0 else []


def _spread_over(problem: Problem) -> Iterator[sp.Expr]:
    """A few points of the support, at different scales."""
    for lo, hi in problem.intervals:
        ends = position(lo), position(hi)
        if ends[0] is not None and ends[1] is not None:
            points = (between(ends[0], ends[1], share) for share in _SHARES)
            decimals = (short_decimal(float(point), 12) for point in points if abs(point) < 1e300)
            yield from (point for point in decimals if lo < point < hi)


def _own_places(claimed: sp.Expr, z: sp.Symbol, cases: Sequence[Piece]) -> Iterator[float]:
    """A point in each case of a formula, and the top of each bell in it."""
    for a, b in ((float(case.lo), float(case.hi)) for case in cases if len(cases) > 1):
        yield a / 2 + b / 2 if b - a < np.inf else a + abs(a) + 1 if a > -np.inf else b - abs(b) - 1
    for growth in sorted(claimed.atoms(sp.exp), key=sp.default_sort_key)[:_MOST_CASES]:
        shape = coefficients(growth.exp, z, 2) or []
        top = position(-shape[1] / (2 * shape[2])) if len(shape) == 3 else None
        if top is not None and -1e300 < top < 1e300:
            yield float(top)


def _refutation(claim: Claim, mismatch: _Mismatch, known: Assumptions) -> Iterator[Step]:
    claimed, true = digits_apart(mismatch.claimed, mismatch.true)
    gives: list[Part] = ["has no real value"] if claimed is sp.nan else ["gives ", claimed]
    start = at_text(mismatch.values)
    source = (
        "the closed form, in ball arithmetic"
        if mismatch.by_closed_form
        else f"{'sums' if claim.problem.discrete else 'quadrature'} of values from ball arithmetic"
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
