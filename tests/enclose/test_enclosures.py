from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st

import symsample as ss
from symsample._enclose import intervals as iv
from symsample._enclose.formula import Formula
from symsample._enclose.identities import equal_forms, spell_out, without_cancellation
from symsample._enclose.precision import working_precision

x = sp.Symbol("x", real=True)
R = sp.Rational

FORMULAS = [
    *((f(x), -4, 4) for f in (sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.sech, sp.atan)),
    *((f(x), -4, 4) for f in (sp.asinh, sp.erf, sp.erfc, sp.erfi, sp.Si, sp.Shi, sp.fresnels)),
    *((f(x), -6, 4) for f in (sp.fresnelc, sp.airyai, sp.airybi, sp.floor, sp.ceiling, sp.sign)),
    *((f(x), -0.99, 0.99) for f in (sp.asin, sp.acos, sp.atanh, sp.erfinv, sp.elliptic_k)),
    *((f(x), 0.01, 9) for f in (sp.log, sp.gamma, sp.loggamma, sp.digamma, sp.Ci, sp.Chi)),
    *((f(x), 0.01, 9) for f in (sp.LambertW, sp.Ei, sp.coth, sp.csch, sp.tan, sp.factorial)),
    *(
        (f(order, x), 0.01, 25)
        for f in (sp.besselj, sp.bessely, sp.besseli, sp.besselk, sp.expint)
        for order in (0, 2, R(3, 10), R(-7, 10))
    ),
    *((f(a, x), 0.01, 20) for f in (sp.uppergamma, sp.lowergamma) for a in (R(3, 10), R(17, 3))),
    (sp.besselj(3, x) + sp.besseli(1, x), -5, 5),
    (sp.gamma(x), -2.9, 1),
    (sp.zeta(x), 1.1, 9),
    (sp.elliptic_e(x), -3, 0.99),
    (sp.polylog(2, x), -3, 0.99),
    (sp.LambertW(x, -1), -0.36, -0.01),
    (sp.hyper([R(1, 3)], [R(5, 2)], x), -3, 3),
    (sp.hermite(9, x), -4, 4),
    (sp.legendre(7, sp.cos(x)), 0, 3),
    (x**x, 0.01, 3),
    (sp.Max(x, x**2, 1 - x) - sp.Min(x, sp.cos(x)) * sp.Abs(x - 1), -2, 2),
    (sp.Piecewise((x**2, (x < 1) & (sp.sin(5 * x) > 0)), (3 - x, True)), -2, 2),
    (sp.sqrt(1 + x**2) * sp.exp(-x) / (1 + x**3 - x / 2), 1e-6, 1e3),
    (sp.exp(-x) - sp.exp(-R(101, 100) * x) + sp.sin(x) / x**3, 1e-3, 1e3),
    (x**4 / (1 + x) ** 11 - 1 / (3 + x**7), 1e-9, 1e9),
    (1 / sp.cos(x) ** 3, -3, 3),
]


@pytest.mark.parametrize(("expr", "lo", "hi"), FORMULAS, ids=str)
def test_bounds_and_trends_hold_against_mpmath(expr, lo, hi):
    rng, truth = np.random.default_rng(0), sp.lambdify(x, expr, "mpmath")
    with working_precision(), mpmath.workdps(40):
        formula = Formula(expr, x)
        for k in range(24):
            ends = np.geomspace(lo, hi, 997) if lo > 0 and k % 2 else np.linspace(lo, hi, 997)
            a, b = np.sort(rng.choice(ends[1:-1], 2, replace=False))
            b = a + (b - a) / 30 ** (k % 3)
            bounds = formula.over(formula.at(a), formula.at(b))
            inside = np.linspace(a, b, 9)[1:-1]
            values = [arb(mpmath.re(truth(mpmath.mpf(t)))) for t in inside]
            assert float(formula.at(inside[0]).ball) == pytest.approx(float(values[0]), rel=1e-14)
            assert all(bounds.value[0] <= value <= bounds.value[1] for value in values)
            assert all(bounds.trend * step >= 0 for step in np.diff([float(v) for v in values]))


ends = st.floats(-1e6, 1e6) | st.sampled_from([0.0, 1.0, -1.0])


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(ends, min_size=3, max_size=3), st.lists(ends, min_size=3, max_size=3))
def test_interval_arithmetic_holds_the_exact_result(first, second):
    (a0, a, a1), (b0, b, b1) = sorted(first), sorted(second)
    left, right, a, b = (arb(a0), arb(a1)), (arb(b0), arb(b1)), Fraction(a), Fraction(b)
    with working_precision(60):
        cases = [(iv.add(left, right), a + b), (iv.multiply(left, right), a * b)]
        cases += [(iv.power(left, arb(n)), a**n) for n in (2, 3, -1, -2) if a]
        cases += [(iv.divide(left, right), a / b)] if b else []
    with working_precision(9000):
        for (lo, hi), exact in cases:
            value = arb(exact.numerator) / exact.denominator
            assert not value < lo
            assert not value > hi


@pytest.mark.parametrize(
    "expr",
    [
        *(1 + s * f(x) for s in (1, -1) for f in (sp.erf, sp.tanh, sp.cos, sp.sin)),
        *(3 - 3 * g for g in (sp.erfc(x), sp.cosh(x), sp.exp(x), 2**x, (1 + x) ** R(1, 3))),
        *(1 - f(x) ** 2 for f in (sp.sin, sp.cos, sp.tanh)),
        2 - sp.erfc(x),
        sp.exp(x) - sp.exp(2 * x),
        sp.log(1 + x) + sp.coth(x) - sp.sinc(x),
        sp.sqrt(1 + x**2) - x,
        sp.erf(x + 1) - sp.erf(x - 1),
    ],
    ids=str,
)
def test_identities_keep_the_value(expr):
    forms = [without_cancellation(expr), spell_out(expr), *equal_forms(expr, lambda _: -1)]
    for form in forms:
        for point in (R(-7, 10), R(23, 10)):
            assert abs((form - expr).subs(x, point).evalf(30)) < 1e-25


@pytest.mark.parametrize(
    ("formula", "masses"),
    [("Heaviside(k, 1/4)", [0, 1, 4]), ("Heaviside(k, 0)", [0, 0, 1])],
)
def test_a_step_keeps_its_own_value_at_zero(formula, masses):
    sampler = ss.compile(ss.Density(formula, ("k", -1, 1), discrete=True))
    assert sampler.pmf([-1, 0, 1]) == pytest.approx(np.divide(masses, sum(masses)))


def test_the_angle_of_the_negative_axis_is_pi():
    with working_precision():
        formula = Formula(sp.atan2(sp.Max(x, 0), x - 1), x)
        lo, hi = formula.over(formula.at(-2), formula.at(-1)).value
        assert float(lo) == float(hi) == pytest.approx(np.pi)


def test_a_factorial_from_a_pole_of_gamma_is_refused_rather_than_zero():
    with pytest.raises(ss.UnsupportedError, match="negative whole number"):
        ss.compile(ss.Density("1 + rf(-3, k)^2", ("k", 0, 5), discrete=True))


def test_arbs_precision_is_restored_after_success_and_failure():
    before = ctx.prec
    ss.compile("exp(-x**4)").cdf(0.3)
    with pytest.raises(ss.InvalidDensityError):
        ss.compile("x", ("x", -1, 1))
    assert ctx.prec == before
