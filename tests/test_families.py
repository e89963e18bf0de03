import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import symsample as ss

x, oo = sp.Symbol("x"), np.inf
A, B, M = np.array([0.3, 2.7, 60]), np.array([1, 0.02, 7]), np.array([-40, 0.5, 3])
SHARE = np.array([0.1, 0.5, 0.99])
POSITIVE = ["a > 0", "b > 0"]

FAMILIES = {
    "exponential": ("exp(-a*x)", 0, oo, {"a": A}, stats.expon(scale=1 / A), "inversion"),
    "Weibull": (
        *("x**(a - 1)*exp(-(x/b)**a)", 0, oo, {"a": A, "b": B}),
        *(stats.weibull_min(A, scale=B), "inversion"),
    ),
    "normal": (
        "exp(-(x - m)**2/(2*b**2))",
        -oo,
        oo,
        {"m": M, "b": B},
        stats.norm(M, B),
        "transformation",
    ),
    "normal, expanded": (
        *("exp(m*x - b*x**2/2)", -oo, oo, {"m": M, "b": B}),
        *(stats.norm(M / B, B**-0.5), "transformation"),
    ),
    "lognormal": (
        "exp(-log(x)**2/(2*b**2))/x",
        0,
        oo,
        {"b": B},
        stats.lognorm(B),
        "transformation",
    ),
    "gamma": (
        *("x**(a - 1)*exp(-b*x)", 0, oo, {"a": A, "b": B}),
        *(stats.gamma(A, scale=1 / B), "transformation"),
    ),
    "inverse gamma": (
        *("x**(-a - 1)*exp(-b/x)", 0, oo, {"a": A, "b": B}),
        *(stats.invgamma(A, scale=B), "transformation"),
    ),
    "beta": (
        "x**(a - 1)*(b - x)**2",
        0,
        "b",
        {"a": A, "b": B},
        stats.beta(A, 3, scale=B),
        "transformation",
    ),
    "beta prime": (
        "x**2*(1 + x)**(-3 - a)",
        0,
        oo,
        {"a": A},
        stats.betaprime(3, A),
        "transformation",
    ),
    "Student": ("(1 + x**2/a)**(-(a + 1)/2)", -oo, oo, {"a": A}, stats.t(A), "transformation"),
    "normal tail": ("exp(-x**2/2)", "m", oo, {"m": -M}, stats.truncnorm(-M, oo), "adaptive"),
    "von Mises": ("exp(a*cos(x))", "-pi", "pi", {"a": A / 2}, stats.vonmises(A / 2), "adaptive"),
    "Rice": ("x*exp(-x**2/2)*besseli(0, a*x)", 0, oo, {"a": A / 9}, stats.rice(A / 9), "adaptive"),
    "inverse Gaussian": (
        *("x**(-3/2)*exp(-(x - b)**2/(2*b**2*x))", 0, oo, {"b": B}),
        *(stats.invgauss(B), "adaptive"),
    ),
    "triangular": (
        *("Piecewise((x/a, x < a), ((1 - x)/(1 - a), True))", 0, 1, {"a": SHARE}),
        *(stats.triang(SHARE), None),
    ),
}


def family(formula, lo, hi, *assume, **options):
    return ss.compile(formula, ("x", lo, hi), assume=assume, **options)


def uniform(levels):
    return levels


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("general", [False, True], ids=["auto", "adaptive"])
def test_each_row_follows_its_own_law(name, general, follows):
    formula, lo, hi, values, law, method = FAMILIES[name]
    assume = [*POSITIVE, *["a < 1"] * (name == "triangular")]
    sampler = family(formula, lo, hi, *assume, method="adaptive" if general else "auto")
    assert general or method in (None, sampler.method)
    assert (sampler.guarantee == "checked") == (sampler.method == "adaptive")
    bound = sampler.bind(**values)
    levels = law.cdf(bound.sample(15_000, rng=0))
    assert all(follows(column, uniform) for column in levels.T)
    p = np.array([[1e-5], [0.3], [0.9]])
    points = law.ppf(p)
    assert bound.cdf(points) == pytest.approx(law.cdf(points), rel=1e-7)
    assert bound.ccdf(points) == pytest.approx(law.sf(points), rel=1e-7)
    assert bound.pdf(points) == pytest.approx(law.pdf(points), rel=1e-7)
    assert bound.icdf(p) == pytest.approx(points, rel=1e-6)
    assert bound.iccdf(1 - p) == pytest.approx(points, rel=1e-6)


def test_modes_far_apart_are_both_found_for_every_row(follows):
    places = np.array([1, 30, -500])
    draws = (
        family("exp(-x**2/2) + exp(-(x - m)**2/2)/3", -oo, oo).bind(m=places).sample(6000, rng=0)
    )
    levels = (3 * stats.norm.cdf(draws) + stats.norm.cdf(draws - places)) / 4
    assert all(follows(column, uniform) for column in levels.T)


def test_closed_quantiles_stay_accurate_beside_their_degenerate_values():
    u = np.random.default_rng(0).random((500, 3))
    phase = family("(1 + g**2 - 2*g*x)**(-3/2)", -1, 1, "g > -1", "g < 1")
    power = family("x**s", 1, 10)
    assert (phase.method, power.method) == ("inversion", "inversion")
    assert phase.bind(g=[0, 1e-13, -1e-13]).sample(500, rng=0) == pytest.approx(
        2 * u - 1, abs=1e-12
    )
    near = -1 + np.array([0, 1e-13, -1e-13])
    assert power.bind(s=near).sample(500, rng=0) == pytest.approx(10**u, rel=1e-12)


def test_rejection_uses_the_symbolic_bound_of_each_row(follows):
    target = ss.Density("x**(a - 1)*exp(-x)", ("x", 0, oo), assume="a > 1")
    sampler = ss.compile(target, proposal=ss.Density("exp(-x/a)", ("x", 0, oo)))
    shapes = np.array([1.1, 4, 900])
    levels = stats.gamma(shapes).cdf(sampler.bind(a=shapes).sample(20_000, rng=0))
    assert (sampler.method, sampler.guarantee) == ("rejection", "proved")
    assert all(follows(column, uniform) for column in levels.T)
    assert sampler.bind(a=2).waiting_times(50_000, rng=0).mean() == pytest.approx(
        4 / np.e, rel=0.02
    )


def test_shapes_are_the_sample_shape_and_then_the_parameters():
    sampler = family("x**(a - 1)*exp(-b*x)", 0, oo)
    assert sampler.bind(a=np.ones((2, 1)), b=np.ones(3)).sample((5, 4), rng=0).shape == (5, 4, 2, 3)
    assert sampler.bind(a=[], b=1).sample(2).shape == (2, 0)
    assert isinstance(sampler.bind({sp.Symbol("a"): 2}, b=1).sample(), float)


def test_binding_and_small_samples_do_no_symbolic_work(monkeypatch):
    sampler = family("exp(a*cos(x))", "-pi", "pi")
    monkeypatch.setattr(sp.Basic, "__new__", None)
    assert sampler.bind(a=3).sample(10, rng=0).shape == (10,)


def test_large_samples_at_numbers_come_from_strips_and_export_as_such(follows):
    bound, module = family("exp(a*cos(x))", "-pi", "pi").bind(a=2), {}
    exec(bound.source(), module)
    assert "STRIPS" in bound.source()
    for n in (5, 200_000):
        assert np.array_equal(module["sample"](n, rng=1), bound.sample(n, rng=1))
    assert follows(bound.sample(200_000, rng=0), stats.vonmises(2).cdf)
    assert bound.verify(200_000)


@pytest.mark.parametrize(
    "name", ["lambda", "rng", "shape", "np", "θ", "size", "t", "u", "z", "a b"]
)
@pytest.mark.parametrize("formula", ["exp(-p*x)", "x**2*exp(-p*x)", "exp(-p*x - x**3)"])
def test_awkward_names_work_bound_and_exported(name, formula):
    symbol = sp.Symbol(name, positive=True)
    expr = ss.Density(formula, "x").expr.subs(sp.Symbol("p"), symbol)
    sampler, module = ss.compile(expr, (x, 0, oo)), {}
    exec(sampler.source(), module)
    argument = name + "_" if name in ("lambda", "rng", "shape", "np") else name.replace(" ", "_")
    exported = module["sample"](4, rng=0, **{argument: [1, 5]})
    assert np.array_equal(exported, sampler.bind({symbol: [1, 5]}).sample(4, rng=0))
    assert np.array_equal(exported, sampler.bind(**{argument: [1, 5]}).sample(4, rng=0))


@pytest.mark.parametrize(
    ("problem", "values", "message"),
    [
        (("exp(-a*x)", 0, oo, "a > 0"), {}, "a must be given"),
        (("exp(-a*x)", 0, oo, "a > 0"), {"b": 1}, "b is not a parameter"),
        (("exp(-a*x)", 0, oo, "a > 0"), {"a": [1, np.nan]}, "a = nan at index 1"),
        (
            ("exp(-a*x)", 0, oo, "a > 0"),
            {"a": [[1, 2], [-3, 0]]},
            r"a = -3.0 at index \(1, 0\).*a > 0",
        ),
        (("exp(-a*x)", 0, oo, "a > 0"), {"a": "one"}, "real number"),
        (("exp(-a*x)", 0, oo), {"a": [1, 1, 0]}, "a = 0.0 at index 2.*improper"),
        (("x**a*exp(-x)", 0, oo), {"a": [1, -1]}, "index 1.*improper"),
        (("x**a*exp(-x - x**3)", 0, oo), {"a": [1, -1]}, "index 1.*not integrable"),
        (("(1 + x)**a*(2 + exp(-x))", 0, oo), {"a": [-2, -1]}, "index 1.*not integrable"),
        (("1 + a*cos(x)", 0, 6), {"a": [1, 2]}, "index 1.*negative"),
        (("exp(-x**2)", "a", "b"), {"a": [0, 2], "b": 1}, "index 1.*limits"),
        (("exp(-x**2)", "a", "b"), {"a": [0, 0], "b": [1, 1, 1]}, "do not broadcast"),
    ],
)
def test_a_bad_value_is_named_with_its_first_index(problem, values, message):
    with pytest.raises(ss.SymsampleError, match=message):
        family(*problem).bind(**values)


def test_an_unbound_family_and_one_that_is_never_a_density_are_refused():
    with pytest.raises(ss.SymsampleError, match="with bind"):
        family("exp(-a*x)", 0, oo).sample()
    with pytest.raises(ss.InvalidDensityError, match="not integrable"):
        family("a/x", 0, 1, "a > 0")


def test_a_bound_family_pickles_checks_draws_and_keeps_its_own_copy():
    rates = np.array([1.0, 50])
    bound = family("exp(-a*x)", 0, oo, "a > 0").bind(a=rates)
    draws = np.random.default_rng(0).exponential(1 / rates, (50_000, 2))
    rates[:] = -1
    assert np.array_equal(
        pickle.loads(pickle.dumps(bound)).sample(3, rng=0), bound.sample(3, rng=0)
    )
    assert ss.check.draws(bound, draws)
    assert not ss.check.draws(bound, draws * [1, 1.1])
    assert bound.verify(50_000)


COUNTS = {
    "Poisson": ("a**x/factorial(x)", 0, oo, {"a": A * 9}, stats.poisson(A * 9)),
    "binomial": (
        *("binomial(n, x)*p**x*(1 - p)**(n - x)", 0, "n", {"n": [1, 20, 3000], "p": SHARE}),
        stats.binom([1, 20, 3000], SHARE),
    ),
    "geometric": ("(1 - p)**x", 1, oo, {"p": SHARE}, stats.geom(SHARE)),
    "log-series": ("p**x/x", 1, oo, {"p": SHARE}, stats.logser(SHARE)),
    "Zipfian": ("x**-a", 1, 300, {"a": A / 9}, stats.zipfian(A / 9, 300)),
    "Yule-Simon": ("beta(x, a + 3)", 1, oo, {"a": A}, stats.yulesimon(A + 2)),
    "Laplace": ("exp(-a*Abs(x))", -oo, oo, {"a": A / 20}, stats.dlaplace(A / 20)),
}


@pytest.mark.parametrize("name", COUNTS)
@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_discrete_families_follow_their_laws(name, method, follows):
    formula, lo, hi, values, law = COUNTS[name]
    assume = ["a > 0", "p > 0", "p < 1", "n > 0"]
    bound = family(formula, lo, hi, *assume, discrete=True, method=method).bind(**values)
    draws, spread = bound.sample(15_000, rng=0), np.random.default_rng(1).random((15_000, 3))
    assert draws.dtype == np.int64
    assert all(follows(column, uniform) for column in (law.cdf(draws) - spread * law.pmf(draws)).T)
    assert bound.pmf(draws[:3]) == pytest.approx(law.pmf(draws[:3]), rel=1e-8)
    assert bound.cdf(draws[:3]) == pytest.approx(law.cdf(draws[:3]), rel=1e-8)


def levels_of(draws, truth):
    """Uniform if the draws are right: each jump of a discrete law is spread evenly."""
    below = truth.cdf(draws - 1) if draws.dtype.kind == "i" else truth.cdf(draws)
    return below + np.random.default_rng(0).random(draws.shape) * (truth.cdf(draws) - below)


@pytest.mark.parametrize(
    ("formula", "limits", "values", "truth"),
    [
        ("exp(-a*x - b*x**3)", (0, oo), {"a": [3], "b": 0}, stats.expon(scale=1 / 3)),
        (
            "x**(a - 1)*exp(-b*(x + 1/x)/2)",
            (0, oo),
            {"a": [-3], "b": 0.01},
            stats.geninvgauss(-3, 0.01),
        ),
        ("exp(b*x - a*exp(b*x))", (0, oo), {"a": [1e-6], "b": 0.1}, stats.gompertz(1e-6, scale=10)),
        (
            "Piecewise((x/c, x < c), ((1 - x)/(1 - c), True))",
            (0, 1),
            {"c": [0, 1]},
            stats.triang([0, 1]),
        ),
    ],
)
def test_edge_values_have_draws_and_a_cdf(formula, limits, values, truth):
    assume = ["a > 0"] * ("x**(a" not in formula) + ["b >= 0", "c >= 0", "c <= 1"]
    bound = ss.compile(formula, ("x", *limits), assume=assume, method="adaptive").bind(**values)
    draws = bound.sample(500, rng=0)
    assert stats.kstest(levels_of(draws, truth).ravel(), "uniform").pvalue > 1e-6
    assert bound.cdf(draws[:5]) == pytest.approx(truth.cdf(draws[:5]), abs=1e-7)


def test_a_root_of_a_gamma_variable_keeps_the_draws_that_underflow():
    bound = ss.compile("exp(-x**p)", ("x", 0, oo), assume="p > 0").bind(p=[1000])
    height = 1 / special.gamma(1.001)  # the density is flat, to 1e-45, below 0.9
    assert (bound.sample(20_000, rng=0) < 0.2).mean() == pytest.approx(0.2 * height, abs=0.015)
    found = [bound.cdf(0.2), bound.pdf(0.2), bound.icdf(0.2)]
    assert np.ravel(found) == pytest.approx([0.2 * height, height, 0.2 / height], rel=1e-10)


def test_a_long_rate_in_an_exponential_does_not_stall():
    planck = ss.compile("1/(x**5*(exp(0.0143877/(x*T)) - 1))", ("x", 0, oo), assume="T > 0")
    # A quarter of a black body's power lies below Wien's peak.
    assert planck.bind(T=[5778]).cdf(0.0143877 / 4.965114232 / 5778) == pytest.approx(
        0.250055, 1e-5
    )


def test_terms_of_the_slope_that_nearly_cancel_are_bounded():
    family = ss.compile("exp(-a*sqrt(1 + x**2) + b*x)", "x", assume="a > Abs(b)")
    gap = np.sqrt(1 - 0.999**2)
    mean = 0.999 / gap * special.kv(2, gap) / special.kv(1, gap)
    assert family.bind(a=[1], b=0.999).sample(4000, rng=0).mean() == pytest.approx(mean, rel=0.08)


def test_an_oscillating_decay_is_thinned_and_exported():
    family, module = ss.compile("exp(-x)*(1 + a*cos(w*x))", ("x", 0, oo)), {}
    draws = family.bind(a=[0.9], w=1).sample(100_000, rng=0)
    assert draws.mean() == pytest.approx(1 / 1.45, abs=0.015)
    exec(family.source(), module)
    assert np.array_equal(module["sample"](100_000, rng=0, a=[0.9], w=1), draws)
    with pytest.raises(ss.InvalidDensityError, match="index 1"):
        family.bind(a=[0.5, 1.3], w=1)


@pytest.mark.parametrize(
    ("formula", "limits", "values", "truth"),
    [
        ("p**k*(1 - p)**(1 - k)", (0, 1), {"p": [0, 0.3, 1]}, stats.bernoulli([0, 0.3, 1])),
        ("beta(k, p + 1)", (1, oo), {"p": [1.5]}, stats.yulesimon(1.5)),
        (
            "binomial(p, k)*binomial(m - p, n - k)",
            (0, "n"),
            {"p": [5, 7], "m": 10, "n": 6},
            stats.hypergeom(10, np.array([5, 7]), 6),
        ),
        ("Piecewise((0, Eq(k, 0)), (p**k, True))", (0, oo), {"p": [0.3]}, stats.geom(0.7)),
    ],
)
def test_mass_functions_with_edges_and_cases_have_the_right_draws(formula, limits, values, truth):
    family = ss.compile(formula, ("k", *limits), assume="p >= 0", discrete=True)
    draws = family.bind(**values).sample(4000, rng=1)
    assert stats.kstest(levels_of(draws, truth).ravel(), "uniform").pvalue > 1e-6


def test_values_that_numpy_cannot_take_are_refused_by_name():
    poisson = ss.compile("r**k/factorial(k)", ("k", 0, oo), assume="r > 0", discrete=True)
    for call, words in [
        (lambda: poisson.bind(r=[1e19]).sample(), "index 0.*beyond int64"),
        (lambda: poisson.bind(r=10**400), "a double holds"),
        (lambda: poisson.bind(r=np.ma.array([1, 2], mask=[0, 1])), "masked"),
        (lambda: poisson.bind(r=[1, 2]).cdf([1, 2, 3]), "do not broadcast"),
    ]:
        with pytest.raises(ss.SymsampleError, match=words):
            call()
