"""Rejection from the user's proposal in several variables."""

import sympy as sp

from symsample._codegen.functions import function_source
from symsample._codegen.log_form import log_form
from symsample._density import Density
from symsample._joint_envelope import joint_bound
from symsample._model.description import pose_joint
from symsample._model.errors import UnsupportedError
from symsample._model.literals import exact
from symsample._model.steps import step
from symsample._nesting.unit import Body, Unit
from symsample._units import unit_of_density, words_for

_LEAST_ACCEPTANCE = 1e-6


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
    bound = joint_bound(target, proposal, 0)
    rate = None if bound.acceptance is None else float(bound.acceptance)
    if rate is not None and rate < _LEAST_ACCEPTANCE:
        raise UnsupportedError(f"the acceptance rate would be {rate:.2g}. Leave the proposal out.")
    f, q = (pose_joint(density._description) for density in (target, proposal))
    variables = [limit[0] for limit in f.limits]
    drawn = [limit[0] for limit in q.limits]
    drawn, own = drawn if set(drawn) == set(variables) else variables, drawn
    same = dict(zip(own, drawn, strict=True))
    inside = sp.And(
        *(sp.And(lo is -sp.oo or x >= lo, hi is sp.oo or x <= hi) for x, lo, hi in f.limits)
    )
    ratio = sp.powsimp(f.expr / q.expr.xreplace(same) / exact(bound.M))
    logarithm = sp.Piecewise(
        (log_form(ratio, lambda part: int(bool(part.is_nonnegative))), inside), (-sp.oo, True)
    )
    summary = "log(f/(M*q)), the logarithm of the chance that a proposal is kept."
    source, body = unit_of_density(proposal, "proposal_"), Body("", ())
    call = f"reject_columns(size, rng, {source.draw}, log_ratio, {min(rate or 0.1, 1):.4g})"
    order = "" if drawn == variables else f"[{[drawn.index(v) for v in variables]}]"
    return Unit(
        "",
        (),
        source.discrete,
        "rejection",
        "proved" if bound.guarantee == source.guarantee == "proved" else "checked",
        (
            *source.blocks,
            function_source("log_ratio", drawn, logarithm, summary),
            *body.blocks("Rejection.", call + order),
        ),
        (step("Proposal", *words_for(proposal)), *bound.steps),
    )
