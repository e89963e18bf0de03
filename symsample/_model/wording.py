"""Short phrases that messages and docstrings share."""

import sympy as sp

from symsample._model.literals import readable, replaced
from symsample._model.problem import Problem
from symsample._model.steps import Part

_LONGEST = 120
_MOST_TERMS, _SHOWN_TERMS = 40, 4


def brief(expr: sp.Basic | str, longest: int = _LONGEST) -> str:
    """A formula as one line of text, cut short if it is long."""
    text = " ".join((_first_terms(expr) if isinstance(expr, sp.Basic) else str(expr)).split())
    return text if len(text) <= longest else text[: longest - 3] + "..."


def _first_terms(expr: sp.Basic) -> str:
    """To put a thousand terms in order and print them takes seconds."""
    if _is_long(expr):
        text = _first_terms(expr.func(*expr.args[:_SHOWN_TERMS], evaluate=False))
        if expr.is_Piecewise:
            return f"{text[:-1]}, ...)"
        return f"{text} + ..." if expr.is_Add else f"({text})*..."
    names, parts = {}, sp.preorder_traversal(expr)
    for part in parts:
        if _is_long(part):
            names[part] = sp.Symbol(f"({_first_terms(part)})")
            parts.skip()
    return str(replaced(expr, names, is_long=True) if names else expr)


def _is_long(expr: sp.Basic) -> bool:
    return isinstance(expr, sp.Add | sp.Mul | sp.Piecewise) and len(expr.args) > _MOST_TERMS


def support_text(problem: Problem) -> str:
    """The support, such as `(0, 1) and (2, oo)`."""
    return " and ".join(f"({readable(lo)}, {readable(hi)})" for lo, hi in problem.intervals)


def support_parts(problem: Problem) -> list[Part]:
    """The support as parts of a step, so that its ends are typeset."""
    spans = [sp.Tuple(readable(lo), readable(hi)) for lo, hi in problem.intervals]
    return [part for span in spans for part in (" and ", span)][1:]
