"""The value of a formula at a point where it has only a limit."""

from collections.abc import Iterator
from contextlib import suppress

import sympy as sp

from symsample._derive.assumptions import Assumptions, Substitution
from symsample._derive.limits import Approach
from symsample._derive.numeric import arb, evaluate
from symsample._derive.oracle import Oracle, Stuck
from symsample._derive.pieces import SYMPY_FAILURES
from symsample._derive.search import searched_limit
from symsample._derive.time_limit import Deadline
from symsample._enclose.precision import working_precision


def limit_at(
    expr: sp.Expr,
    x: sp.Symbol,
    point: sp.Expr,
    side: int,
    assumptions: Assumptions,
    deadline: Deadline | None,
) -> sp.Expr | None:
    """The checked limit from above (side 1) or below (side -1); None if none is found."""

    def candidates() -> Iterator[sp.Expr]:
        with suppress(Stuck, *SYMPY_FAILURES):
            yield Approach(x, point, side, Oracle(assumptions=assumptions)).limit(expr)
        with suppress(Stuck):
            if deadline is not None:
                yield searched_limit(expr, x, point, side, deadline)

    samples = assumptions.samples(5 if assumptions.symbols else 1)
    for limit in candidates():
        if all(_approaches(expr, x, point, side, limit, sample) for sample in samples):
            return limit
    return None


def _approaches(
    expr: sp.Expr, x: sp.Symbol, point: sp.Expr, side: int, limit: sp.Expr, sample: Substitution
) -> bool:
    with working_precision(8192):
        values = {symbol: evaluate(value, {}) for symbol, value in sample.items()}
        far, near, nearest = (
            evaluate(expr, values | {x: evaluate(point, values) + side * arb(2) ** -bits})
            for bits in (32, 256, 1024)
        )
        if limit in (sp.oo, -sp.oo):
            sign = 1 if limit is sp.oo else -1
            return bool(sign * (nearest - near) > sign * (near - far) / 2 > 0)
        target = evaluate(limit, values)
        error = abs(nearest - target)
        # The second test is for limits that are reached as slowly as that of 1/log(x).
        return bool(error < abs(target) * 1e-20 or error < abs(near - target) / 2)
