"""`posterior`, `fisher_information` and `jeffreys_prior`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symsample._composites.conditions import given_more, support_relations
from symsample._density import Density, _check_timeout
from symsample._derive.assumptions import Assumptions
from symsample._derive.equality import with_known_signs
from symsample._derive.information import by_sufficient_statistics
from symsample._derive.likelihood import product_over
from symsample._derive.time_limit import Deadline
from symsample._envelope import in_own_symbols
from symsample._estimates.diagnosis import divergence
from symsample._joint.cells import Space
from symsample._joint.integrals import gaussian_total
from symsample._law import Law
from symsample._model.description import pose_joint
from symsample._model.errors import InvalidDensityError, NoClosedFormError, UnsupportedError
from symsample._model.literals import exact, readable, shortest_decimal
from symsample._model.problem import JointProblem
from symsample._nesting.gaussian import quadratic_form
from symsample._stages import compile_density

_FEW = 12  # masses that are added up one by one, which gives a formula without cases


def _normalised(likelihood: Density, timeout: float) -> tuple[JointProblem, sp.Expr]:
    """The likelihood's problem, and its normaliser in the same symbols."""
    problem = pose_joint(likelihood._description)
    ((k, lo, hi), *others) = problem.limits
    if (
        problem.discrete
        and not others
        and lo.is_Integer
        and (hi - lo).is_Integer
        and hi - lo < _FEW
    ):
        terms = [problem.expr.xreplace({k: sp.Integer(value)}) for value in range(lo, hi + 1)]
        total = sp.Add(*terms)
        if total.is_rational_function() and not total.has(sp.nan, sp.zoo):
            return problem, sp.factor(total)
    if others and not problem.discrete:
        space = Space([likelihood._description])
        cells, xs = (
            space.cells(likelihood._description),
            list(map(space.posed, likelihood.variables)),
        )
        if len(cells) == 1 and (mass := gaussian_total(space, cells[0], xs)) is not None:
            return problem, _in_symbols_of(problem, mass)
    return problem, _in_symbols_of(problem, likelihood.normalizer(timeout=timeout))


def _in_symbols_of(problem: JointProblem, expr: sp.Expr) -> sp.Expr:
    own = {symbol.name: symbol for symbol in problem.parameters}
    return exact(expr).xreplace({s: own[s.name] for s in expr.free_symbols})


def _as_likelihood(likelihood: object, names: Iterable[str]) -> Density:
    if not isinstance(likelihood, Density):
        raise InvalidDensityError("the likelihood must be the Density of one observation.")
    own = [parameter.name for parameter in likelihood.parameters]
    if missing := [name for name in names if name not in own]:
        raise InvalidDensityError(
            f"{missing[0]} is not a parameter of the likelihood, which has "
            f"{', '.join(own) or 'none'}."
        )
    return likelihood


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
        The most seconds of search for the likelihood's normaliser.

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
    _check_timeout(timeout)
    if not isinstance(prior, Density) and not hasattr(prior, "density"):
        raise InvalidDensityError("the prior must be a Density, or a law that has one.")
    before: Density = prior if isinstance(prior, Density) else prior.density(timeout=timeout)
    given = before._description
    used = [
        v.name
        for v in before.variables
        if v.name in {p.name for p in getattr(likelihood, "parameters", ())}
    ]
    likelihood = _as_likelihood(likelihood, used or [before.variables[0].name])
    whole = [variable.name for variable in before.variables] if given.discrete else []
    known = given_more(likelihood, [*support_relations(before), *given.relations], whole)
    problem, normalizer = _normalised(known, timeout)
    thetas = [parameter for parameter in problem.parameters if parameter.name in used]
    rows = _observations(data, problem)
    factor = product_over(
        problem.expr / normalizer, [limit[0] for limit in problem.limits], thetas, rows
    )
    # What the likelihood assumes of the parameters restricts the posterior.
    stated = pose_joint(likelihood._description).relations
    ranges = Assumptions((), support_relations(before))
    cuts = [
        r for r in stated if {s.name for s in r.free_symbols} & set(used) and not ranges.holds(r)
    ]
    condition = sp.And(*_possible(problem, rows), *cuts)
    if condition is not sp.true:
        factor = sp.Piecewise((factor, condition), (0, True))
    expr = in_own_symbols(readable(factor), before, likelihood) * (
        sp.exp(given.expr) if given.log else given.expr
    )
    others = [
        r
        for r in likelihood._description.relations
        if not {s.name for s in r.free_symbols} & set(used)
    ]
    assume = [
        in_own_symbols(relation, before, likelihood) for relation in (*given.relations, *others)
    ]
    result = Density(expr, *given.limits, assume=assume, discrete=given.discrete)
    _require_proper(result)
    return result


def _observations(data: ArrayLike, problem: JointProblem) -> list[tuple[sp.Expr, ...]]:
    d = len(problem.limits)
    try:
        array = np.asarray(data, dtype=np.float64)
    except (TypeError, ValueError):
        raise InvalidDensityError("the data must be a list or an array of real numbers.") from None
    if array.size and (
        array.shape[-1:] != (d,) if d > 1 else array.size != max(array.shape, default=1)
    ):
        raise InvalidDensityError(
            f"the data have shape {array.shape}, and an observation has {d} of them."
        )
    array = array.reshape(-1, d)
    fine = np.isfinite(array) & ((array == np.round(array)) | (not problem.discrete))
    for k, (_, lo, hi) in enumerate(problem.limits):
        fine[:, k] &= (not lo.is_number or array[:, k] >= float(lo)) & (
            not hi.is_number or array[:, k] <= float(hi)
        )
    if not fine.all():
        index = int(fine.all(axis=1).argmin())
        raise InvalidDensityError(
            f"the observation {array[index].squeeze()} at index {index} is not in the "
            "likelihood's support."
        )
    return [tuple(shortest_decimal(sp.Float(value)) for value in row) for row in array.tolist()]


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
        compile_density(density)  # raises if the data rule out every value


def fisher_information(likelihood: Density, theta: Any, *, timeout: float = 10) -> Any:
    """The variance of the score of one observation; a matrix for a list of parameters.

    Parameters
    ----------
    likelihood : Density
        Continuous or discrete. It is normalised first.
    theta : sympy.Symbol, str or a list of them
    timeout : float, optional
        The most seconds of search for each integral.

    Raises
    ------
    NoClosedFormError
        If an expectation has no closed form.
    UnsupportedError
        If the support depends on `theta`.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.fisher_information(ss.Density("exp(-r*x)", ("x", 0, "oo"), assume="r > 0"), "r")
    r**(-2)
    """
    _check_timeout(timeout)
    is_list = isinstance(theta, list | tuple | sp.MatrixBase)
    names = [str(getattr(symbol, "name", symbol)) for symbol in (theta if is_list else [theta])]
    if not names:
        raise InvalidDensityError("theta is empty. Name at least one parameter.")
    problem, normalizer = _normalised(_as_likelihood(likelihood, names), timeout)
    own = {parameter.name: parameter for parameter in problem.parameters}
    thetas, variables = [own[name] for name in names], [limit[0] for limit in problem.limits]
    if sp.Tuple(*problem.limits).has(*thetas) or _jumps_with(problem.expr, variables, thetas):
        raise UnsupportedError(
            "the likelihood's support or cases depend on the parameter, so it has no Fisher "
            "information."
        )
    matrix = by_sufficient_statistics(problem.expr, normalizer, variables, thetas)
    if matrix is None:
        matrix = _of_gaussian(problem, thetas)
    if matrix is None:
        matrix = _by_integrals(problem, normalizer, thetas, timeout)
    deadline = Deadline(timeout)

    def tidy(entry: sp.Expr) -> sp.Expr:
        simpler = deadline.attempt(lambda: sp.factor(sp.simplify(entry)), share=0.3)
        return in_own_symbols(readable(entry if simpler is None else simpler), likelihood)

    return sp.ImmutableMatrix(matrix.applyfunc(tidy)) if is_list else tidy(matrix[0])


def _jumps_with(expr: sp.Expr, variables: Sequence[sp.Symbol], thetas: Sequence[sp.Symbol]) -> bool:
    switches = expr.atoms(sp.core.relational.Relational, sp.Heaviside, sp.floor)
    return any(switch.has(*variables) and switch.has(*thetas) for switch in switches)


def _of_gaussian(problem: JointProblem, thetas: Sequence[sp.Symbol]) -> sp.Matrix | None:
    """For mean m and precision A: dm' A dm + trace(inv(A) dA inv(A) dA)/2."""
    if problem.discrete or any(limit[1:] != (-sp.oo, sp.oo) for limit in problem.limits):
        return None
    form = quadratic_form(problem.expr, [limit[0] for limit in problem.limits])
    if form is None:
        return None
    precision = form[0].applyfunc(sp.factor)
    covariance = precision.inv().applyfunc(sp.factor)
    shifts = [(covariance * form[1]).diff(theta) for theta in thetas]
    strains = [covariance * precision.diff(theta) for theta in thetas]

    def entry(i: int, j: int) -> sp.Expr:
        of_mean = (shifts[i].T * precision * shifts[j])[0]
        return sp.factor(of_mean + (strains[i] * strains[j]).trace() / 2)

    return sp.Matrix(len(thetas), len(thetas), entry)


def _by_integrals(
    problem: JointProblem, normalizer: sp.Expr, thetas: Sequence[sp.Symbol], timeout: float
) -> sp.Matrix:
    """Each entry from mean squares of scores, since only what is not negative can be integrated."""
    density = problem.expr / normalizer
    scores = [
        sp.Add(*(factor.diff(theta) / factor for factor in sp.Mul.make_args(density)))
        for theta in thetas
    ]

    def mean_square(score: sp.Expr) -> sp.Expr:
        square = sp.factor(sp.together(score)) ** 2
        weighted = Density(
            readable(square * problem.expr),
            *problem.limits,
            assume=problem.relations,
            discrete=problem.discrete,
        )
        try:
            return _in_symbols_of(problem, weighted.normalizer(timeout=timeout)) / normalizer
        except NoClosedFormError:
            raise NoClosedFormError(
                "no closed form was found for the mean square of the score."
            ) from None

    own = [mean_square(score) for score in scores]
    matrix = sp.diag(*own)
    for i in range(len(thetas)):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = (mean_square(scores[i] + scores[j]) - own[i] - own[j]) / 2
    return matrix


def jeffreys_prior(likelihood: Density, *limits: object, timeout: float = 10) -> Density:
    """The square root of the determinant of the Fisher information. It may be improper.

    Parameters
    ----------
    likelihood : Density
    *limits : tuple
        The parameters and their ranges, as for `Density`.
    timeout : float, optional
        The most seconds of search for each integral.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.jeffreys_prior(ss.Density("exp(-r*x)", ("x", 0, "oo")), ("r", 0, "oo"))
    Density(1/r, (r, 0, oo))
    """
    if not limits:
        raise InvalidDensityError("name the parameters and their ranges, as in (p, 0, 1).")
    flat = Density(1, *limits, discrete=False)
    names = [variable.name for variable in flat.variables]
    known = given_more(_as_likelihood(likelihood, names), support_relations(flat))
    problem = pose_joint(known._description)
    information = _in_symbols_of(
        problem, sp.factor(fisher_information(known, names, timeout=timeout).det())
    )
    if information == 0:
        raise InvalidDensityError(
            "the Fisher information is singular: the data cannot tell the parameters apart."
        )
    thetas = [parameter for parameter in problem.parameters if parameter.name in names]
    root = with_known_signs(
        sp.sqrt(information), Assumptions(problem.parameters, problem.relations)
    )
    shape = in_own_symbols(root.as_independent(*thetas, as_Add=False)[1], flat, likelihood)
    assume = [
        r
        for r in likelihood._description.relations
        if r.free_symbols <= shape.free_symbols - set(flat.variables)
    ]
    return Density(shape, *flat.limits, assume=assume, discrete=False)
