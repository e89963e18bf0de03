"""SymPy's named functions in complex balls, each with its arguments in SymPy's order.

This table is kept apart from the compiler's on purpose: a slip in one shows against the other.
"""

from collections.abc import Callable

from flint import acb, arb


def _whole(z: acb) -> int:
    """An argument that selects a branch or a degree."""
    n = z.unique_fmpz() if z.is_exact() else None
    if n is None:
        raise ValueError("not a whole number")
    return int(n)


def _is_pole_of_gamma(z: acb) -> bool:
    return bool(z.is_exact() and z.real.is_integer() and z.real <= 0)


def _rising(z: acb, n: acb) -> acb:
    if _is_pole_of_gamma(z) and _is_pole_of_gamma(z + n):
        return (1 - z).gamma() * (1 - z - n).rgamma() * n.cos_pi()
    return (z + n).gamma() * z.rgamma()


def _binomial(n: acb, k: acb) -> acb:
    return acb(0) if _is_pole_of_gamma(k + 1) else _rising(n - k + 1, k) * (k + 1).rgamma()


def _beta(a: acb, b: acb) -> acb:
    return a.gamma() * b.gamma() * (a + b).rgamma()


def _beta_between(a: acb, b: acb, lo: acb, hi: acb) -> acb:
    if max(abs(a), abs(b)) > 5000:  # Arb's series can run for minutes
        return acb(arb.nan())
    return hi.beta_lower(a, b) - lo.beta_lower(a, b)


def _polylog(order: acb, z: acb) -> acb:
    return z.polylog(order) if abs(order) < 1000 else acb(arb.nan())  # else Arb may never return


def _harmonic(z: acb, order: acb | None = None) -> acb:
    if order is None or order == 1:
        return (z + 1).digamma() + arb.const_euler()
    return order.zeta() - order.zeta(z + 1)


def _spherical(cylindrical: Callable[[acb, acb], acb]) -> Callable[[acb, acb], acb]:
    return lambda n, z: (arb.pi() / 2).sqrt() / z.sqrt() * cylindrical(z, n + 0.5)


def _of_last(name: str) -> Callable[..., acb]:
    """Arb takes the argument first, where SymPy has it after the parameters."""
    return lambda *args: getattr(args[-1], name)(*args[:-1])


def _of_inverse(name: str) -> Callable[[acb], acb]:
    return lambda z: getattr(1 / z, name)()


def _real_only(name: str) -> Callable[[acb], acb]:
    return lambda z: acb(getattr(z.real, name)())


_SAME_NAME = """
    exp log expm1 log1p sin cos tan cot sec csc sinc sinh cosh tanh coth sech csch
    asin acos atan asinh acosh atanh erf erfc erfi gamma li
"""
_RENAMED = {
    "loggamma": "lgamma",
    "Ei": "ei",
    "Si": "si",
    "Ci": "ci",
    "Shi": "shi",
    "Chi": "chi",
    "fresnels": "fresnel_s",
    "fresnelc": "fresnel_c",
    "airyai": "airy_ai",
    "airybi": "airy_bi",
    "elliptic_k": "elliptic_k",
    "polygamma": "polygamma",
    "lowergamma": "gamma_lower",
    "uppergamma": "gamma_upper",
    "expint": "expint",
    "besselj": "bessel_j",
    "bessely": "bessel_y",
    "besseli": "bessel_i",
    "besselk": "bessel_k",
    "hermite": "hermite_h",
    "legendre": "legendre_p",
    "assoc_legendre": "legendre_p",
    "laguerre": "laguerre_l",
    "assoc_laguerre": "laguerre_l",
    "chebyshevt": "chebyshev_t",
    "chebyshevu": "chebyshev_u",
    "gegenbauer": "gegenbauer_c",
    "jacobi": "jacobi_p",
}

BALL_FUNCTIONS: dict[str, Callable[..., acb]] = {
    **{name: getattr(acb, name) for name in _SAME_NAME.split()},
    **{name: _of_last(theirs) for name, theirs in _RENAMED.items()},
    "acot": lambda z: acb(arb.pi() / 2) if z.is_zero() else (1 / z).atan(),
    "asec": _of_inverse("acos"),
    "acsc": _of_inverse("asin"),
    "acoth": _of_inverse("atanh"),
    "asech": _of_inverse("acosh"),
    "acsch": _of_inverse("asinh"),
    "atan2": lambda y, x: acb(arb.atan2(y.real, x.real)),
    "erfinv": _real_only("erfinv"),
    "erfcinv": _real_only("erfcinv"),
    "erf2": lambda a, b: b.erf() - a.erf() if abs(a) < 1 else a.erfc() - b.erfc(),
    "log2": lambda z: z.log() / arb.const_log2(),
    "log10": lambda z: z.log() / arb.const_log10(),
    "exp2": lambda z: 2**z,
    "Li": lambda z: z.li() - acb(2).li(),
    "factorial": lambda z: (z + 1).gamma(),
    "binomial": _binomial,
    "catalan": lambda n: _binomial(2 * n, n) / (n + 1),
    "RisingFactorial": _rising,
    "FallingFactorial": lambda z, n: _rising(z - n + 1, n),
    "beta": _beta,
    "betainc": _beta_between,
    "betainc_regularized": lambda a, b, lo, hi: _beta_between(a, b, lo, hi) / _beta(a, b),
    "harmonic": _harmonic,
    "polylog": _polylog,
    "zeta": acb.zeta,
    "LambertW": lambda z, branch=None: z.lambertw(0 if branch is None else _whole(branch)),
    "airyaiprime": lambda z: z.airy_ai(derivative=1),
    "airybiprime": lambda z: z.airy_bi(derivative=1),
    "jn": _spherical(acb.bessel_j),
    "yn": _spherical(acb.bessel_y),
    "elliptic_e": lambda z, m=None: z.elliptic_e() if m is None else acb.elliptic_e_inc(z, m),
    "elliptic_f": acb.elliptic_f,
}
