"""Cut the support at kinks, jumps and possible singular points, and resolve the switches.

The formula is walked from its leaves up, so the argument of a switch is already continuous on
each cell when its roots are sought. A switch is resolved only where all its roots are known.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

import sympy as sp
from sympy.core.relational import Relational
from sympy.functions.special.polynomials import OrthogonalPolynomial

from symsample._derive.numeric import between, sign_at, whole_part
from symsample._derive.oracle import OutOfReach
from symsample._derive.parameters import Undecided, region_of
from symsample._derive.points import Point, ascending, locate
from symsample._derive.regions import Region, relation_for, worded
from symsample._derive.roots import MOST_ROOTS, Stretch
from symsample._derive.signs import SIGNS_OF
from symsample._model.errors import InvalidDensityError, NoClosedFormError
from symsample._model.problem import Piece, Problem

# What SymPy raises when it is handed a formula that is complex, infinite or otherwise odd.
SYMPY_FAILURES = (
    TypeError,
    ValueError,
    ArithmeticError,
    NotImplementedError,
    RecursionError,
    sp.polys.polyerrors.BasePolynomialError,
)

_ENTIRE = (
    *(sp.Add, sp.Mul, sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.sech, sp.atan),
    *(sp.asinh, sp.erf, sp.erfc, sp.erfi, sp.Si, sp.Shi, sp.fresnels, sp.fresnelc),
    *(sp.airyai, sp.airybi, sp.airyaiprime, sp.airybiprime),
)
# The values of its last argument at which a function may be singular.
_SINGULAR_AT = {
    head: levels
    for levels, heads in {
        (0,): (
            *(sp.log, sp.coth, sp.csch, sp.acot, sp.acsch, sp.sinc, sp.Ei, sp.Ci, sp.Chi),
            *(sp.expint, sp.besselj, sp.bessely, sp.besseli, sp.besselk, sp.jn, sp.yn),
            *(sp.lowergamma, sp.uppergamma),
        ),
        (-1, 1): (sp.asin, sp.acos, sp.atanh, sp.acosh, sp.acoth, sp.erfinv, sp.assoc_legendre),
        (-1, 0, 1): (sp.asec, sp.acsc, sp.asech),
        (0, 1): (sp.li, sp.betainc, sp.betainc_regularized),
        (0, 2): (sp.erfcinv,),
        (1,): (sp.polylog, sp.elliptic_k, sp.elliptic_e, sp.zeta),
        (-1 / sp.E,): (sp.LambertW,),
    }.items()
    for head in heads
}
_POLES_FROM = {sp.tan: sp.pi / 2, sp.sec: sp.pi / 2, sp.cot: sp.S.Zero, sp.csc: sp.S.Zero}
_SAMPLED_TERMS = 8
_MOST_TERMS_IN_PIECES = 3000
_GAMMA_LIKE = (sp.gamma, sp.loggamma, sp.polygamma, sp.factorial)


@dataclass(frozen=True)
class _Cell:
    lo: Point
    hi: Point
    expr: sp.Basic
    smooth: bool


def split_support(problem: Problem) -> tuple[Piece, ...]:
    """The support as ascending pieces, each with the formula that holds on it.

    With parameters, the order of the ends is proved for all their allowed values. Where it
    depends on them, `NoClosedFormError` says what to assume.
    """
    if problem.parameters:
        return _split_family(problem)
    pieces: list[Piece] = []
    for ends in problem.intervals:
        lo, hi = (_without_switches(end, problem.variable) for end in ends)
        start, end = locate(lo), locate(hi)
        if start and end and region_of(lo, hi) and not start.precedes(end):
            raise InvalidDensityError(f"the limits ({lo}, {hi}) are not in ascending order.")
        if start is None or end is None:
            pieces.append(Piece(lo, hi, problem.expr, smooth=False))
            continue
        cells = _split(problem.expr, Stretch(problem.variable, start, end))
        pieces += [Piece(c.lo.exact, c.hi.exact, c.expr, c.smooth) for c in cells]
    return tuple(pieces)


def _split_family(problem: Problem) -> tuple[Piece, ...]:
    region = Region(problem)
    try:
        pieces = split_support(region.problem)
    except OutOfReach as reason:
        raise NoClosedFormError(f"{problem.written} cannot be split exactly: {reason}.") from None
    except Undecided as question:
        choices = [relation_for(question.constant, o) for o in question.options if o != {0}]
        for lo, hi in problem.intervals:
            gap = hi - lo
            if gap.is_polynomial() and gap.is_finite and region.assumptions.sign(gap) is None:
                choices = [relation_for(gap, frozenset({1}))]
        raise NoClosedFormError(
            f"the order of the ends and break points of {problem.written} depends on its "
            f"parameters. Assume {' or '.join(map(worded, choices))}."
        ) from None
    own = region.restored
    return tuple(
        Piece(own(p.lo), own(p.hi), own(p.expr), p.smooth and region.proved) for p in pieces
    )


def _without_switches(constant: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """A constant such as Max(a, 0), as what it is in the region of its parameters."""
    unit = Stretch(x, Point(sp.S.Zero, Fraction(0)), Point(sp.S.One, Fraction(1)))
    return _split(constant, unit)[0].expr


def _split(expr: sp.Basic, stretch: Stretch) -> list[_Cell]:
    whole = _Cell(stretch.lo, stretch.hi, expr, smooth=True)
    if expr == stretch.x:
        return [whole]
    if stretch.x not in expr.free_symbols and not (
        region_of(expr) and expr.has(Relational, sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max)
    ):
        return [whole]
    try:
        if isinstance(expr, sp.Piecewise):
            return _split_piecewise(expr, stretch)
        if expr.is_Add and _is_too_long_to_cut(expr.args, stretch):
            return [replace(whole, smooth=False)]
        cells: list[_Cell] = []
        for lo, hi, parts in _overlay([_split(arg, stretch) for arg in expr.args]):
            args = tuple(part.expr for part in parts)
            inner = Stretch(stretch.x, lo, hi)
            smooth = all(part.smooth for part in parts)
            found = _resolve(expr.func, args, inner) if smooth else None
            if found is None or len(cells) + len(found) > 4 * MOST_ROOTS:
                rebuilt = expr if args == expr.args else expr.func(*args)
                cuts = _singular_points(expr.func, args, inner) if found is None else None
                is_smooth = (smooth and cuts is not None) or not rebuilt.has(stretch.x)
                found = [_Cell(s.lo, s.hi, rebuilt, is_smooth) for s in _cut(inner, cuts or [])]
            cells += found
    except SYMPY_FAILURES:
        return [replace(whole, smooth=False)]
    return cells


def _is_too_long_to_cut(terms: Sequence[sp.Basic], stretch: Stretch) -> bool:
    """Whether, to judge by a sample, a sum would fall into many pieces with many terms each."""
    if len(terms) < 4 * _SAMPLED_TERMS:
        return False
    sample = [_split(term, stretch) for term in terms[:: len(terms) // _SAMPLED_TERMS]]
    counts = [sum(part.expr != 0 for part in parts) for *_, parts in _overlay(sample)]
    scale = len(terms) / len(sample)
    shared = sum(max(0, count - 1) for count in counts) * scale**2
    return 2 * len(counts) > len(sample) and shared > _MOST_TERMS_IN_PIECES


def _cut(stretch: Stretch, points: list[Point]) -> list[Stretch]:
    return [Stretch(stretch.x, *ends) for ends in pairwise([stretch.lo, *points, stretch.hi])]


def _overlay(splits: Sequence[list[_Cell]]) -> Iterator[tuple[Point, Point, list[_Cell]]]:
    """The common refinement of several splits, with the cell of each that covers every part."""
    if all(len(cells) == 1 for cells in splits):
        yield splits[0][0].lo, splits[0][0].hi, [cells[0] for cells in splits]
        return
    starts = [[cell.lo.at for cell in cells] for cells in splits]
    inner = ascending(cell.lo for cells in splits for cell in cells[1:])
    for lo, hi in pairwise([splits[0][0].lo, *inner, splits[0][-1].hi]):
        at = between(lo.at, hi.at)
        yield lo, hi, [c[bisect_right(s, at) - 1] for c, s in zip(splits, starts, strict=True)]


def _signs(expr: sp.Expr, stretch: Stretch) -> list[tuple[Stretch, int]] | None:
    """The stretches on which a continuous function keeps its sign."""
    roots = stretch.roots(expr) if expr.has(stretch.x) else []
    if roots is None:
        return None
    signs = []
    for part in _cut(stretch, roots):
        sign = part.sign(expr)
        if sign is None:
            return None
        signs.append((part, sign))
    return signs


def _resolve(
    head: type[sp.Basic], args: tuple[sp.Basic, ...], stretch: Stretch
) -> list[_Cell] | None:
    """Replace a switch by its value on each cell; None if it is no switch, or is unsolved."""
    if head in (sp.Min, sp.Max):
        return _resolve_extreme(1 if head is sp.Max else -1, args, stretch)
    if head in (sp.floor, sp.ceiling, sp.frac, sp.Mod):
        return _resolve_steps(head, args, stretch)
    argument = args[0]
    if issubclass(head, Relational):
        argument = args[0] - args[1]
        values = {sign: sp.S(sign in SIGNS_OF[head.rel_op]) for sign in (-1, 0, 1)}
    elif head is sp.Abs:
        values = {sign: sign * argument for sign in (-1, 0, 1)}
    elif head is sp.sign:
        values = {sign: sp.Integer(sign) for sign in (-1, 0, 1)}
    elif head is sp.Heaviside:
        values = {-1: sp.S.Zero, 0: args[1], 1: sp.S.One}
    else:
        return None
    signs = _signs(argument, stretch)
    if signs is None:
        return None
    return [_Cell(part.lo, part.hi, values[sign], smooth=True) for part, sign in signs]


def _resolve_extreme(side: int, args: tuple[sp.Expr, ...], stretch: Stretch) -> list[_Cell] | None:
    cells = [_Cell(stretch.lo, stretch.hi, args[0], smooth=True)]
    for rival in args[1:]:
        winners: list[_Cell] = []
        for cell in cells:
            signs = _signs(rival - cell.expr, Stretch(stretch.x, cell.lo, cell.hi))
            if signs is None:
                return None
            for part, sign in signs:
                winner = rival if sign == side else cell.expr
                joins = winners and winners[-1].expr == winner
                start = winners.pop().lo if joins else part.lo
                winners.append(_Cell(start, part.hi, winner, smooth=True))
        cells = winners
    return cells


def _resolve_steps(head: type, args: tuple[sp.Expr, ...], stretch: Stretch) -> list[_Cell] | None:
    period = args[1] if head is sp.Mod else sp.S.One
    quotient = (-args[0] if head is sp.ceiling else args[0]) / period
    if period.has(stretch.x) or not quotient.has(stretch.x):
        return None
    steps = stretch.crossings(quotient, sp.S.Zero, sp.S.One)
    if steps is None:
        return None
    cells = []
    for part in _cut(stretch, steps):
        whole = whole_part(quotient, stretch.x, between(part.lo.at, part.hi.at))
        if whole is None:
            return None
        value = {sp.floor: whole, sp.ceiling: -whole}.get(head, args[0] - whole * period)
        cells.append(_Cell(part.lo, part.hi, value, smooth=True))
    return cells


def _singular_points(head: type, args: tuple[sp.Expr, ...], stretch: Stretch) -> list[Point] | None:
    """Where a function of smooth arguments may be singular; None if that is not known."""
    if head in _ENTIRE or not any(arg.has(stretch.x) for arg in args):
        return []
    if head is sp.Pow:
        base, exponent = args
        if not base.has(stretch.x) or (exponent.is_integer and exponent.is_nonnegative):
            return []
        return stretch.roots(base)
    argument = args[-1]
    if any(arg.has(stretch.x) for arg in args[:-1]):
        return None
    if head in _POLES_FROM:
        return stretch.crossings(argument, _POLES_FROM[head], sp.pi)
    if head in _GAMMA_LIKE:
        signs = _signs(argument + 1 if head is sp.factorial else argument, stretch)
        if signs is None:
            return None
        poles = [s.crossings(argument, sp.S.Zero, sp.S.One) for s, sign in signs if sign < 0]
        return _merge([[part.lo for part, _ in signs[1:]], *poles])
    if head in _SINGULAR_AT:
        return _merge([stretch.roots(argument - level) for level in _SINGULAR_AT[head]])
    is_polynomial = issubclass(head, OrthogonalPolynomial) and args[0].is_Integer
    return [] if is_polynomial and sign_at(args[0]) != -1 else None


def _merge(lists: list[list[Point] | None]) -> list[Point] | None:
    return None if None in lists else ascending(p for points in lists for p in points or ())


def _split_piecewise(expr: sp.Piecewise, stretch: Stretch) -> list[_Cell]:
    """Give each branch the cells on which its condition is the first to hold.

    Sets of cells are the bits of an integer, which keeps a thousand branches quick.
    """
    conditions = [_split(condition, stretch) for _, condition in expr.args]
    inner = ascending(cell.lo for cells in conditions for cell in cells[1:])
    ends = [stretch.lo, *inner, stretch.hi]
    samples = [between(lo.at, hi.at) for lo, hi in pairwise(ends)]
    untaken = (1 << len(samples)) - 1
    cells: list[_Cell] = []

    def take(bits: int, formula: sp.Basic, *, resolved: bool) -> None:
        for first, stop in _runs(bits):
            part = Stretch(stretch.x, ends[first], ends[stop])
            whole = _Cell(part.lo, part.hi, formula, smooth=False)
            cells.extend(_split(formula, part) if resolved else _split_branches(whole, part))

    for index, condition in enumerate(conditions):
        for cell in condition:
            if cell.expr is sp.false:
                continue
            first, stop = (bisect_right(samples, end.at) for end in (cell.lo, cell.hi))
            bits = untaken & ((1 << stop) - (1 << first))
            untaken ^= bits
            if cell.expr is sp.true:
                take(bits, expr.args[index].expr, resolved=True)
            elif bits:
                take(bits, sp.Piecewise(*expr.args[index:]), resolved=False)
    take(untaken, sp.nan, resolved=True)  # as in SymPy, where no condition holds
    return sorted(cells, key=lambda cell: cell.lo.at)


def _split_branches(cell: _Cell, stretch: Stretch) -> list[_Cell]:
    """Keep an unresolved Piecewise whole, but cut wherever one of its parts would be cut."""
    parts = [part for branch in cell.expr.args for part in getattr(branch, "args", ())]
    cuts = ascending(c.lo for part in parts for c in _split(part, stretch)[1:])
    return [replace(cell, lo=part.lo, hi=part.hi) for part in _cut(stretch, cuts)]


def _runs(bits: int) -> Iterator[tuple[int, int]]:
    """The half-open ranges of consecutive set bits."""
    while bits:
        lowest = bits & -bits
        carried = bits + lowest
        yield lowest.bit_length() - 1, (carried & -carried).bit_length() - 1
        bits &= carried
