"""Solve G(x) = level on a piece where G is strictly monotone, by undoing G from the outside in.

If G = h(g(x)) is one-to-one and continuous then so is g, and so is h on the values of g. These
values therefore lie on a single monotone branch of h, and one sample tells which.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import sympy as sp

from symsample._derive import measured
from symsample._derive.algebra import (
    coefficients,
    combine,
    distributed,
    exponential,
    is_line,
    line,
    logarithm,
    power,
    substitute,
    terms,
)
from symsample._derive.numeric import evaluate
from symsample._derive.oracle import Scope, Stuck, plain
from symsample._derive.parameters import region_of
from symsample._derive.pieces import SYMPY_FAILURES
from symsample._derive.product import Product
from symsample._derive.radicals import Radicals
from symsample._derive.roots import Stretch, degree_bound
from symsample._enclose.precision import working_precision
from symsample._model.budget import charge

_HALF = sp.S.Half
_MOST_STEPS = 40
_ONE_TO_ONE = {
    sp.log: exponential,
    sp.atan: sp.tan,
    sp.asin: sp.sin,
    sp.acos: sp.cos,
    sp.sinh: sp.asinh,
    sp.tanh: sp.atanh,
    sp.asinh: sp.sinh,
    sp.acosh: sp.cosh,
    sp.atanh: sp.tanh,
    sp.erf: sp.erfinv,
    sp.erfc: lambda level: sp.erfinv(1 - level),  # SymPy cannot evaluate erfcinv
}


def _in_lowest_terms(expr: sp.Expr, t: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    top, bottom = expr.as_numer_denom()
    if bottom.has(t) and all(atom == t or atom.is_Rational for atom in expr.atoms()):
        top, bottom = measured.cancelled(expr).as_numer_denom()
    return top, bottom


@dataclass
class Inverter:
    """Solves for x on one piece. Levels are formulas in u."""

    scope: Scope
    stretch: Stretch
    u: sp.Symbol
    methods: list[str] = field(default_factory=list)
    steps: int = 0

    @property
    def _radicals(self) -> Radicals:
        return Radicals(self.scope, self.stretch, self.methods)

    def solve(self, expr: sp.Expr, level: sp.Expr) -> sp.Expr:
        """The x at which `expr` equals `level`. Raises `Stuck` where no rule finds it."""
        x = self.scope.x
        self.steps += 1
        charge(sp.Tuple(expr, level), 10)
        parts = terms(expr, x)
        level = level - parts.pop(sp.S.One, 0)
        if not parts or self.steps > _MOST_STEPS:
            raise Stuck
        if len(parts) == 1:
            expr, factor = parts.popitem()
            level = self._scaled(level, 1 / factor)
            if expr == x:
                return level
            if not expr.is_Mul:
                return self._peel(expr, level)
        else:
            expr = combine(parts)
        for rule in (
            self._slope_sine,
            self._rational,
            self._powers,
            self._logs,
            self._lambert,
            self._one_wave,
            self._in_slope_sine,
        ):
            signs, methods = len(self.scope.search.signs), len(self.methods)
            try:
                return rule(expr, level)
            except (Stuck, *SYMPY_FAILURES):
                del self.scope.search.signs[signs:], self.methods[methods:]
        raise Stuck

    def _scaled(self, level: sp.Expr, factor: sp.Expr = sp.S.One) -> sp.Expr:
        """level*factor, as pi*(u - 1/2) or c*(1 - u) where it is such a line."""
        parts = {key: distributed(c, factor) for key, c in terms(level, self.u).items()}
        if parts.keys() == {sp.S.One, self.u} and not parts[self.u].is_Rational:
            ratio = parts[sp.S.One] / parts[self.u]
            if ratio == -1:
                return -parts[self.u] * (1 - self.u)
            if ratio.is_Rational:
                return parts[self.u] * (self.u + ratio)
        return combine(parts)

    def _log_of_level(self, level: sp.Expr) -> sp.Expr:
        """log(a + b u) as log(a) + log(1 + b u/a), and the log of odds as one fraction."""
        u = self.u
        if is_line(level, u):
            intercept, slope = line(level, u)
            if not (intercept.is_Add or intercept.is_Rational) and self._is_positive(intercept):
                ratio = sp.powsimp(distributed(slope, 1 / intercept), combine="exp")
                return logarithm(intercept) + sp.log(1 + ratio * u)
        elif level.is_rational_function(u):
            top, bottom = (measured.multiplied_out(part) for part in level.as_numer_denom())
            if top.has(u) and bottom.has(u):
                if bottom.xreplace({u: _HALF}).is_negative:
                    top, bottom = -top, -bottom
                if top.xreplace({u: 0}) != 0 and bottom.xreplace({u: 0}) == 0:
                    return -sp.log(bottom / top)
                return sp.log(top / bottom)
        return logarithm(level)

    def _is_positive(self, constant: sp.Expr) -> bool:
        """For a matter of spelling, which is not worth a split into cases."""
        region = region_of(constant)
        return region.signs(constant) == {1} if region else self.scope.oracle.sign(constant) > 0

    def _branch(
        self, outer: sp.Expr, inner: sp.Expr, y: sp.Symbol, branches: Iterable[sp.Expr]
    ) -> sp.Expr:
        """The one formula in y that gives `inner` when y is `outer`."""
        with working_precision(512):
            level, target = self.scope.value(outer), self.scope.value(inner)
            errors = [(b, abs(evaluate(b, {y: level}) - target)) for b in dict.fromkeys(branches)]
            fitting = [b for b, error in errors if error < abs(target) * 1e-40]
        if len(fitting) != 1:
            raise Stuck
        return fitting[0]

    def _peel(self, expr: sp.Expr, level: sp.Expr) -> sp.Expr:
        if expr.is_Pow and not expr.exp.has(self.scope.x):
            return self.solve(expr.base, self._root(expr.base, plain(expr.exp), level))
        if len(expr.args) != 1:
            raise Stuck
        inner = expr.args[0]
        if isinstance(expr, sp.exp):
            return self.solve(inner, self._log_of_level(level))
        if expr.func in _ONE_TO_ONE:
            if isinstance(expr, sp.erf | sp.erfc):
                self.scope.leave_elementary()
            return self.solve(inner, _ONE_TO_ONE[expr.func](level))
        if not isinstance(expr, sp.sin | sp.cos | sp.tan | sp.cot):
            raise Stuck
        # Count half turns: sin and tan are monotone around k*pi, cos and cot just above it.
        centred = isinstance(expr, sp.sin | sp.tan)
        turns = self.scope.value(sp.floor(inner / sp.pi + (_HALF if centred else 0))).unique_fmpz()
        if turns is None:
            raise Stuck
        k = int(turns)
        flip = -1 if k % 2 else 1
        angle = {
            sp.sin: lambda: flip * sp.asin(level),
            sp.cos: lambda: sp.acos(flip * level),
            sp.tan: lambda: sp.atan(level),
            sp.cot: lambda: sp.pi / 2 - sp.atan(level),
        }[expr.func]()
        return self.solve(inner, k * sp.pi + angle)

    def _root(self, base: sp.Expr, exponent: sp.Expr, level: sp.Expr) -> sp.Expr:
        """The value of `base` at which base**exponent is `level`."""
        if exponent == -1:
            return 1 / level
        if not exponent.is_Integer:
            return power(level, 1 / exponent)
        if exponent.is_odd and exponent > 0 and self.stretch.roots(base) != []:
            return sp.sign(level) * power(sp.Abs(level, evaluate=False), 1 / exponent)
        value = self.scope.value(base)
        if not (value > 0 or value < 0):
            raise Stuck
        side = 1 if value > 0 else -1
        return side * power(self._scaled(level, sp.Integer(side) ** exponent), 1 / exponent)

    def _slope_sine(self, expr: sp.Expr, level: sp.Expr) -> sp.Expr:
        """s/sqrt(a s**2 + d) = y has the one solution s = y sqrt(d/(1 - a y**2))."""
        x, f = self.scope.x, Product.of(expr, self.scope)
        if len(f.powers) != 2 or f.exponent != 0:
            raise Stuck
        (s, n), (base, p) = sorted(f.powers.items(), key=lambda item: bool(item[1].is_negative))
        t = sp.Dummy("t", real=True)
        parts = terms(s, x)
        intercept = parts.pop(sp.S.One, 0)
        inner, slope = parts.popitem()
        outer = base.xreplace({inner: (t - intercept) / slope})
        shape = [] if outer.has(x) else coefficients(outer, t, 2) or []
        if len(shape) != 3 or shape[1] != 0 or n + 2 * p != 0:
            raise Stuck
        y = self._root(s, n, self._scaled(level, 1 / f.constant)) if n != 1 else level / f.constant
        if self.scope.sign(shape[0]) < 0:
            return self.solve(s, y * sp.sqrt(-shape[0]) / sp.sqrt(shape[2] * y**2 - 1))
        return self.solve(s, y * sp.sqrt(shape[0]) / sp.sqrt(1 - shape[2] * y**2))

    def _in_slope_sine(self, expr: sp.Expr, level: sp.Expr) -> sp.Expr:
        """A polynomial in t = x/sqrt(a x**2 + d), as is the CDF of Student's law for even n."""
        x, t = self.scope.x, sp.Dummy("t", real=True)
        [base] = {p.base for p in expr.atoms(sp.Pow) if p.base.has(x) and not p.exp.is_Integer}
        shape = coefficients(base, x, 2) or []
        if len(shape) != 3 or shape[1] != 0 or not all(c.is_positive for c in shape[::2]):
            raise Stuck
        root, sine = sp.Dummy("root", positive=True), x / sp.sqrt(base)
        halves = {p: root ** (2 * p.exp) for p in expr.atoms(sp.Pow) if p.base == base}
        outer = measured.expanded(expr.xreplace(halves).xreplace({x: t * root}))
        outer = measured.cancelled(outer.subs(root**2, shape[0] / (1 - shape[2] * t**2)))
        polynomial = None if outer.has(root) else coefficients(outer, t, 3)
        if polynomial is None:
            raise Stuck
        y = sp.Dummy("y", real=True)
        branches = self._radicals.roots([polynomial[0] - y, *polynomial[1:]], y, sine)
        return self._slope_sine(
            sine, self._inserted(self._branch(expr, sine, y, branches), y, level)
        )

    def _rational(self, expr: sp.Expr, level: sp.Expr) -> sp.Expr:
        """A rational function of one inner part, of degree at most three."""
        t, y = sp.Dummy("t", real=True), sp.Dummy("y", real=True)
        for kernel, outer in self._in_one_kernel(expr, t):
            if degree_bound(outer, t) > 12:
                continue
            top, bottom = _in_lowest_terms(outer, t)
            above, below = coefficients(top, t), coefficients(bottom, t)
            if above is None or below is None:
                continue
            size = max(len(above), len(below))
            above, below = (p + [sp.S.Zero] * (size - len(p)) for p in (above, below))
            equation = [a - y * b for a, b in zip(above, below, strict=True)]
            stride = sp.igcd(0, *(k for k, c in enumerate(equation) if c != 0))
            inner = power(kernel, stride)
            branches = self._radicals.roots(equation[::stride], y, inner)
            if branches:
                root = self._branch(expr, inner, y, branches)
                return self.solve(inner, self._inserted(root, y, level))
        raise Stuck

    def _inserted(self, formula: sp.Expr, y: sp.Symbol, level: sp.Expr) -> sp.Expr:
        """The formula at y = level, with each line in y multiplied out."""
        lines = {
            part: self._scaled(substitute(part, {y: level}))
            for part in sp.preorder_traversal(formula)
            if is_line(part, y)
        }
        return substitute(formula, lines)

    def _in_one_kernel(self, expr: sp.Expr, t: sp.Symbol) -> Iterable[tuple[sp.Expr, sp.Expr]]:
        """Ways to write `expr` as a rational function of t, with what t stands for."""
        x, oracle = self.scope.x, self.scope.oracle
        if expr.is_rational_function(x):
            yield x, expr.xreplace({x: t})
        parts = [p for p in sp.preorder_traversal(expr) if p.has(x) and p != x]
        parts = list(dict.fromkeys(p for p in parts if p.is_Pow or isinstance(p, sp.Function)))
        for kernel in parts[:6]:
            base, unit = kernel.as_base_exp()
            replacements = {kernel: t}
            if kernel.is_Pow or isinstance(kernel, sp.exp):
                related = {p: p.as_base_exp()[1] for p in parts if p.as_base_exp()[0] == base}
                if base.has(x):
                    related[base] = sp.S.One
                ratios = {p: oracle.multiply(e, 1 / plain(unit)) for p, e in related.items()}
                ratios = {p: r for p, r in ratios.items() if r.is_Rational and r.q <= 3}
                finest = sp.ilcm(1, 1, *(r.q for r in ratios.values()))
                kernel = power(kernel, sp.Rational(1, finest)) if finest > 1 else kernel
                replacements = {p: t ** (r * finest) for p, r in ratios.items() if abs(r) < 13}
            outer = expr.xreplace(replacements)
            if not outer.has(x) and outer.is_rational_function(t) and outer != t:
                yield kernel, outer

    def _powers(self, expr: sp.Expr, level: sp.Expr) -> sp.Expr:
        """A product of powers is a power of a product with whole exponents."""
        f = Product.of(expr, self.scope)
        if not f.powers or (len(f.powers) == 1 and f.exponent == 0):
            raise Stuck
        sides = {base: self.scope.sign(base) for base in f.powers}
        sign = sp.Mul(*(sides[base] ** e for base, e in f.powers.items() if e.is_Integer))
        level = self._scaled(level, sign / f.constant)
        for unit in sorted(f.powers.values(), key=self._fractions_first):
            ratios = {b: self.scope.oracle.multiply(e, 1 / unit) for b, e in f.powers.items()}
            inner = sp.Mul(*(power(sides[base] * base, r) for base, r in ratios.items()))
            inner *= exponential(f.exponent / unit)
            try:
                return self._rational(inner, power(level, 1 / unit))
            except Stuck:
                continue
        raise Stuck

    def _fractions_first(self, exponent: sp.Expr) -> tuple[bool, float]:
        return exponent.is_Integer, -abs(float(self.scope.value(exponent)))

    def _logs(self, expr: sp.Expr, level: sp.Expr) -> sp.Expr:
        """A sum of logs is the log of a product."""
        parts = terms(expr, self.scope.x)
        logs = [key for key in parts if isinstance(key, sp.log)]
        if not logs or not parts.keys() <= {*logs, self.scope.x}:
            raise Stuck
        unit = min((parts[key] for key in logs), key=lambda c: abs(self.scope.value(c)).mid())
        product = sp.Mul(*(exponential(key * plain(c / unit)) for key, c in parts.items()))
        return self._rational(product, exponential(self._scaled(level, 1 / unit)))

    def _lambert(self, expr: sp.Expr, level: sp.Expr) -> sp.Expr:
        """The forms a exp(p s) + b s and (a + b s) exp(p s), in a log or another inner part s."""
        x = self.scope.x
        if self.scope.search.elementary:
            raise Stuck
        logs = [part for part in expr.atoms(sp.log) if part.has(x)]
        growths = [part for part in expr.atoms(sp.exp) if part.has(x)]
        if len(logs) + len(growths) != 1:
            raise Stuck
        inner = logs[0] if logs else growths[0].exp
        scope = self.scope.substituted(inner)
        s, y = scope.x, sp.Dummy("y", real=True)
        outer = self._in_terms_of(expr, inner, s)
        found: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = {}
        for term, c in terms(measured.multiplied_out(outer), s).items():
            f = Product.of(term, scope)
            if f.powers not in ({}, {s: 1}):
                raise Stuck
            key = (f.powers.get(s, 0), f.exponent / s)
            found[key] = found.get(key, 0) + c * f.constant
        rest = y - found.pop((0, 0), 0)
        rates = {rate for _, rate in found} - {0}
        if len(rates) != 1:
            raise Stuck
        p = rates.pop()
        a = found.pop((0, p), sp.S.Zero)
        if found.keys() == {(1, p)}:
            b = found[1, p]
            z, shift, side = p * rest / b * exponential(p * a / b), -a / b, 1
        elif found.keys() == {(1, 0)}:
            b = found[1, 0]
            z, shift, side = p * a / b * sp.exp(p * rest / b), rest / b, -1
        else:
            raise Stuck
        branches = [shift + side * sp.LambertW(z, k, evaluate=False) / p for k in (0, -1)]
        self.methods.append("Lambert's W on the branch that fits")
        root = self._branch(expr, inner, y, branches)
        return self.solve(inner, self._inserted(root, y, level))

    def _in_terms_of(self, expr: sp.Expr, inner: sp.Expr, s: sp.Symbol) -> sp.Expr:
        x = self.scope.x
        argument, value = (inner.args[0], sp.exp(s)) if isinstance(inner, sp.log) else (inner, s)
        parts = terms(argument, x)
        constant = parts.pop(sp.S.One, 0)
        replacements = {inner: s, argument: value}
        if len(parts) == 1:
            key, factor = parts.popitem()
            replacements[key] = (value - constant) / factor
            if key.is_Pow and not plain(key.exp).is_even:
                replacements[key.base] = power(replacements[key], 1 / plain(key.exp))
        outer = substitute(expr, replacements)
        if outer.has(x):
            raise Stuck
        return outer

    def _one_wave(self, expr: sp.Expr, level: sp.Expr) -> sp.Expr:
        """The sum a sin(z) + b cos(z) is one shifted wave."""
        x = self.scope.x
        parts = terms(expr, x)
        if not all(isinstance(key, sp.sin | sp.cos) for key in parts):
            raise Stuck
        angle = min((key.args[0] for key in parts), key=lambda z: abs(self.scope.value(z)).mid())
        if parts.keys() != {sp.sin(angle), sp.cos(angle)}:
            raise Stuck
        a, b = parts[sp.sin(angle)], parts[sp.cos(angle)]
        size = self.scope.sign(a) * sp.sqrt(a**2 + b**2)
        wave = sp.sin(angle + sp.atan(b / a), evaluate=False)
        return self._peel(wave, self._scaled(level, 1 / size))
