"""Joint densities and maps follow their laws, and each audit catches a planted fault."""

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats
from sympy import exp, floor, log, oo, sqrt

import symsample as ss
from symsample import Density
from symsample._composites import decomposition, radial, regions
from symsample._composites.structure import unit_of_density
from symsample._enclose.boxes import Field
from symsample._nesting import boxes, gaussian, lattice, tilted, unit

x, y, u, v, a, b = sp.symbols("x y u v a b")
k, n = sp.symbols("k n", integer=True)
X, R, N = sp.symbols("x:8"), sp.Rational, 50_000
SQUARE = (u, 0, 1), (v, 0, 1)


def draws(*given, size=N, **more):
    return ss.compile(Density(*given, **more)).sample(size, rng=0)


def has_mean(values, truth):
    return abs(values.mean() - truth) < 5 * values.std() / np.sqrt(values.size)


def equicorrelated(d, rho):
    xs = X[:d]
    return exp(-(sum(e * e for e in xs) - rho / (1 + (d - 1) * rho) * sum(xs) ** 2) / (2 - 2 * rho))


def first_cdf(d, rho, lo, hi):
    """Given their common factor, equicorrelated normals are independent."""
    factor = np.linspace(-14, 14, 1401)

    def below(end):
        return special.ndtr((np.sqrt(rho) * factor - end) / np.sqrt(1 - rho))

    weights = stats.norm.pdf(factor) * (below(lo) - below(hi)) ** (d - 1)
    grid = np.linspace(lo, min(hi, lo + 7), 2000)
    levels = (below(lo) - below(grid[:, None])) @ weights
    return lambda values: np.interp(values, grid, levels / levels[-1])


@pytest.mark.parametrize(
    ("d", "rho", "lo", "hi"),
    [(5, R(3, 10), -2, 2), (8, R(1, 10), 0, oo), (5, R(1, 2), 3, oo), (3, R(9, 10), -4, -3)],
)
def test_correlated_normals_in_boxes_and_orthants(d, rho, lo, hi, follows):
    sampler, module = ss.compile(equicorrelated(d, rho), *[(e, lo, hi) for e in X[:d]]), {}
    values, cdf = sampler.sample(N, rng=0), first_cdf(d, float(rho), lo, float(hi))
    assert follows(values[:, 0], cdf)
    assert follows(values[:, -1], cdf)
    assert sampler.guarantee == "proved"
    exec(sampler.source(), module)
    assert np.array_equal(module["sample"](N, rng=0), values)


def test_an_orthant_that_opposed_normals_seldom_reach():
    density = exp(-sum(e * e for e in X) / 2 - 3 * sum(X) ** 2)
    values = draws(density, *[(e, 0, oo) for e in X])
    proposals = np.random.default_rng(1).exponential(1 / 7, (8 * N, 8))
    total = proposals.sum(1)
    weights = np.exp(-(proposals**2).sum(1) / 2 - 3 * total**2 + 7 * total)
    assert has_mean(values.sum(1), np.average(total, weights=weights))


@pytest.mark.parametrize(
    "copula",
    [
        exp(-(((-log(u)) ** 3 + (-log(v)) ** 3) ** R(1, 3))),
        (u**-2 + v**-2 - 1) ** R(-1, 2),
        u * v / (1 - (1 - u) * (1 - v) / 2),
    ],
    ids=["Gumbel", "Clayton", "Ali-Mikhail-Haq"],
)
def test_copulas(copula):
    values = draws(sp.diff(copula, u, v), *SQUARE, size=5000)
    for corner in ((0.5, 0.5), (0.1, 0.2), (0.9, 0.95)):
        truth = float(copula.subs(dict(zip((u, v), corner, strict=True))))
        assert has_mean((values < corner).all(axis=1), truth)


def test_the_gaussian_copula(follows):
    s, t = (sp.erfinv(2 * e - 1) for e in (u, v))
    density = exp(-(a**2 * (s**2 + t**2) - 2 * a * s * t) / (1 - a**2))
    sampler = ss.compile(density, *SQUARE, assume=[a > -1, a < 1])
    first, second = special.ndtri(sampler.bind(a=np.full(N, -0.6)).sample(rng=0)).T
    assert follows(first, stats.norm.cdf)
    assert follows(second + 0.6 * first, stats.norm(0, 0.8).cdf)


@pytest.mark.parametrize("by_limits", [True, False])
def test_a_dirichlet_in_five_variables(by_limits, follows):
    xs, rest = X[:5], 1 - sum(X[:5])
    powers = xs[0] * xs[1] ** 2 * xs[2] * xs[3] ** 3 * xs[4]
    if by_limits:
        values = draws(powers * rest, *[(e, 0, 1 - sum(xs[i + 1 :])) for i, e in enumerate(xs)])
    else:
        values = draws(powers * sp.Piecewise((rest, rest > 0), (0, True)), *[(e, 0, 1) for e in xs])
    assert follows(values[:, 3], stats.beta(4, 11).cdf)
    assert follows(values.sum(1), stats.beta(13, 2).cdf)


def test_an_inverted_dirichlet(follows):
    values = draws(sp.prod(X[:5]) * (1 + sum(X[:5])) ** -14, *[(e, 0, oo) for e in X[:5]])
    assert follows(values[:, 2], stats.betaprime(2, 4).cdf)


def test_students_law_in_five_variables(follows):
    form = (X[0] - 3) ** 2 + (X[1] - X[0]) ** 2 + 4 * sum(e * e for e in X[2:5])
    values = draws((1 + form / 3) ** -4, *X[:5])
    assert follows(values[:, 1], stats.t(3, 3, np.sqrt(2)).cdf)
    assert follows(values[:, 4], stats.t(3, 0, 0.5).cdf)


@pytest.mark.parametrize(
    ("density", "limits", "mass"),
    [
        (exp(-sqrt(x * x + x * y + y * y)), (x, y), 4 * np.pi / np.sqrt(3)),
        (x * (1 + x + y) ** -5, ((x, 0, oo), (y, 0, oo)), 1 / 24),
    ],
)
def test_a_radial_density_knows_its_mass(density, limits, mass):
    joint = joint_of(density, *limits)
    assert float(radial.as_radial(joint).mass()) == pytest.approx(mass, rel=1e-9)


@pytest.mark.parametrize(("wide", "narrow"), [(1, 1), (1e6, 1e-9), (1e12, 1e-6)])
def test_a_gaussian_with_parameters_keeps_nearly_tied_variables(wide, narrow, follows):
    sampler = ss.compile(exp(-((x - 5) ** 2) / (2 * a) - (y - x) ** 2 / (2 * b)), x, y)
    first, second = sampler.bind(a=np.full(N, wide), b=narrow).sample(rng=0).T
    assert follows(first, stats.norm(5, np.sqrt(wide)).cdf)
    assert follows(second - first, stats.norm(0, np.sqrt(narrow)).cdf)


def test_where_it_is_factored_in_doubles_such_values_are_refused(monkeypatch, follows):
    monkeypatch.setattr(gaussian, "_in_closed_form", lambda *_: None)
    sampler = ss.compile(exp(-(x**2) / (2 * a) - (y - x) ** 2 / 2), x, y)
    assert follows(sampler.bind(a=np.full(N, 3.0)).sample(rng=0)[:, 1], stats.norm(0, 2).cdf)
    with pytest.raises(ss.SymsampleError, match="nearly so"):
        sampler.bind(a=[1e15])


def test_a_factor_that_arb_lacks_decides_nothing_but_a_terms_weight():
    factor = sp.meijerg([[], []], [[0], []], 1)
    assert has_mean(draws(factor * exp(-x * x - x * y - y * y), x, y)[:, 0] ** 2, 2 / 3)
    with pytest.raises(ss.UnsupportedError):
        ss.compile(factor * exp(-x * x) + exp(-((x - 9) ** 2)), x, method="composition")


@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_a_floor_in_a_map(backend):
    pytest.importorskip(backend)
    law = ss.transform([k, floor((k - 1) / 6), floor(log(k, 2))], Density(1, (k, 1, 36)))
    card, suit, bits = ss.compile(law, backend=backend).sample(2000, rng=0).T
    assert np.array_equal(suit, (card - 1) // 6)
    assert np.array_equal(bits, np.frexp(card)[1] - 1)


@pytest.mark.parametrize(
    ("image", "truth"),
    [
        ((2 * x + 2) ** 2 / 6, lambda j: (2 * j + 2) ** 2 / 6),
        (floor((2 * x + 2) ** 2 / 6), lambda j: (2 * j + 2) ** 2 // 6),
        (sp.Mod((2 * x + 2) ** 2, 6), lambda j: (2 * j + 2) ** 2 % 6),
        (sp.Mod(2 * sp.Mod(x, 3), 3), lambda j: 2 * j % 3),
        (sp.sin(sp.pi * (2 * x + 2) ** 2 / 6), lambda j: np.sin(np.pi * (2 * j + 2) ** 2 / 6)),
    ],
    ids=range(5),
)
def test_an_even_number_over_six_is_not_taken_for_an_integer(image, truth):
    law = ss.transform([x, image], Density(1, (x, 0, 5), discrete=True))
    source, found = ss.compile(law).sample(100, rng=0).T
    assert found == pytest.approx(truth(source), abs=1e-12)


def test_a_floor_in_a_joint_limit():
    values = draws(1, (n, 0, (k - 1) / 3), (k, 12, 13), discrete=True)
    assert has_mean(values[:, 0] == 4, 1 / 9)


@pytest.mark.parametrize(
    ("image", "source"),
    [(sp.LambertW(x), Density(1, (x, -2, -1))), (sqrt(x + 5), Density(exp(-x * x / 2), x))],
)
def test_a_map_that_leaves_the_reals_is_refused(image, source):
    with pytest.raises(ss.InvalidDensityError, match="complex"):
        ss.compile(ss.transform(image, source))


def test_a_map_that_overflows_in_silence_in_a_tail_is_refused():
    with pytest.raises(ss.UnsupportedError, match="accurately"):
        ss.compile(ss.transform(x / log(2 + sp.sinh(x)), Density(1 / (1 + x * x), (x, 0, oo))))


def test_a_mixtures_quantiles_at_ties():
    points = ss.compile(ss.mixture([Density(1, (k, j, j)) for j in range(4)], [7, 1, 1, 1]))
    assert list(points.icdf([0.7, 0.8, 0.9])) == list(points.iccdf([0.3, 0.2, 0.1])) == [0, 1, 2]
    spans = ss.mixture([Density(1, (x, j, j + 1)) for j in (0, 2, 4, 6)], [7, 1, 1, 1])
    assert ss.compile(spans).icdf([0.7, 0.8, 0.85, 0.9]) == pytest.approx([1, 3, 4.5, 5])


def test_weights_whose_sum_overflows():
    law = ss.compile(ss.mixture([Density(1, (x, 0, 1)), Density(1, (x, 1, 2))], [a, b]))
    assert has_mean(law.bind(a=[1e308], b=[1e308]).sample(N, rng=0), 1)


def plant(monkeypatch, owner, name, spoil):
    """Pass what a function returns through `spoil`."""
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **more: spoil(original(*given, **more)))


def test_the_audit_sees_a_misprinted_map(monkeypatch):
    plant(monkeypatch, unit, "computed_form", lambda form: form * (1 + R(1, 10**6)))
    with pytest.raises(ss.UnsupportedError, match="accurately"):
        ss.compile(ss.transform(exp(x), Density(1, (x, 0, 1))))


def test_the_audit_sees_a_wrong_cholesky_factor(monkeypatch):
    plant(monkeypatch, gaussian, "_cholesky", lambda factor: factor * (1 + 1e-6))
    with pytest.raises(ss.UnsupportedError, match="does not match"):
        ss.compile(equicorrelated(3, R(1, 2)), *X[:3])


def test_the_audit_sees_a_low_ceiling(monkeypatch):
    plant(monkeypatch, boxes, "_word", lambda w: w if ":" in w or w == "-" else str(float(w) - 0.2))
    with pytest.raises(ss.UnsupportedError, match="ceiling"):
        ss.compile(2 + sp.sin(u * v), *SQUARE, method="rejection")


def test_the_audit_sees_a_wrong_listed_mass(monkeypatch):
    monkeypatch.setattr(lattice, "Field", lambda forms, xs: Field([forms[0] + R(1, 10**5)], xs))
    with pytest.raises(ss.UnsupportedError, match="listed mass"):
        ss.compile(Density(k + n, (k, 1, 3), (n, 1, 3), discrete=True))


def test_the_audit_sees_a_wrong_tilt(monkeypatch):
    def is_tilted():
        sampler = ss.compile(equicorrelated(5, R(1, 2)), *[(e, 2, oo) for e in X[:5]])
        return "draw_tilted" in sampler.source()

    assert is_tilted()
    plant(monkeypatch, tilted.Tilted, "_cut", lambda found: (found[0], found[1] / 2))
    with pytest.raises(ss.UnsupportedError):
        is_tilted()


def joint_of(*given):
    return decomposition.Joint(Density(*given), "", (), unit_of_density)


def test_the_audit_sees_parts_that_do_not_make_the_whole(monkeypatch):
    joint = joint_of(u * v * (1 - u - v), (u, 0, 1 - v), (v, 0, 1))
    assert joint.as_stretched()

    def planted(*given):
        found = regions.stretched(*given)
        return found._replace(rest=found.rest / found.width)

    monkeypatch.setattr(decomposition, "stretched", planted)
    assert joint.as_stretched() is None


def test_the_audit_sees_a_wrong_direction(monkeypatch):
    joint = joint_of((1 + x * x + x * y + y * y) ** -3, x, y)
    assert radial.as_radial(joint)
    plant(
        monkeypatch, radial, "_elliptical", lambda f: f._replace(images=[f.images[0], -f.images[1]])
    )
    assert radial.as_radial(joint) is None


def test_a_marginal_in_hurwitz_zeta_functions_is_drawn():
    i, j = sp.symbols("i j", integer=True)
    draws = ss.compile(1 / (i + j) ** 4, (i, 1, sp.oo), (j, 1, sp.oo)).sample(20_000, rng=0)
    corner = float(1 / (16 * (sp.zeta(3) - sp.zeta(4))))
    assert abs((draws == 1).all(axis=1).mean() - corner) < 0.018
