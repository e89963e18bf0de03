"""`Estimate`: a Monte Carlo result with its error."""

import math
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from symsample._display import plots
from symsample._model.errors import SymsampleError
from symsample._model.inputs import as_number
from symsample._model.pickling import check_format

_PICKLE_FORMAT = 1


class Estimate:
    """A Monte Carlo estimate. Make one with `expect` or `integrate`.

    Attributes
    ----------
    value, stderr : float
        The estimate and its standard error.
    n : int
        The number of draws.
    ess : float
        The effective sample size: `n`, unless the draws are weighted.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.expect("x**2", ss.Density("exp(-x**2/2)"), 100_000, rng=0)
    <Estimate: ... +- 0.004... from 100,000 draws>
    """

    __module__ = "symsample"

    def __init__(
        self, history: NDArray[np.float64], ess: float, kept: tuple[Any, Any] | None = None
    ) -> None:
        self._history, self._kept = history, kept  # rows of n, value and standard error
        self.n, self.ess = int(history[-1, 0]), ess
        self.value, self.stderr = map(float, history[-1, 1:])

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The normal confidence interval.

        Examples
        --------
        >>> import symsample as ss
        >>> lo, hi = ss.expect("x", ss.Density(1, ("x", 0, 1)), 10_000, rng=0).interval(0.999)
        >>> lo < 0.5 < hi
        True
        """
        level = as_number(level, "level")
        if not 0 < level < 1:
            raise SymsampleError(f"level is {level}. Give a probability such as 0.95.")
        reach = -float(special.ndtri((1 - level) / 2)) * self.stderr
        return self.value - reach, self.value + reach

    @property
    def draws(self) -> NDArray[Any]:
        """With ``keep_draws=True``: the draws."""
        return np.asarray(self._sample[0])

    @property
    def weights(self) -> NDArray[np.float64]:
        """With ``keep_draws=True``: their weights, which add up to 1 if self-normalised.

        Either way, `value` is the sum of the weights times h.
        """
        return np.asarray(self._sample[1])

    @property
    def _sample(self) -> tuple[Any, Any]:
        if self._kept is None:
            raise AttributeError("the draws were not kept. Pass keep_draws=True.")
        return self._kept

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the running estimate with its 95% band. Needs the extra ``plot``.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.expect("x", ss.Density(1, ("x", 0, 1)), 10_000, rng=0).plot().get_xscale()
        'log'
        """
        return plots.running_estimate(plots.axes_or_new(ax), self._history)

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        """Two digits of the error, and as many decimals of the value."""
        if not (self.stderr > 0 and math.isfinite(self.value + self.stderr)):
            return f"{self.value:.15g} +- {self.stderr:.2g}"
        last = math.floor(math.log10(self.stderr)) - 1
        first = math.floor(math.log10(max(abs(self.value), self.stderr)))
        if -4 <= first < 7 and last <= 0:
            return f"{self.value:.{-last}f} +- {self.stderr:.{-last}f}"
        value, error = (
            f"{Decimal(number).scaleb(-first):.{first - last}f}"
            for number in (self.value, self.stderr)
        )
        return f"({value} +- {error})e{first}"

    def __repr__(self) -> str:
        return f"<Estimate: {self} from {self.n:,} draws>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_PICKLE_FORMAT, self._history, self.ess, self._kept)


def _restore(version: int, *arguments: Any) -> Estimate:
    """Pickles refer to this function by name: it must not move."""
    check_format("Estimate", version, _PICKLE_FORMAT)
    return Estimate(*arguments)
