"""Fisher information without integrals, where the log-likelihood is linear in a few statistics."""

from collections.abc import Sequence
from itertools import combinations

import sympy as sp


def by_sufficient_statistics(
    expr: sp.Expr, normalizer: sp.Expr, variables: Sequence[sp.Symbol], thetas: Sequence[sp.Symbol]
) -> sp.Matrix | None:
    """Minus the mean Hessian of the log-likelihood, if the zero mean of the score gives its parts.

    The score and the Hessian are sums of functions of the parameters times statistics of the
    observation. With no more statistics than parameters, their means solve a linear system.
    """
    means: dict[sp.Expr, sp.Dummy] = {}

    def slope(form: sp.Expr, theta: sp.Symbol) -> sp.Expr:
        pairs = [factor.as_base_exp() for factor in sp.Mul.make_args(form)]
        return sp.Add(*((power * sp.log(base)).diff(theta) for base, power in pairs))

    def averaged(form: sp.Expr) -> sp.Expr | None:
        # The normaliser's part is long, and gains nothing by being multiplied out.
        total, varying = form.as_independent(*variables, as_Add=True)
        for term in filter(None, sp.Add.make_args(sp.expand(varying, force=True))):
            weight, statistic = term.as_independent(*variables, as_Add=False)
            if statistic.has(*thetas):
                return None
            total += weight * (means.setdefault(statistic, sp.Dummy()) if statistic != 1 else 1)
        return total

    scores = [slope(expr, theta) - slope(normalizer, theta) for theta in thetas]
    equations = [averaged(score) for score in scores]
    curvatures = [averaged(-score.diff(theta)) for score in scores for theta in thetas]
    if None in equations or None in curvatures or not 0 < len(means) <= len(thetas):
        return None
    matrix, right = sp.linear_eq_to_matrix(equations, list(means.values()))
    choices = map(list, combinations(range(matrix.rows), matrix.cols))
    rows = next((rows for rows in choices if sp.factor(matrix[rows, :].det()) != 0), None)
    if rows is None:
        return None
    solved = dict(zip(means.values(), matrix[rows, :].LUsolve(right[rows, :]), strict=True))
    return sp.Matrix(len(thetas), len(thetas), curvatures).xreplace(solved).applyfunc(sp.factor)
