"""Settings that belong to the whole process, used so that threads and timeouts leave no trace."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import mpmath
from sympy.core.parameters import global_parameters

_IS_QUIET = ContextVar("is_quiet", default=False)


class _InQuietThread(type):
    def __subclasscheck__(cls, _category: type) -> bool:
        return _IS_QUIET.get()


class _SilencedWarning(Warning, metaclass=_InQuietThread):
    """In a filter, this matches every warning of a thread inside `quietly`, and no other."""


@contextmanager
def quietly() -> Iterator[None]:
    """Ignore this thread's warnings. `warnings.catch_warnings` would ignore every thread's."""
    filters: Any = warnings.filters
    entry, before = ("ignore", None, _SilencedWarning, None, 0), _IS_QUIET.get()
    try:
        _IS_QUIET.set(True)
        filters.insert(0, entry)
        yield
    finally:
        try:
            with suppress(ValueError):  # another thread may have reset the filters
                filters.remove(entry)
        finally:
            _IS_QUIET.set(before)


class _Visitors:
    """The threads that are using mpmath, and its precision before the first of them came."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._threads: set[int] = set()
        self._bits = mpmath.mp.prec
        self._overlapped = False

    def arrive(self) -> None:
        with self._lock:
            if not self._threads:
                self._bits = mpmath.mp.prec
            self._overlapped = bool(self._threads)
            self._threads.add(threading.get_ident())

    def is_here(self) -> bool:
        return threading.get_ident() in self._threads

    def leave(self, bits: int | None) -> None:
        """Depart, or with `bits` go back to an outer block that had that precision."""
        with self._lock:
            if bits is None:
                self._threads.discard(threading.get_ident())
            if not self._threads:
                mpmath.mp.prec = self._bits
            elif bits is not None and not self._overlapped:
                mpmath.mp.prec = bits


_VISITORS = _Visitors()


@contextmanager
def settings_kept() -> Iterator[None]:
    """Put back mpmath's precision and SymPy's flags.

    Both libraries save and restore them around their work, which goes wrong if the work is
    interrupted, or if two threads interleave. So the last thread to leave restores the precision.
    """
    flags = dict(vars(global_parameters))
    bits = mpmath.mp.prec if _VISITORS.is_here() else None
    try:
        if bits is None:
            _VISITORS.arrive()
        yield
    finally:
        _VISITORS.leave(bits)
        for name, value in flags.items():
            setattr(global_parameters, name, value)
