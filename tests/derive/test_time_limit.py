import gc
import subprocess
import sys
import time
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import flint
import mpmath
import pytest
import sympy as sp

import symsample as ss
from symsample._derive.time_limit import Deadline
from symsample._enclose.precision import working_precision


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


def settings():
    return list(warnings.filters), mpmath.mp.prec, flint.ctx.prec


def test_a_timeout_binds_off_the_main_thread_and_leaves_no_trace():
    def endless():
        mpmath.mp.prec = 300
        while True:
            with working_precision(777):
                sum(range(100))

    before, start = settings(), time.process_time()
    with ThreadPoolExecutor() as pool, pytest.raises(ss.NoClosedFormError, match="out of time"):
        pool.submit(Deadline(0).enforce, endless, "it").result()
    assert time.process_time() - start < 2
    assert settings() == before


def test_searches_that_overlap_leave_no_trace():
    def search(formula, seconds):
        with pytest.raises(ss.NoClosedFormError):
            ss.Density(formula, ("x", 0, 1)).cdf("x", timeout=seconds)

    before = settings()
    with ThreadPoolExecutor() as pool:
        list(pool.map(search, ["exp(sin(x))*x**x", "exp(cos(x))*x**x/(1 + x)"], [0.5, 1]))
    assert settings() == before


def test_the_timeout_of_a_mass_function_covers_its_numeric_sums():
    a, b, n = sp.symbols("a b n", positive=True)
    k = sp.Symbol("k", integer=True)
    waits = ss.Density(sp.binomial(n + k - 1, k) * sp.beta(a + n, b + k), (k, 0, sp.oo))
    start = time.process_time()
    with pytest.raises(ss.NoClosedFormError):
        waits.cdf(k, timeout=0.2)
    assert time.process_time() - start < 2.2
