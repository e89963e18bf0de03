"""Estimates whose parts overflow, cancel or lie on a break."""

import numpy as np
import pytest
import sympy as sp

import symsample as ss

x, y = sp.symbols("x y")
k = sp.Symbol("k", integer=True)
D, oo, N = ss.Density, sp.oo, 20_000
NORMAL, CAUCHY = D(sp.exp(-(x**2) / 2)), D(1 / (1 + x**2))


def is_near(estimate, value):
    return abs(estimate.value - value) < 5 * estimate.stderr < 0.5 * abs(value)


@pytest.mark.parametrize("seed", [8, 50])
def test_the_first_draws_fix_no_scale(seed):
    peak = sp.exp(-(10**6) * (x - sp.S.Half) ** 2)
    assert is_near(ss.integrate(peak, (x, 0, 1), n=100_000, rng=seed), np.sqrt(np.pi) / 1000)


@pytest.mark.parametrize(
    ("integrand", "lo", "value"),
    [
        (sp.exp(x) / (1 + sp.exp(x)) ** 2, -oo, 1),
        (x / sp.sinh(x), 0, np.pi**2 / 4),
        (sp.besseli(0, x) * sp.exp(-2 * x), 0, 3**-0.5),
    ],
)
def test_a_part_of_an_integrand_may_overflow(integrand, lo, value):
    assert is_near(ss.integrate(integrand, (x, lo, oo), n=N, rng=0), value)


@pytest.mark.parametrize("shift", [-700, 700])
def test_squares_may_leave_the_range_of_doubles(shift):
    assert is_near(ss.expect(sp.exp(shift + x), NORMAL, N, rng=0), np.exp(shift + 0.5))


@pytest.mark.parametrize(
    ("h", "law", "value"),
    [
        (sp.binomial(k, 2), D(3**k / sp.factorial(k), (k, 0, oo)), 4.5),
        (sp.Mod(k, 2), D(1, (k, 0, 10**18)), 0.5),
        (k - 2**60, D(1, (k, 2**60, 2**60 + 2)), 1),
    ],
)
def test_integers_stay_exact(h, law, value):
    assert is_near(ss.expect(h, law, N, rng=0), value)


@pytest.mark.parametrize(
    ("h", "law", "value"),
    [
        (sp.floor((k - 1) / 6), D(1, (k, 13, 18)), 2),
        (sp.floor(sp.log(k, 10)), D(1, (k, 1000, 1001)), 3),
        ("floor(x/0.1)", ss.categorical([0.3], [1]), 3),
        ("floor(10*x)", ss.from_cdf(sp.Heaviside(x - 0.7), (x, 0, 1)), 7),
    ],
)
def test_a_floor_is_exact_on_its_break(h, law, value):
    assert ss.expect(h, law, 200, rng=0).value == value


@pytest.mark.parametrize("self_normalize", [False, True])
@pytest.mark.parametrize("constant", [10**15, 1e30])
def test_a_factor_of_the_target_changes_no_estimate(constant, self_normalize):
    plain, scaled = (
        ss.expect(x**2, law, N, proposal=CAUCHY, self_normalize=self_normalize, rng=0).value
        for law in (NORMAL, D(sp.exp(constant - x**2 / 2)))
    )
    assert scaled == pytest.approx(plain, rel=1e-10)


def test_a_factor_of_an_integrand_is_kept():
    found = ss.integrate(sp.exp(1200 - x**2), (x, 30, oo), n=100, proposal="optimal", rng=0)
    assert found.value == pytest.approx(float(sp.exp(1200) * sp.sqrt(sp.pi) / 2 * sp.erfc(30)))
    with pytest.raises(ss.UnsupportedError, match="beyond the largest double"):
        ss.integrate(sp.exp(10**30 - x**2), (x, 0, oo), n=100, proposal="optimal", rng=0)


def test_a_formula_that_cancels_in_doubles_is_taken_as_typed():
    h = sp.sqrt(x**2 + 10**20) - 10**10
    assert is_near(ss.expect(h, NORMAL, 1000, rng=0), 5e-11)
    with pytest.raises(ss.UnsupportedError, match="cancels too much"):
        ss.expect(h, NORMAL, 10**6, rng=0)


@pytest.mark.parametrize(
    ("formula", "limits"),
    [
        (x, [(x, -1, 2)]),
        (x - 1e-9, [(x, 0, 1)]),
        (k - 2, [(k, 1, 6)]),
        (x + y - 0.001, [(x, 0, 1), (y, 0, 1)]),
    ],
)
def test_a_self_normalised_target_must_not_be_negative(formula, limits):
    with pytest.raises(ss.InvalidDensityError, match="negative"):
        ss.expect(1, D(formula, *limits), 100, proposal=D(1, *limits), self_normalize=True, rng=0)


def test_draws_that_round_onto_a_pole_are_not_weighed():
    target, proposal = (D((1 - x) ** -sp.Rational(n, 1000), (x, 0, 1)) for n in (990, 995))
    assert is_near(ss.expect(x, target, N, rng=0), 100 / 101)
    with pytest.raises(ss.UnsupportedError, match="rounded to the end x = 1"):
        ss.expect(x, target, N, proposal=proposal, rng=0)
    with pytest.raises(ss.UnsupportedError, match="rounded to the end x = 1"):
        ss.expect((1 - x) ** sp.Rational(1, 100), target, N, rng=0)


def test_the_optimal_proposal_needs_only_the_sign_at_a_pole():
    estimate = ss.integrate(x ** -sp.Rational(99, 100), (x, 0, 1), n=N, proposal="optimal", rng=0)
    assert estimate.value == pytest.approx(100, rel=1e-9)


@pytest.mark.parametrize(
    ("h", "law", "place"),
    [
        (x / y, D(sp.exp(-(x**2) - y**2), x, y), "as y -> 0"),
        (1 / (x - y - 1), D(sp.exp(-(x**2) - y**2), x, y), "as x -> y"),
        (1 / (k - 3), D(1, (k, 1, 10**6)), "at k = 3"),
    ],
)
def test_an_inner_pole_leaves_no_mean(h, law, place):
    with pytest.raises(ss.SymsampleError, match=f"does not exist.*{place}"):
        ss.expect(h, law, N, rng=0)


def test_a_pole_where_there_is_no_mass_does_no_harm():
    law = D(k * 3**k / sp.factorial(k), (k, 0, oo))
    assert is_near(ss.expect(1 / k, law, N, rng=0), -np.expm1(-3) / 3)
