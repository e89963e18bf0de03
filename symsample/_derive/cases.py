"""Split the allowed values of the parameters into cases, until one derivation serves each.

A derivation stops at the first sign that its region leaves open, and starts again on each side.
Where the constant vanishes, a parameter is solved for and leaves the problem.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import sympy as sp

from symsample._derive import measured
from symsample._derive.assumptions import Assumptions, Substitution
from symsample._derive.oracle import OutOfReach, Stuck
from symsample._derive.parameters import Undecided, renamed
from symsample._derive.pieces import SYMPY_FAILURES
from symsample._derive.records import Case
from symsample._derive.regions import Region, relation_for, worded
from symsample._model.errors import InvalidDensityError, NoClosedFormError
from symsample._model.literals import exact
from symsample._model.problem import Problem

Result = TypeVar("Result")

_MOST_DERIVATIONS = 60
_OWN_SIGNS = {"positive": ">", "negative": "<", "nonnegative": ">=", "nonpositive": "<="}


@dataclass(frozen=True)
class _Part:
    """A region, and how it was reached."""

    region: Region
    conditions: tuple[sp.Basic, ...]
    values: Substitution  # the parameters that were solved for, in the others

    def points(self) -> list[Substitution]:
        return [
            point | {symbol: value.xreplace(point) for symbol, value in self.values.items()}
            for point in self.region.samples
        ]


@dataclass(frozen=True)
class Cases(Generic[Result]):
    """Disjoint cases that cover the allowed values; `proved` if no sign came from samples alone."""

    cases: tuple[Case[Result], ...]
    proved: bool


def by_cases(problem: Problem, derive: Callable[[Region], Result]) -> Cases[Result]:
    """The result of `derive` in each case. If it fails in some, the error says what to assume."""
    pending = [_Part(Region(problem), (), {})]
    solved: list[tuple[_Part, Result]] = []
    failed: list[tuple[_Part, Exception]] = []
    proved = True
    for _ in range(_MOST_DERIVATIONS):
        part = pending.pop(0)
        try:
            solved.append((part, derive(part.region)))
        except Undecided as question:
            for child in _children(part, question):
                pending += [child] if child.region.samples else []
                proved &= bool(child.region.samples)
        except (Stuck, OutOfReach, *SYMPY_FAILURES) as failure:
            failed.append((part, failure))
        proved &= part.region.proved
        if not pending:
            break
    else:
        raise OutOfReach("it depends on its parameters in too many ways. Assume more of them")
    if failed or not solved:
        raise _refusal(problem, [part for part, _ in solved], failed)
    solved.sort(key=lambda pair: len(pair[0].values))
    cases = (Case(sp.And(*_needed(problem, p.conditions)), p.values, r) for p, r in solved)
    return Cases(tuple(cases), proved)


def _children(part: _Part, question: Undecided) -> Iterator[_Part]:
    constant, region = question.constant, part.region
    for signs in question.options:
        condition = relation_for(constant, signs)
        if signs != {0}:
            yield _Part(
                region.narrowed(constant, signs), (*part.conditions, condition), part.values
            )
            continue
        symbol, value = _solved(question, region)
        if (special := with_value(region, symbol, value)) is not None:
            values = {s: v.xreplace({symbol: value}) for s, v in part.values.items()}
            conditions = (*part.conditions, sp.Eq(symbol, value, evaluate=False))
            yield _Part(Region(special), conditions, values | {symbol: value})


def _solved(question: Undecided, region: Region) -> tuple[sp.Symbol, sp.Expr]:
    """A parameter, and its value where the constant vanishes."""
    constant = question.constant
    for symbol in sorted(constant.free_symbols, key=sp.default_sort_key, reverse=True):
        slope = constant.diff(symbol)
        if not slope.has(symbol) and 0 not in region.assumptions.signs(slope):
            return symbol, measured.expanded(-constant.xreplace({symbol: 0}) / slope)
    signs = [sign for sign in (1, -1) if any(sign in option for option in question.options)]
    sides = " or ".join(worded(relation_for(constant, frozenset({sign}))) for sign in signs)
    raise OutOfReach(f"its form depends on the sign of {constant}. Assume {sides}")


def with_value(region: Region, symbol: sp.Symbol, value: sp.Expr) -> Problem | None:
    """The problem without one parameter; None if the value is not allowed."""
    problem = region.original
    if symbol.is_integer and value.is_integer is False:
        return None
    own = [
        sp.Rel(symbol, 0, operator, evaluate=False)
        for fact, operator in (_OWN_SIGNS | {"nonzero": "!="}).items()
        if getattr(symbol, f"is_{fact}")
    ]
    relations = [r.xreplace({symbol: value}) for r in (*region.assumptions.relations, *own)]
    parameters = tuple(p for p in problem.parameters if p != symbol)
    for count, relation in enumerate(relations):
        if Assumptions(parameters, relations[:count]).holds(relation) is False:
            return None

    def at_value(expr: sp.Expr) -> sp.Expr:
        return renamed(expr, {symbol: exact(value, shield=True)})

    return replace(
        problem,
        expr=at_value(problem.expr),
        intervals=tuple((at_value(lo), at_value(hi)) for lo, hi in problem.intervals),
        parameters=parameters,
        relations=tuple(r for r in relations if r is not sp.true),
    )


def _needed(problem: Problem, conditions: Sequence[sp.Basic]) -> list[sp.Basic]:
    """The conditions that do not follow from the others."""
    kept = list(conditions)
    for condition in conditions:
        others = [c for c in kept if c != condition]
        if Assumptions(problem.parameters, (*problem.relations, *others)).holds(condition):
            kept = others
    return kept


def _advice(problem: Problem, solved: list[_Part], failed: list[_Part]) -> list[sp.Basic]:
    """Few conditions that rule out the failures: those that all solved cases share, if enough."""
    bad = [point for part in failed for point in part.points()]

    def excludes(conditions: list[sp.Basic]) -> bool:
        return all(any(c.xreplace(point) is sp.false for c in conditions) for point in bad)

    fewest = min(len(part.values) for part in solved)
    general = [part for part in solved if len(part.values) == fewest]
    good = [point for part in general for point in part.points()]
    met = dict.fromkeys(condition for part in general for condition in part.conditions)
    advice = [c for c in met if all(c.xreplace(point) is sp.true for point in good)]
    advice = _needed(problem, advice if excludes(advice) else general[0].conditions)
    for condition in list(advice):
        if excludes(others := [c for c in advice if c != condition]):
            advice = others
    return advice


def _refusal(
    problem: Problem, solved: list[_Part], failed: list[tuple[_Part, Exception]]
) -> Exception:
    if not solved:
        unsolved = (error for _, error in failed if not isinstance(error, InvalidDensityError))
        return next(unsolved, failed[0][1] if failed else Stuck())
    advice = _advice(problem, solved, [part for part, _ in failed])
    part, error = min(failed, key=lambda pair: len(pair[0].values))
    where = " and ".join(map(worded, _needed(problem, part.conditions)))
    what = "is no density" if isinstance(error, InvalidDensityError) else "gave no closed form"
    why = f" ({str(error).split('. ')[0].rstrip('.')})" if str(error) else ""
    return NoClosedFormError(
        f"{problem.written} {what} where {where}{why}. Assume {' and '.join(map(worded, advice))}."
    )


def one_formula(cases: Sequence[Case[Result]], formula: Callable[[Result], sp.Expr]) -> sp.Expr:
    """A Piecewise of the cases that differ, with special values first."""
    groups: dict[sp.Expr, list[sp.Basic]] = {}
    for case in sorted(cases, key=lambda case: len(case.values)):
        expr = formula(case.result)
        same = (known for known in groups if _are_equal(renamed(known, case.values), expr))
        groups.setdefault(next(same, expr), []).append(case.condition)
    general, *others = groups
    branches = [(expr, sp.Or(*groups[expr])) for expr in reversed(others)]
    return sp.Piecewise(*branches, (general, True), evaluate=False) if others else general


def _are_equal(first: sp.Expr, second: sp.Expr) -> bool:
    if first == second:
        return True
    gap = first - second
    if gap.has(sp.Piecewise, sp.nan, sp.zoo) or measured.operations(gap) > 80:
        return False
    if any(abs(p.exp) > 8 for p in gap.atoms(sp.Pow) if p.exp.is_Rational):
        return False
    return bool(measured.expanded(gap.as_numer_denom()[0]) == 0)
