"""All the real solutions of an equation on an interval, by rules of bounded cost.

Each rule gives a list that is complete, or None. The function must be continuous on the interval.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import flint
import sympy as sp

from symsample._derive import measured
from symsample._derive.numeric import (
    between,
    evaluate,
    real_roots,
    sign_at,
)
from symsample._derive.oracle import OutOfReach
from symsample._derive.parameters import anywhere_between, region_of, renamed
from symsample._derive.points import Point, ascending, locate
from symsample._enclose.precision import working_precision
from symsample._model.budget import SECOND, attempt, charge, size, spend
from symsample._model.literals import Literal, shielded

MOST_ROOTS = 2000
_MOST_COSTLY_ROOTS = 128
_HIGHEST_DEGREE = 64
_DEEPEST = 12
_MOST_TURNS = 4
_WORK_FOR_AN_EQUATION = 1.5 * SECOND

Candidates = list[sp.Expr] | None


def safe_power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """`base**exponent`, without SymPy's search for perfect powers in huge integers."""
    if exponent.is_Rational:
        exponent = shielded(exponent)
    if exponent.is_Rational and (exponent.q > 3 or abs(exponent.p) > 12):
        coefficient, rest = base.as_coeff_Mul()
        if coefficient.is_Rational and max(abs(coefficient.p), coefficient.q) > 1000:
            base = sp.sign(coefficient) * Literal(abs(coefficient)) * rest
    return sp.Pow(base, exponent)


@dataclass(frozen=True)
class Stretch:
    """An open interval of a variable, on which to solve equations."""

    x: sp.Symbol
    lo: Point
    hi: Point

    def sign(self, expr: sp.Expr) -> int | None:
        """The sign of a function that has no root here."""
        if not expr.has(self.x):
            return sign_at(expr)
        return sign_at(expr, {self.x: between(self.lo.at, self.hi.at)})

    def proved_signs(self, expr: sp.Expr) -> frozenset[int]:
        """With parameters, the signs that their region leaves a function here; else all three."""
        region = region_of(expr, self.lo.exact, self.hi.exact)
        if region is None:
            return frozenset({-1, 0, 1})
        return region.signs(self._anywhere(expr))

    def _anywhere(self, expr: sp.Expr) -> sp.Expr:
        return renamed(expr, {self.x: anywhere_between(self.lo.exact, self.hi.exact)})

    def roots(self, expr: sp.Expr, depth: int = 0) -> list[Point] | None:
        """Points that include every zero of `expr`, ascending; None if they are not all known."""
        if depth:
            return self._roots(expr, depth)
        return attempt(lambda: self._roots(expr, depth), _WORK_FOR_AN_EQUATION)

    def _roots(self, expr: sp.Expr, depth: int) -> list[Point] | None:
        if self.proved_signs(expr) in ({1}, {-1}):
            return []
        candidates = self._solve(expr, sp.S.Zero, depth)
        if candidates is None:
            return None
        points = []
        for candidate in candidates:
            point = locate(candidate)
            if point is None:
                return None
            if self.lo.precedes(point) and point.precedes(self.hi):
                points.append(point)
        return ascending(points) if len(points) <= MOST_ROOTS else None

    def crossings(
        self, expr: sp.Expr, offset: sp.Expr, period: sp.Expr, depth: int = 0
    ) -> list[Point] | None:
        """The points at which `expr` is `offset` plus a whole number of periods."""
        self._require_few_turns(expr / period)
        turns = self._extent((expr - offset) / period, depth)
        most = MOST_ROOTS if expr.is_polynomial(self.x) else _MOST_COSTLY_ROOTS
        if turns is None or turns[1] - turns[0] > most:
            return None
        points: list[Point] = []
        for turn in range(math.floor(turns[0]), math.ceil(turns[1]) + 1):
            found = self.roots(expr - (offset + turn * period), depth + 1)
            if found is None or len(points) > MOST_ROOTS:
                return None
            points += found
        return ascending(points)

    def _require_few_turns(self, turns: sp.Expr) -> None:
        """With parameters, the two outermost crossings rule out others only on a bounded line."""
        ends = [end.exact for end in (self.lo, self.hi)]
        region = region_of(turns, *ends)
        if region is None or any(end.is_infinite for end in ends):
            return
        # The bound only limits the work, and is easier to prove without pi.
        values = [turns.xreplace({self.x: end}).xreplace({sp.pi: 3}) for end in ends]
        margins = [_MOST_TURNS + side * v for v in values if v.free_symbols for side in (1, -1)]
        if measured.derivative(turns, self.x).has(self.x) or any(
            region.signs(m) != {1} for m in margins
        ):
            raise OutOfReach(
                "its number of periods or steps depends on the parameters. Assume bounds on them"
            )

    def _extent(self, expr: sp.Expr, depth: int) -> tuple[float, float] | None:
        """The least and greatest value, from the ends and the critical points."""
        if isinstance(self.lo.at, float) or isinstance(self.hi.at, float):
            return None
        critical = self.roots(measured.derivative(expr, self.x), depth + 4)
        if critical is None or not self._has_no_poles(expr, depth):
            return None
        with working_precision(256):
            values = [
                evaluate(expr, {self.x: evaluate(point.exact, {})})
                for point in (self.lo, *critical, self.hi)
            ]
            if not all(abs(value) < 2**40 and value.rad() < 1e-6 for value in values):
                return None
        return min(map(float, values)), max(map(float, values))

    def _has_no_poles(self, expr: sp.Expr, depth: int) -> bool:
        """Across a pole, a function changes its sign without a root, and leaves any range."""
        divisors = [p.base for p in expr.atoms(sp.Pow) if not p.exp.is_positive]
        divisors += [_DIVISORS[call.func](call.args[0]) for call in expr.atoms(*_DIVISORS)]
        return all(self.roots(d, depth + 1) == [] for d in sp.ordered(divisors) if d.has(self.x))

    def _solve(self, expr: sp.Expr, level: sp.Expr, depth: int) -> Candidates:
        """Real numbers that include every solution of `expr = level`."""
        if expr == self.x:
            return [level]
        if not expr.has(self.x):
            return [] if _is_nonzero(expr - level) else None
        if depth > _DEEPEST:
            return None
        spend(2 * size(expr) + size(level))
        constant, rest = expr.as_independent(self.x, as_Add=True)
        if constant != 0:
            return self._solve(rest, level - constant, depth)
        factor, rest = expr.as_independent(self.x, as_Add=False)
        if factor != 1:
            return self._solve(rest, level / factor, depth) if _is_nonzero(factor) else None
        if expr.is_Mul and level == 0:
            return _union(self._solve(factor, level, depth + 1) for factor in expr.args)
        if not (expr.is_Add or expr.is_Mul):
            return self._peel(expr, level, depth + 1)
        for rule in (self._rational, self._one_signed, self._one_kernel, self._two_terms):
            found = rule(expr - level, depth + 1)
            if found is not None:
                return found
        return None

    def _peel(self, expr: sp.Expr, level: sp.Expr, depth: int) -> Candidates:
        """Undo the outermost function."""
        sign = sign_at(level)
        if sign is None:
            return None
        if expr.is_Pow:
            return self._peel_power(expr.base, expr.exp, level, sign, depth)
        if len(expr.args) != 1:
            return None
        head, inner = expr.func, expr.args[0]
        if head in _RECIPROCALS and sign:
            head, level = _RECIPROCALS[head], 1 / level
        elif head in _RECIPROCALS:
            return self._solve(sp.cos(inner), level, depth) if head is sp.cot else []
        if head not in _INVERSES:
            return None
        inverse, least, greatest = _INVERSES[head]
        margins = [
            sign_at(gap) for gap in (level - least, greatest - level) if not gap.has(sp.oo, -sp.oo)
        ]
        if -1 in margins or (0 in margins and head in _OPEN_RANGES):
            return []
        if None in margins:
            return None
        value = inverse(level)
        if head in (sp.sin, sp.cos, sp.tan):
            mirrored = {sp.sin: sp.pi - value, sp.cos: -value, sp.tan: value + sp.pi}[head]
            families = (self.crossings(inner, v, 2 * sp.pi, depth) for v in (value, mirrored))
            return _union(None if f is None else [point.exact for point in f] for f in families)
        values = (value, -value) if head is sp.cosh else (value,)
        return _union(self._solve(inner, value, depth) for value in values)

    def _peel_power(
        self, base: sp.Expr, exponent: sp.Expr, level: sp.Expr, sign: int, depth: int
    ) -> Candidates:
        if not base.has(self.x):
            if not sign_at(sp.log(base)):
                return None
            return self._solve(exponent, sp.log(level) / sp.log(base), depth) if sign > 0 else []
        if sign == 0:
            return (
                []
                if exponent.is_number and sign_at(exponent) == -1
                else self._solve(base, level, depth)
            )
        if not sign_at(exponent):
            return None
        root = safe_power(sign * level, 1 / exponent)
        if (region := region_of(exponent)) is not None:
            exponent = region.restored(exponent)  # the user's symbols may be integers
        if exponent.is_even:
            values = [root, -root] if sign > 0 else []
        elif exponent.is_odd:
            values = [sign * root]
        elif exponent.is_integer and (region is None or -1 in region.signs(self._anywhere(base))):
            return None  # the solutions depend on its parity
        else:
            values = [root] if sign > 0 else []
        return _union(self._solve(base, value, depth) for value in values)

    def _rational(self, expr: sp.Expr, depth: int) -> Candidates:
        return rational_roots(expr, self.x)

    def _one_signed(self, expr: sp.Expr, depth: int) -> Candidates:
        """Terms that never differ in sign vanish only where each of them does."""
        if not expr.is_Add or len({self.sign(term) for term in expr.args}) > 1:
            return None
        strict = False
        for term in expr.args:
            is_one_signed = term.is_nonnegative or term.is_nonpositive
            if self.roots(term, depth) == [] and (is_one_signed or self._has_no_poles(term, depth)):
                strict = True
            elif not is_one_signed:
                return None
        return [] if strict and self.sign(expr.args[0]) else None

    def _one_kernel(self, expr: sp.Expr, depth: int) -> Candidates:
        """A rational function of one inner part, such as cos(x), exp(x) or sqrt(x)."""
        t = sp.Dummy("t", real=True)
        kernels = [k for k in expr.atoms(sp.Function, sp.Pow) if k.has(self.x)]
        kernels = [k for k in kernels if not (k.is_Pow and k.exp.is_Integer)]
        for kernel in sorted(kernels, key=sp.default_sort_key)[:4]:
            powers = {kernel: t}
            if isinstance(kernel, sp.exp):
                ratios = {k: k.exp / kernel.exp for k in kernels if isinstance(k, sp.exp)}
                powers |= {k: t**n for k, n in ratios.items() if n.is_Integer}
            elif kernel.is_Pow and kernel.base == self.x and kernel.exp == sp.S.Half:
                powers[self.x] = t**2
            outer = expr.xreplace(powers)
            levels = None if outer.has(self.x) else rational_roots(outer, t)
            if levels is not None:
                return _union(self._solve(kernel, level, depth) for level in levels)
        return None

    def _two_terms(self, expr: sp.Expr, depth: int) -> Candidates:
        """The sum a + b vanishes where b = 0 or a/b = -1, if that quotient is a single function."""
        if not expr.is_Add or len(expr.args) != 2:
            return None
        first, second = expr.args
        charge(expr, 15)
        factor, quotient = sp.powsimp(first / second).as_independent(self.x, as_Add=False)
        for sine in quotient.atoms(sp.sin):
            tangent = sp.tan(sine.args[0])
            ratio = sine / sp.cos(sine.args[0])
            quotient = {ratio: tangent, 1 / ratio: 1 / tangent}.get(quotient, quotient)
        if quotient.is_Mul or quotient.is_Add:
            return self._squared(first, second)
        zeros = self._solve(second, sp.S.Zero, depth)
        return _union([zeros, self._solve(quotient, -1 / factor, depth)])

    def _squared(self, first: sp.Expr, second: sp.Expr) -> Candidates:
        """The sum a + b vanishes only where a**2 = b**2, which may be free of square roots."""
        return rational_roots(first**2 - second**2, self.x)


_RECIPROCALS = {
    sp.sec: sp.cos,
    sp.csc: sp.sin,
    sp.cot: sp.tan,
    sp.sech: sp.cosh,
    sp.csch: sp.sinh,
    sp.coth: sp.tanh,
}
# For each function with poles or jumps: a function of its argument that vanishes at them.
_DIVISORS = {
    **dict.fromkeys((sp.tan, sp.sec), sp.cos),
    **dict.fromkeys((sp.cot, sp.csc), sp.sin),
    **dict.fromkeys((sp.coth, sp.csch, sp.acot, sp.log), sp.Id),
}
# For each function: its inverse, and its least and greatest value.
_INVERSES = {
    sp.exp: (sp.log, 0, sp.oo),
    sp.log: (sp.exp, -sp.oo, sp.oo),
    sp.sin: (sp.asin, -1, 1),
    sp.cos: (sp.acos, -1, 1),
    sp.tan: (sp.atan, -sp.oo, sp.oo),
    sp.sinh: (sp.asinh, -sp.oo, sp.oo),
    sp.cosh: (sp.acosh, 1, sp.oo),
    sp.tanh: (sp.atanh, -1, 1),
    sp.asin: (sp.sin, -sp.pi / 2, sp.pi / 2),
    sp.acos: (sp.cos, 0, sp.pi),
    sp.atan: (sp.tan, -sp.pi / 2, sp.pi / 2),
    sp.asinh: (sp.sinh, -sp.oo, sp.oo),
    sp.acosh: (sp.cosh, 0, sp.oo),
    sp.atanh: (sp.tanh, -sp.oo, sp.oo),
    sp.erf: (sp.erfinv, -1, 1),
    sp.erfc: (lambda level: sp.erfinv(1 - level), 0, 2),
}
_OPEN_RANGES = (sp.exp, sp.tanh, sp.atan, sp.erf, sp.erfc)


def _is_nonzero(constant: sp.Expr) -> bool:
    """Asking for the sign instead would split the parameters into needless cases."""
    region = region_of(constant)
    return (region is not None and 0 not in region.signs(constant)) or bool(sign_at(constant))


def _union(lists: Iterable[Candidates]) -> Candidates:
    union: list[sp.Expr] = []
    for found in lists:
        if found is None:
            return None
        union += found
    return union


def rational_roots(expr: sp.Expr, x: sp.Symbol) -> Candidates:
    """The real roots of the numerator of a rational function."""
    if not expr.is_rational_function(x) or degree_bound(expr, x) > _HIGHEST_DEGREE:
        return None
    numerator = expr.as_numer_denom()[0]
    numerator = numerator.xreplace({atom: atom.value for atom in numerator.atoms(Literal)})
    if not measured.fits_polynomial(numerator):
        return None
    coefficients = sp.Poly(numerator, x).all_coeffs()
    if not sign_at(coefficients[0]):
        return None
    monic = [c / coefficients[0] for c in coefficients]
    if not all(c.is_Rational for c in monic):
        return _low_degree_roots(monic)
    polynomial: Any = flint.fmpq_poly([flint.fmpq(int(c.p), int(c.q)) for c in reversed(monic)])
    return _union(_irreducible_roots(factor, x) for factor, _ in polynomial.numer().factor()[1])


def _irreducible_roots(polynomial: Any, x: sp.Symbol) -> Candidates:
    coefficients = [sp.Integer(int(c)) for c in reversed(polynomial.coeffs())]
    if len(coefficients) <= 3:
        return _low_degree_roots([c / coefficients[0] for c in coefficients])
    count = len(real_roots(polynomial))
    spend(count * 30 * polynomial.degree() ** 2)
    return [sp.CRootOf(sp.Poly(coefficients, x), index) for index in range(count)]


def _low_degree_roots(monic: list[sp.Expr]) -> Candidates:
    if len(monic) <= 2:
        return [-c for c in monic[1:]]
    if monic[-1] == 0:
        return _union([[sp.S.Zero], _low_degree_roots(monic[:-1])])
    if len(monic) > 3:
        return None
    centre = -monic[1] / 2
    square = measured.expanded(centre**2 - monic[2])
    sign = sign_at(square)
    if sign is None:
        return None
    return [] if sign < 0 else [centre - sp.sqrt(square), centre + sp.sqrt(square)]


def degree_bound(expr: sp.Expr, x: sp.Symbol) -> int:
    """A bound on the degrees in a rational function, found without expanding it."""
    if not expr.has(x):
        return 0
    if expr.is_Pow and expr.exp.is_Integer:
        return abs(int(expr.exp)) * degree_bound(expr.base, x)
    if expr.is_Add and expr.is_polynomial(x):
        return max(degree_bound(term, x) for term in expr.args)
    return sum(degree_bound(arg, x) for arg in expr.args) if expr.is_Add or expr.is_Mul else 1
