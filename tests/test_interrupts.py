"""Ctrl-C stops a long call, and leaves nothing locked, running or changed."""

import _thread
import gc
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import flint
import pytest
import sympy as sp

import symsample as ss

x = sp.Symbol("x")


def rarely_accepted(**options):
    narrow = sp.exp(-((x * 10**4) ** 2))
    sampler = ss.compile(narrow, (x, 0, 1), proposal=ss.Density(1, (x, 0, 1)), **options)
    sampler.sample(2, rng=0)
    return sampler


def compiling():
    return lambda: [ss.compile(k + sp.sin(300 * x), (x, 0, 10)) for k in range(2, 10**6)]


def searching():
    return lambda: [
        ss.check.normalizer(ss.Density(x**x + k, (x, 0, 1)), 1, timeout=1e6) for k in range(10**6)
    ]


def drawing(**options):
    sampler = rarely_accepted(**options)
    return lambda: sampler.sample(10**8, rng=0)


def drawing_with_a_bar():
    sampler = rarely_accepted()
    return lambda: sampler.sample(10**8, rng=0, progress=True)


def estimating():
    return lambda: ss.expect(x, ss.Density(sp.exp(-(x**2))), 10**13, rng=0)


@pytest.mark.parametrize(
    "prepare",
    [
        compiling,
        searching,
        drawing,
        lambda: drawing(backend="numba"),
        drawing_with_a_bar,
        estimating,
    ],
)
def test_an_interrupt_ends_the_call_and_the_library_works_on(prepare, request):
    # Python only prints an interrupt that lands in Hypothesis's callback of the collector.
    gc.disable()
    request.addfinalizer(gc.enable)
    # A job in the background starts with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    endless, precision = prepare(), flint.ctx.prec
    threading.Timer(0.4, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        endless()
    assert flint.ctx.prec == precision
    with ThreadPoolExecutor(1) as other_thread:
        sampler = other_thread.submit(ss.compile, x**2, (x, 0, 2)).result()
    assert sampler.cdf(1) == pytest.approx(1 / 8)
