"""A family with values for its parameters."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from symsample._checks.draws import judge_levels
from symsample._checks.verdict import Outcome
from symsample._codegen.module import module_source
from symsample._kernels.rows import blocks_of
from symsample._laws.base import Array, Compiled, NumericLaw
from symsample._laws.family import Parametric
from symsample._model.errors import SymsampleError, UnsupportedError
from symsample._model.steps import Equation, Step, step

# From this many draws at one set of values, a table repays the time that it takes to compile.
_SCALAR_SIZE = 100_000
_MOST_SEPARATE_ROWS = 200


class Bound(Compiled):
    """Arrays use the family's code.

    With numbers, large samples and the numeric functions use a sampler that is compiled for them
    at first use.
    """

    def __init__(self, family: Parametric, values: dict[sp.Symbol, Array]) -> None:
        self.family, self.values, self.plan = family, values, family.plan
        self.shape = np.broadcast_shapes(*(value.shape for value in values.values()))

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
        if self.shape or self._special is None:
            return self.family.steps
        plan = self._special.plan
        note = f"From {_SCALAR_SIZE:,} draws on, a sampler for these values alone takes over: "
        return (
            *self.family.steps,
            step("Large samples", f"{note}{plan.method} ({plan.guarantee})."),
        )

    def at(self, values: dict[sp.Symbol, Any]) -> Compiled:
        """The law at numbers, compiled on its own."""
        if self.family.specialise is None:
            raise UnsupportedError(
                "this needs a law without parameters. Give them values with subs."
            )
        return self.family.specialise({s: float(v) for s, v in values.items()}, "fixed_")

    @cached_property
    def fixed(self) -> Compiled:
        """The law at these values, which must be numbers."""
        if self.shape:
            raise UnsupportedError(
                "this needs one law, and the parameters are arrays. Bind numbers."
            )
        return self.at(self.values)

    @cached_property
    def _special(self) -> Compiled | None:
        try:
            return self.fixed if self.family.has_tables else None
        except UnsupportedError:
            return None  # the family's own method still draws

    def sample(self, shape: Any, rng: Any) -> Any:
        if (
            not self.shape
            and math.prod(np.broadcast_shapes(shape)) >= _SCALAR_SIZE
            and self._special
        ):
            return self._special.sample(shape, rng)
        draw = self.family.module["draw_checked"]
        return draw(shape, np.random.default_rng(rng), *self.values.values())

    def fill(self, out: Array, rng: np.random.Generator) -> None:
        if not self.shape and len(out) >= _SCALAR_SIZE and self._special:
            self._special.fill(out, rng)
        else:
            out[:] = self.sample(len(out), rng)

    @cached_property
    def source(self) -> str:
        if self.shape:
            return self.family.source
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
            row = {
                s: np.asarray(np.broadcast_to(v, self.shape).flat[index])
                for s, v in self.values.items()
            }
            draw = partial(self._draw_at, rng, list(row.values()))
            checks.append(
                (f"row {index}", self.at(row) if self.shape else self.fixed, draw, min(n, 200_000))
            )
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
        return np.asarray(self.family.module["draw_checked"](n, rng, *row))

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
        law, lower = self._bound.family.row_law(), "cc" not in name
        if law is None:
            return self._one_by_one(name, x, rows)
        lo, hi = (np.broadcast_to(end, x.shape) for end in self._bound.family.ends(*rows))
        function: Callable[..., Array]
        if name.startswith("log"):
            function, inside = law.log_density, (lo <= x) & (x <= hi) & np.isfinite(x)
            out = np.where(np.isnan(x), np.nan, -np.inf)
        elif name.startswith("i"):
            function, inside = partial(law.quantile, lower=lower), (x > 0) & (x < 1)
            out = np.where(
                x == 0, lo if lower else hi, np.where(x == 1, hi if lower else lo, np.nan)
            )
        else:
            function, inside = (
                partial(law.tail, lower=lower),
                ((lo <= x) if self._discrete else (lo < x)) & (x < hi),
            )
            out = np.where(np.isnan(x), np.nan, (x >= hi) == lower)
        if inside.any():
            out[inside] = function(x[inside], *(row[inside] for row in rows))
        return out

    def _one_by_one(self, name: str, x: Array, rows: list[Array]) -> Array:
        distinct, labels = np.unique(np.array(rows).T, axis=0, return_inverse=True)
        if len(distinct) > _MOST_SEPARATE_ROWS:
            raise UnsupportedError(
                f"{name} of this family is computed one row of parameters at a time, for at most "
                f"{_MOST_SEPARATE_ROWS} different rows. Sampling has no such limit."
            )
        out = np.empty(x.size)
        for k, row in enumerate(distinct):
            law = self._bound.at(dict(zip(self._bound.values, row, strict=True))).law
            mine = labels.reshape(-1) == k  # NumPy 2.0.0 gives the labels a second axis
            out[mine] = getattr(law, name)(x[mine])
        return out
