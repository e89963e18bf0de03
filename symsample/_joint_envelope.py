"""The bound M of one joint density over another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np
import sympy as sp
from flint import arb

from symsample._audit.typed import Typed
from symsample._density import Density, _deadline
from symsample._derive.time_limit import Deadline
from symsample._derived import in_variables
from symsample._joint.assembly import assembled
from symsample._joint.cells import Cell, Space
from symsample._joint.evidence import hull_of, scattered
from symsample._joint.integrals import quadratic_form, total
from symsample._joint.numerics import vectorised
from symsample._joint.peaks import Peak, concave_peak, numeric_peak
from symsample._joint.products import log_of, tidy
from symsample._methods.bound import find_bound
from symsample._model.errors import (
    InvalidDensityError,
    NoClosedFormError,
    UnboundedRatioError,
    UnsupportedError,
)
from symsample._model.literals import readable
from symsample._model.pairs import pair_up
from symsample._model.steps import Equation, Guarantee, Step, step
from symsample._model.support import Limit
from symsample._model.wording import brief

_WHAT = "the bound M"
_MOST_PLACES = 64


@dataclass(frozen=True)
class JointBound:
    """M for the formulas as written, in the user's symbols. Points follow the target's limits."""

    M: sp.Expr
    argmax: tuple[sp.Tuple, ...]
    critical_points: tuple[sp.Tuple, ...]
    acceptance: sp.Expr | None
    conditions: tuple[sp.Basic, ...]
    guarantee: Guarantee
    steps: tuple[Step, ...]


def joint_bound(target: Density, proposal: Density, timeout: float) -> JointBound:
    """Variables are matched by name if the two have the same names, else by position."""
    deadline = _deadline(timeout)
    if len(target.variables) != len(proposal.variables):
        raise InvalidDensityError(
            f"the target is in {target.variables} and the proposal in {proposal.variables}. Give "
            "them the same number of variables."
        )
    if target._description.discrete or proposal._description.discrete:
        raise UnsupportedError("an envelope in several variables needs continuous densities.")
    names = {x.name for x in target.variables}
    if names & {s.name for s in proposal.parameters}:
        raise InvalidDensityError("a parameter of the proposal is a variable of the target.")
    if names != {x.name for x in proposal.variables}:
        proposal = in_variables(proposal, target.variables)
    space = Space([target._description, proposal._description])
    xs = [space.posed(x) for x in target.variables]
    cells = deadline.enforce(
        lambda: [space.cells(density._description) for density in (target, proposal)], _WHAT
    )
    if len(cells[0]) != 1 or len(cells[1]) != 1:
        raise UnsupportedError(
            "an envelope in several variables needs one formula on one region for each density. "
            "Write them without cases or absolute values."
        )
    (f,), (q,) = cells
    within = space.known(f.walls, f.expr, q.expr)
    known = space.known((), *(set(within.symbols) - set(xs)))
    logs = [log_of(cell.expr, within) for cell in (f, q)]
    h = logs[0] - logs[1]

    def supremum() -> tuple[Peak, sp.Expr]:
        _check_sign(space, target, f)
        _check_sign(space, proposal, q)
        _check_cover(space, target, f, q)
        peak = _peak(space, h, f, q, hull_of(space, target._description), deadline)
        return peak, peak.value if peak.value.is_Float else tidy(peak.value, known)

    def acceptance() -> sp.Expr:
        masses = [total(space, own, xs, deadline) for own in cells]
        rate = tidy(masses[0] / masses[1] / bound, known)
        return rate.evalf() if bound.is_Float or (rate.is_Rational and rate.q > 10**15) else rate

    peak, bound = deadline.enforce(supremum, _WHAT)
    try:
        rate = deadline.enforce(acceptance, "the acceptance rate")
    except NoClosedFormError:
        rate = None

    def shown(expr: sp.Basic) -> sp.Basic:
        return space.own(readable(expr))

    places = tuple(shown(sp.Tuple(*place)) for place in peak.places)
    steps = [
        step("Log-ratio", Equation(sp.Symbol("h"), shown(h))),
        step("Gradient", shown(sp.Tuple(*(sp.factor_terms(h.diff(x)) for x in xs)))),
        step("Maximum", peak.reason, " It is at ", *[p for at in places for p in (" or ", at)][1:]),
        step("Bound", Equation(sp.Symbol("M"), shown(bound)), f" ({peak.guarantee})"),
    ]
    if rate is not None:
        steps.append(step("Acceptance", shown(rate)))
        if not (f.walls or q.walls) and (width := _width(logs, xs)) is not None:
            text = f" times as wide in each of d = {len(xs)} dimensions, so it accepts "
            sigma, law = shown(tidy(width, known)), sp.Symbol("sigma") ** -sp.Symbol("d")
            steps.append(
                step("Dimension", "The proposal is ", sigma, text, Equation(law, shown(rate)))
            )
    return JointBound(
        M=shown(bound),
        argmax=places,
        critical_points=places if peak.is_critical else (),
        acceptance=None if rate is None else shown(rate),
        conditions=tuple(map(shown, space.relations)),
        guarantee=peak.guarantee,
        steps=tuple(steps),
    )


def _peak(
    space: Space, h: sp.Expr, f: Cell, q: Cell, limits: Sequence[Limit], deadline: Deadline
) -> Peak:
    xs = [limit[0] for limit in limits]
    peak = concave_peak(space, h, xs, f.walls, deadline) or _by_factors(space, f, q, xs, deadline)
    if peak is not None:
        return peak
    if sp.Tuple(h, *limits).free_symbols - set(xs):
        raise NoClosedFormError(
            "M has no closed form that could be proved. Give the parameters values with subs, "
            "or assume that the proposal is the wider one."
        )
    return numeric_peak(sp.Piecewise((h, sp.And(*f.walls)), (sp.nan, True)), limits)


def _check_sign(space: Space, density: Density, cell: Cell) -> None:
    """The logarithms are of absolute values, so they would hide a negative density."""
    if -1 not in space.known(cell.walls, cell.expr).signs(cell.expr):
        return
    limits, formula = (
        hull_of(space, density._description),
        sp.Piecewise((cell.expr, sp.And(*cell.walls)), (0, True)),
    )
    known = space.known((), *(sp.Tuple(formula, *limits).free_symbols - space.variables))
    for values in known.samples(3) if known.symbols else [{}]:
        columns, _ = scattered(limits, values, 5000)
        heights = np.nan_to_num(vectorised(formula, list(columns))(*columns.values()))
        point = {s: float(np.broadcast_to(v, 5000)[heights.argmin()]) for s, v in columns.items()}
        lowest = Typed(formula, list(point)).ball(*point.values()) if heights.min() < 0 else None
        if not (isinstance(lowest, arb) and lowest < 0):
            return
    where = ", ".join(f"{space.own(s)} = {value:.3g}" for s, value in point.items())
    raise InvalidDensityError(
        f"{brief(density.expr)} is negative at {where}. A density must not be negative on its "
        "support."
    )


def _check_cover(space: Space, target: Density, f: Cell, q: Cell) -> None:
    for wall in q.walls:
        if wall in f.walls or space.known(f.walls, wall).holds(wall):
            continue
        if space.is_empty((*f.walls, wall.lts > wall.gts)):
            continue
        known = space.known((), *(sp.Tuple(wall, *f.walls).free_symbols - space.variables))
        limits = hull_of(space, target._description)
        for values in known.samples(3) if known.symbols else [{}]:
            columns, _ = scattered(limits, values, 5000)
            outside = sp.Piecewise((1, sp.And(*f.walls, ~wall)), (0, True))
            if (vectorised(outside, list(columns))(*columns.values()) == 1).any():
                raise UnboundedRatioError(
                    f"no M exists: the proposal needs {wall}, and the target has mass beyond "
                    "that. Widen the proposal's limits."
                )
        raise UnsupportedError(f"it could not be proved that {wall} on the target's support.")


def _factors(space: Space, cell: Cell, xs: Sequence[sp.Symbol]) -> list[Density] | None:
    """One density for each variable, with the given one as their product, if there are such."""
    if any(len(wall.free_symbols & set(xs)) != 1 for wall in cell.walls):
        return None
    limits: list[Limit] = assembled(space, [cell], xs)[1]
    constant, varying = cell.expr.as_independent(*xs, as_Add=False)
    parts = dict.fromkeys(xs, sp.S.One) | {xs[0]: constant}
    for factor in sp.Mul.make_args(varying):
        is_exp = isinstance(factor, sp.exp)
        for part in map(sp.exp, sp.Add.make_args(factor.exp.expand())) if is_exp else [factor]:
            x, *others = [x for x in xs if part.has(x)] or xs[:1]
            if others:
                return None
            parts[x] *= part
    within = space.known(cell.walls, cell.expr)
    signs = {x: within.sign(part) or 1 for x, part in parts.items()}
    if math.prod(signs.values()) < 0:
        return None
    return [Density(signs[x] * parts[x], (x, *ends), assume=space.relations) for x, *ends in limits]


def _by_factors(
    space: Space, f: Cell, q: Cell, xs: Sequence[sp.Symbol], deadline: Deadline
) -> Peak | None:
    targets, proposals = _factors(space, f, xs), _factors(space, q, xs)
    if targets is None or proposals is None:
        return None
    pairs = (pair_up(a._problem, b._problem) for a, b in zip(targets, proposals, strict=True))
    try:
        bounds = [find_bound(pair, deadline) for pair in pairs]
    except InvalidDensityError:  # a factor may be negative where their product is not
        return None
    if not all(bound.is_tight for bound in bounds):
        return None
    tops = [bound.supremum for bound in bounds]
    places = [[*map(space.posed, top.argmax)] or [x] for top, x in zip(tops, xs, strict=True)]
    return Peak(
        space.posed(sp.Mul(*(top.value for top in tops))),
        tuple(islice(product(*places), _MOST_PLACES)),
        "proved" if all(bound.guarantee == "proved" for bound in bounds) else "checked",
        "The ratio is a product of factors in one variable each, bounded one by one.",
        all(top.argmax and set(top.argmax) <= set(top.critical_points) for top in tops),
    )


def _width(logs: Sequence[sp.Expr], xs: Sequence[sp.Symbol]) -> sp.Expr | None:
    """The factor by which a Gaussian proposal is a stretched copy of the target, if it is."""
    f, q = (quadratic_form(log, xs) for log in logs)
    if f is None or q is None:
        return None
    square = sp.cancel(f[0][0, 0] / q[0][0, 0])
    is_copy = all(
        (a - square * b).expand().is_zero_matrix for a, b in zip(f[:2], q[:2], strict=True)
    )
    return sp.sqrt(square) if is_copy else None
