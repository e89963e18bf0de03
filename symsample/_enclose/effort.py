"""A count of the work done in balls, so that a search on a costly formula stops sooner.

It counts operations, by their precision, and so depends on no clock and no cache. Like the
precision, it belongs to whoever holds `working_precision`.
"""

from flint import ctx

SECOND = 80_000  # enclosures of elementary operations, about

_total = 0.0


def exert(operations: float) -> None:
    """Count so many operations at the working precision."""
    global _total
    _total += operations * (1 + ctx.prec // 512)


class Effort:
    """The work done since it was made."""

    def __init__(self) -> None:
        self._start = _total

    @property
    def seconds(self) -> float:
        """In units that take about a second."""
        return (_total - self._start) / SECOND
