"""Formulas from a grammar must agree with mpmath, or be refused for a reason that is true.

Set SYMSAMPLE_EXAMPLES for a longer campaign.
"""

import os
import re

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import symsample as ss

x = sp.Symbol("x", real=True)
shifts = st.integers(-8, 8).map(lambda n: sp.Rational(n, 4))
scales = st.sampled_from([sp.Rational(1, 3), sp.Rational(7, 10), sp.S.One, sp.Integer(2)])
arguments = st.builds(lambda shift, scale: scale * (x - shift), shifts, scales)

# Each is positive almost everywhere, and grows no faster than a power.
SHAPES = [
    lambda z: 1 + z**2,
    lambda z: 1 / (1 + z**4),
    lambda z: sp.Abs(z),
    lambda z: sp.sqrt(sp.Abs(z)),
    lambda z: sp.exp(-sp.Abs(z)),
    lambda z: 2 + sp.sin(3 * z),
    lambda z: sp.cos(z) ** 2,
    lambda z: 1 + sp.erf(z),
    lambda z: 1 / (1 + sp.exp(z)),
    lambda z: 1 / sp.cosh(z),
    lambda z: sp.log(1 + z**2),
    lambda z: 2 + sp.atan(z),
    lambda z: sp.Max(z, sp.S.Half),
    lambda z: sp.Piecewise((1, z < 0), (3, True)),
    lambda z: sp.besselj(0, z) ** 2,
]
factors = st.recursive(
    st.builds(lambda shape, z: shape(z), st.sampled_from(SHAPES), arguments),
    lambda parts: st.one_of(
        st.builds(sp.Add, parts, parts),
        st.builds(sp.Mul, parts, parts),
        st.builds(sp.Pow, parts, scales),
    ),
    max_leaves=4,
)
supports = st.sampled_from([(-sp.oo, sp.oo), (0, sp.oo), (-sp.oo, 1), (-2, 3), (0, 1)])
weights = st.sampled_from([sp.exp(-(x**2) / 2), sp.exp(-sp.Abs(x)), 1 / sp.cosh(x)])
SPANS = [-150, -30, -6, -2, -1, 0], [0, 0.5, 1, 1.5, 2, 3, 6, 30, 150]  # of the logarithm
LEVELS = np.array([1e-6, 0.01, 0.2, 0.5, 0.8, 0.99])


seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("SYMSAMPLE_EXAMPLES", "20")),
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@seeded
@given(factors, weights, supports)
def test_a_random_density_is_bounded_inverted_and_drawn(follows, factor, weight, support):
    formula = factor * weight
    sampler = ss.compile(formula, (x, *support), method="strips")
    points = sampler.icdf(LEVELS)
    assert np.allclose(sampler.cdf(points), LEVELS, rtol=1e-8, atol=0)
    assert np.all(np.diff(sampler.cdf(np.linspace(-12, 12, 2001))) >= -1e-15)
    assert follows(sampler.sample(20_000, rng=0), sampler.cdf)

    exact = sp.lambdify(x, formula, "mpmath")
    points = sampler.sample(8, rng=1)
    with mpmath.workdps(120):
        ratios = np.array([float(exact(mpmath.mpf(p))) for p in points]) / sampler.pdf(points)
    assert np.allclose(ratios, ratios[0], rtol=1e-8, atol=0)

    module = {}
    exec(sampler.source(), module)
    (strips,) = [value for value in module.values() if hasattr(value, "slivers")]

    def at(row):
        """The region, the coordinate and the exact density a third of the way across a sliver."""
        lo, width = strips.slivers[row, :2]
        region = strips.regions[strips.region_ends.searchsorted(row, side="right")]
        t = lo + width / 3
        return region, t, exact(region.origin + region.direction * mpmath.mpf(t))

    with mpmath.workdps(120):
        region, t, value = at(strips.floors.argmax())
        scale = np.exp(region.log_density(np.array([t]))).item() / value
        rows = np.flatnonzero(strips.slivers[:, 3] > 1e-60)
        for row in np.random.default_rng(2).choice(rows, 60):
            base, top = strips.slivers[row, 2:]
            assert base <= scale * at(row)[2] <= top


powers = st.integers(-8, 8).map(lambda n: sp.Rational(n, 4))
# Each lies between two positive numbers, so it cannot change what is integrable.
bounded = st.builds(
    lambda shape, z: shape(z),
    st.sampled_from([lambda z: 1, lambda z: 2 + sp.atan(z), lambda z: 1 + sp.exp(-(z**2))]),
    arguments,
)


@seeded
@given(shifts, powers, powers, bounded, st.booleans())
def test_a_pole_and_a_tail_are_refused_exactly_if_they_diverge(
    follows, place, near, far, factor, is_inside
):
    distance = sp.Abs(x - place)
    formula = factor * distance**near * (1 + distance) ** (far - 2 - near)
    limits = (x, place - int(is_inside), sp.oo)
    if near <= -1 or far >= 1:
        with pytest.raises(ss.InvalidDensityError, match="not integrable"):
            ss.compile(formula, limits)
        return
    sampler = ss.compile(formula, limits)
    in_logs = sp.lambdify(x, formula.subs(x, place + x) * x, "mpmath")
    with mpmath.workdps(20):
        inner, outer = (mpmath.quad(lambda s: in_logs(mpmath.exp(s)), cuts) for cuts in SPANS)
    left, middle = sampler.cdf([float(place), float(place) + 1])
    assert (middle - left) / (1 - left) == pytest.approx(float(inner / (inner + outer)), rel=1e-8)
    if place == 0 or near >= -0.5:  # else real mass is rounded to the pole's own double
        assert follows(sampler.sample(20_000, rng=0), sampler.cdf)


@seeded
@given(factors, factors, weights)
def test_a_difference_is_refused_only_where_it_is_negative(first, second, weight):
    formula = (first - second / 2) * weight
    exact = sp.lambdify(x, formula, "mpmath")
    with mpmath.workdps(400):
        try:
            ss.compile(formula, (x, -2, 3))
        except ss.InvalidDensityError as error:
            cause = str(error)
        else:
            assert all(exact(mpmath.mpf(p)) >= 0 for p in np.linspace(-2, 3, 41)[1:-1])
            return
        side, place = re.search(r"negative at x (=|just \w+) (\S+?)\.? ", cause).groups()
        nudge = {"=": 0, "just above": 1, "just below": -1}[side] * mpmath.mpf(2) ** -200
        assert exact(mpmath.mpf(sp.Rational(place)) + nudge) < 0
