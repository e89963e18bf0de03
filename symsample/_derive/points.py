"""Exact numbers in order."""

from collections.abc import Iterable
from dataclasses import dataclass

import sympy as sp

from symsample._derive.numeric import Position, position, sign_at
from symsample._derive.oracle import OutOfReach
from symsample._derive.parameters import region_of


@dataclass(frozen=True)
class Point:
    """An exact number, and where it sorts."""

    exact: sp.Expr
    at: Position

    def precedes(self, other: "Point") -> bool:
        """Whether this lies below `other`. Irrationals that share 55 digits are one point."""
        if isinstance(self.at, float) or isinstance(other.at, float):
            return self.at < other.at
        if region_of(self.exact, other.exact) is not None:
            if (sign := sign_at(other.exact - self.exact)) is None:
                raise OutOfReach("the order of its break points cannot be established")
            return sign == 1
        if self.at >= other.at:
            return False
        if self.exact.is_Rational and other.exact.is_Rational:
            return True
        return (other.at - self.at) * 10**55 > abs(self.at)


def locate(number: sp.Expr) -> Point | None:
    """The point for a number, or None if that is not known to be real."""
    at = position(number)
    return None if at is None else Point(number, at)


def ascending(points: Iterable[Point]) -> list[Point]:
    """The distinct points, in order."""
    distinct: list[Point] = []
    for point in sorted(points, key=lambda point: point.at):
        if not distinct or distinct[-1].precedes(point):
            distinct.append(point)
    return distinct
