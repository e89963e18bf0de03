"""The formula as typed, at a point: exact on rationals, and in balls elsewhere.

It walks SymPy's tree as it stands, and shares no rewrite, chart or printer with the compiler.
"""

import enum
import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NoReturn, TypeAlias

import sympy as sp
from flint import acb, arb, fmpq, fmpz, fmpz_poly

from symsample._audit.functions import BALL_FUNCTIONS
from symsample._enclose.precision import working_precision
from symsample._model.literals import Literal, shortest_decimal

Value: TypeAlias = fmpq | arb

_PRECISIONS = (80, 256, 1100, 4400)
_MOST_EXACT_BITS = 20_000
_LARGEST_EXACT_FACTORIAL = 300
_MOST_SYMBOLIC_PARTS = 40
_CONSTANTS: dict[sp.Basic, Callable[[], arb]] = {
    sp.pi: arb.pi,
    sp.E: arb.const_e,
    sp.EulerGamma: arb.const_euler,
    sp.Catalan: arb.const_catalan,
    sp.GoldenRatio: lambda: (1 + arb(5).sqrt()) / 2,
}
_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_ELEMENTARY = (sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.sin, sp.cos, sp.tan)
_COMBINATORIAL = (sp.gamma, sp.factorial, sp.binomial, sp.rf, sp.ff)


class NoValue(enum.Enum):
    """Why there is no number. It is no truth value, so that it cannot pass for 0."""

    NOT_REAL = "is proved to be complex, or has no branch"
    SINGULAR = "divides by an exact 0, or is at a pole; a limit may exist"
    UNDECIDED = "could not be settled at any precision that was tried"

    def __bool__(self) -> NoReturn:
        raise TypeError("test a NoValue with isinstance")


class _NoValueError(Exception):
    def __init__(self, why: NoValue) -> None:
        self.why = why


class Typed:
    """A formula or a condition (1 where it holds, else 0) as a function of `symbols`.

    Floats in the formula mean their shortest decimals. A float that is passed as a value means
    exactly that double; pass `decimal(value)` for a parameter that a user typed. A tuple means the
    sum of its parts. Work with the balls that come back inside `working_precision`.
    """

    def __init__(self, expr: sp.Basic, symbols: Sequence[sp.Symbol]) -> None:
        self.expr, self.symbols = expr, tuple(symbols)

    def ball(
        self, *values: Any, accuracy: int = 50, most_bits: int = 1100, radius: arb | float = 0
    ) -> arb | NoValue:
        """A ball that holds the value, with `accuracy` bits or within `radius` if that is had."""
        answer: arb | NoValue = NoValue.UNDECIDED
        for bits in (bits for bits in _PRECISIONS if bits <= max(most_bits, _PRECISIONS[0])):
            with working_precision(bits + max(0, accuracy - 50)):
                walk = _Walk(zip(self.symbols, map(_value_of, values), strict=True))
                walk.may_use_algebra = bits > _PRECISIONS[0]
                try:
                    answer = arb(walk.settled(self.expr))
                except _NoValueError as error:
                    if error.why is not NoValue.UNDECIDED:
                        return error.why
                    continue
                if answer.rel_accuracy_bits() >= accuracy or answer.rad() < radius:
                    break
        return answer

    def value(self, *values: Any, accuracy: int = 50, most_bits: int = 4400) -> arb | NoValue:
        """An exact 0 or a ball with `accuracy` bits, whose midpoint may be used."""
        ball = self.ball(*values, accuracy=accuracy, most_bits=most_bits)
        is_wide = not isinstance(ball, NoValue) and ball.rel_accuracy_bits() < accuracy
        return NoValue.UNDECIDED if is_wide else ball


def decimal(value: float) -> Fraction:
    """The shortest decimal of a finite float, which is what a user means by it."""
    return Fraction(repr(float(value)))


def _value_of(value: Any) -> Value:
    if isinstance(value, fmpq | arb):
        return value
    if isinstance(value, sp.Basic):
        return _Walk(())[value]
    if isinstance(value, tuple):
        return reduce(operator.add, map(_value_of, value))
    if isinstance(value, Fraction):
        return fmpq(value.numerator, value.denominator)
    if hasattr(value, "__index__") or (abs(value) < 2**64 and float(value).is_integer()):
        return fmpq(int(value))
    return arb(float(value))


class _Walk(dict[sp.Basic, Value]):
    """The value of each subexpression at one point and one precision, computed on demand."""

    may_use_algebra = False

    def __missing__(self, expr: sp.Basic) -> Value:
        value = self._compute(expr)
        if isinstance(value, fmpq):
            value = value if value.height_bits() <= _MOST_EXACT_BITS else arb(value)
        elif not value.is_finite():
            raise _NoValueError(NoValue.UNDECIDED)
        self[expr] = value
        return value

    def settled(self, expr: sp.Basic, offset: Any = 0) -> Value:
        """The value of expr - offset, which is an exact 0 where algebra shows that."""
        value = self[expr] - offset if offset else self[expr]
        is_open = isinstance(value, arb) and value.contains(0) and not value.is_zero()
        if is_open and self.may_use_algebra and self._equals(expr, int(offset)):
            return fmpq(0)
        return value

    def _equals(self, expr: sp.Basic, whole: int) -> bool:
        """Balls never show that log(8)/log(2) is 3, or that sin(pi) is 0."""
        parts = [_MOST_SYMBOLIC_PARTS]

        def spelt(part: sp.Basic) -> sp.Basic:
            value = self[part]
            if isinstance(value, fmpq) and value.height_bits() <= 128:
                return sp.Rational(int(value.p), int(value.q))
            parts[0] -= 1
            if part in _CONSTANTS:
                return part
            if parts[0] < 0 or not isinstance(part, _ELEMENTARY):
                raise _NoValueError(NoValue.UNDECIDED)
            args = [spelt(arg) for arg in part.args]
            if isinstance(part, sp.Pow | sp.exp) and any(
                max(abs(r.p), r.q) > 64 for r in args[-1].atoms(sp.Rational)
            ):
                raise _NoValueError(NoValue.UNDECIDED)  # SymPy would build vast integers
            return part.func(*args)

        try:
            difference = spelt(expr) - whole
        except _NoValueError:
            return False
        return bool(difference == 0 or _in_prime_logs(difference) == 0)

    def _sign(self, expr: sp.Basic) -> int:
        value = self.settled(expr)
        if not (value > 0 or value < 0 or value == 0):
            raise _NoValueError(NoValue.UNDECIDED)
        return int(value > 0) - int(value < 0)

    def _floor(self, expr: sp.Basic) -> Value:
        value = self[expr]
        if isinstance(value, fmpq):
            return fmpq(value.floor())
        if not abs(value) < arb(2) ** _MOST_EXACT_BITS:
            return value + arb(0, 1)
        whole = value.floor().unique_fmpz()
        if whole is None:
            whole = value.unique_fmpz()
            if whole is None or not self.settled(expr, whole) == 0:
                raise _NoValueError(NoValue.UNDECIDED)
        return fmpq(whole)

    def _compute(self, expr: Any) -> Value:
        if expr.is_Atom:
            return _atom(expr)
        if expr.is_Add:
            return reduce(operator.add, map(self.__getitem__, expr.args))
        if expr.is_Mul:
            product = reduce(operator.mul, map(self.__getitem__, expr.args))
            return fmpq(0) if product == 0 else product
        if expr.is_Pow:
            return self._power(*expr.args)
        if isinstance(expr, sp.exp):
            return arb(self[expr.args[0]]).exp()
        if isinstance(expr, sp.CRootOf) and expr.is_real:
            coefficients = [int(c) for c in reversed(expr.poly.clear_denoms()[1].all_coeffs())]
            roots = fmpz_poly(coefficients).complex_roots()
            return sorted(z.real for z, _ in roots if z.imag.is_zero())[expr.index]
        if expr.is_Relational or expr.is_Boolean:
            return fmpq(int(self._holds(expr)))
        switched = self._switch(expr)
        return self._call(expr) if switched is None else switched

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Value:
        e = self[exponent]
        if e < 0 and isinstance(base, sp.gamma | sp.factorial):
            z = self[base.args[0]] + int(isinstance(base, sp.factorial))
            if isinstance(z, fmpq) and z.q == 1 and z <= 0:
                return fmpq(0)
        b = self.settled(base)
        if b == 0:
            if e < 0:
                raise _NoValueError(NoValue.SINGULAR)
            return fmpq(1 - self._sign(exponent))
        if isinstance(e, fmpq) and e.q == 1:
            if isinstance(b, fmpq) and abs(b) == 1:
                return b ** int(e.p % 2)
            if isinstance(b, fmpq) and abs(e) * b.height_bits() <= _MOST_EXACT_BITS:
                return b ** int(e.p)
            if e > 0 and arb(b).contains(0):  # Arb's power of such a ball is NaN
                return arb(0, abs(b).upper() ** e.p)
            return arb(b) ** e.p
        if b < 0 and (isinstance(e, fmpq) or not e.contains_integer()):
            raise _NoValueError(NoValue.NOT_REAL)
        if isinstance(b, fmpq) and isinstance(e, fmpq) and e.height_bits() <= 8:
            root = fmpq(b.p.root(int(e.q)), b.q.root(int(e.q)))
            if root ** int(e.q) == b and abs(e) * b.height_bits() <= _MOST_EXACT_BITS:
                return root ** int(e.p)
        return arb(b) ** arb(e)

    def _holds(self, condition: Any) -> bool:
        if condition.is_Relational:
            left, right = condition.args
            if left.is_infinite or right.is_infinite:
                return bool(condition.func(*(s if s.is_infinite else 0 for s in condition.args)))
            gap = self[left] - self[right]
            if not (gap > 0 or gap < 0):
                minus = sp.Mul(-1, right, evaluate=False)
                gap = self._sign(sp.Add(left, minus, evaluate=False))
            return bool(_RELATIONS[condition.rel_op](gap, 0))
        if isinstance(condition, sp.And | sp.Or):
            outcomes = (self[part] == 1 for part in condition.args)
            return all(outcomes) if isinstance(condition, sp.And) else any(outcomes)
        if isinstance(condition, sp.Not | sp.Xor | sp.ITE):
            return bool(condition.func(*(self[part] == 1 for part in condition.args)))
        raise _NoValueError(NoValue.UNDECIDED)

    def _switch(self, expr: Any) -> Value | None:
        """Functions with kinks and jumps, and those that are the identity on real numbers."""
        z = expr.args[0]
        match type(expr).__name__:
            case "Piecewise":
                for branch, condition in expr.args:
                    if self[condition] == 1:
                        return self[branch]
                raise _NoValueError(NoValue.NOT_REAL)
            case "Max" | "Min" as name:
                side = 1 if name == "Max" else -1
                return side * reduce(_larger, (side * self[arg] for arg in expr.args))
            case "Abs":
                return abs(self[z])
            case "sign":
                return fmpq(self._sign(z))
            case "Heaviside":
                return fmpq(int(side > 0)) if (side := self._sign(z)) else self[expr.args[1]]
            case "floor":
                return self._floor(z)
            case "ceiling":
                return -self._floor(sp.Mul(-1, z, evaluate=False))
            case "frac":
                whole = self._floor(z)
                return self.settled(z, whole.p) if isinstance(whole, fmpq) else arb(0.5, 0.5)
            case "Mod":
                n = expr.args[1]
                turns = sp.Mul(z, sp.Pow(n, -1, evaluate=False), evaluate=False)
                return self[n] * self[sp.frac(turns, evaluate=False)]
            case "re" | "conjugate" | "UnevaluatedExpr":
                return self[z]
        return None

    def _call(self, expr: Any) -> Value:
        if isinstance(expr, sp.hyper):
            upper, lower = ([acb(arb(self[p])) for p in group] for group in expr.args[:2])
            return _real(acb(arb(self[expr.argument])).hypgeom(upper, lower))
        if (function := BALL_FUNCTIONS.get(type(expr).__name__)) is None:
            raise _NoValueError(NoValue.UNDECIDED)
        args = [self[arg] for arg in expr.args]
        are_exact = all(isinstance(arg, fmpq) for arg in args)
        try:
            value = function(*(acb(arb(arg)) for arg in args))
        except (ValueError, TypeError):
            raise _NoValueError(NoValue.UNDECIDED) from None
        if not value.is_finite() and are_exact and _is_singular(expr, args[-1]):
            raise _NoValueError(NoValue.SINGULAR)
        if isinstance(expr, _COMBINATORIAL) and are_exact and all(arg.q == 1 for arg in args):
            if expr.func in (sp.gamma, sp.factorial) and args[0] <= _LARGEST_EXACT_FACTORIAL:
                return fmpq(fmpz.fac_ui(int(args[0].p) - (expr.func is sp.gamma)))
            if args[-1] >= 0 and (whole := value.unique_fmpz()) is not None:
                return fmpq(whole)
        return fmpq(0) if value.is_zero() else _real(value)


def _atom(expr: Any) -> Value:
    if isinstance(expr, Literal):
        expr = expr.value
    elif expr.is_Float:
        if abs(expr._mpf_[2]) > _MOST_EXACT_BITS:
            return arb(str(expr))
        expr = shortest_decimal(expr)
    if expr.is_Rational:
        return fmpq(int(expr.p), int(expr.q))
    if expr in _CONSTANTS:
        return _CONSTANTS[expr]()
    if expr is sp.true or expr is sp.false:
        return fmpq(int(bool(expr)))
    if expr is sp.nan or expr is sp.I:
        raise _NoValueError(NoValue.NOT_REAL)
    raise _NoValueError(NoValue.SINGULAR if expr.is_infinite else NoValue.UNDECIDED)


def _real(value: acb) -> arb:
    if not value.imag.contains(0):
        raise _NoValueError(NoValue.NOT_REAL)
    return value.real if value.is_finite() else arb.nan()


def _larger(a: Value, b: Value) -> Value:
    return a if a >= b else b if b >= a else arb(a).max(arb(b))


def _is_singular(call: sp.Expr, z: fmpq) -> bool:
    if isinstance(call, sp.gamma | sp.factorial | sp.loggamma | sp.polygamma):
        return bool(z.q == 1 and z <= 0)
    return bool(z == 0 or (abs(z) == 1 and len(call.args) == 1))


def _in_prime_logs(expr: sp.Expr) -> sp.Expr:
    """With logarithms of rationals split into those of primes, so that they can cancel."""

    def split(z: sp.Rational) -> sp.Expr:
        parts = ((1, z.p), (-1, z.q))
        return sp.Add(*(s * e * sp.log(int(p)) for s, n in parts for p, e in fmpz(n).factor()))

    logs = {
        call: split(z)
        for call in expr.atoms(sp.log)
        if (z := call.args[0]).is_Rational and math.log2(max(z.p, z.q)) <= 80
    }
    return sp.factor_terms(sp.together(expr.xreplace(logs))) if logs else sp.expand_mul(expr)
