"""The audit of the total mass: stretches that are drawn from must cover the support once."""

import math
from collections.abc import Sequence

from symsample._audit.witness import Witness, spread

_UNSEEN_MASS = 1e-13
_MOST_GAPS = 12


def audit_cover(witness: Witness, spans: Sequence[Sequence[float]], owner: str) -> None:
    """Raises `UnsupportedError` if the spans overlap, or if f has mass between them."""
    covered, what = sorted(map(tuple, spans)), f"the total mass of {owner}"
    gaps, k = [], 0
    for start, end in witness.spans:
        reached = start
        while k < len(covered) and (covered[k][0] < end or _is_near(covered[k][1], end)):
            lo, hi = covered[k]
            for inner, outer in ((reached, lo), (hi, end)):
                if inner > outer and not _is_near(inner, outer, hi - lo):
                    raise witness.objection(what, inner)
            if lo > reached and not _is_near(lo, reached, hi - lo):
                gaps.append((reached, lo))
            reached, k = max(reached, hi), k + 1
        if reached < end and not _is_near(reached, end):
            gaps.append((reached, end))
    if k < len(covered):
        raise witness.objection(what, covered[k][0])
    for lo, hi in spread(gaps, _MOST_GAPS):
        for x, width in _across(lo, hi):
            if witness.bounds(x, _UNSEEN_MASS / width)[0] * width > _UNSEEN_MASS:
                raise witness.objection(what, x)


def _is_near(a: float, b: float, width: float = 0.0) -> bool:
    size = max(abs(a), abs(b), min(width, 1e308))
    return math.isfinite(a - b) and abs(a - b) <= 8 * math.ulp(size) + 1e-300


def _across(lo: float, hi: float) -> list[tuple[float, float]]:
    """Points in a gap, each with the width that it stands for."""
    if math.isfinite(hi - lo):
        return [(lo + share * (hi - lo), (hi - lo) / 3) for share in (0.013, 0.487, 0.991)]
    end, side = (lo, 1) if math.isinf(hi) else (hi, -1)
    end = end if math.isfinite(end) else 0.0
    steps = (factor * max(abs(end), 1) for factor in (0.0013, 1.3))
    return [(x, step) for step in steps if math.isfinite(x := end + side * step)]
