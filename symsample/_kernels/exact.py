"""Exact values at the breaks of floors, remainders and comparisons.

Doubles give an estimate, and a bound on its error says where that is sure. The other elements
are worked out in fractions, and in narrow intervals where a value is irrational.
"""

import math
from collections.abc import Callable
from decimal import Context
from fractions import Fraction
from typing import Any

import numpy as np

from symsample._kernels.rows import Values

UNDECIDED = "a floor, remainder or comparison lies too near a break to be computed exactly"
MOST_BITS = 100_000  # of a number that is written out


def is_small(size: Any) -> Any:
    """Whether doubles round to an integer whose terms have this total size."""
    return size < 2.0**44


def keeps_digits(value: Any, size: Any) -> Any:
    """Whether a sum of fractions, whose terms have this total size, is accurate in doubles."""
    return size <= 2.0**16 * np.maximum(np.abs(value), 1)


def clear_of_zero(value: Any, size: Any) -> Any:
    """Whether rounding, in terms of this total size, cannot have changed the sign."""
    return np.abs(value) > 2.0**-45 * size + 1e-290


def clear_of_integers(value: Any, size: Any) -> Any:
    """Whether rounding cannot have changed the floor."""
    return clear_of_zero(value - np.rint(value), size)


def has_remainder(value: Any, size: Any) -> Any:
    """Whether the fractional part is clear of its break, and has digits left."""
    return clear_of_integers(value, size) & (size < 2.0**22)


def settled(estimate: Any, sure: Any, exactly: Callable[..., Any], *inputs: Any) -> Any:
    """The estimate where it is sure, and elsewhere exactly(*inputs), rounded once."""
    if np.all(sure):
        return estimate

    def rounded(*row: Any) -> float:
        try:
            return float(exactly(*map(exact_number, row)))
        except (ValueError, ZeroDivisionError):
            return np.nan  # undefined, perhaps in a branch that is not taken
        except OverflowError:
            raise FloatingPointError(UNDECIDED) from None

    return _where_unsure(np.asarray(estimate, np.float64), sure, rounded, inputs)[()]


def settled_integers(estimate: Any, sure: Any, exactly: Callable[..., Any], *inputs: Any) -> Any:
    """The same for a whole number, as int64."""

    def whole(*row: Any) -> int:
        try:
            value = exactly(*map(exact_number, row))
            if abs(value) < 2**63 and all(abs(v) <= 2**53 for v in row if isinstance(v, float)):
                return int(value)
        except (ValueError, ZeroDivisionError, OverflowError):
            pass
        raise FloatingPointError("an integer in the map is undefined, or too large to be exact")

    if np.all(sure):
        return np.asarray(estimate, np.int64)
    return _where_unsure(np.where(sure, estimate, 0).astype(np.int64), sure, whole, inputs)


def _where_unsure(estimate: Values, sure: Any, function: Any, inputs: Any) -> Values:
    estimate, unsure, *inputs = np.broadcast_arrays(estimate, np.logical_not(sure), *inputs)
    columns = [column[unsure] for column in inputs]
    label = first = np.zeros(np.count_nonzero(unsure), np.int64)
    for column in columns:  # each distinct row is worked out once
        values, places = np.unique(column, return_inverse=True)
        _, first, label = np.unique(label * values.size + places, True, True)
    rows = zip(*(column[first].tolist() for column in columns), strict=True)
    result = estimate.copy()
    result[unsure] = np.array([function(*row) for row in rows], result.dtype)[label]
    return result


def exact_number(value: float) -> Any:
    """A double means its shortest decimal."""
    return Fraction(repr(value)) if isinstance(value, float) else value


def exact_sign(x: Any) -> int:
    """-1, 0 or 1."""
    return int(x > 0) - int(x < 0)


class Between:
    """A number strictly between two fractions. A question that they leave open is an error."""

    def __init__(self, *ends: Any) -> None:
        self.lo, self.hi = Fraction(min(ends)), Fraction(max(ends))

    def __add__(self, other: Any) -> "Between":
        lo, hi = exact_ends(other)
        return Between(self.lo + lo, self.hi + hi)

    def __mul__(self, other: Any) -> Any:
        products = [a * b for a in (self.lo, self.hi) for b in exact_ends(other)]
        return Between(*products) if any(products) else 0

    __radd__, __rmul__ = __add__, __mul__

    def __rtruediv__(self, other: Any) -> Any:
        if not self.lo * self.hi > 0:
            raise FloatingPointError(UNDECIDED)
        return other * Between(1 / self.lo, 1 / self.hi)

    def __gt__(self, other: Any) -> bool:
        lo, hi = exact_ends(other)
        if self.lo < hi and lo < self.hi:
            raise FloatingPointError(UNDECIDED)
        return bool(self.lo >= hi)

    def __lt__(self, other: Any) -> bool:
        return not self > other

    def __abs__(self) -> Any:
        return self * exact_sign(self)

    def __floor__(self) -> int:
        if self.hi > math.floor(self.lo) + 1:
            raise FloatingPointError(UNDECIDED)
        return math.floor(self.lo)

    def __float__(self) -> float:
        return float((self.lo + self.hi) / 2)


def exact_ends(x: Any) -> tuple[Any, Any]:
    """Fractions below and above a number."""
    return (x.lo, x.hi) if isinstance(x, Between) else (x, x)


def _in_decimals(name: str, x: Any) -> Between:
    """The `name` function, exp or ln, of a fraction that is not vast."""
    context = Context(prec=80)
    value = Fraction(getattr(context, name)(context.divide(x.numerator, x.denominator)))
    error = (abs(value) + (name == "ln")) / Fraction(10**70)
    return Between(value - error, value + error)


def exact_exp(x: Any) -> Any:
    """The exponential, which is a fraction only at 0."""
    lo, hi = exact_ends(x)
    if lo == hi == 0:
        return 1
    if hi > MOST_BITS:
        raise OverflowError
    least = _in_decimals("exp", lo).lo if lo > -MOST_BITS / 10 else 0
    return Between(least, _in_decimals("exp", max(hi, -MOST_BITS // 10)).hi)


def exact_log(x: Any, base: Any = None) -> Any:
    """The logarithm, as a fraction where it is one."""
    if not x > 0:
        raise ValueError
    lo, hi = exact_ends(x)
    value: Any = 0 if lo == hi == 1 else _in_decimals("ln", lo)
    value = value if lo == hi else Between(exact_ends(value)[0], _in_decimals("ln", hi).hi)
    if base is None:
        return value
    value = value * (Fraction(1) / exact_log(base))
    if isinstance(x, Between) or isinstance(base, Between) or abs(float(value)) > MOST_BITS:
        return value
    ratio = Fraction(float(value)).limit_denominator(64)
    return ratio if x**ratio.denominator == Fraction(base) ** ratio.numerator else value


def exact_powers(*pairs: tuple[Any, Any]) -> Any:
    """The product of base**exponent, as a fraction where it is one."""
    factor: Any = 1
    roots = []
    for base, exponent in pairs:
        is_whole = not isinstance(exponent, Between) and exponent % 1 == 0
        if not isinstance(base, Between) and base == 0:
            factor *= Fraction(0) ** exact_sign(exponent)
        elif is_whole and not isinstance(base, Between) and _is_short(base, exponent):
            factor *= Fraction(base) ** int(exponent)
        else:
            factor *= exact_sign(base) ** int(exponent % 2) if is_whole else 1
            roots.append((abs(base) if is_whole else base, exponent))
    value = exact_exp(sum(exponent * exact_log(base) for base, exponent in roots))
    if isinstance(value, Between) and not any(isinstance(x, Between) for p in roots for x in p):
        degree = math.lcm(*(exponent.denominator for _, exponent in roots))
        if all(_is_short(base, exponent * degree) for base, exponent in roots):
            power = math.prod((Fraction(b) ** int(e * degree) for b, e in roots), start=Fraction(1))
            top, bottom = (
                math.floor(exact_ends(exact_exp(exact_log(n) * Fraction(1, degree)))[1])
                for n in power.as_integer_ratio()
            )
            value = Fraction(top, bottom) if Fraction(top, bottom) ** degree == power else value
    return factor * value


def _is_short(base: Any, exponent: Any) -> bool:
    bits = max(abs(base.numerator), base.denominator).bit_length() - 1
    return bool(bits * abs(exponent) <= MOST_BITS)


def exact_sine(half_turns: Any, pi: Between) -> Any:
    """sin(pi*half_turns). By Niven's theorem, only 0, 1/2 and 1 are the sizes of fractions."""
    lo, hi = exact_ends(half_turns)
    sign, rest = (1, lo % 2) if lo % 2 < 1 else (-1, lo % 2 - 1)
    rest = min(rest, 1 - rest)
    if lo == hi and 6 * rest in (0, 1, 3):
        return sign * min(3 * rest, 1)
    unit = 10**80
    angle = term = total = math.floor(rest * pi.lo * unit)
    for n in range(2, 80, 2):
        term = -term * angle * angle // (unit * unit * n * (n + 1))
        total += term
    value, error = Fraction(sign * total, unit), 4 * (hi - lo) + pi.hi - pi.lo + Fraction(1, 10**70)
    # It is irrational, so its size is below 1, however near a crest it is.
    ends = (value - error, value + error)
    return Between(*((max(-1, ends[0]), min(1, ends[1])) if lo == hi else ends))


def exact_falling(x: Any, n: Any, *, over_factorial: bool = False) -> Any:
    """x*(x - 1)*...*(x - n + 1), or that over n!."""
    if over_factorial and not isinstance(x, Between) and x % 1 == 0 and 0 < x < 2 * n:
        n = x + -1 * n
    if isinstance(n, Between) or n % 1 or n > MOST_BITS / 20 or (n < 0 and not over_factorial):
        raise FloatingPointError(UNDECIDED)
    product = math.prod(x + -j for j in range(int(n))) * (n >= 0)
    return product * Fraction(1, math.factorial(max(int(n), 0))) if over_factorial else product


def exact_factorial(n: Any) -> Any:
    """The factorial of a whole number."""
    if n < 0 and not isinstance(n, Between) and n % 1 == 0:
        raise ZeroDivisionError
    return exact_falling(n, n)


def exact_known(x: Any, values: dict[int, Any]) -> Any:
    """Any other function, of which only these values are known exactly."""
    if x not in values:
        raise FloatingPointError(UNDECIDED)
    return values[x]
