"""The table sampler: equal slots under a mass function, and rejection for what they leave."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

MOST_SLOTS = 2**18
TABLE_BLOCK = 32768  # draws that stay in the cache together
TABLE_CHUNK = 16 * TABLE_BLOCK  # draws that share one call of the slow path


class Progression(NamedTuple):
    """The integers origin + stride*j, with the logarithm of their masses as a function of j."""

    log_mass: Callable[[Integers], Floats]
    each: Sequence[tuple[int, int]]  # first and last j of stretches that are taken term by term
    monotone: Sequence[tuple[int, int]] = ()  # and of those where the mass only rises or falls
    origin: int = 0
    stride: int = 1


def log_mass_from_stretches(
    j: Integers, stretches: Sequence[tuple[int, int, bool, Sequence[float]]]
) -> Floats:
    """Each stretch is (lo, hi, whether its numbers are a Chebyshev series or a list, numbers)."""
    result = np.full(j.shape, -np.inf)
    owner = np.searchsorted([stretch[0] for stretch in stretches], j, side="right") - 1
    for k in np.unique(owner[owner >= 0]):
        lo, hi, is_series, numbers = stretches[k]
        mine = (owner == k) & (j <= hi)
        if is_series:
            result[mine] = np.polynomial.chebyshev.chebval(
                (j[mine] - lo) / (hi - lo) * 2 - 1, numbers
            )
        else:
            result[mine] = np.take(numbers, j[mine] - lo)
    return result


def log_mass_at(k: Integers, progressions: Sequence[Progression]) -> Floats:
    """The logarithm of the mass at any integers."""
    result = np.full(k.shape, -np.inf)
    for part in progressions:
        j, remainder = np.divmod(k - part.origin, part.stride)
        lo, hi = np.array(sorted([*part.each, *part.monotone])).T
        mine = (remainder == 0) & (j >= lo[0]) & (j <= hi[lo.searchsorted(j, side="right") - 1])
        result[mine] = part.log_mass(j[mine])
    return result


def _integer_cells(part: Progression, alone: float) -> tuple[Integers, Integers, Floats, Floats]:
    """First and last indices, floors and ceilings of cells that lie close around the masses.

    An integer with more mass than `alone` has a cell to itself.
    """
    each = np.concatenate(
        [np.empty(0, np.int64), *(a + np.arange(b - a + 1) for a, b in part.each)]
    )
    masses = np.exp(part.log_mass(each))
    cells = [(each, each, masses, masses)]
    lo, hi = np.array(part.monotone, np.int64).reshape(-1, 2).T
    while lo.size:
        floor, ceiling = np.sort(np.exp([part.log_mass(lo), part.log_mass(hi)]), axis=0)
        split = ((ceiling - floor) * (hi - lo + 1.0) > 4e-6) | ((ceiling > alone) & (hi > lo))
        margin = 1e-8 * (hi > lo)  # for the rounding of the masses in between
        kept = (lo, hi, floor * (1 - margin), ceiling * (1 + margin))
        cells.append((kept[0][~split], kept[1][~split], kept[2][~split], kept[3][~split]))
        cut = (lo + (hi - lo) // 2)[split]
        lo, hi = np.append(lo[split], cut + 1), np.append(cut, hi[split])
    lo, hi, floor, ceiling = map(np.concatenate, zip(*cells, strict=True))
    return lo, hi, floor, ceiling


class Table:
    """Tables for masses whose sum is about 1.

    Random bits pick a slot, which holds an integer or a range of equally likely ones. What the
    slots leave of each cell, tails included, is tested against the mass function. A rejected
    draw starts again from the top, so the law is exact.
    """

    def __init__(self, progressions: Sequence[Progression], *, watch: bool = False) -> None:
        self.progressions, self.watch = progressions, watch
        for alone in (np.inf, 1 / MOST_SLOTS):
            with np.errstate(all="ignore"):
                parts = [_integer_cells(part, alone) for part in progressions]
            lo, hi, floor, ceiling = map(np.concatenate, zip(*parts, strict=True))
            size, heavy = hi - lo + 1.0, floor > 1 / MOST_SLOTS
            # Slots of single integers are the fastest, where few integers hold nearly all.
            is_narrow = size[heavy].sum() < 10_000 and (floor * size)[heavy].sum() > 0.99
            if not is_narrow:
                break
        owner = np.repeat(np.arange(len(parts)), [part[0].size for part in parts])
        origin, stride = np.array([(p.origin, p.stride) for p in progressions])[owner].T
        # Slots and the rest add up to a power of two, so that a few random bits pick among them.
        self.total = 2**16 if np.count_nonzero(floor * size > 1e-5) <= 200 else MOST_SLOTS
        density = self.total / np.sum(ceiling * size)
        slots = (floor * size * density).astype(np.intp)
        slots[is_narrow & (hi > lo)] = 0
        cell = np.append(np.repeat(np.arange(lo.size), slots), slots.argmax())
        self.slots, self.starts = cell.size - 1, (origin + stride * lo)[cell]
        self.spans, self.strides = (hi - lo)[cell], stride[cell]
        self.widths, self.widest = self.spans + 1.0, int(self.spans.max())
        # Neighbouring slots share a cell; a short index keeps the look-ups in the cache.
        self.cell_of = cell.astype(np.uint16 if lo.size <= 2**16 else np.uint32)
        if self.widest:
            self.starts, self.spans, self.strides = origin + stride * lo, hi - lo, stride
            self.widths = size
        if not self.widest and np.abs(self.starts).max() < 2**31:
            self.starts = self.starts.astype(np.int32)  # half the room in the cache
        self.is_strided = bool(np.any(self.strides != 1))
        base = slots / (density * size)
        areas = np.maximum(ceiling - base, 0) * size
        # Small areas come first, where the running sum still resolves them.
        order = np.argsort(areas, kind="stable")
        self.cells = np.array([lo, hi, origin, stride, owner]).T[order]
        self.levels = np.array([base, floor, ceiling]).T[order]
        self.areas = np.cumsum(areas[order])

    def fill(self, out: Integers, rng: np.random.Generator) -> None:
        """Overwrite a flat array with draws."""
        if out.size == 1:
            out[0] = self.draw_one(rng)
            return
        for begin in range(0, out.size, TABLE_CHUNK):
            chunk = out[begin : begin + TABLE_CHUNK]
            places = self._fill_from_slots(chunk, rng)
            while places.size:
                chunk[places], kept = self.draw_from_rest(places.size, rng)
                places = places[~kept]
                again = np.empty(places.size, np.int64)
                missed = self._fill_from_slots(again, rng)
                chunk[places] = again
                places = places[missed]

    def draw_one(self, rng: np.random.Generator) -> int:
        """One draw, without arrays if it falls in a slot."""
        while (slot := int(rng.random() * self.total)) >= self.slots:
            draws, kept = self.draw_from_rest(1, rng)
            if kept[0]:
                return int(draws[0])
        if not self.widest:
            return int(self.starts.item(slot))
        cell = self.cell_of.item(slot)
        step = int(rng.integers(span + 1)) if (span := self.spans.item(cell)) else 0
        return int(self.starts.item(cell) + self.strides.item(cell) * step)

    def _fill_from_slots(self, out: Integers, rng: np.random.Generator) -> NDArray[np.intp]:
        """Fill `out`, and return the places whose uniform fell outside the slots."""
        missed, n = [np.empty(0, np.intp)], min(out.size, TABLE_BLOCK)
        uniforms, scratch, index = np.empty(n), np.empty(n), np.empty(n, np.intp)
        for begin in range(0, out.size, TABLE_BLOCK):
            block = out[begin : begin + TABLE_BLOCK]
            slot = index[: block.size]
            if not self.widest:
                kind = np.dtype("<u2" if self.total == 2**16 else "<u4")
                words = rng.integers(
                    2**64, size=-(-block.size * kind.itemsize // 8), dtype=np.uint64
                )
                bits = words.astype("<u8", copy=False).view(kind)[: block.size] & (self.total - 1)
                missed.append((bits >= self.slots).nonzero()[0] + begin)
                slot[:] = bits
                block[:] = self.starts.take(slot, mode="clip")
                continue
            u = rng.random(out=uniforms[: block.size])
            u *= self.total
            missed.append((u >= self.slots).nonzero()[0] + begin)
            slot[:] = u
            slot[:] = self.cell_of.take(slot, mode="clip")
            if self.widest < 2**16:
                u -= np.floor(u, out=scratch[: u.size])
                u *= self.widths.take(slot, mode="clip", out=scratch[: u.size])
                block[:] = u
            else:  # the fraction of a uniform has too few bits to share among so many integers
                block[:] = rng.integers(self.spans.take(slot, mode="clip"), endpoint=True)
            if self.is_strided:
                block *= self.strides.take(slot, mode="clip")
            block += self.starts.take(slot, mode="clip", out=u.view(np.int64))
        return np.concatenate(missed)

    def draw_from_rest(
        self, n: int, rng: np.random.Generator
    ) -> tuple[Integers, NDArray[np.bool_]]:
        """Propose n integers from above the slots, and say which are kept."""
        pick, upward = rng.random((2, n))
        # The search is several times as fast for keys in order.
        order, index = pick.argsort(), np.empty(n, np.intp)
        index[order] = self.areas[:-1].searchsorted(pick[order] * self.areas[-1], side="right")
        lo, hi, origin, stride, owner = self.cells.take(index, axis=0).T
        base, floor, ceiling = self.levels.take(index, axis=0).T
        j, wide = lo.copy(), (hi > lo).nonzero()[0]
        j[wide] = rng.integers(lo[wide], hi[wide], endpoint=True)
        height = ceiling - upward * (ceiling - base)
        kept = height <= floor
        with np.errstate(all="ignore"):
            for k in np.unique(owner[~kept]):
                mine = ((owner == k) & ~kept).nonzero()[0]
                mass = np.exp(self.progressions[k].log_mass(j[mine]))
                if self.watch and np.any(mass > 1.001 * ceiling[mine]):
                    raise FloatingPointError("the mass rose above a ceiling that was not proved")
                kept[mine] = height[mine] <= mass
        return origin + stride * j, kept
