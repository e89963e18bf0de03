"""Terms of a long sum that differ only in their constants, handled together.

At a point they are evaluated column by column. Over a cell, one term whose constants are
intervals stands for them all, which is tight far from where they differ.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import repeat
from typing import NamedTuple

from flint import arb, ctx

from symsample._enclose import intervals as iv
from symsample._enclose.calls import Wave
from symsample._enclose.intervals import NIL, ONE, ZERO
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
    enclosure_of,
)
from symsample._enclose.sums import Sum
from symsample._enclose.switches import Largest

_UNIT = Constant(lambda: ONE)


def _parts(node: Node) -> Sequence[Node]:
    match node:
        case Sum():
            return node.terms
        case Product():
            return node.factors
        case Largest():
            return node.options
        case Power():
            return [node.base]
        case Exp() | Log() | Wave():
            return [node.argument]
    return ()


def _shape(node: Node) -> object:
    """Equal for nodes that differ only in the sizes of their constants."""
    if isinstance(node, Constant):
        return bool(node.ball > ZERO)
    details = [getattr(node, name, None) for name in ("exponent", "is_sine")]
    parts = _parts(node)
    return (type(node), *details, *map(_shape, parts)) if parts else node


class _Constants(Constant):
    """Any one of several numbers."""

    def __init__(self, members: Sequence[Constant]) -> None:
        self._members = members
        self._balls: dict[int, list[arb]] = {}
        self._hull = reduce(iv.hull, map(iv.around, self.each()))
        super().__init__(lambda: iv.as_ball(self._hull))

    def each(self, _: Point | None = None) -> list[arb]:
        if ctx.prec not in self._balls:
            self._balls[ctx.prec] = [member.ball for member in self._members]
        return self._balls[ctx.prec]

    def over(self, sweep: Sweep) -> Enclosure:
        return enclosure_of(self._hull, NIL)


class _Column(NamedTuple):
    """Nodes of one shape: a node that encloses each of them, and their values at a point."""

    any_one: Node
    each: Callable[[Point], Iterable[arb]]


def _column(nodes: Sequence[Node]) -> _Column:
    first = nodes[0]
    if all(node is first for node in nodes):
        return _Column(first, lambda point: repeat(point[first], len(nodes)))
    if isinstance(first, Constant):
        constants = _Constants([node for node in nodes if isinstance(node, Constant)])
        return _Column(constants, constants.each)
    columns = [_column(parts) for parts in zip(*map(_parts, nodes), strict=True)]
    parts = [column.any_one for column in columns]

    def applied(node: Node, function: Callable[[arb], arb]) -> _Column:
        return _Column(node, lambda point: map(function, columns[0].each(point)))

    def folded(node: Node, function: Callable[[arb, arb], arb]) -> _Column:
        return _Column(
            node,
            lambda point: reduce(
                lambda a, b: map(function, a, b), (c.each(point) for c in columns)
            ),
        )

    match first:
        case Sum():
            return folded(Sum(parts), operator.add)
        case Product():
            return folded(Product(parts), operator.mul)
        case Largest():
            return folded(Largest(parts), arb.max)
        case Power():
            exponent = first.exponent
            return applied(Power(parts[0], exponent, first.expr), lambda z: z**exponent.ball)
        case Log():
            return applied(Log(parts[0], first.expr), arb.log)
        case Wave():
            wave = Wave(parts[0], is_sine=first.is_sine)
            return applied(wave, arb.sin if first.is_sine else arb.cos)
    return applied(Exp(parts[0]), arb.exp)


class LikeTerms:
    """A sum, as groups of weighted terms of one shape."""

    def __init__(self, terms: Sequence[Node]) -> None:
        groups: dict[object, list[tuple[Constant, Node]]] = defaultdict(list)
        for term in terms:
            weight, rest = _UNIT, term
            if isinstance(term, Product) and isinstance(term.factors[0], Constant):
                weight, others = term.factors[0], term.factors[1:]
                rest = others[0] if len(others) == 1 else Product(others)
            groups[_shape(weight), _shape(rest)].append((weight, rest))
        self._groups = [
            (_Constants([weight for weight, _ in group]), _column([rest for _, rest in group]))
            for group in groups.values()
        ]
        # The weights of a group have one sign, so its sum is their total times a mean of its terms.
        self._mean = Sum([Product([_total(w), column.any_one]) for w, column in self._groups])

    def __len__(self) -> int:
        return len(self._groups)

    def at(self, point: Point) -> arb:
        """The sum, which is not finite if a term is at the edge of its domain, or outside."""
        sums = (
            sum(map(operator.mul, weights.each(), column.each(point)), ZERO)
            for weights, column in self._groups
        )
        return sum(sums, ZERO)

    def over(self, span: iv.Interval, *, logarithmic: bool = False) -> Enclosure | None:
        """A rough enclosure, unless some term may leave its real domain."""
        sweep = Sweep(span, logarithmic=logarithmic)
        enclosure = sweep[self._mean]
        return None if sweep.doubtful else enclosure


def _total(weights: _Constants) -> Constant:
    return Constant(lambda: sum(weights.each(), ZERO))
