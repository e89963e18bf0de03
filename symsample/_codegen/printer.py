"""SymPy expressions as NumPy code that keeps the floating-point form they were given."""

import math
from collections import defaultdict
from typing import Any

import sympy as sp
from sympy.core.symbol import Str
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.str import StrPrinter

from symsample._codegen.module import kernel_names
from symsample._enclose.definitions import DEFINITIONS
from symsample._enclose.precision import working_precision
from symsample._enclose.translate import number
from symsample._model.budget import size
from symsample._model.errors import UnsupportedError

_SAME_NAME = "exp expm1 log log1p sin cos tan sinh cosh tanh sign floor sqrt copysign"
_SAME_NAME += " rint divide mod power add isnan"
_SAME_NAME_IN_SCIPY = "erf erfc erfi erfinv erfcinv gamma polygamma psi xlogy"

# The gamma functions that define these overflow long before their ratios do.
GAMMA_RATIOS = {
    "beta": "special.beta({all})",
    "binomial": "special.binom({all})",
    "RisingFactorial": "special.poch({all})",
    "FallingFactorial": "special.poch({0} - ({1}) + 1, {1})",
}

# Every template is a call or is in brackets, so that it binds like the function it stands for.
TEMPLATES = {
    **{name: f"np.{name}({{all}})" for name in _SAME_NAME.split()},
    **{name: f"special.{name}({{all}})" for name in _SAME_NAME_IN_SCIPY.split()},
    **{f"a{f}": f"np.arc{f}({{all}})" for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"bessel{kind}": f"special.{kind}v({{all}})" for kind in "ijky"},
    **GAMMA_RATIOS,
    "atan2": "np.arctan2({all})",
    "Abs": "np.abs({0})",
    "ceiling": "np.ceil({0})",
    "cot": "(1/np.tan({0}))",
    "Heaviside": "np.heaviside({0}, 0.5)",
    "clip": "np.clip({all})",
    "as_doubles": "({0}*1.0)",
    "loggamma": "special.gammaln({0})",
    "lowergamma": "(special.gammainc({all})*special.gamma({0}))",
    "uppergamma": "(special.gammaincc({all})*special.gamma({0}))",
    "Ei": "special.expi({0})",
    "Si": "special.sici({0})[0]",
    "Ci": "special.sici({0})[1]",
    "Shi": "special.shichi({0})[0]",
    "Chi": "special.shichi({0})[1]",
    "fresnels": "special.fresnel({0})[0]",
    "fresnelc": "special.fresnel({0})[1]",
    "airyai": "special.airy({0})[0]",
    "airyaiprime": "special.airy({0})[1]",
    "airybi": "special.airy({0})[2]",
    "airybiprime": "special.airy({0})[3]",
    "LambertW": "real_lambertw({all})",
    "elliptic_k": "special.ellipk({0})",
    "jn": "special.spherical_jn({all})",
    "yn": "special.spherical_yn({all})",
}
_FOLDS = {"Max": "np.maximum", "Min": "np.minimum", "logaddexp": "np.logaddexp"}
_LONGEST_SORTED = 2000
_PLAIN_LIMIT = 10_000


def unprintable(what: str) -> UnsupportedError:
    """The error for a function that has no counterpart."""
    return UnsupportedError(
        f"NumPy and SciPy have no {what}, so the formula cannot be computed. Write it in other "
        "functions."
    )


class Verbatim(Str):
    """Generated code as the argument of a kernel."""

    __slots__ = ()


def _is_beyond_template(name: str, arguments: tuple[sp.Expr, ...]) -> bool:
    """Whether SciPy's function would give NaN, or another value, for these parameters."""
    if name in ("jn", "yn"):
        return not (arguments[0].is_Integer and arguments[0] >= 0)
    if name in ("lowergamma", "uppergamma"):
        return bool(arguments[0].is_nonpositive)
    if name == "polygamma":
        return bool(arguments[0].is_negative) or arguments[0].is_integer is False
    return name == "Heaviside" and arguments[1] != sp.S.Half


class _Printer(NumPyPrinter):
    def __init__(self, names: dict[sp.Symbol, str], order: str | None) -> None:
        super().__init__({"order": order})
        self._names = names

    def _module_format(self, name: str, register: bool = True) -> str:
        return name.replace("numpy.", "np.")

    def _print(self, expr: Any, **settings: Any) -> str:
        if isinstance(expr, sp.Symbol):
            return self._names.get(expr) or str(expr.name)
        if isinstance(expr, Verbatim):
            return str(expr.name)
        if isinstance(expr, sp.Function | sp.Max | sp.Min) and not expr.is_Piecewise:
            return self._call(type(expr).__name__, expr.args)
        try:
            return str(super()._print(expr, **settings))
        except NotImplementedError:
            raise unprintable(type(expr).__name__) from None

    def _call(self, name: str, arguments: tuple[sp.Expr, ...]) -> str:
        texts = [self._print(argument) for argument in arguments]
        if name in _FOLDS:
            if len(texts) == 2:
                return f"{_FOLDS[name]}({', '.join(texts)})"
            return f"reduce({_FOLDS[name]}, [{', '.join(texts)}])"
        if name in kernel_names():
            return f"{name}({', '.join(texts)})"
        if name == "expint" and arguments[0].is_Integer and arguments[0] >= 0:
            return f"special.expn({', '.join(texts)})"
        if name == "expint":
            order, z = arguments
            upper = sp.uppergamma(1 - order, z, evaluate=False)
            return f"({self._print(z ** (order - 1) * upper)})"
        if name not in TEMPLATES or _is_beyond_template(name, arguments):
            if name not in DEFINITIONS:
                raise unprintable(f"{name} of this order" if name in TEMPLATES else name)
            return f"({self._print(round_constants(DEFINITIONS[name](*arguments)))})"
        return TEMPLATES[name].format(*texts, all=", ".join(texts))

    def _print_Mul(self, expr: sp.Mul) -> str:  # noqa: N802
        return str(StrPrinter._print_Mul(self, expr))

    def _print_Pow(self, expr: sp.Pow, rational: bool = False) -> str:  # noqa: N802
        return str(self._hprint_Pow(expr, sqrt="numpy.sqrt"))

    def _print_Relational(self, expr: sp.Rel) -> str:  # noqa: N802
        return f"{self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)}"

    def _print_And(self, expr: sp.And) -> str:  # noqa: N802
        return " & ".join(f"({self._print(part)})" for part in expr.args)

    def _print_Or(self, expr: sp.Or) -> str:  # noqa: N802
        return " | ".join(f"({self._print(part)})" for part in expr.args)

    def _print_ITE(self, expr: sp.ITE) -> str:  # noqa: N802
        return self._print(expr.to_nnf(simplify=False))

    _print_Xor = _print_ITE  # noqa: N815

    def _print_Piecewise(self, expr: sp.Piecewise) -> str:  # noqa: N802
        branches = [(self._print(value), self._print(test)) for value, test in expr.args]
        otherwise = branches.pop()[0] if expr.args[-1].cond == sp.true else "np.nan"
        if len(branches) == 1:
            return f"np.where({branches[0][1]}, {branches[0][0]}, {otherwise})"
        values, tests = (", ".join(column) for column in zip(*branches, strict=True))
        return f"np.select([{tests}], [{values}], {otherwise})"


def float_text(value: float) -> str:
    """A double as code that reads back exactly."""
    if math.isfinite(value):
        return repr(value)
    return "np.nan" if math.isnan(value) else "np.inf" if value > 0 else "-np.inf"


def _is_plain(constant: sp.Expr) -> bool:
    """Whether a constant, such as sqrt(2)/2, is both clearer and accurate as a formula."""
    if constant.is_Rational:
        return bool(abs(constant.p) <= _PLAIN_LIMIT and constant.q <= _PLAIN_LIMIT)
    if constant.is_Mul:
        return len(constant.args) <= 3 and all(_is_plain(factor) for factor in constant.args)
    if constant.is_Pow:
        return bool(abs(constant.exp) in (1, sp.S.Half)) and _is_plain(constant.base)
    return constant in (sp.pi, sp.E, sp.oo, -sp.oo, sp.nan)


def _rounded(constant: sp.Expr) -> sp.Expr:
    if _is_plain(constant):
        return constant
    with working_precision():
        value = float(number(constant))
    # As a symbol, the number is safe from SymPy's automatic rearranging.
    digits = sp.Symbol(float_text(abs(value)), positive=True)
    return -digits if value < 0 else digits


def round_constants(expr: sp.Basic) -> sp.Basic:
    """Replace each intricate constant by the double nearest its exact value."""
    if isinstance(expr, sp.Expr) and not expr.free_symbols:
        return _rounded(expr)
    if not expr.args:
        return expr
    if expr.is_Add:
        factors: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for term in expr.args:
            factor, rest = term.as_independent(*term.free_symbols, as_Add=False)
            factors[rest] += factor
        return sp.Add(
            *(_rounded(factor) * round_constants(rest) for rest, factor in factors.items())
        )
    if expr.is_Mul:
        fixed = expr.func(*(arg for arg in expr.args if not arg.free_symbols))
        varying = [round_constants(arg) for arg in expr.args if arg.free_symbols]
        return expr.func(_rounded(fixed), *varying)
    arguments = [round_constants(argument) for argument in expr.args]
    if isinstance(expr, sp.Function | sp.Max | sp.Min | sp.Rel):
        return expr.func(*arguments, evaluate=False)
    return expr.func(*arguments)


def to_numpy(expr: sp.Basic, names: dict[sp.Symbol, str]) -> str:
    """Code for an expression whose constants are rounded; raises `UnsupportedError`."""
    # Sorting terms for the reader is the larger part of printing a very long formula.
    return _Printer(names, "none" if size(expr) > _LONGEST_SORTED else None)._print(expr)
