"""The random variables of `sympy.stats`, as a formula and its limits.

SymPy misstates some supports. Its densities are normalised, so the total tells which.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, product
from typing import Any

import sympy as sp

from symsample._methods.analysis import analyse
from symsample._methods.distribution import Distribution
from symsample._methods.masses import Masses
from symsample._model.arithmetic import refolded, substitute
from symsample._model.decimals import held, plain_numbers, released
from symsample._model.description import describe, pose
from symsample._model.errors import SymsampleError, UnsupportedError
from symsample._model.literals import exact

_TOLERANCE = 1e-9
_MOST_TRIALS = 64
_LONGEST_TABLE = 50
_X = sp.Symbol("x", real=True)

Ends = tuple[sp.Expr, sp.Expr]


def is_random_variable(value: object) -> bool:
    """Told by its module, since importing `sympy.stats` is slow."""
    return str(type(value).__module__).startswith("sympy.stats") and isinstance(value, sp.Expr)


def formula_of(variable: Any) -> tuple[sp.Expr, tuple[Any, ...], bool]:
    """The density or mass function, the limits, and whether the law is discrete."""
    space: Any = getattr(variable, "pspace", None)
    law = getattr(space, "distribution", None)
    x = sp.Symbol(str(getattr(variable, "symbol", "x")))
    is_finite = getattr(space, "is_Finite", False)
    if law is None or not (is_finite or space.is_Continuous or space.is_Discrete):
        raise UnsupportedError(
            f"{variable} is not a random variable with a law of its own in one variable."
        )
    if is_finite:
        return _finite(law, x)
    is_discrete = bool(space.is_Discrete)
    unrounded = _with_numbers(law, held)
    expr, region = released(refolded(unrounded.pdf(x))), unrounded.set
    if expr.has(sp.Sum, sp.Integral, sp.Product):
        raise UnsupportedError(
            f"SymPy gives the density of {variable} only as a sum or an integral."
        )
    limit: tuple[Any, ...] = (x, region)
    if isinstance(region, sp.Interval) or region in (sp.S.Naturals0, sp.S.Naturals):
        limit = (x, *(plain_numbers(refolded(end)) for end in (region.inf, region.sup)))
    if not all(isinstance(arg, sp.Expr | sp.logic.boolalg.BooleanAtom) for arg in law.args):
        return expr, limit, is_discrete  # the user's own formula and support
    kind: Any = type(law)
    if not is_discrete and (mended := _mended_ends(kind, _pattern(law))):
        values = dict(zip(_pattern(law), map(held, law.args), strict=True))
        limit = (x, *(plain_numbers(refolded(end.xreplace(values))) for end in mended))
    total = _total(expr, limit, is_discrete)
    if isinstance(total, float) and not abs(total - 1) < _TOLERANCE:
        raise UnsupportedError(
            f"SymPy's density of {variable} adds up to {total:.9g}, not 1, over the support that "
            "SymPy gives it, so one of the two is wrong. Write it as a Density, with its limits."
        )
    return expr, limit, is_discrete


def _with_numbers(law: Any, convert: Any) -> Any:
    """The law with its floats converted, since SymPy would round them as it writes the density."""
    if not law.has(sp.Float) or not all(
        isinstance(arg, sp.Expr) or not arg.args for arg in law.args
    ):
        return law
    return law.func(*map(convert, law.args))


def _total(expr: sp.Expr, limit: tuple[Any, ...], is_discrete: bool) -> float | SymsampleError:
    """The mass, or the reason that it was not found. Compiling would report that reason."""
    try:
        problem = pose(describe(expr, [limit], (), False, is_discrete))
        if problem.parameters:
            return UnsupportedError("it has parameters")
        law = Masses(problem) if is_discrete else Distribution(analyse(problem))
        return float(law.normalizer)
    except SymsampleError as error:
        return error


def _pattern(law: Any) -> tuple[sp.Basic, ...]:
    """A symbol for each argument that is no flag."""
    return tuple(
        sp.Symbol(f"argument_{k}") if isinstance(arg, sp.Expr) else arg
        for k, arg in enumerate(law.args)
    )


@lru_cache(maxsize=64)
def _mended_ends(kind: Any, pattern: tuple[sp.Basic, ...]) -> Ends | None:
    """Other ends for a kind of law, if those stated fail at ordinary values and these do not.

    The user's own values may hide the fault, or the power that shows where the support ends.
    """
    general = kind(*pattern)
    if not isinstance(general.set, sp.Interval):
        return None
    stated, density = (general.set.start, general.set.end), general.pdf(_X)
    zeros = sorted(set(_zeros_of_bases(density)) - set(stated), key=sp.default_sort_key)
    values = _ordinary_values(kind, pattern)
    if not zeros or values is None:
        return None

    def total(ends: Ends) -> float | SymsampleError:
        return _total(density.xreplace(values), (_X, *(e.xreplace(values) for e in ends)), False)

    def is_one(found: float | SymsampleError) -> bool:
        return isinstance(found, float) and abs(found - 1) < _TOLERANCE

    if is_one(found := total(stated)) or isinstance(found, UnsupportedError):
        return None
    for ends in product([stated[0], *zeros], [stated[1], *zeros]):
        if ends != stated and is_one(total(ends)):
            return ends
    raise UnsupportedError(
        f"SymPy's density for a {kind.__name__} does not add up to 1 over the support that SymPy "
        "gives it, so one of the two is wrong. Write it as a Density, with its limits."
    )


def _zeros_of_bases(density: sp.Expr) -> Iterator[sp.Expr]:
    """Where a power whose exponent need not be whole stops being real, for a base a + b*x**c."""
    for power in density.atoms(sp.Pow):
        if power.exp.is_Integer or not power.base.has(_X):
            continue
        constant, varying = sp.expand_mul(power.base).as_independent(_X, as_Add=True)
        factor, kernel = sp.factor_terms(varying).as_independent(_X, as_Add=False)
        base, exponent = kernel.as_base_exp()
        if base == _X:
            yield (-constant / factor) ** (1 / exponent) if constant else sp.S.Zero


def _ordinary_values(kind: Any, pattern: tuple[sp.Basic, ...]) -> dict[sp.Basic, sp.Expr] | None:
    """Ascending values that the law allows: fractions where it may, else whole or below 1."""
    symbols = [arg for arg in pattern if isinstance(arg, sp.Symbol)]
    choices = [
        (sp.Rational(5 + 2 * k, 4), sp.Integer(2 + k), sp.Rational(1 + k, 8))
        for k in range(len(symbols))
    ]
    for numbers in islice(product(*choices), _MOST_TRIALS):
        values = dict(zip(symbols, numbers, strict=True))
        try:
            kind.check(*(arg.xreplace(values) for arg in pattern))
        except ValueError:
            continue
        return values
    return None


def _finite(given: Any, x: sp.Symbol) -> tuple[sp.Expr, tuple[Any, ...], bool]:
    # SymPy gives a formula only where a size is a symbol, and a long table is slow.
    sizes = {
        sp.Dummy(integer=True, positive=True): arg
        for arg in dict.fromkeys(given.args)
        if getattr(arg, "is_Integer", False) and arg > _LONGEST_TABLE
    }
    general = _with_numbers(given, held).xreplace({n: symbol for symbol, n in sizes.items()})
    counts_successes = (getattr(given, "succ", 1), getattr(given, "fail", 0)) == (1, 0)
    if getattr(general, "is_symbolic", False) and counts_successes:
        k = sp.Symbol(x.name, integer=True)
        mass, lo, hi = (
            released(refolded(substitute(sp.S(part), sizes)))
            for part in (general.pmf(k), general.low, general.high)
        )
        return mass.xreplace({k: x}), (x, lo, hi), True
    law = _with_numbers(given, exact)
    if getattr(law, "is_symbolic", False):
        raise UnsupportedError(
            f"SymPy's formula for {x} ignores its values for success and failure. Use transform."
        )
    masses = {exact(sp.S(value)): mass for value, mass in law.dict.items()}
    if not all(value.is_Integer for value in masses):
        raise UnsupportedError(f"{x} takes values that are not integers. Use categorical.")
    total = sp.Add(*map(exact, map(sp.S, masses.values())))
    if total.is_number and not abs(float(total) - 1) < _TOLERANCE:
        raise UnsupportedError(
            f"SymPy's masses of {x} add up to {float(total):.9g}, not 1. Use categorical."
        )
    if given.has(sp.Float) and total.is_number:  # in full, each could have thousands of digits
        masses = {value: sp.S(mass).evalf(15) for value, mass in masses.items()}
    cases = [(mass, sp.Eq(x, value)) for value, mass in masses.items()]
    return sp.Piecewise(*cases, (0, True)), (x, min(masses), max(masses)), True
