"""The only place where the rules learn the sign of a constant or of a function."""

from dataclasses import dataclass, field
from fractions import Fraction

import sympy as sp

from symsample._derive import measured
from symsample._derive.assumptions import Assumptions
from symsample._derive.numeric import Ball, evaluate, sampled_sign, sign_at, to_ball
from symsample._derive.parameters import region_of
from symsample._enclose.precision import working_precision
from symsample._model.budget import spend
from symsample._model.literals import Literal
from symsample._model.steps import Part

_ULPS = Fraction(4, 2**52)


class Stuck(Exception):  # noqa: N818
    """A rule does not apply, or cannot establish a condition that it needs."""


class OutOfReach(Exception):  # noqa: N818
    """The whole search should stop; the message says why."""


def plain(constant: sp.Expr) -> sp.Expr:
    """Do the arithmetic between literals, which SymPy treats as symbols."""
    if isinstance(constant, Literal):
        return constant.value
    if constant.is_Add or constant.is_Mul:
        return constant.func(*map(plain, constant.args)) if constant.has(Literal) else constant
    if constant.is_Pow and constant.exp.is_Integer and abs(constant.exp) <= 8:
        return plain(constant.base) ** constant.exp
    return constant


@dataclass
class Oracle:
    """Answers questions about constants, and remembers the floats that it matched.

    Signs of constants in ordinary symbols are proved from `assumptions`.
    """

    matched: list[tuple[sp.Expr, sp.Expr]] = field(default_factory=list)
    assumptions: Assumptions | None = None

    def sign(self, constant: sp.Expr) -> int:
        """-1, 0 or 1. Raises `Stuck` where that is not known."""
        constant = plain(constant)
        if constant.is_infinite and constant in (sp.oo, -sp.oo):
            return 1 if constant is sp.oo else -1
        if constant.free_symbols and self.assumptions is not None:
            sign = self.assumptions.sign(constant)
        elif constant.free_symbols and region_of(constant) is None:
            answers = {1: constant.is_positive, -1: constant.is_negative, 0: constant.is_zero}
            sign = next((sign for sign, holds in answers.items() if holds), None)
        else:
            sign = sign_at(constant)
        if (
            sign is None
            and measured.operations(constant) < 60
            and measured.expanded(constant, log=False) == 0
        ):
            return 0
        if sign is None:
            raise Stuck
        return sign

    def is_zero(self, constant: sp.Expr) -> bool:
        """Whether a constant is exactly zero; in parameters, whether it is so for all values."""
        if (region := region_of(constant)) is not None:
            constant = plain(constant)
            return not sampled_sign(constant, quick=True) and region.signs(constant) == {0}
        return self.sign(constant) == 0

    def add(self, first: sp.Expr, second: sp.Expr) -> sp.Expr:
        """The sum of two exponents, rid of the rounding in a float such as k - 1."""
        first, second = plain(first), plain(second)
        if first.is_Integer or second.is_Integer:
            return first + second
        return self._match(first + second, first, second)

    def multiply(self, first: sp.Expr, second: sp.Expr) -> sp.Expr:
        """The product of two exponents, rid of the rounding in a float such as 1/k."""
        first, second = plain(first), plain(second)
        product = first * second
        if abs(first) == 1 or abs(second) == 1:
            return product
        if not product.is_Rational:
            if product.free_symbols and product.as_numer_denom()[1].has(sp.Add):
                return measured.cancelled(product)
            return measured.multiplied_out(product)
        return self._match(product, product) if abs(product) > sp.S.Half**4 else product

    def is_ratio(self, first: sp.Expr, second: sp.Expr, ratio: int) -> bool:
        """Whether first/second is `ratio`, exactly or but for the rounding of floats."""
        quotient = plain(first / second)
        if quotient.is_Rational:
            return bool(abs(quotient - ratio) < 1e-12 and self._match(quotient, quotient) == ratio)
        return self.is_zero(quotient - ratio)

    def _match(self, value: sp.Expr, *operands: sp.Expr) -> sp.Expr:
        if not value.is_Rational or value.q < 10**9 or not all(o.is_Rational for o in operands):
            return value
        exactly = Fraction(value.p, value.q)
        nearest = exactly.limit_denominator(12)
        size = max([Fraction(1), *(abs(Fraction(o.p, o.q)) for o in operands)])
        if abs(exactly - nearest) > _ULPS * size:
            return value
        simple = sp.Rational(nearest.numerator, nearest.denominator)
        self.matched.append((value, simple))
        return simple


@dataclass
class Search:
    """What one search for an antiderivative may still spend, and what it has relied on."""

    oracle: Oracle
    elementary: bool  # stop at anything that has no elementary inverse
    budget: int  # how many more factors may be put in normal form
    signs: list[tuple["Scope", sp.Expr]] = field(default_factory=list)
    rules: list[tuple[Part, ...]] = field(default_factory=list)

    def spend(self, work: int = 1) -> None:
        """Count work in place of time, so that a busy machine finds the same results."""
        spend(10 * work)
        self.budget -= work
        if self.budget < 0:
            raise OutOfReach("no rule applies")


@dataclass(frozen=True)
class Scope:
    """A variable on one piece, known by a sample value and by the substitutions that made it."""

    x: sp.Symbol
    sample: Ball
    search: Search
    parent: "Scope | None" = None
    definition: sp.Expr | None = None

    @classmethod
    def at(cls, x: sp.Symbol, sample: Fraction, search: Search) -> "Scope":
        """The scope of the density's own variable."""
        with working_precision(512):
            return cls(x, to_ball(sample), search)

    @property
    def oracle(self) -> Oracle:
        """The oracle for constants."""
        return self.search.oracle

    @property
    def depth(self) -> int:
        """How many substitutions led here."""
        return 0 if self.parent is None else self.parent.depth + 1

    def value(self, expr: sp.Expr) -> Ball:
        """The value at the sample."""
        with working_precision(512):
            return evaluate(expr, {self.x: self.sample})

    def sign(self, expr: sp.Expr) -> int:
        """The sign at the sample. That it holds on the whole piece is established afterwards."""
        if not expr.has(self.x):
            return self.oracle.sign(expr)
        value = self.value(expr)
        if not (value > 0 or value < 0):
            raise Stuck
        self.search.signs.append((self, expr))
        return 1 if value > 0 else -1

    def substituted(self, definition: sp.Expr) -> "Scope":
        """The scope of a new variable, equal to `definition`."""
        t = sp.Dummy("tswvzyr"[self.depth % 7], real=True)
        return Scope(t, self.value(definition), self.search, self, definition)

    def leave_elementary(self) -> None:
        """Note that the result will have no elementary inverse."""
        if self.search.elementary:
            raise OutOfReach("the quantile is not an elementary function")
