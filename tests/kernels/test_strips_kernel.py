import numpy as np
import pytest
from scipy import stats

from symsample._kernels import logs, strips
from symsample._kernels.series import log_density_from_series
from symsample._kernels.strips import Region, Strips


def falling_line(**options):
    return Strips([Region(lambda t: np.log(2 - 2 * t), [(0.0, 1.0, 2.0, 0.0)])], **options)


def test_boxes_lie_under_the_density_and_take_nearly_all_draws():
    tables = falling_line()
    starts, widths = tables.starts[:-1], tables.widths[:-1]
    assert np.all(tables.area / widths <= 2 - 2 * (starts + widths))
    assert np.all(starts[1:] >= (starts + widths)[:-1] - 1e-15)
    assert tables.boxes / tables.total > 0.995


def test_the_slow_path_alone_draws_exactly_what_the_boxes_leave(follows):
    tables = falling_line()
    draws = tables.draw_from_slivers(1_000_000, np.random.default_rng(0))
    starts, widths = tables.starts[:-1], tables.widths[:-1]
    knots = np.column_stack([starts, starts + widths]).ravel()
    boxed = (np.arange(knots.size) + 1) // 2 * tables.area
    left_over = 1 - tables.boxes * tables.area

    def cdf(x):
        return (2 * x - x**2 - np.interp(x, knots, boxed)) / left_over

    accepted = draws[~np.isnan(draws)]
    assert follows(accepted, cdf)
    proposed = (strips.BOXES - tables.boxes) * tables.area
    assert stats.binomtest(accepted.size, draws.size, left_over / proposed).pvalue > 1e-6


def test_boxes_and_slivers_fill_the_envelope():
    tables = falling_line()
    assert tables.boxes + tables.areas[-1] / tables.area == pytest.approx(strips.BOXES, rel=1e-12)


def test_boxes_a_few_doubles_wide_stay_under_the_density_and_apart():
    lo, width = 1.0, 2.0**-34
    tables = Strips([Region(np.zeros_like, [], [(lo, lo + width, 1 / width, 1 / width)])])
    starts, widths = tables.starts[:-1], tables.widths[:-1]
    assert np.all(tables.area / widths <= 1 / width)
    assert np.all(np.append(starts[1:], lo + width) >= starts + widths)


@pytest.mark.parametrize("word", [0, 2**14, 2**64 - 2**14])
def test_the_extreme_words_stay_in_their_box(word, monkeypatch):
    monkeypatch.setattr(strips, "_random_words", lambda n, _: np.full(n, word, np.uint64))
    tables, out = falling_line(), np.empty(2)
    tables.fill(out, np.random.default_rng(0))
    assert out == pytest.approx(tables.widths[0] * (word >> 14) / 2**50, rel=1e-15, abs=0)


def test_single_draws_from_the_slivers_follow_the_batched_ones():
    tables, rng = falling_line(), np.random.default_rng(0)
    batch = tables.draw_from_slivers(100_000, rng)
    tables.boxes = 0
    single = [tables._draw_one(rng) for _ in range(20_000)]
    assert stats.ks_2samp(single, batch[~np.isnan(batch)]).pvalue > 1e-6


def test_a_series_takes_a_number_as_it_takes_an_array():
    panels = [(0.5, 1.0, 0.25, True, [1.0, 2.0]), (1.0, 2.0, 0.0, False, [3.0])]
    values = [log_density_from_series(np.float64(t), panels) for t in (0.1, 0.875, 1.5)]
    assert values == pytest.approx([-np.inf, 2.25, np.log(3)])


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
