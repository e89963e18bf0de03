"""Values of formulas at points, as balls, so that rounding never decides a sign."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

import flint
import sympy as sp

from symsample._audit.functions import BALL_FUNCTIONS
from symsample._derive.parameters import Parameter, region_of
from symsample._enclose import special
from symsample._enclose.precision import working_precision
from symsample._model.budget import spend
from symsample._model.literals import Literal

Ball: TypeAlias = Any  # flint.arb, whose stubs lack most of its special functions
Values: TypeAlias = Mapping[sp.Symbol, Ball]
Position: TypeAlias = Fraction | float  # a float only for the infinities

arb: Any = flint.arb
PRECISIONS = (256, 1024, 4096)
SIGNS_OF = {">": {1}, ">=": {0, 1}, "<": {-1}, "<=": {-1, 0}, "==": {0}, "!=": {-1, 1}}
# Beyond this binary exponent an exact fraction would be too long to work with.
_LARGEST_EXPONENT = 20_000

_ELEMENTARY = (
    *("exp", "log", "sin", "cos", "tan", "cot", "sec", "csc", "sinc", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "coth", "sech", "csch", "asinh", "acosh", "atanh", "floor"),
)
_QUICK = frozenset({*_ELEMENTARY, "Abs", "sign", "ceiling", "acot", "Piecewise", "Heaviside"})
_SAME_NAME = (*_ELEMENTARY, "erf", "erfc", "erfi", "erfinv", "erfcinv", "gamma")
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
    "Min": lambda *zs: reduce(arb.min, zs),
    "Max": lambda *zs: reduce(arb.max, zs),
    "Heaviside": lambda z, _at_zero: arb(1) if z > 0 else arb(0) if z < 0 else arb.nan(),
    "acot": lambda z: (1 / z).atan(),
    "factorial": lambda z: (z + 1).gamma(),
    "beta": special.beta,
    "lowergamma": special.lower_gamma,
    "uppergamma": special.upper_gamma,
    "expint": special.with_order("expint"),
    "betainc": lambda a, b, s, t: (
        special.incomplete_beta(a, b, t) - special.incomplete_beta(a, b, s)
    ),
    "polylog": special.with_order("polylog"),
    "betainc_regularized": lambda a, b, s, t: (
        (special.incomplete_beta(a, b, t) - special.incomplete_beta(a, b, s)) / special.beta(a, b)
    ),
    "zeta": special.zeta,
    "lerchphi": special.lerch,
    "LambertW": lambda z, branch=0: z.lambertw(0 if branch == 0 else -1),
    "besselj": special.with_order("bessel_j"),
    "bessely": special.with_order("bessel_y"),
    "besseli": special.with_order("bessel_i"),
    "besselk": special.with_order("bessel_k"),
}


def to_ball(number: Fraction) -> Ball:
    """A fraction at the working precision."""
    return arb(number.numerator) / number.denominator


def evaluate(expr: sp.Basic, values: Values) -> Ball:
    """A ball around the value; NaN where that is not real, not finite or not known."""
    return _evaluated(expr, dict(values))


def evaluator(expr: sp.Basic, x: sp.Symbol, values: Values) -> Callable[[Ball], Ball]:
    """`evaluate` as a function of one symbol, with its constants worked out once."""
    constants = dict(values)
    _evaluated(expr, known := {**values, x: arb.nan()})
    constants |= {part: value for part, value in known.items() if x not in part.free_symbols}
    return lambda at: _evaluated(expr, constants | {x: at})


def _evaluated(expr: sp.Basic, known: dict[sp.Basic, Ball]) -> Ball:
    # A multiplication grows with the precision, and a function takes ever more of them.
    length = flint.ctx.prec / 1024

    def visit(node: sp.Basic) -> Ball:
        if node not in known:
            if node.is_Function and type(node).__name__ not in _QUICK:
                spend(4 + 20 * length**2)
            elif node.is_Function or node.is_Pow:
                spend(0.5 + length**1.7)
            else:
                spend(0.3)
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
    if node is sp.Catalan:
        return arb.const_catalan()
    if node is sp.GoldenRatio:
        return (1 + arb(5).sqrt()) / 2
    name = type(node).__name__
    if isinstance(node, sp.core.function.AppliedUndef):
        return arb.nan()
    try:
        if name in _METHODS:
            return getattr(visit(node.args[0]), _METHODS[name])()
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](*map(visit, node.args))
        if name in BALL_FUNCTIONS:
            value = BALL_FUNCTIONS[name](*(flint.acb(visit(arg)) for arg in node.args))
            return value.real if value.imag.is_zero() else arb.nan()
    except (TypeError, ValueError, ZeroDivisionError):
        pass
    return arb.nan()


def _first_case(node: sp.Piecewise, visit: Callable[[sp.Basic], Ball]) -> Ball:
    for expr, condition in node.args:
        if (holds := _truth(condition, visit)) is not False:
            return visit(expr) if holds else arb.nan()
    return arb.nan()


def _truth(condition: sp.Basic, visit: Callable[[sp.Basic], Ball]) -> bool | None:
    """None where the balls leave it open."""
    if condition in (sp.true, sp.false):
        return bool(condition)
    if isinstance(condition, sp.And | sp.Or):
        decisive, answers = isinstance(condition, sp.Or), [_truth(c, visit) for c in condition.args]
        return decisive if decisive in answers else None if None in answers else not decisive
    if not condition.is_Relational:
        return None
    gap = visit(condition.lhs) - visit(condition.rhs)
    if not (gap > 0 or gap < 0 or gap.is_zero()):
        return None
    return int(gap > 0) - int(gap < 0) in SIGNS_OF[condition.rel_op]


def real_roots(polynomial: Any) -> list[Ball]:
    """The distinct real roots of a flint polynomial, ascending."""
    spend(polynomial.degree() ** 2 * (1 + flint.ctx.prec / 256))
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


def is_complex_at(expr: sp.Basic, values: Values) -> bool:
    """Whether the value is shown not to be real."""
    with working_precision(PRECISIONS[0]):
        value = _complex_value(expr, values)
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
