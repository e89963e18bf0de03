"""Loops that Numba compiles at their first call, over the tables of the NumPy kernels."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from symsample._kernels.pcg import pcg64_boxes

JIT_GUIDE = 4096  # a power of two, so that scaling a uniform by it is exact
JIT_CHUNK = 2**19  # draws that share one call of a slow path in NumPy


class JitSampler(NamedTuple):
    """`draw(rng)` gives one value, also in compiled code; `fill(out, rng)` fills a flat array."""

    draw: Any
    fill: Callable[[Any, np.random.Generator], None]


def jit_compiled(function: Callable[..., Any]) -> Any:
    """Compile at the first call, without the GIL and with NumPy's rules for division by zero."""
    from numba import njit

    return njit(function, nogil=True, error_model="numpy")


def jit_callback(functions: Sequence[Callable[..., Any]]) -> Any:
    """A compiled f(k, *numbers) that takes the GIL to call the k-th of some NumPy functions."""
    from numba import njit, objmode

    def evaluate(k: int, numbers: tuple[Any, ...]) -> float:
        with np.errstate(all="ignore"):
            return float(np.ravel(functions[k](*(np.array([x]) for x in numbers)))[0])

    def call(k: int, *numbers: Any) -> float:
        with objmode(value="float64"):
            value = evaluate(k, numbers)
        return value  # noqa: RET504 (Numba cannot return from the block)

    return njit(call)


def jit_through_numpy(draw: Callable[..., Any], kind: Any, axes: int) -> Any:
    """A compiled draw(rng, *values) that takes the GIL to call a NumPy function."""
    from numba import from_dtype, njit, objmode

    element = from_dtype(np.dtype(kind))
    result = element[::1] if axes else element

    def evaluate(rng: np.random.Generator, values: tuple[Any, ...]) -> Any:
        return draw(rng, *(np.asarray(value, np.float64) for value in values))

    def call(rng: np.random.Generator, *values: Any) -> Any:
        with objmode(value=result):
            value = evaluate(rng, values)
        return value  # noqa: RET504 (Numba cannot return from the block)

    return njit(call)


def _jit_locked(loop: Any) -> Any:
    def fill(out: Any, rng: np.random.Generator) -> Any:
        with rng.bit_generator.lock:  # NumPy's methods take it, and Numba's do not
            return loop(out, rng)

    return fill


def _jit_in_chunks(loop: Callable[..., Any], size: int = JIT_CHUNK) -> Any:
    """Python gets a turn after each chunk, so that Ctrl-C is noticed."""

    def fill(out: Any, rng: np.random.Generator) -> None:
        for begin in range(0, out.size, size):
            loop(out[begin : begin + size], rng)

    return fill


def _jit_from_size(size: int, sampler: JitSampler, fill_few: Any) -> JitSampler:
    """Handing a Generator to compiled code takes 10 microseconds, so small arrays go round it."""

    def fill(out: Any, rng: np.random.Generator) -> None:
        (fill_few if out.size < size else sampler.fill)(out, rng)

    return JitSampler(sampler.draw, fill)


def _jit_repeated(draw: Any, acceptance: float = 1.0) -> JitSampler:
    def loop(out: Any, rng: np.random.Generator) -> None:
        for i in range(out.size):
            out[i] = draw(rng)

    size = max(1, int(JIT_CHUNK * acceptance))
    return JitSampler(draw, _jit_in_chunks(_jit_locked(jit_compiled(loop)), size))


def _jit_picker(areas: Any) -> Any:
    """A compiled pick(u), the index at which cumulative areas pass the share u of their sum."""
    levels = np.arange(JIT_GUIDE) / JIT_GUIDE * areas[-1]
    guide = areas[:-1].searchsorted(levels, side="right").astype(np.int32)

    def pick(u: float) -> Any:
        k = np.intp(guide[int(u * JIT_GUIDE)])
        while k < areas.size - 1 and areas[k] <= u * areas[-1]:
            k += 1
        return k

    return jit_compiled(pick)


def _jit_two_paths(
    total: float, quick: int, place: Any, slow: Any, batch: Callable[..., Any] | None
) -> JitSampler:
    """Draws by place(u, rng) for u < quick of total, and else by slow(rng), which may reject.

    With `batch`, the NumPy form of `slow`, arrays get their slow draws from that.
    """

    def draw(rng: np.random.Generator) -> Any:
        while True:
            u = rng.random() * total
            if u < quick:
                return place(u, rng)
            x, kept = slow(rng)
            if kept:
                return x

    def fused(out: Any, rng: np.random.Generator) -> None:
        i = 0
        while i < out.size:
            u = rng.random() * total
            if u < quick:
                out[np.uintp(i)] = place(u, rng)
                i += 1
            else:
                out[i], kept = slow(rng)
                i += kept

    if batch is None:
        return JitSampler(jit_compiled(draw), _jit_in_chunks(_jit_locked(jit_compiled(fused))))

    def partial(arrays: Any, rng: np.random.Generator) -> int:
        out, missed = arrays
        count = 0
        for i in range(out.size):
            u = rng.random() * total
            if u < quick:
                out[i] = place(u, rng)
            else:
                missed[count] = i
                count += 1
        return count

    loop = _jit_locked(jit_compiled(partial))

    def misses(out: Any, rng: np.random.Generator) -> Any:
        missed = np.empty(out.size, np.intp)
        return missed[: loop((out, missed), rng)]

    return JitSampler(jit_compiled(draw), _jit_in_batches(misses, batch))


def _jit_in_batches(misses: Callable[..., Any], batch: Callable[..., Any]) -> Any:
    """A fill whose quick path returns its `misses`, for batch(n, rng) to keep or reject."""

    def fill(out: Any, rng: np.random.Generator) -> None:
        places = misses(out, rng)
        while places.size:
            out[places], kept = batch(places.size, rng)
            places = places[~kept]
            again = np.empty(places.size, out.dtype)
            missed = misses(again, rng)
            out[places] = again
            places = places[missed]

    return _jit_in_chunks(fill)


def jit_strips(strips: Any, log_density: Any = None) -> JitSampler:
    """Strips, given a compiled log_density(region, t); without one, slivers stay in NumPy."""
    evaluate = log_density or jit_callback([region.log_density for region in strips.regions])
    boxes = np.column_stack([strips.starts, strips.widths])
    slivers, watch = strips.slivers, strips.watch
    pick, count = _jit_picker(strips.areas), len(slivers)
    owners = strips.region_ends.searchsorted(np.arange(count), side="right").astype(np.int32)
    frames = np.array([(region.origin, region.direction) for region in strips.regions], float)
    cusps = np.array([(c.origin, c.width, 1 / c.power) for c in strips.cusps] or [(0.0, 0, 0)])

    def place(u: float, rng: np.random.Generator) -> Any:
        box = int(u)
        return boxes[np.uintp(box), 0] + (u - box) * boxes[np.uintp(box), 1]

    def slow(rng: np.random.Generator) -> tuple[Any, Any]:
        k, across = pick(rng.random()), rng.random()
        if k >= count:
            k -= count
            return cusps[k, 0] + cusps[k, 1] * across ** cusps[k, 2], True
        t, top, owner = slivers[k, 0] + across * slivers[k, 1], slivers[k, 3], owners[k]
        density = np.exp(evaluate(owner, t))
        if watch and density > 1.001 * top:
            raise FloatingPointError("the density rose above a ceiling that was not proved")
        height = top - rng.random() * (top - slivers[k, 2])
        return frames[owner, 0] + frames[owner, 1] * t, height <= density

    def batch(n: int, rng: np.random.Generator) -> tuple[Any, Any]:
        draws = strips.draw_from_slivers(n, rng)
        return draws, ~np.isnan(draws)

    slow_path = jit_compiled(slow)
    paths = jit_compiled(place), slow_path, None if log_density else batch
    sampler = _jit_two_paths(float(strips.total), strips.boxes, *paths)
    draw = sampler.draw

    def mend(arrays: Any, rng: np.random.Generator) -> None:
        out, places = arrays
        for i in places:
            x, kept = slow_path(rng)
            out[i] = x if kept else draw(rng)

    misses = pcg64_boxes(boxes, strips.boxes, strips.total.bit_length() - 1)
    mend_misses = _jit_locked(jit_compiled(mend))
    by_pcg64 = (
        _jit_in_chunks(lambda out, rng: mend_misses((out, misses(out, rng)), rng))
        if log_density
        else _jit_in_batches(misses, batch)
    )

    def fill(out: Any, rng: np.random.Generator) -> None:
        (by_pcg64 if type(rng.bit_generator) is np.random.PCG64 else sampler.fill)(out, rng)

    return _jit_from_size(2048, JitSampler(draw, fill), strips.fill)


def _jit_up_to(span: int, rng: np.random.Generator) -> int:
    """A uniform integer from 0 to span, by rejection from masked bits."""
    mask = span
    for step in range(6):
        mask |= mask >> (1 << step)
    while True:
        bits = int(rng.random() * 2.0**53)
        if mask >> 53:
            bits |= int(rng.random() * 1024) << 53
        if bits & mask <= span:
            return bits & mask


def jit_table(table: Any) -> JitSampler:
    """A table. Its mass function stays in NumPy, and is needed only above a cell's floor."""
    evaluate = jit_callback([part.log_mass for part in table.progressions])
    starts, spans, strides, cell_of = table.starts, table.spans, table.strides, table.cell_of
    cells, levels, watch = table.cells, table.levels, table.watch
    pick, up_to = _jit_picker(table.areas), jit_compiled(_jit_up_to)

    def single(u: float, rng: np.random.Generator) -> Any:
        return np.int64(starts[np.uintp(int(u))])

    def narrow(u: float, rng: np.random.Generator) -> Any:
        cell = cell_of[int(u)]
        return starts[cell] + strides[cell] * int((u - int(u)) * (spans[cell] + 1))

    def wide(u: float, rng: np.random.Generator) -> Any:
        cell = cell_of[int(u)]
        return starts[cell] + strides[cell] * up_to(spans[cell], rng)

    def slow(rng: np.random.Generator) -> tuple[Any, Any]:
        k = pick(rng.random())
        j, ceiling = cells[k, 0], levels[k, 2]
        if cells[k, 1] > j:
            j += up_to(cells[k, 1] - j, rng)
        height = ceiling - rng.random() * (ceiling - levels[k, 0])
        mass = levels[k, 1]
        if height > mass:
            mass = np.exp(evaluate(cells[k, 4], j))
            if watch and mass > 1.001 * ceiling:
                raise FloatingPointError("the mass rose above a ceiling that was not proved")
        return cells[k, 2] + cells[k, 3] * j, height <= mass

    # The fraction of a uniform has too few bits to share among very many integers.
    place = single if not table.widest else narrow if table.widest < 2**16 else wide
    # Calls back to NumPy are worth batching unless they are rare.
    unsure = np.sum((levels[:, 2] - levels[:, 1]) * (cells[:, 1] - cells[:, 0] + 1.0))
    batch = table.draw_from_rest if unsure > 5e-5 else None
    paths = jit_compiled(place), jit_compiled(slow), batch
    sampler = _jit_two_paths(float(table.total), table.slots, *paths)
    if table.widest or batch:
        return _jit_from_size(2, sampler, table.fill)
    width, slots, rest = int(table.total).bit_length() - 1, table.slots, paths[1]

    def packed(out: Any, rng: np.random.Generator) -> None:
        i = 0
        while i < out.size:
            bits = int(rng.random() * 2.0**53)
            for _ in range(53 // width):  # one uniform has the bits for several slots
                slot, bits = bits & ((1 << width) - 1), bits >> width
                if i == out.size:
                    break
                if slot < slots:
                    out[np.uintp(i)] = starts[np.uintp(slot)]
                    i += 1
                else:
                    out[i], kept = rest(rng)
                    i += kept

    fill = _jit_in_chunks(_jit_locked(jit_compiled(packed)))
    return _jit_from_size(2, JitSampler(sampler.draw, fill), table.fill)


def jit_inversion(quantile: Any) -> JitSampler:
    """Inversion with a compiled quantile."""

    def draw(rng: np.random.Generator) -> Any:
        return quantile(max(rng.random(), 2.0**-54))  # never 0, so the draw is finite

    def fill_few(out: Any, rng: np.random.Generator) -> None:
        for i in range(out.size):
            out[i] = draw(rng)

    return _jit_from_size(8, _jit_repeated(jit_compiled(draw)), fill_few)


def jit_rejection(propose: Any, log_ratio: Any, rejection: Any) -> JitSampler:
    """Rejection with a compiled propose(rng) and log_ratio(x)."""
    watch = rejection.watch

    def draw(rng: np.random.Generator) -> Any:
        while True:
            x = propose(rng)
            level = log_ratio(x)
            if watch and level > 1e-8:
                raise FloatingPointError("the ratio rose above a bound M that was not proved")
            if rng.random() < np.exp(level):
                return x

    return _jit_repeated(jit_compiled(draw), rejection.acceptance)
