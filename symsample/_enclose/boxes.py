"""A tree of boxes with proved ceilings over a density in several variables."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import count

import sympy as sp
from flint import arb
from sympy.codegen.cfunctions import expm1, log1p

from symsample._enclose import intervals as iv
from symsample._enclose.intervals import NIL, ZERO, Interval
from symsample._enclose.nodes import Point, Sweep, enclosure_of
from symsample._enclose.survey import split_point
from symsample._enclose.translate import Translator
from symsample._model.budget import SECOND, spend

_GOOD_FLOOR = 0.68  # of the ceilings' volume; the density lies about half way between
_FAIR_FLOOR = 0.2  # enough, once the work has been long
_MOST_ENCLOSURES = 30_000
_ELEMENTARY = (
    sp.exp,
    sp.log,
    sp.Abs,
    sp.Piecewise,
    sp.floor,
    sp.sign,
    log1p,
    expm1,
)


class Field:
    """A function of several variables, in equal forms, at points and over boxes."""

    def __init__(self, forms: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> None:
        translate = Translator(tuple(variables))
        self._roots = [translate(form) for form in dict.fromkeys(forms)]
        self._leaves = [translate(variable) for variable in variables]
        parts = {part for form in forms for part in sp.preorder_traversal(form)}
        self.cost = 6 + 1.5 * sum(map(_cost, parts))  # of one enclosure, in units of work

    def at(self, place: Sequence[float | arb]) -> arb:
        """The value; raises `NotRealError`."""
        point = Point(ZERO)
        point.update(zip(self._leaves, map(arb, place), strict=True))
        return point[self._roots[0]]

    def over(self, lo: Sequence[float | arb], hi: Sequence[float | arb]) -> tuple[Interval, bool]:
        """The range, and whether the expression may be other than real there."""
        sweep = Sweep(NIL)
        for leaf, a, b in zip(self._leaves, lo, hi, strict=True):
            sweep[leaf] = enclosure_of((arb(a), arb(b)), NIL)
        return reduce(iv.meet, [sweep[root].value for root in self._roots]), sweep.doubtful


def _cost(part: sp.Basic) -> float:
    if not (isinstance(part, sp.Expr | sp.Rel) and part.free_symbols):
        return 0
    if isinstance(part, sp.erfinv | sp.erfcinv):
        return 40
    if isinstance(part, sp.sin | sp.cos):
        return 3
    if isinstance(part, sp.Function) and not isinstance(part, _ELEMENTARY):
        return 6
    return 0.3 * len(part.args)


@dataclass(slots=True)
class Box:
    """A box, with bounds on the density in it, and its halves if it is cut."""

    lo: tuple[float, ...]
    hi: tuple[float, ...]
    floor: arb
    ceiling: arb
    volume: arb
    suspect: bool  # the density may be negative or not real in it
    depth: int
    axis: int = -1
    halves: list["Box"] = field(default_factory=list)

    @property
    def slack(self) -> arb:
        """The volume between floor and ceiling."""
        return iv.up((self.ceiling - self.floor) * self.volume)

    @property
    def wide_axes(self) -> list[int]:
        """Those along which it spans many scales."""
        sizes = (
            sorted((abs(a), abs(b))) if a * b > 0 else (0, b - a)
            for a, b in zip(self.lo, self.hi, strict=True)
        )
        return [k for k, (near, far) in enumerate(sizes) if far > 16 * max(near, 1)]

    @property
    def middle(self) -> list[float]:
        """A point inside."""
        return [_cut(a, b) for a, b in zip(self.lo, self.hi, strict=True)]

    def walk(self) -> Iterator["Box"]:
        """The tree in preorder."""
        waiting = [self]
        while waiting:
            yield (box := waiting.pop())
            waiting += box.halves[::-1]


def _cut(lo: float, hi: float) -> float:
    """A short decimal near the middle, or near the middle of the scale if that is wide."""
    if lo < 0 < hi:
        return 0.0
    if hi <= 0:
        return -_cut(-hi, -lo) + 0.0
    wide = hi > 16 * max(lo, 1)
    wish = (split_point(lo, hi) if lo > 0.25 else 1.0) if wide else lo / 2 + hi / 2
    room = wish / 4 if wide else (hi - lo) / 12
    return next(
        c for n in range(17) if abs((c := float(f"{wish:.{n}e}")) - wish) <= room or n == 16
    )


class Tree:
    """Boxes over a density. It is whole after each cut, so a budget may stop it at any time."""

    def __init__(self, density: Field, lo: Sequence[float], hi: Sequence[float]) -> None:
        self._density, self._serial, self._spent = density, count(), 0
        self.root = self._box(tuple(lo), tuple(hi), None)
        self._queue, self._check_at = [(-self.root.slack, 0, 0, self.root)], 8
        self._highest_floor = ZERO
        self.is_finished = False

    @property
    def has_ceiling(self) -> bool:
        """Whether it is finite in every box."""
        return bool(self._queue[0][-1].ceiling.is_finite())

    def grow(self, patience: float = math.inf) -> None:
        """Cut the box with the most slack until most of the volume is under the floors.

        Stop early if a ceiling is still infinite after `patience` enclosures, as at a pole.
        """
        while not self.is_finished and (self._spent < patience or self.has_ceiling):
            before = self._spent
            self.is_finished = self._spent >= _MOST_ENCLOSURES or self._fits() or not self._cut()
            spend((self._spent - before) * self._density.cost)

    def _fits(self) -> bool:
        if len(self._queue) < self._check_at:
            return False
        self._check_at = len(self._queue) * 11 // 10 + 1
        leaves = [entry[-1] for entry in self._queue]
        under = sum((leaf.floor * leaf.volume for leaf in leaves), ZERO)
        share = _GOOD_FLOOR if self._spent * self._density.cost < SECOND else _FAIR_FLOOR
        return bool(under > share * sum((b.ceiling * b.volume for b in leaves), ZERO))

    def _cut(self) -> bool:
        """Halve the worst box, if that can help."""
        parent, root = self._queue[0][-1], self.root
        if not parent.slack > 0:
            return False
        axes = parent.wide_axes
        if axes and parent.ceiling > 1e6 * self._highest_floor:
            # Bounds this loose tell nothing of which cut helps.
            axes = [max(axes, key=lambda k: _breadth(parent, root, k))]
        # A box that spans the whole line must be cut at zero, or its width overflows.
        axes = [k for k in axes if parent.hi[k] - parent.lo[k] == math.inf][:1] or axes
        every = range(len(root.lo))
        options = {k: found for k in axes or every if (found := self._halves(parent, k))}
        if not options:
            return False
        slacks = {k: iv.up(pair[0].slack + pair[1].slack) for k, pair in options.items()}
        parent.axis = min(slacks, key=slacks.__getitem__)
        if not slacks[parent.axis] < 0.9 * parent.slack:
            parent.axis = max(options, key=lambda k: _breadth(parent, root, k))
        parent.halves = options[parent.axis]
        heapq.heappop(self._queue)
        for half in parent.halves:
            self._highest_floor = max(self._highest_floor, half.floor)
            heapq.heappush(self._queue, (-half.slack, half.depth, next(self._serial), half))
        return True

    def _halves(self, parent: Box, k: int) -> list[Box]:
        cut = (_cut(parent.lo[k], parent.hi[k]),)
        if not parent.lo[k] < cut[0] < parent.hi[k]:
            return []
        return [
            self._box(parent.lo, parent.hi[:k] + cut + parent.hi[k + 1 :], parent),
            self._box(parent.lo[:k] + cut + parent.lo[k + 1 :], parent.hi, parent),
        ]

    def _box(self, low: tuple[float, ...], high: tuple[float, ...], parent: Box | None) -> Box:
        self._spent += 1
        (least, most), doubtful = self._density.over(low, high)
        volume = math.prod((arb(b) - a for a, b in zip(low, high, strict=True)), start=iv.ONE)
        ceiling = max(ZERO, min(most, parent.ceiling) if parent else most)
        floor = ZERO if doubtful else min(max(least, ZERO), ceiling)
        depth = parent.depth + 1 if parent else 0
        return Box(low, high, floor, ceiling, volume, doubtful or least < 0, depth)


def _breadth(box: Box, root: Box, k: int) -> float:
    """How wide a box is along an axis: against a finite root, or else on the scale of asinh."""
    whole = root.hi[k] - root.lo[k]
    if whole < 1e300:
        return (box.hi[k] - box.lo[k]) / whole
    return math.asinh(box.hi[k]) - math.asinh(box.lo[k])
