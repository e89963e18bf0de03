"""Whether two densities in the same variables denote the same law."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symsample._checks.points import at_text, parameter_points, short_decimal, shown_value
from symsample._checks.verdict import Outcome
from symsample._derive.assumptions import Substitution
from symsample._derive.equality import proved_equal
from symsample._derive.time_limit import Deadline
from symsample._joint.assembly import assembled
from symsample._joint.cells import Space, inside
from symsample._joint.evidence import hull_of, scattered, with_support
from symsample._joint.numerics import precise, value_at
from symsample._joint.products import tidy
from symsample._model.description import Description
from symsample._model.errors import NoClosedFormError
from symsample._model.steps import step

# Floats stand for their decimals, and a relation between them may be off by a few ulps.
_TOLERANCE = 1e-10
_MOST_EDGES = 12


def compare(
    space: Space, pair: Sequence[Description], shown: Sequence[sp.Symbol], deadline: Deadline
) -> Outcome:
    """Refute, prove or support that the two are proportional. `shown` names the variables."""
    xs = [space.posed(x) for x in pair[0].variables]
    formulas = [with_support(space, given) for given in pair]
    known = space.known((), *(sp.Tuple(*formulas).free_symbols - set(xs)))
    settings = (*parameter_points(known, 5, formulas), *known.edge_samples[:_MOST_EDGES])
    tests = 0
    for values, more in chain(((v, []) for v in settings), _in_cases(space, pair, xs)):
        first: tuple[Any, Sequence[sp.Expr]] | None = None
        for point in (*_points(space, pair, values), *more):
            place = {**values, **dict(zip(xs, point, strict=True))}
            true, claimed = (precise(formula, (), place)() for formula in formulas)
            if not (mpmath.isfinite(true) and mpmath.isfinite(claimed)) or true == claimed == 0:
                continue
            tests += 1
            where = {**values, **dict(zip(shown, point, strict=True))}
            if true == 0 or claimed <= 0:
                fault = "negative" if claimed < 0 else "positive" if true == 0 else "0"
                text = f"the claim is {fault} and the derived density is not."
                return Outcome("refuted", (step("Support", *at_text(where), text),), where)
            first = first or (claimed / true, point)
            slack = _TOLERANCE * (1 + abs(mpmath.log(abs(true))))
            if abs(claimed / true / first[0] - 1) > slack:
                here, there = (mpmath.nstr(r, 12) for r in (claimed / true, first[0]))
                text = f"claim/derived is {here}, but it is {there} at "
                shown = [shown_value(value) for value in first[1]]
                other = sp.Tuple(*shown) if len(xs) > 1 else shown[0]
                return Outcome("refuted", (step("Ratio", *at_text(where), text, other),), where)
    tested = step("Tests", f"The two are in the same proportion at {tests} points.")
    if (ratio := _constant_ratio(space, pair, xs, deadline)) is not None:
        proof = step("Proof", "The supports agree, and claim/derived is the constant ", ratio)
        return Outcome("proved", (tested, proof))
    return Outcome("supported" if tests > 1 else "undecided", (tested,))


def _points(
    space: Space, pair: Sequence[Description], values: Substitution
) -> Iterator[list[sp.Expr]]:
    """Points all over both supports, and on both sides of each end."""
    for given in pair:
        limits = hull_of(space, given)
        xs = [limit[0] for limit in limits]
        columns, _ = scattered(limits, values, 24)
        rows = [row for row in np.array([columns[x] for x in xs]).T if np.isfinite(row).all()]
        points = [
            [sp.Integer(round(v)) if given.discrete else short_decimal(v, 7) for v in row]
            for row in rows
        ]
        yield from points
        for index, (_, *ends) in enumerate(limits if points else ()):
            for end in ends:
                edge = float(value_at(end, {**values, **dict(zip(xs, points[0], strict=True))}))
                if not math.isfinite(edge):
                    continue
                for offset in (-1, 0, 1) if given.discrete else (-1.37e-6, 1.37e-6):
                    near = short_decimal(edge + offset * (1 + 1e-6 * abs(edge)), 14)
                    near = sp.Integer(math.ceil(edge) + int(offset)) if given.discrete else near
                    yield [*points[0][:index], near, *points[0][index + 1 :]]


def _in_cases(
    space: Space, pair: Sequence[Description], xs: Sequence[sp.Symbol]
) -> Iterator[tuple[Substitution, list[list[sp.Expr]]]]:
    """Values of the parameters, with a point in one case of a formula, however narrow it is."""
    for given in pair:
        with suppress(NoClosedFormError):
            cells = space.cells(given)
            symbols = sp.Tuple(*(with_support(space, other) for other in pair), *xs)
            for cell in cells if len(cells) > 1 else ():
                for point in space.known(cell.walls, symbols).samples(1):
                    yield {s: v for s, v in point.items() if s not in xs}, [[point[x] for x in xs]]


def _constant_ratio(
    space: Space, pair: Sequence[Description], xs: Sequence[sp.Symbol], deadline: Deadline
) -> sp.Expr | None:
    try:
        (f, limits), (g, others) = (assembled(space, space.cells(given), xs) for given in pair)
    except NoClosedFormError:
        return None
    if sp.Matrix(limits).expand() != sp.Matrix(others).expand():
        return None
    known = space.known([wall for limit in limits for wall in inside(*limit)], f, g)
    cases = [e.args if e.is_Piecewise else ((e, sp.true),) for e in (f, g)]
    if [c for _, c in cases[0]] != [c for _, c in cases[1]]:
        return None
    ratios = []
    for (a, _), (b, _) in zip(*cases, strict=True):
        if a == b == 0:
            continue
        ratio = tidy((b / a).rewrite(sp.gamma), known)
        if ratio.has(*xs):
            ratio = deadline.attempt(lambda r=ratio: sp.simplify(r), 0.5) or ratio  # type: ignore[misc]
        if ratio.has(*xs, sp.nan, sp.zoo) or ratio == 0:
            return None
        ratios.append(ratio)
    same = all(proved_equal(ratios[0], ratio, known, deadline) for ratio in ratios)
    return ratios[0] if same and ratios else None
