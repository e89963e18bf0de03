import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symsample as ss
from symsample._codegen.module import run_module

x, u, a, b, rate, s = sp.symbols("x u a b rate s")
oo = sp.oo
EXPONENTIAL = ss.Density(sp.exp(-rate * x), (x, 0, oo), assume=rate > 0)
NORMAL, CAUCHY = ss.Density(sp.exp(-(x**2) / 2)), ss.Density(1 / (1 + x**2))
UNIT, BETA = ss.Density(1, (x, 0, 1)), ss.Density(630 * x**4 * (1 - x) ** 4, (x, 0, 1))


def words(verdict):
    return " ".join(str(verdict.explain()).split())


def law(formula, lo, hi, *assume):
    return ss.Density(formula, ("x", lo, hi), assume=assume)


@pytest.mark.parametrize(
    ("density", "claim"),
    [
        (EXPONENTIAL, "1 - exp(-rate*x)"),
        (NORMAL, "erfc(-x/sqrt(2))/2"),
        (CAUCHY, "1/2 + asin(x/sqrt(1 + x**2))/pi"),
        (law("exp(-x)/(1 + exp(-x))**2", -oo, oo), "(1 + tanh(x/2))/2"),
        (law("exp(-Abs(x))", -oo, oo), "(1 + sign(x)*(1 - exp(-Abs(x))))/2"),
        (law("x**(-a - 1)", "b", oo, "a > 0", "b > 0"), "1 - (b/x)**a"),
        (law("x**(a - 1)*exp(-x)", 0, oo, "a > 0"), "1 - uppergamma(a, x)/gamma(a)"),
        (law("(1 + log(x))*x**x", 1, 2), "(x**x - 1)/3"),
    ],
    ids=str,
)
def test_a_true_cdf_is_proved(density, claim):
    assert ss.check.cdf(density, claim).status == "proved"


@pytest.mark.parametrize(
    ("density", "claim", "truth"),
    [
        (EXPONENTIAL, 1 - sp.exp(-x / rate), 1 - sp.exp(-rate * x)),
        (CAUCHY, sp.atan(x) / sp.pi, sp.atan(x) / sp.pi + sp.S.Half),
        (UNIT, x + x * (1 - x) / 10**20, x),
        (UNIT, sp.Piecewise((x + x**2, x < sp.Rational(1, 10**14)), (x, True)), x),
    ],
    ids=str,
)
def test_a_false_cdf_is_refuted_by_values_that_can_be_plugged_in(density, claim, truth):
    verdict = ss.check.cdf(density, claim)
    assert (verdict.status, bool(verdict)) == ("refuted", False)
    assert abs((claim - truth).subs(verdict.counterexample).evalf(50)) > 0
    assert "Right answer" in words(verdict)


def test_a_claim_that_breaks_at_one_parameter_value_is_refuted_there():
    verdict = ss.check.normalizer(law("x**s", 1, 2), (2 ** (s + 1) - 1) / (s + 1))
    assert verdict.counterexample == {s: -1}


def test_the_mirrored_quantile_is_refuted_but_said_to_sample_the_law():
    assert ss.check.quantile(EXPONENTIAL, -sp.log(1 - u) / rate, u).status == "proved"
    mirrored = ss.check.quantile(EXPONENTIAL, -sp.log(u) / rate, u)
    assert mirrored.status == "refuted"
    assert "still samples the right law" in words(mirrored)
    assert "still samples" not in words(ss.check.quantile(EXPONENTIAL, -rate * sp.log(u), u))


def test_the_wrong_branch_of_lamberts_function_is_refuted():
    gamma = law("x*exp(-x)", 0, oo)
    assert ss.check.quantile(gamma, -1 - sp.LambertW((u - 1) / sp.E, -1), u)
    assert not ss.check.quantile(gamma, -1 - sp.LambertW((u - 1) / sp.E), u)


def test_a_normaliser_without_a_derivation_is_supported_or_refuted_by_quadrature():
    density = law("x**x", 0, 1)
    assert ss.check.normalizer(density, 0.7834305107121344, timeout=0).status == "supported"
    assert ss.check.normalizer(density, 0.7834305115, timeout=0).status == "refuted"


def test_a_bound_too_small_by_a_billionth_is_refuted_at_a_true_counterexample():
    target, M = law("x*sin(x)**2", 0, 10), sp.Rational("7.8856007241275337527")
    small = M * (1 - sp.Rational(1, 10**9))
    verdict = ss.check.bound(target, law(1, 0, 10), small)
    assert target.expr.subs(verdict.counterexample).evalf(40) > small
    assert ss.check.bound(target, law(1, 0, 10), M * (1 + sp.Rational(1, 10**9))).status == "proved"


def test_a_loose_bound_is_proved_with_its_waste():
    verdict = ss.check.bound(BETA, UNIT, 3)
    assert verdict.status == "proved"
    assert f"wastes {1 - 630 / 256 / 3:.1%}" in words(verdict)


def test_bounds_with_parameters_are_proved_or_refuted():
    target = law("x**(a - 1)*(1 - x)**(b - 1)", 0, 1, "a > 1", "b > 1")
    mode = (a - 1) / (a + b - 2)
    assert ss.check.bound(target, UNIT, target.expr.subs(x, mode)).status == "proved"
    assert ss.check.bound(target, UNIT, 1)
    at_the_mean = target.expr.subs(x, a / (a + b))
    values = ss.check.bound(target, UNIT, at_the_mean).counterexample
    assert (target.expr - at_the_mean).subs(values) > 0


def test_no_bound_survives_an_unbounded_ratio_or_a_missed_support():
    values = ss.check.bound(CAUCHY, NORMAL, 10**100).counterexample
    assert (CAUCHY.expr / NORMAL.expr).subs(values) > 10**100
    assert ss.check.bound(NORMAL, law("exp(-x)", 0, oo), 99).counterexample[x] < 0


def test_compile_samples_with_the_users_bound_and_refuses_a_false_one(follows):
    sampler = ss.compile(BETA, proposal=UNIT, bound=3)
    assert sampler.waiting_times(400_000, rng=0).mean() == pytest.approx(3, abs=0.02)
    assert follows(sampler.sample(100_000, rng=0), stats.beta(5, 5).cdf)
    assert pickle.loads(pickle.dumps(sampler)).source() == sampler.source()
    with pytest.raises(ss.SymsampleError, match=r"refuted.*x = 1/2.*315/128"):
        ss.compile(BETA, proposal=UNIT, bound=2.4)


def test_a_claim_with_a_foreign_symbol_is_an_error():
    with pytest.raises(ss.SymsampleError, match="symbol k"):
        ss.check.cdf(EXPONENTIAL, "1 - exp(-k*x)")


def test_a_verdict_survives_pickling():
    verdict = ss.check.cdf(CAUCHY, "atan(x)/pi")
    assert words(pickle.loads(pickle.dumps(verdict))) == words(verdict)


@pytest.mark.parametrize("n", [1, 30, 3000, 1_000_000])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_true_draws_are_supported(n, dtype):
    rng = np.random.default_rng(n)
    assert ss.check.draws(NORMAL, rng.standard_normal(n).astype(dtype)).status == "supported"
    assert ss.check.draws(law("(1 - x)**-0.9", 0, 1), rng.beta(1, 0.1, n).astype(dtype))


def test_each_test_of_draws_catches_its_own_kind_of_fault():
    draws = np.random.default_rng(0).standard_normal(1_000_000)
    faults = {
        "Kolmogorov-Smirnov": draws + 0.01,
        "Chi-square": draws + np.sin(40 * draws) / 1000,
        "Tail counts": draws[draws < stats.norm.isf(1e-4)],
    }
    for title, faulty in faults.items():
        text = words(ss.check.draws(NORMAL, faulty))
        assert "fails." in text[text.index(title) :].split("which ")[1][:6]
        assert "at most about 1e-06" in text
    assert "not in the support" in words(ss.check.draws(UNIT, [0.5, 1.5]))


@pytest.mark.parametrize(
    "density",
    [
        law("x**-0.9*(1 - x)**-0.8", 0, 1),
        law("x**-1.1", 1, oo),
        law("exp(-(x + 1000)**2/2) + 2*exp(-(x - 5000)**2/2)", -oo, oo),
        law("exp(-x**2/2) + 10**4*exp(-10**10*(x - 7/3)**2)", -oo, oo),
        law("(x - sin(x))/x**3", 0, 9),
        law("x**2*exp(-x*10**19)", 0, oo),
        law("floor(x) + 1", 0, 5),
        ss.Density("4999*log(x) - x", ("x", 0, oo), log=True),
    ],
    ids=str,
)
def test_verify_supports_right_samplers(density):
    assert ss.compile(density).verify(500_000).status == "supported"


@pytest.mark.parametrize(
    ("sampler", "old", "new"),
    [
        pytest.param(
            lambda: ss.compile(NORMAL, proposal=CAUCHY),
            "log_ratio = self.log_ratio(x)",
            "log_ratio = self.log_ratio(x) - np.log(0.95)",
            id="M 5% too small",
        ),
        pytest.param(
            lambda: ss.compile("exp(-x)", (x, 0, oo)),
            "quantile(u)\n",
            "quantile(u * (1 - 1e-4))\n",
            id="a tail cut at 1e-4",
        ),
        pytest.param(
            lambda: ss.compile("sin(x)", (x, 0, sp.pi), method="inversion"),
            "np.arccos(",
            "np.pi/2 - np.arctan(",
            id="a wrong inverse",
        ),
        pytest.param(
            lambda: ss.compile("Min(x, (3 - x)/2)", (x, 0, 3), method="inversion"),
            "u < 1/3",
            "u < 1/2",
            id="a wrong branch",
        ),
    ],
)
def test_verify_catches_a_sampler_broken_on_purpose(sampler, old, new):
    sampler = sampler()
    assert sampler.verify()
    assert old in sampler.source()
    sampler._compiled.module = run_module(sampler.source().replace(old, new))
    assert sampler.verify().status == "refuted"


@pytest.mark.parametrize(
    ("density", "claim"),
    [
        (law("sin(x)", 0, "pi"), "2*asin(sqrt(u))"),
        (law("sin(x)*cos(x)", 0, "pi/2"), "acos(1 - 2*u)/2"),
        (law("exp(-x)/(1 + exp(-x))**2", "-oo", "oo"), "2*atanh(2*u - 1)"),
    ],
)
def test_a_quantile_in_other_functions_is_proved_by_undoing_it(density, claim):
    assert ss.check.quantile(density, claim, "u").status == "proved"


def test_a_quantile_on_the_wrong_branch_is_refuted_though_the_cdf_undoes_it():
    assert ss.check.quantile(law("x", 0, 1), "-sqrt(u)", "u").status == "refuted"


def test_a_claim_that_divides_by_zero_at_an_allowed_value_is_not_proved():
    claim = (sp.exp((a**2 - 2) * x) - 1) / (sp.exp(a**2 - 2) - 1)
    density = ss.Density(sp.exp((a**2 - 2) * x), (x, 0, 1))
    assert ss.check.cdf(density, claim, timeout=2).status != "proved"


def test_a_claim_that_fails_only_for_large_parameters_is_refuted():
    verdict = ss.check.bound(law("1 + a*x", 0, 1, "a > 0"), UNIT, 1000)
    assert verdict.status == "refuted"
    assert not ss.check.cdf(EXPONENTIAL, 1 - sp.exp(-sp.Min(rate, 1000) * x))


def test_a_narrow_bump_in_a_claimed_cdf_is_found():
    bump = sp.exp(-(10**8) * (x - sp.Rational(1, 3)) ** 2) / 1000
    assert ss.check.cdf(UNIT, x + bump).status == "refuted"


def test_a_loose_bound_is_proved_from_signs_alone():
    target = law("x**(a - 1)*(1 - x)**(b - 1)", 0, 1, "a > 1", "b > 1")
    assert ss.check.bound(target, UNIT, 1).status == "proved"


def test_the_cdf_of_a_mass_function_is_proved_by_telescoping():
    k = sp.Symbol("k", integer=True)
    geometric = ss.Density(a**k, (k, 0, oo), assume=[a > 0, a < 1])
    assert ss.check.cdf(geometric, 1 - a ** (k + 1)).status == "proved"
    assert ss.check.cdf(geometric, 1 - a**k).status == "refuted"
    assert ss.check.normalizer(ss.Density(k**2, (k, 1, 6)), 91).status == "proved"


def test_a_cdf_is_not_refuted_where_it_has_only_a_limit():
    assert ss.check.cdf(law("1", -1, 1), (x**2 + x) / (2 * x))


def test_a_cdf_that_is_wrong_at_one_point_is_refuted_there():
    claim = sp.Piecewise((0, sp.Eq(x, sp.Rational(1, 7))), (x, True))
    assert ss.check.cdf(UNIT, claim).counterexample == {x: sp.Rational(1, 7)}
    k = sp.Symbol("k", integer=True)
    claim = sp.Piecewise((0, sp.Eq(k, 44)), (k / 100, True))
    assert ss.check.cdf(ss.Density(1, (k, 1, 100)), claim).counterexample == {k: 44}


def test_an_endless_sum_is_proved_and_a_near_miss_refuted():
    k = sp.Symbol("k", integer=True)
    halves = ss.Density(sp.S.Half**k, (k, 0, oo))
    assert ss.check.normalizer(halves, 2).status == "proved"
    assert ss.check.normalizer(halves, 2.00000001).status == "refuted"


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ss.check.bound(NORMAL, CAUCHY, oo), "infinite M"),
        (lambda: ss.check.quantile(UNIT, u, 3), "not a symbol"),
        (lambda: ss.check.draws(UNIT, [[0.1, 0.2], [0.3]]), "different lengths"),
    ],
)
def test_what_is_no_claim_is_refused(call, cause):
    with pytest.raises(ss.SymsampleError, match=cause):
        call()
