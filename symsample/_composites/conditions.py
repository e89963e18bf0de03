"""What one density's support tells another about its parameters."""

from collections.abc import Sequence

import sympy as sp

from symsample._density import Density
from symsample._model.support import intervals_of
from symsample._model.whole_numbers import misleads, renamed


def support_relations(density: Density) -> list[sp.Basic]:
    """What is certain of a density's variables once they are drawn."""
    relations = []
    for limit in density.limits:
        x, spans = sp.Symbol(limit[0].name, real=True), intervals_of(limit)
        lo, hi = spans[0][0], spans[-1][1]
        own = (
            [*[x > lo] * (not lo.is_infinite), *[x < hi] * (not hi.is_infinite)]
            if lo.is_extended_real is not False
            else []
        )
        relations += [r.weak if density._description.discrete else r for r in own]
    return relations


def given_more(
    density: Density, relations: Sequence[sp.Basic], integers: Sequence[str] = ()
) -> Density:
    """The density, knowing more of its parameters. Symbols are matched by name."""
    given = density._description
    own = {symbol.name: symbol for symbol in given.symbols}
    whole = {
        own[name]: sp.Symbol(name, integer=True)
        for name in integers
        if name in own and not own[name].is_integer
    }
    if whole and misleads(renamed(sp.Tuple(given.expr, *given.limits), whole)):
        whole = {}
    own = {name: whole.get(symbol, symbol) for name, symbol in own.items()}
    variables = {variable.name for variable in given.variables}
    more = [
        r.xreplace({s: own.get(s.name, sp.Symbol(s.name)) for s in r.free_symbols})
        for r in relations
        if variables.isdisjoint(s.name for s in r.free_symbols)
    ]
    limits = [tuple(part.xreplace(whole) for part in limit) for limit in given.limits]
    assume = [*(r.xreplace(whole) for r in given.relations), *more]
    return Density(
        given.expr.xreplace(whole), *limits, assume=assume, log=given.log, discrete=given.discrete
    )
