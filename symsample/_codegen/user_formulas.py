"""Formulas that are computed as they stand, such as maps: right, or NaN where they are not real.

The form of a density is tested against Arb on its support. These are not, so they must not lean
on a template or a definition beyond the arguments for which it is the function.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

import sympy as sp
from sympy.codegen.cfunctions import log1p

from symsample._codegen.breaks import as_int64, exact_at_breaks
from symsample._codegen.functions import function_source
from symsample._codegen.log_form import log_form
from symsample._codegen.printer import TEMPLATES, Verbatim
from symsample._enclose.identities import spell_out, without_cancellation
from symsample._model.whole_numbers import rebuilt, renamed


def _only_if(value: sp.Expr, condition: sp.Basic) -> sp.Expr:
    return sp.Piecewise((value, condition), (sp.nan, True), evaluate=False)


def _positive_only(call: sp.Expr) -> sp.Expr:
    return call if call.args[0].is_positive else _only_if(call, sp.Gt(call.args[0], 0))


def _polygamma(call: sp.Expr) -> sp.Expr:
    order = call.args[0]
    return _only_if(call, sp.Eq(order, sp.floor(order))) if order.free_symbols else call


def _sinc(call: sp.Expr) -> sp.Expr:
    z = call.args[0]
    return sp.Piecewise((1, sp.Eq(z, 0, evaluate=False)), (sp.sin(z) / z, True), evaluate=False)


def _angle(call: sp.Expr) -> sp.Expr:
    # NumPy puts -0.0 below the cut.
    y, x = call.args
    return sp.atan2(sp.Function("add", real=True)(y, 0), x, evaluate=False)


def _cases(cases: sp.Expr) -> sp.Expr:
    """NumPy takes a comparison with NaN for false."""
    guarded = []
    for value, test in cases.args:
        if test.is_Relational and not all(
            side.is_real and not side.has(Verbatim) for side in test.args
        ):
            undefined = sp.Function("isnan", real=True)(test.lhs + test.rhs)
            guarded.append((sp.nan, sp.Gt(undefined, 0, evaluate=False)))
        guarded.append((value, test))
    return sp.Piecewise(*guarded, evaluate=False)


_EVERYWHERE: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.Piecewise: _cases,
    sp.loggamma: _positive_only,
    sp.Ci: _positive_only,
    sp.Chi: _positive_only,
    sp.polygamma: _polygamma,
    sp.sinc: _sinc,
    sp.atan2: _angle,
    sp.binomial: lambda call: sp.Function("any_binomial", real=True)(*call.args),
}


def _everywhere(expr: sp.Basic) -> sp.Basic:
    if not expr.free_symbols:
        return expr
    expr = rebuilt(expr, _everywhere)
    return _EVERYWHERE[type(expr)](expr) if type(expr) in _EVERYWHERE else expr


def computed_form(
    expr: sp.Basic,
    exact: Collection[sp.Symbol],
    integers: Mapping[sp.Symbol, sp.Symbol] | None = None,
    *,
    int64: bool = False,
) -> sp.Basic:
    """The form to print. The arguments are those of `exact_at_breaks`."""
    form = (as_int64 if int64 else exact_at_breaks)(expr, exact, integers or {})
    return without_cancellation(spell_out(_everywhere(form), keep=TEMPLATES))


def logarithm_of(expr: sp.Expr) -> sp.Expr:
    """log|expr|, for a formula in real symbols."""
    return log_form(expr, lambda part: int(bool(part.is_nonnegative)))


def _grows(expr: sp.Basic) -> bool:
    """Whether it adds up exponentials, none negative, and so may overflow before its use."""
    if isinstance(expr, sp.cosh):
        return bool(expr.free_symbols and expr.args[0].is_real)
    is_sum = expr.is_Add and any(call.free_symbols for call in expr.atoms(sp.exp))
    return bool(is_sum and all(term.is_nonnegative for term in expr.args))


def without_overflow(form: sp.Basic) -> sp.Basic:
    """Take logarithms and quotients of exponentials without forming them, as in softplus."""
    if not form.has(sp.exp, sp.cosh, sp.erfc):
        return form
    form = rebuilt(form, without_overflow)
    if isinstance(form, sp.log | log1p) and form.free_symbols:
        inner = form.args[0] + int(isinstance(form, log1p))
        if _grows(inner) or isinstance(inner, sp.erfc):
            return logarithm_of(inner)
    if form.is_Mul:
        above = [f for f in form.args if isinstance(f, sp.exp) and f.free_symbols]
        below = [f for f in form.args if f.is_Pow and f.exp.is_negative and _grows(f.base)]
        if above and len(below) == 1 and below[0].base.is_Add and below[0].exp.is_Rational:
            total, power = below[0].args
            share = sp.exp(sp.Add(*(f.exp for f in above)) / power)
            joined = sp.Add(*(sp.powsimp(term * share, combine="exp") for term in total.args))
            return sp.Mul(*(f for f in form.args if f not in above + below), joined**power)
    return form


def formula_source(
    name: str, variables: Sequence[sp.Symbol], expr: sp.Expr, discrete: Collection[sp.Symbol]
) -> str:
    """A function of columns that gives doubles. Pass the `discrete` ones as int64, unrounded."""
    own = {v: sp.Symbol(v.name, integer=True) for v in discrete if not v.is_integer}
    expr, variables = renamed(expr, own), [own.get(v, v) for v in variables]
    whole = {own.get(v, v) for v in discrete} & expr.free_symbols
    integers = {v: sp.Dummy(f"{v.name}_given") for v in variables if v in whole}
    copies = [(v, sp.Function("as_doubles", real=True)(given)) for v, given in integers.items()]
    form = computed_form(expr, (), integers)
    return function_source(name, [integers.get(v, v) for v in variables], form, "", copies)
