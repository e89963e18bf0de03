import pytest

import symsample as ss

INVALID = [
    ("1/x", 0, 100, "diverges at x = 0"),
    ("1/(x*log(x))", 2, "oo", "diverges as x -> oo"),
    ("exp(-x**2) + 10**-400", "-oo", "oo", "not integrable"),
    ("exp(x)", 0, "oo", "diverges as x -> oo"),
    ("1/Abs(x - 1/3)", 0, 1, "diverges at x = 1/3"),
    ("1/(x - cos(x))**2", 0, 2, "diverges at x = 0.73908"),
    ("tan(x)", 0, "pi/2", "diverges at x = pi/2"),
    ("sin(x)", 0, 6, "negative at x = "),
    ("(x - 1/3)**2 - 10**-12", 0, 1, "negative at x = 0.33333"),
    ("exp(-x**2)*(1 - x/100)", "-oo", "oo", "negative at x = 128"),
    ("sqrt(x)", -1, 1, "complex"),
    ("asin(x)", 0, 2, "complex"),
    ("Piecewise((1, x < 1))", 0, 2, "undefined .NaN. at x = 1"),
    ("0", 0, 1, "zero"),
    ("Max(0, 1 - x**2)", 2, 3, "zero"),
    ("sin(x)**2 + cos(x)**2 - 1", 0, 1, "zero"),
]


@pytest.mark.parametrize(("formula", "lo", "hi", "cause"), INVALID)
def test_what_is_no_density_is_refused_with_its_cause_and_place(formula, lo, hi, cause):
    with pytest.raises(ss.InvalidDensityError, match=cause):
        ss.compile(formula, ("x", lo, hi))


@pytest.mark.parametrize(
    ("formula", "lo", "hi", "cause"),
    [
        ("x**-1.01", 1, "oo", "beyond the largest double"),
        ("1/(x*log(x)**2)", 2, "oo", "beyond the largest double"),
        ("exp(-10**40*(x - 1)**2)", "-oo", "oo", "narrower than doubles"),
    ],
)
def test_what_doubles_cannot_hold_is_refused(formula, lo, hi, cause):
    with pytest.raises(ss.UnsupportedError, match=cause):
        ss.compile(formula, ("x", lo, hi))


def test_a_removable_singularity_is_no_error():
    assert ss.compile("sin(x)/x", ("x", -3, 3)).pdf(0) == pytest.approx(1 / (2 * 1.848652527999468))


def test_a_float_limit_may_overshoot_a_root_by_its_rounding():
    assert ss.compile("sqrt(2 - x**2)", ("x", -(2**0.5), 2**0.5)).cdf(0) == pytest.approx(0.5)


def test_an_unknown_method_is_refused_with_the_choices():
    with pytest.raises(ss.SymsampleError, match="'strips'"):
        ss.compile("exp(-x**2)", method="ziggurat")
