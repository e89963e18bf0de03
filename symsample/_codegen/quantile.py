"""Choose a floating-point form of a quantile, by running each against Arb in both tails."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from flint import arb
from sympy.codegen.cfunctions import expm1, log1p

from symsample._codegen.functions import function_source
from symsample._codegen.increments import accurate_near_zero
from symsample._codegen.module import run_module, with_kernels
from symsample._codegen.printer import UnprintableError
from symsample._enclose.formula import Formula
from symsample._enclose.identities import without_cancellation
from symsample._enclose.precision import working_precision
from symsample._enclose.translate import number

_TAIL_ERROR = 1e-12  # relative, in the probability of the nearer tail
_ULPS = 4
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


def stable_quantile(
    branches: Sequence[tuple[sp.Expr, sp.Expr]],
    u: sp.Symbol,
    support: tuple[float, float],
    name: str,
) -> QuantileCode | None:
    """Code for the quantile that is `expr` up to each `(level, expr)`, if some form is accurate."""
    with working_precision():
        tops = [float(number(level)) for level, _ in branches]
        windows = [
            _windows(expr, u, (lo, hi), support)
            for (_, expr), lo, hi in zip(branches, [0.0, *tops], tops, strict=False)
        ]

    def fits(form: sp.Expr, wanted: dict[float, tuple[float, float]]) -> bool:
        try:
            quantile = run_module(with_kernels([_source(form, u, "quantile")]))["quantile"]
        except UnprintableError:
            return False
        lo, hi = np.reshape(list(wanted.values()), (-1, 2)).T
        with np.errstate(all="ignore"):
            x = quantile(np.array(list(wanted)))
        return bool(np.all((lo <= x) & (x <= hi)))

    def best_form(expr: sp.Expr, wanted: dict[float, tuple[float, float]]) -> sp.Expr | None:
        return next((form for form in _forms(expr, u, wanted) if fits(form, wanted)), None)

    chosen = []
    for (top, expr), wanted in zip(branches, windows, strict=True):
        if (form := best_form(expr, wanted)) is not None:
            chosen.append((form, u < top))
            continue
        lower = best_form(expr, {level: w for level, w in wanted.items() if level < 0.5})
        upper = best_form(expr, {level: w for level, w in wanted.items() if level >= 0.5})
        if lower is None or upper is None:
            return None
        chosen += [(lower, u < sp.S.Half), (upper, u < top)]
    result = sp.Piecewise(*chosen[:-1], (chosen[-1][0], True), evaluate=False)
    if len(chosen) == 1:
        result = chosen[0][0]
    elif len(chosen) == 2 and chosen[0][1] == (u < sp.S.Half):
        folded = _folded(chosen[0][0], chosen[1][0], u)
        everywhere = {level: w for wanted in windows for level, w in wanted.items()}
        if folded is not None and fits(folded, everywhere):
            result = folded
    if result != u and any(end and math.isfinite(end) for end in support):
        # Rounding may step an ulp past an end.
        result = _clip(result, *(sp.Rational(e) if math.isfinite(e) else sp.S(e) for e in support))
    return QuantileCode(_source(result, u, name), cost_of(result))


def _windows(
    expr: sp.Expr, u: sp.Symbol, levels: tuple[float, float], support: tuple[float, float]
) -> dict[float, tuple[float, float]]:
    """For uniforms on a branch, the range of doubles that count as accurate."""
    formula, windows, (lo, hi) = Formula(expr, u), {}, levels
    inner = [lo + (hi - lo) * share for share in (1e-9, 0.01, 0.4, 0.99, 1 - 1e-9)]
    for level in [*_LEVELS, *(round(value * 2**53) / 2**53 for value in inner)]:
        if not lo < level < hi:
            continue
        shift = arb(_TAIL_ERROR * min(level, 1 - level))
        if 0 < abs(support[level > 0.5]) < math.inf:
            shift += _GRID_STEPS  # doubles are no finer at such an end than the uniforms are
        least, most = (
            float(formula.at(moved.mid()).ball) if lo < moved < hi else end
            for moved, end in zip((level - shift, level + shift), support, strict=True)
        )
        windows[level] = (least - _ULPS * math.ulp(least), most + _ULPS * math.ulp(most))
    return {level: window for level, window in windows.items() if math.isfinite(sum(window))}


def _forms(expr: sp.Expr, u: sp.Symbol, wanted: Collection[float]) -> Iterator[sp.Expr]:
    yield without_cancellation(expr)
    if _LEVELS[0] in wanted:
        yield from accurate_near_zero(expr, u)
    if _LEVELS[-1] in wanted:
        yield from accurate_near_zero(expr.xreplace({u: 1 - _V}), _V)


def _folded(lower: sp.Expr, upper: sp.Expr, u: sp.Symbol) -> sp.Expr | None:
    """One formula for both halves of a symmetric law."""
    lower = lower.xreplace({u: _TAIL, _V: 1 - _TAIL})
    upper = upper.xreplace({_V: _TAIL, u: 1 - _TAIL})
    centre = sp.expand((lower + upper).replace(log1p, lambda z: sp.log(1 + z)), log=False) / 2
    return None if centre.has(_TAIL) else centre + _copysign(lower - centre, u - sp.S.Half)


def _source(form: sp.Expr, u: sp.Symbol, name: str) -> str:
    # 1 - u is exact, since u is a multiple of 2**-53.
    helpers = ((_V, 1 - u), (_TAIL, sp.Min(u, 1 - u, evaluate=False)))
    definitions = [(symbol, value) for symbol, value in helpers if form.has(symbol)]
    summary = "The inverse of the CDF, in a form that stays accurate in both tails."
    return function_source(name, [u], form, summary, definitions)
