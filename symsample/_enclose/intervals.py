"""Intervals as two exact ends, rounded outward.

Arb's own balls are centred, so a wide positive one spills over zero. Ends may be infinite.
"""

from collections.abc import Callable
from typing import TypeAlias

from flint import arb

Interval: TypeAlias = tuple[arb, arb]

ZERO, ONE, INF, MINUS_INF = arb(0), arb(1), arb.pos_inf(), arb.neg_inf()
WHOLE: Interval = (MINUS_INF, INF)
NONNEGATIVE: Interval = (ZERO, INF)
NONPOSITIVE: Interval = (MINUS_INF, ZERO)
NIL: Interval = (ZERO, ZERO)
UNIT: Interval = (ONE, ONE)
# No density's scale comes near this; smaller values need no digits.
VANISHED = arb((1, -(2**80)))

# Arb gives up on exp and its kin at vast arguments; a monotone function is then bounded from here.
_FAR = arb(2**40)


def down(ball: arb) -> arb:
    """A lower bound of the ball."""
    return ball.lower() if ball.is_finite() else MINUS_INF


def up(ball: arb) -> arb:
    """An upper bound of the ball."""
    return ball.upper() if ball.is_finite() else INF


def around(ball: arb) -> Interval:
    """The interval that holds the ball."""
    return (ball.lower(), ball.upper()) if ball.is_finite() else WHOLE


def as_ball(a: Interval) -> arb:
    """The ball that holds the interval."""
    return a[0].union(a[1])


def hull(a: Interval, b: Interval) -> Interval:
    """The least interval that holds both."""
    return (a[0] if a[0] < b[0] else b[0], a[1] if a[1] > b[1] else b[1])


def meet(a: Interval, b: Interval) -> Interval:
    """The intersection of two enclosures of one quantity."""
    return (a[0] if a[0] > b[0] else b[0], a[1] if a[1] < b[1] else b[1])


def trend(slope: Interval) -> int:
    """1 if the slope is never negative, -1 if it is never positive, else 0."""
    return 1 if slope[0] >= ZERO else -1 if slope[1] <= ZERO else 0


def excludes_zero(a: Interval) -> bool:
    """Whether the interval lies strictly on one side of zero."""
    return bool(a[0] > ZERO or a[1] < ZERO)


def negate(a: Interval) -> Interval:
    """-a."""
    return (a[1].neg(exact=True), a[0].neg(exact=True))


def magnitude(a: Interval) -> Interval:
    """|a|."""
    if a[0] >= ZERO:
        return a
    flipped = negate(a)
    return flipped if a[1] <= ZERO else (ZERO, max(flipped[1], a[1]))


def add(a: Interval, b: Interval) -> Interval:
    """A + b."""
    return (down(a[0] + b[0]), up(a[1] + b[1]))


def subtract(a: Interval, b: Interval) -> Interval:
    """A - b."""
    return (down(a[0] - b[1]), up(a[1] - b[0]))


def multiply(a: Interval, b: Interval) -> Interval:
    """a*b, where zero times an unbounded number is zero."""
    a0, a1 = a
    b0, b1 = b
    if a0 >= ZERO:
        if a1.is_zero():
            return NIL
        if b0 >= ZERO:
            return NIL if b1.is_zero() else (down(a0 * b0), up(a1 * b1))
        return (down(a1 * b0), up(a0 * b1 if b1 <= ZERO else a1 * b1))
    if b0 >= ZERO:
        return multiply(b, a)
    if a1 <= ZERO:
        return (down(a1 * b1 if b1 <= ZERO else a0 * b1), up(a0 * b0))
    if b1 <= ZERO:
        return (down(a1 * b0), up(a0 * b0))
    return (min(down(a0 * b1), down(a1 * b0)), max(up(a0 * b0), up(a1 * b1)))


def reciprocal(a: Interval) -> Interval:
    """1/a, where an end at zero is not attained."""
    if a[0] >= ZERO:
        return (max(ZERO, down(ONE / a[1])), up(ONE / a[0]))
    if a[1] <= ZERO:
        return (down(ONE / a[1]), min(ZERO, up(ONE / a[0])))
    return WHOLE


def divide(a: Interval, b: Interval) -> Interval:
    """a/b."""
    return multiply(a, reciprocal(b))


def monotone(
    function: Callable[[arb], arb], a: Interval, direction: int, limits: Interval = WHOLE
) -> Interval:
    """The range of a function that rises (1) or falls (-1) on `a` and stays within `limits`."""
    first, last = function(a[0]), function(a[1])
    if not first.is_finite() and a[0] > _FAR:
        first = function(_FAR)
    if not last.is_finite() and a[1] < -_FAR:
        last = function(-_FAR)
    least, most = (first, last) if direction > 0 else (last, first)
    return meet((down(least), up(most)), limits)


def exp(a: Interval) -> Interval:
    """exp(a)."""
    return monotone(arb.exp, a, 1, NONNEGATIVE)


def power(a: Interval, exponent: arb) -> Interval:
    """a**exponent; `a` must not be negative unless the exponent is an exact integer."""
    if a[0] >= ZERO:
        if exponent > ZERO:
            return (max(ZERO, down(a[0] ** exponent)), up(a[1] ** exponent))
        if exponent < ZERO:
            return (max(ZERO, down(a[1] ** exponent)), up(a[0] ** exponent))
        return UNIT if exponent.is_zero() else NONNEGATIVE
    if (exponent / 2).is_integer():
        return power(magnitude(a), exponent)
    if a[1] <= ZERO:
        return negate(power(negate(a), exponent))
    if exponent < ZERO:
        return WHOLE
    return (down(a[0] ** exponent), up(a[1] ** exponent))


def _wave(function: Callable[[arb], arb], a: Interval, peak: float) -> Interval:
    """The range of a sinusoid with its crests at (peak + 2k)*pi."""
    full = (-ONE, ONE)
    if not a[1] - a[0] < 7:
        return full
    lo, hi = hull(around(function(a[0])), around(function(a[1])))
    first, last = down(a[0] / arb.pi() - peak), up(a[1] / arb.pi() - peak)
    if not (first / 2).ceil() > last / 2:
        hi = ONE
    if not ((first - 1) / 2).ceil() > (last - 1) / 2:
        lo = -ONE
    return meet((lo, hi), full)


def sin(a: Interval) -> Interval:
    """sin(a)."""
    return _wave(arb.sin, a, 0.5)


def cos(a: Interval) -> Interval:
    """cos(a)."""
    return _wave(arb.cos, a, 0.0)
