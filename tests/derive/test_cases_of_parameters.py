"""A formula may have a case for a single value of a parameter. No other case stands in for it."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy import Eq, Piecewise, exp, oo

import symsample as ss

x, y, r, s, u = sp.symbols("x y r s u")
k = sp.Symbol("k", integer=True)


@pytest.mark.parametrize(
    ("case", "values"),
    [(Eq(r, 0), {r: 0}), (Eq(r, s), {r: 2, s: 2}), (r <= 0, {r: 0}), (r >= 1, {r: 1})],
)
def test_a_case_keeps_its_own_integral_and_sum(case, values):
    line = ss.Density(Piecewise((exp(-x), case), (exp(-2 * x), True)), (x, 0, oo))
    assert line.normalizer().subs(values) == 1
    assert line.cdf(x).subs(values) == 1 - exp(-x)
    counts = ss.Density(Piecewise((2**-k, case), (3**-k, True)), (k, 0, oo))
    assert counts.normalizer().subs(values) == 2
    elsewhere = {r: sp.S.Half, s: 3}
    assert line.normalizer().subs(elsewhere) == sp.S.Half
    assert counts.normalizer().subs(elsewhere) == sp.Rational(3, 2)


def test_draws_follow_the_case_of_their_row():
    law = ss.Density(Piecewise((exp(-x), Eq(r, 0)), (exp(-2 * x), True)), (x, 0, oo))
    draws = ss.compile(law).bind(r=[0, 1]).sample(5000, rng=0)
    assert stats.kstest((draws * [1, 2]).ravel(), stats.expon.cdf).pvalue > 1e-6


def test_the_generalised_pareto_law_has_its_exponential_case():
    f = Piecewise((exp(-x), Eq(r, 0)), ((1 + r * x) ** (-1 - 1 / r), True))
    quantile = ss.Density(f, (x, 0, oo), assume=r >= 0).quantile(u)
    found = [float(quantile.subs({r: shape, u: 0.7})) for shape in (0, 0.5)]
    np.testing.assert_allclose(found, stats.genpareto([0, 0.5]).ppf(0.7))


def test_a_joint_integral_keeps_the_case_of_its_inner_one():
    square = (x, 0, 1), (y, 0, 1)
    envelope = ss.envelope(ss.Density(exp(-r * x - y), *square), ss.Density(1, *square))
    assert envelope.acceptance.subs(r, 0) == 1 - exp(-1)
