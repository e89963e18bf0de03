"""Nothing that a user passes is coerced, and masks are kept or refused."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import symsample as ss

x = sp.Symbol("x")
UNIFORM = ss.Density(1, (x, 0, 1))
MASKED = np.ma.masked_greater([0.25, 0.5, 99], 50)


@pytest.fixture(scope="module")
def sampler():
    return ss.compile(UNIFORM)


@pytest.mark.parametrize("name", ["pdf", "logpdf", "cdf", "ccdf", "icdf", "iccdf"])
def test_a_numeric_function_keeps_a_mask(sampler, name):
    function = getattr(sampler, name)
    assert function(MASKED).tolist() == [*function([0.25, 0.5]), None]


@pytest.mark.parametrize(
    "value", ["1", b"1", None, 1j, [1, None], [1, "1"], np.timedelta64(1), x, [MASKED], [1, [2]]]
)
def test_what_is_no_real_number_is_not_made_one(sampler, value):
    with pytest.raises(ss.SymsampleError, match="the argument of cdf"):
        sampler.cdf(value)


def test_real_numbers_of_any_library_are_taken(sampler):
    values = [sp.S.Half, sp.pi / 4, Fraction(1, 4), Decimal("0.75"), 10**400]
    assert sampler.cdf(values) == pytest.approx([0.5, np.pi / 4, 0.25, 0.75, 1])


@pytest.mark.parametrize(
    "call",
    [
        lambda: ss.categorical([1, 2, 3], MASKED),
        lambda: ss.categorical(MASKED, [1, 2, 3]),
        lambda: ss.Density(x, (x, 0, np.ma.masked)),
        lambda: ss.Density("a + x", (x, 0, 1)).subs({"a": np.ma.masked}),
        lambda: UNIFORM.cdf(np.ma.masked),
        lambda: ss.expect(x, UNIFORM, np.ma.masked),
    ],
)
def test_a_mask_that_cannot_be_kept_is_refused(call):
    with pytest.raises(ss.SymsampleError, match="masked"):
        call()


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"shape": "3"}, "size"),
        ({"shape": (2, True)}, "size"),
        ({"rng": "1"}, "rng"),
        ({"rng": 1.5}, "rng"),
        ({"workers": 0}, "workers"),
        ({"progress": "no"}, "progress"),
    ],
)
def test_a_bad_option_is_named(sampler, options, name):
    with pytest.raises(ss.SymsampleError, match=name):
        sampler.sample(**options)


def test_a_misspelt_keyword_is_named():
    with pytest.raises(TypeError, match=r"'propsal'.*Did you mean proposal"):
        ss.compile(UNIFORM, propsal=UNIFORM)


@pytest.mark.parametrize("chunks", [0, None, "x", (3, 3)])
def test_bad_chunks_are_named(sampler, chunks):
    pytest.importorskip("dask")
    with pytest.raises(ss.SymsampleError, match="chunks is"):
        sampler.to_dask((4, 4, 4), chunks=chunks)


def test_unusual_but_plain_arguments_are_taken(sampler):
    assert sampler.sample(sp.Tuple(2, 1), rng=0, progress=None).shape == (2, 1)
    assert sampler.cdf(sp.Integral(x, (x, 0, 1))) == pytest.approx(0.5)
