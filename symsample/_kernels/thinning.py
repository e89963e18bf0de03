"""Thinning by a periodic factor, for rows of parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symsample._kernels.ranges import Range, ends_of
from symsample._kernels.rows import RowError, Values, reject_by_rows


def can_thin(waves: Callable[..., Any], *rows: Values) -> Values:
    """Whether a periodic factor is bounded, positive somewhere, and not seen to be negative."""
    most = ends_of(waves(Range(np.float64(-np.inf), np.float64(np.inf)), *rows))[1]
    fine = (most > 0) & (most < np.inf)
    for x in np.geomspace(1e-3, 1e6, 60):
        fine = fine & (waves(x, *rows) >= -1e-14 * most)
    return np.asarray(fine)


def thin_by_rows(
    size: int,
    rng: np.random.Generator,
    propose: Callable[..., Values],
    waves: Callable[..., Any],
    *rows: Values,
) -> Values:
    """Keep each proposal with the chance waves(x) over the greatest value of the waves."""

    def log_ratio(x: Values, _: Values, most: Values, *values: Values) -> Values:
        ratio = waves(x, *values) / most
        if not (is_fine := ratio > -1e-14).all():
            raise RowError("the density is negative or undefined at a proposal", is_fine.argmin())
        return np.asarray(np.log(ratio))

    most = ends_of(waves(Range(np.float64(-np.inf), np.float64(np.inf)), *rows))[1]
    return reject_by_rows(
        size,
        rng,
        lambda count, rng, _, *values: propose(count, rng, *values),
        log_ratio,
        np.broadcast_to(most, size),
        *rows,
    )
