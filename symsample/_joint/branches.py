"""The stretches on which a map is proved to be continuous and monotone, and its inverses there."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from symsample._audit.typed import NoValue, Typed
from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import limit_at, symbolic_roots, vanishing_factors
from symsample._derive.measured import factored, fraction
from symsample._derive.time_limit import Deadline
from symsample._enclose.precision import working_precision
from symsample._joint.cells import inside, whole_range
from symsample._model.errors import NoClosedFormError
from symsample._model.wording import brief

_MOST_TURNS = 8
_SMOOTH = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.sech, sp.atan, sp.asinh)
_SMOOTH_SPECIAL = (sp.erf, sp.erfc, sp.erfi)
# The arguments at which a function jumps, bends, has a pole or leaves the reals.
_EDGES = {
    **dict.fromkeys((*_SMOOTH, *_SMOOTH_SPECIAL), ()),
    **dict.fromkeys((sp.Abs, sp.log, sp.coth, sp.csch, sp.acsch), (0,)),
    **dict.fromkeys((sp.asin, sp.acos, sp.acosh, sp.atanh, sp.erfinv), (-1, 1)),
    **dict.fromkeys((sp.asec, sp.acsc, sp.asech, sp.acoth), (-1, 0, 1)),
    sp.erfcinv: (0, 2),
    sp.LambertW: (-1 / sp.E, 0),
}
_POLES = {sp.tan: sp.cos, sp.sec: sp.cos, sp.cot: sp.sin, sp.csc: sp.sin}


class Branch(NamedTuple):
    """From `lo` to `hi` the map is `formula`, which rises if `side` is 1 and else falls."""

    lo: sp.Expr
    hi: sp.Expr
    formula: sp.Expr
    side: int


def branches(
    g: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, known: Assumptions
) -> Iterator[Branch]:
    """All of them, from left to right. `known` says nothing of x."""
    g = g.replace(sp.acot, lambda z: sp.atan(1 / z))  # so that its jump is at a pole
    for start, end in _cut(_edges(g, x), g, x, lo, hi, known):
        within = known.given(*inside(x, start, end))
        h = g.replace(sp.Abs, lambda a, k=within: k.sign(a) * a if k.sign(a) else sp.Abs(a))
        if not h.has(x):
            raise NoClosedFormError(
                f"the map has no density: {brief(g)} is constant from {x} = {start} to {end}."
            )
        if any(kink.has(x) for kink in h.atoms(sp.Abs)):
            raise _unknown_course(g)
        slope = factored(h.diff(x))
        for a, b in _cut(fraction(slope), g, x, start, end, known):
            yield Branch(a, b, h, _direction(slope, g, x, a, b, known))


def _edges(g: sp.Expr, x: sp.Symbol) -> Iterator[sp.Expr]:
    """Formulas between whose zeros g is smooth, and real either everywhere or nowhere."""
    for part in sp.preorder_traversal(g):
        if part.is_Atom or part.is_Add or part.is_Mul or not part.has(x):
            continue
        if part.is_Pow:
            yield from [part.base] * (not (part.exp.is_integer and part.exp.is_nonnegative))
        elif part.func in _POLES:
            yield _POLES[part.func](part.args[0])
        elif part.func in _EDGES:
            yield from (part.args[0] - edge for edge in _EDGES[part.func])
        else:
            raise _unknown_course(g)


def _unknown_course(g: sp.Expr) -> NoClosedFormError:
    return NoClosedFormError(f"it is unknown where {brief(g)} rises or falls.")


def _cut(
    formulas: Iterable[sp.Expr],
    g: sp.Expr,
    x: sp.Symbol,
    lo: sp.Expr,
    hi: sp.Expr,
    known: Assumptions,
) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """The stretches between all points at which a factor of a formula may change its sign."""
    within, points = known.given(*inside(x, lo, hi)), set()
    parts = (part for formula in formulas if formula.has(x) for part in fraction(formula))
    for factor in (f for part in parts for f in vanishing_factors(factored(part), x)):
        if within.sign(factor) or isinstance(factor, sp.Abs):  # kinks are edges of their own
            continue
        if (zeros := _zeros(factor, x, lo, hi, known)) is not None:
            points |= set(zeros)
        elif {-1, 1} <= within.signs(_tangents_hidden(factor)):
            raise _unknown_course(g)
    ranks = {p: sum(known.sign(p - other) == 1 for other in points) for p in points}
    if len(set(ranks.values())) < len(points):
        raise NoClosedFormError(f"the turning points of {brief(g)} cannot be put in order.")
    return pairwise([lo, *sorted(points, key=ranks.__getitem__), hi])


def _zeros(
    factor: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, known: Assumptions
) -> list[sp.Expr] | None:
    """All of those between lo and hi, or None if they are not known."""
    walls = inside(x, lo, hi)
    while isinstance(factor, sp.sinh | sp.tanh | sp.asinh | sp.atan | sp.erf):
        factor = factor.args[0]
    roots: list[tuple[sp.Expr, sp.Basic]] | None = None
    if not isinstance(factor, sp.sin | sp.cos):
        roots = symbolic_roots(factor, x, known.given(*walls))  # type: ignore[assignment]
    elif (turns := _half_turns(factor, x, (lo, hi), known)) is not None:
        start, rate = _phase(factor).xreplace({x: 0}), _phase(factor).diff(x)
        roots = [((k - start) / rate, sp.true) for k in range(turns[0] + 1, turns[1])]
    kept = []
    for point, is_real in roots or ():
        if (exists := known.holds(is_real)) is False:
            continue
        holds = known.holds(sp.And(*(wall.xreplace({x: point}) for wall in walls)))
        if holds is False:
            continue
        if not (holds and exists):
            if {-1, 1} <= known.given(*walls).signs(factor):
                raise NoClosedFormError(f"it is unknown whether {x} reaches {brief(point)}.")
            return None
        kept.append(point)
    return None if roots is None else kept


def _phase(wave: sp.Expr) -> sp.Expr:
    """The number of half turns, such that the wave is sin(pi*phase)."""
    return sp.expand_mul(wave.args[0] / sp.pi) + (sp.S.Half if isinstance(wave, sp.cos) else 0)


def _half_turns(
    wave: sp.Expr, x: sp.Symbol, ends: tuple[sp.Expr, sp.Expr], known: Assumptions
) -> tuple[int, int] | None:
    """Whole numbers between which the phase is proved to stay, if it is linear in x."""
    rate = _phase(wave).diff(x)
    if rate.has(x) or not known.sign(rate) or any(end.is_infinite for end in ends):
        return None
    return whole_range([_phase(wave).xreplace({x: end}) for end in ends], known, _MOST_TURNS + 2)


def _tangents_hidden(expr: sp.Expr) -> sp.Expr:
    """Tangents as real symbols, so that their squares have a sign."""
    calls = sp.ordered(expr.atoms(*_POLES))
    return expr.xreplace({call: sp.Symbol(f" {call}", real=True) for call in calls})


def _direction(
    slope: sp.Expr, g: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, known: Assumptions
) -> int:
    signs = {}
    for wave in sp.Mul.make_args(slope):
        is_wave = isinstance(wave, sp.sin | sp.cos) and wave.has(x)
        turns = _half_turns(wave, x, (lo, hi), known) if is_wave else None
        if turns is not None and turns[1] == turns[0] + 1:
            signs[wave] = sp.S.NegativeOne ** turns[0]
    plain = sp.Mul(*(signs.get(factor, factor) for factor in sp.Mul.make_args(slope)))
    found = known.given(*inside(x, lo, hi)).signs(_tangents_hidden(plain)) - {0}
    if len(found) != 1:
        raise _unknown_course(g)
    return next(iter(found))


def image_of(branch: Branch, x: sp.Symbol, known: Assumptions) -> list[sp.Expr]:
    """The least and the greatest value."""
    g, values = branch.formula, []
    for end, side in ((branch.lo, 1), (branch.hi, -1)):
        value = limit_at(g, x, end, side, known)
        if value is None and not end.is_infinite:
            value = g.xreplace({x: end})
        if value is None or value.has(sp.nan, sp.zoo, sp.I, sp.AccumBounds):
            raise NoClosedFormError(f"the limit of {brief(g)} at {x} = {end} was not found.")
        values.append(value)
    return values[:: branch.side]


def require_real(g: sp.Expr, within: Assumptions) -> None:
    """Between its edges a map is real everywhere or nowhere, so a few points tell."""
    typed = Typed(g, within.symbols)
    for point in within.samples(5):
        if typed.ball(*map(point.get, within.symbols)) is NoValue.NOT_REAL:
            raise NoClosedFormError(
                f"{brief(g)} is not real on all of the support. Narrow the limits."
            )


def inverse(
    g: sp.Expr, x: sp.Symbol, y: sp.Symbol, within: Assumptions, deadline: Deadline
) -> sp.Expr:
    """The solution of g = y that brings points of this branch back to where they started."""
    symbols, points = within.symbols, within.samples(5)
    forward = Typed(g, symbols)

    def strays(back: sp.Expr, point: dict[sp.Symbol, sp.Expr]) -> bool | None:
        values = [point[symbol] for symbol in symbols]
        if isinstance(image := forward.ball(*values, accuracy=250), NoValue):
            return None
        gap = Typed(back - x, (*symbols, y)).ball(*values, image, accuracy=250, radius=1e-30)
        if isinstance(gap, NoValue):
            return True if gap is NoValue.NOT_REAL else None
        with working_precision():
            return True if not gap.contains(0) else False if abs(gap) < 1e-20 else None

    def returns(back: sp.Expr) -> bool:
        answers = []
        for point in points:
            answers.append(strays(back, point))
            if answers[-1]:
                return False
        return False in answers and not any(strays(back, point) for point in within.edge_samples)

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
    elif isinstance(g, sp.cot):
        options = [k * sp.pi + sp.pi / 2 - sp.atan(value) for k in turns]
    elif isinstance(g, sp.cosh):
        options = [s * sp.acosh(value) for s in (1, -1)]
    elif hasattr(g, "inverse") and len(g.args) == 1:
        options = [g.inverse()(value)]
    for option in options:
        yield from _undone(inner, x, option)
