"""What posteriors and the Fisher information both need of a likelihood."""

from collections.abc import Iterable

import sympy as sp

from symsample._composites.conditions import support_relations
from symsample._density import Density
from symsample._derive.assumptions import Assumptions
from symsample._derive.regions import relation_for
from symsample._derive.signs import ANY, own_signs
from symsample._derive.time_limit import Deadline
from symsample._joint.cells import Space
from symsample._joint.integrals import gaussian_total
from symsample._model.description import pose_joint
from symsample._model.errors import InvalidDensityError
from symsample._model.literals import exact
from symsample._model.problem import JointProblem

_FEW = 12  # masses that are added up one by one, which gives a formula without cases


def _few_terms(problem: JointProblem) -> list[sp.Expr]:
    """All the masses, if they are few, and rational in the parameters."""
    ((k, lo, hi), *others) = problem.limits
    is_few = lo.is_Integer and (hi - lo).is_Integer and hi - lo < _FEW
    if others or not (problem.discrete and is_few):
        return []
    terms = [problem.expr.xreplace({k: sp.Integer(value)}) for value in range(lo, hi + 1)]
    total = sp.Add(*terms)
    return terms if total.is_rational_function() and not total.has(sp.nan, sp.zoo) else []


def where_masses_hold(problem: JointProblem, thetas: Iterable[sp.Symbol]) -> list[sp.Basic]:
    """The conditions for listed masses not to be negative, where the assumptions fall short."""
    known, own = Assumptions(problem.parameters, problem.relations), set(thetas)
    doubted = (t for t in _few_terms(problem) if t.free_symbols <= own and -1 in known.signs(t))
    return [t >= 0 for t in doubted if t.free_symbols and known.given(t < 0).samples(1)]


def normalised(likelihood: Density, deadline: Deadline) -> tuple[JointProblem, sp.Expr]:
    """The likelihood's problem, and its normaliser in the same symbols."""
    problem = pose_joint(likelihood._description)
    if terms := _few_terms(problem):
        return problem, sp.factor(sp.Add(*terms))
    if len(problem.limits) > 1 and not problem.discrete:
        space = Space([likelihood._description])
        cells, xs = (
            space.cells(likelihood._description),
            list(map(space.posed, likelihood.variables)),
        )
        if len(cells) == 1 and (mass := gaussian_total(space, cells[0], xs)) is not None:
            return problem, in_symbols_of(problem, mass)
    return problem, in_symbols_of(problem, likelihood.normalizer(timeout=deadline.remaining))


def in_symbols_of(problem: JointProblem, expr: sp.Expr) -> sp.Expr:
    """A formula with the problem's parameters in it, matched by name."""
    own = {symbol.name: symbol for symbol in problem.parameters}
    return exact(expr).xreplace({s: own[s.name] for s in expr.free_symbols})


def as_likelihood(likelihood: object, names: Iterable[str]) -> Density:
    """The argument, if it is a density with these parameters."""
    if not isinstance(likelihood, Density):
        raise InvalidDensityError("the likelihood must be the Density of one observation.")
    own = [parameter.name for parameter in likelihood.parameters]
    if missing := [name for name in names if name not in own]:
        raise InvalidDensityError(
            f"{missing[0]} is not a parameter of the likelihood, which has "
            f"{', '.join(own) or 'none'}."
        )
    return likelihood


def restrictions(likelihood: Density, prior: Density) -> list[sp.Basic]:
    """What the likelihood assumes of the prior's variables, beyond their limits."""
    names = {variable.name for variable in prior.variables}
    problem = pose_joint(likelihood._description)
    real = {s: sp.Symbol(s.name, real=True) for s in problem.parameters}
    declared = [relation_for(real[s], own_signs(s)) for s in real if own_signs(s) != ANY]
    ranges = Assumptions((), support_relations(prior))
    stated = (*(relation.xreplace(real) for relation in problem.relations), *declared)
    return [r for r in stated if {s.name for s in r.free_symbols} & names and not ranges.holds(r)]
