"""A mass function on the integers, with numbers for all its parameters."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symsample._checks.draws import judge_draws
from symsample._checks.integer_draws import cells_at_quantiles, verify_masses
from symsample._checks.verdict import Outcome
from symsample._display import mass_plots, plots
from symsample._laws.base import Array, Compiled, given_steps
from symsample._laws.pictures import check_picture, plot_mass_envelope, plot_waiting_times
from symsample._methods import integer_rejection, table
from symsample._methods.bound import Bound
from symsample._methods.census import Census, take_census
from symsample._methods.masses import Masses
from symsample._methods.peak import as_float
from symsample._methods.plan import Plan
from symsample._methods.rejection import ChosenBound
from symsample._model.problem import Problem
from symsample._model.steps import Equation, Step, step
from symsample._model.wording import brief, support_text


def compile_discrete(
    problem: Problem, method: str, prefix: str = "", census: Census | None = None
) -> "Discrete":
    """Compile a mass function; `prefix` goes before the top-level names of its code."""
    table.check_method(method)
    return Discrete(problem, table.plan(census or take_census(problem), prefix))


def compile_discrete_rejection(bound: Bound, chosen: ChosenBound | None) -> "Discrete":
    """Compile rejection under the user's M, or by default the best one."""
    target, source = take_census(bound.pair.target), take_census(bound.pair.proposal)
    plan = integer_rejection.plan(bound, target, source, chosen)
    return Discrete(target.problem, plan, bound, chosen.height if chosen else None)


class Discrete(Compiled):
    """A mass function and the plan for it."""

    def __init__(
        self, problem: Problem, plan: Plan, bound: Bound | None = None, height: arb | None = None
    ) -> None:
        self.problem, self.plan = problem, plan
        self._bound, self._height = bound, height  # with a proposal; the user's own M

    @property
    def subject(self) -> str:
        formula, support = brief(self.problem.written, 600), support_text(self.problem)
        return f"the mass function proportional to {formula} at the integers in {support}"

    @property
    def given(self) -> tuple[Step, ...]:
        return given_steps(self.problem, self._bound.pair.proposal if self._bound else None)

    @cached_property
    def law(self) -> Masses:
        return Masses(self.problem)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        if self._bound:
            return self.plan.steps
        total = Equation(sp.Symbol("Z"), sp.Float(as_float(self.law.normalizer), 10))
        return (step("Normaliser", total, ", by summation."), *self.plan.steps)

    def judge(self, draws: Array) -> Outcome:
        values = draws.reshape(-1)
        distinct, index = np.unique(values, return_inverse=True)
        outside = ~(self.law.logpmf(distinct) > -np.inf)[index]
        cells = cells_at_quantiles(self.law)
        return judge_draws(values.astype(np.float64), cells, outside, self.problem.variable)

    def verify(self, sample: Callable[[int], Array], n: int) -> Outcome:
        return verify_masses(self.problem, sample, n)

    def plot(self, kind: str, ax: Any, n: int | None, rng: np.random.Generator) -> Any:
        check_picture(kind, self.plan.method)
        name, law = self.problem.variable.name, self.law
        if kind == "density":
            return mass_plots.masses(
                plots.axes_or_new(ax), name, law, self.sample(n or 50_000, rng)
            )
        if kind == "inversion":
            return mass_plots.staircase(plots.axes_or_new(ax), name, law)
        assert self._bound
        rate = float(integer_rejection.acceptance_rate(self._bound, self._height))
        if kind == "envelope":
            return plot_mass_envelope(self._bound, rate, ax, n, rng)
        return plot_waiting_times(self.module["REJECTION"], rate, ax, n, rng)
