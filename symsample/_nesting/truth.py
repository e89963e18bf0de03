"""A density as the user typed it, for the audits of what is built from it."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue, Typed
from symsample._enclose.precision import working_precision
from symsample._model.description import Description
from symsample._model.errors import UnsupportedError
from symsample._model.support import integers_of, intervals_of
from symsample._model.wording import brief

Place = Mapping[str, Any]  # numbers by name


class Named:
    """A formula as typed, at numbers that are given by name."""

    def __init__(self, expr: sp.Basic) -> None:
        self._typed = Typed(expr, sorted(expr.free_symbols, key=sp.default_sort_key))

    def __call__(self, place: Place, accuracy: int = 60) -> arb | NoValue:
        """An exact 0, or a narrow ball."""
        if any(symbol.name not in place for symbol in self._typed.symbols):
            return NoValue.UNDECIDED
        values = (place[symbol.name] for symbol in self._typed.symbols)
        return self._typed.value(*values, accuracy=accuracy, most_bits=1100)


class Truth:
    """The formula within its limits, and 0 outside."""

    def __init__(self, given: Description) -> None:
        self.given, self.names = given, [variable.name for variable in given.variables]
        self._formula = Named(sp.exp(given.expr, evaluate=False) if given.log else given.expr)
        self._factor: Named | None = None
        self._values: Place = {}
        # Inner limits may be real only within the outer ones.
        self._limits = [Named(_within(limit, given)) for limit in reversed(given.limits)]

    def __call__(self, place: Place, accuracy: int = 60) -> arb | NoValue:
        """The value at a place."""
        place = {**self._values, **place}
        for limit in self._limits:
            if isinstance(holds := limit(place), NoValue) or holds.is_zero():
                return holds
        value = self._formula(place, accuracy)
        if self._factor is None or isinstance(value, NoValue):
            return value
        factor = self._factor(place, accuracy)
        with working_precision(256):
            return factor if isinstance(factor, NoValue) else value / factor

    def over(self, factor: Named, values: Place | None) -> "Truth":
        """Divided by a factor in the parameters, with `values` for those that a place lacks."""
        other = copy(self)
        other._factor, other._values = factor, values or {}
        return other

    def log_at(self, point: Sequence[Any], log_scale: arb | float = 0) -> float | None:
        """The logarithm less `log_scale`, for a density without parameters; None if unknown."""
        value = self(dict(zip(self.names, point, strict=True)))
        if isinstance(value, NoValue) or value < 0:
            return None
        with working_precision(256):
            return float(value.log() - log_scale) if value > 0 else -math.inf

    def failure(self, what: str, point: Sequence[Any]) -> UnsupportedError:
        """The refusal after an audit has failed."""
        return UnsupportedError(
            f"{what} does not match {brief(self.given.expr)} at {place_text(self.names, point)}, "
            "so it cannot be sampled exactly. Rescale or simplify it."
        )


def place_text(variables: Sequence[object], point: Sequence[Any]) -> str:
    """A point, for a message."""
    pairs = zip(variables, point, strict=True)
    return ", ".join(f"{variable} = {float(value):.6g}" for variable, value in pairs)


def _within(limit: Any, given: Description) -> sp.Basic:
    x = limit[0]
    k = sp.Symbol(x.name, real=True)
    spans, member = integers_of(limit, k) if given.discrete else (intervals_of(limit), sp.true)
    ranges = (
        sp.And(sp.Ge(k, lo, evaluate=False), sp.Le(k, hi, evaluate=False), evaluate=False)
        for lo, hi in spans
    )
    return sp.And(sp.Or(*ranges, evaluate=False), member, evaluate=False)
