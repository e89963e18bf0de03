"""pdf, cdf and quantile for many rows at once, on the cells of the adaptive envelope.

The envelope bounds each cell's mass, so a cell is left out only if it is negligible, and its
Gauss-Legendre sum is trusted only if that is not far below the bound. A row whose sums do not
settle, or whose heights have lost their digits where it has mass, gets NaN.
"""

from collections.abc import Sequence

import numpy as np

from symsample._kernels.adaptive import FARTHEST_LOG, Cells, Curves, Stretch
from symsample._kernels.rows import Values


def _lobatto(size: int) -> tuple[Values, Values]:
    """The rule with a node just inside each end, where Gauss's would miss a steep edge."""
    legendre = np.polynomial.Legendre.basis(size - 1)
    nodes = np.array([-1, *legendre.deriv().roots(), 1])
    return nodes * (1 - 1e-11), 2 / (size * (size - 1) * legendre(nodes) ** 2)


_RULES = [_lobatto(8), np.polynomial.legendre.leggauss(14)]
_ROWS = 1024
_NEGLIGIBLE = 32.0  # e-folds below the tail that is asked for
_SMALL = 21.0
_MOST_CELLS = 300 * _ROWS  # in one round
_MOST_ERROR = 3e-7  # relative, in bounds that are far wider than the error


def _pick(cells: Cells, chosen: Values) -> Cells:
    return Cells(*(field[chosen] for field in cells))


def _log_sums(groups: Values, logs: Values, size: int) -> Values:
    top = np.full(size, -np.inf)
    np.maximum.at(top, groups, logs)
    shift = np.where(top > -np.inf, top, 0)
    return np.asarray(shift + np.log(np.bincount(groups, np.exp(logs - shift[groups]), size)))


def _log_integral(
    curves: Curves, which: Values, row: Values, lo: Values, hi: Values, rule: int
) -> Values:
    nodes, weights = _RULES[rule]
    heights = curves.height(which, row, lo + (hi - lo) * (nodes[:, None] + 1) / 2)
    top = np.nan_to_num(heights.max(axis=0), neginf=0)
    return np.asarray(top + np.log(weights @ np.exp(heights - top) * (hi - lo) / 2))


class _Block:
    """Some rows, with cells whose masses are known."""

    def __init__(self, curves: Curves) -> None:
        self.curves, self.size = curves, curves.size
        self.lost = np.zeros(self.size, bool)
        self.directions = np.array([stretch.direction for stretch in curves.stretches])

    def locate(self, x: Values) -> tuple[Values, Values]:
        """The last stretch that starts at or below x, and the y of x on it."""
        which, y = np.zeros(self.size, int), np.zeros(self.size)
        for k, stretch in enumerate(self.curves.stretches):
            origin, length = stretch.origin(*self.curves.rows), stretch.length(*self.curves.rows)
            reached = (x >= (origin if stretch.direction > 0 else origin - length)) | (k == 0)
            t = np.clip(stretch.direction * (x - origin), 0, length)
            which, y = np.where(reached, k, which), np.where(reached, np.log(t), y)
        return which, y

    def integrate(
        self, cut: tuple[Values, Values] | None = None, log_level: Values | float = 0.0
    ) -> tuple[Values, Cells, Values, Values]:
        """Each cell's row, the cells, their log-masses, and whether each lies above the cut."""
        curves, (row, cells) = self.curves, self.curves.first_cells()
        if cut is not None:
            row, cells = self._cut_at(row, cells, *cut)
        done: list[tuple[Values, Cells, Values, Values]] = []
        settled = np.full(2 * self.size, -np.inf)
        for rounds in range(200, 0, -1):
            above = np.zeros(row.size, bool) if cut is None else self._is_above(cells, row, *cut)
            group, bounded = 2 * row + above, np.isfinite(cells.hi - cells.lo)
            lo, hi = (np.where(bounded, end, 0) for end in (cells.lo, cells.hi))
            rough, fine = (_log_integral(curves, cells.stretch, row, lo, hi, k) for k in (0, 1))
            straight = (cells.hi <= -FARTHEST_LOG) | (cells.lo >= FARTHEST_LOG)
            fine = np.nan_to_num(fine, nan=-np.inf, neginf=-np.inf)
            if straight.any():
                fine[straight] = self._past_the_doubles(_pick(cells, straight), row[straight])
            self.lost[row[~(fine < np.inf)]] = True
            fine[self.lost[row]] = 0
            scale = np.logaddexp(settled, _log_sums(group, fine, settled.size))[group]
            scale = scale + np.broadcast_to(log_level, self.size)[row]
            noise = 1e-15 * np.abs(np.nan_to_num(fine, neginf=0))
            error = np.abs(np.exp(rough - scale) - np.exp(fine - scale))
            agree = error < np.maximum(3e-8, 100 * noise) * np.exp(fine - scale) + 1e-13
            # Where the slope has no bound there may be a jump, which both rules can miss.
            agree &= np.isfinite(cells.left_slope) | (cells.log_area < scale - _SMALL)
            good = (agree & (cells.log_area < fine + 1)) | straight
            good |= ~(cells.log_area > scale - _NEGLIGIBLE) | (cells.hi - cells.lo < 1e-14)
            crowded = np.bincount(row[~good], minlength=self.size) > _MOST_CELLS // max(
                self.size, 30
            )
            self.lost[row[~good & (crowded[row] | (rounds == 1))]] = True
            good |= self.lost[row]
            done.append((row[good], _pick(cells, good), fine[good], above[good]))
            settled = np.logaddexp(settled, _log_sums(group[good], fine[good], settled.size))
            if good.all():
                break
            cells, row = (
                curves.halves(_pick(cells, ~good), row[~good], np.array(np.nan)),
                np.tile(row[~good], 2),
            )
        rows, parts, masses, sides = zip(*done, strict=True)
        cells = Cells(*map(np.concatenate, zip(*parts, strict=True)))
        row, fine, above = map(np.concatenate, (rows, masses, sides))
        scale = settled[2 * row + above] + np.broadcast_to(log_level, self.size)[row]
        self._check_rounding(row, cells, fine, scale)
        return row, cells, fine, above

    def _check_rounding(self, row: Values, cells: Cells, masses: Values, scale: Values) -> None:
        """Mark the rows for which the rounding of heights may add up to more than is allowed."""
        # Where even the envelope is below the doubles, the answer is 0 in any case.
        floor = _log_sums(row, masses, self.size)[row] - 750
        counts = cells.log_area > np.maximum(scale - _SMALL, floor)
        row, cells, scale = row[counts], _pick(cells, counts), scale[counts]
        middle = np.where(cells.lo > -np.inf, cells.lo / 2 + cells.hi / 2, 2 * cells.hi)
        least, most = self.curves.bounds(
            cells.stretch, row, np.where(cells.hi < np.inf, middle, 2 * cells.lo)
        )
        blur = np.where(most < -1e300, 0, np.fmin(most - least, 1))
        errors = np.bincount(row, blur * np.exp(cells.log_area - scale), self.size)
        self.lost |= ~(errors <= _MOST_ERROR)

    def _past_the_doubles(self, cells: Cells, row: Values) -> Values:
        """The log-masses of cells on which the log-density is a straight line."""
        inner = np.where(cells.lo > 0, cells.lo, cells.hi)
        start, onward = self.curves.height(
            cells.stretch, row, inner + np.outer([0, 1], np.sign(inner))
        )
        rate, length = onward - start, cells.hi - cells.lo
        mass = start + np.log(np.expm1(rate * length) / rate)
        # A slope may overflow there, but then the density has long vanished.
        return np.where((start > -1e9) & (length > 0), mass, -np.inf)

    def _is_above(self, cells: Cells, row: Values, which: Values, y: Values) -> Values:
        outward = cells.lo >= y[row]
        own = outward == (self.directions[cells.stretch] > 0)
        return np.where(cells.stretch == which[row], own, cells.stretch > which[row])

    def _cut_at(self, row: Values, cells: Cells, which: Values, y: Values) -> tuple[Values, Cells]:
        holds = (cells.stretch == which[row]) & (cells.lo < y[row]) & (y[row] < cells.hi)
        own, cut = _pick(cells, holds), y[row[holds]]
        at_cut = self.curves.bounds(own.stretch, row[holds], cut)[1]
        pairs = ((own.lo, cut), (cut, own.hi), (own.at_lo, at_cut), (at_cut, own.at_hi))
        twice = np.tile(row[holds], 2)
        new = self.curves.cover(
            np.tile(own.stretch, 2), twice, *(np.append(*pair) for pair in pairs)
        )
        return np.append(row[~holds], twice), Cells(*map(np.append, _pick(cells, ~holds), new))

    def log_density(self, x: Values) -> Values:
        row, _, masses, _ = self.integrate()
        which, y = self.locate(x)
        y, rows = np.maximum(y, -FARTHEST_LOG), np.arange(self.size)
        inside = (
            np.abs(self.curves.place(which, rows, y) - x) <= 1e-9 * (np.abs(x) + np.exp(y)) + 1e-290
        )
        value = self.curves.height(which, rows, y) - y - _log_sums(row, masses, self.size)
        least, most = self.curves.bounds(which, rows, y)
        is_kept = (most - least <= _MOST_ERROR + 1e-12 * np.abs(value)) | (most < -1e300)
        return np.where(inside, np.where(is_kept, value, np.nan), -np.inf)

    def tail(self, x: Values, *, lower: bool) -> Values:
        row, _, masses, above = self.integrate(self.locate(x))
        sides = _log_sums(2 * row + above, masses, 2 * self.size).reshape(-1, 2).T
        return np.asarray(np.exp(sides[int(not lower)] - np.logaddexp(*sides)))

    def quantile(self, p: Values, *, lower: bool) -> Values:
        # Counted from the nearer tail, the level keeps its digits.
        side, level = np.where((p <= 0.5) == lower, 1, -1), np.minimum(p, 1 - p)
        row, cells, masses, _ = self.integrate(log_level=np.log(level))
        total = _log_sums(row, masses, self.size)
        onward = side[row] * self.directions[cells.stretch]
        order = np.lexsort((onward * cells.lo, side[row] * cells.stretch, row))
        starts = np.searchsorted(row[order], np.arange(self.size))
        rank = np.arange(order.size) - starts[row[order]]
        shares = np.zeros((self.size, rank.max() + 2))
        shares[row[order], rank + 1] = np.exp(masses - total[row])[order]
        before, rows = np.cumsum(shares, axis=1), np.arange(self.size)
        place = np.where(self.lost, 0, (before < level[:, None]).sum(axis=1) - 1)
        chosen = order[starts + place]
        wanted = np.log(level - before[rows, place]) + total
        y = self._solve(_pick(cells, chosen), onward[chosen] > 0, wanted, masses[chosen])
        return self.curves.place(cells.stretch[chosen], rows, y)

    def _solve(self, cells: Cells, rightward: Values, wanted: Values, mass: Values) -> Values:
        """The y at which a cell's partial mass is `wanted`, by Newton's method within a bracket."""
        rows, which = np.arange(self.size), cells.stretch
        lo, hi = np.maximum(cells.lo, -800), np.minimum(cells.hi, 800)
        y, sign = (lo + hi) / 2, np.where(rightward, 1, -1)
        for _ in range(60):
            span = np.where(rightward, cells.lo, y), np.where(rightward, y, cells.hi)
            excess = np.exp(_log_integral(self.curves, which, rows, *span, 1) - mass) - np.exp(
                wanted - mass
            )
            excess = sign * np.nan_to_num(excess)
            lo, hi = np.where(excess < 0, y, lo), np.where(excess > 0, y, hi)
            newton = y - excess / np.exp(self.curves.height(which, rows, y) - mass)
            y, previous = np.where((lo <= newton) & (newton <= hi), newton, (lo + hi) / 2), y
            if np.all(
                np.abs(y - previous)
                <= 1e-13 * np.minimum(1, cells.hi - cells.lo) + 4 * np.spacing(np.abs(y))
            ):
                break
        return np.asarray(y)


class Quadrature:
    """The numeric functions of a family, from the stretches of its adaptive sampler."""

    def __init__(self, stretches: Sequence[Stretch], curves: type[Curves]) -> None:
        # The generated module's own class, since its functions know only its own `Range`.
        self._stretches, self._curves = stretches, curves

    def _apply(self, name: str, x: Values, rows: Sequence[Values], **options: bool) -> Values:
        out = np.empty(x.size)
        for begin in range(0, x.size, _ROWS):
            part = slice(begin, begin + _ROWS)
            block = _Block(self._curves(self._stretches, x[part].size, [row[part] for row in rows]))
            values = getattr(block, name)(x[part], **options)
            out[part] = np.where(block.lost, np.nan, values)
        return out

    def log_density(self, x: Values, *rows: Values) -> Values:
        """The normalised log-density."""
        return self._apply("log_density", x, rows)

    def tail(self, x: Values, *rows: Values, lower: bool) -> Values:
        """The CDF if `lower`, else its complement."""
        return self._apply("tail", x, rows, lower=lower)

    def quantile(self, p: Values, *rows: Values, lower: bool) -> Values:
        """The inverse of `tail`."""
        return self._apply("quantile", p, rows, lower=lower)
