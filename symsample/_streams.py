"""Samples in blocks: from threads, from a quasi-random engine, and as a Dask array."""

import math
import operator
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import numpy as np

from symsample._codegen.module import run_module
from symsample._laws.base import Array, Compiled
from symsample._laws.bound import Bound
from symsample._model.errors import SymsampleError, UnsupportedError
from symsample._model.extras import optional
from symsample._progress import progress_bar

# Draws from one spawned stream. It fixes the draws for a seed, whatever the number of workers.
_BLOCK = 2**19


def _rows_of(compiled: Compiled) -> tuple[int, ...]:
    return compiled.shape if isinstance(compiled, Bound) else ()


def _empty(compiled: Compiled, shape: Any) -> Array:
    """An array with the shape and type of a sample."""
    none = compiled.sample(0, np.random.default_rng(0))
    return np.empty(np.broadcast_shapes(shape) + none.shape[1:], none.dtype)


def sample_in_blocks(
    compiled: Compiled, shape: Any, rng: Any, workers: int | None, progress: bool
) -> Any:
    """With `workers`, each block has a stream of its own; without, all draw from `rng` in turn."""
    if workers is not None and operator.index(workers) < 1:
        raise SymsampleError(f"workers is {workers}. Give a number of threads, 1 or more.")
    generator, out = np.random.default_rng(rng), _empty(compiled, shape)
    leading = np.broadcast_shapes(shape) + _rows_of(compiled)
    flat = out.reshape(math.prod(leading), *out.shape[len(leading) :])
    starts = range(0, len(flat), _BLOCK)
    streams = [generator] * len(starts) if workers is None else generator.spawn(len(starts))

    def fill(start: int, stream: np.random.Generator) -> int:
        block = flat[start : start + _BLOCK]
        if isinstance(compiled, Bound) and compiled.shape:
            rows = [
                np.broadcast_to(v, leading).flat[start : start + _BLOCK]
                for v in compiled.values.values()
            ]
            block[:] = compiled.family.module["draw_checked"]((), stream, *rows)
        else:
            compiled.fill(block, stream)
        return len(block)

    pool = ThreadPoolExecutor(workers or 1)
    try:
        with progress_bar(len(flat), shown=progress) as advance:
            for size in (pool.map if (workers or 1) > 1 else map)(fill, starts, streams):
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
    out[...] = compiled.law.icdf(levels)
    return out[()]


def dask_array(compiled: Compiled, shape: Any, chunks: Any, rng: Any) -> Any:
    """Tasks carry the generated source, so a worker compiles nothing."""
    da, dask = optional("dask.array", "dask"), optional("dask", "dask")
    shape, none = np.broadcast_shapes(shape), _empty(compiled, 0)
    if not shape:
        raise SymsampleError("a Dask array needs a shape with at least one axis.")
    values = {}
    if isinstance(compiled, Bound) and compiled.shape:
        values = {compiled.family.names[symbol]: value for symbol, value in compiled.values.items()}
    own = da.core.normalize_chunks(chunks, shape, dtype=none.dtype)
    bits = np.random.default_rng(rng).spawn(1)[0].bit_generator
    recipe = dask.delayed((compiled.source, values, type(bits), bits.seed_seq), traverse=False)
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
    source, values, kind, seed = recipe
    place, shape = (
        tuple(block_info[None][key][:axes]) for key in ("chunk-location", "chunk-shape")
    )
    own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *map(int, place)))
    return np.asarray(
        _module_of(source)["sample"](shape, rng=np.random.Generator(kind(own)), **values)
    )
