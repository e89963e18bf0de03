"""Densities that see their variables only through normal scores, as the Gaussian copula does."""

import math
from fractions import Fraction

import sympy as sp

from symsample._audit.typed import NoValue
from symsample._composites.audit import are_proportional, truth_of
from symsample._composites.decomposition import Joint
from symsample._enclose.precision import working_precision
from symsample._model.errors import SymsampleError
from symsample._model.steps import step
from symsample._nesting.combine import with_first
from symsample._nesting.truth import Named
from symsample._nesting.unit import Unit


def as_scores(joint: Joint) -> Unit | None:
    """With z = erfinv(a*x + b) for each variable, whose limits are those of that function."""
    expr = joint.expr.replace(sp.erfcinv, lambda z: sp.erfinv(1 - z))
    scores, maps, slopes = {}, {}, sp.S.One
    for x, lo, hi in joint.limits:
        calls = [call for call in expr.atoms(sp.erfinv) if call.has(x)]
        z = joint.fresh(f"{x.name}_score", real=True)
        rising = (2 * x - lo - hi) / (hi - lo)
        if not (calls and lo.is_Rational and hi.is_Rational) or joint.problem.discrete:
            return None
        for call in calls:
            if (side := sp.cancel(call.args[0] / rising)) not in (1, -1):
                return None
            scores[call] = side * z
        maps[x.name], slopes = lo + (hi - lo) * sp.erfc(-z) / 2, slopes * sp.exp(-(z**2))
    if (changed := expr.xreplace(scores)).has(*joint.variables):
        return None
    zs = [joint.fresh(f"{x.name}_score", real=True) for x in joint.variables]
    try:
        part = joint.part(changed * slopes, [(z, -sp.oo, sp.oo) for z in zs])
        for values in joint.settings:
            pairs = []
            for k in range(5):
                own = {z.name: Fraction((3 * k + 5 * j) % 7 - 3, 3) for j, z in enumerate(zs)}
                image = {name: Named(g)(own, 200) for name, g in maps.items()}
                found = truth_of(part)({**values, **own})
                if not isinstance(found, NoValue):
                    with working_precision():
                        found *= math.exp(sum(z * z for z in own.values()))
                pairs.append((joint.truth({**values, **image}), found))
            if not are_proportional(pairs):
                return None
        unit = joint.chained([joint.link(part, 1)], maps)
    except SymsampleError:
        return None  # the other ways can say what is wrong in the user's own terms
    return with_first(unit, step("Scores", "The normal scores have the density ", part.expr, "."))
