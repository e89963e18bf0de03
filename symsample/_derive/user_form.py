"""Results as users should see them: floats where they typed long floats, and exact otherwise."""

import math

import sympy as sp

from symsample._derive.numeric import Ball, evaluate
from symsample._derive.oracle import plain
from symsample._derive.parameters import HELD
from symsample._enclose.precision import working_precision
from symsample._model.literals import Literal, exact
from symsample._model.problem import Problem

_DIGITS = 15  # SymPy's name for the 53 bits of a double
_LONG = 10**6
_WRITTEN_OUT = (sp.gamma, sp.factorial, sp.binomial, sp.zeta, sp.harmonic)  # term by term
_MOST_DIGITS = 2000  # Python prints no integer of more than 4300


def for_user(expr: sp.Expr, problem: Problem | None = None) -> sp.Expr:
    """A result without literals, and with each constant that stems from a long float as a float.

    Given the problem, long fractions stay exact unless the user typed a long float.
    """
    numbers = expr.atoms(Literal, sp.Rational)
    long = {n for n in numbers if _is_long(n)}
    if problem is not None and not _has_long_float(problem):
        long = {n for n in long if isinstance(n, Literal)}
    if problem is not None and problem.written.has(sp.Float):
        # 0.08**1.35 is exactly a product of twentieth roots, which nobody wants to read.
        long |= {p for p in expr.atoms(sp.Pow) if p.is_number and p.exp.is_Rational and p.exp.q > 4}
    long |= {part for part in expr.atoms(sp.Rational, sp.Pow) if _is_vast(part)}
    digits = _DIGITS + _digits_lost(expr) if long else _DIGITS

    def stems_from_float(node: sp.Basic) -> bool:
        return not long.isdisjoint(node.atoms(Literal, sp.Rational, sp.Pow))

    def visit(node: sp.Basic) -> sp.Basic:
        if isinstance(node, sp.Expr) and node.is_number and stems_from_float(node):
            return _as_float(node, digits)
        if isinstance(node, Literal):
            return node.value
        if not node.args or isinstance(node, sp.CRootOf):
            return node
        args = list(node.args)
        if node.is_Add or node.is_Mul:
            constant = node.func(*(arg for arg in args if arg.is_number))
            if stems_from_float(constant):
                args = [constant, *(arg for arg in args if not arg.is_number)]
        args = [visit(arg) for arg in args]
        if tuple(args) == node.args:
            return node
        return (
            node.func(*args, evaluate=False)
            if isinstance(node, (*HELD, *_WRITTEN_OUT))
            else node.func(*args)
        )

    return visit(expr)


def _is_long(number: sp.Expr) -> bool:
    if isinstance(number, Literal):
        return bool(number.value.q > 1000 or (number.value.q > 1 and number.value.p > _LONG))
    if number.q == 1:
        return len(str(abs(number.p) % 10**30).strip("0")) > 12
    return bool(min(abs(number.p), number.q) > 1000 and _size(number) > _LONG)


def _is_vast(part: sp.Expr) -> bool:
    """Whether it is a number that would be written out in thousands of digits."""
    base, power = part.args or (part, sp.S.One)
    base, power = plain(base), plain(power)
    if not (base.is_Rational and power.is_Rational):
        return False
    return bool(abs(power) * math.log10(_size(base)) > _MOST_DIGITS)


def _size(number: sp.Rational) -> int:
    return int(max(abs(number.p), number.q))


def _has_long_float(problem: Problem) -> bool:
    typed = [n for f in problem.written.atoms(sp.Float) if (n := exact(f)).is_Rational]
    ends = [n for interval in problem.intervals for end in interval for n in end.atoms(sp.Rational)]
    return any(n.q > 1 and _size(n) > 1000 for n in typed) or any(map(_is_long, ends))


def float_of(ball: Ball, digits: int) -> sp.Expr:
    """A finite ball's midpoint. Read from text, a vast one would be written out in full."""
    mantissa, exponent = map(int, ball.mid().man_exp())
    return sp.Float(sp.Float(mantissa, digits + 10) * sp.Float(2) ** exponent, digits)


def _as_float(constant: sp.Expr, digits: int) -> sp.Expr:
    for bits in (4 * digits + 64, 16 * digits + 1024, 20_000):
        with working_precision(bits):
            value = evaluate(constant, {})
            if value.is_finite() and value.rel_accuracy_bits() > 3.4 * digits + 8:
                return float_of(value, digits)
    return constant.xreplace({n: sp.Float(n.value, digits) for n in constant.atoms(Literal)})


def _digits_lost(expr: sp.Expr) -> int:
    """How many digits cancel in the worst constant sum, or next to 1 in an argument of erfinv."""
    lost = 0.0
    with working_precision(4096):
        for node in expr.atoms(sp.Add):
            if node.is_number:
                largest = max(abs(evaluate(term, {})).mid() for term in node.args)
                lost = max(lost, _decades(largest / evaluate(node, {})))
        for node in expr.atoms(sp.erfinv):
            for u in node.free_symbols:
                lost = max(lost, _decades(1 / evaluate(node.args[0].diff(u), {})))
    return math.ceil(lost) if lost > 2 else 0


def _decades(ratio: Ball) -> float:
    size = abs(ratio).log()
    return min(float(size) / math.log(10), 1200) if size.is_finite() else 0.0
