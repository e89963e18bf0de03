"""Samples in blocks: from threads, from a quasi-random engine, and as a Dask array."""

import math
import reprlib
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from symsample._codegen.module import run_module
from symsample._laws.base import Array, Compiled
from symsample._laws.bound import Bound
from symsample._model.errors import SymsampleError, UnsupportedError
from symsample._model.extras import optional
from symsample._model.inputs import as_count
from symsample._progress import progress_bar

# Draws from one stream. It fixes the draws for a seed, whatever the number of workers.
_BLOCK = 2**19


_NUMPY_BITS = (
    *(np.random.PCG64, np.random.PCG64DXSM),
    *(np.random.Philox, np.random.SFC64, np.random.MT19937),
)


@dataclass(frozen=True)
class _Streams:
    """Independent generators, one for each place, from a key that was drawn.

    `Generator.spawn` reads the seed and not the state, and some generators have no seed.
    """

    kind: type[np.random.BitGenerator]
    key: int

    @classmethod
    def drawn_from(cls, rng: np.random.Generator) -> "_Streams":
        kind = type(rng.bit_generator)  # another library's may not take a SeedSequence
        key = int.from_bytes(rng.bytes(32), "little")
        return cls(kind if kind in _NUMPY_BITS else np.random.PCG64, key)

    def at(self, *place: int) -> np.random.Generator:
        return np.random.Generator(self.kind(np.random.SeedSequence(self.key, spawn_key=place)))


def _rows_of(compiled: Compiled) -> tuple[int, ...]:
    return compiled.shape if isinstance(compiled, Bound) else ()


def _empty(compiled: Compiled, shape: Any) -> Array:
    """An array with the shape and type of a sample."""
    none = compiled.sample(0, np.random.default_rng(0))
    return np.empty(np.broadcast_shapes(shape) + none.shape[1:], none.dtype)


def sample_in_blocks(
    compiled: Compiled, shape: Any, rng: np.random.Generator, workers: int | None, progress: bool
) -> Any:
    """With `workers`, each block has a stream of its own; without, all draw from `rng` in turn."""
    threads = 1 if workers is None else as_count(workers, "workers", 1)
    out = _empty(compiled, shape)
    leading = np.broadcast_shapes(shape) + _rows_of(compiled)
    flat = out.reshape(math.prod(leading), *out.shape[len(leading) :])
    starts = range(0, len(flat), _BLOCK)
    streams = None if workers is None else _Streams.drawn_from(rng)

    def fill(start: int) -> int:
        stream = streams.at(start // _BLOCK) if streams else rng
        block = flat[start : start + _BLOCK]
        if isinstance(compiled, Bound) and compiled.shape:
            compiled.fill_part(block, start, stream)
        else:
            compiled.fill(block, stream)
        return len(block)

    pool = ThreadPoolExecutor(threads)
    try:
        with progress_bar(len(flat), shown=progress) as advance:
            for size in (pool.map if threads > 1 else map)(fill, starts):
                advance(size)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for a block
    return out[()]


def is_engine(rng: object) -> bool:
    """Whether it is a quasi-random engine, which it cannot be unless SciPy's module is loaded."""
    stats = sys.modules.get("scipy.stats")
    return stats is not None and isinstance(rng, stats.qmc.QMCEngine)


def sample_by_engine(compiled: Compiled, shape: Any, engine: Any) -> Any:
    """The quantiles of the engine's points."""
    out = _empty(compiled, shape)
    if engine.d != 1 or out.shape != np.broadcast_shapes(shape) + _rows_of(compiled):
        raise UnsupportedError("a quasi-random engine needs d=1, and a law in one variable.")
    levels = np.maximum(engine.random(out.size), 2.0**-54).reshape(out.shape)
    points = compiled.law.icdf(levels)
    if out.dtype.kind == "i" and points.dtype.kind == "f" and not (np.abs(points) < 2**53).all():
        raise UnsupportedError(
            "quasi-random draws are quantiles in doubles, which skip integers beyond 2**53. "
            "Use a numpy.random.Generator."
        )
    out[...] = points
    return out[()]


def dask_array(
    sampler: Any, compiled: Compiled, shape: Any, chunks: Any, rng: np.random.Generator
) -> Any:
    """Tasks carry the generated source, or the sampler if that code does not serve all its rows."""
    da, dask = optional("dask.array", "dask"), optional("dask", "dask")
    shape, none = np.broadcast_shapes(shape), _empty(compiled, 0)
    if not shape:
        raise SymsampleError("a Dask array needs a shape with at least one axis.")
    code, values = compiled.source, {}
    if isinstance(compiled, Bound) and not compiled.is_exportable:
        code = sampler
    elif isinstance(compiled, Bound) and compiled.shape:
        values = {compiled.family.names[symbol]: value for symbol, value in compiled.values.items()}
    try:
        own = da.core.normalize_chunks(chunks, shape, dtype=none.dtype)
    except (ValueError, TypeError, ArithmeticError, NotImplementedError):
        raise SymsampleError(
            f"chunks is {reprlib.repr(chunks)}, which does not divide up the shape {shape}. "
            "Give a size, or one for each axis."
        ) from None
    streams = _Streams.drawn_from(rng)
    recipe = dask.delayed((code, values, streams.kind, streams.key), traverse=False)
    return da.map_blocks(
        _draw_chunk,
        recipe,
        len(shape),
        chunks=(*own, *((size,) for size in none.shape[1:])),
        meta=np.empty((0,) * (len(shape) + none.ndim - 1), none.dtype),
        dtype=none.dtype,
    )


_module_of = lru_cache(maxsize=8)(run_module)


def _draw_chunk(recipe: tuple[Any, ...], axes: int, block_info: Any = None) -> Array:
    code, values, *key = recipe
    place, shape = (
        tuple(block_info[None][fact][:axes]) for fact in ("chunk-location", "chunk-shape")
    )
    stream = _Streams(*key).at(*map(int, place))
    if not isinstance(code, str):
        return np.asarray(code.sample(shape, rng=stream))
    try:
        return np.asarray(_module_of(code)["sample"](shape, rng=stream, **values))
    except (FloatingPointError, ValueError) as error:  # the module has its own class for a row
        raise UnsupportedError(f"{str(error).rstrip('.')}.") from None
