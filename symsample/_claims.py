"""From users' claims to the checks, and back to verdicts in their own symbols."""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from symsample._checks.bounds import judge_against, judge_bound
from symsample._checks.claim import Claim, Truth
from symsample._checks.formulas import at_special_values, judge
from symsample._checks.verdict import Outcome, Verdict
from symsample._density import Density, _check_timeout
from symsample._derive.closed_forms import for_user
from symsample._derive.time_limit import Deadline
from symsample._display.explanation import sentence
from symsample._enclose.precision import working_precision
from symsample._envelope import in_own_symbols, own_symbols, pair_of
from symsample._formulas import LEVEL
from symsample._laws.base import given_steps
from symsample._methods.bound import Bound, find_bound
from symsample._methods.peak import ball_of
from symsample._methods.rejection import ChosenBound
from symsample._model.errors import InvalidDensityError, NoClosedFormError, SymsampleError
from symsample._model.inputs import as_expression
from symsample._model.literals import exact
from symsample._model.pairs import symbols_of
from symsample._model.problem import Problem
from symsample._model.steps import Equation, step

OUT_OF_TIME = step("Tests", "They ran out of time; a larger timeout may help.")


def _read(claim: object, allowed: set[sp.Symbol], *densities: Density) -> tuple[sp.Expr, sp.Expr]:
    """The claim as typed, and exactly in the problem's symbols."""
    names = {symbol.name: symbol for symbol in allowed}
    own = {in_own_symbols(symbol, *densities) for symbol in allowed}
    typed = as_expression(claim, "the claim", own)
    if strangers := sorted(s.name for s in typed.free_symbols if s.name not in names):
        choice = f"It may use {', '.join(sorted(names))}." if names else "It must be a number."
        raise SymsampleError(
            f"the claim has the symbol {strangers[0]}, which is not its to use. {choice}"
        )
    return typed, exact(typed).xreplace({s: names[s.name] for s in typed.free_symbols})


def _problem_of(law: object) -> Problem:
    if not isinstance(law, Density):
        raise InvalidDensityError(
            "the law is not a Density. Give it its limits: Density(formula, (x, lo, hi))."
        )
    return law._problem


def check_formula(kind: str, density: Density, claim: object, u: object, timeout: float) -> Verdict:
    """Judge a claimed normaliser, CDF or quantile."""
    _check_timeout(timeout)
    problem, own, deadline = _problem_of(density), own_symbols(density), Deadline(timeout)
    allowed, argument = symbols_of(problem), problem.variable
    if kind == "quantile":
        if not isinstance(u, sp.Symbol | str):
            raise SymsampleError(f"the level, {u!r}, is not a symbol. Give the one that Q is in.")
        level = u if isinstance(u, sp.Symbol) else sp.Symbol(u)
        if level.name in {symbol.name for symbol in allowed}:
            raise SymsampleError(
                f"{level} is a parameter of the density. Give the level another name."
            )
        own[level.name], argument = level, sp.Symbol(level.name, positive=True)
    typed, expr = _read(claim, allowed if kind == "normalizer" else allowed | {argument}, density)
    has_floats = (
        typed.has(sp.Float)
        or problem.written.has(sp.Float)
        or sp.Tuple(*density.limits).has(sp.Float)
    )
    posed = Claim(kind, problem, expr, argument, has_floats, None)
    given = (*given_steps(problem), step("Claim", Equation(posed.left, typed)))

    def judged() -> Outcome:
        if problem.discrete:
            outcome = density._mass_formulas.judge(posed, deadline)
            return (outcome.status == "supported" and at_special_values(posed)) or outcome
        return judge(replace(posed, truth=_truth(kind, density, argument, deadline)), deadline)

    return _in_time(judged, deadline).verdict(given, own.values())


def _in_time(judged: Callable[[], Outcome], deadline: Deadline) -> Outcome:
    """The outcome, or an undecided one if the time runs out first."""
    try:
        return deadline.enforce(judged, "the claim")
    except NoClosedFormError:
        if deadline.remaining > 0:
            raise
        return Outcome("undecided", (OUT_OF_TIME,))


def _truth(kind: str, density: Density, argument: sp.Symbol, deadline: Deadline) -> Truth | None:
    problem, formulas = density._problem, density._formulas
    search = Deadline(min(deadline.remaining / 4, 1))  # most of the time is kept for the proof
    inverted = None
    try:
        if kind == "normalizer":
            normalizer = formulas.closed_normalizer(search)
            expr, guarantee = normalizer.value, normalizer.guarantee
        elif kind == "cdf":
            cdf = formulas.closed_cdf(search)
            expr, guarantee = cdf.cdf, cdf.guarantee
        else:
            quantile = formulas.closed_quantile(search)
            expr, guarantee = quantile.quantile.xreplace({LEVEL: argument}), quantile.guarantee
            cdf = formulas.closed_cdf(search)
            inverted = cdf.cdf if cdf.guarantee == "proved" else None
    except NoClosedFormError:
        return None
    return Truth(expr, for_user(expr, problem), guarantee == "proved", inverted)


def check_bound(target: Density, proposal: Density, claim: object, timeout: float) -> Verdict:
    """Judge a claimed M."""
    _check_timeout(timeout)
    pair = pair_of(target, proposal)
    typed, expr = _read(claim, symbols_of(pair.target), target, proposal)
    if expr is sp.oo:
        raise SymsampleError("an infinite M bounds anything, and samples nothing. Give a number.")
    deadline = Deadline(timeout)
    outcome = _in_time(lambda: judge_bound(pair, expr, deadline), deadline)
    given = (
        *given_steps(pair.target, pair.proposal),
        step("Claim", Equation(sp.Symbol("M"), typed)),
    )
    return outcome.verdict(given, own_symbols(target, proposal).values())


def confirmed_bound(target: Density, proposal: Density, claim: object) -> tuple[ChosenBound, Bound]:
    """The user's M, for sampling, and the best one. Raises unless theirs is confirmed."""
    typed, expr = _read(claim, set(), target, proposal)
    best = find_bound(pair_of(target, proposal), Deadline(0))
    outcome = judge_against(best, expr, {}, Deadline(0))
    if outcome.status not in ("proved", "supported"):
        told = outcome.steps if outcome.status == "refuted" or len(outcome.steps) == 1 else ()
        why = " ".join(map(sentence, told))
        raise SymsampleError(
            f"bound={typed} is {outcome.status}. {why} Give a larger bound, or leave it out."
        )
    with working_precision():
        return ChosenBound(ball_of(expr).upper(), typed, outcome.status == "proved"), best
