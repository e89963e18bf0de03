"""Derived densities, their comparison, and closed forms and envelopes in several variables."""

import pickle

import pytest
import sympy as sp
from scipy import stats
from sympy import cos, exp, log, oo, pi, sin, sqrt

import symsample as ss
from symsample import Density
from symsample._derived import (
    compare_densities,
    density_of_chain,
    density_of_mixture,
    density_of_transform,
)
from symsample._joint_envelope import joint_bound

x, y, z, u, v, w, t, p, a, b, k, m, sigma = sp.symbols("x y z u v w t p a b k m sigma")
r = sp.Symbol("r", positive=True)
n = sp.Symbol("n", integer=True, positive=True)
RADIUS = sqrt(-2 * log(u))


def normal(*xs, scale=1, assume=()):
    return Density(exp(-sum(s**2 for s in xs) / (2 * scale**2)), *xs, assume=assume)


def uniform(s):
    return Density(1, (s, 0, 1))


def gamma(s, shape=1, rate=1):
    positive = [symbol > 0 for symbol in sp.S(shape).free_symbols]
    return Density(s ** (shape - 1) * exp(-rate * s), (s, 0, oo), assume=positive)


def at(density, **values):
    return float(density.expr.subs({s: values[s.name] for s in density.expr.free_symbols}))


@pytest.mark.parametrize(
    ("image", "sources", "ends", "law"),
    [
        (x**2, [normal(x)], (0, oo), stats.chi2(1)),
        (x**2 + z**2 + w**2, [normal(x, z, w)], (0, oo), stats.chi2(3)),
        (abs(x), [normal(x)], (0, oo), stats.halfnorm()),
        (exp(x), [normal(x)], (0, oo), stats.lognorm(1)),
        (RADIUS * cos(2 * pi * v), [uniform(u), uniform(v)], (-oo, oo), stats.norm()),
        ((u + v + w) / r, [gamma(u), gamma(v), gamma(w)], (0, oo), stats.gamma(3, scale=0.5)),
        (-(log(u) + log(v)) / r, [uniform(u), uniform(v)], (0, oo), stats.gamma(2, scale=0.5)),
        (u / (u + v), [gamma(u, a), gamma(v, b)], (0, 1), stats.beta(2.5, 0.7)),
        (u + v, [uniform(u), uniform(v)], (0, 2), stats.triang(0.5, scale=2)),
        (u - v, [gamma(u), gamma(v)], (-oo, oo), stats.laplace()),
        (u / v, [normal(u), normal(v)], (-oo, oo), stats.cauchy()),
        (sp.tan(pi * (u - sp.S.Half)), [uniform(u)], (-oo, oo), stats.cauchy()),
        (cos(2 * pi * u), [uniform(u)], (-1, 1), stats.arcsine(-1, 2)),
        (u**0.3, [uniform(u)], (0, 1), stats.beta(1 / 0.3, 1)),
    ],
)
def test_transforms_match_scipy(image, sources, ends, law):
    derived = density_of_transform({y: image}, sources, 5)
    assert derived.limits == ((y, *ends),)
    for point in law.ppf([0.1, 0.4, 0.8]):
        assert at(derived, y=point, r=2, a=2.5, b=0.7) == pytest.approx(law.pdf(point))


def test_box_muller_gives_independent_normals():
    mapping = {x: RADIUS * cos(2 * pi * v), y: RADIUS * sin(2 * pi * v)}
    derived = density_of_transform(mapping, [uniform(u), uniform(v)], 5)
    assert derived == Density(exp(-(x**2) / 2 - y**2 / 2) / (2 * pi), x, y)


def test_affine_image_of_normals():
    derived = density_of_transform({x: 2 * u + m, y: u + r * v}, [normal(u), normal(v)], 5)
    law = stats.multivariate_normal([1, 0], [[4, 2], [2, 10]])
    assert at(derived, x=0.3, y=-1, m=1, r=3) == pytest.approx(law.pdf([0.3, -1]))


def test_improper_densities_transform_as_written():
    scale_free = Density(1 / t, (t, 0, oo))
    assert density_of_transform({v: 1 / t}, [scale_free], 5) == Density(1 / v, (v, 0, oo))
    assert density_of_transform({p: exp(t)}, [Density(1, t)], 5) == Density(1 / p, (p, 0, oo))


@pytest.mark.parametrize("mapping", [{y: u, z: 2 * u}, {y: sp.floor(3 * u)}, {y: sp.Max(u, 0.5)}])
def test_a_law_without_a_density_is_refused(mapping):
    with pytest.raises(ss.NoClosedFormError):
        density_of_transform(mapping, [uniform(u)], 1)


@pytest.mark.parametrize(("rate", "status"), [(k / 2, "proved"), (sp.S.Half, "refuted")])
def test_student_t_as_a_scale_mixture(rate, status):
    derived = density_of_chain([gamma(t, k / 2, rate), Density(exp(-t * x**2 / 2), x)], [x], 5)
    verdict = compare_densities(derived, Density((1 + y**2 / k) ** (-(k + 1) / 2), y), 5)
    assert verdict.status == status
    assert verdict or set(verdict.counterexample) == {k, y}
    assert "Claim" in str(verdict.explain())


def test_beta_binomial():
    prior = Density(p ** (a - 1) * (1 - p) ** (b - 1), (p, 0, 1), assume=[a > 0, b > 0])
    data = Density(sp.binomial(n, k) * p**k * (1 - p) ** (n - k), (k, 0, n), discrete=True)
    derived = density_of_chain([prior, data], [k], 5)
    assert at(derived, k=3, n=7, a=2.5, b=4) == pytest.approx(stats.betabinom(7, 2.5, 4).pmf(3))
    claim = sp.binomial(n, k) * sp.beta(k + a, n - k + b)
    assert compare_densities(derived, Density(claim, (k, 0, n), discrete=True), 5)


def test_a_discrete_variable_is_summed_out():
    count = Density(3**m / sp.factorial(m), (m, 0, oo), discrete=True)
    kept = Density(sp.binomial(m, k), (k, 0, m), discrete=True)
    derived = density_of_chain([count, kept], [k], 5)
    assert at(derived, k=2) == pytest.approx(stats.poisson(1.5).pmf(2))


def test_marginals_with_dependent_limits():
    chain = [uniform(x), Density(1, (y, 0, x))]
    assert density_of_chain(chain, [y], 5) == Density(-log(y), (y, 0, 1))
    assert density_of_chain(chain, [x, y], 5) == Density(1 / x, (x, y, 1), (y, 0, 1))


def test_mixture_of_different_supports():
    derived = density_of_mixture([normal(x), gamma(y), uniform(u)], [1, 2, 1], 5)
    for point in (-1, 0.5, 2):
        parts = stats.norm.pdf(point) + 2 * stats.expon.pdf(point) + stats.uniform.pdf(point)
        assert at(derived, x=point) == pytest.approx(parts / 4)


def test_another_support_is_refuted():
    assert compare_densities(gamma(x), gamma(x).truncate(0, 500), 5).status == "refuted"
    assert compare_densities(normal(x, y), normal(x), 5).status == "refuted"
    assert compare_densities(normal(x, y), normal(u, v), 5).status == "proved"


def test_joint_closed_forms():
    tilted = Density(exp(-(x**2) - x * y - y**2), x, y)
    assert sp.simplify(tilted.normalizer() - 2 * pi / sqrt(3)) == 0
    triangle = Density(x * y, (x, 0, y), (y, 0, 1))
    assert triangle.pdf((u, v)) == 8 * u * v
    assert triangle.pdf((0.25, 0.5)) == pytest.approx(1)
    assert triangle.pdf((1, 0.5)) == 0
    assert Density(sp.Piecewise((1, x**2 + y**2 < 1), (0, True)), x, y).normalizer() == pi
    with pytest.raises(ss.UnsupportedError, match="one variable"):
        triangle.cdf((0, 0))
    with pytest.raises(ss.InvalidDensityError, match="negative"):
        Density(2 * x - y, (x, 0, 1), (y, 0, 1)).normalizer()


def test_a_wider_normal_accepts_sigma_to_the_minus_d():
    found = ss.envelope(normal(x, y, z), normal(x, y, z, scale=sigma, assume=sigma > 1))
    assert (found.M, found.argmax, found.guarantee) == (1, ((0, 0, 0),), "proved")
    assert found.acceptance == sigma**-3
    assert "d = 3 dimensions" in str(found.explain())
    assert pickle.loads(pickle.dumps(found)).M == 1
    assert joint_bound(normal(x, y), normal(u, v, scale=2), 0).acceptance == sp.Rational(1, 4)


def test_joint_bounds_by_factors_and_by_climbing():
    box = [(x, 0, 1), (y, 0, 1)]
    found = joint_bound(Density(x * (1 - x) * y, *box), Density(1, *box), 0)
    assert (found.M, found.guarantee) == (sp.Rational(1, 4), "proved")
    assert float(joint_bound(Density(x + y, *box), Density(1, *box), 0).M) == pytest.approx(2)
    found = joint_bound(normal(x, y), Density((1 + x**2 + y**2) ** -2, x, y), 0)
    assert found.guarantee == "checked"
    assert 0 <= found.M - 16 * exp(-1.5) < 1e-7


@pytest.mark.parametrize(
    ("target", "proposal"),
    [
        (normal(x, y, scale=2), normal(x, y)),
        (Density((1 + x**2 + y**2) ** -2, x, y), normal(x, y)),
        (normal(x, y), Density(exp(-x - y), (x, 0, oo), (y, 0, oo))),
        (Density(1 / (x + y), (x, 0, 1), (y, 0, 1)), Density(1, (x, 0, 1), (y, 0, 1))),
    ],
)
def test_unbounded_joint_ratios(target, proposal):
    with pytest.raises(ss.UnboundedRatioError):
        ss.envelope(target, proposal)


def test_a_map_that_is_not_real_is_refused():
    with pytest.raises(ss.NoClosedFormError, match="not real"):
        density_of_transform({y: log(x)}, [normal(x)], 1)


def test_a_disc():
    disc = Density(1, (x, -sqrt(1 - y**2), sqrt(1 - y**2)), (y, -1, 1))
    assert ss.envelope(disc, Density(1, (x, -1, 1), (y, -1, 1))).acceptance == pi / 4
    assert at(density_of_chain([disc], [x], 5), x=0.3) == pytest.approx(stats.semicircular.pdf(0.3))
