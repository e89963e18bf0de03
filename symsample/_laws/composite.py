"""A law that is compiled from a unit: a transformation, a mixture, a chain or a joint density."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symsample._checks.verdict import Outcome
from symsample._display import plots
from symsample._families.plan import argument_names
from symsample._laws.base import Array, Compiled
from symsample._laws.family import Parametric, Specialise, values_code
from symsample._laws.pictures import check_picture
from symsample._laws.row_ways import Values
from symsample._methods.plan import Plan
from symsample._model.errors import NoClosedFormError, UnsupportedError
from symsample._model.steps import Step
from symsample._nesting.unit import Unit


@dataclass(frozen=True)
class Portrait:
    """How a composite law is described, and where its numeric functions come from."""

    subject: str
    given: tuple[Step, ...]
    variables: Sequence[str]
    has_axis: bool  # draws have a last axis, even if it has one variable
    equivalent: Callable[[], Compiled]  # the same law, compiled from its derived density
    functions: Callable[[], Any] | None = None  # numeric functions that need no derived density


def _plan(unit: Unit, portrait: Portrait, values: str) -> Plan:
    out = "{out}" if portrait.has_axis else "{out}[..., None]"
    return Plan(
        unit.method,
        unit.guarantee,
        "",
        unit.blocks,
        f"fill_columns({out}, {{rng}}, {unit.draw}, {values})",
        unit.steps,
        "np.int64" if all(unit.discrete) else "",
    )


class _Described(Compiled):
    portrait: Portrait

    @property
    def subject(self) -> str:
        return self.portrait.subject

    @property
    def given(self) -> tuple[Step, ...]:
        return self.portrait.given


class CompositeFamily(Parametric, _Described):
    """A composite law with parameters."""

    def __init__(self, unit: Unit, portrait: Portrait, specialise: Specialise) -> None:
        self.portrait, self.specialise, self.has_tables = portrait, specialise, False
        self.names = argument_names([sp.Symbol(name) for name in unit.parameters])
        self.width = (len(unit.discrete),) * portrait.has_axis
        self.plan = _plan(unit, portrait, values_code(self.names))
        self._audits, self._audited = unit.audits, set[tuple[float, ...]]()

    def checked(self, given: Mapping[str, object]) -> Values:
        """Maps are audited at the most extreme rows too, once for each order of magnitude."""
        values = super().checked(given)
        rows = np.broadcast_arrays(*values.values()) if self._audits else []
        picks = (np.argmin, np.argmax)
        for k in sorted({pick(np.abs(row)) for row in rows if row.size for pick in picks}):
            place = {s.name: float(row.flat[k]) for s, row in zip(values, rows, strict=True)}
            orders = tuple(map(_order_of, place.values()))
            if any(orders) and orders not in self._audited:
                for audit in self._audits:
                    audit(place)
                self._audited.add(orders)
        return values


def _order_of(value: float) -> float:
    """Its binary order of magnitude in steps of four, with a half for its sign; 0 if ordinary."""
    steps = math.frexp(value)[1] // 4
    return 0 if steps in (-1, 0) else steps + 0.5 * (value < 0)


class Composite(_Described):
    """A composite law without parameters."""

    def __init__(self, unit: Unit, portrait: Portrait) -> None:
        self.portrait, self._unit, self.plan = portrait, unit, _plan(unit, portrait, "dict()")

    @property
    def blocks(self) -> tuple[str, ...]:
        width = f", {len(self._unit.discrete)}" if self.portrait.has_axis else ","
        names = ", with a last axis for the variables" * self.portrait.has_axis
        dtype = f", {self.plan.dtype}" * bool(self.plan.dtype)
        sample = [
            "def sample(shape=(), *, rng=None):",
            f'"""Draw an array of the given shape{names}."""',
            f"out = np.empty((*np.broadcast_shapes(shape){width}){dtype})",
            self.plan.fill.format(out="out", rng="np.random.default_rng(rng)"),
            "return out[()]",
        ]
        return (*self.plan.blocks, "\n    ".join(sample))

    @cached_property
    def _equivalent(self) -> Compiled:
        if self.portrait.has_axis:
            raise UnsupportedError(
                "this needs a law in one variable. Take a marginal with compose(..., keep=...)."
            )
        try:
            return self.portrait.equivalent()
        except NoClosedFormError as error:
            raise NoClosedFormError(f"this needs the law's density, but {error}") from None

    @cached_property
    def law(self) -> Any:
        return self.portrait.functions() if self.portrait.functions else self._equivalent.law

    def judge(self, draws: Array) -> Outcome:
        return self._equivalent.judge(draws)

    def verify(self, sample: Callable[[int], Array], n: int) -> Outcome:
        return self._equivalent.verify(sample, n)

    def plot(self, kind: str, ax: Any, n: int | None, rng: np.random.Generator) -> Any:
        check_picture(kind, "composition")
        names = self.portrait.variables
        if self.portrait.has_axis and len(names) > 1:
            if kind != "density":
                raise UnsupportedError("a law in several variables has only the picture 'density'.")
            return plots.scatter(plots.axes_or_new(ax), names, self.sample(n or 5000, rng))
        if kind == "inversion":
            return plots.inversion(plots.axes_or_new(ax), names[0], self.law)
        draws = self.sample(n or 50_000, rng).reshape(-1)
        try:
            law = None if self.plan.dtype else self.law
        except (NoClosedFormError, UnsupportedError):
            law = None
        if law is None:
            return plots.histogram(plots.axes_or_new(ax), names[0], draws)
        return plots.density(plots.axes_or_new(ax), names[0], law, draws)
