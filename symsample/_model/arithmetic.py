"""SymPy's constructors, guarded so that a short input cannot cost unbounded time or memory.

SymPy evaluates as it builds: 9**9**9 and factorial(10**9) are worked out to the last digit.
Here such a number stays unevaluated, as a `Literal`. It may be a factor or a term whatever its
size, but as an argument or in an exponent it is refused if it is out of range.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from decimal import Decimal
from itertools import islice

import sympy as sp

from symsample._model.decimals import folded, hold, rational_value
from symsample._model.errors import InvalidDensityError
from symsample._model.literals import (
    LONG_SUM,
    Held,
    Literal,
    exact,
    is_long_power,
    power_of_ten,
    rebuilt,
    shielded,
)
from symsample._model.work_limit import limited_work

MOST_DIGITS = 4000  # Python does not print integers of more than 4300
LARGEST_EXPONENT = 1_000_000  # of ten, for a constant inside a function or an exponent
LARGEST_DEGREE = 200
LARGEST_SYMBOLIC_DEGREE = 8  # where a polynomial's other indices are not plain numbers
LARGEST_SPECIAL_ARGUMENT = 10_000
DEEPEST_CONSTANT = 6  # SymPy's cost of evaluating one multiplies with each function

_FACTOR_DIGITS = 40
_LARGEST_ROOT = 1000
_MOST_FACTORED_DIGITS = 400  # SymPy factors a number to take its root
_MOST_OPERATIONS = 10_000
_MOST_CALLS = 300_000
_MOST_GROWTH = 10_000
_ELEMENTARY = "sympy.functions.elementary"
_GAMMAS = (sp.gamma, sp.loggamma, sp.factorial, sp.binomial, sp.beta)
# At whole and half orders SymPy writes these out as sums or products of that many terms.
_EXPANDING = (sp.lowergamma, sp.uppergamma, sp.expint, sp.polygamma, sp.harmonic, sp.rf, sp.ff)
# Far beyond the square of the order, a few terms of a series give these.
_ASYMPTOTIC = (sp.besseli, sp.besselk, sp.erf, sp.erfc, sp.erfi, sp.lowergamma, sp.uppergamma)
_STEPS = (sp.floor, sp.ceiling, sp.frac, sp.Mod, sp.sign, sp.Min, sp.Max)
_LONGEST_EXPANSION = 30
_WHOLE_DEGREES = (sp.laguerre, sp.assoc_laguerre, sp.gegenbauer, sp.jacobi)


def number(text: str) -> sp.Expr:
    """The integer or held float that a decimal numeral names, with all of its digits."""
    mantissa, _, exponent = text.lower().partition("e")
    if len(text) > MOST_DIGITS or abs(int(exponent or 0)) > MOST_DIGITS:
        raise _too_many_digits()
    if text.isdigit():
        return sp.Integer(int(text))
    value = sp.Rational(*Decimal(text).as_integer_ratio())
    if not value or (Decimal(repr(float(text))) == Decimal(text) and float(text) > 1e-307):
        return hold(value)
    return Held(value, sp.Float(value, max(17, len(mantissa))))


def check_numbers(expr: sp.Basic) -> None:
    """Refuse a number in `expr` that would be too long once it is written exactly."""
    if any(_digits(atom) > MOST_DIGITS for atom in expr.atoms(sp.Rational, sp.Float)):
        raise _too_many_digits()


def total(terms: Sequence[sp.Expr]) -> sp.Expr:
    """The sum of `terms`."""
    coefficients = (rational_value(term) or term.as_coeff_Mul()[0] for term in terms)
    denominators = {c.q for c in coefficients if c.is_Rational}
    if sum(map(math.log10, denominators)) > 10 * MOST_DIGITS:
        raise _too_many_digits()
    return _checked(folded(sp.Add, terms))


def product(factors: Sequence[sp.Expr]) -> sp.Expr:
    """The product of `factors`."""
    parts = [part for factor in factors for part in sp.Mul.make_args(factor)]
    if sum(map(_digits, parts)) > 10 * MOST_DIGITS:
        raise _too_many_digits()
    # Roots of numbers merge into one root, whose order is the common denominator.
    roots = {p for p in parts if p.is_Pow and p.base.is_Rational and p.exp.is_Rational}
    if math.lcm(*(root.exp.q for root in roots)) > _LARGEST_ROOT:
        parts = [p.base ** _literal(p.exp) if p in roots else p for p in parts]
    return _checked(folded(sp.Mul, parts))


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """`base` raised to `exponent`."""
    if base is sp.E:
        return call(sp.exp, [exponent])
    if _magnitude(exponent) > MOST_DIGITS:
        raise _too_large()
    check_range(exponent)
    if _stalls(base, exponent):
        exponent = _literal(exponent)
    value = rational_value(base) if base.has(Held) else None
    if value and exponent.is_Integer and not is_long_power(value, exponent):
        return _checked(hold(value**exponent))
    return _checked(sp.Pow(base, exponent))


def call(function: type[sp.Basic], args: Sequence[sp.Basic], *, is_long: bool = False) -> sp.Basic:
    """A SymPy function applied to `args`, in a formula that may be long."""
    if any(arg.has(sp.nan) for arg in args):
        return sp.nan
    depth = max(map(_calls_deep, args))
    if depth >= DEEPEST_CONSTANT and all(arg.is_number for arg in args):
        raise InvalidDensityError(
            f"a constant is nested too deeply: the limit is {DEEPEST_CONSTANT} functions. "
            "Write its value as a number."
        )
    with _guard(args):
        return _call(function, args, is_long)


def cases(*branches: tuple[sp.Basic, sp.Basic]) -> sp.Expr:
    """The `Piecewise` of pairs of a value and a condition."""
    with _guard([condition for _, condition in branches]):
        return sp.Piecewise(*branches)


def _guard(args: Sequence[sp.Basic]) -> AbstractContextManager[None]:
    """SymPy may split each nested call into real and imaginary parts, so the cost can multiply."""
    if max(map(_calls_deep, args)) < 2:
        return nullcontext()
    size = sum(1 for arg in args for _ in sp.preorder_traversal(arg))
    return limited_work(_MOST_CALLS * (100 + size) // 100)


def _call(function: type[sp.Basic], args: Sequence[sp.Basic], is_long: bool) -> sp.Basic:
    for arg in args if function not in (sp.log, sp.Abs) else ():
        if _magnitude(arg) > MOST_DIGITS:
            raise _too_large()
        check_range(arg)
    if function is sp.exp:
        args = [_without_large_powers(arg) for arg in args]
    elif not function.__module__.startswith(_ELEMENTARY) and function is not sp.Mod:
        args = [_whole(arg) for arg in args]
        _check_special(function, args)
        args = [_order(function, arg) for arg in args]
    elif function in _STEPS and all(a.is_number for a in args) and any(a.has(Held) for a in args):
        # At a jump, no number of digits decides the value.
        return _checked(function(*map(exact, args)))
    is_plain = function.__module__.startswith(_ELEMENTARY) and not any(a.has(sp.log) for a in args)
    return _checked(rebuilt(function, args, is_long=is_long and is_plain))


def check_growth(expr: sp.Basic, length: int) -> None:
    """Refuse `length` characters that have become far more, by calls that repeat an argument."""
    parts = islice(sp.preorder_traversal(expr), _MOST_GROWTH + 20 * length, None)
    if next(parts, None) is not None:
        raise InvalidDensityError(
            "this call is too large once it is written out. Give it a shorter argument."
        )


def substitute(
    expr: sp.Basic, values: Mapping[sp.Symbol, sp.Expr], *, is_long: bool = False
) -> sp.Basic:
    """Replace symbols all at once, under the same guards."""
    if expr in values:
        return values[expr]
    if expr.free_symbols.isdisjoint(values):
        return expr
    if hasattr(expr, "bound_symbols"):
        return expr.subs(values, simultaneous=True)
    is_long = is_long or len(expr.args) > LONG_SUM
    args = [substitute(arg, values, is_long=is_long) for arg in expr.args]
    if expr.is_Pow:
        return power(*args)
    if isinstance(expr, sp.Max | sp.Min) and not all(arg.is_number for arg in args):
        return rebuilt(expr.func, args, is_long=is_long)
    if isinstance(expr, sp.Function | sp.Max | sp.Min) and not expr.is_Piecewise:
        return call(expr.func, args, is_long=is_long)
    if expr.is_Add or expr.is_Mul:
        return folded(expr.func, args)
    return compared(expr.func, *args) if expr.is_Relational else expr.func(*args)


def refolded(expr: sp.Basic) -> sp.Basic:
    """A formula that SymPy built from held numbers, with their sums and products worked out."""
    if isinstance(expr, Held) or not expr.has(Held):
        return expr
    args = [refolded(arg) for arg in expr.args]
    if expr.is_Add or expr.is_Mul:
        return folded(expr.func, args)
    return power(*args) if expr.is_Pow else expr.func(*args)


def compared(relation: type[sp.Basic], left: sp.Expr, right: sp.Expr) -> sp.Basic:
    """The relation, decided exactly if both sides are numbers."""
    if left.is_number and right.is_number and (left.has(Held) or right.has(Held)):
        return relation(exact(left), exact(right))
    return relation(left, right)


def _whole(arg: sp.Basic) -> sp.Basic:
    """A held float that is whole, as an integer: it may be a degree or an order."""
    value = rational_value(arg)
    return value if value is not None and value.is_Integer else arg


def _check_special(function: type[sp.Basic], args: Sequence[sp.Basic]) -> None:
    name = function.__name__
    if function.__module__.endswith("polynomials"):
        args = [exact(arg) if arg.is_number else arg for arg in args]
        plain = all(index.is_Number for index in args[1:-1])
        limit = LARGEST_DEGREE if plain else LARGEST_SYMBOLIC_DEGREE
        if args[0].is_Number and abs(args[0]) > limit:
            raise InvalidDensityError(
                f"the degree of {name} is too large: the limit is {limit}. "
                "Build the formula as a SymPy expression."
            )
        # SymPy would drop the fraction.
        if function in _WHOLE_DEGREES and args[0].is_Number and not args[0].is_Integer:
            raise InvalidDensityError(f"the degree of {name} must be whole. Write it with hyper.")
        # Every term repeats the argument, so nested polynomials grow geometrically.
        if args[0].is_Number and args[0] * sp.count_ops(args[-1]) > _MOST_OPERATIONS:
            raise InvalidDensityError(
                f"{name} is too large once it is written out. Give it a shorter argument."
            )
    elif function not in _GAMMAS and all(arg.is_number for arg in args):
        *orders, last = sizes = [_magnitude(arg) for arg in args]
        if function in _ASYMPTOTIC and all(2 * order <= last for order in orders):
            sizes = orders
        if function is sp.zeta and not orders and args[0].is_positive and last <= 18:
            sizes = []  # its first terms give it
        if max(sizes, default=0) > math.log10(LARGEST_SPECIAL_ARGUMENT):
            raise InvalidDensityError(
                f"a constant argument of {name} is too large: the limit is "
                f"{LARGEST_SPECIAL_ARGUMENT:,}. A constant factor can be left out."
            )


def _calls_deep(expr: sp.Basic) -> int:
    return max(map(_calls_deep, expr.args), default=0) + isinstance(expr, sp.Function)


def _stalls(base: sp.Expr, exponent: sp.Expr) -> bool:
    """Whether SymPy would work out a long number on the way to base**exponent."""
    if not exponent.is_Rational:
        return False
    if base.is_number and base.has(sp.I) and abs(exponent) > _LARGEST_ROOT:
        return True
    for factor in sp.Mul.make_args(base):
        inner, inner_exponent = factor.as_base_exp()
        if inner.is_Rational and inner_exponent.is_Rational and _digits(inner) > 0:
            merged = inner_exponent * exponent
            digits = _digits(inner)
            if merged.q > _LARGEST_ROOT or abs(merged.p) > MOST_DIGITS / digits:
                return True
            if merged.q > 1 and digits > _MOST_FACTORED_DIGITS:
                return True
    return False


def _without_large_powers(exponent: sp.Expr) -> sp.Expr:
    """Shield c in c*log(z), which `exp` would turn into z**c."""
    changes = {}
    for term in exponent.atoms(sp.Mul):
        coefficient, rest = term.as_coeff_Mul()
        logs = (f for f in sp.Mul.make_args(rest) if isinstance(f, sp.log))
        if any(_stalls(log.args[0], coefficient) for log in logs):
            changes[term] = _literal(coefficient) * rest
    return exponent.xreplace(changes)


def _order(function: type[sp.Basic], arg: sp.Basic) -> sp.Basic:
    """An argument of a special function, shielded if it could start a long expansion."""
    value = exact(arg) if arg.is_Float else rational_value(arg)
    if value is None or not (value.is_Rational and value.q <= 2):
        return arg
    if function in _EXPANDING and abs(value) > _LONGEST_EXPANSION:
        return _literal(value)
    return shielded(value) if arg.is_Rational else arg


def _literal(value: sp.Rational) -> sp.Expr:
    return Literal(value) if value > 0 else -Literal(-value)


def _digits(value: sp.Basic) -> float:
    """About how many digits a number has as a fraction; 0 for anything else."""
    value = value.value if isinstance(value, Held) else value
    if value.is_Rational:
        return math.log10(max(abs(value.p), value.q))
    return abs(_magnitude(value)) if value.is_Float else 0


def _magnitude(value: sp.Basic) -> float:
    """The decimal logarithm of a finite constant's size; 0 for anything else."""
    if not (isinstance(value, sp.Expr) and value.is_number):
        return 0
    parts = [part for part in value.evalf(15).as_real_imag() if part.is_Float and part]
    if not parts:
        return 0
    _, mantissa, exponent, _ = max(map(abs, parts))._mpf_
    bits: int = max(-(10**18), min(10**18, exponent))  # it may not fit a float
    return math.log10(int(mantissa)) + bits * math.log10(2)


def _checked(expr: sp.Basic) -> sp.Basic:
    check_numbers(expr)
    return expr


def check_range(expr: sp.Basic) -> None:
    """Refuse a constant in `expr` whose floor or sine would take SymPy millions of digits."""
    if not getattr(expr, "is_number", False):
        for arg in expr.args:
            check_range(arg)
    elif expr.args and abs(_magnitude(expr)) > LARGEST_EXPONENT:
        raise _too_large()


def with_short_factors(expr: sp.Expr) -> sp.Expr:
    """`expr` with each factor that is too long to write out as digits times a power of ten.

    SymPy itself makes them, as of exp(-1e5 - x**2) or binomial(20000, 10000)*x.
    """
    if all(_digits(atom) <= MOST_DIGITS for atom in expr.atoms(sp.Rational, sp.Float)):
        return expr
    if expr.is_Number:
        rounded = sp.Float(expr, 17) if expr.is_Float else expr.evalf(_FACTOR_DIGITS)
        digits, _, power = str(rounded).partition("e")
        return sp.Float(digits, len(digits)) * power_of_ten(int(power)) if power else expr
    if expr.is_Add and _digits((split := expr.primitive())[0]) > MOST_DIGITS:
        return with_short_factors(split[0]) * with_short_factors(split[1])
    if expr.is_Add or expr.is_Mul:
        return expr.func(*map(with_short_factors, expr.args))
    if expr.is_Piecewise:
        return sp.Piecewise(*((with_short_factors(value), case) for value, case in expr.args))
    return expr


def _too_many_digits() -> InvalidDensityError:
    return InvalidDensityError(
        f"a number is too large or too small: the limit is {MOST_DIGITS:,} digits. "
        "Leave out constant factors, or give the log-density."
    )


def _too_large() -> InvalidDensityError:
    return InvalidDensityError(
        f"a constant is too large or too small: the limit is 10**{LARGEST_EXPONENT} and its "
        f"reciprocal, and 10**{MOST_DIGITS} in an exponent or argument. "
        "Leave out constant factors, or give the log-density."
    )
