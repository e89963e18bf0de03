"""The same density gives the same law however it is spelt."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symsample as ss

x, oo = sp.Symbol("x"), sp.oo
real, positive = sp.Symbol("x", real=True), sp.Symbol("x", positive=True)
half = sp.S.Half

SPELLINGS = {
    stats.beta(13, 21): [
        (x**12 * (1 - x) ** 20, (x, 0, 1)),
        (sp.expand(x**12 * (1 - x) ** 20), (x, 0, 1)),
        (x**12.0 * (x - 1.0) ** 20, (x, 0.0, 1.0)),
        (sp.exp(12 * sp.log(x) + 20 * sp.log(1 - x), evaluate=False), (x, sp.Interval(0, 1))),
        (x**12 * (1 - x) ** 20 * sp.Heaviside(x) * sp.Heaviside(1 - x), x),
        (sp.Piecewise((x**12 * (1 - x) ** 20, (x > 0) & (x < 1)), (0, True)), x),
        (positive**12 * sp.Max(0, 1 - positive) ** 20, positive),
    ],
    stats.gamma(2.5, scale=1 / 0.3): [
        (x**1.5 * sp.exp(-0.3 * x), (x, 0, np.inf)),
        (x * sp.sqrt(x) / sp.exp(3 * x / 10), (x, np.int64(0), math.inf)),
        (sp.sqrt(x**3) * sp.exp(-x) ** Fraction(3, 10), (x, 0, "oo")),
        (positive ** np.float64(1.5) * sp.exp(-np.float64(0.3) * positive), positive),
        (sp.exp(1.5 * sp.log(x) - 0.3 * x + 7), (x, np.float32(0), float("inf"))),
        (sp.Abs(x) ** 1.5 * sp.exp(-0.3 * x) * sp.Heaviside(x), x),
        (x**1.5 * sp.exp(-0.3 * x) * sp.Heaviside(x), x),
        (sp.Piecewise((0, x <= 0), (x**1.5 * sp.exp(-0.3 * x), True)), x),
    ],
    stats.norm(300, 0.5): [
        (sp.exp(-2 * (x - 300) ** 2), x),
        (sp.exp(sp.expand(-2 * (x - 300) ** 2)), x),
        (sp.exp(-2 * real**2) * sp.exp(1200 * real), (real, -np.inf, np.inf)),
        (sp.exp(-0.5 * ((x - 300.0) / 0.5) ** 2) / math.sqrt(math.pi / 2), (x, sp.Reals)),
        (math.e ** (-2 * (x - 300) ** 2), x),
    ],
    stats.laplace(1): [
        (sp.exp(-sp.Abs(x - 1)), x),
        (sp.exp(-sp.sqrt((x - 1) ** 2)), x),
        (sp.exp(-sp.sqrt(x**2 - 2 * x + 1)), x),
        (sp.exp(-(((x - 1) ** 2) ** 0.5)), x),
        (sp.exp((1 - real) * sp.sign(real - 1)), real),
        (sp.Min(sp.exp(x - 1), sp.exp(1 - x)), x),
        (sp.exp(x - 1) * sp.Heaviside(1 - x) + sp.exp(1 - x) * sp.Heaviside(x - 1), x),
    ],
    stats.cosine(): [
        (1 + sp.cos(x), (x, -sp.pi, sp.pi)),
        (sp.cos(x / 2) ** 2, (x, -math.pi, math.pi)),
        (1 - sp.sin(0.5 * x) ** 2, (x, -np.pi, np.pi)),
    ],
    stats.anglit(): [
        (sp.cos(2 * x), (x, -sp.pi / 4, sp.pi / 4)),
        (sp.cos(x) ** 2 - sp.sin(x) ** 2, (x, -math.pi / 4, math.pi / 4)),
        (sp.sin(2 * x + math.pi / 2), (x, -math.pi / 4, math.pi / 4)),
        (sp.sin(2 * x + math.pi / 2), (x, -sp.pi / 4, sp.pi / 4)),
    ],
    stats.logistic(): [
        (sp.exp(-x) / (1 + sp.exp(-x)) ** 2, x),
        (1 / (2 + sp.exp(x) + sp.exp(-x)), x),
        (sp.sech(x / 2) ** 2, x),
        (1 - sp.tanh(0.5 * x) ** 2, x),
        (1 / (1 + sp.exp(-x)) - 1 / (1 + sp.exp(-x)) ** 2, x),
    ],
    stats.arcsine(0.1, 0.6): [
        (1 / sp.sqrt((x - 0.1) * (0.7 - x)), (x, 0.1, 0.7)),
        ((-(x**2) + 0.8 * x - 0.07) ** -0.5, (x, Fraction(1, 10), Fraction(7, 10))),
        ((0.09 - (x - 0.4) ** 2) ** -half, (x, 0.1, 0.7)),
        (sp.expand((x - 0.1) * (0.7 - x)) ** -half, (x, 0.1, 0.7)),
    ],
    stats.semicircular(0, 1.1): [
        (sp.sqrt(1.1**2 - x**2), (x, -1.1, 1.1)),
        (sp.sqrt(1 - (x / 1.1) ** 2), (x, -1.1, 1.1)),
        (sp.sqrt(sp.Max(0, 1.21 - x**2)), x),
    ],
    stats.semicircular(0, 0.7): [(sp.sqrt(0.7**2 - x**2), (x, -0.7, 0.7))],
    stats.semicircular(0, 3**0.5): [(sp.sqrt((3**0.5) ** 2 - x**2), (x, -(3**0.5), 3**0.5))],
    stats.dweibull(3, 0.7): [
        ((x - 0.7) ** 2 * sp.exp(-(sp.Abs(x - 0.7) ** 3)), x),
        (sp.expand((x - 0.7) ** 2) * sp.exp(-(sp.Abs(x - 0.7) ** 3)), x),
    ],
    stats.beta(2, 2, -(2**0.5), 8**0.5): [(2 - x**2, (x, -(2**0.5), 2**0.5))],
    stats.triang(1, 0.3, 0.7): [
        (x - 0.3, (x, 0.3, 1)),
        (x - 0.1 - 0.2, (x, 0.3, 1)),
        (x / 0.3 - 1, (x, 0.3, 1)),
        (x / 3 - 0.1, (x, 0.3, 1)),
    ],
    stats.beta(3, 1, 0.1, 0.9): [
        ((x - 0.1) ** 2, (x, 0.1, 1)),
        (sp.expand((x - 0.1) ** 2), (x, 0.1, 1)),
    ],
}
CASES = [(law, *spelling) for law, spellings in SPELLINGS.items() for spelling in spellings]
LEVELS = np.array([1e-3, 0.1, 0.5, 0.77, 0.999])


@pytest.mark.parametrize(
    ("law", "formula", "limits"),
    CASES,
    ids=lambda p: str(getattr(getattr(p, "dist", p), "name", p)),
)
def test_every_spelling_has_the_law_that_scipy_gives(law, formula, limits, follows):
    sampler = ss.compile(formula, limits)
    assert sampler.support() == pytest.approx(law.support())
    assert sampler.cdf(law.ppf(LEVELS)) == pytest.approx(LEVELS, rel=1e-9, abs=0)
    assert follows(sampler.sample(20_000, rng=0), law.cdf)
    assert sampler.guarantee == "proved"


def test_the_explanation_says_when_floats_were_read_anew():
    sampler = ss.compile(sp.expand((x - 0.7) ** 2), (x, 0, 1))
    assert "0.48999999999999994 as 49/100" in " ".join(str(sampler.explain()).split())


def test_closed_forms_follow_the_same_reading():
    density = ss.Density(sp.expand((x - 0.7) ** 2), (x, 0, 1))
    assert float(density.cdf(0.7)) == pytest.approx(0.343 / 0.37)


@pytest.mark.parametrize(
    ("formula", "lo"),
    [(x**2 - 1.4 * x + 0.489999999999, 0), (x - 0.300000000000123, 0.3), (x - math.pi / 7, 0)],
)
def test_more_than_rounding_is_still_refused(formula, lo):
    with pytest.raises(ss.InvalidDensityError, match="negative"):
        ss.compile(formula, (x, lo, 1))
