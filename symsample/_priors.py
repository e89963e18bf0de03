"""`posterior`."""

import numbers
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp
from flint import arb
from numpy.typing import ArrayLike

from symsample._audit.typed import Typed
from symsample._composites.conditions import given_more, support_relations
from symsample._density import Density, _deadline
from symsample._derive.likelihood import product_over
from symsample._derive.ratio import SWITCHES
from symsample._envelope import in_own_symbols
from symsample._estimates.diagnosis import divergence
from symsample._law import Law
from symsample._likelihoods import as_likelihood, normalised, restrictions, where_masses_hold
from symsample._model.description import pose_joint
from symsample._model.errors import InvalidDensityError, NoClosedFormError, UnsupportedError
from symsample._model.inputs import as_expression, real_array
from symsample._model.literals import as_typed, readable, shortest_decimal
from symsample._model.problem import JointProblem
from symsample._stages import compile_density


def posterior(
    likelihood: Density, prior: Density | Law, data: ArrayLike, *, timeout: float = 10
) -> Density:
    """The prior times the normalised likelihood of independent observations.

    Parameters
    ----------
    likelihood : Density
        Of one observation, with the prior's variables among its parameters.
    prior : Density
        It may be improper.
    data : array_like
        The observations; rows of them, if the likelihood has several variables.
    timeout : float, optional
        The most seconds of search. The call ends within two seconds more, but for the time that
        it takes to put the data into the formula.

    Raises
    ------
    InvalidDensityError
        If the posterior is improper, or an observation is impossible.

    Examples
    --------
    >>> import symsample as ss
    >>> waiting, flat = ss.Density("exp(-r*x)", ("x", 0, "oo")), ss.Density(1, ("r", 0, "oo"))
    >>> ss.posterior(waiting, flat, [1, 2, 4])
    Density(r**3*exp(-7*r), (r, 0, oo))
    """
    deadline = _deadline(timeout)
    if not isinstance(prior, Density) and not hasattr(prior, "density"):
        raise InvalidDensityError("the prior must be a Density, or a law that has one.")
    before: Density = prior if isinstance(prior, Density) else prior.density(timeout=timeout)
    given = before._description
    used = [
        v.name
        for v in before.variables
        if v.name in {p.name for p in getattr(likelihood, "parameters", ())}
    ]
    likelihood = as_likelihood(likelihood, used or [before.variables[0].name])
    whole = [variable.name for variable in before.variables] if given.discrete else []
    known = given_more(likelihood, [*support_relations(before), *given.relations], whole)
    problem, normalizer = deadline.enforce(lambda: normalised(known, deadline), "the normaliser")
    thetas = [parameter for parameter in problem.parameters if parameter.name in used]
    rows = _observations(data, problem)
    _require_possible(problem, rows)
    factor = product_over(
        problem.expr / normalizer, [limit[0] for limit in problem.limits], thetas, rows
    )
    cuts = (
        *_possible(problem, rows),
        *restrictions(likelihood, before),
        *where_masses_hold(problem, thetas),
    )
    condition = sp.And(*(in_own_symbols(readable(cut), before, likelihood) for cut in cuts))
    factor = in_own_symbols(readable(factor), before, likelihood)
    if condition is not sp.true:
        factor = sp.Piecewise((factor, condition), (0, True))
    expr = factor * (sp.exp(given.expr) if given.log else given.expr)
    others = [
        r
        for r in likelihood._description.relations
        if not {s.name for s in r.free_symbols} & set(used)
    ]
    assume = [
        in_own_symbols(relation, before, likelihood) for relation in (*given.relations, *others)
    ]
    result = Density(expr, *given.limits, assume=assume, discrete=given.discrete)
    with suppress(NoClosedFormError):  # out of time: `compile` examines it in any case
        deadline.enforce(lambda: _require_proper(result), "the posterior's mass")
    return result


def _observations(data: ArrayLike, problem: JointProblem) -> list[tuple[sp.Expr, ...]]:
    """Exact rows. Integers and fractions stay as they are, and a float is its shortest decimal."""
    d = len(problem.limits)
    array = real_array(data, "the array of data", InvalidDensityError)
    if array.size and (
        array.shape[-1:] != (d,) if d > 1 else array.size != max(array.shape, default=1)
    ):
        each = f"a row of {d} numbers" if d > 1 else "one number"
        raise InvalidDensityError(
            f"the data have shape {array.shape}, but each observation must be {each}."
        )
    array = array.reshape(-1, d)
    fine = np.isfinite(array)
    for k, (_, lo, hi) in enumerate(problem.limits):
        fine[:, k] &= (not lo.is_number or array[:, k] >= float(lo)) & (
            not hi.is_number or array[:, k] <= float(hi)
        )
    if not fine.all():
        index = int(fine.all(axis=1).argmin())
        raise _impossible(array[index].tolist(), index)
    # NumPy rounds long integers that stand beside floats.
    given = np.array(data, object) if isinstance(data, list | tuple) else np.asarray(data)
    return [tuple(map(_exactly, row)) for row in given.reshape(-1, d)]


def _exactly(value: Any) -> sp.Rational:
    if isinstance(value, float | np.floating):
        return sp.Rational(*Decimal(str(value)).as_integer_ratio())  # shortest in its own precision
    if isinstance(value, numbers.Integral | np.bool_):
        return sp.Integer(int(value))
    number = as_expression(value, "an observation")
    return number if number.is_Rational else shortest_decimal(sp.Float(float(number)))


def _impossible(row: Sequence[Any], index: int) -> InvalidDensityError:
    shown = row[0] if len(row) == 1 else tuple(row)
    return InvalidDensityError(
        f"the observation {shown} at index {index} is not in the likelihood's support."
    )


def _require_possible(problem: JointProblem, rows: Sequence[tuple[sp.Expr, ...]]) -> None:
    """Factors without parameters drop out of the posterior, but they may rule an observation out.

    The zero of a smooth density, as that of x*exp(-r*x) at 0, is a limit of possible observations.
    """
    variables = [limit[0] for limit in problem.limits]
    fixed = [
        Typed(factor, variables)
        for factor in sp.Mul.make_args(problem.expr)
        if factor.free_symbols <= set(variables) and (problem.discrete or factor.has(*SWITCHES))
        if problem.discrete or not isinstance(factor.as_base_exp()[0], sp.Abs)
    ]
    for row in dict.fromkeys(rows) if fixed or problem.discrete else ():
        is_between = problem.discrete and not all(value.is_Integer for value in row)
        balls = (formula.ball(*row, accuracy=1) for formula in fixed)
        if is_between or any(isinstance(ball, arb) and ball.is_zero() for ball in balls):
            raise _impossible([as_typed(value) for value in row], rows.index(row))


def _possible(problem: JointProblem, rows: Sequence[tuple[sp.Expr, ...]]) -> Iterable[sp.Basic]:
    """The conditions under which limits that depend on parameters hold all the data."""
    variables = [limit[0] for limit in problem.limits]
    for k, (_, lo, hi) in enumerate(problem.limits):
        for end, extreme, holds in ((lo, min, sp.Le), (hi, max, sp.Ge)):
            if rows and end.free_symbols:
                needed = rows if end.has(*variables) else [extreme(rows, key=lambda row: row[k])]
                yield from (
                    holds(end.xreplace(dict(zip(variables, row, strict=True))), row[k])
                    for row in needed
                )


def _require_proper(density: Density) -> None:
    if density.parameters:
        return  # it is checked when they get values
    problem = pose_joint(density._description)
    if place := divergence(problem, problem.expr):
        raise InvalidDensityError(
            f"the posterior is improper: its integral diverges {place}. Use a proper prior, or "
            "more data."
        )
    if len(density.variables) == 1 and problem.expr.has(sp.Piecewise):
        with suppress(UnsupportedError):
            compile_density(density)  # raises if the data rule out every value
