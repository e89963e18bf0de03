"""Tests of the factors of a family's density whose sign its assumptions do not settle."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symsample._kernels.rounding import bounds_on
from symsample._kernels.rows import RowError, Values


def is_not_negative(sign: Callable[..., Any], x: Any, *rows: Values) -> Values:
    """False where sign(x) is negative by more than its rounding."""
    doubtful = np.asarray(sign(x, *rows) < 0)
    return ~(doubtful & (bounds_on(sign, x, *rows)[1] < 0)) if doubtful.any() else ~doubtful


def is_never_negative(
    sign: Callable[..., Any], lo: Any, hi: Any, steps: bool, *rows: Values
) -> Values:
    """False where it is negative at one of some points between two limits."""
    fine, start = np.array(True), np.where(lo > -np.inf, lo, np.where(hi < np.inf, hi, 0))
    for share in (1e-9, 1e-3, 0.01, *np.arange(1, 20) / 20, 0.99, 0.999, 1 - 1e-6):
        reach = (share / (1 - share)) ** 2
        for side in (1, -1) if np.all((lo == -np.inf) & (hi == np.inf)) else (1,):
            endless = start + np.where(hi < np.inf, -reach, side * reach)
            x = np.where(hi - lo < np.inf, lo + share * (hi - lo), endless)
            fine = fine & is_not_negative(sign, np.rint(x) if steps else x, *rows)
    return fine


def where_never_negative(sign: Callable[..., Any], draws: Values, *rows: Values) -> Values:
    """Draws from the size of a density, once none is seen to lie where it is negative."""
    if not np.all(fine := is_not_negative(sign, draws * 1.0, *rows)):
        raise RowError("the density is negative or not real at a draw", int(fine.argmin()))
    return draws
