"""Closed forms and bounds for formulas drawn from a grammar: refused, or right by mpmath.

Set SYMSAMPLE_EXAMPLES for a longer campaign.
"""

import os
from contextlib import suppress

import mpmath
import numpy as np
import sympy as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import symsample as ss

x, u, a = sp.symbols("x u a", real=True)
R = sp.Rational
SHIFTS = [R(n, 2) for n in range(-2, 4)]
# With the parameter `a` among them, a family is derived, and compared at one value.
scales = st.sampled_from([sp.S.One, R(1, 2), sp.Integer(2), R(7, 10), a])
values = st.sampled_from([R(1, 4), sp.S.One, sp.Integer(2), R(13, 5)])
arguments = st.builds(lambda shift, scale: scale * (x - shift), st.sampled_from(SHIFTS), scales)

# Each is positive almost everywhere, and smooth except where z is 0.
SHAPES = [
    lambda z: sp.exp(-z),
    lambda z: sp.exp(-(z**2)),
    lambda z: sp.exp(-sp.Abs(z)),
    lambda z: sp.Abs(z),
    lambda z: z**2,
    lambda z: sp.sqrt(sp.Abs(z)),
    lambda z: 1 / (1 + z**2),
    lambda z: 1 / sp.sqrt(1 + z**2),
    lambda z: 1 / (1 + sp.Abs(z)) ** 3,
    lambda z: 1 / (1 + sp.exp(z)),
    lambda z: 1 / sp.cosh(z),
    lambda z: 2 + sp.sin(z),
    lambda z: sp.cos(z) ** 2,
    lambda z: 1 / (2 + sp.cos(3 * z)),
    lambda z: sp.log(1 + z**2),
    lambda z: 2 + sp.atan(z),
    lambda z: 1 + sp.Max(z, 0),
    lambda z: sp.Piecewise((1, z < 0), (3, True)),
]
shapes = st.builds(lambda shape, z: shape(z), st.sampled_from(SHAPES), arguments)
formulas = st.one_of(shapes, st.builds(sp.Mul, shapes, shapes), st.builds(sp.Add, shapes, shapes))
supports = st.sampled_from([(0, 1), (-2, 3), (R(1, 2), 4), (-3, 0)])
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("SYMSAMPLE_EXAMPLES", "5")),
    phases=[Phase.generate],
)


def mass(formula, lo, hi):
    cuts = [lo, *(R(n, 2) for n in range(-6, 9) if lo < R(n, 2) < hi), hi]
    return float(mpmath.quad(sp.lambdify(x, formula, "mpmath"), [mpmath.mpf(c) for c in cuts]))


@seeded
@given(formulas, supports, values)
def test_a_closed_form_agrees_with_quadrature(formula, support, value):
    lo, hi = map(sp.S, support)
    law, fixed = ss.Density(formula, (x, lo, hi), assume=a > 0), formula.subs(a, value)
    points = [lo + (hi - lo) * share for share in (R(2, 7), R(9, 11))]
    total = mass(fixed, lo, hi)
    levels = [mass(fixed, lo, point) / total for point in points]
    with suppress(ss.NoClosedFormError):
        assert np.isclose(float(law.normalizer(timeout=0).subs(a, value)), total, 1e-8, 0)
        cdf = law.cdf(x, timeout=0).subs(a, value)
        assert np.allclose([float(cdf.subs(x, point)) for point in points], levels, 0, 1e-8)
        quantile = law.quantile(u, timeout=0).subs(a, value)
        for level in (R(1, 7), R(5, 6)):
            point = quantile.subs(u, level).evalf(30, chop=True)
            assert np.isclose(mass(fixed, lo, point) / total, float(level), 0, 1e-8)


@seeded
@given(formulas, shapes, supports, values)
def test_m_is_the_top_of_the_ratio(target, proposal, support, value):
    pair = [ss.Density(formula, (x, *support), assume=a > 0) for formula in (target, proposal)]
    try:
        bound = float(ss.envelope(*pair, timeout=0).M.subs(a, value))
    except (ss.NoClosedFormError, ss.UnboundedRatioError):
        return
    lo, hi = map(float, support)
    kinks = [float(shift) + side for shift in SHIFTS for side in (-1e-13, 1e-13)]
    grid = np.array([*np.linspace(lo + 1e-13, hi - 1e-13, 100_003), *kinks])
    ratio = sp.lambdify(x, (target / proposal).subs(a, value), "numpy")
    with np.errstate(all="ignore"):
        heights = np.asarray(ratio(grid[(lo < grid) & (grid < hi)]))
    top = heights[np.isfinite(heights)].max()
    assert top * (1 - 1e-9) <= bound <= top * (1 + 1e-4)
