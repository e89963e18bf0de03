"""Coordinates in which a piece of the support is resolved down to its ends.

A chart measures the distance t from an anchor, x = anchor + direction*t. Doubles are dense
near t = 0, so a pole at x = 1 is seen as sharply as one at x = 0.
"""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import pairwise

import sympy as sp
from flint import arb

from symsample._enclose import intervals as iv
from symsample._enclose.formula import Formula
from symsample._enclose.identities import bottom_up, equal_forms, spell_out, without_cancellation
from symsample._enclose.long_sums import MANY_TERMS
from symsample._enclose.nodes import Node, NotRealError, Point, Sweep
from symsample._enclose.precision import working_precision
from symsample._enclose.scaled import SCALINGS, with_scaled_functions
from symsample._enclose.spelt_out import unreflected, with_gamma_functions
from symsample._enclose.sums import Sum
from symsample._enclose.translate import Hints, Prebuilt, Translator, number
from symsample._model.errors import UnsupportedError
from symsample._model.problem import Piece

T = sp.Dummy("t", positive=True)
NEAREST = 2.0**-1000  # leaves room above an integrable pole's height
FARTHEST = sys.float_info.max

_PROBE_EXPONENT = 200
_PROBE_BITS = 2800
_HIGHEST_ORDER = 12
_MOST_OPERATIONS = 80
_SAWS = ("frac", "Mod")  # spelt with floor, they would lose their bounds


@dataclass(frozen=True, eq=False)
class Chart:
    """The density on 0 < t < length, or on all t > 0 if `endless`."""

    piece: Piece
    anchor: sp.Expr
    origin: float  # the double nearest the anchor
    origin_error: float  # anchor - origin
    direction: int
    length: float
    endless: bool
    spelling: sp.Expr  # in T, with long sums prebuilt
    formula: Formula
    variable: sp.Symbol

    @cached_property
    def expr(self) -> sp.Expr:
        """The density in T."""
        if not self.spelling.has(Prebuilt):
            return self.spelling
        return self.piece.expr.xreplace({self.variable: self.anchor + self.direction * T})

    @cached_property
    def faint(self) -> arb:
        """A density below this is nothing beside that at an ordinary point."""
        try:
            ordinary = iv.magnitude(self.formula.at(min(1, self.length / 2)).value)[0]
        except NotRealError:
            return iv.ZERO
        return iv.down(iv.VANISHED * min(ordinary, iv.ONE))

    @property
    def size(self) -> int:
        """The number of sums, or of terms in long ones: about how many features there are."""
        if self.spelling.has(Prebuilt):
            return sum(len(part.args) for part in _long_sums(self.piece.expr))
        return len(self.expr.atoms(sp.Add))

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest x."""
        far = self.direction * math.inf if self.endless else self.position(self.length)
        return min(self.origin, far), max(self.origin, far)

    def position(self, t: float) -> float:
        """The double nearest the point at distance t."""
        return self.origin + (self.origin_error + self.direction * t)


def make_charts(pieces: Iterable[Piece], variable: sp.Symbol) -> list[Chart]:
    """Cover the pieces with charts, in ascending order of x."""
    return [chart for piece in pieces if piece.expr != 0 for chart in _cover(piece, variable)]


def _cover(piece: Piece, variable: sp.Symbol) -> Iterator[Chart]:
    ends = [piece.lo, piece.hi]
    # Anchoring at 0 as well keeps t no larger than |x|, so t is never the coarser of the two.
    if (piece.lo.is_infinite or number(piece.lo) < 0) and (
        piece.hi.is_infinite or number(piece.hi) > 0
    ):
        ends.insert(1, sp.S.Zero)
    for lo, hi in pairwise(ends):
        if lo.is_infinite or hi.is_infinite:
            anchor, direction = (hi, -1) if lo.is_infinite else (lo, 1)
            yield from _half_line(piece, variable, anchor, direction)
        else:
            yield from _stretch(piece, variable, lo, hi)


def _stretch(piece: Piece, variable: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> list[Chart]:
    half = number((hi - lo) / 2)
    return [
        _chart(piece, variable, lo, 1, float(half)),
        _chart(piece, variable, hi, -1, float(2 * half - float(half))),
    ]


def _half_line(piece: Piece, variable: sp.Symbol, anchor: sp.Expr, direction: int) -> list[Chart]:
    """One chart, unless the spelling that suits the anchor overflows far out."""
    chart = _chart(piece, variable, anchor, direction, None)
    if chart.spelling.has(Prebuilt):
        return [chart]
    place = anchor + direction * T
    whole = _with_gamma_functions(piece.expr, variable, place, None)
    plain = spell_out(whole.xreplace({variable: place}), _SAWS)
    if chart.expr == plain or _is_bounded_far_out(chart.expr) or not _is_bounded_far_out(plain):
        return [chart]
    probes = {k: _Probe(k, lost=4) for k in range(0, 64, 2)}
    steady = (k for k, probe in probes.items() if not any(map(probe.cancels, plain.atoms(sp.Add))))
    cut = anchor + direction * 2 ** next(steady, 0)
    near = _stretch(piece, variable, *(anchor, cut)[::direction])
    far = [_chart(piece, variable, cut, direction, None)]
    return near + far if direction > 0 else far + near


def _is_bounded_far_out(expr: sp.Expr) -> bool:
    span = (arb(2) ** _PROBE_EXPONENT,) * 2
    return bool(iv.magnitude(Sweep(span)[Translator(T)(expr)].value)[1].is_finite())


def _chart(
    piece: Piece, variable: sp.Symbol, anchor: sp.Expr, direction: int, length: float | None
) -> Chart:
    with working_precision(256):
        origin = float(number(anchor))
        origin_error = float(number(anchor) - origin)
    if not math.isfinite(origin) or not (length is None or 1e10 * NEAREST < length < math.inf):
        raise UnsupportedError(
            f"the stretch of the support that ends at {variable} = {anchor.evalf(6)} "
            "is out of the range of doubles. Rescale the variable."
        )
    place, first_reach = anchor + direction * T, length or 1.0
    expr = _with_gamma_functions(piece.expr, variable, place, length)
    prebuilt = {
        part: Prebuilt(T, node)
        for part in _long_sums(expr)
        if (node := _moved(part, variable, place, length)) is not None
    }
    middle = _Probe(math.log2(first_reach) - 1)
    expr = unreflected(expr.xreplace({variable: place, **prebuilt}), middle.sign)
    near = _Probe(-_PROBE_EXPONENT)
    far = _Probe(_PROBE_EXPONENT) if length is None else _Probe(math.frexp(length)[1] - 1, lost=10)
    between = _probes_between(length)
    expr = _steadied(without_cancellation(spell_out(expr, _SAWS)), near, between)
    if length is None or length > 30:
        expr = _steadied(expr, far, between, other_end=near)
    hints = Hints(_zero_orders(expr, near), _derivatives(expr, far, between), first_reach)
    scaled = _with_scaled_tails(_with_scaled_tails(expr, far) if length is None else expr, near)
    formula = Formula(scaled, T, hints)
    reach = FARTHEST - max(direction * origin, 0) if length is None else length
    return Chart(
        piece,
        anchor,
        origin,
        origin_error,
        direction,
        reach,
        length is None,
        expr,
        formula,
        variable,
    )


def _with_gamma_functions(
    expr: sp.Expr, x: sp.Symbol, place: sp.Expr, length: float | None
) -> sp.Expr:
    def kept_sign(part: sp.Expr) -> int:
        sweep = Sweep((iv.ZERO, iv.INF if length is None else arb(length)))
        with working_precision():
            value = sweep[Translator(T)(part.xreplace({x: place}))].value
        return 0 if sweep.doubtful else iv.trend(value)

    return with_gamma_functions(expr, x, kept_sign)


def _long_sums(expr: sp.Basic) -> Iterator[sp.Expr]:
    if expr.is_Add and len(expr.args) >= MANY_TERMS and expr.free_symbols:
        yield expr
    elif expr.is_Add or expr.is_Mul or expr.is_Pow or isinstance(expr, sp.exp):
        for arg in expr.args:
            yield from _long_sums(arg)


@lru_cache(maxsize=2)
def _respelt(long_sum: sp.Expr) -> sp.Expr:
    return without_cancellation(spell_out(long_sum, _SAWS))


def _moved(long_sum: sp.Expr, x: sp.Symbol, place: sp.Expr, length: float | None) -> Node | None:
    """The node of a long sum at x = place, unless it needs respelling toward an end of the chart.

    SymPy would take far longer to substitute into each term, and then to find nothing to respell.
    """
    hints = Hints(reach=length or 1.0, known={x: Translator(T)(place)})
    node = Translator(x, hints)(_respelt(long_sum))
    try:
        with working_precision():
            if Point(arb(2) ** -_PROBE_EXPONENT)[node].rel_accuracy_bits() < 58:
                return None
        if length is None:
            with working_precision(512):
                far = Point(arb(2) ** _PROBE_EXPONENT)
                far[node]
                for part in [
                    p for p, ball in far.items() if isinstance(p, Sum) and ball.is_finite()
                ]:
                    if any(abs(far[term]) > 2**40 * far[part].abs_lower() for term in part.terms):
                        return None
    except NotRealError:
        return None
    return node


class _Probe:
    """Values of subexpressions at t = 2**exponent, which show what cancels there."""

    def __init__(self, exponent: float, bits: int = 512, lost: int = 40) -> None:
        self._loss = 2**lost
        self._translate, self._point, self._bits = Translator(T), Point(arb(2.0**exponent)), bits

    def __call__(self, expr: sp.Expr) -> arb:
        with working_precision(self._bits):
            try:
                return self._point[self._translate(expr)]
            except NotRealError:
                return arb.nan()

    def sign(self, expr: sp.Expr) -> int:
        value = self(expr)
        return int(value > 0) - int(value < 0)

    def cancels(self, expr: sp.Expr) -> bool:
        if not (expr.is_Add and expr.has(T)):
            return False
        total = self(expr)
        least = total.abs_lower() * self._loss
        return total.is_finite() and any(least < abs(self(term)) for term in expr.args)


def _probes_between(length: float | None) -> Callable[[], list[_Probe]]:
    """Probes all along a chart, made when they are first needed."""
    last = _PROBE_EXPONENT if length is None else math.log2(length)
    exponents = [-_PROBE_EXPONENT, *range(-60, -12, 8), *range(-12, 13), *range(20, 61, 8)]
    return cache(lambda: [_Probe(k) for k in (*(k for k in exponents if k < last), last)])


def _adds_a_pole(form: sp.Expr, old: sp.Expr, between: list[_Probe]) -> bool:
    """Whether a new divisor is seen to change its sign, so that the form is 0/0 there."""
    powers = form.atoms(sp.Pow) - old.atoms(sp.Pow)
    divisors = {power.base for power in powers if power.exp.is_negative and power.base.is_Add}
    return any({1, -1} <= {probe.sign(divisor) for probe in between} for divisor in divisors)


def _steadied(
    expr: sp.Expr,
    probe: _Probe,
    between: Callable[[], list[_Probe]],
    other_end: _Probe | None = None,
) -> sp.Expr:
    """Respell the sums that cancel toward one end of the chart, without harming the other."""
    probes = [probe] if other_end is None else [probe, other_end]

    def rewrite(part: sp.Expr) -> sp.Expr:
        if not probe.cancels(part) or _is_unwieldy(part):
            return part
        best, old_sums = part, part.atoms(sp.Add) - {part}
        for form in equal_forms(part, probe.sign):
            if _adds_a_pole(form, part, between()):
                continue
            if not any(p.cancels(new) for new in form.atoms(sp.Add) - old_sums for p in probes):
                return form
            # Over one denominator, terms with poles become a sum that Taylor's theorem covers.
            has_pole = abs(probe(part.as_numer_denom()[1])) < 1e-20
            if other_end is None and best is part and has_pole and not form.is_Add:
                best = form
        return best

    return bottom_up(expr, rewrite)


def _with_scaled_tails(expr: sp.Expr, far: _Probe) -> sp.Expr:
    if not expr.has(sp.Ei, *SCALINGS):
        return expr
    return bottom_up(expr, lambda part: with_scaled_functions(part, far) if part.is_Mul else part)


def _is_unwieldy(expr: sp.Expr) -> bool:
    if expr.has(Prebuilt):
        return True
    degrees = [abs(power.exp) for power in expr.atoms(sp.Pow) if power.exp.is_Integer]
    return max(degrees, default=0) > 200 or (
        not expr.is_polynomial(T) and sp.count_ops(expr) > _MOST_OPERATIONS
    )


def _smooth_cancelling_sums(expr: sp.Expr, probe: _Probe) -> Iterator[sp.Expr]:
    switches = (sp.Piecewise, sp.Abs, sp.Max, sp.Min, sp.floor, sp.sign, sp.frac, sp.Mod)
    for part in expr.atoms(sp.Add):
        if probe.cancels(part) and not part.has(*switches) and not _is_unwieldy(part):
            yield part


def _derivatives(
    expr: sp.Expr, probe: _Probe, between: Callable[[], list[_Probe]]
) -> dict[sp.Expr, sp.Expr]:
    """The sums that still cancel far out but have a rational derivative, with that."""
    sums = _smooth_cancelling_sums(expr, probe)
    slopes = {part: part.diff(T) for part in sums if not part.is_rational_function(T)}
    return {
        part: _steadied(slope, probe, between)
        for part, slope in slopes.items()
        if slope.is_rational_function(T)
    }


def _zero_orders(expr: sp.Expr, probe: _Probe) -> dict[sp.Expr, int]:
    """The sums that still cancel at t = 0, with the exact order."""
    orders = {}
    for part in _smooth_cancelling_sums(expr, probe):
        near, nearer = (_Probe(-_PROBE_EXPONENT - k, _PROBE_BITS)(part) for k in (0, 1))
        guess = float((near / nearer).log() / arb.const_log2())
        if 0.5 < guess < _HIGHEST_ORDER and _vanishes_to(part, round(guess)):
            orders[part] = round(guess)
    return orders


def _vanishes_to(expr: sp.Expr, order: int) -> bool:
    for _ in range(order):
        if sp.count_ops(expr) > 20 * _MOST_OPERATIONS or sp.expand(expr.subs(T, 0)) != 0:
            return False
        expr = expr.diff(T)
    try:
        Translator(T)(expr)
    except UnsupportedError:
        return False
    return True
