"""SymPy expressions as Python code in exact arithmetic, over the kernels of `exact.py`."""

from collections.abc import Callable
from contextlib import suppress

import sympy as sp

from symsample._codegen.module import kernel_names
from symsample._codegen.names import identifier
from symsample._enclose import intervals as iv
from symsample._enclose.definitions import DEFINITIONS
from symsample._enclose.precision import working_precision
from symsample._enclose.translate import number
from symsample._model.literals import Literal
from symsample._model.whole_numbers import is_whole

_BUILT_IN = ("Fraction", "abs", "math", "max", "min", "float")
_TEMPLATES = {
    "floor": "math.floor({0})",
    "ceiling": "(-math.floor(-1*{0}))",
    "sign": "exact_sign({0})",
    "Abs": "abs({0})",
    "Max": "max({all})",
    "Min": "min({all})",
    "log": "exact_log({0})",
    "exp": "exact_exp({0})",
    "factorial": "exact_factorial({0})",
    "gamma": "exact_factorial({0} + -1)",
    "binomial": "exact_falling({all}, over_factorial=True)",
    "FallingFactorial": "exact_falling({all})",
    "RisingFactorial": "exact_falling({0} + {1} + -1, {1})",
}
_BY_EXP: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.sinh: lambda z: (sp.exp(z) - sp.exp(-z)) / 2,
    sp.cosh: lambda z: (sp.exp(z) + sp.exp(-z)) / 2,
    sp.tanh: lambda z: sp.sign(z) * (2 / (1 + sp.exp(-2 * sp.Abs(z))) - 1),
}


class Recipe:
    """A lambda of integers and fractions. Its `inputs` are the parts for which `is_input` holds."""

    def __init__(self, expr: sp.Expr, is_input: Callable[[sp.Basic], bool]) -> None:
        self._is_input = is_input
        self.inputs: dict[sp.Basic, str] = {}
        body = self._code(expr)
        self.code = f"lambda {', '.join(self.inputs.values())}: {body}"

    def _code(self, expr: sp.Basic) -> str:
        """Code that binds like a call. Only + and * are used, which is all that `Between` needs."""
        if expr.free_symbols and self._is_input(expr):
            taken = {*self.inputs.values(), *kernel_names(), *_BUILT_IN}
            name = expr.name if isinstance(expr, sp.Symbol) else "value"
            return self.inputs.setdefault(expr, identifier(name, taken))
        if isinstance(expr, sp.logic.boolalg.Boolean):
            return self._condition(expr)
        if isinstance(expr, Literal):
            return self._code(expr.value)
        if expr.is_Rational:
            return str(expr.p) if expr.q == 1 else f"Fraction({expr.p}, {expr.q})"
        if expr in (sp.oo, -sp.oo, sp.zoo, sp.nan):
            return "Fraction(1, 0)"  # undefined, if it is reached
        if expr.is_Add:
            return self._sum(expr)
        if expr.is_Mul or expr.is_Pow:
            return self._product(expr)
        if isinstance(expr, sp.Piecewise):
            cases = "".join(f"{self._code(e)} if {self._code(c)} else " for e, c in expr.args)
            return f"({cases}Fraction(1, 0))"
        return self._call(expr)

    def _condition(self, condition: sp.Basic) -> str:
        if isinstance(condition, sp.Rel):
            gap = condition.lhs - condition.rhs
            is_far = gap in (sp.oo, -sp.oo)
            sign = sp.sign(gap) if is_far else f"exact_sign({self._code(gap)})"
            return f"({sign} {condition.rel_op} 0)"
        if isinstance(condition, sp.And | sp.Or):
            word = f" {type(condition).__name__.lower()} "
            return f"({word.join(map(self._code, condition.args))})"
        if isinstance(condition, sp.Not):
            return f"(not {self._code(condition.args[0])})"
        return self._code(condition.to_nnf(False)) if condition.args else str(bool(condition))

    def _sum(self, expr: sp.Add) -> str:
        logs = [term for term in expr.args if _exponential(term) is not None]
        codes = [self._code(term) for term in expr.args if term not in logs]
        if logs:  # as one logarithm, which is exactly 0 if they cancel
            codes.append(f"exact_log({self._powers(_exponential(sp.Add(*logs)) or [])})")
        return f"({' + '.join(codes)})"

    def _product(self, expr: sp.Expr) -> str:
        factors, codes = list(sp.Mul.make_args(expr)), []
        top = next((f for f in factors if _exponential(f)), None)
        bottom = next((f for f in factors if _exponential(1 / f)), None)
        if top is not None and bottom is not None:
            value, base = (self._powers(_exponential(f) or []) for f in (top, 1 / bottom))
            codes.append(f"exact_log({value}, {base})")
            factors = [f for f in factors if f not in (top, bottom)]
        powers = [f for f in factors if f.is_Pow and not (f.free_symbols and self._is_input(f))]
        codes += [self._code(f) for f in factors if f not in powers]
        codes += [f"(Fraction(1)/{self._code(f.base)})" for f in powers if f.exp == -1]
        if rest := [f.args for f in powers if f.exp != -1]:
            codes.append(self._powers(rest))  # together, since sqrt(2)*sqrt(k) can be whole
        return f"({'*'.join(codes)})" if len(codes) > 1 else codes[0]

    def _powers(self, pairs: list[tuple[sp.Expr, sp.Expr]]) -> str:
        if len(pairs) == 1 and pairs[0][1] == 1:
            return self._code(pairs[0][0])
        codes = (f"({self._code(base)}, {self._code(exponent)})" for base, exponent in pairs)
        return f"exact_powers({', '.join(codes)})"

    def _call(self, expr: sp.Basic) -> str:
        name, arguments = type(expr).__name__, expr.args
        if name in _TEMPLATES:
            codes = [self._code(argument) for argument in arguments]
            return _TEMPLATES[name].format(*codes, all=", ".join(codes))
        if isinstance(expr, sp.Mod) and all(map(is_whole, arguments)):
            return f"({self._code(arguments[0])} % {self._code(arguments[1])})"
        if isinstance(expr, sp.sin | sp.cos):
            turns = sp.expand_mul(arguments[0] / sp.pi) + sp.Rational(int(name == "cos"), 2)
            return f"exact_sine({self._code(turns)}, {_enclosed(sp.pi)})"
        if type(expr) in _BY_EXP:
            return self._code(_BY_EXP[type(expr)](*arguments))
        if name in DEFINITIONS:
            return self._code(DEFINITIONS[name](*arguments))
        if not expr.free_symbols:
            return _enclosed(expr)
        return self._at_known_points(expr)

    def _at_known_points(self, expr: sp.Basic) -> str:
        varying, *others = (argument for argument in expr.args if argument.free_symbols)
        known = {}
        for point in () if others else (-1, 0, 1):
            with suppress(ValueError, TypeError):
                value = expr.func(*(point if a == varying else a for a in expr.args))
                if (value / sp.pi).is_Rational or value.is_Rational:
                    known[point] = self._code(value)
        values = ", ".join(f"{point}: {code}" for point, code in known.items())
        return f"exact_known({self._code(varying)}, {{{values}}})"


def _exponential(expr: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]] | None:
    """The powers whose product is exp(expr), if expr is a rational combination of logarithms."""
    terms = [term.as_coeff_Mul() for term in sp.Add.make_args(expr)]
    if not all(isinstance(rest, sp.log) for _, rest in terms):
        return None
    return [(rest.args[0], weight) for weight, rest in terms]


def _enclosed(constant: sp.Expr) -> str:
    with working_precision(256):
        ball = number(constant)
        if not ball.is_finite():
            return "Fraction(1, 0)"
        digits = 10**60
        lo, hi = (end(ball * digits).floor().unique_fmpz() for end in (iv.down, iv.up))
    return f"(Between({int(lo) - 1}, {int(hi) + 2})*Fraction(1, 10**60))"
