"""The slope of a log-density against log t, in forms that interval arithmetic bounds well."""

from collections.abc import Callable

import sympy as sp
from flint import arb
from sympy.codegen.cfunctions import expm1, log1p

from symsample._codegen.log_form import ErfStep, SignOf, as_upper_gamma, log_form
from symsample._derive.measured import expanded, fraction
from symsample._enclose.identities import bottom_up
from symsample._model.errors import UnsupportedError

# The size of an expression far toward one end, at typical parameter values.
SizeOf = Callable[[sp.Expr], arb]

_STIRLING_FROM = 10**6

_jump, _erfc_slope = sp.Function("slope_at_jump"), sp.Function("erfc_log_slope")
_bessel_ratio, _bessel_slope = sp.Function("besseli_ratio"), sp.Function("besselk_log_slope")
# z*f'(z)/f(z), for functions that overflow or underflow where that does not.
_RATES = {
    head: sp.Function(f"{head.__name__}_rate")
    for head in (sp.lowergamma, sp.uppergamma, sp.erfi, log1p)
}


def slope_of(density: sp.Expr, t: sp.Symbol, sign_of: SignOf) -> sp.Expr:
    """The slope of log(t*density) against log t, as a sum of simple terms."""
    switches = {r.lhs - r.rhs for r in density.atoms(sp.core.relational.Relational)}
    switches |= {call.args[0] for call in density.atoms(sp.sign, sp.Heaviside)}
    switches |= {sp.sin(sp.pi * call.args[0]) for call in density.atoms(sp.floor, sp.ceiling)}
    jumps = [_jump(z) for z in sorted(switches, key=sp.default_sort_key) if z.has(t)]
    return 1 + _rate(density, t, sign_of) + sp.Add(*jumps)


def jumps_only(density: sp.Expr, t: sp.Symbol, sign_of: SignOf, way: int) -> bool:
    """Whether the density jumps only up (1) or only down (-1) as t passes its floors."""
    w = sp.Dummy(real=True)
    return all(
        sign_of(call.args[0].diff(t))
        * sign_of(density.xreplace({call: w}).diff(w).xreplace({w: call}))
        == way
        for call in density.atoms(sp.floor, sp.ceiling)
        if call.has(t)
    )


def unbounded_before_turns(term: sp.Expr, t: sp.Symbol, sign_of: SignOf) -> sp.Expr:
    """Zero, but unbounded over a range in which a shift in the term, such as t - m, changes sign.

    A peak or an edge lies there, which values at a few points would miss.
    """
    turns = []
    for total in sp.ordered(term.atoms(sp.Add)):
        constant, varying = total.as_independent(t, as_Add=True)
        shape = varying.as_independent(t, as_Add=False)[1]
        is_steady = shape.count(t) == 1 and not shape.has(sp.sin, sp.cos, sp.tan, sp.floor)
        if constant != 0 and is_steady and not sign_of(total):
            turns.append(_jump(total))
    return sp.Add(*turns)


def with_softplus(logarithm: sp.Expr) -> sp.Expr:
    """Take log(log(1 + exp(z))) in one step, since the inner logarithm underflows."""
    pairs = {}
    for call in logarithm.atoms(sp.log):
        inner = call.args[0].args[0] if isinstance(call.args[0], sp.Abs) else call.args[0]
        if type(inner).__name__ == "logaddexp" and len(inner.args) == 2 and 0 in inner.args:
            pairs[call] = sp.Function("log_softplus")(sp.Add(*inner.args))
    return logarithm.xreplace(pairs)


def _times(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """A product with the first factor's terms kept apart, so that powers of t join."""
    return sp.Add(*(sp.powsimp(term * second, combine="exp") for term in sp.Add.make_args(first)))


def _change(expr: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """t*d(expr)/dt, between jumps."""
    slope = expr.diff(t).replace(sp.DiracDelta, lambda *_: 0)
    digammas = [call for call in slope.atoms(sp.polygamma) if call.args[0] == 0]
    slope = slope.xreplace({call: sp.Function("psi")(call.args[1]) for call in digammas})
    for unknown in sorted(slope.atoms(sp.Derivative), key=sp.default_sort_key):
        if not isinstance(unknown.expr, sp.floor | sp.ceiling | sp.sign):
            raise UnsupportedError(f"the slope of {type(unknown.expr).__name__} is not known.")
    slope = slope.xreplace(dict.fromkeys(slope.atoms(sp.Subs), sp.S.Zero))
    return _times(slope.xreplace(dict.fromkeys(slope.atoms(sp.Derivative), sp.S.Zero)), t)


def _rate(expr: sp.Expr, t: sp.Symbol, sign_of: SignOf) -> sp.Expr:
    """t*d log|expr|/dt."""
    if not expr.has(t):
        return sp.S.Zero
    if expr.is_Mul:
        return sp.Add(*(_rate(factor, t, sign_of) for factor in expr.args))
    if expr.is_Pow and not expr.exp.has(t):
        return _times(_rate(expr.base, t, sign_of), expr.exp)
    if expr.is_Pow:
        return _change(expr.exp * sp.log(expr.base), t)
    if isinstance(expr, sp.Abs):
        return _rate(expr.args[0], t, sign_of)
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*((_rate(e, t, sign_of), c) for e, c in expr.args))
    if expr.is_Add:
        return _sum_rate(expr, t, sign_of)
    if expr.is_Function and not any(order.has(t) for order in expr.args[:-1]):
        *orders, z = expr.args
        if isinstance(expr, sp.expint):
            return _rate(as_upper_gamma(expr), t, sign_of)
        if isinstance(expr, log1p) and isinstance(z, sp.exp):
            return _times(_change(z.exp, t), sp.Function("softplus_log_slope")(z.exp))
        if isinstance(expr, expm1) and (change := _change(z, t)).has(t) and (sign := sign_of(z)):
            # The plain form is 0/0 where z vanishes, and this factor stays between 0 and 1.
            saturating = _times(_rate(z, t, sign_of), sp.Function("expm1_rate")(-sign * z))
            return saturating + change if sign > 0 else saturating
        if type(expr) in _RATES:
            return _times(_rate(z, t, sign_of), _RATES[type(expr)](*expr.args))
        log_slopes: dict[type, Callable[[], sp.Expr]] = {
            sp.exp: lambda: sp.S.One,
            expm1: lambda: -1 / expm1(-z),
            sp.sinh: lambda: 1 / sp.tanh(z),
            sp.cosh: lambda: sp.tanh(z),
            sp.erfc: lambda: _erfc_slope(z),
            ErfStep: lambda: sp.Function("erf_step_log_slope")(*expr.args),
            sp.gamma: lambda: sp.Function("psi")(z),
            sp.besselk: lambda: _bessel_slope(*orders, z),
            sp.besseli: lambda: _bessel_ratio(*orders, z),
        }
        if type(expr) in log_slopes:
            rate = _times(_change(z, t), log_slopes[type(expr)]())
            return rate + orders[0] * _rate(z, t, sign_of) if isinstance(expr, sp.besseli) else rate
    return _change(expr, t) / expr


def _sum_rate(expr: sp.Expr, t: sp.Symbol, sign_of: SignOf) -> sp.Expr:
    constant, varying = expr.as_independent(t, as_Add=True)
    terms = [term for term in (constant, *sp.Add.make_args(varying)) if term != 0]
    is_mixture = varying.is_Add and not all(_is_power_of(t, term) for term in varying.args)
    if (is_mixture or expr.has(sp.exp)) and all(sign_of(term) > 0 for term in terms):
        # A weighted mean, with the weights from differences of logarithms, which do not overflow.
        logs = [log_form(term, sign_of) for term in terms]
        weights = [
            1 / sp.Add(*(sp.exp(sp.expand_mul(other - own)) for other in logs)) for own in logs
        ]
        rates = [_rate(term, t, sign_of) for term in terms]
        mean = sp.Add(*(weight * rate for weight, rate in zip(weights, rates, strict=True)))
        return mean if 0 in rates else sp.Function("mean_among")(mean, *rates)
    base, _ = varying.as_independent(t, as_Add=False)[1].as_base_exp()
    if base == t and constant != 0:
        return _rate(varying, t, sign_of) / (1 + constant / varying)  # t in one place only
    return _change(expr, t) / expr


def _is_power_of(t: sp.Symbol, term: sp.Expr) -> bool:
    shape = term.as_independent(t, as_Add=False)[1]
    return bool(shape.as_base_exp()[0] == t or shape.is_polynomial(t))


def with_roots_conjugated(density: sp.Expr, t: sp.Symbol, sign_of: SignOf) -> sp.Expr:
    """Write r - s as (r**2 - s**2)/(r + s), where r has a square root and they cancel far out."""

    def conjugated(part: sp.Expr) -> sp.Expr:
        if not (part.is_Add and len(part.args) == 2 and part.has(t)):
            return part
        first, second = part.args
        has_root = any(
            factor.is_Pow and abs(factor.exp) == sp.S.Half and factor.base.is_Add
            for term in part.args
            for factor in sp.Mul.make_args(term)
        )
        if not has_root or sign_of(first) * sign_of(second) != -1:
            return part
        top, bottom = fraction(first**2 - second**2)
        top = expanded(top)
        return part if top.has(t) else top / bottom / (first - second)

    return bottom_up(density, conjugated)


def with_differences_joined(density: sp.Expr, t: sp.Symbol, sign_of: SignOf) -> sp.Expr:
    """Write G(r) - G(s) as a product, for powers and for erf, since the terms cancel far out."""

    def joined(part: sp.Expr) -> sp.Expr:
        if not (part.is_Add and len(part.args) == 2):
            return part
        (weight, first), (other, second) = (e.as_independent(t, as_Add=False) for e in part.args)
        if first.func != second.func:
            return part
        product = None
        if isinstance(first, sp.erf) and weight in (other, -other):  # SymPy takes signs out of erf
            ends = first.args[0], second.args[0] * (1 if weight == -other else -1)
            product = _erf_difference(*ends, t, sign_of)
        elif isinstance(first, sp.erfc) and weight == -other:
            product = _erf_difference(second.args[0], first.args[0], t, sign_of)
        elif first.is_Pow and first.exp == second.exp and weight == -other:
            product = _power_difference(first.base, second.base, first.exp, t, sign_of)
        return part if product is None else weight * product

    return bottom_up(density, joined)


def _erf_difference(r: sp.Expr, s: sp.Expr, t: sp.Symbol, sign_of: SignOf) -> sp.Expr | None:
    gap = expanded(r - s)
    if gap.has(t) or not (sign := sign_of(gap)):
        return None
    return sign * ErfStep(sign * gap, s + gap / 2)


def _power_difference(
    r: sp.Expr, s: sp.Expr, p: sp.Expr, t: sp.Symbol, sign_of: SignOf
) -> sp.Expr | None:
    if p.has(t) or not sign_of(r) == sign_of(s) == 1:
        return None
    if (gap := expanded(s - r)).has(t):
        gap = _exponential_difference(s - r, t)
    if gap is None:
        return None
    if p == -1:
        return gap / r / s
    if sign_of(gap) < 0:
        return s**p * expm1(p * log1p(-gap / s))
    return -(r**p) * expm1(p * log1p(gap / r))


def _exponential_difference(gap: sp.Expr, t: sp.Symbol) -> sp.Expr | None:
    """A product for two terms that are in a constant ratio."""
    if not (gap.is_Add and len(gap.args) == 2):
        return None
    first, second = gap.args
    ratio = sp.powsimp(-second / first, combine="exp")
    if not (isinstance(ratio, sp.exp) and not (exponent := expanded(ratio.exp)).has(t)):
        return None
    return -first * expm1(exponent)


def with_gammas_paired(logarithm: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """Join log-gammas that grow alike and have opposite signs, since they cancel for large t."""
    terms = sp.Add.make_args(logarithm)
    above = [term for term in terms if isinstance(term, sp.loggamma)]
    for below in (-term for term in terms if isinstance(-term, sp.loggamma) and term.has(t)):
        z = below.args[0]
        if partner := next((a for a in above if not (a.args[0] - z).has(t)), None):
            above.remove(partner)
            logarithm += below - partner + _log_gamma_ratio(partner.args[0], z)
    return logarithm


def _log_gamma_ratio(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
    """By Stirling's series where both arguments are large."""
    shift = top - bottom
    series = (bottom - sp.S.Half) * log1p(shift / bottom)
    series += shift * (sp.log(top) - 1 - 1 / (12 * top * bottom))
    plain = sp.loggamma(top, evaluate=False) - sp.loggamma(bottom, evaluate=False)
    return sp.Piecewise((series, (top > _STIRLING_FROM) & (bottom > _STIRLING_FROM)), (plain, True))


def with_digammas_cancelled(slope: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """Take log t out of each psi(a*t + c), so that those of a ratio of factorials cancel."""
    split = {}
    for call in slope.atoms(sp.Function("psi")):
        z = call.args[0]
        if (a := z.diff(t)).is_positive and not a.has(t):
            rest = sp.Function("psi_rest")(z) / z
            share = sp.expand(z - a * t) / (a * t)
            split[call] = sp.log(a) + sp.log(t) + share * sp.Function("log1p_ratio")(share) + rest
    return (
        sp.Add(
            *(sp.expand_mul(term, deep=False) for term in sp.Add.make_args(slope.xreplace(split)))
        )
        if len(split) > 1
        else slope
    )


def toward_end(expr: sp.Expr, t: sp.Symbol, size_of: SizeOf) -> sp.Expr:
    """Take the largest power of t out of every sum, which then stays bounded toward that end."""

    def rewrite(part: sp.Expr) -> sp.Expr:
        if part.is_Pow and part.base.is_Mul and part.base.has(t):
            powers = [f for f in part.base.args if f.as_base_exp()[0] == t]
            rest = sp.Mul(*(f for f in part.base.args if f not in powers))
            return sp.Mul(*(t ** (f.as_base_exp()[1] * part.exp) for f in powers)) * rest**part.exp
        if part.is_Mul:
            return sp.powsimp(part, combine="exp")
        if not (part.is_Add and part.has(t)):
            return part
        shapes: dict[sp.Expr, sp.Expr] = {}
        for term in sp.Add.make_args(sp.expand(part) if part.is_polynomial(t) else part):
            weight, shape = term.as_independent(t, as_Add=False)
            shapes[shape] = shapes.get(shape, sp.S.Zero) + weight
        largest = max(shapes, key=lambda shape: size_of(shape))
        growth = sp.Mul(
            *(f for f in sp.Mul.make_args(largest) if f.as_base_exp()[0] in (t, sp.E) and f.has(t))
        )
        scaled = (
            weight * sp.powsimp(shape / growth, combine="exp") for shape, weight in shapes.items()
        )
        return sp.Mul(growth, sp.Add(*scaled))

    return bottom_up(expr, rewrite)
