"""Special functions whose SciPy namesakes differ from them for some arguments."""

from typing import Any

import numpy as np
from scipy import special


def real_lambertw(z: Any, branch: Any = 0) -> Any:
    """Lambert's W where it is real, and else NaN. Rounding may carry z just past -1/e."""
    w = special.lambertw(z, branch, tol=1e-15)
    at_corner = (np.abs(np.e * z + 1) < 1e-15) & ((branch == 0) | (branch == -1))
    return np.where(w.imag == 0, w.real, np.where(at_corner, -1.0, np.nan))


def any_binomial(n: Any, k: Any) -> Any:
    """The binomial coefficient, which for a whole k is a polynomial in n, at negative n too."""
    reflected = np.where(k < 0, 0, (1 - 2 * (k % 2)) * special.binom(k - n - 1, k))
    return np.where((n < 0) & (k % 1 == 0), reflected, special.binom(n, k))
