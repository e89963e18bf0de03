"""Every peer at every sample size, with set-up times, break-even sizes, threads and Dask.

The plot is written to docs/speed.png.
"""

import logging
import math
import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy.stats
from distributed import Client, LocalCluster
from scipy import stats
from scipy.stats import sampling
from timing import best_times, print_table, seconds, x

import symsample as ss

SIZES = [1, 10**3, 10**5, 10**7, 10**8]
LONGEST = 5  # seconds; a size that would take longer is left out
RNG = np.random.default_rng(0)
SHAPE = 2.7
DENSITY, NORMALIZER = x ** (SHAPE - 1) * sympy.exp(-x), math.gamma(SHAPE)


class Formula:
    """The gamma law as a formula alone, which is all that symsample is given."""

    def pdf(self, v):
        return v ** (SHAPE - 1) * np.exp(-v) / NORMALIZER

    def dpdf(self, v):
        return ((SHAPE - 1) * v ** (SHAPE - 2) - v ** (SHAPE - 1)) * np.exp(-v) / NORMALIZER


class Newer(Formula):
    """The same, for `make_distribution`."""

    __make_distribution_version__ = "1.16.0"
    parameters, support = (), (0, np.inf)


class Older(stats.rv_continuous):
    """The same, for SciPy's older interface."""

    _pdf = Formula.pdf


def ours(backend):
    sampler = ss.compile(DENSITY, (x, 0, sympy.oo), backend=backend)
    sampler.sample(10_000, rng=RNG)  # enough for Numba to compile its loop
    return partial(sampler.sample, rng=RNG)


def unuran(method):
    return method(Formula(), center=2, domain=(0, np.inf), random_state=RNG).rvs


def sympy_stats():
    variable = sympy.stats.ContinuousRV(x, DENSITY / NORMALIZER, sympy.Interval(0, sympy.oo))
    return lambda n: sympy.stats.sample(variable, size=n)


PEERS = {
    "symsample": partial(ours, "numpy"),
    "symsample, Numba": partial(ours, "numba"),
    "PINV": partial(unuran, sampling.NumericalInversePolynomial),
    "TDR": partial(unuran, sampling.TransformedDensityRejection),
    "NumPy's gamma": lambda: partial(RNG.standard_gamma, SHAPE),
    "make_distribution": lambda: partial(stats.make_distribution(Newer())().sample, rng=RNG),
    "rv_continuous": lambda: partial(lambda law, n: law.rvs(size=n), Older(a=0)),
    "sympy.stats.sample": sympy_stats,
}


def set_up(make):
    """A way to draw, and the time that it took to make it and to draw the first two values."""
    start = time.perf_counter()
    draw = make()
    draw(2)
    return draw, time.perf_counter() - start


def repeat(draw, n, calls):
    for _ in range(calls):
        draw(n)


def times_for_each_draw(draws):
    """By peer and size. At each size, the peers that are quick enough take turns."""
    each = np.full((len(draws), len(SIZES)), np.nan)
    # A call's fixed cost is told from the cost of its draws by timing two sizes.
    pairs = [[seconds(partial(draw, n)) for n in (10, 100)] for draw in draws]
    rates = np.array([max(more - fewer, 0) / 90 for fewer, more in pairs])
    for column, n in enumerate(SIZES):
        quick = np.flatnonzero(rates * n < LONGEST)
        once = np.array([seconds(partial(draws[k], n)) for k in quick])
        calls = np.clip(0.05 / once, 1, 2000).astype(int)
        batches = [partial(repeat, draws[k], n, c) for k, c in zip(quick, calls, strict=True)]
        rounds = int(np.clip(10 / once.sum(), 3, 15))
        each[quick, column] = best_times(batches, rounds) / calls / n
        if n > 100:
            rates[quick] = each[quick, column]
    return each


def break_even(own, peer):
    """The sample size from which symsample, set-up included, takes less time."""
    gain = np.nanmin(peer[1]) - np.nanmin(own[1])
    return f"{max(1, (own[0] - peer[0]) / gain):.0e}" if gain > 0 else "never"


def peers():
    ss.compile(sympy.exp(-(x**4)))  # what loads once in a process is no part of a set-up
    draws, set_ups = zip(*map(set_up, PEERS.values()), strict=True)
    results = dict(zip(PEERS, zip(set_ups, times_for_each_draw(draws), strict=True), strict=True))
    rows = [
        [
            name,
            result[0] * 1e3,
            *(result[1] * 1e9),
            "" if "symsample" in name else break_even(results["symsample"], result),
        ]
        for name, result in results.items()
    ]
    print_table(["sampler", "set-up, ms", *(f"n = {n:.0e}" for n in SIZES), "break-even n"], rows)
    ax = plt.subplots(figsize=(6.4, 4), layout="constrained")[1]
    for name, (start, each) in results.items():
        ax.loglog(SIZES, start + each * SIZES, "o-", ms=3, label=name, lw=1 + ("symsample" in name))
    ax.set(xlabel="draws", ylabel="seconds, with set-up")
    ax.legend(fontsize="small", frameon=False, loc="lower right")
    plt.savefig(Path(__file__).parents[1] / "docs" / "speed.png", dpi=100)


def threads():
    """NumPy's own uniforms show how much the machine's second core can give."""

    def uniforms(n, workers):
        with ThreadPoolExecutor(workers) as pool:
            parts = np.array_split(np.empty(n), workers)
            list(pool.map(lambda rng, out: rng.random(out=out), RNG.spawn(workers), parts))

    draws = {"NumPy": ours("numpy"), "Numba": ours("numba"), "Generator.random": uniforms}
    calls = [partial(draw, 30_000_000, workers=n) for draw in draws.values() for n in (1, 2)]
    one, two = best_times(calls, rounds=15).reshape(-1, 2).T
    print_table(["backend", "one worker/two"], zip(draws, one / two, strict=True))


def importing():
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    script = (
        "from time import perf_counter as now; start = now(); import sympy, numpy, scipy.special; "
        "middle = now(); import symsample; print((now() - start) / (middle - start))"
    )
    command = [sys.executable, "-c", script]
    ratio = np.median([float(subprocess.check_output(command, env=environment)) for _ in range(11)])
    print(f"Importing symsample takes {ratio:.2f} times as long as its three dependencies.")


def cluster():
    draws = ss.compile(DENSITY, (x, 0, sympy.oo)).to_dask(10**9, chunks=10**7, rng=0)
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB"}
    options["silence_logs"] = logging.CRITICAL  # workers may complain as they are shut down
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local, Client(local):
        start, mean = time.perf_counter(), draws.mean().compute()
        print(
            f"Two Dask workers of 1 GB each average 1e9 draws to {mean:.4f} in "
            f"{time.perf_counter() - start:.1f} s."
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    peers()
    threads()
    importing()
    cluster()
