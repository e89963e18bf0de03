"""The laws of `sympy.stats`, some of whose supports SymPy misstates."""

import pytest
import sympy as sp
import sympy.stats as st
from scipy import stats

import symsample as ss
from symsample._laws.random_variables import formula_of

LAWS = [
    ("Frechet", (2, 1, -1), stats.invweibull(2, -1)),
    ("Frechet", (2, 1, 1), stats.invweibull(2, 1)),
    ("Kumaraswamy", (1, 3), stats.beta(1, 3)),
    ("Arcsin", (1, 3), stats.arcsine(1, 2)),
    ("Levy", (1, 2), stats.levy(1, 2)),
    ("Normal", (1000.1, 1e-3), stats.norm(1000.1, 1e-3)),
    ("Pareto", (1.5, 3), stats.pareto(3, scale=1.5)),
    ("Triangular", (0, 4, 1), stats.triang(0.25, 0, 4)),
    ("Binomial", (1000, 0.3), stats.binom(1000, 0.3)),
    ("Hypergeometric", (20, 7, 12), stats.hypergeom(20, 7, 12)),
    ("Geometric", (0.3,), stats.geom(0.3)),
]


@pytest.mark.parametrize(("name", "values", "law"), LAWS, ids=[row[0] for row in LAWS])
def test_a_random_variable_has_its_law(name, values, law):
    points = law.ppf([0.01, 0.4, 0.99])
    found = ss.compile(getattr(st, name)("X", *values)).cdf(points)
    assert found == pytest.approx(law.cdf(points), rel=1e-8)


def test_a_misstated_support_is_mended_for_symbols_too():
    a, b, m = sp.symbols("a b m", positive=True)
    assert ss.Density(st.Davis("X", a, b, m)).limits[0][1:] == (m, sp.oo)
    assert ss.Density(st.Kumaraswamy("X", a, b)).limits[0][1:] == (0, 1)


def test_a_support_that_loses_mass_is_refused(monkeypatch):
    variable = st.Rayleigh("X", 1)
    monkeypatch.setattr(type(variable.pspace.distribution), "set", sp.Interval(1, sp.oo))
    with pytest.raises(ss.UnsupportedError, match=r"adds up to 0\.60653066, not 1"):
        formula_of(variable)
