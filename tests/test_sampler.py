import pickle
import tracemalloc

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symsample as ss

x = sp.Symbol("x")


@pytest.fixture(scope="module", params=["inversion", "strips"])
def sampler(request):
    return ss.compile(sp.exp(-x), (x, 0, sp.oo), method=request.param)


@pytest.mark.parametrize("shape", [(), 0, 5, (2, 0), (3, 4)])
def test_draws_have_the_shape_asked_for(sampler, shape):
    draws = sampler.sample(shape, rng=0)
    assert (draws.shape, draws.dtype) == (np.empty(shape).shape, np.float64)


def test_a_seed_fixes_the_draws_and_a_generator_moves_on(sampler):
    rng = np.random.default_rng(7)
    first, second = sampler.sample(99, rng=rng), sampler.sample(99, rng=rng)
    assert np.array_equal(first, sampler.sample(99, rng=7))
    assert not np.any(first == second)


@pytest.mark.parametrize("bits", ["MT19937", "Philox", "SFC64", "PCG64DXSM"])
def test_every_bit_generator_gives_the_law(sampler, bits, follows):
    assert follows(sampler.sample(100_000, rng=getattr(np.random, bits)(0)), stats.expon.cdf)


def test_global_random_state_is_untouched(sampler):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    sampler.sample(10)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_a_bad_shape_or_seed_is_named(sampler):
    with pytest.raises(ValueError, match="size is -1"):
        sampler.sample(-1)
    with pytest.raises(TypeError, match=r"size is 2\.5"):
        sampler.sample(2.5)
    with pytest.raises(ValueError, match="rng is -1"):
        sampler.sample(1, rng=-1)


def test_numeric_functions_are_defined_on_the_whole_line(sampler):
    points = [-np.inf, -1, 0, np.inf, np.nan]
    np.testing.assert_allclose(sampler.cdf(points), [0, 0, 0, 1, np.nan])
    np.testing.assert_allclose(sampler.ccdf(points), [1, 1, 1, 0, np.nan])
    np.testing.assert_allclose(sampler.pdf(points), [0, 0, 1, 0, np.nan])
    np.testing.assert_allclose(sampler.icdf([-1, 0, 1, 2]), [np.nan, 0, np.inf, np.nan])
    assert sampler.cdf(np.ones((2, 0, 3))).shape == (2, 0, 3)
    assert sampler.support() == (0, np.inf)


def test_a_support_with_a_gap_has_no_mass_in_it():
    sampler = ss.compile(1, (x, sp.Union(sp.Interval(0, 1), sp.Interval(2, 5))))
    assert sampler.pdf([0.5, 1.5, 2]) == pytest.approx([0.25, 0, 0.25])
    assert sampler.cdf([1.5, 3]) == pytest.approx([0.25, 0.5])
    assert not np.any(np.abs(sampler.sample(10_000, rng=0) - 1.5) < 0.5)


def test_a_log_density_gives_its_exponential(follows):
    sampler = ss.compile(4999 * sp.log(x) - x, (x, 0, sp.oo), log=True)
    assert follows(sampler.sample(100_000, rng=0), stats.gamma(5000).cdf)


def test_memory_beyond_the_output_does_not_grow_with_it(sampler):
    tracemalloc.start()
    size = sampler.sample(8_000_000, rng=0).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - size < 5e6


def test_a_pickle_gives_the_same_sampler(sampler):
    assert pickle.loads(pickle.dumps(sampler)).source() == sampler.source()


def test_the_explanation_names_the_mode_and_what_was_passed_over():
    text = " ".join(
        str(ss.compile((2 + x) ** 69 * (1 - x) ** 20 * x**11, (x, 0, 1)).explain()).split()
    )
    assert f"a maximum of 1.8602e+18 at x = {(9 + 2281**0.5) / 100:.6g}" in text
    assert "Not inversion" in text
    assert "strips: proved" in text


@pytest.mark.parametrize(
    ("formula", "lo", "hi", "law"),
    [
        ("x**-10001*exp(-3/x)", 0, "oo", stats.invgamma(10_000, scale=3)),
        ("(1 - x**2)**10000", -1, 1, stats.beta(10_001, 10_001, -1, 2)),
        ("(10 + 6*x)**-1000000", 0, "oo", stats.lomax(999_999, scale=10 / 6)),
    ],
)
def test_constants_of_thousands_of_digits_are_shown_as_floats(formula, lo, hi, law, follows):
    sampler = ss.compile(formula, ("x", lo, hi))
    assert len(str(sampler.explain())) < 5000
    assert follows(sampler.sample(20_000, rng=0), law.cdf)
