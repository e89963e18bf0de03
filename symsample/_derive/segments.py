"""The integral of one piece of a density: a checked antiderivative, and its limits."""

from dataclasses import dataclass
from itertools import pairwise

import sympy as sp

from symsample._derive import checks, measured
from symsample._derive.algebra import combine, substitute, terms
from symsample._derive.antiderivative import antiderivative
from symsample._derive.limits import Approach
from symsample._derive.numeric import between, sampled_sign, sign_at
from symsample._derive.oracle import Oracle, OutOfReach, Scope, Search, Stuck
from symsample._derive.parameters import is_constant, region_of
from symsample._derive.pieces import split_support
from symsample._derive.points import Point, ascending, locate
from symsample._derive.roots import Stretch
from symsample._derive.search import searched_antiderivative, searched_limit
from symsample._derive.substitutions import in_original_variable
from symsample._derive.tidy import tidy
from symsample._derive.time_limit import Deadline
from symsample._model.budget import SECOND, attempt
from symsample._model.errors import InvalidDensityError
from symsample._model.problem import Piece, Problem
from symsample._model.steps import Part

_SWITCHES = (
    *(sp.Piecewise, sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max),
    *(sp.floor, sp.ceiling, sp.frac, sp.Mod),
)
_MOST_SEGMENTS = 64
_WORK = 1.5 * SECOND  # for one antiderivative, so that SymPy's search may have its turn


@dataclass(frozen=True)
class Segment:
    """A stretch on which `scale*primitive` is a continuous antiderivative of `density`."""

    stretch: Stretch
    density: sp.Expr
    scale: sp.Expr
    primitive: sp.Expr
    start: sp.Expr  # the limits of the primitive at the two ends
    stop: sp.Expr
    rules: tuple[tuple[Part, ...], ...]
    proved: bool

    @property
    def mass(self) -> sp.Expr:
        """The integral of the density over the stretch."""
        return self.scale * (self.stop - self.start)


def stretch_of(x: sp.Symbol, piece: Piece) -> Stretch:
    """The interval of a piece."""
    lo, hi = locate(piece.lo), locate(piece.hi)
    if lo is None or hi is None:
        raise OutOfReach("the ends of the support are not numbers")
    return Stretch(x, lo, hi)


def new_scope(stretch: Stretch, oracle: Oracle, *, elementary: bool) -> Scope:
    """A fresh search on a stretch."""
    search = Search(oracle, elementary, budget=220 if elementary else 5000)
    return Scope.at(stretch.x, between(stretch.lo.at, stretch.hi.at), search)


def require_defined(expr: sp.Expr, nonzero: tuple[sp.Expr, ...] = ()) -> None:
    """Raise `Undecided` if a constant divides by zero, or takes its log, at some allowed value.

    The rules divide freely by constants that are not zero in general, so these are the special
    values. The sums among the factors of `nonzero` are known not to vanish.
    """
    region = region_of(expr)
    if region is None:
        return
    known = {s * f.as_base_exp()[0] for c in nonzero for f in sp.Mul.make_args(c) for s in (1, -1)}
    for node in sp.postorder_traversal(expr):
        if isinstance(node, sp.log) or (node.is_Pow and not node.exp.is_positive):
            for factor in sp.Mul.make_args(node.args[0]):
                if not is_constant(factor) or (factor in known and not factor.is_polynomial()):
                    continue
                if not (node.is_Pow and region.signs(node.exp) == {1}):
                    region.require_nonzero(factor)


def sign_changes(search: Search, stretch: Stretch) -> tuple[list[Point], bool]:
    """Where the signs that a search took from its sample may change, and whether that is all."""
    points: list[Point] = []
    complete = True
    for expr in dict.fromkeys(in_original_variable(e, scope) for scope, e in search.signs):
        cuts, smooth = _breaks(1 / expr, stretch)
        points += cuts
        complete &= smooth
    return ascending(points), complete


def _breaks(expr: sp.Expr, stretch: Stretch) -> tuple[list[Point], bool]:
    """The possible singular points of a formula, and whether they are all known."""
    interval = (stretch.lo.exact, stretch.hi.exact)
    pieces = split_support(Problem(expr, stretch.x, (interval,), written=expr))
    return [stretch_of(stretch.x, p).lo for p in pieces[1:]], all(p.smooth for p in pieces)


def _parts(stretch: Stretch, cuts: list[Point]) -> list[Stretch]:
    if len(cuts) >= _MOST_SEGMENTS:
        raise OutOfReach("the antiderivative has too many branches")
    return [Stretch(stretch.x, *ends) for ends in pairwise([stretch.lo, *cuts, stretch.hi])]


def integrate_piece(
    problem: Problem,
    piece: Piece,
    oracle: Oracle,
    *,
    elementary: bool,
    deadline: Deadline | None = None,
) -> list[Segment]:
    """The segments of a piece, not yet checked. Raises `Stuck` or `OutOfReach`."""
    x = problem.variable
    if any(switch.has(x) for switch in piece.expr.atoms(*_SWITCHES)):
        raise OutOfReach("its kinks and jumps are too many, or cannot be located exactly")
    segments, searches = [], deadline and deadline.searches
    pending = [(stretch_of(x, piece), 0)]
    while pending:
        stretch, depth = pending.pop()
        scope = new_scope(stretch, oracle, elementary=elementary)
        found = _antiderivative(piece.expr, stretch, scope, deadline)
        require_defined(found)
        cuts, signs_known = sign_changes(scope.search, stretch)
        if cuts:
            if depth == 2:
                raise Stuck
            pending += [(part, depth + 1) for part in reversed(_parts(stretch, cuts))]
            continue
        # Cutting at the poles of parts such as tan(x/2) keeps the CDF continuous across them.
        cuts, continuous = _breaks(found, stretch)
        for part in _parts(stretch, cuts):
            if not continuous and not checks.is_finite_throughout(found, part):
                raise Stuck
            scale, primitive = _normalised(_in_tail_form(found, part, oracle), x)
            start, stop = (_limit(primitive, part, side, oracle, deadline) for side in (1, -1))
            by_rules = deadline is None or deadline.searches == searches
            proved = piece.smooth and signs_known and continuous and by_rules
            rules = tuple(dict.fromkeys(scope.search.rules))
            segments.append(Segment(part, piece.expr, scale, primitive, start, stop, rules, proved))
    return segments


def _antiderivative(
    expr: sp.Expr, stretch: Stretch, scope: Scope, deadline: Deadline | None
) -> sp.Expr:
    try:
        if (found := attempt(lambda: antiderivative(expr, scope), _WORK)) is not None:
            return found
        raise OutOfReach("no rule applies")
    except (Stuck, OutOfReach):
        if deadline is None:
            raise
    scope.search.signs.clear()
    scope.search.rules[:] = [("SymPy's integrate",)]
    found = searched_antiderivative(expr, stretch, scope, deadline)
    if found.has(*_SWITCHES):  # it may jump where no part of it is infinite
        raise Stuck
    return found


def _normalised(expr: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """A constant factor, positive if it is a number, and the rest without its constant term."""
    parts = terms(expr, x)
    parts.pop(sp.S.One, None)
    if not parts:
        raise Stuck
    first = min(parts.values(), key=measured.operations)
    if len(parts) > 1:
        first = first.as_coeff_Mul()[1]
    if region_of(expr) is not None:
        # A coefficient that may vanish must not divide the others.
        first = first if len(parts) == 1 else sp.S.One
        return first, combine(parts, 1 / first)
    scale = -first if sign_at(first) == -1 else first
    return scale, combine(parts, 1 / scale)


def _in_tail_form(expr: sp.Expr, stretch: Stretch, oracle: Oracle) -> sp.Expr:
    """Use complementary functions on a stretch far out, where the usual ones cancel."""
    if region_of(expr, stretch.lo.exact, stretch.hi.exact) is not None:
        return expr
    replacements = {}
    for part in sorted(expr.atoms(sp.erf, sp.lowergamma), key=sp.default_sort_key):
        z = part.args[-1]
        ends = [approach.limit(z) for approach in _approaches(stretch, oracle)]
        if isinstance(part, sp.lowergamma):
            a = part.args[0]
            if all(end is sp.oo or sign_at(end - a - 2) == 1 for end in ends):
                replacements[part] = sp.gamma(a) - sp.uppergamma(a, z, evaluate=False)
            continue
        for side in (1, -1):
            if all(side * end is sp.oo or sign_at(side * end - 2) == 1 for end in ends):
                replacements[part] = side * (1 - sp.erfc(side * z, evaluate=False))
    return substitute(expr, replacements)


def _approaches(stretch: Stretch, oracle: Oracle) -> tuple[Approach, Approach]:
    return (
        Approach(stretch.x, stretch.lo.exact, 1, oracle),
        Approach(stretch.x, stretch.hi.exact, -1, oracle),
    )


def _limit(
    primitive: sp.Expr, stretch: Stretch, side: int, oracle: Oracle, deadline: Deadline | None
) -> sp.Expr:
    approach = _approaches(stretch, oracle)[side < 0]
    try:
        value = approach.limit(primitive)
    except Stuck:
        if deadline is None:
            raise
        value = searched_limit(primitive, stretch.x, approach.end, side, deadline)
    if value.atoms(sp.Dummy):
        raise Stuck
    require_defined(value)
    return tidy(value)


def confirm(problem: Problem, segment: Segment, tolerance: float) -> None:
    """Raise `Stuck` unless a segment passes its checks, or `InvalidDensityError` if it diverges."""
    stretch, primitive = segment.stretch, segment.primitive
    whole = segment.scale * primitive
    if not checks.derivative_matches(whole, segment.density, stretch, tolerance):
        raise Stuck
    ends = ((1, segment.start, stretch.lo.exact), (-1, segment.stop, stretch.hi.exact))
    for side, limit, end in ends:
        if limit.is_infinite:
            if not checks.grows_without_bound(primitive, stretch, side):
                raise Stuck
            raise InvalidDensityError(_divergence(problem, end))
    rise = segment.stop - segment.start
    if sampled_sign(segment.mass) != 1:
        raise OutOfReach("its integral over a part of the support is not shown to be positive")
    if not all(checks.limit_matches(primitive, stretch, s, limit, rise) for s, limit, _ in ends):
        raise Stuck


def _divergence(problem: Problem, end: sp.Expr) -> str:
    x = problem.variable
    if end.is_infinite:
        where, advice = f"as {x} -> {end}", "Give the support a finite end there."
    elif end == problem.lo:
        where, advice = f"at {x} = {end}", f"Start the support above {end}."
    elif end == problem.hi:
        where, advice = f"at {x} = {end}", f"End the support below {end}."
    else:
        where, advice = f"at {x} = {end}", f"Leave the points around {end} out of the support."
    support = f"({problem.lo}, {problem.hi})"
    return f"{problem.written} is not integrable on {support}: it diverges {where}. {advice}"
