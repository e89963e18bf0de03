import mpmath
import numpy as np
import pytest
from scipy import special

from symsample._kernels.rough import quick_bounds
from symsample._kernels.rounding import bounds_on

FORMULAS = {
    "cancels": lambda m, t, a: m.log(m.sqrt(t**2 + a) - t),
    "underflows": lambda m, t, a: m.log(m.exp(-a * t) + m.exp(-t) * t**a),
    "absorbs": lambda m, t, a: a * m.log(1 - m.erf(t / (1 + t / 20))),
    "vast terms": lambda m, t, a: t * m.log(a) - m.loggamma(t + 1),
    "quotient": lambda m, t, a: m.log1p(a / t) / m.expm1(1 / t) + m.cos(a),
    "jumps": lambda m, t, a: m.log1p(m.floor(t / a)),
}


class Arrays:
    erf, loggamma = special.erf, special.gammaln

    def __getattr__(self, name):
        return getattr(np, name)


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("bounds", [bounds_on, quick_bounds])
def test_bounds_hold_the_true_value_and_are_narrow_at_ordinary_ones(name, bounds):
    formula = FORMULAS[name]
    t, a = (v.ravel() for v in np.meshgrid([0.77, 1e-9, 3, 8, 900, 1e9], [0.1, 1e-7, 2.5, 1e8]))
    with np.errstate(all="ignore"):
        lo, hi = bounds(lambda t, a: formula(Arrays(), t, a), t, a)
    with mpmath.workdps(250):
        for k in range(t.size):
            value = mpmath.mpf(repr(float(a[k]))) * (1 - mpmath.mpf(10) ** -200)
            truth = formula(mpmath, mpmath.mpf(t[k]), value)
            assert not float(truth) < lo[k]  # NaN says that nothing is known
            assert not float(truth) > hi[k]
    assert hi[0] - lo[0] < 1e-11
