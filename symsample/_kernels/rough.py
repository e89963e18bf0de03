"""A quick bound on rounding, which spares most values the intervals of a `Blur`.

Each value carries its reach: the size of the terms that went into it, which its error is a few
last places of. That is first order and pessimistic, so it counts only where it is tiny.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from symsample._kernels.rounding import LOST_DIGITS, bounds_on, is_open, refereed
from symsample._kernels.rows import RowError

ROUGH_ERROR = 2.0**-48  # for a reach of 1
LEAST_REACH = 1e-292  # covers an underflow
NEVER_STEEP = {"sin", "cos", "tanh", "arctan", "arcsinh", "erf", "logaddexp", "maximum", "minimum"}
ROUGH_TESTS = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}


class Rough(np.lib.mixins.NDArrayOperatorsMixin):
    """Arrays of values with their reach. A function without a rule raises `TypeError`."""

    def __init__(self, value: Any, reach: Any) -> None:
        self.value, self.reach = value, reach

    def relative(self) -> Any:
        """The reach over the size, or infinity if few digits are left."""
        ratio = self.reach / np.abs(self.value)
        return ratio if (is_kept := ratio < 1e12).all() else np.where(is_kept, ratio, np.inf)

    @staticmethod
    def of_logarithm(function: Callable[[Any, Any], Any], order: Any, z: Any) -> "Rough":
        """The logarithm of a special function, whose slope against log z is about its terms."""
        order, z = as_rough(order), as_rough(z)
        value = function(*np.broadcast_arrays(order.value * 1.0, z.value * 1.0))
        terms = 30 + np.abs(value) + np.abs(z.value) + 10 * order.reach
        return Rough(value, terms * z.relative())

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        name, a, b = function.__name__, as_rough(inputs[0]), as_rough(inputs[-1])
        if name in ("gammaln", "log_ndtr"):
            return self.of_logarithm(lambda _, z: function(z), 0, a)
        value = function(*(a.value, b.value)[: len(inputs)])
        if name in ("add", "subtract", "bitwise_and", "bitwise_or"):
            reach = a.reach + b.reach
        elif name == "multiply":
            reach = a.reach * b.reach + LEAST_REACH
        elif name == "divide":
            reach = a.reach / np.abs(b.value) * b.relative() + LEAST_REACH
        elif name in ("negative", "positive", "absolute", "invert"):
            reach = a.reach
        elif name == "power" and isinstance(inputs[1], int) and 0 < inputs[1] < 9:
            reach = a.reach ** inputs[1] + LEAST_REACH
        elif name == "power":
            growth = a.relative() + np.abs(np.log(np.abs(a.value)))
            reach = np.abs(value) * (1 + b.reach * growth) + LEAST_REACH
        elif name == "sqrt":
            reach = value * a.relative()
        elif name in ("exp", "cosh"):
            reach = value * (1 + a.reach) + np.where(a.reach < 1e12, LEAST_REACH, np.inf)
        elif name in ("expm1", "sinh"):
            reach = np.abs(value) + (1 + np.abs(value)) * a.reach
        elif name == "log":
            reach = np.abs(value) + a.relative()
        elif name == "log1p":
            reach = np.abs(value) + Rough(1 + a.value, a.reach).relative()
        elif name in NEVER_STEEP:
            reach = np.abs(value) + a.reach + b.reach
        elif name in ("floor", "ceil"):
            reach = np.abs(value) + _reach_of_a_jump(a.value - np.rint(a.value), a.reach)
        elif name in ROUGH_TESTS:
            reach = _reach_of_a_jump(a.value - b.value, a.reach + b.reach)
        else:
            return NotImplemented
        return Rough(value, reach)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.where:
            inputs = [inputs[0]], [inputs[1]], inputs[2]
        elif function is not np.select:
            return NotImplemented
        result = as_rough(inputs[2])
        for test, choice in zip(inputs[0][::-1], map(as_rough, inputs[1][::-1]), strict=True):
            holds, doubt = (test.value, test.reach) if isinstance(test, Rough) else (test, 0)
            reach = np.where(holds, choice.reach, result.reach) + doubt
            result = Rough(np.where(holds, choice.value, result.value), reach)
        return result


def _reach_of_a_jump(gap: Any, reach: Any) -> Any:
    return np.where(np.abs(gap) > ROUGH_ERROR * reach, 0, np.inf)


def as_rough(value: Any) -> Rough:
    """A number that may have been rounded once."""
    return value if isinstance(value, Rough) else Rough(value, np.abs(value))


def quick_bounds(function: Callable[..., Any], x: Any, *rows: Any) -> tuple[Any, Any]:
    """Bounds on a log-density at an array x, as from `bounds_on`."""
    try:
        found = as_rough(function(as_rough(x), *map(as_rough, rows)))
    except TypeError:
        return bounds_on(function, x, *rows)
    error = ROUGH_ERROR * found.reach + np.zeros(x.shape)
    lo, hi = found.value - error, found.value + error
    is_wide = ~(error < 2e-8 + 1e-13 * np.abs(found.value))
    if is_wide.any() and (is_wide := is_wide & ~np.isnan(x)).any():
        own = (np.broadcast_to(column, x.shape)[is_wide] for column in (x, *rows))
        lo[is_wide], hi[is_wide] = bounds_on(function, *own)
    return lo, hi


def watched_ratio(log_ratio: Callable[..., Any]) -> Callable[..., Any]:
    """A log-ratio for `reject_by_rows` that trusts no rounded value and no broken bound."""

    def watched(x: Any, level: Any, *rows: Any) -> Any:
        lo, hi = (np.array(np.broadcast_to(e, x.shape)) for e in quick_bounds(log_ratio, x, *rows))
        if (unsure := np.flatnonzero(is_open(lo, hi, level))).size:
            lo[unsure] = hi[unsure] = refereed(log_ratio, x[unsure], *(r[unsure] for r in rows))
            if (lost := np.isnan(lo[unsure])).any():
                raise RowError(LOST_DIGITS, unsure[lost.argmax()])
        if (above := lo > 1e-9).any():
            raise RowError("the density rose above its envelope", int(above.argmax()))
        return np.where(level < lo, lo, np.where(level >= hi, hi, (lo + hi) / 2))

    return watched
