"""The audit of a chance of acceptance, wherever the target has mass or the proposal goes."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symsample._audit.typed import NoValue
from symsample._audit.witness import Witness, spread
from symsample._enclose.precision import working_precision

Floats = NDArray[np.float64]

_RELATIVE_ERROR = 1e-9
_UNSEEN_MASS = 1e-15
_UNSEEN_BESIDE_A_POLE = 1e-10  # where a rounded proposal does not tell the ratio
_DENSE, _MOST_CELLS, _MOST_SUSPECTS = 128, 200, 12


class Probe(NamedTuple):
    """The point anchor + offset, the double `x` nearest it, and the width that it stands for."""

    x: float
    width: float
    anchor: sp.Expr = sp.S.Zero
    offset: float | None = None


class Side(NamedTuple):
    """A density over about its mass: its formula, and ascending rows of lo, hi, floor, ceiling."""

    witness: Witness
    boxes: Floats
    probes: Sequence[Probe]

    def bounds(self, x: Floats) -> tuple[Floats, Floats]:
        """The floor and the ceiling at each x."""
        _, hi, floor, ceiling = self.boxes[self.boxes[:, 0].searchsorted(x, "right") - 1].T
        inside = (self.boxes[0, 0] <= x) & (x <= hi)
        return np.where(inside, floor, 0), np.where(inside, ceiling, 0)


class RatioAudit:
    """The true chance is `gain` times the ratio of the two sides."""

    def __init__(self, target: Side, proposal: Side, gain: float) -> None:
        self._target, self._proposal, self._gain = target, proposal, gain
        self._truth = cache(self._chance)
        lo, hi, _, ceiling = proposal.boxes.T
        with np.errstate(all="ignore"):
            reached = np.flatnonzero(ceiling * (hi - lo) > 1e-3 * _UNSEEN_MASS * gain).tolist()
        lo, hi = proposal.boxes[spread(reached, _MOST_CELLS), :2].T[:, :, None]
        self._dense = (lo + (hi - lo) * (np.arange(_DENSE) + 0.37) / _DENSE).ravel()
        self._widths = np.repeat((hi - lo) / _DENSE, _DENSE)

    def fault(self, log_ratio: Callable[[Floats], Floats]) -> float | None:
        """A point where the code is wrong. Raises `UnsupportedError` where M is too small."""
        probes = [*self._target.probes, *self._proposal.probes, *self._suspects(log_ratio)]
        chances = _chances(log_ratio, np.array([probe.x for probe in probes])).tolist()
        for probe, chance in zip(probes, chances, strict=True):
            if not self._agrees(probe, chance):
                return probe.x
        return None

    def _suspects(self, log_ratio: Callable[[Floats], Floats]) -> list[Probe]:
        """Of many points, those where the code keeps more or less than the bounds on f allow."""
        x, widths = self._dense, self._widths
        (floor, ceiling), (least, most) = self._target.bounds(x), self._proposal.bounds(x)
        with np.errstate(all="ignore"):
            kept = _chances(log_ratio, x) / self._gain
            excess = np.fmax(kept * (least + most) / 2 - 50 * ceiling, floor - 1.01 * kept * most)
            excess = np.nan_to_num(excess * widths)
        worst = np.argsort(-excess, kind="stable")[:_MOST_SUSPECTS]
        return [Probe(float(x[k]), float(widths[k])) for k in worst if excess[k] > _UNSEEN_MASS]

    def _agrees(self, probe: Probe, chance: float) -> bool:
        x, step = probe.x, 2 * math.ulp(probe.x)
        is_rounded = probe.offset is not None and abs(probe.offset) < 500 * step
        known = self._truth((probe.anchor, probe.offset) if probe.offset else x, x, probe.width)
        if known is None:
            return True
        least, most, weight = known
        if least > 1 + 1e-8 and (least - 1) * weight > _UNSEEN_MASS:
            raise self._target.witness.objection("the bound M", x)
        error = max(least - chance, chance - most) - _RELATIVE_ERROR * least
        if error * weight <= (_UNSEEN_BESIDE_A_POLE if is_rounded else _UNSEEN_MASS):
            return True
        # An error like that of moving x by a few ulps is rounding, not a fault.
        nearby = (
            [] if is_rounded else [self._truth(z, z, probe.width) for z in (x - step, x + step)]
        )
        return any(error <= 4 * abs(other[0] - least) for other in nearby if other)

    def _chance(self, point: Any, x: float, width: float) -> tuple[float, float, float] | None:
        """Bounds on the chance, and the share of all draws that certain acceptance would give."""
        target, proposal = self._target.witness, self._proposal.witness
        q = proposal.ball(point) if proposal.holds(x) else NoValue.UNDECIDED
        if isinstance(q, NoValue) or not q > 0:
            return None
        f = target.ball(point, 1e-3 * _UNSEEN_MASS / width) if target.holds(x) else 0 * q
        if isinstance(f, NoValue):
            return None
        with working_precision():
            chance = f / q * self._gain
            return float(chance.lower()), float(chance.upper()), float(q * width / self._gain)


def _chances(log_ratio: Callable[[Floats], Floats], x: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(np.minimum(np.nan_to_num(np.exp(log_ratio(x))), 1))
