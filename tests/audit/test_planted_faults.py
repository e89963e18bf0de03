"""Each test breaks one stage of the compiler, and the audit must notice."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy import exp, oo

import symsample as ss
from symsample._derive import runs
from symsample._methods import analysis, census, inversion, rejection, strips

x, k = sp.Symbol("x", real=True), sp.Symbol("k", integer=True)
NORMAL, CAUCHY = exp(-(x**2) / 2), 1 / (1 + x**2)


def plant(monkeypatch, module, name, spoil):
    sound = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args, **kw: spoil(sound(*args, **kw)))


@pytest.mark.parametrize("factor", [1 + sp.frac(x), (3 - sp.floor(x) / 1000) ** 2 * exp(x)])
def test_rows_that_are_joined_across_a_jump_are_caught(monkeypatch, factor):
    monkeypatch.setattr(strips, "_ROUNDING", np.inf)
    with pytest.raises(ss.UnsupportedError, match=r"the table for .* disagrees"):
        ss.compile(factor * NORMAL)


def test_a_wrong_rewrite_of_one_piece_is_caught(monkeypatch):
    def spoil(pieces):
        return *pieces[:-1], replace(pieces[-1], expr=pieces[-1].expr * sp.Rational(100001, 100000))

    plant(monkeypatch, analysis, "split_support", spoil)
    with pytest.raises(ss.UnsupportedError, match="disagrees with the formula"):
        ss.compile((1 + abs(x - 1)) * NORMAL)


@pytest.mark.parametrize("spoil", [lambda p: p[1:], lambda p: (*p, p[-1])], ids=["lost", "twice"])
def test_a_piece_that_is_lost_or_counted_twice_is_caught(monkeypatch, spoil):
    plant(monkeypatch, analysis, "split_support", spoil)
    with pytest.raises(ss.UnsupportedError, match="the total mass of the table"):
        ss.compile((1 + abs(x - 1)) * NORMAL)


@pytest.mark.parametrize("fault", ["u ** 1.0001", "u * 0.99"])
def test_a_wrong_quantile_gives_way_to_strips(monkeypatch, follows, fault):
    def spoil(code):
        wrapper = f"\n_sound = quantile\ndef quantile(u):\n    return _sound({fault})"
        return replace(code, source=code.source + wrapper)

    assert ss.compile(exp(-x), (x, 0, oo)).method == "inversion"
    plant(monkeypatch, inversion, "stable_quantile", spoil)
    sampler = ss.compile(exp(-x), (x, 0, oo))
    assert sampler.method == "strips"
    assert follows(sampler.sample(50_000, rng=0), stats.expon.cdf)
    with pytest.raises(ss.UnsupportedError, match="quantile"):
        ss.compile(exp(-x), (x, 0, oo), method="inversion")


def test_a_wrong_ratio_gives_way_to_the_two_densities(monkeypatch, follows):
    plant(monkeypatch, rejection, "whole_ratio", lambda ratio: ratio * exp(x / 10**6))
    sampler = ss.compile(ss.Density(NORMAL), proposal=ss.Density(CAUCHY))
    assert "TARGET_STRETCHES" in sampler.source()
    assert follows(sampler.sample(50_000, rng=0), stats.norm.cdf)


def test_a_bound_that_is_too_small_is_caught(monkeypatch):
    sound = rejection._log_ratio_blocks
    monkeypatch.setattr(rejection, "_log_ratio_blocks", lambda bound, M: sound(bound, 0.9 * M))
    with pytest.raises(ss.UnsupportedError, match="the bound M"):
        ss.compile(ss.Density(NORMAL), proposal=ss.Density(CAUCHY))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda found: found[:-1],
        lambda found: [replace(found[0], lo=found[0].lo + 1), *found[1:]],
        lambda found: [
            replace(found[0], expr=found[0].expr * (1 + runs.INDEX / 10**7)),
            *found[1:],
        ],
    ],
    ids=["lost run", "lost integer", "wrong mass"],
)
def test_a_wrong_list_of_masses_is_caught(monkeypatch, spoil):
    plant(monkeypatch, census, "runs_of", spoil)
    with pytest.raises(ss.UnsupportedError, match="the table of masses"):
        ss.compile((1 + sp.Mod(k, 3)) / 2**k, (k, 0, oo))
