"""The record of one compilation, from which both the code and the explanation come."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from symsample._codegen.module import module_source
from symsample._methods import inversion
from symsample._methods.analysis import Analysis
from symsample._methods.plan import Plan, Refusal
from symsample._model.steps import Equation, Step, step
from symsample._model.wording import brief, support_text

_MEANINGS = {
    "proved": "proved, by exact algebra or ball arithmetic.",
    "checked": "checked at points, not proved.",
}


@dataclass(frozen=True)
class Compiled:
    """A surveyed density, the plan chosen for it, and the methods passed over."""

    analysis: Analysis
    plan: Plan
    refusals: tuple[Refusal, ...]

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
            plan.blocks,
        )

    @property
    def given(self) -> tuple[Step, ...]:
        """What the user wrote."""
        problem = self.analysis.problem
        formula = Equation(sp.Function("f")(problem.variable), problem.written)
        return (step("Density", formula, f" on {support_text(problem)}"),)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """The derivation. Closed forms that sampling does not use are sought only for this."""
        plan = self.plan
        unused = () if plan.method == inversion.NAME else inversion.closed_form_steps(self.analysis)
        passed_over = [
            step(f"Not {r.method}", r.reason[0].upper() + r.reason[1:]) for r in self.refusals
        ]
        verdict = step("Method", f"Sampling is by {plan.method}: {_MEANINGS[plan.guarantee]}")
        return (*unused, *passed_over, *plan.steps, verdict)
