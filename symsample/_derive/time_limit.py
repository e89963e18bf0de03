"""A limit on SymPy's time that needs no signals, so it works in any thread and on any system."""

import ctypes
import gc
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

_REPEAT_SECONDS = 0.05


class _ExpiredError(BaseException):
    """Not an `Exception`, so that SymPy's own handlers let it through."""


def _interrupt(thread: int) -> None:
    error = ctypes.py_object(_ExpiredError)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), error)


def _let_it_land() -> None:
    """Python raises a pending exception on entering a function.

    Withdrawing it instead would leave Python 3.11 in a state where any tracer or profiler hangs.
    """


def _is_collecting(thread: int) -> bool:
    """Whether the thread is cleaning up after an object, where an exception is only printed."""
    hooks = (*gc.callbacks, weakref.finalize.__call__)
    codes = [getattr(hook, "__code__", None) for hook in hooks]
    frame = sys._current_frames().get(thread)
    while frame is not None and frame.f_code not in codes and frame.f_code.co_name != "__del__":
        frame = frame.f_back
    return frame is not None


class Deadline:
    """Seconds of open-ended search, shared by all the calls made through `attempt`."""

    def __init__(self, seconds: float) -> None:
        self.remaining = seconds
        self.expired = False  # whether a search was cut short or left out

    def attempt(self, search: Callable[[], Result], share: float = 1.0) -> Result | None:
        """Run `search` for at most `share` of the time left; None if it fails or runs out.

        The search must be pure SymPy: it is interrupted at an arbitrary point.
        """
        if self.remaining <= 0:
            self.expired = True
            return None
        start = time.monotonic()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return _run(search, min(share * self.remaining, threading.TIMEOUT_MAX))
        except _ExpiredError:
            self.expired = True
            return None
        except Exception:  # SymPy's searches fail in many ways, and each means "not found"
            return None
        finally:
            self.remaining -= time.monotonic() - start


def _run(search: Callable[[], Result], seconds: float) -> Result:
    thread, lock, finished = threading.get_ident(), threading.Lock(), threading.Event()
    running = [True]

    def watch() -> None:
        wait = seconds
        # Repeat, since a destructor or a bare `except` may swallow the exception.
        while not finished.wait(wait):
            with lock:
                if not running:
                    return
                if not _is_collecting(thread):
                    _interrupt(thread)
            wait = _REPEAT_SECONDS

    try:
        threading.Thread(target=watch, daemon=True).start()
        return search()
    finally:
        # The exception may land just as the search ends; none may be left pending after this.
        while True:
            try:
                with lock:
                    running.clear()
                _let_it_land()
                break
            except _ExpiredError:
                continue
        finished.set()
