"""A density in one variable, with numbers for all its parameters."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symsample._checks.draws import cells_of, judge_draws
from symsample._checks.verdict import Outcome
from symsample._checks.verify import impossible, verify
from symsample._display import plots
from symsample._laws.base import Array, Compiled, given_steps
from symsample._laws.pictures import check_picture, plot_envelope, plot_waiting_times
from symsample._methods import inversion, rejection, strips
from symsample._methods.analysis import Analysis
from symsample._methods.bound import Bound
from symsample._methods.distribution import Distribution
from symsample._methods.peak import as_float
from symsample._methods.plan import Plan, Refusal
from symsample._model.errors import UnsupportedError
from symsample._model.steps import Equation, Step, step
from symsample._model.wording import brief, support_text


class Continuous(Compiled):
    """A surveyed density, the plan chosen for it, and the methods passed over."""

    def __init__(
        self,
        analysis: Analysis,
        plan: Plan,
        refusals: tuple[Refusal, ...] = (),
        bound: Bound | None = None,
        height: arb | None = None,
    ) -> None:
        self.analysis, self.plan, self._refusals = analysis, plan, refusals
        self._bound, self._height = bound, height  # with a proposal; the user's own M

    @property
    def subject(self) -> str:
        problem = self.analysis.problem
        return (
            f"the density proportional to {brief(problem.written, 600)} on {support_text(problem)}"
        )

    @property
    def given(self) -> tuple[Step, ...]:
        proposal = self._bound.pair.proposal if self._bound else None
        return (*given_steps(self.analysis.problem, proposal), *self.analysis.notes)

    @cached_property
    def law(self) -> Distribution:
        return Distribution(self.analysis)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """Closed forms that sampling does not use are sought only for the explanation."""
        passed_over = [refusal.step for refusal in self._refusals]
        if self.plan.method != strips.NAME:
            why = "A proposal was given." if self._bound else "Inversion needs no table."
            return (*self.plan.steps, *passed_over, step("Not strips", why))
        unused = inversion.closed_form_steps(self.analysis) or (self._normaliser_step(),)
        return (*unused, *self.plan.steps, *passed_over)

    def by_strips(self, reason: str, prefix: str = "") -> "Continuous":
        """The same law by strips in place of inversion, unless that loses the proof."""
        if self.plan.method != inversion.NAME or not self.analysis.survey.proved:
            return self
        try:
            plan = strips.plan(self.analysis, requested=False, prefix=prefix)
        except UnsupportedError:
            return self
        return Continuous(self.analysis, plan, (Refusal(inversion.NAME, reason, UnsupportedError),))

    def _normaliser_step(self) -> Step:
        try:
            value = as_float(self.law.normalizer)
        except UnsupportedError:
            return step("Normaliser", "It has no closed form, and sampling does not need it.")
        equation = Equation(sp.Symbol("Z"), sp.Float(value, 10))
        return step("Normaliser", equation, ", by quadrature. Sampling does not need it.")

    def judge(self, draws: Array) -> Outcome:
        problem = self.analysis.problem
        spacing = float(np.finfo(draws.dtype if draws.dtype.kind == "f" else np.float64).eps)
        values = draws.astype(np.float64).reshape(-1)
        outside = impossible(problem, values, spacing)
        return judge_draws(values, cells_of(self.law, spacing), outside, problem.variable)

    def verify(self, sample: Callable[[int], Array], n: int) -> Outcome:
        return verify(self.analysis, sample, n)

    def plot(self, kind: str, ax: Any, n: int | None, rng: np.random.Generator) -> Any:
        check_picture(kind, self.plan.method)
        name, law = self.analysis.problem.variable.name, self.law
        if kind == "density":
            return plots.density(plots.axes_or_new(ax), name, law, self.sample(n or 50_000, rng))
        if kind == "inversion":
            return plots.inversion(plots.axes_or_new(ax), name, law)
        if kind == "strips":
            tables = next(value for key, value in self.module.items() if key.endswith("STRIPS"))
            boxes = tables.starts[:-1], tables.widths[:-1]
            return plots.strips(plots.axes_or_new(ax), name, law, *boxes)
        assert self._bound
        rate = float(rejection.acceptance_rate(self._bound, self._height))
        if kind == "envelope":
            return plot_envelope(self._bound, rate, ax, n, rng)
        return plot_waiting_times(self.module["REJECTION"], rate, ax, n, rng)
