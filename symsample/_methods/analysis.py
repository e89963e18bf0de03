"""What every method starts from: proof that the formula is a density, and its rough shape."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from flint import arb
from numpy.typing import NDArray

from symsample._audit.witness import Witness
from symsample._derive.pieces import split_support
from symsample._enclose import survey as faults
from symsample._enclose.charts import Chart, make_charts
from symsample._enclose.ends import End, Remainder
from symsample._enclose.intervals import ZERO
from symsample._enclose.nodes import NotRealError
from symsample._enclose.precision import working_precision
from symsample._enclose.singular import locate_singular_point
from symsample._enclose.survey import NEGLIGIBLE, Cell, FaultError, Survey, survey_for_sampling
from symsample._enclose.translate import Translator
from symsample._methods.rounding import nearby_problems, without_overhang
from symsample._model.errors import InvalidDensityError, SymsampleError, UnsupportedError
from symsample._model.literals import readable
from symsample._model.problem import Piece, Problem
from symsample._model.steps import Step
from symsample._model.wording import brief, support_text

_MOST_MASS_LEFT_OUT = 1e-15
_MOST_LOCATED_POINTS = 24


@dataclass(frozen=True)
class Analysis:
    """A formula shown to be real, not negative and integrable."""

    problem: Problem
    pieces: tuple[Piece, ...]
    survey: Survey
    near: dict[Chart, Remainder]  # the mass nearer each anchor than its first cell
    far: dict[Chart, Remainder]  # and beyond the largest double
    notes: tuple[Step, ...] = ()  # on how the formula was read

    @property
    def charts(self) -> list[Chart]:
        """The charts, in ascending order of x."""
        return list(self.survey.cells)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The ends of the support, without any stretch at an end where the formula is 0."""
        return self.charts[0].span[0], self.charts[-1].span[1]

    @cached_property
    def rough_mass(self) -> arb:
        """The integral, to within a small factor."""
        cells = (cell for cells in self.survey.cells.values() for cell in cells)
        inside = sum(((c.floor + min(c.ceiling, 3 * c.floor)) * c.width for c in cells), ZERO) / 2
        return sum((rest.mass for rest in self.near.values()), inside).mid()

    @cached_property
    def witness(self) -> Witness:
        """The formula as typed, over `rough_mass`."""
        return Witness(self.problem, self.rough_mass)

    @cached_property
    def boxes(self) -> NDArray[np.float64]:
        """The cells as ascending rows: their ends in x, then floor and ceiling of f/rough_mass."""
        with working_precision():
            return np.array(
                [
                    (
                        *sorted((chart.position(cell.lo), chart.position(cell.hi))),
                        0.0 if cell.assumed else float(cell.floor / self.rough_mass),
                        float(cell.ceiling / self.rough_mass) * (4 if cell.assumed else 1),
                    )
                    for chart, cells in self.survey.cells.items()
                    for cell in cells[:: chart.direction]
                ]
            )

    def heavy_cells(self, chart: Chart) -> list[Cell]:
        """The cells of a chart that draws can reach. Call it inside `working_precision`."""
        least_area = NEGLIGIBLE * self.rough_mass
        return [cell for cell in self.survey.cells[chart] if cell.area > least_area]


def analyse(problem: Problem) -> Analysis:
    """Survey the density, or raise an error that says why it is none."""
    if problem.discrete:
        raise UnsupportedError(
            f"{problem.variable} is discrete, and this needs a density. "
            "For a continuous law, use a symbol that is not declared an integer."
        )
    with working_precision(), translating_faults(problem):
        Translator(problem.variable)(problem.expr)  # names an unknown function first
        return _analyse_as_meant(problem)


def _analyse_as_meant(problem: Problem, readings: int = 3) -> Analysis:
    """Floats may be read anew, and then either end moved, where rounding spoils the sign."""
    try:
        return _analyse_pieces(*without_overhang(problem, split_support(problem)))
    except (faults.NegativeError, faults.UndefinedError) as fault:
        for nearby, note in nearby_problems(problem, fault) if readings else ():
            with suppress(FaultError, SymsampleError):
                analysis = _analyse_as_meant(nearby, readings - 1)
                return replace(analysis, notes=tuple(dict.fromkeys((note, *analysis.notes))))
        raise


@contextmanager
def translating_faults(problem: Problem) -> Iterator[None]:
    """Turn the survey's faults into errors in the user's terms."""
    try:
        yield
    except FaultError as fault:
        raise _explain_fault(problem, fault) from None
    except RecursionError:  # as in SymPy's test for the sign of a polynomial of high degree
        raise UnsupportedError(
            f"{brief(problem.written)} is too intricate for SymPy to rewrite. Simplify it."
        ) from None
    except NotRealError as error:
        raise InvalidDensityError(
            f"{brief(readable(error.part))} is not real. A density and its limits must be."
        ) from None


def _analyse_pieces(problem: Problem, pieces: tuple[Piece, ...]) -> Analysis:
    cut = pieces
    for attempt in range(_MOST_LOCATED_POINTS + 1):
        charts = make_charts(cut, problem.variable)
        near = {chart: End(chart, far=False) for chart in charts}
        far = {chart: End(chart, far=True) for chart in charts if chart.endless}
        _refuse_divergence(problem, near, far)
        try:
            survey = survey_for_sampling(charts)
            break
        except faults.UnboundedError as fault:
            piece, x = fault.chart.piece, fault.chart.position(fault.t)
            point = locate_singular_point(piece.expr, problem.variable, x)
            if point is None or attempt == _MOST_LOCATED_POINTS:
                raise
            k = cut.index(piece)
            cut = (*cut[:k], replace(piece, hi=point), replace(piece, lo=point), *cut[k + 1 :])
    if not survey.least_mass > 0:
        for cell in (cell for cells in survey.cells.values() for cell in cells):
            if cell.ceiling > 0:
                raise UnsupportedError(
                    f"{brief(problem.written)} is zero at every point that was tried. It may have "
                    f"mass near {problem.variable} = {cell.chart.position(cell.lo)!r}, on a "
                    "stretch narrower than doubles resolve. Check the limits, or rescale it."
                )
        raise InvalidDensityError(
            f"{brief(problem.written)} is zero on all of {support_text(problem)}. Check the limits."
        )
    least = NEGLIGIBLE * survey.least_mass
    analysis = Analysis(
        problem,
        pieces,
        survey,
        {chart: end.remainder(least) for chart, end in near.items()},
        {chart: end.remainder(least) for chart, end in far.items()},
    )
    _refuse_mass_out_of_reach(analysis)
    return analysis


def _refuse_divergence(problem: Problem, near: dict[Chart, End], far: dict[Chart, End]) -> None:
    x = problem.variable
    for chart in near:
        faults.check_ends(chart)
    for chart, end in (*far.items(), *near.items()):
        if not end.diverges():
            continue
        if end is far.get(chart):
            place = f"as {x} -> {chart.direction * sp.oo}. Give the support a finite end there"
        else:
            anchor = _anchor_text(chart)
            side = "Start the support above" if chart.direction > 0 else "End the support below"
            place = f"at {x} = {anchor}. {side} {anchor}"
        raise InvalidDensityError(
            f"{brief(problem.written)} is not integrable on {support_text(problem)}: "
            f"it diverges {place}."
        )


def _anchor_text(chart: Chart) -> str:
    text = str(readable(chart.anchor))
    return text if len(text) < 25 else repr(chart.origin)


def _refuse_mass_out_of_reach(analysis: Analysis) -> None:
    problem = analysis.problem
    for chart, rest in analysis.near.items():
        if not rest.mass.is_finite():
            raise UnsupportedError(
                f"cannot tell whether {brief(problem.written)} is integrable at "
                f"{problem.variable} = {_anchor_text(chart)}. Keep the support away from it."
            )
    for chart, rest in analysis.far.items():
        if not rest.mass < _MOST_MASS_LEFT_OUT * analysis.rough_mass:
            share = float(rest.mass / (rest.mass + analysis.rough_mass))
            size = f"about {share:.1g} of its mass" if math.isfinite(share) else "much of its mass"
            raise UnsupportedError(
                f"{brief(problem.written)}, if integrable at all, has {size} beyond the largest "
                f"double as {problem.variable} -> {chart.direction * sp.oo}. "
                f"Truncate it, or sample the logarithm of {problem.variable}."
            )


def _explain_fault(problem: Problem, fault: FaultError) -> SymsampleError:
    """The error for the user, with the cause, the place and the way out."""
    formula = brief(problem.written)
    place = f"{problem.variable} = {fault.chart.position(fault.t)!r}"
    if fault.t < math.ulp(fault.chart.origin) or fault.t < 1e-300:
        side = "above" if fault.chart.direction > 0 else "below"
        place = f"{problem.variable} just {side} {_anchor_text(fault.chart)}"
    if isinstance(fault, faults.NegativeError):
        value = float(fault.value)
        size = f" ({value:.3g})" if 0 < abs(value) < math.inf else ""
        return InvalidDensityError(
            f"{formula} is negative at {place}{size}. "
            "A density must not be negative on its support."
        )
    if isinstance(fault, faults.UndefinedError):
        if fault.part is sp.nan or isinstance(fault.part, sp.Piecewise):
            return InvalidDensityError(
                f"{formula} is undefined (NaN) at {place}. A Piecewise needs a branch for every "
                "point, such as a last (0, True)."
            )
        return InvalidDensityError(
            f"{formula} is complex or undefined at {place}. A density must be real on its support."
        )
    if isinstance(fault, faults.UnboundedError):
        return UnsupportedError(
            f"{formula} has no finite bound near {place}, and may not be integrable there. "
            "If that is a pole, make it an end of the support."
        )
    if isinstance(fault, faults.TooNarrowError):
        return UnsupportedError(
            f"{formula} has a peak at {place} that is narrower than doubles resolve. "
            "Measure the variable from there."
        )
    return UnsupportedError(
        f"{formula} could not be resolved near {place}: it cancels or oscillates too "
        "much. Simplify the formula, or narrow the support."
    )
