"""A count of the work done in balls, so that a search on a costly formula stops sooner.

It counts operations, by their precision, and so depends on no clock and no cache. Like the
precision, it belongs to whoever holds `working_precision`.
"""

from flint import ctx

from symsample._model import budget

SECOND = 80_000  # enclosures of elementary operations, about
_FREE_SECONDS = 0.3

_total = 0.0


def exert(operations: float) -> None:
    """Count so many operations at the working precision."""
    global _total
    _total += operations * (1 + ctx.prec // 512)


class Effort:
    """The work done since it was made."""

    def __init__(self) -> None:
        self._start, self._paid = _total, _FREE_SECONDS

    def pay(self) -> None:
        """Charge the open attempts for long work, so that they can give it up."""
        if (owed := self.seconds - self._paid) > 0:
            self._paid += owed
            budget.spend(owed * budget.SECOND)

    @property
    def seconds(self) -> float:
        """In units that take about a second."""
        return (_total - self._start) / SECOND
