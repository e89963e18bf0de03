"""A Gaussian on a region, by rejection from a law that lies above it.

Needs: a positive definite quadratic form without parameters, in any dimension. Proposes: the whole
Gaussian; or its tilted form in a box around the region; or, where that box is too far out or too
narrow for it, independent normals that touch it at its highest point there. Fails: where all keep
too few proposals.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from symsample._composites.audit import audit_ratio, log_of, truth_of
from symsample._composites.decomposition import Joint
from symsample._composites.regions import without_indicators
from symsample._density import Density
from symsample._enclose.precision import working_precision
from symsample._joint.products import in_floats
from symsample._model.steps import step
from symsample._nesting import gaussian
from symsample._nesting.boxes import hull, inside
from symsample._nesting.rejection import Rejection
from symsample._nesting.tilted import Tilted
from symsample._nesting.unit import Unit


class Offer(NamedTuple):
    """A unit, and the share of its proposals that it keeps."""

    rate: float
    unit: Unit


def offers(joint: Joint, compile_part: Callable[[Density, str], Unit]) -> Iterator[Offer]:
    """The ways, the one that is quickest to draw first. None if it is no such Gaussian."""
    prefix, problem, truth, variables = joint.prefix, joint.problem, joint.truth, joint.variables
    expr, region = without_indicators(problem.expr)
    form = gaussian.quadratic_form(expr, variables)
    if form is None or not (gaussian.is_positive_definite(form[0]) and form[2].is_positive):
        return

    def offer(
        source: Unit, envelope: Callable[[Any], arb], logarithm: sp.Expr, words: str
    ) -> Offer:
        more = sorted(logarithm.free_symbols - set(variables), key=str)  # columns of the source
        chance = sp.Piecewise((logarithm, region & inside(problem)), (-sp.oo, True))
        rejection = Rejection(prefix, source, [*variables, *more], chance)
        trial = rejection.trial()
        audit_ratio(truth, envelope, trial, range(len(variables)))
        how = step("Rejection", f"{words} About {trial.rate:.2%} of the proposals are kept.")
        unit = rejection.unit(trial.rate, "[:-1]" * len(more))
        return Offer(trial.rate, rejection.with_mass(replace(unit, steps=(*source.steps, how))))

    def compiled(proposal: Density) -> tuple[Unit, Callable[[Any], arb]]:
        return compile_part(proposal, f"{prefix}proposal_"), log_of(truth_of(proposal), arb(0))

    whole = compiled(Density(in_floats(expr), *variables))
    yield offer(
        *whole, sp.S.Zero, "The normal law is drawn on all of space, and cut to the region."
    )
    with working_precision():
        lo, hi, _ = hull(problem.limits)
    mean, factor, mass = gaussian.moments(*form)
    ends = [np.where(np.abs(e) < 1e300, e, side * np.inf) for e, side in ((lo, -1), (hi, 1))]
    if (tilted := Tilted(mean, factor, *ends)).solve():
        yield offer(
            replace(tilted.unit(f"{prefix}proposal_"), mass=lambda: mass * tilted.log_bound.exp()),
            lambda point: tilted.log_ceiling(point) + mass.log(),
            joint.fresh("log_chance"),
            "Each variable in turn is a shifted normal, cut to its limits (minimax tilting).",
        )
    if (found := _touching(form[0], form[1], lo, hi)) is None:
        return
    centre, diagonal = found
    gap = sp.Matrix(variables) - centre
    slope = form[1] - form[0] * centre
    height = form[1].dot(centre) - centre.dot(form[0] * centre) / 2
    terms = [
        s * g - diagonal[k, k] * g**2 / 2 for k, (s, g) in enumerate(zip(slope, gap, strict=True))
    ]
    box = [
        (x, _end(start, a, -sp.oo), _end(end, b, sp.oo))
        for (x, start, end), a, b in zip(problem.limits, lo, hi, strict=True)
    ]
    yield offer(
        *compiled(Density(in_floats(form[2] * sp.exp(height + sp.Add(*terms))), *box)),
        -gap.dot((form[0] - diagonal) * gap) / 2,
        "Independent normals that are nowhere more curved lie above the density.",
    )


def _end(limit: sp.Expr, around: float, far: sp.Expr) -> sp.Expr:
    return limit if limit.is_number else sp.Rational(around) if abs(around) < 1e300 else far


def _touching(
    precision: sp.Matrix, linear: sp.Matrix, lo: Sequence[float], hi: Sequence[float]
) -> tuple[sp.Matrix, sp.Matrix] | None:
    """A point near the highest in the box, and a diagonal matrix proved to be below `precision`."""
    matrix, pull = np.array(precision, float), np.array(linear, float).ravel()
    scales, x = matrix.diagonal(), np.clip(0.0, lo, hi)
    with np.errstate(all="ignore"):
        for k in np.tile(np.arange(x.size), 100):
            x[k] = np.clip(x[k] + (pull[k] - matrix[k] @ x) / scales[k], lo[k], hi[k])
        correlations = matrix / np.sqrt(np.outer(scales, scales))
    if not (np.isfinite(x).all() and np.isfinite(correlations).all()):
        return None
    share = 0.98 * np.linalg.eigvalsh(correlations)[0]
    diagonal = sp.diag(*(sp.Rational(f"{share * scale:.3g}") for scale in scales))
    if not (share > 0 and gaussian.is_positive_definite(precision - diagonal)):
        return None
    return sp.Matrix([sp.Rational(f"{value:.12g}") for value in x]), diagonal
