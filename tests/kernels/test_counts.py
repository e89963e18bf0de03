"""Poisson and gamma draws at vast rates and shapes."""

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import symsample as ss
from symsample._kernels.counts import draw_poisson, poisson_of_normal


@pytest.mark.parametrize("rate", [1000.25, 100_000.5])
def test_the_series_errs_by_less_than_one_over_the_rate(rate):
    counts = np.rint(rate + np.sqrt(rate) * np.arange(-3, 4))
    levels = special.pdtr(counts, rate)
    for side, step in ((-1, 0), (1, 1)):
        z = special.ndtri(levels + side * 0.05 / rate)
        assert (poisson_of_normal(rate, z) == counts + step).all()


def test_vast_and_ordinary_rates_share_a_block():
    rates = np.tile([3, 1e15], 10_000)
    small, vast = draw_poisson(np.random.default_rng(0), rates, rates.size).reshape(-1, 2).T
    assert small.mean() == pytest.approx(3, abs=0.09)
    assert stats.kstest((vast - 1e15) / 1e15**0.5, stats.norm.cdf).pvalue > 1e-6


def test_a_chain_goes_on_through_a_rare_vast_count():
    p, k = sp.Symbol("p"), sp.Symbol("k", integer=True)
    chance = ss.Density(1 / sp.sqrt(p), (p, 0, 1))
    chain = ss.compose(chance, ss.Density((1 - p) ** k, (k, 0, sp.oo)), keep=k)
    draws = ss.compile(chain).sample(10**6, rng=0)
    expected = 10**6 * special.beta(0.5, 1e8 + 1) / 2
    assert abs((draws >= 1e8).sum() - expected) < 5 * np.sqrt(expected)


@pytest.mark.parametrize("least", [1e10, 1e15, 1e20])
def test_a_chain_draws_gamma_variables_of_vast_shapes(least):
    a, x = sp.symbols("a x", positive=True)
    shape = ss.Density(1, (a, least, 2 * least))
    chain = ss.compose(shape, ss.Density(x ** (a - 1) * sp.exp(-x), (x, 0, sp.oo)))
    shapes, draws = ss.compile(chain).sample(200_000, rng=0).T
    assert stats.kstest((draws - shapes) / np.sqrt(shapes), stats.norm.cdf).pvalue > 1e-6
