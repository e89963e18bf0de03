import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats

import symsample as ss

x, a, b, r, s = sp.symbols("x a b r s")
oo, R = sp.oo, sp.Rational
UNIT = ss.Density(1, (x, 0, 1))
NORMAL, CAUCHY = ss.Density(sp.exp(-(x**2) / 2)), ss.Density(1 / (1 + x**2))
LINKAGE = ss.Density((2 + x) ** 69 * (1 - x) ** 20 * x**11, (x, 0, 1))


def half_line(expr, *assume):
    return ss.Density(expr, (x, 0, oo), assume=assume)


def beta(*assume):
    return ss.Density(x ** (a - 1) * (1 - x) ** (b - 1), (x, 0, 1), assume=assume)


def agree(found, truth, **values):
    point = {sp.Symbol(name): value for name, value in values.items()}
    return float(found.subs(point)) == pytest.approx(float(truth.subs(point)), rel=1e-13)


def test_beta_under_a_uniform():
    e = ss.envelope(beta(a > 1, b > 1), UNIT)
    assert agree(
        e.M, (a - 1) ** (a - 1) * (b - 1) ** (b - 1) / (a + b - 2) ** (a + b - 2), a=2.7, b=6
    )
    assert (e.argmax, e.conditions) == (((a - 1) / (a + b - 2),), (a > 1, b > 1))
    assert e.guarantee == "proved"


def test_beta_with_a_pole_under_a_power():
    e = ss.envelope(beta(a > 0, a < 1, b > 1), ss.Density(a * x ** (a - 1), (x, 0, 1)))
    assert (e.M, e.argmax, e.guarantee) == (1 / a, (0,), "proved")


def test_gamma_under_a_gamma_and_the_best_rate():
    target = half_line(x ** (s - 1) * sp.exp(-r * x), a > 0, s > a)
    e = ss.envelope(target, half_line(x ** (a - 1) * sp.exp(-b * x), b > 0, r > b))
    assert agree(e.M, ((s - a) / (r - b)) ** (s - a) * sp.exp(a - s), s=2.7, a=2, r=3, b=1.1)
    best = e.optimize(b)
    assert best.optimum == {b: r * a / s}
    assert agree(best.M, (s / r) ** (s - a) * sp.exp(a - s), s=2.7, a=2, r=3)


def test_normal_under_a_cauchy():
    e = ss.envelope(NORMAL, CAUCHY)
    assert (e.M, e.argmax, e.critical_points) == (2 / sp.sqrt(sp.E), (-1, 1), (-1, 0, 1))
    assert sp.simplify(e.acceptance - sp.sqrt(sp.E / (2 * sp.pi))) == 0
    assert "1.52 proposals a draw" in " ".join(str(e.explain()).split())
    assert pickle.loads(pickle.dumps(e)).M == e.M


def test_half_normal_under_poisson_steps():
    target = half_line(sp.sqrt(2 / sp.pi) * sp.exp(-(x**2) / 2))
    e = ss.envelope(target, half_line(sp.exp(-1) / sp.factorial(sp.floor(x))))
    assert (sp.simplify(e.M / (sp.sqrt(2 / sp.pi) * sp.E)), e.guarantee) == (1, "proved")


def test_genetic_linkage_has_geometric_waiting_times(follows):
    e = ss.envelope(LINKAGE, UNIT)
    assert sp.simplify(e.argmax[0] - (9 + sp.sqrt(2281)) / 100) == 0
    assert float(e.acceptance) == pytest.approx(0.200706, abs=5e-7)
    sampler = ss.compile(LINKAGE, proposal=UNIT)
    counts = np.bincount(np.minimum(sampler.waiting_times(200_000, rng=0), 30))[1:]
    law = stats.geom(0.200706)
    assert (
        stats.chisquare(counts, 200_000 * np.append(law.pmf(range(1, 30)), law.sf(29))).pvalue
        > 1e-6
    )
    assert (sampler.method, sampler.guarantee) == ("rejection", "proved")
    assert follows(sampler.sample(100_000, rng=0), sampler.cdf)


def pair(target, proposal, lo, hi, **options):
    return (ss.Density(formula, ("x", lo, hi), **options) for formula in (target, proposal))


@pytest.mark.parametrize(
    ("target", "proposal", "lo", "hi", "M", "argmax"),
    [
        ("x**3 - 3*x + 3", "1", -2, 3, 21, (3,)),
        ("exp(-Abs(x - 1))", "1/(1 + x**2)", -oo, oo, 2, (1,)),
        ("1/(2 + x**2)", "1/(1 + x**2)", -oo, oo, 1, (-oo, oo)),
        ("exp(-x)*(1 - 1/log(x + 3))", "exp(-x)", 0, oo, 1, (oo,)),
        ("floor(x) + 1", "x + 1", 0, 3, 1, (0, 1, 2)),
        ("x/(exp(x) - 1)", "1", 0, 5, 1, (0,)),
        ("(sin(x)/x)**2", "1", -10, 10, 1, (0,)),
        ("exp(-x**2/2)", "sech(x)", -oo, oo, 1, (0,)),
        ("exp(-x)*(2 + sin(x))", "exp(-x)", 0, oo, 3, (sp.pi / 2,)),
    ],
)
def test_suprema_at_ends_kinks_jumps_and_flat_tops_are_exact(target, proposal, lo, hi, M, argmax):
    e = ss.envelope(*pair(target, proposal, lo, hi))
    assert (e.M, e.argmax, e.guarantee) == (M, argmax, "proved")


def test_a_critical_point_may_need_lamberts_function():
    e = ss.envelope(*pair("x**3/(exp(x) - 1)", "1", 0, 20))
    assert e.argmax == (3 + sp.LambertW(-3 * sp.exp(-3)),)


@pytest.mark.parametrize(
    ("target", "proposal", "lo", "hi", "bracket"),
    [
        ("x*sin(x)**2", "1", 0, 10, (7, 8, 9)),
        ("(sin(x)/x)**2", "1/(1 + x**2)", -oo, oo, (0.5, 1.2, 2)),
        (
            "exp(-x**2/2) + 3*exp(-10**12*(x - 2)**2)",
            "1/(2 + x**2)",
            -oo,
            oo,
            (2 - 1e-6, 2, 2 + 1e-6),
        ),
    ],
)
def test_an_unsolved_maximum_gets_a_tight_upper_bound(target, proposal, lo, hi, bracket):
    target, proposal = pair(target, proposal, lo, hi)
    ratio = sp.lambdify(x, -target.expr / proposal.expr)
    truth = -optimize.minimize_scalar(ratio, bracket, tol=1e-14).fun
    e = ss.envelope(target, proposal)
    assert truth <= e.M < truth * (1 + 1e-9)
    assert e.guarantee == "proved"


@pytest.mark.parametrize(
    ("target", "proposal", "lo", "hi", "M", "argmax"),
    [
        ("1/x**2", "1/x - 1/(x + 1)", 1, oo, 2, (1,)),
        ("2**x/factorial(x)", "(2/3)**x", 0, oo, R(9, 2), (2, 3)),
        ("binomial(10, x)", "1", 0, 20, 252, (5,)),
        ("1/(x*(x + 1))", "1/x**2", 1, oo, 1, (oo,)),
        ("exp(-x**2/8)", "exp(-Abs(x))", -oo, oo, sp.exp(2), (-4, 4)),
    ],
)
def test_mass_functions_are_bounded_on_the_integers(target, proposal, lo, hi, M, argmax):
    e = ss.envelope(*pair(target, proposal, lo, hi, discrete=True))
    assert (e.M, e.argmax) == (M, argmax)


@pytest.mark.parametrize(
    ("densities", "where"),
    [
        ((CAUCHY, NORMAL), "as x -> -oo"),
        ((NORMAL, half_line(sp.exp(-x))), r"zero for x in \(-oo, 0\)"),
        (pair("1", "(x - 1/3)**2", 0, 1), "as x -> 1/3"),
        (pair("1", "(x - cos(x))**2", 0, 2), "as x -> 0.73908"),
        (pair("exp(-x)", "exp(-x - x**2/10**14)", 0, oo), "as x -> oo"),
        (pair("exp(-x)*log(log(x + 3))", "exp(-x)", 0, oo), "as x -> oo"),
        (pair("1", "x", 0, 9, discrete=True), "zero at x = 0"),
        (pair("x**-2", "2**-x", 1, oo, discrete=True), "as x -> oo"),
        ((beta(a > 0, b > 0), UNIT), "assume a > 1 and b > 1"),
    ],
)
def test_an_unbounded_ratio_is_refused_with_its_place(densities, where):
    with pytest.raises(ss.UnboundedRatioError, match=where):
        ss.envelope(*densities)


def test_a_maximum_that_is_inside_only_for_some_values_gives_cases():
    e = ss.envelope(NORMAL, ss.Density(1 / (s**2 + x**2), x, assume=s > 0))
    assert (e.M.subs(s, 1), e.M.subs(s, 3)) == (2 / sp.sqrt(sp.E), 9)


def test_a_parameter_may_multiply_a_wave():
    e = ss.envelope(*pair("exp(k*cos(x))", "1", "-pi", "pi", assume="k > 0"))
    assert (e.M, e.guarantee) == (sp.exp(sp.Symbol("k")), "proved")


def test_the_best_proposal_is_found_numerically_where_m_has_no_closed_form():
    proposal = half_line(sp.exp(-r * x), r > 0, r < 1)
    e = ss.envelope(half_line(x**2 / (sp.exp(x) + x)), proposal, timeout=0)
    with pytest.raises(ss.NoClosedFormError, match="subs"):
        _ = e.M
    # By the envelope theorem, the best rate is one over the place of the maximum.
    best = e.optimize(r)
    assert float(best.optimum[r] * best.argmax[0]) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("target", "proposal", "cdf"),
    [
        (NORMAL, CAUCHY, stats.norm.cdf),
        (half_line(x**2 * sp.exp(-x)), ss.Density((1 + x**2) ** -2), stats.gamma(3).cdf),
        (*pair("x**-0.5*(1 - x)**-0.3", "1/sqrt(x*(1 - x))", 0, 1), stats.beta(0.5, 0.7).cdf),
        (
            *pair("hyper([1], [2], -x)*x", "1", 0, 3),
            lambda v: (v + np.expm1(-v)) / (2 + np.exp(-3)),
        ),
    ],
)
def test_rejection_draws_the_target_from_any_proposal(target, proposal, cdf, follows):
    sampler, module = ss.compile(target, proposal=proposal), {}
    draws = sampler.sample(200_000, rng=0)
    exec(sampler.source(), module)
    assert follows(draws, cdf)
    assert np.array_equal(module["sample"](200_000, rng=0), draws)


def test_a_hopeless_acceptance_rate_is_refused_with_the_rate():
    with pytest.raises(ss.UnsupportedError, match=r"1\.0e-8.*Leave the proposal out"):
        ss.compile(sp.exp(-(10**8) * x), (x, 0, 1), proposal=UNIT)


def test_waiting_times_and_rejection_need_a_proposal():
    with pytest.raises(ss.UnsupportedError, match="with a proposal"):
        ss.compile(UNIT).waiting_times(3)
    with pytest.raises(ss.SymsampleError, match="needs a proposal"):
        ss.compile(UNIT, method="rejection")


@pytest.mark.parametrize(
    ("expr", "hi", "expected"),
    [
        (sp.sin(x) ** 2 * sp.cos(x) ** 4, sp.pi, R(4, 27)),
        (sp.sin(x) * (1 + sp.cos(x) ** 2), sp.pi, 4 * sp.sqrt(6) / 9),
        (1 / (x**5 * (sp.exp(1 / x) - 1)), 5, 21.20143566054992),  # Wien's peak
    ],
)
def test_waves_and_rescaled_lambert_equations_give_an_exact_bound(expr, hi, expected):
    found = ss.envelope(ss.Density(expr, (x, 0, hi)), ss.Density(1, (x, 0, hi)))
    assert not found.M.has(sp.Float)
    assert found.guarantee == "proved"
    assert float(found.M) == pytest.approx(float(expected), rel=1e-13)


def test_a_damped_wave_peaks_at_its_first_crest():
    found = ss.envelope(half_line(sp.sin(x) ** 2 * sp.exp(-x)), half_line(sp.exp(-x / 2)))
    assert (found.M, found.guarantee) == (16 * sp.exp(-sp.atan(4) / 2) / 17, "proved")


def test_powers_of_sine_and_cosine_have_a_bound_in_their_exponents():
    limits = (x, 0, sp.pi / 2)
    target = ss.Density(sp.sin(x) ** a * sp.cos(x) ** b, limits, assume=[a > 0, b > 0])
    found = ss.envelope(target, ss.Density(1, limits))
    assert found.guarantee == "proved"
    assert agree(found.M, sp.sqrt(a**a * b**b / (a + b) ** (a + b)), a=2.3, b=0.4)


def test_the_best_rate_for_a_normal_tail_is_found_across_the_cases_of_m():
    target = ss.Density(sp.exp(-(x**2) / 2), (x, a, oo), assume=a > 0)
    proposal = ss.Density(sp.exp(-r * (x - a)), (x, a, oo), assume=r > 0)
    best = ss.envelope(target, proposal).optimize(r).optimum[r]
    assert agree(best, (a + sp.sqrt(a**2 + 4)) / 2, a=1.7)


def test_a_bound_shown_as_a_float_is_rounded_up():
    target, proposal = half_line(x**1.7 * sp.exp(-2.3 * x)), half_line(sp.exp(-0.9 * x))
    bound = ss.envelope(target, proposal).M
    assert 0 <= R(bound) / (R(17, 14) / sp.E) ** R(17, 10) - 1 < 1e-13
    assert ss.check.bound(target, proposal, bound)


def test_a_proposal_that_is_improper_for_all_parameters_is_named():
    half_line = ("x", 0, "oo")
    target = ss.Density("x*exp(-a*x)", half_line, assume="a > 0")
    with pytest.raises(ss.InvalidDensityError, match="1 is not integrable"):
        ss.envelope(target, ss.Density(1, half_line))
