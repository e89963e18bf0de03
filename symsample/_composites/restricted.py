"""A Gaussian on a region, by rejection from a law that lies above it.

Needs: a positive definite quadratic form without parameters, in any dimension. Proposes: the whole
Gaussian, or else independent normals, cut to a box around the region, that touch it at its highest
point there. Fails: where both keep too few proposals.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from symsample._composites.audit import audit_ratio, truth_of
from symsample._composites.decomposition import Joint
from symsample._density import Density
from symsample._enclose.precision import working_precision
from symsample._joint.products import in_floats
from symsample._model.steps import step
from symsample._nesting import gaussian
from symsample._nesting.boxes import hull, inside
from symsample._nesting.rejection import Rejection
from symsample._nesting.unit import Unit


class Offer(NamedTuple):
    """A unit, and the share of its proposals that it keeps."""

    rate: float
    unit: Unit


def offers(joint: Joint, compile_part: Callable[[Density, str], Unit]) -> Iterator[Offer]:
    """The two ways, the one that is quicker to compile first. None if it is no such Gaussian."""
    prefix, problem, truth, variables = joint.prefix, joint.problem, joint.truth, joint.variables
    expr, region = _without_indicators(problem.expr)
    form = gaussian.quadratic_form(expr, variables)
    if form is None or not (gaussian.is_positive_definite(form[0]) and form[2].is_positive):
        return

    def offer(proposal: Density, logarithm: sp.Expr, words: str) -> Offer:
        source = compile_part(proposal, f"{prefix}proposal_")
        chance = sp.Piecewise((logarithm, region & inside(problem)), (-sp.oo, True))
        rejection = Rejection(prefix, source, variables, chance)
        trial = rejection.trial()
        audit_ratio(truth, truth_of(proposal), arb(0), trial, range(len(variables)))
        how = step("Rejection", f"{words} About {trial.rate:.2%} of the proposals are kept.")
        unit = replace(rejection.unit(trial.rate), steps=(*source.steps, how))
        return Offer(trial.rate, rejection.with_mass(unit))

    whole = Density(in_floats(expr), *variables)
    yield offer(whole, sp.S.Zero, "The normal law is drawn on all of space, and cut to the region.")
    with working_precision():
        lo, hi, _ = hull(problem.limits)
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
        Density(in_floats(form[2] * sp.exp(height + sp.Add(*terms))), *box),
        -gap.dot((form[0] - diagonal) * gap) / 2,
        "Independent normals that are nowhere more curved lie above the density.",
    )


def _end(limit: sp.Expr, around: float, far: sp.Expr) -> sp.Expr:
    return limit if limit.is_number else sp.Rational(around) if abs(around) < 1e300 else far


def _without_indicators(expr: sp.Expr) -> tuple[sp.Expr, sp.Basic]:
    """The formula where it is not 0, and the condition for that."""
    factors, region = [], sp.true
    for factor in sp.Mul.make_args(expr):
        match factor:
            case sp.Heaviside(args=[z, _]):
                region &= z > 0
            case sp.Piecewise(args=[first, last]) if last.cond == sp.true and 0 in (
                first.expr,
                last.expr,
            ):
                region &= first.cond if last.expr == 0 else ~first.cond
                factors.append(first.expr + last.expr)
            case _:
                factors.append(factor)
    return sp.Mul(*factors), region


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
