import ast
import builtins
import re
import subprocess
import sys
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp

import symsample as ss
from symsample._codegen.functions import function_source
from symsample._codegen.increments import accurate_near_zero
from symsample._codegen.log_form import log_form
from symsample._codegen.module import run_module, with_kernels
from symsample._families.plan import argument_names

x = sp.Symbol("x", real=True)
R = sp.Rational
GOLDEN = {
    "exponential": ("exp(-2*x)", 0, "oo"),
    "cauchy": ("1/(1 + x**2)", "-oo", "oo"),
    "genetic_linkage": ("(2 + x)**69*(1 - x)**20*x**11", 0, 1),
    "beta_pole": ("x**2/sqrt(1 - x)", 0, 1),
}
NUMBER = re.compile(r"\d+\.\d+(?:e[-+]?\d+)?")


def printed(expr):
    return run_module(with_kernels([function_source("f", [x], expr, "A test.")]))["f"]


@pytest.mark.parametrize("name", GOLDEN)
def test_source_matches_its_golden_file(name, request):
    formula, *limits = GOLDEN[name]
    source = ss.compile(formula, ("x", *limits)).source()
    path = Path(__file__).parents[1] / "golden" / f"{name}.py"
    if request.config.getoption("--refresh-golden"):
        path.write_text(source, encoding="utf-8")
    golden = path.read_text(encoding="utf-8")
    # The last digit of a knot may differ between platforms' mathematical libraries.
    assert NUMBER.sub("#", source) == NUMBER.sub("#", golden)
    numbers = [[float(n) for n in NUMBER.findall(text)] for text in (source, golden)]
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-9, abs=0)


@pytest.mark.parametrize("formula", ["exp(-x)", "besselk(1/3, x)", "(x - sin(x))/x**3*exp(-x)"])
def test_the_exported_module_stands_alone_and_gives_the_same_draws(formula, tmp_path):
    sampler = ss.compile(formula, ("x", 0, "oo"))
    (tmp_path / "exported.py").write_text(sampler.source(), encoding="utf-8")
    script = (
        "import sys; sys.modules.update(symsample=None, sympy=None, flint=None, mpmath=None)\n"
        "import exported, numpy; numpy.save('draws.npy', exported.sample((50, 100), rng=3))"
    )
    subprocess.run([sys.executable, "-W", "error", "-c", script], cwd=tmp_path, check=True)
    assert np.array_equal(np.load(tmp_path / "draws.npy"), sampler.sample((50, 100), rng=3))


@pytest.mark.parametrize(
    "name", ["lambda", "np", "θ", "a b", '"""\nraise SystemExit\n"""', "\\N", "1", "log_cosh", "u"]
)
@pytest.mark.parametrize("method", ["strips", "inversion"])
def test_a_symbols_name_stays_text(name, method):
    v = sp.Symbol(name)
    sampler = ss.compile(sp.sech(v) ** 2, v, method=method)
    assert not any(isinstance(n, ast.Raise) for n in ast.parse(sampler.source()).body)
    assert sampler.sample(50_000, rng=0).std() == pytest.approx(np.pi / np.sqrt(12), rel=0.03)


def exponential(a):
    return ss.Density(sp.exp(-a * x), (x, 0, sp.oo))


FAMILIES = {
    "adaptive": lambda a: ss.compile(sp.exp(-a * x**2 - x**4), x),
    "scaled": lambda a: ss.compile(sp.exp(-x / a) / (1 + x / a), (x, 0, sp.oo)),
    "mixture": lambda a: ss.compile(ss.mixture([exponential(a), ss.Density(1, (x, 0, 1))])),
    "rejection": lambda a: ss.compile(
        sp.exp(-a * x - x**2), (x, 0, sp.oo), proposal=exponential(a)
    ),
    "joint": lambda a: ss.compile(sp.exp(a * x - x**2 - sp.Symbol("y") ** 2), x, "y"),
}


@pytest.mark.parametrize("kind", FAMILIES)
def test_no_parameter_can_shadow_a_name_that_its_functions_need(kind):
    a = sp.Symbol("own", positive=True)
    source = FAMILIES[kind](a).source()
    defined = run_module(source).keys() | vars(builtins).keys()
    for function in ast.parse(source).body:
        if isinstance(function, ast.FunctionDef) and "own" in ast.unparse(function.args):
            needed = {node.id for node in ast.walk(function) if isinstance(node, ast.Name)}
            for name in needed & defined:
                assert argument_names([sp.Symbol(name)]) != {sp.Symbol(name): name}


def test_a_parameter_may_have_the_name_of_a_generated_function():
    sampler = FAMILIES["mixture"](sp.Symbol("part1_quantile", positive=True))
    draws = run_module(sampler.source())["sample"](100_000, rng=0, part1_quantile_=0.5)
    assert draws.mean() == pytest.approx((2 + 0.5) / 2, rel=0.03)


FUNCTIONS = [
    *(f(x) for f in (sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc, sp.sinc, sp.sinh, sp.cosh)),
    *(f(x) for f in (sp.tanh, sp.coth, sp.sech, sp.asin, sp.acos, sp.atan, sp.asinh, sp.atanh)),
    *(f(x) for f in (sp.erf, sp.erfc, sp.erfi, sp.erfinv, sp.gamma, sp.loggamma, sp.digamma)),
    *(f(x) for f in (sp.Ei, sp.Si, sp.Ci, sp.Shi, sp.Chi, sp.fresnels, sp.fresnelc, sp.airyai)),
    *(f(x) for f in (sp.airybi, sp.LambertW, sp.elliptic_k, sp.factorial, sp.ceiling, sp.exp)),
    *(f(R(1, 3), x) for f in (sp.besselj, sp.bessely, sp.besseli, sp.besselk, sp.expint)),
    *(f(R(1, 3), x) for f in (sp.lowergamma, sp.uppergamma, sp.Max, sp.Min, sp.beta)),
    sp.expint(3, x),
    sp.Max(x, x**2, 1 - x),
    sp.Piecewise((x, (x < 0.3) | (x > 0.8)), (2, x < 0.5), (-x, True)),
    sp.cos(3) ** 3 * x - sp.exp(-7) / x ** R(7, 3),
    sp.exp(x) + 3 * sp.exp(-(x**2)),
    1 - sp.exp(x),
]


@pytest.mark.parametrize("function", FUNCTIONS, ids=str)
def test_printed_functions_and_their_logarithms_match_mpmath(function):
    expr, points = x / (2 - x) / function**2 - function, np.array([0.11, 0.47, 0.93])
    truth = [float(mpmath.re(sp.lambdify(x, expr, "mpmath")(mpmath.mpf(p)))) for p in points]
    assert printed(expr)(points) == pytest.approx(truth, rel=1e-12)
    sizes = [abs(sp.lambdify(x, function, "mpmath")(mpmath.mpf(p))) for p in points]
    logarithm = printed(log_form(function, lambda part: int(bool(part.is_positive))))
    assert np.exp(logarithm(points)) == pytest.approx([float(s) for s in sizes], rel=1e-12)


@pytest.mark.parametrize(
    ("expr", "value"),
    [(sp.binomial(x, 2), 19_900), (sp.beta(x, 2), 1 / 40_200), (sp.ff(x, R(1, 2)), 14.15097721)],
)
def test_a_ratio_of_gammas_outlasts_their_overflow(expr, value):
    assert printed(expr)(np.array([200.0])) == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize(
    "expr",
    [
        1 - sp.sqrt(1 - x),
        (1 - x) ** R(-1, 7) - 1,
        sp.log((1 + x) / (1 - x)),
        sp.acos(1 - 2 * x),
        sp.asin(2 * x - 1) + sp.pi / 2,
        sp.tan(sp.pi * (x - R(1, 2))),
        sp.tan(1 + x) - sp.tan(1),
        sp.atan(3 + x) - sp.atan(3),
        sp.acosh(1 + x) + sp.cos(1 + x) - sp.cos(1),
        sp.sinh(2 + x) * sp.tanh(1 - x) - sp.sinh(2) * sp.tanh(1),
        2 ** (1 + x) - 2,
    ],
    ids=str,
)
def test_increments_keep_relative_accuracy_at_tiny_arguments(expr):
    points = np.array([1e-30, 1e-9, 0.3])
    with mpmath.workdps(90):
        truth = [float(sp.lambdify(x, expr, "mpmath")(mpmath.mpf(p))) for p in points]
    assert printed(accurate_near_zero(expr, x)[-1])(points) == pytest.approx(
        truth, rel=1e-13, abs=0
    )
