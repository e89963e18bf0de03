"""Compiling a density in several variables, by its structure or from the user's proposal."""

from dataclasses import replace
from functools import partial

import sympy as sp

from symsample._codegen.log_form import log_form
from symsample._composites.audit import audit_ratio, log_of, truth_of
from symsample._composites.structure import unit_of_density
from symsample._composites.units import words_for
from symsample._density import Density
from symsample._derived import matched
from symsample._enclose.precision import working_precision
from symsample._enclose.translate import number
from symsample._joint_envelope import joint_bound
from symsample._laws.base import Compiled
from symsample._laws.composite import Composite, CompositeFamily, Portrait
from symsample._laws.joint import JointFunctions
from symsample._model.description import pose_joint
from symsample._model.errors import UnsupportedError
from symsample._model.literals import exact
from symsample._model.steps import step
from symsample._model.wording import brief
from symsample._nesting.boxes import inside, seek_negative
from symsample._nesting.rejection import Rejection
from symsample._nesting.unit import Unit
from symsample._stages import compile_density, with_numbers

_LEAST_ACCEPTANCE = 1e-6
_TRIAL_PROPOSALS = 20_000


def joint_rejection(target: Density, proposal: Density, claim: object) -> Unit:
    """Variables are matched by name if the two have the same names, else by position."""
    if (
        claim is not None
        or target.parameters
        or proposal.parameters
        or target._description.discrete
    ):
        raise UnsupportedError(
            "rejection in several variables takes continuous densities without parameters, and "
            "finds M itself. Give the parameters values with subs, and leave `bound` out."
        )
    f, q = (pose_joint(density._description) for density in (target, proposal))
    seek_negative(f)
    bound = joint_bound(target, proposal, 0)
    rate = None if bound.acceptance is None else float(bound.acceptance)
    if rate is not None and rate < _LEAST_ACCEPTANCE:
        raise UnsupportedError(f"the acceptance rate would be {rate:.2g}. Leave the proposal out.")
    variables = [limit[0] for limit in f.limits]
    own = [limit[0] for limit in q.limits]
    drawn = matched(own, variables)
    same = dict(zip(own, drawn, strict=True))
    ratio = sp.powsimp(f.expr / q.expr.xreplace(same) / exact(bound.M))
    logarithm = sp.Piecewise(
        (log_form(ratio, lambda part: int(bool(part.is_nonnegative))), inside(f)), (-sp.oo, True)
    )
    source, places = unit_of_density(proposal, "proposal_"), [drawn.index(v) for v in variables]
    rejection = Rejection("", source, drawn, logarithm)
    trial = rejection.trial(_TRIAL_PROPOSALS)
    with working_precision(256):
        log_bound = number(exact(bound.M)).log()
    audit_ratio(truth_of(target), log_of(truth_of(proposal), log_bound), trial, places)
    if rate is None and not trial.rate > _LEAST_ACCEPTANCE:
        raise UnsupportedError(
            f"the acceptance rate would be about {trial.rate:.2g}. Leave the proposal out."
        )
    return replace(
        rejection.unit(rate or trial.rate, "" if drawn == variables else f"[{places}]"),
        guarantee="proved" if bound.guarantee == source.guarantee == "proved" else "checked",
        steps=(step("Proposal", *words_for(proposal)), *bound.steps),
    )


def compile_whole(density: Density, method: str, unit: Unit | None = None) -> Compiled:
    """A density in several variables, or one that is to be taken apart as a mixture."""
    unit = unit or unit_of_density(density, "", method)
    words, has_axis = words_for(density), len(density.variables) > 1
    portrait = Portrait(
        brief(repr(density), 600),
        (step("Density", *words),),
        [variable.name for variable in density.variables],
        has_axis,
        partial(compile_density, density),
        partial(JointFunctions, density) if has_axis else None,
    )
    if not unit.parameters:
        return Composite(unit, portrait)
    return CompositeFamily(
        unit, portrait, lambda values, _: compile_whole(with_numbers(density, values), "auto")
    )
