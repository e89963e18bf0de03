import mpmath
import numpy as np
import pytest
import sympy as sp

from symsample._audit.typed import Typed
from symsample._kernels import logs, ranges
from symsample._kernels.ranges import Range

PLACES = [1e-25, 1e-6, 2e-3, 0.7, 1.9, 30, 900]


def pairs(*orders):
    return [(order, z) for order in orders for z in PLACES]


def besselk(order, z):
    """From Arb, since mpmath takes seconds at large orders."""
    v, w = sp.symbols("v w")
    ball = Typed(sp.besselk(v, w), [v, w]).value(float(order), float(z), accuracy=70)
    return mpmath.mpf(tuple(map(int, ball.mid().man_exp())))


def upper(a, z):
    return mpmath.gammainc(a, z)


def lower(a, z):
    return z**a * mpmath.exp(-z) * mpmath.hyp1f1(1, a + 1, z, maxterms=10**6) / a


CASES = {
    "I": (
        logs.log_abs_besseli,
        mpmath.besseli,
        [*pairs(3, -0.7, 0, 0.5, 70.2, 199, 3349), (3349, 7900), (2, 1e12), (1e6, 3)],
    ),
    "K": (
        logs.log_besselk,
        besselk,
        [*pairs(0, 0.3, -2.5, 70.2, 400.5), (2, 1e12), (1e6 + 0.5, 3)],
    ),
    "lower gamma": (
        logs.log_lowergamma,
        lower,
        [*pairs(1e-6, 0.4, 150, 5000), (1e6, 995_000), (1e6, 9e5), (2e5, 198_200)],
    ),
    "upper gamma": (
        logs.log_uppergamma,
        upper,
        [*pairs(-40.5, -1e-9, 0, 0.4, 200.5), (-2, 0.3), (3, 1e15), (200, 2000)],
    ),
    "erfi": (lambda _, z: logs.log_abs_erfi(z), lambda _, z: mpmath.erfi(z), [*pairs(0), (0, -40)]),
    "Ai": (
        lambda _, z: logs.log_abs_airyai(z),
        lambda _, z: mpmath.airyai(z),
        [*pairs(0), (0, -3)],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_logarithm_is_right_where_its_function_leaves_the_doubles(name):
    ours, theirs, points = CASES[name]
    with mpmath.workdps(25):
        truth = [float(mpmath.log(abs(theirs(*map(mpmath.mpf, point))))) for point in points]
    with np.errstate(all="ignore"):
        assert ours(*np.transpose(points)) == pytest.approx(truth, rel=1e-13, abs=1e-11)
        assert ours(*points[0]) == pytest.approx(truth[0], rel=1e-13, abs=1e-11)


SLOPES = {
    "I": (ranges.besseli_ratio, lambda v, z: mpmath.besseli(v + 1, z) / mpmath.besseli(v, z)),
    "K": (
        ranges.besselk_log_slope,
        lambda v, z: -besselk(v - 1, z) / besselk(v, z) - v / z,
    ),
    "lower gamma": (
        lambda a, z: ranges.lowergamma_rate(a + 1, z),
        lambda a, z: z ** (a + 1) * mpmath.exp(-z) / lower(a + 1, z),
    ),
    "upper gamma": (ranges.uppergamma_rate, lambda a, z: -(z**a) * mpmath.exp(-z) / upper(a, z)),
}


@pytest.mark.parametrize("name", SLOPES)
@pytest.mark.parametrize("order", [-0.9, 0.3, 400.5])
def test_the_range_of_a_slope_holds_its_true_values(name, order):
    ours, theirs = SLOPES[name]
    for lo, inside, hi in [(0, 1e-3, 0.1), (0.1, 0.6, 9), (3, 3, 3), (20, 800, np.inf)]:
        truth = float(theirs(mpmath.mpf(order), mpmath.mpf(inside)))
        with np.errstate(all="ignore"):
            found = ours(np.array([order]), Range(np.array([lo * 1.0]), np.array([hi * 1.0])))
        assert found.lo - 1e-10 * abs(truth) <= truth <= found.hi + 1e-10 * abs(truth)
