"""The compiler's stages for one density, on one screen.

1. Pose:     the user's `Density` becomes a `Problem` in exact numbers.
2. Analyse:  the support is split into smooth pieces, and Arb shows that the formula is a
             density and where it rises and falls. A family is analysed at a few values.
3. Choose:   the first method that applies gives a plan: code, and the steps behind it.
4. Run:      the plan's module is executed, and that is the sampler.
"""

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from symsample._audit.typed import decimal
from symsample._claims import confirmed_bound
from symsample._density import Density
from symsample._derive.constant_factor import without_awkward_factor
from symsample._derive.time_limit import Deadline
from symsample._envelope import pair_of
from symsample._families import rejection as row_rejection
from symsample._families.choice import choose_for_family, find_valid_values
from symsample._families.plan import Setting
from symsample._laws.base import Compiled
from symsample._laws.continuous import Continuous
from symsample._laws.discrete import compile_discrete, compile_discrete_rejection
from symsample._laws.family import Family
from symsample._methods import rejection
from symsample._methods.analysis import analyse
from symsample._methods.bound import find_bound
from symsample._methods.choice import choose
from symsample._model.errors import UnsupportedError
from symsample._model.pairs import Pair
from symsample._model.problem import Problem


def compile_density(density: Density, method: str = "auto", prefix: str = "") -> Compiled:
    """Compile a density in one variable; `prefix` goes before the top-level names of its code."""
    problem = density._problem
    if problem.parameters:
        setting = _setting(problem, prefix)
        own = method if method == "inversion" else "auto"

        def specialise(values: Mapping[sp.Symbol, float], prefix: str) -> Compiled:
            bare = _without_factor(density, setting, values)
            return compile_density(with_numbers(bare, values), own, prefix)

        return Family(setting, *choose_for_family(setting, method), specialise)
    return _compile_numbers(problem, method, prefix)


def _compile_numbers(problem: Problem, method: str = "auto", prefix: str = "") -> Compiled:
    problem = without_awkward_factor(problem)
    if problem.discrete:
        return compile_discrete(problem, method, prefix)
    analysis = analyse(problem)
    return Continuous(analysis, *choose(analysis, method, prefix))


def compile_rejection(density: Density, proposal: Density, claim: object) -> Compiled:
    """Compile rejection from a proposal, under the user's bound if there is a `claim`."""
    pair = pair_of(density, proposal)
    if pair.target.parameters:
        return _family_rejection(density, proposal, claim)
    if claim is None:
        pair = Pair(without_awkward_factor(pair.target), without_awkward_factor(pair.proposal))
        chosen, bound = None, find_bound(pair, Deadline(0))  # no search: the clock changes no draw
    else:
        chosen, bound = confirmed_bound(density, proposal, claim)
    if pair.target.discrete:
        return compile_discrete_rejection(bound, chosen)
    assert bound.analyses
    target, source = bound.analyses
    plan = rejection.plan(bound, choose(source, "auto", "proposal_")[0], chosen)
    return Continuous(target, plan, bound=bound, height=chosen and chosen.height)


def _family_rejection(density: Density, proposal: Density, claim: object) -> Family:
    pair = pair_of(density, proposal)
    if claim is not None or pair.target.discrete:
        raise UnsupportedError(
            "your own bound, and a discrete proposal, need numbers for all parameters. "
            "Give them with subs."
        )
    bound = find_bound(pair, Deadline(0))
    setting = _setting(pair.target, "")
    source = replace(pair.proposal, relations=setting.relations)
    proposals, _ = choose_for_family(_setting(source, "source_"), "auto")
    return Family(
        setting,
        row_rejection.plan(setting, bound, proposals),
        (),
        lambda values, _: compile_rejection(
            with_numbers(density, values), with_numbers(proposal, values), None
        ),
        pair.proposal,
    )


def _setting(problem: Problem, prefix: str) -> Setting:
    setting = Setting(problem, prefix)
    find_valid_values(setting, _compile_numbers if problem.discrete else analyse)
    return setting


def _without_factor(
    density: Density, setting: Setting, values: Mapping[sp.Symbol, float]
) -> Density:
    """SymPy may stall on the numbers in a special function that the law does not depend on."""
    given = density._description
    factor, shape = given.expr.as_independent(*given.variables, as_Add=False)
    if given.log or not factor.has(sp.Function):
        return density
    own = {symbol.name: symbol for symbol in setting.parameters}
    if not all(symbol.name in own for symbol in factor.free_symbols):
        return density
    factor = factor.xreplace({symbol: own[symbol.name] for symbol in factor.free_symbols})
    if (
        setting.sign_at(
            factor, {own[s.name]: decimal(v) for s, v in values.items() if s.name in own}
        )
        != 1
    ):
        return density
    return Density(shape, *given.limits, discrete=given.discrete)


def with_numbers(density: Density, values: Mapping[sp.Symbol, float]) -> Density:
    """The density with those of the values that are its own parameters."""
    own = {parameter.name for parameter in density.parameters}
    return density.subs(
        {
            s.name: int(v) if v.is_integer() and abs(v) < 2**53 else v
            for s, v in values.items()
            if s.name in own
        }
    )
