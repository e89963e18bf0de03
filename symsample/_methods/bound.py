"""M, the supremum of target over proposal, with the steps that lead to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue, Typed
from symsample._derive.assumptions import Assumptions, Substitution
from symsample._derive.closed_forms import for_user
from symsample._derive.integer_supremum import integer_supremum
from symsample._derive.oracle import OutOfReach, Stuck
from symsample._derive.pieces import SYMPY_FAILURES, split_support
from symsample._derive.ratio import ratio_pieces, whole_ratio
from symsample._derive.special_values import trying_values
from symsample._derive.supremum import Candidate, Supremum, symbolic_supremum
from symsample._derive.time_limit import Deadline
from symsample._enclose import intervals as iv
from symsample._enclose.precision import working_precision
from symsample._methods.analysis import Analysis, analyse, translating_faults
from symsample._methods.bound_audit import TypedRatio, objection, seems_unbounded, value_of
from symsample._methods.integer_peak import integer_peak
from symsample._methods.peak import Peak, ball_of, numeric_peak
from symsample._model.budget import SECOND, attempt
from symsample._model.errors import (
    InvalidDensityError,
    NoClosedFormError,
    UnboundedRatioError,
    UnsupportedError,
)
from symsample._model.literals import as_typed, exact
from symsample._model.pairs import Pair
from symsample._model.problem import Piece
from symsample._model.steps import Equation, Guarantee, Part, Step, step

_WORK = 2 * SECOND
_SURVEYS = {True: 1, False: 6}  # by the numeric route, of an M that is proved or not
_PROBES, _CONFIRMATIONS = 8, 6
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
        try:
            with translating_faults(pair.target):
                peak = numeric_peak(pieces, pair.target, deadline)
        except UnsupportedError as error:
            raise _hole(pair, analyses[0]) or error from None
        except InvalidDensityError:  # both are densities, so it is the quotient that has no value
            raise _hole(pair, analyses[0]) or UnsupportedError(
                "the proposal has a case in which it is zero, and it is not known whether the "
                "target is zero there too. Use a proposal that is positive throughout."
            ) from None
    return Bound(pair, pieces, peak.supremum, peak, analyses)


def _hole(pair: Pair, target: Analysis) -> UnboundedRatioError | None:
    """Look for a stretch, with ends that do not solve, on which only the proposal is zero."""
    ratio, x = TypedRatio(pair, {}), pair.target.variable
    cells = [cell for cells in target.survey.cells.values() for cell in cells if cell.floor > 0]
    for cell in sorted(cells, key=lambda cell: -cell.area)[:100]:
        points = [cell.chart.position(cell.lo + k * (cell.hi - cell.lo) / 7) for k in range(1, 7)]
        for first, second in pairwise(points):
            if ratio.at(arb(first)) == ratio.at(arb(second)) == iv.INF:
                return UnboundedRatioError(
                    f"no M exists: the proposal is zero around {x} = {first:.6g}, where the target "
                    "is not. Use a proposal that covers the target's support."
                )._at(sp.Float(first))
    return None


def _with_parameters(pair: Pair, deadline: Deadline) -> Bound:
    target = pair.target
    known = Assumptions(target.parameters, target.relations)
    pieces: list[Piece] = []

    def derive() -> Supremum:
        pieces.extend(ratio_pieces(pair, split_support(target)))
        return _symbolic(pair, pieces, known, deadline)

    try:
        supremum = attempt(derive, _WORK + SECOND * round(deadline.remaining))
        if supremum is None:
            raise OutOfReach("the search took too much work")
        if supremum.value is sp.oo:
            end = supremum.argmax[0]
            raise OutOfReach(f"it may grow without bound as {target.variable} -> {end}")
    except UnboundedRatioError as error:
        # A stretch that the proposal misses may hold no integer.
        if (found := _unbounded_at_a_sample(pair, pieces, known)) or not target.discrete:
            raise found or error from None
        reason = "the proposal's support may not cover the target's"
    except (OutOfReach, NoClosedFormError, UnsupportedError) as failure:
        reason = str(failure).rstrip(".")
    except InvalidDensityError:
        raise
    except (Stuck, *SYMPY_FAILURES):
        reason = "no rule applies"
    else:
        bound = Bound(pair, tuple(pieces), supremum)
        if (fault := _audit(bound, known)) is None:
            return bound
        reason = fault
    if error_at_a_sample := _unbounded_at_a_sample(pair, pieces, known):
        raise error_at_a_sample
    raise NoClosedFormError(
        f"no closed form was found for the supremum of target/proposal: {reason}. "
        "Give the parameters numbers with subs, and M is found numerically."
    )


def _symbolic(
    pair: Pair, pieces: Sequence[Piece], known: Assumptions, deadline: Deadline
) -> Supremum:
    """Where a relation such as a >= 1 changes the case at its edge, the edge is only checked."""

    def search(known: Assumptions, deadline: Deadline) -> Supremum:
        if pair.target.discrete:
            return integer_supremum(pair, pieces, known, deadline)
        return symbolic_supremum(pieces, pair.target.variable, known, deadline)

    closed = [r for r in known.relations if r.is_Relational and r.rel_op in ("<=", ">=")]
    try:
        return search(known, Deadline(0) if closed else deadline)
    except OutOfReach:
        if not closed:
            raise
    inside = known.given(*(relation.strict for relation in closed))
    return replace(search(inside, deadline), proved=False)


def pair_at(pair: Pair, values: Substitution) -> Pair:
    """The pair with numbers, which may be long, for all its parameters."""
    return pair.at({symbol: exact(value, shield=True) for symbol, value in values.items()})


def _peak_at(pair: Pair, point: Substitution) -> Peak | None:
    try:
        return find_bound(pair_at(pair, point), Deadline(0)).peak
    except UnsupportedError:
        return None


def _audit(bound: Bound, known: Assumptions) -> str | None:
    """Why M cannot be trusted, if the typed ratio or the numeric route gives a reason."""
    pair, supremum = bound.pair, bound.supremum
    formulas = [pair.target.expr, pair.proposal.expr, supremum.value, *supremum.slopes]
    formulas += [part for piece in bound.pieces for part in (piece.lo, piece.hi, piece.expr)]
    surveys, wanted = 0, _SURVEYS[supremum.proved]
    for index, point in enumerate(trying_values(known, formulas)):
        fault = objection(pair, bound.pieces, supremum, point)
        if fault is None and (surveys >= wanted or index >= 3 * wanted + 3):
            continue
        try:
            peak = _peak_at(pair, point)
        except InvalidDensityError:
            continue  # the assumptions may allow values at which there is no density
        except UnboundedRatioError as error:
            raise (
                _unbounded_at_a_sample(pair, bound.pieces, known, (point, error)) or error
            ) from None
        if peak is not None and fault in (None, "has no value"):
            fault = _disagreement(supremum.value, peak, point)
            surveys += 1
        if fault is not None:
            return f"the formula that was found {fault} at {values_text(point)}"
    return None if surveys else "the formula that was found could not be checked"


def _disagreement(value: sp.Expr, peak: Peak, point: Substitution) -> str | None:
    with working_precision():
        height = value_of(value, point)
        if isinstance(height, NoValue):  # to SymPy, as to the user, (0/0)**0 is 1
            numbers = {s: exact(v, shield=True) for s, v in point.items()}
            try:
                height = ball_of(value.xreplace(numbers))
            except SYMPY_FAILURES:  # Max refuses a NaN
                return "has no value"
        if not height.is_finite():
            return "has no value"
        if not height > peak.least * (1 - 1e-15):
            return "is too small"
        return None if height < peak.most * (1 + 1e-12) else "is too large"


def values_text(point: Substitution) -> str:
    """Such as `a = 1/2, b = 3`."""
    return ", ".join(
        f"{symbol} = {as_typed(value) if value.is_Rational else value}"
        for symbol, value in point.items()
    )


def _unbounded_at_a_sample(
    pair: Pair,
    pieces: Sequence[Piece],
    known: Assumptions,
    found: tuple[Substitution, UnboundedRatioError] | None = None,
) -> UnboundedRatioError | None:
    """Look for values with no M, and for the conditions that set them apart from the others."""
    points = known.samples(_PROBES * len(pair.target.parameters))
    formulas = (pair.target.expr, pair.proposal.expr)
    points += [point for point in trying_values(known, formulas) if point not in points]
    suspects = [point for point in points if seems_unbounded(pair, pieces, point)]
    others = [point for point in points if point not in suspects]
    faults, valid = [], 0
    for point in () if found else (*suspects[:_CONFIRMATIONS], *others[:_CONFIRMATIONS]):
        if valid >= 2 and point in others:
            break
        try:
            _peak_at(pair, point)
            valid += 1
            suspects = [suspect for suspect in suspects if suspect != point]
        except UnboundedRatioError as failure:
            found = (point, failure)
            break
        except InvalidDensityError as failure:
            faults.append(f"at {values_text(point)}, as at all values tried, {failure}")
    if found is None:
        if faults and not valid:
            raise InvalidDensityError(faults[0]) from None
        return None
    point, cause = found
    if not others:
        return UnboundedRatioError(f"at {values_text(point)}, as at all values tried, {cause}")
    advice = []
    for constant in _deciding_constants(pair):
        for side in (1, -1):
            signs = Typed(side * constant, known.symbols)
            good, bad = (
                [signs.ball(*map(p.get, known.symbols)) for p in group]
                for group in ([p for p in others if p != point], [point, *suspects])
            )
            if all(isinstance(v, arb) and not v < 0 for v in good) and any(
                isinstance(v, arb) and v <= 0 for v in bad
            ):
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
