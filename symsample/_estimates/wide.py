"""Arrays of numbers that may lie beyond the range of doubles."""

import math
from dataclasses import dataclass

import numpy as np
from flint import arb
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_SAFE = 1e100  # products and squares of numbers within this of 1 stay in range


def _largest(values: Floats) -> float:
    return max(float(values.max()), -float(values.min()))  # with no array in between


@dataclass
class Wide:
    """The numbers digits*exp(log_units). Without units they are plain doubles."""

    digits: Floats
    log_units: Floats | None = None

    def logs(self) -> Floats:
        """The logarithms of their sizes."""
        with np.errstate(divide="ignore"):
            own = np.log(np.abs(self.digits))
        return np.asarray(own if self.log_units is None else own + self.log_units)

    def signs(self) -> "Wide":
        """-1, 0 or 1."""
        return Wide(np.sign(self.digits))

    def put(self, places: object, digits: object, log_units: object) -> None:
        """Overwrite some of them."""
        if self.log_units is None:
            self.log_units = np.zeros_like(self.digits)
        self.digits[places], self.log_units[places] = digits, log_units  # type: ignore[call-overload]

    def _as_doubles(self) -> Floats | None:
        """With the tiny ones rounded to 0; None if any is too large."""
        if self.log_units is None:
            return self.digits
        places, plain = np.flatnonzero(self.log_units != 0), self.digits.copy()
        plain[places] *= np.exp(self.log_units[places])
        return plain if np.isfinite(plain[places]).all() else None

    def times(self, other: "Wide") -> "Wide":
        """The products."""
        if (mine := self._as_doubles()) is not None and (theirs := other._as_doubles()) is not None:
            product = mine * theirs
            lost = max(_largest(mine), _largest(theirs)) * 1e-280  # bounds what underflowed
            if max(lost, 1 / _SAFE) < _largest(product) < _SAFE:
                return Wide(product)
        signs = np.sign(self.digits) * np.sign(other.digits)
        return Wide(signs, np.where(signs == 0, 0, self.logs() + other.logs()))

    def in_unit(self) -> tuple[Floats, arb]:
        """Doubles whose squares can be summed, and their unit. Call it in `working_precision`."""
        plain = self._as_doubles()
        if plain is not None and 1 / _SAFE < _largest(plain) < _SAFE:
            return plain, arb(1)
        if self.log_units is None:
            exponent = math.frexp(_largest(self.digits))[1]
            return np.ldexp(self.digits, -exponent), arb(2) ** exponent
        logs = self.logs()
        if (top := float(logs.max())) == -math.inf:
            return np.zeros_like(logs), arb(1)
        return np.sign(self.digits) * np.exp(logs - top), arb(top).exp().mid()
