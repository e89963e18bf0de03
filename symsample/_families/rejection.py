"""Rejection with parameters: the user's proposal, under the symbolic M of each row.

Needs: a closed form for M, and a proposal that compiles. Fails: for a row whose acceptance rate
is under about 1e-6.
"""

from dataclasses import replace

import sympy as sp

from symsample._codegen.log_form import log_form
from symsample._derive.ratio import between, whole_ratio
from symsample._families import audit
from symsample._families.adaptive import sign_oracle
from symsample._families.plan import RowPlan, Setting
from symsample._families.signs import with_sign_tested
from symsample._methods.bound import Bound
from symsample._methods.plan import Refusal
from symsample._methods.rejection import NAME
from symsample._model.steps import step


def plan(setting: Setting, bound: Bound, proposal: RowPlan) -> RowPlan:
    """`proposal` has the prefix `source_`, and the same parameters."""
    target, x, height = setting.problem, setting.problem.variable, bound.supremum.value
    inside = sp.Or(*(sp.And(*(r.weak for r in between(x, lo, hi))) for lo, hi in target.intervals))
    sign_of = sign_oracle(setting.known.given(*between(x, target.lo, target.hi)))
    logarithm = log_form(whole_ratio(bound.pair), sign_of) - log_form(height, sign_of)
    if target.intervals != bound.pair.proposal.intervals:
        logarithm = sp.Piecewise((logarithm, inside), (-sp.oo, True))
    # Where M has a factor 0**0, as at a = 1 in (a - 1)**(a - 1), its logarithm is 0.
    xlogy = sp.Function("xlogy")
    logarithm = (
        logarithm.replace(
            lambda e: e.is_Mul and not e.has(x) and sum(isinstance(f, sp.log) for f in e.args) == 1,
            lambda e: next(xlogy(e / f, f.args[0]) for f in e.args if isinstance(f, sp.log)),
        )
        if not bound.supremum.proved
        else logarithm
    )
    summary = "log(f/(M*q)), the logarithm of the chance that a proposal is kept."
    draw = setting.draw_rows(
        "One draw for each row, by rejection.",
        f"return reject_by_rows({setting.size}, rng, source_draw_rows, "
        f"watched_ratio(row_log_ratio), {setting.arguments})",
    )
    referee = audit.ratio_referee(setting, bound.pair.proposal, height)
    found = replace(
        proposal,
        method=NAME,
        guarantee="proved" if bound.guarantee == proposal.guarantee == "proved" else "checked",
        summary=f"Proposals from {bound.pair.proposal.written}, under M = {bound.shown(height)}.",
        blocks=(*proposal.blocks, setting.function("row_log_ratio", x, logarithm, summary), draw),
        steps=(
            *bound.steps,
            step("Proposals", f"They are drawn by {proposal.method} ({proposal.guarantee})."),
        ),
        law=None,
        referees={**proposal.referees, "row_log_ratio": referee},
    )
    answer = audit.of_ratio(setting, with_sign_tested(setting, found))
    if isinstance(answer, Refusal):
        raise answer.error(
            f"rejection does not apply to this family: {answer.reason} Give the parameters numbers "
            "with subs, or leave the proposal out."
        )
    return answer
