"""The random variables of `sympy.stats`, as a formula and its limits."""

from typing import Any

import sympy as sp

from symsample._model.errors import UnsupportedError


def is_random_variable(value: object) -> bool:
    """Told by its module, since importing `sympy.stats` is slow."""
    return str(type(value).__module__).startswith("sympy.stats") and isinstance(value, sp.Expr)


def formula_of(variable: Any) -> tuple[sp.Expr, tuple[Any, ...], bool]:
    """The density or mass function, the limits, and whether the law is discrete."""
    space: Any = getattr(variable, "pspace", None)
    law = getattr(space, "distribution", None)
    x = sp.Symbol(str(getattr(variable, "symbol", "x")))
    if getattr(space, "is_Finite", False):
        return _finite(law, x)
    if law is None or not (space.is_Continuous or space.is_Discrete):
        raise UnsupportedError(
            f"{variable} is not a random variable with a law of its own in one variable."
        )
    expr, region = law.pdf(x), law.set
    if expr.has(sp.Sum, sp.Integral, sp.Product):
        raise UnsupportedError(
            f"SymPy gives the density of {variable} only as a sum or an integral."
        )
    if isinstance(region, sp.Interval) or region in (sp.S.Naturals0, sp.S.Naturals):
        return expr, (x, region.inf, region.sup), bool(space.is_Discrete)
    return expr, (x, region), bool(space.is_Discrete)


def _finite(law: Any, x: sp.Symbol) -> tuple[sp.Expr, tuple[Any, ...], bool]:
    if getattr(law, "is_symbolic", False):
        return (
            law.pmf(sp.Symbol(x.name, integer=True)).xreplace({sp.Symbol(x.name, integer=True): x}),
            (x, law.low, law.high),
            True,
        )
    masses = {sp.S(value): mass for value, mass in law.dict.items()}
    if not all(value.is_Integer for value in masses):
        raise UnsupportedError(f"{x} takes values that are not integers. Use categorical.")
    cases = [(mass, sp.Eq(x, value)) for value, mass in masses.items()]
    return sp.Piecewise(*cases, (0, True)), (x, min(masses), max(masses)), True
