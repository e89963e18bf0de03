"""Short phrases that messages and docstrings share."""

import sympy as sp

from symsample._model.literals import readable
from symsample._model.problem import Problem
from symsample._model.steps import Part

_LONGEST = 120


def brief(expr: sp.Basic | str, longest: int = _LONGEST) -> str:
    """A formula as one line of text, cut short if it is long."""
    text = " ".join(str(expr).split())
    return text if len(text) <= longest else text[: longest - 3] + "..."


def support_text(problem: Problem) -> str:
    """The support, such as `(0, 1) and (2, oo)`."""
    return " and ".join(f"({readable(lo)}, {readable(hi)})" for lo, hi in problem.intervals)


def support_parts(problem: Problem) -> list[Part]:
    """The support as parts of a step, so that its ends are typeset."""
    spans = [sp.Tuple(readable(lo), readable(hi)) for lo, hi in problem.intervals]
    return [part for span in spans for part in (" and ", span)][1:]
