"""What is compiled from a map or a joint density is held to the formula as typed."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue
from symsample._density import Density
from symsample._derive.assumptions import Assumptions
from symsample._enclose.precision import working_precision
from symsample._model.literals import exact
from symsample._model.problem import JointProblem
from symsample._nesting.rejection import Trial
from symsample._nesting.truth import Named, Place, Truth

Formula = Callable[[Place], arb | NoValue]

_POINTS = 6


def truth_of(density: Density) -> Truth:
    """The density as typed."""
    return Truth(density._description)


def product_of(*factors: Formula) -> Formula:
    """The product of formulas, which is 0 where one of them is."""

    def value(place: Place) -> arb | NoValue:
        total = arb(1)
        for factor in factors:
            if isinstance(found := factor(place), NoValue) or found.is_zero():
                return found
            total *= found
        return total

    return value


def sum_of(*terms: Formula) -> Formula:
    """The sum of formulas."""

    def value(place: Place) -> arb | NoValue:
        total = arb(0)
        for term in terms:
            if isinstance(found := term(place), NoValue):
                return found
            total += found
        return total

    return value


def parameter_places(parameters: Iterable[sp.Symbol], relations: Sequence[sp.Basic]) -> list[Place]:
    """Two sets of allowed values, or one empty set. Symbols are matched by name."""
    given = sp.Tuple(*parameters, *relations)
    facts: dict[str, dict[str, bool]] = {}
    for symbol in sorted(given.free_symbols, key=sp.srepr):
        facts.setdefault(symbol.name, {"real": True}).update(symbol.assumptions0)
    real = {s: sp.Symbol(s.name, **facts[s.name]) for s in given.free_symbols}
    known = Assumptions(real.values(), (exact(r).xreplace(real) for r in relations))
    samples = known.samples(2) if real else [{}]
    return [{symbol.name: value for symbol, value in sample.items()} for sample in samples]


def places_in(problem: JointProblem, values: Place, count: int = _POINTS) -> Iterator[Place]:
    """Fixed points within the limits, and last of all one that is outside, if any is."""
    rng = np.random.default_rng(0)
    ends = [(x.name, Named(lo), Named(hi), lo, hi) for x, lo, hi in reversed(problem.limits)]
    for k in range(count + 1):
        place, is_outside = dict(values), k == count
        for name, *formulas, start, end in ends:
            lo, hi = (
                float(limit) if limit.is_infinite else _float(formula(place))
                for formula, limit in zip(formulas, (start, end), strict=True)
            )
            share = 1.25 if is_outside and name == ends[-1][0] else rng.uniform(0.05, 0.95)
            if math.isinf(lo) or math.isinf(hi):
                reach = 3 * (1 - share)
                x = lo + reach if math.isfinite(lo) else hi - reach if hi < math.inf else reach - 1
            else:
                x = lo + (hi - lo) * share
            if not math.isfinite(x):
                break
            place[name] = round(x) if problem.discrete else Fraction(x)
        else:
            yield place


def _float(value: arb | NoValue) -> float:
    return math.nan if isinstance(value, NoValue) else float(value)


def audit_parts(truth: Truth, parts: Formula, problem: JointProblem, settings: list[Place]) -> bool:
    """Whether the formula that the parts add up to is a positive multiple of the typed one."""
    return all(
        are_proportional((truth(place), parts(place)) for place in places_in(problem, values))
        for values in settings
    )


def are_proportional(pairs: Iterable[tuple[arb | NoValue, arb | NoValue]]) -> bool:
    """Whether the second values are one positive multiple of the first, where both are known."""
    first = None
    with working_precision(128):
        for true, found in pairs:
            if isinstance(true, NoValue) or isinstance(found, NoValue):
                continue
            if true.is_zero() and found.is_zero():
                continue
            ratio = found / true
            first = ratio if first is None else first
            if not abs(ratio / first - 1) < 1e-12 or not ratio > 0:
                return False
    return True


def log_of(proposal: Truth, log_bound: arb) -> Callable[[Any], arb]:
    """The logarithm of an envelope at a point; NaN where it is unknown."""

    def value(point: Any) -> arb:
        below = proposal(dict(zip(proposal.names, point, strict=True)))
        return arb.nan() if isinstance(below, NoValue) else below.log() + log_bound

    return value


def audit_ratio(
    truth: Truth, log_envelope: Callable[[Any], arb], trial: Trial, order: Sequence[int]
) -> None:
    """The chance that a proposal is kept must be the typed ratio, wherever proposals go.

    The target's k-th variable is the proposal's `order[k]`-th.
    """
    for k in trial.telling():
        point: Any = trial.points[:, k]
        with working_precision(256):
            above = log_envelope(point)
        true = truth.log_at(point[list(order)], above) if above.is_finite() else None
        if true is None:
            continue
        if true > 1e-7:
            raise truth.failure("the bound on the ratio to the proposal", point[list(order)])
        found = np.nan_to_num(trial.log_ratios[k], nan=-np.inf, posinf=1, neginf=-np.inf)
        if abs(math.exp(true) - math.exp(min(found, 1))) > 1e-7:
            raise truth.failure("the ratio to the proposal, in doubles,", point[list(order)])
