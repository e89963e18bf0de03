"""What a method for families answers, and the code that all of them share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
import sympy as sp

from symsample._audit.typed import NoValue, Typed
from symsample._codegen.breaks import exact_at_breaks
from symsample._codegen.functions import function_source
from symsample._codegen.module import kernel_names
from symsample._codegen.names import identifier
from symsample._codegen.printer import round_constants, to_numpy
from symsample._derive.assumptions import Assumptions, Substitution
from symsample._enclose.identities import spell_out
from symsample._kernels.rows import Values
from symsample._model.literals import readable
from symsample._model.problem import Problem
from symsample._model.steps import Guarantee, Step

_OWN_NAMES = (  # beside those that `identifier` knows
    *("from_logarithm", "sign", "waves", "is_ordinary", "keeps_accuracy"),
)
_SIGNS = {"positive": "> 0", "negative": "< 0", "nonnegative": ">= 0", "nonpositive": "<= 0"}


class RowLaw(Protocol):
    """Numeric functions of flat arrays, with a row of parameters for each element.

    NaN says that doubles cannot give this value, and the caller takes a slower way.
    """

    def log_density(self, x: Values, *rows: Values) -> Values:
        """The normalised log-density or log-mass."""

    def tail(self, x: Values, *rows: Values, lower: bool) -> Values:
        """The CDF if `lower`, else its complement."""

    def quantile(self, p: Values, *rows: Values, lower: bool) -> Values:
        """The inverse of `tail`, for levels strictly between 0 and 1."""


class Need(NamedTuple):
    """Code for a condition on the parameters that it names, and its meaning."""

    code: str
    meaning: str
    symbols: Sequence[sp.Symbol]
    is_proof: bool = True  # values that fail it give no density
    closer: str = ""  # for a test of accuracy: the function that judges the rows that fail it


@dataclass(frozen=True)
class RowPlan:
    """Code that ends in `def draw_rows(size, rng, *parameters)`, with its justification."""

    method: str
    guarantee: Guarantee
    summary: str
    blocks: tuple[str, ...]
    steps: tuple[Step, ...]
    needs: tuple[Need, ...] = ()
    law: Callable[[dict[str, Any]], RowLaw] | None = None  # from the executed module
    # For functions of the blocks, by name: the same in ball arithmetic, at one point.
    referees: Mapping[str, Callable[..., float]] = field(default_factory=dict)


class Setting:
    """A family's problem, and the names that its parameters have in code."""

    def __init__(self, problem: Problem, prefix: str = "") -> None:
        self.problem, self.prefix, self.parameters = problem, prefix, problem.parameters
        orders = [
            lo <= hi if problem.discrete else lo < hi
            for lo, hi in problem.intervals
            if not (lo.is_infinite or hi.is_infinite)
        ]
        self.relations = tuple(
            r for r in dict.fromkeys((*problem.relations, *orders)) if r is not sp.true
        )
        self.known = Assumptions(problem.parameters, self.relations)
        self.names = argument_names(problem.parameters)
        self.arguments = ", ".join(self.names.values())
        self.size = self.local("size")
        self.factor, self.shape = _factor_and_shape(problem.expr, problem.variable)
        self.valid: list[Substitution] = []  # values at which it is known to be a density

    def sign_at(self, factor: sp.Expr, values: Mapping[sp.Symbol, Any]) -> int:
        """The sign of a factor without the variable; 0 where it is 0 or has no real value.

        A factor that Arb cannot evaluate is taken to be positive.
        """
        if self.known.signs(factor) == {1}:
            return 1
        ball = Typed(factor, list(values)).ball(*values.values(), accuracy=4, most_bits=256)
        if isinstance(ball, NoValue):
            return int(ball is NoValue.UNDECIDED)
        return -1 if ball < 0 else int(not ball.is_zero())

    def local(self, name: str) -> str:
        """A name that no parameter has."""
        return identifier(name, self.names.values())

    def code(self, expr: sp.Basic) -> str:
        """An expression in the parameters."""
        return to_numpy(round_constants(spell_out(expr)), self.names)

    def exact_code(self, expr: sp.Basic) -> str:
        """The same, where no rounding may move a floor or turn a comparison."""
        return self.code(exact_at_breaks(expr, self.parameters))

    def function(self, name: str, first: sp.Symbol | None, expr: sp.Expr, summary: str) -> str:
        """`def name(first, *parameters)`."""
        arguments = [*([first] if first is not None else []), *self.parameters]
        return function_source(self.prefix + name, arguments, expr, summary, names=self.names)

    def draw_rows(self, summary: str, *lines: str) -> str:
        """`def draw_rows`, with these lines as its body."""
        head = (
            f'def {self.prefix}draw_rows({self.size}, rng, {self.arguments}):\n    """{summary}"""'
        )
        return "\n    ".join([head, *lines])

    def need(self, relation: sp.Basic, meaning: str) -> Need:
        """A relation that is tested when values are bound."""
        symbols = [p for p in self.parameters if p in relation.free_symbols]
        shown = readable(relation)
        text = f"{shown.lhs} != {shown.rhs}" if isinstance(shown, sp.Ne) else shown
        return Need(self.exact_code(relation), meaning.format(text), symbols)

    def unless_known(self, relations: Sequence[sp.Basic]) -> tuple[Need, ...]:
        """The conditions for a proper density that do not follow from the assumptions."""
        open_ones = [r for r in dict.fromkeys(relations) if not self.known.holds(r)]
        return tuple(self.need(r, "the density is improper unless {}") for r in open_ones)

    def assuming(self, relations: Sequence[sp.Basic]) -> tuple[Need, ...]:
        """The same for conditions that a method needs, and a density may not."""
        open_ones = [r for r in dict.fromkeys(relations) if not self.known.holds(r)]
        return tuple(self.need(r, "this code needs {}")._replace(is_proof=False) for r in open_ones)

    def columns(self, points: Sequence[Substitution]) -> list[Values]:
        """Each parameter's values at some points."""
        return [np.array([float(point[p]) for point in points]) for p in self.parameters]


def _factor_and_shape(expr: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    factor, shape = expr.as_independent(x, as_Add=False)
    for call in sp.Mul.make_args(shape):
        if isinstance(call, sp.exp):
            constant, varying = call.exp.as_independent(x, as_Add=True)
            if constant != 0 and constant.is_rational_function():
                factor *= sp.exp(constant)
                shape = shape.xreplace({call: sp.exp(varying)})
    return factor, shape


def declared_needs(symbol: sp.Symbol, name: str) -> Iterator[Need]:
    """What a symbol's own assumptions ask of its values, which have this name in code."""
    if symbol.is_integer:
        yield Need(f"{name} % 1 == 0", f"{symbol} must be an integer", [symbol])
    tests = [test for fact, test in _SIGNS.items() if getattr(symbol, f"is_{fact}")]
    for test in tests[:1] or ["!= 0"] * bool(symbol.is_nonzero):
        yield Need(f"{name} {test}", f"it is assumed that {symbol} {test}", [symbol])


def argument_names(parameters: Sequence[sp.Symbol]) -> dict[sp.Symbol, str]:
    """Legal names that differ; a name that is legal as it is has the first claim on it."""
    names: dict[sp.Symbol, str] = {}
    for symbol in sorted(parameters, key=lambda symbol: identifier(symbol.name) != symbol.name):
        names[symbol] = identifier(symbol.name, {*names.values(), *kernel_names(), *_OWN_NAMES})
    return {symbol: names[symbol] for symbol in parameters}
