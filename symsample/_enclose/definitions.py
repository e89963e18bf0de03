"""Functions that are spelt out in terms of those that Arb bounds."""

from collections.abc import Callable

import sympy as sp

from symsample._model.errors import UnsupportedError


def _spherical(cylindrical: Callable[..., sp.Expr]) -> Callable[..., sp.Expr]:
    """A spherical Bessel function; integer orders have elementary forms on the whole line."""

    def define(order: sp.Expr, z: sp.Expr) -> sp.Expr:
        own, other, shift = (sp.jn, sp.yn, 0) if cylindrical is sp.besselj else (sp.yn, sp.jn, 1)
        if order.is_Integer and order < 0:
            return (-1) ** (order + shift) * other(-order - 1, z)
        if order.is_Integer and order > 2 and own is sp.jn:  # the elementary form cancels at 0
            return (
                sp.sign(z) ** (order % 2)
                * sp.sqrt(sp.pi / (2 * abs(z)))
                * cylindrical(order + sp.S.Half, abs(z))
            )
        if order.is_Integer:
            return sp.expand_func(own(order, z))
        return sp.sqrt(sp.pi / (2 * z)) * cylindrical(order + sp.S.Half, z)

    return define


def _angle(y: sp.Expr, x: sp.Expr) -> sp.Expr:
    half = sp.atan(y / (sp.sqrt(x**2 + y**2) + x))
    return sp.Piecewise((sp.pi, sp.Eq(y, 0) & (x < 0)), (2 * half, True))


def _harmonic(z: sp.Expr, order: sp.Expr = sp.S.One) -> sp.Expr:
    if order == 1:
        return sp.polygamma(0, z + 1, evaluate=False) + sp.EulerGamma
    if not (order.is_Integer and 1 < order < 100):
        raise UnsupportedError("harmonic(z, m) can be bounded only for whole m from 1 to 99.")
    tail = sp.polygamma(order - 1, z + 1, evaluate=False) / sp.factorial(order - 1)
    return sp.zeta(order) - (-1) ** order * tail


def _erf_difference(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """erf(b) - erf(a), from the tail in which a constant end lies."""
    side = sp.sign(next((end for end in (a, b) if end.is_number), 0))
    if side not in (1, -1):
        return sp.erf(b) - sp.erf(a)
    return side * (sp.erfc(side * a, evaluate=False) - sp.erfc(side * b, evaluate=False))


def _off_poles(z: sp.Expr) -> sp.Expr:
    """The argument of a gamma function in a ratio, whose value at a pole would be a limit."""
    if z.is_number and z.is_integer and z.is_nonpositive:
        raise UnsupportedError(
            "a binomial or a rising or falling factorial that starts at a negative whole number, "
            "or rises from 0, cannot be bounded. Write it from a positive one, as in "
            "binomial(k + n - 1, k) for the size of binomial(-n, k)."
        )
    return z


def _step(z: sp.Expr, at_zero: sp.Expr) -> sp.Expr:
    if at_zero == sp.S.Half:
        return (1 + sp.sign(z)) / 2
    return sp.Piecewise((0, z < 0), (1, z > 0), (at_zero, True))


# A definition may be 0/0 at single points.
DEFINITIONS: dict[str, Callable[..., sp.Expr]] = {
    "tan": lambda z: sp.sin(z) / sp.cos(z),
    "cot": lambda z: sp.cos(z) / sp.sin(z),
    "sec": lambda z: 1 / sp.cos(z),
    "csc": lambda z: 1 / sp.sin(z),
    "sinc": lambda z: sp.sin(z) / z,
    "catalan": lambda z: sp.binomial(2 * z, z, evaluate=False) / (z + 1),
    "coth": lambda z: 1 / sp.tanh(z),
    "sech": lambda z: 1 / sp.cosh(z),
    "csch": lambda z: 1 / sp.sinh(z),
    "acot": lambda z: sp.atan(1 / z),
    "asec": lambda z: sp.acos(1 / z),
    "acsc": lambda z: sp.asin(1 / z),
    "acoth": lambda z: sp.atanh(1 / z),
    "asech": lambda z: sp.acosh(1 / z),
    "acsch": lambda z: sp.asinh(1 / z),
    "atan2": _angle,
    "factorial": lambda z: sp.gamma(z + 1, evaluate=False),
    "binomial": lambda n, k: (
        sp.gamma(_off_poles(n + 1), evaluate=False)
        / (sp.gamma(k + 1, evaluate=False) * sp.gamma(n - k + 1, evaluate=False))
    ),
    "beta": lambda a, b: (
        sp.gamma(a, evaluate=False) * sp.gamma(b, evaluate=False) / sp.gamma(a + b, evaluate=False)
    ),
    "betainc_regularized": lambda a, b, lo, hi: sp.betainc(a, b, lo, hi) / sp.beta(a, b),
    "RisingFactorial": lambda z, n: sp.gamma(z + n) / sp.gamma(_off_poles(z)),
    "FallingFactorial": lambda z, n: sp.gamma(_off_poles(z + 1)) / sp.gamma(z - n + 1),
    "harmonic": _harmonic,
    "erf2": _erf_difference,
    "Li": lambda z: sp.li(z) - sp.li(2),
    "jn": _spherical(sp.besselj),
    "yn": _spherical(sp.bessely),
    "ceiling": lambda z: -sp.floor(-z, evaluate=False),
    "frac": lambda z: z - sp.floor(z),
    "Mod": lambda z, n: z - n * sp.floor(z / n),
    "Heaviside": _step,
    "log2": lambda z: sp.log(z) / sp.log(2),
    "log10": lambda z: sp.log(z) / sp.log(10),
    "exp2": lambda z: 2**z,
    "re": lambda z: z,
    "conjugate": lambda z: z,
    "UnevaluatedExpr": lambda z: z,
}
