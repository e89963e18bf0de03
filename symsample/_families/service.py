"""Which rows of values a method's code serves, as code that runs when they are bound.

A row is ordinary if each quantity that the code computes from the parameters is moderate in size,
and no sum of them cancels. The other rows get a closer look, which bounds the code's rounding.
"""

from collections.abc import Iterator, Sequence

import sympy as sp
from sympy.codegen.cfunctions import expm1

from symsample._families.plan import Need, Setting
from symsample._kernels.rows import NOT_SERVED

Limits = tuple[sp.Expr, float, float]  # the least and the greatest size of an ordinary value

_MODERATE = (1e-4, 1e4)
_SCALE = (1e-18, 1e18)
_EXPONENT = (1e-4, 16.0)  # a uniform to a higher power may underflow
_LEAST_LEFT_OF_A_SUM = 1e-5
_JUMPS = (sp.floor, sp.ceiling, sp.Mod, sp.frac, sp.sign, sp.Heaviside, sp.Piecewise)
NEVER: Limits = (sp.S.One, 0, 0)


def within(constant: sp.Expr, least: float, most: float) -> list[Limits]:
    """The limits on a function of the parameters, and those that keep its digits."""
    if not constant.free_symbols:
        is_inside = constant.is_infinite or constant == 0 or least <= abs(constant) <= most
        return [] if is_inside else [NEVER]
    return [(constant, least, most), *_inner_limits(constant)]


def _inner_limits(constant: sp.Expr) -> Iterator[Limits]:
    if isinstance(constant, _JUMPS) and not constant.args[0].is_Symbol:
        yield NEVER
        return
    parts = [part for part in constant.args if part.free_symbols]
    if constant.is_Add:
        if not (constant.is_positive or constant.is_negative):
            sizes = sp.Add(*(sp.Abs(term, evaluate=False) for term in constant.args))
            yield constant / sizes, _LEAST_LEFT_OF_A_SUM, 2
        for part in parts:
            yield from _inner_limits(part)
    elif constant.is_Mul or (constant.is_Pow and constant.exp.is_number):
        for part in parts:
            yield from within(part, *_SCALE) if len(parts) > 1 else _inner_limits(part)
    elif not isinstance(constant, sp.Abs | sp.Max | sp.Min):
        for part in parts:
            yield from within(part, *_MODERATE)
    else:
        for part in parts:
            yield from _inner_limits(part)


def ordinary_ranges(form: sp.Expr, parameters: Sequence[sp.Symbol]) -> list[Limits]:
    """The limits for a function of a variable and the parameters."""

    def is_constant(part: sp.Basic) -> bool:
        return bool(part.free_symbols <= set(parameters))

    def walk(part: sp.Expr, span: tuple[float, float]) -> Iterator[Limits]:
        if is_constant(part):
            yield from within(part, *span) if part.free_symbols else ()
        elif isinstance(part, sp.Piecewise):
            for value, _ in part.args:
                yield from walk(value, span)
        elif part.is_Add or part.is_Mul:
            varying = [arg for arg in part.args if not is_constant(arg)]
            constant = part.func(*(arg for arg in part.args if is_constant(arg)))
            # A location or a scale of the whole is harmless.
            inner = _MODERATE if span is _SCALE and part.is_Add and len(varying) > 1 else span
            yield from walk(constant, (0, 1e290) if inner is _SCALE and part.is_Add else inner)
            for arg in varying:
                yield from walk(arg, inner)
        else:
            for k, arg in enumerate(part.args):
                grows = isinstance(part, sp.exp | expm1 | sp.sinh | sp.cosh) or (part.is_Pow and k)
                yield from walk(arg, _EXPONENT if grows or span is _EXPONENT else _MODERATE)

    return list(walk(form, _SCALE))


def functions_of(setting: Setting, constants: Sequence[sp.Expr]) -> str:
    """Code for some functions of the parameters."""
    return ", ".join(f"lambda {setting.arguments}: {setting.code(c)}" for c in constants)


def service(
    setting: Setting, ranges: Sequence[Limits], closer: str
) -> tuple[tuple[str, ...], Need]:
    """`def is_ordinary` and `def keeps_accuracy`, which returns `closer`, with their need."""
    joined: dict[str, tuple[float, float]] = {}
    for constant, least, most in ranges:
        code = setting.code(constant)
        low, high = joined.get(code, (least, most))
        joined[code] = (max(low, least), min(high, most))
    tests = [f"is_moderate({code}, {low:g}, {high:g})" for code, (low, high) in joined.items()]
    body = "(\n        " + "\n        & ".join(tests) + "\n    )" if len(tests) > 1 else None
    ordinary, look = f"{setting.prefix}is_ordinary", f"{setting.prefix}keeps_accuracy"
    blocks = (
        f"def {ordinary}({setting.arguments}):\n"
        '    """Whether the values are too moderate for rounding to matter."""\n'
        f"    return {body or next(iter(tests), 'True')}",
        f"def {look}({setting.arguments}):\n"
        '    """Whether doubles keep the law, by bounds on their rounding."""\n'
        f"    return {closer}",
    )
    test = f"{ordinary}({setting.arguments})"
    return blocks, Need(test, NOT_SERVED, setting.parameters, is_proof=False, closer=look)
