"""A limit on SymPy's automatic evaluation, counted in calls so that the clock plays no part."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from symsample._model.errors import InvalidDensityError


class _Exhausted(BaseException):
    """Not an `Exception`, which SymPy catches in places."""


@contextmanager
def limited_work(calls: int) -> Iterator[None]:
    """Refuse the formula once this thread has made so many calls. A profiler turns this off."""
    if sys.getprofile() is not None:
        yield
        return

    def count(_frame: object, event: str, _argument: object) -> None:
        nonlocal calls
        if event == "c_call":  # a generator that is being closed would swallow the exception
            calls -= 1
            if calls < 0:
                raise _Exhausted

    try:
        sys.setprofile(count)
        yield
    except _Exhausted:
        raise InvalidDensityError(
            "these nested functions are too large a job for SymPy. Write constants as numbers, "
            "or build the formula from real SymPy symbols."
        ) from None
    finally:
        sys.setprofile(None)
