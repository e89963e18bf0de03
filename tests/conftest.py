from itertools import pairwise

import numpy as np
import pytest
from scipy import stats


def pytest_addoption(parser):
    parser.addoption("--refresh-golden", action="store_true", help="rewrite tests/golden")
    parser.addoption("--refresh-notebooks", action="store_true", help="store new outputs")


class ScriptedGenerator(np.random.Generator):
    """Its uniforms begin with the given ones."""

    def __init__(self, uniforms):
        super().__init__(np.random.PCG64(0))
        self.waiting = list(uniforms)

    def random(self, size=None, dtype=np.float64, out=None):
        values = super().random(size, dtype, out)
        n = min(len(self.waiting), values.size)
        values.reshape(-1)[:n], self.waiting = self.waiting[:n], self.waiting[n:]
        return values


@pytest.fixture
def scripted():
    return ScriptedGenerator


@pytest.fixture
def follows():
    """Whether draws pass Kolmogorov-Smirnov and a chi-square on 200 cells, each at 1e-6."""

    def test(draws, cdf):
        levels = cdf(draws)
        counts = np.histogram(levels, 200, (0, 1))[0]
        return min(stats.kstest(levels, "uniform").pvalue, stats.chisquare(counts).pvalue) > 1e-6

    return test


def _table_of(sampler, attribute):
    module = {}
    exec(sampler.source(), module)
    (table,) = [value for value in module.values() if hasattr(value, attribute)]
    return table


def _accepted_area(log_density, lo, hi, base, top, floor):
    """The area of slivers that is accepted, by Simpson's rule on ever smaller parts."""
    total = 0.0
    for depth in range(61):
        t = lo + np.linspace(0, 1, 5)[:, None] * (hi - lo)
        with np.errstate(all="ignore"):
            density = np.exp(log_density(t.ravel())).reshape(t.shape)
        heights = np.clip(np.fmax(density, floor), base, top) - base
        coarse = (hi - lo) * (np.array([1, 0, 4, 0, 1]) @ heights) / 6
        fine = (hi - lo) * (np.array([1, 4, 2, 4, 1]) @ heights) / 12
        split = (np.abs(fine - coarse) > 1e-15) & (depth < 60)
        total += fine[~split].sum()
        lo, hi = np.append(lo[split], t[2, split]), np.append(t[2, split], hi[split])
        base, top, floor = (np.tile(level[split], 2) for level in (base, top, floor))
        if not lo.size:
            break
    return total


@pytest.fixture
def implied_cdf():
    """The exact CDF of what strips draw, from the areas of their boxes and slivers."""

    def cdf(sampler, points):
        strips = _table_of(sampler, "slivers")
        starts, widths = strips.starts[:-1], strips.widths[:-1]
        per_area = (strips.total - strips.boxes) / strips.areas[-1]
        rows = np.split(np.column_stack([strips.slivers, strips.floors]), strips.region_ends[:-1])

        def between(left, right):
            ends = np.clip((np.array([[left], [right]]) - starts) / widths, 0, 1)
            area = sum(
                cusp.mass for cusp in strips.cusps if left < cusp.origin + cusp.width <= right
            )
            for region, own in zip(strips.regions, rows, strict=True):
                a, b = sorted(region.direction * (end - region.origin) for end in (left, right))
                lo, hi = np.maximum(own[:, 0], a), np.minimum(own[:, 0] + own[:, 1], b)
                met = lo < hi
                area += _accepted_area(region.log_density, lo[met], hi[met], *own[met, 2:].T)
            return np.abs(ends[1] - ends[0]).sum() + per_area * area

        edges = [-np.inf, *points, np.inf]
        sums = np.cumsum([between(*ends) for ends in pairwise(edges)])
        return sums[:-1] / sums[-1]

    return cdf


@pytest.fixture
def implied_masses():
    """The exact chances of a table's integers among themselves, from its slots and the rest."""

    def masses(sampler, k):
        table, k = _table_of(sampler, "slots"), np.asarray(k)[:, None]
        cell = table.cell_of[:-1] if table.widest else np.arange(table.slots)
        cell, slots = np.unique(cell, return_counts=True)
        if table.widest:
            steps, remainder = np.divmod(k - table.starts[cell], table.strides[cell])
            holds = (remainder == 0) & (steps >= 0) & (steps <= table.spans[cell])
            chances = holds @ (slots / table.widths[cell])
        else:
            drawn = np.sort(table.starts[:-1])
            chances = 1.0 * (drawn.searchsorted(k[:, 0], "right") - drawn.searchsorted(k[:, 0]))
        lo, hi, origin, stride, owner = table.cells.T
        j, remainder = np.divmod(k - origin, stride)
        for row, column in zip(*np.nonzero((remainder == 0) & (lo <= j) & (j <= hi)), strict=True):
            base, floor, ceiling = table.levels[column]
            with np.errstate(all="ignore"):
                mass = np.exp(table.progressions[owner[column]].log_mass(j[row, [column]])).item()
            accepted = max(min(max(mass, floor), ceiling) - base, 0)
            chances[row] += accepted * (table.total - table.slots) / table.areas[-1]
        return chances / chances.sum()

    return masses
