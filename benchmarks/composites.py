"""Gaussians, mixtures and chains beside NumPy by hand, and the quality of box trees."""

import re
from functools import partial

import numpy as np
from timing import best_times, print_table, seconds

import symsample as ss

N = 1_000_000
RNG = np.random.default_rng(0)
ROOT = RNG.normal(size=(5, 5))
MEAN, COVARIANCE = np.arange(5.0), ROOT @ ROOT.T
CENTRES, SCALES, SHARES = np.array([-3, 0, 4.0]), np.array([1, 0.5, 2]), np.array([0.2, 0.5, 0.3])
JOINT = {
    "rounded square": ("Piecewise((1, x**4 + y**4 < 1), (0, True))", "x", "y"),
    "ring": ("exp(-8*(sqrt(x**2 + y**2) - 3)**2 + x/2)", "x", "y"),
    "quartic": ("exp(-x**4 - y**4 + x*y)", "x", "y"),
    "Himmelblau": ("(x**2 + y - 11)**2 + (x + y**2 - 7)**2", ("x", -5, 5), ("y", -5, 5)),
}


def mixture_by_hand():
    labels = RNG.choice(3, N, p=SHARES)
    return CENTRES[labels] + SCALES[labels] * RNG.standard_normal(N)


def chain_by_hand():
    return RNG.standard_normal(N) / np.sqrt(RNG.gamma(2.5, 0.4, N))


def main():
    normals = [
        ss.Density(f"exp(-((x - {m})/{s})**2/2)") for m, s in zip(CENTRES, SCALES, strict=True)
    ]
    rows = []
    for name, law, peer in (
        (
            "normal in five variables",
            ss.classics.multivariate_normal(MEAN, COVARIANCE),
            partial(RNG.multivariate_normal, MEAN, COVARIANCE, N),
        ),
        ("mixture of three normals", ss.mixture(normals, SHARES), mixture_by_hand),
        ("Student's t as a chain", ss.classics.student_t(5), chain_by_hand),
    ):
        ours, theirs = best_times([partial(ss.compile(law).sample, N, rng=RNG), peer])
        rows.append([name, ours / N * 1e9, ours / theirs])
    print_table(["law", "ns a draw", "symsample/by hand"], rows)

    rows = []
    for name, arguments in JOINT.items():
        compiling, sampler = seconds(partial(ss.compile, *arguments)), ss.compile(*arguments)
        kept = re.search(r"\d+%", str(sampler.explain()))[0]
        rows.append([name, compiling, kept, seconds(partial(sampler.sample, N, rng=RNG)) / N * 1e9])
    print_table(["box tree", "compile, s", "kept", "ns a draw"], rows)


if __name__ == "__main__":
    main()
