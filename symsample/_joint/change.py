"""Changes of variables: one variable at a time, branch by branch, with polar and linear steps."""

from collections.abc import Iterator, Sequence

import sympy as sp

from symsample._derive.time_limit import Deadline
from symsample._joint.branches import branches, image_of, inverse, require_real
from symsample._joint.cells import STEPS, SWITCHES, Cell, Space, inside, merged
from symsample._joint.integrals import marginal
from symsample._joint.products import tidy
from symsample._model.errors import InvalidDensityError, NoClosedFormError
from symsample._model.whole_numbers import is_whole

Map = dict[sp.Symbol, sp.Expr]


def pushed_by_cases(
    space: Space, cells: list[Cell], xs: Sequence[sp.Symbol], mapping: Map, deadline: Deadline
) -> list[Cell]:
    """As `pushed`, for a map that may have cases, such as a maximum or a remainder."""
    values, kinds = sp.Tuple(*mapping.values()), (*SWITCHES, *STEPS)
    if not any(switch.has(*xs) for switch in values.atoms(*kinds)):
        return pushed(space, cells, xs, mapping, deadline)
    if any(not g.xreplace(dict.fromkeys(g.atoms(*STEPS[:2]), sp.Dummy())).has(*xs) for g in values):
        raise NoClosedFormError("the map has no density: a result takes only separate values.")
    found = []
    for cell in cells:
        for case in space.by_cases([Cell(values, cell.walls)], kinds):
            if not (any(_is_thin(w, xs) for w in case.walls) or space.is_empty(case.walls)):
                own = dict(zip(mapping, case.expr, strict=True))
                found += pushed(space, [Cell(cell.expr, case.walls)], xs, own, deadline)
    return merged(found)


def _is_thin(wall: sp.Basic, xs: Sequence[sp.Symbol]) -> bool:
    """Whether it is an equation that holds on no volume, whatever the parameters."""
    gap = (wall.lhs - wall.rhs).as_poly(*xs) if isinstance(wall, sp.Eq) else None
    return gap is not None and any(c.is_nonzero for c in gap.coeffs())


def pushed_on_integers(
    space: Space, cells: list[Cell], xs: Sequence[sp.Symbol], mapping: Map, deadline: Deadline
) -> list[Cell]:
    """The mass function of sums and differences: each result takes the place of one term."""
    space.variables |= set(mapping)
    left, mapping = list(xs), dict(mapping)
    for y in list(mapping):
        g = mapping.pop(y)
        x = next((x for x in left if g.is_polynomial(x) and g.diff(x) in (1, -1)), None)
        if x is None or not is_whole(g):
            raise NoClosedFormError(
                "of discrete laws, only sums and differences get a derived mass function."
            )
        back = {x: (y - g.xreplace({x: 0})) * g.diff(x)}
        left.remove(x)
        mapping = {z: sp.expand(h.xreplace(back)) for z, h in mapping.items()}
        cells = [
            Cell(c.expr.xreplace(back), tuple(w.xreplace(back) for w in c.walls)) for c in cells
        ]
    return marginal(space, cells, left, deadline)


def pushed(
    space: Space, cells: list[Cell], xs: Sequence[sp.Symbol], mapping: Map, deadline: Deadline
) -> list[Cell]:
    """The density of the keys of `mapping`, from that of `xs`."""
    space.variables |= set(mapping)
    for attempt in (_linear, _polar, _inner_first):
        try:
            if (found := attempt(space, cells, xs, mapping, deadline)) is not None:
                return found
        except (NoClosedFormError, InvalidDensityError):
            # The reason is in variables that the user never saw. The plain way gives its own.
            deadline = Deadline(0)
            break
    return merged(part for c in cells for part in _in_turn(space, c, xs, mapping, deadline))


def _fresh(space: Space, name: str) -> sp.Symbol:
    symbol = sp.Symbol(f"{name}#{len(space.variables)}", real=True)
    space.variables.add(symbol)
    return symbol


def _linear(
    space: Space, cells: list[Cell], xs: Sequence[sp.Symbol], mapping: Map, _: Deadline
) -> list[Cell] | None:
    values = sp.Matrix(list(mapping.values()))
    if len(mapping) != len(xs):
        return None
    if not all(value.is_polynomial(*xs) for value in values):
        return None
    jacobian = values.jacobian(xs)
    if jacobian.has(*xs) or (determinant := sp.factor(jacobian.det())) == 0:
        return None
    shift = sp.Matrix(list(mapping)) - values.xreplace(dict.fromkeys(xs, sp.S.Zero))
    back = dict(zip(xs, jacobian.inv().applyfunc(sp.factor) * shift, strict=True))
    volume = sp.Abs(determinant)
    return [
        Cell(cell.expr.xreplace(back) / volume, tuple(w.xreplace(back) for w in cell.walls))
        for cell in cells
    ]


def _polar(
    space: Space, cells: list[Cell], xs: Sequence[sp.Symbol], mapping: Map, deadline: Deadline
) -> list[Cell] | None:
    """Where the map sees a radius and a whole turn only through r*cos and r*sin."""
    values = sp.Tuple(*mapping.values())
    waves = [wave for wave in values.atoms(sp.cos, sp.sin) if wave.has(*xs)]
    products = [p for p in values.atoms(sp.Mul) if set(p.args) & set(waves)]
    if len({wave.args[0] for wave in waves}) != 1 or not products:
        return None
    angle = waves[0].args[0]
    radii = {p: (p / next(w for w in waves if w in p.args)) for p in products}
    shapes = {radius.as_independent(*xs, as_Add=False)[1] for radius in radii.values()}
    radius = shapes.pop()
    if shapes or not radius.has(*xs) or radius.free_symbols & angle.free_symbols & set(xs):
        return None
    r, theta, a, b = (_fresh(space, name) for name in ("r", "theta", "a", "b"))
    sides = {sp.cos(angle): a / radius, sp.sin(angle): b / radius}
    planar = {y: g.xreplace({p: p.xreplace(sides) for p in products}) for y, g in mapping.items()}
    others = [x for x in xs if not (radius.has(x) or angle.has(x))]
    if any(g.free_symbols & (set(xs) - set(others)) for g in planar.values()):
        return None
    copies = {x: _fresh(space, x.name) for x in others}
    first = {r: radius, theta: angle, **{new: x for x, new in copies.items()}}
    length, flat = sp.sqrt(a**2 + b**2), []
    for cell in pushed(space, cells, xs, first, deadline):
        for turn in space.slabs(cell.walls, theta):
            if sp.expand(turn.hi - turn.lo) != 2 * sp.pi or turn.lo.free_symbols:
                return None
            known = space.known(turn.walls, cell.expr)
            if known.sign(r) != 1:
                return None
            direction = turn.lo + sp.Mod(sp.atan2(b, a) - turn.lo, 2 * sp.pi)
            expr = tidy(cell.expr / r, known).xreplace({r: length, theta: direction})
            walls = [w for w in turn.walls if not w.has(r)]
            for ring in space.slabs(turn.walls, r):
                edges = inside(r, ring.lo**2 if ring.lo != 0 else -sp.oo, ring.hi**2)
                more = [wall.xreplace({r: length**2}) for wall in edges]
                flat.append(Cell(expr, tuple(dict.fromkeys([*walls, *ring.walls, *more]))))
    planar = {y: g.xreplace(copies) for y, g in planar.items()}
    return pushed(space, flat, [a, b, *copies.values()], planar, deadline)


def _inner_first(
    space: Space, cells: list[Cell], xs: Sequence[sp.Symbol], mapping: Map, deadline: Deadline
) -> list[Cell] | None:
    """Where a variable enters only as h(x), change to h(x) first: the walls then stay flat."""
    values = sp.Tuple(*mapping.values())
    for x in xs:
        for part in sp.preorder_traversal(values):
            if not (part.is_Function or part.is_Pow) or part.free_symbols & set(xs) != {x}:
                continue
            if part in mapping.values() or values.xreplace({part: sp.Dummy()}).has(x):
                continue
            w = _fresh(space, x.name)
            try:
                new = merged(c for old in cells for c, _ in _swap(space, old, x, w, part, deadline))
            except NoClosedFormError:
                continue
            outer = {y: g.xreplace({part: w}) for y, g in mapping.items()}
            return pushed(space, new, [w if s == x else s for s in xs], outer, deadline)
    return None


def _in_turn(
    space: Space, cell: Cell, xs: Sequence[sp.Symbol], mapping: Map, deadline: Deadline
) -> list[Cell]:
    if not mapping:
        return marginal(space, [cell], xs, deadline)
    y = min(
        mapping, key=lambda y: (len(mapping[y].free_symbols & set(xs)), sp.count_ops(mapping[y]))
    )
    g = mapping[y]
    refusal = NoClosedFormError(
        "the map has no density: a result is constant, or fixed by the others."
    )
    for x in sorted((x for x in xs if g.has(x)), key=lambda x: g.diff(x).has(x)):
        found, left = [], [s for s in xs if s != x]
        try:
            for part, back in _swap(space, cell, x, y, g, deadline):
                rest = {z: h.xreplace({x: back}) for z, h in mapping.items() if z != y}
                rest = {z: sp.factor(h) if h.is_rational_function() else h for z, h in rest.items()}
                found += _in_turn(space, part, left, rest, deadline)
        except NoClosedFormError as error:
            refusal = error
        else:
            return found
    raise refusal


def _swap(
    space: Space, cell: Cell, x: sp.Symbol, y: sp.Symbol, g: sp.Expr, deadline: Deadline
) -> Iterator[tuple[Cell, sp.Expr]]:
    """The cell with y = g in place of x, and x in terms of y, for each monotone branch."""
    for slab in space.slabs(cell.walls, x):
        if space.is_empty(slab.walls):
            continue
        slope = g.diff(x)
        if slab.lo.is_infinite and slab.hi.is_infinite and not slope.has(x) and slope != 0:
            back = (y - g.xreplace({x: 0})) / slope
            yield Cell(cell.expr.xreplace({x: back}) / sp.Abs(slope), slab.walls), back
            continue
        outer = space.known(slab.walls, *(g.free_symbols - {x}), slab.lo, slab.hi)
        try:
            found = list(branches(g, x, slab.lo, slab.hi, outer))
        except NoClosedFormError as error:
            if sp.Tuple(g, slab.lo, slab.hi).free_symbols <= space.variables:
                raise
            raise NoClosedFormError(f"{error} Assume more of the parameters.") from None
        for branch in found:
            within = space.known((*slab.walls, *inside(x, branch.lo, branch.hi)), g, cell.expr)
            require_real(branch.formula, within)
            walls = (*slab.walls, *inside(y, *image_of(branch, x, outer)))
            back = inverse(branch.formula, x, y, within, deadline)
            known = space.known(walls, back, *(cell.expr.free_symbols - {x}))
            jacobian = tidy(branch.side * back.diff(y), known)
            yield Cell(tidy(cell.expr.xreplace({x: back}) * jacobian, known), walls), back
