"""From a question and a law to an estimator: what to draw, and how to weigh it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symsample._compiler import compile
from symsample._composites.base import variables_of
from symsample._composites.structure import unit_of_density
from symsample._density import Density
from symsample._derive.assumptions import Assumptions
from symsample._derive.constant_factor import split_factor
from symsample._derive.jumps import size_of
from symsample._derive.ratio import quotient
from symsample._derived import matched
from symsample._enclose.precision import working_precision
from symsample._estimates.diagnosis import check_target, divergence, missed_part
from symsample._estimates.values import Values
from symsample._estimates.wide import Wide
from symsample._methods.analysis import analyse
from symsample._methods.distribution import Distribution
from symsample._methods.masses import Masses
from symsample._methods.peak import ball_of
from symsample._model.budget import SECOND, attempt
from symsample._model.description import pose_joint
from symsample._model.errors import (
    InvalidDensityError,
    NoClosedFormError,
    SymsampleError,
    UnsupportedError,
)
from symsample._model.literals import exact, readable
from symsample._model.problem import JointProblem
from symsample._model.wording import brief
from symsample._nesting.boxes import inside
from symsample._nesting.truth import place_text
from symsample._sampler import Sampler

QUADRATURE_ERROR = 1e-11
_LARGEST_LOG_FACTOR = 1000
_AUDITED_DRAWS = 8

# The logarithm of a mass and its relative error, given a number of draws and a generator.
MassEstimate = Callable[[int, np.random.Generator], tuple[float, float]]


@dataclass(frozen=True)
class Estimator:
    """The estimate is the mean of h times the weight, over a constant if one is estimated."""

    sampler: Sampler
    h: Values
    ratio: Values | None = None  # the weight is this times exp(log_scale)
    log_scale: float = 0.0
    self_normalized: bool = False
    relative_error: float = 0.0  # of the numeric normalisers in the weights
    masses: Sequence[tuple[int, MassEstimate]] = field(default_factory=tuple)  # with their powers
    warning: str | None = None
    target: JointProblem | None = None  # to be blamed for a weight that is negative
    takes_sign_only: bool = False  # the size of h has gone into the proposal
    ends: Sequence[tuple[int, float, float]] = ()  # an axis, an end of it, and the way inward


def audited(estimator: Estimator, draws: Any, n: int) -> Estimator:
    """The estimator, with a formula taken as typed if doubles miss its values at these draws."""
    columns = list(draws[:_AUDITED_DRAWS].reshape(min(len(draws), _AUDITED_DRAWS), -1).T)
    ratio = estimator.ratio and estimator.ratio.fit_for(columns, n)
    return replace(estimator, h=estimator.h.fit_for(columns, n), ratio=ratio)


def terms_at(estimator: Estimator, draws: Any) -> tuple[Wide, Wide | None]:
    """The values of h and the weights at some draws; an error if one is no fit number."""
    columns = list(draws.reshape(len(draws), -1).T)
    weights = None
    if estimator.ratio:
        assert estimator.target
        weights = estimator.ratio.at(columns)
        _settle_signs(estimator.ratio, estimator.target, columns, weights)
    h = estimator.h.at(columns, None if weights is None else weights.digits != 0)
    if (is_lost := np.isnan(h.digits)).any():
        raise SymsampleError(
            f"h is not a finite real number at the draw {draws[is_lost.argmax()].tolist()}."
        )
    return h, weights


def moved_inward(estimator: Estimator, draws: Any) -> tuple[Any, str] | None:
    """If some draws were rounded onto an end: the draws with those one double inside, and where."""
    table = draws.reshape(len(draws), -1)
    moved, where = None, ""
    for axis, end, inward in estimator.ends:
        if (is_on := table[:, axis] == end).any():
            moved = table.copy() if moved is None else moved
            moved[is_on, axis] = np.nextafter(end, inward)
            where = f"{estimator.h.variables[axis]} = {end:.15g}"
    return None if moved is None else (moved.reshape(draws.shape), where)


def _ends_of(problem: JointProblem | None) -> list[tuple[int, float, float]]:
    return [
        (axis, float(end), inward)
        for axis, (_, *ends) in enumerate(
            problem.limits if problem and not problem.discrete else ()
        )
        for end, inward in zip(ends, (np.inf, -np.inf), strict=True)
        if end.is_number and end.is_finite
    ]


def _settle_signs(ratio: Values, target: JointProblem, columns: list[Any], weights: Wide) -> None:
    """The proposal was compiled, so a weight below 0 is rounding, or the target's fault."""
    for index in np.flatnonzero(~(weights.digits >= 0)).tolist():
        point = [column[index].item() for column in columns]
        digits, log_unit = ratio.as_typed(point)
        if not digits >= 0:
            fault = "negative" if digits < 0 else "complex, infinite or undefined"
            raise InvalidDensityError(
                f"{brief(target.written)} is {fault} at {place_text(ratio.variables, point)}. "
                "A density must be real, and not negative, on its support."
            )
        weights.put(index, digits, log_unit)


def _values(expr: sp.Expr, variables: Sequence[sp.Symbol], law: Any, sampler: Sampler) -> Values:
    is_whole = sampler._compiled.plan.dtype == "np.int64"
    has_atoms = not isinstance(law, Density) or law._description.discrete
    return Values(expr, variables, is_whole=is_whole, has_atoms=has_atoms)


def _formula_of(law: Any) -> Density | None:
    with suppress(NoClosedFormError, UnsupportedError, AttributeError):
        return _rescaled(law if isinstance(law, Density) else law.density(timeout=0))[0]
    return None


def _rescaled(density: Density) -> tuple[Density, sp.Expr]:
    """The density without a factor such as exp(1e15), which leaves a logarithm no digits."""
    f = pose_joint(density._description)
    factor, rest = split_factor(f.expr, [limit[0] for limit in f.limits], _LARGEST_LOG_FACTOR)
    return density if factor == 1 else Density(rest, *f.limits, discrete=f.discrete), factor


def _mass(density: Density) -> tuple[arb, float] | None:
    """The normaliser and its relative error, if it is known in closed form or by quadrature."""
    with working_precision():
        with suppress(NoClosedFormError, UnsupportedError):
            if len(density.variables) == 1:
                line = density._problem
                law = Masses(line) if line.discrete else Distribution(analyse(line))
                return law.normalizer, QUADRATURE_ERROR
            if (mass := unit_of_density(density, "").mass) and mass().is_finite():
                return mass(), QUADRATURE_ERROR
        with suppress(NoClosedFormError, UnsupportedError):
            return ball_of(exact(density.normalizer(timeout=0))), 0.0
    return None


def _require_mean(problem: JointProblem, h: sp.Expr, what: str) -> None:
    if place := divergence(problem, sp.Abs(h) * problem.expr):
        raise SymsampleError(f"{what} does not exist: the integral of its size diverges {place}.")


def _variance_warning(problem: JointProblem, second_moment: sp.Expr, advice: str) -> str | None:
    place = divergence(problem, second_moment)
    return place and (
        f"the estimator's variance is infinite: its integral diverges {place}. The standard error "
        f"and the interval mean nothing. {advice}"
    )


@lru_cache(maxsize=32)
def estimator_for(
    h: sp.Expr, law: Any, proposal: Any, self_normalize: bool | None, as_written: bool = False
) -> Estimator:
    """`h` is in real symbols with the names of the law's variables. Repeated calls cost nothing.

    If `as_written`, the law's formula is not normalised, so the result is an integral.
    """
    variables = [sp.Symbol(variable.name, real=True) for variable in variables_of(law)]
    is_bounded = h.is_Piecewise and all(value.is_number for value, _ in h.args)
    target = None if proposal is None and is_bounded else _formula_of(law)
    problem = pose_joint(target._description) if target else None
    # A law that is none must be refused as such, before its mean is.
    sampler = compile(law) if proposal is None else None
    if problem and not (sampler or as_written):
        check_target(problem)
    if problem:
        _require_mean(
            problem, h, "the integral" if as_written else f"the mean of {brief(readable(h))}"
        )
    if sampler:
        warning = problem and _variance_warning(
            problem, h**2 * problem.expr, "Try proposal='optimal'."
        )
        values, ends = _values(h, variables, law, sampler), _ends_of(problem)
        return Estimator(sampler, values, warning=warning or None, ends=ends)
    if not (target and problem):
        raise UnsupportedError("importance sampling needs the law's density, and none was derived.")
    if proposal == "optimal":
        return _optimal(h, target, problem, as_written)
    return _weighted(h, target, problem, proposal, self_normalize, as_written)


def _weighted(
    h: sp.Expr,
    target: Density,
    f: JointProblem,
    proposal: Any,
    self_normalize: bool | None,
    as_written: bool,
) -> Estimator:
    variables, source = [limit[0] for limit in f.limits], _formula_of(proposal)
    if (
        source is None
        or len(source.variables) != len(variables)
        or source._description.discrete != f.discrete
    ):
        raise SymsampleError(
            "the proposal must have a density, in as many variables as the law, and of the same "
            "kind."
        )
    sampler, q = compile(proposal), pose_joint(source._description)
    if q.parameters:
        raise SymsampleError(f"{q.parameters[0]} has no value. Give it one with subs.")
    own, ends = [limit[0] for limit in q.limits], _ends_of(q)
    drawn = matched(own, variables)
    same = dict(zip(own, drawn, strict=True))
    limits = tuple(
        tuple(part.xreplace(same) for part in q.limits[drawn.index(variable)])
        for variable in variables
    )
    q = replace(q, expr=q.expr.xreplace(same), limits=limits)
    masses = (
        [] if self_normalize else [(arb(1), 0.0) if as_written else _mass(target), _mass(source)]
    )
    known = [mass for mass in masses if mass]
    is_plain = len(known) == 2
    if not is_plain and (self_normalize is False or as_written):
        raise NoClosedFormError(
            "a plain estimate needs the normalisers, and one of them was not found."
        )
    needed = sp.Abs(h) * f.expr if is_plain else f.expr
    if place := missed_part(f, needed, q):
        what = (
            "the integrand"
            if is_plain
            else "the target, which a self-normalised estimate needs whole,"
        )
        raise SymsampleError(
            f"the proposal is zero {place}, where {what} is not. Use one that covers it."
        )
    ratio = _ratio(f, q.expr).xreplace({sp.zoo: sp.S.Zero})  # where q is 0, nothing is drawn
    covered = sp.Piecewise(
        (ratio * f.expr * (h**2 if is_plain else 1 + h**2), inside(q)), (0, True)
    )
    warning = _variance_warning(f, covered, "Use a proposal with heavier tails.")
    with working_precision():
        log_scale = float((known[1][0] / known[0][0]).log()) if is_plain else 0.0
    return Estimator(
        sampler,
        _values(h, drawn, proposal, sampler),
        _values(sp.Piecewise((ratio, inside(f)), (0, True)), drawn, proposal, sampler),
        log_scale,
        self_normalized=not is_plain,
        relative_error=sum(mass[1] for mass in known) if is_plain else 0.0,
        warning=warning,
        target=f,
        ends=ends,
    )


def _ratio(f: JointProblem, q: sp.Expr) -> sp.Expr:
    """f/q, with what cancels taken out if that is quick."""
    if len(f.limits) > 1:
        return sp.powsimp(f.expr / q)
    joined = attempt(lambda: quotient(f.expr, q, f.limits[0][0], Assumptions(())), SECOND)
    return f.expr / q if joined is None else joined


def _optimal(h: sp.Expr, target: Density, f: JointProblem, as_written: bool) -> Estimator:
    """Draw from |h|*f. The estimate is its mass, times the mean sign of h."""
    variables = [limit[0] for limit in f.limits]
    best, factor = _rescaled(Density(sp.Abs(h) * f.expr, *f.limits, discrete=f.discrete))
    log_scale, error, masses = size_of(sp.log(factor, evaluate=False)), 0.0, []
    for power, density in ((1, best), *([] if as_written else [(-1, target)])):
        if known := _mass(density):
            with working_precision():
                log_scale, error = log_scale + power * float(known[0].log()), error + known[1]
        elif estimate := unit_of_density(density, "", "rejection").estimate_mass:
            masses.append((power, estimate))
        else:
            raise NoClosedFormError(
                "the optimal proposal needs the normalisers, and one of them was not found."
            )
    sampler = compile(best)
    return Estimator(
        sampler,
        _values(h, variables, best, sampler),
        log_scale=log_scale,
        relative_error=error,
        masses=masses,
        takes_sign_only=True,
        ends=_ends_of(f),
    )
