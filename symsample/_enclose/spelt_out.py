"""Special functions that SymPy spells out at once, put together again.

It writes an incomplete gamma function of order n as n terms that cancel, and J(n, 1 - t) as
J(n, t - 1) times powers that are complex unless n is whole.
"""

from collections.abc import Callable
from itertools import pairwise

import sympy as sp

from symsample._enclose.identities import bottom_up
from symsample._model.literals import Literal

SignOf = Callable[[sp.Expr], int]

_FEWEST_TERMS, _MOST_TERMS = 6, 1000
_LONGEST_ARGUMENT = 20
_W = sp.Dummy("w", positive=True)
_NEVER_REFLECTED = {
    head: type(head.__name__, (head,), {"eval": classmethod(lambda *_: None)})
    for head in (sp.besselj, sp.besseli)
}


def unreflected(expr: sp.Expr, sign_of: SignOf) -> sp.Expr:
    """With each Bessel function that has a negative argument turned back."""

    def rewrite(part: sp.Expr) -> sp.Expr:
        steady = _NEVER_REFLECTED.get(type(part))
        if steady is None or part.order.is_integer or sign_of(part.argument) >= 0:
            return part
        order, z = part.args
        return z**order * (-z) ** -order * steady(order, -z)

    return bottom_up(expr, rewrite) if expr.has(*_NEVER_REFLECTED) else expr


def with_gamma_functions(expr: sp.Expr, x: sp.Symbol, sign_of: SignOf) -> sp.Expr:
    """With each long part of the series of exp(z), times exp(-z), as an incomplete gamma function.

    `sign_of` gives the sign that an expression in x is proved to keep, or 0.
    """

    def fold(product: sp.Expr) -> sp.Expr:
        factors = product.args if product.is_Mul else ()
        # Without exp(-z) beside it, exp(z) would overflow where the series does not.
        zs = [-f.args[0] for f in factors if isinstance(f, sp.exp) and f.has(x)]
        for series, z in ((f, z) for f in factors if _is_long(f) and f.has(x) for z in zs):
            found = _in_line(series, x, sign_of) or _in_powers(series, z, x, sign_of)
            if found and (whole := _folded(*found, z)) is not None:
                return product / series * whole
        return product

    if not (expr.has(sp.exp) and any(map(_is_long, expr.atoms(sp.Add)))):
        return expr
    folded = bottom_up(expr, fold)
    return expr if folded == expr else bottom_up(folded, _with_lower_gamma)


def _is_long(part: sp.Expr) -> bool:
    return bool(part.is_Add and _FEWEST_TERMS <= len(part.args) <= _MOST_TERMS)


def _in_line(series: sp.Expr, x: sp.Symbol, sign_of: SignOf) -> tuple[sp.Expr, sp.Expr] | None:
    """The series in terms of a positive line w, and that line."""
    factors = {term.as_independent(x, as_Add=False)[1].as_base_exp()[0] for term in series.args}
    lines = factors - {sp.S.One, x} or {x}
    line = lines.pop()
    if lines or not (line.has(x) and line.is_polynomial(x) and line.diff(x).is_number):
        return None
    if not (side := sign_of(line)):
        return None
    return series.xreplace({x: (side * _W - line.subs(x, 0)) / line.diff(x)}), side * line


def _in_powers(
    series: sp.Expr, z: sp.Expr, x: sp.Symbol, sign_of: SignOf
) -> tuple[sp.Expr, sp.Expr] | None:
    """The series in terms of w = z, and z, if that is positive."""
    if sp.count_ops(z) > _LONGEST_ARGUMENT or sign_of(z) <= 0:
        return None
    # The first power of a sum is spread over several terms, of which one stands for it.
    first = sp.Add.make_args(z.as_independent(x, as_Add=True)[1])[0]
    scale, shape = first.as_independent(x, as_Add=False)
    powers = {shape: (_W - (z - first)) / scale}
    for exponent in (sp.Rational(k, 2) for k in range(1, 2 * len(series.args) + 2) if k != 2):
        scale, shape = (z**exponent).as_independent(x, as_Add=False)
        powers.setdefault(shape, _W**exponent / scale)
    terms = (term.as_independent(x, as_Add=False) for term in series.args)
    return sp.Add(*(scale * powers.get(shape, shape) for scale, shape in terms)), z


def _folded(in_w: sp.Expr, w: sp.Expr, wanted: sp.Expr) -> sp.Expr | None:
    """The sum of z**(s + j)/gamma(s + j + 1) for j < n is exp(z)*(Q(s + n, z) - Q(s, z))."""
    terms = [term.as_coeff_exponent(_W) for term in sp.Add.make_args(in_w)]
    if len(terms) < _FEWEST_TERMS or not all(c.is_number and e.is_Rational for c, e in terms):
        return None
    terms.sort(key=lambda term: term[1])
    for ordered in (terms, terms[::-1]):
        steps = {b[1] - a[1] for a, b in pairwise(ordered)}
        inverse_ratios = [a[0] / b[0] for a, b in pairwise(ordered)]
        rises = {b - a for a, b in pairwise(inverse_ratios)}
        if len(steps) > 1 or len(rises) > 1 or not (rise := rises.pop()).is_positive:
            continue
        s, z = inverse_ratios[0] / rise - 1, _W ** steps.pop() / rise
        if s in (0, sp.S.Half) and z.xreplace({_W: w}) == wanted:
            order, (first, power) = s + len(terms), ordered[0]
            tails = sp.uppergamma(Literal(order), z) / sp.gamma(order)
            tails -= sp.erfc(sp.sqrt(z)) if s else 0
            whole = first * _W**power * sp.gamma(s + 1) * z**-s * sp.exp(z) * tails
            return whole.xreplace({_W: w})
    return None


def _with_lower_gamma(part: sp.Expr) -> sp.Expr:
    """A multiple of gamma(a) - uppergamma(a, z), which may be spread over several terms."""
    calls = [c for c in part.atoms(sp.uppergamma) if isinstance(c.args[0], Literal)]
    if not part.is_Add or len(calls) != 1:
        return part
    (call,), tail = calls, sp.Dummy()
    flat = part.xreplace({call: tail}).replace(sp.erf, lambda z: 1 - sp.erfc(z))
    constant, rest = sp.expand_mul(flat).as_independent(tail, as_Add=True)
    if not (constant.is_number and (scale := rest / tail).is_number):
        return part
    is_lower = constant + scale * sp.gamma(call.args[0].value) == 0
    return -scale * sp.lowergamma(*call.args) if is_lower else constant + scale * call
