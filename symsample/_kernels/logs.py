"""Logarithms of functions whose values overflow or underflow a double."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]


def log_abs_expm1(z: Floats) -> Floats:
    """log|exp(z) - 1|."""
    value: Floats = np.maximum(z, 0) + np.log(-np.expm1(-np.abs(z)))
    return value


def log_abs_sinh(z: Floats) -> Floats:
    """log|sinh(z)|."""
    value: Floats = np.abs(z) + np.log(-np.expm1(-2 * np.abs(z)) / 2)
    return value


def log_cosh(z: Floats) -> Floats:
    """log(cosh(z))."""
    value: Floats = np.logaddexp(z, -z) - np.log(2)
    return value


def log_erfc(z: Floats) -> Floats:
    """log(erfc(z))."""
    value: Floats = special.log_ndtr(-np.sqrt(2) * z) + np.log(2)
    return value


def log_erf_step(h: Any, z: Any) -> Any:
    """log(erf(z + h/2) - erf(z - h/2)), for a positive h."""
    near = log_erfc(np.abs(z) - h / 2)
    return near + log_abs_expm1(log_erfc(np.abs(z) + h / 2) - near)


def log_softplus(z: Floats) -> Floats:
    """log(log(1 + exp(z)))."""
    return np.where(z < -40, z, np.log(np.logaddexp(0, np.maximum(z, -40))))


def at_ends(function: Callable[[Any, Any], Floats], order: Any, z: Any) -> Any:
    """A function that is monotone in z, of plain numbers or of intervals."""
    for value in (z, order):
        if hasattr(value, "of_logarithm"):
            return value.of_logarithm(function, order, z)
    kinds = [value for value in (z, order) if hasattr(value, "between")]
    if not kinds:
        return function(*np.broadcast_arrays(order * 1.0, z * 1.0))
    (order_lo, order_hi), (lo, hi) = (
        (getattr(value, "lo", value), getattr(value, "hi", value)) for value in (order, z)
    )
    first, last = at_ends(function, order_hi, lo), at_ends(function, order_lo, hi)
    return kinds[0].between(first, last)


def _log_debye(order: Floats, z: Floats, side: int) -> Floats:
    """Debye's series for log(I*exp(-z)) if `side` is 1, and for log(K*exp(z)) if it is -1."""
    size = np.hypot(order, z)
    q, step = (order / size) ** 2, side / size
    series = np.polyval([185910725, -446185740, 349922430, -94121676, 4465125], q) / 39813120
    series = series * step + np.polyval([-425425, 765765, -369603, 30375], q) / 414720
    series = series * step + np.polyval([385, -462, 81], q) / 1152
    series = series * step + (3 - 5 * q) / 24
    angle = np.where(z < order, np.log(order + size) - np.log(z), np.arcsinh(order / z))
    growth = order * (order / (size + z) - angle) - np.log(np.pi) / 2
    value: Floats = side * growth - (np.log(2) + np.log(size)) / 2 + np.log1p(series * step)
    return value


def log_scaled_besseli(order: Floats, z: Floats) -> Floats:
    """log|I(order, z)| - z, for z >= 0. SciPy underflows at a large order or a tiny z."""
    order = np.where(order == np.floor(order), np.abs(order), order)
    if np.all(order == 0) or np.all(order == 1):  # these have faster functions
        value: Floats = np.log(special.i1e(z) if np.any(order) else special.i0e(z))
    else:
        value = np.log(np.abs(special.ive(order, z)))
    is_lost = ~(np.abs(value) < 600) | (np.hypot(order, z) > 1e4)
    if is_lost.any():
        near = special.xlogy(order, z / 2) - special.gammaln(order + 1) + z * z / (4 * order + 4)
        has_series = (order >= 0) | (z > 50 - 2 * order)
        other = np.where(has_series, _log_debye(np.abs(order), z, 1), np.nan)
        value = np.where(is_lost, np.where(z < 1e-3, near - z, other), value)
    return value


def log_scaled_besselk(order: Floats, z: Floats) -> Floats:
    """log(K(order, z)) + z. SciPy overflows at a large order or a tiny z."""
    order = np.abs(order)
    value: Floats = np.log(special.kve(order, z))
    is_lost = ~(np.abs(value) < 600) | (np.hypot(order, z) > 1e4)
    if is_lost.any():
        near = special.gammaln(order) - np.log(2) - order * np.log(z / 2)
        near = np.where(order < 0.1, np.nan, near - z * z / np.maximum(4 * order - 4, 1))
        other = np.where(z < 1e-3, np.where(z == 0, np.inf, near + z), _log_debye(order, z, -1))
        value = np.where(is_lost, other, value)
    return value


def log_abs_besseli(order: Any, z: Any) -> Any:
    """log|I(order, z)|."""
    return at_ends(lambda v, x: log_scaled_besseli(v, x) + x, order, np.abs(z))


def log_besselk(order: Any, z: Any) -> Any:
    """log(K(order, z))."""
    return at_ends(lambda v, x: log_scaled_besselk(v, x) - x, np.abs(order), z)


def log_abs_erfi(z: Any) -> Any:
    """log|erfi(z)|."""
    factor = 2 / np.sqrt(np.pi)
    return at_ends(lambda _, x: x * x + np.log(factor * special.dawsn(x)), 0, np.abs(z))


def log_abs_airyai(z: Any) -> Any:
    """log|Ai(z)|."""

    def logarithm(_: Floats, x: Floats) -> Floats:
        right = np.log(x / 3) / 2 - np.log(np.pi) + log_besselk(1 / 3, 2 * x**1.5 / 3)
        return np.where(x > 1, right, np.log(np.abs(special.airy(x)[0])))

    return at_ends(logarithm, 0, z)


def lower_gamma_logs(a: Floats, z: Floats) -> tuple[Floats, Floats]:
    """The logarithms of lowergamma(a, z) and of its slope against log z, for a > 0."""
    share, kernel = special.gammainc(a, z), np.where(z < np.inf, a * np.log(z) - z, -np.inf)
    value = np.array(np.log(share) + special.gammaln(a))
    rate = np.array(kernel - value)
    # SciPy underflows in the tail, and cuts its series short there if the shape is large.
    if (far := ((share < 1e-280) | (a > 1e5) & (z < a - 4 * np.sqrt(a))) & (a > 0)).any():
        a, z = a[far], z[far]
        fraction = a + 160
        for n in range(80, 0, -1):
            fraction = a + 2 * n - 2 - (a + n - 1) * (z / (a + 2 * n - 1 + n * z / fraction))
        rate[far] = np.log(fraction)
        value[far] = kernel[far] - rate[far]
    return value, rate


def upper_gamma_logs(a: Floats, z: Floats) -> tuple[Floats, Floats]:
    """The logarithms of uppergamma(a, z) and of the size of its slope against log z."""
    share, kernel = special.gammaincc(a, z), np.where(z < np.inf, a * np.log(z) - z, -np.inf)
    value = np.array(np.log(share) + special.gammaln(a))
    rate = np.array(kernel - value)
    if (far := (share < 1e-280) | (a <= 0)).any():
        a, z = a[far], z[far]
        start = np.maximum(z, 2)
        fraction = start + 161 - a
        for n in range(80, 0, -1):
            fraction = start + 2 * n - 1 - a - n * (n - a) / fraction
        # Below 2, the rest of the integral is added term by term, over z**a.
        span = np.log(2) - np.log(np.clip(z, 1e-320, 2))
        total = np.exp(a * span - 2) / fraction
        for n in range(25):
            size = np.maximum(2.0**n * np.exp(a * span), np.minimum(z, 2) ** n)
            term = size * span * special.exprel(-np.abs(a + n) * span)
            total = total + (-1) ** n * term / special.gamma(n + 1)
        small = np.where(z > 0, -z - np.log(total), np.log(np.maximum(-a, 0)))
        rate[far] = np.where(z < 2, small, np.log(fraction))
        value[far] = np.where(z > 0, kernel[far] - rate[far], np.inf)
    return value, rate


def log_lowergamma(a: Any, z: Any) -> Any:
    """log(lowergamma(a, z))."""
    return at_ends(lambda shape, x: lower_gamma_logs(shape, x)[0], a, z)


def log_uppergamma(a: Any, z: Any) -> Any:
    """log(uppergamma(a, z))."""
    return at_ends(lambda shape, x: upper_gamma_logs(shape, x)[0], a, z)
