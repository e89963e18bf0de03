import copy
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

from symsample import Density, InvalidDensityError, NoClosedFormError, UnsupportedError

x, y, u, a, b = sp.symbols("x y u a b")
rate = sp.Symbol("rate", positive=True)
positive_x = sp.Symbol("x", positive=True)


@pytest.mark.parametrize(
    "arguments",
    [
        (sp.exp(-x), [x, np.int64(0), np.inf]),
        (sp.exp(-x), sp.Tuple(x, 0, sp.oo)),
        (sp.exp(-x), ("x", "0", "inf")),
        ("e^-x", (x, Fraction(0), math.inf)),
        ("np.exp(-x)", ("x", 0, "∞")),
    ],
)
def test_spellings_of_one_density_are_equal(arguments):
    expected = Density(sp.exp(-x), (x, 0, sp.oo))
    assert Density(*arguments) == expected
    assert hash(Density(*arguments)) == hash(expected)


def test_options_tell_densities_apart():
    options = [{}, {"log": True}, {"discrete": True}, {"assume": a > 0}]
    assert len({Density(x, (x, 0, 1), **option) for option in options}) == 4


def test_a_numpy_float_means_its_shortest_decimal():
    assert Density(np.float32(0.3), (x, 0, 1)) == Density(0.3, (x, 0, 1))


def test_a_bare_variable_ranges_over_what_it_is_declared_to_be():
    assert Density(sp.exp(-(x**2))).limits == ((x, -sp.oo, sp.oo),)
    assert Density("e^-x", positive_x).limits == ((positive_x, 0, sp.oo),)


def test_names_resolve_to_the_users_symbols():
    assert Density("x", (positive_x, 0, 1)).expr == positive_x
    assert Density(positive_x, ("x", 0, 1)).variables == (positive_x,)
    assert Density(rate * x, (x, 0, "rate"), assume="rate < 2").parameters == (rate,)


def test_parameters_come_from_formula_and_limits_but_not_relations():
    assert Density(x**b, (x, 0, a), assume=[b > y]).parameters == (a, b)


def test_an_improper_density_can_be_made():
    assert Density(1, x).expr == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((math.nan, x), "NaN"),
        ((x / 0, x), "division by zero"),
        ((sp.oo * x, x), "infinite"),
        ((sp.Function("mystery")(x), x), "mystery"),
        ((lambda t: t, x), "Python function"),
        ((np.exp, x), "Python function"),
        (([1, 2], x), "type list"),
        ((x > 0, x), "relation"),
        ((sp.Eq(y, x), x), "relation"),
        ((a * x,), "unclear.*a, x"),
        ((1,), "unclear"),
        ((x, (positive_x, 0, 1)), "two different symbols"),
        ((x, (x, 1, 0)), "reversed"),
        ((x, (x, a + 1, a)), "reversed"),
        ((x, (x, 0.5, sp.S.Half)), "empty"),
        ((x, (x, sp.oo, sp.oo)), "empty"),
        ((x, (x, sp.EmptySet)), "no interval"),
        ((x, (x, 0, 1j)), "complex"),
        ((x, (x, 0, math.nan)), "NaN"),
        ((x, (x, 0, x)), "depend on x"),
        ((x, (x, 0)), "malformed"),
        ((x, (0, 1)), "variable"),
        ((x, x, 0, 1), "variable"),
        ((x, x, x), "twice"),
        ((positive_x, (positive_x, -1, 1)), "declared"),
    ],
)
def test_malformed_input_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(InvalidDensityError, match=cause):
        Density(*arguments)


@pytest.mark.parametrize(
    ("assume", "cause"), [(a, "no relation"), (rate < 0, "never hold"), (x > 0, "variable")]
)
def test_a_bad_assumption_is_refused(assume, cause):
    with pytest.raises(InvalidDensityError, match=cause):
        Density(x, x, assume=assume)


def test_subs_takes_symbols_and_names_and_keeps_the_other_relations():
    family = Density(x**a * sp.exp(-rate * x), (x, 0, b), assume=[b > a])
    assert family.subs({a: 2, "rate": np.int32(3)}) == Density(
        x**2 * sp.exp(-3 * x), (x, 0, b), assume=[b > 2]
    )


def test_subs_passes_a_declared_sign_on():
    assert Density(rate * x, x).subs({rate: a}) == Density(a * x, x, assume=[a > 0])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({rate: 0}, "must be positive"),
        ({a: 1}, "assumes a > 1"),
        ({b: math.inf}, "finite"),
        ({b: 1j}, "real"),
        ({b: -1}, "reversed"),
        ({b: x}, "depends on a variable"),
        ({"c": 1}, "parameters are a, b, rate"),
        ({x: 1}, "a variable"),
        ({a: 2, "a": 3}, "two values"),
    ],
)
def test_subs_refuses_what_is_not_allowed(values, cause):
    with pytest.raises(InvalidDensityError, match=cause):
        Density(x**a * sp.exp(-rate * x), (x, 0, b), assume=[a > 1]).subs(values)


def test_truncation_never_widens_the_support():
    assert Density(x, (x, 0, 2)).truncate(-np.inf, 1).limits == ((x, 0, 1),)
    gapped = Density(x, (x, sp.Interval(0, 1) | sp.Interval(2, 4)))
    assert gapped.truncate(1, 3).limits == ((x, 2, 3),)
    assert gapped.truncate(0.5, 3).limits[0][1].measure == pytest.approx(1.5)
    with pytest.raises(InvalidDensityError, match="nothing of the support"):
        gapped.truncate(1, 2)


def test_a_density_is_immutable():
    with pytest.raises(AttributeError, match="immutable"):
        Density(x, x).expr = y


def test_repr_is_the_call_that_makes_it():
    density = Density(-0.5 * a * x, (x, 0, sp.oo), assume=a > 0, log=True)
    assert repr(density) == "Density(-0.5*a*x, (x, 0, oo), assume=[a > 0], log=True)"


def test_a_density_survives_pickling_and_copying():
    density = Density("-a x/gamma(2000)", (x, sp.Interval(0, 1.5)), assume=a > 0, log=True)
    assert pickle.loads(pickle.dumps(density)) == density
    assert copy.deepcopy(density) == density


def test_a_pickle_of_a_newer_format_is_refused():
    restore, (version, arguments) = Density(x, x).__reduce__()
    with pytest.raises(UnsupportedError, match=f"format {version + 1}"):
        restore(version + 1, arguments)


def test_closed_forms_come_back_in_the_users_symbols():
    density = Density(3 * sp.exp(-2 * x), (x, 0, sp.oo))
    assert density.normalizer() == sp.Rational(3, 2)
    assert density.pdf(y) == 2 * sp.exp(-2 * y)
    assert sp.simplify(density.cdf(x) - (1 - sp.exp(-2 * x))) == 0
    assert sp.simplify(density.quantile(u).subs(u, sp.S.Half) - sp.log(2) / 2) == 0


def test_closed_forms_have_values_outside_the_support():
    density = Density(1, (x, sp.Interval(0, 1) | sp.Interval(2, 3)))
    points = [-sp.oo, -1, 0.5, 1.5, 3, 4]
    assert [float(density.pdf(point)) for point in points] == [0, 0, 0.5, 0, 0.5, 0]
    assert [float(density.cdf(point)) for point in points] == [0, 0, 0.25, 0.5, 1, 1]


def test_quantiles_run_from_end_to_end():
    cauchy = Density(1 / (1 + x**2))
    assert [cauchy.quantile(level) for level in (0, "3/4", 1)] == [-sp.oo, 1, sp.oo]
    with pytest.raises(InvalidDensityError, match="from 0 to 1"):
        cauchy.quantile(1.5)


def test_a_float_gives_a_float_even_where_the_formula_cancels():
    assert float(Density("e^-x", (x, 0, sp.oo)).cdf(1e-200)) == pytest.approx(
        1e-200, rel=1e-14, abs=0
    )
    # The median of a far normal tail beyond a is a + log(2)/a, to first order.
    median = Density(sp.exp(-(x**2) / 2), (x, 38, sp.oo)).quantile(0.5)
    assert float(median) == pytest.approx(38 + math.log(2) / 38, abs=1e-4)


def test_the_pdf_at_a_removable_singularity_is_its_limit():
    assert Density(-x * sp.log(x), (x, 0, 1)).pdf(0) == 0


def test_closed_forms_check_the_density_first():
    with pytest.raises(InvalidDensityError, match="not integrable"):
        Density(1 / x, (x, 0, 1)).normalizer()


def test_a_missing_closed_form_is_an_error():
    with pytest.raises(NoClosedFormError):
        Density(x**x, (x, 0, 1)).cdf(x, timeout=0.2)


def test_closed_forms_come_back_in_the_users_own_symbols():
    r = sp.Symbol("r")
    law = Density(sp.exp(-r * x), (x, 0, sp.oo), assume=r > 0)
    assert law.normalizer() == 1 / r
    assert law.pdf(x) == r * sp.exp(-r * x)
    assert law.cdf(x) == 1 - sp.exp(-r * x)
    assert law.cdf(r) == 1 - sp.exp(-(r**2))
    assert law.cdf(2) == 1 - sp.exp(-2 * r)
    assert (law.cdf(-1), law.pdf(-1), law.quantile(0), law.quantile(1)) == (0, 0, 0, sp.oo)
