"""Enclosures of formulas with kinks and jumps whose places are not known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import sympy as sp
from flint import arb, ctx

from symsample._enclose import intervals as iv
from symsample._enclose.intervals import NIL, NONNEGATIVE, WHOLE, ZERO, Interval
from symsample._enclose.nodes import Enclosure, Node, NotRealError, Point, Sweep, enclosure_of

Ranges = Callable[[Node], Interval]
# True, False, or None where the ranges do not decide.
Condition = Callable[[Ranges], bool | None]


@dataclass(frozen=True)
class Comparison:
    """Holds where the sign of `difference` is one of `signs`."""

    difference: Node
    signs: frozenset[int]

    def __call__(self, ranges: Ranges) -> bool | None:
        lo, hi = ranges(self.difference)
        reached = ((-1, lo < ZERO), (0, lo <= ZERO <= hi), (1, hi > ZERO))
        outcomes = {sign in self.signs for sign, possible in reached if possible}
        return outcomes.pop() if len(outcomes) == 1 else None


@dataclass(frozen=True)
class Junction:
    """`And` (decided by a False) or `Or` (decided by a True)."""

    conditions: Sequence[Condition]
    decisive: bool

    def __call__(self, ranges: Ranges) -> bool | None:
        outcomes = [condition(ranges) for condition in self.conditions]
        if self.decisive in outcomes:
            return self.decisive
        return None if None in outcomes else not self.decisive


class Divided(Node):
    """A quotient by a positive integer: 3/3 is exactly 1, where 3*(1/3) is only near it."""

    def __init__(self, dividend: Node, divisor: int) -> None:
        self.dividend, self.divisor = dividend, divisor

    def at(self, point: Point) -> arb:
        return point[self.dividend] / self.divisor

    def over(self, sweep: Sweep) -> Enclosure:
        value, slope, rate = sweep[self.dividend]
        value, slope = (iv.monotone(lambda z: z / self.divisor, a, 1) for a in (value, slope))
        return Enclosure(value, slope, rate)


class Switch(Node):
    """A node whose formula changes from place to place."""

    def branch(self, point: Point) -> object:
        """Which formula holds at a point."""
        raise NotImplementedError

    def look_for_excursion(self, sweep: Sweep) -> None:
        """Note another formula that may hold inside a cell, though one holds at both its ends."""
        if sweep.ends and sweep.end_balls(self):
            sweep.hides_bump |= self.branch(sweep.ends[0]) == self.branch(sweep.ends[1])


def branch_at(switch: Switch, point: Point) -> object:
    """The formula that a switch takes at a point, or None where it is not real."""
    try:
        return switch.branch(point)
    except NotRealError:
        return None


def switches_needed(first: Point, last: Point) -> list[Switch]:
    """The switches that were needed at either of two points; first those needed at both."""
    needed = [node for node in {**first, **last} if isinstance(node, Switch)]
    return sorted(needed, key=lambda node: not (node in first and node in last))


class Select(Switch):
    """A `Piecewise`: the first branch whose condition holds."""

    def __init__(self, branches: Sequence[tuple[Node, Condition]], expr: sp.Expr) -> None:
        self.branches, self.expr = branches, expr

    def possible(self, ranges: Ranges) -> tuple[list[Node], bool]:
        """The branches that may apply, and whether one of them must."""
        possible = []
        for node, condition in self.branches:
            holds = condition(ranges)
            if holds is not False:
                possible.append(node)
            if holds:
                return possible, True
        return possible, False

    def branch(self, point: Point) -> object:
        return self.possible(lambda node: iv.around(point[node]))[0]

    def at(self, point: Point) -> arb:
        possible, covered = self.possible(lambda node: iv.around(point[node]))
        if not possible:
            raise NotRealError(self.expr)
        return point[possible[0]] if covered and len(possible) == 1 else arb.nan()

    def over(self, sweep: Sweep) -> Enclosure:
        possible, covered = self.possible(lambda node: sweep[node].value)
        if covered and len(possible) == 1:
            return sweep[possible[0]]
        sweep.doubtful |= not covered
        self.look_for_excursion(sweep)
        value = reduce(iv.hull, [sweep[node].value for node in possible] or [WHOLE])
        return enclosure_of(value, WHOLE)


class Largest(Switch):
    """`Max`; `Min` and `Abs` are built from it."""

    def __init__(self, options: Sequence[Node], limits: Interval = WHOLE) -> None:
        self.options, self.limits = options, limits

    def branch(self, point: Point) -> object:
        return max(self.options, key=lambda option: iv.down(point[option]))

    def at(self, point: Point) -> arb:
        balls = [point[option] for option in self.options]
        best = max(balls, key=iv.down)
        if all(ball is best or best >= ball for ball in balls):
            return best
        return reduce(arb.max, balls)

    def over(self, sweep: Sweep) -> Enclosure:
        parts = [sweep[option] for option in self.options]
        best = max(parts, key=lambda part: part.value[0])
        rivals = [part for part in parts if part is best or part.value[1] > best.value[0]]
        if len(rivals) == 1:
            return best
        value = (best.value[0], max(part.value[1] for part in rivals))
        # Nothing hides in the last few bits, nor between options that cross at most once.
        is_flat = value[1] - value[0] < iv.magnitude(value)[0] * arb(2) ** (16 - ctx.prec)
        gaps = (iv.subtract(a.slope, b.slope) for a, b in combinations(rivals, 2))
        if not (is_flat or all(map(iv.trend, gaps))):
            self.look_for_excursion(sweep)
        slope = reduce(iv.hull, [part.slope for part in rivals])
        return enclosure_of(iv.meet(value, self.limits), slope)


class Stairs(Switch):
    """`floor` or `sign`: a step function that never falls."""

    def __init__(self, step: Callable[[arb], arb], argument: Node) -> None:
        self.step, self.argument = step, argument

    def branch(self, point: Point) -> object:
        return point[self].mid()

    def at(self, point: Point) -> arb:
        return self.step(point[self.argument])

    def over(self, sweep: Sweep) -> Enclosure:
        argument = sweep[self.argument]
        value = iv.monotone(self.step, argument.value, 1)
        if value[0] == value[1]:
            return enclosure_of(value, NIL)
        self.look_for_excursion(sweep)
        return enclosure_of(value, iv.multiply(NONNEGATIVE, argument.slope))


class Saw(Switch):
    """`frac`, which stays between 0 and 1 however wide the cell is."""

    def __init__(self, argument: Node) -> None:
        self.argument = argument

    def branch(self, point: Point) -> object:
        return point[self.argument].floor().mid()

    def at(self, point: Point) -> arb:
        z = point[self.argument]
        whole = z.floor()
        return z - whole if whole.is_exact() else arb(0.5, 0.5)

    def over(self, sweep: Sweep) -> Enclosure:
        argument = sweep[self.argument]
        whole = iv.monotone(arb.floor, argument.value, 1)
        if whole[0] == whole[1]:
            return enclosure_of(iv.subtract(argument.value, whole), argument.slope)
        self.look_for_excursion(sweep)
        return Enclosure((ZERO, iv.ONE), WHOLE, None)
