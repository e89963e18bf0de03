"""The numeric functions of a mass function, summed from each end so that neither tail cancels."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from symsample._enclose.intervals import NIL
from symsample._enclose.precision import working_precision
from symsample._enclose.reach import outermost, vanishes_beyond
from symsample._kernels.table import Floats, Integers, log_mass_from_stretches
from symsample._methods.census import LARGEST, SHORT, Terms, take_census
from symsample._methods.ties import running_sums, tie_margin
from symsample._model.problem import Problem

Array = NDArray[Any]

_DEPTH = 1090  # below the smallest double
_DEGREE = 39
# The Euler-Maclaurin formula about midpoints: orders of derivatives, and their factors.
_CORRECTIONS = ((1, -1 / 24), (3, 7 / 5760), (5, -31 / 967680))


def _running_means(series: list[float], size: int) -> tuple[Floats, Floats]:
    """Series for the mean of the terms before, and after, a point from -1 to 1 of a stretch."""
    stretch = size / (size - 1)  # from the first and last terms to half a step beyond them
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    heights = np.exp(chebyshev.chebval(nodes * stretch, series))
    terms: Array = heights @ chebyshev.chebvander(nodes, _DEGREE) * (2 / nodes.size)
    terms[0] /= 2
    terms = chebyshev.chebtrim(terms, 4e-15 * abs(terms[0]))
    sums = chebyshev.chebint(terms)
    for order, factor in _CORRECTIONS:
        correction = factor * (2 / size) ** (order + 1) * chebyshev.chebder(terms, order)
        sums = chebyshev.chebadd(sums, correction)
    # Dividing out the distance from an end keeps short sums accurate.
    before, after = (chebyshev.chebdiv(sums, [end, 1])[0] for end in (1, -1))
    padded = [np.pad(means, (0, _DEGREE + 1 - means.size)) for means in (before, after)]
    return padded[0], padded[1]


class _Sums:
    """Partial sums of one run, over cells that are single terms or long stretches."""

    def __init__(self, terms: Terms, unit: arb) -> None:
        self.terms, self.run = terms, terms.run
        self.stretches = [stretch.shifted(unit) for stretch in terms.stretches]
        # An empty cell comes first, for the indices before all others.
        cells, means = [(-2, -2, 0.0, -1)], []
        for lo, hi, is_series, numbers in self.stretches:
            if hi - lo < SHORT:
                j = lo + np.arange(hi - lo + 1)
                masses = np.exp(log_mass_from_stretches(j, [(lo, hi, is_series, numbers)]))
                cells += [(i, i, m, -1) for i, m in zip(j.tolist(), masses.tolist(), strict=True)]
            else:
                means.append(_running_means(numbers, hi - lo + 1))
                cells.append((lo, hi, (hi - lo + 1) * means[-1][0].sum(), len(means) - 1))
        self.lo, self.hi, self.masses, self.row = map(np.array, zip(*cells, strict=True))
        self.means = np.reshape(means, (-1, 2, _DEGREE + 1))
        outer = float(terms.rest / unit)
        for stretch in terms.outer:
            size, numbers = stretch.hi - stretch.lo + 1, stretch.shifted(unit)[3]
            if size > SHORT:
                outer += size * _running_means(numbers, size)[0].sum()
            else:
                outer += float(stretch.rough_mass / unit)
        self.before = running_sums(self.masses)
        self.after = running_sums(np.append(outer, self.masses[::-1]))[:0:-1]
        self.total = math.fsum([outer, *self.masses])

    def split(self, k: Integers) -> tuple[Floats, Floats]:
        """The mass at or below k, and the mass above it."""
        run = self.run
        reach = np.maximum(k if run.side > 0 else -1 - k, -1)
        j = np.maximum((reach - run.offset) // run.period, -1)
        cell = self.lo.searchsorted(j, side="right") - 1
        near, far = self.before[cell + 1], self.after[cell + 1]
        inside = np.flatnonzero(j < self.hi[cell])
        for begin in range(0, inside.size, 8192):
            mine = inside[begin : begin + 8192]
            own = cell[mine]
            taken, left = j[mine] - self.lo[own] + 1.0, self.hi[own] - j[mine]
            z, means = (taken - left) / (taken + left), self.means[self.row[own]].T
            before, after = chebyshev.chebval(z, means, tensor=False)
            near[mine] = self.before[own] + taken * before
            far[mine] += left * after
        return (near, far) if run.side > 0 else (far, near)


def _last_with_mass(terms: Terms, *, upper: bool) -> float | None:
    """The highest or the lowest index of a run whose mass is not exactly 0."""
    lo, hi = terms.run.lo, terms.run.hi
    if hi is None:
        hi = max(lo, LARGEST)
        if upper and not vanishes_beyond(terms.formula, hi):
            return math.inf

    def vanishes(a: int, b: int) -> bool:
        first, last = terms.at(a), terms.at(b)
        if not (first.value == last.value == NIL):
            return False
        return b - a < 2 or terms.formula.over(first, last).value == NIL

    def halves(a: int, b: int) -> list[tuple[int, int]]:
        if a == b or terms.at(b if upper else a).value != NIL:
            return []
        return [(a, (a + b) // 2), ((a + b) // 2 + 1, b)]

    return outermost(lo, hi, vanishes, halves, upper=upper)


def _floors(x: Array) -> Integers:
    if x.dtype.kind == "u":
        return np.asarray(np.minimum(x.astype(np.uint64), LARGEST), np.int64)
    if x.dtype.kind == "i":
        return x.astype(np.int64)
    edge = 2.0**63 - 1024
    return np.asarray(np.floor(np.clip(np.nan_to_num(x.astype(np.float64)), -edge, edge)), np.int64)


class Masses:
    """A normalised mass function. Integer arguments are taken exactly, also above 2**53."""

    takes_any_dtype = True

    def __init__(self, problem: Problem, depth: int = _DEPTH) -> None:
        """Stretches that each hold under 2**-depth of the mass are left out."""
        census = take_census(problem, depth)
        self.fitted = sum(s.is_series for t in census.terms for s in (*t.stretches, *t.outer))
        with working_precision(), np.errstate(under="ignore"):
            self._sums = [_Sums(terms, census.rough_mass) for terms in census.terms]
            self._total = math.fsum(sums.total for sums in self._sums)
            self.normalizer: arb = (census.rough_mass * self._total).mid()

    @cached_property
    def support(self) -> tuple[float, float]:
        """The least and the greatest possible draw."""
        ends: list[float] = []
        with working_precision():
            for sums in self._sums:
                found = (_last_with_mass(sums.terms, upper=upper) for upper in (False, True))
                run = sums.run
                ends += [run.side * (run.offset + run.period * j) for j in found if j is not None]
        return min(ends), max(ends)

    def logpmf(self, x: Array) -> Floats:
        """The logarithm of the mass; -inf between the integers."""
        return self._log_masses(x, everywhere=True)

    def pmf(self, x: Array) -> Floats:
        """The mass."""
        with np.errstate(under="ignore"):
            return np.asarray(np.exp(self._log_masses(x, everywhere=False)))

    def _log_masses(self, x: Array, *, everywhere: bool) -> Floats:
        k, real = _floors(x.reshape(-1)), x.reshape(-1).astype(np.float64)
        result = np.where(np.isnan(real), np.nan, -np.inf)
        for sums in self._sums:
            run = sums.run
            j, remainder = np.divmod(run.side * k - run.offset, run.period)
            last = LARGEST if run.hi is None else min(run.hi, LARGEST)
            mine = (k == real) & (remainder == 0) & (run.lo <= j) & (j <= last)
            logs = log_mass_from_stretches(j[mine], sums.stretches) - math.log(self._total)
            for i in np.flatnonzero(np.isinf(logs) & everywhere):
                with working_precision():
                    mass = sums.terms.at(int(j[mine][i])).ball / self.normalizer
                    logs[i] = float(mass.log()) if mass > 0 else -np.inf
            result[mine] = logs
        return result.reshape(x.shape)

    def _split(self, k: Integers) -> Floats:
        with np.errstate(under="ignore"):
            tails = sum((np.array(sums.split(k)) for sums in self._sums), np.zeros(1)) / self._total
        return np.where(tails > 0.5, 1 - tails[::-1], tails)

    def _tail(self, x: Array, side: int) -> Floats:
        real, tail = x.astype(np.float64), self._split(_floors(x.reshape(-1)))[side]
        limits = [np.nan, 1.0 - side, float(side)]
        cases = [np.isnan(real), real == np.inf, real == -np.inf]
        return np.select(cases, limits, tail.reshape(x.shape))

    def cdf(self, x: Array) -> Floats:
        """The probability at or below x."""
        return self._tail(x, 0)

    def ccdf(self, x: Array) -> Floats:
        """The probability above x."""
        return self._tail(x, 1)

    def icdf(self, p: Array) -> Floats:
        """The least k with cdf(k) >= p."""
        return self._inverse(p, lambda k: self._split(k)[0], 1)

    def iccdf(self, p: Array) -> Floats:
        """The least k with ccdf(k) <= p."""
        return self._inverse(p, lambda k: -self._split(k)[1], -1)

    @cached_property
    def _knots(self) -> Integers:
        """Both ends of every cell, so that most levels need no search between them."""
        ends = [
            s.run.side * (s.run.offset + s.run.period * np.append(s.lo[1:], s.hi[1:]))
            for s in self._sums
        ]
        knots = np.concatenate(ends)
        return np.unique(np.concatenate([knots, knots - 1, np.array([0])]))

    def _least_reaching(self, goal: Floats, rising: Callable[[Integers], Floats]) -> Integers:
        knots = self._knots
        index = np.maximum.accumulate(rising(knots)).searchsorted(goal)
        lo, hi = knots.take(index - 1, mode="clip"), knots.take(index, mode="clip")
        while (mine := np.flatnonzero(hi - 1 > lo)).size:
            middle = lo[mine] + (hi[mine] - lo[mine]) // 2
            reached = rising(middle) >= goal[mine]
            hi[mine[reached]], lo[mine[~reached]] = middle[reached], middle[~reached]
        return hi

    def _inverse(self, p: Array, rising: Callable[[Integers], Floats], sign: int) -> Floats:
        levels = p.astype(np.float64).reshape(-1)
        goal = sign * levels
        k = self._least_reaching(goal, rising)
        # A sum that is short of its level by a rounding error is a tie, unless the next is nearer.
        before = rising(k - 1)
        close = np.flatnonzero(goal - before <= tie_margin(levels))
        tied = close[goal[close] - before[close] < rising(k[close]) - goal[close]]
        k[tied] = self._least_reaching(before[tied], rising)
        least, most = map(float, self.support)
        first, last = rising(self._knots[[0, -1]])
        cases = [~((levels >= 0) & (levels <= 1)), levels == 0, levels == 1]
        cases += [goal <= first, goal > last]
        ends = [np.nan, *(least, most)[::sign], least, most]
        return np.select(cases, ends, k.astype(np.float64)).reshape(p.shape)
