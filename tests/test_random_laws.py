"""Laws from a grammar of jumps, floors and special functions: every route gives the same law.

Set SYMSAMPLE_EXAMPLES for a longer campaign.
"""

import os
import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import Rational, exp, floor, oo

import symsample as ss

x, a = sp.Symbol("x", real=True), sp.Symbol("a", positive=True)
k = sp.Symbol("k", integer=True)
SEEDS = range(int(os.environ.get("SYMSAMPLE_EXAMPLES", "8")))
HALF = Rational(1, 2)

# Each is positive, grows no faster than a power, and breaks only where 2*z is whole.
BROKEN = [
    lambda z: 1 + sp.frac(z),
    lambda z: 2 - sp.frac(-z),
    lambda z: HALF + sp.Mod(z, 2),
    lambda z: 1 + floor(z) ** 2,
    lambda z: 2 + sp.cos(sp.ceiling(z)),
    lambda z: 1 + sp.Mod(floor(z), 3),
    lambda z: 2 + sp.sign(z),
    lambda z: 1 + sp.Heaviside(z),
    lambda z: 1 + sp.Abs(z),
    lambda z: sp.Max(z, HALF),
    lambda z: sp.Piecewise((3, z < 0), (1 + z, True)),
]
SMOOTH = [
    lambda z: 1 + z**2,
    lambda z: sp.log(2 + exp(z)),
    lambda z: 2 + sp.tanh(z),
    lambda z: 1 + sp.erfc(z),
    lambda z: 2 + sp.besselj(0, z),
    lambda z: sp.besselk(1, 1 + z**2) + HALF,
    lambda z: sp.gamma(1 + 1 / (1 + z**2)),
    lambda z: sp.lowergamma(Rational(5, 2), 1 + z**2),
    lambda z: 1 + sp.LambertW(z**2),
    lambda z: sp.sqrt(z**2 + 1) - z + 1,
    lambda z: 2 + sp.Si(z),
]
WEIGHTS = [exp(-(x**2) / 2), exp(-2 * sp.Abs(x)), 1 / sp.cosh(2 * x)]
SUPPORTS = [(-oo, oo), (-oo, oo), (0, oo), (-oo, 1), (-2, 3)]
EDGES = np.arange(-22 * 28, 22 * 28 + 1) / 28  # which hold every break


def random_factor(rng, shapes, leaves=2):
    if leaves == 1:
        shift = rng.choice([0, 0, Rational(rng.randint(-8, 8), 4)])
        scale = rng.choice([Rational(1, 3), Rational(7, 10), 1, 2])
        return rng.choice(shapes)(scale * (x - shift))
    first, second = random_factor(rng, shapes, leaves - 1), random_factor(rng, shapes, 1)
    return rng.choice([first + second, first * second, first / second, sp.sqrt(first) * second])


def in_doubles(formula, points):
    with np.errstate(invalid="ignore"):  # in the branch of a Piecewise that is not taken
        return np.real(sp.lambdify(x, formula, "scipy")(points))


def reference_cdf(formula, support):
    """The CDF at `EDGES`, by Gauss's rule on SciPy's values, after mpmath has confirmed some."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    points = EDGES[:-1, None] + (nodes + 1) / 56
    plain = formula.replace(sp.frac, lambda z: z - floor(z))
    heights = in_doubles(plain, points)
    exact = sp.lambdify(x, plain, "mpmath")
    for row in (500, 615, 616, 700):
        assert heights[row, 3] == pytest.approx(float(exact(mpmath.mpf(points[row, 3]))), rel=1e-11)
    is_inside = (points > float(support[0])) & (points < float(support[1]))
    sums = np.cumsum(np.append(0, (heights * is_inside) @ weights))
    return sums / sums[-1]


def fits(draws, levels):
    """Whether the largest gap between two CDFs at `EDGES` is one that has a chance of 1e-7."""
    gaps = np.sort(np.ravel(draws)).searchsorted(EDGES) / draws.size - levels
    return np.abs(gaps).max() < np.sqrt(np.log(2e7) / (2 * draws.size))


@pytest.mark.parametrize("seed", SEEDS)
def test_strips_imply_the_law_of_a_random_density(seed, implied_cdf):
    rng = random.Random(seed)
    formula = random_factor(rng, BROKEN + SMOOTH, rng.randint(1, 3)) * rng.choice(WEIGHTS)
    support = rng.choice(SUPPORTS)
    levels, rows = reference_cdf(formula, support), [570, 600, 616, 617, 630, 660]
    sampler = ss.compile(formula, (x, *support), method="strips")
    assert sampler.cdf(EDGES[rows]) == pytest.approx(levels[rows], rel=1e-9)
    assert implied_cdf(sampler, EDGES[rows]) == pytest.approx(levels[rows], abs=1e-9)
    assert fits(ss.compile(formula, (x, *support)).sample(50_000, rng=0), levels)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_rejection_from_a_random_proposal_draws_the_same_law(seed):
    rng = random.Random(1000 + seed)
    formula = random_factor(rng, BROKEN[6:] + SMOOTH, rng.randint(1, 2)) * rng.choice(WEIGHTS)
    heights = rng.choice([1 / (1 + x**2), exp(-sp.Abs(x) / 2), (1 + sp.Abs(x)) ** -3])
    support = rng.choice(SUPPORTS)
    target, proposal = (ss.Density(f, (x, *support)) for f in (formula, heights))
    draws = ss.compile(target, proposal=proposal).sample(50_000, rng=0)
    assert fits(draws, reference_cdf(formula, support))
    ratios = in_doubles(formula / heights, draws)
    assert 0.8 < ratios.max() / float(ss.envelope(target, proposal).M) <= 1 + 1e-12


WITH_A_PARAMETER = [
    lambda: 1 + a * x**2,
    lambda: 1 / (1 + a / (1 + x**2)),
    lambda: a + sp.Abs(x),
    lambda: (1 + x**2) ** (1 / (1 + a)),
    lambda: 2 + sp.tanh(sp.log(a) * x / 4),
    lambda: exp(-(x**2) / (1 + a)),
    lambda: 1 + sp.erfc(a * x / (1 + a)),
    lambda: sp.log(2 + a + x**2),
    lambda: sp.Piecewise((a, x < 0), (1, True)),
]


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_numbers_and_bound_values_give_one_law(seed):
    rng = random.Random(2000 + seed)
    formula = rng.choice(WITH_A_PARAMETER)() * rng.choice(WEIGHTS)
    formula *= random_factor(rng, BROKEN[6:] + SMOOTH[:6], 1) if rng.random() < 0.6 else 1
    support, values = rng.choice(SUPPORTS), [1e-6, 10 ** rng.uniform(-2, 2), 1e6]
    density = ss.Density(formula, (x, *support))
    if formula.has(sp.besselj):
        with pytest.raises(ss.UnsupportedError, match="cannot bound over intervals"):
            ss.compile(density)
        return
    family, value = ss.compile(density), rng.choice(values)
    truths = [reference_cdf(formula.subs(a, own), support) for own in values]
    rows = family.bind(a=values)
    assert rows.cdf(0.5) == pytest.approx([levels[630] for levels in truths], rel=1e-7)
    assert all(map(fits, rows.sample(4000, rng=0).T, truths))
    for law in (family.bind(a=value), ss.compile(density.subs({a: value}))):
        assert law.cdf(0.5) == pytest.approx(truths[values.index(value)][630], rel=1e-9)


# Each is positive at every integer, and lands on its own breaks.
OF_INTEGERS = [
    lambda n: 1 + floor(6 * n / (1 + sp.Abs(k))),
    lambda n: 1 + sp.Abs(floor((k - 1) / n)),
    lambda n: 1 + sp.Abs(sp.ceiling(k / n)),
    lambda n: 1 + sp.Mod(k, n),
    lambda n: 1 + sp.Mod(k**2, n),
    lambda n: 1 + sp.frac(k / n),
    lambda n: 1 + floor(sp.sqrt(sp.Abs(k))),
    lambda n: 1 + floor(sp.log(1 + sp.Abs(k), n)),
    lambda n: 2 + (-1) ** floor(k / n),
    lambda n: 2 + sp.cos(sp.pi * k / n),
    lambda n: 2 + sp.sign(k - n),
    lambda n: sp.Max(1, n - sp.Abs(k)),
    lambda n: sp.Piecewise((3, sp.Eq(k, n)), (2, k < 0), (1, True)),
    lambda n: sp.binomial(sp.Abs(k) + 2, 2),
    lambda n: 1 + sp.erf(k / n) ** 2,
]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_table_implies_the_law_of_a_random_mass_function(seed, implied_masses):
    rng = random.Random(3000 + seed)
    first, second = (rng.choice(OF_INTEGERS)(rng.choice([2, 3, 5, 6, 10])) for _ in range(2))
    weight = rng.choice([exp(-(k**2) / 50), HALF ** sp.Abs(k), 3**k / sp.factorial(sp.Abs(k))])
    mass = rng.choice([first, first + second, first * second, first / second]) * weight
    lo, hi = rng.choice([(-oo, oo), (0, oo), (1, 30), (-oo, 4)])
    places = np.arange(int(max(lo, -70)), int(min(hi, 70)) + 1)
    truth = np.array([float(mass.subs(k, int(place)).evalf(30)) for place in places])
    truth /= truth.sum()
    sampler = ss.compile(mass, (k, lo, hi))
    assert sampler.pmf(places) == pytest.approx(truth, rel=1e-9, abs=1e-25)
    assert implied_masses(sampler, places) == pytest.approx(truth, rel=1e-9, abs=1e-15)
