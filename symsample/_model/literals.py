"""Exact numbers for floats, in a form that does not stall SymPy."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.core.function import Application

# SymPy evaluates 12**(p/q) through integers of about p digits, and gamma(n) as a factorial.
_LARGEST_PLAIN = 1000
_MOST_DIGITS_IN_A_POWER, _MOST_DIGITS_IN_A_ROOT = 1000, 60
LONG_SUM = 40  # in so many terms, SymPy's questions about each function add up to seconds
_ALWAYS_EVALUATED = (sp.re, sp.im, sp.arg, sp.conjugate, sp.logic.boolalg.BooleanFunction)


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

    def _mpmathcode(self, printer: Any) -> str:
        return f"({printer._print(self.value)})"

    _pythoncode = _numpycode = _lambdacode = _mpmathcode

    def sort_key(self, order: Any = None) -> Any:
        """Sort as the number does."""
        return self.value.sort_key(order)


class Held(sp.Expr):
    """A positive rational number that reads as a float, and that SymPy never rounds.

    It stands only in what a user typed: `exact` gives its value. The float is its second
    argument, so that a search for floats finds it. Pickles name this class: it must not move.
    """

    is_number = True
    is_commutative = True
    is_positive = True
    is_finite = True

    __slots__ = ()

    def __new__(cls, value: sp.Rational, shown: sp.Float | None = None) -> "Held":
        number: Held = super().__new__(cls, value, _as_float(value) if shown is None else shown)
        return number

    @property
    def value(self) -> sp.Rational:
        """What it means."""
        return self.args[0]

    @property
    def shown(self) -> sp.Float:
        """How it reads."""
        return self.args[1]

    def _eval_evalf(self, prec: int) -> sp.Float:
        return self.value._eval_evalf(prec)

    def _sympystr(self, printer: Any) -> str:
        return str(printer._print(self.shown))

    def _pretty(self, printer: Any) -> Any:
        return printer._print(self.shown)

    def _mpmathcode(self, printer: Any) -> str:
        return f"({printer._print(self.value)})"

    _latex = _ccode = _fcode = _sympystr
    _pythoncode = _numpycode = _lambdacode = _mpmathcode

    def sort_key(self, order: Any = None) -> Any:
        """Sort as the number does."""
        return self.value.sort_key(order)


def _as_float(value: sp.Rational) -> sp.Float:
    return sp.Float(value.p / value.q) if 1e-307 < value < 1e308 else sp.Float(value, 17)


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


def is_long_power(base: sp.Expr, exponent: sp.Expr) -> bool:
    """Whether SymPy would write the power of the numbers in `base` out in very many digits."""
    if not exponent.is_Rational or abs(exponent) == 1:
        return False
    for factor in sp.Mul.make_args(base):
        number, inner = factor.as_base_exp()
        if number.is_Rational and inner.is_Rational:
            digits, power = math.log10(max(abs(number.p), number.q)), inner * exponent
            if digits * abs(power) > _MOST_DIGITS_IN_A_POWER:
                return True
            if power.q > 1 and digits * power.q > _MOST_DIGITS_IN_A_ROOT:
                return True
    return False


def exact(
    expr: sp.Basic, symbols: Mapping[sp.Symbol, sp.Symbol] | None = None, *, shield: bool = False
) -> sp.Basic:
    """Replace floats by their shortest decimals, and shield those that could stall SymPy.

    `symbols` are renamed in the same pass.
    """
    return _exact(expr, symbols or {}, shield=shield, is_long=False)


def _exact(
    expr: sp.Basic, symbols: Mapping[sp.Symbol, sp.Symbol], *, shield: bool, is_long: bool
) -> sp.Basic:
    if isinstance(expr, Held):
        expr = expr.shown if shortest_decimal(expr.shown) == expr.value else expr.value
    if expr.is_Float:
        digits, _, power = str(expr).partition("e")
        if power and abs(int(power)) > _LARGEST_PLAIN:
            return sp.Rational(digits) * power_of_ten(int(power))
        expr = shortest_decimal(expr)
    if expr.is_Rational:
        return shielded(expr) if shield else expr
    if not expr.args or isinstance(expr, sp.CRootOf):
        return symbols.get(expr, expr)
    is_long = is_long or len(expr.args) > LONG_SUM

    def part(arg: sp.Basic, shield: bool) -> sp.Basic:
        return _exact(arg, symbols, shield=shield, is_long=is_long)

    if expr.is_Pow:
        base, exponent = part(expr.base, shield), part(expr.exp, True)
        if (base, exponent) != expr.args and is_long_power(base, exponent):
            exponent = Literal(exponent) if exponent > 0 else -Literal(-exponent)
        return sp.Pow(base, exponent)
    if isinstance(expr, sp.exp):
        # exp(c*log(z)) evaluates to z**c.
        terms = sp.Add.make_args(expr.args[0])
        is_long = is_long or len(terms) > LONG_SUM
        exponent = sp.Add(*(part(term, term.has(sp.log)) for term in terms))
        return rebuilt(expr.func, [exponent], is_long=is_long and not exponent.has(sp.log))
    if isinstance(expr, sp.Function):
        combinatorial = (sp.gamma, sp.loggamma, sp.factorial, sp.binomial, sp.beta)
        shield = isinstance(expr, combinatorial) and not expr.free_symbols
    if shield and (expr.is_Add or expr.is_Mul) and expr.has(Held):
        # Numbers that are still apart must meet before they become opaque.
        return part(part(expr, False), True)
    return rebuilt(expr.func, [part(arg, shield) for arg in expr.args], is_long=is_long)


def power_of_ten(power: int) -> sp.Expr:
    """10**power, which is not written out if it is long."""
    return 10 ** shielded(sp.Integer(power))


def replaced(
    expr: sp.Basic, parts: Mapping[sp.Basic, sp.Basic], *, is_long: bool = False
) -> sp.Basic:
    """As `xreplace`, but within a long sum no function of a symbol is evaluated again."""
    if expr in parts:
        return parts[expr]
    is_long = is_long or len(expr.args) > LONG_SUM
    args = [replaced(arg, parts, is_long=is_long) for arg in expr.args]
    if all(new is old for new, old in zip(args, expr.args, strict=True)):
        return expr
    return rebuilt(expr.func, args, is_long=is_long)


def rebuilt(kind: Any, args: Sequence[sp.Basic], *, is_long: bool) -> sp.Basic:
    """A node from its arguments. In a long formula, a function of a symbol is not evaluated."""
    if (
        is_long
        and isinstance(kind, type)
        and issubclass(kind, Application | sp.Rel)
        and not issubclass(kind, _ALWAYS_EVALUATED)
        and any(arg.free_symbols for arg in args)
        and not any(arg.has(sp.I) for arg in args)
    ):
        return kind(*args, evaluate=False)
    return kind(*args)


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
    return replaced(expr, floats) if floats else expr
