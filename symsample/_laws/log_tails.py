"""The logarithms of a law's tails and their inverses, also near 0 and where the tails underflow.

`side` is -1 for the mass at or below x, and 1 for the mass above it.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import special

from symsample._enclose.precision import working_precision
from symsample._laws.base import Array
from symsample._laws.chances import Chances
from symsample._laws.moments import mean_beyond
from symsample._laws.weighted import Weighted
from symsample._methods.masses import Masses
from symsample._model.errors import UnsupportedError

_SMALLEST = 1e-300  # the tables are accurate down to this
_MOST_STEPS = 60


def log_tail(law: Any, x: Array, side: int) -> Array:
    """The logarithm of `cdf` or `ccdf`."""
    own, other = (law.cdf(x), law.ccdf(x))[::-side]
    with np.errstate(divide="ignore"):
        logs = np.where(own > 0.5, np.log1p(-other), np.log(own))
    lo, hi = law.support
    has_mass = x < hi if side > 0 else x >= lo if hasattr(law, "pmf") else x > lo
    deep = (own < _SMALLEST) & has_mass & np.isfinite(x)
    logs[deep] = [_deep_tail(law, place, side) for place in x[deep].tolist()]
    return np.asarray(logs)


def _deep_tail(law: Any, x: float, side: int) -> float:
    if isinstance(law, Weighted):
        logs = [float(log_tail(part, np.array(x), side)) for part in law._parts]
        return float(special.logsumexp(logs, b=law._shares))
    if isinstance(law, Chances):
        pairs = zip(law.values, law.weights, strict=True)
        mass = sum(weight for value, weight in pairs if (value > x) == (side > 0))
        return math.log(mass) - math.log(sum(law.weights))
    centre = Fraction(math.floor(x) + 1 if isinstance(law, Masses) and side < 0 else x)
    try:
        share = mean_beyond(law, 0, centre, side)
    except UnsupportedError:
        raise UnsupportedError(
            f"the tail beyond {x:g} underflows, and falls too steeply there to be integrated."
        ) from None
    with working_precision():
        return float(share.log()) if share > 0 else -math.inf


def log_quantile(law: Any, logs: Array, side: int) -> Array:
    """The inverse of `log_tail`."""
    own, other = (law.icdf, law.iccdf)[::-side]
    with np.errstate(all="ignore"):
        x = np.where(logs < -math.log(2), own(np.exp(logs)), other(-np.expm1(logs)))
    deep = (logs < math.log(_SMALLEST)) & np.isfinite(logs)
    x[deep] = [_deep_quantile(law, level, side) for level in logs[deep].tolist()]
    return np.asarray(x)


def _deep_quantile(law: Any, level: float, side: int) -> float:
    """Step outward from the reach of the tables, with doubling steps, and then solve."""
    from scipy import optimize

    is_discrete, end = hasattr(law, "pmf"), law.support[side > 0]
    quantile = law.icdf if side < 0 else law.iccdf
    before, inner = quantile(np.array([1e-200, 10 * _SMALLEST])).tolist()

    def excess(x: float) -> float:
        return max(float(log_tail(law, np.array(x), side)) - level, -1e300)

    step = max(abs(inner - before), int(is_discrete), math.ulp(inner))
    outer = inner
    for _ in range(_MOST_STEPS):
        if outer == end or not math.isfinite(outer) or excess(outer) < 0:
            break
        inner, outer = outer, side * min(side * outer + step, side * end)
        step *= 2 if step < 1e6 * abs(before) else 2**32
    if inner == outer or not math.isfinite(outer) or excess(outer) >= 0:
        return float(outer)
    lo, hi = sorted((inner, outer))
    if not is_discrete:
        return float(optimize.brentq(excess, lo, hi, xtol=5e-324, rtol=1e-13, disp=False))
    while lo < (middle := lo + (hi - lo) // 2) < hi:
        lo, hi = (lo, middle) if side * excess(middle) <= 0 else (middle, hi)
    return float(hi)
