"""The supremum of a log-ratio in several variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symsample._derive.time_limit import Deadline
from symsample._joint.cells import Space
from symsample._joint.integrals import pivots, quadratic_form
from symsample._joint.numerics import spread, vectorised
from symsample._model.errors import UnboundedRatioError, UnsupportedError
from symsample._model.process_state import quietly
from symsample._model.steps import Guarantee
from symsample._model.support import Limit

_STARTS = 8
_NEAR, _FAR = 18.0, 27.0  # e**-t from an end, or e**t out


@dataclass(frozen=True)
class Peak:
    """The ratio's supremum `value` is reached or approached at `place`."""

    value: sp.Expr
    place: tuple[sp.Expr, ...]
    guarantee: Guarantee
    reason: str
    is_critical: bool = True


def unbounded(where: str) -> UnboundedRatioError:
    """The error for a ratio that grows without bound."""
    return UnboundedRatioError(
        f"no M exists: target/proposal grows without bound {where}. Take a proposal with heavier "
        "tails, and with poles where the target has them."
    )


def concave_peak(
    space: Space, h: sp.Expr, xs: Sequence[sp.Symbol], walls: Sequence[sp.Basic], deadline: Deadline
) -> Peak | None:
    """A zero of the gradient of a concave function on a convex region is its maximum."""
    if not h.has(*xs):
        return Peak(sp.exp(h), tuple(xs), "proved", "The ratio is constant.", is_critical=False)
    known, form = space.known((), *(h.free_symbols - set(xs))), quadratic_form(h, xs)
    if form is not None:
        if pivots(form[0], known) is None:
            minors = (form[0][:k, :k].det() for k in range(1, len(xs) + 1))
            if not walls and any(known.sign(m) == -1 for m in (*form[0].diagonal(), *minors)):
                raise unbounded("toward infinity")
            return None
        zeros = [dict(zip(xs, form[0].LUsolve(form[1]).applyfunc(sp.factor), strict=True))]
    else:
        within = space.known(walls, h)
        gaps = [wall.lhs - wall.rhs for wall in walls]
        is_convex = all(sp.hessian(gap, xs).is_zero_matrix for gap in gaps)
        bases = [p.base for p in h.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0)]
        is_smooth = all(isinstance(f, sp.exp | sp.log) for f in h.atoms(sp.Function) if f.has(*xs))
        bases += [call.args[0] for call in h.atoms(sp.log)]
        if not (is_convex and is_smooth and all(within.sign(b) for b in bases if b.has(*xs))):
            return None
        if not deadline.attempt(lambda: pivots(-sp.hessian(h, xs), within), 0.3):
            return None
        gradient = [h.diff(x) for x in xs]
        zeros = deadline.attempt(lambda: sp.solve(gradient, xs, dict=True), 0.5) or []
        zeros = [z for z in zeros if all(sp.cancel(g.xreplace(z)) == 0 for g in gradient)]
    for zero in zeros:
        if set(zero) != set(xs) or any(value.has(sp.I) for value in zero.values()):
            continue
        if all(known.signs((w.gts - w.lts).xreplace(zero)) <= {0, 1} for w in walls):
            reason = "The log-ratio is concave, so the zero of its gradient is the maximum."
            top = sp.exp(sp.expand(h.xreplace(zero)))
            return Peak(top, tuple(zero[x] for x in xs), "proved", reason)
    return None


def numeric_peak(h: sp.Expr, limits: Sequence[Limit]) -> Peak:
    """Climb from many starts, in coordinates that put the boundary and infinity far out."""
    from scipy.optimize import minimize

    xs = [limit[0] for limit in limits]
    function = vectorised(h, xs)
    ends = [[vectorised(end, xs[i + 1 :]) for end in limit[1:]] for i, limit in enumerate(limits)]

    def placed(t: Any) -> list[Any]:
        columns: list[Any] = []
        for row, (lo, hi) in zip(t[::-1], ends[::-1], strict=True):
            columns.insert(0, spread(row, lo(*columns), hi(*columns))[0])
        return columns

    def height(t: Any, reach: float = _NEAR) -> Any:
        values = function(*placed(np.clip(t, -reach, reach)))
        return np.where(np.isnan(values), -np.inf, values)

    rng = np.random.default_rng(0)
    clouds = [scale * rng.normal(size=(len(xs), 5000)) for scale in (0.5, 1.5, 4, 12)]

    def depth(t: Any, /, *_: Any, **__: Any) -> float:
        return -float(height(t))

    options: Any = {"xatol": 1e-9, "fatol": 1e-13, "maxfev": 500 * len(xs)}
    with np.errstate(all="ignore"), quietly():
        starts: list[Any] = [
            c[:, k] for c in clouds for k in np.argsort(-height(c))[: _STARTS // 4]
        ]
        climber: Any = minimize
        climbs = [climber(depth, t, method="Nelder-Mead", options=options) for t in starts]
        climb = min(climbs, key=lambda result: result.fun)
        best, top = np.clip(climb.x, -_NEAR, _NEAR), -climb.fun
        is_out = np.abs(best) > _NEAR - 4
        beyond = float(height(np.where(is_out, best * _FAR / _NEAR, best), _FAR))
        steps = 1e-6 * np.hstack([np.eye(len(xs)), -np.eye(len(xs))])
        drop = top - height(best[:, None] + steps).min()
        point = [float(v) for v in placed(best)]
    near = f"({', '.join(f'{v:.3g}' for v in point)})"
    if top == np.inf or beyond > top + 0.1 or (np.isfinite(drop) and drop > 1):
        raise unbounded(f"toward {near}")
    if not (np.isfinite(top) and beyond < top + 1e-6 and drop < 1e-3 and climb.success):
        raise UnsupportedError(
            f"the supremum of target/proposal, near {near}, could not be settled. Take a proposal "
            "with heavier tails."
        )
    margin = 1e-9 + max(beyond - top, 0)
    place = tuple(sp.Float(v, 7) if abs(v) < 1e6 else sp.sign(v) * sp.oo for v in point)
    reason = f"The highest of {len(starts)} climbs, with the boundary and the far field probed."
    value = sp.exp(sp.Float(max(top, beyond) + margin))
    return Peak(value, place, "checked", reason, not is_out.any())
