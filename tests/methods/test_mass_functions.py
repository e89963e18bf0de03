import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import symsample as ss

k, oo = sp.Symbol("k", integer=True), sp.oo
p, u = sp.symbols("p u")

LAWS = {
    "poisson": (1000**k / sp.factorial(k), 0, oo, stats.poisson(1000)),
    "binomial": (sp.binomial(10**6, k), 0, oo, stats.binom(10**6, 0.5)),
    "geometric": ((1 - sp.Rational(1, 2**20)) ** k, 1, oo, stats.geom(2.0**-20)),
    "yule-simon": (sp.beta(k, 4.5), 1, oo, stats.yulesimon(3.5)),
    "laplace": (sp.exp(-0.8 * abs(k)), -oo, oo, stats.dlaplace(0.8)),
    "uniform": (1, 1, 10**12, stats.randint(1, 10**12 + 1)),
}


@pytest.mark.parametrize("name", LAWS)
def test_functions_and_draws_match_scipy(name):
    mass, lo, hi, truth = LAWS[name]
    sampler, levels = ss.compile(mass, (k, lo, hi)), np.array([1.1e-6, 0.0123, 0.4, 0.77, 0.9999])
    points = truth.ppf(levels)
    assert sampler.guarantee == "proved"
    assert sampler.pmf(points) == pytest.approx(truth.pmf(points), rel=1e-9, abs=0)
    assert sampler.cdf(points) == pytest.approx(truth.cdf(points), rel=1e-9, abs=0)
    assert sampler.ccdf(points) == pytest.approx(truth.sf(points), rel=1e-9, abs=0)
    assert np.array_equal(sampler.icdf(sampler.cdf(points)), points)
    assert np.array_equal(sampler.iccdf(sampler.ccdf(points)), points)
    draws = sampler.sample(500_000, rng=0)
    assert draws.dtype == np.int64
    for point in points:
        count = np.count_nonzero(draws <= point)
        assert stats.binomtest(count, draws.size, truth.cdf(point)).pvalue > 1e-6


@pytest.mark.parametrize("power", [1.9, 2.5])
def test_a_heavy_tail_is_hurwitzs_zeta_function(power):
    points = np.array([1, 700, 10**6, 10**12, 10**18])
    truth = special.zeta(power, points + 1.0) / special.zeta(power)
    tail = ss.compile(k**-power, (k, 1, oo)).ccdf(points)
    assert tail == pytest.approx(truth, rel=1e-10, abs=0)


@pytest.mark.parametrize("name", ["poisson", "geometric", "uniform"])
def test_single_draws_follow_the_law(name):
    mass, lo, hi, truth = LAWS[name]
    sampler, rng = ss.compile(mass, (k, lo, hi)), np.random.default_rng(0)
    draws, edges = [sampler.sample(rng=rng) for _ in range(20_000)], truth.ppf(np.r_[0.05:1:0.05])
    expected = np.diff(truth.cdf(edges), prepend=0, append=1) * len(draws)
    assert stats.chisquare(np.bincount(np.searchsorted(edges, draws)), expected).pvalue > 1e-6


def test_the_slow_path_alone_draws_the_tail():
    table = ss.compile(k**-2.5, (k, 1, oo))._compiled.module["TABLE"]
    draws, kept = table.draw_from_rest(1_000_000, np.random.default_rng(0))
    tail = draws[kept & (draws > 200)]
    assert table.starts.max() < 200
    for point in (210, 300, 1000, 10_000, 100_000):
        share = special.zeta(2.5, point + 1) / special.zeta(2.5, 201)
        assert stats.binomtest(np.count_nonzero(tail > point), tail.size, share).pvalue > 1e-6


def test_a_narrow_bump_far_away_is_found():
    sampler = ss.compile(sp.exp(-(k**2)) + sp.exp(-((k - 10**15) ** 2)), k)
    assert sampler.cdf(10**14) == pytest.approx(0.5)
    assert np.mean(sampler.sample(10_000, rng=0) > 10**14) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("mass", "support", "at", "truth"),
    [
        ((1 + (-1) ** k) / 2**k, (0, oo), [0, 1, 2], [3 / 4, 0, 3 / 16]),
        (sp.Mod(k, 3), (-3, 2), [-3, -2, -1, 2], [0, 1 / 6, 1 / 3, 1 / 3]),
        (sp.Piecewise((1000, sp.Eq(k, 700)), (1, True)), (0, 1000), [700, 0.5], [0.5, 0]),
        (1, (sp.Range(3, 30, 7),), [3, 4, 24], [0.25, 0, 0.25]),
        (k, (sp.FiniteSet(1, 4),), [1, 2, 4], [0.2, 0, 0.8]),
        (sp.exp(-sp.exp(k)), (5, oo), [5], [1]),
    ],
)
def test_signs_remainders_conditions_and_sets_are_read_at_integers(mass, support, at, truth):
    sampler = ss.compile(mass, (k, *support))
    assert sampler.pmf(at) == pytest.approx(truth)
    assert sampler.verify(50_000)


@pytest.mark.parametrize(
    ("mass", "message"),
    [
        (1 / k, "diverges as k -> oo"),
        (1 / (k * sp.log(k)), "diverges"),
        (k**-1.0000000000001, "beyond int64"),
        ((9 - k) / 2**k, "negative at k = 10"),
        (sp.sqrt(k - 3) / 2**k, "complex at k = 2"),
        (1 / (k - 5) ** 2, "undefined at k = 5"),
        (0, "zero at every integer"),
    ],
)
def test_what_is_no_law_is_refused_by_cause_and_place(mass, message):
    with pytest.raises(ss.SymsampleError, match=message):
        ss.compile(mass, (k, 2, oo))


def test_rejection_takes_as_many_proposals_as_its_bound_says():
    target, proposal = (ss.Density(mass, (k, 0, oo)) for mass in (1 / sp.factorial(k), 2**-k))
    assert float(ss.envelope(target, proposal).acceptance) == pytest.approx(np.e / 4)
    sampler = pickle.loads(pickle.dumps(ss.compile(target, proposal=proposal, bound=3)))
    assert sampler.waiting_times(100_000, rng=0).mean() == pytest.approx(6 / np.e, rel=0.02)
    assert sampler.sample(3, rng=0).dtype == np.int64
    assert sampler.verify(100_000)
    assert "Acceptance" in str(sampler.explain())


def test_draws_of_a_slightly_wrong_law_are_refuted():
    sampler, rng = ss.compile(3**k / sp.factorial(k), (k, 0, oo)), np.random.default_rng(0)
    assert ss.check.draws(sampler, rng.poisson(3, 200_000))
    assert not ss.check.draws(sampler, rng.poisson(3.05, 200_000))
    assert not ss.check.draws(sampler, [1, 2.5])


def test_every_picture_of_a_mass_function_is_drawn():
    figure = pytest.importorskip("matplotlib.figure")
    target, proposal = (ss.Density(mass, (k, 0, oo)) for mass in (1 / sp.factorial(k), 2**-k))
    sampler = ss.compile(target, proposal=proposal)
    for kind in ("density", "inversion", "envelope", "waiting_times"):
        assert sampler.plot(kind, ax=figure.Figure().subplots(), n=500).lines
    assert ss.envelope(target, proposal).plot(ax=figure.Figure().subplots()).lines
    for law in (ss.categorical("ab", [1, 2]), ss.from_cdf("1 - exp(-x)/2", ("x", 0, oo))):
        assert ss.compile(law).plot(ax=figure.Figure().subplots(), n=500).lines


def test_the_source_of_a_table_matches_its_golden_file(request):
    source = ss.compile(k, (k, 1, 6)).source()
    path = Path(__file__).parents[1] / "golden" / "loaded_die.py"
    if request.config.getoption("--refresh-golden"):
        path.write_text(source, encoding="utf-8")
    assert source == path.read_text(encoding="utf-8")


def test_the_geometric_law_has_closed_forms_that_checks_accept():
    d = ss.Density(p * (1 - p) ** (k - 1), (k, 1, oo), assume=[p > 0, p < 1])
    assert (d.normalizer(), d.cdf(k), d.cdf(0), d.pdf(2.5)) == (1, 1 - (1 - p) ** k, 0, 0)
    assert d.quantile(u) == sp.ceiling(sp.log(1 - u) / sp.log(1 - p))
    assert ss.check.quantile(d, d.quantile(u), u)
    assert ss.check.cdf(d, 1 - (1 - p) ** (k + 1)).status == "refuted"
    assert ss.check.normalizer(d, p).status == "refuted"
    assert d.subs({p: sp.S.Half}).quantile(sp.Rational(7, 8)) == 3


@pytest.mark.parametrize(
    ("mass", "total"),
    [(k / 2**k, 2), (k**-2, sp.pi**2 / 6), (1 / (k * (k + 1)), 1), (1 / sp.factorial(k), sp.E - 1)],
)
def test_classic_series_are_summed(mass, total):
    assert sp.simplify(ss.Density(mass, (k, 1, oo)).normalizer() - total) == 0


@pytest.mark.parametrize(
    ("mass", "values"),
    [
        (sp.sinc(k), [1, np.sin(1), np.sin(2) / 2]),
        (sp.acot(k), [np.pi / 2, np.pi / 4, np.arctan(0.5)]),
        (k**k, [1, 1, 4]),
        (sp.harmonic(k), [0, 1, 1.5]),
        (sp.harmonic(k + 1, 2), [1, 1.25, 1.25 + 1 / 9]),
    ],
)
def test_a_mass_has_sympys_value_where_its_definition_is_singular(mass, values):
    sampler, truth = ss.compile(mass, (k, 0, 2)), np.divide(values, sum(values))
    assert sampler.pmf([0, 1, 2]) == pytest.approx(truth)
    assert np.bincount(sampler.sample(100_000, rng=0)) / 100_000 == pytest.approx(truth, abs=0.01)


def test_zero_over_zero_is_no_mass():
    with pytest.raises(ss.InvalidDensityError, match="undefined at k = 0"):
        ss.compile(sp.sin(k) / k, (k, 0, 2))


def test_a_joint_mass_function_takes_sets_of_integers():
    i = sp.Symbol("i", integer=True)
    draws = ss.compile(i + k, (i, sp.FiniteSet(1, 5)), (k, sp.Range(0, 4, 3))).sample(90_000, rng=0)
    pairs, counts = np.unique(draws, axis=0, return_counts=True)
    assert pairs.tolist() == [[1, 0], [1, 3], [5, 0], [5, 3]]
    assert stats.chisquare(counts, np.array([1, 4, 5, 8]) * 5000).pvalue > 1e-6


def test_an_integer_beside_a_real_variable_is_refused():
    with pytest.raises(ss.UnsupportedError, match="k is declared an integer"):
        ss.Density(k * u, (k, 1, 3), (u, 0, 1))
