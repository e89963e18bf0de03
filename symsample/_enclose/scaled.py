"""Special functions without their exponential factor, for tails such as exp(x)*E1(x).

Apart, the two factors overflow and their rates cancel, so no enclosure shows the power law left.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp
from flint import acb, arb

from symsample._enclose import intervals as iv
from symsample._enclose.intervals import ONE, WHOLE, ZERO, Interval
from symsample._enclose.nodes import Constant, Enclosure, Node, Point, Sweep

_HALF = arb(0.5)
_LARGE = 200  # below it, the plain product is as good


def _tricomi(a: arb, m: arb, least: arb) -> Interval:
    """Bounds on z*U'/U for z >= least, where U = integral of exp(-z*t)*t**(a - 1)/(1 + t)**m.

    -U'/U is the mean of t, which lies between those of gamma laws with rates z and z + m.
    """
    if not least + m > ZERO:
        return WHOLE
    return iv.hull(iv.around(-a), iv.around(-a * least / (least + m)))


def _of_bessel_i(least: arb, order: arb) -> Interval:
    """From Amos's bounds on the ratio of neighbouring orders."""
    if not order >= ZERO:
        return WHOLE
    a = order + _HALF
    steepest = -_HALF - (a + 1) ** 2 / (2 * least)
    return iv.down(steepest), iv.up(order - a * least / (a + (a * a + least * least).sqrt()))


def _of_bessel_k(least: arb, order: arb) -> Interval:
    order = abs(order)
    return iv.add(iv.around(order), _tricomi(order + _HALF, _HALF - order, 2 * least))


class Scaling(NamedTuple):
    """f(z) = exp(growth(z))*s(z)."""

    growth: Callable[[sp.Expr], sp.Expr]
    ball: Callable[..., arb]  # s(z, *orders), for z > 0
    elasticity: Callable[..., Interval]  # bounds on z*s'/s from a positive z onward


SCALINGS: dict[type, Scaling] = {
    sp.erfc: Scaling(
        lambda z: -(z**2),
        lambda z: (z * z).hypgeom_u(_HALF, _HALF) / arb.pi().sqrt(),
        lambda z: iv.multiply(iv.around(arb(2)), _tricomi(_HALF, ONE, z * z)),
    ),
    sp.expint: Scaling(
        lambda z: -z, lambda z, n: z.hypgeom_u(ONE, 2 - n), lambda z, n: _tricomi(ONE, n, z)
    ),
    sp.besseli: Scaling(lambda z: z, lambda z, n: z.bessel_i(n, scaled=True), _of_bessel_i),
    sp.besselk: Scaling(
        lambda z: -z, lambda z, n: acb(z).bessel_k(n, scaled=True).real, _of_bessel_k
    ),
}


class Scaled(sp.Function):
    """Scaled(f(z)) is f(z)*exp(-growth(z))."""


def with_scaled_functions(product: sp.Expr, size: Callable[[sp.Expr], arb]) -> sp.Expr:
    """Take the exponentials out of special factors, if that cancels most of the whole exponent.

    `size` evaluates an expression far out in the variable.
    """
    exponent, growth, others = sp.S.Zero, sp.S.Zero, []
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        if isinstance(base, sp.Ei) and power.is_Integer and size(base.args[0]) < -1e10:
            others.append((-1) ** power)
            base = sp.expint(1, -base.args[0], evaluate=False)
        if base is sp.E:
            exponent += power
        elif (
            type(base) in SCALINGS
            and all(part.is_number for part in (power, *base.args[:-1]))
            and size(base.args[-1]) > 1e10
        ):
            growth += power * SCALINGS[type(base)].growth(base.args[-1])
            others.append(Scaled(base) ** power)
        else:
            others.append(factor)
    if not any(factor.has(Scaled) for factor in others):
        return product
    total = sp.expand(exponent + growth)
    if total != 0 and not 1e10 * abs(size(total)) < abs(size(growth)):
        return product
    return sp.Mul(sp.exp(total), *others)


class ScaledCall(Node):
    """s(z) where z is large, and elsewhere the `plain` product."""

    def __init__(
        self, scaling: Scaling, argument: Node, orders: Sequence[Constant], plain: Node
    ) -> None:
        self.scaling, self.argument, self.orders, self.plain = scaling, argument, orders, plain

    def at(self, point: Point) -> arb:
        z = point[self.argument]
        if not z > _LARGE:
            return point[self.plain]
        return self.scaling.ball(z, *(order.ball for order in self.orders))

    def over(self, sweep: Sweep) -> Enclosure:
        argument, orders = sweep[self.argument], [order.ball for order in self.orders]
        lo, hi = argument.value
        if not (lo > 4 and argument.rate is not None):
            return sweep[self.plain]
        elasticity = self.scaling.elasticity(lo, *orders)
        growth = iv.exp(iv.multiply(elasticity, (ZERO, iv.up((hi / lo).log()))))
        value = iv.multiply(iv.around(self.scaling.ball(lo, *orders)), growth)
        rate = iv.multiply(elasticity, argument.rate)
        value = iv.meet(value, iv.NONNEGATIVE)
        value = sweep.narrow(sweep.end_balls(self), value, rate, of_log=True)
        return Enclosure(value, iv.multiply(value, rate), rate)
