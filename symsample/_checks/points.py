"""Where claims are tried: allowed parameter values, plain ones first."""

from collections.abc import Iterable

import sympy as sp
from flint import arb
from sympy.core.relational import Relational

from symsample._audit.typed import NoValue, Typed
from symsample._derive.algebra import substitute
from symsample._derive.assumptions import Assumptions, Substitution
from symsample._derive.family_roots import roots_between
from symsample._derive.pieces import SYMPY_FAILURES
from symsample._derive.special_values import special_values, trying_values
from symsample._methods.peak import ball_of
from symsample._model.literals import Literal, exact
from symsample._model.steps import Equation, Part

_FAR = (sp.Integer(30), sp.Rational(1, 30), sp.Integer(-30))


def parameter_points(
    known: Assumptions, count: int, formulas: Iterable[sp.Expr] = ()
) -> list[Substitution]:
    """Round values, odd ones, far ones, and those at which a constant in `formulas` vanishes."""
    if not known.symbols:
        return [{}]
    samples = known.samples(count)
    rounded = [{s: sp.Rational(round(2 * v), 2) for s, v in p.items()} for p in samples]
    special = special_values(known, sp.Tuple(*formulas), (*rounded[:2], *samples[:2]))
    short = (p for p in special if all(max(abs(v.p), v.q) <= 1000 for v in p.values()))
    far = [{**point, s: v} for point in samples[:1] for s in known.symbols for v in _FAR]
    points: list[Substitution] = []
    for point in (*rounded[:3], *samples[:3], *short, *samples[3:], *far):
        if point not in points and known.allows(point):
            points.append(point)
    return points


def extreme_points(known: Assumptions, formulas: Iterable[sp.Expr]) -> list[Substitution]:
    """Values at the edges and in every case, often too far out for quadrature. Shield them."""
    return trying_values(known, formulas) if known.symbols else []


def switch_points(
    expr: sp.Expr, z: sp.Symbol, lo: sp.Expr, hi: sp.Expr, known: Assumptions
) -> list[sp.Expr] | None:
    """Where in an interval a formula may have a value of its own; None if that does not solve."""
    gaps = [relation.lhs - relation.rhs for relation in expr.atoms(Relational)]
    gaps += [call.args[0] for call in expr.atoms(sp.sign, sp.Heaviside)]
    found = [roots_between(gap, z, lo, hi, known) for gap in sp.ordered(set(gaps)) if gap.has(z)]
    if None in found:
        return None
    return list(dict.fromkeys(root.point for roots in found for root in roots or ()))


class Evaluated:
    """A formula in one argument at given parameter values, to about 30 digits."""

    def __init__(self, expr: sp.Expr, argument: sp.Symbol, values: Substitution) -> None:
        self._expr, self._argument, self._values = expr, argument, values
        self._typed = Typed(expr, (*values, argument))

    def __call__(self, value: sp.Expr) -> arb | NoValue:
        """A ball that holds the value. UNDECIDED is no evidence against the formula."""
        ball = self._typed.ball(*self._values.values(), value, accuracy=110)
        if isinstance(ball, arb):
            return ball
        point = {**shielded_values(self._values), self._argument: exact(value, shield=True)}
        if ball is NoValue.NOT_REAL:
            return _through_complex_parts(self._expr, point)
        try:  # the compiler's functions reach further, and to SymPy (0/0)**0 is 1
            found = ball_of(substitute(self._expr, point))
        except SYMPY_FAILURES:
            return ball
        return found if found.is_finite() else ball


def shielded_values(values: Substitution) -> Substitution:
    """The values in a form that is safe in exponents."""
    return {symbol: exact(value, shield=True) for symbol, value in values.items()}


def _through_complex_parts(expr: sp.Expr, point: Substitution) -> arb | NoValue:
    """Parts that are not real may cancel, as in log(x - 1) - log(x - 2) below 1. By mpmath."""
    floats = {symbol: value.evalf(80) for symbol, value in point.items()}
    floats |= {atom: atom.evalf(80) for atom in expr.atoms(Literal)}
    try:
        real, imaginary = expr.xreplace(floats).evalf(50).as_real_imag()
    except SYMPY_FAILURES:
        return NoValue.NOT_REAL
    if not all(part.is_Number and part.is_finite for part in (real, imaginary)):
        return NoValue.NOT_REAL if expr.has(sp.Piecewise, sp.nan) else NoValue.UNDECIDED
    if abs(imaginary) > 1e-45 * (1 + abs(real)):
        return NoValue.NOT_REAL
    return arb(str(real)) * arb(1, 1e-40) + arb(0, 1e-70)


def short_decimal(value: float, digits: int) -> sp.Rational:
    """A number rounded to so many significant digits."""
    return sp.Rational(f"{value:.{digits - 1}e}")


def at_text(values: Substitution) -> list[Part]:
    """`At a = 1, x = 2, `, or nothing."""
    parts = [
        part for s, value in values.items() for part in (Equation(s, shown_value(value)), ", ")
    ]
    return ["At ", *parts] if parts else []


def shown_value(value: sp.Expr) -> sp.Expr:
    """An exact decimal is written as a decimal, if that is shorter."""
    if not value.is_Rational:
        return value
    decimal = sp.Float(value, 15)
    return decimal if len(str(value)) > 12 and sp.Rational(str(decimal)) == value else value


def digits_apart(first: arb, second: arb) -> tuple[sp.Expr, sp.Expr]:
    """Two numbers with enough digits to show that they differ."""
    gap = abs((first - second) / second) if second != 0 else arb(1)
    digits = 6 if not gap < 1e-3 else min(40, 3 - int(float(gap.log()) / 2.302585))

    def decimal(ball: arb) -> sp.Expr:
        if not ball.is_finite():
            return sp.nan
        mantissa, exponent = map(int, ball.mid().man_exp())
        return sp.Float(sp.Float(mantissa, 60) * sp.Float(2, 60) ** exponent, digits)

    return decimal(first), decimal(second)
