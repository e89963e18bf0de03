"""Thinning: draw from the density without its waves, and keep a draw in proportion to them.

Needs: bounded factors in which the variable stands only inside sines and cosines, and a rest that
is a family itself. Costs: a draw of the rest for each proposal. Fails: where the waves are tiny
wherever the rest has its mass. Their bound is in doubles, so the guarantee is "checked".
"""

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from symsample._derive.closed_forms import for_user
from symsample._families.plan import Need, RowPlan, Setting
from symsample._methods.rejection import NAME
from symsample._model.errors import SymsampleError
from symsample._model.steps import step


def plan(setting: Setting, plan_for: Callable[[Setting], RowPlan]) -> RowPlan | None:
    """None if there are no waves, or if `plan_for` refuses the rest."""
    problem, prefix, x = setting.problem, setting.prefix, setting.problem.variable
    factors = sp.Mul.make_args(sp.factor_terms(problem.expr))
    waves = sp.Mul(*(factor for factor in factors if _is_wave(factor, x)))
    if waves == 1:
        return None
    rest = sp.Mul(*(factor for factor in factors if not _is_wave(factor, x)))
    inner = Setting(replace(problem, expr=rest, written=for_user(rest, problem)), f"{prefix}rest_")
    try:
        source = plan_for(inner)
    except SymsampleError:
        return None
    arguments = f"{prefix}waves, {setting.arguments}"
    draw = setting.draw_rows(
        "One draw for each row, by thinning.",
        f"return thin_by_rows({setting.size}, rng, {inner.prefix}draw_rows, {arguments})",
    )
    meaning = f"{for_user(waves, problem)} is not shown to be bounded and never negative"
    found = step(
        "Thinning",
        "A draw from ",
        for_user(rest, problem),
        f", by {source.method}, is kept in proportion to ",
        for_user(waves, problem),
        ", which intervals bound for each row.",
    )
    return RowPlan(
        NAME,
        "checked",
        "Draws of the density without its periodic factor are thinned by that factor.",
        (*source.blocks, setting.function("waves", x, waves, "The periodic factor."), draw),
        (found,),
        (*source.needs, Need(f"can_thin({arguments})", meaning, setting.parameters, False)),
        referees=source.referees,
    )


def _is_wave(factor: sp.Expr, x: sp.Symbol) -> bool:
    hidden = factor.xreplace({wave: sp.Dummy() for wave in factor.atoms(sp.sin, sp.cos)})
    is_plain = all(call.func in (sp.exp, sp.Abs) for call in hidden.atoms(sp.Function))
    return bool(factor.has(x) and not hidden.has(x) and is_plain)
