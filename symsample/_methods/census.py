"""The masses of a discrete law, found by branch and bound over the integers.

Short stretches are evaluated term by term. Long ones are proved monotone by Arb, and log f is
fitted on them by a Chebyshev series. The rest is proved too light to count. As for densities,
what lies past the last index is judged from values far out, which is evidence and not proof.
"""

import heapq
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb
from numpy.polynomial import chebyshev

from symsample._audit.typed import NoValue, Typed
from symsample._derive.runs import INDEX, Run, runs_of
from symsample._derive.term_ratio import turning_places
from symsample._enclose import intervals as iv
from symsample._enclose.effort import Effort
from symsample._enclose.formula import Bounds, Formula, Sample
from symsample._enclose.intervals import VANISHED
from symsample._enclose.nodes import NotRealError, Point
from symsample._enclose.precision import BASE_BITS, working_precision
from symsample._enclose.translate import Hints, number
from symsample._model.arithmetic import substitute
from symsample._model.budget import charge, size
from symsample._model.errors import InvalidDensityError, SymsampleError, UnsupportedError
from symsample._model.problem import Problem
from symsample._model.wording import brief

LARGEST = 2**63 - 1
SHORT = 512  # a longer stretch varies slowly enough for the Euler-Maclaurin formula

_FARTHEST = 2**126
_NEAR = 2**20  # nearer than this, a ball that is not finite is a singular point and no overflow
_UNSEEN = arb(2) ** -1000
_BREAKS = (sp.floor, sp.ceiling, sp.frac, sp.Mod, sp.sign, sp.Heaviside, sp.Piecewise)
_MOST_EFFORT = 3.0
_LISTED = 24
_STEEPEST = 6  # the range of log f on a long stretch
_PROOF_BUDGET, _BUDGET = 1500, 12_000
_NODES = chebyshev.chebpts1(20)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))


class Stretch(NamedTuple):
    """Indices lo to hi, with log(f/scale) at each, or as a series on which f is monotone."""

    lo: int
    hi: int
    scale: arb
    is_series: bool
    numbers: list[float]

    def shifted(self, unit: arb) -> tuple[int, int, bool, list[float]]:
        """The stretch for log(f/unit), as `log_mass_from_stretches` takes it."""
        shift, numbers = float((self.scale / unit).log()), self.numbers
        if self.is_series:
            return self.lo, self.hi, True, [numbers[0] + shift, *numbers[1:]]
        return self.lo, self.hi, False, [value + shift for value in numbers]

    @property
    def rough_mass(self) -> arb:
        """The sum, to a few digits."""
        if not self.is_series:
            return self.scale * math.fsum(map(math.exp, self.numbers))
        heights = np.exp(chebyshev.chebval(_NODES, self.numbers))
        mean = float(np.average(heights, weights=np.sqrt(1 - _NODES**2)))
        return self.scale * mean * (self.hi - self.lo + 1)


@dataclass
class Terms:
    """What is known of one run."""

    problem: Problem
    run: Run
    formula: Formula
    stretches: list[Stretch] = field(default_factory=list)  # within int64, ascending
    outer: list[Stretch] = field(default_factory=list)  # beyond it
    rest: arb = field(default_factory=arb)  # the mass past those

    @cached_property
    def _turns(self) -> list[tuple[int, int]] | None:
        return turning_places(self.run.expr, INDEX)

    def over(self, lo: int, hi: int, first: Sample, last: Sample) -> Bounds:
        """Bounds at the integers from lo to hi, by the ratio of terms or else by enclosures."""
        is_steady = self._turns is not None and all(b < lo or hi < a for a, b in self._turns)
        if lo == hi or (is_steady and first.ball > 0 and self.at(lo + 1).ball > 0):
            return Bounds(iv.hull(first.value, last.value), 1, False, False)
        return self.formula.over(first, last)

    @cached_property
    def _typed(self) -> Typed:
        return Typed(self.problem.expr, [self.problem.variable])

    @cached_property
    def has_breaks(self) -> bool:
        """Whether the formula may jump."""
        return bool(self.run.expr.has(*_BREAKS))

    def at(self, j: int) -> Sample:
        """The mass at an index, or an error if it is none. Its ball is wide if it is unknown."""
        try:
            sample = self.formula.at(arb(j), most_bits=BASE_BITS if self.has_breaks else None)
        except NotRealError:  # as (-2)**k seems to be, where a power is taken by its logarithm
            sample = Sample(Point(arb(j)), BASE_BITS, arb.nan(), iv.WHOLE)
        if not is_settled(sample) and (self.has_breaks or abs(j) < _NEAR or not sample.point):
            sample = self._as_typed(sample, j)
        if sample.value[1] < 0:
            raise self._no_mass("negative", j)
        return sample

    def _as_typed(self, sample: Sample, j: int) -> Sample:
        """Balls cannot tell on which side of a break 12/12 is, but exact arithmetic can."""
        ball = self._typed.ball(self.run.place(j), accuracy=58, most_bits=4400)
        if ball is NoValue.NOT_REAL:
            raise self._no_mass("complex", j)
        if ball is NoValue.SINGULAR:
            try:  # SymPy may define a value, as for 1/(1 + 1/k) at 0
                ball = number(substitute(self.run.expr, {INDEX: sp.Integer(j)}))
            except (SymsampleError, NotRealError):
                ball = arb.nan()
            if not ball.is_finite():
                raise self._no_mass("infinite or undefined", j)
        if isinstance(ball, NoValue) or (
            sample.ball.is_finite() and sample.ball.rad() < ball.rad()
        ):
            return sample
        return replace(sample, ball=ball, value=iv.meet(iv.around(ball), sample.value))

    def _no_mass(self, fault: str, j: int) -> InvalidDensityError:
        return InvalidDensityError(
            f"{brief(self.problem.written)} is {fault} at {self.problem.variable} = "
            f"{self.run.place(j)}. A mass must be a real number, 0 or more."
        )


def is_settled(sample: Sample) -> bool:
    """Whether a mass is known to the digits of a double, or is too small for any scale."""
    # Intervals take 0/0 for 0, which is no evidence.
    has_vanished = 0 < iv.magnitude(sample.value)[1] < VANISHED
    return bool(sample.ball.rel_accuracy_bits() >= 50 or has_vanished)


@dataclass(frozen=True)
class Census:
    """All the mass of a law, but for stretches that each hold under 2**-depth of it."""

    problem: Problem
    terms: list[Terms]
    rough_mass: arb
    overflow: float  # the share beyond int64
    proved: bool


def take_census(problem: Problem, depth: int = 90) -> Census:
    """Raises `InvalidDensityError` if the formula is no mass function."""
    with working_precision():
        hints = Hints(reach=64)
        terms = [Terms(problem, run, Formula(run.expr, INDEX, hints)) for run in runs_of(problem)]
        search = _Search(
            arb(2) ** -depth, _MOST_EFFORT * depth / 90 * max(1, size(problem.expr) / 300)
        )
        for own in terms:
            search.start(own)
        search.finish()
        for most, place in search.unknown:
            if not most <= max(search.negligible, _UNSEEN) * search.seen:
                raise UnsupportedError(
                    f"the value of {brief(problem.written)} at {problem.variable} = {place} could "
                    "not be decided: it overflows, cancels, or lies on a jump. Simplify it there."
                )
        inner = sum((s.rough_mass for own in terms for s in own.stretches), iv.ZERO)
        outer = sum((s.rough_mass for own in terms for s in own.outer), iv.ZERO)
        outer = sum((own.rest for own in terms), outer)
        if not inner + outer > 0:
            raise InvalidDensityError(
                f"{brief(problem.written)} is zero at every integer of its support, so it has no "
                "mass to normalise."
            )
        for own in terms:
            own.stretches.sort(key=lambda stretch: stretch.lo)
        total = (inner + outer).mid()
        return Census(problem, terms, total, float(outer / total), search.proved)


class _Search:
    """Takes the cell that may hold most mass first, until none may hold any that counts."""

    def __init__(self, negligible: arb, most_effort: float) -> None:
        self._most_effort, self._is_late = most_effort, False
        self.negligible, self.seen, self.proved = negligible, iv.ZERO, True
        self._queue: list[tuple[arb, int, Terms, int, int, Sample, Sample, Bounds]] = []
        self._serial, self._unproved = count(), 0
        self.unknown: list[tuple[arb, int]] = []  # a bound on each undecided mass, and its place

    def start(self, terms: Terms) -> None:
        run = terms.run
        last = (LARGEST - run.offset) // run.period
        hi = max(_FARTHEST, 2 * run.lo) if run.hi is None else run.hi
        # The first terms come first, so that an error names the nearest fault.
        for distance in (*range(_LISTED), *(2**n for n in range(5, 20))):
            if run.lo + distance <= hi:
                terms.at(run.lo + distance)
        for a, b in ((run.lo, min(hi, last)), (max(run.lo, last + 1), hi)):
            if a <= b:
                self._push(terms, a, b, terms.at(a), terms.at(b))
        if run.hi is None:
            terms.rest = _remainder(terms, hi)

    def _push(self, terms: Terms, lo: int, hi: int, first: Sample, last: Sample) -> None:
        self.seen = max(self.seen, first.value[0], last.value[0])
        bounds = terms.over(lo, hi, first, last)
        ceiling = iv.magnitude(bounds.value)[1]
        area = iv.up(ceiling * (hi - lo + 1)) if ceiling.is_finite() else iv.INF
        entry = (-iv.INF if bounds.doubtful else -area, next(self._serial))
        heapq.heappush(self._queue, (*entry, terms, lo, hi, first, last, bounds))

    def finish(self) -> None:
        effort, most = Effort(), self._most_effort
        for spent in count():
            if not self._queue or -self._queue[0][0] <= self.negligible * self.seen:
                return
            _, _, terms, lo, hi, first, last, bounds = heapq.heappop(self._queue)
            charge(terms.run.expr, 6)
            self._is_late = effort.seconds > most / 2
            if spent > _BUDGET + 4 * _PROOF_BUDGET * (not self.proved) or effort.seconds > most:
                raise UnsupportedError(
                    f"{brief(terms.problem.written)} oscillates or jumps too often to be summed, "
                    f"as near {terms.problem.variable} = {terms.run.place(lo)}. Truncate it."
                )
            if not self._settle(terms, lo, hi, first, last, bounds):
                cut = math.isqrt(max(lo, 4) * hi) if hi > 4 * max(lo, 4) else (lo + hi) // 2
                self._push(terms, lo, cut, first, terms.at(cut))
                self._push(terms, cut + 1, hi, terms.at(cut + 1), last)

    def _settle(
        self, terms: Terms, lo: int, hi: int, first: Sample, last: Sample, bounds: Bounds
    ) -> bool:
        """Record a cell, or drop it; False if it must be split."""
        found = terms.stretches if abs(terms.run.place(hi)) <= LARGEST else terms.outer
        if hi - lo < _LISTED:
            found += self._listed(terms, lo, hi)
            return True
        is_proved = bool(bounds.trend) or bounds.value[1] <= bounds.value[0] * (1 + 1e-14)
        if not is_proved:
            self._unproved += 1
            # Enclosures of quotients of gamma functions are too wide far out. Points must do.
            is_plain = not (bounds.hides_bump or terms.has_breaks)
            if not (
                (self._unproved > _PROOF_BUDGET or self._is_late) and is_plain and hi <= 2 * lo
            ):
                return False
            ends = sorted((first.value[1], last.value[1]))
            if not ends[0] <= terms.at((lo + hi) // 2).value[1] <= ends[1]:
                return False
            self.proved = False
            if ends[1] * (hi - lo + 1) <= self.negligible * self.seen:
                return True
        stretch = _fitted(terms, lo, hi, first.ball, last.ball)
        if stretch and not is_proved:
            slopes = chebyshev.chebval(np.linspace(-1, 1, 65), chebyshev.chebder(stretch.numbers))
            stretch = None if slopes.min() < 0 < slopes.max() else stretch
        if stretch:
            found.append(stretch)
            self.seen = max(self.seen, iv.down(stretch.rough_mass))
        return bool(stretch)

    def _listed(self, terms: Terms, lo: int, hi: int) -> list[Stretch]:
        masses = []
        for j in range(lo, hi + 1):
            sample = terms.at(j)
            is_known = sample.ball.rel_accuracy_bits() >= 50
            if not (is_known or is_settled(sample)):
                self.unknown.append((iv.magnitude(sample.value)[1], terms.run.place(j)))
            masses.append(sample.ball.mid() if is_known else iv.ZERO)
        scale = max(masses)
        logs = [float((mass / scale).log()) if mass > 0 else -math.inf for mass in masses]
        self.seen = max(self.seen, scale)
        return [Stretch(lo, hi, scale, False, logs)] if scale > 0 else []


def _fitted(terms: Terms, lo: int, hi: int, first: arb, last: arb) -> Stretch | None:
    if not all(ball > 0 and ball.rel_accuracy_bits() >= 50 for ball in (first, last)):
        return None
    rise = float((last / first).log())
    if not abs(rise) <= (_STEEPEST if hi - lo >= SHORT else 60) or (hi > 3 * lo + 64 and rise):
        return None
    with working_precision(256):
        places = [(lo + arb(hi - lo) * (1 + arb(z)) / 2).mid() for z in _NODES.tolist()]
    try:
        balls = [terms.formula.at(place).ball for place in places]
    except NotRealError:
        return None
    if not all(ball.rel_accuracy_bits() >= 50 for ball in balls):
        return None
    logs = [float((ball / first).log()) for ball in balls]
    series = _TO_SERIES @ logs
    misfit = chebyshev.chebval([-1, 1], series) - [0, rise]
    if not np.abs([*series[-3:], *misfit]).max() < 1e-13 * (1 + abs(rise)):
        return None
    trimmed = chebyshev.chebtrim(series, 1e-15 * (1 + abs(rise)))
    return Stretch(lo, hi, first.mid(), True, trimmed.tolist())


def _remainder(terms: Terms, last: int) -> arb:
    """The mass past an index, taken as a power law. Raises if the sum diverges."""
    reaches = (1, 2, 4)
    weights = [iv.multiply(terms.at(last**r).value, (arb(last**r),) * 2) for r in reaches]
    if not weights[0][0] > 0:
        return iv.ZERO
    near, middle, far = map(iv.as_ball, weights)
    early, late = (near / middle).log(), (middle / far).log() / 2
    is_power = late > 0 and abs(early - late) < 1e-3 * late
    # Else the mass in each doubling of log j must shrink, which it fails to do for 1/(j*log(j)).
    if not is_power and (weights[2][0] * 2 > 0.99 * weights[1][1] or weights[1][0] > weights[0][1]):
        problem, end = terms.problem, "oo" if terms.run.side > 0 else "-oo"
        if _falls_at_last(terms, weights[2][0]):
            raise UnsupportedError(
                f"{brief(problem.written)}, if summable at all, has its mass far beyond int64 as "
                f"{problem.variable} -> {end}. Truncate it, or rescale it."
            )
        raise InvalidDensityError(
            f"{brief(problem.written)} is not summable: its sum diverges as {problem.variable} -> "
            f"{end}. Give the support an end there."
        )
    return (near * arb(last).log() / early).mid() if early > 0 else iv.ZERO


def _falls_at_last(terms: Terms, weight: arb) -> bool:
    """Whether j*f(j) is far below `weight` farther out, or falls there faster than 1/log(j)."""
    places = [(arb(2) ** 2**bits).mid() for bits in (30, 40)]
    with suppress(NotRealError):
        near, far = (iv.multiply(terms.formula.at(j, most_bits=512).value, (j, j)) for j in places)
        return bool(max(near[1], far[1]) * 2**60 < weight or far[1] * 2**10 < (1 - 1e-7) * near[0])
    return False
