"""One polynomial with a proved remainder, for the terms of a sum that are smooth on a stretch."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

from flint import arb, arb_poly, arb_series, ctx

from symsample._enclose import intervals as iv
from symsample._enclose.calls import Call, Wave
from symsample._enclose.functions import FUNCTIONS, RECIPROCAL_GAMMA
from symsample._enclose.intervals import ONE, ZERO, Interval
from symsample._enclose.nodes import (
    Constant,
    Enclosure,
    Exp,
    Log,
    Node,
    Point,
    Power,
    Product,
    Sweep,
    Variable,
    enclosure_of,
)
from symsample._enclose.precision import BASE_BITS
from symsample._enclose.sums import Sum
from symsample._enclose.switches import Largest, Select

_ORDER = 40

_BY_NAME: dict[str, Callable[[arb_series], arb_series]] = {
    "erf": arb_series.erf,
    "erfc": arb_series.erfc,
    "atan": arb_series.atan,
    "gamma": arb_series.gamma,
    "expm1": lambda z: z.exp() - 1,
    "log1p": lambda z: (1 + z).log(),
    "cosh": lambda z: (z.exp() + (-z).exp()) / 2,
    "sinh": lambda z: (z.exp() - (-z).exp()) / 2,
    "tanh": lambda z: 1 - 2 * (1 + (2 * z).exp()).inv(),
}
_SERIES = {FUNCTIONS[name].ball: series for name, series in _BY_NAME.items()}
_SERIES[RECIPROCAL_GAMMA.ball] = arb_series.rgamma


class _Series(dict[Node, arb_series]):
    """The series of nodes in z, for t = start + step*z; `ValueError` where there is none."""

    def __init__(self, start: arb, step: arb) -> None:
        self._variable = arb_series([start, step], prec=_ORDER + 1)

    def __missing__(self, node: Node) -> arb_series:
        series = self[node] = self._compute(node)
        return series

    def _operands(self, nodes: Sequence[Node]) -> Iterator[arb_series | arb]:
        return (node.ball if isinstance(node, Constant) else self[node] for node in nodes)

    def _compute(self, node: Node) -> arb_series:
        match node:
            case Sum():
                return reduce(operator.add, self._operands(node.terms))
            case Product():
                return reduce(operator.mul, self._operands(node.factors))
            case Power():
                base, exponent = self[node.base], node.exponent.ball
                if exponent == 2:
                    return base * base
                if exponent == -1:
                    return base.inv()
                if base[0] > 0 or (exponent.is_integer() and (exponent > 0 or base[0] < 0)):
                    return base**exponent
            case Exp():
                return self[node.argument].exp()
            case Log():
                return self[node.argument].log()
            case Wave():
                return self[node.argument].sin() if node.is_sine else self[node.argument].cos()
            case Call() if node.function.ball in _SERIES:
                return _SERIES[node.function.ball](self[node.argument])
            case Largest():
                best, *others = sorted(
                    map(self.__getitem__, node.options), key=lambda s: -s[0].mid()
                )
                if all(best[0] > other[0] for other in others):
                    return best
            case Select():
                branches, is_covered = node.possible(lambda part: iv.around(self[part][0]))
                if is_covered and len(branches) == 1:
                    return self[branches[0]]
            case Constant():
                return arb_series([node.ball], prec=_ORDER + 1)
            case Variable():
                return self._variable
        raise ValueError("not smooth on the stretch")


@contextmanager
def _long_series() -> Iterator[None]:
    """Like the precision, the length of series is a setting of the process, under its lock."""
    before, ctx.cap = ctx.cap, _ORDER + 1
    try:
        yield
    finally:
        ctx.cap = before


class Expansion(Node):
    """A sum of terms on a stretch, as a polynomial in z from -1 to 1 and Lagrange's remainder."""

    def __init__(self, span: Interval, offers: Sequence[tuple[Node, arb]]) -> None:
        """Take each term whose remainder is within the error that comes with it."""
        self._middle = ((span[0] + span[1]) / 2).mid()
        self._half = max(iv.up(span[1] - self._middle), iv.up(self._middle - span[0]))
        self._polynomial = arb_poly([])
        self._error = self._slope_error = ZERO
        self.taken: dict[Node, None] = {}  # a set that keeps its order
        anywhere = _Series(arb(self._middle, self._half), self._half)
        at_middle, remainders = _Series(self._middle, self._half), ZERO
        with _long_series():
            total = arb_series([], prec=_ORDER + 1)
            for term, allowed in offers:
                if isinstance(term, Expansion):
                    self._take_wider(term)
                    continue
                try:
                    bounds = anywhere[term]
                    remainder = abs(bounds[_ORDER]).upper()
                    if not (remainder <= allowed and bounds[0].is_finite()):
                        continue
                    total += at_middle[term]
                except (ValueError, ZeroDivisionError):
                    continue
                remainders += remainder
                self.taken[term] = None
        self._polynomial += arb_poly(total.coeffs()[:_ORDER])
        self._error = iv.up(self._error + remainders)
        self._slope_error = iv.up(self._slope_error + _ORDER * remainders / self._half)

    def _take_wider(self, other: "Expansion") -> None:
        z = arb_poly([(self._middle - other._middle) / other._half, self._half / other._half])
        self._polynomial += other._polynomial(z)
        self._error += other._error
        self._slope_error += other._slope_error
        self.taken[other] = None

    def at(self, point: Point) -> arb:
        if ctx.prec > BASE_BITS:
            return sum((point[term] for term in self.taken), ZERO)
        return self._polynomial((point.t - self._middle) / self._half) + arb(0, self._error)

    def over(self, sweep: Sweep) -> Enclosure:
        if ctx.prec > BASE_BITS:  # what is around the sum cancels, so its error may matter
            return Sum(list(self.taken)).over(sweep)
        z = (iv.as_ball(sweep.span) - self._middle) / self._half
        # About the cell's own middle, the polynomial's terms do not cancel.
        shifted, offset = self._polynomial(arb_poly([z.mid(), ONE])), arb(0, z.rad())
        value = iv.around(shifted(offset) + arb(0, self._error))
        slope = iv.around(shifted.derivative()(offset) / self._half + arb(0, self._slope_error))
        return enclosure_of(value, iv.multiply(slope, sweep.span) if sweep.logarithmic else slope)
