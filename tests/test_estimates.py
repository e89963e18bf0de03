import pickle
import tracemalloc

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import symsample as ss

x, y, p, k, r, m, s, t = sp.symbols("x y p k r m s t")
oo = sp.oo
NORMAL, CAUCHY = ss.Density(sp.exp(-(x**2) / 2)), ss.Density(1 / (1 + x**2))
TAIL = ss.Density(sp.exp(-5 * x), (x, 5, oo))
BUMPS = sp.exp(-90 * (x - 0.5) ** 2 - 45 * (y + 0.1) ** 4) / 2 + sp.exp(
    -45 * (x + 0.4) ** 2 - 60 * (y - 0.5) ** 2
)
BINOMIAL = ss.Density(sp.binomial(7, k) * p**k * (1 - p) ** (7 - k), (k, 0, 7), discrete=True)
WAITING, FLAT = ss.Density(sp.exp(-r * x), (x, 0, oo)), ss.Density(1, (r, 0, oo))


def near(estimate, truth, digits=1e-6):
    return abs(estimate.value - truth) < 5 * estimate.stderr + digits * abs(truth)


def test_two_successes_in_seven_by_the_chain_and_by_averaging_the_mass():
    prior = ss.Density(p**6.3 * (1 - p) ** 10.9, (p, 0, 1))
    simulated = ss.expect(sp.Eq(k, 2), ss.compose(prior, BINOMIAL), 400_000, rng=0)
    averaged = ss.expect(21 * p**2 * (1 - p) ** 5, prior, 400_000, rng=0)
    assert near(simulated, 0.2490633)
    assert near(averaged, 0.2490633)
    assert averaged.stderr < simulated.stderr / 4


def test_two_bumps_by_uniform_points_and_by_a_fitted_proposal():
    square = (x, -1, 1), (y, -1, 1)
    uniform = ss.integrate(BUMPS, *square, n=200_000, rng=0)
    parts = [((0.5, -0.1), (1 / 180, 1 / 20)), ((-0.4, 0.5), (1 / 90, 1 / 120))]
    normals = [ss.classics.multivariate_normal(mean, np.diag(var)) for mean, var in parts]
    fitted = ss.integrate(
        BUMPS, *square, n=200_000, proposal=ss.mixture(normals, [0.46, 0.54]), rng=0
    )
    assert near(uniform, 0.125844, 1e-5)
    assert near(fitted, 0.125844, 1e-5)
    assert fitted.stderr < uniform.stderr / 10
    assert near(ss.integrate(BUMPS, (x, 0, 1), (y, 0, 1), n=200_000, rng=0), 0.0233632, 1e-5)


def test_a_rare_event_from_a_shifted_proposal():
    shifted = ss.Density(sp.exp(-((x - 5) ** 2) / 2))
    estimate = ss.expect(x > 5, NORMAL, 100_000, proposal=shifted, rng=0)
    assert near(estimate, 2.8665e-7, 2e-5)
    assert estimate.stderr < 0.01 * estimate.value
    assert str(estimate).endswith(")e-7")


def test_weights_in_logs_reach_probabilities_whose_squares_underflow():
    proposal = ss.Density(sp.exp(-35 * x), (x, 35, oo))
    estimate = ss.expect(x > 35, NORMAL, 10_000, proposal=proposal, rng=0)
    assert near(estimate, special.ndtr(-35))
    assert estimate.stderr > 0


def test_the_genetic_linkage_mean():
    linkage = ss.Density((2 + x) ** 69 * (1 - x) ** 20 * x**11, (x, 0, 1))
    assert near(ss.expect(x, linkage, 200_000, rng=0), 0.5601396)
    weighted = ss.expect(
        x,
        linkage,
        200_000,
        proposal=ss.Density(1, (x, 0, 1)),
        self_normalize=True,
        keep_draws=True,
        rng=0,
    )
    assert near(weighted, 0.5601396)
    assert weighted.weights @ weighted.draws == pytest.approx(weighted.value)
    assert weighted.ess == pytest.approx(1 / np.sum(weighted.weights**2))


@pytest.mark.parametrize(
    "options",
    [{}, {"proposal": CAUCHY}, {"proposal": CAUCHY, "self_normalize": True}],
    ids=["plain", "weighted", "self-normalised"],
)
def test_intervals_cover_the_truth_as_often_as_they_say(options):
    intervals = [
        ss.expect(sp.cos(x), NORMAL, 500, rng=seed, **options).interval() for seed in range(1000)
    ]
    assert 920 <= sum(lo < np.exp(-0.5) < hi for lo, hi in intervals) <= 980


def test_the_optimal_proposal_leaves_only_the_error_of_its_normaliser_and_the_sign():
    rare = ss.expect(x > 5, NORMAL, 100, proposal="optimal", keep_draws=True, rng=0)
    assert 0 < rare.stderr < 1e-10 * rare.value
    assert near(rare, special.ndtr(-5), 0)
    assert rare.weights.sum() == pytest.approx(rare.value)
    assert near(ss.expect(x**3 + 1, NORMAL, 100_000, proposal="optimal", rng=0), 1)
    square = ss.Density(1, (x, -1, 1), (y, -1, 1))
    disc = ss.expect(x**2 + y**2 < 1, square, 50_000, proposal="optimal", rng=0)
    assert near(disc, np.pi / 4, 0)
    assert disc.stderr < 1e-10  # its area has a closed form
    # This region's area has none, and is counted on a fine grid.
    oval = ss.expect(x**2 + y**2 + sp.sin(x * y) < 1, square, 50_000, proposal="optimal", rng=0)
    a, b = np.meshgrid(*[np.linspace(-1, 1, 4001)[1::2]] * 2)
    assert abs(oval.value - np.mean(a**2 + b**2 + np.sin(a * b) < 1)) < 4 * oval.stderr
    assert 1e-5 < oval.stderr < 2e-3


def test_a_large_offset_does_not_spoil_the_error_and_memory_is_bounded():
    ss.expect(10**9 + x, NORMAL, 10, rng=0)
    tracemalloc.start()
    estimate = ss.expect(10**9 + x, NORMAL, 10_000_000, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert estimate.stderr == pytest.approx(10**-3.5, rel=0.01)
    assert peak < 30e6
    assert repr(pickle.loads(pickle.dumps(estimate))) == repr(estimate)


def test_integrals_take_signs_endless_axes_and_sums(capsys):
    assert near(
        ss.integrate(sp.cos(x) * sp.exp(-x), (x, 0, oo), n=100_000, rng=0, progress=True), 0.5
    )
    assert "100%" in capsys.readouterr().err
    poisson = ss.Density(3**k / sp.factorial(k), (k, 0, oo), discrete=True)
    assert near(
        ss.expect(
            k, poisson, 100_000, proposal=ss.Density(0.8**k, (k, 0, oo), discrete=True), rng=0
        ),
        3,
    )


@pytest.mark.parametrize(
    ("h", "law", "options", "cause"),
    [
        (x, CAUCHY, {}, "does not exist.*as x -> -oo"),
        (1 / x, NORMAL, {}, "does not exist.*at x = 0"),
        (k**2, ss.Density(k**-3, (k, 1, oo), discrete=True), {}, "does not exist"),
        (x, ss.Density(sp.exp(-(y**2)) / (1 + x**2), x, y), {}, "does not exist"),
        (x > 4, NORMAL, {"proposal": TAIL}, r"zero for x in \(4, 5\)"),
        (x > 5, NORMAL, {"proposal": TAIL, "self_normalize": True}, "needs whole"),
        (
            x * y,
            ss.Density(1, (x, 0, 2), (y, 0, 1)),
            {"proposal": ss.Density(1, (x, 0, 1), (y, 0, 1))},
            "x > 1",
        ),
        (sp.sqrt(x), NORMAL, {}, "not a finite real number"),
        (y, NORMAL, {}, "y has no value"),
    ],
)
def test_what_cannot_be_estimated_is_refused(h, law, options, cause):
    with pytest.raises(ss.SymsampleError, match=cause):
        ss.expect(h, law, 100, rng=0, **options)


def test_infinite_variance_and_a_sample_without_a_hit_are_warned_of():
    with pytest.warns(UserWarning, match="variance is infinite"):
        ss.expect(x > 1, CAUCHY, 100, proposal=NORMAL, rng=0)
    with pytest.warns(UserWarning, match="variance is infinite"):
        ss.expect(x, ss.Density(x**-2.5, (x, 1, oo)), 100, rng=0)
    with pytest.warns(UserWarning, match="every draw gave 0"):
        ss.expect(x > 9, NORMAL, 100, rng=0)


def test_a_posterior_counts_the_likelihoods_normaliser_and_takes_ten_thousand_observations():
    data = np.random.default_rng(0).exponential(0.5, 10_000)
    after = ss.posterior(WAITING, ss.Density(1 / r, (r, 0, oo)), data)
    truth = stats.gamma(data.size, scale=1 / data.sum())
    assert ss.compile(after).icdf([0.025, 0.975]) == pytest.approx(
        truth.ppf([0.025, 0.975]), rel=1e-10
    )
    assert near(
        ss.expect(x > 1, ss.compose(after, WAITING), 100_000, rng=0),
        (1 + 1 / data.sum()) ** -data.size,
    )


def test_posteriors_of_counts_of_a_limit_of_a_shape_and_without_statistics():
    counts = ss.posterior(BINOMIAL, ss.Density(1, (p, 0, 1)), [2, 5, 3])
    assert ss.compile(counts).cdf(0.4) == pytest.approx(stats.beta(11, 12).cdf(0.4))
    limit = ss.posterior(ss.Density(1, (x, 0, r)), FLAT, [1, 4, 2.5])
    assert ss.compile(limit).ccdf(8) == pytest.approx(0.25)
    shape = ss.posterior(ss.Density(x ** (r - 1), (x, 0, 1)), FLAT, [0.5, 0.25])
    assert ss.compile(shape).cdf(1) == pytest.approx(stats.gamma(3, scale=1 / np.log(8)).cdf(1))
    centre = ss.posterior(ss.Density(1 / (1 + (x - m) ** 2), x), ss.Density(1, m), [-3, 3])
    assert ss.compile(centre).pdf(0) == pytest.approx(20 / np.pi / 100)


def test_a_posterior_in_two_parameters_has_students_marginal(follows):
    data = np.random.default_rng(0).normal(100, 2, 30)
    normal = ss.Density(sp.exp(-((x - m) ** 2) / (2 * s**2)), x)
    after = ss.posterior(normal, ss.Density(1 / s, m, (s, 0, oo)), data)
    truth = stats.t(29, data.mean(), stats.sem(data))
    assert follows(ss.compile(after).sample(50_000, rng=0)[:, 0], truth.cdf)


def test_an_improper_posterior_or_an_impossible_observation_is_refused():
    with pytest.raises(ss.InvalidDensityError, match=r"improper.*at p = 0"):
        ss.posterior(BINOMIAL, ss.Density(1 / (p * (1 - p)), (p, 0, 1)), [0, 0])
    with pytest.raises(ss.InvalidDensityError, match="index 1"):
        ss.posterior(WAITING, FLAT, [1, -2])


def test_fisher_information_of_textbook_laws():
    normal = ss.Density(sp.exp(-((x - m) ** 2) / (2 * s**2)), x, assume=s > 0)
    assert ss.fisher_information(normal, [m, s]) == sp.diag(s**-2, 2 / s**2)
    gamma = ss.Density(x ** (s - 1) * sp.exp(-r * x), (x, 0, oo), assume=[s > 0, r > 0])
    assert ss.fisher_information(gamma, [s, r]) == sp.Matrix(
        [[sp.polygamma(1, s), -1 / r], [-1 / r, s / r**2]]
    )
    poisson = ss.Density(r**k / sp.factorial(k), (k, 0, oo), assume=r > 0, discrete=True)
    assert ss.fisher_information(poisson, r) == 1 / r
    assert ss.fisher_information(ss.Density(1 / (1 + (x - m) ** 2), x), m) == sp.S.Half
    with pytest.raises(ss.UnsupportedError, match="support"):
        ss.fisher_information(ss.Density(1, (x, 0, r), assume=r > 0), r)


def test_jeffreys_prior_of_the_binomial_is_beta_half_half_in_any_parameter():
    prior = ss.jeffreys_prior(BINOMIAL, (p, 0, 1))
    assert (
        ss.check.density(prior, ss.Density(1 / sp.sqrt(p * (1 - p)), (p, 0, 1))).status == "proved"
    )
    by_odds = ss.Density(sp.binomial(7, k) * t**k, (k, 0, 7), discrete=True)
    assert ss.check.density(
        ss.transform({t: p / (1 - p)}, prior), ss.jeffreys_prior(by_odds, (t, 0, oo))
    )


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_error_of_tiny_and_vast_values_is_kept(scale):
    estimate = ss.expect(f"{scale}*x", ss.Density(1, ("x", 0, 1)), 10_000, rng=0)
    assert estimate.stderr / scale == pytest.approx(12**-0.5 / 100, rel=0.03)


def test_a_hole_in_a_proposal_is_refused():
    digits = ss.Density(1, ("k", 0, 9), discrete=True)
    with pytest.raises(ss.SymsampleError, match="zero at k = 9"):
        ss.expect("k", digits, 100, proposal=ss.Density("k*(9 - k)", ("k", 0, 9), discrete=True))
    triangle = ss.Density(1, ("y", 0, "x"), ("x", 0, 1))
    with pytest.raises(ss.SymsampleError, match="the proposal is zero at"):
        ss.integrate(1, ("x", 0, 1), ("y", 0, 1), n=100, proposal=triangle)


def test_a_condition_integrates_to_an_area():
    area = ss.integrate("x**2 + y**2 < 1", ("x", -1, 1), ("y", -1, 1), n=10_000, rng=0)
    assert abs(area.value - np.pi) < 5 * area.stderr


@pytest.mark.parametrize(
    ("law", "n", "words"),
    [
        (ss.Density("exp(-a*x)", ("x", 0, "oo")), 100, "a has no value"),
        (ss.categorical("ab", [1, 1]), 100, "not all real numbers"),
        (ss.Density(1, ("x", 0, 1)), 10.5, "whole number"),
    ],
)
def test_what_cannot_be_averaged_is_named(law, n, words):
    with pytest.raises(ss.SymsampleError, match=words):
        ss.expect("x", law, n)


def test_a_coin_has_the_textbook_posterior_and_prior():
    p = sp.Symbol("p")
    coin = ss.Density("p**k*(1 - p)**(1 - k)", ("k", 0, 1), discrete=True)
    assert ss.posterior(coin, ss.Density(1, (p, 0, 1)), [1, 0, 1]).expr == p**2 * (1 - p)
    assert ss.jeffreys_prior(coin, (p, 0, 1)).expr == 1 / (sp.sqrt(p) * sp.sqrt(1 - p))


def test_the_information_of_a_correlation():
    pair = ss.Density(
        "exp(-(x**2 - 2*r*x*y + y**2)/(2*(1 - r**2)))", "x", "y", assume=["r > -1", "r < 1"]
    )
    assert ss.fisher_information(pair, "r").subs("r", 0.5) == pytest.approx(1.25 / 0.75**2)
