"""A family with values for its parameters."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import numpy as np
import sympy as sp

from symsample._checks.draws import judge_levels
from symsample._checks.verdict import Outcome
from symsample._codegen.module import module_source
from symsample._families.plan import RowLaw
from symsample._kernels.rows import blocks_of
from symsample._laws.base import Array, Compiled, NumericLaw
from symsample._laws.family import Family, Parametric
from symsample._laws.row_ways import Values, served_by
from symsample._model.errors import SymsampleError, UnsupportedError
from symsample._model.steps import Equation, Step, step

# From this many draws at one set of values, a table repays the time that it takes to compile.
_SCALAR_SIZE = 100_000


class Bound(Compiled):
    """Arrays use the family's code.

    With numbers, large samples and the numeric functions use a sampler that is compiled for them
    at first use. So do all samples, if the family's code does not serve the numbers.
    """

    def __init__(self, family: Parametric, values: Values) -> None:
        self.family, self.values, self.plan, self.shape = family, values, family.plan, values.shape
        if self.shape and not values.are_served:  # the adaptive method may take such rows
            self.plan = replace(self.plan, guarantee="checked")

    @property
    def is_exportable(self) -> bool:
        """Whether `source` draws for all the values."""
        return self.values.are_served or not self.shape

    @property
    def subject(self) -> str:
        if self.shape:
            return f"{self.family.subject}, bound to values of shape {self.shape}"
        numbers = ", ".join(f"{symbol} = {float(value)!r}" for symbol, value in self.values.items())
        return f"{self.family.subject}, at {numbers}"

    @property
    def given(self) -> tuple[Step, ...]:
        numbers = [Equation(s, sp.Float(float(v))) for s, v in self.values.items() if not v.ndim]
        parts = [part for equation in numbers for part in (", ", equation)]
        parts += [", ", f"arrays of shape {self.shape}"] * bool(self.shape)
        return (*self.family.given, step("Values", *parts[1:]))

    @property
    def steps(self) -> tuple[Step, ...]:
        if not self.values.are_served:
            note = (
                "In doubles, that code would lose the law at some of these values. They are "
                "compiled from their numbers"
            )
            note += ", or drawn by adaptive rejection." if self.shape else "."
            return (*self.family.steps, step("Extreme values", note))
        if self.shape or self._special is None:
            return self.family.steps
        plan = self._special.plan
        note = f"From {_SCALAR_SIZE:,} draws on, a sampler for these values alone takes over: "
        return (
            *self.family.steps,
            step("Large samples", f"{note}{plan.method} ({plan.guarantee})."),
        )

    @cached_property
    def fixed(self) -> Compiled:
        """The law at these values, which must be numbers."""
        if self.shape:
            raise UnsupportedError(
                "this needs one law, and the parameters are arrays. Bind numbers."
            )
        return self.values.compiled(self.values.row_at(0))

    @cached_property
    def _special(self) -> Compiled | None:
        if not self.values.are_served:
            compiled: Compiled = self.values.apply(self.values.row_at(0), lambda law: law)
            return compiled
        try:
            return self.fixed if self.family.has_tables else None
        except UnsupportedError:
            return None  # the family's own method still draws

    def _own_sampler(self, size: int) -> Compiled | None:
        is_wanted = size >= _SCALAR_SIZE or not self.values.are_served
        return self._special if is_wanted and not self.shape else None

    def sample(self, shape: Any, rng: Any) -> Any:
        if special := self._own_sampler(math.prod(np.broadcast_shapes(shape))):
            return special.sample(shape, rng)
        generator = np.random.default_rng(rng)
        return self.family.draw(self.values, shape, generator, *self.values.values())

    def fill(self, out: Array, rng: np.random.Generator) -> None:
        if special := self._own_sampler(len(out)):
            special.fill(out, rng)
        else:
            out[:] = self.sample(len(out), rng)

    def fill_part(self, out: Array, start: int, rng: np.random.Generator) -> None:
        """Overwrite the part of a flattened sample that begins at `start`."""
        places = np.arange(start, start + len(out)) % math.prod(self.shape)
        columns = [np.broadcast_to(v, self.shape).flat[places] for v in self.values.values()]
        out[:] = self.family.draw(self.values, (), rng, *columns)

    @cached_property
    def source(self) -> str:
        if self.shape:
            return self.family.source
        if not self.values.are_served and self._special:
            return self._special.source
        special = self._special
        numbers = ", ".join(f"np.asarray({float(value)!r})" for value in self.values.values())
        lines = [
            "def sample(shape=(), *, rng=None):",
            '    """Draw an array of the given shape."""',
        ]
        if special:
            fill = special.plan.fill.format(out="out.reshape(-1)", rng="np.random.default_rng(rng)")
            lines += [
                f"    if np.prod(shape) >= {_SCALAR_SIZE:_}:  # a table for these values is then "
                "faster",
                "        out = "
                f"np.empty(shape{', ' * bool(special.plan.dtype)}{special.plan.dtype})",
                f"        {fill}",
                "        return out",
            ]
        lines.append(f"    return draw_checked(shape, np.random.default_rng(rng), {numbers})")
        blocks = (
            *self.family.blocks[:-1],
            *(special.plan.blocks if special else ()),
            "\n".join(lines),
        )
        method = f"Method: {self.plan.method} ({self.plan.guarantee}).  {self.plan.summary}"
        return module_source(f"Sampler for {self.subject}.", method, blocks)

    @property
    def module(self) -> dict[str, Any]:
        return self.fixed.module

    @cached_property
    def law(self) -> NumericLaw:
        return _RowFunctions(self) if self.shape else self.fixed.law

    def judge(self, draws: Array) -> Outcome:
        if not self.shape:
            return self.fixed.judge(draws)
        if draws.shape[-len(self.shape) :] != self.shape:
            raise SymsampleError(
                f"the draws have shape {draws.shape}, which must end in {self.shape}."
            )
        values = draws.astype(np.float64)
        levels = self.law.cdf(values)
        if self.plan.dtype:  # spread each jump evenly
            below = self.law.cdf(values - 1)
            levels = below + np.random.default_rng(0).random(levels.shape) * (levels - below)
        return judge_levels(levels.reshape(-1))

    def verify(self, sample: Callable[[int], Array], n: int) -> Outcome:
        """Numbers test the code for large samples and the family's; arrays test three rows."""
        size = math.prod(self.shape)
        checks = [] if self.shape else [("large samples", self.fixed, sample, n)]
        rng = np.random.default_rng(sample(1).view(np.uint64).reshape(-1)[:4])
        for index in sorted({0, size // 2, size - 1}) if size else ():
            row = self.values.row_at(index)
            draw = partial(self._draw_at, rng, list(map(np.asarray, row)))
            checks.append((f"row {index}", self.values.compiled(row), draw, min(n, 200_000)))
        outcome = Outcome("undecided", (step("Tests", "There are no rows to test."),))
        for title, law, draw_some, count in checks:
            outcome = law.verify(draw_some, count)
            outcome = Outcome(
                outcome.status,
                (step("Tested", f"The code for {title}."), *outcome.steps),
                outcome.counterexample,
            )
            if outcome.status != "supported":
                break
        return outcome

    def _draw_at(self, rng: np.random.Generator, row: list[Array], n: int) -> Array:
        if special := self._own_sampler(0):
            return np.asarray(special.sample(n, rng))
        return np.asarray(self.family.draw(self.values, n, rng, *row))

    def plot(self, kind: str, ax: Any, n: int | None, rng: np.random.Generator) -> Any:
        return self.fixed.plot(kind, ax, n, rng)


class _RowFunctions:
    """The numeric functions for arrays of parameters, with which the argument broadcasts."""

    def __init__(self, bound: Bound) -> None:
        if bound.family.width:
            raise UnsupportedError(
                "in several variables, numeric functions need numbers for the parameters."
            )
        self._bound, self._rows = bound, list(bound.values.values())
        self._discrete = bool(bound.plan.dtype)
        name = "pmf" if self._discrete else "pdf"
        setattr(self, f"log{name}", partial(self._apply, f"log{name}"))
        setattr(self, name, lambda x: np.exp(self._apply(f"log{name}", x)))

    @property
    def support(self) -> tuple[Array, Array]:
        lo, hi = (
            np.broadcast_to(end, self._bound.shape).copy()
            for end in self._bound.family.ends(*self._rows)
        )
        return lo, hi

    def cdf(self, x: Array) -> Array:
        return self._apply("cdf", x)

    def ccdf(self, x: Array) -> Array:
        return self._apply("ccdf", x)

    def icdf(self, p: Array) -> Array:
        return self._apply("icdf", p)

    def iccdf(self, p: Array) -> Array:
        return self._apply("iccdf", p)

    def _apply(self, name: str, argument: Array) -> Array:
        try:
            out = np.empty(np.broadcast_shapes(argument.shape, self._bound.shape))
        except ValueError:
            raise SymsampleError(
                f"the argument has shape {argument.shape} and the parameters {self._bound.shape}, "
                "which do not broadcast. Add an axis to one, as in x[:, None]."
            ) from None
        with np.errstate(all="ignore"):
            for block, x, *rows in blocks_of(out, argument, *self._rows):
                block[:] = self._block(name, x, rows)
        return out

    def _block(self, name: str, x: Array, rows: list[Array]) -> Array:
        family, lower = self._bound.family, "cc" not in name
        if not isinstance(family, Family):
            return self._one_by_one(name, x, rows)
        lo, hi = (np.broadcast_to(end, x.shape) for end in family.ends(*rows))
        function: Callable[[RowLaw], Callable[..., Array]]
        if name.startswith("log"):
            function, inside = attrgetter("log_density"), (lo <= x) & (x <= hi) & np.isfinite(x)
            out = np.where(np.isnan(x), np.nan, -np.inf)
        elif name.startswith("i"):
            function, inside = lambda law: partial(law.quantile, lower=lower), (x > 0) & (x < 1)
            out = np.where(
                x == 0, lo if lower else hi, np.where(x == 1, hi if lower else lo, np.nan)
            )
        else:
            function, inside = (
                lambda law: partial(law.tail, lower=lower),
                ((lo <= x) if self._discrete else (lo < x)) & (x < hi),
            )
            out = np.where(np.isnan(x), np.nan, (x >= hi) == lower)
        out[inside], left = np.nan, np.flatnonzero(inside)
        for k, way in enumerate(family.ways() if left.size else ()):
            if way.law is not None:
                is_served = k == 0 and self._bound.values.are_served
                own = left if is_served else left[served_by(way, [row[left] for row in rows])]
                if own.size:
                    out[own] = function(way.law)(x[own], *(row[own] for row in rows))
                left = left[np.isnan(out[left])]
            if not left.size or self._discrete:  # the adaptive method sums no masses
                break
        if left.size:
            out[left] = self._one_by_one(name, x[left], [row[left] for row in rows])
        return out

    def _one_by_one(self, name: str, x: Array, rows: list[Array]) -> Array:
        out, values = np.empty(x.size), self._bound.values
        for row, mine in values.separate(rows, f"the family has no {name} of its own"):
            out[mine] = values.apply(row, partial(_evaluate, name, x[mine]))
        return out


def _evaluate(name: str, x: Array, compiled: Compiled) -> Any:
    return getattr(compiled.law, name)(x)
