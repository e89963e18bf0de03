"""Give parameters values, checked against all that is assumed of them."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from symsample._model.arithmetic import substitute
from symsample._model.decimals import held, plain_numbers, released
from symsample._model.description import Description, describe
from symsample._model.errors import InvalidDensityError, SymsampleError
from symsample._model.inputs import as_expression, symbol_named, symbols_in
from symsample._model.literals import exact
from symsample._model.wording import brief

# The plainest facts come first, so that an error names the one that the user declared.
_FACTS = ("real", "integer", "positive", "negative", "nonnegative", "nonpositive", "nonzero")
_SIGNS = {"positive": sp.Gt, "negative": sp.Lt, "nonnegative": sp.Ge, "nonpositive": sp.Le}


def with_values(description: Description, values: Mapping[Any, object]) -> Description:
    """The description with `values`, keyed by symbol or name, in place of parameters."""
    if not isinstance(values, Mapping):
        raise InvalidDensityError(
            f"the values are of type {type(values).__name__}. Give a dict, such as {{'a': 2}}."
        )
    known = description.symbols | symbols_in(list(values.values()))
    chosen: dict[sp.Symbol, sp.Expr] = {}
    for key, value in values.items():
        symbol = _parameter(key, description)
        if symbol in chosen:
            raise InvalidDensityError(f"{symbol} is given two values. Give it one.")
        chosen[symbol] = _checked_value(symbol, value, description, known)
    relations = [_relation_at(relation, chosen) for relation in description.relations]
    relations += [_inherited_sign(symbol, value) for symbol, value in chosen.items()]
    return describe(
        substitute_exactly(description.expr, chosen),
        [tuple(_limit_at(part, chosen) for part in limit) for limit in description.limits],
        relations,
        description.log,
        description.discrete,
    )


def substitute_exactly(expr: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """What a user typed, with values for symbols. Floats still read so, and none is rounded."""
    if expr.free_symbols.isdisjoint(values):
        return expr
    try:
        return released(substitute(held(expr), {s: held(value) for s, value in values.items()}))
    except SymsampleError:
        raise
    except (TypeError, ValueError, ZeroDivisionError):  # as for a comparison with NaN, or x % 0
        used = sorted(f"{s} = {values[s]}" for s in expr.free_symbols if s in values)
        raise InvalidDensityError(
            f"{brief(expr)} is complex or undefined at {', '.join(used)}."
        ) from None


def _limit_at(part: sp.Basic, chosen: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    if isinstance(part, sp.Set) and not part.free_symbols.isdisjoint(chosen):
        # A set puts its ends in order as it is built, so they must be plain numbers by then.
        return substitute(exact(part), {s: exact(value) for s, value in chosen.items()})
    return plain_numbers(substitute_exactly(part, chosen))


def _parameter(key: object, description: Description) -> sp.Symbol:
    symbol = symbol_named(key.name if isinstance(key, sp.Symbol) else str(key), description.symbols)
    if symbol is not None and symbol not in description.variables:
        return symbol
    names = ", ".join(map(str, description.parameters))
    what = "not in this density" if symbol is None else "a variable, not a parameter"
    choice = f"Its parameters are {names}." if names else "It has no parameters."
    raise InvalidDensityError(f"{key} is {what}. {choice}")


def _checked_value(
    symbol: sp.Symbol, given: object, description: Description, known: set[sp.Symbol]
) -> sp.Expr:
    value = as_expression(given, f"the value of {symbol}", known)
    if not value.free_symbols.isdisjoint(description.variables):
        raise InvalidDensityError(
            f"the value of {symbol}, {value}, depends on a variable. Write a new Density for that."
        )
    meant, declared = exact(value), {**symbol.assumptions0, "real": True}
    for fact in (*_FACTS, *sorted(declared)):
        holds = getattr(meant, f"is_{fact}", None)
        if fact in declared and holds is not None and holds != declared[fact]:
            word = "real and finite" if fact == "real" else fact
            raise InvalidDensityError(
                f"{symbol} = {value} is not allowed: {symbol} must "
                f"{'' if declared[fact] else 'not '}be {word}."
            )
    return meant if symbol.is_integer else value


def _relation_at(relation: sp.Basic, chosen: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """What is left of a relation. It is judged on decimals, where 0.1 + 0.2 is 0.3."""
    try:
        left = substitute(exact(relation), {s: exact(value) for s, value in chosen.items()})
    except TypeError:  # SymPy's answer to a comparison with NaN or a complex number
        left = sp.false
    if left is sp.false:
        used = sorted(f"{s} = {chosen[s]}" for s in relation.free_symbols if s in chosen)
        raise InvalidDensityError(
            f"{', '.join(used)} is not allowed: the density assumes {relation}."
        )
    return relation if relation.free_symbols.isdisjoint(chosen) else left


def _inherited_sign(symbol: sp.Symbol, value: sp.Expr) -> sp.Basic:
    """The sign that a symbol was declared to have, as a relation on what replaces it."""
    for fact, relation in _SIGNS.items():
        if getattr(symbol, f"is_{fact}"):
            return relation(plain_numbers(value), 0)
    return sp.true
