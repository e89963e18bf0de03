"""Draws and numeric functions, against laws that SciPy or mathematics gives independently."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import symsample as ss

oo = np.inf
x = sp.Symbol("x")

KNOWN = [
    ("exp(-x**2/2)", -oo, oo, stats.norm()),
    ("exp(-(x - 116)**2/(2*3.81**2))", -oo, oo, stats.norm(116, 3.81)),
    ("exp(-x**2/2)", 38, oo, stats.truncnorm(38, oo)),
    ("x**1.7*exp(-2*x)", 0, oo, stats.gamma(2.7, scale=0.5)),
    ("x**-0.9*exp(-x)", 0, oo, stats.gamma(0.1)),
    ("x**2*exp(-x*10**19)", 0, oo, stats.gamma(3, scale=1e-19)),
    ("x**4999*exp(-x)", 0, oo, stats.gamma(5000)),
    ("x**1.3098496451481823*(1 - x)**2.5", 0, 1, stats.beta(2.3098496451481823, 3.5)),
    ("(1 + x**2/2.5)**-1.75", -oo, oo, stats.t(2.5)),
    ("x**-1.1", 1, oo, stats.pareto(0.1)),
    ("exp(-1/(2*x))/sqrt(x**3)", 0, oo, stats.invgamma(0.5, scale=0.5)),
    ("exp(-log(x)**2/2)/x", 0, oo, stats.lognorm(1)),
    ("exp(x - exp(x))", -oo, oo, stats.gumbel_l()),
    ("x**1.7*exp(1 + x**2.7 - exp(x**2.7))", 0, oo, stats.exponpow(2.7)),
    ("exp(-x/2)*x**(19/4)*besseli(19/2, sqrt(3*x))", 0, oo, stats.ncx2(21, 3)),
    ("exp(-Abs(x - 1))", -oo, oo, stats.laplace(1)),
    ("exp(-x)/(1 + exp(-x))**2", -oo, oo, stats.logistic()),
    ("1 - tanh(x/2)**2", -oo, oo, stats.logistic()),
]
LEVELS = np.array([1e-12, 1e-6, 0.01, 0.3, 0.5])


@pytest.mark.parametrize(("formula", "lo", "hi", "law"), KNOWN, ids=[row[0] for row in KNOWN])
def test_strips_and_numeric_functions_match_scipy(formula, lo, hi, law, follows):
    sampler = ss.compile(formula, ("x", lo, hi), method="strips")
    assert sampler.guarantee == "proved"
    assert follows(sampler.sample(200_000, rng=0), law.cdf)
    for points, tail, inverse, true_tail in (
        (law.ppf(LEVELS), sampler.cdf, sampler.icdf, law.cdf),
        (law.isf(LEVELS), sampler.ccdf, sampler.iccdf, law.sf),
    ):
        truth, pdf = true_tail(points), law.pdf(points)
        slack = 1e-9 * truth + 64 * pdf * np.spacing(np.abs(points))
        assert np.all(np.abs(tail(points) - truth) <= slack)
        assert np.all(np.abs(inverse(truth) - points) * pdf <= slack)
        assert sampler.pdf(points) == pytest.approx(pdf, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("formula", "ccdf"),
    [
        ("1/x**2 - 1/sinh(x)**2", lambda v: 1 / v + 1 - 1 / np.tanh(v)),
        ("(1 - (1 + x)*exp(-x))/x**2", lambda v: -np.expm1(-v) / v),
    ],
)
def test_a_sum_that_cancels_at_zero_keeps_its_heavy_tail(formula, ccdf, follows):
    sampler, points = ss.compile(formula, ("x", 0, oo)), np.array([0.3, 1, 7, 1e4])
    assert sampler.guarantee == "proved"
    assert sampler.ccdf(points) == pytest.approx(ccdf(points), rel=1e-10)
    assert follows(sampler.sample(50_000, rng=0), lambda v: 1 - ccdf(v))


def test_a_root_that_cancels_at_a_far_finite_end():
    sampler = ss.compile("sqrt(x**2 + 1) - x", ("x", 0, 10**8))
    ends = np.array([1e3, 1e8])
    masses = np.arcsinh(ends) + ends / (np.hypot(ends, 1) + ends)
    assert sampler.cdf(1e3) == pytest.approx(masses[0] / masses[1], rel=1e-10)


def test_a_quantile_with_a_hundredth_power():
    median = ss.compile("x**-0.99*(1 - x**0.01)**-0.7", ("x", 0, 1)).icdf(0.5)
    assert median == pytest.approx((1 - 0.5 ** (1 / 0.3)) ** 100, rel=1e-8, abs=0)


def test_endless_kinks_have_numeric_functions():
    sampler, arches = ss.compile("Max(0, sin(x))*exp(-x/5)", ("x", 0, oo)), np.arange(1, 25)
    tails = sampler.ccdf(2 * np.pi * arches)
    assert tails == pytest.approx(np.exp(-2 * np.pi * arches / 5), rel=1e-10, abs=0)


def test_the_statistical_test_catches_a_slightly_wrong_law(follows):
    assert not follows(ss.compile("exp(-x**2/2.1)").sample(200_000, rng=0), stats.norm.cdf)


def spike_cdf(v):
    weight = 1e5 * np.sqrt(np.pi) * 1e-6
    return (np.clip(v, 0, 1) + weight * special.ndtr((v - 5 / 13) * 2**0.5 * 1e6)) / (1 + weight)


def floor_cdf(v):
    return 1 - np.exp(-np.floor(v)) * (1 - (v - np.floor(v)) * (1 - np.exp(-1)))


HARD = {
    "spike": ("1 + 10**5*exp(-10**12*(x - 5/13)**2)", 0, 1, spike_cdf),
    "modes far apart": (
        "exp(-(x + 1000)**2/2) + 2*exp(-(x - 5000)**2/2)",
        -oo,
        oo,
        lambda v: (special.ndtr(v + 1000) + 2 * special.ndtr(v - 5000)) / 3,
    ),
    "poles at both ends": ("1/sqrt(x*(1 - x))", 0, 1, stats.arcsine.cdf),
    "pole inside": (
        "1/sqrt(Abs(x - 1/3))",
        0,
        2 / 3,
        lambda v: (1 + np.sign(v - 1 / 3) * np.sqrt(3 * np.abs(v - 1 / 3))) / 2,
    ),
    "pole without a closed place": (
        "(1 + sin(x))/sqrt(Abs(x - cos(x)))",
        0,
        2,
        lambda v: (
            (1 + np.sign(g := v - np.cos(v)) * np.sqrt(np.abs(g))) / (1 + np.sqrt(2 - np.cos(2)))
        ),
    ),
    "gap": (
        "Heaviside(1 - x) + Heaviside(x - 2)",
        0,
        3,
        lambda v: np.interp(v, [0, 1, 2, 3], [0, 0.5, 0.5, 1]),
    ),
    "endless jumps": ("exp(-floor(x))", 0, oo, floor_cdf),
    "kinks": ("Min(x, 2 - x, 1/2)", 0, 2, stats.trapezoid(0.25, 0.75, scale=2).cdf),
    "cancelling tail": ("1/x - 1/(x + 1)", 1, oo, lambda v: 1 - np.log2(1 + 1 / v)),
    "cancelling at zero": (
        "(sin(x) - x*cos(x))/x**2",
        0,
        4,
        lambda v: (1 - np.sin(v) / v) / (1 - np.sin(4) / 4),
    ),
    "too large for doubles": (
        "exp(10**15*cos(x))",
        -1,
        1,
        lambda v: special.ndtr(v * 10**7.5),
    ),
    "a function that SciPy lacks": (
        "hyper([1], [2], -x)*x",
        0,
        3,
        lambda v: (v + np.expm1(-v)) / (2 + np.exp(-3)),
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_shapes_are_proved_and_exact(name, follows):
    formula, lo, hi, cdf = HARD[name]
    sampler = ss.compile(formula, ("x", lo, hi), method="strips")
    draws = sampler.sample(300_000, rng=1)
    assert sampler.guarantee == "proved"
    assert follows(draws, cdf)
    assert sampler.cdf(draws[:500]) == pytest.approx(cdf(draws[:500]), abs=1e-9)


@pytest.mark.parametrize(
    ("formula", "lo", "hi", "point"),
    [
        (1 + sp.erf(x), -9, 1, -8.5),
        (1 - sp.cos(x), 0, 3, 1e-5),
        (sp.exp(x) - 1, 0, 3, 1e-7),
        (x - sp.sin(x), 0, 3, 1e-4),
        (sp.sqrt(1 + x**2) + x, -(10**6), 0, -999_000),
    ],
    ids=str,
)
def test_a_tail_keeps_its_digits_where_the_formula_cancels(formula, lo, hi, point):
    with mpmath.workdps(80):
        antiderivative = sp.lambdify(x, sp.integrate(formula, x), "mpmath")
        start, here, end = (antiderivative(mpmath.mpf(v)) for v in (lo, point, hi))
        truth = float((here - start) / (end - start))
    assert ss.compile(formula, (x, lo, hi)).cdf(point) == pytest.approx(truth, rel=1e-10, abs=0)


def test_a_faint_narrow_bump_on_a_slope_counts_in_the_cdf():
    sampler = ss.compile("exp(-x) + exp(-10**6*(x - 2)**2)/10**5", ("x", 0, oo))
    assert sampler.ccdf(3) == pytest.approx(np.exp(-3) / (1 + np.sqrt(np.pi) * 1e-8), rel=1e-11)


def test_far_tails_keep_their_digits():
    sampler = ss.compile("exp(-x**2/2)")
    assert sampler.cdf(-37) == pytest.approx(special.ndtr(-37), rel=1e-10, abs=0)
    assert sampler.iccdf(1e-290) == pytest.approx(-special.ndtri(1e-290), rel=1e-13)
    assert sampler.logpdf(1e5) == pytest.approx(stats.norm.logpdf(1e5), rel=1e-15)


def test_mass_within_an_ulp_of_a_pole_goes_to_the_nearest_double():
    draws = ss.compile("(1 - x)**-0.9", ("x", 0, 1), method="strips").sample(400_000, rng=0)
    assert stats.binomtest(int(np.sum(draws == 1)), draws.size, (2.0**-54) ** 0.1).pvalue > 1e-6


def test_mass_below_the_smallest_normal_double_is_kept():
    draws = ss.compile("x**-0.999*exp(-x)", ("x", 0, oo)).sample(400_000, rng=0)
    for point in (1e-320, 1e-305, 1e-100):
        share = point**0.001 / special.gamma(1.001)
        assert stats.binomtest(int(np.sum(draws <= point)), draws.size, share).pvalue > 1e-6


def test_endless_oscillation_is_sampled_with_its_whole_tail():
    draws = ss.compile("(sin(x)/x)**2").sample(1_000_000, rng=0)
    for point in (1, 30, 3000):
        share = 1 - 2 * (special.sici(2 * point)[0] - np.sin(point) ** 2 / point) / np.pi
        assert stats.binomtest(int(np.sum(np.abs(draws) > point)), draws.size, share).pvalue > 1e-6


def test_bounds_that_rest_on_evidence_are_called_checked(follows):
    # SymPy expands this into terms that cancel in the tail.
    sampler = ss.compile(sp.expint(sp.Rational(5, 2), x), (x, 0, oo))
    assert sampler.guarantee == "checked"
    assert "watch=True" in sampler.source()
    assert follows(sampler.sample(100_000, rng=0), sampler.cdf)
    assert sampler.ccdf(2) == pytest.approx(2.5 * float(mpmath.expint(3.5, 2)), rel=1e-10)


INVERTIBLE = [
    ("exp(-3*x)", stats.expon(scale=1 / 3), [(0, oo), (1, 4)]),
    ("1/(1 + x**2)", stats.cauchy(), [(-oo, oo), (0, oo), (-5, 100)]),
    ("exp(-x)/(1 + exp(-x))**2", stats.logistic(), [(-oo, oo), (0, oo), (-3, 8)]),
    ("x**1.5*exp(-x**2.5)", stats.weibull_min(2.5), [(0, oo), (0.5, 2)]),
    ("x**-3.5", stats.pareto(2.5), [(1, oo), (2, 7)]),
    ("exp(-Abs(x - 1)/2)", stats.laplace(1, 2), [(-oo, oo), (0, 5)]),
    ("Min(x, (3 - x)/2)", stats.triang(1 / 3, scale=3), [(0, 3), (0.5, 2)]),
    ("exp(-x**2/2)", stats.norm(), [(-oo, oo), (-1, 2)]),
]


@pytest.mark.parametrize(
    ("formula", "law", "lo", "hi"),
    [(f, law, *ends) for f, law, all_ in INVERTIBLE for ends in all_],
)
def test_inversion_keeps_both_tails_at_the_extreme_uniforms(formula, law, lo, hi, scripted):
    sampler = ss.compile(formula, ("x", lo, hi), method="inversion")
    u = np.array([0, 2.0**-53, 2.0**-30, 0.3, 0.5, 0.8, 1 - 2.0**-30, 1 - 2.0**-53])
    draws = sampler.sample(u.size, rng=scripted(u))
    u[0], mass = 2.0**-54, law.cdf(hi) - law.cdf(lo)
    truth = np.where(u < 0.5, law.ppf(law.cdf(lo) + u * mass), law.isf(law.sf(hi) + (1 - u) * mass))
    assert (sampler.method, sampler.guarantee) == ("inversion", "proved")
    assert np.all((lo <= draws) & (draws <= hi) & np.isfinite(draws))
    exact_end = (lo == 0 and law.cdf(0) == 0) or lo == -oo
    assert draws == pytest.approx(truth, rel=1e-7, abs=1e-14)
    assert not exact_end or draws[:3] == pytest.approx(truth[:3], rel=1e-12, abs=0)


def test_strips_take_the_extreme_uniforms(scripted):
    sampler = ss.compile("x**2*(1 - x)**-0.5", ("x", 0, 1), method="strips")
    for u in (0, 2.0**-53, 1 - 2.0**-53):
        draws = sampler.sample(4, rng=scripted([u] * 40))
        assert np.all((draws >= 0) & (draws <= 1))


def test_a_quantile_of_many_branches_compiles():
    sampler = ss.compile("Abs(sin(x)*cos(x))", ("x", 0, "2*pi"), method="inversion")
    assert np.mean(sampler.sample(100_000, rng=0) < np.pi / 4) == pytest.approx(1 / 8, abs=0.005)
