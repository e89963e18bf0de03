"""Adaptive rejection for many rows of parameters at once.

The work is in y = log t, where t is the distance from an end of the support, so poles and heavy
tails are straight lines. Bounds on the slope of the log-density over a cell give a line from
each of its ends that lies above the curve; where it is concave, they are its tangents. A row
whose proposal is rejected splits that cell and tries again.

Heights come with bounds on their rounding. A row that doubles cannot serve is given up, on
grounds that do not depend on the value that it would have drawn.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from symsample._kernels.ranges import Range, ends_of
from symsample._kernels.rough import quick_bounds
from symsample._kernels.rounding import LOST_DIGITS, is_open, is_sharp, refereed
from symsample._kernels.rows import RowError, Values

ADAPTIVE_BLOCK = 8192
FARTHEST_LOG = 690.0  # beyond it, the log-density goes on as a straight line in y
LARGEST_HEIGHT = 1e10  # beyond it, a log-density has too few digits after the point
MANY_SPLITS = 64
MOST_SPLITS = 600
MOST_SPLITS_UNBOUNDED = 150


class Stretch(NamedTuple):
    """x = origin + direction*t for 0 < t < length. Each function also takes the parameters."""

    origin: Callable[..., Any]
    direction: int
    length: Callable[..., Any]
    log_density: Callable[..., Any]  # of t
    slope: Callable[..., Any]  # of log(t*density) against log t
    slope_near: Callable[..., Any]  # the same, in forms for ranges that reach 0 or infinity
    slope_far: Callable[..., Any]
    steps: bool = False  # the density is a mass function of ceil(t)
    cancels: bool = False  # `slope_far` holds on any range, and may be the tighter form


class Cells(NamedTuple):
    """Stretches of y under two lines: from `lo` to `apex`, and back from `hi` to it."""

    stretch: Values
    lo: Values
    hi: Values
    at_lo: Values  # at least the log-density in y
    at_hi: Values
    apex: Values
    left_start: Values
    left_slope: Values
    right_start: Values
    right_slope: Values  # leftward
    left_share: Values
    log_area: Values


def _line_area(start: Values, slope: Values, length: Values) -> Values:
    rise = slope * length
    area = start + np.maximum(rise, 0) + np.log(-np.expm1(-np.abs(rise)) / np.abs(slope))
    return np.where((length > 0) & (start != -np.inf), area, -np.inf)


class Curves:
    """The log-densities of some rows of parameters, and envelopes over them."""

    def __init__(self, stretches: Sequence[Stretch], size: int, rows: Sequence[Values]) -> None:
        self.stretches, self.size = stretches, size
        self.rows = [np.broadcast_to(row, size) for row in rows]

    def groups(self, which: Values, row: Values) -> Iterator[tuple[Stretch, Any, list[Values]]]:
        """Each stretch, the places that belong to it, and their parameters."""
        for k, stretch in enumerate(self.stretches):
            mine = slice(None) if len(self.stretches) == 1 else (which == k).nonzero()[0]
            yield stretch, mine, [values[row[mine]] for values in self.rows]

    def height(self, which: Values, row: Values, y: Values) -> Values:
        """The log-density in y; y may have a leading axis of several points for each row."""
        height = np.empty(y.shape)
        for stretch, mine, values in self.groups(which, row):
            own = y[..., mine]
            inner = np.clip(own, -FARTHEST_LOG, FARTHEST_LOG)
            t = np.exp(inner)
            value = stretch.log_density(t, *values) + inner
            if (inner != own).any():
                value = value + np.where(inner != own, (own - inner) * stretch.slope(t, *values), 0)
            height[..., mine] = value
        return height

    def bounds(self, which: Values, row: Values, y: Values) -> tuple[Values, Values]:
        """Bounds on the true `height`."""
        least, most = np.empty((2, *y.shape))
        for stretch, mine, values in self.groups(which, row):
            own = y[..., mine]
            inner = np.clip(own, -FARTHEST_LOG, FARTHEST_LOG)
            t = np.exp(inner)
            lo, hi = (end + inner for end in quick_bounds(stretch.log_density, t, *values))
            for beyond, slope, end in (
                (own < inner, stretch.slope_near, 0),
                (own > inner, stretch.slope_far, np.inf),
            ):
                if beyond.any():
                    span = np.minimum(t, end), np.maximum(t, end)
                    rise = [(own - inner) * rate for rate in ends_of(slope(Range(*span), *values))]
                    lo = np.where(beyond, lo + np.minimum(*rise), lo)
                    hi = np.where(beyond, hi + np.maximum(*rise), hi)
            least[..., mine], most[..., mine] = lo, hi
        return least, most

    def place(self, which: Values, row: Values, y: Values) -> Values:
        """The x at y, for a density."""
        x = np.empty(y.shape)
        for stretch, mine, values in self.groups(which, row):
            x[mine] = stretch.origin(*values) + stretch.direction * np.exp(y[mine])
        return x

    def integer_at(self, which: Values, row: Values, y: Values, rng: np.random.Generator) -> Values:
        """The x at y, for a mass function."""
        t, x = np.maximum(np.ceil(np.exp(y)), 1), np.empty(y.shape, np.int64)
        if (vast := t > 9.2e18).any():
            raise RowError("a draw is too large for its type", row[vast.argmax()])
        steps = t.astype(np.int64)
        if (far := t > 2.0**40).any():  # y is too coarse there to reach every integer
            reach = (t[far] * 2.0**-41).astype(np.int64) + 1
            steps[far] += rng.integers(-reach, reach + 1)
        for stretch, mine, values in self.groups(which, row):
            x[mine] = np.int64(stretch.origin(*values)) + stretch.direction * steps[mine]
        return x

    def first_cells(self) -> tuple[Values, Cells]:
        """Two cells for each stretch and row, with the row of each."""
        count = len(self.stretches)
        which, row = np.repeat(np.arange(count), self.size), np.tile(np.arange(self.size), count)
        lengths = [np.broadcast_to(s.length(*self.rows), self.size) for s in self.stretches]
        end = np.log(np.concatenate(lengths))
        knot = np.minimum(0, end if self.stretches[0].steps else end - 1)
        knots = np.array([knot, np.where(end < np.inf, end, knot)])
        at_knot, at_end = self.bounds(which, row, knots)[1]
        near = np.full(end.size, -np.inf)
        ends = (
            np.append(*pair)
            for pair in ((near, knot), (knot, end), (near, at_knot), (at_knot, at_end))
        )
        return np.tile(row, 2), self.cover(np.tile(which, 2), np.tile(row, 2), *ends)

    def halves(self, cells: Cells, row: Values, wish: Values) -> Cells:
        """Split cells near `wish`, unless that is NaN: all left halves, then all right."""
        lo, hi = cells.lo, cells.hi
        least = np.where(
            lo > -np.inf, lo + np.where(hi < np.inf, (hi - lo) / 5, 1e-3), hi - 1 - np.abs(hi)
        )
        most = np.where(
            hi < np.inf, hi - np.where(lo > -np.inf, (hi - lo) / 5, 1e-3), lo + 1 + np.abs(lo)
        )
        middle = np.where(lo == -np.inf, least, np.where(hi == np.inf, most, (lo + hi) / 2))
        cut = np.where(np.isnan(wish), middle, np.clip(wish, least, most))
        cut = np.clip(np.log(np.rint(np.exp(cut))) if self.stretches[0].steps else cut, lo, hi)
        if self.stretches[0].steps:
            cut = np.maximum(cut, 0)
        at_cut = self.bounds(cells.stretch, row, cut)[1]
        pairs = ((lo, cut), (cut, hi), (cells.at_lo, at_cut), (at_cut, cells.at_hi))
        return self.cover(
            np.tile(cells.stretch, 2), np.tile(row, 2), *(np.append(*p) for p in pairs)
        )

    def cover(
        self, which: Values, row: Values, lo: Values, hi: Values, at_lo: Values, at_hi: Values
    ) -> Cells:
        """The envelope over cells."""
        t_lo, t_hi = np.exp(lo), np.exp(hi)
        kind = (lo == -np.inf) + 2 * (hi == np.inf)
        least, most = self._slopes(which, row, kind, t_lo, t_hi)
        left_start, right_start = at_lo, at_hi
        if steps := self.stretches[0].steps:
            # A rising mass function is ahead of its smooth extension, by up to one step.
            left_start = at_lo + np.maximum(most - 1, 0) / t_lo
            right_start = at_hi + np.maximum(least - 1, 0) / t_lo
        left = (lo > -np.inf) & np.isfinite(most) & (left_start < np.inf)
        right = (
            (hi < np.inf) & np.isfinite(least) & (right_start < np.inf) & ((t_lo > 0) | (not steps))
        )
        crossing = lo + (right_start - left_start - least * (hi - lo)) / (most - least)
        apex = np.where(left & right, np.fmin(np.fmax(crossing, lo), hi), np.where(left, hi, lo))
        slopes = [np.where(np.abs(slope) < 1e-12, 1e-12, slope) for slope in (most, -least)]
        left_area = _line_area(left_start, slopes[0], apex - lo)
        right_area = np.where(left | right, _line_area(right_start, slopes[1], hi - apex), np.inf)
        # Across a zero or a jump the slope has no bound, but the density itself has.
        loose = (
            (~(right_area < np.inf) | ~(left & right) & (kind == 0) | steps) & (hi < np.inf)
        ).nonzero()[0]
        if loose.size:
            cap = self._cap(which[loose], row[loose], t_lo[loose], t_hi[loose]) + hi[loose]
            flat = _line_area(cap, np.array(-1.0), (hi - lo)[loose])
            better = flat < np.fmax(
                left_area[loose], np.nan_to_num(right_area[loose], nan=np.inf, posinf=np.inf)
            )
            loose, right_start = loose[better], right_start.copy()
            apex[loose], right_start[loose], slopes[1][loose] = lo[loose], cap[better], -1
            left_area[loose], right_area[loose] = -np.inf, flat[better]
        top = np.maximum(left_area, right_area)
        weight = np.exp(-np.abs(left_area - right_area))
        area = np.where(np.isfinite(top), top + np.log1p(weight), np.where(top < 0, top, np.inf))
        area[lo >= hi] = -np.inf  # a piece of the support may be empty for some values
        share = np.where(left_area > right_area, 1, weight) / (1 + weight)
        lines = (left_start, slopes[0], right_start, slopes[1])
        return Cells(which, lo, hi, at_lo, at_hi, apex, *lines, share, area)

    def _slopes(
        self, which: Values, row: Values, kind: Values, t_lo: Values, t_hi: Values
    ) -> tuple[Values, Values]:
        """Bounds on the slope. `kind` is 1 for a cell that reaches 0, and 2 for an endless one."""
        # A little wider, to see a jump at an end, where the height may be that of the other side.
        before, after = t_lo * (1 - 1e-13), t_hi * (1 + 1e-13)
        least, most = np.full((2, row.size), np.nan)

        def narrow(slope: Callable[..., Any], chosen: Values) -> None:
            if (mine := chosen.nonzero()[0]).size:
                values = [column[row[mine]] for column in self.rows]
                low, high = ends_of(slope(Range(before[mine], after[mine]), *values))
                least[mine], most[mine] = np.fmax(least[mine], low), np.fmin(most[mine], high)

        for k, stretch in enumerate(self.stretches):
            own = which == k
            for end, slope in enumerate((stretch.slope, stretch.slope_near, stretch.slope_far)):
                narrow(slope, own & (kind == end))
            # The form for an endless range shows no decay if its leading coefficient is 0.
            narrow(stretch.slope, own & (kind == 2) & (t_lo > 100) & ~(most < 0))
            if stretch.cancels:
                is_blurred = (most - least) * np.log(t_hi / t_lo) > 4
                narrow(stretch.slope_far, own & (kind == 0) & (t_lo > 1) & is_blurred)
        return least, most

    def _cap(self, which: Values, row: Values, t_lo: Values, t_hi: Values) -> Values:
        cap = np.empty(row.size)
        for stretch, mine, values in self.groups(which, row):
            start = np.minimum(t_lo[mine] + 0.5, t_hi[mine]) if stretch.steps else t_lo[mine]
            cap[mine] = ends_of(stretch.log_density(Range(start, t_hi[mine]), *values))[1]
        return cap


def _propose_in(cells: Cells, rng: np.random.Generator) -> tuple[Values, Values]:
    """A point under each cell's lines, and their height there."""
    side, u = rng.random((2, cells.lo.size))
    left = side < cells.left_share
    slope = np.where(left, cells.left_slope, cells.right_slope)
    length = np.where(left, cells.apex - cells.lo, cells.hi - cells.apex)
    depth = -np.log1p(u * np.expm1(-np.abs(slope) * length)) / np.abs(slope)
    offset = np.where(slope > 0, length - depth, depth)
    height = np.where(left, cells.left_start, cells.right_start) + slope * offset
    return np.where(left, cells.lo + offset, cells.hi - offset), height


def _pick_cells(cells: Cells, chosen: Values) -> Cells:
    return Cells(*(field[chosen] for field in cells))


def _is_above(curves: Curves, cells: Cells, row: Values, y: Values, level: Values) -> Values:
    """Whether a finer envelope passes below points, where the density itself is not known."""
    above, columns = np.zeros(row.size, bool), np.arange(row.size)
    for _ in range(10):
        both = curves.halves(cells, row, np.array(np.nan))
        cells = _pick_cells(both, columns + row.size * (y > both.hi[: row.size]))
        left = cells.left_start + cells.left_slope * (y - cells.lo)
        right = cells.right_start + cells.right_slope * (cells.hi - y)
        above |= (level > np.where(y < cells.apex, left, right)) & (cells.log_area < np.inf)
        if above.all():
            break
    return above


def _judge(
    curves: Curves, cells: Cells, row: Values, y: Values, ceiling: Values, level: Values
) -> tuple[Values, Values, Values]:
    """Which proposals are kept, for which that cannot be told, and their least heights."""
    lo, hi = curves.bounds(cells.stretch, row, y)
    unsure = np.flatnonzero(is_open(lo, hi, level) & ~np.isnan(y))
    if unsure.size:
        above = _is_above(curves, _pick_cells(cells, unsure), row[unsure], y[unsure], level[unsure])
        lo[unsure[above]] = hi[unsure[above]] = -np.inf
        unsure = unsure[~above]
        for stretch, mine, values in curves.groups(cells.stretch[unsure], row[unsure]):
            own = unsure[mine]
            lo[own] = hi[own] = refereed(stretch.log_density, y[own], *values) + y[own]
    if (above := lo - ceiling > 1e-6 + 1e-13 * np.abs(ceiling)).any():
        raise RowError("the density rose above its envelope", row[above.argmax()])
    lost = np.zeros(row.size, bool)
    lost[unsure] = np.isnan(lo[unsure])
    return (level < lo) | (level < lo / 2 + hi / 2) & (hi - lo < 1), lost, lo


def _is_too_fine(largest: Cells) -> Values:
    """Whether doubles are too coarse for the height or the width of an envelope's main cell."""
    slope = np.minimum(np.abs(largest.left_slope), np.abs(largest.right_slope))
    width = np.fmin(largest.hi - largest.lo, 30 / slope)
    spacing = np.spacing(np.maximum(np.abs(largest.apex), 1))
    return np.asarray(~(np.abs(largest.log_area) < LARGEST_HEIGHT) | (width < 1e4 * spacing))


def _is_worth_compiling(curves: Curves, row: Values) -> bool:
    """Whether many hard rows are copies of a few, and symsample is there to compile those."""
    if row.size < 100 or not hasattr(curves.stretches[0].log_density, "exactly"):
        return False
    distinct = np.unique([values[row] for values in curves.rows], axis=1)
    return bool(distinct.shape[1] <= min(20, row.size // 100))


def _draw_block(curves: Curves, rng: np.random.Generator, out: Values, pending: Values) -> None:
    """Write draws to `out`, and clear `pending` for them."""
    row = np.arange(curves.size)
    pool = np.array(curves.first_cells()[1])  # a column for each cell
    used = pool.shape[1]
    slots = np.arange(used).reshape(-1, curves.size)  # a column for each row, of its cells
    areas = pool[-1].reshape(slots.shape).copy()
    for splits in range(MOST_SPLITS):
        top, columns = areas.max(axis=0), np.arange(row.size)
        weights = np.exp(np.fmin(areas - top, 0))
        for k in range(1, len(weights)):
            weights[k] += weights[k - 1]
        choice = (weights[:-1] <= rng.random(row.size) * weights[-1]).sum(axis=0)
        cells = Cells(*pool.take(slots[choice, columns], axis=1))
        y, ceiling = _propose_in(cells, rng)
        y[np.isinf(top)] = np.nan
        level = np.log(rng.random(row.size)) + ceiling
        kept, lost, height = _judge(curves, cells, row, y, ceiling, level)
        ended = np.flatnonzero(kept | lost)
        largest = slots[areas[:, ended].argmax(axis=0), ended]
        too_fine = _is_too_fine(Cells(*pool.take(largest, axis=1)))
        if lost[ended[~too_fine]].any():
            return  # to give up only those would take draws away from where they fell
        done = ended[~too_fine]
        place = (cells.stretch[done], row[done], y[done])
        out[row[done]] = (
            curves.place(*place) if out.dtype.kind == "f" else curves.integer_at(*place, rng)
        )
        pending[row[done]] = False
        is_hopeless = (top < -LARGEST_HEIGHT) | (height > LARGEST_HEIGHT)
        is_hopeless |= (top == np.inf) & (splits > MOST_SPLITS_UNBOUNDED)
        if not (rest := np.flatnonzero(~(kept | lost | is_hopeless))).size:
            return
        row, choice, columns = row[rest], choice[rest], columns[: rest.size]
        if splits == MANY_SPLITS and _is_worth_compiling(curves, row):
            return
        new = curves.halves(_pick_cells(cells, rest), row, y[rest])
        if used + 2 * rest.size > pool.shape[1]:
            pool, old = np.empty((len(pool), 3 * used + 8 * rest.size)), pool
            pool[:, :used] = old[:, :used]
        pool[:, used : used + 2 * rest.size] = new
        slots = np.vstack([slots.take(rest, axis=1), used + rest.size + columns])
        areas = np.vstack([areas.take(rest, axis=1), new.log_area[rest.size :]])
        slots[choice, columns], areas[choice, columns] = used + columns, new.log_area[: rest.size]
        used += 2 * rest.size
        if used > 150 * ADAPTIVE_BLOCK:
            return


def draw_adaptively(
    stretches: Sequence[Stretch], size: int, rng: np.random.Generator, *rows: Values
) -> Values:
    """One exact draw for each row."""
    out = np.zeros(size, np.int64 if stretches[0].steps else np.float64)
    pending = np.ones(size, bool)
    for begin in range(0, size, ADAPTIVE_BLOCK):
        part = slice(begin, begin + ADAPTIVE_BLOCK)
        curves = Curves(stretches, out[part].size, [row[part] for row in rows])
        try:
            _draw_block(curves, rng, out[part], pending[part])
        except RowError as error:
            raise RowError(str(error), begin + error.index) from None
    if pending.any():
        reason = f"no envelope was found, or {LOST_DIGITS}"
        raise RowError(reason, int(pending.argmax()), out, pending)
    return out


def is_integrable(stretches: Sequence[Stretch], *rows: Values) -> Values:
    """False where the slope toward an end suggests that the integral diverges."""
    fine = np.array(True)
    for stretch in stretches:
        if not stretch.steps:
            near = ends_of(stretch.slope_near(Range(np.float64(0), np.float64(1e-60)), *rows))[1]
            fine = fine & ~np.less_equal(near, 1e-20)
        if np.all(stretch.length(*rows) == np.inf):
            far = ends_of(stretch.slope_far(Range(np.float64(1e30), np.float64(np.inf)), *rows))[0]
            fine = fine & ~np.greater_equal(far, -1e-20)
    return fine


def keeps_ends(stretches: Sequence[Stretch], *rows: Values) -> Values:
    """Whether doubles hold the ends of the stretches, and for a mass function all between."""
    fine = np.array(True)
    for stretch in stretches:
        origin, length = stretch.origin(*rows), stretch.length(*rows)
        if stretch.steps:
            fine = fine & (np.abs(origin) < 2.0**52) & ((length < 2.0**40) | (length == np.inf))
            continue
        error = 1e-9 * np.minimum(np.abs(length), 1e-3)
        fine = fine & is_sharp(stretch.origin, error + 1e-14 * np.abs(origin), *rows)
        fine = fine & is_sharp(
            stretch.length, 1e-9 * np.abs(length) + 1e-14 * np.abs(origin), *rows
        )
        fine = fine & ((length <= 0) | (length > 1e-280))
    return fine
