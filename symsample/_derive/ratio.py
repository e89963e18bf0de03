"""Target over proposal, piece by piece, with common factors cancelled."""

import math
from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from symsample._derive.assumptions import Assumptions
from symsample._derive.oracle import plain
from symsample._derive.pieces import split_support
from symsample._derive.roots import degree_bound
from symsample._enclose.identities import spell_out
from symsample._model.errors import UnboundedRatioError
from symsample._model.literals import exact, readable
from symsample._model.pairs import Pair
from symsample._model.problem import Piece, Problem

_MOST_OPERATIONS = 60


def between(x: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> list[sp.Basic]:
    """The relations that put x inside an interval."""
    return [*([] if lo is -sp.oo else [x > lo]), *([] if hi is sp.oo else [x < hi])]


def whole_ratio(pair: Pair) -> sp.Expr:
    """One formula for target/proposal on the target's support."""
    target, x = pair.target, pair.target.variable
    known = Assumptions(target.parameters, (*target.relations, *between(x, target.lo, target.hi)))
    return quotient(target.expr, pair.proposal.expr, x, known)


def quotient(f: sp.Expr, q: sp.Expr, x: sp.Symbol, known: Assumptions) -> sp.Expr:
    """f/q with like powers and exponentials joined, so that they cancel exactly."""
    powers: dict[sp.Expr, sp.Expr] = {}
    constant, exponent = sp.S.One, sp.S.Zero
    for side, expr in ((1, f), (-1, q)):
        for factor in _factors(expr, x, known):
            base, power = factor.as_base_exp()
            if not factor.has(x):
                constant *= factor**side
            elif base is sp.E:
                exponent += side * power
            else:
                powers[base] = plain(powers.get(base, sp.S.Zero) + side * power)
    if exponent.is_Add and sp.count_ops(exponent) < _MOST_OPERATIONS:
        expanded = _expanded(exponent, x)
        exponent = min(exponent, expanded, key=lambda form: _degree_and_size(form, x))
    joined = (exact(sp.Pow(base, power, evaluate=False)) for base, power in powers.items())
    return constant * sp.exp(exponent) * sp.Mul(*joined)


def _expanded(exponent: sp.Expr, x: sp.Symbol) -> sp.Expr:
    if any(abs(p.exp) > 8 for p in exponent.atoms(sp.Pow) if p.exp.is_Integer):
        return exponent
    return sp.collect(sp.expand(exponent, power_base=False, power_exp=False, log=False), x)


def _degree_and_size(expr: sp.Expr, x: sp.Symbol) -> tuple[int, int]:
    degrees = [int(p.exp) for p in expr.atoms(sp.Pow) if p.exp.is_Integer and p.base.has(x)]
    return max(degrees, default=1), sp.count_ops(expr)


def _factors(expr: sp.Expr, x: sp.Symbol, known: Assumptions) -> Iterator[sp.Expr]:
    for factor in sp.Mul.make_args(expr):
        base, power = factor.as_base_exp()
        is_small = base.has(x) and sp.count_ops(base) < _MOST_OPERATIONS // 3
        if not (is_small and base.is_rational_function(x) and 1 < degree_bound(base, x) < 9):
            yield factor
            continue
        parts = [part.as_base_exp() for part in sp.Mul.make_args(sp.factor(base))]
        signs = [known.sign(inner) for inner, _ in parts]
        if all(signs) and math.prod(s**n for s, (_, n) in zip(signs, parts, strict=True)) == 1:
            for sign, (inner, n) in zip(signs, parts, strict=True):
                yield exact(sp.Pow(sign * inner, n * power, evaluate=False))
        else:
            yield factor


def _on(problem: Problem, expr: sp.Expr, lo: sp.Expr, hi: sp.Expr) -> tuple[Piece, ...]:
    return split_support(replace(problem, expr=expr, intervals=((lo, hi),)))


def _covering(proposal: Problem, piece: Piece, known: Assumptions) -> sp.Expr:
    """The proposal on a piece of the target, with 0 outside its own support."""
    x, inside = proposal.variable, []
    for lo, hi in proposal.intervals:
        starts_before = lo in (piece.lo, -sp.oo) or known.signs(piece.lo - lo) <= {0, 1}
        ends_after = hi in (piece.hi, sp.oo) or known.signs(hi - piece.hi) <= {0, 1}
        if starts_before and ends_after:
            return proposal.expr
        inside.append(sp.And(starts_before or x > lo, ends_after or x < hi))
    return sp.Piecewise((proposal.expr, sp.Or(*inside)), (0, True))


def ratio_pieces(pair: Pair, target_pieces: tuple[Piece, ...]) -> tuple[Piece, ...]:
    """The ratio wherever the target is not zero. Raises if the proposal is zero there."""
    target, x = pair.target, pair.target.variable
    known = Assumptions(target.parameters, target.relations)
    pieces: list[Piece] = []
    for own in (piece for piece in target_pieces if piece.expr != 0):
        for other in _on(target, _covering(pair.proposal, own, known), own.lo, own.hi):
            if other.expr == 0:
                raise UnboundedRatioError(
                    f"no M exists: the proposal is zero for {x} in ({readable(other.lo)}, "
                    f"{readable(other.hi)}), where the target is not. Use a proposal that covers "
                    "the target's support."
                )._at(other.hi if other.lo.is_infinite else other.lo)
            ratio = quotient(own.expr, other.expr, x, known.given(*between(x, other.lo, other.hi)))
            pieces += _on(target, ratio, other.lo, other.hi)
    return tuple(pieces)


def period_of(expr: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """A period, if x occurs only in sines and cosines of commensurate frequencies."""
    expr = spell_out(expr)
    waves = [wave for wave in expr.atoms(sp.sin, sp.cos) if wave.has(x)]
    rates = {wave: wave.args[0].diff(x) for wave in waves}
    linear = {wave: sp.Dummy() for wave, rate in rates.items() if rate.is_number}
    if not linear or expr.xreplace(linear).has(x):
        return None
    unit = abs(rates[min(linear, key=sp.default_sort_key)])
    multiples = [rates[wave] / unit for wave in linear]
    if not all(multiple.is_Rational for multiple in multiples):
        return None
    return 2 * sp.pi / (unit * abs(sp.gcd(multiples)))


def within_one_period(piece: Piece, problem: Problem) -> tuple[Piece, ...]:
    """A periodic function takes all its values on one period."""
    period = period_of(piece.expr, problem.variable)
    if period is None or not (piece.hi - piece.lo - period).is_extended_positive:
        return (piece,)
    lo = piece.lo if piece.lo.is_finite else piece.hi - period if piece.hi.is_finite else sp.S.Zero
    return _on(problem, piece.expr, lo, lo + period)
