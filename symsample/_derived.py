"""The densities of transformations, chains and mixtures."""

from collections.abc import Collection, Mapping, Sequence
from functools import reduce

import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue
from symsample._checks.verdict import Outcome, Verdict
from symsample._density import Density, _deadline
from symsample._derive.time_limit import Deadline
from symsample._joint.assembly import Assembled, assembled
from symsample._joint.cells import Cell, Space, multiplied, scaled
from symsample._joint.change import pushed_by_cases, pushed_on_integers
from symsample._joint.comparison import compare
from symsample._joint.evidence import confirm_image, hull_of, with_support
from symsample._joint.images import places_in, settings_of
from symsample._joint.integrals import marginal, total
from symsample._model.errors import InvalidDensityError, NoClosedFormError
from symsample._model.literals import readable
from symsample._model.steps import step
from symsample._model.support import Limit
from symsample._model.wording import brief
from symsample._nesting.truth import Named, place_text


def density_of_transform(
    mapping: Mapping[sp.Symbol, sp.Expr], sources: Sequence[Density], timeout: float
) -> Density:
    """The density of the keys of `mapping`, whose values are in the variables of `sources`.

    A source that is improper, or whose normaliser has no closed form, is taken as written.
    """
    deadline = _deadline(timeout)
    kinds = {source._description.discrete for source in sources}
    if len(kinds) > 1:
        raise NoClosedFormError("no density is derived for a map of discrete and continuous laws.")
    (discrete,) = kinds
    values = sp.Tuple(*mapping.values())
    space = Space([source._description for source in sources], values.free_symbols)
    xs = [space.posed(x) for source in sources for x in source.variables]
    scales = [1 / _constant(space, source, deadline) for source in sources]
    parts = (scaled(space.cells(s._description), c) for s, c in zip(sources, scales, strict=True))
    cells = reduce(multiplied, parts)
    facts = {"integer" if discrete else "real": True}
    new = {sp.Symbol(_apart(y.name, space.names), **facts): y for y in mapping}
    images = list(space.posed(values))
    push = pushed_on_integers if discrete else pushed_by_cases
    found = push(space, cells, xs, dict(zip(new, images, strict=True)), deadline)
    result = assembled(space, found, list(new))
    hull = [limit for source in sources for limit in hull_of(space, source._description)]
    given = [*scales, *(with_support(space, source._description) for source in sources)]
    confirm_image(space, (sp.Mul(*given), hull), images, result)
    return _density(space, result, new, discrete=discrete)


def density_of_chain(
    densities: Sequence[Density], keep: Sequence[sp.Symbol], timeout: float
) -> Density:
    """The joint density of `keep`, where each density is conditional on the earlier ones."""
    deadline = _deadline(timeout)
    space = Space([density._description for density in densities])
    kept = [space.posed(x) for x in keep]
    if not kept or not set(kept) <= space.variables:
        raise InvalidDensityError(f"keep is {list(keep)}. Give some of the chain's variables.")
    if len({bool(x.is_integer) for x in kept}) > 1:
        raise NoClosedFormError(
            "a Density cannot be discrete in one variable and continuous in another. Keep one kind."
        )
    # Later links integrate to 1, so those that nothing kept depends on drop out.
    needed, links = set(kept), list[Density]()
    for density in reversed(densities):
        if needed & set(map(space.posed, density.variables)):
            needed |= set(map(space.posed, (*density.variables, *density.parameters)))
            links.insert(0, density)
    cells, hull = [Cell(sp.S.One, ())], list[Limit]()
    for density in links:
        before, hull = hull, [*hull_of(space, density._description), *hull]
        own, xs = space.cells(density._description), list(map(space.posed, density.variables))
        if not set(map(space.posed, density.parameters)) & space.variables:
            cells = multiplied(cells, scaled(own, 1 / _constant(space, density, deadline)))
            continue
        joined = []
        for cell in cells:
            given = multiplied([Cell(sp.S.One, cell.walls)], own)
            masses = marginal(space, given, xs, deadline)
            known = space.known(cell.walls, *(wall for mass in masses for wall in mass.walls))
            mass = sp.Add(*(_where(m, known.holds(sp.And(*m.walls))) for m in masses))
            joined += scaled(given, cell.expr / mass)
            _require_mass(space, density, _where(Cell(sp.S.One, cell.walls), None), mass, before)
        cells = joined
    rest = [space.posed(x) for d in reversed(links) for x in d.variables]
    left = marginal(space, cells, [x for x in rest if x not in kept], deadline)
    result = assembled(space, left, kept)
    confirm_image(space, (sp.Add(*(_where(cell, None) for cell in cells)), hull), kept, result)
    names = dict(zip(kept, keep, strict=True))
    return _density(space, result, names, discrete=bool(kept[0].is_integer))


def _require_mass(
    space: Space, density: Density, reached: sp.Expr, mass: sp.Expr, before: Sequence[Limit]
) -> None:
    """A link must be a law wherever the earlier ones lead, or their mass would be lost unseen."""
    known = space.known((), *(sp.Tuple(reached, mass, *before).free_symbols - space.variables))
    for values in settings_of(known):
        places = [p for p in places_in(before, values) if Named(reached)(p) == 1]
        found = [(place, Named(mass)(place)) for place in places]
        lacking = [p for p, m in found if m is NoValue.NOT_REAL or (isinstance(m, arb) and m <= 0)]
        # Values of the parameters that give no law at all get no density.
        if lacking and not (values and len(lacking) == len(places)):
            where = place_text(list(lacking[0]), list(lacking[0].values()))
            raise InvalidDensityError(
                f"{brief(density.expr)} has no mass within its limits at {where}. Narrow the "
                "limits of the variables before it."
            )


def density_of_mixture(
    densities: Sequence[Density], weights: Sequence[sp.Expr], timeout: float
) -> Density:
    """The weighted sum of the normalised densities, in the variables of the first."""
    deadline = _deadline(timeout)
    first = densities[0]
    if len({(len(d.variables), d._description.discrete) for d in densities}) > 1:
        raise NoClosedFormError(
            "the components differ in dimension or in being discrete, so there is no density."
        )
    places = placeholders(first, densities)
    moved = [
        in_variables(
            d, [places[first.variables.index(x)] for x in matched(d.variables, first.variables)]
        )
        for d in densities
    ]
    space = Space([d._description for d in moved], sp.Tuple(*weights).free_symbols)
    shares = list(space.posed(sp.Tuple(*weights)))
    cells = []
    for density, share in zip(moved, shares, strict=True):
        if share != 0:
            scale = share / sp.Add(*shares) / _mass(space, density, deadline)
            cells += scaled(space.cells(density._description), scale)
    xs = list(map(space.posed, places))
    names, known = dict(zip(xs, first.variables, strict=True)), space.known((), *shares)
    space.relations += tuple(share >= 0 for share in shares if -1 in known.signs(share))
    return _density(space, assembled(space, cells, xs), names, discrete=bool(xs[0].is_integer))


def compare_densities(derived: Density, claim: Density, timeout: float) -> Verdict:
    """Whether the two denote the same normalised law. Variables are matched by position."""
    deadline, pair = _deadline(timeout), (derived, claim)
    given = [
        step(
            title,
            sp.exp(d.expr) if d._description.log else d.expr,
            *(
                part
                for limit in d.limits
                for part in (" for ", limit[0], " in ", sp.Tuple(*limit[1:]))
            ),
        )
        for title, d in zip(("Derived density", "Claim"), pair, strict=True)
    ]
    if len({(len(d.variables), d._description.discrete) for d in pair}) > 1:
        reason = step("Support", "The two differ in dimension, or only one is discrete.")
        return Outcome("refuted", (reason,), {}).verdict(given, ())
    moved = [in_variables(density, placeholders(derived, pair))._description for density in pair]
    outcome = compare(Space(moved), moved, claim.variables, deadline)
    return outcome.verdict(given, [*derived._description.symbols, *claim._description.symbols])


def matched(own: Sequence[sp.Symbol], others: Sequence[sp.Symbol]) -> list[sp.Symbol]:
    """For each of `own`, one of `others`: by name if the names are the same, else by position."""
    named = {x.name: x for x in others}
    return [named[x.name] for x in own] if named.keys() == {x.name for x in own} else list(others)


def placeholders(density: Density, others: Sequence[Density]) -> list[sp.Symbol]:
    """Symbols for the variables that no parameter of the others is named like."""
    taken = {s.name for d in others for s in d._description.symbols if s not in d.variables}
    return [sp.Symbol(_apart(x.name, taken), real=True) for x in density.variables]


def _apart(name: str, taken: Collection[str]) -> str:
    """With primes, as in mathematics, where the name has another meaning already."""
    return _apart(f"{name}'", taken) if name in taken else name


def in_variables(density: Density, xs: Sequence[sp.Symbol]) -> Density:
    """The same law in other variables."""
    given, names = density._description, dict(zip(density.variables, xs, strict=True))
    return Density(
        given.expr.xreplace(names),
        *(tuple(part.xreplace(names) for part in limit) for limit in given.limits),
        assume=given.relations,
        log=given.log,
        discrete=given.discrete,
    )


def _where(cell: Cell, holds: bool | None) -> sp.Expr:
    return cell.expr if holds else sp.Piecewise((cell.expr, sp.And(*cell.walls)), (0, True))


def _mass(space: Space, density: Density, deadline: Deadline) -> sp.Expr:
    xs = list(map(space.posed, density.variables))
    return total(space, space.cells(density._description), xs, deadline)


def _constant(space: Space, density: Density, deadline: Deadline) -> sp.Expr:
    """The normaliser, or 1 if there is none: a constant factor does not change the law."""
    try:
        return _mass(space, density, Deadline(deadline.remaining / 4))
    except (NoClosedFormError, InvalidDensityError):
        return sp.S.One


def _density(
    space: Space, result: Assembled, names: Mapping[sp.Symbol, sp.Symbol], *, discrete: bool
) -> Density:
    def shown(expr: sp.Basic) -> sp.Basic:
        return space.own(readable(expr)).xreplace({space.own(x): y for x, y in names.items()})

    limits = [tuple(map(shown, limit)) for limit in result[1]]
    relations = [space.own(relation) for relation in space.relations]
    return Density(shown(result[0]), *limits, assume=relations, discrete=discrete)
