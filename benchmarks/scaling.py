"""How the cost of compiling grows with the length of a formula: ten times the job, in one run."""

from functools import partial

import numpy as np
import sympy as sp
from timing import print_table, seconds, x

import symsample as ss


def bells(n):
    return [f"{1 + k % 7}*exp(-(x - {3 * k})**2/{1 + k % 3})" for k in range(n)]


def ramps(n):
    cases = ", ".join(f"({1 + k % 7} + x/{k + 2}, x < {k + 1})" for k in range(n))
    return f"Piecewise({cases}, (0, True))"


def kernel_estimate(kernel, n):
    points = np.random.default_rng(5).uniform(-1, 1, n).tolist()
    return ss.Density(sp.Add(*(kernel(x - point) for point in points)), x)


def fourier_series(n):
    return ss.Density(2 + sp.Add(*(sp.cos(k * x) / k**2 for k in range(1, n + 1))), (x, -3, 3))


JOBS = {
    "normal kernels": (100, partial(kernel_estimate, lambda z: sp.exp(-22 * z**2))),
    "Cauchy kernels": (100, partial(kernel_estimate, lambda z: 1 / (0.01 + z**2))),
    "Laplace kernels": (100, partial(kernel_estimate, lambda z: sp.exp(-10 * abs(z)))),
    "normal peaks well apart, as text": (100, lambda n: ss.Density(" + ".join(bells(n)), x)),
    "Fourier series": (100, fourier_series),
    "`mixture` of normals": (20, lambda n: ss.mixture([ss.Density(b, x) for b in bells(n)])),
    "`Piecewise` of ramps": (100, lambda n: ss.Density(ramps(n), (x, 0, n))),
}


def read_compile_and_draw(make, n):
    sp.core.cache.clear_cache()
    ss.compile(make(n)).sample(1000, rng=0)


if __name__ == "__main__":
    ss.compile("exp(-x**4)")
    rows = []
    for name, (n, make) in JOBS.items():
        short, long = (seconds(partial(read_compile_and_draw, make, m)) for m in (n, 10 * n))
        rows.append([name, f"{n} and {10 * n:,}", short, long, long / short])
    print_table(["formula", "parts", "short, s", "long, s", "ratio"], rows)
