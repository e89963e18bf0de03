"""A plan's code as symsample itself runs it: with referees, and with its needs as masks."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from symsample._codegen.module import run_module, with_kernels
from symsample._families.plan import Need, RowLaw, RowPlan, Setting
from symsample._kernels.rows import Values


def lend_referees(plan: RowPlan, module: dict[str, Any]) -> dict[str, Any]:
    """Let the module's kernels ask ball arithmetic where doubles cannot decide."""
    for name, referee in plan.referees.items():
        module[name].exactly = referee
    return module


def run_plan(plan: RowPlan, *more: str) -> dict[str, Any]:
    """The namespace of the plan's blocks, and of `more`."""
    return lend_referees(plan, run_module(with_kernels([*plan.blocks, *more])))


class Running:
    """One way to serve rows of a family."""

    def __init__(self, setting: Setting, plan: RowPlan, *more: str) -> None:
        self.setting, self.plan, self._more = setting, plan, more

    @cached_property
    def module(self) -> dict[str, Any]:
        """The plan's namespace."""
        names = self.setting.arguments
        codes = (
            f"rows_served({need.code}, {need.closer}, {names})" if need.closer else need.code
            for need in self.plan.needs
        )
        tests = ", ".join(f"lambda {names}: {code}" for code in codes)
        return run_plan(self.plan, f"NEEDS = [{tests}]", *self._more)

    @cached_property
    def law(self) -> RowLaw | None:
        """Its numeric functions, if it has any."""
        return self.plan.law(self.module) if self.plan.law else None

    @property
    def draw(self) -> Callable[..., Values]:
        """`draw_rows`."""
        draw: Callable[..., Values] = self.module[f"{self.setting.prefix}draw_rows"]
        return draw

    def meets(self, rows: Sequence[Values]) -> list[tuple[Need, Values]]:
        """Each need, with the rows that meet it."""
        shape = np.broadcast_shapes(*(row.shape for row in rows))
        with np.errstate(all="ignore"):
            masks = [np.broadcast_to(test(*rows), shape) for test in self.module["NEEDS"]]
        return list(zip(self.plan.needs, masks, strict=True))

    def serves(self, rows: Sequence[Values]) -> Values:
        """The rows, in flat arrays, that meet every need."""
        every = np.ones(rows[0].shape, bool)
        return np.asarray(np.all([every, *(mask for _, mask in self.meets(rows))], axis=0))
