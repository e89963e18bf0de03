"""The closed forms of a density, at a symbol or at a number."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import sympy as sp
from sympy.core.relational import Relational

from symsample._derive.assumptions import Assumptions
from symsample._derive.cases import one_formula
from symsample._derive.closed_forms import (
    NUMERIC_ADVICE,
    OUT_OF_TIME,
    derive_cdf,
    derive_quantile,
    for_user,
)
from symsample._derive.families import density_pieces
from symsample._derive.normalizer import derive_normalizer, normalizer_of
from symsample._derive.numeric import Ball, evaluate
from symsample._derive.oracle import OutOfReach, Stuck
from symsample._derive.parameters import renamed
from symsample._derive.pieces import SYMPY_FAILURES
from symsample._derive.point_values import limit_at
from symsample._derive.records import ClosedCdf, ClosedNormalizer, ClosedQuantile
from symsample._derive.regions import Region
from symsample._derive.time_limit import Deadline
from symsample._enclose.precision import working_precision
from symsample._methods.analysis import analyse
from symsample._methods.distribution import Distribution
from symsample._model.errors import InvalidDensityError, NoClosedFormError, UnsupportedError
from symsample._model.inputs import sign_of_gap
from symsample._model.literals import exact, shielded
from symsample._model.problem import Piece, Problem
from symsample._model.wording import brief

Record = TypeVar("Record")

LEVEL = sp.Dummy("u", positive=True)  # the variable of `Formulas.closed_quantile`


class Formulas:
    """Closed forms in the problem's symbols, each derived once.

    Each derivation first shows that the formula is a density. Without a deadline only the rules
    run, and the result does not depend on the clock.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._assumptions = Assumptions(problem.parameters, problem.relations)
        self._by_rules: dict[str, Any] = {}
        self._by_search: dict[str, Any] = {}

    @cached_property
    def _pieces(self) -> tuple[Piece, ...]:
        return () if self._problem.parameters else _pieces_of(self._problem)

    def closed_normalizer(self, deadline: Deadline | None = None) -> ClosedNormalizer:
        """The normaliser as a record."""
        if "cdf" in self._by_rules:
            return normalizer_of(self._by_rules["cdf"])
        return self._derived(
            "normalizer",
            lambda limit: derive_normalizer(self._problem, self._pieces, _quadrature, limit),
            deadline,
        )

    def closed_cdf(self, deadline: Deadline | None = None) -> ClosedCdf:
        """The CDF as a record."""
        problem = self._problem
        return self._derived(
            "cdf", lambda limit: derive_cdf(problem, self._pieces, limit), deadline
        )

    def closed_quantile(self, deadline: Deadline | None = None) -> ClosedQuantile:
        """The quantile as a record, in `LEVEL`."""
        return self._derived(
            "quantile",
            lambda limit: derive_quantile(self._problem, self.closed_cdf(limit), LEVEL, limit),
            deadline,
        )

    def normalizer(self, deadline: Deadline | None = None) -> sp.Expr:
        """The integral of the formula as written."""
        return for_user(self.closed_normalizer(deadline).value, self._problem)

    def pdf(self, point: sp.Expr, deadline: Deadline | None = None) -> sp.Expr:
        """The normalised density."""
        problem, x = self._problem, self._problem.variable
        formula = divided(problem.expr, self.closed_normalizer(deadline).value)
        if not point.is_number:
            return self._at_symbol(formula, x, point)
        cases = []
        for lo, hi in problem.intervals if point.is_finite else ():
            inside = sp.And(self._at_most(lo, point), self._at_most(point, hi))
            if inside is not sp.false:
                side = -1 if self._at_most(hi, point) is sp.true else 1
                cases.append((self._at_number(formula, x, point, side, deadline), inside))
        return _first_of(cases, sp.S.Zero)

    def cdf(self, point: sp.Expr, deadline: Deadline | None = None) -> sp.Expr:
        """The distribution function."""
        formula, x = self.closed_cdf(deadline).cdf, self._problem.variable
        if not point.is_number:
            return self._at_symbol(formula, x, point)
        spans = [(piece.lo, piece.hi) for piece in self._pieces] or self._problem.intervals
        cases = [
            (sp.S.Zero, self._at_most(point, spans[0][0])),
            (sp.S.One, self._at_most(spans[-1][1], point)),
        ]
        # In a gap of the support, the CDF is written as a constant.
        if all(condition is not sp.true for _, condition in cases):
            return _first_of(cases, self._at_number(formula, x, point, -1, deadline))
        return _first_of(cases, sp.nan)

    def quantile(self, level: sp.Expr, deadline: Deadline | None = None) -> sp.Expr:
        """The inverse of the distribution function."""
        if not level.is_number:
            return self._at_symbol(self.closed_quantile(deadline).quantile, LEVEL, level)
        if not (_in_order(sp.S.Zero, level) and _in_order(level, sp.S.One)):
            raise InvalidDensityError(f"there is no quantile at {level}. Give a level from 0 to 1.")
        if exact(level) not in (0, 1):
            formula = self.closed_quantile(deadline).quantile
            return self._at_number(formula, LEVEL, level, -1, deadline)
        if not self._problem.parameters:
            return for_user(self._pieces[0].lo if level.is_zero else self._pieces[-1].hi)
        ends = one_formula(
            self.closed_cdf(deadline).cases,
            lambda closed: closed.pieces[0].x_lo if level.is_zero else closed.pieces[-1].x_hi,
        )
        return for_user(ends)

    def _derived(
        self, name: str, derive: Callable[[Deadline | None], Record], deadline: Deadline | None
    ) -> Record:
        """By the rules, or else by search. A search that failed may be tried with more time."""
        found = self._by_rules
        if deadline is not None and name in self._by_search:
            found = self._by_search
        elif name not in found:
            try:
                found[name] = derive(None)
            except NoClosedFormError as refusal:
                if deadline is None:
                    raise
                if deadline.remaining <= 0:
                    deadline.expired = True
                    raise _with_hint(refusal) from None
                found = self._by_search
        if name not in found:
            found[name] = derive(deadline)
        record: Record = found[name]
        return record

    def _at_most(self, lo: sp.Expr, hi: sp.Expr) -> sp.Basic:
        """That lo <= hi: true, false, or a condition on the parameters."""
        if sign_of_gap(lo, hi) is not None or (lo.is_number and hi.is_number):
            return sp.S(_in_order(lo, hi))
        return self._settled(sp.Le(exact(lo), exact(hi)))

    def _settled(self, relation: sp.Basic) -> sp.Basic:
        holds = self._assumptions.holds(relation) if relation.free_symbols else None
        return relation if holds is None else sp.S(holds)

    def _at_symbol(self, formula: sp.Expr, variable: sp.Symbol, point: sp.Expr) -> sp.Expr:
        return renamed(for_user(formula, self._problem), {variable: point})

    def _at_number(
        self,
        formula: sp.Expr,
        variable: sp.Symbol,
        point: sp.Expr,
        side: int,
        deadline: Deadline | None,
    ) -> sp.Expr:
        """The value, or the limit from `side` where the formula has none; a float for a float."""
        meant = exact(point)
        branch = formula.xreplace(
            {r: self._settled(r.xreplace({variable: meant})) for r in formula.atoms(Relational)}
        )
        if meant.is_Rational and _works_out_long_numbers(branch, variable):
            meant = shielded(meant)
        value = branch.xreplace({variable: meant})
        if value.has(sp.nan, sp.zoo):
            value = limit_at(branch, variable, exact(point), side, self._assumptions, deadline)
        elif value.free_symbols and point.has(sp.Float):
            return self._at_symbol(branch, variable, point)
        if value is None:
            raise NoClosedFormError(
                f"{brief(for_user(branch))} has no value at {point}. Take a point beside it."
            )
        if point.has(sp.Float) and value.is_number:
            return _rounded(value)
        return for_user(value, self._problem)


def _pieces_of(problem: Problem) -> tuple[Piece, ...]:
    """The pieces of a problem in numbers, once it is shown not to be negative."""
    try:
        return analyse(problem).pieces
    except UnsupportedError as beyond_doubles:
        # A law that no sampler can hold, such as the log-Cauchy, may still have closed forms.
        region = Region(replace(problem, relations=()))
        with suppress(Stuck, OutOfReach, *SYMPY_FAILURES):
            pieces = density_pieces(region)
            if region.proved:
                derive_cdf(problem, pieces)
                return pieces
        raise beyond_doubles from None


def _with_hint(refusal: NoClosedFormError) -> NoClosedFormError:
    """Say that the search was left out, unless the refusal has better advice."""
    reason, advice, _ = str(refusal).partition(NUMERIC_ADVICE)
    if not advice or "Assume" in reason:
        return refusal
    return NoClosedFormError(reason + OUT_OF_TIME + advice)


def _quadrature(problem: Problem) -> Ball:
    return Distribution(analyse(problem)).normalizer


def divided(expr: sp.Expr, normalizer: sp.Expr) -> sp.Expr:
    """The density over its normaliser, case by case."""
    if isinstance(normalizer, sp.Piecewise):
        cases = []
        for value, condition in normalizer.args:
            fixed = {condition.lhs: condition.rhs} if isinstance(condition, sp.Eq) else {}
            cases.append((divided(renamed(expr, fixed), value), condition))
        return sp.Piecewise(*cases, evaluate=False)
    quotient = expr / normalizer
    if normalizer.is_number:
        return quotient
    return min([quotient, sp.powsimp(quotient, combine="exp")], key=sp.count_ops)


def _first_of(cases: list[tuple[sp.Expr, sp.Basic]], otherwise: sp.Expr) -> sp.Expr:
    return sp.Piecewise(*cases, (otherwise, True))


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
