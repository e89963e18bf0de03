"""Closer looks at rows of parameters that are not ordinary, to see if doubles keep the law.

NumPy's generators test their proposals in doubles, with errors that grow like the shape or the
count. Each function here takes the shapes as functions of the parameters, to see their rounding.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from symsample._kernels.counts import LARGEST_RATE
from symsample._kernels.rounding import LAST_PLACE, Blur, bounds_on, is_sharp

LARGEST_SHAPE = 1e10
LEAST_DIVISOR_SHAPE = 0.04  # below it, a gamma variable underflows too often to divide by


def is_resolved(function: Callable[..., Any], z: Any, beside: Any, share: Any, *rows: Any) -> Any:
    """Whether rounding moves function(z) by at most a share of its way to function(beside).

    A few last places are allowed too, and a value that lies beyond the doubles.
    """
    lo, hi = bounds_on(function, z, *rows)
    other_lo, other_hi = bounds_on(function, beside, *rows)
    way = np.fmax(np.fmax(other_lo - hi, lo - other_hi), 0)
    size = np.minimum(np.abs(lo), np.abs(hi))
    is_narrow = hi - lo <= share * way + 64 * LAST_PLACE * size + 1e-290
    return is_narrow | (lo > 1e300) | (hi < -1e300)


def keeps_quantile(quantile: Callable[..., Any], *rows: Any) -> Any:
    """Whether a quantile keeps its accuracy in the middle and far into both tails."""
    tails = np.array([[2.0**-40, 2.0**-30], [2.0**-16, 2.0**-15], [0.375, 0.4375]])
    u, beside = np.concatenate([tails, 1 - tails]).T[..., None]
    share = np.array([[1], [1e-5], [1e-7]] * 2)
    fine = is_resolved(quantile, u, beside, share, *rows).all(axis=0)
    if not np.all(fine):  # the rounding of a parameter that occurs twice may cancel
        fine = fine | is_resolved(_by_neighbours(quantile), u, beside, share, *rows).all(axis=0)
    return fine


def _by_neighbours(function: Callable[..., Any]) -> Callable[..., Blur]:
    """Bounds at exact rows, widened by what the rounding of each parameter changes."""

    def bounded(z: Blur, *rows: Blur) -> Blur:
        exact = [Blur(row.lo, row.lo) for row in rows]
        lo, hi = bounds_on(function, z, *exact)
        change = 0
        for k, row in enumerate(rows):
            moved = bounds_on(function, z, *exact[:k], Blur(row.hi, row.hi), *exact[k + 1 :])
            change = change + np.maximum(np.abs(moved[0] - lo), np.abs(moved[1] - hi))
        return Blur(lo - change, hi + change)

    return bounded


def keeps_change(back: Callable[..., Any], z: Any, beside: Any, *rows: Any) -> Any:
    """Whether a standard variable near z, which is itself rounded, still resolves back(z)."""
    error = LAST_PLACE * np.abs(z)
    rounded = Blur(np.asarray(z - error), np.asarray(z + error + 3e-308))
    return is_resolved(back, rounded, np.asarray(beside, np.float64), 1e-6, *rows)


def keeps_shape(shape: Callable[..., Any], least: Any, *rows: Any) -> Any:
    """Whether NumPy takes a shape, and its rounding is small beside the spread of the law."""
    value = shape(*rows)
    error = 1e-8 * value / np.sqrt(1 + value) + 1e-300
    return (value >= least) & (value <= LARGEST_SHAPE) & is_sharp(shape, error, *rows)


def _far_out(shape: Any) -> tuple[Any, Any]:
    """A share of its mean that a gamma variable is seldom below, and a little more."""
    share = np.exp(-14 / np.minimum(shape, np.sqrt(shape)))
    return share, share * (1 + 1 / np.sqrt(1 + shape))


def _keeps_low_end(
    back: Callable[..., Any], floor: float, mean: Any, shape: Any, *rows: Any
) -> Any:
    """Below `floor`, the draws are made from their logarithms."""
    far, beside = (
        np.maximum(mean * share, k * floor) for k, share in enumerate(_far_out(shape), 1)
    )
    middle = keeps_change(back, mean, mean * (1 - 0.5 / np.sqrt(1 + shape)), *rows)
    return middle & keeps_change(back, far, beside, *rows)


def keeps_gamma(back: Callable[..., Any], floor: float, shape: Any, *rows: Any) -> Any:
    """For a function of a gamma variable.

    Marsaglia and Tsang's test errs by a last place of the draw, so no shape is too large for it.
    """
    a = shape(*rows)
    is_vast = (a > LARGEST_SHAPE) & (a < 1e290) & is_sharp(shape, 8 * LAST_PLACE * a, *rows)
    return (keeps_shape(shape, 0, *rows) | is_vast) & _keeps_low_end(back, floor, a, a, *rows)


def keeps_beta(back: Callable[..., Any], floor: float, first: Any, second: Any, *rows: Any) -> Any:
    """For a function of a beta variable, whose doubles are coarse near 1."""
    a, b = first(*rows), second(*rows)
    far, beside = (1 - b / (a + b) * share for share in _far_out(b))
    fine = keeps_shape(first, 0, *rows) & keeps_shape(second, 0, *rows)
    fine = fine & keeps_change(back, far, beside, *rows)
    return fine & _keeps_low_end(back, floor, a / (a + b), a, *rows)


def keeps_betaprime(
    back: Callable[..., Any], floor: float, first: Any, second: Any, *rows: Any
) -> Any:
    """For a function of a ratio of gamma variables."""
    a, b = first(*rows), second(*rows)
    least = np.where(b >= 1, 0, LEAST_DIVISOR_SHAPE)
    fine = keeps_shape(first, least, *rows) & keeps_shape(second, LEAST_DIVISOR_SHAPE, *rows)
    return fine & _keeps_low_end(back, floor, a / b, a, *rows)


def keeps_t(back: Callable[..., Any], _: float, freedom: Any, *rows: Any) -> Any:
    """For a function of Student's variable, in which a vast shape is harmless."""
    n = freedom(*rows)
    fine = (n >= 2 * LEAST_DIVISOR_SHAPE) & is_sharp(freedom, 1e-8 * n, *rows)
    return fine & keeps_change(back, 1 / np.sqrt(n), -1 / np.sqrt(n), *rows)


def keeps_poisson(rate: Any, *rows: Any) -> Any:
    """For a Poisson variable."""
    mean = rate(*rows)
    return (mean <= LARGEST_RATE) & is_sharp(rate, 1e-9 * np.sqrt(1 + mean), *rows)


def keeps_binom(trials: Any, chance: Any, *rows: Any) -> Any:
    """For a binomial variable."""
    n, p = trials(*rows), chance(*rows)
    error = 1e-6 * np.sqrt(1 + n * p * (1 - p)) / np.maximum(n, 1e3)
    return (n <= LARGEST_SHAPE) & is_sharp(trials, 0.1, *rows) & is_sharp(chance, error, *rows)


def keeps_nbinom(shape: Any, odds: Any, *rows: Any) -> Any:
    """For a Poisson variable whose rate is a gamma variable times the odds."""
    r, scale = shape(*rows), odds(*rows)
    fine = (r + 40) * scale <= np.where(r <= LARGEST_SHAPE, LARGEST_RATE, LARGEST_SHAPE)
    error = 1e-8 / np.sqrt(1 + r * np.minimum(scale, 1))
    fine = fine & is_sharp(shape, error * r, *rows) & (r < 1e290)
    return fine & is_sharp(odds, error * scale + 1e-300, *rows)
