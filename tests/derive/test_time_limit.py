import gc
import subprocess
import sys
import time
import weakref
from functools import partial

from symsample._derive.time_limit import Deadline


def test_a_search_is_not_interrupted_inside_a_callback_of_the_collector():
    completed = []

    def callback(phase, info):
        time.sleep(0.15 if not completed else 0)
        completed.append(phase)

    def search():
        gc.collect(0)
        for _ in range(1000):
            time.sleep(0.01)
        return "never stopped"

    gc.callbacks.append(callback)
    try:
        assert Deadline(0.05).attempt(search) is None
    finally:
        gc.callbacks.remove(callback)
    assert completed[:2] == ["start", "stop"]


def test_a_search_is_not_interrupted_inside_a_finalizer():
    completed = []

    def finalizer():
        time.sleep(0.15)
        completed.append(True)

    def search():
        weakref.finalize(set(), finalizer)
        for _ in range(1000):
            time.sleep(0.01)

    assert Deadline(0.05).attempt(search) is None
    assert completed


def test_profilers_and_debuggers_still_run_after_a_search():
    script = """if True:
        import sys
        from symsample._derive.time_limit import Deadline
        Deadline(5).attempt(int)
        sys.setprofile(lambda *event: None)
        print((lambda: "done")())
    """
    assert subprocess.check_output([sys.executable, "-c", script], timeout=60).strip() == b"done"


def test_no_exception_is_left_pending_when_a_search_ends_as_its_time_does():
    for k in range(300):
        Deadline(1e-3).attempt(partial(time.sleep, k * 5e-6))
    assert Deadline(5).attempt(lambda: sum(range(10**5))) == 4_999_950_000
