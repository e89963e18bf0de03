"""A law given by its CDF: atoms, a density, or both."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symsample._checks.draws import Cells, cells_of, judge_draws
from symsample._checks.integer_draws import cells_at_quantiles
from symsample._checks.verdict import Outcome
from symsample._checks.verify import impossible
from symsample._derive.jumps import Knot, tails_as_typed
from symsample._display import mass_plots, plots
from symsample._laws.base import Array, Compiled
from symsample._laws.categorical import Categories
from symsample._laws.chances import Chances, first_reaching
from symsample._laws.continuous import Continuous
from symsample._laws.pictures import check_picture
from symsample._methods.distribution import Distribution
from symsample._methods.plan import Plan
from symsample._model.problem import Problem
from symsample._model.steps import Equation, Step, step
from symsample._model.wording import brief, support_parts, support_text


class Blend:
    """The numeric functions of atoms and a density, whose shares add up to 1.

    F is known exactly at its knots, so ties at an atom or on a flat stretch need no sums.
    """

    def __init__(
        self,
        atoms: Chances,
        rest: Distribution,
        shares: tuple[float, float],
        knots: Sequence[Knot],
    ) -> None:
        self._atoms, self._rest, (self._share, self._other) = atoms, rest, shares
        self._places, self._below, self._above, self._is_flat_after = np.array(knots).T
        ends = (*atoms.support, *rest.support)
        self.support = float(min(ends)), float(max(ends))

    def pmf(self, x: Array) -> Array:
        """The mass of the atoms."""
        return self._share * self._atoms.pmf(x)

    def logpmf(self, x: Array) -> Array:
        """Its logarithm."""
        return np.asarray(np.log(self._share) + self._atoms.logpmf(x))

    def pdf(self, x: Array) -> Array:
        """The slope of the CDF, whose integral is what the atoms leave."""
        return self._other * self._rest.pdf(x)

    def logpdf(self, x: Array) -> Array:
        """Its logarithm."""
        return np.asarray(np.log(self._other) + self._rest.logpdf(x))

    def cdf(self, x: Array) -> Array:
        """The probability at or below x."""
        total = self._share * self._atoms.cdf(x) + self._other * self._rest.cdf(x)
        return self._exact_at_knots(x, total, self._below, 1)

    def ccdf(self, x: Array) -> Array:
        """The probability above x."""
        total = self._share * self._atoms.ccdf(x) + self._other * self._rest.ccdf(x)
        return self._exact_at_knots(x, total, self._above, 0)

    def _exact_at_knots(self, x: Array, total: Array, levels: Array, last: int) -> Array:
        index = np.maximum(self._places.searchsorted(x, side="right") - 1, 0)
        place = self._places[index]
        is_known = (x == place) | ((x > place) & (self._is_flat_after[index] > 0))
        cases = [x < self.support[0], x >= self.support[1], is_known]
        return np.select(cases, [1 - last, last, levels[index]], np.minimum(total, 1))

    def icdf(self, p: Array) -> Array:
        """The least x with cdf(x) >= p."""
        index = first_reaching(self._below, p)
        passed = self._share * np.append(0, self._atoms.cdf(self._places))[index]
        x = self._rest.icdf(np.clip((p - passed) / self._other, 0, 1))
        at_knot = p >= np.append(self._below - self.pmf(self._places), np.inf)[index]
        return self._between_knots(p, np.where(at_knot, np.inf, x), index, self.support)

    def iccdf(self, p: Array) -> Array:
        """The least x with ccdf(x) <= p."""
        index = first_reaching(-self._above, -p)
        ahead = self._share * np.append(1, self._atoms.ccdf(self._places))[index]
        x = self._rest.iccdf(np.clip((p - ahead) / self._other, 0, 1))
        at_knot = p <= np.append(self._above + self.pmf(self._places), -np.inf)[index]
        return self._between_knots(p, np.where(at_knot, np.inf, x), index, self.support[::-1])

    def _between_knots(self, p: Array, x: Array, index: Array, ends: tuple[Any, ...]) -> Array:
        edges = np.concatenate([[-np.inf], self._places, [np.inf]])
        x = np.clip(np.clip(x, edges[index], edges[index + 1]), *self.support)
        return np.select([~((p >= 0) & (p <= 1)), p == 0, p == 1], [np.nan, *ends], x)


class FromCdf(Compiled):
    """The compiled parts of a CDF. With both, a coin chooses between them for each draw."""

    def __init__(
        self,
        cdf: Problem,
        atoms: Categories | None,
        rest: Compiled | None,
        shares: tuple[float, float],
        knots: Sequence[Knot],
        found: tuple[Step, ...],
        prefix: str,
    ) -> None:
        self._cdf, self._atoms, self._rest, self._shares = cdf, atoms, rest, shares
        self._knots = knots
        self._only = None if atoms and rest else atoms or rest
        if self._only:
            self.plan = replace(self._only.plan, steps=(*found, *self._only.plan.steps))
            return
        assert atoms
        assert rest
        code = (
            f"def {prefix}blend(out, rng):\n"
            '    """Fill `out` with atoms, and with draws from the density."""\n'
            f"    is_atom = rng.random(out.size) < {shares[0]!r}\n"
            f"    atoms = np.empty(np.count_nonzero(is_atom), {atoms.plan.dtype})\n"
            "    others = np.empty(out.size - atoms.size)\n"
            f"    {atoms.plan.fill.format(out='atoms', rng='rng')}\n"
            f"    {rest.plan.fill.format(out='others', rng='rng')}\n"
            "    out[is_atom], out[~is_atom] = atoms, others"
        )
        summary = f"A share of {shares[0]:.6g} is atoms; the rest is drawn by {rest.plan.method}."
        self.plan = Plan(
            "composition",
            rest.plan.guarantee,
            summary,
            (*atoms.plan.blocks, *rest.plan.blocks, code),
            f"{prefix}blend({{out}}, {{rng}})",
            (*found, step("Composition", summary), *rest.plan.steps),
        )

    @property
    def subject(self) -> str:
        return f"the CDF {brief(self._cdf.written, 600)} on {support_text(self._cdf)}"

    @property
    def given(self) -> tuple[Step, ...]:
        formula = Equation(sp.Function("F")(self._cdf.variable), self._cdf.written)
        return (step("CDF", formula, " on ", *support_parts(self._cdf)),)

    @cached_property
    def law(self) -> Any:
        if self._only:
            return self._only.law
        assert self._atoms
        assert isinstance(self._rest, Continuous)
        return Blend(self._atoms.law, self._rest.law, self._shares, self._knots)

    def judge(self, draws: Array) -> Outcome:
        if self._only:
            return self._only.judge(draws)
        assert isinstance(self._rest, Continuous)
        values, law = draws.astype(np.float64).reshape(-1), self.law
        outside = impossible(self._rest.analysis.problem, values, 1e-15) & ~(law.pmf(values) > 0)
        edges = cells_at_quantiles(law).edges
        at_atoms = edges[law.pmf(edges) + law.pmf(np.nextafter(edges, np.inf)) > 0]
        edges = np.union1d(at_atoms, cells_of(self._rest.law, 2.3e-16).edges)
        cells = Cells(edges, law.cdf(edges), law.ccdf(edges))
        return judge_draws(values, cells, outside, self._cdf.variable)

    def verify(self, sample: Callable[[int], Array], n: int) -> Outcome:
        tails = 10.0 ** -np.arange(2.5, 5.1, 0.5)
        levels = np.concatenate([tails, np.arange(1, 200) / 200, 1 - tails])
        points = np.quantile(sample(min(n, 400_000)), levels, method="lower")
        # Edges stand clear of the draws, since the place of an atom is rounded.
        margin = 1e-9 * np.abs(points) + 1e-300
        edges, problem = np.unique([points - margin, points + margin]), self._cdf
        tails_at = [tails_as_typed(problem, edge) for edge in edges.tolist()]
        known = [(edge, *pair) for edge, pair in zip(edges, tails_at, strict=True) if pair]
        if len(known) < 2:
            return Outcome("undecided", (step("Reference", "The CDF could not be evaluated."),))
        cells = Cells(*np.array(known).T)
        draws = sample(n).astype(np.float64)
        outcome = judge_draws(draws, cells, impossible(problem, draws, 1e-15), problem.variable)
        source = step("Reference", "The CDF as typed is evaluated in ball arithmetic.")
        return replace(outcome, steps=(source, *outcome.steps))

    def plot(self, kind: str, ax: Any, n: int | None, rng: np.random.Generator) -> Any:
        if self._only:
            return self._only.plot(kind, ax, n, rng)
        check_picture(kind, self.plan.method)
        draws = self.sample(n or 50_000, rng) if kind == "density" else None
        return mass_plots.staircase(plots.axes_or_new(ax), self._cdf.variable.name, self.law, draws)
