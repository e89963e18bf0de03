"""A billion draws from each of a dozen hard densities, against CDFs that SciPy or algebra gives.

Each has a chi-square test on 10,000 cells of equal mass, and counts in both tails down to 1e-7.
The exit status is 1 if any test fails at a false-alarm rate of 1e-3 over all of them.
"""

import sys

import numpy as np
from scipy import special, stats
from timing import print_table

import symsample as ss

DRAWS, BLOCK, CELLS = 10**9, 10**6, 10_000
TAILS = 10.0 ** -np.arange(5, 8)


def normal(v, mean=0.0, scale=1.0):
    return special.ndtr((v - mean) / scale)


# name: (formula, lo, hi, CDF)
LAWS = {
    "normal": ("exp(-x^2/2)", "-oo", "oo", normal),
    "far normal tail": ("exp(-x^2/2)", 20, "oo", lambda v: 1 - normal(-v) / normal(-20)),
    "modes far apart": (
        "exp(-x^2/2) + exp(-(x - 1000)^2/2)",
        *("-oo", "oo"),
        lambda v: (normal(v) + normal(v, 1000)) / 2,
    ),
    "spike": (
        "exp(-x^2/2) + 10^6*exp(-((x - 1)*10^6)^2/2)",
        *("-oo", "oo"),
        lambda v: (normal(v) + normal(v, 1, 1e-6)) / 2,
    ),
    "Cauchy": ("1/(1 + x^2)", "-oo", "oo", lambda v: np.arctan2(1, -v) / np.pi),
    "Pareto(0.2)": ("x^-1.2", 1, "oo", lambda v: 1 - v**-0.2),
    "pole at an end": ("x^-0.9", 0, 1, lambda v: v**0.1),
    "pole inside": ("1/sqrt(|x|)", -1, 1, lambda v: (1 + np.sign(v) * np.sqrt(np.abs(v))) / 2),
    "Lévy": ("x^-1.5*exp(-1/(2x))", 0, "oo", lambda v: special.erfc(np.sqrt(0.5 / v))),
    "log-normal(5)": ("exp(-log(x)^2/50)/x", 0, "oo", lambda v: normal(np.log(v), 0, 5)),
    "ripples": ("sin(10*pi*x)^2", 0, 1, lambda v: v - np.sin(20 * np.pi * v) / (20 * np.pi)),
    "gap": (
        "exp(-|x|)*(|x| > 1)",
        "-oo",
        "oo",
        lambda v: (v > 0) - np.sign(v) * np.exp(1 - np.abs(v)) / 2,
    ),
}


def p_values(formula, lo, hi, cdf, seed):
    sampler, rng = ss.compile(formula, ("x", lo, hi), method="strips"), np.random.default_rng(seed)
    counts, tails = np.zeros(CELLS + 1, int), np.zeros((2, TAILS.size), int)
    for _ in range(DRAWS // BLOCK):
        levels = cdf(sampler.sample(BLOCK, rng=rng))
        counts += np.bincount((levels * CELLS).astype(int), minlength=CELLS + 1)
        far = levels[np.abs(levels - 0.5) > 0.5 - TAILS[0]]
        tails += (np.array([far, 1 - far])[..., None] < TAILS).sum(axis=1)
    counts[-2] += counts[-1]
    law = stats.binom(DRAWS, TAILS)
    two_sided = np.minimum(1, 2 * np.minimum(law.cdf(tails), law.sf(tails - 1)))
    return stats.chisquare(counts[:-1]).pvalue, two_sided.min(), *tails[:, -1]


if __name__ == "__main__":
    rows = [[name, *p_values(*law, seed)] for seed, (name, law) in enumerate(LAWS.items())]
    print_table(["density", "chi-square p", "least tail p", "lowest 1e-7", "highest 1e-7"], rows)
    tests = len(rows) * (1 + 2 * TAILS.size)
    sys.exit(int(min(min(row[1:3]) for row in rows) < 1e-3 / tests))
