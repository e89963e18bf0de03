"""A density as a sum of cells: formulas on regions that are given by inequalities."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any

import sympy as sp

from symsample._audit.typed import NoValue, Typed
from symsample._derive.assumptions import Assumptions
from symsample._derive.ratio import between
from symsample._model.description import Description
from symsample._model.errors import NoClosedFormError
from symsample._model.literals import exact
from symsample._model.support import integers_of, intervals_of
from symsample._model.whole_numbers import is_whole, misleads, renamed
from symsample._model.wording import brief

SWITCHES = (sp.Piecewise, sp.Max, sp.Min, sp.Heaviside, sp.sign)
STEPS = (sp.floor, sp.ceiling, sp.frac, sp.Mod)

_MOST_CELLS = 64
_MOST_STEPS = 16


@dataclass(frozen=True)
class Cell:
    """`expr` where all the `walls` hold, and 0 elsewhere."""

    expr: sp.Expr
    walls: tuple[sp.Basic, ...]


@dataclass(frozen=True)
class Slab:
    """The range of one variable, wherever `walls` hold of the others."""

    lo: sp.Expr
    hi: sp.Expr
    walls: tuple[sp.Basic, ...]


class Space:
    """One real symbol for each name, and the relations of all the densities that meet.

    A variable is an integer if it is discrete; beyond that, its limits speak for it.
    """

    def __init__(self, given: Sequence[Description], others: Iterable[sp.Symbol] = ()) -> None:
        discrete = {x.name: d.discrete for d in given for x in d.variables}
        symbols = [s for d in given for s in (*d.variables, *d.parameters)]
        symbols += [*others, *(s for d in given for s in d.symbols)]
        self._own = {s.name: s for s in reversed(symbols)}
        facts: dict[str, dict[str, bool]] = {name: {"real": True} for name in self._own}
        for s in symbols:
            if s.name not in discrete:
                facts[s.name].update(s.assumptions0)
            elif discrete[s.name]:
                facts[s.name]["integer"] = True
        self._real = {name: sp.Symbol(name, **facts[name]) for name in facts}
        self.names = frozenset(facts)
        self.variables = {self._real[name] for name in discrete}
        relations = dict.fromkeys(self.posed(r) for d in given for r in d.relations)
        self.relations = tuple(r for r in relations if not r.free_symbols & self.variables)

    def posed(self, expr: sp.Basic) -> Any:
        """In the common symbols, with exact numbers."""
        found = renamed(exact(expr), {s: self._real.get(s.name, s) for s in expr.free_symbols})
        if (
            any(s.is_integer for s in found.free_symbols)
            and found.has(*STEPS, sp.sin, sp.cos)
            and misleads(found)
        ):
            raise NoClosedFormError(
                "no density is derived for such floors, remainders or waves of integers."
            )
        return found

    def own(self, expr: sp.Basic) -> Any:
        """Back in the user's symbols."""
        return expr.xreplace({r: self._own[name] for name, r in self._real.items()})

    def known(self, walls: Iterable[sp.Basic] = (), *about: sp.Basic) -> Assumptions:
        """What holds inside `walls`, for questions `about` some expressions."""
        symbols = frozenset(s for expr in about for s in expr.free_symbols)
        return _assumptions(symbols, (*self.relations, *walls))

    def formula(self, given: Description) -> sp.Expr:
        """The density as written."""
        return self.posed(sp.exp(given.expr, evaluate=False) if given.log else given.expr)

    def support(self, given: Description) -> sp.Basic:
        """The limits as a condition."""
        parts = []
        for limit in given.limits:
            x = self.posed(limit[0])
            spans, member = integers_of(limit, x) if given.discrete else (intervals_of(limit), True)
            ranges = [sp.And(*inside(x, self.posed(lo), self.posed(hi))) for lo, hi in spans]
            parts += [sp.Or(*ranges), self.posed(sp.S(member))]
        return sp.And(*parts)

    def cells(self, given: Description) -> list[Cell]:
        """Disjoint cells, with formulas that are free of cases in the variables."""
        whole = [Cell(self.formula(given), walls) for walls in _disjoint(self.support(given))]
        return self.by_cases(whole, (*SWITCHES, sp.Abs))

    def by_cases(self, cells: Iterable[Cell], kinds: Sequence[type]) -> list[Cell]:
        """Cut the cells until no function of these kinds holds a variable."""
        waiting, done = list(cells), list[Cell]()
        while waiting:
            cell = waiting.pop()
            if len(waiting) + len(done) > _MOST_CELLS:
                raise NoClosedFormError(f"the formula has more than {_MOST_CELLS} cases.")
            switches = [s for s in cell.expr.atoms(*kinds) if s.free_symbols & self.variables]
            if not switches:
                done += [cell] if cell.expr != 0 else []
                continue
            switch = min(switches, key=lambda s: (sp.count_ops(s), str(s)))
            if isinstance(switch, STEPS):
                waiting += self._by_steps(cell, switch)
                continue
            cases, earlier = switch.rewrite(sp.Piecewise), sp.true
            if not cases.is_Piecewise:
                raise NoClosedFormError(f"the cases of {brief(switch)} cannot be told apart.")
            for value, condition in cases.args:
                for more in _disjoint(sp.And(earlier, condition)):
                    if (walls := self.narrowed(cell.walls, more)) is not None:
                        waiting.append(Cell(cell.expr.xreplace({switch: value}), walls))
                earlier &= ~condition
        return done

    def _by_steps(self, cell: Cell, call: sp.Expr) -> Iterator[Cell]:
        """One cell for each whole part of the argument, which must be continuous."""
        unit = call.args[1] if isinstance(call, sp.Mod) else sp.S.One
        z = call.args[0] / unit
        is_continuous = not any(s.is_integer for s in z.free_symbols & self.variables)
        ends = whole_range([z], self.known(cell.walls, z), _MOST_STEPS) if is_continuous else None
        if ends is None or ends[0] == ends[1]:
            raise NoClosedFormError(
                f"{brief(call)} is not known to take at most {_MOST_STEPS} steps."
            )
        for k in map(sp.Integer, range(*ends)):
            value = {sp.floor: k, sp.ceiling: k + 1}.get(call.func, call.args[0] - unit * k)
            if (walls := self.narrowed(cell.walls, (z > k, z < k + 1))) is not None:
                yield Cell(cell.expr.xreplace({call: value}), walls)

    def narrowed(
        self, walls: tuple[sp.Basic, ...], more: Iterable[sp.Basic]
    ) -> tuple[sp.Basic, ...] | None:
        """`walls` and those of `more` that say something new; None if nothing is left."""
        for wall in more:
            holds = wall in walls or self.known(walls, wall).holds(wall)
            if holds is False:
                return None
            if holds is None:
                walls = (*walls, wall)
        return walls

    def slabs(self, walls: Sequence[sp.Basic], x: sp.Symbol) -> Iterator[Slab]:
        """A region as disjoint ranges of x: one step of Fourier-Motzkin elimination."""
        rest = tuple(wall for wall in walls if not wall.has(x))
        for choice in product(*(self._solved(w, x, rest) for w in walls if w.has(x))):
            base = self.narrowed(rest, [wall for slab in choice for wall in slab.walls])
            if base is None:
                continue
            lows = self._binding([slab.lo for slab in choice], 1, base)
            highs = self._binding([slab.hi for slab in choice], -1, base)
            for (i, lo), (j, hi) in product(enumerate(lows), enumerate(highs)):
                more = [_above(lo, o, tie=k > i) for k, o in enumerate(lows) if k != i]
                more += [_above(o, hi, tie=k > j) for k, o in enumerate(highs) if k != j]
                if not (lo.is_infinite or hi.is_infinite):
                    more.append(_above(hi, lo, tie=bool(x.is_integer)))
                if (left := self.narrowed(base, more)) is not None:
                    yield Slab(lo, hi, left)

    def is_empty(self, walls: Sequence[sp.Basic]) -> bool:
        """Whether a region is proved to have no volume."""
        present = {s for wall in walls for s in wall.free_symbols} & self.variables
        if not present:
            return False
        try:
            return all(self.is_empty(s.walls) for s in self.slabs(walls, min(present, key=str)))
        except NoClosedFormError:
            return False

    def _binding(self, ends: list[sp.Expr], side: int, walls: Sequence[sp.Basic]) -> list[sp.Expr]:
        """The lower (`side` 1) or upper ends that no other is known to be as tight as."""
        kept = [end for end in dict.fromkeys(ends) if not end.is_infinite]
        for end in list(kept):
            gaps = (side * (other - end) for other in kept if other != end)
            if any(self.known(walls, gap).signs(gap) <= {0, 1} for gap in gaps):
                kept.remove(end)
        return kept or [-side * sp.oo]

    def _solved(self, wall: sp.Basic, x: sp.Symbol, rest: tuple[sp.Basic, ...]) -> list[Slab]:
        refusal = NoClosedFormError(f"the boundary {brief(wall)} cannot be solved for {x}.")
        if not isinstance(wall, sp.Gt | sp.Ge | sp.Lt | sp.Le):
            raise refusal
        gap = wall.gts - wall.lts
        if not x.is_integer and (cases := _squared(gap, x)):
            regions = (self.narrowed(rest, case) for case in cases)
            return [s for walls in regions if walls is not None for s in self.slabs(walls, x)]
        if not gap.is_polynomial(x):
            gap = sp.Mul(*sp.together(gap).as_numer_denom())  # the same sign as the quotient
        if not gap.is_polynomial(x) or sp.degree(gap, x) not in (1, 2):
            raise refusal
        lead, *others = sp.Poly(gap, x).all_coeffs()
        sign = self.known(rest, lead).sign(lead)
        if len(others) == 1:
            end = sp.expand(-others[0] / lead)
            if x.is_integer:
                if not (sign and is_whole(end)):
                    raise refusal
                end += sign * isinstance(wall, sp.Gt | sp.Lt)
            # Where the leading term is 0 there is no slab, so that must have no mass.
            free = lead.free_symbols
            if not sign and not (free <= self.variables and not any(s.is_integer for s in free)):
                raise NoClosedFormError(f"the sign of {brief(lead)} is unknown. Assume one.")
            return [Slab(end, sp.oo, (lead > 0,)), Slab(-sp.oo, end, (lead < 0,))]
        if not sign or x.is_integer:
            raise refusal
        middle = -others[0] / (2 * lead)
        square = sp.expand(middle**2 - others[1] / lead)
        lo, hi, real = middle - sp.sqrt(square), middle + sp.sqrt(square), square > 0
        if sign < 0:
            return [Slab(lo, hi, (real,))]
        return [Slab(-sp.oo, lo, (real,)), Slab(hi, sp.oo, (real,)), Slab(-sp.oo, sp.oo, (~real,))]


@lru_cache(maxsize=256)
def _assumptions(symbols: frozenset[sp.Symbol], relations: tuple[sp.Basic, ...]) -> Assumptions:
    return Assumptions(symbols, relations)


def inside(x: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> tuple[sp.Basic, ...]:
    """The walls of a range; that of an integer includes its ends."""
    if not x.is_integer:
        return tuple(between(x, lo, hi))
    return tuple(wall for wall in (x >= lo, x <= hi) if wall is not sp.true)


def whole_range(exprs: Sequence[sp.Expr], known: Assumptions, most: int) -> tuple[int, int] | None:
    """Whole numbers, at most `most` apart, between which all the formulas are proved to lie."""
    floors, ceilings = [], []
    for expr in exprs:
        typed = Typed(expr, known.symbols)
        for point in (*known.samples(3), *known.edge_samples) if expr.free_symbols else [{}]:
            value = typed.ball(*(point.get(s, 0) for s in known.symbols), radius=1e-20)
            if isinstance(value, NoValue) or not abs(float(value)) < 1e9:
                return None
            floors.append(math.floor(float(value) + 1e-13))
            ceilings.append(math.ceil(float(value) - 1e-13))
    if not floors or (hi := max(ceilings)) - (lo := min(floors)) > most:
        return None
    gaps = (gap for expr in exprs for gap in (expr - lo, hi - expr))
    return (lo, hi) if all(known.signs(gap) <= {0, 1} for gap in gaps) else None


def multiplied(first: Sequence[Cell], second: Sequence[Cell]) -> list[Cell]:
    """The product of two sums of cells."""
    return [Cell(a.expr * b.expr, (*a.walls, *b.walls)) for a in first for b in second]


def scaled(cells: Sequence[Cell], factor: sp.Expr) -> list[Cell]:
    """Each cell times a factor."""
    return [replace(cell, expr=cell.expr * factor) for cell in cells]


def merged(cells: Iterable[Cell]) -> list[Cell]:
    """Add up the cells that have the same walls."""
    found: dict[frozenset[sp.Basic], Cell] = {}
    for cell in cells:
        key = frozenset(wall.canonical for wall in cell.walls)
        found[key] = replace(cell, expr=cell.expr + found[key].expr) if key in found else cell
    return list(found.values())


def _above(a: sp.Expr, b: sp.Expr, *, tie: bool) -> sp.Basic:
    gap = sp.expand(a - b)
    weight, root = gap.as_coeff_Mul()
    if root.is_Pow and root.exp == sp.S.Half:
        gap = weight * root.base if weight > 0 else sp.S.NegativeOne
    return sp.false if gap.is_real is False else gap >= 0 if tie else gap > 0


def _squared(gap: sp.Expr, x: sp.Symbol) -> list[tuple[sp.Basic, ...]]:
    """That a + c*sqrt(b) > 0, as disjoint cases without the root; none for other forms."""
    roots = [p for p in gap.atoms(sp.Pow) if p.exp == sp.S.Half and p.has(x)]
    if len(roots) != 1:
        return []
    a, multiple = gap.as_independent(roots[0], as_Add=True)
    c, b = multiple / roots[0], roots[0].base
    if not c.is_number or a.has(roots[0]):
        return []
    excess = sp.expand(c**2 * b - a**2)
    return [(b > 0, a >= 0), (a < 0, excess > 0)] if c > 0 else [(b > 0, a > 0, excess < 0)]


def _disjoint(condition: sp.Basic) -> Iterator[tuple[sp.Basic, ...]]:
    """A condition as conjunctions that exclude each other."""
    if condition in (sp.true, sp.false):
        yield from [()] if condition else []
        return
    parts = sorted(sp.And.make_args(condition), key=sp.default_sort_key)
    if all(part.is_Relational for part in parts):
        yield tuple(parts)
        return
    atom = min(condition.atoms(sp.Rel), key=sp.default_sort_key)
    for wall, truth in ((atom, sp.true), (~atom, sp.false)):
        yield from ((wall, *rest) for rest in _disjoint(condition.xreplace({atom: truth})))
