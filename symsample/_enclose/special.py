"""Special functions in balls, at a bounded cost.

Where its series cancel, Arb turns to quadrature, which can take minutes in a call that nothing
interrupts. So those ranges get a series of positive terms, or a lower precision.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import flint

from symsample._enclose.effort import exert
from symsample._enclose.precision import working_precision
from symsample._model.budget import spend

Ball: TypeAlias = Any  # flint.arb, whose stubs lack most of its special functions

arb: Any = flint.arb

_LARGE_ORDER = 50
_LARGEST_POLYLOG = 1000
_MOST_TERMS = 20_000
_BITS_FOR_QUADRATURE = 400
_WORK_OF_QUADRATURE = 1500


def with_order(method: str) -> Callable[[Ball, Ball], Ball]:
    """Arb's function of an order and an argument, in SymPy's order."""

    def function(order: Ball, z: Ball) -> Ball:
        if not (order.is_finite() and z.is_finite()):
            return arb.nan()
        if method == "polylog" and not abs(order) < _LARGEST_POLYLOG:
            return arb.nan()
        cancels = method in ("bessel_k", "polylog") and abs(z) < flint.ctx.prec
        if abs(order) > _LARGE_ORDER or (cancels and abs(z) > 20):
            spend(_WORK_OF_QUADRATURE)
        elif not cancels or flint.ctx.prec < 2000:
            return getattr(z, method)(order)
        with working_precision(min(flint.ctx.prec, _BITS_FOR_QUADRATURE)):
            return getattr(z, method)(order)

    return function


def beta(a: Ball, b: Ball) -> Ball:
    """The complete beta function."""
    return a.gamma() * b.gamma() / (a + b).gamma()


def zeta(s: Ball, a: Ball | None = None) -> Ball:
    """Riemann's or Hurwitz's zeta function."""
    if not abs(s) < _LARGEST_POLYLOG:
        return arb.nan()
    return s.zeta() if a is None else s.zeta(a)


def polylog(z: Ball, s: Ball) -> Ball:
    """The polylogarithm, which is all but its first term at a large order."""
    if s > _LARGEST_POLYLOG and abs(z) <= 1:
        return z + z * z * arb(0, arb((1, 1 - _LARGEST_POLYLOG)))
    if 0.49 < z < 0.9 and (s > 20 or 0 < s < 1e-3):  # Arb's zeta functions are slow here
        return z * lerch(z, s, arb(1))
    # Arb raises its precision by as many bits as the order is near to a whole number.
    return arb.nan() if 0 < abs(s) < arb((1, -2000)) else z.polylog(s)


def bessel_k(z: Ball, order: Ball) -> Ball:
    """The modified Bessel function of the second kind."""
    order = abs(order)
    if not (order > 1000 and order > z * z and z > 0):
        # The real routine falls back on quadrature, which is a hundred times slower.
        value = flint.acb(z).bessel_k(order)
        return value.real if value.imag.contains(0) else arb.nan()
    # A multiple of the mean of exp(-z**2/(4*G)), for G with a gamma law of this order. The first
    # term left out of the exponential series bounds the rest.
    total, term = arb(0), arb(1)
    for n in range(1, 400):
        total, term = total + term, -term * z * z / (4 * n * (order - n))
        if abs(term) < arb((1, -flint.ctx.prec)):
            break
    return (order.lgamma() + order * (2 / z).log()).exp() / 2 * (total + term.union(0))


def lerch(z: Ball, s: Ball, a: Ball) -> Ball:
    """The sum of z**n/(a + n)**s, where its terms are positive and fall."""
    if not (0 < z < 1 and s > 0 and a > 0):
        return arb.nan()
    return a**-s * _positive_series(lambda n: z * ((a + n) / (a + n + 1)) ** s, z)


def lower_gamma(a: Ball, z: Ball) -> Ball:
    """The lower incomplete gamma function."""
    if a > _LARGE_ORDER and z > 0:
        if z > a + 10 * a.sqrt():
            return a.gamma() - upper_gamma(a, z)
        return z**a * (-z).exp() / a * _positive_series(lambda n: z / (a + 1 + n), arb(0))
    return z if z.is_zero() and a > 0 else with_order("gamma_lower")(a, z)


def upper_gamma(a: Ball, z: Ball) -> Ball:
    """The upper incomplete gamma function."""
    if a > _LARGE_ORDER and 0 < z < a:
        return a.gamma() - lower_gamma(a, z)
    return with_order("gamma_upper")(a, z)


def incomplete_beta(a: Ball, b: Ball, z: Ball) -> Ball:
    """The integral of t**(a - 1) (1 - t)**(b - 1) from 0 to z."""
    if not (a.is_finite() and b.is_finite() and z.is_finite()):
        return arb.nan()
    if z.is_zero() and a > 0:
        return z
    if a > 0 and b > 0 and a + b > 200 and 0 < z < 1:
        if z * (a + b + 2) > a + 1:
            return beta(a, b) - _lower_beta_tail(b, a, 1 - z)
        return _lower_beta_tail(a, b, z)
    if z > 0.5 and a > 0 and b > 0:
        return beta(a, b) - incomplete_beta(b, a, 1 - z)
    if not b > 0 and ((b.contains_integer() and z > 0.75) or not abs(a) + abs(b) < 2000):
        return arb.nan()  # Arb can take many seconds over these
    return z.beta_lower(a, b)


def _lower_beta_tail(a: Ball, b: Ball, z: Ball) -> Ball:
    """The terms of this series fall from the start if z is below the mean."""
    # Their logarithms fall about as n*fall + n**2*bend/2. Arb sums them, and bounds the rest.
    fall, bend = float(((a + 1) / ((a + b) * z)).log()), max(float(1 / (a + 1) - 1 / (a + b)), 0)
    drop = flint.ctx.prec * math.log(2) + 10
    terms = 8 + 2 * drop / max(fall + math.sqrt(fall * fall + 2 * bend * drop), 1e-9)
    if terms > _MOST_TERMS / 10 and b < _LARGE_ORDER:  # z is near 1, about which Arb expands
        spend(_WORK_OF_QUADRATURE / 10)
        return z.beta_lower(a, b)
    wanted = min(flint.ctx.prec, *(part.rel_accuracy_bits() for part in (a, b, z))) - 16
    while True:
        n = int(min(_MOST_TERMS, terms))
        spend(8 + n * (8 + flint.ctx.prec / 100) / 100)
        exert(n / 32)
        with working_precision(flint.ctx.prec + 24):
            series = flint.acb(z).hypgeom([a + b, 1], [a + 1], n=n).real
        if series.rel_accuracy_bits() >= wanted or n == _MOST_TERMS:
            return z**a * (1 - z) ** b / a * series
        terms *= 2


def _positive_series(ratio_at: Callable[[int], Ball], last_ratio: Ball) -> Ball:
    """The series that starts with 1, given the ratios of its terms, which are monotone."""
    total, term, lost = arb(0), arb(1), arb(2) ** -flint.ctx.prec
    for n in range(_MOST_TERMS):
        if n % 32 == 0:
            spend(8 + flint.ctx.prec / 100)
            exert(3)
        ratio = ratio_at(n)
        total, term = total + term, term * ratio
        if not term > lost * total:
            break
    # A geometric series bounds the rest.
    most = ratio.max(last_ratio)
    return total + (term / (1 - most)).union(0) if most < 1 else arb.nan()
