"""The closed forms of a mass function, each tested against its numeric sums before use."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import mpmath
import numpy as np
import sympy as sp

from symsample._checks.claim import Claim
from symsample._checks.proofs import proof_by_summation
from symsample._checks.verdict import Outcome
from symsample._derive import measured
from symsample._derive.algebra import substitute
from symsample._derive.assumptions import Assumptions
from symsample._derive.closed_forms import OUT_OF_TIME, for_user
from symsample._derive.equality import proved_equal
from symsample._derive.numeric import evaluate
from symsample._derive.removable import with_special_values
from symsample._derive.runs import integer_ranges
from symsample._derive.sum_checks import SumChecks
from symsample._derive.sums import counting_cdfs, crossings, partial_sums, term_at, with_zeta
from symsample._derive.time_limit import Deadline, mpmath_digits
from symsample._derive.user_form import float_of
from symsample._enclose.precision import working_precision
from symsample._formulas import LEVEL, divided
from symsample._methods.masses import Masses
from symsample._model.errors import InvalidDensityError, NoClosedFormError, SymsampleError
from symsample._model.literals import Literal, exact
from symsample._model.pairs import at_values
from symsample._model.problem import Problem
from symsample._model.steps import Step, step
from symsample._model.wording import brief

Point = dict[sp.Symbol, sp.Expr]

_SAMPLES = 6
_DEPTH = 75  # enough for a CDF of 1e-6 to ten digits, and for the first terms of a light tail
_MOST_FITS = 100
_NO_NUMBERS = (sp.oo, -sp.oo, sp.zoo, sp.nan, sp.AccumBounds)
_TOLERANCE = 1e-10
_CLAIMED_RUN = 100
_LONGEST_EXACT = 10_000
_LEVELS = np.array([1e-6, 0.0131, 0.1379, 0.3183, 0.5317, 0.7243, 0.9119, 0.9931, 0.999_987])


class _Fault(NamedTuple):
    point: Point
    claimed: complex | None  # None if the formula has no value there
    true: float


def _value(expr: sp.Expr, point: Point) -> sp.Expr:
    """A formula at a point: in balls, or by SymPy's floats for what balls do not settle."""
    for bits in (128, 1024):
        with working_precision(bits):
            ball = evaluate(expr, {symbol: evaluate(value, {}) for symbol, value in point.items()})
            if ball.is_finite() and (ball.rel_accuracy_bits() > 100 or ball.is_zero()):
                return float_of(ball, 30)
    values = {**point, **{n: n.value for n in expr.atoms(Literal)}}
    floats = {s: v if v.is_Integer and abs(v) < 500 else sp.Float(v, 50) for s, v in values.items()}
    calls = {call: _hurwitz(call, floats) for call in expr.atoms(sp.zeta, sp.harmonic)}
    return expr.xreplace({**calls, **floats}).evalf(30)


def _hurwitz(call: sp.Expr, floats: Point) -> sp.Expr:
    """SymPy would add up the terms of these."""
    function = mpmath.zeta if isinstance(call, sp.zeta) else mpmath.harmonic
    arguments = [argument.xreplace(floats).evalf(50) for argument in call.args]
    with mpmath_digits(50):
        if isinstance(call, sp.harmonic) and len(arguments) == 2:
            n, s = arguments
            return sp.S(mpmath.harmonic(n) if s == 1.0 else mpmath.zeta(s) - mpmath.zeta(s, n + 1))
        return sp.S(function(*arguments))


class MassFormulas:
    """As `Formulas`, by summation."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._k = problem, problem.variable
        self._known = Assumptions(problem.parameters, problem.relations)
        self._ranges = integer_ranges(problem)
        self._found: dict[str, sp.Expr] = {}
        self._special: dict[Problem, MassFormulas] = {}

    @cached_property
    def _samples(self) -> list[Point]:
        samples = self._known.samples(_SAMPLES) if self._problem.parameters else [{}]
        if not samples:
            raise InvalidDensityError("no values of the parameters meet the assumptions.")
        return samples

    @cached_property
    def _checks(self) -> SumChecks:
        checks = SumChecks(self._problem, self._known, self._samples)
        if (point := checks.negative_term()) is not None:
            raise InvalidDensityError(
                f"for {_listed(point)}, {brief(self._problem.written)} has a negative term. A mass "
                "must be a real number, 0 or more. Narrow `assume`."
            )
        return checks

    @cached_property
    def _laws(self) -> list[tuple[Point, Masses]]:
        """The numeric law at some allowed values: at fewer, where heavy tails make it costly."""
        laws: list[tuple[Point, Masses]] = []
        for point in self._samples:
            if sum(law.fitted for _, law in laws) > _MOST_FITS:
                break
            try:
                laws.append((point, Masses(at_values(self._problem, point), _DEPTH)))
            except SymsampleError as error:
                if not point:
                    raise
                raise type(error)(f"for {_listed(point)}, {error} Or narrow `assume`.") from None
        return laws

    def _fault(self, kind: str, expr: sp.Expr, argument: sp.Symbol, run: int = 8) -> _Fault | None:
        """Where a formula differs from the numeric law, if anywhere that is tested.

        A CDF is tested at some quantiles, and at the first `run` integers of the bulk.
        """
        for point, law in self._laws:
            places = law.icdf(_LEVELS)
            rows = [(sp.S.Zero, law.normalizer)]
            if kind == "quantile":
                levels = [sp.Rational(repr(level)) for level in _LEVELS.tolist()]
                rows = [row for row in zip(levels, places, strict=True) if abs(row[1]) < 1e9]
            elif kind == "cdf":
                places = np.unique([*places, *(places[0] + np.arange(run)), *law.support])
                places = places[(np.abs(places) < 1e15) & (law.pmf(places) > 0)]
                rows = [*zip(map(sp.Integer, map(int, places)), law.cdf(places), strict=True)]
            for place, true in rows:
                at = point if kind == "normalizer" else {**point, argument: place}
                scale = float_of(true, 25) if kind == "normalizer" else sp.S(true)
                try:
                    claimed = _value(expr, at)
                    gap = abs(complex((claimed - scale) / (1 if kind == "quantile" else scale)))
                except (ArithmeticError, TypeError, ValueError):
                    return _Fault(at, None, float(true))
                if not gap <= _TOLERANCE:
                    return _Fault(at, complex(claimed), float(true))
        return None

    def _first(
        self,
        kind: str,
        candidates: Callable[[], Iterable[sp.Expr]],
        fault_in_balls: Callable[[sp.Expr], Point | None],
        deadline: Deadline,
    ) -> sp.Expr:
        if kind in self._found:
            return self._found[kind]
        argument, reason = LEVEL if kind == "quantile" else self._k, ""
        _ = self._laws, self._checks  # they show that it is a mass function
        for candidate in map(with_zeta, candidates()):
            if candidate.has(*_NO_NUMBERS) or self._fault(kind, candidate, argument):
                continue
            if (point := fault_in_balls(candidate)) is None:
                return self._found.setdefault(kind, candidate)
            reason = f": one holds for some allowed values, but not for {_listed(point)}"
        if deadline.expired and not reason:
            reason = ": no rule gives one" + OUT_OF_TIME
        raise NoClosedFormError(
            f"no closed form was found for the {kind} of {brief(self._problem.written)}{reason}. "
            "A compiled sampler has numeric pmf, cdf and icdf."
        )

    def _sums(self, upto: sp.Expr | None, deadline: Deadline) -> Iterable[sp.Expr]:
        (lo, hi), f, k = self._ranges[0], self._problem.expr, self._k
        if len(self._ranges) == 1:
            return partial_sums(f, k, lo, hi if upto is None else upto, self._known, deadline)
        # The support is a list of single integers.
        return [] if upto else [sp.Add(*(f.xreplace({k: lo}) for lo, _ in self._ranges))]

    def _total(self, deadline: Deadline) -> sp.Expr:
        return self._first(
            "normalizer",
            lambda: map(_tidy, self._sums(None, deadline)),
            lambda total: self._checks.total_fault(total),
            deadline,
        )

    def _cdf(self, deadline: Deadline) -> sp.Expr:
        k, total = self._k, self._total(deadline)

        def candidates() -> Iterable[sp.Expr]:
            f, lo, hi = self._problem.expr, self._ranges[0][0], self._ranges[-1][1]
            if hi - lo != 1:
                if f.has(sp.factorial, sp.binomial, sp.gamma):
                    yield from counting_cdfs(f, k, lo, hi)
                for summed in self._sums(k, deadline):
                    fixed, rest = summed.as_independent(k, as_Add=True)
                    split = _tidy(fixed / total) + _tidy(rest / total)
                    yield min(split, _tidy(summed / total), key=sp.count_ops)
            if (hi - lo).is_Integer and hi - lo < 40:
                masses = [(i, self._mass(sp.Integer(i))) for i in range(lo, hi + 1)]
                sums = [(sum(m for j, m in masses if j <= i), k <= i) for i, m in masses if m != 0]
                yield sp.Piecewise(*((s / total, c) for s, c in sums[:-1]), (1, True))

        return self._first(
            "cdf", candidates, partial(self._checks.cdf_fault, total=total), deadline
        )

    def _quantile(self, deadline: Deadline) -> sp.Expr:
        k, cdf = self._k, self._cdf(deadline)

        def candidates() -> Iterable[sp.Expr]:
            if cdf.is_Piecewise and all(
                not v.has(k) and c.free_symbols <= {k} for v, c in cdf.args
            ):
                steps = [(c.rhs, value >= LEVEL) for value, c in cdf.args[:-1]]
                last = (
                    self._ranges[-1][1] if self._problem.parameters else self._laws[0][1].support[1]
                )
                yield sp.Piecewise(*steps, (last, True))
            elif not cdf.has(sp.Piecewise):
                for crossing in crossings(cdf, k, LEVEL, deadline):
                    # A ratio of terms may vanish, and leave all the mass on the first integer.
                    logs = [log for log in crossing.atoms(sp.log) if not log.has(LEVEL)]
                    ends = any(0 in self._known.signs(log.args[0]) for log in logs)
                    whole = sp.ceiling(crossing)
                    yield sp.Max(self._ranges[0][0], whole, evaluate=False) if ends else whole

        fault = partial(self._checks.quantile_fault, u=LEVEL, cdf=cdf)
        return self._first("quantile", candidates, fault, deadline)

    def _mass(self, point: sp.Expr) -> sp.Expr:
        inside = sp.Or(*(sp.And(lo <= point, point <= hi) for lo, hi in self._ranges))
        if not point.is_integer or inside is sp.false:
            return sp.S.Zero
        return sp.Piecewise((term_at(self._problem.expr, self._k, point), inside), (0, True))

    def _shown(self, value: sp.Expr, point: sp.Expr) -> sp.Expr:
        # Far out, an exact power or factorial would have millions of digits.
        is_far = point.is_Rational and abs(point) > _LONGEST_EXACT and not value.is_Rational
        if value.is_number and (is_far or point.has(sp.Float)):
            return _value(value, {}).evalf()
        return for_user(value, self._problem)

    def _completed(
        self,
        general: sp.Expr,
        derive: Callable[["MassFormulas", Deadline], sp.Expr],
        deadline: Deadline,
    ) -> sp.Expr:
        def at_special_value(problem: Problem) -> sp.Expr:
            if problem not in self._special:
                self._special[problem] = MassFormulas(problem)
            return derive(self._special[problem], Deadline(min(deadline.remaining / 4, 1)))

        return with_special_values(general, self._problem, at_special_value)

    def normalizer(self, deadline: Deadline) -> sp.Expr:
        """The sum of the formula as written."""
        general = for_user(self._total(deadline), self._problem)
        return self._completed(general, MassFormulas.normalizer, deadline)

    def pdf(self, point: sp.Expr, deadline: Deadline) -> sp.Expr:
        """The normalised mass."""
        mass = (
            self._mass(exact(point))
            if point.is_number
            else term_at(self._problem.expr, self._k, point)
        )
        general = self._shown(divided(mass, self._total(deadline)), point)
        return self._completed(general, lambda law, time: law.pdf(point, time), deadline)

    def cdf(self, point: sp.Expr, deadline: Deadline) -> sp.Expr:
        """The distribution function; for a symbol, at the integers of the support."""
        general = self._cdf_at(point, deadline)
        return self._completed(general, lambda law, time: law.cdf(point, time), deadline)

    def _cdf_at(self, point: sp.Expr, deadline: Deadline) -> sp.Expr:
        formula = self._cdf(deadline)
        if not point.is_number:
            return self._shown(term_at(formula, self._k, point), point)
        if point.is_infinite:
            return sp.S.One if point > 0 else sp.S.Zero
        k = sp.floor(exact(point))
        below, above = k < self._ranges[0][0], k >= self._ranges[-1][1]
        inside = sp.nan if sp.true in (below, above) else term_at(formula, self._k, k)
        return self._shown(sp.Piecewise((0, below), (1, above), (inside, True)), point)

    def quantile(self, level: sp.Expr, deadline: Deadline) -> sp.Expr:
        """The least integer at which the CDF reaches a level."""
        if level.is_number and not 0 <= level <= 1:
            raise InvalidDensityError(f"there is no quantile at {level}. Give a level from 0 to 1.")
        if exact(level) in (0, 1):
            end = int(exact(level))
            if self._problem.parameters:
                return for_user(self._ranges[-end][end], self._problem)
            return sp.S(self._laws[0][1].support[end])
        formula = self._quantile(deadline)
        if level.is_number and not self._problem.parameters and isinstance(formula, sp.ceiling):
            # At a jump the crossing is an integer, which no number of digits can show.
            crossing = _value(formula.args[0], {LEVEL: exact(level)})
            return sp.ceiling(sp.re(crossing) - sp.Float("1e-20", 30))
        general = for_user(formula.xreplace({LEVEL: exact(level)}), self._problem)
        return self._completed(general, lambda law, time: law.quantile(level, time), deadline)

    def judge(self, claim: Claim, deadline: Deadline) -> Outcome:
        """Test a user's formula as the library's own are tested, and try to prove it."""
        run = _CLAIMED_RUN // len(self._laws)
        fault = self._fault(claim.kind, claim.expr, claim.argument, run)
        if fault is None:
            tested = step("Points", "It agrees with the sums by Arb.")
            proof = proof_by_summation(claim, self._ranges, self._known, deadline)
            if proof is None and claim.kind == "normalizer":
                proof = self._proof_of_total(claim, deadline)
            return Outcome("proved", (tested, proof)) if proof else Outcome("supported", (tested,))
        if fault.claimed is None:
            return Outcome("undecided", (step("Points", "The claim could not be evaluated."),))
        claimed = fault.claimed if fault.claimed.imag else fault.claimed.real
        found = f"The claim gives {claimed:.12g}, where the sums by Arb give {fault.true:.12g}."
        return Outcome("refuted", (step("Counterexample", found),), fault.point)

    def _proof_of_total(self, claim: Claim, deadline: Deadline) -> Step | None:
        """Once the derived CDF is proved, the total is the first term over its first value."""
        k, lo = self._k, self._ranges[0][0]
        try:
            cdf = self._cdf(deadline)
        except NoClosedFormError:
            return None
        as_cdf = replace(claim, kind="cdf", expr=cdf)
        if not proof_by_summation(as_cdf, self._ranges, self._known, deadline):
            return None
        first, share = (substitute(expr, {k: lo}) for expr in (self._problem.expr, cdf))
        if not proved_equal(claim.expr * share, first, self._known, deadline):
            return None
        return step("Proof", "The partial sums telescope, and come to the claim.")


def _listed(point: Point) -> str:
    return ", ".join(
        f"{symbol} = {value if value.q < 1000 else f'{float(value):.10g}'}"
        for symbol, value in point.items()
    )


def _tidy(expr: sp.Expr) -> sp.Expr:
    if expr.has(sp.Piecewise):
        return sp.piecewise_fold(expr)
    merged = sp.powsimp(expr, combine="exp")
    is_plain = sp.count_ops(expr) < 60 and expr.is_rational_function()
    forms = [merged, expr, *([measured.factored(expr)] if is_plain else [])]
    powers = [factor for factor in sp.Mul.make_args(expr) if factor.is_Pow]
    if len(powers) == 2 and powers[0].exp == powers[1].exp and not powers[0].exp.is_number:
        base = measured.factored(powers[0].base * powers[1].base)
        forms.append(expr / sp.Mul(*powers) * base ** powers[0].exp)
    return min(forms, key=sp.count_ops)
