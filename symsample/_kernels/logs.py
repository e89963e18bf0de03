"""Logarithms of functions whose values overflow or underflow a double."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]


def log_abs_expm1(z: Floats) -> Floats:
    """log|exp(z) - 1|."""
    return np.asarray(np.maximum(z, 0) + np.log(-np.expm1(-np.abs(z))))


def log_abs_sinh(z: Floats) -> Floats:
    """log|sinh(z)|."""
    return np.asarray(np.abs(z) + np.log(-np.expm1(-2 * np.abs(z)) / 2))


def log_cosh(z: Floats) -> Floats:
    """log(cosh(z))."""
    return np.asarray(np.logaddexp(z, -z) - np.log(2))


def log_erfc(z: Floats) -> Floats:
    """log(erfc(z))."""
    return np.asarray(special.log_ndtr(-np.sqrt(2) * z) + np.log(2))


def log_abs_besseli(order: Floats, z: Floats) -> Floats:
    """log|I(order, z)|."""
    return np.asarray(np.log(np.abs(special.ive(order, z))) + np.abs(z))


def log_besselk(order: Floats, z: Floats) -> Floats:
    """log(K(order, z))."""
    return np.asarray(np.log(special.kve(order, z)) - z)
