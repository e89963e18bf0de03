"""Derived densities are right for every allowed value, or refused in the user's own terms."""

import re
import time

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy import cos, exp, floor, oo, pi, sin, sqrt

import symsample as ss
from symsample import Density, _derived
from symsample._joint import branches, change, integrals
from symsample._joint.cells import Cell

x, y, u, v, t, a, p = sp.symbols("x y u v t a p")
k, n = sp.symbols("k n", integer=True)
NORMAL = Density(exp(-(x**2) / 2), x)


def uniform(s, lo=0, hi=1, **more):
    return Density(1, (s, lo, hi), **more)


def at(density, **values):
    return float(density.expr.subs({s: values[s.name] for s in density.expr.free_symbols}))


def derived(image, *sources):
    return ss.transform({y: image}, *sources).density(timeout=2)


def test_a_map_that_folds_for_some_values_has_no_density_for_all():
    law = ss.transform({y: sin(x / a)}, uniform(x, -1, 1, assume=a > 0))
    claim = Density(1 / sqrt(1 - y**2), (y, -sin(1 / a), sin(1 / a)), assume=a > 0)
    assert not ss.check.density(law, claim)
    with pytest.raises(ss.NoClosedFormError, match="Assume more"):
        law.density()


def test_it_has_one_where_the_assumptions_rule_folds_out():
    density = derived(sin(x / a), uniform(x, -1, 1, assume=a > 1))
    for value in (1 + 1e-6, 3, 1e6):
        point = np.sin(0.5 / value)
        assert at(density, a=value, y=point) == pytest.approx(value / 2 / np.cos(0.5 / value))


@pytest.mark.parametrize(
    ("image", "sources", "values"),
    [
        (sp.frac(3 * x / 2), [uniform(x)], {0.2: 4 / 3, 0.7: 2 / 3}),
        (x + floor(x), [uniform(x, 0, 3)], {0.5: 1 / 3, 1.5: 0, 4.5: 1 / 3}),
        (sp.Mod(u + v, 1), [uniform(u), uniform(v)], {0.1: 1, 0.8: 1}),
        (sp.cot(x), [uniform(x, -1, 1)], {-2: 0.1, 0.1: 0, 2: 0.1}),
        (sp.acot(x), [Density(1 / (1 + x**2), x)], {-1: 1 / np.pi, 0.3: 1 / np.pi}),
        (sp.tan(x), [uniform(x, -3, 3)], {0: 1 / 6, 1: 1 / 6}),
        (abs(x) + 2 * x, [NORMAL], {-1: stats.norm.pdf(1), 3: stats.norm.pdf(1) / 3}),
        (sp.cosh(x), [NORMAL], {np.cosh(1): 2 * stats.norm.pdf(1) / np.sinh(1)}),
    ],
    ids=str,
)
def test_jumps_poles_and_kinks_cut_the_branches(image, sources, values):
    density = derived(image, *sources)
    assert [at(density, y=point) for point in values] == pytest.approx([*values.values()])


def test_a_difference_of_gumbels_is_logistic():
    density = derived(u - v, *(Density(exp(-s - exp(-s)), s) for s in (u, v)))
    assert at(density, y=-1.5) == pytest.approx(stats.logistic.pdf(-1.5))


@pytest.mark.parametrize(
    ("image", "sources", "reason"),
    [
        (floor(1 / x), [uniform(x)], "separate values"),
        (sp.frac(1 / x), [uniform(x)], "steps"),
        (abs(x) + x, [NORMAL], "constant"),
        (cos(x), [uniform(x, 0, a, assume=a > 0)], "unknown"),
        (x**3 - a * x, [NORMAL], "unknown"),
        (sqrt(x), [uniform(x, -0.001, 1)], "not real"),
        (u + sqrt(a + sp.S.Half) * sp.log(v), [uniform(u), uniform(v, -0.001, 1)], "not real"),
        (u * sqrt(-sp.log(u**2 + v**2)), [uniform(u, 0, 0.5), uniform(v, 0, 0.5)], "solved"),
    ],
    ids=str,
)
def test_refusals_give_a_true_reason_in_the_users_symbols(image, sources, reason):
    with pytest.raises(ss.NoClosedFormError, match=reason) as caught:
        derived(image, *sources)
    assert not re.search(r"[#']|Dummy", str(caught.value))


def test_a_link_without_mass_is_not_dropped_in_silence():
    with pytest.raises(ss.InvalidDensityError, match="no mass"):
        ss.compose(uniform(t, -1, 1), uniform(x, 0, t), keep=x).density()


def test_a_fold_does_not_hide_a_negative_source():
    with pytest.raises(ss.InvalidDensityError, match="negative"):
        derived(x**2, Density(1 + 3 * x, (x, -1, 1)))


def test_a_mixtures_density_assumes_that_its_weights_are_weights():
    density = ss.mixture([uniform(x), uniform(x, 0, 2)], [p, 1 - p]).density()
    assert at(density, p=0.5, x=0.5) == pytest.approx(0.75)
    with pytest.raises(ss.SymsampleError):
        density.subs({p: -0.5})


@pytest.mark.parametrize(
    ("image", "claim"),
    [
        (a * x, Density(exp(-y / sp.Min(a, 500)), (y, 0, oo), assume=a > 0)),
        (x, Density(exp(-y) * sp.Piecewise((2, abs(y - 3) < 1e-6), (1, True)), (y, 0, oo))),
    ],
    ids=["far out", "in a narrow case"],
)
def test_a_claim_that_is_seldom_wrong_is_refuted(image, claim):
    law = ss.transform(image, Density(exp(-x), (x, 0, oo)))
    assert ss.check.density(law, claim).status == "refuted"


def test_the_timeout_binds():
    law = ss.transform(u + v, Density(exp(-(u**4) - u), u), Density(1 / (1 + v + v**4), v))
    start = time.process_time()
    with pytest.raises(ss.NoClosedFormError):
        law.density(timeout=0.2)
    assert time.process_time() - start < 2.2


def test_the_audit_sees_a_lost_branch(monkeypatch):
    monkeypatch.setattr(change, "branches", lambda *given: [*branches.branches(*given)][1:])
    with pytest.raises(ss.NoClosedFormError, match="numerical check"):
        derived(1 / x, uniform(x, -1e-3, 1))


@pytest.mark.parametrize(
    "fault",
    [sp.Rational(3, 2), sp.Piecewise((1, sp.Symbol("a", real=True) < 1000), (0.99, True))],
    ids=["too much mass", "wrong far out"],
)
def test_the_audit_sees_a_wrong_factor(monkeypatch, fault):
    def planted(*given):
        return [Cell(c.expr * fault, c.walls) for c in change.pushed_by_cases(*given)]

    monkeypatch.setattr(_derived, "pushed_by_cases", planted)
    with pytest.raises(ss.NoClosedFormError, match="numerical check"):
        derived(a * x**2, uniform(x, assume=a > 0))


def test_the_audit_sees_a_lost_part_of_a_sum_of_dice(monkeypatch):
    monkeypatch.setattr(change, "marginal", lambda *given: integrals.marginal(*given)[1:])
    with pytest.raises(ss.NoClosedFormError, match="numerical check"):
        derived(k + n, uniform(k, 1, 6), uniform(n, 1, 6))


def test_a_result_of_sympys_that_fails_at_an_edge_is_not_used(monkeypatch):
    def only_for_small(integrand, limit):
        (rate,) = integrand.free_symbols - {limit[0]}
        return sqrt(pi / sp.Min(rate, 1000))

    monkeypatch.setattr(integrals, "_kernel", lambda *_: None)
    monkeypatch.setattr(integrals.Formulas, "normalizer", lambda *_: sp.nan)
    monkeypatch.setattr(sp, "integrate", only_for_small)
    monkeypatch.setattr(sp, "simplify", lambda found: found)
    with pytest.raises(ss.NoClosedFormError, match="confirmed"):
        Density(exp(-a * x**2), (x, -oo, oo), (y, 0, 1), assume=a > 0).normalizer()
    monkeypatch.setattr(sp, "integrate", lambda f, limit: sqrt(pi * limit[0] ** 2 / -f.args[0]))
    assert Density(exp(-a * x**2), x, (y, 0, 1), assume=a > 0).normalizer() == sqrt(pi) / sqrt(a)
