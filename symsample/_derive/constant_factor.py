"""A positive factor that is free of the variable does not change a law, so it need not be known."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from symsample._enclose.nodes import NotRealError
from symsample._enclose.precision import working_precision
from symsample._enclose.translate import number
from symsample._model.errors import SymsampleError
from symsample._model.literals import readable
from symsample._model.problem import Problem
from symsample._model.work_limit import limited_work

_LARGEST_LOGARITHM = 1e18
_CALLS_FOR_A_SIGN = 2_000_000


def without_awkward_factor(problem: Problem) -> Problem:
    """The same law, less a positive constant that Arb lacks or that swamps its precision."""
    factor, rest = split_factor(problem.expr, [problem.variable])
    return problem if factor == 1 else replace(problem, expr=rest, written=readable(rest))


def split_factor(
    expr: sp.Expr, xs: Sequence[sp.Symbol], reach: float = _LARGEST_LOGARITHM
) -> tuple[sp.Expr, sp.Expr]:
    """The positive constant factors whose logarithms are not within `reach` of 0, and the rest."""
    with working_precision():
        return _split(expr, xs, reach)


def _split(expr: sp.Expr, xs: Sequence[sp.Symbol], reach: float) -> tuple[sp.Expr, sp.Expr]:
    if expr.is_Atom:
        return sp.S.One, expr
    if expr.is_Mul:
        factors, rests = zip(*(_split(arg, xs, reach) for arg in expr.args), strict=True)
        if any(factor != 1 for factor in factors):
            return sp.Mul(*factors), sp.Mul(*rests)
    elif isinstance(expr, sp.exp):
        constant, varying = expr.args[0].as_independent(*xs, as_Add=True)
        if constant != 0 and not _is_moderate(constant, reach) and _is_real(constant):
            return sp.exp(constant, evaluate=False), sp.exp(varying)
    elif expr.free_symbols.isdisjoint(xs):
        if not _is_moderate(sp.log(sp.Abs(expr, evaluate=False), evaluate=False), reach):
            return (expr, sp.S.One) if _holds(expr, "is_positive") else (sp.S.One, expr)
    elif expr.is_Pow and not expr.exp.has(*xs):
        factor, rest = _split(expr.base, xs, reach)
        if factor != 1:
            return sp.Pow(factor, expr.exp, evaluate=False), rest**expr.exp
    elif expr.is_Add and (common := _common(expr.args, xs, reach)):
        return common[0], sp.Add(*common[1])
    elif expr.is_Piecewise and (common := _common([e for e, _ in expr.args], xs, reach)):
        return common[0], sp.Piecewise(*zip(common[1], (c for _, c in expr.args), strict=True))
    return sp.S.One, expr


def _common(
    terms: list[sp.Expr], xs: Sequence[sp.Symbol], reach: float
) -> tuple[sp.Expr, list[sp.Expr]] | None:
    """The factor that all terms but zeros have, and the terms without it."""
    factors, rests = set(), []
    for term in terms:
        factor, rest = _split(term, xs, reach)
        factors |= {factor} if term != 0 else set()
        if len(factors) > 1 or 1 in factors:
            return None
        rests.append(rest)
    return (factors.pop(), rests) if factors else None


def _is_moderate(constant: sp.Expr, reach: float) -> bool:
    try:
        return bool(abs(number(constant)) < reach)
    except (SymsampleError, NotRealError):
        return False


def _is_real(constant: sp.Expr) -> bool:
    try:
        return bool(number(constant).is_finite()) or _holds(constant, "is_real")
    except (SymsampleError, NotRealError):
        return _holds(constant, "is_real")


def _holds(constant: sp.Expr, fact: str) -> bool:
    """Whether SymPy knows the fact, or finds it true of the constant's first digits."""
    try:
        with limited_work(_CALLS_FOR_A_SIGN):
            known = getattr(constant, fact)
            return bool(
                getattr(constant.doit(integrals=False).evalf(8, strict=True), fact)
                if known is None
                else known
            )
    except (ValueError, TypeError, ArithmeticError, NotImplementedError):
        return False
