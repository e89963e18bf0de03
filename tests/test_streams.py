"""Threads and Dask follow the state of the generator that they are given."""

import copy

import numpy as np
import pytest

import symsample as ss

KINDS = ["PCG64", "PCG64DXSM", "Philox", "SFC64", "MT19937"]


@pytest.fixture(scope="module", params=["workers", "dask"])
def draw(request):
    sampler = ss.compile(1, ("x", 0, 1))
    if request.param == "workers":
        return lambda rng: sampler.sample(4, rng=rng, workers=2).tolist()
    pytest.importorskip("dask")
    return lambda rng: sampler.to_dask(4, chunks=2, rng=rng).compute(scheduler="sync").tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_the_state_decides_the_draws_and_moves_on(draw, kind):
    bits, restored = getattr(np.random, kind)(0), getattr(np.random, kind)(1)
    restored.state = bits.state
    first = draw(np.random.Generator(bits))
    assert draw(np.random.Generator(restored)) == first
    assert len({*first, *draw(np.random.Generator(bits))}) == 8


def test_advanced_and_jumped_generators_have_streams_of_their_own(draw):
    bits = np.random.PCG64
    assert draw(bits(0)) != draw(bits(0).advance(10**9))
    assert draw(bits(0).jumped()) == draw(bits(0).jumped()) != draw(bits(0))


@pytest.mark.parametrize("source", [np.random.Philox(key=1), np.random.RandomState(1)])
def test_a_generator_needs_no_seed_sequence(draw, source):
    assert draw(copy.deepcopy(source)) == draw(copy.deepcopy(source))


@pytest.mark.parametrize("route", ["workers", "dask"])
def test_rows_that_need_a_slower_way_get_it(route):
    sampler = ss.compile("exp(-r*x)", ("x", "a", "b")).bind(r=[1e-200, 1], a=0, b=[1e-200, 1])
    if route == "workers":
        draws = sampler.sample(10_000, rng=0, workers=2)
    else:
        pytest.importorskip("dask")
        draws = sampler.to_dask(10_000, chunks=5000, rng=0).compute(scheduler="sync")
    means = (draws * [1e200, 1]).mean(axis=0)
    np.testing.assert_allclose(means, [0.5, 1 - 1 / np.expm1(1)], atol=0.015)
