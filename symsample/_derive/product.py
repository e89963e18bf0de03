"""The normal form on which the rules match: c * exp(E) * a product of powers."""

from dataclasses import dataclass, field

import sympy as sp

from symsample._derive.algebra import (
    HIGHEST_DEGREE,
    Polynomial,
    coefficients,
    combine,
    exponential,
    is_natural,
    power,
    terms,
    times,
    written,
)
from symsample._derive.oracle import Scope, Stuck, plain
from symsample._derive.roots import degree_bound


@dataclass
class Product:
    """A function of one variable, factored. A base is positive unless its exponent is whole."""

    scope: Scope
    constant: sp.Expr = sp.S.One
    exponent: sp.Expr = sp.S.Zero
    powers: dict[sp.Expr, sp.Expr] = field(default_factory=dict)

    @classmethod
    def of(cls, expr: sp.Expr, scope: Scope) -> "Product":
        """Factor a formula."""
        return cls(scope).times(expr)

    def times(self, expr: sp.Expr, exponent: sp.Expr = sp.S.One) -> "Product":
        """A new product, multiplied by `expr**exponent`."""
        product = Product(self.scope, self.constant, self.exponent, dict(self.powers))
        product._absorb(expr, exponent, absolute=False)
        return product

    def without(self, *bases: sp.Expr) -> "Product":
        """A new product, with some of the powers left out."""
        powers = {base: e for base, e in self.powers.items() if base not in bases}
        return Product(self.scope, self.constant, self.exponent, powers)

    @property
    def shape(self) -> sp.Expr:
        """The formula without its constant."""
        factors = (power(base, exponent) for base, exponent in self.powers.items())
        return sp.Mul(*factors) * exponential(self.exponent)

    @property
    def is_constant(self) -> bool:
        """Whether nothing depends on the variable."""
        return not self.powers and self.exponent == 0

    def polynomial_part(self) -> tuple[Polynomial, dict[sp.Expr, sp.Expr]]:
        """The natural powers of polynomials multiplied out, and the powers that remain."""
        most = 4 if self.scope.search.elementary else HIGHEST_DEGREE
        polynomial, others = [sp.S.One], {}
        for base, exponent in self.powers.items():
            room = most + 1 - len(polynomial)
            fits = is_natural(exponent) and exponent <= room
            factor = coefficients(base**exponent, self.scope.x, room) if fits else None
            if factor is None:
                others[base] = exponent
            else:
                polynomial = times(polynomial, factor)
        return polynomial, others

    def _absorb(self, node: sp.Expr, exponent: sp.Expr, *, absolute: bool) -> None:
        """Multiply by node**exponent, or by abs(node)**exponent."""
        scope, x = self.scope, self.scope.x
        scope.search.spend(len(node.args) if node.is_Add else 1)
        absolute = (absolute or not exponent.is_Integer) and not exponent.is_even
        if not node.has(x):
            self.constant *= power(plain(node) * (scope.sign(node) if absolute else 1), exponent)
        elif node.is_Mul:
            for factor in node.args:
                self._absorb(factor, exponent, absolute=absolute)
        elif isinstance(node, sp.exp):
            self._absorb_exponential(node.exp * exponent)
        elif node.is_Pow and not node.base.has(x):
            self._absorb_exponential(node.exp * exponent * sp.log(node.base))
        elif node.is_Pow and not node.exp.has(x):
            total = scope.oracle.multiply(node.exp, exponent)
            self._absorb(node.base, total, absolute=absolute)
        elif isinstance(node, sp.Abs):
            self._absorb(node.args[0], exponent, absolute=True)
        elif node.is_Add and (factored := self._factored(node)) is not None:
            self._absorb(factored, exponent, absolute=absolute)
        else:
            self._insert(scope.sign(node) * node if absolute else node, exponent)

    def _absorb_exponential(self, argument: sp.Expr) -> None:
        x = self.scope.x
        parts = terms(self.exponent, x)
        for key, value in terms(argument, x).items():
            if key in parts and self.scope.oracle.is_ratio(parts[key], value, -1):
                del parts[key]
            else:
                parts[key] = parts.get(key, 0) + value
        self.constant *= exponential(parts.pop(sp.S.One, sp.S.Zero))
        logs = {key: parts.pop(key) for key in list(parts) if isinstance(key, sp.log)}
        self.exponent = combine(parts)
        polynomial = coefficients(self.exponent, x, 2) if len(parts) > 1 else None
        if polynomial is not None and len(polynomial) < 3:  # squares that cancel
            self.constant *= exponential(polynomial[0])
            self.exponent = written(polynomial, x) - polynomial[0]
        for key, value in logs.items():
            self._absorb(key.args[0], value, absolute=False)

    def _factored(self, node: sp.Expr) -> sp.Expr | None:
        """A sum as a product, where it is a ratio of polynomials or has a power of x in common."""
        x = self.scope.x
        if node.is_polynomial(x):
            polynomial = coefficients(node, x, 12) or [sp.S.One]
            lowest = next((k for k, c in enumerate(polynomial) if c != 0), 0)
            return x**lowest * written(polynomial[lowest:], x) if lowest else None
        if not node.is_rational_function(x) or degree_bound(node, x) > 24:
            return None
        top, bottom = node.as_numer_denom()
        expanded = coefficients(top, x)
        if expanded is None:
            raise Stuck
        return sp.Mul(written(expanded, x), 1 / bottom, evaluate=False)

    def _insert(self, base: sp.Expr, exponent: sp.Expr) -> None:
        for known, present in self.powers.items():
            ratio = sp.S.One if known == base else self._ratio(base, known)
            if ratio is None:
                continue
            del self.powers[known]
            if exponent.is_Integer or self.scope.sign(ratio) > 0:
                self.constant *= power(ratio, exponent)
                base = known
            else:
                self.constant *= power(1 / ratio, present)
            exponent = self.scope.oracle.add(present, exponent)
            break
        if exponent != 0:
            self.powers[base] = exponent

    def _ratio(self, first: sp.Expr, second: sp.Expr) -> sp.Expr | None:
        """first/second, if that is a constant."""
        top, bottom = terms(first, self.scope.x), terms(second, self.scope.x)
        if top.keys() != bottom.keys():
            return None
        ratio, *others = sorted((top[key] / bottom[key] for key in top), key=lambda r: len(str(r)))
        return ratio if all(self.scope.oracle.is_ratio(r, ratio, 1) for r in others) else None
