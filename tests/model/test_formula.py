import time

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from symsample._model.errors import InvalidDensityError
from symsample._model.formula import parse_formula
from symsample._model.literals import exact

x, a = sp.symbols("x a")
gamma, beta, lam, S, N = sp.symbols("gamma beta lambda S N")


@pytest.mark.parametrize(
    "expr",
    [
        -(x**2) / 2 + 2**-x,
        x ** (a**2) / (3 * a),
        sp.Piecewise((x, (x > 0) & (x < 1)), (2, (x < -3) | sp.Eq(a, 2)), (0, True)),
        sp.Piecewise((1, ~((x > 0) & (a > 0))), (0, True)),
        sp.besselk(sp.Rational(1, 3), x) * sp.erfc(x) * sp.expint(2, x),
        sp.Max(0, 1 - sp.Abs(x), a) * sp.Heaviside(x) * sp.floor(x),
        sp.hyper((1, 2), (3,), x) + sp.LambertW(x, -1),
        0.25 * sp.exp(-1.5e-20 * x) * sp.E * sp.pi,
    ],
    ids=str,
)
def test_what_sympy_prints_is_read_back(expr):
    assert parse_formula(str(expr)) == expr


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3^2", 512),
        ("-2^2", -4),
        ("8/4/2", 1),
        ("7 % 4 + 7 // 2", 6),
        ("ln(x)", sp.log(x)),
        ("2x^2e^-x", 2 * x**2 * sp.exp(-x)),
        ("e^-x^2", sp.exp(-(x**2))),
        ("x(1 - x)", x * (1 - x)),
        ("[1 + x]{1 - x}", (1 + x) * (1 - x)),
        ("2|x| + ||x| - 1|", 2 * abs(x) + abs(abs(x) - 1)),
        ("np.exp(-x) * math.pi", sp.pi * sp.exp(-x)),
        ("np.sinc(x)", sp.sinc(sp.pi * x)),
        ("np.where(0 < x < 1, x, 0)", sp.Piecewise((x, (x > 0) & (x < 1)), (0, True))),
        ("(x > 0)*x", x * sp.Piecewise((1, x > 0), (0, True))),
        (" x\n\t+ 1\r\n", x + 1),
        ("-inf", -sp.oo),
        ("\N{MINUS SIGN}∞", -sp.oo),
        ("2πx² + x⁻¹ + √x", 2 * sp.pi * x**2 + 1 / x + sp.sqrt(x)),
        ("λe^(-λx)/Γ(β)", lam * sp.exp(-lam * x) / sp.gamma(beta)),
        ("a₁a₂ + xᵃ", sp.Symbol("a1") * sp.Symbol("a2") + x**a),
        ("\N{MATHEMATICAL ITALIC SMALL PI}x\N{HYPHEN}1", sp.pi * x - 1),
        ("x¹\N{CANADIAN SYLLABICS FINAL ACUTE}² e⁻ᵃˣ", sp.sqrt(x) * sp.exp(-a * x)),
        ("√x e^-x/x", sp.exp(-x) / sp.sqrt(x)),
        ("e^-a a^x e^-x sin(x)", sp.exp(-a) * sp.exp(-x) * a**x * sp.sin(x)),
        ("E**-x/2 + 2e^x", sp.exp(-x) / 2 + 2 * sp.exp(x)),
        ("\N{GREEK SMALL LETTER GAMMA}(x - 1)/\N{GREEK SMALL LETTER GAMMA}", x - 1),
        ("special.jn(1, x)*special.yn(1, x)", sp.besselj(1, x) * sp.bessely(1, x)),
        ("special.cbrt(-8)", -2),
        ("gamma*gamma(beta) + lambda*S*N", gamma * sp.gamma(beta) + lam * S * N),
    ],
)
def test_formulas_are_read_as_people_write_them(text, expected):
    assert parse_formula(text) == expected


def test_known_symbols_come_before_constants():
    e, theta = sp.Symbol("e", positive=True), sp.Symbol("θ")
    assert parse_formula("e*theta*θ", [e, theta]) == e * theta**2


@pytest.mark.parametrize("text", ["0.3", "1e-400", "1e300", "0.12345678901234567890123"])
def test_a_decimal_keeps_its_value(text):
    assert exact(parse_formula(text)) == sp.Rational(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1/2x", "ambiguous"),
        ("e^-2x", "ambiguous"),
        ("√2x", "ambiguous"),
        *((text, "in an exponent is ambiguous") for text in ("e^-λx", "e^-a x", "e^x(1 - x)")),
        *((text, "division after an exponent") for text in ("e^-x^2/2", "e^-x/a")),
        *((text, "where the root ends") for text in ("√x²", "√πx")),
        *((text, "subscript") for text in ("x[1]", "a_{1}*x", "Gamma[x]")),
        *((text, "power of ten") for text in ("1e", "2e-x", "2e-3x")),
        *((text, "power of a function") for text in ("sin^2(x)", "Γ²(x)")),
        ("x²!", "ambiguous"),
        ("sinx", r"Write sin\(x\)"),
        ("x if x > 1 else a", "where"),
        ("beta(1 + x)", "does not take 1 argument"),
        ("Or()", "does not take 0 arguments"),
        ("k1*exp(-k1(x - 1))", "both a symbol and a function"),
        ("exp(-\N{GREEK SMALL LETTER GAMMA}(x - 1))", "The gamma function is"),
        ("gegenbauer(3/2, 2, x)", "must be whole"),
        ("0,5*x", "decimal comma"),
        ("exp(-0,5*x)", "decimal comma"),
        ("x^(0,5)", "decimal comma"),
        ("mystery(x)", "mystery is an unknown function"),
        ("Exp(x)", "Did you mean exp"),
        ("sin x", "sin is a function"),
        ("besselj(x)", "does not take 1 argument"),
        ("(1 + x", "not closed"),
        ("|x", "not closed"),
        ("x +", "ends too soon"),
        ("2 3", "sign is missing"),
        ("y = x", "right-hand side"),
        ("Piecewise((1, x))", "no condition"),
        (" ", "empty"),
    ],
)
def test_an_error_names_its_cause(text, cause):
    with pytest.raises(InvalidDensityError, match=cause):
        parse_formula(text)


@pytest.mark.parametrize("text", ["open({!r}, 'w')", "sin(\"open({!r}, 'w')\")"])
def test_text_is_never_run(text, tmp_path):
    with pytest.raises(InvalidDensityError):
        parse_formula(text.format(str(tmp_path / "mark")))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9**9",
        "factorial(10**9)",
        "exp(exp(exp(exp(9))))",
        "exp(10**9*log(9))",
        "exp(1e10)",
        "1e999999999",
        "9" * 5000,
        "10**3999*" * 1000 + "x",
        "hermite(10**9, x)",
        "hermite(200, hermite(200, hermite(200, x)))",
        "zeta(-10**9)",
        "airybiprime(" * 20 + "0" + ")" * 20,
        "np.cbrt(" * 30 + "x" + ")" * 30,
        "(" * 10_000 + "x" + ")" * 10_000,
        "x^" * 10_000 + "x",
        "~" * 10_000 + "x",
        "x+" * 100_000 + "x",
    ],
    ids=lambda text: text[:20],
)
def test_input_past_a_limit_is_refused_at_once(text):
    start = time.process_time()
    with pytest.raises(InvalidDensityError, match=r"limit is|too large"):
        parse_formula(text)
    assert time.process_time() - start < 3


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("12**(123456789/10**9)", 12**0.123456789),
        ("(12**(998/999))**(996/997)", 12 ** (998 / 999 * 996 / 997)),
        ("12**(1/999)*12**(1/998)*12**(1/997)", 12 ** (1 / 999 + 1 / 998 + 1 / 997)),
        ("gamma(2001)/gamma(2000)", 2000),
    ],
)
def test_awkward_constants_keep_their_value(text, value):
    assert float(parse_formula(text)) == pytest.approx(value, rel=1e-13)


def test_nesting_that_multiplies_sympys_work_is_refused():
    with pytest.raises(InvalidDensityError, match="too large a job"):
        parse_formula("Heaviside(sech(99*expit(expit(expit(acos(expit(expit(acos(x)))))))))")


def test_a_condition_that_sympy_cannot_finish_is_refused():
    with pytest.raises(InvalidDensityError, match="too large a job"):
        parse_formula("x*(99 < Li(gamma(Li(Li(3)))))")


def test_a_function_of_nan_is_nan():
    assert parse_formula("Li(Li(nan))") is sp.nan


def test_the_deepest_nesting_allowed_is_read():
    assert parse_formula("sin(" * 50 + "x" + ")" * 50).count(sp.sin) == 50


WORDS = "x a 0 2 .5 oo I e + - * / ^ % ( ) | , < == & ~ ! ² √ exp( Max( gamma( Piecewise(( True"


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=10).map(" ".join) | st.text(max_size=8))
def test_any_text_is_read_or_refused(text):
    try:
        value = parse_formula(text)
    except InvalidDensityError:
        return
    assert isinstance(value, sp.Basic)
