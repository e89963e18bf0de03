"""NumPy's default generator inside a compiled loop, where a call for each draw is half the cost."""

from collections.abc import Callable
from typing import Any

import numpy as np

PCG64_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


def _pcg64_step() -> Any:
    """A compiled step(high, low, increment) that gives the next state's halves and its word."""
    from llvmlite import ir
    from numba import njit, types, uint64
    from numba.extending import intrinsic

    def emit(context: Any, builder: Any, signature: Any, words: Any) -> Any:
        wide = ir.IntType(128)
        a, b, c = (builder.zext(word, wide) for word in words)
        total = builder.add(builder.mul(a, b), c)
        halves = [builder.trunc(h, words[0].type) for h in (builder.lshr(total, wide(64)), total)]
        return context.make_tuple(builder, signature.return_type, halves)

    multiply_add = intrinsic(lambda context, a, b, c: (types.UniTuple(uint64, 2)(a, b, c), emit))
    upper, lower = map(np.uint64, divmod(PCG64_MULTIPLIER, 2**64))

    def step(high: Any, low: Any, increment: Any) -> tuple[Any, Any, Any]:
        carried, product = multiply_add(low, lower, increment[1])
        high, low = high * lower + (low * upper + increment[0] + carried), product
        mixed, turn = high ^ low, high >> uint64(58)
        return high, low, mixed >> turn | mixed << (-turn & uint64(63))

    return njit(step)


def pcg64_boxes(boxes: Any, count: int, bits: int) -> Callable[[Any, Any], Any]:
    """A function that fills an array from rows of starts and widths, and returns the misses.

    It takes the words that the generator would have given, and leaves it in the state after them.
    """
    from numba import njit

    step, mask, shift = _pcg64_step(), np.uint64(2**bits - 1), np.uint64(bits)
    first_miss, scale = np.uint64(count), 2.0 ** (bits - 64)

    def loop(out: Any, missed: Any, state: Any) -> int:
        high, low, increment, misses = state[0], state[1], (state[2], state[3]), 0
        for i in range(out.size):
            high, low, word = step(high, low, increment)
            box = word & mask
            if box < first_miss:
                out[i] = boxes[box, 0] + np.int64(word >> shift) * scale * boxes[box, 1]
            else:
                missed[misses] = i
                misses += 1
        state[0], state[1] = high, low
        return misses

    compiled = njit(loop, nogil=True)

    def fill(out: Any, rng: np.random.Generator) -> Any:
        missed = np.empty(out.size, np.intp)
        with rng.bit_generator.lock:
            whole = rng.bit_generator.state
            own = whole["state"]
            state = np.array([*divmod(own["state"], 2**64), *divmod(own["inc"], 2**64)], np.uint64)
            misses = compiled(out, missed, state)
            own["state"] = state.item(0) << 64 | state.item(1)
            rng.bit_generator.state = whole
        return missed[:misses]

    return fill
