"""The audit of a quantile function: its slope against the density, and the mass that it reaches."""

import math
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symsample._audit.cover import audit_cover
from symsample._audit.witness import Witness

_TAILS = (1.3e-7, 0.0021, 0.043, 0.171, 0.313, 0.457)
_LEVELS = np.array(sorted([*_TAILS, *(1 - tail for tail in _TAILS)]))
_STEPS = 2.0 ** np.floor(np.log2(1e-4 * np.minimum(_LEVELS, 1 - _LEVELS)))
_GRID = (np.arange(1024) + 0.5) / 1024
_RELATIVE_ERROR = 1e-6


def audit_quantile(
    witness: Witness,
    quantile: Callable[[Any], Any],
    boxes: NDArray[np.float64],
) -> None:
    """Raises `UnsupportedError` unless f(Q(u))*Q'(u) is one number, and that is the total mass.

    Each row of `boxes` is a stretch of x, with a floor and a ceiling of the density on it.
    """
    audit_cover(witness, boxes[boxes[:, 0] < boxes[:, 1], :2].tolist(), "the quantile")
    middles = np.round(_LEVELS * 2**53) / 2**53
    with np.errstate(all="ignore"):
        x = quantile(np.concatenate([middles - _STEPS, middles + _STEPS, _GRID]))
    (starts, ends), grid = x[: -_GRID.size].reshape(2, -1).tolist(), x[-_GRID.size :]
    if not np.isfinite(x).all():
        raise witness.objection("the quantile", witness.spans[0][0])
    slopes = []
    for lo, hi, step in zip(starts, ends, _STEPS.tolist(), strict=True):
        if hi < lo - 16 * math.ulp(lo):
            raise witness.objection("the quantile", lo)
        if hi - lo > 1e4 * math.ulp(lo) + 1e-300:
            least, most = witness.bounds(lo / 2 + hi / 2)
            if most - least <= _RELATIVE_ERROR * least:
                slopes.append((lo, hi, (hi - lo) / (2 * step), least, step))
    if not slopes:
        return
    total = median(slope * height for _, _, slope, height, _ in slopes)
    for lo, hi, slope, height, step in slopes:
        # Near an end of the support, a quantile may be off by a few steps of the uniforms.
        error = _RELATIVE_ERROR + 16 * math.ulp(lo) / (hi - lo) + 8 * 2.0**-53 / step
        if abs(slope * height - total) > error * total:
            heights = [height, *witness.bounds(lo), *witness.bounds(hi)]
            if not min(heights) * (1 - error) <= total / slope <= max(heights) * (1 + error):
                raise witness.objection("the quantile", lo)
    lo, hi, floor, ceiling = boxes.T
    margin, grid = 8 * np.spacing(np.minimum(np.maximum(-lo, hi), 1e308)) + 1e-300, np.sort(grid)
    with np.errstate(all="ignore"):
        most = grid.searchsorted(hi + margin, "right") - grid.searchsorted(lo - margin) + 2
        least = grid.searchsorted(hi - margin) - grid.searchsorted(lo + margin, "right") - 2
        share = 1.001 * total / _GRID.size
        wrong = (most * share < floor * (hi - lo - margin)) | (
            least * share > 1.002 * ceiling * (hi - lo)
        )
    if wrong.any():
        raise witness.objection("the total mass of the quantile", float(lo[wrong][0]))
