"""The supremum of a log-ratio in several variables."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue, Typed
from symsample._derive.time_limit import Deadline
from symsample._enclose.precision import working_precision
from symsample._joint.cells import Space
from symsample._joint.integrals import pivots, quadratic_form
from symsample._joint.numerics import spread, vectorised
from symsample._methods.peak import climb
from symsample._model.errors import UnboundedRatioError, UnsupportedError
from symsample._model.process_state import quietly
from symsample._model.steps import Guarantee
from symsample._model.support import Limit

_STARTS = 8
_NEAR = 18.0  # e**-t from an end, or e**t out
_BEYOND = (*range(1, 24), 28, 35, 45, 60, 90, 150)  # steps of t past the climbs
_VAST = (200, 400, 700)
_BITS = 1200


@dataclass(frozen=True)
class Peak:
    """The ratio's supremum `value` is reached or approached at `places`."""

    value: sp.Expr
    places: tuple[tuple[sp.Expr, ...], ...]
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
        return Peak(sp.exp(h), (tuple(xs),), "proved", "The ratio is constant.", is_critical=False)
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
            return Peak(top, (tuple(zero[x] for x in xs),), "proved", reason)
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

    def height(t: Any) -> Any:
        values = function(*placed(np.clip(t, -_NEAR, _NEAR)))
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
        highest = min(climbs, key=lambda result: result.fun)
        best, top = np.clip(highest.x, -_NEAR, _NEAR), -highest.fun
        steps = 1e-6 * np.hstack([np.eye(len(xs)), -np.eye(len(xs))])
        drop = top - height(best[:, None] + steps).min()
        point = [float(v) for v in placed(best)]
    is_out, is_sharp = np.abs(best) > _NEAR - 4, not drop < 1e-3
    near = _text(point)
    with working_precision(_BITS):
        typed = _LogRatio(h, limits)
        rays = [typed.along(best, way) for way in _ways_out(best, is_out)]
        if any(_soars(ray[-len(_VAST) :]) for ray in rays) or (is_sharp and typed.has_pole(point)):
            raise unbounded(f"toward {near}")
        there = typed.at(list(map(arb, point)))
        for centre in _bell_tops(h, xs):  # a narrow one may lie between all the starts
            if (missed := typed.at(centre)) is not None and missed > top + 1e-6:
                there, near = None, _text(centre)
    beyond = max((float(value) for ray in rays for value in ray if value is not None), default=top)
    is_confirmed = there is not None and abs(float(there) - top) < 1e-7 * (1 + abs(top))
    if is_sharp or not (is_confirmed and beyond < top + 1e-6 and highest.success):
        raise UnsupportedError(
            f"the supremum of target/proposal, near {near}, could not be settled. Rescale the "
            "variables, or take a proposal with heavier tails."
        )
    place = tuple(sp.Float(v, 7) if abs(v) < 1e6 else sp.sign(v) * sp.oo for v in point)
    reason = f"The highest of {len(starts)} climbs, with the boundary and the far field probed."
    value = sp.exp(sp.Float(max(top, beyond, float(top if there is None else there)) + 9e-10))
    return Peak(value, (place,), "checked", reason, not is_out.any())


def _text(point: Sequence[Any]) -> str:
    return f"({', '.join(f'{float(v):.3g}' for v in point)})"


def _bell_tops(h: sp.Expr, xs: Sequence[sp.Symbol]) -> Iterator[list[arb]]:
    for bell in sp.ordered(h.atoms(sp.exp)):
        form = quadratic_form(bell.exp, xs)
        if form is not None and form[0].det() != 0:
            centre = [Typed(value, []).ball() for value in form[0].LUsolve(form[1])]
            if all(isinstance(value, arb) for value in centre):
                yield [value.mid() for value in centre if isinstance(value, arb)]


def _ways_out(t: Any, is_out: Any) -> Iterator[Any]:
    """Directions in which to go on from a point that the climbs pressed against their reach."""
    if is_out.any():
        ways = (np.sign(t) * is_out, t / _NEAR * is_out, *np.diag(np.sign(t))[is_out])
        yield from map(np.array, dict.fromkeys(map(tuple, ways)))


def _soars(logs: Sequence[arb | None]) -> bool:
    return all(a is not None and b is not None and b - a > 0.3 for a, b in pairwise(logs))


class _LogRatio:
    """In balls, which go where doubles cannot tell a high peak from a pole."""

    def __init__(self, h: sp.Expr, limits: Sequence[Limit]) -> None:
        self._xs = [limit[0] for limit in limits]
        self._limits, self._h = limits, Typed(h, self._xs)

    def at(self, point: Sequence[arb]) -> arb | None:
        """None outside the support, or where the value is not sharp."""
        value = self._h.ball(*point, accuracy=60, most_bits=4400, radius=1e-15)
        return value if isinstance(value, arb) and value.rad() < 1e-10 * (1 + abs(value)) else None

    def along(self, start: Any, way: Any) -> list[arb | None]:
        """Ever farther in the coordinates of the climbs."""
        points = (self._placed(start + step * way) for step in (*_BEYOND, *_VAST))
        return [None if point is None else self.at(point) for point in points]

    def _placed(self, t: Any) -> list[arb] | None:
        point: list[arb] = []
        for k, (_, *ends) in reversed(list(enumerate(self._limits))):
            lo, hi = (
                None
                if end.is_infinite
                else Typed(end, self._xs[k + 1 :]).ball(*point, accuracy=_BITS)
                for end in ends
            )
            if isinstance(lo, NoValue) or isinstance(hi, NoValue):
                return None
            grown = arb(float(t[k])).exp()
            if lo is None:
                x = (grown - 1 / grown) / 2 if hi is None else hi - grown
            else:
                x = lo + grown if hi is None else (lo + hi * grown) / (1 + grown)
            point.insert(0, x.mid())
        return point

    def has_pole(self, point: Sequence[float]) -> bool:
        """Whether it soars toward a simple point nearby, or toward a place along one axis."""
        if not all(map(math.isfinite, point)):
            return False
        simple = [Fraction(value).limit_denominator(1000) for value in point]
        centre = [arb(value.numerator) / value.denominator for value in simple]
        for side in (1, -1):
            steps = [side * arb(2) ** -bits for bits in _VAST]
            points = ([(c + s / (k + 1.3)).mid() for k, c in enumerate(centre)] for s in steps)
            if _soars([self.at(near) for near in points]):
                return True
        return any(self._soars_on_axis(list(map(arb, point)), k) for k in range(len(point)))

    def _soars_on_axis(self, point: list[arb], k: int) -> bool:
        def height(x: arb) -> arb | None:
            return self.at([*point[:k], x, *point[k + 1 :]])

        x, width, logs = point[k] * (1 + 1e-13), 1e-6 * (1 + abs(point[k])), []
        if (top := height(x)) is None:
            return False
        for _ in range(3):  # each round comes 30 digits nearer
            x, top = climb(height, x - width, (x, top), x + width, 170)
            width *= 1e-30
            logs.append(top)
        return _soars(logs)
