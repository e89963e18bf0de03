"""What SciPy would find by quadrature comes from the formula."""

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import symsample as ss

x, k = sp.Symbol("x"), sp.Symbol("k", integer=True)
D, oo, inf, nan = ss.Density, sp.oo, np.inf, np.nan

# The mean, the variance and the skewness.
MOMENTS = {
    "die": (D(1, (k, 1, 6)), [3.5, 35 / 12, 0]),
    "far peak": (D("exp(-(x - 1000)**2/2)"), [1000, 1, 0]),
    "pole": (D(x**-0.99 * sp.exp(-x), (x, 0, oo)), [0.01, 0.01, 20]),
    "poisson": (D(4**k / sp.factorial(k), (k, 0, oo)), [4, 4, 0.5]),
    "one point": (D(1, (k, 5, 5)), [5, 0, nan]),
    "cauchy": (D(1 / (1 + x**2)), [nan, nan, nan]),
    "student": (D((1 + x**2 / 3) ** -2), [0, 3, nan]),
    "no mean": (D(x**-2, (x, 1, oo)), [inf, inf, nan]),
    "barely a variance": (D(x**-3.01, (x, 1, oo)), [*stats.pareto(2.01).stats(), inf]),
    "zipf": (D(k**-3, (k, 1, oo)), [special.zeta(2) / special.zeta(3), inf, nan]),
    "table": (ss.categorical([1, 5, 9], [1, 2, 1]), [5, 8, 0]),
    "cdf": (ss.from_cdf(1 - 2 ** -sp.floor(x), (x, 0, oo)), stats.geom(0.5).stats("mvs")),
    "mixture": (
        ss.mixture([D(1, (x, 0, 1)), D(1, (x, 1000, 1001))], [1, 1]),
        [500.5, 250_000 + 1 / 12, 0],
    ),
}


@pytest.mark.parametrize("name", MOMENTS)
def test_moments_are_right_or_say_that_they_do_not_exist(name):
    law, wanted = MOMENTS[name]
    made = ss.compile(law).to_scipy()
    found = [made.mean(), made.variance(), made.skewness()]
    assert found == pytest.approx(list(wanted), rel=1e-9, abs=1e-11, nan_ok=True)


def test_a_bound_family_has_the_moments_entropy_and_mode_of_its_law():
    made = ss.compile("x**(a - 1)*exp(-x)", ("x", 0, "oo")).bind(a=3).to_scipy()
    found = [made.moment(3), made.kurtosis(), made.entropy(), made.mode()]
    assert found == pytest.approx([60, 5, stats.gamma(3).entropy(), 2], rel=1e-9)


def test_a_mass_function_has_its_entropy_and_mode():
    made = ss.compile(3.5**k / sp.factorial(k), (k, 0, oo)).to_scipy()
    assert [made.entropy(), made.mode()] == pytest.approx([stats.poisson(3.5).entropy(), 3])


def test_logarithms_of_tails_reach_where_the_tails_underflow():
    made = ss.compile("exp(-x**2/2)").to_scipy()
    assert made.logcdf([-50, 10]) == pytest.approx(special.log_ndtr([-50, 10]), rel=1e-10, abs=0)
    assert made.ilogccdf(special.log_ndtr(-50)) == pytest.approx(50, rel=1e-10)
