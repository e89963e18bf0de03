from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import symsample as ss

oo, N = np.inf, 2000


@cache
def density(formula, variable, lo, hi, *assume):
    return ss.Density(formula, (variable, lo, hi), assume=assume, discrete=variable == "k")


@cache
def family(*problem):
    return ss.compile(density(*problem))


def has_share(event, p):
    return stats.binomtest(int(np.sum(event)), np.size(event), p).pvalue > 1e-6


def far_erfc_cdf(a, x):
    """The integral of erfc from z on is exp(-z**2)*(1/sqrt(pi) - z*erfcx(z))."""
    rest = [np.pi**-0.5 - z * special.erfcx(z) for z in (a, a + x)]
    return 1 - np.exp(-x * (2 * a + x)) * rest[1] / rest[0]


POSITIVE = ("a > 0", "b > 0")
NONCENTRAL = ("exp(-x/2) x^(a/4 - 1/2) besseli(a/2 - 1, sqrt(b x))", "x", 0, oo, *POSITIVE)
POISSON = ("a**k/factorial(k)", "k", 0, oo)
COUNTS = ("gamma(k + a)/factorial(k)*(b/(a + b))**k", "k", 0, oo, *POSITIVE)
POLES = ("(x - a)**(r - 1)*(b - x)**(s - 1)", "x", "a", "b", "r > 0", "s > 0")
GOMPERTZ = ("exp(b*x - a*exp(b*x))", "x", 0, oo, *POSITIVE)
GAMMA = ("x**(a - 1)*exp(-x)", "x", 0, oo)
JOHNSON = ("exp(-(a + log(x + sqrt(x**2 + 1)))**2/2)/sqrt(x**2 + 1)", "x", -oo, oo)

# The problem, a row, a point, and the CDF there.
ROWS = {
    "floor in a limit": (("1", "k", 0, "(a - 1)/3"), {"a": 13}, 3, 4 / 5),
    "floors of decimals": (
        *(("1", "k", "ceiling(a/10)", "floor(100*b)"), {"a": 270, "b": 0.29}, 28, 2 / 3),
    ),
    "floor in a mass": (("floor(k/a)", "k", 2, 3, "a > 0", "a < 1"), {"a": 0.1}, 2, 2 / 5),
    "Bessel, large order": (NONCENTRAL, {"a": 400, "b": 1}, 401, stats.ncx2(400, 1).cdf(401)),
    "Bessel, both large": (NONCENTRAL, {"a": 6700, "b": 5300}, 12000, 0.501868),
    "lower gamma": (
        ("lowergamma(a, x)**(b - 1)*x**(a - 1)*exp(-x)", "x", 0, oo, "a > 0", "b >= 1"),
        *({"a": 200, "b": 10}, 221.6, special.gammainc(200, 221.6) ** 10),
    ),
    "upper gamma": (("uppergamma(a, x)", "x", 0, oo, "a > 0"), {"a": 2}, 1, 1 - 1.5 / np.e),
    "erf near 1": (("1 - erf(a + x)", "x", 0, oo), {"a": 40}, 0.01, far_erfc_cdf(40, 0.01)),
    "softplus": (("log(1 + exp(-x - a))", "x", 0, oo), {"a": 1000}, 1, 1 - 1 / np.e),
    "root that cancels": (JOHNSON, {"a": 1}, -1, stats.johnsonsu(1, 1).cdf(-1)),
    "vast rate": (POISSON, {"a": 1e16}, 10**16 + 10**8, special.ndtr(1)),
    "nearly Poisson": (COUNTS, {"a": 1e17, "b": 3}, 2, stats.poisson(3).cdf(2)),
    "vast shape": (GAMMA, {"a": 1e16}, 1e16 + 1e8, special.ndtr(1)),
    "pole at the top": (
        *(POLES, {"a": -1, "b": 0, "r": 2, "s": 0.05}, -1e-20, stats.beta(0.05, 2).sf(1e-20)),
    ),
    "pole at the bottom": (
        *(POLES, {"a": 0, "b": 1, "r": 0.05, "s": 2}, 1e-20, stats.beta(0.05, 2).cdf(1e-20)),
    ),
    "many splits": (
        ("x**(a - 1)*exp(-x)", "x", "b", oo, *POSITIVE),
        *({"a": 1e-12, "b": 1e-290}, 1e-150, 1 - special.exp1(1e-150) / special.exp1(1e-290)),
    ),
    "steep quantile": (GOMPERTZ, {"a": 1e15, "b": 1}, 1e-15, 1 - 1 / np.e),
    "tiny interval": (("exp(-a*x)", "x", 0, "b"), {"a": 1e-200, "b": 1e-200}, 3e-201, 0.3),
    "zeta in front": (("1/(zeta(a)*k**a)", "k", 1, oo, "a > 1"), {"a": 3}, 1, 1 / special.zeta(3)),
    "vast constant": (
        ("exp(10**10*a**2 - x**2/2)", "x", "a", oo),
        {"a": 0},
        1,
        special.erf(0.5**0.5),
    ),
}


@pytest.mark.parametrize("name", ROWS)
def test_an_extreme_row_keeps_its_law(name):
    problem, row, x, level = ROWS[name]
    bound = family(*problem).bind({key: [value] for key, value in row.items()})
    assert has_share(bound.sample(N, rng=0) <= x, level)
    assert bound.cdf(x) == pytest.approx([level], rel=2e-6)


@pytest.mark.parametrize(
    "name", ["floors of decimals", "vast shape", "pole at the top", "steep quantile"]
)
def test_subs_and_a_bound_number_give_the_same_law(name):
    problem, row, x, level = ROWS[name]
    for sampler in (ss.compile(density(*problem).subs(row)), family(*problem).bind(row)):
        assert has_share(sampler.sample(N, rng=0) <= x, level)
        assert sampler.cdf(x) == pytest.approx(level, rel=2e-6)


def test_ordinary_and_extreme_rows_share_an_array_and_a_seed_repeats():
    bound = family(*POISSON).bind(a=[3, 1e16, 3])
    draws = bound.sample(N, rng=0)
    assert has_share(draws[:, ::2] <= 2, stats.poisson(3).cdf(2))
    assert has_share(draws[:, 1] <= 10**16 - 10**8, special.ndtr(-1))
    assert np.array_equal(draws, bound.sample(N, rng=0))


def test_an_exported_module_refuses_the_rows_that_it_cannot_serve():
    module = {}
    exec(family(*POISSON).source(), module)
    with pytest.raises(ValueError, match=r"index 1.*rounding"):
        module["sample"](a=[3, 1e16])


def test_numba_serves_and_refuses_the_same_rows_as_numpy():
    pytest.importorskip("numba")
    compiled, plain = {}, {}
    exec(ss.compile(density(*GAMMA), backend="numba").source(), compiled)
    exec(family(*GAMMA).source(), plain)
    rng = np.random.default_rng(0)
    for a in (2.5, 1e9, 1e16):
        draws = np.array([compiled["draw"](rng, a) for _ in range(300)])
        for sample in (draws, plain["sample"](300, rng=0, a=a)):
            assert stats.kstest(sample, stats.gamma(a).cdf).pvalue > 1e-6
    for call in (lambda: compiled["draw"](rng, 1e295), lambda: plain["sample"](a=1e295)):
        with pytest.raises(ValueError, match="the law"):
            call()


def test_a_constant_factor_counts_only_by_its_sign():
    sampler = family("zeta(a)*exp(-a*x)", "x", 0, oo, "a > 0")
    assert sampler.bind(a=1e6).cdf(1e-6) == pytest.approx(1 - 1 / np.e)
    with pytest.raises(ss.InvalidDensityError, match=r"index 1.*negative"):
        sampler.bind(a=[2, 0.5])


@pytest.mark.parametrize("value", [np.ma.array([1, 2], mask=[0, 1]), ["1"], None, [1j]], ids=str)
def test_what_is_no_number_is_refused(value):
    with pytest.raises(ss.InvalidDensityError, match=r"masked|no real number"):
        family(*GAMMA).bind(a=value)


def test_what_no_method_can_bound_is_refused_with_the_reason():
    with pytest.raises(ss.UnsupportedError, match="many jumps"):
        family("exp(-a*x)*(1 + floor(x/50))", "x", 0, oo, "a > 0")
    a, x = sp.symbols("a x", positive=True)
    with pytest.raises(ss.UnsupportedError, match="no hyper"):
        ss.compile(sp.hyper((a,), (2,), x), (x, 0, 1))
