"""What the formula says before any draw: where an integral diverges, and what a proposal misses."""

import heapq
import math
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import sympy as sp
from flint import arb

from symsample._audit.typed import Typed
from symsample._derive.pieces import split_support
from symsample._derive.ratio import ratio_pieces
from symsample._enclose.boxes import Field
from symsample._enclose.charts import make_charts
from symsample._enclose.ends import End
from symsample._enclose.nodes import NotRealError
from symsample._enclose.precision import working_precision
from symsample._enclose.translate import number
from symsample._methods.analysis import analyse
from symsample._methods.census import take_census
from symsample._model.budget import SECOND, attempt, charge
from symsample._model.errors import InvalidDensityError, UnboundedRatioError, UnsupportedError
from symsample._model.literals import readable
from symsample._model.pairs import Pair
from symsample._model.problem import JointProblem, Problem
from symsample._model.wording import brief
from symsample._nesting.boxes import checked_value, hull, inside, probes, seek_negative
from symsample._nesting.truth import place_text

_MOST_AXES = 6
_BUDGET = 1.5 * SECOND
_LOST_TERM = re.compile(r"infinite or undefined at \S+ = (-?\d+)\.")


def _on_a_line(problem: JointProblem, expr: sp.Expr) -> Problem:
    ((x, lo, hi),) = problem.limits
    return Problem(expr, x, ((lo, hi),), readable(expr), discrete=problem.discrete)


def _examine(line: Problem) -> object:
    return take_census(line) if line.discrete else analyse(line)


def check_target(problem: JointProblem) -> None:
    """Raise if a target that is never compiled is found to be negative, complex or improper."""
    if len(problem.limits) == 1:
        line = replace(_on_a_line(problem, problem.expr), written=problem.written)
        with suppress(UnsupportedError):
            if attempt(lambda: _examine(line), _BUDGET):
                return
    with suppress(UnsupportedError):
        seek_negative(problem)
        attempt(lambda: _descend(problem), _BUDGET / 5)
    if place := divergence(problem, sp.Abs(problem.expr)):
        raise InvalidDensityError(
            f"{brief(problem.written)} is not integrable: it diverges {place}."
        )


def _descend(problem: JointProblem) -> None:
    """Halve the box with the lowest floor, to find a negative corner that the probes miss."""
    variables = [limit[0] for limit in problem.limits]
    field = Field([sp.Piecewise((problem.expr, inside(problem)), (0, True))], variables)
    lo, hi = (np.arcsinh(ends).tolist() for ends in hull(problem.limits)[:2])
    queue = [(-math.inf, lo, hi)]
    with working_precision():
        while queue:
            charge(problem.expr, 10)
            _, lo, hi = heapq.heappop(queue)
            middle = (np.add(lo, hi) / 2).tolist()
            point = np.rint(np.sinh(middle)) if problem.discrete else np.sinh(middle)
            checked_value(field, point.tolist(), variables, problem.written)
            k = int(np.subtract(hi, lo).argmax())
            cut_lo, cut_hi = ([*ends[:k], middle[k], *ends[k + 1 :]] for ends in (lo, hi))
            for box in ((lo, cut_hi), (cut_lo, hi)):
                (floor, _), _ = field.over(*np.sinh(np.clip(box, -700, 700)).tolist())
                if floor < 0:
                    heapq.heappush(queue, (float(floor), box[0], box[1]))


def divergence(problem: JointProblem, expr: sp.Expr) -> str | None:
    """Where the integral or sum of `expr`, which is not negative, is found to diverge.

    None does not show that it converges.
    """
    search = _divergence_along_rays if len(problem.limits) > 1 else _divergence_on_a_line
    with suppress(UnsupportedError):
        return attempt(lambda: search(problem, expr), _BUDGET)
    return None


def _divergence_on_a_line(problem: JointProblem, expr: sp.Expr) -> str | None:
    line = _on_a_line(problem, expr)
    pieces = () if line.discrete else split_support(line)
    with working_precision():
        for chart in make_charts(pieces, line.variable):
            if chart.endless and End(chart, far=True).diverges():
                return f"as {line.variable} -> {chart.direction * sp.oo}"
            if End(chart, far=False).diverges():
                return f"at {line.variable} = {readable(chart.anchor)}"
    if pieces and all(piece.smooth for piece in pieces):
        return None
    try:
        _examine(line)
    except InvalidDensityError as error:
        _, found, place = str(error).partition("diverges ")
        if line.discrete and (term := _LOST_TERM.search(str(error))):
            # One infinite term is enough, if it is not a 0/0 where the law has no mass.
            point = int(term[1])
            mass = Typed(problem.expr, [line.variable]).value(point)
            if isinstance(mass, arb) and mass > 0:
                return f"at {line.variable} = {point}"
        return place.split(". ")[0].rstrip(".") if found else None
    return None


def _divergence_along_rays(problem: JointProblem, expr: sp.Expr) -> str | None:
    """Toward every face and corner, the mass for each doubling of the scale must vanish."""
    variables = [limit[0] for limit in problem.limits]
    field = Field([sp.Piecewise((expr, inside(problem)), (0, True))], variables)
    with working_precision(1200):
        for ray in _rays(problem):
            charge(expr, 2)
            try:
                near, far = (_share(field, problem, ray, scale) for scale in (1e40, 1e120))
                # A law on a vast or a tiny scale begins to fall later.
                is_level = (
                    far > 0.99 * near > 0 and not _share(field, problem, ray, 1e305) < far / 2
                )
            except NotRealError:
                continue
            if is_level:
                return "as " + " and ".join(
                    f"{x} -> {end}"
                    for x, end in zip(variables, ray, strict=True)
                    if end is not None
                )
        return None if problem.discrete else _divergence_on_a_plane(field, problem, expr)


def _divergence_on_a_plane(field: Field, problem: JointProblem, expr: sp.Expr) -> str | None:
    """Toward the zeros of a divisor that is linear in some variable, as in x/y or 1/(x - y)."""
    variables = [limit[0] for limit in problem.limits]
    divisors = {power.base for power in expr.atoms(sp.Pow) if power.exp.is_negative}
    for divisor in sp.ordered(d.args[0] if isinstance(d, sp.Abs) else d for d in divisors):
        charge(expr, 10)
        for k, x in enumerate(variables):
            if not (divisor.is_polynomial(x) and (slope := divisor.diff(x)).is_number and slope):
                continue
            root = -divisor.xreplace({x: sp.S.Zero}) / slope
            place = _place(problem, (None,) * len(variables), 1)[0]
            with suppress(NotRealError):
                zero = Field([root], variables).at(place)
                for side in (-1, 1):
                    near, far, last = (
                        field.at([*place[:k], zero + side * gap, *place[k + 1 :]]) * gap
                        for gap in map(arb, (1e-40, 1e-120, 1e-305))
                    )
                    if far > 0.99 * near > 0 and last > far / 2:
                        return f"as {x} -> {readable(root)}"
    return None


def _rays(problem: JointProblem) -> Iterator[tuple[sp.Expr | None, ...]]:
    """For each variable, the end that it tends to, or None if it stays put."""
    options = [
        [
            None,
            *(end for end in ends if end.is_number and (end.is_infinite or not problem.discrete)),
        ]
        for _, *ends in problem.limits
    ]
    if len(options) <= _MOST_AXES:
        yield from (ray for ray in product(*options) if any(end is not None for end in ray))
    else:
        for k, ends in enumerate(options):
            yield from (
                tuple(end if j == k else None for j in range(len(options))) for end in ends[1:]
            )


def _share(
    field: Field, problem: JointProblem, ray: tuple[sp.Expr | None, ...], scale: float
) -> arb:
    place, volume = _place(problem, ray, scale)
    return field.at(place) * volume


def _place(
    problem: JointProblem, ray: tuple[sp.Expr | None, ...], scale: float
) -> tuple[list[arb], arb]:
    """A point far along a ray, and the volume for each doubling of the scale there."""
    place, volume = [], arb(1)
    for k, ((_, lo, hi), end) in enumerate(zip(problem.limits, ray, strict=True)):
        size = arb(scale) * (8 + k)
        if end is None:
            a, b = (number(e) if e.is_number and e.is_finite else None for e in (lo, hi))
            step = 1 if problem.discrete else 0.23 * (1 if a is None or b is None else b - a)
            place.append(a + step if a is not None else b - step if b is not None else arb(step))
        elif end.is_infinite:
            place.append(size if end is sp.oo else -size)
            volume *= size
        else:
            place.append(number(end) + (1 if end == lo else -1) / size)
            volume /= size
    return place, volume


def missed_part(problem: JointProblem, expr: sp.Expr, proposal: JointProblem) -> str | None:
    """Where `expr` is not zero but the proposal, in the same variables, is."""
    if len(problem.limits) == 1 and not problem.discrete:
        line = _on_a_line(problem, expr)
        try:
            pair = Pair(line, _on_a_line(proposal, proposal.expr))
            pieces = attempt(lambda: ratio_pieces(pair, split_support(line)), _BUDGET)
        except UnboundedRatioError as error:
            return str(error).partition("is zero ")[2].partition(", where")[0] or "in places"
        # A piece that is not smooth may hide a stretch on which the proposal is zero.
        if pieces is not None and all(piece.smooth for piece in pieces):
            return None
    variables, largest = [limit[0] for limit in problem.limits], sys.float_info.max
    with working_precision():
        box = [
            [
                max(-largest, min(largest, float(end))) if end.is_number else side * largest
                for end, side in ((lo, -1), (hi, 1))
            ]
            for _, lo, hi in problem.limits
        ]
        field = Field([sp.Piecewise((expr, inside(problem)), (0, True))], variables)
        for k, (x, *ends) in enumerate(proposal.limits):
            for side, end in enumerate(ends):
                if not (end.is_number and end.is_finite):
                    continue
                # The slab beyond this end of the proposal, without the end itself.
                slab = [list(span) for span in box]
                slab[k][1 - side] = float(end) + (2 * side - 1) * (
                    1 if problem.discrete else 1e-12 * (1 + abs(float(end)))
                )
                if slab[k][0] <= slab[k][1] and field.over(*zip(*slab, strict=True))[0][1] > 0:
                    return f"for {x} {'<>'[side]} {readable(end)}"
        offered = Field([sp.Piecewise((proposal.expr, inside(proposal)), (0, True))], variables)
        for point in probes(problem):
            with suppress(NotRealError):
                if offered.at(point).is_zero() and field.at(point) > 0:
                    return f"at {place_text(variables, point)}"
    return None
