"""`fisher_information` and `jeffreys_prior`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.relational import Relational

from symsample._composites.conditions import given_more, support_relations
from symsample._density import Density, _deadline
from symsample._derive.assumptions import Assumptions
from symsample._derive.equality import with_known_signs
from symsample._derive.information import by_sufficient_statistics
from symsample._derive.oracle import OutOfReach
from symsample._derive.ratio import between
from symsample._derive.seams import Seam, blind_spots, off_seams, score_of, scores_on, seams_of
from symsample._derive.time_limit import Deadline
from symsample._envelope import in_own_symbols
from symsample._likelihoods import as_likelihood, in_symbols_of, normalised, restrictions
from symsample._model.description import pose_joint
from symsample._model.errors import InvalidDensityError, NoClosedFormError, UnsupportedError
from symsample._model.literals import readable
from symsample._model.problem import JointProblem
from symsample._nesting.gaussian import quadratic_form

_STEPS = (sp.floor, sp.ceiling, sp.frac, sp.Mod)

Branch = tuple[sp.Matrix, sp.Basic]  # the information, and the condition under which it holds


def fisher_information(likelihood: Density, theta: Any, *, timeout: float = 10) -> Any:
    """The variance of the score of one observation; a matrix for a list of parameters.

    It is NaN at a single value where the likelihood has no derivative, or no formula is found.

    Parameters
    ----------
    likelihood : Density
        Continuous or discrete. It is normalised first.
    theta : sympy.Symbol, str or a list of them
    timeout : float, optional
        The most seconds of search. The call ends within two seconds more.

    Raises
    ------
    NoClosedFormError
        If an expectation has no closed form.
    UnsupportedError
        If the support or a jump moves with `theta`, or the information is infinite.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.fisher_information(ss.Density("exp(-r*x)", ("x", 0, "oo"), assume="r > 0"), "r")
    r**(-2)
    """
    deadline = _deadline(timeout)
    is_list = isinstance(theta, list | tuple | sp.MatrixBase)
    names = [str(getattr(symbol, "name", symbol)) for symbol in (theta if is_list else [theta])]
    if not names:
        raise InvalidDensityError("theta is empty. Name at least one parameter.")
    branches = _information(as_likelihood(likelihood, names), names, deadline)

    def entry(i: int, j: int) -> sp.Expr:
        value = sp.Piecewise(*((matrix[i, j], case) for matrix, case in branches))
        return in_own_symbols(readable(value), likelihood)

    return sp.ImmutableMatrix(len(names), len(names), entry) if is_list else entry(0, 0)


def _information(likelihood: Density, names: Sequence[str], deadline: Deadline) -> list[Branch]:
    """The matrix on each seam that needs its own, and last for all other values."""
    try:
        return deadline.enforce(
            lambda: _branches(likelihood, names, deadline), "the Fisher information"
        )
    except OutOfReach as reason:
        raise NoClosedFormError(
            f"no closed form was found for the Fisher information: {reason}."
        ) from None


def _tidy(entry: sp.Expr, deadline: Deadline) -> sp.Expr:
    if isinstance(folded := sp.piecewise_fold(entry), sp.Piecewise):
        return sp.Piecewise(*((_tidy(part, deadline), case) for part, case in folded.args))
    simplify = sp.together if entry.is_rational_function() else sp.simplify
    simpler = deadline.attempt(lambda: sp.factor(simplify(entry)), share=0.3)
    return entry if simpler is None else simpler


def _branches(likelihood: Density, names: Sequence[str], deadline: Deadline) -> list[Branch]:
    problem, normalizer = normalised(likelihood, deadline)
    own = {parameter.name: parameter for parameter in problem.parameters}
    thetas, variables = [own[name] for name in names], [limit[0] for limit in problem.limits]
    if sp.Tuple(*problem.limits).has(*thetas) or _jumps_with(problem.expr, variables, thetas):
        raise UnsupportedError(
            "the likelihood's support or cases move with the parameter. The Fisher information is "
            "derived only where they are fixed."
        )
    known = Assumptions(problem.parameters, problem.relations)
    seams = seams_of(problem.expr, normalizer, variables, thetas, known)
    apart = replace(
        problem,
        expr=off_seams(problem.expr, variables, seams),
        relations=(*problem.relations, *(sp.Ne(seam.symbol, seam.value) for seam in seams)),
    )
    general = _off_seams(apart, off_seams(normalizer, variables, seams), thetas, deadline)
    if general.has(sp.oo):
        raise UnsupportedError(
            "the Fisher information is infinite: the mean square of the score diverges."
        )
    general = general.applyfunc(lambda entry: off_seams(entry, variables, seams))
    general = general.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    general = general.applyfunc(lambda entry: _tidy(entry, deadline))
    special = []
    for seam in dict.fromkeys([*seams, *(s for e in general for s in blind_spots(e, known))]):
        try:
            matrix = _on_seam(problem, seam, thetas, deadline)
        except OutOfReach:
            matrix = None
        matrix = sp.Matrix(*general.shape, lambda *_: sp.nan) if matrix is None else matrix
        extended = general.applyfunc(seam.on)
        if matrix != extended and not (matrix.has(sp.nan) and extended.has(sp.nan, sp.zoo)):
            special.append((matrix.applyfunc(sp.factor), sp.Eq(seam.symbol, seam.value)))
    # Where seams cross, one without a derivative decides.
    special.sort(key=lambda branch: not branch[0].has(sp.nan))
    return [*special, (general, sp.true)]


def _jumps_with(expr: sp.Expr, variables: Sequence[sp.Symbol], thetas: Sequence[sp.Symbol]) -> bool:
    moving = (s for s in expr.atoms(Relational, sp.Heaviside, sp.sign, *_STEPS) if s.has(*thetas))
    return any(isinstance(switch, _STEPS) or switch.has(*variables) for switch in moving)


def _off_seams(
    problem: JointProblem, normalizer: sp.Expr, thetas: Sequence[sp.Symbol], deadline: Deadline
) -> sp.Matrix:
    variables = [limit[0] for limit in problem.limits]
    matrix = by_sufficient_statistics(problem.expr, normalizer, variables, thetas)
    if matrix is None:
        matrix = _of_gaussian(problem, thetas)
    if matrix is None:
        scores = [score_of(problem.expr / normalizer, theta) for theta in thetas]
        matrix = _products(_mean_square(problem, normalizer, deadline), scores)
    return matrix


def _on_seam(
    problem: JointProblem, seam: Seam, thetas: Sequence[sp.Symbol], deadline: Deadline
) -> sp.Matrix | None:
    """The covariance of the scores of the formula as written, which needs no normaliser's slope."""
    variables = [limit[0] for limit in problem.limits]
    support = (relation for x, lo, hi in problem.limits for relation in between(x, lo, hi))
    known = Assumptions(problem.parameters, problem.relations).given(
        *(relation.weak if problem.discrete else relation for relation in support if relation.args)
    )
    found = scores_on(seam, problem.expr, variables, thetas, known)
    at = {seam.symbol: seam.value}
    relations = tuple(relation.xreplace(at) for relation in problem.relations)
    if found is None or sp.false in relations:
        return None
    limits = tuple((x, lo.xreplace(at), hi.xreplace(at)) for x, lo, hi in problem.limits)
    fixed = replace(problem, expr=found[0], limits=limits, relations=relations)
    mass = _mean_square(fixed, sp.S.One, deadline)(sp.S.One)
    if mass is sp.oo:
        return None
    varying = (score.as_independent(*variables, as_Add=True)[1] for score in found[1])
    scales, shapes = zip(
        *(sp.factor(score).as_independent(*variables, as_Add=False) for score in varying),
        strict=True,
    )
    products = _products(_mean_square(fixed, mass, deadline), [*shapes, sp.S.One])

    def entry(i: int, j: int) -> sp.Expr:
        product = products[i, j]
        centred = product if product is sp.oo else product - products[i, -1] * products[j, -1]
        return scales[i] * scales[j] * centred

    return sp.Matrix(len(thetas), len(thetas), entry)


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


def _mean_square(
    problem: JointProblem, normalizer: sp.Expr, deadline: Deadline
) -> Callable[[sp.Expr], sp.Expr]:
    def mean_square(score: sp.Expr) -> sp.Expr:
        variables = (limit[0] for limit in problem.limits)
        scale, shape = sp.factor(sp.together(score)).as_independent(*variables, as_Add=False)
        if scale == 0:
            return scale
        weighted = readable(shape**2 * problem.expr)
        law = Density(
            weighted, *problem.limits, assume=problem.relations, discrete=problem.discrete
        )
        try:
            total = law.normalizer(timeout=deadline.remaining)
        except (NoClosedFormError, InvalidDensityError) as error:
            if isinstance(error, InvalidDensityError) and "diverges" in str(error):
                return sp.oo
            raise OutOfReach("the mean square of the score has none") from None
        return scale**2 * in_symbols_of(problem, total) / normalizer

    return mean_square


def _products(mean_square: Callable[[sp.Expr], sp.Expr], scores: Sequence[sp.Expr]) -> sp.Matrix:
    """Mean products from mean squares, since only what is not negative can be integrated."""
    own = [mean_square(score) for score in scores]
    matrix = sp.diag(*own)
    for i in range(len(scores)):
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
        The most seconds of search. The call ends within two seconds more.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.jeffreys_prior(ss.Density("exp(-r*x)", ("x", 0, "oo")), ("r", 0, "oo"))
    Density(1/r, (r, 0, oo))
    """
    deadline = _deadline(timeout)
    if not limits:
        raise InvalidDensityError("name the parameters and their ranges, as in (p, 0, 1).")
    flat = Density(1, *limits, discrete=False)
    names = [variable.name for variable in flat.variables]
    given = given_more(as_likelihood(likelihood, names), support_relations(flat))
    problem = pose_joint(given._description)
    known = Assumptions(problem.parameters, problem.relations)
    *special, (general, _) = _information(given, names, deadline)

    def root(matrix: sp.Matrix) -> sp.Expr:
        return with_known_signs(sp.sqrt(sp.factor(matrix.det())), known)

    whole = deadline.enforce(lambda: root(general), "the determinant")
    if whole == 0:
        raise InvalidDensityError(
            "the Fisher information is singular: the data cannot tell the parameters apart."
        )
    thetas = [parameter for parameter in problem.parameters if parameter.name in names]
    scale, shape = whole.as_independent(*thetas, as_Add=False)
    cases = [(root(m) / scale, case) for m, case in special if not m.has(sp.nan, sp.oo)]
    shape = in_own_symbols(readable(sp.Piecewise(*cases, (shape, True))), flat, likelihood)
    allowed = sp.And(*(in_own_symbols(r, flat, likelihood) for r in restrictions(likelihood, flat)))
    shape = sp.Piecewise((shape, allowed), (0, True))
    others = shape.free_symbols - set(flat.variables)
    assume = [r for r in likelihood._description.relations if r.free_symbols <= others]
    return Density(shape, *flat.limits, assume=assume, discrete=False)
