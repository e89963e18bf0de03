import pickle
import re

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import symsample as ss

x, y, z, t, k, p = sp.symbols("x y z t k p")
oo = sp.oo
NORMAL = ss.Density(sp.exp(-(x**2) / 2))


def draws_of(law, n=100_000, **values):
    return ss.compile(law).bind(**values).sample(n, rng=0)


def has_mean(values, truth):
    return abs(values.mean() - truth) < 5 * values.std() / np.sqrt(values.size)


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        (ss.transform(x**2, NORMAL), stats.chi2(1)),
        (ss.classics.gamma_from_exponentials(3, 2), stats.gamma(3, scale=0.5)),
        (ss.classics.beta_from_gammas(0.7, 4), stats.beta(0.7, 4)),
        (ss.classics.student_t(2.5), stats.t(2.5)),
        (ss.transform("2*y", ss.transform({y: x + 1}, NORMAL)), stats.norm(2, 2)),
    ],
    ids=["square", "gamma", "beta", "Student", "nested"],
)
def test_constructions_have_their_textbook_laws(law, truth, follows):
    sampler, module = ss.compile(pickle.loads(pickle.dumps(law))), {}
    draws = sampler.sample(100_000, rng=0)
    exec(sampler.source(), module)
    assert follows(draws, truth.cdf)
    assert np.array_equal(module["sample"](100_000, rng=0), draws)
    assert sampler.cdf(0.3) == pytest.approx(truth.cdf(0.3), rel=1e-9)
    assert sampler.guarantee == "proved"


def test_box_muller_gives_two_independent_normals(follows):
    first, second = draws_of(ss.classics.box_muller()).T
    assert follows(first, stats.norm.cdf)
    assert follows(first**2 + second**2, stats.chi2(2).cdf)
    assert ss.check.density(ss.classics.box_muller(), ss.Density(sp.exp(-(x**2 + y**2) / 2), x, y))


def test_constructions_take_arrays_of_parameters(follows):
    degrees, rates = np.array([1, 30.0]), np.array([0.5, 12])
    assert follows(
        stats.t(degrees).cdf(draws_of(ss.classics.student_t(k), k=degrees)).ravel(), lambda u: u
    )
    counts = draws_of(ss.classics.poisson_from_arrivals(t), t=rates)
    assert counts.dtype == np.int64
    for column, rate in zip(counts.T, rates, strict=True):
        assert has_mean(column == int(rate), stats.poisson(rate).pmf(int(rate)))
    with pytest.raises(ss.InvalidDensityError, match="index 1"):
        ss.compile(ss.classics.student_t(k)).bind(k=[1, -1])


def test_the_scale_mixture_is_students_t_only_with_the_right_rate():
    student = ss.Density((1 + x**2 / k) ** (-(k + 1) / 2), x, assume=k > 0)
    assert ss.check.density(ss.classics.student_t(k), student).status == "proved"
    slip = ss.Density(t ** (k / 2 - 1) * sp.exp(-t / 2), (t, 0, oo), assume=k > 0)
    chain = ss.compose(slip, ss.Density(sp.exp(-t * x**2 / 2), x), keep=x)
    assert ss.check.density(chain, student).status == "refuted"


def test_a_mixture_normalises_its_parts_and_shuffles_its_draws(follows):
    law = ss.mixture([NORMAL, ss.Density(7 * sp.exp(-y), (y, 5, oo))], [3, 1])
    sampler = ss.compile(law)
    draws = sampler.sample(200_000, rng=0)

    def cdf(v):
        return 0.75 * special.ndtr(v) + 0.25 * stats.expon(5).cdf(v)

    assert follows(draws, cdf)
    assert has_mean((draws[1:] > 5) & (draws[:-1] > 5), 1 / 16)
    levels = np.array([1e-9, 0.4, 0.9])
    assert cdf(sampler.icdf(levels)) == pytest.approx(levels, rel=1e-9)
    assert sampler.iccdf(1e-20) == pytest.approx(5 + np.log(0.25e20))
    assert sampler.pdf(0) == pytest.approx(0.75 * stats.norm.pdf(0))


def test_a_mixture_is_found_in_a_sum_and_its_weights_may_be_parameters(follows):
    found = ss.compile(sp.exp(-(x**2) / 2) + sp.exp(-((x - 9) ** 2) / 8), method="composition")
    assert follows(
        found.sample(100_000, rng=0),
        lambda v: (special.ndtr(v) + 2 * special.ndtr((v - 9) / 2)) / 3,
    )
    law = ss.mixture([ss.Density(1, (x, 0, 1)), ss.Density(1, (x, t, t + 1))], [p, 1 - p])
    draws = draws_of(law, p=[0.1, 0.8], t=5)
    assert has_mean(draws[:, 0] < 1, 0.1)
    assert has_mean(draws[:, 1] < 1, 0.8)
    with pytest.raises(ss.InvalidDensityError, match=r"p = 2\.0 at index 1"):
        ss.compile(law).bind(p=[0.5, 2], t=0)


def test_a_chain_may_draw_counts_given_a_share_and_a_count():
    n = sp.Symbol("n")
    share = ss.Density(p**6.3 * (1 - p) ** 10.9, (p, 0, 1))
    trials = ss.Density(5**n / sp.factorial(n), (n, 0, oo), discrete=True)
    wins = ss.Density(sp.binomial(n, k) * p**k * (1 - p) ** (n - k), (k, 0, n), discrete=True)
    draws = draws_of(ss.compose(share, trials, wins, keep=[k, n]))
    assert (draws.dtype, draws.shape) == (np.int64, (100_000, 2))
    assert has_mean(draws[:, 0], 5 * 7.3 / 19.2)


def test_a_gaussian_comes_from_its_moments_or_its_quadratic_form():
    rng = np.random.default_rng(0)
    mean, root = rng.normal(size=12), rng.normal(size=(12, 12))
    cov, names = root @ root.T + np.eye(12), sp.symbols("v:12")
    gap = sp.Matrix(names) - sp.Matrix(mean)
    form = ss.Density(-(gap.T * sp.Matrix(np.linalg.inv(cov)) * gap)[0] / 2, *names, log=True)
    for law in (ss.classics.multivariate_normal(mean, cov), form):
        white = np.linalg.solve(np.linalg.cholesky(cov), (draws_of(law) - mean).T)
        assert np.abs(white @ white.T / 100_000 - np.eye(12)).max() < 0.025


def test_a_gaussian_takes_parameters():
    form = ss.Density(sp.exp(-(x**2 - 2 * t * x * y + y**2) / (2 * (1 - t**2))), x, y)
    for law in (form, ss.classics.multivariate_normal([0, 0], [[1, t], [t, 1]])):
        products = draws_of(law, t=[-0.9, 0.3]).prod(axis=-1)
        assert has_mean(products[:, 0], -0.9)
        assert has_mean(products[:, 1], 0.3)
        with pytest.raises(ss.InvalidDensityError, match="index 1"):
            ss.compile(law).bind(t=[0, 1.5])


def test_structure_is_found_before_boxes(follows):
    product = ss.compile(x * sp.exp(-x - y**2 / 2), (x, 0, oo), y)
    assert "Independence" in str(product.explain())
    assert product.pdf([1, 0]) == pytest.approx(stats.gamma(2).pdf(1) * stats.norm.pdf(0))
    dirichlet = ss.compile(y**2 * (1 - x - y) ** 1.5 / sp.sqrt(x), (y, 0, 1 - x), (x, 0, 1))
    draws = dirichlet.sample(100_000, rng=0)
    assert (dirichlet.method, dirichlet.guarantee) == ("composition", "proved")
    assert follows(draws[:, 0], stats.beta(3, 3).cdf)
    assert follows(draws.sum(axis=1), stats.beta(3.5, 2.5).cdf)


@pytest.mark.parametrize(
    ("formula", "limits", "radius"),
    [
        (sp.Piecewise((1, x**2 + y**2 < 1), (0, True)), [x, y], stats.powerlaw(2)),
        (sp.exp(-sp.sqrt(x**2 + y**2)), [x, y], stats.gamma(2)),
        ((1 + sp.sqrt(x**2 + y**2)) ** -4, [x, y], stats.betaprime(2, 2)),
        (sp.sqrt(x**2 + y**2), [(y, 0, sp.sqrt(1 - x**2)), (x, 0, 1)], stats.powerlaw(3)),
    ],
    ids=["disc", "cone", "heavy tail", "dependent limits"],
)
def test_boxes_are_exact_and_keep_most_proposals(formula, limits, radius, follows):
    sampler = ss.compile(formula, *limits, method="rejection")
    draws = sampler.sample(200_000, rng=0)
    assert follows(np.hypot(*draws.T), radius.cdf)
    assert follows(np.arctan(np.abs(draws[:, 0] / draws[:, 1])), stats.uniform(0, np.pi / 2).cdf)
    assert int(re.search(r"(\d+)%", str(sampler.explain()))[1]) >= 70
    assert sampler.guarantee == "proved"
    assert sampler.plot().get_ylabel() in "xy"


def test_a_normal_from_a_wider_one_accepts_sigma_to_the_minus_d(follows):
    target, proposal = (ss.Density(sp.exp(-(x**2 + y**2 + z**2) / c), x, y, z) for c in (2, 8))
    sampler = ss.compile(target, proposal=proposal)
    assert follows((sampler.sample(50_000, rng=0) ** 2).sum(axis=1), stats.chi2(3).cdf)
    assert "1/8" in str(sampler.explain())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda: ss.classics.multivariate_normal([0, 0], [[1, 2], [2, 1]]),
            "not positive definite",
        ),
        (lambda: ss.compile(sp.exp(-((x - y) ** 2)), x, y), "not positive definite"),
        (lambda: ss.compile(1 / (1 + x**2 + y**2), x, y), "not integrable"),
        (lambda: ss.compile(x - y, (x, 0, 1), (y, 0, 1)), "negative at"),
        (
            lambda: ss.compile(
                2 + sp.sin(x * y * z * t * k), *((v, 0, 1) for v in (x, y, z, t, k))
            ),
            "5 variables",
        ),
        (
            lambda: ss.compose(ss.Density(1, (x, 0, t)), ss.Density(1, (t, 0, 1))),
            "t before it is drawn",
        ),
        (lambda: ss.transform(x, NORMAL, NORMAL), "variable x"),
        (lambda: ss.compose(NORMAL, keep=y), "variables are x"),
        (lambda: ss.mixture([NORMAL, NORMAL], [1, -1]), "negative"),
        (lambda: ss.compile(ss.transform(sp.log(x), NORMAL)), "complex or undefined at x = -"),
        (
            lambda: ss.compile(ss.compose(NORMAL, ss.Density(sp.exp(-x * y), (y, 0, oo)))).sample(
                99
            ),
            "among the values drawn, x = -",
        ),
    ],
)
def test_what_cannot_be_built_says_why(make, cause):
    with pytest.raises(ss.SymsampleError, match=cause):
        make()


def test_the_full_period_test_agrees_with_counting():
    assert ss.classics.LCG(1103515245, 12345, 2**32, 1).has_full_period
    for m in (8, 9, 12):
        for a, c in np.ndindex(m, m):
            generator = ss.classics.LCG(a, c, m, 0)
            states = generator.random(m + 1)
            assert generator.has_full_period == (
                len(set(states[:m])) == m and states[m] == states[0]
            )


def uniform(name, lo=0, hi=1, **options):
    return ss.Density(1, (name, lo, hi), **options)


DICE = uniform("i", 1, 6, discrete=True), uniform("j", 1, 6, discrete=True)


def test_a_map_of_integers_is_exact_or_refused():
    assert set(draws_of(ss.transform("2**(-i)", DICE[0]), 500)) == {2.0**-i for i in range(1, 7)}
    assert set(draws_of(ss.transform("Mod(i**31, 7)", DICE[0]), 500)) == set(range(1, 7))
    with pytest.raises(ss.UnsupportedError, match="too large to be exact"):
        draws_of(ss.transform("i**30", DICE[0]), 500)


def test_a_condition_counts_as_zero_or_one():
    draws = draws_of(ss.transform(x > 1, NORMAL))
    assert draws.dtype == np.int64
    assert has_mean(draws, stats.norm.sf(1))


def test_a_sum_of_dice_and_a_maximum_have_densities():
    total = ss.compile(ss.transform("i + j", *DICE))
    assert total.pmf(np.arange(1, 14)) == pytest.approx((6 - abs(np.arange(-6, 7))) / 36)
    largest = ss.transform("Max(u, v)", uniform("u"), uniform("v"))
    assert largest.density().pdf(0.25) == pytest.approx(0.5)


def test_tables_of_floats_and_cdfs_are_sources():
    table, ramp = ss.categorical([0.5, 2], [1, 1]), ss.from_cdf("t**2", ("t", 0, 1))
    assert has_mean(draws_of(ss.transform("x + t", table, ramp)), 1.25 + 2 / 3)


def test_the_parameters_of_nested_laws_are_seen():
    scaled = ss.transform({y: t * x}, NORMAL)
    with pytest.raises(ss.InvalidDensityError, match="not independent"):
        ss.transform(t + y, uniform(t), scaled)
    with pytest.raises(ss.InvalidDensityError, match="before it is drawn"):
        ss.compose(scaled, uniform(t))


def test_a_map_and_weights_keep_their_assumptions():
    with pytest.raises(ss.InvalidDensityError, match="s > 0"):
        draws_of(ss.transform(sp.Symbol("s", positive=True) * x, NORMAL), s=-1)
    with pytest.raises(ss.InvalidDensityError, match="w < 1"):
        draws_of(ss.mixture([uniform(x, assume="w < 1"), NORMAL], ["w", 1]), w=3)


def test_a_mixture_matches_joint_variables_by_name():
    law = ss.mixture([ss.Density(1, (x, 0, 1), (y, 5, 6)), ss.Density(1, (y, 5, 6), (x, 0, 1))])
    assert draws_of(law, 100)[:, 0].max() < 1
    assert law.density().limits == ((x, 0, 1), (y, 5, 6))


def test_vast_weights_do_not_overflow():
    assert has_mean(draws_of(ss.mixture([uniform(x), uniform(x, 1, 2)], [1e308, 1e308])), 1)


def test_factors_may_be_negative_together():
    assert has_mean(draws_of(ss.Density((x - 1) * (y - 1), (x, 0, 1), (y, 0, 1))), 1 / 3)


def test_a_small_negative_corner_is_found():
    with pytest.raises(ss.InvalidDensityError, match="negative at x = "):
        ss.compile(x + y - 0.01, (x, 0, 1), (y, 0, 1), method="rejection")


def test_an_endless_ridge_is_refused():
    with pytest.raises(ss.UnsupportedError, match="not integrable"):
        ss.compile(sp.exp(-((x - 2 * y) ** 4)), x, y, method="rejection")


def test_a_finite_joint_mass_function_is_listed():
    formula = "0.2**i*0.3**j*0.5**(9 - i - j)/(factorial(i)*factorial(j)*factorial(9 - i - j))"
    j, i = draws_of(ss.Density(formula, ("j", 0, "9 - i"), ("i", 0, 9), discrete=True)).T
    assert has_mean(i, 1.8)
    assert has_mean(i * j, 9 * 8 * 0.2 * 0.3)


def test_a_joint_mass_is_zero_off_the_integers():
    sampler = ss.compile("i + j", ("i", 1, 3), ("j", 1, 4), discrete=True)
    assert sampler.pmf([[1, 1], [1.5, 1]]) == pytest.approx([2 / 54, 0])


@pytest.mark.parametrize(
    "call",
    [
        lambda: ss.mixture(NORMAL),
        lambda: ss.mixture([NORMAL, NORMAL], 0.3),
        lambda: ss.mixture([NORMAL, NORMAL], [x, 1]),
        lambda: ss.categorical([0, 1], {1: 10, 2: 1}),
        lambda: ss.classics.gamma_from_exponentials(2.5),
        lambda: ss.classics.multivariate_normal([0, 0], [[1, 0], [0]]),
        lambda: ss.classics.multivariate_normal([0, 0], [[np.inf, 0], [0, 1]]),
        lambda: ss.classics.LCG(5.5, 1, 8, 0),
        lambda: ss.compile("a*exp(-x**2 - y**2)", "x", "y").bind(a=-1),
    ],
)
def test_wrong_arguments_are_refused(call):
    with pytest.raises(ss.InvalidDensityError):
        call()


@pytest.mark.parametrize(
    ("thing", "names"),
    [
        (ss.transform(x, NORMAL), {"density"}),
        (ss.mixture([NORMAL]), {"density"}),
        (ss.compose(NORMAL), {"density"}),
        (ss.from_cdf(x, (x, 0, 1)), {"density"}),
        (ss.categorical([1], [1]), set()),
        (ss.classics.multivariate_normal([0], [[1]]), {"density"}),
        (ss.classics.poisson_from_arrivals(1), {"density"}),
        (ss.classics.LCG(5, 3, 8, 0), {"random", "has_full_period"}),
    ],
)
def test_only_the_intended_names_are_public(thing, names):
    assert {name for name in dir(thing) if not name.startswith("_")} == names


def test_a_negative_target_is_refused_with_a_joint_proposal():
    square = (x, 0, 1), (y, 0, 1)
    with pytest.raises(ss.InvalidDensityError, match="negative at x = "):
        ss.compile(x - y, *square, proposal=ss.Density(1, *square))


def test_a_normal_law_in_many_variables_has_a_density():
    rng = np.random.default_rng(0)
    mean, covariance = rng.normal(size=60), np.cov(rng.normal(size=(60, 200)))
    sampler, points = (
        ss.compile(ss.classics.multivariate_normal(mean, covariance)),
        rng.normal(size=(3, 60)),
    )
    assert sampler.logpdf(points) == pytest.approx(
        stats.multivariate_normal(mean, covariance).logpdf(points)
    )
