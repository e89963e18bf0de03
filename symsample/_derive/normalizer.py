"""The normaliser: from the CDF where that is closed, else from a definite integral."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from symsample._derive.algebra import held_at
from symsample._derive.assembly import assemble_cdf
from symsample._derive.assumptions import Substitution
from symsample._derive.cases import by_cases, one_formula
from symsample._derive.closed_forms import refusing, within_budget
from symsample._derive.definite import definite_integral
from symsample._derive.edge_checks import first_fault
from symsample._derive.families import cdf_on, density_pieces, restored_steps
from symsample._derive.numeric import Ball, Values, evaluate, is_complex_at
from symsample._derive.oracle import Oracle, OutOfReach, Stuck
from symsample._derive.pieces import SYMPY_FAILURES
from symsample._derive.records import ClosedCdf, ClosedNormalizer
from symsample._derive.regions import Region
from symsample._derive.search import searched_integral
from symsample._derive.segments import require_defined, stretch_of
from symsample._derive.tidy import textbook
from symsample._derive.time_limit import Deadline
from symsample._derive.user_form import for_user
from symsample._enclose.precision import working_precision
from symsample._model.errors import InvalidDensityError, UnsupportedError
from symsample._model.pairs import at_values
from symsample._model.problem import Piece, Problem
from symsample._model.steps import Equation, step

Quadrature = Callable[[Problem], Ball]  # the integral of a problem in numbers, to 12 digits

_TOLERANCE = 1e-9
_MOST_PIECES = 8
_CASES = 50  # a family is allowed the work of so many pieces


def derive_normalizer(
    problem: Problem,
    pieces: Sequence[Piece],
    quadrature: Quadrature,
    deadline: Deadline | None = None,
) -> ClosedNormalizer:
    """The checked integral of the density as written. With parameters, `pieces` is not used."""

    def on_region(region: Region) -> ClosedNormalizer:
        own = density_pieces(region) if problem.parameters else pieces
        found = _by_any_rule(region, own, quadrature, deadline)
        value, steps = region.restored(found.value), restored_steps(region, found.steps)
        return replace(found, value=value, steps=steps)

    with refusing(problem, "normaliser", "no rule gives its integral", deadline):
        if not problem.parameters:
            return on_region(Region(replace(problem, relations=())))
        found = within_budget(lambda: by_cases(problem, on_region), _CASES, deadline)
        value = one_formula(found.cases, lambda result: result.value)
    proved = found.proved and all(case.result.guarantee == "proved" for case in found.cases)
    steps = (step("Normaliser", Equation(sp.Symbol("Z"), for_user(value, problem))),)
    return ClosedNormalizer(value, "proved" if proved else "checked", steps)


def normalizer_of(closed: ClosedCdf) -> ClosedNormalizer:
    """The normaliser that comes with a CDF."""
    steps = tuple(s for s in closed.steps if s.title != "CDF")
    return ClosedNormalizer(closed.normalizer, closed.guarantee, steps)


def _by_any_rule(
    region: Region, pieces: Sequence[Piece], quadrature: Quadrature, deadline: Deadline | None
) -> ClosedNormalizer:
    def by_cdf(limit: Deadline | None) -> ClosedNormalizer:
        if region.original.parameters:
            return normalizer_of(cdf_on(region, pieces, elementary=False, deadline=limit))
        return normalizer_of(assemble_cdf(region.problem, pieces, elementary=False, deadline=limit))

    attempts: list[Callable[[], ClosedNormalizer]] = [
        lambda: within_budget(lambda: by_cdf(None), len(pieces), None),
        lambda: within_budget(lambda: _definite(region, pieces, quadrature, None), 1, None),
    ]
    if deadline is not None:
        attempts += [
            lambda: _definite(region, pieces, quadrature, deadline),
            lambda: by_cdf(deadline),
        ]
    for attempt in attempts:
        try:
            return attempt()
        except InvalidDensityError:
            raise
        except (Stuck, OutOfReach, *SYMPY_FAILURES):
            continue
    raise Stuck


def _definite(
    region: Region, pieces: Sequence[Piece], quadrature: Quadrature, deadline: Deadline | None
) -> ClosedNormalizer:
    problem, total = region.problem, sp.S.Zero
    occupied = [piece for piece in pieces if piece.expr != 0]
    if len(occupied) > _MOST_PIECES:
        raise Stuck
    for piece in occupied:
        stretch = stretch_of(problem.variable, piece)
        try:
            total += definite_integral(piece.expr, stretch, Oracle())
        except Stuck:
            if deadline is None:
                raise
            total += searched_integral(piece.expr, stretch, deadline)
    require_defined(total)
    total = textbook(total)
    if first_fault(region, lambda values: _is_impossible(total, values)):
        raise Stuck
    _confirm(region, total, quadrature, region.samples)
    if deadline is not None:  # SymPy's integrals come without their conditions
        _confirm(region, total, quadrature, region.assumptions.edge_samples, share=0)
    proved = deadline is None and all(piece.smooth for piece in occupied)
    equation = Equation(sp.Symbol("Z"), for_user(total, problem))
    steps = (step("Normaliser", equation, ", by a definite integral"),)
    return ClosedNormalizer(total, "proved" if proved else "checked", steps)


def _is_impossible(total: sp.Expr, values: Values) -> bool:
    return bool(evaluate(total, values) <= 0 or is_complex_at(total, values))


def _confirm(
    region: Region,
    value: sp.Expr,
    quadrature: Quadrature,
    samples: Sequence[Substitution],
    share: float = 0.5,
) -> None:
    """Raise `Stuck` unless quadrature agrees wherever it applies: at a `share` of the samples."""
    agreed = 0
    for sample in samples:
        numeric = at_values(region.original, sample)
        with suppress(UnsupportedError):  # such as a tail that outlasts the doubles
            expected = quadrature(numeric)
            with working_precision(512):
                found = evaluate(held_at(value, region.pinned(sample)), {})
                error = abs(found / expected - 1)
            if error > _TOLERANCE:
                raise Stuck
            agreed += bool(error < _TOLERANCE)
    if agreed < share * len(samples):
        raise Stuck
