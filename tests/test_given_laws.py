"""Laws given by a table or by a CDF."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symsample as ss
from symsample import _from_cdf
from symsample._derive.jumps import take_apart

x, oo = sp.Symbol("x"), sp.oo
n = sp.floor(x)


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


def test_masses_are_looked_up_by_values_that_are_no_numbers():
    pairs = ss.compile(ss.categorical([(0, 1), (1, 0)], [1, 3]))
    assert pairs.pmf((0, 1)) == 0.25
    assert pairs.pmf([(1, 0), (1, 1)]).tolist() == [0.75, 0]
    assert ss.compile(ss.categorical(["a", 1], [1, 3])).pmf(["a", 1, "1"]).tolist() == [
        0.25,
        0.75,
        0,
    ]


def test_quantiles_at_ties_are_the_least_that_reach_their_level():
    table = ss.compile(ss.categorical(range(1, 601), [0.1] * 600))
    assert table.icdf(np.arange(1, 601) / 600).tolist() == list(range(1, 601))
    assert table.iccdf(np.arange(600) / 600).tolist() == list(range(600, 0, -1))
    cdf = sp.Piecewise((3 * x / 4, x < 1), (sp.Rational(3, 4), x < 2), ((x + 1) / 4, True))
    assert ss.compile(ss.from_cdf(cdf, (x, 0, 3))).icdf(0.75) == pytest.approx(1)


@pytest.mark.parametrize("step", [(sp.acot(x) + sp.atan(x)) * 2 / sp.pi, x / abs(x), sp.sign(x)])
def test_an_atom_is_found_however_its_jump_is_written(step):
    sampler = ss.compile(ss.from_cdf((2 + x + step) / 4, (x, -1, 1)))
    assert sampler.cdf([-0.5, 0, 0.5]) == pytest.approx([0.125, 0.75, 0.875])


def test_a_cdf_may_be_undefined_at_its_ends():
    sampler = ss.compile(ss.from_cdf(0.5 + sp.atan(2 * sp.tan(x / 2)) / sp.pi, (x, -sp.pi, sp.pi)))
    assert sampler.icdf(0.75) == pytest.approx(2 * np.arctan(0.5))


@pytest.mark.parametrize(
    ("cdf", "hi", "law"),
    [
        (sp.uppergamma(n + 1, 3) / sp.gamma(n + 1), oo, stats.poisson(3)),
        (sp.betainc_regularized(10 - n, n + 1, 0, 0.7), 10, stats.binom(10, 0.3)),
        (1 - sp.betainc_regularized(n + 1, 10 - n, 0, 0.3), 10, stats.binom(10, 0.3)),
        (sp.betainc_regularized(3, n + 1, 0, 0.3), oo, stats.nbinom(3, 0.3)),
        (1 - sp.betainc_regularized(n + 1, 2.5, 0, 0.7), oo, stats.nbinom(2.5, 0.3)),
    ],
)
def test_masses_come_from_a_cdf_in_special_functions(cdf, hi, law):
    places = [0, 1, 2, 10, 100]
    found = ss.compile(ss.from_cdf(cdf, (x, 0, hi))).pmf(places)
    assert found == pytest.approx(law.pmf(places), rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda parts: replace(parts, atoms=()), r"add up to 0\.5, not 1"),
        (
            lambda parts: replace(parts, atoms=((sp.S.Zero, sp.S.Half),), knots=parts.knots[::2]),
            "there",
        ),
    ],
)
def test_the_audit_catches_an_atom_that_is_lost_or_moved(monkeypatch, fault, message):
    monkeypatch.setattr(_from_cdf, "take_apart", lambda cdf: fault(take_apart(cdf)))
    with pytest.raises(ss.UnsupportedError, match=message):
        ss.compile(ss.from_cdf(x / 2 + sp.Heaviside(x - 0.5) / 2, (x, 0, 1)))


def test_the_audit_catches_masses_that_do_not_add_up(monkeypatch):
    def short(cdf):
        parts = take_apart(cdf)
        return replace(
            parts, rest=replace(parts.rest, expr=parts.rest.expr * sp.Rational(999_999, 10**6))
        )

    monkeypatch.setattr(_from_cdf, "take_apart", short)
    with pytest.raises(ss.UnsupportedError, match=r"add up to 0\.999999, not 1"):
        ss.compile(ss.from_cdf(1 - 2**-n, (x, 0, oo)))
