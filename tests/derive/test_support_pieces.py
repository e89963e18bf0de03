import pytest
import sympy as sp
from sympy import Abs, Max, Min, Piecewise, Rational, cos, exp, floor, log, oo, pi, sin, sqrt

from symsample._derive.pieces import split_support

x = sp.Symbol("x", real=True)
half = Rational(1, 2)


@pytest.mark.parametrize(
    ("expr", "lo", "hi", "cuts", "formulas"),
    [
        (exp(-Abs(x)), -oo, oo, [0], [exp(x), exp(-x)]),
        (Abs(Abs(x) - 1), -2, 2, [-1, 0, 1], [-x - 1, x + 1, 1 - x, x - 1]),
        (Max(0, 2 - x**2), -oo, oo, [-sqrt(2), sqrt(2)], [0, 2 - x**2, 0]),
        (Max(sin(x), cos(x)), 0, 6, [pi / 4, 5 * pi / 4], [cos(x), sin(x), cos(x)]),
        (Min(1, exp(x - 2)), 0, 3, [2], [exp(x - 2), 1]),
        (floor(x**2), 0, 2, [1, sqrt(2), sqrt(3)], [0, 1, 2, 3]),
        (sp.ceiling(x) + sp.Mod(x, 2), 1, 3, [2], [x + 2, x + 1]),
        (sqrt(x) * sp.Heaviside(x), -1, 1, [0], [0, sqrt(x)]),
        (Piecewise((1, (x > 0) & (x < 1) | (x > 2)), (2, True)), -1, 3, [0, 1, 2], [2, 1, 2, 1]),
        (Piecewise((5, sp.Eq(x, half)), (1, True)), 0, 1, [], [1]),
    ],
)
def test_switches_are_resolved_between_their_exact_roots(problem_of, expr, lo, hi, cuts, formulas):
    pieces = split_support(problem_of(expr, lo, hi))
    pieces = pieces if cuts else pieces[:1]
    assert [piece.lo for piece in pieces[1:]] == cuts
    assert [piece.expr for piece in pieces] == formulas
    assert all(piece.smooth for piece in pieces)


@pytest.mark.parametrize(
    ("expr", "lo", "hi", "cuts"),
    [
        (sin(x) / x, -1, 1, [0]),
        (log((x - 1) ** 2), 0, 2, [1]),
        (sp.tan(x) ** 2, 0, 5, [pi / 2, 3 * pi / 2]),
        (sp.gamma(x) ** 2, -2, 9, [-1, 0]),
        (sp.besselk(0, x**2), -1, 1, [0]),
        (1 / (2 + cos(x)), -oo, oo, []),
        (1 / (exp(x) + x**2), -oo, oo, []),
    ],
)
def test_possible_singular_points_are_cut(problem_of, expr, lo, hi, cuts):
    pieces = split_support(problem_of(expr, lo, hi))
    assert [piece.lo for piece in pieces[1:]] == cuts
    assert all(piece.smooth for piece in pieces)


def test_a_quintic_is_cut_at_its_one_real_root(problem_of):
    below, _ = split_support(problem_of(Abs(x**5 - x - 1), -3, 3))
    assert float(below.hi) == pytest.approx(1.1673039782614187)


@pytest.mark.parametrize("switch", [Abs(sin(x)), Abs(cos(x) - x), floor(x)])
def test_a_switch_with_unknown_or_endless_roots_stays_and_others_are_still_cut(problem_of, switch):
    pieces = split_support(problem_of(switch * exp(-Abs(x - 1)), 0, oo))
    assert [(piece.lo, piece.smooth) for piece in pieces] == [(0, False), (1, False)]
    assert all(piece.expr.has(switch) for piece in pieces)


@pytest.mark.parametrize("expr", [Abs(x + sp.I), sqrt(-1 - x**2), sp.Function("g")(x), sp.zoo * x])
def test_odd_formulas_still_give_pieces_that_cover_the_support(problem_of, expr):
    pieces = split_support(problem_of(expr, -1, 1))
    assert (pieces[0].lo, pieces[-1].hi) == (-1, 1)


def test_gaps_in_the_support_give_no_piece(problem_of):
    pieces = split_support(problem_of(x, 0, 1, 2, 3))
    assert [(piece.lo, piece.hi) for piece in pieces] == [(0, 1), (2, 3)]


def test_each_of_many_branches_gets_its_own_cell(problem_of):
    steps = Piecewise(*[(k, x < k) for k in range(1, 200)], (200, True))
    assert [piece.expr for piece in split_support(problem_of(steps, 0, 200))] == [*range(1, 201)]
