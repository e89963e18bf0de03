"""Closed forms at the edges of their assumptions, and unknowns that must stay unknown."""

from dataclasses import replace

import mpmath
import pytest
import sympy as sp
from scipy import stats

import symsample as ss
from symsample import _mass_formulas
from symsample._derive import edge_checks, families
from symsample._derive.assumptions import Assumptions
from symsample._derive.closed_forms import derive_cdf
from symsample._derive.limits import Approach
from symsample._derive.oracle import Oracle
from symsample._derive.points import locate
from symsample._derive.regions import Region
from symsample._derive.roots import Stretch
from symsample._derive.sum_checks import SumChecks
from symsample._derive.time_limit import Deadline

x, u, a, b, p = sp.symbols("x u a b p", real=True)
k = sp.Symbol("k", integer=True)
n = sp.Symbol("n", integer=True, positive=True)
oo, half = sp.oo, sp.S.Half
# Each differs from 1 only where a is near an edge of (0, oo).
FAULTS = [1 + sp.exp(-1000 * a), 1 + sp.exp(-(10**4) / a)]


def test_edge_samples_reach_every_edge_and_every_size():
    points = Assumptions([a, b], [a > 0, b >= 2, b < a + 3]).edge_samples
    assert all(at[a] > 0 and 2 <= at[b] < at[a] + 3 for at in points)
    assert any(at[b] == 2 for at in points)
    assert any(at[a] + 3 - at[b] < 1e-5 for at in points)
    assert min(at[a] for at in points) < 2e-6
    assert max(at[a] for at in points) > 9e5


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_at_an_edge_of_a_density_is_caught(fault):
    region = Region(ss.Density(1 / (a + x) ** 2, (x, 0, oo), assume=a > 0)._problem)
    closed = families.cdf_on(
        region, families.density_pieces(region), elementary=True, deadline=None
    )
    (piece,), fault = closed.pieces, fault.xreplace({a: region.parameters[a]})
    (branch,) = families.quantile_on(region, closed, u, elementary=True, deadline=None).branches
    assert not edge_checks.cdf_fails(region, closed)
    assert edge_checks.cdf_fails(region, replace(closed, normalizer=closed.normalizer * fault))
    wrong = replace(piece, expr=piece.expr * fault)
    assert edge_checks.cdf_fails(region, replace(closed, pieces=(wrong,)))
    assert edge_checks.quantile_fails(region, piece, replace(branch, expr=branch.expr * fault), u)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_at_an_edge_of_a_mass_function_is_caught(fault):
    ratio = 1 / (3 + a)
    problem = ss.Density(ratio**k, (k, 0, oo), assume=a > 0)._problem
    checks = SumChecks(problem, Assumptions(problem.parameters, problem.relations), [])
    total, cdf = 1 / (1 - ratio), 1 - ratio ** (problem.variable + 1)
    crossing = sp.log(1 - u) / sp.log(ratio)
    assert checks.total_fault(total) is checks.cdf_fault(cdf, total) is None
    assert checks.quantile_fault(sp.ceiling(crossing) - 1, u, cdf) is None
    assert checks.total_fault(total * fault)
    assert checks.total_fault(total / fault)
    assert checks.cdf_fault(cdf / fault, total)
    assert checks.quantile_fault(sp.ceiling(crossing + 2 * fault - 2) - 1, u, cdf)


def test_a_sum_that_diverges_only_at_an_edge_has_no_closed_form(monkeypatch):
    monkeypatch.setattr(_mass_formulas, "partial_sums", lambda *_: [1 / (1 - p)])
    with pytest.raises(ss.NoClosedFormError, match=r"not for p = 1\.0"):
        ss.Density(p**k, (k, 0, oo), assume=[p > 0, p < 1.0001]).normalizer()


@pytest.mark.parametrize(
    ("formula", "limits"), [(x + a - 0.001, (x, 0, 1)), (k + a - 0.001, (k, 0, 5))]
)
def test_a_formula_that_is_negative_only_at_an_edge_is_refused(formula, limits):
    with pytest.raises(ss.SymsampleError, match="negative"):
        ss.Density(formula, limits, assume=a > 0).normalizer(timeout=0)


@pytest.mark.parametrize(
    ("masses", "start", "total"),
    [
        (a**k / sp.factorial(k), 0, sp.exp(a)),
        (p**k / k, 1, -sp.log(1 - p)),
        (sp.gamma(k + a) / sp.factorial(k) * p**k, 0, sp.gamma(a) / (1 - p) ** a),
        (sp.beta(k, a + 1), 1, 1 / a),
    ],
)
def test_the_common_series_need_no_search(masses, start, total):
    assume = [r for r in (a > 0, p > 0, p < 1) if r.free_symbols <= masses.free_symbols]
    found = ss.Density(masses, (k, start, oo), assume=assume).normalizer(timeout=0)
    assert float((found / total).subs({a: 2.3, p: 0.4})) == pytest.approx(1)


def test_differences_of_a_survival_function_add_up_to_it():
    law = ss.Density(p ** (k**2) - p ** ((k + 1) ** 2), (k, 0, oo), assume=[p > 0, p < 1])
    assert law.normalizer(timeout=0) == 1
    assert law.cdf(k, timeout=0) == 1 - p ** ((k + 1) ** 2)


def test_sums_of_a_billion_terms_are_not_written_out():
    total = ss.Density(3**k, (k, 0, 10**9)).normalizer(timeout=0)
    assert float(sp.log(total)) == pytest.approx((10**9 + 1) * mpmath.log(3) - mpmath.log(2), 1e-14)
    cdf = ss.Density(k**-2, (k, 1, 10**9)).cdf(10**5, timeout=0)
    assert float(cdf) == pytest.approx(
        stats.zipfian(2, 10**5).pmf(1) ** -1 / (mpmath.zeta(2) - 1e-9)
    )


@pytest.mark.parametrize("expr", [1 / (x + 3) + sp.cosh(x), sp.sin(1 / x), sp.sec(x / 5) + x**2])
def test_roots_beyond_a_pole_are_not_taken_to_be_absent(expr):
    assert Stretch(x, locate(sp.S(-10)), locate(sp.S(10))).roots(expr) is None


def test_the_limit_of_acot_at_zero_depends_on_the_side():
    limits = [Approach(x, sp.S.Zero, side, Oracle()).limit(sp.acot(x)) for side in (1, -1)]
    assert limits == [sp.pi / 2, -sp.pi / 2]


def test_a_whole_power_may_have_a_negative_root():
    with pytest.raises(ss.NoClosedFormError):  # it is a density, whatever the parity
        ss.Density(abs(x**n - half), (x, -1, 1)).normalizer(timeout=0)
    even = ss.Density(abs(x ** (2 * n) - half), (x, -1, 1)).normalizer()
    assert float(even.subs(n, 1)) == pytest.approx((2 * 2**0.5 - 1) / 3)


def test_a_quadratic_without_roots_has_a_sign():
    assert Assumptions([a, b]).sign(a**2 - a + b**2 + half) == 1
    assert Assumptions([a]).signs(a - a**2 - half**2) == {-1, 0}
    assert Assumptions([a]).sign(a**2 - a + half**3) is None


def test_advice_names_only_signs_that_are_possible():
    with pytest.raises(ss.NoClosedFormError, match=r"Assume a\*\*2 \+ b\*\*2 > 0\. "):
        ss.Density(sp.exp(a * x) * (2 + sp.sin(b * x)), (x, 0, 1)).cdf(x, timeout=0)


def test_what_the_rules_find_in_the_users_time_is_still_proved():
    problem = ss.Density(x**a, (x, 0, 1), assume=a > 0)._problem
    assert derive_cdf(problem, (), Deadline(10)).guarantee == "proved"


def test_the_signs_of_maxima_and_minima():
    known = Assumptions([a, b, p], [a > 0, b > a])
    assert known.signs(sp.Max(a, b) - b) == {0}
    assert known.signs(sp.Min(a, b) - b) == {-1}
    assert known.signs(sp.Max(a, p)) == {1}
    assert known.signs(sp.Min(0, p)) == {-1, 0}
    assert known.signs(sp.Min(a, p)) == {-1, 0, 1}


def test_a_sum_has_a_branch_where_its_general_formula_has_no_value():
    ratios = ss.Density(sp.beta(k + a, b), (k, 0, 50), assume=[a > 0, b > 0])
    assert ratios.normalizer().subs({a: 1, b: 1}).doit() == sp.harmonic(51)
    assert ratios.cdf(1).subs({a: 1, b: 1}).doit() == 3 * half / sp.harmonic(51)
    counts = ss.Density(
        p**k * sp.gamma(k + a) / sp.factorial(k), (k, 1, oo), assume=[a > -1, p > 0, p < 1]
    )
    assert float(counts.pdf(2).subs({a: 0, p: half})) == pytest.approx(stats.logser(0.5).pmf(2))


def test_a_rate_of_either_sign_is_one_case():
    problem = ss.Density(sp.exp(-a * x) + x * sp.exp(-b * x), (x, 0, 1))._problem
    closed = derive_cdf(problem, ())
    assert len(closed.cases) == 4
    assert sp.simplify(closed.normalizer.subs({a: -1, b: -1})) == sp.E
