"""A standard variable, and the numeric functions of a family that is a function of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symsample._codegen.log_form import log_form
from symsample._codegen.module import run_module, with_kernels
from symsample._derive.closed_forms import for_user
from symsample._families.plan import Setting
from symsample._kernels.rows import TINY, Values
from symsample._methods.distribution import Distribution
from symsample._model.steps import Part


@dataclass(frozen=True)
class Kernel:
    """A law that NumPy draws from and SciPy evaluates."""

    title: str
    scipy_name: str
    shapes: tuple[sp.Expr, ...]
    code: str  # in {0}, {1} and {size}
    needs: tuple[sp.Basic, ...]
    scale: sp.Expr = sp.S.One


def kernel_words(setting: Setting, kernel: Kernel) -> list[Part]:
    """Name the kernel and its shapes."""
    shapes = [part for s in kernel.shapes for part in (" and ", for_user(s, setting.problem))][1:]
    return [f"That is the {kernel.title} law with ", *shapes, ", which NumPy draws from."]


class StandardLaw:
    """Numeric functions through those of the standard variable."""

    def __init__(
        self,
        setting: Setting,
        forward: sp.Expr,
        rising: bool,
        standard: Kernel | Distribution,
        backward: Callable[..., Values],
        from_logarithm: Callable[..., Values] | None = None,
    ) -> None:
        """With `from_logarithm`, a z below `TINY` follows the kernel's power law, in logarithms."""
        self._setting, self._standard, self._rising = setting, standard, rising
        self._forward, self._backward, self._from_logarithm = forward, backward, from_logarithm

    @cached_property
    def _code(self) -> dict[str, Any]:
        setting, x = Setting(self._setting.problem), self._setting.problem.variable
        kernel = self._standard if isinstance(self._standard, Kernel) else None
        parts = {
            "forward": self._forward,
            "jacobian": sp.Abs(self._forward.diff(x), evaluate=False),
        }
        if kernel:
            parts |= {
                "scale": kernel.scale,
                **{f"shape_{k}": s for k, s in enumerate(kernel.shapes)},
            }
        if self._from_logarithm:
            logarithm = log_form(self._forward, lambda _: 0)
            factors = (f.diff(x) / f for f in sp.Mul.make_args(self._forward))
            parts |= {"log_forward": logarithm, "log_slope": sp.Add(*map(sp.powsimp, factors))}
        return run_module(
            with_kernels([setting.function(name, x, e, "") for name, e in parts.items()])
        )

    def _call(self, ours: str, scipys: str, z: Values, rows: tuple[Values, ...]) -> Values:
        if isinstance(self._standard, Distribution):
            return np.asarray(getattr(self._standard, ours)(z))
        from scipy import stats

        shapes = [self._code[f"shape_{k}"](z, *rows) for k in range(len(self._standard.shapes))]
        discrete = self._setting.problem.discrete
        options = {} if discrete else {"scale": self._code["scale"](z, *rows)}
        name = scipys.replace("pdf", "pmf") if discrete else scipys
        return np.asarray(
            getattr(getattr(stats, self._standard.scipy_name), name)(z, *shapes, **options)
        )

    def _below_tiny(self, x: Values, rows: tuple[Values, ...]) -> tuple[Values, Values]:
        """The logarithm of P(Z < z), where z is below `TINY`, and the power of z that it is."""
        power = self._code["shape_0"](x, *rows)
        depth = self._code["log_forward"](x, *rows) - np.log(TINY)
        return np.log(self._call("cdf", "cdf", np.array(TINY), rows)) + power * depth, power

    def log_density(self, x: Values, *rows: Values) -> Values:
        z = self._code["forward"](x, *rows)
        logs = self._call("logpdf", "logpdf", z, rows) + np.log(self._code["jacobian"](x, *rows))
        if self._from_logarithm and (z < TINY).any():
            log_share, power = self._below_tiny(x, rows)
            own = log_share + np.log(np.abs(power * self._code["log_slope"](x, *rows)))
            logs = np.where((z < TINY) & ~np.isnan(own), own, logs)
        return np.asarray(logs)

    def tail(self, x: Values, *rows: Values, lower: bool) -> Values:
        is_cdf, z = lower == self._rising, self._code["forward"](x, *rows)
        shares = self._call(*(("cdf", "cdf") if is_cdf else ("ccdf", "sf")), z, rows)
        if self._from_logarithm and (z < TINY).any():
            log_share, _ = self._below_tiny(x, rows)
            return np.where(z < TINY, np.exp(log_share) if is_cdf else -np.expm1(log_share), shares)
        return shares

    def quantile(self, p: Values, *rows: Values, lower: bool) -> Values:
        is_cdf = lower == self._rising
        z = self._call(*(("icdf", "ppf") if is_cdf else ("iccdf", "isf")), p, rows)
        x = np.asarray(self._backward(z, *rows))
        if self._from_logarithm and (z < TINY).any():
            ratio = (p if is_cdf else 1 - p) / self._call("cdf", "cdf", np.array(TINY), rows)
            logs = np.log(TINY) + np.log(ratio) / self._code["shape_0"](p, *rows)
            return np.where(z < TINY, self._from_logarithm(logs, *rows), x)
        return x
