"""What counts as evidence that a ratio has no bound. A few values of a wave do not."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import sympy as sp
from flint import arb

from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import limit_at
from symsample._derive.ratio import SWITCHES
from symsample._enclose import intervals as iv
from symsample._enclose.charts import Chart
from symsample._enclose.identities import spell_out
from symsample._enclose.intervals import Interval
from symsample._enclose.nodes import NotRealError
from symsample._model.errors import UnboundedRatioError, UnsupportedError

_NOTHING = Assumptions(())
_WAVES = (sp.sin, sp.cos, sp.tan, sp.cot)
_STEPS = (sp.floor, sp.ceiling, sp.frac, sp.Mod)
_PHASES = tuple(sp.Rational(k, 22) for k in (3, 9, 13, 19))  # in turns, and clear of any step
_LEAP = arb(2) ** 300
_OVERFLOWING = arb(2) ** 2**30


def unbounded(x: sp.Symbol, end: sp.Expr) -> UnboundedRatioError:
    """The error for a ratio that grows without bound toward `end`."""
    advice = "with a heavier tail" if end in (sp.oo, -sp.oo) else "that is larger there"
    return UnboundedRatioError(
        f"no M exists: target/proposal grows without bound as {x} -> {end}. "
        f"Use a proposal {advice}."
    )._at(end)


def unsettled(x: sp.Symbol, end: sp.Expr) -> UnsupportedError:
    """The error for a ratio that may have its supremum out of reach, or none."""
    return UnsupportedError(
        f"target/proposal is still rising where machine numbers end, as {x} -> {end}, and it is "
        "not known how high it gets. Use a proposal that is larger there."
    )


def ruled_limit(expr: sp.Expr, x: sp.Symbol, point: sp.Expr, side: int) -> sp.Expr | None:
    """The limit, if the rules prove it. They take no formula with kinks or jumps."""
    if any(switch.has(x) for switch in expr.atoms(*SWITCHES)):
        return None
    return limit_at(spell_out(expr) if expr.has(sp.sec, sp.csc) else expr, x, point, side, _NOTHING)


def _turns_of(call: sp.Expr) -> sp.Expr:
    """The argument of a wave or of a step, in periods."""
    period = call.args[1] if isinstance(call, sp.Mod) else 1 if call.func in _STEPS else 2 * sp.pi
    return call.args[0] / period


def _periodic_calls(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    return [call for call in sp.ordered(expr.atoms(*_WAVES, *_STEPS)) if call.has(x)]


def keeps_waving(expr: sp.Expr, x: sp.Symbol, point: sp.Expr, side: int) -> bool:
    """Whether a wave or a step may repeat endlessly on the way to a point."""
    calls = _periodic_calls(spell_out(expr), x)
    limits = (ruled_limit(_turns_of(call), x, point, side) for call in calls)
    return any(limit is None or limit.is_infinite for limit in limits)


def grows_in_phase(expr: sp.Expr, x: sp.Symbol, point: sp.Expr, side: int) -> bool:
    """Whether it provably tends to infinity along points at which all its waves repeat."""
    frozen = _frozen(spell_out(expr), x, point, side)
    return any(ruled_limit(form, x, point, side) is sp.oo for form in frozen)


def _frozen(expr: sp.Expr, x: sp.Symbol, point: sp.Expr, side: int) -> Iterator[sp.Expr]:
    turns = {call: _turns_of(call) for call in _periodic_calls(expr, x)}
    endless = {c: t for c, t in turns.items() if ruled_limit(t, x, point, side) in (sp.oo, -sp.oo)}
    if not endless:
        return
    first, lines = next(iter(endless.values())), {}
    for call, own in endless.items():
        rate = own.diff(x) / first.diff(x)
        if not rate.is_Rational or (lag := sp.expand_mul(own - rate * first)).has(x):
            return
        lines[call] = (rate, lag)
    cycle = math.lcm(*(int(rate.q) for rate, _ in lines.values()))
    for phase in _PHASES:
        held = {c: _at_phase(c, rate * cycle * phase + lag) for c, (rate, lag) in lines.items()}
        yield expr.xreplace(held)


def _at_phase(call: sp.Expr, turns: sp.Expr) -> sp.Expr:
    if isinstance(call, _WAVES):
        return call.func(2 * sp.pi * turns)
    if isinstance(call, sp.floor | sp.ceiling):
        return call.args[0] + call.func(turns) - turns
    return (turns - sp.floor(turns)) * (call.args[1] if isinstance(call, sp.Mod) else 1)


def soars(values: Sequence[Interval], *, is_periodic: bool) -> bool:
    """Whether enclosures at points ever farther out, each vastly so, show growth without bound.

    The last three are too far out for any precision to tell a wave's phase, so each holds a whole
    period. The nearer ones may fall on a trough and a crest, and must differ by more than that.
    """
    *_, (_, first), (low, high), (last, _) = values
    if low > first > 0 and last > 30 * high:
        return True
    known = [value for value in values if value[0] > 0]
    if not known or values[-1][1] < known[-1][0]:
        return False
    if known[-1][0] > _OVERFLOWING and not known[-1][1].is_finite():
        return True  # it outgrows even Arb's exponents
    return not is_periodic and len(known) > 1 and bool(known[-1][0] > _LEAP * known[-2][1])


def level_of(values: Sequence[Interval]) -> arb | None:
    """The value at which enclosures ever farther out have settled, if they have."""
    sharp = [b for b in map(iv.as_ball, values) if b > 0 and b.rel_accuracy_bits() > 50]
    if len(sharp) < 2 or not abs(sharp[-1] - sharp[-2]) < 1e-9 * sharp[-1]:
        return None
    return None if values[-1][1] < sharp[-1] or values[-1][0] > sharp[-1] * 1.001 else sharp[-1]


def may_pass(values: Sequence[Interval], ceiling: arb, *, is_periodic: bool) -> bool:
    """Whether such enclosures lie above `ceiling`, or the crests of a wave rise above it."""
    ceiling *= 1 + 1e-9
    tops = [top for _, top in values if top.is_finite()]
    is_rising = is_periodic and len(tops) > 2 and tops[-1] > 1.001 * tops[-2] > 1.002 * tops[-3]
    return any(low > ceiling for low, _ in values) or bool(is_rising and tops[-1] > ceiling)


def is_pole(chart: Chart, t: float) -> bool:
    """At a point that has no finite enclosure: whether values rise toward it without slowing."""
    for side in (-1, 1):
        try:
            balls = [chart.formula.at(t * (1 + side * 1e-3**k)).ball for k in range(1, 5)]
        except NotRealError:
            continue
        rises = [b - a for a, b in pairwise(balls)]
        if rises[0] > 1e-6 * balls[0] and all(b > 0.9 * a for a, b in pairwise(rises)):
            return True
    return False
