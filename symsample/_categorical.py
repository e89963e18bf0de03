"""`categorical`: a law given by a finite table."""

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Rational
from typing import Any

import numpy as np
import sympy as sp

from symsample._law import Law
from symsample._laws.categorical import Categories
from symsample._model.errors import InvalidDensityError
from symsample._model.inputs import has_masked, is_real_number
from symsample._model.literals import exact
from symsample._model.pickling import check_format

_PICKLE_FORMAT = 1
_LARGEST_EXPONENT = 10_000


@dataclass(frozen=True, repr=False)
class Categorical(Law):
    """A finite table. Make one with `categorical`."""

    _values: tuple[Any, ...]
    _weights: tuple[Any, ...]

    def _compile(self, method: str, prefix: str = "") -> Categories:
        return Categories(self._values, list(map(_fraction, self._weights)), method, prefix)

    def __repr__(self) -> str:
        return f"categorical({reprlib.repr([*self._values])}, {reprlib.repr([*self._weights])})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_PICKLE_FORMAT, self._values, self._weights)


def categorical(values: Iterable[Any], weights: Iterable[Any]) -> Categorical:
    """The law that takes each value with a probability in proportion to its weight.

    Parameters
    ----------
    values : iterable
        Any objects. Draws are int64, float64, bool or strings where all the values fit one of
        those, and otherwise the objects themselves.
    weights : iterable of numbers
        One for each value. They need not add up to 1.

    Raises
    ------
    InvalidDensityError
        If a weight is negative or no finite number, if all are zero, or if the lengths differ.

    Examples
    --------
    >>> import symsample as ss
    >>> weather = ss.compile(ss.categorical(["sun", "rain"], [3, 1]))
    >>> print(weather.pmf("rain"), weather.sample(5, rng=0).dtype)
    0.25 <U4
    """
    if isinstance(weights, Mapping):
        raise InvalidDensityError(
            "the weights are a mapping, which would give its keys. Pass its keys() and values()."
        )
    if isinstance(weights, str | bytes):
        raise InvalidDensityError("the weights are text. Give a list of numbers.")
    law = Categorical(
        tuple(map(_plain, _items(values, "values"))),
        tuple(map(_as_meant, _items(weights, "weights"))),
    )
    if len(law._values) != len(law._weights):
        raise InvalidDensityError(
            f"there are {len(law._values)} values and {len(law._weights)} weights. Give one each."
        )
    for index, weight in enumerate(law._weights):
        try:
            fault = "negative" if _fraction(weight) < 0 else ""
        except (TypeError, ValueError, OverflowError):
            fault = "not a finite real number"
        except ArithmeticError:
            fault = f"not resolved between 1e-{_LARGEST_EXPONENT} and 1e{_LARGEST_EXPONENT}"
        if fault:
            raise InvalidDensityError(f"the weight at index {index}, {weight!r:.40}, is {fault}.")
    if any(isinstance(value, float) and np.isnan(value) for value in law._values):
        raise InvalidDensityError("a value is NaN, which equals nothing. Use None in its place.")
    if not any(map(_fraction, law._weights)):
        raise InvalidDensityError("no weight is above zero, so there is nothing to draw.")
    return law


def _items(given: Iterable[Any], role: str) -> tuple[Any, ...]:
    if isinstance(given, set | frozenset) or not np.iterable(given):
        raise InvalidDensityError(f"the {role} must come in an order, as in a list.")
    items = tuple(given)
    if has_masked(items):
        raise InvalidDensityError(f"the {role} have masked entries. Fill or remove them.")
    return items


def _as_meant(weight: Any) -> Any:
    """A narrow float means the shortest decimal of its own precision."""
    weight = weight[()] if isinstance(weight, np.ndarray) else weight
    if isinstance(weight, np.float16 | np.float32):
        return float(str(weight))
    return _plain(weight)


def _plain(item: Any) -> Any:
    if isinstance(item, np.number | np.bool_ | np.str_) and not isinstance(item, np.timedelta64):
        return item.item()
    return int(item) if isinstance(item, sp.Integer) else item


def _fraction(weight: Any) -> Fraction:
    if type(weight) is float:
        return Fraction(repr(weight))
    if not is_real_number(weight):
        raise TypeError
    if isinstance(weight, sp.Basic) and not (weight := exact(weight)).is_Rational:
        # A double would take exp(-800) for 0.
        weight = Decimal(str(weight.evalf(30, strict=True)) if weight.is_finite else "nan")
    if isinstance(weight, Decimal | np.longdouble):
        weight = Decimal(str(weight))
        if weight.is_finite() and abs(weight.adjusted()) > _LARGEST_EXPONENT:
            raise ArithmeticError
        return Fraction(weight)
    if isinstance(weight, Rational):
        return Fraction(int(weight.numerator), int(weight.denominator))
    return Fraction(repr(float(weight)))


def _restore(version: int, values: tuple[Any, ...], weights: tuple[Any, ...]) -> Categorical:
    """Pickles refer to this function by name: it must not move."""
    check_format("categorical law", version, _PICKLE_FORMAT)
    return categorical(values, weights)
