"""The ways in which a row of values is served, the fastest first.

The family's own code takes the rows whose law it keeps in doubles, and the adaptive method those
of the rest that it does. Each row that is left is compiled from its numbers, or refused by index.
"""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from symsample._families.running import Running
from symsample._kernels.rows import fill_by_rows, row_text
from symsample._laws.base import Array, Compiled
from symsample._model.errors import InvalidDensityError, SymsampleError, UnsupportedError

Row = tuple[float, ...]
# Compiles the family at numbers for its parameters, with a prefix for the names in its code.
Specialise = Callable[[Mapping[sp.Symbol, float], str], Compiled]

MOST_SEPARATE_ROWS = 200
_MOST_RESTARTS = 20


class Values(dict[sp.Symbol, Array]):
    """Values that passed `bind`, with the laws of the rows that were compiled from numbers."""

    def __init__(self, values: Mapping[sp.Symbol, Array], specialise: Specialise | None) -> None:
        super().__init__(values)
        self.shape = np.broadcast_shapes(*(value.shape for value in values.values()))
        self.are_served = True  # all of them, by the family's own code
        self._specialise, self._lock = specialise, threading.Lock()
        self._laws: dict[Row, Compiled] = {}

    def row_at(self, index: int) -> Row:
        """The numbers at a flat index."""
        return tuple(float(np.broadcast_to(v, self.shape).flat[index]) for v in self.values())

    def text(self, row: Row) -> str:
        """The numbers, with the first index at which they stand."""
        same = np.broadcast_to(is_row(list(self.values()), row), self.shape)
        return row_text(int(same.argmax()), self.shape, {s.name: v for s, v in self.items()})

    def compiled(self, row: Row) -> Compiled:
        """The law of one row, from its numbers."""
        if self._specialise is None:
            raise UnsupportedError(
                "this needs a law without parameters. Give them values with subs."
            )
        with self._lock:
            if row not in self._laws:
                self._laws[row] = self._specialise(dict(zip(self, row, strict=True)), "fixed_")
            return self._laws[row]

    def apply(self, row: Row, action: Callable[[Compiled], Any]) -> Any:
        """Use the law of one row. Its errors name the row."""
        try:
            return action(self.compiled(row))
        except InvalidDensityError as error:
            raise InvalidDensityError(f"{self.text(row)} is not allowed: {error}") from None
        except (SymsampleError, FloatingPointError) as error:
            raise UnsupportedError(f"for {self.text(row)}, {str(error).rstrip('.')}.") from None

    def separate(self, rows: Sequence[Array], why: str) -> Iterator[tuple[Row, Array]]:
        """The distinct rows among some, each with its places. Raises if they are too many."""
        table, labels = np.unique(np.transpose(rows), axis=0, return_inverse=True)
        distinct = [tuple(row) for row in table.tolist()]
        if len({*distinct, *self._laws}) > MOST_SEPARATE_ROWS:
            first = self.text(tuple(float(row[0]) for row in rows))
            raise UnsupportedError(
                f"for {first} and others, {why}. Such rows are compiled one at a time, and at "
                f"most {MOST_SEPARATE_ROWS} different ones. Bind fewer of them at once."
            )
        for k, row in enumerate(distinct):
            yield row, labels.reshape(-1) == k  # NumPy 2.0.0 gives the labels a second axis


def is_row(columns: Sequence[Array], row: Row) -> Array:
    """Where some columns of values hold these numbers."""
    same = (column == value for column, value in zip(columns, row, strict=True))
    return np.asarray(reduce(np.logical_and, same))


def served_by(way: Running, rows: Sequence[Array]) -> Array:
    """The rows, in flat arrays, that meet a way's needs. A run of equal ones is tested once."""
    is_new = np.append(True, np.any([row[1:] != row[:-1] for row in rows], axis=0))
    return np.asarray(way.serves([row[is_new] for row in rows])[np.cumsum(is_new) - 1])


class _RestartError(Exception):
    """The code met a fault in a row, so that none of its draws for that row can be trusted."""


class Drawing:
    """One sample, with each row drawn in the first way that serves it."""

    def __init__(
        self,
        values: Values,
        draw_rows: Callable[..., Array],
        ways: Callable[[], Iterator[Running]],
        dtype: Any,
    ) -> None:
        """`draw_rows` is that of the first of the `ways`."""
        self._values, self._own, self._ways, self._dtype = values, draw_rows, ways, dtype
        self._separate: set[Row] = set()  # rows that no way is asked for again
        self._restarts = 0

    def fill(self, out: Array, rng: np.random.Generator, columns: Sequence[Array]) -> None:
        """Overwrite an array with draws, for the columns of values broadcast to its shape."""
        names = dict(zip((symbol.name for symbol in self._values), columns, strict=True))
        while True:
            try:
                return fill_by_rows(out, rng, self._draw, names)
            except _RestartError as error:
                row, reason = error.args
                self._separate.add(row)
                self._restarts += 1
                self._values.apply(row, id)
                if self._restarts > _MOST_RESTARTS:
                    raise UnsupportedError(f"for {self._values.text(row)}, {reason}.") from None

    def _draw(self, size: int, rng: np.random.Generator, *rows: Array) -> Array:
        is_plain = self._values.are_served and not self._separate
        if is_plain:
            out, pending = _attempt(self._own, rng, rows)
            if pending is None:
                return out
        else:
            out, pending = np.zeros(size, self._dtype), np.ones(size, bool)
        faulty = np.any(
            [np.zeros(size, bool), *(is_row(rows, row) for row in self._separate)], axis=0
        )
        for k, way in enumerate(self._ways()):
            chosen = np.flatnonzero(pending & ~faulty)
            if chosen.size and not (is_plain and k == 0):
                chosen = chosen[served_by(way, [row[chosen] for row in rows])]
                if chosen.size:
                    out[chosen], left = _attempt(way.draw, rng, [row[chosen] for row in rows])
                    pending[chosen] = False if left is None else left
            if not (pending & ~faulty).any():
                break
        if (rest := np.flatnonzero(pending)).size:
            why = "the family's code would lose the law to rounding"
            for row, mine in self._values.separate([row[rest] for row in rows], why):
                count = int(mine.sum())
                self._separate.add(row)
                out[rest[mine]] = self._values.apply(row, lambda law, n=count: law.sample(n, rng))  # type: ignore[misc]
        return out


def _attempt(
    draw_rows: Callable[..., Array], rng: np.random.Generator, rows: Sequence[Array]
) -> tuple[Array, Array | None]:
    """Draws, and which of them were given up."""
    try:
        return draw_rows(rows[0].size, rng, *rows), None
    except ValueError as error:
        fault: Any = error  # each module has a class of its own for it
        if not hasattr(fault, "pending"):
            raise
        if fault.pending is None:
            raise _RestartError(
                tuple(float(row[fault.index]) for row in rows), str(error)
            ) from None
        return fault.draws, fault.pending
