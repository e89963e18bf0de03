"""Parameter values at which formulas are most likely to be wrong."""

from collections.abc import Iterable, Iterator
from itertools import islice

import sympy as sp

from symsample._derive.assumptions import Assumptions, Substitution

_MOST_SPECIAL = 12
_LARGEST_ORDER = 2000


def trying_values(known: Assumptions, formulas: Iterable[sp.Basic]) -> list[Substitution]:
    """Allowed values: ordinary ones, those where a constant vanishes, and those at the edges.

    They are not safe in exponents: shield them, or evaluate with balls.
    """
    whole, ordinary = sp.Tuple(*formulas), known.samples(6)
    conditions = (case.cond for part in sp.ordered(whole.atoms(sp.Piecewise)) for case in part.args)
    cases = [c for c in dict.fromkeys(conditions) if c.free_symbols <= set(known.symbols)]
    in_cases = [p for c in cases[:4] if c is not sp.true for p in known.given(c).samples(1)]
    edges = known.edge_samples
    if any(len(call.args) > 1 and not call.is_Piecewise for call in whole.atoms(sp.Function)):
        # Arb takes minutes over special functions of vast orders.
        edges = [point for point in edges if max(map(abs, point.values())) < _LARGEST_ORDER]
    special = list(islice(special_values(known, whole, ordinary[:3]), _MOST_SPECIAL))
    points = {tuple(point.items()): point for point in (*ordinary, *in_cases, *special, *edges)}
    return list(points.values())


def special_values(
    known: Assumptions, formula: sp.Basic, starts: Iterable[Substitution]
) -> Iterator[Substitution]:
    """For each constant in a formula that is linear in a parameter, a point where it vanishes."""
    starts, parameters = list(starts), set(known.symbols)
    constants = {relation.lhs - relation.rhs for relation in formula.atoms(sp.Eq, sp.Ne)}
    constants |= {
        sp.Add(*(term for term in total.args if term.free_symbols <= parameters))
        for total in formula.atoms(sp.Add)
    }
    constants |= {call.args[0] - 1 for call in formula.atoms(sp.log)}
    constants |= {power.base - 1 for power in formula.atoms(sp.Pow) if power.exp.free_symbols}
    own = [c for c in constants | parameters if c.free_symbols and c.free_symbols <= parameters]
    for constant in sp.ordered(c for c in own if c.is_polynomial()):
        if 0 not in known.signs(constant):
            continue
        points = (
            {**start, symbol: value}
            for start in starts
            for symbol in known.symbols
            for value in _zeros(constant, symbol, start)
        )
        yield from islice(filter(known.allows, points), 1)


def _zeros(constant: sp.Expr, symbol: sp.Symbol, start: Substitution) -> list[sp.Expr]:
    line = constant.xreplace({s: value for s, value in start.items() if s != symbol})
    slope = line.diff(symbol)
    zero = -line.xreplace({symbol: 0}) / slope if slope.is_Rational and slope else sp.nan
    return [zero] if zero.is_Rational else []
