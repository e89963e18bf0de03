import pytest
import sympy as sp

from symsample._model.literals import exact
from symsample._model.problem import Problem


@pytest.fixture
def problem_of():
    """Make the problem for a formula in a real x, on one or more intervals."""

    def make(expr, *ends):
        expr = sp.S(expr)
        ends = [exact(sp.S(end)) for end in ends]
        intervals = tuple(zip(ends[::2], ends[1::2], strict=True))
        return Problem(exact(expr), sp.Symbol("x", real=True), intervals, written=expr)

    return make
