"""The user's `timeout`. It needs no signals, so it works in any thread and on any system."""

import ctypes
import gc
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import mpmath

from symsample._enclose.precision import working_precision
from symsample._model.errors import NoClosedFormError
from symsample._model.process_state import quietly, settings_kept

Result = TypeVar("Result")

_REPEAT_SECONDS = 0.05
_GRACE_SECONDS = 1.75  # for the rules and the checks, beyond the timeout
# An exception in these would leave a lock held, a module half imported or a setting changed.
_BOOKKEEPING = {"threading", "contextlib", __name__, working_precision.__module__}


class _ExpiredError(BaseException):
    """Not an `Exception`, so that SymPy's own handlers let it through."""


class Deadline:
    """The seconds that one call of the user's may take, from now.

    `Deadline(0)` leaves out every search, and reads no clock unless `enforce` is called.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._start, self._cpu_start = time.monotonic(), time.process_time()
        self.expired = False  # whether a search was cut short or left out
        self.searches = 0  # how many were asked for

    @property
    def remaining(self) -> float:
        """The seconds left for searches."""
        return max(self._seconds - (time.monotonic() - self._start), 0)

    def attempt(self, search: Callable[[], Result], share: float = 1.0) -> Result | None:
        """Run `search` for at most `share` of the time left; None if it fails or runs out."""
        self.searches += 1
        if (remaining := self.remaining) <= 0:
            self.expired = True
            return None
        end = time.monotonic() + share * remaining
        try:
            with quietly():
                finished = _run(search, lambda: end - time.monotonic())
        except Exception:  # SymPy's searches fail in many ways, and each means "not found"
            return None
        self.expired |= not finished
        return finished[0] if finished else None

    def enforce(self, work: Callable[[], Result], what: str) -> Result:
        """Run all the work of a call, and refuse `what` within two seconds of the timeout.

        Time that the process spends waiting for a busy machine does not count.
        """

        def left() -> float:
            passed = min(time.monotonic() - self._start, time.process_time() - self._cpu_start)
            return self._seconds + _GRACE_SECONDS - passed

        if finished := _run(work, left):
            return finished[0]
        self.expired = True
        raise NoClosedFormError(
            f"no closed form was found for {what}: the work ran out of time; a larger timeout "
            "may help."
        )


@contextmanager
def mpmath_digits(digits: int) -> Iterator[None]:
    """`mpmath.workdps` for one thread at a time, under the lock that guards Arb's precision."""
    with working_precision(), settings_kept(), mpmath.workdps(digits):
        yield


def _run(work: Callable[[], Result], seconds_left: Callable[[], float]) -> list[Result]:
    """The result in a list, which is empty if the work was interrupted."""
    own = type("Expired", (_ExpiredError,), {})  # limits nest, and each catches only its own
    with settings_kept():
        try:
            return [_watched(work, seconds_left, own)]
        except _ExpiredError as error:
            if not isinstance(error, own):
                raise
    return []


def _watched(work: Callable[[], Result], seconds_left: Callable[[], float], error: type) -> Result:
    thread, lock, finished = threading.get_ident(), threading.Lock(), threading.Lock()
    running = [True]

    def watch() -> None:
        wait = seconds_left()
        while not finished.acquire(timeout=min(max(wait, 0), threading.TIMEOUT_MAX)):
            with lock:
                if not running:
                    return
                if (wait := seconds_left()) <= 0:
                    # Repeat, since a destructor or a bare `except` may swallow the exception.
                    wait = _REPEAT_SECONDS
                    if _may_interrupt(thread):
                        _interrupt(thread, error)

    finished.acquire()
    try:
        threading.Thread(target=watch, daemon=True).start()
        return work()
    finally:
        # The exception may land just as the work ends; none may be left pending after this.
        while True:
            try:
                with lock:
                    running.clear()
                _let_it_land()
                break
            except _ExpiredError:
                continue
        finished.release()


def _interrupt(thread: int, error: type) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(error))


def _let_it_land() -> None:
    """Python raises a pending exception on entering a function.

    Withdrawing it instead would leave Python 3.11 in a state where any tracer or profiler hangs.
    """


def _may_interrupt(thread: int) -> bool:
    """Not during an import, nor while cleaning up after an object, where errors are printed."""
    hooks = (*gc.callbacks, weakref.finalize.__call__)
    codes = [getattr(hook, "__code__", None) for hook in hooks]
    frame = sys._current_frames().get(thread)
    if frame is None or frame.f_globals.get("__name__") in _BOOKKEEPING:
        return False
    while frame is not None and frame.f_code is not _watched.__code__:
        code = frame.f_code
        if code in codes or code.co_name in ("__del__", "_find_and_load"):
            return False
        if frame.f_globals.get("__name__") == settings_kept.__module__:
            return False
        frame = frame.f_back
    return True
