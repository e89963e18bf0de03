"""From a question and a law to an estimator: what to draw, and how to weigh it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symsample._codegen.functions import function_source
from symsample._codegen.log_form import log_form
from symsample._codegen.module import run_module, with_kernels
from symsample._codegen.printer import UnprintableError
from symsample._compiler import compile
from symsample._composites.base import variables_of
from symsample._composites.structure import unit_of_density
from symsample._density import Density
from symsample._derive.assumptions import Assumptions
from symsample._derive.ratio import quotient
from symsample._derived import matched
from symsample._enclose.identities import spell_out, without_cancellation
from symsample._enclose.precision import working_precision
from symsample._estimates.diagnosis import divergence, missed_part
from symsample._estimates.moments import Floats
from symsample._methods.peak import ball_of
from symsample._model.description import pose_joint
from symsample._model.errors import NoClosedFormError, SymsampleError, UnsupportedError
from symsample._model.literals import exact, readable
from symsample._model.problem import JointProblem
from symsample._model.wording import brief
from symsample._nesting.boxes import inside
from symsample._sampler import Sampler
from symsample._stages import compile_density

QUADRATURE_ERROR = 1e-11

Columns = Callable[..., Floats]
# The logarithm of a mass and its relative error, given a number of draws and a generator.
MassEstimate = Callable[[int, np.random.Generator], tuple[float, float]]


@dataclass(frozen=True)
class Estimator:
    """The estimate is the mean of h times exp(log_weight), over a constant if one is estimated."""

    sampler: Sampler
    h: Columns
    log_weight: Columns | None = None
    self_normalized: bool = False
    relative_error: float = 0.0  # of the numeric normalisers in the weights
    masses: Sequence[tuple[int, MassEstimate]] = field(default_factory=tuple)  # with their powers
    warning: str | None = None
    size_of_h: Columns | None = None  # if it has gone into the proposal, leaving h its sign


def _function(expr: sp.Expr, variables: Sequence[sp.Symbol]) -> Columns:
    try:
        source = function_source("f", variables, expr, "")
    except UnprintableError as error:
        raise UnsupportedError(
            f"NumPy has no {error}, so the formula cannot be averaged."
        ) from None
    function: Columns = run_module(with_kernels([source]))["f"]
    return function


def _values(h: sp.Expr, variables: Sequence[sp.Symbol]) -> Columns:
    return _function(without_cancellation(spell_out(h)), variables)


def _formula_of(law: Any) -> Density | None:
    with suppress(NoClosedFormError, UnsupportedError, AttributeError):
        return law if isinstance(law, Density) else law.density(timeout=0)
    return None


def _mass(density: Density) -> tuple[arb, float] | None:
    """The normaliser and its relative error, if it is known in closed form or by quadrature."""
    with working_precision():
        with suppress(NoClosedFormError, UnsupportedError):
            if len(density.variables) == 1:
                law: Any = compile_density(density).law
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
    problem = target and pose_joint(target._description)
    if problem:
        _require_mean(
            problem, h, "the integral" if as_written else f"the mean of {brief(readable(h))}"
        )
    if proposal is None:
        sampler = compile(law)
        warning = problem and _variance_warning(
            problem, h**2 * problem.expr, "Try proposal='optimal'."
        )
        return Estimator(sampler, _values(h, variables), warning=warning or None)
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
    own = [limit[0] for limit in q.limits]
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
    ratio = (
        quotient(f.expr, q.expr, variables[0], Assumptions(()))
        if len(variables) == 1
        else sp.powsimp(f.expr / q.expr)
    )
    ratio = ratio.xreplace({sp.zoo: sp.S.Zero})  # where the proposal is 0, nothing is drawn
    covered = sp.Piecewise(
        (ratio * f.expr * (h**2 if is_plain else 1 + h**2), inside(q)), (0, True)
    )
    warning = _variance_warning(f, covered, "Use a proposal with heavier tails.")
    with working_precision():
        shift = sp.Rational(float((known[1][0] / known[0][0]).log())) if is_plain else 0
    logarithm = log_form(ratio, lambda part: int(bool(part.is_nonnegative))) + shift
    log_weight = _function(sp.Piecewise((logarithm, inside(f)), (-sp.oo, True)), drawn)
    error = sum(mass[1] for mass in known) if is_plain else 0.0
    return Estimator(sampler, _values(h, drawn), log_weight, not is_plain, error, warning=warning)


def _optimal(h: sp.Expr, target: Density, f: JointProblem, as_written: bool) -> Estimator:
    """Draw from |h|*f. The estimate is its mass, times the mean sign of h."""
    variables = [limit[0] for limit in f.limits]
    best = Density(readable(sp.Abs(h) * f.expr), *f.limits, discrete=f.discrete)
    log_scale, error, masses = 0.0, 0.0, []
    for power, density in ((1, best), *([] if as_written else [(-1, target)])):
        if known := _mass(density):
            with working_precision():
                log_scale, error = log_scale + power * float(known[0].log()), error + known[1]
        elif estimate := unit_of_density(density, "", "rejection").estimate_mass:
            masses.append((power, estimate))
    plain = _values(h, variables)
    return Estimator(
        compile(best),
        lambda *x: np.sign(plain(*x)),
        lambda *x: np.full(x[0].shape, log_scale),
        relative_error=error,
        masses=masses,
        size_of_h=plain,
    )
