"""A target and a proposal, put in the same symbols."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp
from sympy.core.facts import InconsistentAssumptions

from symsample._model.errors import InvalidDensityError
from symsample._model.literals import exact
from symsample._model.problem import Problem


@dataclass(frozen=True)
class Pair:
    """Two problems with one variable, and all their parameters and relations in common."""

    target: Problem
    proposal: Problem

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Pair":
        """The pair with numbers for all its parameters."""
        return Pair(at_values(self.target, values), at_values(self.proposal, values))


def replaced(problem: Problem, new: Mapping[sp.Symbol, sp.Expr]) -> Problem:
    """The problem with other symbols or values in its formula, support and relations."""
    return replace(
        problem,
        expr=exact(problem.expr.xreplace(new)),
        variable=new.get(problem.variable, problem.variable),
        intervals=tuple((lo.xreplace(new), hi.xreplace(new)) for lo, hi in problem.intervals),
        relations=tuple(relation.xreplace(new) for relation in problem.relations),
    )


def at_values(problem: Problem, values: Mapping[sp.Symbol, sp.Expr]) -> Problem:
    """The problem with numbers for all its parameters."""
    return replace(replaced(problem, values), parameters=(), relations=())


def symbols_of(problem: Problem) -> set[sp.Symbol]:
    """The parameters, and the symbols that only relations mention."""
    return {*problem.parameters, *(s for r in problem.relations for s in r.free_symbols)}


def merge_symbols(symbols: set[sp.Symbol]) -> dict[sp.Symbol, sp.Symbol]:
    """For symbols of one name, a single symbol with the assumptions of all."""
    facts: dict[str, dict[str, bool]] = {}
    try:
        for symbol in symbols:
            known = facts.setdefault(symbol.name, {})
            for fact, holds in symbol.assumptions0.items():
                if known.setdefault(fact, holds) != holds:
                    raise InconsistentAssumptions(known, fact, holds)
        return {symbol: sp.Symbol(symbol.name, **facts[symbol.name]) for symbol in symbols}
    except InconsistentAssumptions:
        raise InvalidDensityError(
            f"two symbols named {symbol.name} have assumptions that contradict each other. "
            "Use one symbol, or two names."
        ) from None


def pair_up(target: Problem, proposal: Problem) -> Pair:
    """Align two problems. Parameters of one name are the same parameter."""
    if target.discrete != proposal.discrete:
        raise InvalidDensityError(
            "one of the target and the proposal is discrete and the other is not. "
            "Give both the same `discrete`."
        )
    merged = merge_symbols(symbols_of(target) | symbols_of(proposal))
    if clash := {target.variable.name, proposal.variable.name} & {s.name for s in merged}:
        raise InvalidDensityError(
            f"{min(clash)} is the variable of one density and a parameter of the other. Rename one."
        )
    target = replaced(target, merged)
    if proposal.variable != target.variable:
        own = [s for s in proposal.written.free_symbols if s.name == proposal.variable.name]
        proposal = replace(
            proposal, written=proposal.written.xreplace(dict.fromkeys(own, target.variable))
        )
    proposal = replaced(proposal, {**merged, proposal.variable: target.variable})
    parameters = {merged[s] for s in (*target.parameters, *proposal.parameters)}
    ordered = tuple(sorted(parameters, key=lambda symbol: symbol.name))
    relations = tuple(dict.fromkeys((*target.relations, *proposal.relations)))
    return Pair(*(replace(p, parameters=ordered, relations=relations) for p in (target, proposal)))
