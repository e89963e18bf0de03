"""SymPy's general searches, under a time limit. What they return is only a candidate."""

from collections.abc import Callable

import sympy as sp

from symsample._derive import measured
from symsample._derive.oracle import Scope, Stuck
from symsample._derive.parameters import Parameter, renamed
from symsample._derive.roots import Stretch, degree_bound
from symsample._derive.time_limit import Deadline
from symsample._model.literals import Literal

_UNUSABLE = (
    *(sp.Integral, sp.Limit, sp.Derivative, sp.AccumBounds, sp.RootSum, sp.Piecewise),
    *(sp.I, sp.nan, sp.zoo, sp.exp_polar, sp.hyper, sp.meijerg),
)

_WITHOUT_INVERSE = (
    sp.lowergamma,
    sp.uppergamma,
    sp.betainc,
    sp.betainc_regularized,
    sp.Si,
    sp.Ci,
    sp.Ei,
    sp.expint,
    sp.polylog,
)


def _candidates(
    search: Callable[..., list[sp.Expr]], deadline: Deadline, share: float, *inputs: sp.Expr
) -> list[sp.Expr]:
    """Search with ordinary symbols in place of parameters and literals."""
    atoms = sorted(sp.Tuple(*inputs).atoms(Parameter, Literal), key=sp.default_sort_key)
    plain = {
        a: sp.Dummy(
            real=True, **{f: True for f in ("positive", "negative") if a.assumptions0.get(f)}
        )
        if isinstance(a, Parameter)
        else sp.Dummy(positive=True)
        for a in atoms
    }
    given = [renamed(expr, plain) for expr in inputs]
    found = deadline.attempt(lambda: search(*given), share) or []
    back = {dummy: atom for atom, dummy in plain.items()}
    return [renamed(expr, back) for expr in found if not expr.has(*_UNUSABLE)]


def searched_antiderivative(
    expr: sp.Expr, stretch: Stretch, scope: Scope, deadline: Deadline
) -> sp.Expr:
    """A candidate from `integrate`, with its logs made real. Raises `Stuck`."""
    x = stretch.x
    t = sp.Dummy("t", positive=True) if stretch.lo.at >= 0 else x

    def search(integrand: sp.Expr) -> list[sp.Expr]:
        found = sp.integrate(integrand.xreplace({x: t}), t, conds="none")
        if found.has(sp.hyper, sp.meijerg, sp.exp_polar):
            found = sp.hyperexpand(found)
        return [found.xreplace({t: x})]

    for found in _candidates(search, deadline, 0.7, expr):
        logs = sorted((g for g in found.atoms(sp.log) if g.has(x)), key=sp.default_sort_key)
        return found.xreplace({g: sp.log(scope.sign(g.args[0]) * g.args[0]) for g in logs})
    raise Stuck


def searched_integral(expr: sp.Expr, stretch: Stretch, deadline: Deadline) -> sp.Expr:
    """A candidate for the integral over a stretch. Raises `Stuck`."""

    def search(integrand: sp.Expr, lo: sp.Expr, hi: sp.Expr) -> list[sp.Expr]:
        return [sp.integrate(integrand, (stretch.x, lo, hi), conds="none")]

    return _only(_candidates(search, deadline, 1, expr, stretch.lo.exact, stretch.hi.exact))


def searched_limit(
    expr: sp.Expr, x: sp.Symbol, end: sp.Expr, side: int, deadline: Deadline
) -> sp.Expr:
    """A candidate for the limit from above (side 1) or below (side -1). Raises `Stuck`."""

    def search(formula: sp.Expr, point: sp.Expr) -> list[sp.Expr]:
        return [sp.limit(formula, x, point, "+" if side > 0 else "-")]

    return _only(_candidates(search, deadline, 0.7, expr, end))


def searched_solutions(
    expr: sp.Expr, x: sp.Symbol, level: sp.Expr, deadline: Deadline
) -> list[sp.Expr]:
    """Candidates for the x at which `expr` equals `level`, the shortest first."""
    y = sp.Dummy("y")
    has_no_inverse = any(call.has(x) for call in expr.atoms(*_WITHOUT_INVERSE))
    if has_no_inverse or (expr.is_polynomial(x) and degree_bound(expr, x) > 8):
        return []  # SymPy would spend all the time, and has no way to write the answer

    def search(formula: sp.Expr, value: sp.Expr) -> list[sp.Expr]:
        found = sp.solve(formula - y, x, check=False, simplify=False)
        # SymPy leaves out the lower branch of Lambert's W.
        found += [
            root.xreplace({w: sp.LambertW(w.args[0], -1) for w in root.atoms(sp.LambertW)})
            for root in found
        ]
        return [root.xreplace({y: value}) for root in dict.fromkeys(found)]

    return sorted(_candidates(search, deadline, 1, expr, level), key=measured.operations)


def _only(candidates: list[sp.Expr]) -> sp.Expr:
    if not candidates:
        raise Stuck
    return candidates[0]
