"""log|f| in a form that survives where f itself overflows or underflows."""

from collections.abc import Callable

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symsample._codegen.printer import GAMMA_RATIOS, TEMPLATES
from symsample._enclose.identities import spell_out, without_cancellation

# 1 or -1 if an expression never takes the other sign on the support, else 0.
SignOf = Callable[[sp.Expr], int]


class ErfStep(sp.Function):
    """erf(z + h/2) - erf(z - h/2), as a function of h and z."""

    is_nonnegative = True


_logaddexp = sp.Function("logaddexp", real=True)
_LOG_KERNELS = {
    head: sp.Function(name, real=True)
    for head, name in {
        expm1: "log_abs_expm1",
        sp.sinh: "log_abs_sinh",
        sp.cosh: "log_cosh",
        sp.erfc: "log_erfc",
        ErfStep: "log_erf_step",
        sp.besseli: "log_abs_besseli",
        sp.besselk: "log_besselk",
        sp.erfi: "log_abs_erfi",
        sp.airyai: "log_abs_airyai",
        sp.lowergamma: "log_lowergamma",
        sp.uppergamma: "log_uppergamma",
    }.items()
}
_FAST_GROWING = (sp.exp, sp.gamma, *_LOG_KERNELS)


def log_form(expr: sp.Expr, sign_of: SignOf) -> sp.Expr:
    """log|expr|, as a sum over its factors."""
    spelt = spell_out(expr, keep=TEMPLATES.keys() - GAMMA_RATIOS.keys())
    return _log(without_cancellation(spelt), sign_of)


def as_upper_gamma(call: sp.expint) -> sp.Expr:
    """The exponential integral of any order, by the incomplete gamma function."""
    order, z = call.args
    return z ** (order - 1) * sp.uppergamma(1 - order, z, evaluate=False)


def _log(expr: sp.Expr, sign_of: SignOf) -> sp.Expr:
    if expr == 0:
        return -sp.oo
    if expr.is_Mul:
        return sp.Add(*(_log(factor, sign_of) for factor in expr.args))
    if isinstance(expr, sp.exp):
        return expr.args[0]
    if expr.is_Pow:
        return expr.exp * _log(expr.base, sign_of)
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*((_log(e, sign_of), c) for e, c in expr.args), evaluate=False)
    if isinstance(expr, sp.Abs):
        return _log(expr.args[0], sign_of)
    if isinstance(expr, sp.gamma) and sign_of(expr.args[0]) > 0:
        return sp.loggamma(expr.args[0], evaluate=False)
    if isinstance(expr, sp.expint) and expr.free_symbols:
        return _log(as_upper_gamma(expr), sign_of)
    is_off_table = isinstance(expr, sp.lowergamma) and expr.args[0].is_nonpositive
    if type(expr) in _LOG_KERNELS and expr.free_symbols and not is_off_table:
        return _LOG_KERNELS[type(expr)](*expr.args)
    if isinstance(expr, sp.log | log1p) and expr.free_symbols and expr.has(*_FAST_GROWING):
        inner = _log(expr.args[0] + int(isinstance(expr, log1p)), sign_of)
        return sp.log(sp.Abs(inner, evaluate=False), evaluate=False)
    is_sum = expr.is_Add and expr.free_symbols
    if is_sum and expr.has(*_FAST_GROWING) and all(sign_of(term) > 0 for term in expr.args):
        return _logaddexp(*(_log(term, sign_of) for term in expr.args))
    sign = sign_of(expr)
    if is_sum and sign > 0 and sp.S.One in expr.args:
        return log1p(expr - 1, evaluate=False)
    if expr in (1, -1):
        return sp.S.Zero
    return sp.log(sign * expr if sign else sp.Abs(expr, evaluate=False), evaluate=False)
