"""The numeric functions of a finite table, from exact sums of its weights."""

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from symsample._laws.base import Array
from symsample._model.errors import UnsupportedError, WrongTypeError
from symsample._model.inputs import has_masked, is_real_number, real_array

_TIE = 1e-15  # a level this near a value of the CDF means that value
_LEAST_BITS = 120


def whole_weights(weights: Sequence[Fraction]) -> list[int]:
    """Integers in the same proportions, to far more digits than a double has.

    A common denominator would grow with every weight, as for 1/k.
    """
    sizes = (w.numerator.bit_length() - w.denominator.bit_length() for w in weights if w)
    shift = max(0, _LEAST_BITS - min(sizes))
    return [(weight.numerator << shift) // weight.denominator for weight in weights]


def first_reaching(levels: Array, p: Array) -> Array:
    """The index of the first of the ascending `levels` that is p or more, but for rounding.

    The levels are those of a CDF, which end at 1, or minus those of its complement.
    """
    distinct, first = np.unique(levels, return_index=True)
    steps = np.diff(distinct, append=float(distinct[-1] > 0))
    slack = np.minimum(_TIE * np.abs(distinct), steps / 4)
    return np.asarray(np.append(first, levels.size)[(distinct + slack).searchsorted(p)])


class _ByEquality:
    """A key for a value that has no hash."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __hash__(self) -> int:
        return hash(type(self.value))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _ByEquality):
            return False
        try:
            return self.value is other.value or bool(self.value == other.value)
        except (TypeError, ValueError):  # it compares by elements
            return False


def _key(value: Any) -> Hashable:
    """The same for equal values."""
    try:
        hash(value)
    except TypeError:
        value = value.tolist() if isinstance(value, np.ndarray) else value
        if isinstance(value, list | tuple):
            return (_ByEquality, isinstance(value, list), *map(_key, value))
        if isinstance(value, dict):
            return (_ByEquality, frozenset((name, _key(item)) for name, item in value.items()))
        return value if isinstance(value, int | float) else _ByEquality(value)
    return value  # type: ignore[no-any-return]


class Chances:
    """A table's functions. Those that need an order are for real numbers only."""

    takes_any_dtype = True

    def __init__(self, values: Sequence[Any], weights: Sequence[int], *, is_numeric: bool) -> None:
        self.is_numeric = is_numeric  # whether draws are NumPy's numbers
        self._places = dict[Hashable, int]()
        self.values, self.weights = list[Any](), list[int]()  # of the distinct values
        for value, weight in zip(values, weights, strict=True):
            place = self._places.setdefault(_key(value), len(self._places))
            if place == len(self.values):
                self.values.append(value)
                self.weights.append(0)
            self.weights[place] += weight
        self._total = sum(weights)
        self.chances = np.array([weight / self._total for weight in self.weights])

    @property
    def labels(self) -> list[str]:
        """The distinct values, as text."""
        return list(map(str, self.values))

    def as_points(self, given: Any) -> Array:
        """One value or many, as they are. NumPy would split a tuple, and make text of 1."""
        if has_masked(given):
            raise WrongTypeError("the values have masked entries. Pass one masked array.")
        if not self._is_many(given):
            point = np.empty((), object)
            point[()] = given[()] if isinstance(given, np.ndarray) and not given.ndim else given
            return point
        if hasattr(given, "__array__") and not self._has_lists:
            return np.asarray(given)
        parts = [self.as_points(item) for item in given]
        if len({part.shape for part in parts}) > 1:
            raise WrongTypeError("the values come in rows of different lengths. Give a flat list.")
        return np.stack(parts) if parts else np.empty(0, object)

    @cached_property
    def _has_lists(self) -> bool:
        return any(isinstance(value, list | np.ndarray) for value in self.values)

    @cached_property
    def _has_tuples(self) -> bool:
        return any(isinstance(value, tuple) for value in self.values)

    def _is_many(self, given: Any) -> bool:
        is_array = hasattr(given, "__array__") and np.ndim(given) > 0
        if not (is_array or isinstance(given, list | tuple | range)):
            return False
        if not (self._has_tuples if isinstance(given, tuple) else self._has_lists):
            return True
        # It is of the values' own kind, so it is one of them unless it holds such things.
        return _key(given) not in self._places and any(
            isinstance(item, list | tuple | np.ndarray) or _key(item) in self._places
            for item in given
        )

    def indices(self, x: Array) -> Array:
        """The place of each among the distinct values, or -1."""
        if x.dtype.kind == "O":
            found = [self._places.get(_key(value), -1) for value in x.flat]
            return np.array(found, np.intp).reshape(x.shape)
        distinct, index = np.unique(x, return_inverse=True)
        items = list(distinct) if x.dtype.kind in "mM" else distinct.tolist()
        return np.asarray(self.indices(np.fromiter(items, object))[index].reshape(x.shape))

    def pmf(self, x: Array) -> Array:
        """The probability of each value."""
        return self._looked_up(np.append(self.chances, 0), x)

    def logpmf(self, x: Array) -> Array:
        """Its logarithm, also where it underflows."""
        return self._looked_up(self._logs, x)

    @cached_property
    def _logs(self) -> Array:
        def logarithm(weight: int) -> float:
            if 2 * weight > self._total:
                return math.log1p((weight - self._total) / self._total)
            if (chance := weight / self._total) > 1e-300:
                return math.log(chance)
            return math.log(weight) - math.log(self._total) if weight else -math.inf

        return np.array([*map(logarithm, self.weights), -math.inf])

    def _looked_up(self, table: Array, x: Array) -> Array:
        found = np.asarray(table[self.indices(x)])
        return np.where(np.isnan(x), np.nan, found) if x.dtype.kind == "f" else found

    @cached_property
    def _steps(self) -> tuple[Array, Array, Array]:
        """The possible values in order; the mass below each and at the end; and that not below."""
        if not (self.is_numeric or all(map(is_real_number, self.values))):
            raise UnsupportedError("the values are not all real numbers, so they have no order.")
        values = real_array(self.values, "a value")
        order = [i for i in np.argsort(values).tolist() if self.weights[i]]
        sums = list(accumulate((self.weights[i] for i in order), initial=0))
        below = np.array([part / self._total for part in sums])
        above = np.array([(self._total - part) / self._total for part in sums])
        return values[order], below, above

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible draw."""
        return self._steps[0][0].item(), self._steps[0][-1].item()

    def _tail(self, x: Array, sums: Array) -> Array:
        values, real = self._steps[0], x.astype(np.float64)
        if values.dtype != x.dtype and (np.abs(real) >= 2**53).any():
            # Python compares an integer with a float exactly, where NumPy rounds the integer.
            values, x = values.astype(object), x.astype(object)
        with np.errstate(invalid="ignore"):
            return np.where(np.isnan(real), np.nan, sums[values.searchsorted(x, side="right")])

    def cdf(self, x: Array) -> Array:
        """The probability at or below x."""
        return self._tail(x, self._steps[1])

    def ccdf(self, x: Array) -> Array:
        """The probability above x."""
        return self._tail(x, self._steps[2])

    def icdf(self, p: Array) -> Array:
        """The least x with cdf(x) >= p."""
        return self._inverse(p, first_reaching(self._steps[1][1:], p.astype(np.float64)), 1)

    def iccdf(self, p: Array) -> Array:
        """The least x with ccdf(x) <= p."""
        return self._inverse(p, first_reaching(-self._steps[2][1:], -p.astype(np.float64)), 0)

    def _inverse(self, p: Array, index: Array, at_top: int) -> Array:
        """Floats, or integers if doubles would change them and no NaN is needed."""
        values, is_level = self._steps[0], (p >= 0) & (p <= 1)
        found = np.asarray(values.take(np.where(p == at_top, values.size, index), mode="clip"))
        is_vast = values.dtype.kind in "iu" and max(map(abs, self.support)) > 2**53
        return found if is_vast and is_level.all() else np.where(is_level, found, np.nan)
