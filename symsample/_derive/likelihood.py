"""A formula multiplied over many observations, through sufficient statistics where they exist."""

import math
from collections import Counter
from collections.abc import Sequence

import sympy as sp
from flint import arb

from symsample._derive.algebra import substitute
from symsample._enclose.boxes import Field
from symsample._enclose.nodes import NotRealError
from symsample._enclose.precision import working_precision
from symsample._model.errors import InvalidDensityError, UnsupportedError
from symsample._model.literals import readable, shielded

Row = tuple[sp.Expr, ...]

_MOST_SEPARATE_TERMS = 1000
_PRECISIONS = (128, 2400)
_NOTHING = arb(2) ** -1200  # far below the doubles


class _Data:
    def __init__(self, variables: Sequence[sp.Symbol], rows: Sequence[Row]) -> None:
        self.variables, self.counts, self.n = variables, Counter(rows), len(rows)

    def each(self, expr: sp.Expr) -> list[tuple[sp.Expr, int]]:
        """The expression at each distinct observation, with its count."""
        if len(self.counts) > _MOST_SEPARATE_TERMS:
            raise UnsupportedError(
                f"the likelihood has no sufficient statistics, and then takes at most "
                f"{_MOST_SEPARATE_TERMS:,} distinct observations. Round the data, or use fewer."
            )
        return [
            (substitute(expr, dict(zip(self.variables, row, strict=True))), n)
            for row, n in self.counts.items()
        ]

    def statistic(self, expr: sp.Expr) -> sp.Expr:
        """The sum of a function of the observation alone, to 25 digits."""
        field = Field([expr], self.variables)
        for bits in _PRECISIONS:
            with working_precision(bits):
                total = sum((n * self._at(field, row) for row, n in self.counts.items()), arb(0))
                if total.rel_accuracy_bits() > 85:
                    return sp.Float(total.str(25, radius=False), 25) if total != 0 else sp.S.Zero
        if abs(total) < _NOTHING:
            return sp.S.Zero
        raise UnsupportedError(f"the sum of {readable(expr)} over the data could not be evaluated.")

    @staticmethod
    def _at(field: Field, row: Row) -> arb:
        try:
            value = field.at([arb(int(v.p)) / int(v.q) for v in row])
        except NotRealError:
            value = arb.nan()
        if not value.is_finite():
            raise InvalidDensityError(
                f"the likelihood is zero, infinite or undefined at the observation {float(row[0])}."
            )
        return value

    def total(self, expr: sp.Expr) -> sp.Expr:
        """The sum of an expression over the observations."""
        if not expr.has(*self.variables):
            return self.n * expr
        if len(self.variables) == 1 and expr.is_polynomial(*self.variables):
            return self._polynomial_total(expr, self.variables[0])
        if expr.is_Add:
            return sp.Add(*map(self.total, expr.args))
        weight, rest = expr.as_independent(*self.variables, as_Add=False)
        if weight != 1:
            return weight * self.total(rest)
        if rest.free_symbols <= set(self.variables):
            return self.statistic(rest)
        expanded = sp.expand(rest, log=False)
        if expanded != rest and sp.count_ops(expanded) < 200:
            return self.total(expanded)
        return sp.Add(*(n * value for value, n in self.each(rest)))

    def _polynomial_total(self, expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
        """By Taylor's formula about the mean, which keeps (mean - mu)**2 from cancelling."""
        # In integers, over one denominator: SymPy's fractions take a hundred times as long.
        unit = math.lcm(*{row[0].q for row in self.counts})
        whole = [(row[0].p * (unit // row[0].q), n) for row, n in self.counts.items()]
        first = sum(n * value for value, n in whole)
        mean = sp.Rational(first, self.n * unit)
        total, order = self.n * expr.xreplace({x: mean}), 0
        while (expr := expr.diff(x) / (order := order + 1)) != 0:
            if order > 1:
                moment = sum(n * (self.n * value - first) ** order for value, n in whole)
                total += expr.xreplace({x: mean}) * sp.Rational(moment, (self.n * unit) ** order)
        return total


def product_over(
    expr: sp.Expr, variables: Sequence[sp.Symbol], thetas: Sequence[sp.Symbol], rows: Sequence[Row]
) -> sp.Expr:
    """The product over the rows, without the factors that are free of the `thetas`."""
    data, factors, waiting = _Data(variables, rows), [], list(sp.Mul.make_args(expr))
    while waiting and rows:
        factor = waiting.pop()
        base, power = factor.as_base_exp()
        if not factor.has(*thetas):
            continue
        if base.is_Mul and base.has(*variables):
            waiting += [
                (part if part.is_nonnegative or power.is_integer else sp.Abs(part)) ** power
                for part in base.args
            ]
        elif not base.has(*variables):
            total = data.total(power)
            total = (
                total.as_independent(*thetas, as_Add=True)[1] if not base.has(*thetas) else total
            )
            factors.append(base ** (shielded(total) if total.is_Rational else total))
        elif base.free_symbols <= set(variables):
            factors.append(
                sp.exp(data.total(power.as_independent(*thetas, as_Add=True)[1] * sp.log(base)))
            )
        else:
            factors += [value ** shielded(sp.Integer(n)) for value, n in data.each(factor)]
    return sp.Mul(*factors)
