"""The closed forms of a density, at a symbol or at a number."""

from functools import cached_property

import sympy as sp
from sympy.core.relational import Relational

from symsample._derive.closed_forms import ClosedCdf, derive_cdf, derive_quantile, for_user
from symsample._derive.numeric import evaluate
from symsample._enclose.precision import working_precision
from symsample._methods.analysis import analyse
from symsample._model.errors import InvalidDensityError, NoClosedFormError, UnsupportedError
from symsample._model.inputs import sign_of_gap
from symsample._model.literals import exact, shielded
from symsample._model.problem import Piece, Problem
from symsample._model.wording import brief

_LEVEL = sp.Dummy("u", positive=True)


class Formulas:
    """Closed forms, each derived once. Making one proves that the problem is a density."""

    def __init__(self, problem: Problem) -> None:
        if problem.parameters:
            names = ", ".join(map(str, problem.parameters))
            raise UnsupportedError(
                f"closed forms with free parameters are not supported yet. Give {names} a "
                "value with subs."
            )
        self._problem = problem
        self._pieces: tuple[Piece, ...] = analyse(problem).pieces

    def normalizer(self) -> sp.Expr:
        """The integral of the formula as written."""
        return for_user(self._closed.normalizer, self._problem)

    def pdf(self, point: sp.Expr) -> sp.Expr:
        """The normalised density."""
        problem = self._problem
        formula = problem.expr / self._closed.normalizer
        if not point.is_number:
            return self._at_symbol(formula, problem.variable, point)
        for lo, hi in problem.intervals:
            if point.is_finite and _in_order(lo, point) and _in_order(point, hi):
                side = "-" if _in_order(hi, point) else "+"
                return self._at_number(formula, problem.variable, point, side)
        return sp.S.Zero

    def cdf(self, point: sp.Expr) -> sp.Expr:
        """The distribution function."""
        formula, variable = self._closed.cdf, self._problem.variable
        if not point.is_number:
            return self._at_symbol(formula, variable, point)
        begun = [piece for piece in self._pieces if not _in_order(point, piece.lo)]
        if not begun:
            return sp.S.Zero
        if _in_order(self._pieces[-1].hi, point):
            return sp.S.One
        # In a gap of the support, the value is that at the gap's start.
        end = begun[-1].hi
        return self._at_number(formula, variable, point if _in_order(point, end) else end, "-")

    def quantile(self, level: sp.Expr) -> sp.Expr:
        """The inverse of the distribution function."""
        if not level.is_number:
            return self._at_symbol(self._quantile, _LEVEL, level)
        if not (_in_order(sp.S.Zero, level) and _in_order(level, sp.S.One)):
            raise InvalidDensityError(f"there is no quantile at {level}. Give a level from 0 to 1.")
        if exact(level) in (0, 1):
            return for_user(self._pieces[0].lo if level.is_zero else self._pieces[-1].hi)
        return self._at_number(self._quantile, _LEVEL, level, "-")

    def _at_symbol(self, formula: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> sp.Expr:
        return for_user(formula, self._problem).xreplace({variable: point})

    def _at_number(
        self, formula: sp.Expr, variable: sp.Symbol, point: sp.Expr, side: str
    ) -> sp.Expr:
        """The value, or the limit from `side` where the formula has none; a float for a float."""
        meant = exact(point)
        branch = formula.xreplace(
            {r: r.xreplace({variable: meant}) for r in formula.atoms(Relational)}
        )
        if meant.is_Rational and _works_out_long_numbers(branch, variable):
            meant = shielded(meant)
        value = branch.xreplace({variable: meant})
        if value.has(sp.nan, sp.zoo):
            value = sp.limit(branch, variable, exact(point), side)
        if value.has(sp.nan, sp.zoo, sp.Limit, sp.AccumBounds):
            raise NoClosedFormError(
                f"{brief(for_user(branch))} has no value at {point}. Take a point beside it."
            )
        return _rounded(value) if point.has(sp.Float) else for_user(value, self._problem)

    @cached_property
    def _closed(self) -> ClosedCdf:
        return derive_cdf(self._problem, self._pieces)

    @cached_property
    def _quantile(self) -> sp.Expr:
        return derive_quantile(self._problem, self._closed, _LEVEL).quantile


def _in_order(lo: sp.Expr, hi: sp.Expr) -> bool:
    return sign_of_gap(lo, hi) != -1


def _rounded(value: sp.Expr) -> sp.Expr:
    """A constant as a float. Ball arithmetic notices cancellation where `evalf` does not."""
    if not value.is_Atom:
        for bits in (128, 2048, 20_000):
            with working_precision(bits):
                ball = evaluate(value, {})
                if ball.is_finite() and ball.rel_accuracy_bits() > 60:
                    mantissa, exponent = map(int, ball.mid().man_exp())
                    return sp.Float(mantissa, precision=53) * sp.Float(2) ** exponent
    return value.evalf()


def _works_out_long_numbers(formula: sp.Expr, variable: sp.Symbol) -> bool:
    """Whether a number in place of `variable` would be an exponent or a factorial's argument."""
    places = [power.exp for power in formula.atoms(sp.Pow)]
    places += [call for call in formula.atoms(sp.exp) if call.has(sp.log)]
    places += formula.atoms(sp.gamma, sp.loggamma, sp.factorial, sp.binomial)
    return any(place.has(variable) for place in places)
