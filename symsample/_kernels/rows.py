"""One draw for each row of parameter values, in blocks."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[Any]

ROW_BLOCK = 16384
TINY = 1e-300
NOT_SERVED = "this code would lose the law to rounding. Compile the density for these numbers"


class RowError(ValueError):
    """There is no draw for the row at `index` of a block.

    Where only some rows were given up, `draws` has the others' and `pending` marks those.
    """

    def __init__(self, message: str, index: int, draws: Any = None, pending: Any = None) -> None:
        super().__init__(message)
        self.index, self.draws, self.pending = index, draws, pending


class DoubtError(ValueError):
    """Values fail a test in doubles, which does not prove that they give no density."""


def row_text(index: int, shape: tuple[int, ...], values: Mapping[str, Values]) -> str:
    """The values at a flat index of their common shape, with that index."""
    place = tuple(int(k) for k in np.unravel_index(index, shape))
    given = ", ".join(
        f"{k} = {float(np.broadcast_to(v, shape)[place])!r}" for k, v in values.items()
    )
    return f"{given} at index {place[0] if len(place) == 1 else place}" if place else given


def require(
    holds: Values, what: str, values: Mapping[str, Values], *, error: type = ValueError
) -> None:
    """Raise for the first row at which a condition fails."""
    if not np.all(holds):
        shape = np.broadcast_shapes(*(np.shape(value) for value in values.values()))
        first = int(np.argmin(np.broadcast_to(holds, shape)))
        verdict = "is not allowed" if error is ValueError else "is refused"
        raise error(f"{row_text(first, shape, values)} {verdict}: {what}.")


def is_moderate(value: Any, least: float, most: float) -> Any:
    """Whether its size lies between two others."""
    size = np.abs(value)
    return (size >= least) & (size <= most)


def rows_served(ordinary: Any, looks_closer: Callable[..., Any], *rows: Values) -> Values:
    """Whether doubles keep the law. Only the rows that are not ordinary get the closer look."""
    fine, *columns = (np.array(column) for column in np.broadcast_arrays(ordinary, *rows))
    places = np.flatnonzero(~fine)
    for begin in range(0, places.size, ROW_BLOCK):
        part = places[begin : begin + ROW_BLOCK]
        fine.flat[part] = looks_closer(*(column.flat[part] for column in columns))
    return fine


def require_served(
    ordinary: Any, looks_closer: Callable[..., Any], values: Mapping[str, Values]
) -> None:
    """Raise for the first row whose law doubles would not keep."""
    if not np.all(ordinary):
        served = rows_served(ordinary, looks_closer, *values.values())
        require(served, NOT_SERVED, values, error=DoubtError)


def blocks_of(out: Values, *inputs: Values) -> Iterator[tuple[Values, ...]]:
    """Flat blocks of `out`, to be written to, each with its rows of the broadcast inputs."""
    modes: Any = [["writeonly"]] + [["readonly"]] * len(inputs)
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    with np.nditer([out, *inputs], flags, modes, order="C", buffersize=ROW_BLOCK) as blocks:
        yield from blocks


def fill_by_rows(
    out: Values, rng: np.random.Generator, draw: Callable[..., Values], values: Mapping[str, Values]
) -> None:
    """Overwrite an array with draw(size, rng, *rows), for the values broadcast to its shape."""
    done = 0
    with np.errstate(all="ignore"):
        for block, *rows in blocks_of(out, *values.values()):
            try:
                block[:] = draws = draw(block.size, rng, *rows)
                usable = np.isfinite(draws) if out.dtype.kind == "f" else np.abs(draws) < 2**63
                if not usable.all():
                    raise RowError("a draw is too large for its type", int(usable.argmin()))
            except RowError as error:
                row = row_text(done + error.index, out.shape, values)
                raise FloatingPointError(f"for {row}, {error}") from None
            done += block.size


def open_uniforms(size: int, rng: np.random.Generator) -> Values:
    """Uniforms, with 0 moved to the middle of the first step so that quantiles are finite."""
    u = rng.random(size)
    return np.asarray(np.maximum(u, 2.0**-54, out=u))


def tiny_logs(power: Any, size: int, rng: np.random.Generator) -> Values:
    """Logarithms of draws from z**(power - 1) below `TINY`, where z itself may underflow."""
    return np.asarray(np.log(TINY) - rng.standard_exponential(size) / power)


def reject_by_rows(
    size: int,
    rng: np.random.Generator,
    propose: Callable[..., Values],
    log_ratio: Callable[..., Values],
    *rows: Values,
) -> Values:
    """Rejection for each row. As rows finish, the others get more proposals at a time.

    `log_ratio(x, level, *rows)` need be right only as to whether it is above the level.
    """
    out, waiting, spent = np.empty(size), np.arange(size), 0
    while waiting.size:
        tries = min(max(1, ROW_BLOCK // waiting.size), 1 + spent)
        values = [np.repeat(row[waiting], tries) for row in rows]
        try:
            x = propose(waiting.size * tries, rng, *values)
            level = np.log(rng.random(x.size))
            kept = (level < log_ratio(x, level, *values)).reshape(-1, tries)
        except RowError as error:
            raise RowError(str(error), waiting[error.index // tries]) from None
        out[waiting] = x[kept.argmax(axis=1) + tries * np.arange(waiting.size)]
        waiting, spent = waiting[~kept.any(axis=1)], spent + tries
        # Either of these is all but impossible at a rate of one in a million.
        if waiting.size and (spent > 4e7 or (waiting.size == size and spent * size > 4e7)):
            raise RowError(
                "the acceptance rate is under 1e-6. Use subs, and no proposal",
                waiting[0],
            )
    return out
