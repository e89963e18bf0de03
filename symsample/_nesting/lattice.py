"""A mass function in several variables, as a table of all its points.

Needs: a finite support of at most 50,000 points, without parameters. Costs: one value in ball
arithmetic for each point, once; then a look-up for each draw.
"""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue
from symsample._enclose import intervals as iv
from symsample._enclose.boxes import Field
from symsample._enclose.precision import working_precision
from symsample._kernels.rows import Values
from symsample._methods import table
from symsample._model.budget import spend
from symsample._model.errors import InvalidDensityError
from symsample._model.problem import JointProblem
from symsample._model.steps import step
from symsample._model.wording import brief
from symsample._nesting.boxes import checked_value, hull, inside
from symsample._nesting.truth import Truth, place_text
from symsample._nesting.unit import Body, Unit

_MOST_POINTS = 50_000
_AUDITED = 20  # points of each kind


def plan(prefix: str, problem: JointProblem, truth: Truth) -> Unit | None:
    """List the masses on a box around the support; None if it is too large."""
    variables = [limit[0] for limit in problem.limits]
    with working_precision(256):
        lo, hi, _ = hull(problem.limits)
        first = [math.ceil(end) for end in lo]
        shape = tuple(math.floor(end) - start + 1 for start, end in zip(first, hi, strict=True))
        if math.prod(shape) > _MOST_POINTS or max(map(abs, (*lo, *hi))) > 2**53:
            return None
        field = Field([sp.Piecewise((problem.expr, inside(problem)), (0, True))], variables)
        spend(math.prod(shape) * field.cost / 4)
        points = list(product(*(range(a, a + n) for a, n in zip(first, shape, strict=True))))
        masses = [_mass(field, point, problem, truth) for point in points]
        total = sum(masses, arb(0))
        if total.is_zero():
            raise InvalidDensityError(f"{brief(problem.written)} is zero on all of its support.")
        if not iv.up(total) - iv.down(total) < 1e-30 * total:
            return None  # a value that is infinite, or a boundary that balls cannot decide
        chances = np.array([max(float(mass / total), 0) for mass in masses])
        _audit(chances, points, total.log(), truth)
    body = Body(prefix, ())
    body.lines += ["index = np.empty(size, np.int64)", f"{prefix.upper()}TABLE.fill(index, rng)"]
    result = f"np.array(np.unravel_index(index, {shape})) + np.array({first})[:, None]"
    blocks = (*table.listed_blocks(chances, prefix), *body.blocks("A point of the table.", result))
    how = step("Table", f"The masses at all {len(masses):,} points are listed, and one is picked.")
    return Unit(
        prefix, (), (True,) * len(shape), table.NAME, "proved", blocks, (how,), lambda: total
    )


def _mass(field: Field, point: Sequence[int], problem: JointProblem, truth: Truth) -> arb:
    """The mass at a point. On a break, which balls cannot decide, it is worked out exactly."""
    value = checked_value(field, point, truth.names, problem.written)
    if value.rel_accuracy_bits() > 128:
        return value
    spend(3 * field.cost)
    exactly = truth(dict(zip(truth.names, point, strict=True)), accuracy=128)
    if isinstance(exactly, NoValue):
        return value
    if exactly < 0:
        raise InvalidDensityError(
            f"{brief(problem.written)} is negative at {place_text(truth.names, point)}. A mass "
            "must not be negative."
        )
    return exactly


def _audit(chances: Values, points: Sequence[Sequence[int]], log_total: arb, truth: Truth) -> None:
    """Hold the listed chances to the typed formula, at likely points and at any."""
    rng = np.random.default_rng(0)
    likely = rng.choice(chances.size, _AUDITED, p=chances / chances.sum())
    for k in sorted({0, chances.size - 1, *likely, *rng.integers(chances.size, size=_AUDITED)}):
        true = truth.log_at(points[k], log_total)
        if true is not None and not math.isclose(
            math.exp(min(true, 1)), chances[k], rel_tol=1e-9, abs_tol=1e-30
        ):
            raise truth.failure("the listed mass", points[k])
