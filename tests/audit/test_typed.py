from fractions import Fraction

import pytest
import sympy as sp
from sympy import Eq, Mod, Piecewise, Rational, ceiling, floor, frac, log, pi, sqrt

from symsample._audit.functions import BALL_FUNCTIONS
from symsample._audit.typed import NoValue, Typed, decimal
from symsample._enclose.definitions import DEFINITIONS
from symsample._enclose.functions import FUNCTIONS

x = sp.Symbol("x")


def at(expr, value):
    return Typed(expr, [x]).value(value)


@pytest.mark.parametrize(
    ("expr", "value", "expected"),
    [
        (floor(12 / x), 12, 1),
        (floor((x - 1) / 6), 13, 2),
        (ceiling(x / 10), 30, 3),
        (floor(log(x, 2)), 8, 3),
        (floor(log(x, 10)), 1000, 3),
        (floor(log(x) / log(6)), 216, 3),
        (ceiling(log(x, 3)), 3**20, 20),
        (floor(x ** Rational(1, 3)), 64, 4),
        (floor(sqrt(2) * sqrt(x)), 8, 4),
        (floor(sp.factorial(x) / 3), 20, 810967336058880000),
        (floor(sp.binomial(x, 2) / 3), 6, 5),
        (Mod(x, 2), 10**18 + 1, 1),
        (Mod(x / 10, Rational(1, 5)), 6, 0),
        (frac(log(x, 2)), 4, 0),
        (Piecewise((1, x / 10 < 0.3), (2, True)), 3, 2),
        (Piecewise((1, Eq(sp.sin(pi * x), 0)), (2, True)), 7, 1),
        (1 + sp.cos(pi * x), 3, 0),
        ((-1) ** floor(x / 2), 10**30 + 2, -1),
        (1 / sp.factorial(x), -2, 0),
        (sp.binomial(3, x), 5, 0),
        (sp.binomial(-3, x, evaluate=False), 3, -10),
        (sp.rf(-3, x), 2, 6),
        (sp.Max(0, 10 - x), 10, 0),
        (x**x, 0, 1),
        (sp.Heaviside(x - 0.1), decimal(0.1), 0.5),
        (sp.Heaviside(x - 0.1), 0.1, 1),
    ],
)
def test_breaks_are_decided_exactly(expr, value, expected):
    assert at(expr, value) == expected


@pytest.mark.parametrize(
    ("expr", "value", "why"),
    [
        (sqrt(x), -1, NoValue.NOT_REAL),
        (sp.LambertW(x), -1.5, NoValue.NOT_REAL),
        (Piecewise((1, x > 0)), -1, NoValue.NOT_REAL),
        (sp.sin(x) / x, 0, NoValue.SINGULAR),
        (sp.gamma(x), -1, NoValue.SINGULAR),
        (log(x), 0, NoValue.SINGULAR),
        (floor(sp.erf(x) + sp.erfc(x)), 0.3, NoValue.UNDECIDED),
        (sp.Function("f")(x), 1, NoValue.UNDECIDED),
    ],
)
def test_what_has_no_number_says_why(expr, value, why):
    assert at(expr, value) is why
    with pytest.raises(TypeError):
        bool(why)


def test_cancellation_is_outlasted():
    assert float(at((sp.exp(x) - 1 - x) / x**2, 1e-200)) == 0.5


def calls():
    from sympy.codegen import cfunctions

    third, z = Rational(1, 3), x
    orders = {"besselj", "bessely", "besseli", "besselk", "expint", "polylog", "beta", "atan2"}
    orders |= {
        "lowergamma",
        "uppergamma",
        "binomial",
        "RisingFactorial",
        "FallingFactorial",
        "erf2",
    }
    for name in BALL_FUNCTIONS:
        function = getattr(sp, name, None) or getattr(cfunctions, name)
        if name in orders:
            yield function(third, z)
        elif name.startswith("betainc"):
            yield function(third, 2 + third, third, z)
        elif name in ("acosh", "asec", "acsc", "acoth"):
            yield function(1 + z)
        elif name in ("elliptic_f", "elliptic_e"):
            yield function(z, third)
        else:
            count = min(function.nargs)
            yield function(*[3, 1, 2][: count - 1], z, evaluate=False)
    yield sp.hyper([third, 2], [5], z)


@pytest.mark.parametrize("call", list(calls()), ids=lambda call: type(call).__name__)
def test_each_function_agrees_with_sympy(call):
    exact = call.subs(x, Rational(7, 10)).doit()
    exact = exact.rewrite(sp.erfcinv, sp.erfinv).rewrite(sp.erf2, sp.erf)
    expected = complex(exact.evalf(25)).real
    assert float(at(call, Fraction(7, 10))) == pytest.approx(expected, rel=1e-13)


def test_every_function_that_the_compiler_knows_can_be_audited():
    switches = {"ceiling", "frac", "Mod", "Heaviside", "re", "conjugate", "UnevaluatedExpr"}
    assert {*FUNCTIONS, *DEFINITIONS} - switches <= set(BALL_FUNCTIONS)
