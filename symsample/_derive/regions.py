"""A set of parameter values on which one derivation holds."""

import random
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import sympy as sp

from symsample._derive import measured
from symsample._derive.assumptions import Assumptions, Substitution
from symsample._derive.numeric import sampled_sign
from symsample._derive.parameters import Parameter, Undecided, renamed
from symsample._derive.signs import ANY, NONZERO, SIGNS_OF, Signs
from symsample._model.budget import charge
from symsample._model.errors import NoClosedFormError
from symsample._model.literals import readable
from symsample._model.problem import Problem

_SAMPLES = 5
_FAR_SAMPLES = 150
_OPERATORS = {frozenset(signs): operator for operator, signs in SIGNS_OF.items()}


def relation_for(constant: sp.Expr, signs: Signs) -> sp.Basic:
    """That a constant has one of some signs, as people write it: s > -1, or a < b."""
    operator = _OPERATORS[signs]
    number, rest = constant.as_coeff_Add()
    summands = sp.Add.make_args(rest)
    left = sp.Add(*(term for term in summands if not term.could_extract_minus_sign()))
    if left == 0:
        return relation_for(-constant, frozenset(-sign for sign in signs))
    factor = left.as_coeff_Mul()[0]
    return sp.Rel(left / factor, (left - rest - number) / factor, operator, evaluate=False)


def worded(relation: sp.Basic) -> str:
    """A relation in the usual signs."""
    if isinstance(relation, sp.Eq | sp.Ne):
        sign = "=" if isinstance(relation, sp.Eq) else "!="
        return f"{readable(relation.lhs)} {sign} {readable(relation.rhs)}"
    return str(readable(relation))


class Region:
    """The allowed values of a problem's parameters at which some constants have given signs.

    `problem` is the same problem in `Parameter`s, and `restored` takes results back.
    """

    def __init__(self, problem: Problem, decided: Mapping[sp.Expr, Signs] | None = None) -> None:
        self.original = problem
        self.decided = dict(decided or {})
        self.conditions = tuple(relation_for(*pair) for pair in self.decided.items())
        self.assumptions = Assumptions(problem.parameters, (*problem.relations, *self.conditions))
        self.respelt: dict[sp.Expr, sp.Expr] = {}
        self.proved = True  # until a sign is taken from samples alone

    @cached_property
    def samples(self) -> list[Substitution]:
        """Allowed values. The first guides the search, and all of them check its result."""
        return self.assumptions.samples(_SAMPLES if self.assumptions.symbols else 1)

    @cached_property
    def parameters(self) -> dict[sp.Symbol, Parameter]:
        """The stand-in for each symbol."""
        if not self.samples:
            raise NoClosedFormError(
                f"no values of the parameters of {self.original.written} were found that meet "
                "all the assumptions. Look for a contradiction, or assume simpler relations."
            )
        facts = {1: {"positive": True}, -1: {"negative": True}, None: {}, 0: {}}
        return {
            symbol: Parameter(symbol.name, value, self, **facts[self.assumptions.sign(symbol)])
            for symbol, value in self.samples[0].items()
        }

    @cached_property
    def problem(self) -> Problem:
        """The problem in stand-ins. To the rules it has no parameters."""
        given, names = self.original, self.parameters
        intervals = tuple((renamed(lo, names), renamed(hi, names)) for lo, hi in given.intervals)
        expr = renamed(given.expr, names)
        return replace(given, expr=expr, intervals=intervals, parameters=(), relations=())

    def restored(self, expr: sp.Basic) -> sp.Basic:
        """A formula with the problem's own symbols in place of the stand-ins."""
        return renamed(expr, {new: old for old, new in self.parameters.items()})

    def pinned(self, sample: Substitution) -> dict[sp.Symbol, Parameter]:
        """For each stand-in, one that means only its value in `sample`."""
        return {new: Parameter(old.name, sample[old]) for old, new in self.parameters.items()}

    def narrowed(self, constant: sp.Expr, signs: Signs) -> "Region":
        """The part of the region on which a constant has one of some signs."""
        return Region(self.original, {**self.decided, constant: signs})

    def signs(self, expr: sp.Expr) -> Signs:
        """The signs that are not ruled out."""
        charge(expr, 6)
        if expr.is_positive or expr.is_negative:
            return frozenset({1 if expr.is_positive else -1})
        return self._signs(self.restored(expr))

    def sign(self, constant: sp.Expr) -> int | None:
        """The sign throughout the region; None if it is not real. May raise `Undecided`."""
        signs = self.signs(constant)
        if len(signs) == 1:
            return min(signs)
        if not constant.free_symbols <= set(self.parameters.values()):
            return None
        factors = _factors(constant)
        if len(factors) > 1 or factors[0][1] != 1:
            product = 1
            for base, exponent in factors:
                if exponent.is_even and 0 not in self.signs(base):
                    continue
                sign = self.sign(base) if base.free_symbols else sampled_sign(base)
                if sign is None or (sign <= 0 and not exponent.is_Integer):
                    return None
                product *= sign ** abs(int(exponent)) if exponent.is_Integer else 1
            return product
        if isinstance(constant, sp.log):
            return self.sign(constant.args[0] - 1)
        if isinstance(constant, sp.gamma | sp.beta):
            return 1 if all(self.sign(arg) == 1 for arg in constant.args) else None
        if (gap := self._without_logs(constant)) is not None:
            return self.sign(gap)
        if (squares := self._without_roots(constant)) is not None:
            return self.sign(squares)
        return self._settle(constant, [frozenset({sign}) for sign in (1, -1, 0) if sign in signs])

    def require_nonzero(self, constant: sp.Expr) -> None:
        """Raise `Undecided` if a constant may vanish."""
        if 0 not in self.signs(constant):
            return
        for base, exponent in _factors(constant):
            if base.free_symbols and not exponent.is_negative and 0 in (signs := self.signs(base)):
                if isinstance(base, sp.log):
                    self.require_nonzero(base.args[0] - 1)
                elif (gap := self._without_logs(base)) is not None:
                    self.require_nonzero(gap)
                elif signs != {0}:
                    self._settle(base, [signs & NONZERO, frozenset({0})])

    def _without_logs(self, constant: sp.Expr) -> sp.Expr | None:
        """For log(p) - log(q), p - q, which has its sign."""
        if constant.is_Add and len(constant.args) == 2:
            for first, second in (constant.args, constant.args[::-1]):
                if isinstance(first, sp.log) and isinstance(-second, sp.log):
                    return first.args[0] - (-second).args[0]
        return None

    def _without_roots(self, constant: sp.Expr) -> sp.Expr | None:
        """For p - q with positive terms, p**2 - q**2 if that is rid of square roots."""
        if not constant.is_Add or len(constant.args) != 2 or constant.is_rational_function():
            return None
        for first, second in (constant.args, constant.args[::-1]):
            if self.signs(first) == {1} and self.signs(second) == {-1}:
                squares = first**2 - second**2
                return squares if squares.is_rational_function() else None
        return None

    def _signs(self, expr: sp.Expr) -> Signs:
        mirrored = frozenset(-sign for sign in self.decided.get(-expr, ANY))
        signs: Signs = self.decided.get(expr, ANY) & mirrored
        return signs if len(signs) == 1 else signs & self.assumptions.signs(expr)

    def _settle(self, constant: sp.Expr, options: list[Signs]) -> int | None:
        """Ask for a split, unless the sign is beyond proof and no value gives another."""
        own, sign = self.restored(constant), sampled_sign(constant)
        is_algebraic = own.is_polynomial() and own.is_rational_function()
        if is_algebraic or not sign or not self._keeps_sign(constant, sign):
            raise Undecided(own, options)
        self.proved = False
        self.decided[own] = frozenset({sign})
        return sign

    def _keeps_sign(self, constant: sp.Expr, sign: int) -> bool:
        points = (*self.samples, *self.assumptions.edge_samples, *self._far_samples)
        values = ({self.parameters[s]: v for s, v in point.items()} for point in points)
        return all(sampled_sign(constant, at, quick=True) in (sign, None) for at in values)

    @cached_property
    def _far_samples(self) -> list[Substitution]:
        generator = random.Random(0)

        def moved(value: sp.Expr) -> sp.Expr:
            size = sp.Integer(2) ** round(generator.gauss(0, 6))
            return generator.choice((value, value * size, value + size, value - size))

        points = (
            {symbol: moved(value) for symbol, value in generator.choice(self.samples).items()}
            for _ in range(_FAR_SAMPLES)
        )
        return [point for point in points if self.assumptions.allows(point)]


def _factors(constant: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Bases and exponents, so that each question is about as simple a constant as can be."""
    if constant.is_Add and constant.is_rational_function() and measured.operations(constant) < 80:
        factored = measured.factored(constant)
        if len([f for f in sp.Mul.make_args(factored) if f.free_symbols]) > 1 or any(
            f.is_Pow for f in sp.Mul.make_args(factored)
        ):
            constant = factored
        else:
            constant = measured.expanded(constant)
    return [f.args if f.is_Pow else (f, sp.S.One) for f in sp.Mul.make_args(constant)]
