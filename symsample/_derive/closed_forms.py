"""The normaliser, the CDF and the quantile in closed form, by rules of bounded cost.

A result is "proved" when it follows from exact identities whose side conditions (signs and
continuity on each piece) were established from complete lists of roots. Either way it has
passed the independent tests in `checks`. The density is taken to be nonnegative.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction, InverseHyperbolicFunction
from sympy.functions.elementary.trigonometric import (
    InverseTrigonometricFunction,
    TrigonometricFunction,
)

from symsample._derive import families
from symsample._derive.assembly import MOST_CHEAP_BRANCHES, assemble_cdf, assemble_quantile
from symsample._derive.cases import by_cases, one_formula
from symsample._derive.oracle import OutOfReach, Stuck
from symsample._derive.pieces import SYMPY_FAILURES
from symsample._derive.records import Branch, Case, CdfPiece, ClosedCdf, ClosedQuantile
from symsample._derive.regions import Region
from symsample._derive.shared_factor import common_factor
from symsample._derive.time_limit import Deadline
from symsample._derive.user_form import for_user
from symsample._model.budget import SECOND, attempt
from symsample._model.errors import NoClosedFormError, SymsampleError
from symsample._model.problem import Piece, Problem
from symsample._model.steps import Guarantee, Step, step
from symsample._model.wording import brief

__all__ = [
    "NUMERIC_ADVICE",
    "OUT_OF_TIME",
    "Branch",
    "CdfPiece",
    "ClosedCdf",
    "ClosedQuantile",
    "derive_cdf",
    "derive_cheap_quantile",
    "derive_quantile",
    "for_user",
    "refusing",
    "within_budget",
]

Result = TypeVar("Result")

OUT_OF_TIME = ", and SymPy's search ran out of time; a larger timeout may help"
NUMERIC_ADVICE = ". A compiled sampler has the numeric cdf and icdf."

_CHEAP_WORK = 1.2 * SECOND
_WORK, _WORK_FOR_A_PIECE = 1.8 * SECOND, 0.02 * SECOND
_LARGEST_CHEAP_FORMULA = 120
_ELEMENTARY = (
    sp.exp,
    sp.log,
    TrigonometricFunction,
    InverseTrigonometricFunction,
    HyperbolicFunction,
    InverseHyperbolicFunction,
)


def derive_cdf(
    problem: Problem, pieces: Sequence[Piece], deadline: Deadline | None = None
) -> ClosedCdf:
    """The checked CDF. Raises `NoClosedFormError`, or `InvalidDensityError` if it diverges.

    Here and below, SymPy's searches follow the rules only if there is a deadline. With parameters,
    `pieces` is not used: each case has its own, and is shown not to be negative.
    """

    def on_region(region: Region) -> ClosedCdf:
        own = families.density_pieces(region)
        closed = families.cdf_on(region, own, elementary=False, deadline=deadline)
        return families.restored_cdf(region, closed)

    def derive() -> ClosedCdf:
        if not problem.parameters:
            return assemble_cdf(problem, pieces, elementary=False, deadline=deadline)
        found = by_cases(problem, on_region)
        return _joined_cdf(found.cases, proved=found.proved)

    reason = "no rule gives an antiderivative that passes the checks"
    with refusing(problem, "CDF", reason, deadline):
        return within_budget(derive, len(pieces), deadline)


def derive_quantile(
    problem: Problem, closed_cdf: ClosedCdf, u: sp.Symbol, deadline: Deadline | None = None
) -> ClosedQuantile:
    """The checked inverse of a CDF. Raises `NoClosedFormError`."""

    def derive() -> ClosedQuantile:
        if problem.parameters:
            return _family_quantile(problem, u, elementary=False, deadline=deadline)[1]
        return assemble_quantile(problem, closed_cdf, u, elementary=False, deadline=deadline)

    with refusing(problem, "quantile", "no rule inverts its CDF", deadline):
        return within_budget(derive, len(closed_cdf.pieces), deadline)


def derive_cheap_quantile(
    problem: Problem, pieces: Sequence[Piece], u: sp.Symbol
) -> tuple[ClosedCdf, ClosedQuantile]:
    """The CDF and an elementary quantile of a few branches, or a prompt `NoClosedFormError`."""

    def derive() -> tuple[ClosedCdf, ClosedQuantile]:
        if problem.parameters:
            return _family_quantile(problem, u, elementary=True, deadline=None)
        _require_cheap(pieces, problem.variable)
        closed = assemble_cdf(problem, pieces, elementary=True, deadline=None)
        return closed, assemble_quantile(problem, closed, u, elementary=True, deadline=None)

    with refusing(problem, "elementary quantile", "no quick rule gives one"):
        return _or_out_of_reach(attempt(derive, _CHEAP_WORK))


def within_budget(derive: Callable[[], Result], pieces: int, deadline: Deadline | None) -> Result:
    """Run a derivation on a budget of work, unless the user has given it time."""
    if deadline is not None and deadline.remaining > 0:
        return derive()
    return _or_out_of_reach(attempt(derive, _WORK + _WORK_FOR_A_PIECE * min(pieces, 50)))


def _or_out_of_reach(result: Result | None) -> Result:
    if result is None:
        raise OutOfReach("the rules would take too much work")
    return result


@contextmanager
def refusing(
    problem: Problem, what: str, usual_reason: str, deadline: Deadline | None = None
) -> Iterator[None]:
    """Turn the failure of a search into a `NoClosedFormError`."""
    try:
        yield
    except SymsampleError:
        raise
    except (Stuck, OutOfReach, *SYMPY_FAILURES) as failure:
        reason = str(failure) if isinstance(failure, OutOfReach) else usual_reason
        if deadline is not None and deadline.expired:
            reason += OUT_OF_TIME
        raise NoClosedFormError(
            f"no closed form was found for the {what} of {brief(problem.written)}: {reason}"
            + NUMERIC_ADVICE
        ) from None


def _require_cheap(pieces: Sequence[Piece], x: sp.Symbol) -> None:
    if sum(piece.expr != 0 for piece in pieces) > MOST_CHEAP_BRANCHES:
        raise OutOfReach("it has too many pieces")
    for piece in common_factor(pieces, x)[1]:
        if sum(1 for _ in sp.preorder_traversal(piece.expr)) > _LARGEST_CHEAP_FORMULA:
            raise OutOfReach("its formula is too long")
        calls = piece.expr.atoms(sp.Function)
        if not all(isinstance(f, _ELEMENTARY) for f in calls if f.args[-1].has(x)):
            raise OutOfReach("it is not an elementary function")


def _family_quantile(
    problem: Problem, u: sp.Symbol, *, elementary: bool, deadline: Deadline | None
) -> tuple[ClosedCdf, ClosedQuantile]:
    """Both records, with the same cases: the quantile may need more than the CDF alone."""

    def on_region(region: Region) -> tuple[ClosedCdf, ClosedQuantile]:
        pieces = families.density_pieces(region)
        if elementary:
            _require_cheap(pieces, problem.variable)
        closed = families.cdf_on(region, pieces, elementary=elementary, deadline=deadline)
        inverse = families.quantile_on(region, closed, u, elementary=elementary, deadline=deadline)
        return families.restored_cdf(region, closed), families.restored_quantile(region, inverse)

    found = by_cases(problem, on_region)
    cdfs = tuple(Case(c.condition, c.values, c.result[0]) for c in found.cases)
    inverses = tuple(Case(c.condition, c.values, c.result[1]) for c in found.cases)
    quantile = replace(
        inverses[0].result,
        quantile=one_formula(inverses, lambda result: result.quantile),
        guarantee=_guarantee(inverses, proved=found.proved),
        steps=_steps(inverses),
        cases=inverses,
    )
    return _joined_cdf(cdfs, proved=found.proved), quantile


def _joined_cdf(cases: tuple[Case[ClosedCdf], ...], *, proved: bool) -> ClosedCdf:
    return ClosedCdf(
        one_formula(cases, lambda result: result.normalizer),
        one_formula(cases, lambda result: result.cdf),
        cases[0].result.pieces,
        _guarantee(cases, proved=proved),
        _steps(cases),
        any(case.result.matched_floats for case in cases),
        cases[0].result.mass,
        cases,
    )


def _guarantee(
    cases: Sequence[Case[ClosedCdf] | Case[ClosedQuantile]], *, proved: bool
) -> Guarantee:
    return "proved" if proved and all(c.result.guarantee == "proved" for c in cases) else "checked"


def _steps(cases: Sequence[Case[ClosedCdf] | Case[ClosedQuantile]]) -> tuple[Step, ...]:
    steps: list[Step] = []
    for case in cases:
        steps += [step("Case", case.condition)] if len(cases) > 1 else []
        steps += case.result.steps
    return tuple(steps)
