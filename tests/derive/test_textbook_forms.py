"""Closed forms that need an identity of their own, against mpmath and SciPy."""

import mpmath
import pytest
import sympy as sp
from scipy import stats

from symsample import Density

x, u, a, b = sp.symbols("x u a b")
k, n = sp.Symbol("k", integer=True), sp.Symbol("n", integer=True, positive=True)
oo, R = sp.oo, sp.Rational
VALUES = {a: R(3, 10), b: R(5, 2), n: 7}
ORDERED = [a > 0, a < 1, b > 1]


def integral(expr, lo, hi):
    ends = (float(sp.S(end).subs(VALUES)) for end in (lo, hi))
    return float(
        mpmath.quad(sp.lambdify(x, expr.subs(VALUES), "mpmath"), [*ends], maxdegree=9).real
    )


@pytest.mark.parametrize(
    ("expr", "lo", "hi", "invertible"),
    [
        ((1 - x) * (x * (2 - x)) ** (b - 1), 0, 1, True),
        (a**x * (1 - a) ** (1 - x), 0, 1, True),
        ((1 + x**2 / 4) ** R(-5, 2), -oo, oo, True),
        (sp.exp(-(x**2)) * (1 + sp.erf(x)) ** b, -oo, oo, True),
        (sp.sqrt((3 - x) * (2 * x - 1)) / x, R(1, 2), 3, False),
        (x / sp.sinh(x), 0, oo, False),
        (1 / (2 + sp.cos(x)) ** 2, 0, 2 * sp.pi, False),
    ],
    ids=["topp-leone", "bernoulli", "student 4", "maximum", "marchenko", "sinh", "kepler"],
)
def test_the_cdf_and_the_quantile_agree_with_quadrature(expr, lo, hi, invertible):
    law, point = Density(expr, (x, lo, hi), assume=ORDERED), R(3, 5)
    level = integral(expr, lo, point) / integral(expr, lo, hi)
    cdf = law.cdf(x, timeout=0).subs(VALUES).subs(x, point)
    assert float(cdf) == pytest.approx(level, rel=1e-10)
    if invertible:
        quantile = law.quantile(u, timeout=0).subs(VALUES).subs(u, level)
        assert float(quantile) == pytest.approx(0.6, rel=1e-9)


@pytest.mark.parametrize(
    ("expr", "lo"),
    [(x * sp.sqrt(x**2 - 1) * sp.exp(-x / a), 1), (x**2 * sp.exp(-sp.sqrt(x**2 + b**2) / a), 0)],
)
def test_a_relativistic_gas_has_a_bessel_normaliser(expr, lo):
    found = Density(expr, (x, lo, oo), assume=ORDERED).normalizer(timeout=0)
    assert float(found.subs(VALUES)) == pytest.approx(integral(expr, lo, oo), rel=1e-10)


def test_a_law_beyond_the_doubles_still_has_closed_forms():
    law = Density(1 / (x * sp.log(x) ** 2), (x, sp.E, oo))
    assert law.cdf(x) == 1 - 1 / sp.log(x)


@pytest.mark.parametrize(
    ("expr", "hi", "reference"),
    [
        (b**k / sp.factorial(k), oo, stats.poisson(2.5)),
        (sp.binomial(n, k) * a**k * (1 - a) ** (n - k), n, stats.binom(7, 0.3)),
        (sp.binomial(k + b - 1, k) * a**k, oo, stats.nbinom(2.5, 0.7)),
    ],
)
def test_counting_laws_have_incomplete_gamma_and_beta_functions(expr, hi, reference):
    cdf = Density(expr, (k, 0, hi), assume=ORDERED).cdf(k)
    assert cdf.has(sp.uppergamma, sp.betainc_regularized)
    for point in (0, 3, 7):
        assert float(cdf.subs(VALUES).subs(k, point)) == pytest.approx(reference.cdf(point))


def test_a_certain_success_comes_at_the_first_trial():
    quantile = Density((1 - a) ** (k - 1), (k, 1, oo), assume=[a > 0, a <= 1]).quantile(u)
    assert quantile.subs(u, R(1, 2)).subs(a, 1) == 1
    assert quantile.subs({u: R(1, 2), a: R(1, 10)}) == int(stats.geom(0.1).ppf(0.5))


def test_a_mass_far_out_is_a_float_and_not_a_number_of_a_billion_bits():
    halves = Density(sp.S.Half**k, (k, 0, oo))
    assert float(halves.cdf(10**12)) == 1
    assert float(sp.log(halves.pdf(10**12), 2)) == pytest.approx(-(10**12) - 1, rel=1e-14)
