"""The integral of a density over one chart, from either side, and its inverse."""

import math

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from symsample._enclose.charts import NEAREST
from symsample._enclose.panels import Panel, coordinate, position

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_DEGREE = 22
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_GRID = np.linspace(-1, 1, 65)
_MOST_STEPS = 70


def _slices(panel: Panel) -> tuple[Floats, Floats]:
    """Cut a panel so finely that the integrand changes little on each slice.

    A partial integral over a slice then errs little next to the mass on either side of it.
    Returns the edges, and for each slice the series of the integrand in the slice's coordinate.
    """
    stretch = math.log(panel.hi / panel.lo)
    steepest = 0.0
    if panel.of_log and panel.series.size > 1:
        steepest = float(np.abs(chebyshev.chebval(_GRID, chebyshev.chebder(panel.series))).max())
    count = 2 + math.ceil(0.7 * steepest + stretch * (1.5 if panel.hi > 4 * panel.lo else 3))
    edges = position(np.linspace(-1, 1, count + 1), panel.lo, panel.hi)
    edges[0], edges[-1] = panel.lo, panel.hi
    edges = np.unique(edges)
    lo, half = edges[:-1, None], np.diff(edges)[:, None] / 2
    offsets = half * (_NODES + 1)
    if panel.hi > 4 * panel.lo:
        z = coordinate(lo + offsets, panel.lo, panel.hi)
    else:
        z = ((lo - panel.lo) + offsets) / (panel.hi - panel.lo) * 2 - 1
    value = chebyshev.chebval(z, panel.series)
    if panel.of_log:
        integrand = np.exp(value + (panel.level + np.log(half)))
    else:
        integrand = value * np.exp(panel.level + np.log(half))
    return edges, integrand @ _TO_SERIES.T


def _clenshaw(columns: Floats, index: Indices, z: Floats) -> Floats:
    """Each z in the Chebyshev series of its own index."""
    later, latest, twice = np.zeros_like(z), np.zeros_like(z), 2 * z
    for row in columns[:0:-1]:
        later, latest = twice * later - latest + row.take(index), later
    return np.asarray(z * later - latest + columns[0].take(index))


class Cumulative:
    """Masses inward and outward of t, from panels, the mass near the anchor and that far out."""

    def __init__(self, panels: list[Panel], near: float, exponent: float, far: float) -> None:
        self._near, self._exponent = near, exponent
        slices = [_slices(panel) for panel in panels]
        slices = slices or [(np.array([NEAREST, 2 * NEAREST]), np.zeros((1, _DEGREE + 1)))]
        self._lo = np.concatenate([edges[:-1] for edges, _ in slices])
        self._width = np.concatenate([np.diff(edges) for edges, _ in slices])
        self._integrand = np.concatenate([series for _, series in slices]).T.copy()
        self._integral = chebyshev.chebint(self._integrand, lbnd=-1)
        self._masses = np.maximum(self._integral.sum(axis=0), 0)
        self._inward = np.cumsum(np.append(near, self._masses))
        self._outward = np.cumsum(np.append(far, self._masses[::-1]))[::-1]
        self.total = float(self._inward[-1] + far)

    def mass(self, t: Floats, *, inward: bool) -> Floats:
        """The mass between the anchor and t, or beyond t."""
        index = np.maximum(self._lo.searchsorted(t, side="right") - 1, 0)
        z = np.clip((t - self._lo[index]) / self._width[index] * 2 - 1, -1, 1)
        part = np.clip(_clenshaw(self._integral, index, z), 0, self._masses[index])
        part = np.where(np.abs(z) == 1, self._masses[index] * (z > 0), part)
        cusp = self._near * np.clip(t / NEAREST, 0, 1) ** self._exponent
        if inward:
            return np.where(t < NEAREST, cusp, self._inward[index] + part)
        rest = self._outward[index + 1] + (self._masses[index] - part)
        return np.asarray(rest + (self._near - cusp))

    def distance(self, mass: Floats, *, inward: bool) -> Floats:
        """The t at which `mass` is reached."""
        last = self._masses.size - 1
        if inward:
            index = np.clip(self._inward.searchsorted(mass) - 1, 0, last)
            part = mass - self._inward[index]
        else:
            index = np.clip(last + 1 - self._outward[::-1].searchsorted(mass), 0, last)
            part = self._masses[index] - (mass - self._outward[index + 1])
        t = self._lo[index] + self._width[index] * (self._solve(index, part) + 1) / 2
        in_cusp = mass if inward else self.total - mass
        cusp = NEAREST * (np.maximum(in_cusp, 0) / self._near) ** (1 / self._exponent)
        return np.where(in_cusp < self._near, cusp, t)

    def _solve(self, index: Indices, part: Floats) -> Floats:
        """Newton's method on each slice, falling back on bisection."""
        masses = self._masses[index]
        part = np.clip(part, 0, masses)
        z = np.nan_to_num(2 * part / masses - 1)
        lo, hi, active = np.full_like(z, -1), np.ones_like(z), np.arange(z.size)
        for _ in range(_MOST_STEPS):
            excess = _clenshaw(self._integral, index[active], z[active]) - part[active]
            unsolved = np.abs(excess) > 2e-15 * masses[active]
            active, excess = active[unsolved], excess[unsolved]
            if not active.size:
                break
            here = z[active]
            lo[active] = below = np.where(excess < 0, here, lo[active])
            hi[active] = above = np.where(excess > 0, here, hi[active])
            guess = here - excess / _clenshaw(self._integrand, index[active], here)
            z[active] = np.where((below < guess) & (guess < above), guess, (below + above) / 2)
        return np.asarray(z)
