"""Normalisers from definite integrals, and SymPy's searches under a time limit."""

import time
from concurrent.futures import ThreadPoolExecutor

import mpmath
import pytest
import sympy as sp

from symsample import Density, NoClosedFormError
from symsample._derive.time_limit import Deadline
from symsample._formulas import Formulas

x, k = sp.symbols("x k", real=True)
oo = sp.oo


@pytest.mark.parametrize(
    ("expr", "lo", "hi"),
    [
        (x**k / (sp.exp(x) - 1), 0, oo),
        (x**k / (sp.exp(x) + 1), 0, oo),
        (sp.sqrt(x) / (sp.exp(x - k) + 1), 0, oo),
        (sp.exp(k * sp.cos(x - 1)), -sp.pi, sp.pi),
        (x ** (k - 3) * sp.exp(-x - 2 / x), 0, oo),
        (sp.exp(x - (k + 1) * sp.sqrt(1 + x**2)), -oo, oo),
        (x * sp.exp(-(x**2)) * sp.besseli(0, k * x), 0, oo),
        (sp.exp(-(x**2)) * (1 + sp.erf(k * x)), -oo, oo),
        (sp.sqrt(1 - x**2) * sp.exp(k * x), -1, 1),
    ],
    ids=str,
)
def test_a_definite_integral_agrees_with_quadrature(expr, lo, hi):
    normalizer = Density(expr, (x, lo, hi), assume=k > 0).normalizer(timeout=0)
    ends = mpmath.linspace(max(float(lo), -80), min(float(hi), 80), 21)
    expected = mpmath.quad(sp.lambdify(x, expr.subs(k, 1.3), "mpmath"), ends)
    assert complex(normalizer.subs(k, 1.3)) == pytest.approx(float(expected), rel=1e-8)


def test_search_finds_what_the_rules_do_not_and_works_in_a_thread():
    formulas = Formulas(Density(sp.besselj(1, x), (x, 0, 1))._problem)
    with pytest.raises(NoClosedFormError):
        formulas.closed_cdf()
    with ThreadPoolExecutor(1) as pool:
        closed = pool.submit(formulas.closed_cdf, Deadline(60)).result()
    assert float(closed.normalizer) == pytest.approx(1 - mpmath.besselj(0, 1))
    assert closed.guarantee == "checked"


@pytest.mark.parametrize("wrong", [lambda t: t**2, lambda t: sp.floor(2 * t) - sp.besselj(0, t)])
def test_a_wrong_candidate_is_dropped(monkeypatch, wrong):
    monkeypatch.setattr(sp, "integrate", lambda f, t, **_: wrong(t))
    with pytest.raises(NoClosedFormError):
        Density(sp.besselj(1, x), (x, 0, 1)).cdf(x)


def test_the_error_says_when_time_ran_out(monkeypatch):
    def endless(*_, **__):
        while True:
            time.sleep(0.01)

    monkeypatch.setattr(sp, "integrate", endless)
    with pytest.raises(NoClosedFormError, match="ran out of time"):
        Density(x**x, (x, 0, 1)).cdf(x, timeout=0.1)


def test_an_interrupt_passes_through_the_search(monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(sp, "integrate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        Density(x**x, (x, 0, 1)).cdf(x)
