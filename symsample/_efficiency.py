"""The acceptance rate of an envelope, and the parameter value that makes it greatest."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cmp_to_key
from itertools import pairwise

import numpy as np
import sympy as sp
from flint import arb
from sympy.core.relational import Relational

from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import value_at, vanishing_factors
from symsample._derive.family_roots import roots_between
from symsample._derive.oracle import OutOfReach, Stuck
from symsample._derive.pieces import SYMPY_FAILURES, split_support
from symsample._derive.ratio import between
from symsample._derive.supremum import symbolic_supremum
from symsample._derive.time_limit import Deadline
from symsample._enclose.precision import working_precision
from symsample._formulas import Formulas
from symsample._methods.analysis import analyse
from symsample._methods.bound import Bound, find_bound
from symsample._methods.distribution import Distribution
from symsample._methods.masses import Masses
from symsample._methods.peak import as_float, ball_of
from symsample._model.errors import NoClosedFormError, SymsampleError
from symsample._model.literals import exact
from symsample._model.pairs import Pair
from symsample._model.problem import Piece, Problem


def _closed_mass(problem: Problem, deadline: Deadline) -> sp.Expr:
    used = problem.expr.free_symbols | sp.Tuple(*problem.intervals).free_symbols
    own = tuple(parameter for parameter in problem.parameters if parameter in used)
    relations = problem.relations if own else ()
    return exact(
        Formulas(replace(problem, parameters=own, relations=relations)).normalizer(deadline)
    )


def _numeric_mass(problem: Problem) -> arb:
    return (Masses(problem) if problem.discrete else Distribution(analyse(problem))).normalizer


def acceptance_of(bound: Bound, deadline: Deadline) -> sp.Expr:
    """The target's mass over M times the proposal's."""
    pair, height = bound.pair, bound.supremum.value
    if not (pair.target.discrete or height.is_Float):
        try:
            # Where numbers can stand in, a long search is not worth its time.
            search = deadline if pair.target.parameters else Deadline(0)
            rate = _closed_mass(pair.target, search) / (
                height * _closed_mass(pair.proposal, search)
            )
            known = Assumptions(pair.target.parameters, pair.target.relations)
            return min(rate, value_at(rate, sp.Dummy(), sp.S.Zero, known), key=sp.count_ops)
        except NoClosedFormError:
            if pair.target.parameters:
                raise
    if pair.target.parameters:
        raise NoClosedFormError(
            "the acceptance rate has no closed form. Give the parameters numbers."
        )
    with working_precision():
        return as_float(_numeric_mass(pair.target) / ball_of(height) / _numeric_mass(pair.proposal))


def best_value(pair: Pair, bound: Bound | None, name: str, deadline: Deadline) -> sp.Expr:
    """The value of a parameter of the proposal at which M times its mass is least."""
    problem = pair.proposal
    symbol = next(parameter for parameter in problem.parameters if parameter.name == name)
    known = Assumptions(problem.parameters, problem.relations)
    lower, upper = known.range_of(symbol)
    if bound is not None and not symbol.is_integer:
        others = tuple(parameter for parameter in problem.parameters if parameter != symbol)
        relations = tuple(relation for relation in problem.relations if not relation.has(symbol))
        if not (lower.value.is_infinite or upper.value.is_infinite):
            relations += (lower.value < upper.value,)
        rest, t = Assumptions(others, relations), sp.Dummy(name, real=True)
        try:
            mass, pieces = _closed_mass(problem, deadline), list[Piece]()
            for lo, hi, height in _heights(bound, symbol, known, rest, deadline):
                gain = 1 / (height * mass).xreplace({symbol: t})
                pieces += split_support(Problem(gain, t, ((lo, hi),), gain, others, relations))
            best = symbolic_supremum(pieces, t, rest, deadline)
        except (OutOfReach, Stuck, *SYMPY_FAILURES):
            best = None
        if best is not None and len(best.argmax) == 1:
            _refuse_open_end(
                symbol, best.argmax[0], [end.value for end in (lower, upper) if end.strict]
            )
            return bound.shown(best.argmax[0])
    if len(problem.parameters) > 1:
        raise NoClosedFormError(
            f"no closed form was found for the best {name}. Give the other parameters numbers "
            "with subs, and it is found numerically."
        )
    return _numeric_best(pair, symbol, known)


def _heights(
    bound: Bound, symbol: sp.Symbol, known: Assumptions, rest: Assumptions, deadline: Deadline
) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """The stretches of a parameter between which M changes its case, and M on each."""
    lo, hi = (end.value for end in known.range_of(symbol))
    value, cuts = bound.supremum.value, set[sp.Expr]()
    for relation in value.atoms(Relational):
        gap = sp.factor(relation.lhs - relation.rhs)
        for factor in vanishing_factors(gap, symbol):
            roots = roots_between(factor, symbol, lo, hi, rest)
            if roots is None or any(root.condition is not sp.true for root in roots):
                raise Stuck
            cuts |= {root.point for root in roots}
    if not cuts:
        yield lo, hi, value
        return
    ordered = sorted(cuts, key=cmp_to_key(rest.compare))
    if any(rest.compare(a, b) != -1 for a, b in pairwise(ordered)):
        raise Stuck
    for start, stop in pairwise([lo, *ordered, hi]):
        inside = known.given(*between(symbol, start, stop))
        x = bound.pair.target.variable
        yield start, stop, symbolic_supremum(bound.pieces, x, inside, deadline).value


def _refuse_open_end(symbol: sp.Symbol, best: sp.Expr, open_ends: list[sp.Expr]) -> None:
    if best in open_ends:
        raise SymsampleError(
            f"no {symbol} is best: the acceptance rate rises as {symbol} -> {best}, which the "
            "assumptions leave out. Take a value near it, or allow it."
        )


def _numeric_best(pair: Pair, symbol: sp.Symbol, known: Assumptions) -> sp.Expr:
    from scipy import optimize

    lower, upper = known.range_of(symbol)
    value_of = _onto(float(lower.value), float(upper.value))

    def cost(value: sp.Expr) -> float:
        if not known.allows({symbol: value}):
            return math.inf
        fixed = pair.at({symbol: value})
        try:
            with working_precision():
                peak = find_bound(fixed, Deadline(0)).peak
                assert peak
                return float((peak.most * _numeric_mass(fixed.proposal)).log())
        except SymsampleError:
            return math.inf

    def point(z: float) -> sp.Expr:
        value = value_of(z)
        return sp.Integer(round(value)) if symbol.is_integer else sp.Float(value)

    grid = [-14, -9, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 9, 14]
    costs = [cost(point(z)) for z in grid]
    k = int(np.argmin(costs))
    if math.isinf(costs[k]):
        raise SymsampleError(f"no value of {symbol} that was tried gives a finite M.")
    if k in (0, len(grid) - 1):
        end = upper if k else lower
        _refuse_open_end(symbol, end.value, [end.value] * end.strict)
        return end.value
    ceiling = costs[k] + 1e3  # the search needs finite values
    found = optimize.minimize_scalar(
        lambda z: min(cost(point(z)), ceiling),
        bounds=(grid[k - 1], grid[k + 1]),
        method="bounded",
        options={"xatol": 1e-7},
    )
    return point(float(found.x) if found.fun < costs[k] else grid[k])


def _onto(lo: float, hi: float) -> Callable[[float], float]:
    """A map from the real line onto an interval."""
    if math.isfinite(lo) and math.isfinite(hi):
        return lambda z: lo + (hi - lo) / (1 + math.exp(-z))
    if math.isfinite(lo):
        return lambda z: lo + math.exp(z)
    return (lambda z: hi - math.exp(-z)) if math.isfinite(hi) else math.sinh
