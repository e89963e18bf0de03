"""A compiled law in one variable as a unit, which can be a part of another."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp
from flint import arb

from symsample._density import Density
from symsample._families.plan import Setting
from symsample._laws.base import Compiled
from symsample._laws.family import Family, check_block
from symsample._model.errors import (
    UnsupportedError,
)
from symsample._model.steps import Part
from symsample._nesting.combine import listed
from symsample._nesting.unit import Body, Unit


def unit_of_compiled(compiled: Compiled, prefix: str, *, certain: Sequence[sp.Basic] = ()) -> Unit:
    """A compiled law in one variable. The `certain` relations hold by construction."""
    plan = compiled.plan
    if isinstance(compiled, Family):
        problem, body = compiled.setting.problem, Body(prefix, (s.name for s in compiled.names))
        sure = {str(relation) for relation in certain}
        open_ones = tuple(relation for relation in problem.relations if str(relation) not in sure)
        check = check_block(
            Setting(replace(problem, relations=open_ones), prefix), compiled.rows.needs
        )
        call = f"{prefix}draw_rows({', '.join([body.size, 'rng', *body.arguments])})"
        call += ".astype(np.int64)" * problem.discrete
        blocks = (*compiled.rows.blocks, check, body.blocks("One column.", f"[{call}]")[0])
    else:
        if plan.dtype not in ("", "np.int64", "np.float64"):
            raise UnsupportedError(
                "a table can be combined with other laws only if its values are integers or floats."
            )
        body = Body(prefix, ())
        body.lines += [
            f"out = np.empty(size{', ' * bool(plan.dtype)}{plan.dtype})",
            plan.fill.format(out="out", rng="rng"),
        ]
        blocks = (*plan.blocks, *body.blocks("One column.", "[out]"))

    def mass() -> arb:
        return getattr(compiled.law, "normalizer", arb.nan())

    return Unit(
        prefix,
        body.parameters,
        (plan.dtype == "np.int64",),
        plan.method,
        plan.guarantee,
        blocks,
        plan.steps,
        None if body.parameters else mass,
    )


def words_for(density: Density) -> list[Part]:
    """The formula and its limits, for a step."""
    given = density._description
    spans = [sp.Tuple(*ends) if len(ends) == 2 else ends[0] for _, *ends in given.limits]
    return [
        sp.exp(given.expr, evaluate=False) if given.log else given.expr,
        " on ",
        *listed(spans, " by "),
    ]
