"""Rejection from a proposal, tested in logarithms."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MOST_PROPOSALS = 32768  # at a time, to stay in the cache
REJECTION_CHUNK = 2**19  # a sample is the same whole, or in parts of this size


class Rejection(NamedTuple):
    """Keep a proposal x if log(u) < log_ratio(x), the logarithm of f(x)/(M*q(x))."""

    propose: Callable[[Floats, np.random.Generator], None]
    log_ratio: Callable[[Floats], Floats]
    acceptance: float
    watch: bool = False
    dtype: type = np.float64

    def trial(self, wanted: int, rng: np.random.Generator) -> tuple[Floats, NDArray[np.intp]]:
        """About enough proposals for `wanted` draws, and the places of those accepted."""
        size = min(MOST_PROPOSALS, int((wanted + 3 * wanted**0.5) / self.acceptance))
        x: Floats = np.empty(size, self.dtype)
        self.propose(x, rng)
        u = rng.random(x.size)
        with np.errstate(all="ignore"):
            log_ratio = self.log_ratio(x)
            if self.watch and np.any(log_ratio > 1e-8):
                raise FloatingPointError("the ratio rose above a bound M that was not proved")
            return x, (np.log(u, out=u) < log_ratio).nonzero()[0][:wanted]

    def fill(self, out: Floats, rng: np.random.Generator) -> None:
        """Overwrite a flat array with draws."""
        for begin in range(0, out.size, REJECTION_CHUNK):
            rest = out[begin : begin + REJECTION_CHUNK]
            while rest.size:
                x, accepted = self.trial(rest.size, rng)
                x.take(accepted, mode="clip", out=rest[: accepted.size])
                rest = rest[accepted.size :]

    def waiting_times(self, n: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """How many proposals each of n draws takes."""
        arrivals, done, spent = np.empty(n, np.int64), 0, 0
        while done < n:
            x, accepted = self.trial(n - done, rng)
            arrivals[done : done + accepted.size] = spent + accepted + 1
            done, spent = done + accepted.size, spent + x.size
        return np.diff(arrivals, prepend=0)


def log_density_by_stretch(
    x: Floats, stretches: Sequence[tuple[float, float, Callable[[Floats], Floats], float, int]]
) -> Floats:
    """Each stretch is (lo, hi, log-density in t, origin, direction); elsewhere it is -inf."""
    result = np.full(x.shape, -np.inf)
    for lo, hi, log_density, origin, direction in stretches:
        inside = (lo <= x) & (x <= hi)
        result[inside] = log_density(direction * (x[inside] - origin))
    return result
