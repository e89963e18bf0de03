import mpmath
import numpy as np
import pytest
from scipy import special

from symsample._kernels import logs, ranges
from symsample._kernels.ranges import Range

ANYWHERE = {
    "arithmetic": lambda t: (t - 1) * (2 - t) / (t + 0.3) - t**3 + 1 / t**2,
    "powers": lambda t: t ** np.array(3.0) + np.abs(t) ** -0.7 + 2**t,
    "waves": lambda t: np.sin(3 * t) * np.cos(t) + np.tan(t / 2) - np.cosh(t),
    "choices": lambda t: np.select([t < 0, (t > 1) & (t < 2)], [t, -t], np.maximum(t, 0.5)),
    "steps": lambda t: np.floor(t) - np.heaviside(t, 0.5) + np.sign(t - 1),
    "logarithms": lambda t: logs.log_abs_expm1(t) + logs.log_erfc(t) - logs.log_cosh(t),
    "erfc": ranges.erfc_log_slope,
    "step of erf": lambda t: ranges.erf_step_log_slope(0.7, t),
    "rates": lambda t: ranges.expm1_rate(t) + ranges.log1p_rate(np.expm1(t / 40)),
}
POSITIVE = {
    "gamma": lambda t: special.gammaln(t) - special.psi(t),
    "Bessel": lambda t: logs.log_abs_besseli(0.5, t) + logs.log_besselk(2, t),
    "Bessel slopes": lambda t: ranges.besseli_ratio(1, t) * ranges.besselk_log_slope(0.3, t),
}


@pytest.mark.parametrize("name", [*ANYWHERE, *POSITIVE])
def test_a_range_holds_the_values_inside_it(name):
    function, rng = {**ANYWHERE, **POSITIVE}[name], np.random.default_rng(0)
    lo = rng.uniform(0 if name in POSITIVE else -4, 4, 5000)
    hi = lo + rng.exponential(1, lo.size) ** 3
    with np.errstate(all="ignore"):
        bounds, values = function(Range(lo, hi)), function(rng.uniform(lo, hi, (20, lo.size)))
    rounding = 1e-12 * np.abs(np.nan_to_num(values))
    assert not np.any((values < bounds.lo - rounding) | (values > bounds.hi + rounding))
    assert np.mean(np.isfinite(bounds.hi - bounds.lo)) > 0.5


@pytest.mark.parametrize("h", [1e-7, 1e-3, 1, 100])
@pytest.mark.parametrize("z", [-60, 0.3, 9])
def test_the_slope_of_a_step_of_erf_holds_in_the_tails(h, z):
    with mpmath.workdps(60):
        lo, hi = abs(z) - mpmath.mpf(h) / 2, abs(z) + mpmath.mpf(h) / 2
        rise = 2 / mpmath.sqrt(mpmath.pi) * (mpmath.exp(-(hi**2)) - mpmath.exp(-(lo**2)))
        slope = np.sign(z) * float(rise / (mpmath.erfc(lo) - mpmath.erfc(hi)))
    with np.errstate(all="ignore"):
        assert ranges.erf_step_log_slope(h, np.float64(z)) == pytest.approx(slope, rel=1e-9)
