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
    """log|I(order, z)|. SciPy gives NaN for a vast z, and leaves the range for a tiny one."""
    scaled, z = np.log(np.abs(special.ive(order, z))), np.abs(z)
    far = -np.log(2 * np.pi * z) / 2 - (4 * order**2 - 1) / (8 * z)
    order = np.where(order == np.floor(order), np.abs(order), order)
    near = order * np.log(z / 2) - special.gammaln(order + 1) + z * z / (4 * order + 4)
    value: Floats = np.where(z > 1e9, far, scaled) + z
    return np.where((z < 1e-3) & ~(np.abs(scaled) < 600), near, value)


def log_besselk(order: Floats, z: Floats) -> Floats:
    """log(K(order, z)). SciPy gives NaN for a vast z, and overflows for a tiny one."""
    scaled, order = np.log(special.kve(order, z)), np.abs(order)
    far = np.log(np.pi / (2 * z)) / 2 + (4 * order**2 - 1) / (8 * z)
    near = special.gammaln(order) - np.log(2) - order * np.log(z / 2)
    near = near - z * z / np.maximum(4 * order - 4, 1)
    value: Floats = np.where(z > 1e9, far, scaled) - z
    return np.where((z < 1e-3) & ~(scaled < 600), near, value)
