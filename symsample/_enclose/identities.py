"""Exact identities that remove cancellation, for Arb and for doubles alike."""

from collections.abc import Callable, Container, Iterator
from itertools import combinations

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symsample._enclose.definitions import DEFINITIONS

_MOST_TERMS = 6


def _one_plus(sign: int, g: sp.Expr) -> sp.Expr | None:
    """1 + sign*g, as a product."""
    z = g.args[0] if g.args else g
    if isinstance(g, sp.erf):
        return sp.erfc(-sign * z, evaluate=False)
    if isinstance(g, sp.tanh):
        return 2 / (1 + sp.exp(-2 * sign * z))
    if isinstance(g, sp.cos):
        return 2 * (sp.cos(z / 2) if sign > 0 else sp.sin(z / 2)) ** 2
    if isinstance(g, sp.sin):
        return 2 * sp.sin(sp.pi / 4 + sign * z / 2) ** 2
    if sign > 0:
        return None
    if isinstance(g, sp.erfc):
        return sp.erf(z)
    if isinstance(g, sp.cosh):
        return -2 * sp.sinh(z / 2) ** 2
    if isinstance(g, sp.exp):
        return -expm1(z)
    if g.is_Pow and g.exp == 2 and isinstance(g.base, sp.sin | sp.cos | sp.tanh):
        partner = {sp.sin: sp.cos, sp.cos: sp.sin, sp.tanh: sp.sech}[type(g.base)]
        return partner(g.base.args[0]) ** 2
    if _is_exponential(g):
        return -expm1(g.exp * sp.log(g.base))
    if g.is_Pow and not g.exp.is_integer and (rest := _beyond_one(g.base)) is not None:
        return -expm1(g.exp * log1p(rest))
    return None


def _is_exponential(expr: sp.Expr) -> bool:
    """Whether it is a power with a varying exponent, whose base cannot then be negative."""
    if isinstance(expr, sp.exp):
        return True
    if not (expr.is_Pow and expr.exp.free_symbols) or _beyond_one(expr.base) is not None:
        return False
    return bool(expr.base.is_positive or (expr.base.is_Symbol and not expr.exp.is_integer))


def _beyond_one(expr: sp.Expr) -> sp.Expr | None:
    return expr - 1 if expr.is_Add and sp.S.One in expr.args else None


def _pair(a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
    """A + b as a product, if b/a is a function that nears -1."""
    coefficient, g = (b / a).as_coeff_Mul()
    if coefficient in (1, -1) and (product := _one_plus(int(coefficient), g)) is not None:
        return a * product
    if coefficient == sp.Rational(-1, 2) and isinstance(g, sp.erfc):
        return a * sp.erfc(-g.args[0], evaluate=False) / 2
    if coefficient == -1 and g.is_Mul and all(map(_is_exponential, g.args)):
        return -a * expm1(sp.Add(*(factor.exp * sp.log(factor.base) for factor in g.args)))
    return None


def _merge_pairs(expr: sp.Expr) -> sp.Expr:
    if len(expr.args) > _MOST_TERMS or expr.is_number or expr.is_polynomial():
        return expr
    for a, b in combinations(sorted(expr.args, key=sp.count_ops), 2):
        merged = _pair(a, b)
        if merged is None:
            merged = _pair(b, a)
        if merged is not None:
            return merged + sp.Add(*(term for term in expr.args if term not in (a, b)))
    return expr


def bottom_up(expr: sp.Basic, rewrite: Callable[[sp.Expr], sp.Expr]) -> sp.Basic:
    """Rewrite every subexpression, inner ones first; conditions stay as they are."""
    if not expr.args or isinstance(expr, sp.CRootOf | sp.logic.boolalg.Boolean):
        return expr
    arguments = tuple(bottom_up(argument, rewrite) for argument in expr.args)
    if arguments != expr.args:
        expr = expr.func(*arguments)
    return rewrite(expr) if isinstance(expr, sp.Expr) else expr


def spell_out(expr: sp.Expr, keep: Container[str] = ()) -> sp.Expr:
    """Replace derived functions, such as sech, by their definitions; those to `keep` stay."""

    def rewrite(part: sp.Expr) -> sp.Expr:
        name = type(part).__name__
        if name in DEFINITIONS and name not in keep and part.free_symbols:
            return spell_out(DEFINITIONS[name](*part.args), keep)
        return part

    return bottom_up(expr, rewrite)


def without_cancellation(expr: sp.Expr) -> sp.Expr:
    """Use the functions made for it: erfc for 1 - erf, expm1, log1p, half angles."""

    def rewrite(part: sp.Expr) -> sp.Expr:
        if isinstance(part, sp.log) and (rest := _beyond_one(part.args[0])) is not None:
            return log1p(rest)
        return _merge_pairs(part) if part.is_Add else part

    return bottom_up(expr, rewrite)


def equal_forms(expr: sp.Expr, sign_of: Callable[[sp.Expr], int]) -> Iterator[sp.Expr]:
    """Other spellings of a sum, one of which may not cancel; `sign_of` picks the side."""
    if expr.is_polynomial():
        yield sp.expand(expr)
        return

    def saturated(part: sp.Expr) -> sp.Expr:
        if not isinstance(part, sp.erf | sp.tanh):
            return part
        side = sign_of(part.args[0]) or 1
        gap = _one_plus(-side, part)
        return part if gap is None else side * (1 - gap)

    if expr.has(sp.erf, sp.tanh):
        yield sp.expand_mul(bottom_up(expr, saturated))
    numerator, denominator = sp.together(expr).as_numer_denom()
    numerator = _expanded(numerator)
    yield numerator / denominator
    roots = [term for term in sp.Add.make_args(numerator) if _is_surd(term)]
    if roots and numerator.is_Add:
        root, *_ = roots
        against = [t for t in numerator.args if sign_of(t) == -sign_of(root)]
        # With only the terms that oppose the root, the conjugate is a sum of one sign.
        for rest in dict.fromkeys([numerator - root, sp.Add(*against)]):
            quotient = _expanded(rest**2 - root**2) / (rest - root)
            yield (quotient + (numerator - root - rest)) / denominator


def _expanded(expr: sp.Expr) -> sp.Expr:
    return sp.expand(expr, power_base=False, power_exp=False, log=False)


def _is_surd(term: sp.Expr) -> bool:
    return any(
        factor.is_Pow and factor.exp.is_Rational and factor.exp.q == 2 and not factor.is_number
        for factor in sp.Mul.make_args(term)
    )
