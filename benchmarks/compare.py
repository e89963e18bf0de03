"""Every peer at every sample size, with set-up times, break-even sizes, threads and Dask.

The plot is written to docs/speed.png.
"""

import os
import subprocess
import sys
import time
import warnings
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
LONGEST = 3  # seconds; a size that would take longer is left out
RNG = np.random.default_rng(0)
SHAPE = 2.7


class Law:
    """The gamma law as a formula alone, which is all that symsample is given."""

    __make_distribution_version__ = "1.16.0"
    parameters, support = (), (0, np.inf)

    def pdf(self, v):
        return v ** (SHAPE - 1) * np.exp(-v) / 1.5446858458505939

    def dpdf(self, v):
        return ((SHAPE - 1) * v ** (SHAPE - 2) - v ** (SHAPE - 1)) * np.exp(-v) / 1.5446858458505939


class Older(stats.rv_continuous):
    """The same, for SciPy's older interface."""

    def _pdf(self, v):
        return Law().pdf(v)


def ours(backend):
    sampler = ss.compile(x ** (SHAPE - 1) * sympy.exp(-x), (x, 0, sympy.oo), backend=backend)
    return partial(sampler.sample, rng=RNG)


def unuran(method):
    law = type("Formula", (), {"pdf": Law.pdf, "dpdf": Law.dpdf})()
    return method(law, center=2, domain=(0, np.inf), random_state=RNG).rvs


def sympys():
    variable = sympy.stats.ContinuousRV(
        x, Law().pdf(1) * sympy.E * x ** (SHAPE - 1) * sympy.exp(-x), sympy.Interval(0, sympy.oo)
    )
    return lambda n: sympy.stats.sample(variable, size=n)


PEERS = {
    "symsample": partial(ours, "numpy"),
    "symsample, Numba": partial(ours, "numba"),
    "PINV": partial(unuran, sampling.NumericalInversePolynomial),
    "TDR": partial(unuran, sampling.TransformedDensityRejection),
    "NumPy's gamma": lambda: partial(RNG.standard_gamma, SHAPE),
    "make_distribution": lambda: partial(stats.make_distribution(Law())().sample, rng=RNG),
    "rv_continuous": lambda: lambda n, law=Older(a=0): law.rvs(size=n),  # noqa: B008
    "sympy.stats.sample": sympys,
}


def measure(make):
    """The set-up time, with the first draw, and the time for each draw at each size."""
    start = time.perf_counter()
    draw = make()
    draw(1)
    set_up, each = time.perf_counter() - start, []
    for n in SIZES:
        if each and not each[-1] * n / (1 if each[-1] > 1e-3 else 20) < LONGEST:
            each.append(np.nan)
            continue
        once = seconds(partial(draw, n))
        calls = int(np.clip(0.02 / once, 1, 2000))
        batch = partial(lambda n, calls: [draw(n) for _ in range(calls)], n, calls)
        each.append((once if once > 0.3 else best_times([batch], rounds=3)[0] / calls) / n)
    return set_up, each


def break_even(own, peer):
    """The sample size from which symsample, set-up included, takes less time."""
    gain = np.nanmin(peer[1]) - np.nanmin(own[1])
    return f"{max(1, (own[0] - peer[0]) / gain):.0e}" if gain > 0 else "never"


def peers():
    results = {name: measure(make) for name, make in PEERS.items()}
    rows = [
        [
            name,
            set_up * 1e3,
            *(t * 1e9 for t in each),
            "" if "symsample" in name else break_even(results["symsample"], (set_up, each)),
        ]
        for name, (set_up, each) in results.items()
    ]
    print_table(["sampler", "set-up, ms", *(f"n = {n:.0e}" for n in SIZES), "break-even n"], rows)
    ax = plt.subplots(figsize=(6.4, 4), layout="constrained")[1]
    for name, (set_up, each) in results.items():
        ax.loglog(
            SIZES,
            set_up + np.multiply(each, SIZES),
            "o-",
            ms=3,
            label=name,
            lw=1 + ("symsample" in name),
        )
    ax.set(xlabel="draws", ylabel="seconds, with set-up")
    ax.legend(fontsize="small", frameon=False, loc="lower right")
    plt.savefig(Path(__file__).parents[1] / "docs" / "speed.png", dpi=100)


def threads():
    rows = []
    for backend in ("numpy", "numba"):
        one, two = best_times(
            [partial(ours(backend), 30_000_000, workers=n) for n in (1, 2)], rounds=4
        )
        rows.append([backend, one / two])
    print_table(["backend", "one worker/two"], rows)


def importing():
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    calls = [
        partial(
            subprocess.run, [sys.executable, "-c", f"import {names}"], check=True, env=environment
        )
        for names in ("symsample", "sympy, numpy, scipy.special")
    ]
    own, base = best_times(calls, rounds=4)
    print(f"Importing symsample takes {own / base:.2f} times as long as its three dependencies.")


def cluster():
    draws = ss.compile(x ** (SHAPE - 1) * sympy.exp(-x), (x, 0, sympy.oo)).to_dask(
        10**9, chunks=10**7, rng=0
    )
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB"}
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
