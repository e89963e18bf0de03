"""The densities of transformations, chains and mixtures."""

from collections.abc import Mapping, Sequence
from functools import reduce

import sympy as sp

from symsample._checks.verdict import Outcome, Verdict
from symsample._density import Density, _deadline
from symsample._derive.time_limit import Deadline
from symsample._joint.assembly import Assembled, assembled
from symsample._joint.cells import Cell, Space, multiplied, scaled
from symsample._joint.change import pushed_by_cases, pushed_on_integers
from symsample._joint.comparison import compare
from symsample._joint.evidence import confirm_image, hull_of, with_support
from symsample._joint.integrals import marginal, total
from symsample._model.errors import InvalidDensityError, NoClosedFormError
from symsample._model.literals import readable
from symsample._model.steps import step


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
    # A result may have the name of a source's variable.
    facts = {"integer" if discrete else "real": True}
    new = {sp.Symbol(f"{y.name}'", **facts): y for y in mapping}
    images = list(space.posed(values))
    push = pushed_on_integers if discrete else pushed_by_cases
    found = push(space, cells, xs, dict(zip(new, images, strict=True)), deadline)
    result = assembled(space, found, list(new))
    if discrete:
        return _density(space, result, new, discrete=True)
    hull = [limit for source in sources for limit in hull_of(space, source._description)]
    given = [*scales, *(with_support(space, source._description) for source in sources)]
    confirm_image(space, (sp.Mul(*given), hull), images, result)
    return _density(space, result, new, discrete=False)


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
    cells = [Cell(sp.S.One, ())]
    for density in links:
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
        cells = joined
    rest = [space.posed(x) for d in reversed(links) for x in d.variables]
    cells = marginal(space, cells, [x for x in rest if x not in kept], deadline)
    names = dict(zip(kept, keep, strict=True))
    return _density(space, assembled(space, cells, kept), names, discrete=bool(kept[0].is_integer))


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
    places = placeholders(first)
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
    names = dict(zip(xs, first.variables, strict=True))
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
    moved = [in_variables(density, placeholders(derived))._description for density in pair]
    outcome = compare(Space(moved), moved, claim.variables, deadline)
    return outcome.verdict(given, [*derived._description.symbols, *claim._description.symbols])


def matched(own: Sequence[sp.Symbol], others: Sequence[sp.Symbol]) -> list[sp.Symbol]:
    """For each of `own`, one of `others`: by name if the names are the same, else by position."""
    named = {x.name: x for x in others}
    return [named[x.name] for x in own] if named.keys() == {x.name for x in own} else list(others)


def placeholders(density: Density) -> list[sp.Symbol]:
    """Symbols for the variables that no parameter of another density is named like."""
    return [sp.Symbol(f"{x.name}'", real=True) for x in density.variables]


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
    share = Deadline(deadline.remaining / 4)
    try:
        return _mass(space, density, share)
    except (NoClosedFormError, InvalidDensityError):
        return sp.S.One
    finally:
        deadline.remaining -= deadline.remaining / 4 - share.remaining


def _density(
    space: Space, result: Assembled, names: Mapping[sp.Symbol, sp.Symbol], *, discrete: bool
) -> Density:
    def shown(expr: sp.Basic) -> sp.Basic:
        return space.own(readable(expr)).xreplace({space.own(x): y for x, y in names.items()})

    limits = [tuple(map(shown, limit)) for limit in result[1]]
    relations = [space.own(relation) for relation in space.relations]
    return Density(shown(result[0]), *limits, assume=relations, discrete=discrete)
