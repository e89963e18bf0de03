"""Exact numbers for floats, in a form that does not stall SymPy."""

import math
from fractions import Fraction
from typing import Any

import sympy as sp

# SymPy evaluates 12**(p/q) through integers of about p digits, and gamma(n) as a factorial.
_LARGEST_PLAIN = 1000


class Literal(sp.AtomicExpr):
    """A positive rational number that SymPy's automatic evaluation leaves alone.

    Pickles of densities with vast exponents refer to this class by name: it must not move.
    """

    is_number = True
    is_commutative = True
    is_positive = True
    is_finite = True

    __slots__ = ("value",)
    value: sp.Rational

    def __new__(cls, value: sp.Rational) -> "Literal":
        literal: Literal = super().__new__(cls)
        literal.value = sp.Rational(value)
        return literal

    def __getnewargs__(self) -> tuple[sp.Rational]:
        return (self.value,)

    def _hashable_content(self) -> tuple[int, int]:
        return (self.value.p, self.value.q)

    def _eval_is_integer(self) -> bool:
        return bool(self.value.q == 1)

    def _eval_is_even(self) -> bool:
        return bool(self.value.is_even)

    def _eval_evalf(self, prec: int) -> sp.Float:
        return self.value._eval_evalf(prec)

    def _sympystr(self, printer: Any) -> str:
        return str(printer._print(as_typed(self.value)))

    _latex = _sympystr

    def sort_key(self, order: Any = None) -> Any:
        """Sort as the number does."""
        return self.value.sort_key(order)


def shortest_decimal(number: sp.Float) -> sp.Rational:
    """The rational that a float means: 0.3 is 3/10."""
    double = float(number)
    is_double = number._prec <= 53 and math.isfinite(double) and abs(double) > 1e-307
    fraction = Fraction(repr(double) if is_double else str(number))
    return sp.Rational(fraction.numerator, fraction.denominator)


def as_typed(value: sp.Rational) -> sp.Expr:
    """A float where one means exactly `value` and is shorter to read, else `value`."""
    if value.q == 1 and abs(value) < 10**16:
        return value
    double = float(value)
    if not math.isfinite(double) or Fraction(repr(double)) != Fraction(value.p, value.q):
        return value
    return sp.Float(repr(double)) if len(repr(double)) < len(str(value)) else value


def shielded(value: sp.Rational) -> sp.Expr:
    """`value` itself where it is safe in an exponent, else as a `Literal`."""
    if value.q <= _LARGEST_PLAIN and abs(value) <= _LARGEST_PLAIN:
        return value
    return Literal(value) if value > 0 else -Literal(-value)


def exact(expr: sp.Basic, *, shield: bool = False) -> sp.Basic:
    """Replace floats by their shortest decimals, and shield those that could stall SymPy."""
    if expr.is_Float:
        digits, _, power = str(expr).partition("e")
        if power and abs(int(power)) > _LARGEST_PLAIN:
            return sp.Rational(digits) * 10 ** shielded(sp.Integer(int(power)))
        expr = shortest_decimal(expr)
    if expr.is_Rational:
        return shielded(expr) if shield else expr
    if not expr.args or isinstance(expr, sp.CRootOf):
        return expr
    if expr.is_Pow:
        return sp.Pow(exact(expr.base, shield=shield), exact(expr.exp, shield=True))
    if isinstance(expr, sp.exp):
        # exp(c*log(z)) evaluates to z**c.
        terms = sp.Add.make_args(expr.args[0])
        return sp.exp(sp.Add(*(exact(term, shield=term.has(sp.log)) for term in terms)))
    if isinstance(expr, sp.Function):
        combinatorial = (sp.gamma, sp.loggamma, sp.factorial, sp.binomial, sp.beta)
        shield = isinstance(expr, combinatorial) and not expr.free_symbols
    return expr.func(*(exact(arg, shield=shield) for arg in expr.args))


def readable(expr: sp.Basic) -> sp.Basic:
    """Undo `exact` for display: literals and long decimals become floats again."""
    floats = {}
    for atom in expr.atoms(Literal, sp.Rational):
        value = atom.value if isinstance(atom, Literal) else atom
        typed = as_typed(value)
        if typed.is_Float and (isinstance(atom, Literal) or value.q > _LARGEST_PLAIN):
            floats[atom] = sp.Float(typed, 17)
        elif isinstance(atom, Literal):
            floats[atom] = sp.Float(value, 17)
    return expr.xreplace(floats)
