"""A standard variable, and the numeric functions of a family that is a function of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symsample._codegen.breaks import exact_at_breaks
from symsample._codegen.log_form import log_form
from symsample._codegen.module import run_module, with_kernels
from symsample._derive.closed_forms import for_user
from symsample._families.kernel_functions import kernel_function
from symsample._families.plan import Setting
from symsample._kernels.rounding import bounds_on
from symsample._kernels.rows import TINY, Values
from symsample._methods.distribution import Distribution
from symsample._model.steps import Part

_ERROR = 1e-9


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
    """Numeric functions through those of the standard variable, which lives on `span`."""

    def __init__(
        self,
        setting: Setting,
        forward: sp.Expr,
        rising: bool,
        standard: Kernel | Distribution,
        backward: Callable[..., Values],
        from_logarithm: Callable[..., Values] | None = None,
        span: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        """With `from_logarithm`, a z below `TINY` follows the kernel's power law, in logarithms."""
        self._setting, self._standard, self._rising = setting, standard, rising
        self._forward, self._backward, self._from_logarithm = forward, backward, from_logarithm
        self._span, self._discrete = span, setting.problem.discrete

    @cached_property
    def _code(self) -> dict[str, Any]:
        setting, x = Setting(self._setting.problem), self._setting.problem.variable
        kernel = self._standard if isinstance(self._standard, Kernel) else None
        forward = self._forward
        parts = {
            "forward": exact_at_breaks(forward, setting.parameters) if self._discrete else forward,
            "jacobian": sp.Abs(forward.diff(x), evaluate=False),
        }
        if kernel:
            parts |= {
                "scale": kernel.scale,
                **{f"shape_{k}": s for k, s in enumerate(kernel.shapes)},
            }
        if self._from_logarithm:
            logarithm = log_form(forward, lambda _: 0)
            factors = (f.diff(x) / f for f in sp.Mul.make_args(forward))
            parts |= {"log_forward": logarithm, "log_slope": sp.Add(*map(sp.powsimp, factors))}
        return run_module(
            with_kernels([setting.function(name, x, e, "") for name, e in parts.items()])
        )

    def _call(self, name: str, z: Values, rows: tuple[Values, ...]) -> Values:
        if isinstance(self._standard, Distribution):
            return np.asarray(getattr(self._standard, name)(z))
        kernel = self._standard
        shapes = [self._code[f"shape_{k}"](z, *rows) for k in range(len(kernel.shapes))]
        value = kernel_function(kernel.scipy_name, name, z, shapes, self._code["scale"](z, *rows))
        if kernel.scipy_name not in ("binom", "nbinom"):
            return value
        # SciPy takes only the chance of success, in which the other chance may have few digits.
        lo, hi = bounds_on(self._code["shape_1"], z, *rows)
        rarer = np.minimum(shapes[1], 1 - shapes[1])
        error = (hi - lo) * np.sqrt(1 + shapes[0] * (1 - shapes[1]))
        return np.where(error <= _ERROR * rarer + TINY, value, np.nan)

    def _standardised(self, x: Values, rows: tuple[Values, ...]) -> Values:
        """z, or NaN where its rounding is more than a few last places of x would make."""
        z = self._code["forward"](x, *rows)
        if self._discrete:
            return np.asarray(z)
        lo, hi = bounds_on(self._code["forward"], x, *rows)
        room = np.minimum(np.minimum(z - self._span[0], self._span[1] - z), 1 + np.abs(z))
        own = np.nan_to_num(32 * np.spacing(np.abs(x)) * self._code["jacobian"](x, *rows), posinf=0)
        is_kept = hi - lo <= _ERROR / 10 * np.abs(room) + own
        return np.where(is_kept | (z < TINY) & bool(self._from_logarithm), z, np.nan)

    def _below_tiny(self, x: Values, rows: tuple[Values, ...]) -> tuple[Values, Values]:
        """The logarithm of P(Z < z), where z is below `TINY`, and the power of z that it is."""
        power = self._code["shape_0"](x, *rows)
        depth = self._code["log_forward"](x, *rows) - np.log(TINY)
        return np.log(self._call("cdf", np.array(TINY), rows)) + power * depth, power

    def log_density(self, x: Values, *rows: Values) -> Values:
        z = self._standardised(x, rows)
        jacobian = self._code["jacobian"](x, *rows)
        is_lost = ~((jacobian > TINY) & (jacobian < np.inf)) & (z > self._span[0])
        logs = np.where(is_lost, np.nan, self._call("logpdf", z, rows) + np.log(jacobian))
        if self._from_logarithm and (z < TINY).any():
            log_share, power = self._below_tiny(x, rows)
            own = log_share + np.log(np.abs(power * self._code["log_slope"](x, *rows)))
            logs = np.where((z < TINY) & ~np.isnan(own), own, logs)
        return logs

    def tail(self, x: Values, *rows: Values, lower: bool) -> Values:
        is_cdf, z = lower == self._rising, self._standardised(x, rows)
        shares = self._call("cdf" if is_cdf else "ccdf", z, rows)
        if self._from_logarithm and (z < TINY).any():
            log_share, _ = self._below_tiny(x, rows)
            return np.where(z < TINY, np.exp(log_share) if is_cdf else -np.expm1(log_share), shares)
        return shares

    def quantile(self, p: Values, *rows: Values, lower: bool) -> Values:
        is_cdf = lower == self._rising
        z = self._call("icdf" if is_cdf else "iccdf", p, rows)
        x = np.asarray(self._backward(z, *rows))
        if not self._discrete:  # beside an end of z, x may have finer doubles than z has
            gaps = np.abs([z - self._span[0], self._span[1] - z])
            is_near = gaps.min(axis=0) < 1e-6 * np.abs(z) + TINY
            if is_near.any():
                moved = z + np.where(gaps[0] < gaps[1], 1, -1) * (np.spacing(np.abs(z)) + TINY)
                step = np.abs(self._backward(moved, *rows) - x)
                x = np.where(is_near & ~(step <= 64 * np.spacing(np.abs(x)) + 1e-290), np.nan, x)
        if self._from_logarithm and (z < TINY).any():
            ratio = (p if is_cdf else 1 - p) / self._call("cdf", np.array(TINY), rows)
            logs = np.log(TINY) + np.log(ratio) / self._code["shape_0"](p, *rows)
            return np.where(z < TINY, self._from_logarithm(logs, *rows), x)
        return x
