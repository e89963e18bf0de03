from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

import symsample as ss

x, p, r, s, t = sp.symbols("x p r s t")
k = sp.Symbol("k", integer=True)
oo, R, D = sp.oo, sp.Rational, ss.Density
WAITING, FLAT = D(sp.exp(-r * x), (x, 0, oo)), D(1, (r, 0, oo))
TILTED = D(sp.exp(t * x), (x, 0, 1))


def variance(statistic, weight, lo, hi):
    mass, first, second = (
        mpmath.quad(lambda w, j=j: statistic(w) ** j * weight(w), [lo, hi]) for j in range(3)
    )
    return float(second / mass - (first / mass) ** 2)


@pytest.mark.parametrize(
    ("law", "at", "want"),
    [
        (D(p**k, (k, 0, 19), assume=p > 0), {p: 1}, R(133, 4)),
        (D(x**t, (x, 1, 2)), {t: -1}, sp.log(2) ** 2 / 12),
        (D(sp.exp((t**2 - 1) * x), (x, 0, 1)), {t: -1}, R(1, 3)),
        (D(sp.exp(t * s * x), (x, 0, 1)), {t: 0, s: 6}, 3),
        (D(sp.exp(t * sp.cos(x)), (x, -sp.pi, sp.pi)), {t: 0}, R(1, 2)),
        (D(sp.exp(-t * x) / x**4, (x, 1, oo), assume=t >= 0), {t: 0}, R(3, 4)),
        (D(sp.exp(-((x - abs(t) ** 3) ** 2) / 2), x), {t: 0}, 0),
    ],
)
def test_the_information_at_a_special_value_is_the_variance_of_the_score(law, at, want):
    assert ss.fisher_information(law, next(iter(at))).subs(at) == want


def test_the_information_is_right_on_and_beside_a_special_value():
    information = ss.fisher_information(TILTED, t)
    for value in (0, R(1, 10**6), -3, 40):
        want = variance(lambda w: w, lambda w, v=value: mpmath.exp(float(v) * w), 0, 1)
        assert float(information.subs(t, value).evalf(20)) == pytest.approx(want, rel=1e-10)


def test_a_special_value_may_tie_two_parameters():
    matrix = ss.fisher_information(D(sp.exp((t - s) * x), (x, 0, 1)), [t, s])
    assert matrix.subs({t: 2, s: 2}) == sp.Matrix([[1, -1], [-1, 1]]) / 12


@pytest.mark.parametrize("mean", [abs(t), sp.Max(t, 0)])
def test_there_is_no_information_at_a_kink_of_the_likelihood(mean):
    information = ss.fisher_information(D(sp.exp(-((x - mean) ** 2) / 2), x), t)
    assert information.subs(t, 0) is sp.nan
    assert information.subs(t, 2) == 1


def test_a_jump_that_moves_with_the_parameter_is_refused():
    with pytest.raises(ss.UnsupportedError, match="cases move"):
        ss.fisher_information(D((2 + sp.sign(x - t)) * sp.exp(-abs(x - t)), x), t)


def test_jeffreys_prior_has_its_value_at_a_special_point():
    prior = ss.jeffreys_prior(TILTED, (t, -1, 1)).expr
    beside = variance(lambda w: w, mpmath.exp, 0, 1)
    assert float(prior.subs(t, 0) / prior.subs(t, 1)) == pytest.approx((12 * beside) ** -0.5)


def test_priors_and_posteriors_keep_to_what_the_likelihood_assumes():
    prior = ss.jeffreys_prior(D(x ** (t - 1), (x, 0, 1), assume=t > 1), (t, 0, 5))
    assert [prior.expr.subs(t, value) for value in (R(1, 2), 2)] == [0, R(1, 2)]
    rate = sp.Symbol("r", positive=True)
    after = ss.posterior(D(sp.exp(-rate * x), (x, 0, oo)), D(sp.exp(-(r**2))), [1, 2])
    assert [after.expr.subs(r, value) for value in (-1, 1)] == [0, sp.exp(-4)]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (np.ma.masked_greater([1, 2, 4, 9999.0], 100), "masked"),
        ([np.ma.masked_greater([1, 9999.0], 100)], "masked"),
        (["1", "2"], "no real number"),
        ([1, None], "no real number"),
        (np.array([1 + 2j]), "no real number"),
        (np.array([3], "timedelta64[s]"), "no real number"),
        ([1, np.nan], "nan at index 1"),
    ],
)
def test_data_that_are_no_numbers_are_refused(data, words):
    with pytest.raises(ss.InvalidDensityError, match=words):
        ss.posterior(WAITING, FLAT, data)


def test_data_are_taken_exactly():
    data = [Fraction(1, 3), np.float32(0.3), 2**62 + 1]
    total = R(1, 3) + R(3, 10) + 2**62 + 1
    assert ss.posterior(WAITING, FLAT, data).expr == r**3 * sp.exp(-total * r)
    assert ss.posterior(WAITING, FLAT, np.ma.array([1, 2])).expr == r**2 * sp.exp(-3 * r)


def test_a_factor_without_parameters_can_rule_an_observation_out():
    gapped = D(sp.exp(-r * x), (x, sp.Interval(0, 1) | sp.Interval(2, oo)))
    with pytest.raises(ss.InvalidDensityError, match="index 1"):
        ss.posterior(gapped, FLAT, [3, 1.5])
    for count in (7, 2.5):
        with pytest.raises(ss.InvalidDensityError, match="index 0"):
            ss.posterior(D(sp.binomial(5, k) * r**k, (k, 0, 9)), FLAT, [count])


def test_data_may_be_tiny_or_vast():
    after = ss.posterior(D((1 - x) ** (r - 1), (x, 0, 1)), FLAT, [1e-50, 3e-50])
    assert float(after.expr.subs(r, 10**50)) == pytest.approx(1e100 * np.exp(-4))
    normal, prior = D(sp.exp(-((x - t) ** 2) / (2 * s**2)), x), D(1 / s, t, (s, 0, oo))
    after = ss.posterior(normal, prior, [1e50, 3e50])
    assert float(after.expr.subs({t: 2 * 10**50, s: 10**50})) * 1e150 == pytest.approx(np.exp(-1))


def test_many_observations_give_their_exact_moments():
    data = np.random.default_rng(0).normal(1e6, 1, 20_000)
    likelihood = D(sp.exp(-((x - 10**6) ** 2) * r / 2), x, assume=r > 0)
    rate = sum((Fraction(str(value)) - 10**6) ** 2 for value in data) / 2
    found = ss.posterior(likelihood, FLAT, data).expr
    assert float(sp.log(found).expand(force=True).diff(r).subs(r, 1)) == pytest.approx(
        float(10_000 - rate), rel=1e-10
    )


def test_a_posterior_is_zero_where_a_mass_would_be_negative():
    coin = D(p**k * (1 - p) ** (1 - k), (k, 0, 1))
    after = ss.compile(ss.posterior(coin, D(1, (p, -1, 2)), [1, 1, 0, 0]))
    np.testing.assert_allclose(after.cdf([0, 0.25, 1]), [0, 53 / 512, 1])  # Beta(3, 3)
