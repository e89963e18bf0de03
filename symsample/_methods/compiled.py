"""The record of one compilation, from which both the code and the explanation come."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symsample._codegen.module import module_source, sample_function
from symsample._methods import inversion, strips
from symsample._methods.analysis import Analysis
from symsample._methods.plan import Plan, Refusal
from symsample._model.problem import Problem
from symsample._model.steps import Equation, Step, step
from symsample._model.wording import brief, support_text

_MEANINGS = {
    "proved": "proved, by exact algebra or ball arithmetic.",
    "checked": "checked at points, not proved.",
}


def given_steps(target: Problem, proposal: Problem | None = None) -> tuple[Step, ...]:
    """What the user wrote."""

    def given(title: str, name: str, problem: Problem) -> Step:
        formula = Equation(sp.Function(name)(problem.variable), problem.written)
        return step(title, formula, f" on {support_text(problem)}")

    if proposal is None:
        return (given("Density", "f", target),)
    return given("Target", "f", target), given("Proposal", "q", proposal)


@dataclass(frozen=True)
class Compiled:
    """A surveyed density, the plan chosen for it, and the methods passed over."""

    analysis: Analysis
    plan: Plan
    refusals: tuple[Refusal, ...] = ()
    proposal: Problem | None = None

    @property
    def subject(self) -> str:
        """The formula and its support."""
        problem = self.analysis.problem
        return f"{brief(problem.written, 600)} on {support_text(problem)}"

    @cached_property
    def source(self) -> str:
        """The standalone module."""
        plan = self.plan
        return module_source(
            f"Sampler for the density proportional to {self.subject}.",
            f"Method: {plan.method} ({plan.guarantee}).  {plan.summary}",
            (*plan.blocks, sample_function(plan.fill)),
        )

    @property
    def given(self) -> tuple[Step, ...]:
        """What the user wrote."""
        return given_steps(self.analysis.problem, self.proposal)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """The derivation. Closed forms that sampling does not use are sought only for this."""
        plan = self.plan
        unused = inversion.closed_form_steps(self.analysis) if plan.method == strips.NAME else ()
        passed_over = [
            step(f"Not {r.method}", r.reason[0].upper() + r.reason[1:]) for r in self.refusals
        ]
        verdict = step("Method", f"Sampling is by {plan.method}: {_MEANINGS[plan.guarantee]}")
        return (*unused, *passed_over, *plan.steps, verdict)
