"""Other forms of an equation, in which the rules for roots may solve it."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from symsample._derive import measured
from symsample._derive.algebra import coefficients, substitute
from symsample._derive.assumptions import Assumptions
from symsample._derive.numeric import sign_at
from symsample._derive.roots import Stretch, degree_bound

_MOST_OPERATIONS = 80
_HIGHEST_MULTIPLE = 4
_HIGHEST_DEGREE = 12


class Rescaled(NamedTuple):
    """An equation `expr = 0` in `y` between `lo` and `hi`. The old variable is `inverse`."""

    expr: sp.Expr
    y: sp.Symbol
    lo: sp.Expr
    hi: sp.Expr
    inverse: sp.Expr


def rescalings(
    expr: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, known: Assumptions
) -> Iterator[Rescaled]:
    """The equation in y = k*x + b or y = k*x**p, where that is an argument of exp, sin or cos."""
    if measured.operations(expr) > _MOST_OPERATIONS:
        return
    inners = {call.args[0] for call in expr.atoms(sp.exp, sp.sin, sp.cos) if call.has(x)} - {x}
    for inner in sorted(inners, key=sp.default_sort_key)[:2]:
        k, shape = inner.as_independent(x, as_Add=False)
        base, p = shape.as_base_exp()
        if (line := coefficients(inner, x, 1)) and known.sign(line[1]):
            y = sp.Dummy("y", real=True)
            inverse, rising = (y - line[0]) / line[1], known.sign(line[1]) == 1
            ends = [
                e if e.is_infinite else measured.expanded(inner.xreplace({x: e})) for e in (lo, hi)
            ]
            ends = [-e if e.is_infinite and not rising else e for e in ends]
            ends = ends if rising else ends[::-1]
        elif base == x and p.is_Rational and (side := known.sign(k)) and -1 not in known.signs(lo):
            y = sp.Dummy("y", positive=True)
            inverse, ends = (y / (side * k)) ** (1 / p), [sp.S.Zero, sp.oo]
        else:
            continue
        top = measured.multiplied_out(measured.fraction(substitute(expr, {x: inverse}))[0])
        constant, rest = sp.factor_terms(top).as_independent(y, as_Add=False)
        if 0 not in known.signs(constant):
            yield Rescaled(rest, y, ends[0], ends[1], inverse)


def wave_factors(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr] | None:
    """Factors of a polynomial in sines and cosines, each in one of sin(z), cos(z) and tan(z).

    Between them they have all its zeros.
    """
    waves = [wave for wave in expr.atoms(sp.sin, sp.cos) if wave.has(x)]
    if not waves or measured.operations(expr) > _MOST_OPERATIONS:
        return None
    first = min((wave.args[0] for wave in waves), key=sp.default_sort_key)
    ratios = [wave.args[0] / first for wave in waves]
    if not all(ratio.is_Rational for ratio in ratios):
        return None
    unit = sp.gcd(ratios) if len(ratios) > 1 else sp.S.One
    if any(abs(ratio / unit) > _HIGHEST_MULTIPLE for ratio in ratios):
        return None
    z, s, c = sp.symbols("z s c", cls=sp.Dummy)
    single = {w: sp.expand_trig(w.func(r / unit * z)) for w, r in zip(waves, ratios, strict=True)}
    outer = expr.xreplace(single).xreplace({sp.sin(z): s, sp.cos(z): c})
    if outer.has(x) or not outer.is_polynomial(s, c):
        return None
    if degree_bound(outer.xreplace({c: s}), s) > _HIGHEST_DEGREE:
        return None
    if not measured.fits_polynomial(outer):
        return None
    factors = [
        f.as_base_exp()[0] for f in sp.Mul.make_args(measured.factored(outer)) if f.has(s, c)
    ]
    forms = [_in_one_wave(sp.Poly(factor, s, c), first * unit) for factor in factors]
    return None if None in forms else [part for form in forms for part in form or ()]


def _in_one_wave(polynomial: sp.Poly, angle: sp.Expr) -> list[sp.Expr] | None:
    sine, cosine, terms = sp.sin(angle), sp.cos(angle), polynomial.terms()
    if all(i % 2 == 0 for (i, _), _ in terms):
        parts = [k * (1 - cosine**2) ** (i // 2) * cosine**j for (i, j), k in terms]
    elif all(j % 2 == 0 for (_, j), _ in terms):
        parts = [k * sine**i * (1 - sine**2) ** (j // 2) for (i, j), k in terms]
    elif polynomial.is_homogeneous:  # being irreducible, it does not vanish with the cosine
        parts = [k * sp.tan(angle) ** i for (i, _), k in terms]
    else:
        return None
    product = measured.factored(sp.Add(*parts))
    return [f.as_base_exp()[0] for f in sp.Mul.make_args(product) if f.has(angle)]


def lambert_roots(expr: sp.Expr, x: sp.Symbol, stretch: Stretch) -> list[sp.Expr] | None:
    """All real solutions of (a + b*x)*exp(k*x) = c, or of the same in log(x)."""
    if measured.operations(expr) > 40:
        return None
    if expr.has(sp.log(x)) and stretch.lo.at >= 0:
        y = sp.Dummy("y", real=True)
        found = lambert_roots(expr.xreplace({x: sp.exp(y)}), y, stretch)
        return None if found is None else [sp.exp(root) for root in found]
    by_rate: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(measured.expanded(expr)):
        factors = sp.Mul.make_args(term)
        growth = sp.Mul(*(f for f in factors if isinstance(f, sp.exp) and f.has(x)))
        rate = measured.expanded(growth.diff(x) / growth)
        if rate.has(x):
            return None
        by_rate[rate] = by_rate.get(rate, 0) + (term / growth) * growth.xreplace({x: 0})
    if len(by_rate) != 2:
        return None
    (other_rate, constant), (rate, line) = sorted(by_rate.items(), key=lambda item: item[1].has(x))
    k, b = rate - other_rate, line.diff(x)
    if constant.has(x) or b.has(x) or b == 0:
        return None
    shift = measured.expanded(line / b - x)
    argument = -constant * k / b * sp.exp(k * shift)
    # w*exp(w) = argument; where w = k*shift solves it, x = 0 and SymPy may not see that.
    at_zero = [sp.S.Zero] if measured.expanded(b * shift + constant) == 0 else []
    margin = 0 if at_zero and k * shift == -1 else sign_at(argument + 1 / sp.E)
    if margin is None or margin <= 0:
        return None if margin is None else [-1 / k - shift] * (margin == 0)
    branches = [0, -1] if sign_at(argument) == -1 else [0]
    if at_zero:
        branches.remove(0 if sign_at(k * shift + 1) == 1 else -1)
    return at_zero + [sp.LambertW(argument, branch) / k - shift for branch in branches]
