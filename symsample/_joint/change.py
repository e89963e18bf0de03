"""Changes of variables: one variable at a time, branch by branch, with polar and linear steps."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import mpmath
import sympy as sp

from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import limit_at, symbolic_roots, vanishing_factors
from symsample._derive.time_limit import Deadline
from symsample._joint.cells import SWITCHES, Cell, Slab, Space, inside, merged
from symsample._joint.integrals import marginal
from symsample._joint.numerics import value_at
from symsample._joint.products import tidy
from symsample._model.errors import NoClosedFormError
from symsample._model.wording import brief

Map = dict[sp.Symbol, sp.Expr]
_MOST_TURNS = 8


def pushed_by_cases(
    space: Space, cells: list[Cell], xs: Sequence[sp.Symbol], mapping: Map, deadline: Deadline
) -> list[Cell]:
    """As `pushed`, for a map that may have cases, such as a maximum."""
    values = sp.Tuple(*mapping.values())
    if not any(switch.has(*xs) for switch in values.atoms(*SWITCHES)):
        return pushed(space, cells, xs, mapping, deadline)
    found = []
    for cell in cells:
        for case in space.by_cases([Cell(values, cell.walls)], SWITCHES):
            if not (any(isinstance(w, sp.Eq) for w in case.walls) or space.is_empty(case.walls)):
                own = dict(zip(mapping, case.expr, strict=True))
                found += pushed(space, [Cell(cell.expr, case.walls)], xs, own, deadline)
    return merged(found)


def pushed_on_integers(
    space: Space, cells: list[Cell], xs: Sequence[sp.Symbol], mapping: Map, deadline: Deadline
) -> list[Cell]:
    """The mass function of sums and differences: each result takes the place of one term."""
    space.variables |= set(mapping)
    left, mapping = list(xs), dict(mapping)
    for y in list(mapping):
        g = mapping.pop(y)
        x = next((x for x in left if g.is_polynomial(x) and g.diff(x) in (1, -1)), None)
        if x is None or not g.is_integer:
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
        if (found := attempt(space, cells, xs, mapping, deadline)) is not None:
            return found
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
        for lo, hi in pairwise(_turns(g, x, slab, outer)):
            within = space.known((*slab.walls, *inside(x, lo, hi)), g, cell.expr)
            h = g.replace(sp.Abs, lambda a, k=within: k.sign(a) * a if k.sign(a) else sp.Abs(a))
            side = _direction(h, x, lo, hi, within)
            ends = [_end(h, x, *end, outer) for end in ((lo, 1), (hi, -1))][::side]
            walls = (*slab.walls, *inside(y, *ends))
            back = _inverse(h, x, y, within, deadline)
            known = space.known(walls, back, *(cell.expr.free_symbols - {x}))
            jacobian = tidy(side * back.diff(y), known)
            yield Cell(tidy(cell.expr.xreplace({x: back}) * jacobian, known), walls), back


def _turns(g: sp.Expr, x: sp.Symbol, slab: Slab, known: Assumptions) -> list[sp.Expr]:
    """The ends, and between them the zeros and poles of the slope and the kinks."""
    within = known.given(*inside(x, slab.lo, slab.hi))
    smooth = g.replace(sp.Abs, lambda a: a)
    factors = [kink.args[0] for kink in g.atoms(sp.Abs) if kink.has(x)]
    for part in sp.together(smooth.diff(x)).as_numer_denom():
        factors += vanishing_factors(sp.factor(part), x)
    points = set()
    for factor in factors:
        if within.sign(factor):
            continue
        if factor.has(sp.sin, sp.cos) and not sp.Tuple(factor, slab.lo, slab.hi).free_symbols - {x}:
            points |= set(_quarter_turns(factor, x, slab))
        else:
            points |= {root.point for root in symbolic_roots(factor, x, within) or ()}
    points |= {p for wave in g.atoms(sp.tan) for p in _quarter_turns(wave, x, slab)}
    kept = []
    for point in points:
        holds = known.holds(sp.And(*(w.xreplace({x: point}) for w in inside(x, slab.lo, slab.hi))))
        if holds is None:
            raise NoClosedFormError(f"it is unknown whether {x} reaches {brief(point)}.")
        kept += [point] * holds
    ranks = {p: sum(known.sign(p - other) == 1 for other in kept) for p in kept}
    if len(set(ranks.values())) < len(kept):
        raise NoClosedFormError(f"the turning points of {brief(g)} cannot be put in order.")
    return [slab.lo, *sorted(kept, key=ranks.__getitem__), slab.hi]


def _quarter_turns(expr: sp.Expr, x: sp.Symbol, slab: Slab) -> Iterator[sp.Expr]:
    """Where a sine, cosine or tangent of a linear angle is 0 or infinite."""
    angle = expr.args[0] if isinstance(expr, sp.sin | sp.cos | sp.tan) else sp.nan
    ends = [angle.xreplace({x: end}) / sp.pi for end in (slab.lo, slab.hi)]
    plain = all(end.is_number and end.is_finite for end in ends) and not angle.diff(x).has(x)
    if not plain or abs(ends[1] - ends[0]) > _MOST_TURNS:
        raise NoClosedFormError(f"the turning points of {brief(expr)} cannot be listed.")
    offset = 0 if isinstance(expr, sp.sin) else sp.S.Half
    for k in range(sp.floor(min(ends)) - 1, sp.ceiling(max(ends)) + 1):
        yield ((k + offset) * sp.pi - angle.xreplace({x: 0})) / angle.diff(x)


def _direction(g: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, within: Assumptions) -> int:
    slope = sp.factor(g.diff(x))
    # A wave keeps its sign between turning points.
    signs = {
        wave: sp.sign(wave.xreplace({x: (lo + hi) / 2}))
        for wave in sp.Mul.make_args(slope)
        if isinstance(wave, sp.sin | sp.cos) and wave.has(x)
    }
    slope = slope.xreplace(signs).replace(sp.tan, lambda _: sp.Symbol("tan#", real=True))
    found = within.signs(slope) - {0}
    if len(found) != 1:
        advice = " Assume the signs of its parameters." * (len(g.free_symbols) > 1)
        raise NoClosedFormError(f"it is unknown where {brief(g)} rises or falls.{advice}")
    return next(iter(found))


def _end(g: sp.Expr, x: sp.Symbol, end: sp.Expr, side: int, known: Assumptions) -> sp.Expr:
    value = limit_at(g, x, end, side, known)
    if value is None and not end.is_infinite:
        value = g.xreplace({x: end})
    if value is None or value.has(sp.nan, sp.zoo, sp.I, sp.AccumBounds):
        raise NoClosedFormError(f"the limit of {brief(g)} at {x} = {end} was not found.")
    return value


def _inverse(
    g: sp.Expr, x: sp.Symbol, y: sp.Symbol, within: Assumptions, deadline: Deadline
) -> sp.Expr:
    """The solution of g = y that brings points of this branch back to where they started."""
    points = within.samples(5)
    if any(mpmath.isnan(value_at(g, point)) for point in points):
        raise NoClosedFormError(f"{brief(g)} is not real on all of the support. Narrow the limits.")

    def returns(back: sp.Expr) -> bool:
        with mpmath.workdps(60):
            gaps = (value_at(back.xreplace({y: g}) - x, point) for point in points)
            return bool(points) and all(abs(gap) < 1e-20 for gap in gaps)

    for back in _undone(g, x, y):
        if returns(back):
            return back
    for back in deadline.attempt(lambda: sp.solve(g - y, x), 0.5) or ():
        if not back.has(sp.I) and returns(back):
            return back
    raise NoClosedFormError(f"no inverse of {brief(g)} in {x} was found.")


def _undone(g: sp.Expr, x: sp.Symbol, value: sp.Expr) -> Iterator[sp.Expr]:
    """Candidate solutions of g = value, by peeling the outermost function."""
    if g == x:
        yield value
        return
    holders = [arg for arg in g.args if arg.has(x)]
    if len(holders) > 1:
        parts = [p for p in sp.preorder_traversal(g) if p != g and p.has(x)]
        w = sp.Dummy(real=True)
        inner = next(p for p in parts if not g.xreplace({p: w}).has(x))
        top, bottom = sp.together(g.xreplace({inner: w})).as_numer_denom()
        equation = (top - value * bottom).as_poly(w)
        if equation is not None and equation.degree() <= 2:
            for root in sp.roots(equation):
                yield from _undone(inner, x, root)
        return
    (inner,) = holders
    turns = sorted(range(-_MOST_TURNS, _MOST_TURNS + 1), key=abs)
    options: list[sp.Expr] = []
    if g.is_Add or g.is_Mul:
        rest = g.func(*(arg for arg in g.args if arg is not inner))
        options = [value - rest if g.is_Add else value / rest]
    elif g.is_Pow and inner is g.base:
        options = [s * (t * value) ** (1 / g.exp) for t in (1, -1) for s in (1, -1)]
    elif g.is_Pow:
        options = [sp.log(value) / sp.log(g.base)]
    elif isinstance(g, sp.cos):
        options = [2 * k * sp.pi + s * sp.acos(value) for k in turns for s in (1, -1)]
    elif isinstance(g, sp.sin):
        options = [k * sp.pi + (-1) ** abs(k) * sp.asin(value) for k in turns]
    elif isinstance(g, sp.tan):
        options = [k * sp.pi + sp.atan(value) for k in turns]
    elif hasattr(g, "inverse") and len(g.args) == 1:
        options = [g.inverse()(value)]
    for option in options:
        yield from _undone(inner, x, option)
