import pytest
import sympy as sp

from symsample._model.description import describe, pose
from symsample._model.errors import UnsupportedError

x, y = sp.symbols("x y")
real_x = sp.Symbol("x", real=True)


def problem(expr, *limits, assume=(), log=False, discrete=None):
    return pose(describe(expr, limits, assume, log, discrete))


def test_a_problem_has_real_symbols_and_exact_numbers():
    t, a = sp.symbols("x a", positive=True)
    posed = problem(0.3 * t + a * y, (t, 0.1, 2), assume=[y > 0.5])
    real_y = sp.Symbol("y", real=True)
    assert posed.variable == real_x
    assert posed.parameters == (a, real_y)
    assert posed.expr == 3 * real_x / 10 + a * real_y
    assert posed.intervals == ((sp.Rational(1, 10), 2),)
    assert posed.relations == (real_y > sp.S.Half,)
    assert posed.written == 0.3 * t + a * y


def test_a_log_density_is_exponentiated():
    assert problem(2 * sp.log(x) - x, (x, 0, 1), log=True).expr == real_x**2 * sp.exp(-real_x)


def test_a_log_density_of_minus_infinity_is_a_density_of_zero():
    posed = problem(sp.Piecewise((0, x > 0), (-sp.oo, True)) - x, x, log=True)
    assert posed.expr == sp.Piecewise((sp.exp(-real_x), real_x > 0), (0, True))


@pytest.mark.parametrize(
    ("region", "intervals"),
    [
        (sp.Reals, ((-sp.oo, sp.oo),)),
        (sp.Interval(2, 3) | sp.Interval(0, 1) | sp.FiniteSet(7), ((0, 1), (2, 3))),
        (sp.Reals - sp.Interval(-1, 1), ((-sp.oo, -1), (1, sp.oo))),
        (sp.Interval(-1, 1) - sp.FiniteSet(0), ((-1, 0), (0, 1))),
    ],
    ids=str,
)
def test_a_set_becomes_ascending_intervals(region, intervals):
    assert problem(1, (x, region)).intervals == intervals


def test_a_mass_function_poses_a_problem_and_a_joint_density_another_kind():
    with pytest.raises(UnsupportedError, match="joint"):
        problem(1, (x, 0, y), (y, 0, 1))
    assert problem(1, (sp.Symbol("k", integer=True), 0, 5)).discrete
