from dataclasses import replace

import numpy as np
import pytest

import symsample as ss
from symsample._families import audit

oo = np.inf


def plant(monkeypatch, name, function, fault):
    """Change what a generated function returns, before the audit of that name sees it."""
    real = getattr(audit, name)
    wrong = f"def {function}(z, a, right={function}):\n    return {fault}"

    def planted(setting, plan, *more):
        place = next(k for k, b in enumerate(plan.blocks) if b.startswith(f"def {function}(")) + 1
        blocks = (*plan.blocks[:place], wrong, *plan.blocks[place:])
        return real(setting, replace(plan, blocks=blocks), *more)

    monkeypatch.setattr(audit, name, planted)


@pytest.mark.parametrize(
    ("formula", "method", "name", "function", "fault"),
    [
        ("exp(-a*x)", "inversion", "of_quantile", "quantile", "1.001*right(z, a)"),
        ("exp(-a*x)", "inversion", "of_quantile", "quantile", "right(0.99*z, a)"),
        ("x**a*exp(-x)", "transformation", "of_kernel", "from_standard", "1.001*z"),
        ("exp(-(a*x)**4)", "transformation", "of_change", "from_standard", "1.001*right(z, a)"),
        ("exp(-a*x - x**3)", "adaptive", "of_stretches", "log_density", "right(z, a) + 1e-6*z"),
        ("exp(-a*x - x**3)", "adaptive", "of_stretches", "slope", "right(z, a) - z**2"),
    ],
)
def test_a_planted_fault_is_caught(monkeypatch, formula, method, name, function, fault):
    plant(monkeypatch, name, function, fault)
    with pytest.raises(ss.UnsupportedError, match="disagrees with the formula as typed"):
        ss.compile(formula, ("x", 0, oo), assume="a > 0", method=method)


def test_a_wrong_rate_is_caught_and_the_next_method_draws(monkeypatch):
    real = audit.of_counts
    monkeypatch.setattr(audit, "of_counts", lambda s, p, k, own: real(s, p, k, [own[0] * 1.001]))
    sampler = ss.compile("a**k/factorial(k)", ("k", 0, oo), assume="a > 0", discrete=True)
    assert sampler.method == "adaptive"


def test_a_bound_that_is_too_low_is_caught(monkeypatch):
    plant(monkeypatch, "of_ratio", "row_log_ratio", "right(z, a) + 0.01")
    target = ss.Density("x*exp(-a*x)", ("x", 0, oo), assume="a > 0")
    with pytest.raises(ss.UnsupportedError, match="disagrees with the formula as typed"):
        ss.compile(target, proposal=ss.Density("exp(-a*x/2)", ("x", 0, oo)))


def test_a_fault_at_extreme_values_sends_only_those_a_slower_way(monkeypatch):
    plant(monkeypatch, "of_quantile", "quantile", "np.where(a > 1e5, 2, 1)*right(z, a)")
    sampler = ss.compile("exp(-a*x)", ("x", 0, oo), assume="a > 0")
    rates = np.array([1, 1e6])
    assert (sampler.method, sampler.bind(a=[1, 2]).guarantee) == ("inversion", "proved")
    assert sampler.bind(a=rates).sample(5000, rng=0).mean(axis=0) == pytest.approx(1 / rates, 0.07)


@pytest.mark.parametrize(
    ("formula", "limits"),
    [
        ("exp(-a*k)", ("k", 0, oo)),
        ("(1 - a*x)**(1/a - 1)*exp(-(1 - a*x)**(1/a))", ("x", -oo, "1/a")),
    ],
)
def test_rounding_at_the_edges_is_no_fault(formula, limits):
    sampler = ss.compile(formula, limits, assume="a > 0", discrete=limits[0] == "k")
    assert sampler.method == "transformation"
