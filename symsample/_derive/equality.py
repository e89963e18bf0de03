"""Proofs that two formulas are equal, by exact algebra."""

from collections.abc import Callable, Iterator

import sympy as sp

from symsample._derive import measured
from symsample._derive.assumptions import Assumptions
from symsample._derive.oracle import plain
from symsample._derive.signs import NONNEGATIVE
from symsample._derive.time_limit import Deadline
from symsample._enclose.identities import bottom_up

_WITHIN_ONE = (sp.sin, sp.cos, sp.tanh, sp.erf)
_INVERSE_HYPERBOLIC = (sp.asinh, sp.acosh, sp.atanh)
_MOST_WAVES = 3


def proved_equal(a: sp.Expr, b: sp.Expr, known: Assumptions, deadline: Deadline) -> bool:
    """Whether identities that hold under `known` turn a - b into 0, or a/b into 1."""
    if a == b:
        return True

    def attempt(simplifier: Callable[[sp.Expr], sp.Expr], share: float) -> bool:
        def search() -> bool:
            first, second = (with_known_signs(side, known) for side in (a, b))
            gaps = (first - second, first / second - 1)
            return first == second or any(simplifier(gap) == 0 for gap in gaps)

        return bool(deadline.attempt(search, share))

    return any(attempt(simplifier, share) for simplifier, share in _simplifiers())


def proved_at_most(small: sp.Expr, large: sp.Expr, known: Assumptions) -> bool:
    """Whether the signs of the difference, or of the log of the quotient, show an inequality."""
    if isinstance(small, sp.Max):
        return all(proved_at_most(part, large, known) for part in small.args)
    if isinstance(small, sp.Piecewise):
        return all(proved_at_most(part, large, known.given(case)) for part, case in small.args)
    waves = {call: sp.Dummy(real=True) for call in small.atoms(*_WITHIN_ONE) if call.free_symbols}
    if 0 < len(waves) <= _MOST_WAVES:
        loose = known.given(*(limit for t in waves.values() for limit in (t >= -1, t <= 1)))
        if proved_at_most(small.xreplace(waves), large, loose):
            return True
    if known.signs(large - small) <= NONNEGATIVE:
        return True
    if known.sign(large) != 1 or known.sign(small) != 1:
        return False
    quotient = sp.powsimp(large / small)
    gaps = (quotient - 1, with_known_signs(sp.log(quotient), known))
    return any(known.signs(gap) <= NONNEGATIVE for gap in gaps)


def with_known_signs(expr: sp.Expr, known: Assumptions) -> sp.Expr:
    """Use the signs that are known: resolve cases, and split powers and logs of products."""

    def positive_factors(base: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]] | None:
        small = base.is_Add and measured.operations(base) < 30 and base.is_rational_function()
        factors = [
            f.as_base_exp() for f in sp.Mul.make_args(measured.factored(base) if small else base)
        ]
        signs = [known.sign(inner) for inner, _ in factors]
        if not all(signs) or known.sign(base) != 1:
            return None
        return [(sign * inner, power) for sign, (inner, power) in zip(signs, factors, strict=True)]

    def rewrite(part: sp.Expr) -> sp.Expr:
        if isinstance(part, sp.Piecewise):
            for value, condition in part.args:
                if (holds := known.holds(condition)) is not False:
                    return value if holds else part
        if isinstance(part, sp.Abs | sp.sign) and (sign := known.sign(part.args[0])):
            return sign * (part.args[0] if isinstance(part, sp.Abs) else sp.S.One)
        if part.is_Pow and not part.exp.is_Integer and (factors := positive_factors(part.base)):
            return sp.Mul(*(inner ** sp.expand(power * part.exp) for inner, power in factors))
        if isinstance(part, sp.log) and (factors := positive_factors(part.args[0])):
            return sp.Add(*(power * sp.log(inner) for inner, power in factors))
        if isinstance(part, sp.uppergamma):
            return sp.gamma(part.args[0]) - sp.lowergamma(*part.args)
        if isinstance(part, sp.erfcinv):
            return sp.erfinv(1 - part.args[0])
        if isinstance(part, sp.betainc_regularized):
            return sp.betainc(*part.args) / sp.beta(*part.args[:2])
        return 1 - sp.erf(part.args[0]) if isinstance(part, sp.erfc) else plain(part)

    return bottom_up(expr, rewrite)


def _numerator(expr: sp.Expr) -> sp.Expr:
    return sp.powsimp(sp.expand(sp.together(sp.powsimp(expr)).as_numer_denom()[0]))


def _simplifiers() -> Iterator[tuple[Callable[[sp.Expr], sp.Expr], float]]:
    yield _numerator, 0.15
    yield lambda expr: _numerator(expr.rewrite(sp.exp)), 0.15
    yield lambda expr: _numerator(sp.expand_func(sp.expand_trig(expr))), 0.15
    yield lambda expr: _numerator(sp.expand_trig(expr).rewrite(_INVERSE_HYPERBOLIC, sp.log)), 0.15
    yield lambda expr: sp.gammasimp(sp.expand_func(expr)), 0.15
    yield sp.simplify, 0.5
