"""A law with free parameters: compiled once, then bound to values without symbolic work."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import sympy as sp

from symsample._checks.verdict import Outcome
from symsample._codegen.module import run_module, with_kernels
from symsample._families import adaptive
from symsample._families.plan import Need, RowLaw, RowPlan, Setting, declared_needs
from symsample._laws.base import Array, Compiled, given_steps
from symsample._methods.plan import Plan, Refusal
from symsample._model.errors import InvalidDensityError, SymsampleError
from symsample._model.problem import Problem
from symsample._model.steps import Step
from symsample._model.wording import brief, support_text

# Compiles the family at numbers for its parameters, with a prefix for the names in its code.
Specialise = Callable[[Mapping[sp.Symbol, float], str], Compiled]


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
    for code, meaning, symbols in (*_declared(setting), *needs):
        names = values_code({symbol: setting.names[symbol] for symbol in symbols})
        lines.append(f"        require({code}, {meaning!r}, {names})")
    return "\n".join(lines)


class Parametric(Compiled):
    """What `bind` needs of a law with parameters. Its module has `check_parameters`."""

    names: dict[sp.Symbol, str]  # the parameters, with their names in code
    specialise: Specialise | None = None
    has_tables = True  # whether large samples at numbers are worth a sampler of their own
    width: tuple[int, ...] = ()  # the last axis of a joint draw

    def row_law(self) -> RowLaw | None:
        """Numeric functions for rows of parameters, if there are any."""
        return None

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

    def checked(self, given: Mapping[str, object]) -> dict[sp.Symbol, Array]:
        """The values, by the parameters' own names or their names in code, as arrays that pass."""
        known = {**{name: s for s, name in self.names.items()}, **{s.name: s for s in self.names}}
        values = {}
        for key, value in given.items():
            if key not in known:
                names = ", ".join(map(str, self.names))
                raise SymsampleError(f"{key} is not a parameter. The parameters are {names}.")
            try:
                if np.iscomplexobj(value) or isinstance(value, str | None):  # type: ignore[arg-type]
                    raise TypeError
                if isinstance(value, np.ma.MaskedArray):
                    value = np.where(value.mask, np.nan, value.data)
                values[known[key]] = np.array(value, dtype=np.float64)
            except (TypeError, ValueError, OverflowError):
                raise InvalidDensityError(
                    f"{key} must be a real number that a double holds, or an array of them."
                ) from None
        if missing := [symbol.name for symbol in self.names if symbol not in values]:
            raise SymsampleError(f"{', '.join(missing)} must be given a value too.")
        try:
            np.broadcast_shapes(*(value.shape for value in values.values()))
        except ValueError:
            shapes = ", ".join(f"{symbol} has {value.shape}" for symbol, value in values.items())
            raise SymsampleError(f"the parameters' shapes do not broadcast: {shapes}.") from None
        try:
            self.module["check_parameters"](*(values[symbol] for symbol in self.names))
        except ValueError as error:
            raise InvalidDensityError(str(error)) from None
        return {symbol: values[symbol] for symbol in self.names}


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

    def row_law(self) -> RowLaw | None:
        return self._row_law

    @cached_property
    def _row_law(self) -> RowLaw | None:
        if self.rows.law is not None:
            return self.rows.law(self.module)
        general = adaptive.plan(self.setting)
        if isinstance(general, Refusal) or general.law is None:
            return None
        return general.law(run_module(with_kernels(general.blocks)))

    def ends(self, *rows: Array) -> tuple[Array, Array]:
        lo, hi = (
            np.asarray(self._ends[self.setting.prefix + name](*rows), float)
            for name in ("lo", "hi")
        )
        return (np.ceil(lo), np.floor(hi)) if self.setting.problem.discrete else (lo, hi)

    @cached_property
    def _ends(self) -> dict[str, Any]:
        problem = self.setting.problem
        ends = {"lo": problem.lo, "hi": problem.hi}
        return run_module(
            with_kernels([self.setting.function(k, None, e, "") for k, e in ends.items()])
        )
