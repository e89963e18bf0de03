"""The time to derive closed forms and envelopes, and rejection beside hand-written NumPy."""

import statistics
from functools import partial

import numpy as np
import sympy as sp
from timing import DENSITIES, best_times, print_table, seconds, x

import symsample as ss

N = 2_000_000
RNG = np.random.default_rng(0)
a, b, u = sp.symbols("a b u")
HALF_LINE, UNIT, LINE = (x, 0, sp.oo), (x, 0, 1), (x, -sp.oo, sp.oo)

FAMILIES = [
    (sp.exp(-a * x), HALF_LINE),
    (x ** (a - 1) * sp.exp(-((x / b) ** a)), HALF_LINE),
    (x ** (a - 1) * sp.exp(-b * x), HALF_LINE),
    (x ** (a - 1) * (1 - x) ** (b - 1), UNIT),
    (sp.exp(-((x - a) ** 2) / (2 * b**2)), LINE),
    (1 / (b**2 + (x - a) ** 2), LINE),
    (x ** (a - 1) / (1 + x**a) ** (b + 1), HALF_LINE),
]
PAIRS = [
    (sp.exp(-(x**2) / 2), 1 / (1 + x**2), LINE, ()),
    (DENSITIES["genetic linkage"][0], 1, UNIT, ()),
    (x * sp.sin(x) ** 2, 1, (x, 0, 10), ()),
    (x**3 / (sp.exp(x) - 1), x * sp.exp(-x / 2), HALF_LINE, ()),
    (x ** (a - 1) * (1 - x) ** (b - 1), 1, UNIT, (a > 1, b > 1)),
    (x ** (a - 1) * sp.exp(-x), sp.exp(-b * x), HALF_LINE, (a > 1, b > 0, b < 1)),
    (sp.exp(-(x**2) / 2), sp.exp(-a * sp.Abs(x)), LINE, (a > 0,)),
]


def by_hand(propose, log_ratio, rate):
    kept, missing = [], N
    while missing > 0:
        draws = propose(int(1.01 * missing / rate) + 10)
        kept.append(draws[np.log(RNG.random(draws.size)) < log_ratio(draws)])
        missing -= kept[-1].size
    return np.concatenate(kept)[:N]


def normal_by_hand():
    def log_ratio(v):
        return np.log1p(v * v) - v * v / 2 - np.log(2) + 0.5

    return by_hand(lambda n: np.tan(np.pi * (RNG.random(n) - 0.5)), log_ratio, 0.6577)


def linkage_by_hand():
    def log_density(v):
        return 69 * np.log(2 + v) + 20 * np.log1p(-v) + 11 * np.log(v)

    top = log_density((9 + 2281**0.5) / 100)
    return by_hand(RNG.random, lambda v: log_density(v) - top, 0.2007)


def main():
    laws = [ss.Density(f, limits, assume=[a > 0, b > 0]) for f, limits in FAMILIES]
    pairs = [[ss.Density(f, row[2], assume=row[3]) for f in row[:2]] for row in PAIRS]
    times = {
        "closed CDF with parameters": [seconds(partial(law.cdf, x)) for law in laws],
        "envelope": [seconds(partial(ss.envelope, *pair)) for pair in pairs],
    }
    rows = [[name, statistics.median(values), max(values)] for name, values in times.items()]
    print_table(["derivation", "median, s", "longest, s"], rows)

    rows = []
    for name, (target, proposal), peer in (
        ("normal from Cauchy", pairs[0], normal_by_hand),
        ("genetic linkage from uniform", pairs[1], linkage_by_hand),
    ):
        sampler = ss.compile(target, proposal=proposal)
        ours, theirs = best_times([partial(sampler.sample, N, rng=RNG), peer])
        rows.append([name, ours / N * 1e9, ours / theirs])
    print_table(["rejection", "ns a draw", "symsample/by hand"], rows)


if __name__ == "__main__":
    main()
