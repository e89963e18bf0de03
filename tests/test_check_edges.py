"""Claims that are wrong only at a point, far out, by a hair, or for special values."""

import pytest
import sympy as sp

import symsample as ss

x, y, u, p, r, t = sp.symbols("x y u p r t")
k, n = sp.symbols("k n", integer=True)
oo, R, D, exp, check = sp.oo, sp.Rational, ss.Density, sp.exp, ss.check
WAIT, ROOT = D(exp(-x), (x, 0, oo)), sp.sqrt(2)


@pytest.mark.parametrize(
    "claim",
    [
        sp.Piecewise((1 - exp(-x), x < ROOT), (7, x <= ROOT), (1 - exp(-x), True)),
        2 - exp(-x) - sp.sign(x - ROOT) ** 2,
    ],
)
def test_a_cdf_that_is_wrong_at_one_point_is_refuted(claim):
    assert check.cdf(WAIT, claim).counterexample == {x: ROOT}


def test_a_cdf_is_tested_where_the_density_underflows():
    assert check.cdf(WAIT, 1 - exp(-x) + sp.floor(x / 1000)).counterexample[x] >= 1000


def test_cases_that_join_up_are_proved():
    assert check.cdf(D(exp(-abs(x))), (1 + sp.sign(x) * (1 - exp(-abs(x)))) / 2).status == "proved"
    cube_root = sp.sign(2 * u - 1) * abs(2 * u - 1) ** R(1, 3)
    assert check.quantile(D(x**2, (x, -1, 1)), cube_root, u).status == "proved"


def test_a_claim_is_tested_where_its_constants_vanish():
    tilted, total = D(exp(t * x), (x, 0, 1)), (exp(t) - 1) / t
    assert check.normalizer(tilted, total).counterexample == {t: 0}
    assert (
        check.normalizer(tilted, sp.Piecewise((1, sp.Eq(t, 0)), (total, True))).status == "proved"
    )
    powers = D(p**k, (k, 0, n), assume=[p > 0, n > 0])
    assert check.cdf(powers, (1 - p ** (k + 1)) / (1 - p ** (n + 1))).counterexample[p] == 1


def test_a_claim_that_has_no_value_for_some_parameters_is_not_proved():
    laplace, rate = D(exp(-r * abs(x)), x, assume=r > 0), D(exp(-r * x), (x, 0, oo), assume=r > 0)
    loose = exp(r**2 / 2) + sp.sqrt(10**9 - r)
    assert check.bound(D(exp(-(x**2) / 2)), laplace, loose).status != "proved"
    assert check.normalizer(rate, (r**2 - 2) / (r**3 - 2 * r)).status != "proved"


def test_a_bound_that_is_short_by_a_hair_is_refuted():
    claim = 2 * exp(-R(1, 2)) - R(1, 10**100)
    assert check.bound(D(exp(-(x**2) / 2)), D(1 / (1 + x**2)), claim).status == "refuted"


def test_a_map_that_folds_for_some_values_is_not_confirmed():
    law = ss.transform({y: sp.sin(x / r)}, D(1, (x, -1, 1), assume=r > 0))
    arcsine = D(1 / sp.sqrt(1 - y**2), (y, -sp.sin(1 / r), sp.sin(1 / r)), assume=r > 0)
    assert not check.density(law, arcsine)
