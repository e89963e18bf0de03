"""The value of one parameter at which a cost is least, by a scan and then Brent's method."""

import math
from collections.abc import Callable
from functools import cache

import sympy as sp

from symsample._derive.assumptions import Assumptions
from symsample._model.errors import SymsampleError, UnsupportedError

_GRID = (-14, -9, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 9, 14)
_FARTHER = (20, 27, 34, 50, 100, 200, 400, 700)
_MOST_VALLEYS = 3


def refuse_open_end(symbol: sp.Symbol, best: sp.Expr, open_ends: list[sp.Expr]) -> None:
    """Raise if the best value is one that the assumptions only approach."""
    if best in open_ends:
        raise SymsampleError(
            f"no {symbol} is best: the acceptance rate rises as {symbol} -> {best}, which the "
            "assumptions leave out. Take a value near it, or allow it."
        )


def numeric_best(
    cost: Callable[[sp.Rational], float], symbol: sp.Symbol, known: Assumptions
) -> sp.Expr:
    """`cost` is infinite where a value is of no use, and NaN where it is not known."""
    lower, upper = known.range_of(symbol)
    onto = _onto(float(lower.value), float(upper.value))

    def point(z: float) -> sp.Rational:
        return sp.Integer(round(onto(z))) if symbol.is_integer else sp.Rational(repr(onto(z)))

    @cache
    def at_point(value: sp.Rational) -> float:
        return cost(value) if known.allows({symbol: value}) else math.inf

    def at(z: float) -> float:
        found = at_point(point(z))
        return math.inf if math.isnan(found) else found

    for z in sorted(_GRID, key=abs):  # likely values first, against which others are judged
        at(z)
    grid: list[float] = list(_GRID)
    for side, end in ((-1, lower), (1, upper)):
        for z in (side * z for z in _FARTHER):
            outermost = grid[-1 if side > 0 else 0]
            is_falling = at(outermost) <= min(map(at, grid)) < max(map(at, grid)) - 1e-12
            if not is_falling or math.isclose(onto(z), float(end.value), rel_tol=1e-15):
                break
            grid = sorted([*grid, z])
    least = min(map(at, grid))
    if math.isinf(least):
        raise SymsampleError(f"no value of {symbol} that was tried gives a finite M.")
    if max(map(at, grid)) < least + 1e-12:  # every value is as good as any other
        return point(0)
    # Integers repeat along the grid.
    grid = sorted({point(z): z for z in grid}.values())
    valleys = [
        (a, b, c)
        for a, b, c in zip(grid, grid[1:], grid[2:], strict=False)
        if at(b) < at(a) - 1e-12 and at(b) <= at(c)
    ]
    valleys.sort(key=lambda valley: at(valley[1]))
    bottoms = [_descend(at, valley) for valley in valleys[:_MOST_VALLEYS]]
    best = min([grid[0], grid[-1], *bottoms], key=at)
    for edge, end in ((grid[0], lower), (grid[-1], upper)):
        if at(edge) <= at(best) + 1e-13:
            refuse_open_end(symbol, end.value, [end.value] * end.strict)
            return end.value
    if symbol.is_integer:
        value = point(best)
        while (step := min((value, value - 1, value + 1), key=at_point)) != value:
            value = step
        return value
    beside = (point(best + step) for step in (-1e-3, 1e-3))
    if any(math.isnan(at_point(value)) for value in beside):
        raise UnsupportedError(
            f"the acceptance rate rises up to {symbol} = {onto(best):.4g}, and could not be found "
            "beyond it. Narrow the range of that parameter."
        )
    return sp.Float(onto(best))


def _descend(cost: Callable[[float], float], valley: tuple[float, float, float]) -> float:
    from scipy import optimize

    lo, middle, hi = valley
    floor, shift = cost(middle), 1 - lo  # Brent's tolerance is relative

    def height(z: float) -> float:
        # The method needs finite values, and a middle that is strictly the lowest.
        return min(cost(z - shift) - floor, 1e3) + 1e-13 * (z == hi + shift)

    bracket = (lo + shift, middle + shift, hi + shift)
    found = optimize.minimize_scalar(height, bracket, method="brent", options={"xtol": 3e-8})
    best = min(middle, float(found.x) - shift, key=cost)
    # At a kink, or far from 0 beside its width, the cost still changes within the tolerance.
    width = 2e-7 * (best + shift)
    rises = [cost(best + side * width) - cost(best) for side in (-1, 1)]
    if min(rises) > 0 and max(rises) > 1e-6:
        return best + width * _descend(lambda z: cost(best + width * z), (-1, 0, 1))
    return best


def _onto(lo: float, hi: float) -> Callable[[float], float]:
    """A map from the real line onto an interval."""
    if math.isfinite(lo) and math.isfinite(hi):
        return lambda z: (lo + hi * math.exp(z)) / (1 + math.exp(z))
    if math.isfinite(lo):
        return lambda z: lo + math.exp(z)
    return (lambda z: hi - math.exp(-z)) if math.isfinite(hi) else math.sinh
