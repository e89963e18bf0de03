"""From a SymPy expression to nodes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import sympy as sp
from flint import arb, ctx, fmpq, fmpz_poly
from sympy.core.function import AppliedUndef

from symsample._enclose.calls import BallCall, Call, Wave
from symsample._enclose.definitions import DEFINITIONS
from symsample._enclose.functions import (
    FUNCTIONS,
    RECIPROCAL_GAMMA,
    Function,
    hypergeometric,
)
from symsample._enclose.intervals import NONNEGATIVE, ZERO
from symsample._enclose.long_sums import FEW_TERMS, LongSum
from symsample._enclose.nodes import (
    Constant,
    Exp,
    Log,
    Node,
    Point,
    Power,
    Product,
    Raised,
    Variable,
)
from symsample._enclose.precision import working_precision
from symsample._enclose.scaled import SCALINGS, Scaled, ScaledCall
from symsample._enclose.sums import KnownSlope, Recentred, Refinement, Sum, Vanishing
from symsample._enclose.switches import (
    Comparison,
    Condition,
    Divided,
    Junction,
    Largest,
    Saw,
    Select,
    Stairs,
)
from symsample._model.errors import InvalidDensityError, UnsupportedError
from symsample._model.literals import Literal, readable

_NAMED_NUMBERS: dict[sp.Basic, Callable[[], arb]] = {
    sp.pi: arb.pi,
    sp.E: arb.const_e,
    sp.EulerGamma: arb.const_euler,
    sp.Catalan: arb.const_catalan,
    sp.GoldenRatio: lambda: (1 + arb(5).sqrt()) / 2,
}
_SIGNS = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1), "==": (0,), "!=": (-1, 1)}
_HIGHEST_DEGREE = 1000


def _algebraic(root: sp.CRootOf) -> arb:
    coefficients = [int(c) for c in reversed(root.poly.clear_denoms()[1].all_coeffs())]
    roots = fmpz_poly(coefficients).complex_roots()
    return sorted(z.real for z, _ in roots if z.imag.is_zero())[root.index]


def _is_whole(expr: sp.Expr) -> bool:
    """Whether it is an integer at every real value of its symbols."""
    if expr.is_Add or expr.is_Mul:
        return all(map(_is_whole, expr.args))
    return isinstance(expr, sp.Integer | sp.floor | sp.ceiling)


def _sharp(node: Node) -> arb:
    """A constant to the working precision, however much its formula cancels."""
    wanted = ctx.prec
    for bits in (wanted + 16, 4 * wanted, 4 * wanted + 4000):
        with working_precision(bits):
            ball = Point(ZERO)[node]
        if ball.rel_accuracy_bits() >= wanted:
            break
    return ball


@dataclass(frozen=True)
class Hints:
    """What is known of a formula's sums."""

    zero_orders: dict[sp.Expr, int] = field(default_factory=dict)  # at variable = 0
    derivatives: dict[sp.Expr, sp.Expr] = field(default_factory=dict)  # which do not cancel
    reach: float = 0.0  # if given, long sums in one variable are bounded by stretches from 0 to it
    known: dict[sp.Symbol, Node] = field(default_factory=dict)  # for variables that stand for more


class Prebuilt(sp.Expr):
    """A part of a formula in a variable, with its node. SymPy cannot look into it."""

    is_commutative = True
    node: Node

    def __new__(cls, variable: sp.Symbol, node: Node) -> "Prebuilt":
        part: Prebuilt = super().__new__(cls, variable)
        part.node = node
        return part

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*self.args, id(self.node))

    @property
    def func(self) -> Callable[..., "Prebuilt"]:
        """Rebuilding it changes nothing."""
        return lambda *_: self


class Translator:
    """Builds each distinct subexpression once."""

    def __init__(
        self, variable: sp.Symbol | tuple[sp.Symbol, ...], hints: Hints | None = None
    ) -> None:
        self._variables = variable if isinstance(variable, tuple) else (variable,)
        self._hints = hints or Hints()
        self._nodes: dict[sp.Basic, Node] = {symbol: Variable() for symbol in self._variables}
        self._nodes |= self._hints.known
        self._varying: dict[sp.Basic, bool] = dict.fromkeys(self._variables, True)

    def __call__(self, expr: sp.Expr) -> Node:
        if expr not in self._nodes:
            node = self._build(expr)
            if not isinstance(node, Constant) and not self._varies(expr):
                self._nodes[expr] = Constant(lambda: _sharp(node))
            else:
                self._nodes[expr] = node
        return self._nodes[expr]

    def _varies(self, expr: sp.Basic) -> bool:
        if (known := self._varying.get(expr)) is None:
            known = self._varying[expr] = any(map(self._varies, expr.args))
        return known

    def _constant(self, expr: sp.Expr) -> Constant:
        node = self(expr)
        assert isinstance(node, Constant)
        return node

    def _build(self, expr: sp.Expr) -> Node:
        if isinstance(expr, Prebuilt):
            return expr.node
        if isinstance(expr, Literal):
            return self(expr.value)
        if expr.is_Rational or expr.is_Float:
            ratio = sp.Rational(expr)
            fraction = fmpq(int(ratio.p), int(ratio.q))
            return Constant(lambda: arb(fraction.p) if fraction.q == 1 else arb(fraction))
        if expr in _NAMED_NUMBERS:
            return Constant(_NAMED_NUMBERS[expr])
        if isinstance(expr, sp.CRootOf) and expr.is_real:
            return Constant(lambda: _algebraic(expr))
        if expr.is_Add:
            terms, refinements = self._operands(expr), self._refinements(expr)
            is_long = self._hints.reach and len(terms) > FEW_TERMS and not refinements
            return LongSum(terms, self._hints.reach) if is_long else Sum(terms, refinements)
        if expr.is_Mul:
            return Product(self._operands(expr))
        if expr.is_Pow:
            base, exponent = expr.args
            if self._varies(exponent):
                return self._raised(base, exponent, expr)
            if isinstance(base, sp.gamma) and exponent.is_negative:
                inverse = Call(RECIPROCAL_GAMMA, self(base.args[0]), [], expr, lambda: None)
                return (
                    inverse if exponent == -1 else Power(inverse, self._constant(-exponent), expr)
                )
            if isinstance(base, sp.factorial | sp.binomial):
                return self(DEFINITIONS[type(base).__name__](*base.args) ** exponent)
            return Power(self(base), self._constant(exponent), expr)
        return self._switch(expr) or self._function(expr)

    def _raised(self, base: sp.Expr, exponent: sp.Expr, expr: sp.Expr) -> Node:
        if self._varies(base) or not (_is_whole(exponent) and base.is_negative):
            return Raised(self(base), self(exponent), expr)
        wave = Wave(Product([self(sp.pi), self(exponent)]), is_sine=False)
        sign = Stairs(arb.sgn, wave)
        return sign if base == -1 else Product([sign, Raised(self(-base), self(exponent), expr)])

    def _operands(self, expr: sp.Expr) -> list[Node]:
        fixed = [arg for arg in expr.args if not self._varies(arg)]
        varying = [self(arg) for arg in expr.args if self._varies(arg)]
        if not varying:
            return [self(arg) for arg in fixed]
        return [self(expr.func(*fixed)), *varying] if fixed else varying

    def _refinements(self, expr: sp.Expr) -> list[Refinement]:
        refinements: list[Refinement] = []
        if order := self._hints.zero_orders.get(expr):
            derivative = Translator(self._variables)(expr.diff(self._variables[0], order))
            refinements.append(Vanishing(order, derivative))
        if expr in self._hints.derivatives:
            refinements.append(KnownSlope(self(self._hints.derivatives[expr])))
        if len(expr.args) > 2 and (polynomial := self._polynomial(expr)):
            refinements.append(polynomial)
        return refinements

    def _polynomial(self, expr: sp.Expr) -> Recentred | None:
        coefficients: dict[int, sp.Expr] = {}
        inners = set()
        for term in expr.args:
            coefficient, power = term.as_independent(*self._variables, as_Add=False)
            inner, degree = power.args if power.is_Pow else (power, sp.Integer(int(power != 1)))
            if not (degree.is_Integer and 0 <= degree <= _HIGHEST_DEGREE):
                return None
            inners |= {inner} - {sp.S.One}
            if len(inners) > 1:
                return None
            coefficients[int(degree)] = coefficients.get(int(degree), 0) + coefficient
        if len(inners) != 1:
            return None
        dense = [coefficients.get(degree, sp.S.Zero) for degree in range(max(coefficients) + 1)]
        return Recentred([self._constant(c) for c in dense], self(inners.pop()))

    def _switch(self, expr: sp.Expr) -> Node | None:
        if isinstance(expr, sp.Piecewise):
            return Select([(self(e), self._condition(c)) for e, c in expr.args], expr)
        if expr is sp.nan:
            return Select([], expr)
        if isinstance(expr, sp.Abs):
            return Largest([self(expr.args[0]), self(-expr.args[0])], NONNEGATIVE)
        if isinstance(expr, sp.Max):
            return Largest([self(arg) for arg in expr.args])
        if isinstance(expr, sp.Min):
            return Product([self(sp.S.NegativeOne), Largest([self(-arg) for arg in expr.args])])
        if isinstance(expr, sp.floor | sp.sign):
            return Stairs(
                arb.floor if isinstance(expr, sp.floor) else arb.sgn, self._exactly(expr.args[0])
            )
        if isinstance(expr, sp.frac):
            return Saw(self._exactly(expr.args[0]))
        if isinstance(expr, sp.Mod):
            z, period = expr.args
            return Product([self(period), Saw(self._exactly(z / period))])
        return None

    def _exactly(self, expr: sp.Expr) -> Node:
        """The argument of a step. If it holds steps itself, it may rest on a break for a while."""
        if not (self._varies(expr) and expr.has(sp.floor, sp.ceiling, sp.sign, sp.Piecewise)):
            return self(expr)
        content, rest = expr.as_content_primitive()
        return self(expr) if content.q == 1 else Divided(self(content.p * rest), int(content.q))

    def _condition(self, condition: Any) -> Condition:
        if condition in (sp.true, sp.false):
            return lambda _: bool(condition)
        if condition.is_Relational:
            if condition.lhs.is_infinite or condition.rhs.is_infinite:
                ends = [side if side.is_infinite else 0 for side in condition.args]
                return self._condition(condition.func(*ends))
            difference = self._exactly(condition.lhs - condition.rhs)
            return Comparison(difference, frozenset(_SIGNS[condition.rel_op]))
        if isinstance(condition, sp.And | sp.Or):
            parts = [self._condition(part) for part in condition.args]
            return Junction(parts, isinstance(condition, sp.Or))
        if isinstance(condition, sp.Not | sp.Xor | sp.ITE):
            normal = condition.to_nnf(simplify=False)
            if normal != condition:
                return self._condition(normal)
        raise UnsupportedError(f"the condition {condition} is not built from inequalities.")

    def _function(self, expr: sp.Expr) -> Node:
        name = type(expr).__name__
        if isinstance(expr, AppliedUndef):
            raise InvalidDensityError(f"{name} is an unknown function. Write out its formula.")
        if isinstance(expr, sp.exp):
            return Exp(self(expr.args[0]))
        if isinstance(expr, sp.log):
            return Log(self(expr.args[0]), expr)
        if isinstance(expr, sp.sin | sp.cos):
            return Wave(self(expr.args[0]), is_sine=isinstance(expr, sp.sin))
        if isinstance(expr, Scaled):
            (call,) = expr.args
            (*orders, z), scaling = call.args, SCALINGS[type(call)]
            plain = Product([self(call), Exp(self(-scaling.growth(z)))])
            return ScaledCall(scaling, self(z), [*map(self._constant, orders)], plain)
        if name in DEFINITIONS:
            return self(DEFINITIONS[name](*expr.args))
        if isinstance(expr, sp.hyper):
            return self._call(hypergeometric(expr), expr, expr.argument, [*expr.ap, *expr.bq])
        if name in FUNCTIONS:
            parameters = list(expr.args)
            argument = parameters.pop(FUNCTIONS[name].position)
            return self._call(FUNCTIONS[name], expr, argument, parameters)
        if expr is sp.I:
            raise InvalidDensityError("the formula holds a complex number. A density is real.")
        if expr.is_Atom and not expr.is_Symbol:
            raise InvalidDensityError(f"the formula takes the value {expr}, which is undefined.")
        raise UnsupportedError(
            f"{name}, in {readable(expr)}, cannot be bounded rigorously. "
            "Write it with elementary or standard special functions."
        )

    def _call(
        self, function: Function, expr: sp.Expr, argument: sp.Expr, parameters: list[sp.Expr]
    ) -> Node:
        if any(map(self._varies, parameters)):
            return BallCall(function, [self(part) for part in (argument, *parameters)])

        def build_derivative() -> Node | None:
            z, arguments = sp.Dummy("z", real=True), list(expr.args)
            arguments[function.position] = z
            try:
                return Translator(z)(expr.func(*arguments).diff(z))
            except (UnsupportedError, InvalidDensityError):
                return None

        constants = [self._constant(parameter) for parameter in parameters]
        return Call(function, self(argument), constants, expr, build_derivative)


def number(expr: sp.Expr) -> arb:
    """A constant expression as a ball at the working precision."""
    return Point(ZERO)[Translator(sp.Dummy())(expr)]
