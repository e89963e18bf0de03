"""Floors, remainders and comparisons that are exact where their arguments can land on a break.

A continuous variable lands on one with probability zero. Integers and parameters do it all the
time: SymPy stores floor((k - 1)/6) as floor(k/6 - 1/6), which doubles make 1 at k = 13.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import sympy as sp
from sympy.core.function import ArgumentIndexError

from symsample._codegen.fractions import Recipe
from symsample._codegen.printer import Verbatim
from symsample._model.literals import shortest_decimal
from symsample._model.whole_numbers import is_whole, rebuilt

_WHOLE_STEPS = (sp.floor, sp.ceiling, sp.sign)
_STEPS = (*_WHOLE_STEPS, sp.Heaviside)
_COUNTS = (sp.factorial, sp.binomial, sp.RisingFactorial, sp.FallingFactorial)
_LONGEST_PRODUCT = 8


def _call(name: str, *arguments: sp.Basic) -> sp.Expr:
    """A kernel or a function of NumPy, which SymPy does not rearrange."""
    return sp.Function(name, real=True)(*arguments)


def exact_at_breaks(
    expr: sp.Basic,
    exact: Collection[sp.Symbol],
    integers: Mapping[sp.Symbol, sp.Symbol] | None = None,
) -> sp.Basic:
    """A formula or a condition in a form for printing, to be made before any other rewriting.

    The values of the `exact` symbols are integers, or doubles that mean their shortest decimals.
    Where one is a rounded copy of an int64, `integers` gives the symbol that holds the original.
    """
    return _Breaks(exact, integers or {}).form(expr)


def as_int64(
    expr: sp.Expr, exact: Collection[sp.Symbol], integers: Mapping[sp.Symbol, sp.Symbol]
) -> sp.Expr:
    """The same for a whole number, whose code gives int64 or raises FloatingPointError."""
    breaks = _Breaks(exact, integers)
    sure = _call("is_small", breaks.size(expr))
    return breaks.settled(expr, breaks.whole(expr), sure, "settled_integers")


class _Breaks:
    def __init__(
        self, exact: Collection[sp.Symbol], integers: Mapping[sp.Symbol, sp.Symbol]
    ) -> None:
        self._exact, self._integers = {*exact, *integers}, integers
        self._forms: dict[tuple[sp.Basic, bool], sp.Basic] = {}

    def _has_atoms(self, expr: sp.Basic) -> bool:
        """Whether single values of it have a probability."""
        if expr.free_symbols <= self._exact or isinstance(expr, _STEPS):
            return True
        if isinstance(expr, sp.Piecewise):
            return any(self._has_atoms(value) for value, _ in expr.args)
        every = any if isinstance(expr, sp.Max | sp.Min) else all
        return bool(expr.args) and every(map(self._has_atoms, expr.args))

    def _is_input(self, expr: sp.Basic) -> bool:
        """Whether its double is taken for its exact value."""
        if isinstance(expr, _STEPS):
            return not self._has_atoms(expr.args[0])
        return bool(expr.is_Symbol) or not self._has_atoms(expr)

    def form(self, expr: sp.Basic, *, measured: bool = False) -> sp.Basic:
        """In doubles. If it is `measured`, the caller answers for the rounding of its sums."""
        if not (expr.free_symbols and expr.args):
            return expr
        if (expr, measured) not in self._forms:
            found = None if self._is_input(expr) else self._at_break(expr, measured)
            if found is None:
                found = rebuilt(expr, lambda part: self.form(part, measured=measured))
            self._forms[expr, measured] = found
        return self._forms[expr, measured]

    def _rough(self, expr: sp.Expr) -> sp.Expr:
        return self.form(expr, measured=True)

    def _at_break(self, expr: sp.Basic, measured: bool) -> sp.Basic | None:
        z = expr.args[0]
        if isinstance(expr, _STEPS) and self._is_rounded_once(z):
            return None
        if isinstance(expr, _WHOLE_STEPS):
            return self._step(expr.func, z)
        if isinstance(expr, sp.Heaviside):
            return sp.Heaviside(self._step(sp.sign, z), expr.args[1], evaluate=False)
        if isinstance(expr, sp.Rel) and not self._compares_exactly(expr.lhs, expr.rhs):
            return expr.func(self._step(sp.sign, expr.lhs - expr.rhs), 0, evaluate=False)
        if isinstance(expr, sp.Mod | sp.frac):
            return self._remainder(expr, z, expr.args[1] if expr.args[1:] else sp.S.One)
        if expr.is_Pow and z.is_negative and expr.exp.free_symbols:
            parity = self._remainder(sp.Mod(expr.exp, 2, evaluate=False), expr.exp, sp.Integer(2))
            return _call("power", sp.S.NegativeOne, parity) * self._rough((-z) ** expr.exp)
        if expr.is_Add and not measured and self._may_cancel(expr):
            value = self._rough(expr)
            return self.settled(expr, value, _call("keeps_digits", value, self.size(expr)))
        return None

    def _is_rounded_once(self, expr: sp.Expr) -> bool:
        is_whole_remainder = isinstance(expr, sp.Mod) and is_whole(expr)
        return self._is_input(expr) or isinstance(expr, _STEPS) or bool(is_whole_remainder)

    def _compares_exactly(self, left: sp.Expr, right: sp.Expr) -> bool:
        """Rounding keeps the order of numbers, and parts those that are shortest decimals."""
        if right.is_infinite or left.is_infinite:
            return True
        value, other = (left, right) if left.free_symbols else (right, left)
        if other.free_symbols:
            are_plain = value.is_Symbol and other.is_Symbol
            return bool(are_plain) and self._integers.keys().isdisjoint((value, other))
        if not (self._is_rounded_once(value) and other.is_Rational and abs(other) < 2**53):
            return False
        return bool(shortest_decimal(sp.Float(float(other))) == other)

    def _may_cancel(self, total: sp.Add) -> bool:
        """Whether a sum of fractions may be small where its terms, from int64, have lost digits."""
        if self._integers.keys().isdisjoint(total.free_symbols) or not self._ratio(total):
            return False
        constant, rest = total.as_coeff_Add()
        return bool(abs(constant) > 2**16 or rest.is_Add)

    def _ratio(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
        """It as a quotient of whole numbers."""
        if is_whole(expr):
            return expr, sp.S.One
        top, bottom = expr.as_numer_denom()
        return (top, bottom) if is_whole(top) and is_whole(bottom) else None

    def whole(self, expr: sp.Expr) -> sp.Expr:
        """A whole number in doubles, which is exact if its size `is_small`."""
        if _is_sum_of_products(expr):
            return self._rough(expr)
        return _call("rint", self._rough(expr))

    def _step(self, head: Any, z: sp.Expr) -> sp.Expr:
        if not z.free_symbols:
            return head(z)
        if ratio := self._ratio(z):
            top, bottom = map(self.whole, ratio)
            value = top if bottom == 1 else _call("divide", top, bottom)
            sure = _call("is_small", self.size(ratio[0]) + self.size(ratio[1]))
        else:
            value = self._rough(z)
            test = "clear_of_zero" if head is sp.sign else "clear_of_integers"
            sure = _call(test, value, self.size(z))
        return self.settled(head(z, evaluate=False), _call(head.__name__, value), sure)

    def _remainder(self, expr: sp.Expr, z: sp.Expr, modulus: sp.Expr) -> sp.Expr:
        if (a := self._ratio(z)) and (b := self._ratio(modulus)):
            parts = (a[0] * b[1], b[0] * a[1], a[1] * b[1])
            top, step, scale = map(self.whole, parts)
            value = _call("mod", top, step)
            value = value if scale == 1 else _call("divide", value, scale)
            return self.settled(expr, value, _call("is_small", sp.Add(*map(self.size, parts))))
        value = _call("mod", self._rough(z), self._rough(modulus))
        sure = _call("has_remainder", self._rough(z / modulus), self.size(z / modulus))
        return self.settled(expr, value, sure)

    def settled(
        self, expr: sp.Expr, estimate: sp.Expr, sure: sp.Expr, kernel: str = "settled"
    ) -> sp.Expr:
        """The estimate of `expr` where that is sure, and else its exact value."""
        recipe = Recipe(expr, self._is_input)
        inputs = [self._integers.get(part) or self.form(part) for part in recipe.inputs]
        if not inputs:
            return estimate
        return _call(kernel, estimate, sure, Verbatim(recipe.code), *inputs)

    def size(self, expr: sp.Expr) -> sp.Expr:
        """At least |expr|, and so large that the error of doubles is a few of its last places."""
        if not expr.free_symbols:
            return sp.Abs(expr)
        own = _call("Abs", self._rough(expr))
        if self._is_rounded_once(expr):
            return own
        if expr.is_Add or expr.is_Mul:
            return expr.func(*map(self.size, expr.args))
        if expr.is_Pow:
            return self._size_of_power(own, *expr.args)
        if isinstance(expr, sp.Piecewise):
            cases = ((self.size(value), self.form(test)) for value, test in expr.args)
            return sp.Piecewise(*cases, evaluate=False)
        if isinstance(expr, sp.Abs | sp.Max | sp.Min | sp.frac):
            return sp.Add(*map(self.size, expr.args), isinstance(expr, sp.frac) * 1)
        if isinstance(expr, sp.Mod):
            return (self.size(expr.args[0] / expr.args[1]) + 1) * self.size(expr.args[1])
        if isinstance(expr, _COUNTS) and all(map(is_whole, expr.args)):
            return 64 * own + sp.Add(*map(self.size, expr.args))
        varying = [k for k, argument in enumerate(expr.args) if argument.free_symbols]
        return own + sp.Add(*(self._carried(expr, k) for k in varying))

    def _carried(self, call: sp.Expr, k: int) -> sp.Expr:
        """The size of an argument, times the function's slope in it."""
        size = self.size(call.args[k])
        with suppress(ArgumentIndexError, AttributeError, NotImplementedError):
            if not (slope := call.fdiff(k + 1)).has(sp.Derivative, sp.Subs, sp.meijerg):
                return _call("Abs", self._rough(slope)) * size
        moved = [self._rough(argument) for argument in call.args]
        moved[k] += size / 2**30
        return _call("Abs", call.func(*moved, evaluate=False) - self._rough(call)) * 2**30

    def _size_of_power(self, own: sp.Expr, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if exponent.is_Integer and 0 < exponent <= _LONGEST_PRODUCT:
            return self.size(base) ** exponent
        height = _call("Abs", self._rough(base)) if base.free_symbols else sp.Abs(base)
        spread = sp.S.One if self._is_rounded_once(base) else self.size(base) / height
        if exponent.free_symbols:
            spread += _call("Abs", sp.log(height)) if base.free_symbols else abs(sp.log(height))
        elif not exponent.is_Integer and exponent.as_coeff_Mul()[0].q > 2:
            spread += _call("Abs", sp.log(height)) / 16  # the exponent is rounded too
        return own * (1 + self.size(exponent) * spread)


def _is_sum_of_products(expr: sp.Expr) -> bool:
    """Whether doubles compute it with no rounding at all, as long as it is small."""
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp == 2):
        return all(map(_is_sum_of_products, expr.args))
    return bool(expr.is_Integer or expr.is_Symbol or isinstance(expr, (*_WHOLE_STEPS, sp.Mod)))
