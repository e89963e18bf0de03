import numpy as np
import pytest
import sympy as sp
from flint import arb
from scipy import stats

import symsample as ss
from symsample._enclose.formula import Formula
from symsample._enclose.nodes import NotRealError
from symsample._enclose.precision import working_precision
from symsample._enclose.translate import Hints

t = sp.Symbol("t", positive=True)
CENTRES = 4 * np.arange(1, 41)


def bells(signs):
    return sp.Add(*(s * sp.exp(-((t - int(c)) ** 2)) for s, c in zip(signs, CENTRES, strict=True)))


def test_skipping_faint_terms_keeps_values_and_bounds_true():
    expr = bells([1, 2, -1, 3] * 10)
    quick, plain = Formula(expr, t, Hints(reach=1.0)), Formula(expr, t)
    rng, counts = np.random.default_rng(0), []
    with working_precision():
        for lo, width in zip(rng.uniform(64, 128, 150), rng.lognormal(-2, 1, 150), strict=True):
            first, last = quick.at(lo), quick.at(lo + width)
            bounds = quick.over(first, last)
            truths = [plain.at(point).ball for point in np.linspace(lo, lo + width, 3)]
            assert first.ball.overlaps(truths[0])
            assert first.ball.rel_accuracy_bits() >= 58
            assert not any(value < bounds.value[0] or value > bounds.value[1] for value in truths)
            assert not any(bounds.trend * step < 0 for step in np.diff(truths))
            counts.append(sum(term in first.point for term in quick.root.terms))
    assert np.median(counts) <= 8


def test_a_faint_term_that_is_not_real_is_still_noticed():
    expr = bells([1] * 40) + sp.sqrt(100 - t) / 10**90
    formula = Formula(expr, t, Hints(reach=1.0))
    with working_precision():
        assert all(formula.at(point).ball > 0 for point in np.linspace(90, 99, 50))
        with pytest.raises(NotRealError):
            formula.at(arb(101))


def test_a_sum_of_many_peaks_has_the_law_of_their_mixture(follows):
    centres = CENTRES[:16]
    sampler = ss.compile(bells([1] * 16 + [0] * 24), (t, 0, sp.oo))

    def cdf(x):
        masses = stats.norm(centres, 0.5**0.5).cdf(np.append(x, [0, np.inf])[:, None]).sum(axis=1)
        return (masses[:-2] - masses[-2]) / (masses[-1] - masses[-2])

    assert sampler.guarantee == "proved"
    assert follows(sampler.sample(100_000, rng=0), cdf)
    assert sampler.cdf([7.3, 30, 61]) == pytest.approx(cdf([7.3, 30, 61]), rel=1e-10)


POINTS = [sp.Rational(int(n), 1000) for n in np.random.default_rng(3).integers(0, 3000, 70)]
KERNELS = {
    "bell": lambda z: sp.exp(-50 * z**2),
    "line": lambda z: 1 / (sp.Rational(1, 100) + z**2),
    "kink": lambda z: sp.exp(-8 * abs(z)),
    "box": lambda z: sp.Piecewise((1 - 9 * z**2, abs(z) < sp.Rational(1, 3)), (0, True)),
    "wave": lambda z: sp.cos(40 * z * (t - z)) / 3,
    "step": lambda z: sp.erfc(5 * z),
}


@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_polynomials_and_like_terms_bound_a_sum_as_its_terms_do(kernel):
    expr = sp.Add(*((1 + n % 3) * kernel(t - c) for n, c in enumerate(POINTS)))
    quick, plain = Formula(expr, t, Hints(reach=1.0)), Formula(expr, t)
    rng, trends = np.random.default_rng(1), 0
    with working_precision():
        for lo, share in zip(rng.lognormal(0, 1, 40), rng.lognormal(-4, 2, 40), strict=True):
            first, last = quick.at(lo), quick.at(lo * (1 + share))
            bounds = quick.over(first, last)
            truths = [plain.at(point).ball for point in np.linspace(lo, lo * (1 + share), 5)]
            assert first.ball.overlaps(truths[0])
            assert first.ball.rel_accuracy_bits() >= 58
            assert not any(value < bounds.value[0] or value > bounds.value[1] for value in truths)
            assert not any(bounds.trend * step < 0 for step in np.diff(truths))
            trends += abs(bounds.trend)
    assert trends > 10


def test_a_kernel_estimate_on_the_whole_line_has_the_law_of_its_mixture(follows):
    x, points = sp.Symbol("x"), np.random.default_rng(5).normal(size=300)
    sampler = ss.compile(sp.Add(*(sp.exp(-8 * (x - float(c)) ** 2) for c in points)), x)

    def cdf(x):
        return stats.norm(points, 0.25).cdf(np.asarray(x)[:, None]).mean(axis=1)

    assert sampler.guarantee == "proved"
    assert sampler.cdf([-4, 0.3, 2]) == pytest.approx(cdf([-4, 0.3, 2]), rel=1e-10)
    assert follows(sampler.sample(10_000, rng=0), cdf)


def test_kinks_that_are_left_uncut_keep_the_law(follows):
    x, points = sp.Symbol("x"), np.array(POINTS, float)
    sampler = ss.compile(sp.Add(*(sp.exp(-8 * abs(x - c)) for c in POINTS)), x)

    def cdf(x):
        return stats.laplace(points, 1 / 8).cdf(np.asarray(x)[:, None]).mean(axis=1)

    assert sampler.cdf([-1, 0.3, 2]) == pytest.approx(cdf([-1, 0.3, 2]), rel=1e-10)
    assert follows(sampler.sample(10_000, rng=0), cdf)


def test_each_term_of_a_long_sum_pays_for_its_own_kinks(monkeypatch):
    monkeypatch.setattr("symsample._enclose.panels._MOST_FITS", 0)
    x, points = sp.Symbol("x"), np.array(POINTS, float)
    sampler = ss.compile(sp.Add(*(sp.Max(0, 1 - 9 * (x - c) ** 2) for c in POINTS)), (x, -1, 4))
    z = np.clip(3 * (np.array([[0.01], [1.3], [3.1]]) - points), -1, 1)
    truth = ((2 + 3 * z - z**3) / 4).mean(axis=1)
    assert sampler.cdf([0.01, 1.3, 3.1]) == pytest.approx(truth, rel=1e-10)


def test_a_long_sum_of_masses_has_the_law_of_its_mixture():
    k, rates = sp.Symbol("k", integer=True), [sp.Rational(n, 2) for n in range(1, 61)]
    mass = sp.Add(*(sp.exp(-r) * r**k / sp.factorial(k) for r in rates))
    truth = stats.poisson(np.array(rates, float)).pmf([[0], [17], [70]]).mean(axis=1)
    assert ss.compile(mass, (k, 0, sp.oo)).pmf([0, 17, 70]) == pytest.approx(truth, rel=1e-10)
