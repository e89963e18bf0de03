"""Families that are mixtures or differences of a CDF, and densities with a steep edge."""

import numpy as np
import pytest
from scipy import special, stats

import symsample as ss

oo, N = np.inf, 4000

# The formula, its limits and assumptions, a row, a point, and the CDF there.
LAWS = {
    "normal mixture": (
        *("p exp(-(x - m)^2/2) + (1 - p) exp(-x^2/(2 s^2))/s", ("x", -oo, oo)),
        *(["s > 0", "p > 0", "p < 1"], {"m": 30, "p": 0.25, "s": 2}, 2, 0.75 * special.ndtr(1)),
    ),
    "Weibull mixture": (
        *("a x^(a - 1) exp(-x^a) + b x^(b - 1) exp(-x^b)", ("x", 0, oo), ["a > 0", "b > 0"]),
        *({"a": 3, "b": 0.5}, 2, 1 - (np.exp(-8) + np.exp(-(2**0.5))) / 2),
    ),
    "far component": (
        *("1/(1 + x^2)^2 + 1/cosh(x - m)", ("x", -oo, oo), [], {"m": 300}, 150, 1 / 3),
    ),
    "rounded Pareto": ("k^(1 - a) - (k + 1)^(1 - a)", ("k", 1, oo), ["a > 1"], {"a": 2}, 9, 0.9),
    "rounded logistic": (
        *("1/(1 + exp(-(k + 1 - m)/s)) - 1/(1 + exp(-(k - m)/s))", ("k", -oo, oo), ["s > 0"]),
        *({"m": 0.5, "s": 2}, 2, special.expit(1.25)),
    ),
    "rounded normal": (
        *("erf((k + 1/2 - m)/s) - erf((k - 1/2 - m)/s)", ("k", -oo, oo), ["s > 0"]),
        *({"m": 7, "s": 2}, 5, special.erfc(0.75) / 2),
    ),
    "narrow step of erf": (
        *("erf(x + a) - erf(x - a)", ("x", -oo, oo), ["a > 0"]),
        *({"a": 1e-6}, 1, special.erfc(-1) / 2),
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_the_exported_code_draws_the_law_by_itself(name):
    formula, limits, assume, row, x, level = LAWS[name]
    density, module = ss.Density(formula, limits, assume=assume, discrete=limits[0] == "k"), {}
    exec(ss.compile(density).source(), module)
    below = module["sample"](N, rng=0, **row) <= x
    assert stats.binomtest(int(below.sum()), N, level).pvalue > 1e-6


def test_quadrature_sees_an_edge_wherever_it_falls_in_a_cell():
    m = np.geomspace(100, 1e5, 400)
    fermi = ss.compile("x/(exp(x - m) + 1)", ("x", 0, oo), assume="m > 0").bind(m=m)
    total = m**2 / 2 + np.pi**2 / 6
    assert fermi.cdf(m / 4) == pytest.approx((m / 4) ** 2 / 2 / total, rel=1e-6)
    assert fermi.icdf(0.1) == pytest.approx(np.sqrt(0.2 * total), rel=1e-6)
