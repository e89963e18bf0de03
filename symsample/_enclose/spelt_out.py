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

_FEWEST_TERMS = 6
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
    """With each long part of the exponential series as an incomplete gamma function.

    `sign_of` gives the sign that a line in x keeps, or 0.
    """
    sums = (part for part in expr.atoms(sp.Add) if len(part.args) >= _FEWEST_TERMS)
    folded = {part: found for part in sums if (found := _folded(part, x, sign_of)) is not None}
    return bottom_up(expr.xreplace(folded), _with_lower_gamma) if folded else expr


def _folded(series: sp.Expr, x: sp.Symbol, sign_of: SignOf) -> sp.Expr | None:
    """The sum of z**(s + j)/gamma(s + j + 1) for j < n is exp(z)*(Q(s + n, z) - Q(s, z))."""
    factors = {term.as_independent(x, as_Add=False)[1].as_base_exp()[0] for term in series.args}
    lines = factors - {sp.S.One, x} or {x}
    line = lines.pop()
    if lines or not (line.has(x) and line.is_polynomial(x) and line.diff(x).is_number):
        return None
    if not (side := sign_of(line)):
        return None
    in_w = series.xreplace({x: (side * _W - line.subs(x, 0)) / line.diff(x)})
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
        if s in (0, sp.S.Half):
            order, (first, power) = s + len(terms), ordered[0]
            tails = sp.uppergamma(Literal(order), z) / sp.gamma(order)
            tails -= sp.erfc(sp.sqrt(z)) if s else 0
            whole = first * _W**power * sp.gamma(s + 1) * z**-s * sp.exp(z) * tails
            return whole.xreplace({_W: side * line})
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
