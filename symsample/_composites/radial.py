"""Densities that see their variables through one radius: a length, or a sum.

A function of a quadratic form on all of space is a radius times the direction of a normal. Powers
of positive variables times a function of their sum are that sum times the shares of gammas.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue
from symsample._composites.audit import are_proportional, places_in, product_of, truth_of
from symsample._composites.decomposition import Joint
from symsample._composites.regions import without_indicators
from symsample._density import Density
from symsample._derive.measured import expanded
from symsample._enclose.translate import number
from symsample._model.description import pose_joint
from symsample._model.errors import SymsampleError
from symsample._model.steps import step
from symsample._nesting import gaussian
from symsample._nesting.combine import with_first
from symsample._nesting.truth import Named
from symsample._nesting.unit import Unit

_LEAST_SHAPES = sp.Rational(1, 10)  # with less in all, every gamma may underflow at once


class _Radial(NamedTuple):
    """The density is `profile`(radius) times `weight`(directions), where they map to `images`."""

    profile: sp.Expr
    end: sp.Expr
    directions: list[tuple[sp.Expr, list[tuple[sp.Expr, ...]]]]  # formulas with their limits
    images: list[sp.Expr]
    weight: sp.Expr
    area: Callable[[], arb]  # the mass, over that of the radius
    words: str


def as_radial(joint: Joint) -> Unit | None:
    """The radius and the direction, drawn apart."""
    if joint.problem.discrete or len(joint.variables) < 2:
        return None
    r = joint.fresh("radius", positive=True)
    zs = [joint.fresh(f"{x.name}_direction") for x in joint.variables]
    if (found := _elliptical(joint, r, zs) or _of_a_sum(joint, r, zs)) is None:
        return None
    try:
        radius = joint.part(found.profile * r ** (len(zs) - 1), [(r, 0, found.end)])
        if not _passes_audit(joint, found, radius, zs):
            return None
        parts = [radius, *(joint.part(*direction) for direction in found.directions)]
        links = [joint.link(part, k) for k, part in enumerate(parts, 1)]
    except SymsampleError:
        return None  # the other ways can say what is wrong in the user's own terms
    maps = {x.name: image for x, image in zip(joint.variables, found.images, strict=True)}
    own = None if joint.parameters else links[0].unit.mass
    unit = replace(joint.chained(links, maps), mass=own and (lambda: own() * found.area()))
    return with_first(unit, step("Radius", found.words))


def _passes_audit(joint: Joint, found: _Radial, radius: Density, zs: Sequence[sp.Symbol]) -> bool:
    """Points go through the map, and the typed density there must be that of the parts."""
    (r,) = radius.variables
    parts = product_of(truth_of(radius), Named(found.weight / r ** (len(zs) - 1)))
    maps = {x.name: Named(image) for x, image in zip(joint.variables, found.images, strict=True)}
    for values in joint.settings:
        pairs = []
        for k, place in enumerate(places_in(pose_joint(radius._description), values)):
            own = {z.name: Fraction(3 + (7 * k + 5 * j) % 11, 7) for j, z in enumerate(zs)}
            image = {name: g({**place, **own}, 200) for name, g in maps.items()}
            if place[r.name] > 0 and not any(isinstance(v, NoValue) for v in image.values()):
                pairs.append((joint.truth({**values, **image}), parts({**place, **own})))
        if not are_proportional(pairs):
            return False
    return True


def _elliptical(joint: Joint, r: sp.Symbol, zs: Sequence[sp.Symbol]) -> _Radial | None:
    xs, d = joint.variables, len(zs)
    sums = [s for s in sp.ordered(joint.expr.atoms(sp.Add)) if set(xs) <= s.free_symbols]
    if any(limit[1:] != (-sp.oo, sp.oo) for limit in joint.limits):
        return None
    forms = {s: gaussian.quadratic_form(sp.exp(-s, evaluate=False), xs) for s in sums}
    quadratic = {s: form for s, form in forms.items() if form and form[0][0, 0] != 0}
    if not quadratic:
        return None
    matrix, pull, _ = next(iter(quadratic.values()))
    matrix, pull = (m.applyfunc(lambda e: sp.cancel(e / matrix[0, 0])) for m in (matrix, pull))
    if not (all(e.is_Rational for e in matrix) and gaussian.is_positive_definite(matrix)):
        return None
    centre = matrix.LUsolve(pull)
    levels = {
        s: own[0, 0] * r**2 / 2 + expanded(s.xreplace(dict(zip(xs, centre, strict=True))))
        for s, (own, linear, _) in quadratic.items()
        if not any((own - own[0, 0] * matrix).row_join(linear - own[0, 0] * pull).expand())
    }
    if (profile := joint.expr.xreplace(levels)).has(*xs):
        return None
    lower, diagonal = matrix.LDLdecomposition()
    white = sp.Matrix([z / sp.sqrt(diagonal[k, k]) for k, z in enumerate(zs)])
    square = sp.Add(*(z**2 for z in zs))
    steps = lower.T.inv() * white
    sphere = 2 * sp.pi ** sp.Rational(d, 2) / sp.gamma(sp.Rational(d, 2))
    return _Radial(
        profile,
        sp.oo,
        [(sp.exp(-square / 2), [(z, -sp.oo, sp.oo) for z in zs])],
        [c + s * r / sp.sqrt(square) for c, s in zip(centre, steps, strict=True)],
        sp.S.One,
        lambda: number(sphere) / number(sp.Mul(*diagonal.diagonal())).sqrt(),
        "The density is a function of one quadratic form, so its direction is that of a normal.",
    )


def _of_a_sum(joint: Joint, r: sp.Symbol, zs: Sequence[sp.Symbol]) -> _Radial | None:
    xs = joint.variables
    powers, rest = dict.fromkeys(xs, sp.S.Zero), sp.S.One
    for factor in sp.Mul.make_args(joint.expr):
        base, power = factor.as_base_exp()
        if base in powers and not power.has(*xs):
            powers[base] += power
        else:
            rest *= factor
    if any(limit[1] != 0 for limit in joint.limits):
        return None
    profile = sp.powsimp(rest, combine="exp").xreplace({xs[0]: r - sp.Add(*xs[1:])})
    degree = sp.Add(*powers.values())
    if profile.has(*xs) or (degree + len(xs) - _LEAST_SHAPES).is_negative:
        return None
    if (end := _greatest_sum(joint, profile, r)) is None:
        return None
    total = sp.Add(*zs)
    return _Radial(
        profile * r**degree,
        end,
        [(z ** powers[x] * sp.exp(-z), [(z, 0, sp.oo)]) for x, z in zip(xs, zs, strict=True)],
        [r * z / total for z in zs],
        sp.Mul(*((z / total) ** powers[x] for x, z in zip(xs, zs, strict=True))),
        lambda: (
            math.prod(number(p + 1).gamma() for p in powers.values())
            / number(degree + len(xs)).gamma()
        ),
        "But for powers, the density is a function of the sum, whose shares are those of gammas.",
    )


def _greatest_sum(joint: Joint, profile: sp.Expr, r: sp.Symbol) -> sp.Expr | None:
    """Its upper limit, if that is all that the upper limits of the variables say."""
    xs, tops = joint.variables, [limit[2] for limit in joint.limits]
    if all(top == tops[-1] - sp.Add(*xs[k + 1 :]) for k, top in enumerate(tops)):
        return tops[-1]
    if all(top is sp.oo for top in tops):
        return sp.oo
    for wall in sp.And.make_args(without_indicators(profile)[1]):
        gap = wall.gts - wall.lts if isinstance(wall, sp.Lt | sp.Le | sp.Gt | sp.Ge) else r
        if (slope := gap.diff(r)).is_Rational and slope < 0:
            end = -gap.xreplace({r: 0}) / slope
            if all(not top.has(*xs) and (top - end).is_extended_nonnegative for top in tops):
                return end
    return None
