"""Arb's working precision, which is one setting for the whole process."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import ctx

BASE_BITS = 96

_OWNER = threading.RLock()


@contextmanager
def working_precision(bits: int = BASE_BITS) -> Iterator[None]:
    """Hold Arb at `bits` for this thread, and restore the caller's setting afterwards."""
    with _OWNER:
        before = ctx.prec
        ctx.prec = bits
        try:
            yield
        finally:
            ctx.prec = before
