"""Candidates for the sums of a mass function, and for the inverse of its CDF. None is checked."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import sympy as sp
from sympy.concrete.gosper import gosper_term

from symsample._derive import measured
from symsample._derive.assumptions import Assumptions
from symsample._derive.limits import Approach
from symsample._derive.oracle import Oracle, OutOfReach, Stuck
from symsample._derive.pieces import SYMPY_FAILURES
from symsample._derive.roots import degree_bound, safe_power
from symsample._derive.term_ratio import term_ratio
from symsample._derive.time_limit import Deadline
from symsample._model.literals import Literal, exact

_HIGHEST_DEGREE = 8
_FEW_TERMS, _MOST_TERMS = 3, 40
_LARGEST_PLAIN = 1000


class _Series(NamedTuple):
    upper: list[sp.Expr]
    lower: list[sp.Expr]
    z: sp.Expr


def partial_sums(
    f: sp.Expr, k: sp.Symbol, lo: sp.Expr, hi: sp.Expr, known: Assumptions, deadline: Deadline
) -> Iterator[sp.Expr]:
    """The sum of f from lo to hi. Either end may be infinite, and `hi` may be k itself."""
    whole = sp.Dummy(k.name, integer=True)
    settled = (p for p in f.atoms(sp.Piecewise) if not any(case.cond.has(k) for case in p.args))
    if (cases := next(sp.ordered(p for p in settled if p.has(k)), None)) is not None:
        # The cases of the parameters are summed one by one, so that none stands in for the others.
        own = [f.xreplace({cases: branch}) for branch, _ in cases.args]
        sums = [next(partial_sums(g, k, lo, hi, known, deadline), None) for g in own]
        if None not in sums:
            yield sp.Piecewise(*zip(sums, (case.cond for case in cases.args), strict=True))
    if f.has(sp.Abs) and lo.is_number and hi.is_number and lo < 0 < hi:
        size = sp.Dummy(k.name, positive=True)
        halves = [
            next(partial_sums(g, k, sp.S.One, side * end, known, deadline), None)
            for side, end in ((-1, lo), (1, hi))
            for g in [f.xreplace({k: side * size}).xreplace({size: k})]
        ]
        if None not in halves:
            yield sp.Add(term_at(f, k, sp.S.Zero), *halves)
    if (hi - lo).is_Integer and hi - lo < _FEW_TERMS:
        yield measured.factored(sp.Add(*(term_at(f, k, lo + i) for i in range(hi - lo + 1))))
    if (rule := _telescoped(f, k)) is not None:
        start, stop = (_value_or_limit(rule, k, end, known) for end in (lo, hi + 1))
        if start is not None and stop is not None:
            yield stop - start
    if (rule := _antidifference(f, k, known, endless=(hi - lo).is_infinite)) is not None:
        yield _between(rule, k, lo, hi)
    if (hi - lo).is_Integer and hi - lo < _MOST_TERMS:
        yield sp.Add(*(term_at(f, k, lo + i) for i in range(hi - lo + 1)))
    if _could_stall(f, lo, hi):
        return
    series = _hypergeometric(f, k, lo, hi)
    if series is not None and (plain := _summed(*series)) is not None:
        yield term_at(f, k, lo) * plain
    term, last = f.xreplace({k: whole}), sp.Dummy(integer=True)
    if (ratio := deadline.attempt(lambda: gosper_term(term, whole), share=0.3)) is not None:
        rule = measured.factored(ratio * term).xreplace({whole: k})
        yield _between(rule, k, lo, hi)
        if hi.is_infinite and (end := deadline.attempt(lambda: sp.limit(rule, k, hi), 0.3)):
            yield end - term_at(rule, k, lo)
    if series is not None:
        written = term_at(f, k, lo) * sp.hyper(*series)
        yield from filter(None, [deadline.attempt(lambda: sp.hyperexpand(written), share=0.3)])
    found = deadline.attempt(lambda: sp.summation(term, (whole, lo, hi.xreplace({k: last}))), 0.5)
    if found is not None:
        found = sp.piecewise_fold(found).xreplace({last: k})
        branches = [e for e, _ in found.args] if found.is_Piecewise else [found]
        yield from (branch for branch in branches if not branch.has(sp.Sum))


def counting_cdfs(f: sp.Expr, k: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> Iterator[sp.Expr]:
    """Incomplete gamma or beta functions, for the term ratios z/(k + 1) and z (k + r)/(k + 1)."""
    ratio = term_ratio(f, k) if lo.is_Integer and 0 <= lo < _FEW_TERMS else None
    line = None if ratio is None else measured.cancelled(ratio[0] * (k + 1) / ratio[1])
    if line is None or (z := measured.factored(line.diff(k))).has(k):
        return
    start = measured.factored(line.xreplace({k: sp.S.Zero}))
    if z == 0:
        whole = sp.uppergamma(k + 1, start, evaluate=False) / sp.factorial(k)
    elif hi is sp.oo:
        whole = sp.betainc_regularized(measured.factored(start / z), k + 1, 0, 1 - z)
    else:
        whole = sp.betainc_regularized(hi - k, k + 1, 0, measured.factored(1 / (1 - z)))
    below = whole.xreplace({k: lo - 1}) if lo else sp.S.Zero
    cdf = (whole - below) / (1 - below)
    yield cdf if hi is sp.oo else sp.Piecewise((cdf, k < hi), (1, True))


def _could_stall(f: sp.Expr, *ends: sp.Expr) -> bool:
    """SymPy would work out a huge factorial or power, in a call that cannot be interrupted."""
    numbers = [*ends, *(a for call in f.atoms(sp.Function) for a in call.atoms(sp.Integer))]
    return any(n.is_Integer and abs(n) > _LARGEST_PLAIN for n in numbers)


def term_at(expr: sp.Expr, k: sp.Symbol, point: sp.Expr) -> sp.Expr:
    """A formula at a point, which is shielded where SymPy might work out a huge power."""
    is_safe = expr.is_rational_function(k) or expr.is_Piecewise
    return expr.xreplace({k: point if is_safe else exact(point, shield=True)})


def _between(rule: sp.Expr, k: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> sp.Expr:
    """The candidate that takes an antidifference to vanish at infinity."""
    upper, lower = (sp.S.Zero if end.is_infinite else term_at(rule, k, end) for end in (hi + 1, lo))
    return upper - lower


def _telescoped(f: sp.Expr, k: sp.Symbol) -> sp.Expr | None:
    """G, if f is written as G(k + 1) - G(k): the masses of a CDF or of a survival function."""
    constant, varying = f.as_independent(k, as_Add=False)
    if varying.is_Add and len(varying.args) == 2 and not varying.is_polynomial(k):
        for later, earlier in (varying.args, varying.args[::-1]):
            if measured.multiplied_out(later + earlier.xreplace({k: k + 1})) == 0:
                return -constant * earlier
    return None


def _value_or_limit(
    rule: sp.Expr, k: sp.Symbol, point: sp.Expr, known: Assumptions
) -> sp.Expr | None:
    if not (point.is_infinite or point == 0):  # SymPy leaves 0**b as it is
        return term_at(rule, k, point)
    real = sp.Dummy(k.name, real=True)
    with suppress(Stuck, OutOfReach, *SYMPY_FAILURES):
        side = -1 if point is sp.oo else 1
        return Approach(real, point, side, Oracle(assumptions=known)).limit(
            rule.xreplace({k: real})
        )
    return None


def _antidifference(
    f: sp.Expr, k: sp.Symbol, known: Assumptions, *, endless: bool
) -> sp.Expr | None:
    """G with G(k + 1) - G(k) = f(k), for polynomials times powers and for zeta terms."""
    polynomial, geometric, ratio = sp.S.One, sp.S.One, sp.S.One
    constant, varying = f.as_independent(k, as_Add=False)
    base, power = varying.as_base_exp()
    if base.diff(k) == 1 and not (power.has(k) or (power.is_Integer and power >= 0)):
        if power == -1:
            return constant * sp.harmonic(base - 1, evaluate=False)
        converges = known.holds(power < -1) if power.free_symbols else power < -1
        return -constant * _Zeta(-power, base) if converges else None
    for factor in sp.Mul.make_args(varying):
        base, power = factor.as_base_exp()
        if factor.is_polynomial(k) and degree_bound(factor, k) <= _HIGHEST_DEGREE:
            polynomial *= factor
        elif not (base.has(k) or power.diff(k).has(k)):
            geometric, ratio = geometric * factor, ratio * base ** power.diff(k)
        elif varying.is_Add:
            parts = [_antidifference(term, k, known, endless=endless) for term in varying.args]
            return None if None in parts else constant * sp.Add(*parts)
        else:
            return None
    terms = sp.Poly(polynomial, k).terms()
    plain = measured.factored(sum(c * sp.bernoulli(n + 1, k) / (n + 1) for (n,), c in terms))
    if ratio == 1:
        return constant * geometric * plain
    # The operator 1/(r*(1 + D) - 1) is a finite series in the difference D.
    total, scale = sp.S.Zero, 1 / (ratio - 1)
    while polynomial != 0:
        total, scale = total + scale * polynomial, scale * ratio / (1 - ratio)
        polynomial = measured.expanded(polynomial.xreplace({k: k + 1}) - polynomial)
    general = measured.factored(constant * total) * geometric
    if ratio.is_number or known.sign(ratio - 1) in (1, -1):
        return general
    if endless:  # the assumptions do not show that the sum converges
        return None
    at_one = constant * geometric.xreplace({k: sp.S.Zero}) * plain
    return sp.Piecewise((at_one, sp.Eq(ratio, 1)), (general, True))


class _Zeta(sp.Function):
    """Hurwitz's zeta function, held until its arguments are known to be short."""

    @classmethod
    def eval(cls, s: sp.Expr, a: sp.Expr) -> sp.Expr | None:
        """Riemann's, at a = 1."""
        return sp.zeta(s) if a == 1 else None


def with_zeta(expr: sp.Expr) -> sp.Expr:
    """A candidate in SymPy's own functions."""
    return expr.replace(_Zeta, sp.zeta)


def _hypergeometric(f: sp.Expr, k: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> _Series | None:
    """The pFq that is the sum over its first term, from the roots of the term ratio."""
    ratio = term_ratio(f, k) if lo.is_finite and not hi.has(k) and not f.has(Literal) else None
    if ratio is None:
        return None
    top, bottom = (sp.Poly(part.xreplace({k: k + lo}), k) for part in ratio)
    if max(top.degree(), bottom.degree()) > 4:
        return None
    upper, lower = ([-r for r in sp.roots(p, multiple=True, cubics=False)] for p in (top, bottom))
    if (len(upper), len(lower)) != (top.degree(), bottom.degree()):
        return None
    if hi.is_finite and lo - hi not in upper:  # the series would not end where the support does
        return None
    upper.append(sp.S.One)
    for shared in list(upper):
        if shared in lower and not shared.is_nonpositive:
            upper.remove(shared)
            lower.remove(shared)
    return _Series(upper, lower, top.LC() / bottom.LC())


def _summed(upper: list[sp.Expr], lower: list[sp.Expr], z: sp.Expr) -> sp.Expr | None:
    """The exponential, binomial and logarithmic series, and Gauss's sum."""
    if not lower and len(upper) < 2:
        return safe_power(measured.factored(1 - z), -upper[0]) if upper else sp.exp(z)
    if (upper, lower) == ([1, 1], [2]):
        return -sp.log(1 - z) / z
    if (len(upper), len(lower), z) == (2, 1, 1) and not any(p.is_nonpositive for p in upper):
        (a, b), (c,) = upper, lower
        top, bottom = ([sp.gamma(p) for p in ps] for ps in ((c, c - a - b), (c - a, c - b)))
        return sp.gammasimp(sp.Mul(*top) / sp.Mul(*bottom))
    return None


def crossings(cdf: sp.Expr, k: sp.Symbol, u: sp.Symbol, deadline: Deadline) -> Iterator[sp.Expr]:
    """Real k at which the CDF's formula reaches u."""
    formula, level = sp.powsimp(cdf), u
    while formula != k:
        if formula.is_Add or formula.is_Mul:
            fixed, rest = formula.as_independent(k, as_Add=formula.is_Add)
            if rest == formula:
                break
            level, formula = level - fixed if formula.is_Add else level / fixed, rest
        elif isinstance(formula, sp.exp):
            level, formula = sp.log(level), formula.args[0]
        elif formula.is_Pow and not formula.base.has(k):
            level, formula = sp.log(level) / sp.log(formula.base), formula.exp
        elif formula.is_Pow and not formula.exp.has(k):
            level, formula = level ** (1 / formula.exp), formula.base
        else:
            break
    if formula == k:
        yield level
    elif formula.is_rational_function(k) and degree_bound(formula, k) <= 4:
        poly = sp.Poly(sp.together(formula - level).as_numer_denom()[0], k)
        yield from sp.roots(poly) if poly.degree() <= 2 else ()
    elif not formula.has(sp.gamma, sp.lowergamma, sp.uppergamma, sp.zeta, sp.hyper, sp.harmonic):
        yield from deadline.attempt(lambda: sp.solve(formula - level, k), share=0.5) or ()
