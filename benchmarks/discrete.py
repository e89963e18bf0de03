"""Discrete tables against SciPy's DiscreteAliasUrn, which is given the bulk of each law."""

import warnings
from functools import partial

import numpy as np
import sympy as sp
from scipy.stats.sampling import DiscreteAliasUrn
from timing import best_times, oo, print_table, seconds, x

import symsample as ss

DRAWS = 2_000_000
MASSES = {
    "binomial(20, 0.4)": (sp.binomial(20, x) * sp.Rational(2, 3) ** x, 0, 20),
    "Poisson(10)": (10**x / sp.factorial(x), 0, oo),
    "Poisson(1e6)": (1_000_000**x / sp.factorial(x), 0, oo),
    "geometric(0.3)": (0.7**x, 1, oo),
    "geometric(1e-4)": (0.9999**x, 1, oo),
    "Zipf(2.5)": (x**-2.5, 1, oo),
    "Zipf(1.1) to 1e6": (x**-1.1, 1, 10**6),
    "uniform(1000)": (1, 1, 1000),
}


def main():
    warnings.filterwarnings("ignore", ".*squared histogram")  # the urn's note on its rounding
    rows = []
    for name, (mass, lo, hi) in MASSES.items():
        build = partial(ss.compile, mass, (x, lo, hi), discrete=True)
        compiling, sampler, rng = seconds(build), build(), np.random.default_rng(0)
        first, last = sampler.icdf([1e-9, 1 - 1e-9])
        urn = DiscreteAliasUrn(sampler.pmf(np.arange(first, last + 1)), random_state=rng)
        ours, theirs = best_times(
            [partial(sampler.sample, DRAWS, rng=rng), partial(urn.rvs, DRAWS)]
        )
        rows.append((name, compiling, 1e9 * ours / DRAWS, 1e9 * theirs / DRAWS, theirs / ours))
    print_table(("law", "compile, s", "symsample, ns", "DiscreteAliasUrn, ns", "ratio"), rows)


if __name__ == "__main__":
    main()
