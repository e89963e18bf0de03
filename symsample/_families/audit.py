"""The last word on a family's code: it is held to the formula as typed, at some rows of values.

The rows are the valid ones, and others near every edge of the assumptions and from 1e-6 to 1e6.
Only rows that the code claims to serve count. A failure at an extreme row fences such values off,
so that they go a slower way. Any other failure is a refusal of the method.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue, Typed, decimal
from symsample._enclose.precision import working_precision
from symsample._families.plan import Need, RowPlan, Setting
from symsample._families.running import Running
from symsample._families.service import functions_of
from symsample._kernels.rounding import bounds_on
from symsample._kernels.rows import TINY, Values
from symsample._methods.plan import Refusal
from symsample._model.errors import UnsupportedError
from symsample._model.problem import Problem

Row = Values

_MOST_EDGE_ROWS = 8
_FENCES = (1000, 30)
_SLOPE_ERROR = 1e-5  # of a derivative from differences
_ORIGIN_BITS = 1200
_Z, _A, _B = sp.symbols("z a b", cls=sp.Dummy)
_KERNELS = {
    "gamma": _Z ** (_A - 1) * sp.exp(-_Z),
    "beta": _Z ** (_A - 1) * (1 - _Z) ** (_B - 1),
    "betaprime": _Z ** (_A - 1) * (1 + _Z) ** (-_A - _B),
    "t": (1 + _Z**2) ** (-(_A + 1) / 2),
}
# The ratio of the mass at k + 1 to that at k. The negative binomial law has its odds.
_RATIOS: dict[str, Callable[..., float]] = {
    "poisson": lambda k, rate: rate / (k + 1),
    "binom": lambda k, n, p: (n - k) * p / ((k + 1) * (1 - p)),
    "nbinom": lambda k, r, odds: (r + k) * odds / ((k + 1) * (1 + odds)),
}


def _log_ball(typed: Typed, *values: Any, most_bits: int = 1100) -> arb:
    value = typed.value(*values, accuracy=40, most_bits=most_bits)
    if isinstance(value, NoValue):
        return arb.nan()
    with working_precision():
        return arb("-inf") if value.is_zero() else abs(value).log()


def log_size(typed: Typed, *values: Any) -> float:
    """The logarithm of the size of a formula, or NaN if it has no value."""
    return float(_log_ball(typed, *values))


def _shape(setting: Setting) -> Typed:
    return Typed(setting.shape, [setting.problem.variable, *setting.parameters])


def height_referee(setting: Setting, origin: sp.Expr, direction: int) -> Callable[..., float]:
    """The log-density at x = origin + direction*exp(y), as a function of y and the row."""
    shape, start = _shape(setting), Typed(origin, setting.parameters)

    @lru_cache(maxsize=1)
    def origin_at(*row: float) -> arb | NoValue:
        return start.ball(*map(decimal, row), accuracy=_ORIGIN_BITS)

    def height(y: float, *row: float, most_bits: int = 1100) -> float:
        if isinstance(x := origin_at(*row), NoValue) or not abs(y) < 1e6:
            return math.nan
        with working_precision(2 * _ORIGIN_BITS):
            if setting.problem.discrete:
                steps = max(1, math.ceil(math.exp(min(y, 700)) * (1 - 1e-14)))
                x = x.unique_fmpz() + direction * steps
            else:
                x += direction * (arb(math.exp(y)) if abs(y) < 700 else arb(y).exp().mid())
        return float(_log_ball(shape, x, *map(decimal, row), most_bits=most_bits))

    return height


def ratio_referee(setting: Setting, proposal: Problem, bound: sp.Expr) -> Callable[..., float]:
    """log(f/(M*q)) inside the target's support, as a function of x and the row."""
    symbols = [setting.problem.variable, *setting.parameters]
    parts = [Typed(expr, symbols) for expr in (setting.problem.expr, proposal.expr, bound)]

    def log_ratio(x: float, *row: float) -> float:
        if not math.isfinite(x):
            return math.nan
        target, source, height = (_log_ball(part, x, *map(decimal, row)) for part in parts)
        with working_precision():
            return float(target - source - height)

    return log_ratio


def _audited(
    setting: Setting, plan: RowPlan, what: str, holds: Callable[[Any, Row], bool], *more: str
) -> RowPlan | Refusal:
    """The plan, if `holds` is true of its module at each row that it serves."""
    edges = setting.known.edge_samples
    points = [*setting.valid, *edges[:: math.ceil(len(edges) / _MOST_EDGE_ROWS) or 1]]
    running, columns = Running(setting, plan, *more), setting.columns(points)
    try:
        served = running.serves(columns)
    except TypeError:
        return Refusal(
            plan.method, f"the rounding of its {what} cannot be bounded.", UnsupportedError
        )
    fences: list[Need] = []
    for k in np.flatnonzero(served):
        row = np.array([column[k] for column in columns])
        with np.errstate(all="ignore"):
            if holds(running.module, row):
                continue
            is_edge = k >= len(setting.valid)
            found = _fences(setting, row, partial(holds, running.module)) if is_edge else []
        if not found:
            given = zip(setting.parameters, row, strict=True)
            where = ", ".join(f"{symbol} = {value:.6g}" for symbol, value in given)
            reason = f"its {what} disagrees with the formula as typed at {where}."
            return Refusal(plan.method, reason, UnsupportedError)
        fences += [fence for fence in found if fence not in fences]
    return replace(plan, needs=(*plan.needs, *fences))


def _fences(setting: Setting, row: Values, holds: Callable[[Row], bool]) -> list[Need]:
    """Limits on the sizes of values that leave out an extreme row, and at which the code holds."""
    for size in _FENCES:
        nearer = np.sign(row) * np.clip(np.abs(row), 1 / size, size)
        point = dict(zip(setting.parameters, map(sp.Rational, map(decimal, nearer)), strict=True))
        if setting.known.allows(point) and holds(nearer):
            return [
                setting.need(
                    abs(symbol) <= size if abs(old) > size else abs(symbol) * size >= 1,
                    "this code needs {}",
                )._replace(is_proof=False)
                for symbol, old, new in zip(setting.parameters, row, nearer, strict=True)
                if old != new
            ]
    return []


def _log_weights(
    setting: Setting, to_x: Callable[..., Values], z: Values, step: Values, row: Row
) -> Iterator[tuple[float, float, float, float]]:
    """For each z that doubles resolve: it, x, log(f(x)*dx/dz), and the error of that."""
    shape, values = _shape(setting), list(map(decimal, row))
    x = np.broadcast_to(to_x(z + step * np.array([[-1], [0], [1]]), *row), (3, z.size))
    lo, hi = bounds_on(to_x, z, *row)
    blur = np.broadcast_to(np.nan_to_num(hi - lo), z.shape)
    for k, (before, at, after) in enumerate(x.T):
        way = abs(after - before)
        bend = abs(after - 2 * at + before) / way
        error = _SLOPE_ERROR + 10 * bend**2 + (blur[k] + 1e3 * np.spacing(abs(at))) / way
        if error < 1e-2 and abs(at) > 1e-290:
            log_f = float(_log_ball(shape, float(at), *values, most_bits=256))
            if abs(log_f) < 1e9:
                yield z[k], at, log_f + math.log(way) - math.log(2 * step[k]), error


def _are_equal(logs: Sequence[tuple[float, float]]) -> bool:
    """Whether some values, each with its error, may all be one."""
    known = [(value, error) for value, error in logs if not math.isnan(value)]
    return not known or max(v - e for v, e in known) <= min(v + e for v, e in known)


def of_quantile(setting: Setting, plan: RowPlan) -> RowPlan | Refusal:
    """f(x)*dx/du must be constant, and no mass may lie beyond the last quantiles."""
    levels = np.array([2.0**-10, 0.3, 0.8, 1 - 2.0**-10])
    step, shape = 2.0**-12 * np.minimum(levels, 1 - levels), _shape(setting)
    limits = [Typed(end, setting.parameters) for end in (setting.problem.lo, setting.problem.hi)]

    def holds(module: Any, row: Row) -> bool:
        quantile, values = module[f"{setting.prefix}quantile"], list(map(decimal, row))
        weights = list(_log_weights(setting, quantile, levels, step, row))
        if not (weights and _are_equal([(log, error) for _, _, log, error in weights])):
            return not weights
        last = quantile(np.array([2.0**-40, 1 - 2.0**-40, 0.5]), *row)
        for x, limit in zip(last[:2], limits, strict=True):
            end = last[2] if limit.expr.is_infinite else limit.ball(*values)
            if not isinstance(end, NoValue) and math.isfinite(x):
                rest = min(abs(x - float(end)), abs(x - last[2])) - 1e3 * np.spacing(abs(x))
                mass = np.log(rest) + float(_log_ball(shape, float(x), *values, most_bits=256))
                if abs(x) > 1e-290 and mass - weights[0][2] > math.log(1e-3):
                    return False
        return True

    return _audited(setting, plan, "quantile", holds)


def _changes_to(
    setting: Setting,
    module: Any,
    standard: Callable[[float], float],
    z: Values,
    step: Values,
    row: Row,
) -> bool:
    weights = _log_weights(setting, module[f"{setting.prefix}from_standard"], z, step, row)
    return _are_equal([(log - standard(at), error) for at, _, log, error in weights])


def of_change(
    setting: Setting, plan: RowPlan, density: sp.Expr, z: sp.Symbol, places: Sequence[float]
) -> RowPlan | Refusal:
    """f(x)*dx/dz must be in one ratio to the density of z."""
    standard = {at: log_size(Typed(density, [z]), at) for at in places}
    step = np.full(len(places), 1e-5 * (places[1] - places[0]))

    def holds(module: Any, row: Row) -> bool:
        return _changes_to(setting, module, standard.__getitem__, np.array(places), step, row)

    return _audited(setting, plan, "change of variable", holds)


def of_kernel(
    setting: Setting, plan: RowPlan, kernel: str, shapes: Sequence[sp.Expr]
) -> RowPlan | Refusal:
    """The same for the density that NumPy draws from, at the shapes that the code gives it."""
    density = Typed(_KERNELS[kernel], [_Z, _A, _B][: len(shapes) + 1])

    def holds(module: Any, row: Row) -> bool:
        own = [float(shape(*row)) for shape in module["SHAPES"]]
        a, b = own[0], own[-1]
        spread = 1 / math.sqrt(1 + min(own))
        z = np.exp(spread * np.array([-1, 0.1, 1])) * {"gamma": a, "t": a**-0.5}.get(kernel, a / b)
        step = 1e-4 * spread * z
        if kernel == "beta":
            z, step = z / (1 + z), step / (1 + z) ** 2
        if np.any(step < 1e8 * np.spacing(z)):
            return True
        return _changes_to(setting, module, lambda at: log_size(density, at, *own), z, step, row)

    more = f"SHAPES = [{functions_of(setting, shapes)}]"
    return _audited(setting, plan, "change of variable", holds, more)


def of_counts(
    setting: Setting, plan: RowPlan, kernel: str, shapes: Sequence[sp.Expr]
) -> RowPlan | Refusal:
    """Neighbouring masses must be in the ratios of the law that NumPy draws from."""
    shape = _shape(setting)

    def holds(module: Any, row: Row) -> bool:
        start, *own = (np.float64(function(*row)) for function in module["SHAPES"])
        masses = [log_size(shape, round(start) + k, *map(decimal, row)) for k in range(3)]
        for k in range(int(min(2, own[0])) if kernel == "binom" else 2):
            logs = np.log(_RATIOS[kernel](k, *own)), masses[k + 1] - masses[k]
            error = np.subtract(*np.maximum(logs, math.log(TINY)))
            if abs(error) > 1e-7 + 1e-13 * abs(masses[k]):
                return False
        return True

    more = f"SHAPES = [{functions_of(setting, [setting.problem.lo, *shapes])}]"
    return _audited(setting, plan, "ratio of masses", holds, more)


def of_stretches(setting: Setting, plan: RowPlan, table: str) -> RowPlan | Refusal:
    """Bounds on the log-density must hold its true values, and those on its slope the chords."""

    def holds(module: Any, row: Row) -> bool:
        for stretch in module[table]:
            length = float(stretch.length(*row))
            if not length > 0:
                continue
            t = np.array([0.03, 0.2, 0.202, 0.9]) * (length if length < math.inf else 10)
            t = np.ceil(t) if stretch.steps else t
            truth = np.array(
                [stretch.log_density.exactly(y, *row, most_bits=256) for y in np.log(t)]
            )
            lo, hi = module["quick_bounds"](stretch.log_density, t, *row)
            slack = 1e-9 + 1e-12 * np.abs(np.nan_to_num(truth))
            is_seen = truth > -1e300
            if np.any(is_seen & ((truth < lo - slack) | (truth > hi + slack))):
                return False
            least, most = module["ends_of"](stretch.slope(module["Range"](t[:-1], t[1:]), *row))
            run = np.diff(np.log(t))
            rise, slack = np.diff(truth) + run, 1e3 * (slack[:-1] + slack[1:])
            is_off = (rise < least * run - slack) | (rise > most * run + slack)
            if np.any(is_off & is_seen[:-1] & is_seen[1:] & np.isfinite(rise)):
                return False
        return True

    return _audited(setting, plan, "log-density", holds)


def of_ratio(setting: Setting, plan: RowPlan) -> RowPlan | Refusal:
    """Wherever the proposal goes, the ratio must be as the code says, and under its bound."""
    referee = plan.referees["row_log_ratio"]

    def holds(module: Any, row: Row) -> bool:
        try:
            columns = [np.full(2000, value) for value in row]
            x = np.sort(module["source_draw_rows"](2000, np.random.default_rng(0), *columns))
        except ValueError:
            return True  # the row goes a slower way
        lo, hi = np.broadcast_arrays(*bounds_on(module["row_log_ratio"], x, *row), x)[:2]
        for k in (0, 500, 1500, 1999, np.argmax(np.fmax(lo, -np.inf))):
            truth = referee(x[k], *row) if not hi[k] < -1e300 else math.nan
            if truth > min(hi[k], 0) + 1e-9 or truth < lo[k] - 1e-9:
                return False
        return True

    return _audited(setting, plan, "bound on the ratio", holds)
