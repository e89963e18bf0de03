"""Logarithms of functions whose values overflow or underflow a double."""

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


def log_abs_besseli(order: Floats, z: Floats) -> Floats:
    """log|I(order, z)|."""
    value: Floats = np.log(np.abs(special.ive(order, z))) + np.abs(z)
    return value


def log_besselk(order: Floats, z: Floats) -> Floats:
    """log(K(order, z))."""
    value: Floats = np.log(special.kve(order, z)) - z
    return value
