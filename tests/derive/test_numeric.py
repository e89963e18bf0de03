import pytest
import sympy as sp
from scipy import special

import symsample as ss
from symsample._derive.numeric import evaluate
from symsample._enclose.precision import working_precision


def test_a_beta_kernel_with_a_million_counts_has_its_closed_cdf():
    density = ss.Density("x**1000*(1 - x)**1000000", ("x", 0, 1))
    assert density.cdf("x").has(sp.betainc, sp.betainc_regularized)


@pytest.mark.parametrize("z", [1e-4, 0.0049, 0.0052, 0.5])
def test_the_incomplete_beta_function_at_large_shapes(z):
    ratio = sp.betainc(50, 10**4, 0, sp.Rational(z)) / sp.beta(50, 10**4, evaluate=False)
    with working_precision(200):
        value = evaluate(ratio, {})
    assert float(value) == pytest.approx(special.betainc(50, 1e4, z), rel=1e-11, abs=0)
