"""The CDF and the quantile of one problem, put together from the segments of its pieces."""

from collections.abc import Iterator, Sequence

import sympy as sp

from symsample._derive import checks, measured
from symsample._derive.algebra import combine, distributed, terms
from symsample._derive.inverse import Inverter
from symsample._derive.oracle import Oracle, OutOfReach, Stuck
from symsample._derive.parameters import region_of
from symsample._derive.records import Branch, CdfPiece, ClosedCdf, ClosedQuantile
from symsample._derive.search import searched_solutions
from symsample._derive.segments import (
    Segment,
    confirm,
    integrate_piece,
    new_scope,
    require_defined,
    sign_changes,
    stretch_of,
)
from symsample._derive.shared_factor import positive_factor
from symsample._derive.tidy import textbook, tidy
from symsample._derive.time_limit import Deadline
from symsample._derive.user_form import for_user
from symsample._model.problem import Piece, Problem
from symsample._model.steps import Equation, Guarantee, Part, Step, step

MOST_CHEAP_BRANCHES = 4
_MOST_PIECES = 200
_MOST_PIECES_SHOWN = 6


def tolerance_for(*, matched_floats: bool) -> float:
    """The relative error that the checks allow."""
    return 1e-11 if matched_floats else 1e-20


def assemble_cdf(
    problem: Problem, pieces: Sequence[Piece], *, elementary: bool, deadline: Deadline | None
) -> ClosedCdf:
    """The checked CDF. Raises `Stuck` or `OutOfReach`."""
    oracle = Oracle()
    pieces = [piece for piece in pieces if not _is_overshoot(problem, piece)]
    occupied = [piece for piece in pieces if piece.expr != 0]
    if not occupied or len(occupied) > _MOST_PIECES:
        raise OutOfReach("it has too many pieces" if occupied else "it is zero")
    factor, occupied = positive_factor(occupied, problem.variable)
    segments: list[Segment] = []
    for piece in occupied:
        segments += integrate_piece(
            problem, piece, oracle, elementary=elementary, deadline=deadline
        )
        if elementary and len(segments) > MOST_CHEAP_BRANCHES:
            raise OutOfReach("it has too many pieces")
    for segment in segments:
        confirm(problem, segment, tolerance_for(matched_floats=bool(oracle.matched)))
    mass = tidy(sp.Add(*(segment.mass for segment in segments)))
    # A rational factor may vanish with the whole density. Others, such as 1 - exp(-r), need not.
    require_defined(1 / sp.Mul(*(f for f in sp.Mul.make_args(factor * mass) if f.is_polynomial())))
    cdf_pieces = tuple(_accumulate(segments, mass))
    normalizer, mass = textbook(factor * mass), textbook(mass)
    cdf = _joined_cdf(problem.variable, pieces[0].lo, pieces[-1].hi, cdf_pieces)
    x = problem.variable
    steps = [
        _antiderivative_step(problem, factor, s, len(segments) > 1)
        for s in segments[:_MOST_PIECES_SHOWN]
    ]
    if oracle.matched:
        note = "floats that agree to within a few ulps, such as k and (k - 1) + 1, are taken "
        steps.insert(0, step("Floats", note + "to be equal"))
    steps.append(step("Normaliser", Equation(sp.Symbol("Z"), for_user(normalizer, problem))))
    steps.append(step("CDF", Equation(sp.Function("F")(x), for_user(cdf, problem))))
    guarantee: Guarantee = "proved" if all(s.proved for s in segments) else "checked"
    return ClosedCdf(
        normalizer, cdf, cdf_pieces, guarantee, tuple(steps), bool(oracle.matched), mass
    )


def _is_overshoot(problem: Problem, piece: Piece) -> bool:
    """Whether a float end such as 1/c lies a few ulps past a root, where nothing is real."""
    if piece.lo != problem.lo and piece.hi != problem.hi:
        return False
    if region_of(piece.lo, piece.hi, piece.expr) is not None:
        return False
    stretch = stretch_of(problem.variable, piece)
    lo, hi = stretch.lo.at, stretch.hi.at
    if isinstance(lo, float) or isinstance(hi, float) or (hi - lo) * 2**50 > abs(hi):
        return False
    return stretch.sign(piece.expr) is None


def _accumulate(segments: list[Segment], normalizer: sp.Expr) -> Iterator[CdfPiece]:
    below, u_lo = sp.S.Zero, sp.S.Zero
    for segment in segments:
        stretch = segment.stretch
        below += segment.mass
        u_hi = sp.S.One if segment is segments[-1] else textbook(below / normalizer)
        weight = segment.scale / normalizer
        if len(segments) == 1:
            weight = 1 / (segment.stop - segment.start)
        weight = tidy(weight)
        if any(factor.is_Pow and factor.base.is_Add for factor in sp.Mul.make_args(weight)):
            expr = u_lo + weight * (segment.primitive - segment.start)
        else:
            constant = u_lo - distributed(weight, segment.start)
            expr = constant + combine(terms(segment.primitive, stretch.x), weight)
        if region_of(expr) is not None:
            from_above = u_hi - weight * (segment.stop - segment.primitive)
            expr = min(map(textbook, (expr, from_above)), key=measured.operations)
        yield CdfPiece(stretch.lo.exact, stretch.hi.exact, u_lo, u_hi, expr, segment)
        u_lo = u_hi


def _joined_cdf(x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, pieces: Sequence[CdfPiece]) -> sp.Expr:
    """One formula, flat wherever the support has a stretch without mass."""
    cases, reached = [], lo
    for piece in pieces:
        if piece.x_lo != reached:
            cases.append((piece.u_lo, piece.x_lo))
        cases.append((piece.expr, piece.x_hi))
        reached = piece.x_hi
    if reached != hi:
        cases.append((sp.S.One, hi))
    return _piecewise(cases, x)


def _piecewise(cases: list[tuple[sp.Expr, sp.Expr]], symbol: sp.Symbol) -> sp.Expr:
    """Each formula up to and including its upper end, where it may be only a limit."""
    following = [expr for expr, _ in cases[1:]]
    kept = [case for case, after in zip(cases, following, strict=False) if case[0] != after]
    if not kept:
        return cases[-1][0]
    conditions = [(expr, sp.Le(symbol, end, evaluate=False)) for expr, end in kept]
    return sp.Piecewise(*conditions, (cases[-1][0], True), evaluate=False)


def _antiderivative_step(
    problem: Problem, factor: sp.Expr, segment: Segment, name_interval: bool
) -> Step:
    stretch = segment.stretch
    parts: list[Part] = []
    if name_interval:
        parts += ["on (", for_user(stretch.lo.exact), ", ", for_user(stretch.hi.exact), "), "]
    parts += ["f integrates to ", for_user(factor * segment.scale * segment.primitive, problem)]
    for index, rule in enumerate(segment.rules):
        parts.append(", by " if index == 0 else ", then ")
        parts += [
            Equation(p.left, for_user(_named(p.right))) if isinstance(p, Equation) else p
            for p in rule
        ]
    return step("Antiderivative", *parts)


def _named(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace({t: sp.Symbol(t.name) for t in expr.atoms(sp.Dummy)})


def assemble_quantile(
    problem: Problem,
    closed_cdf: ClosedCdf,
    u: sp.Symbol,
    *,
    elementary: bool,
    deadline: Deadline | None,
) -> ClosedQuantile:
    """The checked inverse of a CDF. Raises `Stuck` or `OutOfReach`."""
    oracle = Oracle()
    # The rules need a real symbol that cannot be the density's variable.
    level = sp.Dummy("u", positive=True)
    proved = closed_cdf.guarantee == "proved"
    branches, methods = [], []
    for piece in closed_cdf.pieces:
        segment, stretch = piece.segment, piece.segment.stretch
        rate = closed_cdf.mass / segment.scale
        if len(closed_cdf.pieces) == 1:
            rate = segment.stop - segment.start
        rate = tidy(rate)
        # Measured from the nearer end of the law, the constants of the other pieces drop out.
        if piece.u_hi == 1 and piece.u_lo != 0:
            target = segment.stop - rate + rate * level
        else:
            target = segment.start - piece.u_lo * rate + rate * level
        inverter = Inverter(new_scope(stretch, oracle, elementary=elementary), stretch, level)
        try:
            candidates = [inverter.solve(segment.primitive, target)]
        except (Stuck, OutOfReach):
            if deadline is None:
                raise
            candidates = searched_solutions(segment.primitive, stretch.x, target, deadline)
            proved, inverter.methods = False, ["SymPy's solve"]
        cuts, signs_known = sign_changes(inverter.scope.search, stretch)
        proved &= signs_known and not cuts
        tolerance = tolerance_for(matched_floats=closed_cdf.matched_floats or bool(oracle.matched))
        levels = (piece.u_lo, piece.u_hi)
        for expr in map(textbook, candidates):
            require_defined(expr, nonzero=(rate, piece.u_hi - piece.u_lo, closed_cdf.mass))
            if checks.inverts(expr, level, levels, piece.expr, stretch, tolerance):
                break
        else:
            raise Stuck
        branches.append(Branch(*levels, piece.x_lo, piece.x_hi, expr.xreplace({level: u})))
        methods += inverter.methods
    quantile = _piecewise([(branch.expr, branch.u_hi) for branch in branches], u)
    how = "".join(f", by {method}" for method in dict.fromkeys(methods))
    solved = Equation(sp.Function("F")(problem.variable), u)
    result = Equation(problem.variable, for_user(quantile, problem))
    steps = (step("Quantile", solved, " gives ", result, *([how] if how else [])),)
    return ClosedQuantile(quantile, tuple(branches), "proved" if proved else "checked", steps)
