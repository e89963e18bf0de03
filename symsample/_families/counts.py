"""Transformation for mass functions: a shifted Poisson, binomial or negative binomial variable.

Needs: a ratio of neighbouring masses that names one of them. Costs: NumPy's draw.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from symsample._codegen.breaks import exact_at_breaks
from symsample._codegen.module import run_module, with_kernels
from symsample._families import audit
from symsample._families.plan import Need, RowPlan, Setting
from symsample._families.service import functions_of, service, within
from symsample._families.standard import NAME
from symsample._families.standard_law import Kernel, StandardLaw, kernel_words
from symsample._methods.plan import Refusal
from symsample._model.errors import UnsupportedError
from symsample._model.problem import Problem
from symsample._model.steps import step

_ORDINARY_COUNT = 1e7


def _count_kernels(problem: Problem, k: sp.Symbol) -> Iterator[Kernel]:
    """By the ratio of neighbouring masses, (a + b*k)/(k + 1): the laws of Katz's family."""
    term = problem.expr.xreplace({problem.variable: problem.lo + k})
    code = "rng.binomial(np.int64(np.rint({0})), {1}, {size})"
    if problem.hi - problem.lo == 1:  # any law on two points
        failure, success = (term.xreplace({k: sp.Integer(end)}) for end in (0, 1))
        chance = 1 / (1 + sp.powsimp(failure / success)) if success != 0 else success
        needs = (failure * success >= 0,)
        yield Kernel("binomial", "binom", (sp.S.One, chance), code, needs)
        return
    line = sp.factor(
        sp.powsimp(sp.combsimp(term.xreplace({k: k + 1}) / term), force=True) * (k + 1)
    )
    if not line.is_polynomial(k) or sp.degree(line, k) > 1:
        return
    a, b = sp.factor(line.xreplace({k: 0})), sp.factor(line.diff(k))
    if problem.hi is sp.oo and b == 0:
        yield Kernel("Poisson", "poisson", (a,), "draw_poisson(rng, {0}, {size})", (a >= 0,))
    elif problem.hi is sp.oo:
        # NumPy's own takes only the chance of success, which is 1 in doubles near the Poisson law.
        code = "draw_poisson(rng, rng.standard_gamma({0}, {size}) * ({1}), {size})"
        yield Kernel(
            "negative binomial", "nbinom", (sp.factor(a / b), 1 - b), code, (b >= 0, b < 1)
        )
    elif b != 0 and sp.cancel(a / b + problem.hi - problem.lo) == 0:
        shapes = (problem.hi - problem.lo, sp.factor(b / (b - 1)))
        yield Kernel("binomial", "binom", shapes, code, (shapes[1] >= 0, shapes[1] <= 1))


def plan(setting: Setting) -> RowPlan | Refusal:
    """Hand a Poisson, binomial or negative binomial kernel to NumPy."""
    # SymPy takes some quotients of integers for integers, and would drop their floors.
    is_whole = not setting.shape.has(sp.floor, sp.ceiling, sp.Mod, sp.frac, sp.sin, sp.cos)
    problem, k = setting.problem, sp.Dummy("k", integer=is_whole or None, nonnegative=True)
    is_plain = (
        len(problem.intervals) == 1 and problem.lo.is_integer and sp.count_ops(setting.shape) < 60
    )
    for kernel in _count_kernels(replace(problem, expr=setting.shape), k) if is_plain else ():
        if kernel.title == "negative binomial" and setting.known.sign(kernel.shapes[0]) != 1:
            continue
        shapes = kernel.shapes
        if kernel.title == "negative binomial":
            shapes = (shapes[0], sp.factor(1 / shapes[1] - 1))
        draw = kernel.code.format(*map(setting.code, shapes), size=setting.size)
        shift = "" if problem.lo == 0 else f" + np.int64({setting.exact_code(problem.lo)})"
        whole = [sp.Eq(sp.floor(shapes[0]), shapes[0])] * (kernel.title == "binomial")
        tests, served = _service(setting, kernel, shapes)
        found = step(
            "Standard law",
            "The ratio of neighbouring masses names the law. ",
            *kernel_words(setting, kernel),
        )
        source = setting.draw_rows(
            f"One {kernel.title} draw for each row.", f"return {draw}{shift}"
        )
        rows = RowPlan(
            NAME,
            "proved",
            f"It is a {kernel.title} law.",
            (*tests, source),
            (found,),
            (*setting.unless_known(kernel.needs), *setting.assuming(whole), served),
            partial(_count_law, setting, kernel),
        )
        return audit.of_counts(setting, rows, kernel.scipy_name, shapes)
    return Refusal(
        NAME, "it is no Poisson, binomial or negative binomial kernel.", UnsupportedError
    )


def _service(
    setting: Setting, kernel: Kernel, shapes: tuple[sp.Expr, ...]
) -> tuple[tuple[str, ...], Need]:
    """NumPy's generators lose their accuracy at vast counts."""
    ranges = [found for shape in shapes for found in within(shape, 0, _ORDINARY_COUNT)]
    ranges += [(sp.Mul(*shapes), 0, _ORDINARY_COUNT)] * (len(shapes) > 1)
    closer = f"keeps_{kernel.scipy_name}({functions_of(setting, shapes)}, {setting.arguments})"
    if (lo := setting.problem.lo).free_symbols:
        ranges.append((lo, 0, 2.0**52))
        closer += f" & is_moderate({setting.code(lo)}, 0, 2.0**52)"
    return service(setting, ranges, closer)


def _count_law(setting: Setting, kernel: Kernel, module: dict[str, Any]) -> StandardLaw:
    x, lo = setting.problem.variable, setting.problem.lo
    source = Setting(setting.problem).function(
        "f", x, x + exact_at_breaks(lo, setting.parameters), ""
    )
    backward = run_module(with_kernels([source]))["f"]
    return StandardLaw(setting, x - lo, True, kernel, backward)
