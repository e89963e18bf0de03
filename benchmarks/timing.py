"""What the benchmarks share: the densities, and fair timing."""

import time

import numpy as np
import sympy as sp

x, oo = sp.Symbol("x"), sp.oo

# name: (formula, lo, hi, a point in the bulk for SciPy's samplers)
DENSITIES = {
    "normal": (sp.exp(-(x**2) / 2), -oo, oo, 0),
    "exponential": (sp.exp(-x), 0, oo, 1),
    "gamma(2.7)": (x**1.7 * sp.exp(-x), 0, oo, 2),
    "beta(2.7, 6.3)": (x**1.7 * (1 - x) ** 5.3, 0, 1, 0.3),
    "Student t(3)": ((1 + x**2 / 3) ** -2, -oo, oo, 0),
    "Cauchy": (1 / (1 + x**2), -oo, oo, 0),
    "Weibull(1.8)": (x**0.8 * sp.exp(-(x**1.8)), 0, oo, 1),
    "genetic linkage": ((2 + x) ** 69 * (1 - x) ** 20 * x**11 / 10**18, 0, 1, 0.57),
    "Planck": (x**3 / (sp.exp(x) - 1), 0, oo, 3),
    "double well": (sp.exp(-2 * (x**2 - 1) ** 2 + x), -oo, oo, 1),
    "hyperbolic": (sp.besselk(0, sp.sqrt(1 + x**2)), -oo, oo, 0),
    "beta(0.5, 3)": ((1 - x) ** 2 / sp.sqrt(x), 0, 1, 0.1),
}


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def best_times(calls, rounds=7):
    """The least time of each call, run in turns so that all meet the same machine."""
    return np.min([[seconds(call) for call in calls] for _ in range(rounds)], axis=0)


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{c:.3g}" if isinstance(c, float) else str(c) for c in row)
        print("| " + " | ".join(cells).replace("nan", "-") + " |")
    print()
