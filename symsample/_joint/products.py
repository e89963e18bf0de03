"""Formulas as products of powers of positive factors, times one exponential."""

from collections import defaultdict

import sympy as sp

from symsample._derive.assumptions import Assumptions
from symsample._derive.measured import factored
from symsample._derive.oracle import plain
from symsample._enclose.identities import bottom_up
from symsample._model.literals import exact, readable

_MOST_OPERATIONS = 150


def is_small(expr: sp.Expr) -> bool:
    """Whether expanding and factoring are cheap."""
    steep = any(p.exp.is_Rational and abs(p.exp.p) > 12 for p in expr.atoms(sp.Pow))
    return not steep and sp.count_ops(expr) <= _MOST_OPERATIONS


def in_floats(expr: sp.Expr) -> sp.Expr:
    """With floats for long decimals, unless SymPy would then round them."""
    shown = readable(expr)
    return shown if shown == expr or exact(shown) == exact(expr) else expr


def split(expr: sp.Expr, known: Assumptions) -> tuple[dict[sp.Expr, sp.Expr], sp.Expr]:
    """The power of each base, and the exponent of e."""

    def unsigned(part: sp.Expr) -> sp.Expr:
        if isinstance(part, sp.Abs) and (sign := known.sign(part.args[0])):
            return sign * part.args[0]
        return part

    powers: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    waiting = [(bottom_up(expr, unsigned), sp.S.One)]
    while waiting:
        base, power = waiting.pop()
        if base.is_Add and is_small(base):
            base = factored(base) if base.is_rational_function() else sp.factor_terms(base)
        if isinstance(base, sp.exp):
            powers[sp.E] += power * base.args[0]
        elif base.is_Pow and (power.is_integer or known.signs(base.base) <= {0, 1}):
            waiting.append((base.base, power * base.exp))
        elif base.is_Mul and power.is_integer:
            waiting += [(factor, power) for factor in base.args]
        elif base.is_Mul and all(signs := [known.sign(f) for f in base.args]):
            if signs.count(-1) % 2:
                powers[base] += power
                continue
            for sign, factor in zip(signs, base.args, strict=True):
                inner, outer = factor.as_base_exp()
                if sign == 1:
                    waiting.append((factor, power))
                else:
                    powers[-inner] += outer * power
        elif base.is_Add and power.is_integer and known.sign(base) == -1:
            powers[-base] += power
            powers[sp.S.NegativeOne] += power
        elif base.is_Rational and base.q > 1 and base > 0:
            powers[sp.Integer(base.p)] += power
            powers[sp.Integer(base.q)] -= power
        else:
            powers[base] += power
    exponent = powers.pop(sp.E, sp.S.Zero)
    return {b: sp.expand(p) for b, p in powers.items() if b != 1}, exponent


def tidy(expr: sp.Expr, known: Assumptions) -> sp.Expr:
    """The same product, with like factors joined."""
    powers, exponent = split(plain(expr), known)
    if is_small(exponent):
        forms = [sp.expand(exponent), exponent]
        if exponent.is_rational_function():
            forms.insert(1, sp.factor(exponent))
        exponent = min(forms, key=lambda form: (len(form.free_symbols), sp.count_ops(form)))
    return sp.Mul(*(base**power for base, power in powers.items())) * sp.exp(exponent)


def log_of(expr: sp.Expr, known: Assumptions) -> sp.Expr:
    """The logarithm of a positive product, as a sum."""
    powers, exponent = split(expr, known)
    logs = (p * sp.log(b if known.sign(b) == 1 else sp.Abs(b)) for b, p in powers.items())
    return exponent + sp.Add(*logs)
