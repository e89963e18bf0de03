"""Optional work gives way promptly, and what it finds depends on the formula alone."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symsample as ss
from symsample._derive import measured
from symsample._model.budget import attempt, spend

x, b = sp.symbols("x b")


def prompt(call):
    start = time.process_time()
    result = call()
    assert time.process_time() - start < 5
    return result


def test_an_attempt_gives_way_when_its_budget_is_spent_and_its_caller_pays():
    def costly():
        for _ in range(10):
            spend(10)
        return "done"

    assert attempt(costly, 100) == "done"
    assert attempt(costly, 99) is None
    assert attempt(lambda: (attempt(costly, 50), "next"), 60) == (None, "next")
    assert attempt(lambda: (attempt(costly, 500), "next"), 60) is None


def test_a_formula_that_would_swell_is_not_multiplied_out():
    vast = (x + b + 1) ** 200 - x
    assert measured.expanded(vast) is vast
    assert measured.factored(vast) is vast
    assert measured.expanded((x + 1) ** 2) == x**2 + 2 * x + 1


def test_a_shifted_frechet():
    sampler = prompt(lambda: ss.compile("exp(-1/(x + 2)**3)/(x + 2)**4", ("x", 0, "oo")))
    law = stats.invweibull(3, loc=-2)
    assert sampler.cdf(1) == pytest.approx(1 - law.sf(1) / law.sf(0))


def test_a_shifted_frechet_family():
    formula, assume = "exp(-((x + c)/s)**-a)*((x + c)/s)**(-a - 1)", ["a > 0", "s > 0", "c > 0"]
    family = prompt(lambda: ss.compile(formula, ("x", 0, "oo"), assume=assume))
    law = stats.invweibull(2.5, loc=-1.5, scale=2)
    draws = family.bind(a=[2.5], c=[1.5], s=[2]).sample(2000, rng=0)
    assert stats.kstest(draws.ravel(), lambda t: 1 - law.sf(t) / law.sf(0)).pvalue > 1e-6


def test_the_exponential_power_family():
    law = ss.Density("x**(b - 1)*exp(x**b - exp(x**b))", ("x", 0, "oo"), assume="b > 0")
    draws = prompt(lambda: ss.compile(law)).bind(b=[2.7]).sample(2000, rng=0)
    assert stats.kstest(draws.ravel(), stats.exponpow(2.7).cdf).pvalue > 1e-6
    closed = law.cdf(x, timeout=0).subs({b: 2.7, x: 0.5})
    assert float(closed) == pytest.approx(stats.exponpow(2.7).cdf(0.5))


def test_a_power_of_a_sum_of_weibull_tails():
    formula = "(exp(-0.6 t^1.8) + exp(-0.7 t^0.5))^w"
    family = prompt(lambda: ss.compile(formula, ("t", 0, "oo"), assume="w > 0"))
    laws = [
        stats.gengamma(1 / p, p, scale=rate ** (-1 / p)) for rate, p in ((0.6, 1.8), (0.7, 0.5))
    ]
    masses = [1 / law.pdf(1e-300) for law in laws]
    expected = np.average([law.cdf(1) for law in laws], weights=masses)
    assert family.bind(w=[1]).cdf(1) == pytest.approx([expected])


def test_the_conditional_of_franks_copula():
    formula = "exp(-5 v)/(1 - exp(-5) - (1 - exp(-5 u))(1 - exp(-5 v)))^2"
    family = prompt(lambda: ss.compile(formula, ("v", 0, 1), assume=["u > 0", "u < 1"]))
    whole, first, second = np.expm1(-5 * np.array([1, 0.3, 0.5]))
    expected = (first + 1) * second / (whole + first * second)
    assert family.bind(u=[0.3]).cdf(0.5) == pytest.approx([expected])


TRUNCATED_WEIBULL = """
import sys, symsample as ss
from symsample._model import budget

def compiled():
    whole = budget._Budget(1e9)
    budget._OPEN.set((whole,))
    assume = ["a > 0", "b > 0", "l > 0", "h > l"]
    sampler = ss.compile("x**(a - 1)*exp(-(x/b)**a)", ("x", "l", "h"), assume=assume)
    return sampler.method, round(1e9 - whole.left), sampler.source()

cold = compiled()
assert sys.argv[1] != "0" or compiled() == cold, "a warm cache changed the work or the code"
print(*cold)
"""


def test_the_work_and_the_code_depend_on_neither_the_hash_seed_nor_the_cache():
    def printed(seed):
        command = [sys.executable, "-c", TRUNCATED_WEIBULL, seed]
        environment = os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.check_output(command, env=environment, text=True, timeout=120)

    first, *others = map(printed, ("0", "1", "4"))
    assert first.startswith("inversion")
    assert others == [first, first]


def test_a_maximum_of_awkward_powers():
    formula = "c + Max(((x + 2.37)**0.35 + 98.11)**-2.718281, x/pi)"
    family = prompt(lambda: ss.compile(formula, ("x", 1, 12), assume="c > 0"))
    expected = (4 + 24 / (2 * np.pi)) / (11 + 143 / (2 * np.pi))
    assert family.bind(c=[1]).cdf(5) == pytest.approx([expected])
