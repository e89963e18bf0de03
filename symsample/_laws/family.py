"""A law with free parameters: compiled once, then bound to values without symbolic work."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import sympy as sp

from symsample._audit.typed import NoValue, Typed, decimal
from symsample._checks.verdict import Outcome
from symsample._codegen.breaks import exact_at_breaks
from symsample._codegen.module import run_module, with_kernels
from symsample._families import adaptive
from symsample._families.plan import Need, RowPlan, Setting, declared_needs
from symsample._families.running import Running, lend_referees
from symsample._families.signs import unseen_factor
from symsample._laws.base import Array, Compiled, given_steps
from symsample._laws.row_ways import Drawing, Specialise, Values
from symsample._methods.plan import Plan, Refusal
from symsample._model.errors import InvalidDensityError, SymsampleError, UnsupportedError
from symsample._model.inputs import real_array
from symsample._model.problem import Problem
from symsample._model.steps import Step
from symsample._model.wording import brief, support_text

__all__ = ["Family", "Parametric", "Specialise", "check_block", "values_code"]

_ROWS_IN_BALLS = 16


def _declared(setting: Setting) -> Iterator[Need]:
    """What the parameters' own assumptions and the relations ask of their values."""
    for symbol, name in setting.names.items():
        yield Need(f"np.isfinite({name})", f"{symbol} must be a finite number", [symbol])
        yield from declared_needs(symbol, name)
    for relation in setting.relations:
        if relation.free_symbols <= set(setting.parameters):
            is_given = relation in setting.problem.relations
            yield setting.need(
                relation, "it is assumed that {}" if is_given else "the limits need {}"
            )


def values_code(names: Mapping[sp.Symbol, str]) -> str:
    """A dict from the users' names to the arguments."""
    return "{" + ", ".join(f"{symbol.name!r}: {name}" for symbol, name in names.items()) + "}"


def check_block(setting: Setting, needs: tuple[Need, ...]) -> str:
    """`def check_parameters`."""
    lines = [
        f"def {setting.prefix}check_parameters({setting.arguments}):",
        '    """Raise ValueError for the first values that are not allowed."""',
        '    with np.errstate(all="ignore"):',
    ]
    for need in sorted((*_declared(setting), *needs), key=lambda need: bool(need.closer)):
        names = values_code({symbol: setting.names[symbol] for symbol in need.symbols})
        if need.closer:
            lines.append(f"        require_served({need.code}, {need.closer}, {names})")
        else:
            doubt = "" if need.is_proof else ", error=DoubtError"
            lines.append(f"        require({need.code}, {need.meaning!r}, {names}{doubt})")
    return "\n".join(lines)


class Parametric(Compiled):
    """What `bind` needs of a law with parameters. Its module has `check_parameters`."""

    names: dict[sp.Symbol, str]  # the parameters, with their names in code
    specialise: Specialise | None = None
    has_tables = True  # whether large samples at numbers are worth a sampler of their own
    width: tuple[int, ...] = ()  # the last axis of a joint draw

    def ways(self) -> Iterator[Running]:
        """The code that may serve rows, the fastest first."""
        return iter(())

    def draw(self, values: Values, shape: Any, rng: np.random.Generator, *columns: Array) -> Any:
        """Draw for columns from values that have been checked."""
        return self.module["draw_checked"](shape, rng, *columns)

    def ends(self, *rows: Array) -> tuple[Array, Array]:
        """The ends of the support for rows of parameters."""
        return np.array(-np.inf), np.array(np.inf)

    @property
    def blocks(self) -> tuple[str, ...]:
        names = list(self.names.values())
        shapes = ", ".join(f"{name}.shape" for name in names)
        dtype = f", {self.plan.dtype}" * bool(self.plan.dtype)
        lines = [
            f"def sample(shape=(), *, rng=None, {', '.join(names)}):",
            '    """Draw an array of shape `shape` + the broadcast shape of the parameters."""',
            *(f"    {name} = np.asarray({name}, dtype=np.float64)" for name in names),
            f"    check_parameters({', '.join(names)})",
            f"    return draw_checked(shape, np.random.default_rng(rng), {', '.join(names)})",
        ]
        width = f" + {self.width}" if self.width else ""
        draw = [
            f"def draw_checked(shape, rng, {', '.join(names)}):",
            '    """Draw for parameters that have been checked."""',
            "    out = np.empty(np.broadcast_shapes(shape) + "
            f"np.broadcast_shapes({shapes}){width}{dtype})",
            f"    {self.plan.fill.replace('{out}', 'out').replace('{rng}', 'rng')}",
            "    return out[()]",
        ]
        return (*self.plan.blocks, "\n".join(draw), "\n".join(lines))

    def _unbound(self) -> NoReturn:
        names = ", ".join(map(str, self.names))
        raise SymsampleError(f"the parameters have no values: {names}. Give them with bind.")

    @property
    def law(self) -> NoReturn:
        self._unbound()

    def sample(self, shape: Any, rng: Any) -> NoReturn:
        self._unbound()

    def judge(self, draws: Array) -> Outcome:
        self._unbound()

    def verify(self, sample: Callable[[int], Array], n: int) -> Outcome:
        self._unbound()

    def plot(self, kind: str, ax: Any, n: int | None, rng: np.random.Generator) -> Any:
        self._unbound()

    def checked(self, given: Mapping[str, object]) -> Values:
        """The values, by the parameters' own names or their names in code, as arrays that pass."""
        known = {**{name: s for s, name in self.names.items()}, **{s.name: s for s in self.names}}
        values = {}
        for key, value in given.items():
            if key not in known:
                names = ", ".join(map(str, self.names))
                raise SymsampleError(f"{key} is not a parameter. The parameters are {names}.")
            values[known[key]] = self._doubles(key, value, known[key])
        if missing := [symbol.name for symbol in self.names if symbol not in values]:
            raise SymsampleError(f"{', '.join(missing)} must be given a value too.")
        try:
            np.broadcast_shapes(*(value.shape for value in values.values()))
        except ValueError:
            shapes = ", ".join(f"{symbol} has {value.shape}" for symbol, value in values.items())
            raise SymsampleError(f"the parameters' shapes do not broadcast: {shapes}.") from None
        checked = Values({symbol: values[symbol] for symbol in self.names}, self.specialise)
        try:
            self.module["check_parameters"](*checked.values())
        except ValueError as error:
            self._look_into(checked, error)
        except FloatingPointError as error:
            raise UnsupportedError(f"at these values, {error}.") from None
        return checked

    def _doubles(self, key: str, value: object, symbol: sp.Symbol) -> Array:
        array = real_array(value, key, InvalidDensityError)
        if array.dtype.kind == "f" and array.dtype.itemsize < 8:  # 0.1 in any format means 1/10
            distinct, places = np.unique(array, return_inverse=True)
            return distinct.astype(str).astype(np.float64)[places.reshape(-1)].reshape(array.shape)
        with np.errstate(over="ignore"):
            doubles = np.array(array, dtype=np.float64)
        if isinstance(value, int) and not np.isfinite(doubles):
            raise InvalidDensityError(f"{key} must be a real number that a double holds.")
        if array.dtype.kind in "iu" and (symbol.is_integer or self.plan.dtype):
            for whole in np.unique(array[np.abs(doubles) >= 2.0**53]).tolist():
                if decimal(whole) != whole:
                    raise UnsupportedError(
                        f"{key} = {whole} has more digits than a double holds. Give it with subs."
                    )
        return doubles

    def _look_into(self, values: Values, error: ValueError) -> None:
        """Raise for values that failed a test, unless a slower way serves them."""
        if type(error).__name__ != "DoubtError":
            raise InvalidDensityError(str(error)) from None
        if values.shape or self.specialise is None:
            raise UnsupportedError(str(error)) from None
        values.apply(values.row_at(0), id)
        values.are_served = False


class Family(Parametric):
    """A density or mass function in one variable, with a method for rows of parameters."""

    def __init__(
        self,
        setting: Setting,
        rows: RowPlan,
        refusals: tuple[Refusal, ...],
        specialise: Specialise,
        proposal: Problem | None = None,
    ) -> None:
        self.setting, self.rows, self.names = setting, rows, setting.names
        self._refusals, self.specialise, self._proposal = refusals, specialise, proposal
        self._unseen = self._unseen_sign()
        self.plan = Plan(
            rows.method,
            rows.guarantee,
            rows.summary,
            (*rows.blocks, check_block(setting, rows.needs)),
            f"fill_by_rows({{out}}, {{rng}}, {setting.prefix}draw_rows, {values_code(self.names)})",
            rows.steps,
            "np.int64" if setting.problem.discrete else "",
        )

    @property
    def subject(self) -> str:
        problem = self.setting.problem
        kind = "mass function" if problem.discrete else "density"
        assumed = f", for {' and '.join(map(str, problem.relations))}" if problem.relations else ""
        formula = brief(problem.written, 600)
        return f"the {kind} proportional to {formula} on {support_text(problem)}{assumed}"

    @property
    def given(self) -> tuple[Step, ...]:
        return given_steps(self.setting.problem, self._proposal)

    @property
    def steps(self) -> tuple[Step, ...]:
        return (*self.plan.steps, *(refusal.step for refusal in self._refusals))

    @cached_property
    def module(self) -> dict[str, Any]:
        return lend_referees(self.rows, run_module(self.source))

    def ways(self) -> Iterator[Running]:
        yield self._own_way
        if self.rows.method != adaptive.NAME and self._general_way is not None:
            yield self._general_way

    @cached_property
    def _own_way(self) -> Running:
        return Running(self.setting, self.rows)

    @cached_property
    def _general_way(self) -> Running | None:
        general = adaptive.plan(self.setting)
        return None if isinstance(general, Refusal) else Running(self.setting, general)

    def draw(self, values: Values, shape: Any, rng: np.random.Generator, *columns: Array) -> Any:
        whole = np.broadcast_shapes(shape) + np.broadcast_shapes(*(c.shape for c in columns))
        out = np.empty(whole, np.int64 if self.plan.dtype else np.float64)
        own = self.module[f"{self.setting.prefix}draw_rows"]
        Drawing(values, own, self.ways, out.dtype).fill(out, rng, columns)
        return out[()]

    def checked(self, given: Mapping[str, object]) -> Values:
        values = super().checked(given)
        if self._unseen is not None and (size := math.prod(values.shape)):
            spread = np.linspace(0, size - 1, _ROWS_IN_BALLS).astype(int)
            columns = [np.broadcast_to(value, values.shape) for value in values.values()]
            extremes = [pick(column) for column in columns for pick in (np.argmin, np.argmax)]
            for row in dict.fromkeys(map(values.row_at, sorted(map(int, {*spread, *extremes})))):
                if _sign_of(self._unseen[0], *map(decimal, row)) not in (None, self._unseen[1]):
                    values.apply(row, id)
        return values

    def _unseen_sign(self) -> tuple[Typed, int | None] | None:
        """A factor whose sign the code cannot test, and its sign at valid values."""
        if not (factor := unseen_factor(self.setting)).free_symbols:
            return None
        typed, point = Typed(factor, self.setting.parameters), self.setting.valid[0]
        return typed, _sign_of(typed, *(point[p] for p in self.setting.parameters))

    def _look_into(self, values: Values, error: ValueError) -> None:
        """Only the assumptions and the law at a row's own numbers can show it to be invalid."""
        columns = list(values.values())
        try:
            self._declared_test(*columns)
        except ValueError as broken:
            raise InvalidDensityError(str(broken)) from None
        values.are_served = False
        for need, meets in self._own_way.meets(columns):
            if not (need.closer or meets.all()):
                row = values.row_at(int(meets.argmin()))
                try:
                    values.apply(row, id)
                except InvalidDensityError:
                    if not need.is_proof:
                        raise
                    text = f"{values.text(row)} is not allowed: {need.meaning}."
                    raise InvalidDensityError(text) from None

    @cached_property
    def _declared_test(self) -> Callable[..., None]:
        module = run_module(with_kernels([check_block(self.setting, ())]))
        test: Callable[..., None] = module[f"{self.setting.prefix}check_parameters"]
        return test

    def ends(self, *rows: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            lo, hi = (
                np.asarray(self._ends[self.setting.prefix + name](*rows), float)
                for name in ("lo", "hi")
            )
        return lo, hi

    @cached_property
    def _ends(self) -> dict[str, Any]:
        setting, problem = self.setting, self.setting.problem
        lo, hi = problem.lo, problem.hi
        ends = (
            {"lo": sp.ceiling(lo), "hi": sp.floor(hi)} if problem.discrete else {"lo": lo, "hi": hi}
        )
        blocks = [
            setting.function(name, None, exact_at_breaks(end, setting.parameters), "")
            for name, end in ends.items()
        ]
        return run_module(with_kernels(blocks))


def _sign_of(factor: Typed, *values: Any) -> int | None:
    ball = factor.ball(*values, accuracy=4, most_bits=256)
    if isinstance(ball, NoValue):
        return None if ball is NoValue.UNDECIDED else 0
    return 1 if ball > 0 else -1 if ball < 0 else 0 if ball.is_zero() else None
