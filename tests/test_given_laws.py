"""Laws given by a table or by a CDF."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symsample as ss

x, oo = sp.Symbol("x"), sp.oo


@pytest.mark.parametrize(
    "values", [[3, 1], [0.5, np.inf], ['"""\nraise SystemExit #{out}', "θ"], [(1, 2), None]]
)
def test_a_table_exports_its_values_as_literals(values):
    sampler, module = ss.compile(pickle.loads(pickle.dumps(ss.categorical(values, [3, 1])))), {}
    exec(sampler.source(), module)
    draws = sampler.sample(20_000, rng=0).tolist()
    assert module["sample"](20_000, rng=0).tolist() == draws
    assert stats.binomtest(draws.count(values[0]), 20_000, 0.75).pvalue > 1e-6
    assert sampler.verify(10_000)


def test_any_object_is_drawn_but_not_exported():
    thing = object()
    sampler = ss.compile(ss.categorical([thing, "never"], [1, 0]))
    assert sampler.sample(rng=0) is thing
    with pytest.raises(ss.UnsupportedError, match="type object"):
        sampler.source()


def test_a_table_of_numbers_is_ordered_and_merges_repeats():
    sampler = ss.compile(ss.categorical([5, 1, 5, 9], [1, 2, 1, 0]))
    assert (sampler.pmf(5), sampler.cdf(4), sampler.support()) == (0.5, 0.5, (1, 5))
    assert sampler.icdf([0, 0.5, 0.51, 1]).tolist() == [1, 1, 5, 5]


@pytest.mark.parametrize("weights", [[1, -1], [1, np.nan], [0, 0], [1], [1, 1j], [1, "1"]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ss.InvalidDensityError, match="weight"):
        ss.categorical("ab", weights)


def test_the_logistic_law_comes_from_its_cdf():
    law = pickle.loads(pickle.dumps(ss.from_cdf(1 / (1 + sp.exp(-x)), x)))
    assert stats.kstest(ss.compile(law).sample(100_000, rng=0), "logistic").pvalue > 1e-6
    assert law.density().pdf(0) == sp.Rational(1, 4)


def test_the_inverse_takes_the_left_end_of_a_flat_stretch_and_stays_on_a_jump():
    cdf = sp.Piecewise((x / 4, x < 1), (0.5, x < 2), (x / 4, x < 3), (1, True))
    law = ss.from_cdf(cdf, (x, 0, 3))
    sampler = ss.compile(law)
    assert sampler.icdf([0.1, 0.3, 0.5, 0.6, 0.8]) == pytest.approx([0.4, 1, 1, 2.4, 3])
    assert np.mean(sampler.sample(100_000, rng=0) == 1) == pytest.approx(0.25, abs=0.01)
    assert sampler.verify(50_000)
    with pytest.raises(ss.NoClosedFormError, match="atom at x = 1"):
        law.density()


def test_a_staircase_is_a_law_on_the_integers():
    sampler = ss.compile(ss.from_cdf(1 - 2 ** -sp.floor(x), (x, 0, oo)))
    assert sampler.pmf([0, 1, 50]) == pytest.approx([0, 0.5, 2.0**-50], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("cdf", "hi", "message"),
    [
        (x, 2, "is 2, not 1"),
        (sp.sin(x), 5 * sp.pi / 2, "negative"),
        (sp.Piecewise((x, x < 0.5), (x / 2, True)), 2, "never falls"),
    ],
)
def test_what_is_no_cdf_is_refused(cdf, hi, message):
    with pytest.raises(ss.InvalidDensityError, match=message):
        ss.compile(ss.from_cdf(cdf, (x, 0, hi)))
