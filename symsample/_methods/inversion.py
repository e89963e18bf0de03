"""Inversion: x = Q(u) for a uniform u, where the quantile Q has a closed form.

Needs: a CDF and a quantile that the rules find. Costs: one uniform and the quantile's formula.
Source: Devroye, Non-Uniform Random Variate Generation, chapter 2. Fails: without a closed form,
or if no spelling of it is accurate in doubles; `auto` also passes over a costly one.
"""

from contextlib import suppress

import sympy as sp

from symsample._codegen.quantile import stable_quantile
from symsample._derive.closed_forms import (
    derive_cdf,
    derive_cheap_quantile,
    derive_quantile,
    for_user,
)
from symsample._methods.analysis import Analysis
from symsample._methods.plan import Plan, Refusal
from symsample._model.errors import NoClosedFormError, UnsupportedError
from symsample._model.steps import Step, step
from symsample._model.wording import brief

NAME = "inversion"

_HIGHEST_COST = 2.9


def uniform_symbol(analysis: Analysis) -> sp.Symbol:
    """A symbol for the uniform draw that is not the density's variable."""
    return sp.Symbol("p" if analysis.problem.variable.name == "u" else "u", positive=True)


def plan(analysis: Analysis, *, requested: bool, prefix: str = "") -> Plan | Refusal:
    """Invert if the quantile is closed, accurate and, unless `requested`, cheap."""
    problem, u = analysis.problem, uniform_symbol(analysis)
    try:
        if requested:
            cdf = derive_cdf(problem, analysis.pieces)
            quantile = derive_quantile(problem, cdf, u)
        else:
            cdf, quantile = derive_cheap_quantile(problem, analysis.pieces, u)
    except NoClosedFormError as error:
        reason = str(error) if requested else "the rules found no elementary quantile."
        return Refusal(NAME, reason, NoClosedFormError)
    proved = cdf.guarantee == quantile.guarantee == "proved"
    if not (requested or proved or not analysis.survey.proved):
        return Refusal(NAME, "its closed form is checked but not proved.", UnsupportedError)
    branches = [(branch.u_hi, branch.expr) for branch in quantile.branches]
    code = stable_quantile(branches, u, analysis.support, f"{prefix}quantile")
    if code is None:
        return Refusal(NAME, "no form of the quantile is accurate in doubles.", UnsupportedError)
    if code.cost > _HIGHEST_COST and not requested:
        return Refusal(NAME, "the quantile costs more for each draw than strips.", UnsupportedError)
    rounding = step(
        "Floating point",
        "The quantile is written so that neither tail cancels. Against ball arithmetic it is "
        "accurate to rounding error at test levels out to the most extreme uniforms.",
    )
    return Plan(
        NAME,
        "proved" if proved else "checked",
        f"{problem.variable} = {brief(for_user(quantile.quantile, problem), 400)} for uniform {u}.",
        (code.source,),
        f"fill_by_inversion({{out}}, {{rng}}, {prefix}quantile)",
        (*cdf.steps, *quantile.steps, rounding),
    )


def closed_form_steps(analysis: Analysis) -> tuple[Step, ...]:
    """The closed forms that the rules find, as far as they get."""
    steps: tuple[Step, ...] = ()
    with suppress(NoClosedFormError):
        cdf = derive_cdf(analysis.problem, analysis.pieces)
        steps += tuple(cdf.steps)
        steps += tuple(derive_quantile(analysis.problem, cdf, uniform_symbol(analysis)).steps)
    return steps
