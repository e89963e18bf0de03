"""The numeric functions of the standard kernels: SciPy's, mended or NaN where those are off."""

from collections.abc import Sequence

import numpy as np

from symsample._kernels.logs import lower_gamma_logs
from symsample._kernels.rows import TINY, Values
from symsample._model.process_state import quietly

_SCIPY_NAMES = {"logpdf": "logpdf", "cdf": "cdf", "ccdf": "sf", "icdf": "ppf", "iccdf": "isf"}
_COUNTS = ("poisson", "binom", "nbinom")
# From here SciPy's logarithms of densities cancel, and its gamma series is cut short in the tail.
_LARGE = 1e5


def kernel_function(
    kernel: str, name: str, z: Values, shapes: Sequence[Values], scale: Values
) -> Values:
    """A numeric function, by its name in a `Sampler`, of a law by its name in SciPy."""
    z, scale, *columns = np.broadcast_arrays(z, scale, *shapes)
    value = np.array(_from_scipy(kernel, _SCIPY_NAMES[name], z, columns, scale), np.float64)
    if name.startswith("i"):
        return np.where(_is_inverse(kernel, name[1:], z, value, columns, scale), value, np.nan)
    large = np.max(columns, axis=0) > _LARGE
    if kernel != "t" and large.any():
        own = [column[large] for column in columns]
        value[large] = _at_large_shapes(kernel, name, z[large], own, value[large])
    return value


def _from_scipy(
    kernel: str, name: str, z: Values, shapes: Sequence[Values], scale: Values | float = 1.0
) -> Values:
    from scipy import stats

    law = getattr(stats, kernel)
    try:
        with quietly():
            if kernel in _COUNTS:
                return np.asarray(getattr(law, name.replace("pdf", "pmf"))(z, *shapes))
            return np.asarray(getattr(law, name)(z, *shapes, scale=scale))
    except OverflowError:  # from Boost
        return np.full(z.shape, np.nan)


def _is_inverse(
    kernel: str, name: str, p: Values, z: Values, shapes: Sequence[Values], scale: Values
) -> Values:
    """Whether the tail function passes p at z. SciPy's searches can stop short."""
    if kernel in _COUNTS:
        sides = (z - 1, z)
    else:
        step = 1e-12 * np.abs(z) + TINY
        sides = (z - step, z + step)
    first, last = (kernel_function(kernel, name, side, shapes, scale) for side in sides)
    slack = 1e-8 * np.minimum(p, 1 - p) + 4 * np.spacing(p)
    return np.asarray(
        (np.minimum(first, last) - slack <= p) & (p <= np.maximum(first, last) + slack)
    )


def _log_poisson(k: Values, rate: Values) -> Values:
    """log(rate**k*exp(-rate)/k!) for a large k, by Stirling's series."""
    gap = (rate - k) / k
    log_ratio = np.where(np.abs(gap) < 0.5, np.log1p(gap), np.log(rate) - np.log(k))
    return np.asarray(k * (log_ratio - gap) - np.log(2 * np.pi * k) / 2 - 1 / (12 * k))


def _at_large_shapes(
    kernel: str, name: str, z: Values, shapes: Sequence[Values], plain: Values
) -> Values:
    if kernel not in ("gamma", "poisson"):
        if name != "logpdf":
            return plain
        if kernel == "betaprime":
            return np.where(np.max(shapes, axis=0) < 10 * _LARGE, plain, np.nan)
        height = _from_scipy(kernel, "pdf", z, shapes)
        is_far = np.abs(plain) > 1e-5 * np.max(shapes, axis=0)  # so that it has its digits
        return np.where(height > TINY, np.log(height), np.where(is_far, plain, np.nan))
    k, rate = (shapes[0] - 1, z) if kernel == "gamma" else (z, shapes[0])
    if name == "logpdf":
        return np.where(np.isfinite(plain) & (k > 1e4), _log_poisson(k, rate), plain)
    a = k + 1 if kernel == "gamma" else np.floor(k) + 1
    below = np.exp(_log_poisson(a, rate) + np.log(a) - lower_gamma_logs(a, rate)[1])
    own = below if (name == "cdf") == (kernel == "gamma") else 1 - below
    return np.where((a > _LARGE) & (rate > 0) & (rate < a - 4 * np.sqrt(a)), own, plain)
