"""Budgets of work, after which an optional attempt gives way to the next method.

The rules report their own steps, weighted by the size of what they handle, before they take them.
So the count depends on the problem alone: not on the clock, the hash seed or SymPy's cache.
"""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

import sympy as sp

Result = TypeVar("Result")

SECOND = 100_000  # the work that takes about a second; one unit is a visit to a node
_PLENTY = 1e15


@dataclass
class _Budget:
    left: float


class _SpentError(BaseException):
    """Not an `Exception`, so that no rule can take it for an answer."""


_OPEN: ContextVar[tuple[_Budget, ...]] = ContextVar("budgets", default=())


def attempt(work: Callable[[], Result], units: float) -> Result | None:
    """The result of `work`, or None once it has spent `units`. Enclosing attempts pay too."""
    budget, outer = _Budget(units), _OPEN.get()
    try:
        _OPEN.set((*outer, budget))
        return work()
    except _SpentError:
        if any(other.left < 0 for other in outer):
            raise
        return None
    finally:
        _OPEN.set(outer)


def seen_through(work: Callable[[], Result]) -> Result:
    """Finish work that has budgets of its own. Enclosing attempts pay afterwards, as they can."""
    meter, outer = _Budget(_PLENTY), _OPEN.get()
    try:
        _OPEN.set((meter,))
        return work()
    finally:
        _OPEN.set(outer)
        for budget in outer:
            budget.left -= min(_PLENTY - meter.left, max(budget.left, 0))


def spend(units: float) -> None:
    """Pay for a step that is about to be taken. Outside any attempt, work is free."""
    budgets = _OPEN.get()
    if any(budget.left < units for budget in budgets):
        # The step is not taken, so the budgets that could afford it keep their units.
        for budget in budgets:
            if budget.left < units:
                budget.left = -1
        raise _SpentError
    for budget in budgets:
        budget.left -= units


def charge(expr: sp.Basic, rate: float = 1) -> None:
    """Pay `rate` for each node of a formula that is about to be handled."""
    if _OPEN.get():
        spend(rate * size(expr))


def size(expr: sp.Basic) -> int:
    """The nodes of a formula as written out, where a long number counts as many."""
    known: dict[int, tuple[sp.Basic, int]] = {}  # holding a node keeps its id its own

    def visit(node: sp.Basic) -> int:
        if node.is_Rational:
            return 1 + int(node.p.bit_length() + node.q.bit_length()) // 256
        if not node.args:
            return 1
        if id(node) not in known:
            known[id(node)] = (node, 1 + sum(map(visit, node.args)))
        return known[id(node)][1]

    return visit(expr)
