"""Faults planted in the derivation of M must not reach the user."""

import math
from dataclasses import replace

import pytest
import sympy as sp

import symsample as ss
from symsample._derive.assumptions import Assumptions
from symsample._derive.supremum import Search
from symsample._methods import bound
from symsample._methods.least_cost import numeric_best

x, a, r = sp.symbols("x a r")
HALF_LINE = (x, 0, sp.oo)
GAMMA = ss.Density(x * sp.exp(-x), HALF_LINE)
EXPONENTIAL = ss.Density(sp.exp(-r * x), HALF_LINE, assume=[r > 0, r < 1])


def only_if(condition):
    return sp.Piecewise((sp.Rational(999, 1000), condition), (1, True))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda top, _: {"value": top.value * (1 - sp.Rational(1, 10**8))}, "too small"),
        (lambda top, _: {"value": top.value * (1 + sp.Rational(1, 10**8))}, "not reached"),
        (lambda top, r: {"value": top.value * only_if(r < sp.Rational(1, 10**5))}, "too small"),
        (lambda top, r: {"value": top.value * only_if(1 - r < sp.Rational(1, 10**5))}, "too small"),
        (lambda top, r: {"value": top.value * only_if(sp.Eq(7 * r, 3))}, "too small"),
        (lambda top, r: {"value": top.value + sp.sqrt(-r) / 10**20}, "no value"),
        (lambda top, _: {"argmax": (*top.argmax, sp.S.One / 2)}, "not reached"),
        (lambda _top, _: {"argmax": (sp.nan,)}, "reached nowhere"),
    ],
)
def test_a_planted_fault_in_the_supremum_is_caught(monkeypatch, fault, words):
    derive = bound.symbolic_supremum

    def faulty(pieces, variable, known, deadline):
        top = derive(pieces, variable, known, deadline)
        return replace(top, **fault(top, *known.symbols))

    monkeypatch.setattr(bound, "symbolic_supremum", faulty)
    with pytest.raises(ss.NoClosedFormError, match=words):
        _ = ss.envelope(GAMMA, EXPONENTIAL).M


def test_a_derivation_that_overlooks_a_zero_is_caught(monkeypatch):
    monkeypatch.setattr(Search, "_zeros", lambda _: [])
    target = ss.Density(x**2 * sp.exp(-x), (x, -a, sp.oo), assume=[a > 0, a < 1])
    with pytest.raises(ss.NoClosedFormError, match="too small"):
        _ = ss.envelope(target, ss.Density(sp.exp(-x / 4), (x, -a, sp.oo))).M


def test_the_least_cost_is_found_at_a_kink_far_from_zero():
    m = sp.Symbol("m", real=True)
    best = numeric_best(lambda value: math.log1p(abs(value - 10**6)), m, Assumptions([m]))
    assert float(best) == pytest.approx(10**6, abs=1e-5)


def test_a_parameter_that_changes_no_cost_gets_an_ordinary_value():
    s = sp.Symbol("s", positive=True)
    assert numeric_best(lambda _: 0.5, s, Assumptions([s])) == 1
