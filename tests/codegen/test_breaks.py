"""Floors, remainders and comparisons are exact on their breaks; functions are NaN where complex."""

import math
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from sympy import Mod, Piecewise, ceiling, exp, floor, frac, log, pi, sign, sqrt

import symsample as ss
from symsample._codegen.breaks import exact_at_breaks
from symsample._codegen.functions import function_source
from symsample._codegen.module import run_module, with_kernels
from symsample._codegen.user_formulas import formula_source
from symsample._jit.scalars import Scalars

k, x, y, a = sp.symbols("k x y a")
R = sp.Rational
SMALL = list(range(1, 1100))
VAST = [2**53 + 1, 10**18 + 7, 2**63 - 1, 3037000499**2, 3037000499**2 - 1, 2**62, 2**62 - 1]
SINES = [0, 1, 1, 2, 1, 1, 0, -1, -2, -2, -2, -1]  # floor(2*sin(pi*k/6))


def indicator(condition):
    return Piecewise((1, condition), (0, True))


def computed(expr, values, *, discrete=True):
    source = formula_source("f", [k], expr, [k] * discrete)
    with np.errstate(all="ignore"):
        return run_module(with_kernels([source]))["f"](np.array(values))


def cube_root(n):
    return next(r for r in range(round(n ** (1 / 3)) + 1, -1, -1) if r**3 <= n)


@pytest.mark.parametrize(
    ("expr", "truth"),
    [
        (floor((k - 1) / 6), lambda n: (n - 1) // 6),
        (ceiling((k + 2) / 49), lambda n: -((-n - 2) // 49)),
        (floor(12 / k), lambda n: 12 // n),
        (floor(log(k, 2)), lambda n: n.bit_length() - 1),
        (floor(log(k, 10)), lambda n: len(str(n)) - 1),
        (ceiling(log(k, 8) * 3), lambda n: (n - 1).bit_length()),
        (floor((log(k) - log(3)) / log(2)), lambda n: (4 * n // 3).bit_length() - 3),
        (floor(sqrt(k)), math.isqrt),
        (floor(sqrt(2 * k)), lambda n: math.isqrt(2 * n)),
        (floor((sqrt(8 * k + 1) - 1) / 2), lambda n: (math.isqrt(8 * n + 1) - 1) // 2),
        (floor(k ** R(1, 3)), cube_root),
        (Mod(k, 2), lambda n: n % 2),
        (Mod(k**3, 1009), lambda n: n**3 % 1009),
        (Mod(k / 10, R(1, 5)), lambda n: Fraction(n, 10) % Fraction(1, 5)),
        (Mod(-k, 7) + Mod(k, -3), lambda n: -n % 7 + n % -3),
        (frac(k / 3 + R(1, 3)), lambda n: Fraction(n + 1, 3) % 1),
        (k - 3 * floor(k / 3), lambda n: n % 3),
        (floor(floor(k / 7) / 3 - R(1, 3)), lambda n: (n // 7 - 1) // 3),
        (indicator(k / 10 <= R(3, 10)), lambda n: n <= 3),
        (indicator(sp.Eq(k / 10 + R(1, 5), R(3, 10))), lambda n: n == 1),
        (indicator(sp.Eq(Mod(k, 4), 1) | (k > 2**62)), lambda n: n % 4 == 1 or n > 2**62),
        (indicator(log(k) >= 3 * log(5)), lambda n: n >= 125),
        (sign(k / 10 - R(3, 10)), lambda n: (n > 3) - (n < 3)),
        (sp.Heaviside(k / 10 - R(3, 10)), lambda n: ((n > 3) - (n < 3) + 1) / 2),
        ((-1) ** k, lambda n: (-1) ** n),
        ((-1) ** floor(k / 3 - R(1, 3)), lambda n: (-1) ** ((n - 1) // 3)),
        (floor(2 * sp.sin(pi * k / 6)), lambda n: SINES[n % 12]),
        (floor(10 * (1 - exp(-k - 2))), lambda n: 9),
        (floor(3 * sp.tanh(k)), lambda n: 2),
        (Mod(sp.binomial(k, 2), 2), lambda n: n * (n - 1) // 2 % 2),
    ],
    ids=lambda value: str(value) if isinstance(value, sp.Basic) else "",
)
def test_a_break_is_exact_for_integers_up_to_the_largest(expr, truth):
    values = SMALL[:130] + SMALL[990:1030] + VAST
    assert computed(expr, values).tolist() == [float(truth(n)) for n in values]


def test_powers_and_factorials_keep_their_last_digits():
    values = list(range(200))
    assert computed(Mod(3**k, 7), values).tolist() == [pow(3, n, 7) for n in values]
    found = computed(Mod(sp.factorial(k), 101), values)
    assert found.tolist() == [math.factorial(n) % 101 for n in values]


def test_a_break_that_cannot_be_decided_is_an_error():
    assert computed(floor(10 * sp.erf(k)), [0, 1, 2]).tolist() == [0, 8, 9]
    with pytest.raises(FloatingPointError, match="too near a break"):
        computed(floor(10 * sp.erf(k)), [40])


def test_a_floor_of_a_continuous_variable_is_an_integer_like_any_other():
    found = computed(floor((floor(k) - 1) / 6), [12.5, 13.5, 19.0], discrete=False)
    assert found.tolist() == [1, 2, 3]


@pytest.mark.parametrize("compiled", [False, True])
def test_a_parameter_means_its_shortest_decimal(compiled):
    form = exact_at_breaks(floor((a - R(1, 10)) * 5) + indicator(3 * a <= R(3, 10)), [a])
    blocks = [function_source("f", [a], form, "")]
    name = "f"
    if compiled:
        pytest.importorskip("numba")
        scalars = Scalars(blocks)
        name = scalars.twin("f")
        blocks += scalars.blocks
    function = run_module(with_kernels(blocks))[name]
    assert [function(value) for value in (0.1, 0.3, 0.35, 0.7, 2.3)] == [1, 1, 1, 3, 11]


@pytest.mark.parametrize(
    ("expr", "values", "truth"),
    [
        (sp.LambertW(k), [-2.0, -math.exp(-1), math.e], [np.nan, -1, 1]),
        (sp.LambertW(k, -1), [1.0, -2 * math.exp(-2)], [np.nan, -2]),
        (sp.loggamma(k), [-0.5, 3.0], [np.nan, math.log(2)]),
        (sp.Ci(k) + sp.Chi(k), [-1.0], [np.nan]),
        (sp.binomial(k, 2), [-3.0, -1.0, 0.0, 1.0, 0.5], [6, 1, 0, 0, -1 / 8]),
        (sp.binomial(-2, k, evaluate=False), [-1.0, 0.0, 3.0], [0, 1, -4]),
        (sp.ff(k, 3) + sp.rf(k, 2), [-1.0, 0.0, 2.0], [-6, 0, 6]),
        (sp.sinc(k), [0.0, 1.0], [1, math.sin(1)]),
        (sp.atan2(-k, -1 - k**2), [0.0], [math.pi]),
    ],
    ids=str,
)
def test_a_function_is_right_or_nan(expr, values, truth):
    np.testing.assert_allclose(computed(expr, values, discrete=False), truth, rtol=1e-7)


def draws(expr, *limits, **values):
    sampler = ss.compile(ss.transform({y: expr}, ss.Density(1, *limits, discrete=True)))
    return (sampler.bind(**values) if values else sampler).sample(200, rng=0).ravel()


def test_maps_of_integers_are_exact():
    assert set(draws(floor((k - 1) / 6), (k, 13, 18))) == {2}
    assert set(draws(floor(log(k, 2)), (k, 8, 9))) == {3}
    assert set(draws(k**2, (k, 3037000498, 3037000499))) == {3037000498**2, 3037000499**2}
    assert set(draws(floor(k * a), (k, 100, 101), a=[0.29])) == {29}
    assert set(draws(floor(k * a), (k, 100, 101), a=0.29)) == {29}


def test_a_function_that_numpy_lacks_is_named():
    with pytest.raises(ss.UnsupportedError, match="have no zeta") as caught:
        ss.compile(ss.transform({y: sp.zeta(x)}, ss.Density(1, (x, 2, 3))))
    assert type(caught.value) is ss.UnsupportedError


def test_no_two_kernels_share_a_name():
    folder = Path(ss.__file__).with_name("_kernels")
    sources = "".join(file.read_text() for file in folder.glob("*.py"))
    names = re.findall(r"^(?:def|class) (\w+)", sources, re.MULTILINE)
    assert len(names) == len(set(names))
