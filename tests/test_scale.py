import multiprocessing
import os
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor
from operator import methodcaller
from pathlib import Path

import joblib
import numpy as np
import pytest
import sympy as sp
import sympy.stats as random_variables
from distributed import Client, LocalCluster, wait
from scipy import stats

import symsample as ss

x = sp.Symbol("x")
GAMMA = stats.gamma(2.7)


@pytest.fixture(scope="module")
def sampler():
    return ss.compile(x**1.7 * sp.exp(-x), (x, 0, sp.oo))


def test_any_number_of_workers_gives_the_same_independent_blocks(sampler, follows, capsys):
    one, three = (sampler.sample((3, 400_000), rng=0, workers=n, progress=n > 1) for n in (1, 3))
    assert np.array_equal(one, three)
    assert np.unique(one).size == one.size
    assert follows(one.ravel(), GAMMA.cdf)
    assert "100%" in capsys.readouterr().err
    assert np.array_equal(
        sampler.sample(600_000, rng=0, progress=True), sampler.sample(600_000, rng=0)
    )


def test_a_progress_bar_changes_no_draw_by_rejection():
    sampler = ss.compile("x", ("x", 0, 1), proposal=ss.Density(1, ("x", 0, 1)))
    shown, plain = (sampler.sample(600_000, rng=0, progress=flag) for flag in (True, False))
    assert np.array_equal(shown, plain)


def test_workers_keep_rows_of_parameters_and_columns_in_place():
    places = np.arange(600_000.0)
    draws = ss.compile(1, ("x", "a", "a + 1")).bind(a=places).sample(2, rng=0, workers=2)
    assert np.all((places <= draws) & (draws <= places + 1))
    assert ss.compile(ss.classics.box_muller()).sample((2, 3), workers=2).shape == (2, 3, 2)


def test_a_sampler_may_be_shared_between_threads():
    fresh = ss.compile(sp.exp(-(x**4)))

    def work(seed):
        return fresh.cdf(fresh.sample(50_000, rng=seed))

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(work, range(8))), list(map(work, range(8))))


@pytest.mark.parametrize("size", [1, 40])
def test_small_calls_draw_the_slivers_too(size, follows):
    # Nearly a quarter of this law's draws miss the boxes.
    sampler, rng = ss.compile(x**-0.998, (x, 0, 1), method="strips"), np.random.default_rng(0)
    draws = np.concatenate([sampler.sample(size, rng=rng) for _ in range(20_000 // size)])
    for point in (1e-305, 1e-100, 1e-5):
        assert stats.binomtest(int(np.sum(draws <= point)), draws.size, point**0.002).pvalue > 1e-6
    rough = ss.compile(2 + sp.sin(300 * x), (x, 0, 2 * sp.pi))
    draws = np.concatenate([rough.sample(size, rng=rng) for _ in range(40_000 // size)])
    assert follows(300 * draws % (2 * np.pi), lambda v: (2 * v + 1 - np.cos(v)) / (4 * np.pi))


def test_dask_gives_one_array_on_any_scheduler_and_after_a_worker_dies(sampler, follows):
    lazy = sampler.to_dask((40, 5000), chunks=(10, 2500), rng=0)
    expected = lazy.compute(scheduler="synchronous")
    assert follows(expected.ravel(), GAMMA.cdf)
    assert np.unique(expected).size == expected.size
    assert np.array_equal(sampler.to_dask((40, 5000), chunks=(10, 2500), rng=0).compute(), expected)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_port": 0,
        "silence_logs": 50,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        held = client.persist(lazy)
        wait(held)
        busiest = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
        os.kill(client.run(os.getpid)[busiest], getattr(signal, "SIGKILL", signal.SIGTERM))
        assert np.array_equal(held.compute(), expected)
        client.wait_for_workers(2)


def test_dask_keeps_the_axes_of_parameters():
    bound = ss.compile(1, ("x", "a", "a + 1")).bind(a=[0, 10])
    assert bound.to_dask(1000, chunks=300, rng=0).compute().mean(axis=0) == pytest.approx(
        [0.5, 10.5], abs=0.05
    )


def test_samplers_travel_to_spawned_processes(sampler):
    draw = methodcaller("sample", 5, rng=0)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert np.array_equal(pool.apply(draw, (sampler,)), draw(sampler))
    (result,) = joblib.Parallel(n_jobs=2)([joblib.delayed(draw)(sampler)])
    assert np.array_equal(result, draw(sampler))


def test_pickles_of_the_first_format_still_open():
    stored = pickle.loads((Path(__file__).parent / "pickles" / "format-1.pickle").read_bytes())
    means = {
        "density": 0.5, "transform": 1.0, "mixture": 1.0, "chain": 0.25, "from_cdf": 1.0,
        "categorical": 2.5, "normal": 3.0, "arrivals": 2.0,
    }  # fmt: skip
    for name, mean in means.items():
        assert ss.compile(stored[name]).sample(50_000, rng=0).mean() == pytest.approx(
            mean, abs=0.04
        )
    for name in ("sampler", "rejection", "bound"):
        assert stored[name].sample(50_000, rng=0).mean() == pytest.approx(2 / 3, abs=0.01)
    assert stored["envelope"].M == 1
    assert stored["verdict"].status == "refuted"
    assert stored["estimate"].n == 100


def test_a_newer_format_is_refused_by_name(sampler):
    restore, (_, *rest) = sampler.__reduce__()
    with pytest.raises(ss.UnsupportedError, match="Sampler was pickled in format 99"):
        restore(99, *rest)


def test_scipys_tools_work_on_the_converted_law(sampler, follows):
    law = sampler.to_scipy()
    assert law.moment(2) == pytest.approx(2.7 * 3.7)
    assert stats.truncate(law, 1, 3).cdf(2) == pytest.approx(
        np.divide(*(GAMMA.cdf([2, 3]) - GAMMA.cdf(1)))
    )
    assert stats.order_statistic(law, r=5, n=5).cdf(4) == pytest.approx(GAMMA.cdf(4) ** 5)
    assert stats.Mixture([law, stats.Normal()]).mean() == pytest.approx(1.35)
    assert np.array_equal(law.sample(9, rng=0), sampler.sample(9, rng=0))
    assert stats.kstest(law.sample(10_000, rng=0), sampler.cdf).pvalue > 1e-6
    counts = ss.compile(3**x / sp.factorial(x), (x, 0, sp.oo), discrete=True).to_scipy()
    assert counts.cdf(2) == pytest.approx(stats.poisson(3).cdf(2))
    assert counts.sample(50_000, rng=0).mean() == pytest.approx(3, abs=0.05)


def test_a_quasi_random_engine_draws_by_inversion(sampler):
    draws = sampler.sample((8, 8), rng=stats.qmc.Sobol(1, rng=0))
    assert np.array_equal(np.sort(np.floor(64 * GAMMA.cdf(draws.ravel()))), np.arange(64))
    with pytest.raises(ss.UnsupportedError, match="d=1"):
        sampler.sample(4, rng=stats.qmc.Sobol(2))


@pytest.mark.parametrize(
    ("name", "arguments", "truth"),
    [
        ("Normal", (1, 2), stats.norm(1, 2)),
        ("Gamma", (2.5, 3), stats.gamma(2.5, scale=3)),
        ("Beta", (2, 0.7), stats.beta(2, 0.7)),
        ("StudentT", (4,), stats.t(4)),
        ("LogNormal", (0, 1), stats.lognorm(1)),
        ("Laplace", (1, 2), stats.laplace(1, 2)),
        ("Pareto", (1, 3), stats.pareto(3)),
        ("Uniform", (2, 5), stats.uniform(2, 3)),
        ("Triangular", (0, 4, 1), stats.triang(0.25, scale=4)),
        ("FDistribution", (5, 7), stats.f(5, 7)),
        ("ChiNoncentral", (2, 1), stats.rice(1)),
        ("Poisson", (3,), stats.poisson(3)),
        ("Geometric", (sp.Rational(1, 5),), stats.geom(0.2)),
        ("Skellam", (3, 2), stats.skellam(3, 2)),
        ("YuleSimon", (3,), stats.yulesimon(3)),
        ("Binomial", (9, 0.3), stats.binom(9, 0.3)),
        ("Hypergeometric", (20, 7, 5), stats.hypergeom(20, 7, 5)),
        ("Die", (6,), stats.randint(1, 7)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sympys_random_variables_compile_to_their_laws(name, arguments, truth):
    sampler = ss.compile(getattr(random_variables, name)("v", *arguments))
    points = truth.ppf([0.1, 0.5, 0.9])
    assert sampler.cdf(points) == pytest.approx(truth.cdf(points), rel=1e-8)
    assert np.mean(sampler.sample(20_000, rng=0) <= points[1]) == pytest.approx(
        truth.cdf(points[1]), abs=0.02
    )
