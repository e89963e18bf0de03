import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import arb
from scipy import integrate, special

import symsample as ss
from symsample._enclose.precision import working_precision
from symsample._enclose.scaled import SCALINGS

z = sp.Symbol("z")
ORDERS = (0, sp.Rational(1, 3), 1, sp.Rational(15, 2), sp.Rational(-5, 4))
CALLS = [sp.erfc(z)] + [f(n, z, evaluate=False) for f in SCALINGS if f != sp.erfc for n in ORDERS]


@pytest.mark.parametrize("call", CALLS, ids=str)
def test_values_and_elasticities_agree_with_mpmath(call):
    scaling = SCALINGS[type(call)]
    scaled = sp.lambdify(z, call * sp.exp(-scaling.growth(z)), "mpmath")
    with mpmath.workdps(50), working_precision():
        orders = [arb(n.p) / n.q for n in call.args[:-1]]
        for least in (4, 37, 1e3, 1e6):
            ball = scaling.ball(arb(least), *orders)
            assert ball.overlaps(arb(str(scaled(mpmath.mpf(least))), "1e-45"))
            assert least < 200 or ball.rel_accuracy_bits() > 58
            lo, hi = map(float, scaling.elasticity(arb(least), *orders))
            for point in map(mpmath.mpf, (least, 3 * least)):
                step = mpmath.mpf(10) ** -20
                found = mpmath.log(scaled(point * mpmath.exp(step)) / scaled(point)) / step
                assert lo - 1e-14 <= found <= hi + 1e-14


@pytest.mark.parametrize(
    ("formula", "pdf"),
    [
        ("exp(-x)*besseli(1, x)/x", lambda v: special.ive(1, v) / v),
        (
            "exp(x**2/2)*E1(x**2/2)",
            lambda v: special.hyperu(1, 1, v * v / 2) / (np.pi**3 / 2) ** 0.5,
        ),
        (
            "exp(x**2)*erfc(x)/sqrt(x)",
            lambda v: special.erfcx(v) / (v / 2) ** 0.5 / special.gamma(0.25),
        ),
    ],
)
def test_a_power_tail_that_is_left_when_exponentials_cancel(formula, pdf, follows):
    sampler, points = ss.compile(formula, ("x", 0, np.inf)), np.array([0.5, 3, 1e3, 1e7])
    assert sampler.guarantee == "proved"
    assert sampler.pdf(points) == pytest.approx(pdf(points), rel=1e-9, abs=0)
    assert sampler.cdf(3) == pytest.approx(integrate.quad(pdf, 0, 3)[0], rel=1e-7)
    assert follows(sampler.sample(50_000, rng=0), sampler.cdf)
