"""A density as the user described it, checked, and the `Problem` that it poses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symsample._model.arithmetic import with_short_factors
from symsample._model.decimals import held
from symsample._model.errors import InvalidDensityError, UnsupportedError
from symsample._model.inputs import as_expression, as_flag, as_relations, check_symbols, symbols_in
from symsample._model.literals import Literal, exact
from symsample._model.problem import JointProblem, Problem
from symsample._model.support import (
    Limit,
    check_limits,
    integers_of,
    intervals_of,
    read_limit,
    variable_of,
)
from symsample._model.wording import brief


@dataclass(frozen=True)
class Description:
    """The arguments of `Density`, as SymPy objects in the user's own symbols and floats."""

    expr: sp.Expr
    limits: tuple[Limit, ...]
    relations: tuple[sp.Basic, ...]
    log: bool
    discrete: bool

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The variables, in the order of the limits."""
        return tuple(limit[0] for limit in self.limits)

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """Every other symbol of the expression and the limits, by name."""
        others = symbols_in((self.expr, self.limits)) - set(self.variables)
        return tuple(sorted(others, key=lambda symbol: symbol.name))

    @property
    def symbols(self) -> set[sp.Symbol]:
        """All symbols, with those that only relations mention."""
        return symbols_in((self.expr, self.limits, self.relations))


def describe(
    expr: object, limits: Sequence[object], assume: object, log: object, discrete: object
) -> Description:
    """Read and check the arguments of `Density`. Nothing here is costly."""
    for name, flag in (("log", log), ("discrete", False if discrete is None else discrete)):
        as_flag(flag, name, InvalidDensityError)
    known = symbols_in((expr, limits, assume))
    variables = [variable_of(limit, known) for limit in limits]
    known.update(variables)
    if (isinstance(expr, sp.Expr) or type(expr) is int) and not log:
        expr = with_short_factors(sp.S(expr))
    density = as_expression(expr, "the log-density" if log else "the density", known)
    known.update(density.free_symbols)
    if not limits:
        limits = variables = [_only_symbol(density)]
    read = tuple(read_limit(*pair, known) for pair in zip(limits, variables, strict=True))
    relations = as_relations(assume, known)
    is_discrete = _are_integers(variables) if discrete is None else bool(discrete)
    description = Description(density, read, relations, bool(log), is_discrete)
    check_symbols(description.symbols)
    check_limits(read, discrete=is_discrete)
    _check_finite(density, log=bool(log))
    _check_relations(description)
    return description


def stand_ins(description: Description) -> dict[sp.Symbol, sp.Symbol]:
    """A real symbol of the same name for each of the user's; the limits speak for a variable."""
    return {
        symbol: sp.Symbol(symbol.name, real=True)
        if symbol in description.variables
        else sp.Symbol(symbol.name, **{**symbol.assumptions0, "real": True})
        for symbol in description.symbols
    }


def pose(description: Description) -> Problem:
    """The problem that the compiler's stages work on."""
    if len(description.limits) > 1:
        names = ", ".join(map(str, description.variables))
        raise UnsupportedError(
            f"this needs a density in one variable, and this one is joint in {names}. "
            "Take a marginal with compose(density, keep=...).density()."
        )
    real = stand_ins(description)
    (limit,) = description.limits
    expr, written = _densities(description)
    if description.discrete:
        k = sp.Dummy(real=True)
        intervals, member = integers_of(limit, k)
        if member is not sp.true:
            inside = member.xreplace({k: real[limit[0]]})
            expr = sp.Piecewise((expr, inside), (0, True))
            written = sp.Piecewise((written, inside), (0, True))
    else:
        intervals = intervals_of(limit)
    return Problem(
        expr=_posed(expr, real),
        variable=real[limit[0]],
        intervals=tuple((_end(lo, real), _end(hi, real)) for lo, hi in intervals),
        written=written,
        **_family(description, real),
    )


def pose_joint(description: Description) -> JointProblem:
    """The problem of a density in several variables."""
    real, limits = stand_ins(description), []
    expr, written = _densities(description)
    expr = _posed(expr, real)
    for limit in description.limits:
        x, spans = real[limit[0]], None
        if description.discrete:
            spans, member = integers_of(limit, x)
            if member is not sp.true:
                expr *= sp.Piecewise((1, member), (0, True))
                spans = ((limit[1].inf, limit[1].sup),)
        spans = tuple((_end(a, real), _end(b, real)) for a, b in spans or intervals_of(limit))
        if len(spans) > 1:
            expr *= sp.Piecewise((1, sp.Or(*((x >= a) & (x <= b) for a, b in spans))), (0, True))
        limits.append((x, spans[0][0], spans[-1][1]))
    return JointProblem(expr, tuple(limits), written, **_family(description, real))


def _densities(description: Description) -> tuple[sp.Expr, sp.Expr]:
    """The density to work on and the density to show, which differ for a log-density."""
    given = description.expr
    return (
        (_exponential(given), sp.exp(given, evaluate=False)) if description.log else (given, given)
    )


def _family(description: Description, real: Mapping[sp.Symbol, sp.Symbol]) -> dict[str, Any]:
    """The fields that a problem has whatever its number of variables."""
    return {
        "parameters": tuple(real[symbol] for symbol in description.parameters),
        "relations": tuple(_posed(relation, real) for relation in description.relations),
        "discrete": description.discrete,
    }


def _posed(expr: sp.Basic, real: Mapping[sp.Symbol, sp.Symbol]) -> sp.Basic:
    try:
        return exact(expr, real)
    except (TypeError, ValueError) as error:  # SymPy's answer to comparing what is not real
        raise InvalidDensityError(
            f"{brief(expr)} is complex or undefined for real symbols ({error}). A density and its "
            "limits must be real."
        ) from None


def _end(limit: sp.Expr, real: Mapping[sp.Symbol, sp.Symbol]) -> sp.Expr:
    """A value that was shielded for an exponent is a plain number where it is a limit."""
    end = _posed(limit, real)
    factor, rest = end.as_coeff_Mul()
    return factor * rest.value if isinstance(rest, Literal) else end


def _exponential(log_density: sp.Expr) -> sp.Expr:
    """The exponential of a log-density, left for `exact` to evaluate; a piece of -oo becomes 0."""
    if log_density.has(-sp.oo):
        log_density = sp.piecewise_fold(held(log_density))
        if log_density.is_Piecewise:
            return sp.Piecewise(*((_exponential(e), c) for e, c in log_density.args))
        if -sp.oo in sp.Add.make_args(log_density):
            return sp.S.Zero
    return sp.exp(log_density, evaluate=False)


def _only_symbol(expr: sp.Expr) -> sp.Symbol:
    names = sorted(symbol.name for symbol in expr.free_symbols)
    if len(names) == 1:
        return next(iter(expr.free_symbols))
    check_symbols(expr.free_symbols)
    found = f"the symbols {', '.join(names)}" if names else "no symbol"
    example = "x" if "x" in names or not names else names[0]
    raise InvalidDensityError(
        f"it is unclear which symbol is the variable: {brief(expr)} has {found}. Name it in the "
        f"limits, as in ({example}, 0, 1)."
    )


def _are_integers(variables: Sequence[sp.Symbol]) -> bool:
    whole = [variable for variable in variables if variable.is_integer]
    if 0 < len(whole) < len(variables):
        raise UnsupportedError(
            f"{whole[0]} is declared an integer and another variable is not, but a density is "
            "discrete in all its variables or in none. Join the two kinds with compose, or say "
            "which is meant with discrete=True or discrete=False."
        )
    return bool(whole)


def _check_finite(expr: sp.Expr, *, log: bool) -> None:
    coefficients = {term.as_coeff_Mul()[0] for term in sp.Add.make_args(expr)}
    if sp.oo in coefficients or (-sp.oo in coefficients and not log):
        raise InvalidDensityError(
            f"{brief(expr)} is infinite, so it is no density. Look for an overflow."
        )


def _check_relations(description: Description) -> None:
    for relation in description.relations:
        if used := relation.free_symbols & set(description.variables):
            raise InvalidDensityError(
                f"the assumption {relation} is about the variable {min(map(str, used))}, and "
                "assumptions are for parameters. Put it in the limits."
            )
