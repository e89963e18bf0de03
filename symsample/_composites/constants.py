"""A factor that is free of the variables decides nothing of a joint law, but by its sign."""

from dataclasses import dataclass, replace

import sympy as sp

from symsample._audit.typed import NoValue
from symsample._derive.assumptions import Assumptions
from symsample._derive.constant_factor import split_factor
from symsample._model.errors import InvalidDensityError, UnsupportedError
from symsample._model.literals import readable
from symsample._model.problem import JointProblem
from symsample._model.wording import brief
from symsample._nesting.truth import Named, Truth
from symsample._nesting.unit import Body


@dataclass(frozen=True)
class Constant:
    """The factor that was taken off, which is positive wherever the density is one."""

    whole: sp.Expr
    unproved: sp.Expr  # the part whose sign the assumptions leave open
    known: Assumptions

    def taken_off(self, truth: Truth) -> Truth:
        """The typed formula over the factor. What is left may be free of all parameters."""
        if self.whole == 1:
            return truth
        for point in self.known.samples(24):
            values = {symbol.name: value for symbol, value in point.items()}
            if not isinstance(factor := Named(self.whole)(values), NoValue) and factor > 0:
                return truth.over(Named(self.whole), values)
        return truth.over(Named(self.whole), None)

    def require_positive(self, body: Body) -> bool:
        """Have the sign tested at `bind`; False if it could be checked only at some values."""
        if self.unproved == 1:
            return True
        # A special function that underflows is not refused for that.
        test = sp.Gt if self.unproved.is_rational_function() else sp.Ge
        signs = sp.Mul(*(sp.sign(f, evaluate=False) for f in sp.Mul.make_args(self.unproved)))
        try:
            body.require(
                test(signs, 0, evaluate=False), "the density must be positive", in_doubles=True
            )
        except UnsupportedError:
            for point in (*self.known.samples(8), *self.known.edge_samples):
                value = Named(self.unproved)({s.name: v for s, v in point.items()})
                if value is NoValue.NOT_REAL or (not isinstance(value, NoValue) and value < 0):
                    where = ", ".join(f"{symbol} = {value}" for symbol, value in point.items())
                    raise InvalidDensityError(
                        f"the factor {brief(readable(self.unproved))} is negative or complex at "
                        f"{where}. Leave it out, or assume more of the parameters."
                    ) from None
            return False
        return True


def without_constant(problem: JointProblem) -> tuple[JointProblem, Constant]:
    """The problem less its factors in parameters alone and its awkward numbers, and those."""
    variables = [limit[0] for limit in problem.limits]
    awkward, expr = split_factor(problem.expr, [*variables, *problem.parameters])
    problem = replace(problem, expr=expr)
    known = Assumptions(problem.parameters, problem.relations)
    kept, taken = list[sp.Expr](), list[sp.Expr]()
    for factor in sp.Mul.make_args(_with_common_factor(problem.expr, problem)):
        parts = [factor]
        if isinstance(factor, sp.exp) and problem.parameters:
            parts = [
                sp.exp(term) for term in factor.args[0].as_independent(*variables, as_Add=True)
            ]
        for part in parts:
            (taken if part.free_symbols and not part.has(*variables) else kept).append(part)
    if not taken:
        return problem, Constant(awkward, sp.S.One, known)
    unproved = sp.Mul(*(factor for factor in taken if not known.sign(factor)))
    sign = sp.Mul(*(known.sign(factor) or 1 for factor in taken))
    expr = sign * sp.Mul(*kept)
    if unproved != 1:
        # The sign of a number goes with the factors whose sign is open, as in -log(p).
        number = sp.sign(expr.as_coeff_Mul()[0])
        expr, sign, unproved = number * expr, number * sign, number * unproved
        if not all(known.signs(f) <= {0, 1} for f in sp.Mul.make_args(expr)):
            # The rest may change sign with the parameters too, so only a positive factor can go.
            samples = ({s.name: v for s, v in point.items()} for point in known.samples(8))
            values = map(Named(unproved), samples)
            if any(isinstance(value, NoValue) or not value > 0 for value in values):
                return problem, Constant(awkward, sp.S.One, known)
    used = sp.Tuple(expr, *problem.limits).free_symbols
    parameters = tuple(symbol for symbol in problem.parameters if symbol in used)
    rest = replace(problem, expr=expr, parameters=parameters)
    return rest, Constant(awkward * sign * sp.Mul(*taken), unproved, known)


def _with_common_factor(expr: sp.Expr, problem: JointProblem) -> sp.Expr:
    return sp.factor_terms(expr) if expr.is_Add and problem.parameters else expr
