import mpmath
import pytest
import sympy as sp
from scipy import stats
from sympy import Abs, Piecewise, Rational, cos, exp, log, oo, pi, sin, sqrt

from symsample._derive import checks
from symsample._derive.closed_forms import (
    derive_cdf,
    derive_cheap_quantile,
    derive_quantile,
    for_user,
)
from symsample._derive.pieces import split_support
from symsample._derive.points import locate
from symsample._derive.roots import Stretch
from symsample._model.errors import InvalidDensityError, NoClosedFormError
from symsample._model.literals import Literal

x, u = sp.symbols("x u", real=True)
half = Rational(1, 2)
K = 1.7866166930421596


def cdf_of(problem):
    return derive_cdf(problem, split_support(problem))


def cheap(problem):
    return derive_cheap_quantile(problem, split_support(problem), u)


def value(formula, symbol, at):
    return float(formula.subs(symbol, sp.Float(at, 40)).evalf(30))


@pytest.mark.parametrize(
    ("density", "lo", "hi", "quantile"),
    [
        (exp(-3 * x), 0, oo, -log(1 - u) / 3),
        (1 / (1 + x**2), -oo, oo, sp.tan(pi * (u - half))),
        (exp(-x) / (1 + exp(-x)) ** 2, -oo, oo, log(u / (1 - u))),
        (x**2 * exp(-(x**3)), 0, oo, (-log(1 - u)) ** Rational(1, 3)),
        (x**-4, 1, oo, (1 - u) ** Rational(-1, 3)),
        (exp(-x), 800, 900, 800 - log(1 + u * (exp(-100) - 1))),
        (exp(-Abs(x)), -oo, oo, Piecewise((log(2 * u), u <= half), (-log(2 - 2 * u), True))),
    ],
)
def test_textbook_quantiles_come_out_as_printed(problem_of, density, lo, hi, quantile):
    _, found = cheap(problem_of(density, lo, hi))
    assert found.quantile == quantile
    assert found.guarantee == "proved"


@pytest.mark.parametrize(
    ("density", "law"),
    [
        (x ** (K - 1) * exp(-(x**K)), stats.weibull_min(K)),
        (x ** (10.4 - 1) / (1 + x**4.6) ** (1 + 10.4 / 4.6), stats.mielke(10.4, 4.6)),
        (exp(-(log(x) ** 2) / (2 * K**2)) / x, stats.lognorm(K)),
        (exp(-(x**2) / 2), stats.truncnorm(-1.1, 2.7)),
        (x * exp(-x), stats.gamma(2)),
        (x * (1 - x), stats.beta(2, 2)),
        (1 / sqrt(x * (1 - x)), stats.arcsine()),
        (sp.sech(x), stats.hypsecant()),
        ((1 + x**2 / 2) ** Rational(-3, 2), stats.t(2)),
        (Piecewise((4 * x, x < 0.25), (4 * (1 - x) / 3, True)), stats.triang(0.25)),
        ((x + 1) / x**1.5 * exp(-((x - 1) ** 2) / (8 * x)), stats.fatiguelife(2)),
        (1 / (1.25 - cos(x)), stats.wrapcauchy(0.5)),
    ],
)
def test_quantiles_agree_with_scipy(problem_of, density, law):
    problem = problem_of(density, *(2 * pi if e == 2 * float(pi) else e for e in law.support()))
    quantile = for_user(derive_quantile(problem, cdf_of(problem), u).quantile, problem)
    assert not quantile.has(Literal)
    for level in (0.01, 0.3, 0.95):
        assert value(quantile, u, level) == pytest.approx(law.ppf(level), rel=1e-9)


@pytest.mark.parametrize(
    ("density", "lo", "hi"),
    [
        (x ** (K - 1) * exp(-2 * x), 0, oo),
        (x**K * (1 - x) ** 0.3, 0, 1),
        ((1 + x**2 / K) ** (-(K + 1) / 2), -oo, oo),
        (x**4 * exp(-(x**2)), -oo, oo),
        (exp(-(x**4)), -oo, oo),
        (x**3 / (exp(x) - 1), 0, oo),
        (1 / (1 + x**3), 0, oo),
        (1 / (2 + sin(x)), 0, 4 * pi),
        (sin(x) ** 2 / x**2, -3, 3),
        (exp(-x) * sin(x) ** 2, 0, 9),
        (sin(x) / sin(x / 2) ** 4, half, pi),
        (log(x) ** 2, 0, 1),
        (exp(-x - 1 / x) / sqrt(x), 0, oo),
    ],
)
def test_cdfs_and_normalisers_agree_with_quadrature(problem_of, density, lo, hi):
    problem = problem_of(density, lo, hi)
    closed = cdf_of(problem)
    f = sp.lambdify(x, density, "mpmath")
    at = 0.7 if hi == oo else float(lo + 0.6 * (hi - lo))
    below, above = (mpmath.quad(f, ends) for ends in ([float(lo), at], [at, float(hi)]))
    assert float(for_user(closed.normalizer)) == pytest.approx(float(below + above), rel=1e-7)
    expected = float(below / (below + above))
    assert value(for_user(closed.cdf, problem), x, at) == pytest.approx(expected, rel=1e-7)


def test_the_cdf_is_flat_and_the_quantile_jumps_across_a_gap(problem_of):
    cdf, quantile = cheap(problem_of(1, 0, 1, 2, 3))
    assert cdf.cdf.subs(x, 1.5) == half
    ends = [(b.u_lo, b.u_hi, b.x_lo, b.x_hi) for b in quantile.branches]
    assert ends == [(0, half, 0, 1), (half, 1, 2, 3)]


def test_a_far_tail_with_long_floats_keeps_its_digits(problem_of):
    problem = problem_of(exp(-(x**2) / 2), 9.123456789012, oo)
    quantile = for_user(derive_quantile(problem, cdf_of(problem), u).quantile, problem)
    expected = stats.truncnorm(9.123456789012, float("inf")).ppf(0.5)
    assert float(quantile.subs(u, half).evalf(60)) == pytest.approx(expected, rel=1e-10)


def test_a_step_says_when_floats_were_matched(problem_of):
    closed = cdf_of(problem_of(x ** (0.1 + 0.2 - 1) * exp(-(x**0.3000000000000001)), 0, oo))
    assert "Floats" in [step.title for step in closed.steps]
    assert not cdf_of(problem_of(exp(-x), 0, oo)).matched_floats


@pytest.mark.parametrize(
    ("density", "lo", "hi", "where"),
    [(1 / x, 0, 100, "at x = 0"), (x**-0.99, 1, oo, "x -> oo"), ((1 - x) ** -2, 0, 2, "at x = 1")],
)
def test_a_divergent_integral_is_refused_with_its_place(problem_of, density, lo, hi, where):
    with pytest.raises(InvalidDensityError, match=where):
        cdf_of(problem_of(density, lo, hi))


@pytest.mark.parametrize("density", [exp(cos(x)), x**x, Abs(cos(x) - x)])
def test_no_formula_is_made_up(problem_of, density):
    with pytest.raises(NoClosedFormError, match="no closed form"):
        cdf_of(problem_of(density, 0, 1))


@pytest.mark.parametrize("density", [exp(-(x**2)), x**2.5 * exp(-x), x**4 * (1 - x) ** 4])
def test_the_cheap_search_leaves_special_functions_alone(problem_of, density):
    with pytest.raises(NoClosedFormError):
        cheap(problem_of(density, 0, 1))


def test_each_check_rejects_a_slightly_wrong_formula():
    line = Stretch(x, locate(sp.S.Zero), locate(oo))
    off, levels = 1 + Rational(1, 10**9), (sp.S.Zero, sp.S.One)
    assert checks.derivative_matches(-exp(-x), exp(-x), line, 1e-11)
    assert not checks.derivative_matches(-off * exp(-x), exp(-x), line, 1e-11)
    assert checks.limit_matches(-exp(-x), line, 1, -sp.S.One, sp.S.One)
    assert not checks.limit_matches(-exp(-x), line, 1, -off, sp.S.One)
    assert checks.inverts(-log(1 - u), u, levels, 1 - exp(-x), line, 1e-11)
    assert not checks.inverts(-off * log(1 - u), u, levels, 1 - exp(-x), line, 1e-11)
    assert not checks.is_finite_throughout(sp.atan(sp.tan(x)), line)
