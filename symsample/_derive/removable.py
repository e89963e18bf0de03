"""Branches for the allowed values of parameters at which a general formula is 0/0."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symsample._derive.cases import with_value
from symsample._derive.regions import Region
from symsample._model.errors import SymsampleError
from symsample._model.literals import exact
from symsample._model.problem import Problem


def with_special_values(
    general: sp.Expr, problem: Problem, derive: Callable[[Problem], sp.Expr]
) -> sp.Expr:
    """Where `general` has no value, take what `derive` gives for the problem at that value."""
    if not problem.parameters:
        return general
    region, branches = Region(problem), []
    for symbol, value in dict.fromkeys(_suspects(general, region)):
        special = with_value(region, symbol, value)
        if special is not None and _is_short(value) and _is_lost(general, symbol, value):
            with suppress(SymsampleError):  # it is no law there, or has no closed form
                written = problem.written.xreplace({symbol: value})
                special = replace(special, expr=_gammas_cancelled(special.expr), written=written)
                branches.append((derive(special), sp.Eq(symbol, value)))
    return sp.Piecewise(*branches, (general, True), evaluate=False) if branches else general


def _gammas_cancelled(expr: sp.Expr) -> sp.Expr:
    """The special values are often those at which a ratio of gamma functions is rational."""
    spelt = expr.replace(sp.beta, lambda a, b: sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b))
    spelt = spelt.replace(sp.factorial, lambda n: sp.gamma(n + 1))
    if len(spelt.atoms(sp.gamma)) < 2 or not _is_short(spelt):
        return expr
    return sp.gammasimp(spelt)


def _is_short(expr: sp.Expr) -> bool:
    """Whether SymPy can work out powers and factorials of its numbers."""
    return all(abs(n.p) < 100 and n.q < 100 for n in expr.atoms(sp.Rational))


def _suspects(general: sp.Expr, region: Region) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
    """The roots of linear divisors, and the ends that belong to a parameter's range."""
    parameters = region.original.parameters
    for divisor in sp.ordered(p.base for p in general.atoms(sp.Pow) if p.exp.is_negative):
        if divisor.free_symbols <= set(parameters) and divisor.is_polynomial():
            for symbol in sorted(divisor.free_symbols, key=sp.default_sort_key, reverse=True):
                if (slope := divisor.diff(symbol)).is_number and slope != 0:
                    yield symbol, exact(-divisor.xreplace({symbol: sp.S.Zero})) / exact(slope)
                    break
    for symbol in parameters:
        ends = region.assumptions.range_of(symbol)
        yield from ((symbol, end.value) for end in ends if not end.strict)


def _is_lost(general: sp.Expr, symbol: sp.Symbol, value: sp.Expr) -> bool:
    try:
        branch = general.xreplace({eq: eq.subs(symbol, value) for eq in general.atoms(sp.Eq)})
        # SymPy takes the reciprocal of an infinite part for 0, so the powers are tested too.
        parts = [branch, *(p for p in branch.atoms(sp.Pow) if p.exp.is_negative)]
        return any(part.subs(symbol, value).has(sp.nan, sp.zoo) for part in parts)
    except (TypeError, ValueError, ZeroDivisionError):  # NaN in a comparison, or a pole
        return True
