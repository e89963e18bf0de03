"""The turning points and poles that a survey has found, in words."""

import sympy as sp

from symsample._enclose.charts import NEAREST
from symsample._enclose.turns import find_turns
from symsample._methods.analysis import Analysis
from symsample._methods.peak import as_float
from symsample._model.steps import Equation, Part, Step, step

_MOST_LISTED = 8


def shape_step(analysis: Analysis) -> Step:
    """List the critical points. Call it inside `working_precision`."""
    turns = list(find_turns(analysis.survey.cells))
    parts: list[Part] = []
    for turn in turns[:_MOST_LISTED]:
        kind = "a maximum" if turn.is_peak else "a minimum"
        chart, t = turn.locate(1e-7)
        x = chart.position(t)
        height = as_float(chart.formula.at(max(t, NEAREST)).ball)
        parts += ["; " if parts else "f has ", f"{kind} of ", sp.Float(height, 5), " at "]
        parts.append(Equation(analysis.problem.variable, sp.Float(x, 6)))
    if len(turns) > _MOST_LISTED:
        parts.append(f"; and {len(turns) - _MOST_LISTED} more turning points")
    if not parts:
        parts.append("f has no turning point inside its support, where it has mass")
    poles = dict.fromkeys(
        c.origin for c, rest in analysis.near.items() if 0 < rest.exponent < 0.999
    )
    for pole in list(poles)[:_MOST_LISTED]:
        parts += ["; an integrable pole at ", analysis.problem.variable, f" = {pole:.6g}"]
    return step("Critical points", *parts, ".")
