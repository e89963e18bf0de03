"""What is known of each named function: how Arb evaluates it, where it is real and monotone.

Every callable takes the argument first, then the function's parameters in SymPy's order.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import sympy as sp
from flint import acb, arb, ctx

from symsample._enclose import intervals as iv
from symsample._enclose import special
from symsample._enclose.intervals import (
    INF,
    MINUS_INF,
    NONNEGATIVE,
    NONPOSITIVE,
    ONE,
    WHOLE,
    ZERO,
    Interval,
)

_SIGNED_UNIT = (-ONE, ONE)
_MOST_REMEMBERED = 2000


@dataclass(frozen=True)
class Function:
    """Facts that make enclosures tight. Without them a function is bounded through its slope."""

    ball: Callable[..., arb]
    trend: Callable[..., int] | int = 0  # on an interval: rises (1), falls (-1) or unknown (0)
    limits: Callable[..., Interval] | Interval = WHOLE  # holds all values on an interval
    domain: Callable[..., Interval] | Interval = WHOLE  # where the function is real
    rate: Callable[..., Interval | None] | None = None  # f'/f, given only where f has no zero
    elasticity: Callable[..., Interval | None] | None = None  # z*f'/f, only where z, f > 0
    order_trend: Callable[..., int] | None = None  # in the k-th of its spans, only where f > 0
    position: int = -1  # of the argument among SymPy's
    smooth: bool = True  # False if it has poles inside its domain

    @property
    def cost(self) -> int:
        """Of one value, in elementary operations."""
        return 3 if self.elasticity or self.rate else 1


def _real(value: acb) -> arb:
    return value.real if value.imag.contains(0) else arb.nan()


def _remembered(function: Callable[..., arb]) -> Callable[..., arb]:
    """A slow function with its latest values: neighbouring cells and derivatives ask again."""
    known: dict[Hashable, arb] = {}

    def ball(*arguments: arb) -> arb:
        if not all(z.is_finite() for z in arguments):
            return function(*arguments)
        key = (ctx.prec, *((z.mid().man_exp(), z.rad().man_exp()) for z in arguments))
        if (value := known.get(key)) is None:
            if len(known) >= _MOST_REMEMBERED:
                known.clear()
            value = known[key] = function(*arguments)
        return value

    return ball


_bessel_j, _bessel_y = _remembered(arb.bessel_j), _remembered(arb.bessel_y)
_bessel_i, _expint = _remembered(arb.bessel_i), _remembered(arb.expint)
_scaled_bessel_i = _remembered(lambda z, order: z.bessel_i(order, scaled=True))
_bessel_k = _remembered(special.bessel_k)
_scaled_bessel_k = _remembered(lambda z, order: _real(acb(z).bessel_k(acb(order), scaled=True)))
_upper_gamma, _lower_gamma = _remembered(arb.gamma_upper), _remembered(arb.gamma_lower)


def _side(a: Interval, *_: arb) -> int:
    return iv.trend(a)


def _off_zero(
    function: Callable[[arb], arb], right: Interval, left: Interval
) -> Callable[[Interval], Interval | None]:
    """The range of a rate that falls on either side of a pole at zero."""

    def rate(a: Interval) -> Interval | None:
        if not iv.excludes_zero(a):
            return None
        return iv.monotone(function, a, -1, right if a[0] > 0 else left)

    return rate


def _erfc_rate(a: Interval) -> Interval:
    # erfc is log-concave.
    return iv.monotone(
        lambda z: -2 * (-z * z).exp() / (arb.const_sqrt_pi() * z.erfc()), a, -1, NONPOSITIVE
    )


def _gamma_trend(a: Interval) -> int:
    return 1 if a[0] > 1.4616321449683625 else -1 if a[0] >= 0 and a[1] < 1.461632144968362 else 0


def _gamma_rate(a: Interval) -> Interval | None:
    return iv.monotone(arb.digamma, a, 1) if a[0] > 0 else None


def _bessel_k_ratio(z: arb, order: arb) -> arb:
    return _scaled_bessel_k(z, abs(order) - 1) / _scaled_bessel_k(z, order)


def _bessel_k_rate(a: Interval, order: arb) -> Interval | None:
    # K is log-convex, and K'/K tends to -1.
    def rate(z: arb) -> arb:
        return -_bessel_k_ratio(z, order) - abs(order) / z

    return iv.monotone(rate, a, 1, (MINUS_INF, -ONE)) if a[0] > 0 else None


def _bessel_k_elasticity(a: Interval, order: arb) -> Interval:
    # log K is concave in log z.
    return iv.monotone(lambda z: -z * _bessel_k_ratio(z, order) - abs(order), a, -1, NONPOSITIVE)


def _bessel_i_ratio(z: arb, order: arb) -> arb:
    return _scaled_bessel_i(z, order + 1) / _scaled_bessel_i(z, order)


def _bessel_i_rate(a: Interval, order: arb) -> Interval | None:
    # I'/I = I_(n+1)/I_n + n/z, and that ratio rises from 0 to 1 for n >= -1/2.
    if not (a[0] > 0 and order >= -0.5):
        return None
    ratio = iv.monotone(lambda z: _bessel_i_ratio(z, order), a, 1, (ZERO, ONE))
    return iv.add(ratio, iv.divide(iv.around(order), a))


def _bessel_i_elasticity(a: Interval, order: arb) -> Interval | None:
    # A series of positive terms is log-convex in log z.
    def elasticity(z: arb) -> arb:
        return order + z * _bessel_i_ratio(z, order)

    return iv.monotone(elasticity, a, 1, (iv.down(order), INF)) if order > -1 else None


def _bessel_j_elasticity(a: Interval, order: arb) -> Interval | None:
    # By the product over J's zeros, it falls until the first, which is beyond both these bounds.
    def elasticity(z: arb) -> arb:
        return order - z * _bessel_j(z, order + 1) / _bessel_j(z, order)

    if not (order > -1 and (a[1] < order or a[1] ** 2 < 4 * (order + 1))):
        return None
    return iv.monotone(elasticity, a, -1, (MINUS_INF, iv.up(order)))


def _bessel_i_trend(a: Interval, order: arb) -> int:
    if order.is_integer():
        return iv.trend(a) if (order / 2).is_integer() else 1
    return 1 if order > 0 else 0


def _bessel_i_limits(a: Interval, order: arb) -> Interval:
    return NONNEGATIVE if a[0] >= 0 and order >= -1 else WHOLE


def _bessel_domain(order: arb) -> Interval:
    return WHOLE if order.is_integer() else NONNEGATIVE


def _bessel_modulus(a: Interval, order: arb) -> Interval:
    """Bounds J and Y: by Nicholson's integral, J**2 + Y**2 falls for z > 0."""
    nearest = iv.magnitude(a)[0]
    j, y = _bessel_j(nearest, order), _bessel_y(nearest, order)
    bound = iv.up(iv.up(j * j + y * y).sqrt())
    return (bound.neg(exact=True), bound)


def _bessel_j_limits(a: Interval, order: arb) -> Interval:
    limits = _bessel_modulus(a, order)
    return iv.meet(limits, _SIGNED_UNIT) if order >= 0 or order.is_integer() else limits


def _bessel_j_trend(a: Interval, order: arb) -> int:
    # The first crest of J_n lies beyond n.
    if order > 0 and a[0] >= 0 and a[1] <= order:
        return 1
    if order > 0 and order.is_integer() and a[1] <= 0 and -a[0] <= order:
        return -1 if (order / 2).is_integer() else 1
    return 0


def _airy_limits(a: Interval) -> Interval:
    if a[0] > -2:
        return ZERO, ONE
    # Ai**2 + Bi**2 is at most 1/(pi*sqrt(-z)), by Nicholson's integral for order 1/3.
    bound = min(ONE, iv.up((arb.pi() * (-a[1]).sqrt()).rsqrt()))
    return bound.neg(exact=True), bound


def _expint_rate(a: Interval, order: arb) -> Interval | None:
    # A Laplace transform is log-convex.
    def rate(z: arb) -> arb:
        return -_expint(z, order - 1) / _expint(z, order)

    return iv.monotone(rate, a, 1, (MINUS_INF, -ONE)) if a[0] > 0 else None


def _upper_gamma_rate(a: Interval, shape: arb) -> Interval | None:
    # The gamma law's hazard rises for shape > 1 and falls for shape < 1.
    def rate(z: arb) -> arb:
        return -(z ** (shape - 1)) * (-z).exp() / _upper_gamma(z, shape)

    if not (a[0] > 0 and (shape > 1 or shape <= 1)):
        return None
    return iv.monotone(rate, a, -1 if shape > 1 else 1, NONPOSITIVE)


def _upper_gamma_elasticity(a: Interval, shape: arb) -> Interval:
    # Minus its inverse is the integral of u**(shape - 1)*exp(-z*(u - 1)) from 1 onward.
    return iv.monotone(
        lambda z: -(z**shape) * (-z).exp() / _upper_gamma(z, shape), a, -1, NONPOSITIVE
    )


def _lower_gamma_elasticity(a: Interval, shape: arb) -> Interval | None:
    # Its inverse is the same integral over (0, 1).
    def elasticity(z: arb) -> arb:
        return z**shape * (-z).exp() / _lower_gamma(z, shape)

    return iv.monotone(elasticity, a, -1, (ZERO, iv.up(shape))) if shape > 0 else None


def _lambert_w(z: arb, branch: arb = ZERO) -> arb:
    return z.lambertw(int(float(branch)))


def _lambert_domain(branch: arb = ZERO) -> Interval:
    if not (branch.is_zero() or branch == -1):
        return (INF, MINUS_INF)  # the other branches are nowhere real
    return (iv.down(-(-ONE).exp()), INF if branch.is_zero() else ZERO)


def _polygamma(z: arb, order: arb) -> arb:
    return z.digamma() if order.is_zero() else _real(acb(z).polygamma(acb(order)))


def _polygamma_trend(a: Interval, order: arb) -> int:
    if not (a[0] > 0 and order.is_integer() and order >= 0):
        return 0
    return 1 if (order / 2).is_integer() else -1


def _falls_beyond(start: float) -> Callable[..., int]:
    return lambda a, *_: -1 if a[0] > start else 0


def _rises_beyond(start: float) -> Callable[..., int]:
    return lambda a, *_: 1 if a[0] > start else 0


def _positive_beyond(start: float) -> Callable[..., Interval]:
    return lambda a, *_: NONNEGATIVE if a[0] > start else WHOLE


def _incomplete_beta(z: arb, a: arb, b: arb, start: arb) -> arb:
    if a > 0 and b > 0 and a + b > 200:
        return _lower_beta(a, b, z) - _lower_beta(a, b, start)
    return z.beta_lower(a, b) - start.beta_lower(a, b)


@_remembered
def _lower_beta(a: arb, b: arb, z: arb) -> arb:
    return special.beta(a, b) if z == 1 else special.incomplete_beta(a, b, z)


def _incomplete_beta_elasticity(span: Interval, a: arb, b: arb, start: arb) -> Interval | None:
    # The inverse is the integral of u**(a - 1)*((1 - z*u)/(1 - z))**(b - 1) over (0, 1).
    def elasticity(z: arb) -> arb:
        return z**a * (1 - z) ** (b - 1) / _incomplete_beta(z, a, b, start)

    if not (start.is_zero() and a > 0 and (b >= 1 or b < 1)):
        return None
    return iv.monotone(elasticity, span, -1 if b >= 1 else 1, NONNEGATIVE)


def _incomplete_beta_trend(k: int, z: Interval, a: Interval, b: Interval, start: Interval) -> int:
    # Its integrand falls as either exponent rises.
    return -int(k < 3 and 0 <= start[0] <= start[1] < z[0] <= z[1] <= 1 and min(a[0], b[0]) > 0)


def _elliptic_e(z: arb, *parameter: arb) -> arb:
    if parameter:
        return _real(acb.elliptic_e_inc(acb(z), acb(parameter[0])))
    return _real(acb(z).elliptic_e())


_HALF_LINE = NONNEGATIVE
_UP_TO_ONE = (MINUS_INF, ONE)

# Keyed by the name of SymPy's class.
FUNCTIONS: dict[str, Function] = {
    "expm1": Function(
        arb.expm1,
        1,
        (-ONE, INF),
        rate=_off_zero(lambda z: -1 / (-z).expm1(), (ONE, INF), NONPOSITIVE),
    ),
    "log1p": Function(arb.log1p, 1, domain=(-ONE, INF)),
    "sinh": Function(arb.sinh, 1, rate=_off_zero(arb.coth, (ONE, INF), (MINUS_INF, -ONE))),
    "cosh": Function(
        arb.cosh, _side, (ONE, INF), rate=lambda a: iv.monotone(arb.tanh, a, 1, _SIGNED_UNIT)
    ),
    "tanh": Function(arb.tanh, 1, _SIGNED_UNIT),
    "asin": Function(arb.asin, 1, domain=_SIGNED_UNIT),
    "acos": Function(arb.acos, -1, NONNEGATIVE, _SIGNED_UNIT),
    "atan": Function(arb.atan, 1, (arb(-2), arb(2))),
    "asinh": Function(arb.asinh, 1),
    "acosh": Function(arb.acosh, 1, NONNEGATIVE, (ONE, INF)),
    "atanh": Function(arb.atanh, 1, domain=_SIGNED_UNIT),
    "erf": Function(arb.erf, 1, _SIGNED_UNIT),
    "erfc": Function(arb.erfc, -1, (ZERO, arb(2)), rate=_erfc_rate),
    "erfi": Function(arb.erfi, 1),
    "erfinv": Function(arb.erfinv, 1, domain=_SIGNED_UNIT),
    "erfcinv": Function(arb.erfcinv, -1, domain=(ZERO, arb(2))),
    "gamma": Function(arb.gamma, _gamma_trend, _positive_beyond(0), rate=_gamma_rate, smooth=False),
    "loggamma": Function(arb.lgamma, _gamma_trend, domain=_HALF_LINE),
    "polygamma": Function(_polygamma, _polygamma_trend, smooth=False),
    "uppergamma": Function(
        _upper_gamma,
        -1,
        NONNEGATIVE,
        _HALF_LINE,
        _upper_gamma_rate,
        _upper_gamma_elasticity,
        lambda _, z, shape: int(z[0] >= 1),
    ),
    "lowergamma": Function(_lower_gamma, 1, domain=_HALF_LINE, elasticity=_lower_gamma_elasticity),
    "betainc": Function(
        _incomplete_beta,
        1,
        domain=(ZERO, ONE),
        elasticity=_incomplete_beta_elasticity,
        order_trend=_incomplete_beta_trend,
    ),
    "expint": Function(_expint, -1, NONNEGATIVE, _HALF_LINE, _expint_rate),
    "Ei": Function(
        arb.ei,
        lambda a: iv.trend(a) if iv.excludes_zero(a) else 0,
        lambda a: NONPOSITIVE if a[1] < 0 else WHOLE,
        smooth=False,
    ),
    "li": Function(arb.li, domain=_HALF_LINE, smooth=False),
    "Si": Function(arb.si, limits=(arb(-2), arb(2))),
    "Ci": Function(arb.ci, limits=(MINUS_INF, ONE), domain=_HALF_LINE),
    "Shi": Function(arb.shi, 1),
    "Chi": Function(arb.chi, 1, domain=_HALF_LINE),
    "fresnels": Function(arb.fresnel_s, limits=_SIGNED_UNIT),
    "fresnelc": Function(arb.fresnel_c, limits=_SIGNED_UNIT),
    "besselk": Function(
        _bessel_k,
        -1,
        NONNEGATIVE,
        _HALF_LINE,
        _bessel_k_rate,
        _bessel_k_elasticity,
        lambda _, z, order: iv.trend(order) if z[0] > 0 else 0,
    ),
    "besseli": Function(
        _bessel_i,
        _bessel_i_trend,
        _bessel_i_limits,
        _bessel_domain,
        _bessel_i_rate,
        _bessel_i_elasticity,
        lambda _, z, order: -int(z[0] > 0 and order[0] >= 0),
    ),
    "besselj": Function(
        _bessel_j,
        _bessel_j_trend,
        _bessel_j_limits,
        _bessel_domain,
        elasticity=_bessel_j_elasticity,
    ),
    "bessely": Function(_bessel_y, 0, _bessel_modulus, _HALF_LINE),
    "airyai": Function(arb.airy_ai, _falls_beyond(-1), _airy_limits),
    "airyaiprime": Function(
        lambda z: z.airy_ai(derivative=1),
        _rises_beyond(0),
        lambda a: NONPOSITIVE if a[0] > -1 else WHOLE,
    ),
    "airybi": Function(arb.airy_bi, _rises_beyond(-2), (-ONE, INF)),
    "airybiprime": Function(lambda z: z.airy_bi(derivative=1), _rises_beyond(0)),
    "LambertW": Function(
        _lambert_w,
        lambda _, branch=ZERO: 1 if branch.is_zero() else -1,
        domain=_lambert_domain,
        position=0,
    ),
    "zeta": Function(
        arb.zeta,
        lambda a, shift=ONE: -1 if a[0] > 1 and shift >= 1 else 0,
        order_trend=lambda _, s, shift: -int(s[0] > 1 and shift[0] > 0),
        position=0,
        smooth=False,
    ),
    "polylog": Function(
        special.polylog,
        lambda a, order: 1 if a[0] >= 0 or order > 0 else 0,
        domain=_UP_TO_ONE,
        order_trend=lambda _, z, order: -int(z[0] > 0 and z[1] < 1),
    ),
    "elliptic_k": Function(lambda z: _real(acb(z).elliptic_k()), 1, NONNEGATIVE, _UP_TO_ONE),
    "elliptic_e": Function(
        _elliptic_e,
        lambda _, *parameter: 1 if parameter else -1,
        domain=lambda *parameter: WHOLE if parameter else _UP_TO_ONE,
        position=0,
    ),
    "elliptic_f": Function(lambda z, m: _real(acb.elliptic_f(acb(z), acb(m))), 1, position=0),
    "hermite": Function(arb.hermite_h),
    "legendre": Function(arb.legendre_p, smooth=False),
    "assoc_laguerre": Function(arb.laguerre_l),
    "laguerre": Function(arb.laguerre_l),
    "gegenbauer": Function(arb.gegenbauer_c, smooth=False),
    "jacobi": Function(arb.jacobi_p, smooth=False),
}


def _reciprocal_gamma_rate(a: Interval) -> Interval | None:
    rate = _gamma_rate(a)
    return None if rate is None else iv.negate(rate)


# Finite where gamma has poles, as in binomial(n, k) for k > n.
RECIPROCAL_GAMMA = Function(
    arb.rgamma, lambda a: -_gamma_trend(a), _positive_beyond(0), rate=_reciprocal_gamma_rate
)


def hypergeometric(expr: sp.hyper) -> Function:
    """pFq, whose parameters arrive as one list."""
    split = len(expr.ap)

    def ball(z: arb, *parameters: arb) -> arb:
        upper, lower = list(parameters[:split]), list(parameters[split:])
        if (split, len(lower)) == (2, 1):
            return z.hypgeom_2f1(*parameters)
        if (split, len(lower)) == (1, 1):
            return z.hypgeom_1f1(*parameters)
        return z.hypgeom(upper, lower)

    def all_terms_positive(a: Interval, *parameters: arb) -> bool:
        return a[0] >= 0 and all(parameter > 0 for parameter in parameters)

    return Function(
        ball,
        lambda a, *parameters: int(all_terms_positive(a, *parameters)),
        lambda a, *parameters: (ONE, INF) if all_terms_positive(a, *parameters) else WHOLE,
        _UP_TO_ONE if split > len(expr.bq) else WHOLE,
    )
