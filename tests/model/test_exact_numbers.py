"""Floats become exact before any arithmetic, at a cost in proportion to the formula."""

import pickle
import time

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import symsample as ss
from symsample._model.literals import exact, readable
from symsample._model.wording import brief

x, a, s = sp.symbols("x a s")
k, oo = sp.Symbol("k", integer=True), sp.oo
FRANK = "exp(-a v)/(1 - exp(-a) - (1 - exp(-a u))(1 - exp(-a v)))^2"


def test_subs_keeps_a_pole_at_its_end():
    law = ss.Density((x / s) ** (a - 1) * (1 - x / s) ** (a - 1), (x, 0, s))
    sampler = ss.compile(law.subs({s: 3.0, a: 0.1}))
    assert sampler.cdf([1.5, 2.9]) == pytest.approx(stats.beta(0.1, 0.1, 0, 3).cdf([1.5, 2.9]))


@pytest.mark.parametrize("route", ["subs", "text", "pickle"])
def test_floats_are_exact_before_they_cancel(route):
    law = ss.Density(FRANK, ("v", 0, 1)).subs({"a": 98.11, "u": 0.7})
    if route == "text":
        law = ss.Density(FRANK.replace("a", "98.11").replace(" u", "*0.7"), ("v", 0, 1))
    elif route == "pickle":
        law = pickle.loads(pickle.dumps(law))
    with mpmath.workdps(80):
        u, v, one = (mpmath.expm1(-mpmath.mpf("98.11") * mpmath.mpf(t)) for t in (".7", ".71", 1))
        wanted = float((u + 1) * v / (one + u * v))
    assert ss.compile(law).cdf(0.71) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize(
    "formula",
    [
        sp.exp(-1e5 - x**2),
        sp.exp(1e30 - x**2),
        sp.exp(1e30 - x**2) * sp.Piecewise((sp.exp(-1e5), x < 0), (sp.exp(-1e5), True)),
        sp.factorial(2000) * sp.exp(-(x**2)),
        "9**9**9 exp(-x^2)",
        "exp(-1e10) exp(-x^2)/besseli(0, 1e5)",
        "erfc(1e9) erfi(1e9) exp(-x^2)",
    ],
    ids=range(7),
)
def test_a_vast_factor_does_not_change_the_law(formula):
    assert ss.compile(formula).cdf(0.5) == pytest.approx(special.ndtr(0.5 * 2**0.5), rel=1e-11)


def test_a_vast_factor_is_taken_out_of_a_sum_before_it_is_rounded():
    law = ss.Density(sp.factorial(2000) * (1 - 3 * x) / 7, (x, 0, sp.Rational(1, 3)))
    assert ss.compile(law).cdf(1 / 6) == pytest.approx(0.75, rel=1e-12)


def test_a_normaliser_may_be_vast_after_subs():
    gamma = ss.Density(x ** (a - 1) * sp.exp(-x) / sp.gamma(a), (x, 0, oo)).subs({a: 1e6})
    assert ss.compile(gamma).cdf(1e6) == pytest.approx(special.gammainc(1e6, 1e6), rel=1e-9)
    poisson = ss.Density(a**k * sp.exp(-a) / sp.factorial(k), (k, 0, oo)).subs({a: 1e7})
    assert ss.compile(poisson).cdf(1e7) == pytest.approx(special.pdtr(1e7, 1e7), rel=1e-9)


@pytest.mark.parametrize("text", ["floor(x + exp(1e10))", "2**(x*exp(1e10))", "sin(9**9**9*x)"])
def test_a_vast_constant_is_refused_inside_a_function(text):
    with pytest.raises(ss.InvalidDensityError, match="too large"):
        ss.Density(text, ("x", 0, 1))


def test_a_long_sum_is_made_exact_and_shown_without_evaluating_its_functions():
    centres = np.random.default_rng(5).uniform(-1, 1, 300).tolist()
    kernels = sp.Add(*(sp.Max(0, 1 - (x - c) ** 2, evaluate=False) for c in centres))
    start = time.process_time()
    posed = ss.Density(kernels, (x, -1, 1))._problem
    text = brief(readable(2 * posed.expr * posed.variable), 600)
    assert time.process_time() - start < 3  # evaluating each Max takes 8 s
    assert text.count("Max") == 4
    assert "+ ...)" in text
    assert not posed.expr.has(sp.Float)
    wanted = sum(max(0, 1 - (0.5 - c) ** 2) for c in centres)
    assert float(posed.expr.xreplace({posed.variable: sp.S.Half})) == pytest.approx(wanted)


def test_a_long_sum_is_the_same_from_text_and_from_subs():
    centres = np.random.default_rng(5).uniform(-1, 1, 100).tolist()
    kernels = sp.Add(*(sp.Max(0, a - (x - c) ** 2, evaluate=False) for c in centres))
    text = " + ".join(f"Max(0, 0.3 - (x - ({c}))^2)" for c in centres)
    first, second = ss.Density(text, (x, -1, 1)), ss.Density(kernels, (x, -1, 1)).subs({a: 0.3})
    assert first._problem.expr == second._problem.expr
    assert float(first.expr.xreplace({x: 0})) == pytest.approx(
        sum(max(0, 0.3 - c * c) for c in centres)
    )


def test_a_short_formula_is_simplified_for_real_symbols():
    real = sp.Symbol("x", real=True)
    assert exact(0.1 * sp.sqrt(x**2) + sp.re(x), {x: real}) == sp.Abs(real) / 10 + real
