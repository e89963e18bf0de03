"""The printed map, held to the typed one at points of its sources."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from symsample._audit.typed import NoValue, decimal
from symsample._codegen.module import run_module, with_kernels
from symsample._enclose.precision import working_precision
from symsample._kernels.rows import Values
from symsample._model.errors import InvalidDensityError, UnsupportedError
from symsample._model.wording import brief
from symsample._nesting.combine import Link
from symsample._nesting.truth import Named, Place, Truth, place_text
from symsample._nesting.unit import Unit

_DRAWS = 4096  # their extremes are all that is seen of the tails of a built source
_ORDINARY = 6  # points that are compared, beside the extreme ones
_MOST_VARIED = 8
# Where a source has fallen so far below its usual height, 53-bit uniforms no longer reach.
_LEAST_HEIGHT = 1e-15
_NEAR = 1e-9  # of the way from the end of a limit to the nearest draw


class _Emitted:
    """The unit's code, with the draws of its sources replaced by given columns."""

    def __init__(self, unit: Unit, links: Sequence[Link], values: Place) -> None:
        self._module, self._unit, self._links = run_module(with_kernels(unit.blocks)), unit, links
        self._values = {name: float(values[name]) for name in unit.parameters}
        self.names = [variable.name for link in links for variable in link.variables]

    def _rows(self, names: Sequence[str], size: int) -> list[Values]:
        return [np.full(size, self._values[name]) for name in names]

    def draws(self) -> list[Values]:
        """Columns of the sources. Raises ValueError or FloatingPointError if they give none."""
        if self._values:
            self._module[f"{self._unit.prefix}check_parameters"](*self._rows([*self._values], 1))
        rng, units = np.random.default_rng(0), [link.unit for link in self._links]
        return [
            column
            for unit in units
            for column in self._module[unit.draw](_DRAWS, rng, *self._rows(unit.parameters, _DRAWS))
        ]

    def images(self, columns: Sequence[Values]) -> Values:
        """The results, as rows of doubles or of Python's integers."""
        rest, size = list(columns), len(columns[0])
        for link in self._links:
            own, rest = rest[: len(link.variables)], rest[len(link.variables) :]
            self._module[link.unit.draw] = lambda *_, own=own: own
        results = self._module[self._unit.draw](size, None, *self._rows([*self._values], size))
        return np.array([np.broadcast_to(result, size) for result in results], object)


def audit_map(
    unit: Unit,
    links: Sequence[Link],
    exprs: Sequence[sp.Expr],
    sources: Sequence[Truth | None],
    values: Place,
    tolerance: float = 1e-8,
) -> None:
    """Refuse a map that doubles get wrong, or that is not real where its sources have mass.

    With parameters, whose `values` are then given, only the first can be judged.
    """
    emitted, formulas = _Emitted(unit, links, values), [Named(expr) for expr in exprs]
    fixed = {name: decimal(float(value)) for name, value in values.items()}
    with np.errstate(all="ignore"):
        try:
            drawn = emitted.draws()
        except (ValueError, FloatingPointError):
            return  # these values are not allowed, or each draw will say what is wrong
        columns, at_ends = (drawn, []) if unit.parameters else _with_tails(drawn, links, sources)
        images = _images_or_nan(emitted, columns, len(exprs))
        for expr, formula, found in zip(exprs, formulas, images, strict=True):
            doubles = found.astype(np.float64)
            spread = _spread(doubles[:_DRAWS])
            for k in _telling(columns, doubles):
                point = [column[k].item() for column in columns]
                place = {**fixed, **dict(zip(emitted.names, point, strict=True))}
                where = place_text(emitted.names, point)
                true = formula(place)
                if isinstance(true, NoValue):
                    is_atom = all(isinstance(place[s.name], int) for s in expr.free_symbols)
                    is_fault = true is NoValue.NOT_REAL or (true is NoValue.SINGULAR and is_atom)
                    # In `a & b`, b need not be real where a fails.
                    is_guarded = math.isfinite(doubles[k]) and expr.has(sp.And, sp.Or)
                    if is_fault and not (is_guarded or unit.parameters):
                        raise InvalidDensityError(
                            f"the map {brief(expr)} is complex or undefined at {where}, where its "
                            "source has mass. Narrow the source's limits."
                        )
                elif not (
                    k in at_ends or _agrees(formula, place, true, found[k], spread, tolerance)
                ):
                    raise UnsupportedError(
                        f"doubles cannot evaluate the map {brief(expr)} accurately at {where}. "
                        "Rescale or simplify it."
                    )


def _images_or_nan(emitted: _Emitted, columns: list[Values], count: int) -> Values:
    """NaN for the points at which the code raises, as it would at a draw."""
    size = len(columns[0])
    with suppress(FloatingPointError):
        return emitted.images(columns)
    images = np.full((count, size), np.nan, object)
    for k in _telling(columns, np.zeros(size)):
        with suppress(FloatingPointError):
            images[:, k] = emitted.images([column[k : k + 1] for column in columns])[:, 0]
    return images


def _spread(values: Values) -> float:
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[3 * finite.size // 4] - finite[finite.size // 4]) if finite.size else 0.0


def _telling(columns: Sequence[Values], images: Values) -> list[int]:
    """Ordinary points, the extremes of the draws and of the tails, and some without an image."""
    found = [*range(_ORDINARY), *(~np.isfinite(images)).nonzero()[0][:_ORDINARY]]
    for column in (*columns[:_MOST_VARIED], np.nan_to_num(images)):
        found += [pick(c) for pick in (np.argmin, np.argmax) for c in (column[:_DRAWS], column)]
        found += [np.abs(column).argmin()]
    return sorted(set(map(int, found)))


def _with_tails(
    drawn: list[Values], links: Sequence[Link], sources: Sequence[Truth | None]
) -> tuple[list[Values], list[int]]:
    """The draws, and copies of the first with one variable far out, where its law has mass.

    Also the indices of those beside a finite end, where too little mass lies to need accuracy.
    """
    owners = [(link, law) for link, law in zip(links, sources, strict=True) for _ in link.variables]
    names = [variable.name for link in links for variable in link.variables]
    first = {name: column[0].item() for name, column in zip(names, drawn, strict=True)}
    rows, at_ends = list[dict[str, Any]](), list[int]()
    for name, column, (_, law) in list(zip(names, drawn, owners, strict=True))[:_MOST_VARIED]:
        usual = NoValue.UNDECIDED if law is None else law(first)
        if law is None or isinstance(usual, NoValue):
            continue
        for side in _far_values(column, law, name):
            for value, is_at_end in side:
                height = law({**first, name: value})
                with working_precision():
                    if not isinstance(height, NoValue) and height > _LEAST_HEIGHT * usual:
                        at_ends += [_DRAWS + len(rows)] * is_at_end
                        rows.append({**first, name: value})
                        break
    return [
        np.append(column, np.array([row[name] for row in rows], column.dtype))
        for name, column in zip(names, drawn, strict=True)
    ], at_ends


def _far_values(column: Values, law: Truth, name: str) -> list[list[tuple[Any, bool]]]:
    """On each side, values from the end of the limits inward to the draws."""
    limit, middle = law.given.limits[law.names.index(name)], float(np.median(column))
    sides = []
    for k, extreme in enumerate((float(column.min()), float(column.max()))):
        values = [
            middle + (extreme - middle) * times for times in (1000, 30, 10, 4, 2.6, 2.2, 1.8, 1.4)
        ]
        near = math.nan
        if len(limit) == 3 and limit[1 + k].is_number and limit[1 + k].is_finite:
            end = float(limit[1 + k])
            near = end + (extreme - end) * _NEAR
            values[:0] = [end] if law.given.discrete else [near] * (near != end)
        if law.given.discrete:
            values = [round(value) for value in values if abs(value) < 2**62]
        sides.append([(v, isinstance(v, float) and v == near) for v in values if math.isfinite(v)])
    return sides


def _agrees(
    formula: Named, place: Place, true: Any, found: Any, spread: float, tolerance: float
) -> bool:
    """Integers must be equal, and doubles near, as far as the rounding of the point allows."""
    with working_precision(128):
        if isinstance(found, int):
            error = abs(true - found) - 1e-6
        elif math.isfinite(found):
            error = abs(true - found) - tolerance * (abs(true) + spread) - 1e-300
        else:
            return True  # it is refused if it is ever drawn
        for name, value in place.items() if error > 0 else ():
            if isinstance(value, float):
                moved = formula({**place, name: value * (1 + 1e-13)})
                error -= math.inf if isinstance(moved, NoValue) else abs(moved - true)
        return not error > 0
