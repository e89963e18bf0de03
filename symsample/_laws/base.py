"""What a `Sampler` needs of any compiled law."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symsample._checks.verdict import Outcome
from symsample._codegen.module import module_source, run_module, sample_function
from symsample._methods.plan import Plan
from symsample._model.problem import Problem
from symsample._model.steps import Equation, Step, step
from symsample._model.wording import support_parts

Array = NDArray[Any]

_MEANINGS = {
    "proved": "proved, by exact algebra or ball arithmetic.",
    "checked": "checked at points, not proved.",
}


class NumericLaw(Protocol):
    """Vectorised functions. It also has `pdf` and `logpdf`, or `pmf` and `logpmf`."""

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible draw."""

    def cdf(self, x: Array) -> Array:
        """The probability at or below x."""

    def ccdf(self, x: Array) -> Array:
        """The probability above x."""

    def icdf(self, p: Array) -> Array:
        """The least x with cdf(x) >= p."""

    def iccdf(self, p: Array) -> Array:
        """The least x with ccdf(x) <= p."""


class Compiled(ABC):
    """The record of one compilation, from which both the code and the explanation come."""

    plan: Plan

    @property
    @abstractmethod
    def subject(self) -> str:
        """What is sampled, such as `the density proportional to exp(-x) on (0, oo)`."""

    @property
    @abstractmethod
    def given(self) -> tuple[Step, ...]:
        """What the user wrote."""

    @property
    @abstractmethod
    def law(self) -> NumericLaw:
        """The numeric functions."""

    @abstractmethod
    def judge(self, draws: Array) -> Outcome:
        """Test anyone's draws against `law`."""

    @abstractmethod
    def verify(self, sample: Callable[[int], Array], n: int) -> Outcome:
        """Test the generated code against the law as typed, sharing nothing with it."""

    @abstractmethod
    def plot(self, kind: str, ax: Any, n: int | None, rng: np.random.Generator) -> Any:
        """Draw a picture, and return its axes."""

    @property
    def steps(self) -> tuple[Step, ...]:
        """The derivation."""
        return self.plan.steps

    @property
    def conclusion(self) -> Step:
        """The last step of every derivation."""
        plan = self.plan
        text = f"Sampling is by {plan.method}: {_MEANINGS[plan.guarantee]} {plan.remark}"
        return step("Method", text.rstrip())

    @property
    def blocks(self) -> tuple[str, ...]:
        """The module's top-level code, ending in `def sample`."""
        return (*self.plan.blocks, sample_function(self.plan.fill, self.plan.dtype))

    @cached_property
    def source(self) -> str:
        """The standalone module."""
        plan = self.plan
        method = f"Method: {plan.method} ({plan.guarantee}).  {plan.summary}".rstrip()
        return module_source(f"Sampler for {self.subject}.", method, self.blocks)

    @cached_property
    def module(self) -> dict[str, Any]:
        """The namespace of the executed source."""
        return run_module(self.source)

    def sample(self, shape: Any, rng: Any) -> Any:
        """Run the module's `sample`."""
        return self.module["sample"](shape, rng=rng)

    def fill(self, out: Array, rng: np.random.Generator) -> None:
        """Overwrite an array with a sample of its length, in place if the module can."""
        if "fill" in self.module:
            self.module["fill"](out, rng)
        else:
            out[:] = self.sample(len(out), rng)


def given_steps(target: Problem, proposal: Problem | None = None) -> tuple[Step, ...]:
    """What the user wrote."""

    def given(title: str, name: str, problem: Problem) -> Step:
        formula = Equation(sp.Function(name)(problem.variable), problem.written)
        where = " at the integers in " if problem.discrete else " on "
        return step(title, formula, where, *support_parts(problem))

    relations = [part for relation in target.relations for part in (", ", relation)][1:]
    assumed = (step("Assuming", *relations),) if relations else ()
    if proposal is None:
        return (given("Mass function" if target.discrete else "Density", "f", target), *assumed)
    return (given("Target", "f", target), given("Proposal", "q", proposal), *assumed)
