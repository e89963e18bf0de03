"""Maps and weights whose parts overflow or cancel, though their values are ordinary."""

import numpy as np
import pytest
import sympy as sp
from scipy import special
from sympy import exp, log, oo, sqrt

import symsample as ss

x, y, a, b = sp.symbols("x y a b")
WIDE = ss.Density(1, (x, -2000, 2000))


@pytest.mark.parametrize(
    ("formula", "reference"),
    [
        (log(1 + exp(x)), lambda v: -special.log_expit(-v)),
        (x / log(2 + exp(x)), lambda v: v / (np.log(2) - special.log_expit(np.log(2) - v))),
        (log(1 + x**2 * exp(x)), lambda v: -special.log_expit(-v - np.log(v * v))),
        (exp(x) / (1 + exp(x)), special.expit),
        (exp(x) / (1 + exp(x)) ** 2, lambda v: special.expit(v) * special.expit(-v)),
        (log(sp.cosh(x)), lambda v: abs(v) + np.log1p(np.exp(-2 * abs(v))) - np.log(2)),
        (log(sp.erfc(x)), lambda v: special.log_ndtr(-np.sqrt(2) * v) + np.log(2)),
    ],
)
def test_a_map_of_a_wide_source_is_computed(formula, reference):
    source, image = ss.compile(ss.transform([x, formula], WIDE)).sample(2000, rng=0).T
    np.testing.assert_allclose(image, reference(source), rtol=1e-11, atol=1e-290)


def test_a_map_that_cancels_for_the_bound_values_is_refused():
    family = ss.compile(ss.transform(sqrt(a**2 + x) - a, ss.Density(1, (x, 0, 1))))
    assert family.bind(a=100).sample(10_000, rng=0).mean() == pytest.approx(1 / 400, rel=0.03)
    with pytest.raises(ss.UnsupportedError, match="doubles cannot evaluate the map"):
        family.bind(a=[1, 1e9])


def test_a_map_inside_a_mixture_is_audited_too():
    inner = ss.transform({y: sqrt(a**2 + x) - a}, ss.Density(1, (x, 0, 1)))
    family = ss.compile(ss.mixture([inner, ss.Density(exp(-y), (y, 0, oo))]))
    with pytest.raises(ss.UnsupportedError, match="doubles cannot evaluate the map"):
        family.bind(a=1e9)


@pytest.mark.parametrize(
    ("weights", "values", "share"),
    [
        ([exp(a), exp(b)], {"a": 1000, "b": 1001}, special.expit(-1)),
        ([exp(a), exp(b)], {"a": -1000, "b": -1001}, special.expit(1)),
        ([exp(a) / (exp(a) + exp(b)), exp(b) / (exp(a) + exp(b))], {"a": 900, "b": 900}, 0.5),
        ([3 * a**b, (1 - a) ** b], {"a": 0.5, "b": 2000}, 0.75),
    ],
)
def test_weights_beyond_the_doubles_keep_their_proportions(weights, values, share):
    law = ss.mixture([ss.Density(1, (x, 0, 1)), ss.Density(1, (x, 5, 6))], weights)
    draws = ss.compile(law).bind(**values).sample(40_000, rng=0)
    assert (draws < 2).mean() == pytest.approx(share, abs=0.0125)


def test_errors_that_no_sample_shows_do_not_stop_a_map():
    uniform = ss.Density(1, (x, 0, 1))
    for formula, value, top in ((sp.floor(a * x), 1e15, 1e15), (sp.Mod(x + a, 1), 1e9, 1)):
        draws = ss.compile(ss.transform(formula, uniform)).bind(a=value).sample(10_000, rng=0)
        assert (draws / top).mean() == pytest.approx(0.5, abs=0.015)


def test_an_overflow_in_the_tail_of_a_built_source_is_seen():
    pareto = ss.transform({y: 1 / x}, ss.Density(1, (x, 0, 1)))
    with pytest.raises(ss.UnsupportedError, match="doubles cannot evaluate the map"):
        ss.compile(ss.transform(y / sp.asinh(exp(y)), pareto))  # 1, and not 0, beyond 710
