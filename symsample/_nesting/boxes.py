"""Boxes: rejection from a tree of boxes, each with a ceiling proved by ball arithmetic.

Needs: a bounded density in up to four variables, without parameters. Costs: a table look-up, a
uniform for each variable and the density, for each proposal. Fails: at poles, and where the
formula cancels too much for enclosures.
"""

import heapq
import math
import sys
import textwrap
from collections.abc import Sequence
from functools import partial
from itertools import count, pairwise, product
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symsample._codegen.functions import function_source
from symsample._codegen.log_form import log_form
from symsample._codegen.module import run_module, with_kernels
from symsample._enclose import intervals as iv
from symsample._enclose.boxes import Box, Field, Tree
from symsample._enclose.identities import bottom_up, without_cancellation
from symsample._enclose.nodes import NotRealError
from symsample._enclose.precision import working_precision
from symsample._model.errors import InvalidDensityError, UnsupportedError
from symsample._model.problem import JointProblem
from symsample._model.steps import step
from symsample._model.wording import brief
from symsample._nesting.truth import Truth, place_text
from symsample._nesting.unit import Body, Unit

NAME = "rejection"
MOST_VARIABLES = 4

_LARGEST = sys.float_info.max
_LEAST_ACCEPTANCE = 1e-3
_SIGN_CUTS = 600
_PROBES = 1000
_TRIAL_PROPOSALS = 50_000
_AUDITED = 24  # boxes of each kind

Limits = Sequence[tuple[sp.Symbol, sp.Expr, sp.Expr]]


class InaccurateError(UnsupportedError):
    """Doubles lose the formula."""


class Boxes:
    """A tree that is grown in stages, between other attempts, and then emitted."""

    def __init__(self, problem: JointProblem, truth: Truth) -> None:
        expr, limits, written = problem.expr, problem.limits, problem.written
        self.expr, self.truth, self.written = expr, truth, written
        self.variables = [limit[0] for limit in limits]
        with working_precision():
            self.lo, self.hi, self.region = hull(limits)
            plain, orders = without_cancellation(expr), (self.variables, self.variables[::-1])
            forms = [plain, *(_completed_squares(plain, order) for order in orders)]
            cut = [sp.Piecewise((form, self.region), (0, True)) for form in forms]
            self.density = Field(cut, self.variables)
            _refuse_heavy_tails(self.density, self.lo, self.hi, written)
            self.tree = Tree(self.density, self.lo, self.hi)

    def grow(self, patience: float = math.inf) -> None:
        """Cut boxes until they fit, or the budget of work is spent."""
        with working_precision():
            self.tree.grow(patience)


def plan(prefix: str, boxes: Boxes) -> tuple[float, Unit]:
    """The acceptance rate, and the tree as it stands with the log-density."""
    variables, density, root = boxes.variables, boxes.density, boxes.tree.root
    expr, region, written, lo, hi = boxes.expr, boxes.region, boxes.written, boxes.lo, boxes.hi
    with working_precision():
        leaves = [box for box in root.walk() if not box.halves]
        values = [checked_value(density, box.middle, variables, written) for box in leaves]
        _bisect_for_negative(density, leaves, variables, written)
        area = sum((box.ceiling * box.volume for box in leaves), iv.ZERO)
        # In a box that spans many scales, one value says little of the rest.
        heights = [
            b.floor if b.wide_axes or not v > 0 else iv.down(v)
            for v, b in zip(values, leaves, strict=True)
        ]
        mass = sum(
            (height * box.volume for height, box in zip(heights, leaves, strict=True)), iv.ZERO
        )
        _refuse_loose(leaves, area, mass, variables, written)
        scale = max(value for value in map(iv.down, values))
        source = _log_density(prefix, expr, region, variables, scale)
        _confirm(source, prefix, leaves, values, mass, scale, written)
        words = " ".join(_word(box, scale) for box in root.walk())
        log_scale = float(scale.log())
    body, name = Body(prefix, ()), f"{prefix.upper()}BOX_TREE"
    tree = textwrap.fill(
        words, 96, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )
    arguments = f'{prefix}log_density,\n    {lo},\n    {hi},\n    """\n{tree}\n    """'
    tables = f"{name} = BoxTree(\n    {arguments},\n)"
    _audit(run_module(with_kernels((source, tables)))[name], leaves, scale, boxes.truth)
    estimate = partial(_estimate_mass, (source, tables), name, log_scale)
    # The middles of boxes overstate the mass of a ridge that runs through them.
    log_mass, _ = estimate(_TRIAL_PROPOSALS, np.random.default_rng(0))
    with working_precision():
        mass = arb(log_mass).exp() if log_mass > -math.inf else iv.ZERO
        _refuse_loose(leaves, area, mass, variables, written)
        rate = min(1.0, float(mass / area))
    steps = (
        step(
            "Boxes",
            f"A tree cuts the support into {len(leaves):,} boxes, and ball arithmetic proves a "
            "ceiling on each.",
        ),
        step(
            "Rejection",
            f"A box is picked by the volume under its ceiling. About {rate:.0%} of the points are "
            "kept.",
        ),
    )
    blocks = (
        source,
        tables,
        *body.blocks("Rejection from boxes.", f"{name}.draw({body.size}, rng)"),
    )
    return rate, Unit(
        prefix, (), (False,) * len(variables), NAME, "proved", blocks, steps, None, estimate
    )


def _audit(emitted: Any, leaves: list[Box], scale: arb, truth: Truth) -> None:
    """Hold the ceilings and the printed log-density to the typed formula.

    The points lie in boxes that are picked by their chances, and in any, the empty ones included.
    """
    rng, d = np.random.default_rng(0), len(emitted.boxes) // 2
    corners, widths, ceilings = emitted.boxes[:d].T, emitted.boxes[d:-1].T, emitted.boxes[-1]
    likely = emitted.shares.searchsorted(rng.random(_AUDITED) * emitted.shares[-1])
    points = list(corners[likely] + widths[likely] * rng.beta(0.3, 0.3, (_AUDITED, d)))
    points += [np.array(leaves[k].middle) for k in rng.integers(len(leaves), size=_AUDITED)]
    with working_precision():
        log_scale = scale.log()
    for k, point in enumerate(points):
        true = truth.log_at(point, log_scale)
        if true is None:
            continue
        with np.errstate(all="ignore"):
            holds = ((corners <= point) & (point <= corners + widths)).all(axis=1)
            found = float(np.nan_to_num(emitted.log_density(*point[:, None])[0], nan=-np.inf))
        ceiling = ceilings[holds].max(initial=-2990)
        if true > ceiling + 1e-9:
            raise truth.failure("the ceiling of a box", point)
        chances = np.exp(np.minimum([true - ceiling, found - ceiling], 1))
        if k < _AUDITED and abs(chances[0] - chances[1]) > 1e-6:
            raise truth.failure("the log-density, in doubles,", point)


def _estimate_mass(
    blocks: tuple[str, ...], name: str, log_scale: float, n: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The volume under the ceilings, times the mean of the density over its ceiling."""
    tree, total, squares = run_module(with_kernels(blocks))[name], 0.0, 0.0
    d = len(tree.boxes) // 2
    with np.errstate(all="ignore"):
        for begin in range(0, n, 65536):
            u = rng.random((d + 1, min(65536, n - begin)))
            box = tree.boxes[:, tree.shares[:-1].searchsorted(u[d] * tree.shares[-1], "right")]
            ratio = np.nan_to_num(
                np.exp(tree.log_density(*(box[:d] + u[:d] * box[d:-1])) - box[-1])
            )
            total, squares = total + ratio.sum(), squares + (ratio**2).sum()
        log_volume = np.logaddexp.reduce(tree.boxes[-1] + np.log(tree.boxes[d:-1]).sum(axis=0))
    if not total:
        return -math.inf, math.inf
    return log_scale + log_volume + math.log(total / n), math.sqrt(
        max(squares / total**2 - 1 / n, 0)
    )


def inside(problem: JointProblem) -> sp.Basic:
    """The condition that the limits impose."""
    return sp.And(
        *(sp.And(lo is -sp.oo or x >= lo, hi is sp.oo or x <= hi) for x, lo, hi in problem.limits)
    )


def hull(limits: Limits) -> tuple[list[float], list[float], sp.Basic]:
    """A box around the support, and the conditions that the box does not impose."""
    variables, d = [limit[0] for limit in limits], len(limits)
    lo, hi, conditions = [-_LARGEST] * d, [_LARGEST] * d, []
    for k in reversed(range(d)):
        variable, start, end = limits[k]
        for side, limit, ends in ((0, start, lo), (1, end, hi)):
            if not limit.is_infinite:
                reach = float(Field([limit], variables).over(lo, hi)[0][side])
                ends[k] = min(max(reach, -_LARGEST), _LARGEST) + 0.0
                conditions += [variable < limit if side else variable > limit] * bool(
                    limit.free_symbols
                )
    return lo, hi, sp.And(*conditions)


def probes(problem: JointProblem) -> list[list[float]]:
    """Fixed points over a box around the support, most within a few units of its ends or of 0."""
    lo, hi = np.array(hull(problem.limits)[:2])
    u = np.random.default_rng(0).random((_PROBES, lo.size))
    has_lo, has_hi = lo > -_LARGEST, hi < _LARGEST
    reach = np.tan(np.pi / 2 * u) * 3
    if problem.discrete:
        lo, hi = np.ceil(lo) - 0.5, np.floor(hi) + 0.5
    points = np.select(
        [has_lo & has_hi, has_lo, has_hi],
        [lo * (1 - u) + hi * u, lo + reach, hi - reach],
        np.tan(np.pi * (u - 0.5)) * 3,
    )
    if problem.discrete:
        ends = np.where([has_lo, has_hi], [lo + 0.5, hi - 0.5], 0)
        points = np.unique(np.rint([*ends, *points]), axis=0)
    return list(points.tolist())


def seek_negative(problem: JointProblem) -> None:
    """Raise if the density is negative or not real at one of the `probes`."""
    variables = [limit[0] for limit in problem.limits]
    with working_precision():
        density = Field([sp.Piecewise((problem.expr, inside(problem)), (0, True))], variables)
        for point in probes(problem):
            checked_value(density, point, variables, problem.written)


def _completed_squares(expr: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr:
    """Write the quadratic terms of sums as squares, whose enclosures keep their sign."""

    def rewrite(part: sp.Expr) -> sp.Expr:
        def is_quadratic(term: sp.Expr) -> bool:
            powers = term.as_independent(*variables, as_Add=False)[1].as_powers_dict()
            return (
                all(v in variables and n.is_Integer and n > 0 for v, n in powers.items())
                and sum(powers.values()) == 2
            )

        terms = [term for term in part.args if is_quadratic(term)] if part.is_Add else []
        if not any(len(term.free_symbols) > 1 for term in terms):
            return part
        rest = sp.Add(*terms)
        squares: list[sp.Expr] = []
        for variable in variables:
            if (weight := rest.coeff(variable, 2)) != 0:
                square = (
                    weight * (variable + sp.expand(rest.coeff(variable, 1) / (2 * weight))) ** 2
                )
                rest, squares = sp.expand(rest - square), [*squares, square]
        return sp.Add(*squares, rest, *(term for term in part.args if term not in terms))

    return bottom_up(expr, rewrite)


def checked_value(
    density: Field, point: Sequence[float], variables: Sequence[object], written: sp.Expr
) -> arb:
    """The density at a point; raises if it is negative or not real."""
    try:
        value = density.at(point)
    except NotRealError:
        value = None
    if value is None or value < 0:
        raise InvalidDensityError(
            f"{brief(written)} is {'complex or undefined' if value is None else 'negative'} at "
            f"{place_text(variables, point)}. A density must be real and not negative on its "
            "support."
        )
    return value


def _bisect_for_negative(
    density: Field, leaves: list[Box], variables: Sequence[sp.Symbol], written: sp.Expr
) -> None:
    """Bisect where the lower bound is most negative, and raise at a negative value."""
    serial, waiting = count(), list[tuple[float, int, tuple[float, ...], tuple[float, ...]]]()

    def note(lo: tuple[float, ...], hi: tuple[float, ...]) -> None:
        if (least := density.over(lo, hi)[0][0]) < 0:
            heapq.heappush(waiting, (float(least), next(serial), lo, hi))

    suspects = [box for box in leaves if box.suspect and not box.wide_axes]
    for box in heapq.nlargest(_SIGN_CUTS, suspects, key=lambda box: box.volume):
        note(box.lo, box.hi)
    for _ in range(_SIGN_CUTS):
        if not waiting:
            return
        lo, hi = heapq.heappop(waiting)[2:]
        middle = tuple(a / 2 + b / 2 for a, b in zip(lo, hi, strict=True))
        checked_value(density, middle, variables, written)
        k = int(np.subtract(hi, lo).argmax())
        note(lo, (*hi[:k], middle[k], *hi[k + 1 :]))
        note((*lo[:k], middle[k], *lo[k + 1 :]), hi)


def _refuse_heavy_tails(density: Field, lo: list[float], hi: list[float], written: sp.Expr) -> None:
    """Along the axes and the diagonals, the mass for each doubling of the distance must vanish."""
    middles = [
        0.37 if a < 0.37 < b else a / 2 + b / 2 if b - a < 1e300 else a + 1 if a > 0 else b - 1
        for a, b in zip(lo, hi, strict=True)
    ]
    options = [
        [0, *[-1] * (a == -_LARGEST), *[1] * (b == _LARGEST)] for a, b in zip(lo, hi, strict=True)
    ]
    for signs in (signs for signs in product(*options) if any(signs)):

        def mass_at(r: arb, margin: float, signs: tuple[int, ...] = signs) -> arb:
            """At least the density times the volume at this distance, all over a small box."""
            centre = [r * s * (1 + k / 7) if s else arb(middles[k]) for k, s in enumerate(signs)]
            if not margin:
                return density.at(centre) * r ** sum(map(abs, signs))
            ends = [[iv.down(c + side * margin * abs(c)) for c in centre] for side in (-1, 1)]
            return density.over(*ends)[0][0] * r ** sum(map(abs, signs))

        try:
            near, far = (mass_at(arb(r), 0) for r in (1e100, 1e300))
        except NotRealError:
            continue
        if not far > 1e-10 * near > 0:
            continue
        floors = [mass_at(arb(2) ** 2**n, 1e-6) for n in (10, 14, 20, 30)]
        if all(b > 0.99 * a > 0 for a, b in pairwise(floors)):
            raise InvalidDensityError(
                f"{brief(written)} is not integrable: it diverges toward infinity."
            )
        raise UnsupportedError(
            f"{brief(written)} has real mass beyond the largest double. Truncate it."
        )


def _refuse_loose(
    leaves: list[Box], area: arb, mass: arb, variables: Sequence[sp.Symbol], written: sp.Expr
) -> None:
    if area.is_zero():
        raise InvalidDensityError(
            f"{brief(written)} is zero or negative on all of its support. Check the limits."
        )
    if not mass > _LEAST_ACCEPTANCE * area:
        worst = max(leaves, key=lambda box: box.slack)
        raise UnsupportedError(
            f"{brief(written)} could not be bounded closely near "
            f"{place_text(variables, worst.middle)}: "
            "it has a pole there, is not integrable, or cancels too much. Narrow the support, or "
            "write it as a chain with compose."
        )


def _log_density(
    prefix: str, expr: sp.Expr, region: sp.Basic, variables: Sequence[sp.Symbol], scale: arb
) -> str:
    logarithm = log_form(expr, lambda part: int(bool(part.is_nonnegative))) - sp.Rational(
        float(scale.log())
    )
    result = sp.Piecewise((logarithm, region), (-sp.oo, True))
    summary = "The log-density, shifted to be about 0 at most."
    return function_source(f"{prefix}log_density", variables, result, summary)


def _confirm(
    source: str,
    prefix: str,
    leaves: list[Box],
    values: list[arb],
    mass: arb,
    scale: arb,
    written: sp.Expr,
) -> None:
    """Compare the generated code with Arb in every box that has mass."""
    rows = [
        (*box.middle, float((value / scale).log()), float(value * box.volume / mass))
        for box, value in zip(leaves, values, strict=True)
        if value > 0 and value * box.volume > 1e-15 * mass
    ]
    *points, truth, share = np.array(rows).T
    with np.errstate(all="ignore"):
        error = np.abs(run_module(with_kernels([source]))[f"{prefix}log_density"](*points) - truth)
    if not np.all(error < 1e-8 + 1e-16 / share):
        raise InaccurateError(
            f"doubles cannot evaluate {brief(written)} accurately. Rescale or simplify it."
        )


def _word(box: Box, scale: arb) -> str:
    if box.halves:
        return f"{box.axis}:{box.halves[0].hi[box.axis]!r}".removesuffix(".0")
    level = float(iv.up((box.ceiling / scale).log())) if box.ceiling > 0 else -math.inf
    # A box whose ceiling no double can hold has no mass that a draw could reach.
    return "-" if level < -3000 else f"{math.ceil(level * 100 + 1e-4) / 100:.2f}"
