"""Parameter values at which a likelihood or its normaliser changes its case.

A formula for such a value says nothing of its neighbours, so it must not be differentiated.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import sympy as sp
from sympy.core.relational import Relational

from symsample._derive.assumptions import Assumptions
from symsample._derive.equality import with_known_signs
from symsample._derive.family_roots import roots_between
from symsample._derive.measured import expanded, factored

_SWITCHES = (Relational, sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max)


class Seam(NamedTuple):
    """The values with `symbol` equal to `value`, a formula in the other parameters.

    Where that could not be solved for, `symbol` is a formula.
    """

    symbol: sp.Expr
    value: sp.Expr

    @property
    def gap(self) -> sp.Expr:
        """What vanishes on it."""
        return self.symbol - self.value

    def on(self, expr: sp.Expr) -> sp.Expr:
        """A formula there."""
        return expr.xreplace({self.symbol: self.value})


def seams_of(
    likelihood: sp.Expr,
    normalizer: sp.Expr,
    variables: Sequence[sp.Symbol],
    thetas: Sequence[sp.Symbol],
    known: Assumptions,
) -> list[Seam]:
    """The allowed seams that a change of the `thetas` can cross."""
    switches = likelihood.atoms(*_SWITCHES)
    constants = (
        factor.as_base_exp()[0]
        for switch in sp.ordered(switches | normalizer.atoms(Relational))
        for gap in _gaps(switch)
        if gap.has(*thetas)
        for factor in sp.Mul.make_args(factored(gap))
    )
    crossed = (c for c in constants if c.has(*thetas) and not c.has(*variables))
    return list(dict.fromkeys(seam for c in crossed for seam in _zeros(c, known)))


def blind_spots(formula: sp.Expr, known: Assumptions) -> list[Seam]:
    """Allowed values at which a factored formula is 0/0."""
    divisors = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(sp.denom(formula)))
    seams = (seam for divisor in divisors for seam in _zeros(divisor, known))
    return [seam for seam in seams if seam.on(sp.numer(formula)) == 0]


def _gaps(switch: sp.Basic) -> Iterator[sp.Expr]:
    if isinstance(switch, Relational | sp.Min | sp.Max):
        yield from (first - second for first, second in combinations(switch.args, 2))
    else:
        yield switch.args[0]


def _zeros(constant: sp.Expr, known: Assumptions) -> list[Seam]:
    if 0 not in known.signs(constant):
        return []
    for symbol in sorted(constant.free_symbols, key=sp.default_sort_key, reverse=True):
        roots = roots_between(constant, symbol, -sp.oo, sp.oo, known)
        if roots is not None and all(root.condition is sp.true for root in roots):
            seams = (Seam(symbol, root.point) for root in roots)
            return [seam for seam in seams if 0 in known.signs(seam.gap)]
    return [Seam(constant, sp.S.Zero)]


def off_seams(expr: sp.Expr, variables: Sequence[sp.Symbol], seams: Sequence[Seam]) -> sp.Expr:
    """The formula without its cases for the seams themselves, and without their impulses."""
    symbols = {symbol for seam in seams for symbol in seam.gap.free_symbols}
    settled: dict[sp.Basic, sp.Basic] = {}
    for part in expr.atoms(sp.Eq, sp.Ne, sp.DiracDelta, sp.sign):
        if part.has(*variables) or not part.has(*symbols):
            continue
        if isinstance(part, sp.sign):
            settled[part] = part.args[0] / abs(part.args[0])
        elif isinstance(part, sp.DiracDelta):
            settled[part] = sp.S.Zero
        elif any(factored(seam.on(part.lhs - part.rhs)) == 0 for seam in seams):
            settled[part] = sp.true if isinstance(part, sp.Ne) else sp.false
    return expr.xreplace(settled)


def score_of(expr: sp.Expr, theta: sp.Symbol) -> sp.Expr:
    """The derivative of the logarithm; 0 in a case where the formula is 0."""
    if expr == 0 or not expr.has(theta):
        return sp.S.Zero
    if expr.is_Mul:
        return sp.Add(*(score_of(factor, theta) for factor in expr.args))
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*((score_of(branch, theta), case) for branch, case in expr.args))
    return expr.diff(theta) / expr


def scores_on(
    seam: Seam,
    likelihood: sp.Expr,
    variables: Sequence[sp.Symbol],
    thetas: Sequence[sp.Symbol],
    known: Assumptions,
) -> tuple[sp.Expr, list[sp.Expr]] | None:
    """On a seam: the likelihood, and its scores but for terms that are free of the variables.

    None unless both sides are shown to give the same. `known` holds the support too.
    """
    typed = seam.on(likelihood)
    if not seam.symbol.is_Symbol or _is_undefined(typed) or typed == 0:
        return None
    cases = off_seams(likelihood, variables, [seam]).replace(
        lambda part: isinstance(part, sp.Heaviside | sp.Min | sp.Max) and part.has(seam.symbol),
        lambda part: part.rewrite(sp.Piecewise),
    )
    found = []
    for side in sorted(known.signs(seam.gap) - {0}):
        shape = with_known_signs(cases, known.given(side * seam.gap > 0))
        shape = sp.factor_terms(shape).as_independent(*variables, as_Add=False)[1]
        if any(seam.on(gap) == 0 for switch in shape.atoms(*_SWITCHES) for gap in _gaps(switch)):
            return None
        found.append([seam.on(score_of(shape, theta)) for theta in thetas])
        ratio = with_known_signs(seam.on(shape), known) / with_known_signs(typed, known)
        gaps = (ratio, *(a - b for a, b in zip(found[0], found[-1], strict=True)))
        if any(_is_undefined(gap) or _varies(gap, variables) for gap in gaps):
            return None
    return (typed, found[0]) if found else None


def _is_undefined(expr: sp.Expr) -> bool:
    return bool(expr.has(sp.nan, sp.zoo, sp.oo, -sp.oo))


def _varies(expr: sp.Expr, variables: Sequence[sp.Symbol]) -> bool:
    return bool(expr.has(*variables) and factored(expanded(expr)).has(*variables))
