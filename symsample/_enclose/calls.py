"""Enclosures of named functions."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import sympy as sp
from flint import arb

from symsample._enclose import intervals as iv
from symsample._enclose.effort import exert
from symsample._enclose.functions import Function
from symsample._enclose.intervals import NIL, WHOLE, Interval
from symsample._enclose.nodes import (
    UNKNOWN,
    Constant,
    Enclosure,
    Node,
    NotRealError,
    Point,
    Sweep,
    enclosure_of,
)


def _fact(fact: Any, *arguments: Any) -> Any:
    return fact(*arguments) if callable(fact) else fact


class Call(Node):
    """A function of one varying argument, with constant parameters."""

    def __init__(
        self,
        function: Function,
        argument: Node,
        parameters: Sequence[Constant],
        expr: sp.Expr,
        build_derivative: Callable[[], Node | None],
    ) -> None:
        self.function, self.argument, self.parameters = function, argument, parameters
        self.expr, self._build_derivative = expr, build_derivative

    @cached_property
    def _derivative(self) -> Node | None:
        try:
            return self._build_derivative()
        except ValueError:  # SymPy's rule may lead to an order that it refuses
            return None

    def at(self, point: Point) -> arb:
        z, parameters = point[self.argument], [p.ball for p in self.parameters]
        lo, hi = _fact(self.function.domain, *parameters)
        if z < lo or z > hi:
            raise NotRealError(self.expr)
        exert(self.function.cost)
        return self.function.ball(z, *parameters)

    def over(self, sweep: Sweep) -> Enclosure:
        argument, function = sweep[self.argument], self.function
        parameters = [p.ball for p in self.parameters]
        span = sweep.within(argument.value, _fact(function.domain, *parameters))
        if span is None:
            return UNKNOWN
        exert(2 * function.cost)
        limits = _fact(function.limits, span, *parameters)
        direction = _fact(function.trend, span, *parameters)
        rate = function.rate(span, *parameters) if function.rate else None

        def ball(z: arb) -> arb:
            return function.ball(z, *parameters)

        # A slope says nothing across a pole, where the ball is not finite.
        if not (function.smooth or direction or rate or ball(iv.as_ball(span)).is_finite()):
            return UNKNOWN
        if direction and rate:
            value = iv.monotone(ball, span, direction, limits)
            steepness = iv.multiply(value, rate)
            if not all(end.is_finite() for end in rate):  # a quotient of two underflows
                steepness = iv.meet(steepness, self._steepness(span, sweep.depth))
        else:
            steepness = self._steepness(span, sweep.depth)
            if direction := direction or iv.trend(steepness):
                steepness = iv.meet(steepness, iv.NONNEGATIVE if direction > 0 else iv.NONPOSITIVE)
                value = iv.monotone(ball, span, direction, limits)
            else:
                value = iv.meet(limits, _mean_value(ball, span, steepness))
        if span is not argument.value:
            return Enclosure(value, WHOLE, None)
        slope = iv.multiply(steepness, argument.slope)
        if direction and not iv.trend(slope):
            sweep.look_for_bump(self, value)
        enclosure = enclosure_of(value, slope)
        if rate is not None and iv.trend(value):
            enclosure = Enclosure(value, slope, iv.multiply(rate, argument.slope))
        if function.elasticity and span[0] > 0 and argument.rate is not None:
            enclosure = _with_elasticity(
                enclosure, argument.rate, function.elasticity(span, *parameters)
            )
        if _is_small(argument) and function.smooth and ball(iv.ZERO).is_zero():
            mean = self._steepness(iv.hull(span, NIL), sweep.depth)
            return _through_zero(enclosure, argument, mean)
        return enclosure

    def _steepness(self, span: Interval, depth: int) -> Interval:
        if depth == 0 or self._derivative is None:
            return WHOLE
        return Sweep(span, depth=depth - 1).counted(self._derivative).value


def _with_elasticity(
    enclosure: Enclosure, rate: Interval, elasticity: Interval | None
) -> Enclosure:
    """Where a function is nearly a power, z*f'/f varies far less than its two factors do."""
    if elasticity is None:
        return enclosure
    value, own = iv.meet(enclosure.value, iv.NONNEGATIVE), iv.multiply(elasticity, rate)
    own = own if enclosure.rate is None else iv.meet(own, enclosure.rate)
    return Enclosure(value, iv.meet(enclosure.slope, iv.multiply(value, own)), own)


def _is_small(argument: Enclosure) -> bool:
    return argument.rate is not None and bool(iv.magnitude(argument.value)[1] < 0.25)


def _through_zero(enclosure: Enclosure, argument: Enclosure, steepness: Interval) -> Enclosure:
    """If f(0) = 0, then z*f'(z)/f(z) is a ratio of two slopes between 0 and z, and so near 1."""
    if argument.rate is None or enclosure.rate is None or not iv.excludes_zero(steepness):
        return enclosure
    rate = iv.multiply(argument.rate, iv.divide(steepness, steepness))
    return enclosure._replace(rate=iv.meet(enclosure.rate, rate))


def _mean_value(ball: Callable[[arb], arb], span: Interval, steepness: Interval) -> Interval:
    middle = ((span[0] + span[1]) / 2).mid()
    if not middle.is_finite():
        return WHOLE
    if not (steepness[0].is_finite() and steepness[1].is_finite()):
        return iv.around(ball(iv.as_ball(span)))
    offset = iv.subtract(span, (middle, middle))
    return iv.add(iv.around(ball(middle)), iv.multiply(steepness, offset))


class Wave(Node):
    """The sine or the cosine, whose ranges are known outright."""

    def __init__(self, argument: Node, *, is_sine: bool) -> None:
        self.argument, self.is_sine = argument, is_sine

    def at(self, point: Point) -> arb:
        z = point[self.argument]
        return z.sin() if self.is_sine else z.cos()

    def over(self, sweep: Sweep) -> Enclosure:
        argument = sweep[self.argument]
        sine, cosine = iv.sin(argument.value), iv.cos(argument.value)
        value, steepness = (sine, cosine) if self.is_sine else (cosine, iv.negate(sine))
        enclosure = enclosure_of(value, iv.multiply(steepness, argument.slope))
        if self.is_sine and _is_small(argument):
            return _through_zero(enclosure, argument, iv.cos(iv.hull(argument.value, NIL)))
        return enclosure


class BallCall(Node):
    """A function whose parameters vary. Unless it is monotone in them, Arb's ball bounds it."""

    def __init__(self, function: Function, arguments: Sequence[Node]) -> None:
        self.function, self.arguments = function, arguments

    def at(self, point: Point) -> arb:
        exert(self.function.cost)
        return self.function.ball(*(point[argument] for argument in self.arguments))

    def over(self, sweep: Sweep) -> Enclosure:
        exert(2 * self.function.cost)
        parts = [sweep[argument] for argument in self.arguments]
        balls = [iv.as_ball(part.value) for part in parts]
        varying = [k for k, part in enumerate(parts) if part.slope != NIL]
        if len(varying) == 1 and (k := varying[0]) and self.function.order_trend:
            direction = self.function.order_trend(k, *(part.value for part in parts))
            if direction:

                def ball(order: arb) -> arb:
                    return self.function.ball(*balls[:k], order, *balls[k + 1 :])

                value = iv.monotone(ball, parts[k].value, direction, iv.NONNEGATIVE)
                steepness = iv.NONNEGATIVE if direction > 0 else iv.NONPOSITIVE
                return enclosure_of(value, iv.multiply(steepness, parts[k].slope))
        return enclosure_of(iv.around(self.function.ball(*balls)), WHOLE if varying else NIL)
