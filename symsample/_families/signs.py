"""The factors of a family whose sign is not proved, as tests for each row of values.

Every method draws from the size of the formula, so these tests are all that sees its sign.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from symsample._codegen.module import run_module, with_kernels
from symsample._derive.ratio import between
from symsample._families.plan import Need, RowPlan, Setting
from symsample._kernels.rounding import bounds_on
from symsample._model.errors import UnsupportedError

_COUNTS = (sp.factorial, sp.binomial, sp.gamma, sp.beta)


def with_sign_tested(setting: Setting, plan: RowPlan) -> RowPlan:
    """The plan, with the tests among its needs."""
    blocks, needs, _ = sign_tests(setting)
    return replace(plan, blocks=(*blocks, *plan.blocks), needs=(*plan.needs, *needs))


def sign_tests(setting: Setting) -> tuple[list[str], list[Need], bool]:
    """Code and needs, and whether the sign may change with the variable."""
    problem, x = setting.problem, setting.problem.variable
    bases = [factor.as_base_exp()[0] for factor in sp.Mul.make_args(setting.factor)]
    sums = [sp.Ne(base, 0) for base in bases if base.free_symbols and base.is_polynomial()]
    needs = list(setting.unless_known(sums))
    if (doubtful := _doubtful_sign(setting)) is None:
        return [], needs, False
    sign, arguments = f"{setting.prefix}sign", setting.arguments
    tests = [f"is_not_negative({sign}, 0.0, {arguments})"]
    if doubtful.has(x):
        spans = [
            (sp.ceiling(lo), sp.floor(hi)) if problem.discrete else (lo, hi)
            for lo, hi in problem.intervals
        ]
        limits = (", ".join(map(setting.exact_code, span)) for span in spans)
        tests = [
            f"is_never_negative({sign}, {ends}, {problem.discrete}, {arguments})" for ends in limits
        ]
    meaning = "the density seems to be negative or not real"
    needs.append(Need(" & ".join(tests), meaning, setting.parameters, is_proof=False))
    source = setting.function("sign", x, doubtful, "Negative where the density is not valid.")
    return [source], needs, doubtful.has(x)


def unseen_factor(setting: Setting) -> sp.Expr:
    """The factors without the variable whose sign is neither proved nor tested in the code."""
    unseen = (base for base, _ in _open_factors(setting) if not _can_test(setting, base))
    return sp.Mul(*(base for base in unseen if not base.has(setting.problem.variable)))


def _open_factors(setting: Setting) -> Iterator[tuple[sp.Expr, bool]]:
    """The bases that may be negative, and whether each is under a root."""
    problem, x = setting.problem, setting.problem.variable
    ends = between(x, problem.lo, problem.hi)
    known = setting.known.given(
        *(r.weak if problem.discrete and r.is_Relational else r for r in ends)
    )
    for factor in sp.Mul.make_args(problem.expr):
        base, power = factor.as_base_exp()
        is_count = problem.discrete and isinstance(base, _COUNTS)
        if not (power.is_even or is_count or -1 not in known.signs(base)):
            yield base, not power.is_integer


def _values(setting: Setting, expr: sp.Expr) -> np.ndarray:
    """Upper bounds at the valid values of the parameters, for a factor without the variable."""
    source = setting.function("f", setting.problem.variable, expr, "")
    function = run_module(with_kernels([source]))[f"{setting.prefix}f"]
    with np.errstate(all="ignore"):
        return np.asarray(bounds_on(function, np.ones(1), *setting.columns(setting.valid))[1])


def _can_test(setting: Setting, base: sp.Expr) -> bool:
    if base.is_polynomial():
        return True
    if base.has(sp.Sum, sp.Product, sp.Integral):
        return False
    try:
        _values(setting, base)
    except (UnsupportedError, TypeError, ValueError):
        return False
    return True


def _doubtful_sign(setting: Setting) -> sp.Expr | None:
    """An expression that is negative where the density is, if its sign is not proved."""
    found = list(_open_factors(setting))
    tested = [(base, is_root) for base, is_root in found if _can_test(setting, base)]
    tests = [base for base, is_root in tested if is_root]
    if signed := [base for base, is_root in tested if not is_root]:
        # Signs are multiplied, since the factors themselves may overflow.
        product = sp.Mul(*(sp.sign(base, evaluate=False) for base in signed))
        if len(tested) == len(found):
            tests.append(product)
        elif not product.has(setting.problem.variable):
            # The other factors are taken to keep the sign that they have at the valid values.
            tests.append(-product if np.all(_values(setting, product) < 0) else product)
    tests = [test for test in tests if test.free_symbols]
    return sp.Min(*tests, evaluate=False) if len(tests) > 1 else tests[0] if tests else None
