"""What rounding leaves of a formula: handed a `Blur`, it returns bounds on its true value.

Each operation widens its result by its own error, so cancellation, overflow and underflow all
show as width. NaN means that nothing is known.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

LAST_PLACE = 2.0**-52
LARGEST_DOUBLE = 1.7e308
LEAST_DOUBLE = 3e-308  # below it, doubles lose digits
MOST_BLUR = 1e-5  # in bounds on a log-density, which are far wider than its error
MOST_REFEREED = 200
LOST_DIGITS = "doubles lose the digits of the density. Compile it for these numbers"
UNROUNDED = {"negative", "positive", "maximum", "minimum", "floor", "ceil", "sign", "heaviside"}
NEVER_TURNS = {
    *("exp", "expm1", "log", "log1p", "sqrt", "sinh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("arcsin", "arccos", "arctan", "arctan2", "logaddexp", "copysign", "xlogy"),
    *("erf", "erfc", "erfi", "erfinv", "erfcinv", "log_ndtr", "gammainc", "gammaincc"),
}
DOMAIN_STARTS = {"log": 0.0, "sqrt": 0.0, "log1p": -1.0, "arccosh": 1.0}


class Blur(np.lib.mixins.NDArrayOperatorsMixin):
    """Arrays of narrow intervals. If it is `whole`, it holds small integers, with no error."""

    def __init__(self, lo: Any, hi: Any, *, whole: bool = False) -> None:
        self.lo, self.hi, self.whole = lo, hi, whole

    def between(self, first: Any, last: Any) -> "Blur":
        """The logarithm of a special function, from its values at the ends."""
        wide = _widened(np.minimum(first, last), np.maximum(first, last), 8)
        return Blur(wide.lo - 1e-13, wide.hi + 1e-13)

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        name, parts = function.__name__, [blurred(value) for value in inputs]
        a, b = parts[0], parts[-1]
        if name in ("add", "subtract", "multiply", "divide") and a.whole and b.whole:
            return _typed_or_whole(function(a.lo, b.lo), 1)
        if name == "add":
            return _widened(a.lo + b.lo, a.hi + b.hi, 1, may_underflow=False)
        if name == "subtract":
            return _widened(a.lo - b.hi, a.hi - b.lo, 1, may_underflow=False)
        if name in ("multiply", "divide", "power"):
            return _blur_product(function, a, b)
        if name == "absolute":
            least = np.maximum(np.maximum(a.lo, -a.hi), 0)
            return Blur(least, np.maximum(-a.lo, a.hi), whole=a.whole)
        if name.startswith(("less", "greater", "equal", "not_equal", "invert")):
            return _blur_test(name, a, b)
        if name in UNROUNDED or name.startswith("bitwise"):
            lo, hi = _corners(function, parts)
            is_step = name in ("floor", "ceil", "sign") and np.all((lo == hi) & (abs(lo) < 2**53))
            return Blur(
                lo, hi, whole=name != "heaviside" and (bool(is_step) or (a.whole and b.whole))
            )
        if function.nout > 1:
            return [
                _blur_call(lambda *z, k=k: function(*z)[k], name, parts)
                for k in range(function.nout)
            ]
        return _blur_call(function, name, parts)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.clip:
            return np.minimum(np.maximum(*inputs[:2]), inputs[2])
        if function is np.where:
            return _blur_choice(*inputs)
        if function is np.select:
            tests, choices, result = inputs
            for test, choice in zip(tests[::-1], choices[::-1], strict=True):
                result = _blur_choice(test, choice, result)
            return result
        return NotImplemented


def blurred(value: Any) -> Blur:
    """Numbers that mean their shortest decimals, which differ from them unless they are short."""
    if isinstance(value, Blur):
        return value
    if isinstance(value, int) and abs(value) < 2**53:
        return Blur(float(value), float(value), whole=True)
    return _typed_or_whole(np.asarray(value, np.float64), 1024)


def _typed_or_whole(value: Any, grid: int) -> Blur:
    size = np.abs(value)
    if np.all((np.rint(value) == value) & (size < 2**53)):
        return Blur(value, value, whole=True)
    is_exact = (np.rint(value * grid) == value * grid) & (size < 2**53 / grid**2) | np.isinf(value)
    error = np.where(is_exact, 0, size * (0.6 * LAST_PLACE))
    return Blur(value - error, value + error)


def _widened(lo: Any, hi: Any, places: float, *, may_underflow: bool = True) -> Blur:
    lo, hi = np.minimum(lo, LARGEST_DOUBLE), np.maximum(hi, -LARGEST_DOUBLE)
    low, high = np.abs(lo), np.abs(hi)
    lo, hi = lo - low * (places * LAST_PLACE), hi + high * (places * LAST_PLACE)
    if may_underflow and (np.minimum(low, high) < LEAST_DOUBLE).any():
        lo = np.where(low < LEAST_DOUBLE, np.where(lo < 0, -LEAST_DOUBLE, 0), lo)
        hi = np.where(high < LEAST_DOUBLE, np.where(hi > 0, LEAST_DOUBLE, 0), hi)
        is_lost = (lo == 0) & (hi == 0)  # its sign is lost too
        lo, hi = np.where(is_lost, -LEAST_DOUBLE, lo), np.where(is_lost, LEAST_DOUBLE, hi)
    return Blur(lo, hi)


def _corners(function: Callable[..., Any], parts: list[Blur]) -> tuple[Any, Any]:
    choices: list[tuple[Any, ...]] = [()]
    for part in parts:
        ends = (part.lo,) if part.lo is part.hi else (part.lo, part.hi)
        choices = [(*choice, end) for choice in choices for end in ends]
    lo = hi = function(*choices[0])
    for choice in choices[1:]:
        value = function(*choice)
        lo, hi = np.minimum(lo, value), np.maximum(hi, value)
    return lo, hi


def _blur_product(function: Any, a: Blur, b: Blur) -> Blur:
    if function is np.power and b.whole:
        size = abs(a)
        odd = np.mod(b.lo, 2) == 1
        a = Blur(np.where(odd, a.lo, size.lo), np.where(odd, a.hi, size.hi))
    elif function is np.power:
        a = Blur(np.maximum(a.lo, 0), a.hi)
    elif function is np.divide and b.lo is not b.hi:
        b = Blur(b.lo + 0.0, b.hi)  # not -0.0
    lo, hi = _corners(function, [a, b])
    if function is np.multiply and np.isnan(lo).any():  # no end is truly infinite
        ends = [
            Blur(*(np.clip(e, -LARGEST_DOUBLE, LARGEST_DOUBLE) for e in (v.lo, v.hi)))
            for v in (a, b)
        ]
        least, most = _corners(function, ends)
        is_open = np.isnan(lo) & ~np.isnan(least)
        lo = np.where(is_open, np.where(least < 0, -np.inf, least), lo)
        hi = np.where(is_open, np.where(most > 0, np.inf, most), hi)
    if function is not np.multiply:
        below, has_pole = (b, True) if function is np.divide else (a, b.lo < 0)
        has_pole = has_pole & (below.lo < 0) & (below.hi >= 0)
        if np.any(has_pole):
            lo, hi = np.where(has_pole, -np.inf, lo), np.where(has_pole, np.inf, hi)
    result = _widened(lo, hi, 1)
    if np.any(lo == 0):  # a true zero is no underflow
        is_zero = (a.lo == 0) & (a.hi == 0)
        is_zero = is_zero | (b.lo == 0) & (b.hi == 0) if function is np.multiply else is_zero
        is_zero = is_zero & (lo == 0) & (hi == 0)
        result = Blur(np.where(is_zero, 0, result.lo), np.where(is_zero, 0, result.hi))
    return result


def _blur_call(function: Callable[..., Any], name: str, parts: list[Blur]) -> Blur:
    z = parts[-1]
    if name in DOMAIN_STARTS:
        parts = [Blur(np.maximum(z.lo, DOMAIN_STARTS[name]), z.hi)]
    elif name == "cosh":
        parts = [abs(z)]
    lo, hi = _corners(function, parts)
    if name in ("sin", "cos"):
        turn = (z.hi - z.lo) ** 2
        lo, hi = np.maximum(lo - turn, -1), np.minimum(hi + turn, 1)
    elif name not in NEVER_TURNS and name != "cosh":
        for part in parts:  # the ends of a wide interval say nothing of its inside
            room = 1 if name == "tan" else np.abs(part.hi)
            lo = np.where(part.hi - part.lo <= 1e-3 * room, lo, np.nan)
        hi = np.where(np.isnan(lo), np.nan, hi)
    is_elementary = hasattr(np, name) or name in ("gammaln", "xlogy")
    result = _widened(lo, hi, 2 if is_elementary else 64)
    if name in ("exp", "erfc", "sqrt", "gammainc", "gammaincc"):
        result.lo = np.maximum(result.lo, 0)
    return result


def _blur_test(name: str, a: Blur, b: Blur) -> Blur:
    """Whether it holds for certain, and whether it may hold."""
    if name == "invert":
        return Blur(np.logical_not(a.hi), np.logical_not(a.lo))
    if name in ("equal", "not_equal"):
        surely, never = (a.lo == b.hi) & (a.hi == b.lo), (a.lo > b.hi) | (a.hi < b.lo)
        surely, never = (surely, never) if name == "equal" else (never, surely)
        return Blur(surely, np.logical_not(never))
    a, b = (a, b) if name.startswith("less") else (b, a)
    if name.endswith("equal"):
        return Blur(a.hi <= b.lo, np.logical_not(a.lo > b.hi))
    return Blur(a.hi < b.lo, np.logical_not(a.lo >= b.hi))


def _blur_choice(test: Any, yes: Any, no: Any) -> Blur:
    surely, maybe = (test.lo, test.hi) if isinstance(test, Blur) else (test, test)
    yes, no = blurred(yes), blurred(no)
    lo = np.where(surely, yes.lo, np.where(maybe, np.minimum(yes.lo, no.lo), no.lo))
    return Blur(lo, np.where(surely, yes.hi, np.where(maybe, np.maximum(yes.hi, no.hi), no.hi)))


def bounds_on(function: Callable[..., Any], x: Any, *rows: Any) -> tuple[Any, Any]:
    """Bounds on function(x, *rows), where x is exact and the rows mean their decimals."""
    value = blurred(function(x if isinstance(x, Blur) else Blur(x, x), *map(blurred, rows)))
    return value.lo, value.hi


def is_sharp(function: Callable[..., Any], error: Any, *rows: Any) -> Any:
    """Whether a function of the parameters alone is known to within `error`, or is endless."""
    value = blurred(function(*map(blurred, rows)))
    return (value.hi - value.lo <= error) | (value.lo == value.hi)


def is_open(lo: Any, hi: Any, level: Any) -> Any:
    """Whether bounds on a log-density leave it open if a proposal at this level is kept."""
    return ~((level < lo) | (level >= hi) | (hi - lo <= MOST_BLUR))


def refereed(function: Callable[..., Any], x: Any, *rows: Any) -> Any:
    """A few values of a generated function in ball arithmetic, or NaN.

    symsample lends that to the functions that it runs itself. An exported module has none.
    """
    exactly = getattr(function, "exactly", None)
    if exactly is None or x.size > MOST_REFEREED:
        return np.full(x.size, np.nan)
    return np.array([exactly(*row) for row in zip(x, *rows, strict=True)], np.float64)
