"""Laws that are built from others, or have several variables. A draw is a sequence of columns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from symsample._kernels.rows import RowError, Values, row_text

COLUMN_BLOCK = 65536  # numbers at a time


def fill_columns(
    out: Values, rng: np.random.Generator, draw: Callable[..., Any], values: Mapping[str, Values]
) -> None:
    """Overwrite `out`, whose last axis holds the variables, with draw(size, rng, *rows)."""
    shape, flat = out.shape[:-1], out.reshape(-1, out.shape[-1])
    block = max(1024, COLUMN_BLOCK // out.shape[-1])
    spread: list[Any] = [np.broadcast_to(value, shape) for value in values.values()]
    # A broadcast array is flattened a block at a time, so that it is never copied whole.
    spread = [
        v.reshape(-1) if v.flags.c_contiguous or not any(v.strides) else v.flat for v in spread
    ]
    with np.errstate(all="ignore"):
        for begin in range(0, len(flat), block):
            part = flat[begin : begin + block]
            try:
                columns = draw(len(part), rng, *(v[begin : begin + block] for v in spread))
            except RowError as error:
                row = f"for {row_text(begin + error.index, shape, values)}, " if values else ""
                raise FloatingPointError(f"{row}{error}") from None
            except ValueError as error:
                raise FloatingPointError(f"among the values drawn, {error}".rstrip(".")) from None
            if isinstance(columns, np.ndarray):
                part[:] = columns.T
            else:
                for k, column in enumerate(columns):
                    part[:, k] = column
            if not np.isfinite(part).all():
                raise FloatingPointError(
                    "a draw is not a finite real number: the map is undefined or overflows for "
                    "some of its inputs"
                )


def weights_in_range(weights: Sequence[Any], logs: Sequence[Any]) -> Sequence[Any]:
    """Weights in the same proportions, from their logarithms where doubles lose any of them."""
    sizes = np.array(np.broadcast_arrays(*weights, *logs), np.float64)
    plain, logarithms = np.split(sizes, 2)
    is_kept = ((plain > 1e-300) & (plain < np.inf)) | (logarithms == -np.inf) & (plain == 0)
    if is_kept.all():
        return weights
    top = logarithms.max(axis=0)
    return list(np.where(is_kept.all(axis=0) | np.isnan(top), plain, np.exp(logarithms - top)))


def draw_mixture(
    size: int, rng: np.random.Generator, weights: Sequence[Any], parts: Sequence[Any]
) -> Sequence[Values]:
    """Each part is (draw, its parameters). Each draw picks a part, so the order is random."""
    # Scaling by a power of two is exact, and keeps the sum from overflowing or underflowing.
    power = np.frexp(np.max(np.broadcast_arrays(*weights), axis=0))[1]
    weights = [np.ldexp(weight, -power) for weight in weights]
    total = sum(weights)
    if not np.all((total > 0) & (total < np.inf)):
        raise FloatingPointError("the weights of the mixture are beyond the range of doubles")
    u, below = rng.random(size) * total, 0.0
    labels: Values = np.zeros(size, np.uint8 if len(parts) < 256 else np.uint32)
    for weight in weights[:-1]:
        below = below + weight
        labels += u >= below
    columns: list[Values] = []
    for k, (draw, rows) in enumerate(parts):
        if (mine := (labels == k).nonzero()[0]).size:
            drawn = draw(mine.size, rng, *(row[mine] for row in rows))
            columns = columns or [np.empty(size, column.dtype) for column in drawn]
            for j, column in enumerate(drawn):
                columns[j] = columns[j].astype(np.result_type(columns[j], column), copy=False)
                columns[j][mine] = column
    return columns


def draw_gaussian(size: int, rng: np.random.Generator, mean: Values, factor: Values) -> Values:
    """Columns of mean + factor @ z, for standard normal z."""
    draws: Values = factor @ rng.standard_normal((len(mean), size))
    draws += mean[:, None]
    return draws


def cut_normal_logs(a: Values, b: Values) -> tuple[Values, Values, Values]:
    """A sign that mirrors (a, b) into the lower tail; there, log Phi(b) and its share above a."""
    side = np.where(a + b > 0, -1.0, 1.0)
    top = special.log_ndtr(np.maximum(side * a, side * b))
    return side, top, -np.expm1(special.log_ndtr(np.minimum(side * a, side * b)) - top)


def draw_tilted(
    size: int,
    rng: np.random.Generator,
    factor: Values,
    mean: Values,
    lo: Values,
    hi: Values,
    shifts: Values,
    log_bound: float,
) -> Values:
    """Columns of mean + factor @ z within the limits, then the logarithms of their chances."""
    z, out = rng.random((len(mean), size)), np.full((len(mean) + 1, size), -log_bound)
    for k, (row, shift) in enumerate(zip(factor, shifts, strict=True)):
        base = mean[k] + row[:k] @ z[:k]
        side, top, share = cut_normal_logs(*((end[k] - base) / row[k] - shift for end in (lo, hi)))
        z[k] = shift + side * special.ndtri_exp(top + np.log1p(-z[k] * share))
        out[k] = np.clip(base + row[k] * z[k], lo[k], hi[k])
        out[-1] += shift * (shift / 2 - z[k]) + top + np.log(share)
    return out


def matrix_rows(entries: Sequence[Sequence[Any]]) -> Values:
    """A stack of matrices from entries that are numbers or arrays."""
    flat = np.broadcast_arrays(*(np.asarray(entry, float) for row in entries for entry in row))
    return np.stack(flat, axis=-1).reshape(*flat[0].shape, len(entries), -1)


def draw_gaussian_rows(
    size: int, rng: np.random.Generator, precision: Values, linear: Values
) -> Values:
    """For densities proportional to exp(linear @ x - x @ precision @ x/2), one for each row."""
    if precision.ndim > 2 and (precision == precision[0]).all():
        precision = precision[0]
    inverse = np.linalg.inv(np.linalg.cholesky(precision))
    whitened = np.einsum("...ij,...j->...i", inverse, linear[..., 0, :])
    noise = rng.standard_normal((size, inverse.shape[-1]))
    return np.asarray(np.einsum("...ji,...j->...i", inverse, whitened + noise).T)


def least_scaled_eigenvalue(precision: Values) -> Values:
    """The least eigenvalue of each matrix, once it is scaled to a diagonal of ones."""
    scales = np.sqrt(np.diagonal(precision, axis1=-2, axis2=-1))
    scaled = precision / scales[..., None, :] / scales[..., None]
    is_finite = np.isfinite(scaled).all(axis=(-2, -1), keepdims=True)
    return np.asarray(np.linalg.eigvalsh(np.where(is_finite, scaled, -1.0))[..., 0])


def reject_columns(
    size: int,
    rng: np.random.Generator,
    propose: Callable[..., Any],
    log_ratio: Callable[..., Values],
    acceptance: float,
) -> Values:
    """Keep the proposals for which log(u) < log_ratio, until there are `size`."""
    kept, missing = [], size
    while missing:
        x = np.asarray(propose(min(32768, int((missing + 3 * missing**0.5) / acceptance)), rng))
        ratio = log_ratio(*x)
        if np.any(ratio > 1e-8):
            raise FloatingPointError("the density rose above its envelope")
        accepted = (np.log(rng.random(x.shape[1])) < ratio).nonzero()[0][:missing]
        kept.append(x.take(accepted, axis=1))
        missing -= accepted.size
    return np.concatenate(kept, axis=1)


class BoxTree:
    """Rejection from boxes with proved ceilings.

    The tree is in preorder: `2:0.5` cuts a box along axis 2 at 0.5, `-` is an empty box, and a
    number is the logarithm of a box's ceiling.
    """

    def __init__(
        self,
        log_density: Callable[..., Values],
        lo: Sequence[float],
        hi: Sequence[float],
        tree: str,
    ) -> None:
        waiting, boxes = [(list(lo), list(hi))], []
        for word in tree.split():
            low, high = waiting.pop()
            axis, _, number = word.rpartition(":")
            if axis:
                k, cut = int(axis), [float(number)]
                waiting += [
                    (low[:k] + cut + low[k + 1 :], high),
                    (low, high[:k] + cut + high[k + 1 :]),
                ]
            elif word != "-":
                boxes.append([*low, *np.subtract(high, low), float(number)])
        self.log_density, self.boxes = log_density, np.array(boxes).T.copy()
        log_areas = self.boxes[-1] + np.log(self.boxes[len(lo) : -1]).sum(axis=0)
        self.shares = np.cumsum(np.exp(log_areas - log_areas.max()))

    def draw(self, size: int, rng: np.random.Generator) -> Values:
        """Columns of `size` draws."""
        kept, missing, d = [], size, len(self.boxes) // 2
        while missing:
            u = rng.random((d + 2, min(16384, 2 * missing + 8)))
            box = self.boxes.take(
                self.shares[:-1].searchsorted(u[-1] * self.shares[-1], "right"), axis=1
            )
            x = box[:d] + u[:d] * box[d:-1]
            accepted = (np.log(u[d]) + box[-1] < self.log_density(*x)).nonzero()[0][:missing]
            kept.append(x.take(accepted, axis=1))
            missing -= accepted.size
        return np.concatenate(kept, axis=1)


def count_arrivals(size: int, rng: np.random.Generator, rate: Any) -> Values:
    """How many exponential gaps of this rate fit in unit time."""
    if np.max(rate) > 1e5:
        raise FloatingPointError(
            "a rate over 100,000 is too slow to count. Compile the mass function"
        )
    counts, open_rows = np.zeros(size, np.int64), np.arange(size)
    left = np.broadcast_to(rate, size) * 1.0
    while open_rows.size:
        left -= rng.standard_exponential(left.size)
        open_rows, left = open_rows[left > 0], left[left > 0]
        counts[open_rows] += 1
    return counts
