"""Interval arithmetic on arrays: a formula that is handed a `Range` returns bounds on its values.

Ends are not rounded outward, and NaN means that nothing is known.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from symsample._kernels.logs import (
    at_ends,
    log_scaled_besseli,
    log_scaled_besselk,
    log_softplus,
    lower_gamma_logs,
    upper_gamma_logs,
)

# Functions that rise or fall in their last argument, with the least value that it may take.
MONOTONE_FROM = {
    **dict.fromkeys(["exp", "expm1", "sinh", "tanh", "arcsinh", "arctan", "erf", "erfc"], -np.inf),
    **dict.fromkeys(["erfi", "log_ndtr", "floor", "ceil", "sign", "negative", "positive"], -np.inf),
    **dict.fromkeys(["log", "sqrt", "psi", "kv", "kve", "iv", "gammainc", "gammaincc", "expn"], 0),
    **dict.fromkeys(["log1p", "arcsin", "arccos", "arctanh"], -1),
    "arccosh": 1,
}


def ends_of(value: Any) -> tuple[Any, Any]:
    """The least and the greatest value of a range or of a plain number."""
    return (value.lo, value.hi) if isinstance(value, Range) else (value, value)


def through(function: Callable[[Any], Any], z: Any) -> Any:
    """A monotone function of a range or of a plain number."""
    if not isinstance(z, Range):
        return function(z)
    return z.between(function(z.lo), function(z.hi))


def _range_product(a: Any, b: Any) -> "Range":
    if not isinstance(a, Range):
        a, b = b, a
    corners = [
        end * other
        for end in (a.lo, a.hi)
        for other in ((b.lo, b.hi) if isinstance(b, Range) else (b,))
    ]
    lo, hi = np.minimum(corners[0], corners[1]), np.maximum(corners[0], corners[1])
    for corner in corners[2:]:
        lo, hi = np.minimum(lo, corner), np.maximum(hi, corner)
    if np.isnan(lo).any():  # zero times infinity is zero here
        unknown = sum(np.isnan(end) for end in (*ends_of(a), *ends_of(b))) > 0
        for least, most in (ends_of(a), ends_of(b)):  # unless that infinity is an overflow
            unknown = unknown | (least == np.inf) | (most == -np.inf)
        unknown = unknown & (isinstance(b, Range) or b != 0)
        known = np.broadcast_arrays(*(np.where(np.isnan(c) & ~unknown, 0, c) for c in corners))
        lo, hi = np.min(known, axis=0), np.max(known, axis=0)
    return Range(lo, hi)


def _range_reciprocal(z: Any) -> Any:
    if not isinstance(z, Range):
        return np.divide(1.0, z)
    inside = ~((z.lo >= 0) | (z.hi <= 0))
    lo = np.where(inside | (z.hi == 0), -np.inf, 1 / z.hi)
    return Range(lo, np.where(inside | (z.lo == 0), np.inf, 1 / z.lo))


def _range_power(base: Any, p: Any) -> Any:
    if isinstance(p, Range):
        return np.exp(p * np.log(base))
    if np.ndim(p) == 0 and p < 0:
        return _range_reciprocal(_range_power(base, -p))
    if np.any(base.lo < 0):
        size = np.abs(base)
        odd = p % 2 == 1
        base = Range(np.where(odd, base.lo, size.lo), np.where(odd, base.hi, size.hi))
    return through(lambda z: z**p, base)


def _range_cosine(z: "Range") -> "Range":
    ends, turns = through(np.cos, z), z / (2 * np.pi)
    has_crest = np.ceil(turns.lo) <= turns.hi
    has_trough = np.ceil(turns.lo - 0.5) <= turns.hi - 0.5
    return Range(np.where(has_trough, -1.0, ends.lo), np.where(has_crest, 1.0, ends.hi))


def _range_sine(z: "Range") -> "Range":
    ends, wave = through(np.sin, z), _range_cosine(z - np.pi / 2)
    return Range(np.where(wave.lo == -1, -1.0, ends.lo), np.where(wave.hi == 1, 1.0, ends.hi))


def _range_log_gamma(z: "Range") -> "Range":
    ends = through(special.gammaln, Range(np.maximum(z.lo, 0), np.maximum(z.hi, 0)))
    return Range(np.where((z.lo < 1.47) & (z.hi > 1.46), -0.1215, ends.lo), ends.hi)


def _range_difference(a: Any, b: Any) -> "Range":
    (a_lo, a_hi), (b_lo, b_hi) = ends_of(a), ends_of(b)
    return Range(a_lo - b_hi, a_hi - b_lo)


def _range_less(a: Any, b: Any) -> "Range":
    """Whether it holds for certain, and whether it may hold."""
    gap = _range_difference(a, b)
    return Range(gap.hi < 0, ~(gap.lo > 0))


def _range_equal(a: Any, b: Any) -> "Range":
    gap = _range_difference(a, b)
    return Range((gap.lo == 0) & (gap.hi == 0), ~((gap.lo > 0) | (gap.hi < 0)))


def _range_not(test: "Range") -> "Range":
    return Range(~test.hi, ~test.lo)


def _range_choice(test: Any, yes: Any, no: Any) -> "Range":
    (surely, maybe), (yes_lo, yes_hi), (no_lo, no_hi) = ends_of(test), ends_of(yes), ends_of(no)
    lo = np.where(surely, yes_lo, np.where(maybe, np.minimum(yes_lo, no_lo), no_lo))
    return Range(lo, np.where(surely, yes_hi, np.where(maybe, np.maximum(yes_hi, no_hi), no_hi)))


class Range(np.lib.mixins.NDArrayOperatorsMixin):
    """Arrays of intervals, on which NumPy's functions give enclosures."""

    def __init__(self, lo: Any, hi: Any) -> None:
        self.lo, self.hi = lo, hi

    def between(self, first: Any, last: Any) -> "Range":
        """A monotone function, from its values at the ends."""
        return Range(np.minimum(first, last), np.maximum(first, last))

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        name, (*orders, z) = function.__name__, inputs
        if name in ("add", "maximum", "minimum", "logaddexp", "bitwise_and", "bitwise_or"):
            return Range(*map(function, ends_of(inputs[0]), ends_of(z)))
        if name in MONOTONE_FROM and not any(isinstance(order, Range) for order in orders):
            if (least := MONOTONE_FROM[name]) > -np.inf:
                z = Range(np.maximum(z.lo, least), np.maximum(z.hi, least))
            return through(lambda end: function(*orders, end), z)
        rules: dict[str, Callable[..., Any]] = {
            "subtract": _range_difference,
            "multiply": _range_product,
            "divide": lambda a, b: _range_product(a, _range_reciprocal(b)),
            "power": _range_power,
            "absolute": lambda a: Range(
                np.maximum(np.maximum(a.lo, -a.hi), 0), np.maximum(-a.lo, a.hi)
            ),
            "cosh": lambda a: through(np.cosh, np.abs(a)),
            "cos": _range_cosine,
            "sin": _range_sine,
            "tan": lambda a: np.sin(a) / np.cos(a),
            "gammaln": _range_log_gamma,
            "heaviside": lambda a, _: (np.sign(a) + 1) / 2,
            "invert": _range_not,
            "equal": _range_equal,
            "not_equal": lambda a, b: _range_not(_range_equal(a, b)),
            **dict.fromkeys(["less", "less_equal"], _range_less),
            **dict.fromkeys(["greater", "greater_equal"], lambda a, b: _range_less(b, a)),
        }
        return rules[name](*inputs) if name in rules else NotImplemented

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.where:
            return _range_choice(*inputs)
        if function is np.select:
            tests, choices, result = inputs
            for test, choice in zip(tests[::-1], choices[::-1], strict=True):
                result = _range_choice(test, choice, result)
            return result
        return NotImplemented


def slope_at_jump(z: Any) -> Any:
    """Zero, but unbounded over a range in which z changes sign."""
    lo, hi = ends_of(z)
    size = np.where((lo < 0) & (hi > 0), np.inf, 0.0)
    return Range(-size, size) if isinstance(z, Range) else size


def mean_among(mean: Any, *values: Any) -> Any:
    """A weighted mean, which lies among the values even where its weights are not known."""
    if not isinstance(mean, Range):
        return mean
    ends = np.broadcast_arrays(*(end for value in values for end in ends_of(value)))
    return Range(np.fmax(mean.lo, np.min(ends, axis=0)), np.fmin(mean.hi, np.max(ends, axis=0)))


def erfc_log_slope(z: Any) -> Any:
    """erfc'(z)/erfc(z)."""
    return through(lambda end: -2 / np.sqrt(np.pi) / special.erfcx(end), z)


def erf_step_log_slope(h: Any, z: Any) -> Any:
    """The slope of log(erf(z + h/2) - erf(z - h/2)), which falls. It is within h of -2*z."""

    def slope(end: Any) -> Any:
        size = np.abs(end)
        near, far = (special.erfcx(size + side * h / 2) for side in (-1, 1))
        rest = -np.expm1(np.log(far / near) - 2 * size * h)
        value = -2 / np.sqrt(np.pi) / near * -np.expm1(-2 * size * h) / rest
        return np.where((h < 1e-5) | (size == np.inf), -2 * end, np.sign(end) * value)

    return through(slope, z)


def softplus_log_slope(z: Any) -> Any:
    """The slope of log(log(1 + exp(z))), which falls from 1 to 0."""

    def slope(end: Any) -> Any:
        end = np.maximum(end, -50)
        return np.exp(-np.logaddexp(0, -end) - log_softplus(end))

    return through(slope, z)


def erfi_rate(z: Any) -> Any:
    """z*erfi'(z)/erfi(z), which rises with |z|."""
    return through(lambda end: np.where(end == 0, 1, end / special.dawsn(end)), np.abs(z))


def besseli_ratio(order: Any, z: Any) -> Any:
    """I(order + 1, z)/I(order, z)."""

    def ratio(v: Any, end: Any) -> Any:
        size = np.abs(end)
        value = np.exp(log_scaled_besseli(v + 1, size) - log_scaled_besseli(v, size))
        value = np.where(size == 0, np.where(v > -1, 0, np.inf), np.where(size < np.inf, value, 1))
        return np.copysign(value, end)

    is_monotone = (order >= -0.5) | (order == np.floor(order))
    if np.all(is_monotone):
        return at_ends(ratio, order, z)
    # It passes 1 and comes back, so it is bounded by the recurrence from the next order.
    from_next = 1 / (np.divide(2 * order + 2, z) + at_ends(ratio, order + 1, z))
    lo, hi = (
        np.where(is_monotone, own, np.where(order > -1, other, np.nan))
        for own, other in zip(ends_of(at_ends(ratio, order, z)), ends_of(from_next), strict=True)
    )
    return Range(lo, hi) if isinstance(z, Range) else lo


def besselk_log_slope(order: Any, z: Any) -> Any:
    """K'(order, z)/K(order, z), which rises to -1."""

    def slope(v: Any, end: Any) -> Any:
        value = -np.exp(log_scaled_besselk(v - 1, end) - log_scaled_besselk(v, end)) - v / end
        return np.where(end == 0, -np.inf, np.where(end == np.inf, -1, value))

    return at_ends(slope, np.abs(order), z)


def lowergamma_rate(a: Any, z: Any) -> Any:
    """The slope of log(lowergamma(a, z)) against log z, which falls from a to 0."""
    return np.exp(at_ends(lambda shape, end: lower_gamma_logs(shape, end)[1], a, z))


def uppergamma_rate(a: Any, z: Any) -> Any:
    """The slope of log(uppergamma(a, z)) against log z, which falls without bound."""
    return -np.exp(at_ends(lambda shape, end: upper_gamma_logs(shape, end)[1], a, z))


def psi_rest(z: Any) -> Any:
    """z*(psi(z) - log(z)), which rises from -1 to -1/2."""
    return through(
        lambda end: np.where(
            end < 1e4, end * (special.psi(end) - np.log(end)), -0.5 - 1 / (12 * end)
        ),
        z,
    )


def log1p_ratio(z: Any) -> Any:
    """log1p(z)/z, which falls."""
    return through(lambda end: np.where(end == 0, 1, np.log1p(end) / end), z)


def log1p_rate(z: Any) -> Any:
    """The slope of log|log1p(z)| against log|z|, which falls."""

    def rate(end: Any) -> Any:
        value = np.where(end == np.inf, 0, end / (1 + end) / np.log1p(end))
        return np.where(end == 0, 1, np.where(end <= -1, np.inf, value))

    if isinstance(z, Range):  # an infinite lower end is an overflow
        return Range(rate(z.hi), rate(np.minimum(z.lo, 1e308)))
    return np.where(z == np.inf, np.nan, rate(z))


def expm1_rate(z: Any) -> Any:
    """The slope of log|expm1(z)| against log|z|, which rises."""
    return through(lambda end: 1 / special.exprel(-end), z)


def whole_step(t: Any) -> Any:
    """ceil(t), at least 1. A knot at an integer may come back from its logarithm a little large."""
    return np.maximum(1, np.ceil(t * (1 - 1e-14)))


def seen_on(term: Callable[..., Any], t: Range, *values: Any) -> Range:
    """The range that a term takes at points ever farther along an endless range."""
    start = np.where(t.lo > 0, t.lo, t.hi)
    steps = [np.where(t.lo > 0, factor, 1 / factor) for factor in (1, 2, 10, 1e3, 1e8, 1e20, 1e60)]
    seen = np.broadcast_arrays(*(term(start * step, *values) for step in steps))
    return Range(np.fmin.reduce(seen), np.fmax.reduce(seen))
