"""`expect` beside drawing and averaging by hand, and its memory for a billion draws."""

import tracemalloc
from functools import partial

import numpy as np
from timing import best_times, print_table, seconds

import symsample as ss

N = 10_000_000
RNG = np.random.default_rng(0)
LAW = ss.Density("x**1.7*exp(-x)", ("x", 0, "oo"))


def by_hand(sampler, h):
    values = h(sampler.sample(N, rng=RNG))
    return values.mean(), values.std() / N**0.5


def main():
    sampler, rows = ss.compile(LAW), []
    for text, h in {
        "x": lambda v: v,
        "log(x)**2": lambda v: np.log(v) ** 2,
        "x > 4": lambda v: v > 4,
    }.items():
        estimate = partial(ss.expect, text, LAW, N, rng=RNG)
        first = seconds(estimate)
        ours, theirs = best_times([estimate, partial(by_hand, sampler, h)], rounds=5)
        rows.append([f"`{text}`", first - ours, ours / N * 1e9, ours / theirs])
    print_table(["h", "set-up, s", "ns a draw", "symsample/by hand"], rows)

    tracemalloc.start()
    ss.expect("x", LAW, 10**9, rng=RNG)
    print(f"A billion draws take {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
