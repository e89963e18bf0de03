"""Choose a floating-point form of a quantile, by running each against Arb in both tails."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from flint import arb
from numpy.typing import NDArray
from sympy.codegen.cfunctions import expm1, log1p

from symsample._codegen.functions import function_source
from symsample._codegen.increments import accurate_near_zero
from symsample._codegen.module import run_module, with_kernels
from symsample._derive.algebra import held_at
from symsample._derive.measured import expanded, factored
from symsample._derive.numeric import evaluate
from symsample._enclose.formula import Formula
from symsample._enclose.identities import without_cancellation
from symsample._enclose.precision import working_precision
from symsample._enclose.translate import number
from symsample._model.budget import SECOND, attempt, charge
from symsample._model.errors import UnsupportedError

Floats: TypeAlias = NDArray[np.float64]
Branches: TypeAlias = Sequence[tuple[sp.Expr, sp.Expr]]

_TAIL_ERROR = 1e-12  # relative, in the probability of the nearer tail
_ULPS = 4
_SLACK_WITH_PARAMETERS = 100
_GRID_STEPS = 4 * 2.0**-53
_TAILS = [2.0**-k * m for k, m in ((53, 1), (53, 3), (44, 7), (33, 5), (23, 3), (13, 7), (7, 3))]
_LEVELS = sorted(
    [2.0**-54, *_TAILS, *(k / 16 + 0.0117 for k in range(16)), *(1 - t for t in _TAILS)]
)

_copysign, _clip = sp.Function("copysign"), sp.Function("clip")
_V, _TAIL = sp.Dummy("v", positive=True), sp.Dummy("tail", positive=True)
_CHEAP_CALLS = (sp.Abs, sp.sign, sp.Piecewise, _copysign, _clip)
_ELEMENTARY = (sp.exp, sp.log, expm1, log1p, sp.tan, sp.cot, sp.atan, sp.asin, sp.acos, sp.tanh)


@dataclass(frozen=True)
class QuantileCode:
    """`def quantile(u)`, and its cost in calls of a transcendental function."""

    source: str
    cost: float


def cost_of(expr: sp.Expr) -> float:
    """The time for each element, roughly, with a logarithm as 1."""
    cost = 0.0
    for part in {p for p in sp.preorder_traversal(expr) if isinstance(p, sp.Expr) and p.args}:
        if not part.free_symbols:
            continue
        if part.is_Pow:
            cost += 0.3 if part.exp in (2, -1, sp.S.Half, -sp.S.Half) else 1.3
        elif isinstance(part, sp.Piecewise):
            cost += 2.0 * (len(part.args) - 1)
        elif part.is_Function and not isinstance(part, _CHEAP_CALLS):
            cost += 1 if isinstance(part, _ELEMENTARY) else 4
        else:
            cost += 0.1
    return cost


class Trial(NamedTuple):
    """Values of the parameters at which forms are tried, and the support there."""

    support: tuple[float, float]
    floats: Mapping[sp.Symbol, float] = {}
    exact: Mapping[sp.Symbol, sp.Expr] = {}


def stable_quantile(
    branches: Branches, u: sp.Symbol, support: tuple[float, float], name: str
) -> QuantileCode | None:
    """Code for a quantile without parameters, if some form of it is accurate."""
    form = attempt(lambda: stable_form(branches, u, [Trial(support)]), SECOND * len(branches))
    if form is None:
        return None
    ends = [sp.Rational(end) if math.isfinite(end) else sp.S(end) for end in support]
    return QuantileCode(quantile_source(form, u, ends, name), cost_of(form))


def stable_form(
    branches: Branches,
    u: sp.Symbol,
    trials: Sequence[Trial],
    special: Sequence[Mapping[sp.Symbol, sp.Expr]] = (),
) -> sp.Expr | None:
    """The quantile that is `expr` up to each `(level, expr)`, in a form that passes all trials.

    Beside the `special` values of parameters, the plain form is expected to cancel.
    """
    parameters = list(trials[0].floats)
    spans = list(pairwise([sp.S.Zero, *(level for level, _ in branches)]))
    with working_precision():
        windows = [
            np.reshape(
                [row for trial in trials for row in _windows(expr, u, span, trial)],
                (-1, 3 + len(parameters)),
            )
            for (_, expr), span in zip(branches, spans, strict=True)
        ]

    def fits(form: sp.Expr, wanted: Floats) -> bool:
        charge(form, 25)
        if form.has(sp.zoo, sp.nan):  # it was expanded about a singular point
            return False
        try:
            source = _source(form, u, "quantile", dict.fromkeys(parameters))
        except UnsupportedError:
            return False
        levels, lo, hi, *rows = wanted.T
        with np.errstate(all="ignore"):
            x = run_module(with_kernels([source]))["quantile"](levels, *rows)
        return bool(np.all((lo <= x) & (x <= hi)))

    def best_form(expr: sp.Expr, wanted: Floats) -> sp.Expr | None:
        return next((f for f in _forms(expr, u, wanted[:, 0], special) if fits(f, wanted)), None)

    chosen = []
    for (top, expr), wanted in zip(branches, windows, strict=True):
        if (form := best_form(expr, wanted)) is not None:
            chosen.append((form, u < top))
            continue
        lower, upper = (
            best_form(expr, wanted[(wanted[:, 0] < 0.5) == low]) for low in (True, False)
        )
        if lower is None or upper is None:
            return None
        chosen += [(lower, u < sp.Min(sp.S.Half, top)), (upper, u < top)]
    if len(chosen) == 1:
        return chosen[0][0]
    if len(chosen) == 2 and chosen[0][1] == (u < sp.S.Half):
        folded = _folded(chosen[0][0], chosen[1][0], u)
        if folded is not None and fits(folded, np.concatenate(windows)):
            return folded
    return sp.Piecewise(*chosen[:-1], (chosen[-1][0], True), evaluate=False)


def quantile_source(
    form: sp.Expr,
    u: sp.Symbol,
    ends: Sequence[sp.Expr],
    name: str,
    names: Mapping[sp.Symbol, str] | None = None,
) -> str:
    """`def name(u, *parameters)`, where `names` has the parameters' names in code."""
    if form != u and any(end != 0 and not end.is_infinite for end in ends):
        form = _clip(form, *ends)  # rounding may step an ulp past an end
    return _source(form, u, name, names or {})


def _windows(
    expr: sp.Expr, u: sp.Symbol, span: tuple[sp.Expr, sp.Expr], trial: Trial
) -> Iterator[tuple[float, ...]]:
    """For uniforms on a branch: each, the range of doubles that count as accurate, and the row."""
    charge(expr, 12)
    formula, support = Formula(held_at(expr, trial.exact), u), trial.support
    lo, hi = (float(number(held_at(level, trial.exact))) for level in span)
    inner = [lo + (hi - lo) * share for share in (1e-9, 0.01, 0.4, 0.99, 1 - 1e-9)]
    # Constants are rounded once without parameters, but computed in doubles with them.
    slack, levels = (
        (_SLACK_WITH_PARAMETERS, [*_LEVELS[:-1:3], _LEVELS[-1]]) if trial.floats else (1, _LEVELS)
    )
    for level in [*levels, *(round(value * 2**53) / 2**53 for value in inner)]:
        if not lo < level < hi:
            continue
        shift = arb(slack * _TAIL_ERROR * min(level, 1 - level))
        is_bounded = trial.floats and math.isfinite(sum(support))
        if 0 < abs(support[level > 0.5]) < math.inf or is_bounded:
            shift += (
                slack * _GRID_STEPS
            )  # doubles are no finer at such an end than the uniforms are
        least, most = (
            float(formula.at(moved.mid()).ball) if lo < moved < hi else end
            for moved, end in zip((level - shift, level + shift), support, strict=True)
        )
        if math.isfinite(least + most) and (
            max(abs(least), abs(most)) > 1e-300 or not trial.floats
        ):
            margins = (
                _ULPS * (4 if trial.floats else 1) * math.ulp(value) for value in (least, most)
            )
            least, most = least - next(margins), most + next(margins)
            if is_bounded and any(support):  # draws are clipped to the support
                least = least if least > support[0] else -math.inf
                most = most if most < support[1] else math.inf
            yield (level, least, most, *trial.floats.values())


def _forms(
    expr: sp.Expr, u: sp.Symbol, levels: Floats, special: Sequence[Mapping[sp.Symbol, sp.Expr]]
) -> Iterator[sp.Expr]:
    yield without_cancellation(expr)
    mirrored = expr.xreplace({u: 1 - _V})
    starts = [(expr, u)] * (_LEVELS[0] in levels) + [(mirrored, _V)] * (_LEVELS[-1] in levels)
    for start, small in starts:
        yield from map(without_cancellation, accurate_near_zero(start, small))
        if special and start.is_rational_function() and sp.count_ops(start) < 80:
            end = factored(start.xreplace({small: 0}))
            yield from [end + factored(start - end)] * (not end.has(sp.zoo, sp.nan))
    for symbol, value in (item for values in special for item in values.items()):
        offset = sp.Dummy("offset", real=True)
        for start, small in starts or [(expr, u)]:
            moved = start.xreplace({symbol: value + offset}).replace(
                lambda e: e.is_Pow and e.base.is_number, sp.expand_power_exp
            )
            near_end = map(without_cancellation, accurate_near_zero(moved, small) if starts else ())
            for form in (*accurate_near_zero(moved, offset), *near_end):
                yield form.xreplace({offset: symbol - value})


def _folded(lower: sp.Expr, upper: sp.Expr, u: sp.Symbol) -> sp.Expr | None:
    """One formula for both halves of a symmetric law."""
    lower = lower.xreplace({u: _TAIL, _V: 1 - _TAIL})
    upper = upper.xreplace({_V: _TAIL, u: 1 - _TAIL})
    total = (lower + upper).replace(log1p, lambda z: sp.log(1 + z))
    with working_precision():
        if abs(evaluate(total, {_TAIL: arb(0.125)}) - evaluate(total, {_TAIL: arb(0.375)})) > 0:
            return None  # numbers show the lack of symmetry far sooner than algebra
    centre = expanded(total, log=False) / 2
    return None if centre.has(_TAIL) else centre + _copysign(lower - centre, u - sp.S.Half)


def _source(form: sp.Expr, u: sp.Symbol, name: str, names: Mapping[sp.Symbol, str | None]) -> str:
    # 1 - u is exact, since u is a multiple of 2**-53.
    helpers = ((_V, 1 - u), (_TAIL, sp.Min(u, 1 - u, evaluate=False)))
    definitions = [(symbol, value) for symbol, value in helpers if form.has(symbol)]
    summary = "The inverse of the CDF, in a form that stays accurate in both tails."
    fixed = {symbol: own for symbol, own in names.items() if own}
    return function_source(name, [u, *names], form, summary, definitions, fixed or None)
