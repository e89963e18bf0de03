"""The acceptance rate of an envelope, and the parameter value that makes it greatest."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cmp_to_key, partial
from itertools import pairwise

import sympy as sp
from flint import arb
from sympy.core.relational import Relational

from symsample._audit.typed import NoValue
from symsample._derive.assumptions import Assumptions, Substitution
from symsample._derive.critical import value_at, vanishing_factors
from symsample._derive.family_roots import roots_between
from symsample._derive.measured import factored
from symsample._derive.oracle import OutOfReach, Stuck
from symsample._derive.pieces import SYMPY_FAILURES, split_support
from symsample._derive.ratio import between, ratio_pieces, within_one_period
from symsample._derive.special_values import trying_values
from symsample._derive.supremum import symbolic_supremum
from symsample._derive.time_limit import Deadline
from symsample._enclose import intervals as iv
from symsample._enclose.precision import working_precision
from symsample._formulas import Formulas
from symsample._mass_formulas import MassFormulas
from symsample._methods.analysis import analyse, translating_faults
from symsample._methods.bound import Bound, pair_at
from symsample._methods.bound_audit import TypedRatio, highest_seen, value_of
from symsample._methods.distribution import Distribution
from symsample._methods.integer_peak import integer_peak
from symsample._methods.least_cost import numeric_best, refuse_open_end
from symsample._methods.masses import Masses
from symsample._methods.peak import as_float, ball_of, numeric_height
from symsample._model.budget import SECOND, attempt
from symsample._model.errors import (
    InvalidDensityError,
    NoClosedFormError,
    UnboundedRatioError,
    UnsupportedError,
)
from symsample._model.literals import exact
from symsample._model.pairs import Pair
from symsample._model.problem import Piece, Problem

_NEIGHBOURS = tuple(
    sp.Rational(n, 1000) for n in (999, 1001, 1, 300, 800, 1200, 3000, 10**6, -1000)
)


def _closed_mass(problem: Problem, deadline: Deadline) -> sp.Expr:
    used = problem.expr.free_symbols | sp.Tuple(*problem.intervals).free_symbols
    own = tuple(parameter for parameter in problem.parameters if parameter in used)
    relations = problem.relations if own else ()
    formulas = MassFormulas if problem.discrete else Formulas
    return exact(
        formulas(replace(problem, parameters=own, relations=relations)).normalizer(deadline)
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
    try:
        mass = _closed_mass(problem, deadline if bound else Deadline(0))
    except (NoClosedFormError, InvalidDensityError):  # some values may give no density
        mass = None
    if bound is not None and mass is not None and not symbol.is_integer:
        search = partial(_closed_best, bound, mass, symbol, known, deadline)
        best = attempt(search, SECOND * (1 + round(deadline.remaining / 2)))
        if best is not None and _is_best(bound.supremum.value * mass, symbol, best, known):
            ends = known.range_of(symbol)
            refuse_open_end(symbol, best, [end.value for end in ends if end.strict])
            return bound.shown(best)
    if len(problem.parameters) > 1:
        raise NoClosedFormError(
            f"no closed form was found for the best {name}. Give the other parameters numbers "
            "with subs, and it is found numerically."
        )
    return numeric_best(_cost(pair, symbol, bound, mass), symbol, known)


def _closed_best(
    bound: Bound, mass: sp.Expr, symbol: sp.Symbol, known: Assumptions, deadline: Deadline
) -> sp.Expr | None:
    problem, (lower, upper) = bound.pair.proposal, known.range_of(symbol)
    others = tuple(parameter for parameter in problem.parameters if parameter != symbol)
    relations = tuple(relation for relation in problem.relations if not relation.has(symbol))
    if not (lower.value.is_infinite or upper.value.is_infinite):
        relations += (lower.value < upper.value,)
    rest, t = Assumptions(others, relations), sp.Dummy(symbol.name, real=True)
    try:
        pieces: list[Piece] = []
        for lo, hi, height in _heights(bound, symbol, known, rest, deadline):
            gain = 1 / (height * mass).xreplace({symbol: t})
            pieces += split_support(Problem(gain, t, ((lo, hi),), gain, others, relations))
        best, *rivals = symbolic_supremum(pieces, t, rest, deadline).argmax
    except (OutOfReach, Stuck, *SYMPY_FAILURES):
        return None
    return None if rivals or best.has(sp.nan) else best


def _is_best(cost: sp.Expr, symbol: sp.Symbol, best: sp.Expr, known: Assumptions) -> bool:
    """The audit: the value is allowed, and none beside it or far from it costs less."""
    is_end, compared = best in [end.value for end in known.range_of(symbol)], 0
    for point in trying_values(known, [cost, best]):
        with working_precision(256):
            place = value_of(best, point, 150)
            if place is NoValue.NOT_REAL:
                return False
            if isinstance(place, NoValue) or is_end:
                continue
            centre = sp.Rational(as_float(place))
            trials = [{**point, symbol: centre * scale} for scale in _NEIGHBOURS]
            if not any(map(known.allows, trials[:2])) and centre != 0:
                return False
            least = value_of(cost, {**point, symbol: centre})
            rivals = (value_of(cost, trial) for trial in (point, *trials) if known.allows(trial))
            if isinstance(least, arb):
                compared += 1
                if any(isinstance(r, arb) and r < least * (1 - 1e-9) for r in rivals):
                    return False
    return bool(compared) or (is_end and _is_best_end(cost, symbol, best, known))


def _is_best_end(cost: sp.Expr, symbol: sp.Symbol, end: sp.Expr, known: Assumptions) -> bool:
    """Whether moving far toward an end of its range is allowed, and never costs more."""
    for point in known.samples(8):
        start = point[symbol]
        goal = start + sp.sign(end) * 10**4 if end.is_infinite else end.xreplace(point)
        moved = {**point, symbol: goal + (start - goal) / 10**9}
        with working_precision():
            before, after = value_of(cost, point), value_of(cost, moved)
            if isinstance(before, arb) and isinstance(after, arb) and after > before * (1 + 1e-6):
                return False
        if not known.allows(moved):
            return False
    return True


def _cost(
    pair: Pair, symbol: sp.Symbol, bound: Bound | None, mass: sp.Expr | None
) -> Callable[[sp.Rational], float]:
    """The logarithm of M times the proposal's mass; infinite where either is, NaN if unknown."""
    least = iv.INF

    def height(values: Substitution) -> arb | NoValue:
        if bound is not None:
            return value_of(bound.supremum.value, values)
        fixed, x = pair_at(pair, values), pair.target.variable
        if fixed.target.discrete:
            return integer_peak(fixed, Deadline(0)).most
        pieces = ratio_pieces(fixed, split_support(fixed.target))
        pieces = tuple(part for piece in pieces for part in within_one_period(piece, fixed.target))
        with translating_faults(fixed.target):
            return numeric_height(pieces, x, Deadline(0)).most

    def cost(value: sp.Rational) -> float:
        nonlocal least
        values = {symbol: value}
        try:
            with working_precision():
                total = NoValue.UNDECIDED if mass is None else value_of(mass, values)
                if isinstance(total, NoValue) or not total > 0:
                    total = _numeric_mass(pair_at(pair, values).proposal)
                # A few values of the ratio rule out a poor proposal, whose M is slow to find.
                seen = iv.ZERO if bound else highest_seen(TypedRatio(pair, values))
                top = seen if seen * total > 1.05 * least else height(values)
                if isinstance(top, NoValue) or top.is_nan():
                    return math.nan
                least = min(least, iv.up(top * total))
                return float((top * total).log()) if top.is_finite() else math.inf
        except (UnboundedRatioError, InvalidDensityError):
            return math.inf
        except UnsupportedError:
            return math.nan

    return cost


def _heights(
    bound: Bound, symbol: sp.Symbol, known: Assumptions, rest: Assumptions, deadline: Deadline
) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """The stretches of a parameter between which M changes its case, and M on each."""
    lo, hi = (end.value for end in known.range_of(symbol))
    value, cuts = bound.supremum.value, set[sp.Expr]()
    if bound.pair.target.discrete and value.has(sp.floor, Relational):
        raise Stuck
    for relation in sp.ordered(value.atoms(Relational)):
        gap = factored(relation.lhs - relation.rhs)
        for factor in vanishing_factors(gap, symbol):
            roots = roots_between(factor, symbol, lo, hi, rest)
            if roots is None or any(root.condition is not sp.true for root in roots):
                raise Stuck
            cuts |= {root.point for root in roots}
    if not cuts:
        yield lo, hi, value
        return
    ordered = sorted(sp.ordered(cuts), key=cmp_to_key(rest.compare))
    if any(rest.compare(a, b) != -1 for a, b in pairwise(ordered)):
        raise Stuck
    for start, stop in pairwise([lo, *ordered, hi]):
        inside = known.given(*between(symbol, start, stop))
        x = bound.pair.target.variable
        yield start, stop, symbolic_supremum(bound.pieces, x, inside, deadline).value
