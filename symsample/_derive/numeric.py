"""Values of formulas at points, as balls, so that rounding never decides a sign."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

import flint
import sympy as sp

from symsample._derive.parameters import Parameter, region_of
from symsample._enclose.precision import working_precision
from symsample._model.literals import Literal

Ball: TypeAlias = Any  # flint.arb, whose stubs lack most of its special functions
Values: TypeAlias = Mapping[sp.Symbol, Ball]
Position: TypeAlias = Fraction | float  # a float only for the infinities

arb: Any = flint.arb
PRECISIONS = (256, 1024, 4096)
# Beyond this binary exponent an exact fraction would be too long to work with.
_LARGEST_EXPONENT = 20_000

_SAME_NAME = (
    *("exp", "log", "sin", "cos", "tan", "cot", "sec", "csc", "sinc", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "coth", "sech", "csch", "asinh", "acosh", "atanh", "floor"),
    *("erf", "erfc", "erfi", "erfinv", "erfcinv", "gamma"),
)
_METHODS = {name: name for name in _SAME_NAME} | {
    "Ei": "ei",
    "Si": "si",
    "Ci": "ci",
    "Shi": "shi",
    "Chi": "chi",
    "ceiling": "ceil",
    "loggamma": "lgamma",
    "sign": "sgn",
    "airyai": "airy_ai",
    "fresnels": "fresnel_s",
    "fresnelc": "fresnel_c",
}
_FUNCTIONS: dict[str, Callable[..., Ball]] = {
    "Abs": abs,
    "acot": lambda z: (1 / z).atan(),
    "factorial": lambda z: (z + 1).gamma(),
    "beta": lambda a, b: a.gamma() * b.gamma() / (a + b).gamma(),
    "lowergamma": lambda a, z: z.gamma_lower(a),
    "uppergamma": lambda a, z: z.gamma_upper(a),
    "expint": lambda n, z: z.expint(n),
    "betainc": lambda a, b, s, t: _incomplete_beta(a, b, t) - _incomplete_beta(a, b, s),
    "polylog": lambda s, z: z.polylog(s),
    "zeta": lambda s: s.zeta(),
    "LambertW": lambda z, branch=0: z.lambertw(0 if branch == 0 else -1),
    "besselj": lambda n, z: z.bessel_j(n),
    "bessely": lambda n, z: z.bessel_y(n),
    "besseli": lambda n, z: z.bessel_i(n),
    "besselk": lambda n, z: z.bessel_k(n),
}


def to_ball(number: Fraction) -> Ball:
    """A fraction at the working precision."""
    return arb(number.numerator) / number.denominator


def evaluate(expr: sp.Basic, values: Values) -> Ball:
    """A ball around the value; NaN where that is not real, not finite or not known."""
    known = dict(values)

    def visit(node: sp.Basic) -> Ball:
        if node not in known:
            known[node] = _apply(node, visit)
        return known[node]

    return visit(expr)


def _apply(node: sp.Basic, visit: Callable[[sp.Basic], Ball]) -> Ball:
    if isinstance(node, Literal | Parameter):
        node = node.value
    if node.is_Rational:
        return arb(int(node.p)) / int(node.q)
    if node.is_Add:
        return sum(map(visit, node.args))
    if node.is_Mul:
        return math.prod(map(visit, node.args))
    if node.is_Pow:
        base = visit(node.base)
        if not node.exp.is_Integer:
            return base ** visit(node.exp)
        # Arb's power of a ball around zero is NaN.
        if node.exp > 0 and base.contains(0):
            return arb(0, base.abs_upper() ** int(node.exp))
        return base ** int(node.exp)
    if isinstance(node, sp.CRootOf):
        polynomial: Any = flint.fmpz_poly([int(c) for c in reversed(node.poly.all_coeffs())])
        roots = real_roots(polynomial)
        return roots[node.index] if node.index < len(roots) else arb.nan()
    if isinstance(node, sp.Piecewise):
        return _first_case(node, visit)
    if node is sp.pi:
        return arb.pi()
    if node is sp.E:
        return arb(1).exp()
    if node is sp.EulerGamma:
        return arb.const_euler()
    name = type(node).__name__
    if isinstance(node, sp.core.function.AppliedUndef):
        return arb.nan()
    try:
        if name in _METHODS:
            return getattr(visit(node.args[0]), _METHODS[name])()
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](*map(visit, node.args))
    except (TypeError, ValueError, ZeroDivisionError):
        pass
    return arb.nan()


def _first_case(node: sp.Piecewise, visit: Callable[[sp.Basic], Ball]) -> Ball:
    for expr, condition in node.args:
        if condition is sp.true:
            return visit(expr)
        if not hasattr(condition, "lts"):
            break
        margin = visit(condition.gts) - visit(condition.lts)
        if not margin < 0:
            return visit(expr) if margin > 0 else arb.nan()
    return arb.nan()


def _incomplete_beta(a: Ball, b: Ball, z: Ball) -> Ball:
    if z.is_zero() and a > 0:
        return z
    if a > 0 and b > 0 and a + b > 200 and 0 < z < 1:  # Arb can take minutes over these
        if z * (a + b + 2) > a + 1:
            return _FUNCTIONS["beta"](a, b) - _lower_beta_tail(b, a, 1 - z)
        return _lower_beta_tail(a, b, z)
    if z > 0.5 and a > 0 and b > 0:
        return _FUNCTIONS["beta"](a, b) - _incomplete_beta(b, a, 1 - z)
    if not b > 0 and b.contains_integer() and z > 0.75:
        return arb.nan()  # Arb can take many seconds over this logarithmic case
    return z.beta_lower(a, b)


def _lower_beta_tail(a: Ball, b: Ball, z: Ball) -> Ball:
    """By a series of positive terms, which fall from the start if z is below the mean."""
    total, term, lost = arb(0), arb(1), arb(2) ** -flint.ctx.prec
    for n in range(20_000):
        ratio = (a + b + n) * z / (a + 1 + n)
        total, term = total + term, term * ratio
        if term < lost * total:
            break
    # The ratios run monotonically to z, so a geometric series bounds the rest.
    rest = term / (1 - ratio.max(z))
    return z**a * (1 - z) ** b / a * (total + rest.union(0)) if rest >= 0 else arb.nan()


def real_roots(polynomial: Any) -> list[Ball]:
    """The distinct real roots of a flint polynomial, ascending."""
    roots = [root.real for root, _ in polynomial.complex_roots() if root.imag.is_zero()]
    return sorted(roots, key=lambda root: root.mid())


def sign_at(expr: sp.Basic, point: Mapping[sp.Symbol, Fraction] | None = None) -> int | None:
    """The sign of a value, or None where it is not real or cannot be told from zero.

    Without a point, the sign of a constant in parameters is the one that their region proves.
    """
    if point is None and (region := region_of(expr)) is not None:
        return region.sign(expr)
    return sampled_sign(expr, point)


def sampled_sign(
    expr: sp.Basic, point: Mapping[sp.Symbol, Fraction] | None = None, *, quick: bool = False
) -> int | None:
    """Like `sign_at`, but only for the values that the parameters carry."""
    if expr.is_Rational:
        return int(expr.p > 0) - int(expr.p < 0)
    for bits in PRECISIONS[: 1 if quick else None]:
        with working_precision(bits):
            value = evaluate(expr, {s: to_ball(v) for s, v in (point or {}).items()})
            if value > 0 or value < 0 or value.is_zero():
                return int(value > 0) - int(value < 0)
    return None


def is_complex_at(expr: sp.Basic, point: Mapping[sp.Symbol, Fraction]) -> bool:
    """Whether a part is shown to leave the real line, and the whole not to come back to it."""
    with working_precision(PRECISIONS[0]):
        value = _complex_value(expr, {s: to_ball(v) for s, v in point.items()})
        return bool(value.is_finite() and not value.imag.contains(0))


def _complex_value(node: sp.Basic, values: Values) -> Ball:
    acb: Any = flint.acb
    if (real := evaluate(node, values)).is_finite():
        return acb(real)
    if node is sp.I:
        return acb(0, 1)
    name = _METHODS.get(type(node).__name__, "")
    if not (node.is_Add or node.is_Mul or node.is_Pow or hasattr(acb, name)):
        return acb(arb.nan())
    args = [_complex_value(arg, values) for arg in node.args]
    if node.is_Pow:
        return args[0] ** args[1]
    return (
        sum(args) if node.is_Add else math.prod(args) if node.is_Mul else getattr(args[0], name)()
    )


def position(number: sp.Expr) -> Position | None:
    """A number to 60 digits, by which to sort it; None if it is not known to be real."""
    if number.is_Rational:
        return Fraction(int(number.p), int(number.q))
    if number is sp.oo or number is -sp.oo:
        return float(number)
    for bits in PRECISIONS:
        with working_precision(bits):
            value = evaluate(number, {})
            if value.is_finite() and value.rel_accuracy_bits() > 200:
                mantissa, exponent = map(int, value.mid().man_exp())
                if abs(exponent) > _LARGEST_EXPONENT:
                    return None
                return mantissa * Fraction(2) ** exponent
            if bits == PRECISIONS[-1] and abs(value) < arb(2) ** -3000:
                return Fraction(0)
    return None


def between(lo: Position, hi: Position, share: Fraction = Fraction(27, 61)) -> Fraction:
    """A point inside an interval, so far along it; the default is unlikely to be special."""
    odds = share / (1 - share)
    if isinstance(lo, Fraction) and isinstance(hi, Fraction):
        return lo + (hi - lo) * share
    if isinstance(lo, Fraction):
        return lo + odds
    return hi - 1 / odds if isinstance(hi, Fraction) else odds - 1 / odds


def whole_part(expr: sp.Expr, x: sp.Symbol, at: Fraction) -> sp.Expr | None:
    """The floor of a function at a point, if it is clear."""
    with working_precision(512):
        whole = evaluate(expr, {x: to_ball(at)}).floor().unique_fmpz()
    return None if whole is None else sp.Integer(int(whole))
