"""Turn what a user passes into checked SymPy objects, arrays and counts. Nothing is coerced."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from symsample._model.arithmetic import check_numbers
from symsample._model.decimals import plain_numbers
from symsample._model.errors import (
    InvalidDensityError,
    SymsampleError,
    UnsupportedError,
    WrongTypeError,
)
from symsample._model.formula import parse_formula
from symsample._model.literals import Held, exact
from symsample._model.tokens import spelt_out


def as_expression(value: object, role: str, symbols: Iterable[sp.Symbol] = ()) -> sp.Expr:
    """`value` as an expression. `role` names it in errors; text may use `symbols`."""
    expr = _as_sympy(value, role, symbols)
    if isinstance(expr, sp.Poly):
        expr = expr.as_expr()
    if isinstance(expr, Boolean) and not isinstance(expr, sp.Expr):
        raise InvalidDensityError(
            f"{role} is a relation, {expr}, where an expression is needed. Give one side of an "
            "equation; put a condition in the limits or in a Piecewise."
        )
    if isinstance(expr, sp.Lambda) or not isinstance(expr, sp.Expr) or expr.is_Matrix:
        raise _wrong_type(expr, role)
    _check_contents(expr, role)
    return expr


def as_relations(assume: object, symbols: Iterable[sp.Symbol]) -> tuple[sp.Basic, ...]:
    """The relations in `assume`, one or many, each once and in a fixed order."""
    items = (
        list(assume) if isinstance(assume, Iterable) and not isinstance(assume, str) else [assume]
    )
    known, relations = tuple(symbols), set()
    for item in items:
        relation = plain_numbers(_as_sympy(item, "an assumption", known))
        if isinstance(relation, sp.Expr) or not isinstance(relation, Boolean):
            raise InvalidDensityError(
                f"the assumption {relation} is no relation. Write one such as a > 1."
            )
        if relation is sp.false:
            raise InvalidDensityError(
                f"the assumption {item} can never hold. Check it against how its symbols are "
                "declared, and write Eq(a, b) for a == b. In text, e is Euler's number."
            )
        _check_contents(relation, "an assumption")
        relations.update(sp.And.make_args(relation))
    return tuple(sorted(relations - {sp.true}, key=sp.default_sort_key))


def real_array(
    value: object, role: str, error: type[SymsampleError] = WrongTypeError
) -> NDArray[Any]:
    """`value` as an array of bools, integers or floats, which may hold NaN and infinities.

    Raises `error` for a masked entry, and for text, None, dates, complex numbers and the like,
    of which NumPy would make numbers. `role` names the value in the message.
    """
    if has_masked(value):
        raise error(f"{role} has masked entries. Fill them in, or leave them out.")
    try:
        array = np.asarray(value)
    except ValueError:
        raise error(f"{role} has rows of different lengths. Give a regular array.") from None
    if array.dtype.kind in "biuf":
        return array
    items = list(array.flat) if array.dtype.kind == "O" else _leaves(value)
    for item in items:
        if not is_real_number(item):
            shown = item.item() if isinstance(item, np.str_ | np.bytes_) else item
            raise error(f"{role} must be real, and {reprlib.repr(shown)} is no real number.")
    if all(isinstance(item, numbers.Integral) and abs(int(item)) < 2**63 for item in items):
        return np.array(list(map(int, items)), np.int64).reshape(array.shape)
    return np.array(list(map(_nearest_double, items))).reshape(array.shape)


def has_masked(value: object) -> bool:
    """Whether an entry is masked, also in lists of arrays, whose masks `np.asarray` drops."""
    if isinstance(value, list | tuple):
        nests = any(issubclass(kind, list | tuple | np.ndarray) for kind in set(map(type, value)))
        return nests and any(map(has_masked, value))
    return isinstance(value, np.ma.MaskedArray) and bool(np.any(value.recordmask))


def without_mask(value: Any) -> tuple[Any, NDArray[np.bool_] | None]:
    """A masked array's data, with a harmless 0 for what is hidden, and its mask; else None."""
    if not isinstance(value, np.ma.MaskedArray):
        return value, None
    mask = np.ma.getmaskarray(value)
    return np.where(mask, np.zeros((), value.dtype), value.data), mask


def is_real_number(value: object) -> bool:
    """Whether it is one real number, of any library. NaN and the infinities count."""
    if isinstance(value, sp.Basic):
        is_open = value.is_number and value.is_extended_real is None  # as a sum or an integral is
        number = value.evalf() if is_open else value
        return number is sp.nan or bool(number.is_number and number.is_extended_real)
    # NumPy registers its spans of time as integers.
    return isinstance(value, numbers.Real | Decimal | np.bool_) and not isinstance(
        value, np.timedelta64
    )


def as_number(value: object, role: str) -> float:
    """`value` as one float. True and False are not taken for numbers."""
    array = real_array(value, role)
    if array.ndim or array.dtype.kind == "b":
        raise WrongTypeError(f"{role} is {reprlib.repr(value)}. Give one number.")
    return float(array)


def as_count(value: Any, role: str, least: int = 0) -> int:
    """`value` as a whole number from `least` up; 1e6 is one."""
    is_whole = as_number(value, role).is_integer()
    if not (is_whole and least <= value < 2**63):
        error = SymsampleError if is_whole else WrongTypeError
        raise error(f"{role} is {reprlib.repr(value)}. Give a whole number, at least {least:,}.")
    return int(value)


def as_shape(shape: Any) -> tuple[int, ...]:
    """The shape of a sample, from one count or several."""
    if type(shape) is int and shape >= 0:
        return (shape,)
    is_list = isinstance(shape, Sequence | sp.Tuple) and not isinstance(shape, str | bytes)
    if is_list or (isinstance(shape, np.ndarray) and shape.ndim):
        return tuple(as_count(size, "a size in the shape") for size in shape)
    return (as_count(shape, "the size"),)


def as_flag(value: object, role: str, error: type[SymsampleError] = WrongTypeError) -> bool:
    """`value` as True or False, which None is. Any text would be true, "no" as well."""
    if not (isinstance(value, numbers.Integral | np.bool_ | None) and value in (0, 1, None)):
        raise error(f"{role} is {reprlib.repr(value)}. Give True or False.")
    return bool(value)


def as_generator(rng: Any) -> np.random.Generator:
    """A generator that shares the state of `rng`, or that starts from it if it is a seed."""
    if isinstance(rng, np.random.Generator):
        return rng
    if isinstance(rng, np.random.RandomState):  # NumPy does this itself only from 2.2 on
        return np.random.Generator(rng._bit_generator)
    sources = (np.random.BitGenerator, np.random.bit_generator.ISeedSequence)
    if not (rng is None or isinstance(rng, sources) or _is_seed(rng)):
        raise WrongTypeError(
            f"rng is {reprlib.repr(rng)}. Give a numpy.random.Generator, or as a seed a whole "
            "number from 0 up."
        )
    return np.random.default_rng(rng)


def _is_seed(seed: Any) -> bool:
    if isinstance(seed, list | tuple | range) or (isinstance(seed, np.ndarray) and seed.ndim):
        return all(map(_is_seed, seed))
    is_whole = isinstance(seed, int | np.integer) and not isinstance(seed, np.timedelta64)
    return bool(is_whole and seed >= 0)


def check_keywords(function: str, given: Iterable[str], known: Sequence[str]) -> None:
    """Name the first of the keywords `given` that `function` does not take."""
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            advice = f"Did you mean {close[0]}?" if close else f"It takes {', '.join(known)}."
            raise WrongTypeError(f"{function} has no keyword {name!r}. {advice}")


def symbols_in(value: object) -> set[sp.Symbol]:
    """The free symbols of the SymPy objects in `value`, through tuples and lists."""
    if isinstance(value, sp.Basic):
        return {symbol for symbol in value.free_symbols if isinstance(symbol, sp.Symbol)}
    if isinstance(value, tuple | list | set | frozenset):
        return set().union(*map(symbols_in, value))
    return set()


def symbol_named(name: str, symbols: Iterable[sp.Symbol]) -> sp.Symbol | None:
    """The one of `symbols` with this name, a Greek letter being the same as its spelling."""
    return next((s for s in symbols if spelt_out(s.name) == spelt_out(name)), None)


def check_symbols(symbols: Iterable[sp.Symbol]) -> None:
    """Refuse symbols that are not real, or that cannot be told apart by name."""
    seen: dict[str, sp.Symbol] = {}
    for symbol in sorted(symbols, key=sp.srepr):
        if symbol.is_real is False:
            raise InvalidDensityError(
                f"{symbol} is declared not to be real, but variables and parameters are real. "
                "Declare it without that assumption."
            )
        other = seen.setdefault(spelt_out(symbol.name), symbol)
        if other != symbol:
            raise InvalidDensityError(
                f"two different symbols are named {symbol.name}: {sp.srepr(other)} and "
                f"{sp.srepr(symbol)}. Use one of them throughout, or rename one."
            )


def sign_of_gap(lo: sp.Expr, hi: sp.Expr) -> int | None:
    """The sign of hi - lo, with floats as their decimals; None if it cannot be told."""
    gap = sp.S.Zero if lo == hi else exact(hi) - exact(lo)
    if gap.is_extended_positive:
        return 1
    if gap.is_extended_negative:
        return -1
    if gap.is_zero or (gap.is_number and gap.equals(0)):
        return 0
    if hi is sp.oo or lo is -sp.oo:  # parameters are finite, whether declared so or not
        return 1
    return -1 if hi is -sp.oo or lo is sp.oo else None


def _leaves(value: object) -> list[Any]:
    """The entries as given: beside one text, NumPy makes text of every number."""
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in _leaves(item)]
    return [value] if np.isscalar(value) else list(np.asarray(value).flat)


def _nearest_double(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _as_sympy(value: object, role: str, symbols: Iterable[sp.Symbol]) -> sp.Basic:
    if has_masked(value):
        raise InvalidDensityError(f"{role} is masked. Give it a value.")
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.timedelta64):
        raise _wrong_type(value, role)
    if isinstance(value, sp.Basic):
        return value
    if isinstance(value, str | Decimal):
        return parse_formula(str(value), symbols)
    if isinstance(value, bool | np.bool_):
        return sp.true if value else sp.false
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, np.floating):
        # The shortest decimal of its own precision: float32(0.3) is 0.3.
        return sp.Float(float(str(value)))
    if isinstance(value, numbers.Real):
        return sp.Float(float(value))
    if isinstance(value, numbers.Complex):
        return sp.Float(float(value.real)) + sp.I * sp.Float(float(value.imag))
    raise _wrong_type(value, role)


def _wrong_type(value: object, role: str) -> InvalidDensityError:
    if callable(value):
        return InvalidDensityError(
            f"{role} is a Python function or other callable, whose formula cannot be seen. "
            "Call it on a SymPy symbol, or write the formula as text: 'exp(-x**2/2)'."
        )
    return InvalidDensityError(
        f"{role} is of type {type(value).__name__}. Give a SymPy expression, a number or a "
        "formula as text."
    )


def _is_undefined(expr: sp.Basic) -> bool:
    try:
        return bool((exact(expr) if expr.has(Held) else expr).has(sp.nan, sp.zoo, sp.AccumBounds))
    except (TypeError, ValueError, ZeroDivisionError):  # as for a comparison with NaN, or x % 0
        return True


def _check_contents(expr: sp.Basic, role: str) -> None:
    check_numbers(expr)
    if _is_undefined(expr):
        raise InvalidDensityError(
            f"{role} is undefined: {expr} holds NaN or another value that is not a number. "
            "Look for a division by zero, log(0) or oo - oo."
        )
    if unknown := sorted({call.func.__name__ for call in expr.atoms(AppliedUndef)}):
        raise InvalidDensityError(
            f"{role} uses the unknown function {', '.join(unknown)}. Write it out in known "
            "functions."
        )
    for symbol in expr.free_symbols:
        if type(symbol).__module__.startswith("sympy.stats"):
            raise UnsupportedError(
                f"{role} is a formula in the random variable {symbol}. Make a Density of each "
                "random variable alone, and combine them with transform."
            )
        if not isinstance(symbol, sp.Symbol):
            raise UnsupportedError(
                f"{role} holds {symbol}, a {type(symbol).__name__}. Use a plain Symbol for it."
            )
