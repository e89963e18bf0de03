"""The closed forms of a joint density."""

import sympy as sp

from symsample._derive.time_limit import Deadline
from symsample._joint.cells import Cell, Space
from symsample._joint.integrals import total
from symsample._joint.numerics import value_at
from symsample._model.description import Description
from symsample._model.errors import InvalidDensityError
from symsample._model.literals import exact, readable
from symsample._model.support import as_end


class JointFormulas:
    """The normaliser and the normalised density, in the user's symbols."""

    def __init__(self, given: Description) -> None:
        self._given, self._space = given, Space([given])
        self._mass: sp.Expr | None = None

    def normalizer(self, deadline: Deadline) -> sp.Expr:
        """The integral of the formula as written."""
        if self._mass is None:
            self._mass = deadline.enforce(lambda: self._total(deadline), "the normaliser")
        return self._mass

    def _total(self, deadline: Deadline) -> sp.Expr:
        space, given = self._space, self._given
        cells = space.cells(given)
        mass = total(space, cells, [space.posed(x) for x in given.variables], deadline)
        if mass.is_positive is False or not all(is_nonnegative(space, c) for c in cells):
            raise InvalidDensityError(
                f"{given.expr} is negative or has no mass within its limits. Check them."
            )
        return space.own(readable(mass))

    def pdf(self, point: object, deadline: Deadline) -> sp.Expr:
        """With symbols, the formula on the support; at numbers, the value, also outside it."""
        space, given = self._space, self._given
        if not isinstance(point, tuple | list | sp.Tuple) or len(point) != len(given.variables):
            raise InvalidDensityError(
                f"the point is {point!r}. Give a tuple with a value for each of {given.variables}."
            )
        values = sp.Tuple(*(as_end(value, "the argument", given.symbols) for value in point))
        written = sp.exp(given.expr) if given.log else given.expr
        formula = written / self.normalizer(deadline)
        if values.free_symbols:
            return formula.xreplace(dict(zip(given.variables, values, strict=True)))
        place = dict(zip(given.variables, exact(values), strict=True))
        if not all(v.is_integer if given.discrete else v.is_finite for v in place.values()):
            return sp.S.Zero
        support = space.own(space.support(given))
        closed = support.replace(sp.Gt, sp.Ge).replace(sp.Lt, sp.Le)
        try:
            within = closed.xreplace(place)
        except TypeError:  # an inner limit is not real outside the outer ones
            within = sp.false
        if within is sp.false:
            return sp.S.Zero
        value = formula.xreplace(dict(zip(given.variables, values, strict=True)))
        value = value.evalf() if values.has(sp.Float) and value.is_number else value
        return sp.Piecewise((value, within), (0, True))


def is_nonnegative(space: Space, cell: Cell) -> bool:
    """False if the formula is found to be negative somewhere in its cell."""
    known = space.known(cell.walls, cell.expr)
    if known.signs(cell.expr) <= {0, 1}:
        return True
    points = (*known.samples(40), *known.edge_samples)
    return not any(value_at(cell.expr, point) < 0 for point in points)
