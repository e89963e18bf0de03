"""Target over proposal, piece by piece, with common factors cancelled."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import sympy as sp
from flint import arb

from symsample._audit.typed import Typed
from symsample._derive.assumptions import Assumptions
from symsample._derive.measured import expanded, factored
from symsample._derive.numeric import between as share_of
from symsample._derive.numeric import position
from symsample._derive.oracle import plain
from symsample._derive.pieces import split_support
from symsample._derive.roots import degree_bound
from symsample._enclose.charts import make_charts
from symsample._enclose.identities import spell_out
from symsample._enclose.maxima import bound_above
from symsample._enclose.nodes import NotRealError
from symsample._enclose.precision import working_precision
from symsample._enclose.survey import FaultError
from symsample._model.errors import UnboundedRatioError, UnsupportedError
from symsample._model.literals import exact, readable
from symsample._model.pairs import Pair
from symsample._model.problem import Piece, Problem

SWITCHES = (
    *(sp.Piecewise, sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max),
    *(sp.floor, sp.ceiling, sp.frac, sp.Mod),
)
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
        forms = (exponent, _expanded(exponent, x))
        exponent = min(forms, key=lambda form: _degree_and_size(form, x))
    joined = (exact(sp.Pow(base, power, evaluate=False)) for base, power in powers.items())
    return constant * sp.exp(exponent) * sp.Mul(*joined)


def _expanded(exponent: sp.Expr, x: sp.Symbol) -> sp.Expr:
    if any(abs(p.exp) > 8 for p in exponent.atoms(sp.Pow) if p.exp.is_Integer):
        return exponent
    return sp.collect(expanded(exponent, power_base=False, power_exp=False, log=False), x)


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
        parts = [part.as_base_exp() for part in sp.Mul.make_args(factored(base))]
        signs = [known.sign(inner) for inner, _ in parts]
        if all(signs) and math.prod(s**n for s, (_, n) in zip(signs, parts, strict=True)) == 1:
            for sign, (inner, n) in zip(signs, parts, strict=True):
                yield exact(sp.Pow(sign * inner, n * power, evaluate=False))
        else:
            yield factor


def _on(problem: Problem, expr: sp.Expr, lo: sp.Expr, hi: sp.Expr) -> tuple[Piece, ...]:
    return split_support(replace(problem, expr=expr, written=readable(expr), intervals=((lo, hi),)))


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
            if other.expr == 0 and (own.smooth or _is_seen_positive(own.expr, x, other)):
                raise UnboundedRatioError(
                    f"no M exists: the proposal is zero for {x} in ({readable(other.lo)}, "
                    f"{readable(other.hi)}), where the target is not. Use a proposal that covers "
                    "the target's support."
                )._at(other.hi if other.lo.is_infinite else other.lo)
            inside = known.given(*between(x, other.lo, other.hi))
            if other.expr == 0:
                _require_zero(replace(other, expr=own.expr, smooth=False), x)
                continue
            ratio = quotient(own.expr, other.expr, x, inside)
            ratio = where_target_lives(ratio, own.expr, other.expr, x, inside)
            pieces += _on(target, ratio, other.lo, other.hi)
    return tuple(pieces)


def where_target_lives(
    ratio: sp.Expr, f: sp.Expr, q: sp.Expr, x: sp.Symbol, known: Assumptions
) -> sp.Expr:
    """The ratio, with 0 on any stretch where both vanish: there it is 0/0, or has cancelled."""

    def may_vanish(expr: sp.Expr) -> list[sp.Expr]:
        powers = (factor.as_base_exp() for factor in sp.Mul.make_args(expr))
        return [
            base
            for base, power in powers
            if not (power.is_negative or isinstance(base, sp.Abs))
            and any(switch.has(x) for switch in base.atoms(*SWITCHES))
            and 0 in known.signs(base)
        ]

    bases = may_vanish(f) if may_vanish(q) else []
    if not bases:
        return ratio
    lives = sp.And(*(sp.Gt(sp.Abs(base), 0, evaluate=False) for base in bases))
    return sp.Piecewise((ratio, lives), (0, True))


def _require_zero(piece: Piece, x: sp.Symbol) -> None:
    """A target with unsolved cases may be zero where the proposal is, but that must be proved."""
    if sp.Tuple(piece.lo, piece.hi, piece.expr).free_symbols == {x}:
        with working_precision(), suppress(FaultError, NotRealError):
            if bound_above(make_charts([piece], x)).most == 0:
                return
    raise UnsupportedError(
        f"the proposal is zero for {x} in ({readable(piece.lo)}, {readable(piece.hi)}), and it is "
        "not known whether the target is. Leave that out of the target's limits, or cover it."
    )


def _is_seen_positive(expr: sp.Expr, x: sp.Symbol, piece: Piece) -> bool:
    lo, hi, formula = position(piece.lo), position(piece.hi), Typed(expr, [x])
    if lo is None or hi is None:
        return False
    values = (formula.ball(share_of(lo, hi, Fraction(k, 61))) for k in range(1, 61))
    return any(isinstance(value, arb) and value > 0 for value in values)


def period_of(expr: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """A period, if x occurs only in sines and cosines of commensurate frequencies."""
    expr = spell_out(expr)
    waves = [wave for wave in expr.atoms(sp.sin, sp.cos) if wave.has(x)]
    rates = {wave: wave.args[0].diff(x) for wave in waves if wave.args[0].is_polynomial(x)}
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
