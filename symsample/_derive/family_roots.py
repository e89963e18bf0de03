"""All the zeros of a formula with parameters on an interval, each with its condition."""

import math
from collections.abc import Sequence
from itertools import pairwise

import sympy as sp

from symsample._derive.algebra import coefficients, substitute
from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import Root, numeric_roots, symbolic_roots
from symsample._derive.measured import expanded
from symsample._derive.pieces import split_support
from symsample._derive.ratio import between
from symsample._derive.respelling import rescalings, wave_factors
from symsample._model.problem import Piece, Problem

_MOST_HALF_TURNS = 8


def roots_between(
    factor: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, known: Assumptions
) -> list[Root] | None:
    """Roots that include every change of sign, or None. A condition also puts its root inside."""
    if (roots := _direct(factor, x, lo, hi, known)) is not None:
        return roots
    for form in rescalings(factor, x, lo, hi, known):
        if (roots := _direct(form.expr, form.y, form.lo, form.hi, known)) is not None:
            back = [Root(substitute(form.inverse, {form.y: y}), real) for y, real in roots]
            return back if form.y.is_positive is None else kept_between(back, lo, hi, known)
    return None


def kept_between(roots: list[Root], lo: sp.Expr, hi: sp.Expr, known: Assumptions) -> list[Root]:
    """Those that may lie inside an interval, on the condition that they do."""
    kept, x = [], sp.Dummy(real=True)
    for point, real in roots:
        if known.holds(real) is not False:
            needs = [real, *(relation.xreplace({x: point}) for relation in between(x, lo, hi))]
            kept += _provided(point, needs, known)
    return kept


def _provided(point: sp.Expr, needs: list[sp.Basic], known: Assumptions) -> list[Root]:
    verdicts = {need: known.holds(need) for need in needs}
    if False in verdicts.values():
        return []
    return [Root(point, sp.And(*(need for need, holds in verdicts.items() if holds is None)))]


def _direct(
    factor: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, known: Assumptions
) -> list[Root] | None:
    if factor.free_symbols == {x}:
        if (points := _numeric(factor, x, lo, hi, known)) is not None:
            roots = [Root(point) for point in points]
            return roots if lo.is_number and hi.is_number else kept_between(roots, lo, hi, known)
    elif (waves := wave_factors(factor, x)) is not None:
        lists = [_wave_roots(wave, x, lo, hi, known) for wave in waves]
        if waves and None not in lists:
            return [root for roots in lists for root in roots or ()]
    found = symbolic_roots(factor, x, known.given(*between(x, lo, hi)))
    if found is None:
        return None
    placed = _straddling(found, factor, x, (lo, hi), known)
    return kept_between(found, lo, hi, known) if placed is None else placed


def _numeric(
    factor: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, known: Assumptions
) -> list[sp.Expr] | None:
    """The zeros of a formula without parameters, wherever an interval that has some may reach."""
    if lo.is_number and hi.is_number:
        parts: Sequence[Piece] = [Piece(lo, hi, factor, smooth=True)]
    else:  # beyond the interval, the formula may have poles
        widest = (lo if lo.is_number else -sp.oo, hi if hi.is_number else sp.oo)
        parts = [
            part
            for part in split_support(Problem(factor, x, (widest,), factor))
            if (part.hi is sp.oo or lo.is_infinite or 1 in known.signs(part.hi - lo))
            and (part.lo is -sp.oo or hi.is_infinite or 1 in known.signs(hi - part.lo))
        ]
    found = [numeric_roots(factor, x, part) for part in parts]
    if not all(complete for _, complete in found):
        return None
    joints = [part.lo for part in parts[1:] if factor.xreplace({x: part.lo}) == 0]
    return [*(point for points, _ in found for point in points), *joints]


def _straddling(
    roots: list[Root],
    factor: sp.Expr,
    x: sp.Symbol,
    ends: tuple[sp.Expr, sp.Expr],
    known: Assumptions,
) -> list[Root] | None:
    """For a quadratic with an end between its roots: the one that lies on the inner side."""
    terms = coefficients(factor, x, 2) if len(roots) == 2 else None
    if terms is None or len(terms) != 3 or not (opening := known.sign(terms[2])):
        return None
    # Without a linear term they come in ascending order, and else in that of the formula.
    ordered = roots if terms[1] == 0 or opening == 1 else roots[::-1]
    heights = [
        sp.oo if end.is_infinite else expanded(opening * factor.xreplace({x: end})) for end in ends
    ]
    for own, other, root in zip(heights, heights[::-1], ordered[::-1], strict=True):
        if known.sign(own) == -1:
            return _provided(root.point, [other > 0], known)
    return None


def _wave_roots(
    factor: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, known: Assumptions
) -> list[Root] | None:
    """For a polynomial in one wave: a root on each half turn that passes through its level.

    A level that is only touched, at a crest, gives no change of sign.
    """
    if factor.free_symbols == {x}:
        return _direct(factor, x, lo, hi, known)
    [wave] = [call for call in factor.atoms(sp.sin, sp.cos, sp.tan) if call.has(x)]
    t, line = sp.Dummy("t", real=True), coefficients(wave.args[0], x, 1)
    if line is None or not all(c.is_number and c.is_finite for c in (*line, lo, hi)):
        return None
    levels = symbolic_roots(factor.xreplace({wave: t}), t, known)
    first, last = sorted(line[0] + line[1] * end for end in (lo, hi))
    offset = 0 if isinstance(wave, sp.cos) else sp.pi / 2
    turns = range(math.floor((first + offset) / sp.pi), math.ceil((last + offset) / sp.pi))
    if levels is None or len(turns) > _MOST_HALF_TURNS:
        return None
    cuts, roots = [first, *(k * sp.pi - offset for k in turns[1:]), last], []
    for k, ends in zip(turns, pairwise(cuts), strict=True):
        heights = [wave.func(end) for end in ends]
        poles = zip(heights, (-sp.oo, sp.oo), strict=True)
        least, most = sorted(pole if height is sp.zoo else height for height, pole in poles)
        for level, real in levels:
            flipped = (-1) ** (k % 2) * level
            angle = {sp.cos: sp.acos(flipped), sp.sin: sp.asin(flipped), sp.tan: sp.atan(level)}
            point = (k * sp.pi + angle[wave.func] - line[0]) / line[1]
            reached = [need.xreplace({t: level}) for need in between(t, least, most)]
            roots += _provided(point, [real, *reached], known)
    return roots
