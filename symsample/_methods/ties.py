"""Sums of masses that are good to the last digit, and the levels that tie with them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_ACCURACY = 2e-13  # of a sum of masses, beside the nearer tail


def running_sums(masses: Floats) -> Floats:
    """0 and the partial sums, with what each addition rounded off added back."""
    sums = np.cumsum(np.append(0.0, masses))
    taken = np.diff(sums)
    lost = (sums[:-1] - (sums[1:] - taken)) + (masses - taken)
    return np.asarray(sums + np.cumsum(np.append(0.0, lost)))


def tie_margin(level: Floats) -> Floats:
    """How near a value of the CDF must be to a level, to be taken as equal to it."""
    return np.asarray(_ACCURACY * np.minimum(level, 1 - level) + 2.0**-51 * level)
