"""Proofs that a claimed normaliser, CDF or quantile is right."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import TypeVar

import sympy as sp

from symsample._checks.claim import Claim, Truth
from symsample._checks.points import switch_points
from symsample._derive.algebra import substitute
from symsample._derive.assumptions import Assumptions
from symsample._derive.critical import is_uniform_limit, limit_at
from symsample._derive.equality import proved_equal, with_known_signs
from symsample._derive.pieces import split_support
from symsample._derive.ratio import between
from symsample._derive.time_limit import Deadline
from symsample._model.errors import NoClosedFormError
from symsample._model.problem import Piece
from symsample._model.steps import Equation, Step, step

_SWITCHES = (sp.Piecewise, sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max)
_MOST_TERMS = 100
_FOR_RULES = 1.0  # seconds beyond the timeout

Result = TypeVar("Result")


def within_the_time(search: Callable[[], Result], deadline: Deadline) -> Result | None:
    """A search for a proof, cut off before the limit on the whole call is reached."""
    return Deadline(deadline.remaining + _FOR_RULES).attempt(search)


def proof_of(claim: Claim, known: Assumptions, deadline: Deadline) -> Step | None:
    """The step that proves a claim for all allowed values, if one is found."""
    truth, z = claim.truth, claim.argument
    try:
        trusted = [claim.problem.expr, *([truth.expr] if truth else [])]
        if not is_defined(claim.expr, known, trusted) or not _joins_up(claim, known, deadline):
            return None
        if truth and truth.proved and _same_on_pieces(claim, truth, known, deadline):
            derived = Equation(claim.left, truth.shown)
            return step("Proof", "Exact algebra turns the claim into the derived ", derived, ".")
        if claim.kind == "cdf" and _is_antiderivative(claim, known, deadline):
            rises = "The claim is continuous, rises from 0 to 1, and its derivative is a constant "
            return step("Proof", rises + "times ", sp.Function("f")(z), ".")
        if truth and truth.cdf is not None and _is_inverse(claim, truth.cdf, known, deadline):
            undone = Equation(sp.Function("F")(claim.left), z)
            stays = "The claim is continuous and stays in the support, and "
            return step("Proof", stays, undone, " for the derived CDF.")
    except NoClosedFormError:
        return None
    return None


def is_defined(expr: sp.Expr, known: Assumptions, trusted: Sequence[sp.Expr]) -> bool:
    """Whether the constants in a claim are real for all allowed values.

    Algebra cancels what has no value, and signs hold only where it has one. Parts of the `trusted`
    formulas need no proof.
    """
    if isinstance(expr, sp.Piecewise):
        for branch, case in expr.args:
            if not is_defined(
                branch, known.given(case) if _is_fixed(case, known) else known, trusted
            ):
                return False
            known = known.given(~case) if case is not sp.true and _is_fixed(case, known) else known
        return True
    if not expr.free_symbols or any(formula.has(expr) for formula in trusted if expr.args):
        return True
    for inner, signs in _domains(expr, known):
        if inner.free_symbols and _is_fixed(inner, known) and not known.signs(inner) <= signs:
            return False
    return all(is_defined(part, known, trusted) for part in expr.args if isinstance(part, sp.Expr))


def _is_fixed(expr: sp.Basic, known: Assumptions) -> bool:
    return bool(expr.free_symbols <= set(known.symbols))


def _domains(expr: sp.Expr, known: Assumptions) -> Iterator[tuple[sp.Expr, set[int]]]:
    if expr.is_Pow:
        if not expr.exp.is_integer:
            yield expr.base, {0, 1}
        if -1 in known.signs(expr.exp):
            yield expr.base, {-1, 1}
    elif isinstance(expr, sp.log):
        yield expr.args[0], {1}
    elif isinstance(expr, sp.asin | sp.acos | sp.atanh | sp.erfinv):
        yield 1 - expr.args[0] ** 2, {0, 1}
    elif isinstance(expr, sp.acosh):
        yield expr.args[0] - 1, {0, 1}


def _joins_up(claim: Claim, known: Assumptions, deadline: Deadline) -> bool:
    """The proofs are on open pieces, so at a switch the claim must go on from one of them."""
    z = claim.argument
    for lo, hi in _spans(claim) if claim.kind != "normalizer" else ():
        points = switch_points(claim.expr, z, lo, hi, known)
        if points is None:
            return False
        parts = _pieces_of(claim, claim.expr, lo, hi) if points else ()
        for point in points:
            value = with_known_signs(substitute(claim.expr, {z: point}), known)
            limits = (
                _limit(part.expr, z, point, 1 if point == part.lo else -1, known)
                for part in parts
                if known.holds(sp.And(point >= part.lo, point <= part.hi))
            )
            if not value.has(sp.nan) and not any(
                limit is not None and proved_equal(value, limit, known, deadline)
                for limit in limits
            ):
                return False
    return True


def _spans(claim: Claim) -> Sequence[tuple[sp.Expr, sp.Expr]]:
    return claim.problem.intervals if claim.kind == "cdf" else ((sp.S.Zero, sp.S.One),)


def proof_by_summation(
    claim: Claim, ranges: Sequence[tuple[sp.Expr, sp.Expr]], known: Assumptions, deadline: Deadline
) -> Step | None:
    """For a mass function on one range of integers: add up its terms, or telescope a CDF."""
    k, f, (lo, hi) = claim.problem.variable, claim.problem.expr, ranges[0]
    if len(ranges) > 1 or claim.kind == "quantile" or not lo.is_finite:
        return None
    if claim.expr.has(*_SWITCHES, sp.floor) or not _divides_safely(claim.expr, k, known):
        return None
    if not is_defined(claim.expr, known, [f]):
        return None
    if claim.kind == "normalizer":
        if not ((hi - lo).is_Integer and hi - lo < _MOST_TERMS):
            return None
        total = sp.Add(*(substitute(f, {k: lo + i}) for i in range(hi - lo + 1)))
        adds_up = proved_equal(claim.expr, total, known, deadline)
        return step("Proof", "The terms add up to the claim exactly.") if adds_up else None

    def at(expr: sp.Expr, point: sp.Expr) -> sp.Expr:
        return substitute(expr, {k: point})

    inside = known.given(k >= lo, *([k <= hi] if hi.is_finite else []))
    divisors = [power.base for power in claim.expr.atoms(sp.Pow) if power.exp.is_negative]
    if any(0 in inside.signs(divisor) for divisor in divisors) or known.sign(at(f, lo)) != 1:
        return None
    last = at(claim.expr, hi) if hi.is_finite else _limit(claim.expr, k, hi, -1, known)
    rise = (at(claim.expr, k + 1) - claim.expr) * at(f, lo)
    if last is None or not proved_equal(last, sp.S.One, known, deadline):
        return None
    if not proved_equal(rise, at(claim.expr, lo) * at(f, k + 1), inside, deadline):
        return None
    return step("Proof", "The claim ends at 1, and each of its steps is a constant times the mass.")


def _pieces_of(claim: Claim, expr: sp.Expr, lo: sp.Expr, hi: sp.Expr) -> tuple[Piece, ...]:
    problem = replace(claim.problem, expr=expr, variable=claim.argument, intervals=((lo, hi),))
    return split_support(problem)


def _same_on_pieces(claim: Claim, truth: Truth, known: Assumptions, deadline: Deadline) -> bool:
    if claim.kind == "normalizer":
        return proved_equal(claim.expr, truth.expr, known, deadline)
    z, spans = claim.argument, _spans(claim)
    if not (truth.expr.has(sp.Piecewise) or claim.expr.has(*_SWITCHES)):
        return all(
            proved_equal(claim.expr, truth.expr, known.given(*between(z, *span)), deadline)
            for span in spans
        )
    return all(
        proved_equal(part.expr, piece.expr, known.given(*between(z, part.lo, part.hi)), deadline)
        for span in spans
        for piece in _pieces_of(claim, truth.expr, *span)
        for part in _pieces_of(claim, claim.expr, piece.lo, piece.hi)
    )


def _is_antiderivative(claim: Claim, known: Assumptions, deadline: Deadline) -> bool:
    """F' = c*f on every smooth piece, with one c, and the limits join up from 0 to 1."""
    x = claim.argument
    ends: list[sp.Expr] = [sp.S.Zero]
    scales: list[sp.Expr | None] = []
    for piece in split_support(claim.problem):
        for part in _pieces_of(claim, claim.expr, piece.lo, piece.hi):
            inside = known.given(*between(x, part.lo, part.hi))
            if not (piece.smooth and _is_regular(part, x, known)):
                return False
            limits = [_limit(part.expr, x, *end, known) for end in ((part.lo, 1), (part.hi, -1))]
            if None in limits:
                return False
            ends += limits
            slope = part.expr.diff(x)
            if piece.expr != 0:
                scales = scales or [_constant(slope / piece.expr, x, inside, deadline)]
            scale = scales[0] if scales else sp.S.Zero
            if scale is None or not proved_equal(slope, scale * piece.expr, inside, deadline):
                return False
    joints = list(pairwise([*ends, sp.S.One]))[::2]
    return all(proved_equal(a, b, known, deadline) for a, b in joints)


def _is_inverse(claim: Claim, cdf: sp.Expr, known: Assumptions, deadline: Deadline) -> bool:
    """F(Q(u)) = u, and Q(1/2) lies in the support.

    A continuous Q could then leave the support only through an end, where F is 0 or 1.
    """
    problem, u = claim.problem, claim.argument
    parts = _pieces_of(claim, claim.expr, sp.S.Zero, sp.S.One)
    if len(parts) > 1 or cdf.has(sp.Piecewise) or not _is_regular(parts[0], u, known):
        return False
    x, quantile = problem.variable, parts[0].expr
    ends = {problem.lo: 0, problem.hi: 1}
    values = {end: substitute(cdf, {x: end}) for end in ends if end.is_finite}
    if not all(proved_equal(value, sp.S(ends[e]), known, deadline) for e, value in values.items()):
        return False
    median = substitute(quantile, {u: sp.S.Half})
    needs = [relation.xreplace({x: median}) for relation in between(x, problem.lo, problem.hi)]
    return all(known.holds(need) for need in needs) and proved_equal(
        substitute(cdf, {x: quantile}), u, known.given(u > 0, u < 1), deadline
    )


def _limit(
    expr: sp.Expr, z: sp.Symbol, end: sp.Expr, side: int, known: Assumptions
) -> sp.Expr | None:
    """The limit, if it is the same formula for every allowed value."""
    limit = limit_at(expr, z, end, side, known)
    return limit if limit is not None and is_uniform_limit(expr, z, end, side, known) else None


def _is_regular(piece: Piece, z: sp.Symbol, known: Assumptions) -> bool:
    return piece.smooth and _divides_safely(piece.expr, z, known)


def _divides_safely(expr: sp.Expr, z: sp.Symbol, known: Assumptions) -> bool:
    """Whether a formula divides by no constant that may vanish."""
    divisors = [power.base for power in expr.atoms(sp.Pow) if power.exp.is_negative]
    return all(0 not in known.signs(divisor) for divisor in divisors if not divisor.has(z))


def _constant(
    ratio: sp.Expr, x: sp.Symbol, known: Assumptions, deadline: Deadline
) -> sp.Expr | None:
    simplifiers: tuple[Callable[[sp.Expr], sp.Expr], ...] = (
        sp.factor,
        lambda expr: sp.factor(with_known_signs(expr, known)),
        sp.simplify,
    )
    for simplifier in simplifiers:
        value = deadline.attempt(partial(simplifier, ratio), share=0.4)
        if value is not None and not value.has(x):
            return value
    return None
