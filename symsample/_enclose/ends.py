"""The mass that lies past the doubles: nearer an anchor than 2**-1000, or beyond 1.8e308.

Arb's exponents do not overflow, so the density is evaluated out there, at t = 2**(+-s). What
follows from those values is strong evidence about the limit, not a proof.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from flint import arb

from symsample._enclose import intervals as iv
from symsample._enclose.charts import NEAREST, Chart
from symsample._enclose.intervals import INF, NONNEGATIVE, ZERO, Interval
from symsample._enclose.nodes import NotRealError
from symsample._enclose.singular import is_located

_REACHES = (1, 2, 4, 2**8, 2**24, 2**40)  # multiples of the last double's exponent
_SHORT_REACHES = (1, 1.5, 2)  # from an anchor that is known to finitely many digits
_DOUBLINGS = 36
_OVERFLOWING = arb(2) ** 2**30


@dataclass(frozen=True)
class Remainder:
    """A mass, spread about like t**(exponent - 1) toward zero. It is infinite if it diverges."""

    mass: arb
    exponent: float


class End:
    """One end of a chart."""

    def __init__(self, chart: Chart, *, far: bool) -> None:
        self._chart = chart
        self._start = math.log2(chart.length if far else NEAREST)
        self._reaches = _SHORT_REACHES if not far and is_located(chart.anchor) else _REACHES
        self.values = [self._value(reach) for reach in self._reaches]  # ever farther out
        self._weights = list(map(self._weighted, self.values, self._reaches))

    def _distance(self, reach: float) -> arb:
        return (arb(2) ** (self._start * reach)).mid()

    def _value(self, reach: float) -> Interval:
        t, most_bits = self._distance(reach), 2560 if reach > 1 else None
        try:
            sample = self._chart.formula.at(t, most_bits=most_bits, faint=self._chart.faint)
        except NotRealError:
            return NONNEGATIVE
        return iv.magnitude(sample.value)

    def _weighted(self, value: Interval, reach: float) -> Interval:
        """t*f(t), the mass for each unit of log t."""
        t = self._distance(reach)
        return iv.multiply(value, (t, t))

    def _exponent(self, first: int, second: int) -> arb:
        near, far = iv.as_ball(self._weights[first]), iv.as_ball(self._weights[second])
        distance = abs(self._start) * (self._reaches[second] - self._reaches[first])
        return (near / far).log() / (distance * arb.const_log2())

    def _is_power(self, first: int, tolerance: float = 1e-13) -> bool:
        early, late = self._exponent(first, first + 1), self._exponent(first + 1, first + 2)
        return bool(early > 0 and abs(late - early) < tolerance * early)

    def diverges(self) -> bool:
        """Whether the mass in each doubling of log t fails to shrink."""
        shares = [(w[0] * r, w[1] * r) for w, r in zip(self._weights, self._reaches, strict=True)]
        if shares[0][0] > _OVERFLOWING and not shares[-1][1].is_finite():
            return True  # it outgrows even Arb's exponents, so its lower bounds stall
        known = [i for i, share in enumerate(shares) if share[0] > 0]
        if len(known) < 2 or (known[-1] >= 2 and self._is_power(known[-1] - 2, 1e-3)):
            return False
        level = (1 - 1e-7) * shares[known[-2]][0]
        return shares[known[-1]][0] > level and not any(s[1] < level for s in shares[known[-1] :])

    def remainder(self, negligible: arb) -> Remainder:
        """The mass past the last double, accurately unless it is below `negligible`."""
        start, octaves = self._weights[0], abs(self._start) * math.log(2)
        exponent = self._exponent(0, 1)
        if self._is_power(0):
            return Remainder((iv.as_ball(start) / exponent).mid(), float(exponent))
        later = (w[0] * r for w, r in zip(self._weights, self._reaches, strict=True))
        if start[1] * octaves <= negligible and not any(share > negligible for share in later):
            return Remainder(ZERO, 1.0)
        mass = self._integral() * octaves if self._reaches is _REACHES else INF
        if not (mass.is_finite() and mass > 0):
            return Remainder(INF, 1.0)
        return Remainder(mass.mid(), float(start[1] / mass))

    def _integral(self) -> arb:
        """Integrate the weight over reach > 1, by doublings and then as a geometric series."""
        nodes, weights = np.polynomial.legendre.leggauss(20)
        total, last, guesses = ZERO, ZERO, [INF, INF]
        # A power of t falls steeply from the start, so the first doubling is cut finer.
        edges = [1, *(1 + 2.0**k for k in range(-9, 0)), *(2.0**k for k in range(1, _DOUBLINGS))]
        for lo, hi in pairwise(edges):
            reaches = [lo + (hi - lo) * (1 + float(node)) / 2 for node in nodes]
            values = [self._weighted(self._value(reach), reach)[1] for reach in reaches]
            part = (
                sum((v * float(w) for v, w in zip(values, weights, strict=True)), ZERO)
                * (hi - lo)
                / 2
            )
            if not part.is_finite():
                break
            guesses.append(total + part * last / (last - part) if part < last else INF)
            total, last = total + part, part
            if part <= 1e-17 * total and hi >= 2:
                return total
        # The doublings of 1/(t*log(t)*log(log(t))) shrink too, but by no steady ratio.
        return guesses[-1] if abs(guesses[-1] - guesses[-2]) < 1e-10 * guesses[-1] else INF
