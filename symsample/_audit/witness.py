"""A law's formula as typed, over a scale, and the refusal that a disagreement with it leads to."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

from flint import arb

from symsample._audit.typed import NoValue, Typed
from symsample._enclose.precision import working_precision
from symsample._model.errors import UnsupportedError
from symsample._model.problem import Problem
from symsample._model.wording import brief

Item = TypeVar("Item")

UNKNOWN = (-math.inf, math.inf)


class Witness:
    """Bounds on f/scale at points. Where the formula has no value, they rule nothing out."""

    def __init__(self, problem: Problem, scale: arb) -> None:
        self.problem, self._scale = problem, scale
        self._typed = Typed(problem.expr, [problem.variable])
        with working_precision():
            self.spans = [(_double(lo), _double(hi)) for lo, hi in problem.intervals]

    def holds(self, x: float) -> bool:
        """Whether a point lies within the limits."""
        return any(lo <= x <= hi for lo, hi in self.spans)

    def ball(self, point: Any, unseen: float = 0.0) -> arb | NoValue:
        """f/scale, with no more digits than an absolute error of `unseen` needs."""
        with working_precision():
            ball = self._typed.ball(point, accuracy=40, radius=self._scale * (unseen / 100))
            return ball if isinstance(ball, NoValue) else ball / self._scale

    def bounds(self, point: Any, unseen: float = 0.0) -> tuple[float, float]:
        """The ends of `ball` as doubles."""
        ball = self.ball(point, unseen)
        if isinstance(ball, NoValue):
            return UNKNOWN
        with working_precision():
            return float(ball.lower()), float(ball.upper())

    def objection(self, what: str, place: float | int) -> UnsupportedError:
        """The error for something emitted that the formula contradicts."""
        problem = self.problem
        return UnsupportedError(
            f"{what} for {brief(problem.written)} disagrees with the formula near "
            f"{problem.variable} = {place!r}, so it is not used. Another spelling may compile."
        )


def _double(end: Any) -> float:
    ball = NoValue.SINGULAR if end.is_infinite else Typed(end, []).ball()
    return float(end if isinstance(ball, NoValue) else ball)


def spread(items: Sequence[Item], most: int) -> Sequence[Item]:
    """At most so many of the items, evenly chosen, with the first and the last."""
    if len(items) <= most:
        return items
    return [items[k * (len(items) - 1) // (most - 1)] for k in range(most)]
