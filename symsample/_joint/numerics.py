"""Numerical evidence for symbolic results, from methods that share nothing with the derivation."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue, Typed
from symsample._derive.assumptions import Substitution
from symsample._model.literals import Literal
from symsample._model.process_state import quietly

_FAILURES = (ArithmeticError, ValueError, TypeError, NameError)
_STEP = 1 / 16
_REACH = 6.0


def _floated(expr: sp.Basic) -> sp.Basic:
    return expr.xreplace({atom: sp.Float(atom.value, 40) for atom in expr.atoms(Literal)})


def precise(
    expr: sp.Basic, symbols: Sequence[sp.Symbol], fixed: Substitution, underflow: Any = mpmath.nan
) -> Callable[..., Any]:
    """A formula as a function of mpmath numbers; NaN where it has no known real value.

    It is computed in balls, since mpmath would spell out a number like exp(-exp(1e100)).
    """
    typed, tiny = Typed(expr, (*fixed, *symbols)), arb((1, -(10**12)))
    given = [Fraction(int(v.p), int(v.q)) if v.is_Rational else v for v in fixed.values()]

    def evaluate(*values: Any) -> Any:
        if not all(map(mpmath.isfinite, values)):
            return mpmath.nan
        ball = typed.ball(*given, *map(_exactly, values), accuracy=60, radius=tiny)
        if isinstance(ball, NoValue):
            return mpmath.nan
        if ball.rel_accuracy_bits() >= 50:
            return mpmath.mpf(tuple(map(int, ball.mid().man_exp())))
        return underflow if ball.rad() < 1e-250 else mpmath.nan

    return evaluate


def _exactly(value: Any) -> int | arb:
    sign, mantissa, exponent, _ = value._mpf_
    whole = -int(mantissa) if sign else int(mantissa)
    return whole << exponent if 0 <= exponent < 64 else arb((whole, int(exponent)))


def as_mpf(number: sp.Expr) -> Any:
    """A real or infinite constant at the working precision; NaN for anything else."""
    value = sp.N(number, mpmath.mp.dps)
    return mpmath.mpf(value._to_mpmath(mpmath.mp.prec)) if value.is_Number else mpmath.nan


def value_at(expr: sp.Basic, point: Substitution) -> Any:
    """A formula at numbers, without SymPy's exact powers."""
    if expr in (sp.oo, -sp.oo):
        return as_mpf(expr)
    ball = Typed(expr, list(point)).ball(*point.values(), accuracy=mpmath.mp.prec, radius=1e-300)
    if isinstance(ball, NoValue) or not (ball.rel_accuracy_bits() >= 40 or ball.rad() < 1e-60):
        return mpmath.nan
    return mpmath.mpf(0 if ball.contains(0) else tuple(map(int, ball.mid().man_exp())))


def vectorised(expr: sp.Basic, symbols: Sequence[sp.Symbol]) -> Callable[..., Any]:
    """A formula as a function of arrays; NaN where it has no real value."""
    function = sp.lambdify(symbols, _floated(expr), ["scipy", "numpy"], dummify=True)

    def evaluate(*values: Any) -> Any:
        shape = np.broadcast(0.0, *values).shape
        with np.errstate(all="ignore"), quietly():
            try:
                found = np.asarray(function(*values)) + np.zeros(shape)
            except _FAILURES:
                return np.full(shape, np.nan)
        return np.where(found.imag == 0, found.real, np.nan)

    return evaluate


def spread(t: Any, lo: Any, hi: Any) -> tuple[Any, Any]:
    """A smooth map of the real line onto (lo, hi), and its slope."""
    if np.all(np.isinf(lo)) and np.all(np.isinf(hi)):
        return np.sinh(t), np.cosh(t)
    if np.all(np.isinf(lo)) or np.all(np.isinf(hi)):
        return (lo + np.exp(t) if np.all(np.isinf(hi)) else hi - np.exp(t)), np.exp(t)
    share = 1 / (1 + np.exp(-t))
    return lo + (hi - lo) * share, (hi - lo) * share * (1 - share)


def integral(f: Callable[[Any], Any], lo: Any, hi: Any, *, settled: bool = False) -> Any:
    """Quadrature on the whole line after a change of variable, centred on the integrand's peak.

    If it must be `settled`, it is NaN unless half of the nodes give the same value.
    """

    def g(t: Any) -> Any:
        if abs(t) > 700:
            return mpmath.mpf(0)
        e = mpmath.exp(t)
        if mpmath.isinf(lo) and mpmath.isinf(hi):
            x, slope = (e - 1 / e) / 2, (e + 1 / e) / 2
        elif mpmath.isinf(lo) or mpmath.isinf(hi):
            x, slope = (lo + e if mpmath.isinf(hi) else hi - e), e
        else:
            x, slope = lo + (hi - lo) * e / (1 + e), (hi - lo) * e / (1 + e) ** 2
        value = f(x) * slope if lo < x < hi else mpmath.mpf(0)
        return value if mpmath.isfinite(value) or abs(t) < 10 else mpmath.mpf(0)

    centre, width = mpmath.mpf(0), mpmath.mpf(2)
    for _ in range(16):
        centre = max((centre + k * width for k in range(-4, 5)), key=lambda t: abs(g(t)))
        if min(abs(g(centre - width)), abs(g(centre + width))) > abs(g(centre)) / 4:
            break
        width /= 3
    nodes = (k * _STEP for k in range(-int(_REACH / _STEP), int(_REACH / _STEP) + 1))
    terms = [g(centre + width * mpmath.sinh(s)) * mpmath.cosh(s) for s in nodes]
    whole, largest = mpmath.fsum(terms), max(map(abs, terms))
    if settled:
        # A power near -1 leaves mass beyond the reach of the nodes, where the terms end abruptly.
        ends = [abs(term) for term in terms if term][:1] + [abs(t) for t in terms if t][-1:]
        is_whole = largest and max(ends) < 1e-12 * largest
        if not (is_whole and abs(2 * mpmath.fsum(terms[::2]) - whole) < 1e-9 * abs(whole)):
            return mpmath.nan
    return whole * width * _STEP


def series(f: Callable[[Any], Any], lo: Any, hi: Any, most: int = 20_000) -> Any:
    """A sum over the integers from lo to hi; NaN if it does not settle."""
    if mpmath.isinf(lo):
        top = min(hi, mpmath.mpf(0))
        return series(lambda k: f(-k), -top, mpmath.inf, most) + series(f, top + 1, hi, most)
    total = mpmath.mpf(0)
    for k in range(most):
        if lo + k > hi:
            return total
        term = f(lo + k)
        total += term
        if mpmath.isnan(term) or (k > 50 and mpmath.isinf(hi) and term < 1e-16 * total):
            return total
    return mpmath.nan
