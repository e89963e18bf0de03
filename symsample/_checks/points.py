"""Where claims are tried: allowed parameter values, plain ones first."""

from collections.abc import Iterable, Iterator

import sympy as sp
from flint import arb

from symsample._derive.algebra import substitute
from symsample._derive.assumptions import Assumptions, Substitution
from symsample._enclose.formula import Formula
from symsample._enclose.nodes import NotRealError
from symsample._enclose.precision import working_precision
from symsample._model.errors import InvalidDensityError
from symsample._model.steps import Equation, Part

_FAR = (sp.Integer(30), sp.Rational(1, 30), sp.Integer(-30))
# Not whole, since SymPy would work out their powers and factorials.
_EXTREME = tuple(side * sp.Rational(10**6 + 1, 7) ** power for side in (1, -1) for power in (1, -1))


def parameter_points(
    known: Assumptions, count: int, formulas: Iterable[sp.Expr] = ()
) -> list[Substitution]:
    """Round values, odd ones, far ones, and those at which one of `formulas` changes its case."""
    if not known.symbols:
        return [{}]
    samples = known.samples(count)
    rounded = [{s: sp.Rational(round(2 * v), 2) for s, v in p.items()} for p in samples]
    special = [
        {**point, **value}
        for value in _special_values(known, formulas)
        for point in (*rounded[:2], *samples[:1])
    ]
    far = [{**point, s: v} for point in samples[:1] for s in known.symbols for v in _FAR]
    points: list[Substitution] = []
    for point in (*rounded[:3], *samples[:3], *special, *samples[3:], *far):
        point = {s: value.xreplace(point) for s, value in point.items()}
        if point not in points and known.allows(point):
            points.append(point)
    return points


def extreme_points(known: Assumptions, formulas: Iterable[sp.Expr]) -> list[Substitution]:
    """Values too far out for quadrature, at which closed forms can still be compared."""
    calls = (call for formula in formulas for call in formula.atoms(sp.Function))
    if any(len(call.args) > 1 and not call.is_Piecewise for call in calls):
        return []  # Arb takes minutes over special functions of such orders
    points = (
        {**point, symbol: value}
        for point in known.samples(1)
        for symbol in known.symbols
        for value in _EXTREME
    )
    return [point for point in points if known.allows(point)]


def _special_values(known: Assumptions, formulas: Iterable[sp.Expr]) -> Iterator[Substitution]:
    for formula in formulas:
        gaps = {relation.lhs - relation.rhs for relation in formula.atoms(sp.Eq, sp.Ne)}
        gaps |= {power.base for power in formula.atoms(sp.Pow) if power.exp.is_negative}
        for gap in sorted(gaps, key=sp.default_sort_key):
            if gap.free_symbols and gap.free_symbols <= set(known.symbols):
                symbol = min(gap.free_symbols, key=sp.default_sort_key)
                if (slope := gap.diff(symbol)).is_Rational and slope:
                    yield {symbol: sp.expand(symbol - gap / slope)}


class Evaluated:
    """A formula in one argument at given parameter values, to about 30 digits."""

    def __init__(self, expr: sp.Expr, argument: sp.Symbol, values: Substitution) -> None:
        self._given = expr, argument, values
        self._equations = [r for r in expr.atoms(sp.Eq, sp.Ne) if r.free_symbols == {argument}]
        try:
            self._formula: Formula | None = Formula(substitute(expr, values), argument)
        except (InvalidDensityError, TypeError):  # it is complex or infinite at those values
            self._formula = None

    def __call__(self, value: sp.Expr) -> arb:
        """NaN where the formula has no real value."""
        if self._formula is None:
            return arb.nan()
        if self._equations:  # a ball cannot show that it is equal to anything
            expr, symbol, values = self._given
            decided = {r: sp.S(r.xreplace({symbol: value}) is sp.true) for r in self._equations}
            return Evaluated(expr.xreplace(decided), symbol, values)(value)
        with working_precision(12_000):
            argument = arb(int(value.p)) / int(value.q)
        try:
            return self._formula.at(argument, accuracy=110).ball
        except NotRealError:
            return arb.nan()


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
