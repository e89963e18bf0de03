"""Kinks whose places no rule solves for, and options that touch without crossing."""

import mpmath
import pytest
import sympy as sp
from sympy import Max, Min, cos, cosh, exp

import symsample as ss

x = sp.Symbol("x")


@pytest.mark.parametrize(
    ("formula", "end", "crossing"),
    [
        (Max(exp(-(x**2)), 1 / (1 + x**2)), 1, None),
        (Max((1 + x) * exp(-x), 1 / cosh(x)) * exp(-x), 1.5, None),
        (Max(1, exp(x) - 2 * x), 2, 1.25),
        (Max(cos(x), exp(-(x**2))), 2, 1.45),
        (Min(1, (1 + x) * exp(-x)), 1.5, None),
        (Max(exp(x), 1 + x + x**3), 2, 0.6),
        (Max(sp.erf(x), sp.tanh(x)) * exp(-x), sp.oo, None),
    ],
)
def test_options_that_meet_at_an_end_have_a_cdf(formula, end, crossing):
    first, second = (sp.lambdify(x, a, "mpmath") for a in formula.atoms(Max, Min).pop().args)
    kinks = [mpmath.findroot(lambda v: first(v) - second(v), crossing)] if crossing else []
    density = sp.lambdify(x, formula, "mpmath")
    below = mpmath.quad(density, [0, 0.5])
    above = mpmath.quad(density, [0.5, *kinks, float(end)])
    truth = float(below / (below + above))
    assert ss.compile(formula, (x, 0, end)).cdf(0.5) == pytest.approx(truth, rel=1e-10)


def test_a_narrow_excursion_of_the_lesser_option_is_integrated():
    spike = 2 * exp(-(10**8) * (x - sp.Rational(3, 7)) ** 2)
    reach = mpmath.sqrt(mpmath.log(2))
    extra = (2 * mpmath.sqrt(mpmath.pi) * mpmath.erf(reach) - 2 * reach) / 10**4
    sampler = ss.compile(Max(1, spike), (x, 0, 1), method="strips")
    assert sampler.cdf(0.25) == pytest.approx(float(0.25 / (1 + extra)), rel=1e-10)
