import gc
import time
import weakref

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
