"""The record of one compilation, from which both the code and the explanation come."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from flint import arb

from symsample._codegen.module import module_source, sample_function
from symsample._methods import inversion, strips
from symsample._methods.analysis import Analysis
from symsample._methods.bound import Bound
from symsample._methods.distribution import Distribution
from symsample._methods.peak import as_float
from symsample._methods.plan import Plan, Refusal
from symsample._model.errors import UnsupportedError
from symsample._model.problem import Problem
from symsample._model.steps import Equation, Step, step
from symsample._model.wording import brief, support_parts, support_text

_MEANINGS = {
    "proved": "proved, by exact algebra or ball arithmetic.",
    "checked": "checked at points, not proved.",
}


def given_steps(target: Problem, proposal: Problem | None = None) -> tuple[Step, ...]:
    """What the user wrote."""

    def given(title: str, name: str, problem: Problem) -> Step:
        formula = Equation(sp.Function(name)(problem.variable), problem.written)
        return step(title, formula, " on ", *support_parts(problem))

    if proposal is None:
        return (given("Density", "f", target),)
    return given("Target", "f", target), given("Proposal", "q", proposal)


@dataclass(frozen=True)
class Compiled:
    """A surveyed density, the plan chosen for it, and the methods passed over."""

    analysis: Analysis
    plan: Plan
    refusals: tuple[Refusal, ...] = ()
    bound: Bound | None = None  # with a proposal
    height: arb | None = None  # the user's own M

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
        return given_steps(self.analysis.problem, self.bound.pair.proposal if self.bound else None)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """The derivation. Closed forms that sampling does not use are sought only for this."""
        plan = self.plan
        unused = inversion.closed_form_steps(self.analysis) if plan.method == strips.NAME else ()
        if plan.method == strips.NAME and not unused:
            unused = (self._normaliser_step(),)
        passed_over = [
            step(f"Not {r.method}", r.reason[0].upper() + r.reason[1:]) for r in self.refusals
        ]
        verdict = step("Method", f"Sampling is by {plan.method}: {_MEANINGS[plan.guarantee]}")
        if plan.method != strips.NAME:
            why = "A proposal was given." if self.bound else "Inversion needs no table."
            passed_over.append(step("Not strips", why))
        return (*unused, *plan.steps, *passed_over, verdict)

    def _normaliser_step(self) -> Step:
        try:
            value = as_float(Distribution(self.analysis).normalizer)
        except UnsupportedError:
            return step("Normaliser", "It has no closed form, and sampling does not need it.")
        equation = Equation(sp.Symbol("Z"), sp.Float(value, 10))
        return step("Normaliser", equation, ", by quadrature. Sampling does not need it.")
