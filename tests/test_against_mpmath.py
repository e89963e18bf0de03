"""Every enclosure, rewrite and printed function, at random arguments, against mpmath.

Functions are taken from the package's own tables, so a new one is tested unasked.
Set SYMSAMPLE_EXAMPLES for a longer campaign.
"""

import math
import os
from functools import cache, partial
from itertools import pairwise

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import arb
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from sympy.codegen import cfunctions

from symsample._codegen.functions import function_source
from symsample._codegen.increments import accurate_near_zero
from symsample._codegen.log_form import log_form
from symsample._codegen.module import run_module, with_kernels
from symsample._codegen.printer import TEMPLATES
from symsample._codegen.quantile import stable_quantile
from symsample._enclose.boxes import Field
from symsample._enclose.definitions import DEFINITIONS
from symsample._enclose.formula import Formula
from symsample._enclose.functions import FUNCTIONS
from symsample._enclose.identities import equal_forms, spell_out, without_cancellation
from symsample._enclose.intervals import around
from symsample._enclose.nodes import NotRealError, Sweep
from symsample._enclose.precision import working_precision
from symsample._model.errors import UnsupportedError

EXAMPLES = int(os.environ.get("SYMSAMPLE_EXAMPLES", "20"))
DIGITS = 60
x = sp.Symbol("x", real=True)
R = sp.Rational


def seeded(share):
    """Run a test on a seeded generator: its draws spread more evenly than Hypothesis's own."""
    chosen = settings(
        derandomize=True,
        database=None,
        deadline=None,
        max_examples=max(2, round(share * EXAMPLES)),
        phases=[Phase.generate],
    )
    return lambda test: chosen(given(rng=st.integers(0, 2**32).map(np.random.default_rng))(test))


def pick(rng, options):
    return options[rng.integers(len(options))]


# The reference


def erfcinv(z):
    if not 1e-300 < z < 2:
        raise ValueError
    with mpmath.extradps(int(-mpmath.log10(z)) + 5):
        return mpmath.erfinv(1 - z)


def total(*terms):
    value = mpmath.fsum(terms)
    if abs(value) < 1e-40 * max(map(abs, terms)):
        raise ValueError  # all the digits may be lost, at both precisions alike
    return value


def only_real(function):
    def checked(*arguments):
        value = function(*arguments)
        if abs(mpmath.im(value)) > abs(value) * mpmath.mpf(10) ** (10 - DIGITS):
            raise ValueError
        return mpmath.re(value)

    return checked


def on(lo, hi, function):
    """A function whose last argument is confined to where it is real for all parameters."""

    def confined(*arguments):
        if not lo < arguments[-1] < hi:
            raise ValueError
        return function(*arguments)

    return confined


MPMATH = {
    "Add": total,
    "Chi": on(0, math.inf, mpmath.chi),
    "expint": on(0, math.inf, mpmath.expint),
    "besseli": lambda n, z: mpmath.besseli(abs(n) if mpmath.isint(n) else n, z),
    "Mul": lambda *factors: mpmath.fprod(factors),
    "Pow": mpmath.power,
    "Abs": abs,
    "Max": max,
    "Min": min,
    "Mod": lambda z, n: z % n,
    "Heaviside": lambda z, middle: middle if z == 0 else mpmath.mpf(z > 0),
    "UnevaluatedExpr": lambda z: z,
    "LambertW": lambda z, branch=0: mpmath.lambertw(z, int(branch)),
    "RisingFactorial": mpmath.rf,
    "FallingFactorial": mpmath.ff,
    "Li": lambda z: mpmath.li(z, offset=True),
    "airyaiprime": lambda z: mpmath.airyai(z, 1),
    "airybiprime": lambda z: mpmath.airybi(z, 1),
    "assoc_laguerre": mpmath.laguerre,
    "laguerre": lambda n, z: mpmath.laguerre(n, 0, z),
    "besselk": on(0, math.inf, mpmath.besselk),
    "bessely": on(0, math.inf, mpmath.bessely),
    "betainc": on(0, 1, mpmath.betainc),
    "betainc_regularized": on(0, 1, partial(mpmath.betainc, regularized=True)),
    "polylog": on(-math.inf, 1, mpmath.polylog),
    "catalan": lambda z: mpmath.binomial(2 * z, z) / (z + 1),
    "ceiling": mpmath.ceil,
    "conjugate": mpmath.conj,
    "elliptic_e": mpmath.ellipe,
    "elliptic_f": mpmath.ellipf,
    "elliptic_k": mpmath.ellipk,
    "erf2": lambda a, b: mpmath.erf(b) - mpmath.erf(a),
    "erfcinv": erfcinv,
    "exp2": lambda z: 2**z,
    "log2": lambda z: mpmath.log(z, 2),
    "jn": lambda n, z: mpmath.sqrt(mpmath.pi / 2) / mpmath.sqrt(z) * mpmath.besselj(n + 0.5, z),
    "yn": lambda n, z: mpmath.sqrt(mpmath.pi / 2) / mpmath.sqrt(z) * mpmath.bessely(n + 0.5, z),
    "lowergamma": on(0, math.inf, lambda a, z: mpmath.hyp1f1(a, a + 1, -z) * z**a / a),
    "uppergamma": on(0, math.inf, mpmath.gammainc),
}


def evaluate(expr, t):
    if expr is sp.I:
        raise ValueError
    if expr.is_Atom:
        return t if expr.is_Symbol else mpmath.mpf(expr.evalf(mpmath.mp.dps + 5))
    if isinstance(expr, sp.Tuple):
        return [evaluate(part, t) for part in expr]
    if expr.is_Pow and expr.exp.has(x) and evaluate(expr.base, t) <= 0:
        raise ValueError  # real at single points at most
    name = type(expr).__name__
    function = MPMATH.get(name) or getattr(mpmath, name.lower())
    return only_real(function)(*(evaluate(part, t) for part in expr.args))


def truth(expr, t, digits=DIGITS):
    """The value, or None where some part is not real, or where mpmath is unsure of it."""
    values = []
    for dps in (digits, digits + 30):
        with mpmath.workdps(dps):
            try:
                values.append(evaluate(expr, mpmath.mpf(t)))
            except (ArithmeticError, ValueError, mpmath.libmp.NoConvergence):
                return None
    rough, fine = values
    return fine if mpmath.isfinite(fine) and abs(rough - fine) <= 1e-40 * abs(fine) else None


# Calls of every function

ORDERS = [*map(R, range(-3, 4)), R(12), R(40), R(1, 3), R(-1, 3), R(-7, 10), R(17, 3), R(-13, 4)]
ORDERS += [R(1, 2), R(-1, 2), R(-3, 2)]
SHAPES = [R(1, 3), R(7, 10), R(1), R(2), R(5, 2), R(17, 3), R(40)]
DEGREES = [1, 2, 3, 8]
PARAMETERS = {
    **{f"bessel{kind}": [(ORDERS, x)] for kind in "ijky"},
    **{name: [(ORDERS, x)] for name in ("uppergamma", "expint", "polylog", "jn", "yn")},
    **{name: [([*DEGREES, R(1, 3), R(7, 2)], x)] for name in ("hermite", "legendre")},
    "laguerre": [(DEGREES, x)],
    **{name: [(DEGREES, SHAPES, x)] for name in ("assoc_laguerre", "gegenbauer")},
    **{name: [(SHAPES, SHAPES, [0, R(1, 4)], x)] for name in ("betainc", "betainc_regularized")},
    **{name: [(x, ORDERS), (ORDERS, x)] for name in ("atan2", "erf2")},
    **{
        name: [(x, ORDERS), ([*SHAPES, R(-7, 10)], x)]
        for name in ("binomial", "RisingFactorial", "FallingFactorial")
    },
    **{name: [(x, ORDERS)] for name in ("elliptic_f", "Max", "Min")},
    "lowergamma": [([*SHAPES, R(-1, 3), R(-13, 4)], x)],
    "jacobi": [(DEGREES, SHAPES, SHAPES, x)],
    "polygamma": [([0, 1, 2, 5], x)],
    "beta": [(x, SHAPES)],
    "zeta": [(x,), (x, SHAPES)],
    "LambertW": [(x,), (x, [-1, -1, 1])],
    "elliptic_e": [(x,), (x, ORDERS)],
    "Mod": [(x, [R(3, 4), -2])],
    "Heaviside": [(x, [0, R(1, 2), 1])],
    "Pow": [(x, ORDERS), (SHAPES, x), (x, x)],
    "hyper": [([(), (R(1, 3),), (-2,), (R(-1, 3), 2)], [(R(5, 2),), (R(-1, 2),), (1, 2)], x)],
}
BUILT_IN = ["Abs", "Max", "Min", "Pow", "cos", "exp", "floor", "hyper", "log", "sign", "sin"]
# Powers of ten up to which mpmath is quick.
REACH = dict.fromkeys([*PARAMETERS, "exp", "erfi", "Shi", "Chi"], 3)
REACH |= {"polylog": 1, "zeta": 1.5, "elliptic_e": 1, "elliptic_f": 1, "besselk": 1.3}
REACH["elliptic_k"] = 14
LANDMARKS = [0, 0, 1, -1, 2, -2, -3, -1 / math.e, math.pi / 2, 1.4616321449683623, 0.25]


def call(name, rng):
    slots = pick(rng, PARAMETERS.get(name, [(x,)]))
    arguments = [slot if slot is x else sp.S(pick(rng, slot)) for slot in slots]
    function = getattr(sp, name, None) or getattr(cfunctions, name)
    # SymPy would write out some orders, and they would go untested.
    plain = name in ("betainc", "betainc_regularized", "hyper", "UnevaluatedExpr")
    return function(*arguments) if plain else function(*arguments, evaluate=False)


def cell(rng, reach):
    """An interval that is ordinary, tiny or huge, or lies at or across a notable point."""
    size = 10 ** rng.uniform(*pick(rng, [(-1, 0), (-1, 0), (-1, 1.3), (-25, -1), (0, reach)]))
    a = pick(rng, [1, 1, -1]) * size + pick(rng, [0, 0, pick(rng, LANDMARKS)])
    ends = [a * (1 + 10 ** rng.uniform(-12, 0)), a * 10 ** rng.uniform(-9, 0), a + rng.normal()]
    return sorted([a, float(pick(rng, [*ends, *ends, pick(rng, LANDMARKS)]))])


def holds(bounds, value, slack):
    with mpmath.workdps(2 * DIGITS), working_precision(400):
        return not (arb(value + slack) < bounds[0] or arb(value - slack) > bounds[1])


def check_enclosures(expr, a, b, rng, *, far=None):
    """Values, difference quotients and trends, by every way that a formula is bounded.

    Points lie between a and b, though the cell may reach on to `far`.
    """
    shares = [1e-9, *rng.random(2), 1 - 1e-9]
    inside = sorted(t for t in {a + (b - a) * share for share in shares} if a < t < b)
    known = [(t, value) for t in inside if (value := truth(expr, t)) is not None]
    a, b = min(a, far or a), max(b, far or b)
    with working_precision(), mpmath.workdps(DIGITS):
        formula = Formula(expr, x)
        sweep = Sweep((arb(a), arb(b)))
        values, slopes, rates = sweep[formula.root]
        ranges, trend = [values, Field([expr], [x]).over([a], [b])[0]], 0
        try:
            ends = np.clip([a, b], -1e308, 1e308).tolist()
            bounds = formula.over(*(formula.at(end, most_bits=192) for end in ends))
            ranges, trend = [*ranges, bounds.value], bounds.trend
        except NotRealError:
            assert far or None in (truth(expr, a), truth(expr, b)), (expr, a, b)
        for t, value in known:
            for each in (*ranges, formula.at(t, most_bits=192).value):
                assert holds(each, value, 1e-38 * abs(value)), (expr, a, b, t)
        for (s, first), (t, last) in pairwise([] if sweep.doubtful else known):
            step, slack = mpmath.mpf(t) - s, 1e-38 * (abs(first) + abs(last))
            assert trend * (last - first) >= -slack, (expr, a, b)
            assert holds(slopes, (last - first) / step, slack / step), (expr, a, b)
            if rates is not None:
                assert first * last > 0, (expr, a, b)
                assert holds(rates, mpmath.log(last / first) / step, 1e-37 / step), (expr, a, b)


@pytest.mark.parametrize("name", [*FUNCTIONS, *DEFINITIONS, *BUILT_IN])
@seeded(0.2)
def test_a_function_lies_within_its_enclosures(name, rng):
    expr = call(name, rng)
    shape = pick(rng, [expr, expr, expr, 1 / expr, expr - x / 3])
    far = pick(rng, [*[None] * 12, 1e15, 1e300, -1e300, math.inf, -math.inf])
    reach = REACH.get(name, pick(rng, [5, 14, 100]))
    check_enclosures(shape, *cell(rng, reach), rng, far=far)


@pytest.mark.parametrize("name", [*FUNCTIONS, *DEFINITIONS, *BUILT_IN])
@seeded(0.1)
def test_a_function_has_its_value_at_whole_numbers(name, rng):
    expr = call(name, rng)
    with working_precision():
        formula = Formula(expr, x)
        for k in (0, int(rng.integers(-4, 5))):
            if (value := truth(expr, k)) is not None:
                found = around(formula.at(k, most_bits=96).ball)
                assert holds(found, value, 1e-38 * (1 + abs(value))), (expr, k)


@pytest.mark.parametrize("name", ["besseli", "besselj", "besselk", "uppergamma", "expint"])
@seeded(0.1)
def test_a_function_of_its_order_lies_within_its_enclosures(name, rng):
    expr = getattr(sp, name)(x, pick(rng, [x + 1, *SHAPES[:5]]))
    check_enclosures(expr, *cell(rng, 1), rng)


# Rewrites

OUTER = [sp.erf, sp.erfc, sp.tanh, sp.cos, sp.sin, sp.cosh, sp.sinh, sp.exp, sp.log, sp.sqrt]
OUTER += [sp.tan, sp.cot, sp.atan, sp.asin, sp.acos, sp.acosh, sp.atanh, sp.erfinv, sp.sech, sp.Abs]
OUTER += [lambda z, p=p: z**p for p in (2, 3, -1, R(1, 3), R(-5, 2))]
OUTER += [lambda z: 2**z, lambda z: z**x, lambda z: sp.exp(z) * 3**x]
JOINS = [sp.Add, sp.Mul, lambda a, b: a - b, lambda a, b: a / b, lambda a, b: a - a * b]


def formula_from(rng, depth):
    """A formula rich in the sums that cancel."""
    if depth == 0:
        return pick(rng, [1, -1, 2, R(-1, 3)]) * x + pick(rng, [0, 0, 1, -1, R(1, 2)])
    inner = pick(rng, OUTER)(formula_from(rng, depth - 1))
    other = pick(rng, [1, 1, 2, formula_from(rng, int(rng.integers(depth)))])
    expr = pick(rng, JOINS)(other, inner)
    return x if expr.has(sp.zoo, sp.nan, sp.I) else expr


def points_of(expr, rng, lo=-2):
    """Some points with the value there, where it is real."""
    pairs = ((t, truth(expr, t)) for t in [*rng.uniform(lo, 2, 2), rng.uniform(0, 0.1)])
    return [(t, value) for t, value in pairs if value is not None and 1e-30 < abs(value) < 1e30]


def is_same(form, t, value):
    found = truth(form, t)
    return found is not None and abs(found - value) <= 1e-30 * abs(value)


@seeded(2)
def test_a_random_formula_lies_within_its_enclosures(rng):
    expr, (a, b) = formula_from(rng, 2), np.clip(cell(rng, 0.5), -4, 4).tolist()
    check_enclosures(pick(rng, [expr, without_cancellation(expr)]), a, b, rng)


@seeded(2)
def test_identities_keep_the_value(rng):
    expr, side = formula_from(rng, int(rng.integers(1, 3))), pick(rng, [1, -1])
    forms = {without_cancellation(expr), spell_out(expr), *equal_forms(expr, lambda _: side)}
    for t, value in points_of(expr, rng):
        for form in forms:
            assert is_same(form, t, value), (expr, form, t)


@seeded(2)
def test_increments_keep_the_value(rng):
    expr = formula_from(rng, int(rng.integers(1, 3)))
    t = 10 ** rng.uniform(-12, -2)
    if value := truth(expr, t):
        for form in accurate_near_zero(expr, x):
            assert is_same(form, t, value), (expr, form, t)


# Generated code


@cache
def printed(expr):
    function = run_module(with_kernels([function_source("f", [x], expr, "A test.")]))["f"]
    return np.errstate(all="ignore")(lambda t: np.asarray(function(np.array([t]))).item())


def sign_at(t):
    return lambda part: int(mpmath.sign(truth(part, t) or 0))


def is_rounded(found, expr, t, value, floor=0):
    """Whether it is as near as a small relative change of the argument and the value allows."""
    moved = truth(expr, t * (1 + 1e-12))
    return moved is None or abs(found - value) <= floor + 1e-11 * abs(value) + abs(moved - value)


PRINTED = [n for n in {**TEMPLATES, **DEFINITIONS} if hasattr(sp, n) or hasattr(cfunctions, n)]


@pytest.mark.parametrize("name", [*PRINTED, "expint", "Max", "Min", "Pow"])
@seeded(0.1)
def test_a_printed_function_and_its_logarithm_match(name, rng):
    expr = call(name, rng)
    for t in (
        rng.uniform(0, 1),
        rng.uniform(-4, 9),
        10 ** rng.uniform(-3, min(2, REACH.get(name, 2))),
    ):
        value = truth(expr, t)
        if value is None or not 1e-200 < abs(value) < 1e200:
            continue
        try:
            found, logarithm = printed(expr)(t), printed(log_form(expr, sign_at(t)))(t)
        except UnsupportedError:
            assert name not in TEMPLATES or expr.args[0] <= 0
            return
        assert is_rounded(found, expr, t, value), (expr, t)
        assert is_rounded(math.exp(logarithm), sp.Abs(expr, evaluate=False), t, abs(value))


@pytest.mark.parametrize("name", ["expm1", "sinh", "cosh", "erfc", "besseli", "besselk", "gamma"])
@seeded(0.5)
def test_a_logarithm_survives_overflow(name, rng):
    expr, t = call(name, rng), 10 ** rng.uniform(*pick(rng, [(2, 12), (-200, -1)]))
    if value := truth(expr, t):
        found = printed(log_form(expr, lambda _: 1))(t)
        assert found == pytest.approx(float(mpmath.log(abs(value))), rel=1e-12, abs=1e-13), (
            expr,
            t,
        )


@seeded(2)
def test_the_logarithm_of_a_random_formula_matches(rng):
    expr = formula_from(rng, int(rng.integers(1, 3)))
    for t, value in points_of(expr, rng):
        form = log_form(expr, sign_at(t))
        assert printed(form)(t) == pytest.approx(float(mpmath.log(abs(value))), abs=1e-7), (expr, t)


QUANTILES = [
    (lambda p: -sp.log(1 - x) / p, 0, math.inf),
    (lambda p: (-sp.log(1 - x)) ** (1 / p), 0, math.inf),
    (lambda p: (1 - x) ** (-1 / (1 + p)) - 1, 0, math.inf),
    (lambda p: (x / (1 - x)) ** (1 / (1 + p)), 0, math.inf),
    (lambda p: p * sp.log(x / (1 - x)), -math.inf, math.inf),
    (lambda p: p * sp.tan(sp.pi * (x - R(1, 2))), -math.inf, math.inf),
    (lambda p: p * sp.erfinv(2 * x - 1), -math.inf, math.inf),
    (lambda p: p * sp.atanh(2 * x - 1), -math.inf, math.inf),
    (lambda p: -p * sp.log(-sp.log(x)), -math.inf, math.inf),
    (lambda p: 1 - (1 - x) ** (1 / p), 0, 1),
    (lambda p: -sp.log(1 - x * (1 - sp.exp(-p))) / p, 0, 1),
    (lambda p: sp.tan(x * sp.atan(p)) / p, 0, 1),
    (lambda p: (sp.sqrt(1 + x * p * (2 + p)) - 1) / p, 0, 1),
    (lambda p: (sp.acos(1 - 2 * x) / sp.pi) ** p, 0, 1),
]


@pytest.mark.parametrize("row", range(len(QUANTILES)))
@seeded(0.1)
def test_a_quantile_keeps_the_digits_of_the_nearer_tail(row, rng):
    shape, lo, hi = QUANTILES[row]
    expr = shape(R(int(rng.integers(3, 60)), 7))
    code = stable_quantile([(sp.S.One, expr)], x, (lo, hi), "quantile")
    tails = np.ceil(2 ** rng.uniform(0, 52, 4)) / 2**53
    levels = np.array([*tails, *(1 - tails)])
    with np.errstate(all="ignore"):
        draws = run_module(with_kernels([code.source]))["quantile"](levels)
    for level, draw in zip(levels, draws, strict=True):
        with mpmath.workdps(DIGITS):
            shift = 1e-11 * min(level, 1 - level) + (level > 0.5 and hi == 1) * 2**-51
            ends = [mpmath.mpf(level) - shift, mpmath.mpf(level) + shift]
        least, most = (float(truth(expr, end)) if end < 1 else hi for end in ends)
        assert least - 8 * math.ulp(least) <= draw <= most + 8 * math.ulp(most), (expr, level)
