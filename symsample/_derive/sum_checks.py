"""Tests of a mass function's closed forms against its own terms, in balls.

They need no numeric law, so they reach the edges of the assumptions and values from 1e-6 to 1e6.
A test fails only where balls show a fault.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice

import sympy as sp

from symsample._derive.assumptions import Assumptions, Substitution
from symsample._derive.numeric import Ball, Values, arb, evaluate, evaluator, is_complex_at
from symsample._derive.runs import integer_ranges
from symsample._derive.special_values import special_values
from symsample._enclose.precision import working_precision
from symsample._model.budget import SECOND, attempt
from symsample._model.problem import Problem

_BITS = 256
_WORK_FOR_A_SAMPLE = 0.02 * SECOND
_TOLERANCE = 1e-10
_SUMMED = 60
_MOST_SPECIAL = 8
_DISTANCES = (0, 1, 4, 37, 1000, 10**6)
_LEVELS = (0.0131, 0.5317, 0.9931)


class SumChecks:
    """Each test gives the values of the parameters at which a formula fails, or None."""

    def __init__(self, problem: Problem, known: Assumptions, ordinary: Sequence[Substitution]):
        self._f, self._k = problem.expr, problem.variable
        self._ranges = integer_ranges(problem)
        self._samples: list[Substitution] = []
        if problem.parameters:
            special = islice(special_values(known, self._f, ordinary), _MOST_SPECIAL)
            self._samples = [*ordinary, *known.edge_samples, *special]

    def negative_term(self) -> Substitution | None:
        """Where one of the terms is negative."""

        def fails(values: Values) -> bool:
            term = evaluator(self._f, self._k, values)
            return any(term(at) < 0 for at in self._places(values, _DISTANCES))

        return self._first(fails)

    def total_fault(self, total: sp.Expr) -> Substitution | None:
        """Where a total is less than some of its terms, or more than all of them."""

        def fails(values: Values) -> bool:
            claimed, term = evaluate(total, values), evaluator(self._f, self._k, values)
            if not claimed.is_finite():
                return is_complex_at(total, values)
            places = self._places(values, range(_SUMMED))
            terms = [term(at) for at in places]
            summed = sum(terms, arb(0))
            if claimed < summed * (1 - _TOLERANCE):
                return True
            is_whole = self._are_all(places, values) or self._have_died_out(terms, summed)
            return is_whole and bool(claimed > summed * (1 + _TOLERANCE))

        return self._first(fails)

    def cdf_fault(self, cdf: sp.Expr, total: sp.Expr) -> Substitution | None:
        """Where a CDF leaves its range, or does not rise by the masses."""

        def fails(values: Values) -> bool:
            term, below = (evaluator(expr, self._k, values) for expr in (self._f, cdf))
            mass, (lo, hi) = evaluate(total, values), self._ends(values)
            if abs(below(hi) - 1) > _TOLERANCE:
                return True
            for at in self._places(values, _DISTANCES):
                level, before = below(at), arb(0) if at == lo else below(at - 1)
                if abs(level - 0.5) > 0.5 + _TOLERANCE:
                    return True
                if abs(level - before - term(at) / mass) > _TOLERANCE:
                    return True
            return False

        return self._first(fails) if len(self._ranges) == 1 else None

    def quantile_fault(self, quantile: sp.Expr, u: sp.Symbol, cdf: sp.Expr) -> Substitution | None:
        """Where a quantile is not the least integer at which the CDF reaches its level."""

        def fails(values: Values) -> bool:
            place, below = evaluator(quantile, u, values), evaluator(cdf, self._k, values)
            lo, hi = self._ends(values)
            return any(
                (at := place(level)) < lo
                or at > hi
                or below(at) < level
                or (at > lo and below(at - 1) > level)
                for level in map(arb, _LEVELS)
            )

        return self._first(fails)

    def _first(self, fails: Callable[[Values], bool]) -> Substitution | None:
        with working_precision(_BITS):
            for sample in self._samples:
                values = {symbol: evaluate(value, {}) for symbol, value in sample.items()}
                if attempt(partial(fails, values), _WORK_FOR_A_SAMPLE):
                    return sample
        return None

    def _ends(self, values: Values) -> tuple[Ball, Ball]:
        """The first and the last integer; NaN for an infinite end."""
        return evaluate(self._ranges[0][0], values), evaluate(self._ranges[-1][1], values)

    def _places(self, values: Values, distances: Sequence[int]) -> list[Ball]:
        """Integers of the first range, at distances from its start, or else its end, or else 0."""
        ends = self._ranges[0]
        lo, hi = (evaluate(end, values) for end in ends)
        if not ends[0].is_infinite:
            places = [lo + distance for distance in distances]
            return [at for at in places if at.is_exact() and (ends[1].is_infinite or at <= hi)]
        top = arb(0) if ends[1].is_infinite else hi
        return [top - distance for distance in distances] if top.is_exact() else []

    def _are_all(self, places: list[Ball], values: Values) -> bool:
        lo, hi = self._ends(values)
        return len(self._ranges) == 1 and bool(places) and places[0] == lo and places[-1] == hi

    def _have_died_out(self, terms: list[Ball], summed: Ball) -> bool:
        """Whether the terms of a product have fallen ever faster, or steadily, to nothing."""
        (lo, hi), factors = self._ranges[0], sp.Mul.make_args(self._f)
        if len(self._ranges) > 1 or (lo.is_infinite and hi.is_infinite) or len(terms) < _SUMMED:
            return False
        if any(f.is_Piecewise or (f.is_Add and not f.is_polynomial(self._k)) for f in factors):
            return False  # a mixture may have another mode
        third, second, last = terms[-3:]
        falls = last < second / 2 and last * third < second**2 * (1 + _TOLERANCE)
        return bool(falls and last < summed * 1e-15)
