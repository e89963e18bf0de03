"""The operations of a formula, each evaluated at a point and enclosed over a cell.

An enclosure carries the slope of a quantity and the slope of its logarithm. The second adds
over products, so factors that overflow apart (exp(600*x) over exp(550*x)) are compared exactly.
A quantity whose slope keeps one sign takes its range from the cell's two ends.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp
from flint import arb, ctx

from symsample._enclose import intervals as iv
from symsample._enclose.effort import exert
from symsample._enclose.intervals import NIL, NONNEGATIVE, ONE, WHOLE, ZERO, Interval


class NotRealError(Exception):
    """A part of the formula is proved to have no real value at a point."""

    def __init__(self, part: sp.Basic) -> None:
        super().__init__(part)
        self.part = part


class Enclosure(NamedTuple):
    """Bounds over a cell. Slopes are difference quotients, so a jump has an infinite one."""

    value: Interval
    slope: Interval
    rate: Interval | None  # the slope of log|value|; None unless the value is never zero


class Point(dict["Node", arb]):
    """The ball of every node at one value of the variable, computed on demand."""

    def __init__(self, t: arb) -> None:
        self.t = t

    def __missing__(self, node: "Node") -> arb:
        ball = self[node] = node.at(self)
        return ball


class Sweep(dict["Node", Enclosure]):
    """The enclosure of every node over one cell, computed on demand.

    Slopes are taken against log t if `logarithmic`, which suits powers over many decades.
    """

    def __init__(
        self,
        span: Interval,
        ends: tuple[Point, Point] | None = None,
        *,
        logarithmic: bool = False,
        depth: int = 3,
        by_scale: "Sweep | None" = None,
    ) -> None:
        self.span = span
        self.ends = ends
        self.logarithmic = logarithmic
        self.by_scale = by_scale  # a logarithmic sweep of the same cell
        self.depth = depth  # how many more derivatives may be called on to bound a function
        self.wide = span[0] > ZERO and span[1] > 4 * span[0]
        length = (span[1] / span[0]).log() if logarithmic else span[1] - span[0]
        self.half: Interval = (ZERO, iv.up(length / 2))
        self.doubtful = False  # some part may leave its real domain
        self.hides_bump = False  # some term may be far larger inside than at the ends

    def __missing__(self, node: "Node") -> Enclosure:
        enclosure = node.over(self)
        if self.by_scale is not None and isinstance(node, Power | Product):
            slope = iv.meet(enclosure.slope, self.by_scale.linear_slope(node))
            enclosure = enclosure._replace(slope=slope)
        self[node] = enclosure
        return enclosure

    def counted(self, root: "Node") -> Enclosure:
        """The enclosure of a whole formula, which counts as effort."""
        enclosure = self[root]
        exert(len(self))
        return enclosure

    def linear_slope(self, node: "Node") -> Interval:
        """From a logarithmic sweep, g' as (g/t)*rate: tight where g grows like t."""
        rate, balls = self[node].rate, self.end_balls(node)
        if rate is None or balls is None:
            return WHOLE
        ratios = iv.hull(iv.around(balls[0] / self.span[0]), iv.around(balls[1] / self.span[1]))
        drift = iv.subtract(rate, iv.UNIT)
        if not iv.trend(drift):
            change = iv.multiply(drift, self.half)
            ratios = iv.multiply(ratios, iv.exp(iv.hull(change, iv.negate(change))))
        return iv.multiply(ratios, rate)

    def end_balls(self, node: "Node") -> tuple[arb, arb] | None:
        """The node's values at the two ends, if both were needed there."""
        if self.ends is None or node not in self.ends[0] or node not in self.ends[1]:
            return None
        return self.ends[0][node], self.ends[1][node]

    def narrow(
        self,
        balls: tuple[arb, arb] | None,
        value: Interval,
        slope: Interval,
        *,
        of_log: bool = False,
    ) -> Interval:
        """Tighten `value` from the ends: by monotonicity, else by the mean value theorem."""
        if balls is None:
            return value
        first, last = iv.around(balls[0]), iv.around(balls[1])
        if direction := iv.trend(slope):
            if of_log and value[0] < ZERO:
                direction = -direction
            return iv.meet(value, (first[0], last[1]) if direction > 0 else (last[0], first[1]))
        change = iv.multiply(slope, self.half)
        if of_log:
            growth = iv.exp(change)
            return iv.meet(value, iv.hull(iv.multiply(first, growth), iv.divide(last, growth)))
        return iv.meet(value, iv.hull(iv.add(first, change), iv.subtract(last, change)))

    def look_for_bump(self, node: "Node", value: Interval) -> None:
        """Note a factor, such as a narrow Gaussian, that may tower over its values at the ends."""
        ends = self.end_balls(node)
        if ends and iv.magnitude(value)[1] > 20 * (abs(ends[0]) + abs(ends[1])):
            self.hides_bump = True

    def within(self, value: Interval, domain: Interval) -> Interval | None:
        """The part of `value` in a function's real domain; any other part raises a doubt."""
        if domain[0] <= value[0] and value[1] <= domain[1]:
            return value
        self.doubtful = True
        inside = iv.meet(value, domain)
        return inside if inside[0] <= inside[1] else None


UNKNOWN = Enclosure(WHOLE, WHOLE, None)


def enclosure_of(value: Interval, slope: Interval) -> Enclosure:
    """An enclosure whose rate is the plain quotient."""
    return Enclosure(value, slope, iv.divide(slope, value) if iv.excludes_zero(value) else None)


class Node:
    """One operation. Nodes hash by identity, so a shared subexpression is computed once."""

    def at(self, point: Point) -> arb:
        """The value at a point."""
        raise NotImplementedError

    def over(self, sweep: Sweep) -> Enclosure:
        """The enclosure over a cell."""
        raise NotImplementedError


class Variable(Node):
    """The variable."""

    def at(self, point: Point) -> arb:
        return point.t

    def over(self, sweep: Sweep) -> Enclosure:
        if sweep.logarithmic:
            return Enclosure(sweep.span, sweep.span, iv.UNIT)
        return enclosure_of(sweep.span, iv.UNIT)


class Constant(Node):
    """A number, kept at each precision that has been asked for."""

    def __init__(self, compute: Callable[[], arb]) -> None:
        self._compute = compute
        self._known: dict[int, tuple[arb, Enclosure]] = {}

    def _entry(self) -> tuple[arb, Enclosure]:
        entry = self._known.get(ctx.prec)
        if entry is None:
            ball = self._compute()
            entry = self._known[ctx.prec] = (ball, enclosure_of(iv.around(ball), NIL))
        return entry

    @property
    def ball(self) -> arb:
        """The number at the working precision."""
        return self._entry()[0]

    def at(self, point: Point) -> arb:
        return self._entry()[0]

    def over(self, sweep: Sweep) -> Enclosure:
        return self._entry()[1]


class Product(Node):
    """The product of two or more factors; a constant one comes first."""

    def __init__(self, factors: Sequence[Node]) -> None:
        self.factors = factors
        self._is_multiple = len(factors) == 2 and isinstance(factors[0], Constant)

    def at(self, point: Point) -> arb:
        product = ONE
        for factor in self.factors:
            product *= point[factor]
        return product

    def over(self, sweep: Sweep) -> Enclosure:
        parts = [sweep[factor] for factor in self.factors]
        if self._is_multiple:
            scale, other = parts
            return Enclosure(
                iv.multiply(scale.value, other.value),
                iv.multiply(scale.value, other.slope),
                None if scale.rate is None else other.rate,
            )
        value, rate = iv.UNIT, NIL
        vanishing: Enclosure | None = None  # the product of the factors that may be zero
        for part in parts:
            if part.rate is not None:
                value, rate = iv.multiply(value, part.value), iv.add(rate, part.rate)
            else:
                vanishing = part if vanishing is None else _product_rule(vanishing, part)
        ends = sweep.end_balls(self)
        if vanishing is None:
            value = sweep.narrow(ends, value, rate, of_log=True)
            return Enclosure(value, iv.multiply(value, rate), rate)
        if ends and sweep.ends and sweep.wide:
            steady = [
                f for f, part in zip(self.factors, parts, strict=True) if part.rate is not None
            ]
            first, last = (math.prod((end[f] for f in steady), start=ONE) for end in sweep.ends)
            value = sweep.narrow((first, last), value, rate, of_log=True)
        slope = iv.multiply(value, iv.add(iv.multiply(rate, vanishing.value), vanishing.slope))
        return enclosure_of(sweep.narrow(ends, iv.multiply(value, vanishing.value), slope), slope)


def _product_rule(a: Enclosure, b: Enclosure) -> Enclosure:
    slope = iv.add(iv.multiply(a.slope, b.value), iv.multiply(a.value, b.slope))
    return Enclosure(iv.multiply(a.value, b.value), slope, None)


class Power(Node):
    """A power with a constant exponent."""

    def __init__(self, base: Node, exponent: Constant, expr: sp.Expr) -> None:
        self.base, self.exponent, self.expr = base, exponent, expr

    def at(self, point: Point) -> arb:
        base, exponent = point[self.base], self.exponent.ball
        if base > ZERO:
            return base**exponent
        if exponent.is_integer():
            if base < ZERO or base.is_zero() or exponent < ZERO:
                return base**exponent
        elif base < ZERO:
            raise NotRealError(self.expr)
        # Arb's power of a ball around zero is NaN.
        span = iv.around(base)
        inside = span if exponent.is_integer() else iv.meet(span, NONNEGATIVE)
        return iv.as_ball(iv.power(inside, exponent))

    def over(self, sweep: Sweep) -> Enclosure:
        base, exponent = sweep[self.base], self.exponent.ball
        span = base.value if exponent.is_integer() else sweep.within(base.value, NONNEGATIVE)
        if span is None:
            return UNKNOWN
        value = iv.power(span, exponent)
        if span is not base.value or (base.rate is None and not exponent > ZERO):
            sweep.look_for_bump(self, value)
            return Enclosure(value, WHOLE, None)
        factor = sweep[self.exponent].value
        slope = iv.multiply(iv.multiply(factor, iv.power(span, exponent - 1)), base.slope)
        if base.rate is None:
            return Enclosure(value, slope, None)
        rate = iv.multiply(factor, base.rate)
        if exponent < ZERO and not iv.trend(rate):
            sweep.look_for_bump(self, value)
        if sweep.logarithmic:
            slope = iv.meet(slope, iv.multiply(value, rate))
        return Enclosure(value, slope, rate)


class Exp(Node):
    """The exponential."""

    def __init__(self, argument: Node) -> None:
        self.argument = argument

    def at(self, point: Point) -> arb:
        return point[self.argument].exp()

    def over(self, sweep: Sweep) -> Enclosure:
        argument = sweep[self.argument]
        value = iv.exp(argument.value)
        if not iv.trend(argument.slope):
            sweep.look_for_bump(self, value)
        return Enclosure(value, iv.multiply(value, argument.slope), argument.slope)


class Raised(Exp):
    """A power with a varying exponent. It is exp(exponent*log(base)), but the base may be 0."""

    def __init__(self, base: Node, exponent: Node, expr: sp.Expr) -> None:
        super().__init__(Product([exponent, Log(base, expr)]))
        self._base, self._exponent = base, exponent

    def at(self, point: Point) -> arb:
        if point[self._base].is_zero() and point[self._exponent] > ZERO:
            return ZERO
        return super().at(point)

    def over(self, sweep: Sweep) -> Enclosure:
        if sweep[self._base].value == NIL and sweep[self._exponent].value[0] > ZERO:
            return Enclosure(NIL, NIL, None)
        return super().over(sweep)


class Log(Node):
    """The natural logarithm."""

    def __init__(self, argument: Node, expr: sp.Expr) -> None:
        self.argument, self.expr = argument, expr

    def at(self, point: Point) -> arb:
        argument = point[self.argument]
        if argument < ZERO:
            raise NotRealError(self.expr)
        return argument.log()

    def over(self, sweep: Sweep) -> Enclosure:
        argument = sweep[self.argument]
        span = sweep.within(argument.value, NONNEGATIVE)
        if span is None:
            return UNKNOWN
        slope = WHOLE if argument.rate is None else argument.rate
        return enclosure_of(iv.monotone(arb.log, span, 1), slope)
