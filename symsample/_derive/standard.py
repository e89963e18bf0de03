"""Changes of variable that take the parameters out of a density, or leave a standard kernel."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import sympy as sp

from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import limit_at
from symsample._derive.measured import cancelled, expanded, factored
from symsample._derive.oracle import plain
from symsample._derive.pieces import SYMPY_FAILURES
from symsample._derive.ratio import between
from symsample._derive.roots import degree_bound
from symsample._model.budget import charge
from symsample._model.problem import Problem

_MOST_CHANGES = 24
_MOST_OPERATIONS = 120


@dataclass(frozen=True)
class Change:
    """z = forward(x) has a density proportional to exp(exponent)*prod(base**power) on (lo, hi)."""

    z: sp.Symbol
    forward: sp.Expr
    backward: sp.Expr
    rising: bool
    lo: sp.Expr
    hi: sp.Expr
    exponent: sp.Expr
    powers: dict[sp.Expr, sp.Expr]
    scale: sp.Expr  # must be positive
    is_guess: bool  # the assumptions allow the other sign of the scale too

    @property
    def density(self) -> sp.Expr:
        """The density of z."""
        return sp.exp(self.exponent) * sp.Mul(*(b**p for b, p in self.powers.items()))


def changes_of_variable(problem: Problem, known: Assumptions) -> Iterator[Change]:
    """Monotone changes to a variable whose limits are numbers."""
    if len(problem.intervals) > 1 or sp.count_ops(problem.expr) > _MOST_OPERATIONS:
        return
    x = problem.variable
    inside = known.given(*between(x, problem.lo, problem.hi))
    for scale, shape, power in list(dict.fromkeys(_candidates(problem, inside)))[:_MOST_CHANGES]:
        signs = known.signs(scale) - {0}
        for sign in sorted(signs, reverse=True):
            try:
                change = _changed(problem, known, sign * scale, shape, power, len(signs) > 1)
            except SYMPY_FAILURES:
                change = None
            if change is not None:
                yield change


def _candidates(
    problem: Problem, inside: Assumptions
) -> Iterator[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """(c, g, p) for z = c**p*g, read off the formula's terms and the limits."""
    x, lo, hi, one = problem.variable, problem.lo, problem.hi, sp.S.One
    yield one, x, one
    if not (lo.is_infinite or hi.is_infinite):
        yield 1 / (hi - lo), x - lo, one
    for part in sp.preorder_traversal(problem.expr):
        inner = part.args[-1] if part.is_Function else part
        if not (isinstance(inner, sp.Expr) and inner.has(x)) or not (
            part.is_Function or part.is_Add
        ):
            continue
        charge(inner, 40)
        if inner.is_polynomial(x) and degree_bound(inner, x) <= 8 and sp.degree(inner, x) == 2:
            a, b, c = sp.Poly(inner, x).all_coeffs()
            centred, rest = x + factored(b / (2 * a)), factored(c - b**2 / (4 * a))
            yield factored(a if part.is_Function or rest == 0 else a / rest), centred, sp.S.Half
        constant, varying = inner.as_independent(x, as_Add=True)
        for term in (inner, *sp.Add.make_args(varying)):
            weight, shape = sp.expand_power_base(sp.factor_terms(term), force=True).as_independent(
                x, as_Add=False
            )
            if term is not inner and constant != 0 and not part.is_Function:
                weight /= constant
            yield weight, shape, one
            if shape.is_Pow and shape.exp.is_number:
                yield weight, shape.base, 1 / shape.exp
    for end in (lo, hi):
        if not end.is_infinite and end.free_symbols:
            yield from ((one, x - end, one), (1 / end, x, one))


def _undo(g: sp.Expr, x: sp.Symbol, value: sp.Expr, inside: Assumptions) -> sp.Expr | None:
    """Solve g(x) = value by peeling functions that are one to one on the support."""
    if g == x:
        return value
    if g.is_Add or g.is_Mul:
        constant, rest = g.as_independent(x, as_Add=g.is_Add)
        if rest.func is g.func:
            return None
        return _undo(rest, x, value - constant if g.is_Add else value / constant, inside)
    if g.is_Pow and not g.exp.has(x) and inside.sign(g.base) == 1:
        return _undo(g.base, x, value ** (1 / g.exp), inside)
    inverses = {sp.exp: sp.log, sp.log: sp.exp, sp.asinh: sp.sinh}
    return _undo(g.args[0], x, inverses[g.func](value), inside) if g.func in inverses else None


def _changed(
    problem: Problem, known: Assumptions, scale: sp.Expr, g: sp.Expr, power: sp.Expr, is_guess: bool
) -> Change | None:
    x = problem.variable
    known = known.given(scale > 0)
    inside = known.given(*between(x, problem.lo, problem.hi))
    forward = scale**power * g
    if _undo(g, x, x, inside) is None:
        return None
    ends = [limit_at(forward, x, *end, known) for end in ((problem.lo, 1), (problem.hi, -1))]
    first, last = (
        sp.nan if end is None else cancelled(end) if end.free_symbols else end for end in ends
    )
    if not (first.is_number and last.is_number) or sp.nan in (first, last) or first == last:
        return None
    lo, hi = sorted((first, last))
    z = sp.Dummy("z", positive=True) if lo >= 0 else sp.Dummy("z", real=True)
    backward: sp.Expr = _undo(g, x, z / scale**power, inside)
    # Stand-ins of known sign let SymPy split powers, and only where that is valid.
    signed = {
        s: sign * sp.Dummy(s.name, positive=True)
        for s in problem.parameters
        if (sign := known.sign(s))
    }
    back = {
        stand_in.as_coeff_Mul()[1]: stand_in.as_coeff_Mul()[0] * s for s, stand_in in signed.items()
    }
    place = backward.xreplace(signed)
    charge(problem.expr, 60)
    density = problem.expr.xreplace({**signed, x: place}) * factored(place.diff(z))
    within = known.given(*between(z, lo, hi))
    shape = _shape(density, z, lambda base: within.sign(base.xreplace(back)))
    exponent = shape[0].xreplace(back)
    powers = {base.xreplace(back): p.xreplace(back) for base, p in shape[1].items() if p != 0}
    return Change(
        z, forward, backward, bool(first < last), lo, hi, exponent, powers, scale, is_guess
    )


def _shape(
    density: sp.Expr, z: sp.Symbol, sign_of: Callable[[sp.Expr], int | None]
) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]]:
    """The exponent and the powers of a product, without whatever is free of z."""
    exponent = sp.S.Zero
    powers: dict[sp.Expr, sp.Expr] = {}
    waiting = [(factor, sp.S.One) for factor in sp.Mul.make_args(density)]
    while waiting:
        factor, outer = waiting.pop()
        base, power = factor.as_base_exp()
        if not factor.has(z):
            continue
        if not base.has(z):
            exponent += outer * power * sp.log(base)
            continue
        simpler = base
        if base.is_Add:
            simpler = factored(_cleaned(base))
        elif base.is_Function and not base.is_Piecewise:
            simpler = base.func(*(_cleaned(a) if isinstance(a, sp.Expr) else a for a in base.args))
        if simpler.is_Mul or simpler.is_Pow or isinstance(simpler, sp.exp):
            parts = sp.Mul.make_args(simpler)
            if power.is_integer or all(not p.has(z) or sign_of(p.as_base_exp()[0]) for p in parts):
                waiting += [(part, outer * power) for part in parts]
                continue
        key = -simpler if sign_of(simpler) == -1 else simpler
        powers[key] = factored(plain(powers.get(key, sp.S.Zero) + outer * power))
    return _cleaned(exponent).as_independent(z, as_Add=True)[1], powers


def _cleaned(expr: sp.Expr) -> sp.Expr:
    if any(p.exp.is_Integer and abs(p.exp) > 12 for p in expr.atoms(sp.Pow)):
        return expr
    charge(expr, 40)
    spread = expanded(sp.powdenest(sp.expand_power_base(expr)), power_exp=False)
    charge(spread, 20)
    spread = sp.powsimp(spread)
    terms: dict[sp.Expr, sp.Expr] = {}
    dummies = [s for s in spread.free_symbols if s.name == "z" and s.is_Dummy]
    for term in sp.Add.make_args(spread):
        weight, shape = term.as_independent(*dummies, as_Add=False) if dummies else (term, sp.S.One)
        terms[shape] = terms.get(shape, sp.S.Zero) + weight
    return sp.Add(*(factored(weight) * shape for shape, weight in terms.items()))
