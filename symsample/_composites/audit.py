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
        found = [term(place) for term in terms]
        missing = [v for v in found if isinstance(v, NoValue)]
        return missing[0] if missing else sum(found, arb(0))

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
    for values in settings:
        first = None
        for place in places_in(problem, values):
            with working_precision(128):
                true, found = truth(place), parts(place)
                if isinstance(true, NoValue) or isinstance(found, NoValue):
                    continue
                if true.is_zero() and found.is_zero():
                    continue
                ratio = found / true
                first = ratio if first is None else first
                if not abs(ratio / first - 1) < 1e-12 or not ratio > 0:
                    return False
    return True


def audit_ratio(
    truth: Truth, proposal: Truth, log_bound: arb, trial: Trial, order: Sequence[int]
) -> None:
    """The chance that a proposal is kept must be the typed ratio, wherever proposals go.

    The target's k-th variable is the proposal's `order[k]`-th.
    """
    for k in trial.telling():
        point: Any = trial.points[:, k]
        below = proposal(dict(zip(proposal.names, point, strict=True)))
        if isinstance(below, NoValue) or not below > 0:
            continue
        with working_precision(256):
            true = truth.log_at(point[list(order)], below.log() + log_bound)
        if true is None:
            continue
        found = np.nan_to_num(trial.log_ratios[k], nan=-np.inf, posinf=1, neginf=-np.inf)
        if abs(math.exp(min(true, 1)) - math.exp(min(found, 1))) > 1e-7:
            raise truth.failure("the ratio to the proposal, in doubles,", point[list(order)])
