"""A Gaussian in a box, by minimax tilting (Botev, 2017).

With x = mean + L z, each z in turn is a shifted normal, cut to the range that keeps x in the box.
The log-ratio to the Gaussian is concave in z. The shifts are solved in balls so that its gradient
vanishes at a chosen point, which makes its value there a bound; the search for the point decides
only the rate. Fails: where the box is so far out, or so narrow, that doubles lose the ratio.
"""

from collections.abc import Sequence

import numpy as np
from flint import arb

from symsample._enclose.precision import working_precision
from symsample._kernels.columns import cut_normal_logs
from symsample._kernels.rows import Values
from symsample._nesting.gaussian import rows_code
from symsample._nesting.unit import Body, Unit

_FARTHEST = 300  # standard deviations
_NARROWEST = 1e-4
_BITS = 256


class Tilted:
    """The proposal. Its unit draws the variables, and last the logarithm of their chance."""

    def __init__(self, mean: Values, factor: Values, lo: Values, hi: Values) -> None:
        self._mean, self._factor, self._lo, self._hi = mean, factor, lo, hi
        self._shifts, self.log_bound = np.zeros(mean.size), arb(0)

    def solve(self) -> bool:
        """Find the shifts and the bound; False if doubles would not do."""
        scales = self._factor.diagonal()
        with np.errstate(all="ignore"):
            lo, hi = (self._lo - self._mean) / scales, (self._hi - self._mean) / scales
            if not np.all((hi - lo > _NARROWEST) & (np.abs(self._mean) < 1e5 * scales)):
                return False
            point = _saddle(np.tril(self._factor / scales[:, None], -1), lo, hi)
        if not np.all(np.abs(point) < _FARTHEST):
            return False
        with working_precision(_BITS):
            z, pull = [arb(value) for value in point], [arb(0)] * point.size
            for k in reversed(range(point.size)):
                self._shifts[k] = shift = float(pull[k])
                mass, centre = self._cut(k, z)
                self.log_bound += shift * (arb(shift) / 2 - z[k]) + mass.log()
                for j in range(k):
                    pull[j] += centre * self._factor[k, j] / scales[k]
        is_moderate = np.all(np.abs(self._shifts) < _FARTHEST) and abs(self.log_bound) < 1e5
        return bool(is_moderate and self.log_bound.rad() < 1e-20)

    def _cut(self, k: int, z: Sequence[arb]) -> tuple[arb, arb]:
        """The mass and the mean of a standard normal within the k-th range, less its shift."""
        row = self._factor[k]
        base = sum((z[j] * row[j] for j in range(k)), arb(self._mean[k]))
        ends = [
            (end - base) / row[k] - self._shifts[k] if np.isfinite(end) else None
            for end in (float(self._lo[k]), float(self._hi[k]))
        ]
        a, b = ends
        side = 1 if b is None or (a is not None and a + b > 0) else -1
        near, far = ends[::side]
        tails = [
            arb(default) if end is None else (side * end / arb(2).sqrt()).erfc() / 2
            for end, default in ((near, 1), (far, 0))
        ]
        heights = [arb(0) if end is None else (-end * end / 2).exp() for end in ends]
        mass = tails[0] - tails[1]
        return mass, (heights[0] - heights[1]) / (2 * arb.pi()).sqrt() / mass

    def log_ceiling(self, point: Sequence[float]) -> arb:
        """The logarithm of the proposal's density times the bound, for the audit."""
        z: list[arb] = []
        total = self.log_bound
        for k, row in enumerate(self._factor):
            base = sum((z[j] * row[j] for j in range(k)), arb(self._mean[k]))
            z.append((float(point[k]) - base) / row[k])
            gap, scale = z[k] - self._shifts[k], (2 * arb.pi()).sqrt() * row[k]
            total -= gap * gap / 2 + (self._cut(k, z)[0] * scale).log()
        return total

    def unit(self, prefix: str) -> Unit:
        """The code."""
        body, name = Body(prefix, ()), prefix.upper()
        rows = np.array([self._mean, self._lo, self._hi, self._shifts])
        tables = f"{name}FACTOR = {rows_code(self._factor)}\n"
        tables += f"{name}MEAN_LIMITS_SHIFTS = {rows_code(rows)}"
        arguments = f"{name}FACTOR, *{name}MEAN_LIMITS_SHIFTS, {float(self.log_bound)!r}"
        call = f"draw_tilted({body.size}, rng, {arguments})"
        blocks = (tables, *body.blocks("Proposals, and the logarithms of their chances.", call))
        return Unit(prefix, (), (False,) * self._mean.size, "rejection", "proved", blocks, ())


def _saddle(lower: Values, lo: Values, hi: Values) -> Values:
    """Newton's method for the z at which each is the mean of its own proposal."""
    d, unit = lo.size, np.eye(lo.size)

    def equations(both: Values) -> tuple[Values, Values]:
        z, shifts = both[:d], both[d:]
        ends = np.array([lo, hi]) - lower @ z - shifts
        _, top, share = cut_normal_logs(*ends)
        heights = np.exp(-(ends**2) / 2 - top) / share / np.sqrt(2 * np.pi)
        centre, moments = heights[0] - heights[1], np.nan_to_num(ends * heights)
        bend = np.diag(moments[0] - moments[1] - centre**2)
        slopes = [
            [bend @ lower - unit, unit + bend],
            [lower.T @ bend @ lower, lower.T @ bend - unit],
        ]
        return np.concatenate([shifts + centre - z, lower.T @ centre - shifts]), np.block(slopes)

    both = np.zeros(2 * d)
    for _ in range(60):
        gaps, slopes = equations(both)
        if not (np.isfinite(slopes).all() and gaps @ gaps > 1e-22):
            break
        move = np.linalg.lstsq(slopes, -gaps, rcond=None)[0]
        trials = (both + move / 2**k for k in range(20))
        both = next((t for t in trials if np.sum(equations(t)[0] ** 2) < gaps @ gaps), both)
    return both[:d].round(9)
