"""The strips sampler: equal boxes under the density, and rejection for what they leave."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
LogDensity = Callable[[Floats], Floats]

BOXES = 16384  # to each unit of area
BLOCK = 16384  # draws that stay in the cache together
CHUNK = 32 * BLOCK  # draws that share one call of the slow path


class Region(NamedTuple):
    """A part of the support, in the coordinate t with x = origin + direction*t."""

    log_density: LogDensity
    monotone: Sequence[tuple[float, float, float, float]]  # lo, hi, density at lo, at hi
    boxed: Sequence[tuple[float, float, float, float]] = ()  # lo, hi, floor, ceiling
    origin: float = 0.0
    direction: int = 1


class Cusp(NamedTuple):
    """The mass of a pole that lies within `width` of it, where it grows like t**power."""

    origin: float
    width: float  # negative if the mass is on the left
    mass: float
    power: float


def _staircase(region: Region) -> Floats:
    """Rows of cell starts, ends, floors and ceilings, close around the density."""
    finished = [np.reshape(region.boxed, (-1, 4)).T]
    lo, hi, first, last = np.reshape(region.monotone, (-1, 4)).T
    while lo.size:
        slack = np.abs(last - first) * (hi - lo)
        split = (slack > 1e-7) & (hi - lo > 16 * np.spacing(np.abs(lo)))
        floor, ceiling = np.minimum(first, last), np.maximum(first, last)
        # The margin covers the rounding of the density.
        finished.append(np.array([lo, hi, floor * (1 - 1e-8), ceiling * (1 + 1e-8)])[:, ~split])
        lo, hi, first, last = lo[split], hi[split], first[split], last[split]
        # A cell that spans decades is cut at its geometric mean.
        decades = (hi / lo > 4) | ((hi / lo < 0.25) & (hi / lo > 0))
        geometric = np.sign(lo) * np.sqrt(np.abs(lo)) * np.sqrt(np.abs(hi))
        cut = np.where(decades & (lo != 0), geometric, lo / 2 + hi / 2)
        height = np.fmin(np.fmax(np.exp(region.log_density(cut)), floor[split]), ceiling[split])
        lo, hi = np.append(lo, cut), np.append(cut, hi)
        first, last = np.append(first, height), np.append(height, last)
    cells = np.concatenate(finished, axis=1)
    return cells[:, np.argsort(cells[0], kind="stable")]


def _pack(cells: Floats) -> Floats:
    """Rows of starts and ends of boxes of area 1/BOXES that lie under the floors."""
    starts, ends = [], []
    start = height = previous = np.inf
    for lo, hi, floor in zip(*cells[:3].tolist(), strict=True):
        if lo != previous or not height / 2 < floor < 2 * height:
            start, height = lo, floor  # a box across a gap or a cliff would waste its area
        elif floor < height:
            height = floor
        while height and (end := start + 1 / (BOXES * height)) < hi:
            # Rounding the end up keeps the box's height below the floor.
            starts.append(start)
            start, height = end + abs(end) * 2.3e-16, floor
            ends.append(start)
        previous = hi
    return np.array([starts, ends])


def _slivers(cells: Floats, boxes: Floats) -> Floats:
    """Rows of starts, widths, bases, tops and floors of what the boxes leave uncovered."""
    knots = np.unique(np.concatenate([cells[0], cells[1], boxes[0], boxes[1]]))
    lo = knots[:-1]

    def level(starts: Floats, ends: Floats, heights: Floats) -> Floats:
        index = np.searchsorted(starts, lo, side="right")
        return np.where(lo < np.append(-np.inf, ends)[index], np.append(0, heights)[index], 0)

    base = level(boxes[0], boxes[1], 1 / (BOXES * (boxes[1] - boxes[0])))
    top = level(cells[0], cells[1], cells[3])
    return np.array([lo, np.diff(knots), base, top, level(*cells[:3])])[:, top > base]


class Strips:
    """Tables for a density whose area is about 1.

    One uniform picks a box (its integer part) and a place in it (its fraction). The slivers
    above the boxes, the tails and the poles share the rest and are tested against the density.
    A rejected draw starts again from the top, so the law is exact.
    """

    def __init__(
        self, regions: Sequence[Region], cusps: Sequence[Cusp] = (), *, watch: bool = False
    ) -> None:
        self.regions, self.cusps, self.watch = regions, cusps, watch
        starts, widths, slivers = [], [], []
        with np.errstate(all="ignore"):
            for region in regions:
                cells = _staircase(region)
                boxes = _pack(cells)
                starts.append(region.origin + region.direction * boxes[0])
                widths.append(region.direction * (boxes[1] - boxes[0]))
                slivers.append(_slivers(cells, boxes))
        self.starts, self.widths = np.concatenate([*starts, [0]]), np.concatenate([*widths, [0]])
        self.boxes = self.starts.size - 1
        joined = np.concatenate(slivers, axis=1)
        self.slivers, self.floors = joined[:4].T.copy(), joined[4]
        self.region_ends = np.cumsum([part.shape[1] for part in slivers])
        _, width, base, top = self.slivers.T
        self.areas = np.cumsum(np.append(width * (top - base), [cusp.mass for cusp in cusps]))
        self.total = self.boxes + BOXES * self.areas.item(-1)

    def fill(self, out: Floats, rng: np.random.Generator) -> None:
        """Overwrite a flat array with draws."""
        if out.size == 1:
            out[0] = self._draw_one(rng)
            return
        for begin in range(0, out.size, CHUNK):
            chunk = out[begin : begin + CHUNK]
            places = self._fill_from_boxes(chunk, rng)
            while places.size > 16:
                draws = self.draw_from_slivers(places.size, rng)
                chunk[places] = draws
                places = places[np.isnan(draws)]
                again = np.empty(places.size)
                missed = self._fill_from_boxes(again, rng)
                chunk[places] = again
                places = places[missed]
            for place in places.tolist():  # so few are quicker without arrays
                chunk[place] = self._draw_one(rng, missed=True)

    def _fill_from_boxes(self, out: Floats, rng: np.random.Generator) -> NDArray[np.intp]:
        """Fill `out`, and return the places whose uniform fell outside the boxes."""
        if out.size > BLOCK:
            starts = range(0, out.size, BLOCK)
            return np.concatenate(
                [self._fill_from_boxes(out[k : k + BLOCK], rng) + k for k in starts]
            )
        u = rng.random(out=out)
        u *= self.total
        whole = np.floor(u)
        missed = (whole >= self.boxes).nonzero()[0]
        box = whole.astype(np.intp)
        u -= whole
        u *= self.widths.take(box, None, whole, "clip")
        u += self.starts.take(box, None, whole, "clip")
        return missed

    def _draw_one(self, rng: np.random.Generator, *, missed: bool = False) -> float:
        """One draw in plain Python, from the slivers if its uniform has `missed` the boxes."""
        while True:
            if not missed and (box := int(u := rng.random() * self.total)) < self.boxes:
                return float(self.starts.item(box) + (u - box) * self.widths.item(box))
            missed, uniforms = False, rng.random(3)
            pick, across, upward = uniforms.tolist()
            index = int(self.areas.searchsorted(pick * self.areas.item(-1), "right"))
            if index < self.floors.size and not self.watch:
                lo, width, base, top = self.slivers[index].tolist()
                region = self.regions[bisect_right(self.region_ends, index)]
                t, height = lo + across * width, top - upward * (top - base)
                if height > self.floors.item(index):
                    with np.errstate(all="ignore"):
                        if not height <= np.exp(region.log_density(np.array([t]))).item():
                            continue
                return float(region.origin + region.direction * t)
            if not np.isnan(x := self._propose(*uniforms[:, None]).item()):
                return float(x)

    def draw_from_slivers(self, n: int, rng: np.random.Generator) -> Floats:
        """Propose n points above the boxes; the rejected ones come back as NaN."""
        return self._propose(*rng.random((3, n)))

    def _propose(self, pick: Floats, across: Floats, upward: Floats) -> Floats:
        index = self.areas[:-1].searchsorted(pick * self.areas[-1], side="right")
        lo, width, base, top = self.slivers.take(index, axis=0, mode="clip").T
        t, height = lo + across * width, top - upward * (top - base)
        owner = self.region_ends.searchsorted(index, side="right")
        draws = np.empty(pick.size)
        with np.errstate(all="ignore"):
            for k, region in enumerate(self.regions):
                mine = (owner == k).nonzero()[0]
                density = np.exp(region.log_density(t[mine]))
                if self.watch and np.any(density > 1.001 * top[mine]):
                    raise FloatingPointError("the density rose above a ceiling that was not proved")
                x = region.origin + region.direction * t[mine]
                draws[mine] = np.where(height[mine] <= density, x, np.nan)
            for k, cusp in enumerate(self.cusps, len(self.slivers)):
                mine = (index == k).nonzero()[0]
                draws[mine] = cusp.origin + cusp.width * across[mine] ** (1 / cusp.power)
        return draws
