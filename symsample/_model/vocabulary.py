"""The constants and functions that a formula may name. Nothing else is ever looked up."""

from collections.abc import Callable

import sympy as sp

from symsample._model.arithmetic import call, power, product

_NUMERIC_MODULES = ("np", "numpy", "math", "special", "scipy.special", "sp.special")
MODULES = (*_NUMERIC_MODULES, "sp", "sympy")

CONSTANTS: dict[str, sp.Basic] = {
    "pi": sp.pi,
    "e": sp.E,
    "E": sp.E,
    "I": sp.I,
    "EulerGamma": sp.EulerGamma,
    "GoldenRatio": sp.GoldenRatio,
    "Catalan": sp.Catalan,
    "True": sp.true,
    "False": sp.false,
    "zoo": sp.zoo,
    **dict.fromkeys(("nan", "NaN"), sp.nan),
    **dict.fromkeys(("oo", "inf", "Inf", "infinity", "Infinity"), sp.oo),
}

_SYMPY_NAMES = """
    exp log LambertW Abs sign floor ceiling frac Mod Min Max Heaviside re im
    sin cos tan cot sec csc sinc asin acos atan acot asec acsc atan2
    sinh cosh tanh coth sech csch asinh acosh atanh acoth asech acsch
    gamma loggamma digamma trigamma polygamma lowergamma uppergamma beta betainc
    factorial binomial RisingFactorial FallingFactorial harmonic zeta polylog
    erf erfc erfi erfinv erfcinv Ei expint li Li Si Ci Shi Chi fresnels fresnelc
    besselj bessely besseli besselk jn yn airyai airybi airyaiprime airybiprime
    elliptic_k elliptic_e elliptic_f hyper DiracDelta
    hermite hermite_prob legendre assoc_legendre laguerre assoc_laguerre
    chebyshevt chebyshevu gegenbauer jacobi
"""
_ALIASES = {
    "log": "ln",
    "Abs": "abs fabs absolute",
    "sign": "sgn",
    "ceiling": "ceil",
    "Mod": "mod",
    "Min": "min minimum",
    "Max": "max maximum",
    "Heaviside": "heaviside",
    "LambertW": "lambertw",
    "gamma": "Gamma",
    "loggamma": "lgamma gammaln",
    "binomial": "comb binom",
    "RisingFactorial": "rf",
    "FallingFactorial": "ff",
    "besselj": "jv",
    "bessely": "yv",
    "besseli": "iv",
    "besselk": "kv",
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}

FUNCTIONS: dict[str, type[sp.Basic]] = {
    spelling: getattr(sp, name)
    for name in _SYMPY_NAMES.split()
    for spelling in (name, *_ALIASES.get(name, "").split())
}

# Functions that stand for a formula in others.
SHORTHANDS: dict[str, Callable[..., sp.Basic]] = {
    "sqrt": lambda z: power(z, sp.S.Half),
    "cbrt": lambda z: power(z, sp.Rational(1, 3)),
    "square": lambda z: power(z, sp.Integer(2)),
    "root": lambda z, n: power(z, 1 / n),
    "pow": power,
    "power": power,
    "exp2": lambda z: power(sp.Integer(2), z),
    "expm1": lambda z: call(sp.exp, [z]) - 1,
    "expit": lambda z: 1 / (1 + call(sp.exp, [-z])),
    "log1p": lambda z: call(sp.log, [1 + z]),
    "log2": lambda z: call(sp.log, [z]) / sp.log(2),
    "log10": lambda z: call(sp.log, [z]) / sp.log(10),
    "ndtr": lambda z: call(sp.erfc, [-z / sp.sqrt(2)]) / 2,
    "i0": lambda z: call(sp.besseli, [sp.S.Zero, z]),
    "i1": lambda z: call(sp.besseli, [sp.S.One, z]),
    "k0": lambda z: call(sp.besselk, [sp.S.Zero, z]),
    "k1": lambda z: call(sp.besselk, [sp.S.One, z]),
    "E1": lambda z: call(sp.expint, [sp.S.One, z]),
    "Rational": lambda p, q: product([p, 1 / q]),
    "Eq": lambda a, b: sp.Eq(a, b),
    "Ne": lambda a, b: sp.Ne(a, b),
    # NumPy and SciPy mean other functions by these names than SymPy does.
    **{f"{module}.sinc": lambda z: call(sp.sinc, [sp.pi * z]) for module in _NUMERIC_MODULES},
    **{f"{module}.cbrt": lambda z: _real_cube_root(z) for module in _NUMERIC_MODULES},
    **{f"{module}.jn": lambda n, z: call(sp.besselj, [n, z]) for module in _NUMERIC_MODULES},
    **{f"{module}.yn": lambda n, z: call(sp.bessely, [n, z]) for module in _NUMERIC_MODULES},
}

CONNECTIVES: dict[str, type[sp.Basic]] = {"And": sp.And, "Or": sp.Or, "Not": sp.Not}

CALLABLE = {*FUNCTIONS, *SHORTHANDS, *CONNECTIVES, "Piecewise", "where"}

# Names of functions that are also the usual names of parameters. Those of the first kind are
# not both in one formula: in k1*exp(-k1(x - 1)), no Bessel function is meant.
COEFFICIENTS = {"i0", "i1", "k0", "k1", "E1", "Ei", "Si", "Ci", "Li", "Chi", "re", "frac"}
ALSO_SYMBOLS = {
    *COEFFICIENTS,
    *("gamma", "Gamma", "beta", "zeta", "power", "root", "min", "max", "rf", "kv", "yn"),
}


# SymPy reads beta(z) as beta(z, z), where a product is the likelier meaning.
_ARGUMENT_COUNTS = {sp.hyper: 3, sp.beta: 2}


def takes(name: str, count: int) -> bool:
    """Whether the function of that name in `FUNCTIONS` takes `count` arguments."""
    function = FUNCTIONS.get(name)
    if function is None or function in _ARGUMENT_COUNTS:
        return count == _ARGUMENT_COUNTS.get(function)
    return count > 0 and (function in (sp.Min, sp.Max) or count in function.nargs)


def _real_cube_root(z: sp.Expr) -> sp.Expr:
    return sp.sign(z) * power(sp.Abs(z), sp.Rational(1, 3))
