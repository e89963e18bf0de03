"""Time for each draw, compile time and memory, beside SciPy's and NumPy's samplers."""

import statistics
import tracemalloc
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import sympy as sp
from scipy.stats import sampling
from timing import DENSITIES, best_times, print_table, seconds, x

import symsample as ss

N = 2_000_000
RNG = np.random.default_rng(0)
NUMPY = {
    "normal": RNG.standard_normal,
    "exponential": RNG.standard_exponential,
    "gamma(2.7)": partial(RNG.standard_gamma, 2.7),
    "beta(2.7, 6.3)": partial(RNG.beta, 2.7, 6.3),
    "beta(0.5, 3)": partial(RNG.beta, 0.5, 3),
}


def scipy_sampler(method, formula, lo, hi, centre):
    """Its `rvs`, or None where SciPy cannot set the method up."""
    pdf, dpdf = (sp.lambdify(x, f, "scipy") for f in (formula, formula.diff(x)))

    def guarded(function):
        return lambda v: float(np.nan_to_num(function(np.float64(v)), posinf=0))

    law = SimpleNamespace(pdf=guarded(pdf), dpdf=guarded(dpdf))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return method(law, center=centre, domain=(float(lo), float(hi)), random_state=RNG).rvs
        except sampling.UNURANError:
            return None


def measure(name):
    formula, lo, hi, centre = DENSITIES[name]
    compile_time = seconds(lambda: ss.compile(formula, (x, lo, hi)))
    auto, strips = (ss.compile(formula, (x, lo, hi), method=m) for m in ("auto", "strips"))
    draws = {
        "strips": partial(strips.sample, rng=RNG),
        "auto": partial(auto.sample, rng=RNG),
        "PINV": scipy_sampler(sampling.NumericalInversePolynomial, formula, lo, hi, centre),
        "TDR": scipy_sampler(sampling.TransformedDensityRejection, formula, lo, hi, centre),
        "NumPy": NUMPY.get(name),
    }
    present = {key: partial(draw, N) for key, draw in draws.items() if draw}
    times = dict(zip(present, best_times(list(present.values())), strict=True))
    pinv, tdr, numpy = (times.get(key, np.nan) for key in ("PINV", "TDR", "NumPy"))
    ours = times["strips"]
    ratios = [pinv / ours, pinv / times["auto"], tdr / ours, numpy / ours]
    return [name, auto.method, compile_time, ours / N * 1e9, *ratios]


def main():
    rows = [measure(name) for name in DENSITIES]
    columns = list(zip(*rows, strict=True))[2:]
    means = [statistics.geometric_mean(v for v in column if v > 0) for column in columns]
    header = ["density", "auto takes", "compile, s", "strips, ns"]
    header += ["PINV/strips", "PINV/auto", "TDR/strips", "NumPy/strips"]
    print_table(header, [*rows, ["geometric mean", "", *means]])

    sampler = ss.compile(DENSITIES["normal"][0])
    tracemalloc.start()
    size = sampler.sample(100_000_000, rng=0).nbytes
    extra = tracemalloc.get_traced_memory()[1] - size
    print(f"100 million draws take {extra / 1e6:.1f} MB beyond the output.")


if __name__ == "__main__":
    main()
