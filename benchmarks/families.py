"""One draw for each of a million rows of parameters, beside NumPy by hand and rebuilding PINV."""

import math
import tracemalloc
from functools import partial
from types import SimpleNamespace

import numpy as np
from scipy.stats import sampling
from timing import best_times, print_table, seconds

import symsample as ss

N, REBUILT = 1_000_000, 30
RNG = np.random.default_rng(0)
A, B, G = RNG.uniform(0.5, 5, N), RNG.uniform(0.5, 5, N), RNG.uniform(-0.9, 0.9, N)


def phase_by_hand():
    ratio = (1 - G**2) / (1 - G + 2 * G * RNG.random(N))
    return (1 + G**2 - ratio**2) / (2 * G)


KNOWN = {
    "exponential": ("exp(-a*x)", 0, "oo", {"a": A}, lambda: -np.log1p(-RNG.random(N)) / A),
    "Weibull": (
        *("x**(a - 1)*exp(-(x/b)**a)", 0, "oo", {"a": A, "b": B}),
        lambda: B * (-np.log1p(-RNG.random(N))) ** (1 / A),
    ),
    "Henyey-Greenstein": ("(1 + g**2 - 2*g*x)**(-3/2)", -1, 1, {"g": G}, phase_by_hand),
    "normal": (
        "exp(-(x - a)**2/(2*b**2))",
        "-oo",
        "oo",
        {"a": A, "b": B},
        lambda: RNG.normal(A, B),
    ),
    "gamma": ("x**(a - 1)*exp(-b*x)", 0, "oo", {"a": A, "b": B}, lambda: RNG.gamma(A, 1 / B)),
    "beta": ("x**(a - 1)*(1 - x)**(b - 1)", 0, 1, {"a": A, "b": B}, lambda: RNG.beta(A, B)),
    "Student": ("(1 + x**2/a)**(-(a + 1)/2)", "-oo", "oo", {"a": A}, lambda: RNG.standard_t(A)),
}
# name: (formula, lo, hi, the same in Python, its domain for a value of a)
GENERAL = {
    "normal tail": (
        "exp(-x**2/2)",
        "a",
        "oo",
        lambda v, a: math.exp(-v * v / 2),
        lambda a: (a, np.inf),
    ),
    "von Mises": (
        *("exp(a*cos(x))", "-pi", "pi"),
        *(lambda v, a: math.exp(a * math.cos(v)), lambda a: (-np.pi, np.pi)),
    ),
    "Maxwell-Jüttner": (
        *("x**2*exp(-sqrt(1 + x**2)/a)", 0, "oo"),
        *(lambda v, a: v * v * math.exp(-math.hypot(1, v) / a), lambda a: (0, np.inf)),
    ),
    "one or two wells": (
        *("exp(-x**4 + a*x**2 + x/2)", "-oo", "oo"),
        *(lambda v, a: math.exp(-(v**4) + a * v * v + v / 2), lambda a: (-np.inf, np.inf)),
    ),
}


def drawing(formula, lo, hi, values):
    family = ss.compile(formula, ("x", lo, hi), assume=["a > 0", "b > 0", "g > -1", "g < 1"])
    return family, lambda: family.bind(**values).sample(rng=RNG)


def rebuilding(pdf, domain):
    for a in A[:REBUILT].tolist():
        law = SimpleNamespace(pdf=lambda v, a=a: pdf(v, a))
        centre = max(domain(a)[0], 0) + 1
        sampling.NumericalInversePolynomial(law, center=centre, domain=domain(a)).rvs()


def main():
    rows = []
    for name, (*problem, by_hand) in KNOWN.items():
        family, draw = drawing(*problem)
        bound = family.bind(**problem[-1])
        ours, with_bind, theirs = best_times([partial(bound.sample, rng=RNG), draw, by_hand])
        rows.append([name, family.method, ours / N * 1e9, ours / theirs, with_bind / theirs])
    print_table(
        ["family", "method", "ns a draw", "sample/by hand", "bind and sample/by hand"], rows
    )

    rows = []
    for name, (*problem, pdf, domain) in GENERAL.items():
        _, draw = drawing(*problem, {"a": A})
        ours, theirs = (
            seconds(draw) / N,
            seconds(lambda p=pdf, d=domain: rebuilding(p, d)) / REBUILT,
        )
        tracemalloc.start()
        extra = -2 * draw().nbytes + tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([name, ours * 1e6, theirs * 1e3, round(theirs / ours), round(extra / 1e6)])
    print_table(["family", "µs a draw", "PINV, ms a row", "PINV/symsample", "working MB"], rows)


if __name__ == "__main__":
    main()
