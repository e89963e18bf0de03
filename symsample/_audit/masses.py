"""The audit of a table of masses: those that it lists, and those beside them that it leaves out."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symsample._audit.witness import Witness, spread

_RELATIVE_ERROR = 1e-9
_UNSEEN_MASS = 1e-20
_MOST_POINTS = 48
_LARGEST = 2**63 - 1


class Stretch(NamedTuple):
    """The integers origin + stride*j for lo <= j <= hi, with log-masses in terms of j."""

    origin: int
    stride: int
    lo: int
    hi: int
    log_mass: Callable[[Any], Any]
    monotone: bool


def audit_masses(witness: Witness, stretches: Sequence[Stretch]) -> None:
    """Raises `UnsupportedError` where the table gives an integer another mass than the formula."""
    ranges = [(sp.ceiling(lo), sp.floor(hi)) for lo, hi in witness.problem.intervals]
    limits = [tuple(int(e) if e.is_finite else float(e) for e in ends) for ends in ranges]
    joins = {s.origin + s.stride * j for s in stretches for j in (s.lo, s.hi)}
    joins |= {0, *(end for ends in limits for end in ends if isinstance(end, int))}
    beside = sorted({k + step for k in joins for step in (-1, 0, 1)}, key=abs)
    inner = [
        s.origin + s.stride * j
        for s in stretches
        for j in ([(s.lo + s.hi) // 2] if s.monotone else spread(range(s.lo, s.hi + 1), 99))
    ]
    places = {*beside[:16], *spread(beside, _MOST_POINTS), *spread(inner, _MOST_POINTS)}
    k = np.array(sorted(k for k in places if abs(k) <= _LARGEST), np.int64)
    for place, mass in zip(k.tolist(), _emitted(stretches, k).tolist(), strict=True):
        is_inside = any(lo <= place <= hi for lo, hi in limits)
        lo, hi = witness.bounds(place, _UNSEEN_MASS) if is_inside else (0.0, 0.0)
        margin = _RELATIVE_ERROR * mass + _UNSEEN_MASS
        if not lo - margin <= mass <= hi + margin:
            raise witness.objection("the table of masses", place)


def _emitted(stretches: Sequence[Stretch], k: Any) -> Any:
    """The mass that the table gives each integer; a monotone stretch stays between its ends."""
    masses = np.zeros(k.size)
    with np.errstate(all="ignore"):
        for s in stretches:
            first, last = sorted(s.origin + s.stride * j for j in (s.lo, s.hi))
            near = np.arange(k.searchsorted(first), k.searchsorted(last, "right"))
            j, remainder = np.divmod(k[near] - s.origin, s.stride)
            if (mine := near[remainder == 0]).size:
                own = np.exp(s.log_mass(np.append(j[remainder == 0], [s.lo, s.hi])))
                masses[mine] += own[:-2].clip(*np.sort(own[-2:])) if s.monotone else own[:-2]
    return masses
