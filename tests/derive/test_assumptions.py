import threading
import time

import pytest
import sympy as sp

from symsample._derive.assumptions import Assumptions
from symsample._derive.time_limit import Deadline

a, b, c, r, s = sp.symbols("a b c r s", real=True)
n = sp.Symbol("n", integer=True, positive=True)


@pytest.mark.parametrize(
    ("relations", "expr", "signs"),
    [
        ([a > 1, b > 1], (a - 1) / (a + b - 2), {1}),
        ([a > 1, b > 1], 1 - (a - 1) / (a + b - 2), {1}),
        ([a > 0, s > a, b > 0, r > b], (s - a) / (r - b), {1}),
        ([a > 0, s > a, r > 0], r - r * a / s, {1}),
        ([s > 0, s < sp.sqrt(2)], 2 - s**2, {1}),
        ([a**2 < 1], (1 - a) * (1 + a), {1}),
        ([sp.Abs(a) < 1], 1 + a**2 - 2 * a, {1}),
        ([a >= 1], a - 1, {0, 1}),
        ([a >= 0, a <= 1], a * (1 - a), {0, 1}),
        ([], n - 1, {0, 1}),
        ([a > 0, b**2 < 4 * a * c], 4 * a * c - b**2, {1}),
        ([sp.Ne(a, -1)], 2 * a + 2, {-1, 1}),
        ([a > 0], sp.sqrt(b**2 + a) - b, {1}),
        ([a > 0, b > a, s > 0], b**s - a**s, {1}),
        ([a > 0, b > 0], 1 - sp.exp(-a * b), {1}),
        ([a > 1], sp.log(a), {1}),
        ([a > 0], a - 1, {-1, 0, 1}),
        ([a > 0, b > 0], a - b, {-1, 0, 1}),
        ([a > 0], sp.sqrt(b**2 + a) - 2 * b, {-1, 0, 1}),
    ],
    ids=str,
)
def test_signs_are_proved_and_hold_at_the_samples(relations, expr, signs):
    known = Assumptions(expr.free_symbols, relations)
    samples = known.samples(8)
    assert known.signs(expr) == signs
    assert len(samples) >= 3
    assert {sp.sign(expr.xreplace(point)) for point in samples} <= signs


def test_a_range_is_given_in_the_other_symbols():
    assert Assumptions([], [b > 0, r > b]).range_of(b) == ((0, True), (r, True))


def spin():
    while True:
        try:
            sum(range(100))
        except Exception:
            continue


def test_a_search_is_stopped_in_any_thread_and_leaves_nothing_pending():
    results = []

    def work():
        deadline = Deadline(0.05)
        results.extend([deadline.attempt(spin), deadline.expired, deadline.attempt(lambda: 1)])
        time.sleep(0.15)
        results.append(Deadline(5).attempt(lambda: 2))

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert results == [None, True, None, 2]


def test_a_search_that_ends_just_as_time_runs_out_raises_nothing():
    outcomes = {Deadline(k * 2e-5).attempt(lambda: sum(range(9000)) and 1) for k in range(300)}
    assert outcomes <= {None, 1}


def test_ctrl_c_passes_through_a_search():
    def interrupted():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Deadline(5).attempt(interrupted)
