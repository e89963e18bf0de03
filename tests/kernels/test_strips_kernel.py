import numpy as np
import pytest
from scipy import stats

from symsample._kernels import logs, strips
from symsample._kernels.strips import Region, Strips


def falling_line(**options):
    return Strips([Region(lambda t: np.log(2 - 2 * t), [(0.0, 1.0, 2.0, 0.0)])], **options)


def test_boxes_lie_under_the_density_and_take_nearly_all_draws():
    tables = falling_line()
    starts, widths = tables.starts[:-1], tables.widths[:-1]
    assert np.all(1 / (strips.BOXES * widths) <= 2 - 2 * (starts + widths))
    assert np.all(starts[1:] >= (starts + widths)[:-1] - 1e-15)
    assert tables.boxes / tables.total > 0.995


def test_the_slow_path_alone_draws_exactly_what_the_boxes_leave(follows):
    tables = falling_line()
    draws = tables.draw_from_slivers(1_000_000, np.random.default_rng(0))
    starts, widths = tables.starts[:-1], tables.widths[:-1]
    knots = np.column_stack([starts, starts + widths]).ravel()
    boxed = (np.arange(knots.size) + 1) // 2 / strips.BOXES
    left_over = 1 - tables.boxes / strips.BOXES

    def cdf(x):
        return (2 * x - x**2 - np.interp(x, knots, boxed)) / left_over

    accepted = draws[~np.isnan(draws)]
    assert follows(accepted, cdf)
    proposed = (tables.total - tables.boxes) / strips.BOXES
    assert stats.binomtest(accepted.size, draws.size, left_over / proposed).pvalue > 1e-6


def test_a_rejected_draw_starts_again_from_the_top(follows):
    # Half of the envelope is wasted on the right; retrying there would put too much mass in it.
    region = Region(lambda t: np.zeros_like(t) - np.log(2), [(0, 1, 0.5, 0.5)], [(1, 2, 0, 3)])
    out = np.empty(300_000)
    Strips([region]).fill(out, np.random.default_rng(0))
    assert follows(out, stats.uniform(0, 2).cdf)


def test_a_watched_ceiling_that_is_too_low_is_reported():
    tables = Strips([Region(np.zeros_like, [], [(0, 1, 0, 0.5)])], watch=True)
    with pytest.raises(FloatingPointError, match="ceiling"):
        tables.fill(np.empty(10), np.random.default_rng(0))


def test_logarithms_hold_where_the_functions_overflow():
    z = np.array([-2000.0, 2000.0])
    assert logs.log_abs_expm1(z) == pytest.approx([0, 2000])
    assert logs.log_abs_sinh(z) == pytest.approx([2000 - np.log(2)] * 2)
    assert logs.log_cosh(z) == pytest.approx([2000 - np.log(2)] * 2)
    assert logs.log_erfc(z) == pytest.approx([np.log(2), -4e6 - np.log(2000 * np.sqrt(np.pi))])
    assert logs.log_abs_besseli(0, z) == pytest.approx([2000 - np.log(4000 * np.pi) / 2] * 2)
    assert logs.log_besselk(0.5, z[1:]) == pytest.approx(-2000 + np.log(np.pi / 4000) / 2)
