"""Real formulas for the roots of quadratics, cubics and pure powers."""

from dataclasses import dataclass

import sympy as sp

from symsample._derive import measured
from symsample._derive.algebra import Polynomial, composed, power
from symsample._derive.oracle import Scope
from symsample._derive.roots import Stretch


@dataclass
class Radicals:
    """Solves polynomial equations on one piece, and adds the formulas it uses to `methods`."""

    scope: Scope
    stretch: Stretch
    methods: list[str]

    def roots(self, equation: Polynomial, y: sp.Symbol, inner: sp.Expr) -> list[sp.Expr]:
        """Formulas in y for the real roots, each real on a whole monotone branch."""
        if len(equation) == 2:
            return [-equation[0] / equation[1]]
        if len(equation) == 3:
            self.methods.append("the quadratic formula")
            c, b, a = equation
            if not a.has(y):
                self.scope.oracle.sign(a)  # which root fits depends on it
            if a.has(y):
                root = sp.sqrt(measured.multiplied_out(b**2 - 4 * a * c, powers=True))
                return [(-b + side * root) / (2 * a) for side in (1, -1)]
            centre = -b / (2 * a)
            root = sp.sqrt(measured.multiplied_out(centre**2 - c / a, powers=True))
            return [centre + root, centre - root]
        if any(c.has(y) for c in equation[1:]):
            return []
        degree = len(equation) - 1
        centre = -equation[-2] / (degree * equation[-1])
        q, *middle = composed([c / equation[-1] for c in equation], [centre, sp.S.One])[:-1]
        present = [k + 1 for k, c in enumerate(middle) if not self.scope.oracle.is_zero(c)]
        if not present:
            size = power(sp.Abs(q, evaluate=False), sp.Rational(1, degree))
            if degree % 2:
                return [centre - sp.sign(q) * size]
            return [centre + side * power(-q, sp.Rational(1, degree)) for side in (1, -1)]
        if degree == 4 and present == [2]:
            squares = self.roots([q, middle[1], sp.S.One], y, inner)
            return [centre + side * sp.sqrt(square) for square in squares for side in (1, -1)]
        roots = self._cubic_roots(middle[0], q, inner - centre) if degree == 3 else []
        return [centre + root for root in roots]

    def _cubic_roots(self, p: sp.Expr, q: sp.Expr, s: sp.Expr) -> list[sp.Expr]:
        """The roots of s**3 + p s + q, by the triple-angle identities."""
        self.methods.append("the triple-angle formula for a cubic")
        sign = self.scope.oracle.sign(p)
        radius = 2 * sp.sqrt(sign * p / 3)
        z = measured.multiplied_out(-4 * q / radius**3)
        if sign > 0:
            return [radius * sp.sinh(sp.asinh(z) / 3)]
        side = 1 if self.scope.value(s) > 0 else -1
        if self.scope.value(side * s - radius / 2) < 0:
            return [-radius * sp.sin(sp.asin(z) / 3)]
        # An outer branch passes from cos to cosh where |s| is the radius.
        near, far = sp.cos(sp.acos(side * z) / 3), sp.cosh(sp.acosh(side * z) / 3)
        if self.stretch.roots(side * s - radius) == []:
            return [side * radius * near, side * radius * far]
        self.scope.leave_elementary()
        return [side * radius * sp.Piecewise((near, side * z <= 1), (far, True))]
