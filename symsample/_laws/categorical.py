"""A finite table of any values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symsample._checks.draws import Cells, judge_draws
from symsample._checks.verdict import Outcome
from symsample._codegen.module import run_module, with_kernels
from symsample._display import mass_plots, plots
from symsample._laws.base import Array, Compiled
from symsample._laws.chances import Chances, whole_weights
from symsample._laws.pictures import check_picture
from symsample._methods import table
from symsample._methods.plan import Plan
from symsample._model.errors import UnsupportedError
from symsample._model.steps import Step, step

_SYMBOL = sp.Symbol("index")


def literal(value: object) -> str | None:
    """Code for a value of a built-in type. A subclass could print anything, so it has none."""
    if isinstance(value, float) and type(value) is float and not math.isfinite(value):
        return f"float('{value}')"
    if value is None or type(value) in (bool, float, str, bytes):
        return ascii(value)
    if type(value) is int:
        return repr(value) if value.bit_length() < 1000 else hex(value)
    if type(value) is complex:
        return f"complex({literal(value.real)}, {literal(value.imag)})"
    if type(value) is tuple or type(value) is list:
        items = [text for item in value if (text := literal(item)) is not None]
        inner = ", ".join(items) + "," * (len(items) == 1)
        brackets = "({})" if type(value) is tuple else "[{}]"
        return brackets.format(inner) if len(items) == len(value) else None
    return None


def _dtype(values: Sequence[Any]) -> str:
    """Code for the plainest type that holds every value unchanged."""
    kinds = set(map(type, values))
    if kinds == {bool}:
        return "bool"
    if kinds == {int} and all(abs(value) < 2**63 for value in values):
        return "np.int64"
    if kinds <= {int, float} and all(type(v) is float or abs(v) <= 2**53 for v in values):
        return "np.float64"
    if kinds == {str} and not any(value.endswith("\0") for value in values):
        return f"'U{max(1, *map(len, values))}'"
    return "object"


class Categories(Compiled):
    """Values, drawn through a table of their indices."""

    def __init__(
        self, values: Sequence[Any], weights: Sequence[Fraction], method: str, prefix: str = ""
    ) -> None:
        table.check_method(method)
        self._weights = whole_weights(weights)
        total, name, dtype = sum(self._weights), prefix.upper(), _dtype(values)
        self._values, self._name, self._dtype = values, f"{name}VALUES", dtype
        self._chances = np.array([weight / total for weight in self._weights])
        items = [literal(value) for value in values]
        self._stranger = next((v for v, t in zip(values, items, strict=True) if t is None), None)
        rows = "".join(f"    {item},\n" for item in items)
        self.plan = Plan(
            table.NAME,
            "proved",
            "One uniform picks a slot of a table.",
            (
                f"{self._name} = np.fromiter([\n{rows}], {dtype})",
                *table.listed_blocks(self._chances, prefix),
                f"def {prefix}pick(out, rng):\n"
                '    """Fill `out` with values."""\n'
                "    index = np.empty(out.size, np.int64)\n"
                f"    {name}TABLE.fill(index, rng)\n"
                f"    {self._name}.take(index, mode='clip', out=out)",
            ),
            f"{prefix}pick({{out}}, {{rng}})",
            (step("Table", "Equal slots hold most of each weight, and a search finds the rest."),),
            dtype,
        )

    @property
    def subject(self) -> str:
        return f"a table of {len(self._values):,} values"

    @property
    def given(self) -> tuple[Step, ...]:
        pairs = zip(self._values[:8], self._chances, strict=False)
        shown = ", ".join(f"{value!r:.40}: {chance:.6g}" for value, chance in pairs)
        return (step("Probabilities", shown + ", ..." * (len(self._values) > 8)),)

    @cached_property
    def source(self) -> str:
        if self._stranger is not None:
            raise UnsupportedError(
                f"a value of type {type(self._stranger).__name__} cannot be written in a "
                "standalone module. Use numbers, strings or tuples of them, or draw indices."
            )
        return super().source

    @cached_property
    def module(self) -> dict[str, Any]:
        """The same code, with the user's own objects in place of their literals."""
        module = run_module(with_kernels(self.blocks))
        if self._dtype == "object":
            module[self._name] = np.fromiter(self._values, object)
        return module

    @cached_property
    def law(self) -> Chances:
        is_numeric = self._dtype in ("np.int64", "np.float64", "bool")
        return Chances(self._values, self._weights, is_numeric=is_numeric)

    def judge(self, draws: Array) -> Outcome:
        index, chances = self.law.indices(draws).reshape(-1), self.law.chances
        outside = np.append(chances, 0)[index] == 0
        if outside.any():
            stranger = draws.reshape(-1)[outside][:1].tolist()[0]
            found = f"{outside.sum():,} of the draws, such as {stranger!r:.40}, are impossible."
            return Outcome("refuted", (step("Support", found),), {})
        below = np.minimum(np.cumsum(chances), 1)
        cells = Cells(np.arange(chances.size, dtype=np.float64), below, 1 - below)
        return judge_draws(index.astype(np.float64), cells, outside, _SYMBOL)

    def verify(self, sample: Callable[[int], Array], n: int) -> Outcome:
        outcome = self.judge(sample(n))
        source = step("Reference", "The draws are counted against the weights as given.")
        return replace(outcome, steps=(source, *outcome.steps))

    def plot(self, kind: str, ax: Any, n: int | None, rng: np.random.Generator) -> Any:
        check_picture(kind, self.plan.method)
        law = self.law
        if kind == "inversion":
            return mass_plots.staircase(plots.axes_or_new(ax), "value", law)
        picks = law.indices(self.sample(n or 50_000, rng))
        return mass_plots.categories(plots.axes_or_new(ax), law.labels, law.chances, picks)
