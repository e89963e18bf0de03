"""M where its derivation is most likely to slip: zeros, waves, edges, extreme values."""

import time

import numpy as np
import pytest
import sympy as sp

import symsample as ss

x, y, a, b, c, m, p, q, r, s = sp.symbols("x y a b c m p q r s")
k = sp.Symbol("k", integer=True)
oo, R, D, exp = sp.oo, sp.Rational, ss.Density, sp.exp
NORMAL, CAUCHY = D(exp(-(x**2) / 2)), D(1 / (1 + x**2))
SQUARE = ((x, 0, 1), (y, 0, 1))


def pair(f, g, *limits, assume=()):
    return D(f, *limits, assume=assume), D(g, *limits)


def at(density, values):
    own = {symbol: value for symbol, value in values.items() if symbol in density.parameters}
    return density.subs(own) if own else density


def test_the_bound_may_lie_past_a_zero_of_the_target():
    f, g = pair(x**2 * exp(-x), exp(-x / 4), (x, -a, oo), assume=[a > 0, a < 1])
    assert float(ss.envelope(f, g).M.subs(a, 0.99)) == pytest.approx(0.99**2 * np.exp(0.7425))
    verdict = ss.check.bound(f, g, 64 * exp(-2) / 9)
    assert verdict.status == "refuted"
    assert (x**2 * exp(-3 * x / 4)).subs(verdict.counterexample) > 64 * exp(-2) / 9


def test_argmax_holds_only_maxima():
    places = ss.envelope(NORMAL, D(1 / (s**2 + x**2), x, assume=s > 0)).argmax
    for value, want in ((2, {0}), (1, {-1, 1})):
        assert {place.subs(s, value) for place in places} - {sp.nan} == want
    linkage = pair((2 + x) ** a * (1 - x) ** b * x**c, 1, (x, 0, 1), assume=[a > 0, b > 0, c > 0])
    (mode,) = ss.envelope(*linkage).argmax
    assert float(mode.subs({a: 69, b: 20, c: 11})) == pytest.approx((9 + 2281**0.5) / 100)


TINY, VAST = R(1, 10**6), 10**6


@pytest.mark.parametrize(
    ("densities", "symbol", "values"),
    [
        (pair((x - m) ** 2 * exp(-x), exp(-x / 2), (x, 0, oo)), m, [-VAST, -4, 0, TINY, 1, VAST]),
        (pair((x**2 - c) ** 2, 1, (x, -1, 1)), c, [-1, 0, R(1, 2), 1 - TINY, VAST]),
        (pair(x * exp(-x), exp(-r * x), (x, 0, oo), assume=[r > 0, r < 1]), r, [TINY, 1 - TINY]),
        (pair(x**s * exp(-x), exp(-x / 2), (x, 0, oo), assume=s >= 0), s, [0, TINY, 1000]),
        (pair(sp.Min(x, c) * exp(-x), exp(-x / 2), (x, 0, oo), assume=c > 0), c, [TINY, 2, VAST]),
        (pair(1 / (s**2 + x**2), 1 / (1 + x**2), x, assume=s > 0), s, [TINY, 1, 1 + TINY, VAST]),
        (pair((c + sp.cos(x)) ** 2, 1, (x, 0, 2 * sp.pi)), c, [-1, 0, TINY]),
        (
            pair(k * p**k, 2**-k, (k, 0, oo), assume=[p > 0, p < R(1, 2)]),
            p,
            [TINY, R(1, 4), R(499, 1000)],
        ),
    ],
)
def test_the_formula_for_the_bound_agrees_with_the_numeric_route(densities, symbol, values):
    formula = ss.envelope(*densities).M
    for value in values:
        numeric = ss.envelope(*(at(density, {symbol: value}) for density in densities)).M
        assert float(formula.subs(symbol, value) / numeric) == pytest.approx(1, rel=1e-9), value


def test_a_wave_is_not_taken_for_growth():
    found = ss.envelope(D((sp.sin(3 * x) / x) ** 2), CAUCHY)
    assert (found.M, found.argmax) == (9, (0,))
    assert ss.check.bound(D(sp.cos(x) ** 2 / (2 + x**2)), CAUCHY, 1).status == "proved"


@pytest.mark.parametrize(
    "densities",
    [
        (D(sp.sin(x) ** 2 / (1 + x**2) ** R(3, 4)), CAUCHY),
        pair(exp(-x) * sp.log(sp.log(x)), exp(-x), (x, 3, oo)),
        pair(exp(-x), exp(-x) * (1 + sp.sin(x)), (x, 0, oo)),
        pair(exp(-k), exp(-k / 2) * (k - 40) ** 2, (k, 0, oo)),
        pair(x * exp(-x), exp(-r * x), (x, 0, oo), assume=[r > 0, r <= 1]),
        pair(1 / (1 + x**2 + y**2) ** 2, exp(-(x**2) - y**2), x, y),
        pair(-sp.log(1 - x * y), 1, *SQUARE),
    ],
)
def test_slow_wavy_and_local_growth_is_unbounded(densities):
    with pytest.raises(ss.UnboundedRatioError):
        ss.envelope(*densities)


def test_a_ratio_that_cancels_at_an_end_has_a_bound():
    lobes = (1 - sp.cos(2 * sp.pi * sp.cos(x))) * sp.csc(x)
    found = ss.envelope(*pair(lobes, 1, (x, 0, sp.pi)))
    assert float(found.M) == pytest.approx(2.338981540945632, rel=1e-12)


@pytest.mark.parametrize(
    ("mass", "want"), [(1 / (2 + k**2), (1, (oo,))), (1 / (2 + (k - 40) ** 2), (R(1601, 2), (40,)))]
)
def test_a_ratio_of_masses_may_level_off(mass, want):
    found = ss.envelope(*pair(mass, 1 / (1 + k**2), (k, 0, oo)))
    assert (found.M, found.argmax) == want


def test_the_timeout_binds():
    shapes = D(x ** (p - 1) * (1 - x) ** (q - 1), (x, 0, 1), assume=[p > 0, q > 0, p < a, q < b])
    steps = D(k ** (1 - a) - (k + 1) ** (1 - a), (k, 1, oo), assume=a > 1)
    beta = D(x ** (a - 1) * (1 - x) ** (b - 1), (x, 0, 1))
    for densities in ((beta, shapes), (D(k**-a, (k, 1, oo)), steps)):
        start = time.process_time()
        ss.envelope(*densities, timeout=0.1)
        assert time.process_time() - start < 2.1


@pytest.mark.parametrize(
    "densities",
    [
        pair(1 / (x + y + R(1, 10**10)), 1, *SQUARE),
        pair(1 / (R(1, 10**14) + (x - y) ** 2 + (x + y - 1) ** 2), 1 + x, *SQUARE),
        pair(1 + 5 * exp(-(10**8) * ((3 * x - 1) ** 2 + (7 * y - 2) ** 2)), 1, *SQUARE),
        pair(exp(-((x - 10**9) ** 2 + y**2) / 10**16), 1 / (1 + x**2 + y**2) ** 2, x, y),
    ],
)
def test_a_joint_peak_that_climbs_cannot_settle_is_neither_missed_nor_called_a_pole(densities):
    with pytest.raises(ss.UnsupportedError, match="could not be settled"):
        ss.envelope(*densities)


def test_a_joint_envelope_minds_signs_and_lists_every_place():
    assert ss.envelope(*pair(x * y, 1, (x, -1, 0), (y, -1, 0))).argmax == ((-1, -1),)
    with pytest.raises(ss.InvalidDensityError, match="negative"):
        ss.envelope(*pair(x - y, 1, *SQUARE))
    places = ss.envelope(*pair(exp(s * x + y), 1, *SQUARE)).argmax
    assert [place.subs(s, 2) for place in places if not place.subs(s, 2).has(sp.nan)] == [(1, 1)]


def test_the_best_mass_function_is_found_from_its_sum():
    j, base = sp.Symbol("j", integer=True), sp.Symbol("base")
    geometric = ss.Density(base**j, (j, 1, sp.oo), assume=[base > 0, base < 1])
    best = ss.envelope(ss.Density(1, (j, 1, 10)), geometric).optimize(base)
    assert best.optimum == {base: sp.Rational(9, 10)}  # the cost is 1/(base**9*(1 - base))


def test_a_bound_without_a_value_at_an_edge_is_refused():
    t, power = sp.symbols("t power")
    target = ss.Density(sp.exp(-(t**power)), (t, 0, sp.oo), assume=power >= 1)
    with pytest.raises(ss.NoClosedFormError, match="no value at power = 1"):
        _ = ss.envelope(target, ss.Density(sp.exp(-t), (t, 0, sp.oo))).M
