"""A unit: code for `draw_columns(size, rng, *parameters)`, with one column for each variable."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from flint import arb

from symsample._codegen.functions import shared_lines
from symsample._codegen.module import kernel_names
from symsample._codegen.names import identifier
from symsample._codegen.printer import round_constants, to_numpy
from symsample._codegen.user_formulas import computed_form, logarithm_of, without_overflow
from symsample._families.plan import argument_names, declared_needs
from symsample._model.literals import exact, readable
from symsample._model.steps import Guarantee, Step
from symsample._model.whole_numbers import renamed


@dataclass(frozen=True)
class Unit:
    """Its blocks define `{prefix}draw_columns`, and with parameters `{prefix}check_parameters`."""

    prefix: str
    parameters: tuple[str, ...]  # the users' names, sorted
    discrete: tuple[bool, ...]  # for each variable
    method: str
    guarantee: Guarantee
    blocks: tuple[str, ...]
    steps: tuple[Step, ...]
    mass: Callable[[], arb] | None = None  # of the density as written
    # Where there is no `mass`: its logarithm and relative error from so many random points.
    estimate_mass: Callable[[int, np.random.Generator], tuple[float, float]] | None = None
    # Each raises if doubles get a map wrong at the values that it is given, by name.
    audits: tuple[Callable[[Mapping[str, Any]], None], ...] = ()

    @property
    def draw(self) -> str:
        """The name of its function."""
        return f"{self.prefix}draw_columns"


def joint_guarantee(units: Iterable[Unit]) -> Guarantee:
    """Proved if every part is."""
    return "proved" if all(unit.guarantee == "proved" for unit in units) else "checked"


class Body:
    """The lines of one unit's two functions, with safe names for users' symbols."""

    def __init__(self, prefix: str, parameters: Iterable[str]) -> None:
        self.prefix, self.parameters = prefix, tuple(sorted(set(parameters)))
        symbols = argument_names([sp.Symbol(name) for name in self.parameters])
        self.names = {symbol.name: name for symbol, name in symbols.items()}
        self.arguments = list(self.names.values())
        self.size = identifier("size", self.arguments)
        self._taken = {*self.arguments, self.size, *kernel_names()}
        self.lines: list[str] = []
        self.checks: list[str] = []
        self._int64: dict[str, str] = {}  # the names in code of integers that have a rounded copy

    def declare(self, name: str) -> str:
        """The name in code of a variable that is about to be drawn."""
        self.names[name] = self.fresh(name)
        return self.names[name]

    def fresh(self, name: str) -> str:
        """A name in code that nothing else has."""
        self._taken.add(fresh := identifier(name, self._taken))
        return fresh

    def as_doubles(self, name: str) -> None:
        """Have formulas use a copy of an integer variable in doubles."""
        whole = self._int64[name] = self.names[name]
        self.names[name] = self.fresh(f"{whole}_real")
        self.lines.append(f"{self.names[name]} = {whole}.astype(np.float64)")

    def _form(
        self, expr: sp.Basic, *, int64: bool = False, in_doubles: bool = False
    ) -> tuple[sp.Basic, dict[sp.Symbol, str]]:
        def symbol_for(s: sp.Symbol) -> sp.Symbol:
            is_whole = s.name in self._int64 or (s.name in self.parameters and s.is_integer)
            return sp.Symbol(s.name, **{"integer" if is_whole else "real": True})

        own = {s: symbol_for(s) for s in expr.free_symbols}
        given = {s: sp.Dummy(s.name) for s in own.values() if s.name in self._int64}
        names = {s: self.names[s.name] for s in own.values()}
        names |= {original: self._int64[s.name] for s, original in given.items()}
        parameters = [s for s in own.values() if s.name in self.parameters and not in_doubles]
        form = computed_form(renamed(exact(expr), own), parameters, given, int64=int64)
        return round_constants(without_overflow(form)), names

    def code(self, expr: sp.Basic) -> str:
        """An expression in the parameters and the variables drawn so far."""
        return to_numpy(*self._form(expr))

    def logarithm(self, expr: sp.Expr) -> str:
        """The same, for the logarithm of its size."""
        own = {s: s if s.is_positive else sp.Symbol(s.name, real=True) for s in expr.free_symbols}
        form = round_constants(logarithm_of(renamed(exact(expr), own)))
        return to_numpy(form, {s: self.names[s.name] for s in own.values()})

    def column(self, expr: sp.Expr, *, int64: bool) -> str:
        """The same, after lines for its repeated parts."""
        form, names = self._form(expr, int64=int64)
        lines, form = shared_lines(form, names, lambda symbol: self.fresh(symbol.name))
        self.lines += lines
        return to_numpy(form, names)

    def require(self, relation: sp.Basic, meaning: str, *, in_doubles: bool = False) -> None:
        """Test a relation between parameters when they are bound: exactly, unless `in_doubles`."""
        names = sorted(symbol.name for symbol in relation.free_symbols)
        code = to_numpy(*self._form(relation, in_doubles=in_doubles))
        self.checks.append(self.requirement(code, meaning, names))

    def requirement(self, code: str, meaning: str, names: Sequence[str] | None = None) -> str:
        """The line that tests `code`, and names some parameters, or all, where it fails."""
        shown = self.parameters if names is None else names
        values = ", ".join(f"{name!r}: {self.names[name]}" for name in shown)
        return f"require({code}, {meaning!r}, {{{values}}})"

    def assume(self, symbols: Iterable[sp.Symbol], relations: Iterable[sp.Basic]) -> None:
        """Test what the symbols declare and the relations say, where that is about parameters."""
        for symbol in sorted(symbols, key=sp.srepr):
            if symbol.name in self.parameters:
                name = self.names[symbol.name]
                self.checks += [
                    f"require({need.code}, {need.meaning!r}, {{{symbol.name!r}: {name}}})"
                    for need in declared_needs(symbol, name)
                ]
        for relation in relations:
            if {symbol.name for symbol in relation.free_symbols} <= set(self.parameters):
                self.require(relation, f"it is assumed that {readable(relation)}")

    def arguments_of(self, unit: Unit) -> list[str]:
        """Code for a unit's parameters. It is checked at `bind`, or else as values are drawn."""
        drawn = [name for name in unit.parameters if name not in self.parameters]
        given = [f"{self.names[n]} * 1.0" if n in drawn else self.names[n] for n in unit.parameters]
        if given:
            (self.lines if drawn else self.checks).append(
                f"{unit.prefix}check_parameters({', '.join(given)})"
            )
        return given

    def call(self, unit: Unit, variables: Sequence[str]) -> None:
        """Draw a unit's variables."""
        arguments = ", ".join([self.size, "rng", *self.arguments_of(unit)])
        targets = ", ".join(map(self.declare, variables))
        self.lines.append(f"[{targets}] = {unit.draw}({arguments})")

    def blocks(self, summary: str, result: str) -> tuple[str, ...]:
        """The functions."""
        head = f"def {self.prefix}draw_columns({', '.join([self.size, 'rng', *self.arguments])}):"
        draw = "\n    ".join([head, f'"""{summary}"""', *self.lines, f"return {result}"])
        if not self.parameters:
            return (draw,)
        finite = [
            f"require(np.isfinite({self.names[n]}), {f'{n} must be a finite number'!r}, "
            f"{{{n!r}: {self.names[n]}}})"
            for n in self.parameters
        ]
        head = f"def {self.prefix}check_parameters({', '.join(self.arguments)}):"
        summary = '"""Raise ValueError for the first values that are not allowed."""'
        tests = "\n        ".join(['with np.errstate(all="ignore"):', *finite, *self.checks])
        return (draw, "\n    ".join([head, summary, tests]))
