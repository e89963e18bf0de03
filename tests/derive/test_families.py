"""Closed forms with parameters, against SciPy at values that the derivation never saw."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from symsample import Density, InvalidDensityError, NoClosedFormError
from symsample._derive.assumptions import Assumptions
from symsample._derive.closed_forms import derive_cheap_quantile
from symsample._derive.limits import Approach
from symsample._derive.numeric import evaluate
from symsample._derive.oracle import Oracle, Stuck
from symsample._derive.pieces import split_support
from symsample._formulas import Formulas

x, u, a, b, m = sp.symbols("x u a b m", real=True)
oo = sp.oo
POSITIVE = [a > 0, b > 0]
A, B, M = 2.7, 0.6, -1.4

# The density, its limits, SciPy's law, and whether the quantile is closed.
FAMILIES = {
    "weibull": (x ** (a - 1) * sp.exp(-((x / b) ** a)), 0, oo, stats.weibull_min(A, 0, B), True),
    "pareto": (x ** (-a - 1), b, oo, stats.pareto(A, 0, B), True),
    "gamma": (x ** (a - 1) * sp.exp(-x / b), 0, oo, stats.gamma(A, 0, B), False),
    "beta": (x ** (a - 1) * (1 - x) ** (b - 1), 0, 1, stats.beta(A, B), False),
    "normal": (sp.exp(-((x - m) ** 2) / (2 * b**2)), -oo, oo, stats.norm(M, B), True),
    "cauchy": (1 / (b**2 + (x - m) ** 2), -oo, oo, stats.cauchy(M, B), True),
    "laplace": (sp.exp(-abs(x - m) / b), -oo, oo, stats.laplace(M, B), True),
    "student": ((1 + x**2 / a) ** (-(a + 1) / 2), -oo, oo, stats.t(A), False),
    "burr": (x ** (a - 1) / (1 + x**a) ** (b + 1), 0, oo, stats.burr12(A, B), True),
    "arcsine": (1 / sp.sqrt((x - m) * (m + b - x)), m, m + b, stats.arcsine(M, B), True),
    "triangle": (sp.Min(x / a, 1 + (a - x) / b), 0, a + b, stats.triang(A / 3.3, 0, 3.3), True),
}


def value_of(formula, values):
    return float(evaluate(formula, {s: evaluate(sp.Rational(v), {}) for s, v in values.items()}))


@pytest.mark.parametrize("name", FAMILIES)
def test_a_familys_formulas_agree_with_scipy(name):
    expr, lo, hi, reference, invertible = FAMILIES[name]
    law = Density(expr, (x, lo, hi), assume=POSITIVE)
    for level in (0.03, 0.4, 0.95):
        point = reference.ppf(level)
        values = {a: A, b: B, m: M, x: point, u: level}
        assert value_of(law.cdf(x), values) == pytest.approx(level, rel=1e-9)
        assert float(law.pdf(x).subs(values)) == pytest.approx(reference.pdf(point), rel=1e-9)
        if invertible:
            assert value_of(law.quantile(u), values) == pytest.approx(point, rel=1e-9)


def test_results_read_as_in_a_textbook():
    weibull = Density(x ** (a - 1) * sp.exp(-((x / b) ** a)), (x, 0, oo), assume=POSITIVE)
    assert weibull.cdf(x) == 1 - sp.exp(-((x / b) ** a))
    gamma = Density(x ** (a - 1) * sp.exp(-b * x), (x, 0, oo), assume=POSITIVE)
    assert gamma.cdf(x) == sp.lowergamma(a, b * x) / sp.gamma(a)
    pareto = Density(x ** (-a - 1), (x, b, oo), assume=POSITIVE)
    assert pareto.quantile(u) == b * (1 - u) ** (-1 / a)


def test_a_value_that_breaks_the_general_formula_has_its_own_branch():
    power = Density(x**a, (x, 1, 2))
    assert power.normalizer().subs(a, -1) == sp.log(2)
    assert power.normalizer().subs(a, -2) == sp.S.Half
    assert Density(sp.exp(-a * x), (x, 0, 1)).quantile(u).subs(a, 0) == u


def test_henyey_greenstein_is_inverted_for_each_sign_of_its_asymmetry():
    law = Density((1 + a**2 - 2 * a * x) ** sp.Rational(-3, 2), (x, -1, 1), assume=[a > -1, a < 1])
    assert law.quantile(u).subs(a, 0) == 2 * u - 1
    for g in (-0.8, 0.3):
        expected = (1 + g**2 - ((1 - g**2) / (1 - g + 2 * g * 0.2)) ** 2) / (2 * g)
        assert float(law.quantile(u).subs({a: g, u: 0.2})) == pytest.approx(expected)


def test_a_kink_that_may_leave_the_support_gives_a_case_for_each_place():
    normalizer = Density(abs(x - m), (x, 0, 1)).normalizer()
    values = [normalizer.subs(m, sp.S(place)) for place in ("-2", "0", "1/2", "1", "3")]
    assert values == [sp.S(area) for area in ("5/2", "1/2", "1/4", "1/2", "5/2")]


@pytest.mark.parametrize(
    ("expr", "lo", "hi", "advice"),
    [
        (sp.exp(-a * x), 0, oo, "Assume a > 0"),
        (x**a, 0, 1, "Assume a > -1"),
        (1, a, b, "Assume b > a"),
        (1 + a * x, 0, 1, "Assume a > -1"),
        (1000 - a * x**2, 0, 1, "Assume a < 1000"),
    ],
)
def test_a_missing_condition_is_named(expr, lo, hi, advice):
    with pytest.raises(NoClosedFormError, match=advice):
        Density(expr, (x, lo, hi)).normalizer(timeout=0)


@pytest.mark.parametrize("expr", [sp.exp(a * x) / x, sp.exp(-x) * (x - a)])
def test_a_family_that_is_never_a_density_is_refused(expr):
    with pytest.raises(InvalidDensityError):
        Density(expr, (x, 0, oo), assume=a > 0).cdf(x, timeout=0)


def test_the_value_at_a_number_depends_on_where_the_limits_are():
    cdf = Density(1, (x, 0, b), assume=b > 0).cdf(2)
    assert [cdf.subs(b, end) for end in (1, 2, 8)] == [1, 1, sp.Rational(1, 4)]


def test_break_points_are_ordered_by_proof_or_not_at_all():
    pieces = split_support(Density(abs(x - m), (x, 0, b), assume=[m > 0, m < b])._problem)
    assert [(p.lo, p.hi, p.expr) for p in pieces] == [(0, m, m - x), (m, b, x - m)]
    with pytest.raises(NoClosedFormError, match="Assume"):
        split_support(Density(abs(x - m), (x, 0, b), assume=POSITIVE)._problem)


def test_an_unbounded_number_of_periods_is_refused():
    with pytest.raises(NoClosedFormError, match="Assume bounds"):
        Density(1 / (2 + sp.cos(x / 100)), (x, 0, b), assume=b > 0).cdf(x, timeout=0)


def test_a_bounded_number_of_periods_gives_cases():
    normalizer = Density(abs(sp.sin(x)), (x, 0, b), assume=[b > 0, b < 6]).normalizer(timeout=0)
    assert [normalizer.subs(b, end) for end in (1, 4)] == [1 - sp.cos(1), 3 + sp.cos(4)]


def test_limits_follow_from_assumptions():
    growth = x**a * sp.exp((a - b) * x)
    assert Approach(x, oo, -1, Oracle(assumptions=Assumptions([], [a < b]))).limit(growth) == 0
    with pytest.raises(Stuck):
        Approach(x, oo, -1, Oracle(assumptions=Assumptions([a, b]))).limit(growth)


def test_a_cheap_quantile_records_its_special_cases():
    _, inverse = derive_cheap_quantile(Density(sp.exp(-a * x), (x, 0, 1))._problem, (), u)
    general, *_, special = inverse.cases
    assert (special.values, special.result.quantile) == ({a: 0}, u)
    median = general.result.quantile.subs({a: 1, u: 0.5})
    assert float(median) == pytest.approx(np.log(2 / (1 + np.exp(-1))))
    assert inverse.guarantee == "proved"


def test_a_sign_known_only_from_samples_is_not_called_proved():
    law = Density(a + sp.cos(x) * sp.exp(-x), (x, 0, 1), assume=a > -sp.Rational(1, 10))
    assert Formulas(law._problem).closed_cdf().guarantee == "checked"
