"""The strips sampler: equal boxes under the density, and rejection for what they leave."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
LogDensity = Callable[..., Floats]  # of an array or a NumPy number

BOX_BITS = 14
BOXES = 2**BOX_BITS  # as many would fill the envelope
BLOCK = 65536  # draws that stay in the cache together
CHUNK = 8 * BLOCK  # draws that share one call of the slow path
_SHIFT = np.array(BOX_BITS, np.uint64)
_MASK = np.array(BOXES - 1, np.int64)
_ONE = np.array(1.0)
_BITS_OF_ONE = _ONE.view(np.uint64)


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
        split = (slack > 3e-7) & (hi - lo > 16 * np.spacing(np.abs(lo)))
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


def _pack(cells: Floats, area: float) -> Floats:
    """Rows of starts and ends of boxes of one area that lie under the floors."""
    runs = [0.0] * 3  # the start, width and number of each run of like boxes
    start = height = previous = np.inf
    # Widths are padded, so that rounding their ends cannot lift a box above the floor.
    pads = 4 * np.spacing(np.abs(cells[:2]).max(axis=0))
    for lo, hi, floor, pad in zip(*cells[:3].tolist(), pads.tolist(), strict=True):
        if lo != previous or not height / 2 < floor < 2 * height:
            start, height = lo, floor  # a box across a gap or a cliff would waste its area
        elif floor < height:
            height = floor
        previous = hi
        if height and start + (width := area / height + pad + abs(start) * 1e-15) < hi - pad:
            runs += start, width, 1  # it began in an earlier cell
            start, height, width = start + width, floor, area / floor + pad
            if count := int((hi - pad - start) / width):
                runs += start, width, count
                start += count * width
    starts, widths, counts = np.reshape(runs, (-1, 3)).T
    run = np.repeat(np.arange(counts.size), counts.astype(np.intp))
    place = np.arange(run.size) - (np.cumsum(counts) - counts)[run]
    return np.asarray(starts[run] + np.array([place, place + 1]) * widths[run])


def _slivers(cells: Floats, boxes: Floats, area: float) -> Floats:
    """Rows of starts, widths, bases, tops and floors of what the boxes leave uncovered."""
    knots = np.unique(np.concatenate([cells[0], cells[1], boxes[0], boxes[1]]))
    lo = knots[:-1]

    def level(starts: Floats, ends: Floats, *heights: Floats) -> list[Floats]:
        index = np.searchsorted(starts, lo, side="right")
        inside = lo < np.append(-np.inf, ends)[index]
        return [np.append(0, height)[index * inside] for height in heights]

    (base,) = level(boxes[0], boxes[1], area / (boxes[1] - boxes[0]))
    floor, top = level(*cells)
    return np.array([lo, np.diff(knots), base, top, floor]).compress(top > base, axis=1)


def _density_at(region: Region, t: float) -> float:
    with np.errstate(all="ignore"):
        return float(np.exp(region.log_density(np.float64(t))))


def _random_words(n: int, rng: np.random.Generator) -> NDArray[np.uint64]:
    """64 random bits each. The raw output is quicker to get, but may be narrower."""
    if type(rng.bit_generator) is np.random.PCG64:
        return rng.bit_generator.random_raw(n)
    return rng.integers(2**64, size=n, dtype=np.uint64)


class Strips:
    """Tables for a density whose area is about 1.

    One random word picks a box (its low bits) and a place in it (the others). The slivers above
    the boxes, the tails and the poles share the rest and are tested against the density. A
    rejected draw starts again from the top, so the law is exact.
    """

    def __init__(
        self, regions: Sequence[Region], cusps: Sequence[Cusp] = (), *, watch: bool = False
    ) -> None:
        self.regions, self.cusps, self.watch = regions, cusps, watch
        starts, widths, slivers = [], [], []
        with np.errstate(all="ignore"):
            staircases = [_staircase(region) for region in regions]
            masses = [cusp.mass for cusp in cusps]
            self.area = (
                sum(np.sum((c[1] - c[0]) * c[3]) for c in staircases) + sum(masses)
            ) / BOXES
            for region, cells in zip(regions, staircases, strict=True):
                boxes = _pack(cells, float(self.area))
                starts.append(region.origin + region.direction * boxes[0])
                widths.append(region.direction * (boxes[1] - boxes[0]))
                slivers.append(_slivers(cells, boxes, self.area))
        self.starts, self.widths = np.concatenate([*starts, [0]]), np.concatenate([*widths, [0]])
        self.boxes, self.total, self.scales = self.starts.size - 1, BOXES, 4 * self.widths
        self._first_miss = np.array(self.boxes)
        joined = np.concatenate(slivers, axis=1)
        self.slivers, self.floors = joined[:4].T.copy(), joined[4]
        self.region_ends = np.cumsum([part.shape[1] for part in slivers])
        _, width, base, top = self.slivers.T
        self.areas = np.cumsum(np.append(width * (top - base), masses))

    def fill(self, out: Floats, rng: np.random.Generator) -> None:
        """Overwrite a flat array with draws."""
        if out.size == 1:
            out[0] = self._draw_one(rng)
        elif out.size > CHUNK:
            for begin in range(0, out.size, CHUNK):
                self.fill(out[begin : begin + CHUNK], rng)
        else:
            places = self._fill_from_boxes(out, rng)
            while places.size > 16:
                draws = self.draw_from_slivers(places.size, rng)
                out[places] = draws
                places = places[np.isnan(draws)]
                again = np.empty(places.size)
                missed = self._fill_from_boxes(again, rng)
                out[places] = again
                places = places[missed]
            for place in places.tolist():  # so few are quicker without arrays
                out[place] = self._draw_one(rng, missed=True)

    def _fill_from_boxes(self, out: Floats, rng: np.random.Generator) -> NDArray[np.intp]:
        """Fill `out`, and return the places whose uniform fell outside the boxes."""
        if out.size <= BLOCK:
            return self._fill_block(out, rng, np.empty(out.size, np.int64))
        box, missed = np.empty(BLOCK, np.int64), []
        for begin in range(0, out.size, BLOCK):
            block = out[begin : begin + BLOCK]
            missed.append(self._fill_block(block, rng, box[: block.size]) + begin)
        return np.concatenate(missed)

    def _fill_block(
        self, out: Floats, rng: np.random.Generator, box: NDArray[np.int64]
    ) -> NDArray[np.intp]:
        words = _random_words(out.size, rng)
        np.bitwise_and(words.view(np.int64), _MASK, box)
        # Under the exponent of 1.0, the other 50 bits make a uniform double in [1, 1.25).
        words >>= _SHIFT
        words |= _BITS_OF_ONE
        offset = words.view(np.float64)
        offset -= _ONE
        offset *= self.scales.take(box, None, out, "clip")
        self.starts.take(box, None, out, "clip")
        out += offset
        return (box >= self._first_miss).nonzero()[0]

    def _draw_one(self, rng: np.random.Generator, *, missed: bool = False) -> float:
        """One draw in plain Python, from the slivers if its word has `missed` the boxes."""
        while True:
            if not missed and (box := int(u := rng.random() * BOXES)) < self.boxes:
                return float(self.starts.item(box) + (u - box) * self.widths.item(box))
            missed, pick, across, upward = False, rng.random(), rng.random(), rng.random()
            index = bisect_right(self.areas.data, pick * self.areas.item(-1))
            if index < self.floors.size and not self.watch:
                lo, width, base, top = self.slivers[index].tolist()
                region = self.regions[bisect_right(self.region_ends.data, index)]
                t, height = lo + across * width, top - upward * (top - base)
                if height <= self.floors.item(index) or height <= _density_at(region, t):
                    return float(region.origin + region.direction * t)
            elif not np.isnan(x := self._propose(*np.array([[pick], [across], [upward]])).item()):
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
