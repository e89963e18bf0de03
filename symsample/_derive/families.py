"""The closed forms on one region of parameter values: derived once, checked at each sample."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import sympy as sp

from symsample._derive import checks, edge_checks
from symsample._derive.algebra import held_at
from symsample._derive.assembly import assemble_cdf, assemble_quantile, tolerance_for
from symsample._derive.numeric import Values, evaluate, evaluator, is_complex_at, sign_at
from symsample._derive.oracle import OutOfReach, Stuck
from symsample._derive.parameters import Parameter, renamed
from symsample._derive.pieces import split_support
from symsample._derive.records import Branch, ClosedCdf, ClosedQuantile
from symsample._derive.regions import Region
from symsample._derive.roots import Stretch
from symsample._derive.segments import require_defined, stretch_of
from symsample._derive.shared_factor import common_factor
from symsample._derive.time_limit import Deadline
from symsample._model.errors import InvalidDensityError
from symsample._model.problem import Piece
from symsample._model.steps import Equation, Part, Step


def density_pieces(region: Region) -> tuple[Piece, ...]:
    """The pieces in the region's stand-ins. Raises `InvalidDensityError` if one is negative."""
    problem = region.problem
    if problem.expr.has(sp.zoo, sp.nan) and not problem.expr.has(sp.Piecewise, sp.Min, sp.Max):
        raise InvalidDensityError("it is undefined.")
    pieces = split_support(problem)
    if all(piece.expr == 0 for piece in pieces):
        raise InvalidDensityError("it is zero.")
    x = problem.variable
    factor, shapes = common_factor(pieces, x)
    require_defined(factor)
    sign = sign_at(factor)
    if sign == 0:
        raise InvalidDensityError("it is zero.")
    if sign is None and is_complex_at(factor, {}):
        raise InvalidDensityError(f"{region.original.written} is not real.")
    region.proved &= sign is not None
    for piece in shapes:
        expr = (sign or 1) * piece.expr
        require_defined(expr)
        stretch = stretch_of(x, piece)
        roots = [] if -1 not in stretch.proved_signs(expr) else stretch.roots(expr)
        region.proved &= roots is not None
        for lo, hi in pairwise([stretch.lo, *(roots or ()), stretch.hi]):
            _refuse_negative(region, Piece(lo.exact, hi.exact, expr, piece.smooth))
    return pieces


def _refuse_negative(region: Region, piece: Piece) -> None:
    """A proof of the sign holds only where the formula is real, so that is tested in any case."""
    x = region.problem.variable

    def fault(values: Values) -> str | None:
        formula = evaluator(piece.expr, x, values)
        for at in edge_checks.points_between(piece.lo, piece.hi, values):
            value, place = formula(at), {**values, x: at}
            if value < 0 or (not value.is_finite() and is_complex_at(piece.expr, place)):
                if evaluate(region.problem.expr, place) >= 0:
                    raise Stuck  # the piece does not stand for the formula at these values
                where = ", ".join(f"{name} = {float(v):.4g}" for name, v in place.items())
                return f"{'negative' if value < 0 else 'not real'} at {where}"
        return None

    if found := edge_checks.first_fault(region, fault, ordinary=True):
        raise InvalidDensityError(
            f"{region.original.written} is {found}. A density must be real and not negative on "
            "its support."
        )


def _at_samples(
    region: Region, lo: sp.Expr, hi: sp.Expr
) -> Iterator[tuple[dict[sp.Symbol, Parameter], Stretch]]:
    for sample in region.samples:
        pins = region.pinned(sample)
        ends = Piece(renamed(lo, pins), renamed(hi, pins), sp.S.Zero, smooth=True)
        stretch = stretch_of(region.problem.variable, ends)
        if not stretch.lo.precedes(stretch.hi):
            raise OutOfReach("the order of its break points depends on the parameters")
        yield pins, stretch


def cdf_on(
    region: Region, pieces: Sequence[Piece], *, elementary: bool, deadline: Deadline | None
) -> ClosedCdf:
    """The CDF in the region's stand-ins. Raises `Stuck`, `OutOfReach` or `Undecided`."""
    closed = assemble_cdf(region.problem, pieces, elementary=elementary, deadline=deadline)
    tolerance = tolerance_for(matched_floats=closed.matched_floats)
    for piece in closed.pieces:
        density = piece.segment.density / closed.mass
        for pins, stretch in _at_samples(region, piece.x_lo, piece.x_hi):
            cdf, pdf, lo, hi = (
                held_at(expr, pins) for expr in (piece.expr, density, piece.u_lo, piece.u_hi)
            )
            rise = sp.Add(hi, sp.Mul(-1, lo, evaluate=False), evaluate=False)
            if not (
                checks.derivative_matches(cdf, pdf, stretch, tolerance)
                and checks.limit_matches(cdf, stretch, 1, lo, rise)
                and checks.limit_matches(cdf, stretch, -1, hi, rise)
            ):
                raise Stuck
    if edge_checks.cdf_fails(region, closed):
        raise Stuck
    return closed


def quantile_on(
    region: Region, closed: ClosedCdf, u: sp.Symbol, *, elementary: bool, deadline: Deadline | None
) -> ClosedQuantile:
    """The inverse of the result of `cdf_on`, in the same stand-ins."""
    inverse = assemble_quantile(region.problem, closed, u, elementary=elementary, deadline=deadline)
    tolerance = tolerance_for(matched_floats=closed.matched_floats)
    for piece, branch in zip(closed.pieces, inverse.branches, strict=True):
        for pins, stretch in _at_samples(region, piece.x_lo, piece.x_hi):
            levels = (held_at(piece.u_lo, pins), held_at(piece.u_hi, pins))
            quantile, cdf = held_at(branch.expr, pins), held_at(piece.expr, pins)
            if not checks.inverts(quantile, u, levels, cdf, stretch, tolerance):
                raise Stuck
        if edge_checks.quantile_fails(region, piece, branch, u):
            raise Stuck
    return inverse


def restored_cdf(region: Region, closed: ClosedCdf) -> ClosedCdf:
    """The record in the problem's own symbols; only its segments keep the stand-ins."""
    own = region.restored
    pieces = tuple(
        replace(
            p,
            x_lo=own(p.x_lo),
            x_hi=own(p.x_hi),
            u_lo=own(p.u_lo),
            u_hi=own(p.u_hi),
            expr=own(p.expr),
        )
        for p in closed.pieces
    )
    return replace(
        closed,
        normalizer=own(closed.normalizer),
        mass=own(closed.mass),
        cdf=own(closed.cdf),
        pieces=pieces,
        steps=restored_steps(region, closed.steps),
    )


def restored_quantile(region: Region, inverse: ClosedQuantile) -> ClosedQuantile:
    """The record in the problem's own symbols."""
    own = region.restored
    branches = tuple(
        Branch(*map(own, (b.u_lo, b.u_hi, b.x_lo, b.x_hi, b.expr))) for b in inverse.branches
    )
    steps = restored_steps(region, inverse.steps)
    return replace(inverse, quantile=own(inverse.quantile), branches=branches, steps=steps)


def restored_steps(region: Region, steps: Sequence[Step]) -> tuple[Step, ...]:
    """The steps in the problem's own symbols."""

    def own(part: Part) -> Part:
        if isinstance(part, Equation):
            return Equation(region.restored(part.left), region.restored(part.right))
        return part if isinstance(part, str) else region.restored(part)

    return tuple(Step(s.title, tuple(map(own, s.parts))) for s in steps)
