"""A log-density given as Chebyshev series, where doubles cannot evaluate its formula."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def log_density_from_series(
    t: Floats, panels: Sequence[tuple[float, float, float, bool, Sequence[float]]]
) -> Floats:
    """Each panel is (lo, hi, level, whether the series is of log f or of f, coefficients)."""
    result = np.full(t.shape, -np.inf)
    owner = np.searchsorted([panel[0] for panel in panels], t, side="right") - 1
    for k in np.unique(owner[owner >= 0]):
        lo, hi, level, of_log, coefficients = panels[k]
        mine = (owner == k) & (t <= hi)
        if hi > 4 * lo:
            z = 1 + 2 * np.log(t[mine] / hi) / np.log(hi / lo)
        else:
            z = (t[mine] - lo) / (hi - lo) * 2 - 1
        value = np.polynomial.chebyshev.chebval(z, coefficients)
        result[mine] = level + (value if of_log else np.log(np.maximum(value, 0)))
    return result
