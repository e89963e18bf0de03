"""M, the supremum of target over proposal, with the steps that lead to it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy as sp

from symsample._derive.assumptions import Assumptions, Substitution
from symsample._derive.closed_forms import for_user
from symsample._derive.oracle import OutOfReach, Stuck
from symsample._derive.pieces import SYMPY_FAILURES, split_support
from symsample._derive.ratio import ratio_pieces, whole_ratio
from symsample._derive.supremum import Candidate, Supremum, symbolic_supremum
from symsample._derive.time_limit import Deadline
from symsample._enclose.precision import working_precision
from symsample._methods.analysis import Analysis, analyse, translating_faults
from symsample._methods.integer_peak import integer_peak
from symsample._methods.peak import Peak, ball_of, numeric_peak
from symsample._model.errors import (
    InvalidDensityError,
    NoClosedFormError,
    UnboundedRatioError,
    UnsupportedError,
)
from symsample._model.pairs import Pair
from symsample._model.problem import Piece
from symsample._model.steps import Equation, Guarantee, Part, Step, step

_CHECKS, _PROBES = 4, 14
_MOST_SHOWN = 8
_TIGHT = 1e-9


@dataclass(frozen=True)
class Bound:
    """The supremum of target/proposal as the two are written."""

    pair: Pair
    pieces: tuple[Piece, ...]
    supremum: Supremum
    peak: Peak | None = None  # without parameters
    analyses: tuple[Analysis, Analysis] | None = None  # of continuous laws without parameters

    @property
    def guarantee(self) -> Guarantee:
        """Whether it is proved."""
        return "proved" if self.supremum.proved else "checked"

    @property
    def is_tight(self) -> bool:
        """Whether M is within 1e-9 of the supremum."""
        return self.peak is None or bool(self.peak.most < self.peak.least * (1 + _TIGHT))

    def shown(self, expr: sp.Expr) -> sp.Expr:
        """A result in the form that users see."""
        typed = (self.pair.target, self.pair.proposal)
        return for_user(expr, max(typed, key=lambda problem: problem.written.has(sp.Float)))

    @property
    def steps(self) -> tuple[Step, ...]:
        """From the ratio to M."""
        return tuple(_steps(self))


def find_bound(pair: Pair, deadline: Deadline) -> Bound:
    """Raises `UnboundedRatioError`, and with parameters `NoClosedFormError`."""
    if pair.target.parameters:
        return _with_parameters(pair, deadline)
    with working_precision():
        if pair.target.discrete:
            peak = integer_peak(pair, deadline)
            return Bound(pair, (), peak.supremum, peak)
        analyses = analyse(pair.target), analyse(pair.proposal)
        pair = Pair(analyses[0].problem, analyses[1].problem)
        pieces = ratio_pieces(pair, analyses[0].pieces)
        with translating_faults(pair.target):
            peak = numeric_peak(pieces, pair.target, deadline)
    return Bound(pair, pieces, peak.supremum, peak, analyses)


def _with_parameters(pair: Pair, deadline: Deadline) -> Bound:
    target = pair.target
    known = Assumptions(target.parameters, target.relations)
    pieces: tuple[Piece, ...] = ()
    try:
        pieces = ratio_pieces(pair, split_support(target))
        supremum = _symbolic(pieces, target.variable, known, deadline)
        if supremum.value is not sp.oo and _holds_at_samples(pair, supremum, known):
            return Bound(pair, pieces, supremum)
        reason = "its candidates did not pass the checks"
    except UnboundedRatioError as error:
        raise _unbounded_at_a_sample(pair, known) or error from None
    except (OutOfReach, NoClosedFormError) as failure:
        reason = str(failure).rstrip(".")
    except (InvalidDensityError, UnsupportedError):
        raise
    except (Stuck, *SYMPY_FAILURES):
        reason = "no rule applies"
    if error_at_a_sample := _unbounded_at_a_sample(pair, known):
        raise error_at_a_sample
    raise NoClosedFormError(
        f"no closed form was found for the supremum of target/proposal: {reason}. "
        "Give the parameters numbers with subs, and M is then always found."
    )


def _symbolic(
    pieces: tuple[Piece, ...], x: sp.Symbol, known: Assumptions, deadline: Deadline
) -> Supremum:
    """Where a relation such as a >= 1 changes the case at its edge, the edge is only checked."""
    closed = [r for r in known.relations if r.is_Relational and r.rel_op in ("<=", ">=")]
    try:
        return symbolic_supremum(pieces, x, known, Deadline(0) if closed else deadline)
    except OutOfReach:
        if not closed:
            raise
    inside = known.given(*(relation.strict for relation in closed))
    return replace(symbolic_supremum(pieces, x, inside, deadline), proved=False)


def _peak_at(pair: Pair, point: Substitution) -> Peak | None:
    try:
        return find_bound(pair.at(point), Deadline(0)).peak
    except UnsupportedError:
        return None


def _holds_at_samples(pair: Pair, supremum: Supremum, known: Assumptions) -> bool:
    checked = 0
    for point in known.samples(3 * _CHECKS):
        try:
            peak = _peak_at(pair, point)
        except InvalidDensityError:
            continue  # the assumptions may allow values at which there is no density
        if peak is None:
            continue
        with working_precision():
            value = ball_of(supremum.value.xreplace(point))
            if not (value > peak.least * (1 - 1e-15) and value < peak.most * (1 + 1e-12)):
                return False
        checked += 1
        if checked == _CHECKS * (1 if supremum.proved else 3):
            break
    return checked > 0


def values_text(point: Substitution) -> str:
    """Such as `a = 1/2, b = 3`."""
    return ", ".join(f"{symbol} = {value}" for symbol, value in point.items())


def _unbounded_at_a_sample(pair: Pair, known: Assumptions) -> UnboundedRatioError | None:
    """Look for values with no M, and for the conditions that set them apart from the others."""
    bounded, failed, invalid = [], [], []
    for point in known.samples(_PROBES * len(pair.target.parameters)):
        try:
            _peak_at(pair, point)
            bounded.append(point)
        except UnboundedRatioError as failure:
            failed.append((point, failure))
        except InvalidDensityError as failure:
            invalid.append(f"at {values_text(point)}, as at all values tried, {failure}")
    if invalid and not (bounded or failed):
        raise InvalidDensityError(invalid[0]) from None
    if not failed:
        return None
    point, cause = failed[0]
    if not bounded:
        return UnboundedRatioError(f"at {values_text(point)}, as at all values tried, {cause}")
    advice = []
    for constant in _deciding_constants(pair):
        for side in (1, -1):
            fits = [side * constant.xreplace(p) >= 0 for p in bounded]
            if all(fits) and any(side * constant.xreplace(p) < 0 for p, _ in failed):
                advice.append(_as_relation(side * constant, known))
    remedy = f" Or assume {' and '.join(map(str, advice))}." if advice else ""
    return UnboundedRatioError(f"at {values_text(point)}, {cause}{remedy}")


def _deciding_constants(pair: Pair) -> list[sp.Expr]:
    """Exponents, rates and gaps between ends: their signs decide what the ratio does."""
    x = pair.target.variable
    constants = [pair.target.lo - pair.proposal.lo, pair.proposal.hi - pair.target.hi]
    degree = sp.S.Zero
    for factor in sp.Mul.make_args(whole_ratio(pair)):
        base, exponent = factor.as_base_exp()
        if base is sp.E:
            terms = sp.Add.make_args(sp.collect(sp.expand_mul(exponent), x))
            constants += [term.as_independent(x, as_Add=False)[0] for term in terms if term.has(x)]
        elif base.has(x) and not exponent.has(x):
            constants.append(exponent)
            degree += exponent * sp.degree(base, x) if base.is_polynomial(x) else 0
    if pair.target.hi is sp.oo and not pair.target.expr.has(sp.exp):
        constants.append(sp.expand(degree))
    return [
        c for c in dict.fromkeys(constants) if c.free_symbols and not c.has(sp.oo, -sp.oo, sp.nan)
    ]


def _as_relation(positive: sp.Expr, known: Assumptions) -> sp.Basic:
    numerator, denominator = positive.as_numer_denom()
    terms = sp.Add.make_args(numerator if known.sign(denominator) == 1 else positive)
    minus = [term for term in terms if term.could_extract_minus_sign()]
    return sp.Gt(sp.Add(*(t for t in terms if t not in minus)), -sp.Add(*minus), evaluate=False)


def _listed(parts: list[list[Part]], separator: str = "; ") -> list[Part]:
    joined = [part for entry in parts[:_MOST_SHOWN] for part in (separator, *entry)][1:]
    hidden = len(parts) - _MOST_SHOWN
    return [*joined, f"{separator}and {hidden} more"] if hidden > 0 else joined


def with_decimal(value: sp.Expr) -> list[Part]:
    """Nothing for a float or a formula with parameters, else ` = 1.2131`."""
    if value.free_symbols or value.is_Float or value.is_Integer or value.is_infinite:
        return []
    return [" = ", sp.Float(value.evalf(20), 5)]


def _steps(bound: Bound) -> Iterator[Step]:
    x, supremum, shown = bound.pair.target.variable, bound.supremum, bound.shown
    f, q = (sp.Function(name)(x) for name in "fq")

    def on(piece: Piece) -> list[Part]:
        several = len(bound.pieces) > 1
        return [" on (", shown(piece.lo), ", ", shown(piece.hi), ")"] if several else []

    def short(value: sp.Expr) -> sp.Expr:
        return sp.Float(value, 6) if value.is_Float else shown(value)

    def candidate(entry: Candidate) -> list[Part]:
        value = [short(entry.value), *with_decimal(shown(entry.value))]
        if entry.is_end:
            return ["tends to ", *value, " as ", x, " tends to ", shown(entry.point)]
        condition = [] if entry.condition is sp.true else [", if ", entry.condition]
        return ["is ", *value, " at ", Equation(x, short(entry.point)), *condition]

    ratios = [[Equation(f / q, shown(piece.expr)), *on(piece)] for piece in bound.pieces]
    whole = whole_ratio(bound.pair)
    yield step("Ratio", *(_listed(ratios) or [Equation(f / q, shown(whole)), " at the integers"]))
    slopes = [[shown(slope)] for slope in dict.fromkeys(supremum.slopes) if slope is not sp.nan]
    if slopes:
        points = _listed([[short(point)] for point in supremum.critical_points], ", ")
        zeros = (
            [", which is zero at ", x, " = ", *points] if points else [", which has no zero inside"]
        )
        yield step(
            "Critical points", "The slope of ", sp.log(f / q), " is ", *_listed(slopes), *zeros
        )
    yield step("Candidates", "The ratio ", *_listed([candidate(c) for c in supremum.candidates]))
    value = shown(supremum.value)
    if supremum.value.is_Float:
        how = "an upper bound by ball arithmetic" + (", within 1e-9" if bound.is_tight else "")
    else:
        how = "no other point can be higher" if supremum.proved else "not proved to be the highest"
    equation = Equation(sp.Symbol("M"), value)
    yield step("Bound", equation, *with_decimal(value), f" ({bound.guarantee}: {how})")
