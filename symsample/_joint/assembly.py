"""From cells back to one formula with limits."""

from collections.abc import Sequence
from itertools import pairwise

import sympy as sp

from symsample._joint.cells import Cell, Space, inside, merged
from symsample._joint.products import tidy
from symsample._model.errors import NoClosedFormError
from symsample._model.support import Limit

Assembled = tuple[sp.Expr, list[Limit]]


def assembled(space: Space, cells: list[Cell], xs: Sequence[sp.Symbol]) -> Assembled:
    """The sum of the cells, with limits as tight as can be written."""
    cells = merged(cell for cell in cells if not space.is_empty(cell.walls))
    if not cells:
        raise NoClosedFormError("the derived density is 0 everywhere.")
    try:
        found = _on_a_line(space, cells, xs[0]) if len(xs) == 1 else _nested(space, cells, xs)
    except NoClosedFormError:
        found = None
    if found is not None:
        return found
    terms = (sp.Piecewise((cell.expr, sp.And(*cell.walls)), (0, True)) for cell in cells)
    return sp.Add(*terms), [_hull(space, cells, x) for x in xs]


def _hull(space: Space, cells: list[Cell], x: sp.Symbol) -> Limit:
    ends = []
    for index, (side, widest) in enumerate(((-1, sp.Min), (1, sp.Max))):
        values = [space.known(cell.walls, x).range_of(x)[index].value for cell in cells]
        loose = any(value.free_symbols & space.variables for value in values)
        ends.append(side * sp.oo if loose else widest(*values))
    return (x, *ends)


def _nested(space: Space, cells: list[Cell], xs: Sequence[sp.Symbol]) -> Assembled | None:
    walls, limits = cells[0].walls, []
    for x in xs:
        slabs = [slab for slab in space.slabs(walls, x) if not space.is_empty(slab.walls)]
        if len(cells) > 1 or len(slabs) != 1:
            return None
        limits.append((x, slabs[0].lo, slabs[0].hi))
        walls = slabs[0].walls
    if walls:
        return None
    return tidy(cells[0].expr, space.known(cells[0].walls, cells[0].expr)), limits


def _on_a_line(space: Space, cells: list[Cell], x: sp.Symbol) -> Assembled | None:
    spans = [(cell.expr, slab) for cell in cells for slab in space.slabs(cell.walls, x)]
    past = 1 if x.is_integer else 0  # half-open ranges tile the integers
    ends = {end for _, slab in spans for end in (slab.lo, slab.hi + past)}
    if not spans or any(slab.walls for _, slab in spans):
        return None
    known = space.known((), *ends)

    def is_above(a: sp.Expr, b: sp.Expr) -> bool:
        return a != b and (a == sp.oo or b == -sp.oo or known.signs(a - b) <= {0, 1})

    rank = {end: sum(is_above(end, other) for other in ends) for end in ends}
    if sorted(rank.values()) != list(range(len(ends))):
        return None
    order = sorted(ends, key=rank.__getitem__)
    cases = []
    for lo, hi in pairwise(order):
        terms = [e for e, slab in spans if rank[slab.lo] <= rank[lo] < rank[slab.hi + past]]
        within = space.known(inside(x, lo, hi - past), x, *terms)
        value = sp.Add(*(tidy(term, within) for term in terms))
        cases.append((value, sp.true if hi == order[-1] else x < hi))
    return sp.Piecewise(*cases), [(x, order[0], order[-1] - past)]
