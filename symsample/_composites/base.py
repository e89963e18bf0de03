"""What transformations, mixtures and chains share."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symsample._composites.structure import unit_of_density
from symsample._composites.units import unit_of_compiled, words_for
from symsample._density import Density, _deadline
from symsample._derived import in_variables
from symsample._law import Law
from symsample._laws.base import Compiled
from symsample._laws.composite import Composite, CompositeFamily, Portrait
from symsample._laws.joint import JointFunctions
from symsample._model.errors import InvalidDensityError, NoClosedFormError, UnsupportedError
from symsample._model.formula import parse_formula
from symsample._model.inputs import as_expression
from symsample._model.literals import as_typed, shortest_decimal
from symsample._model.steps import Part, step
from symsample._model.substitution import substitute_exactly
from symsample._model.wording import brief
from symsample._nesting.combine import Link
from symsample._nesting.unit import Unit
from symsample._stages import compile_density, with_numbers


class Built(Law):
    """A law that compiles to a unit of code."""

    _has_axis: Any  # whether draws have a last axis

    @property
    def _parts(self) -> Sequence[Density | Law]:
        """The laws that it is built from."""
        return ()

    @property
    def _formulas(self) -> Sequence[sp.Expr]:
        """Its own expressions, such as a map or weights."""
        return ()

    @property
    def _drawn(self) -> Sequence[sp.Symbol]:
        """The variables that its parts and formulas may use without their being parameters."""
        return [variable for part in self._parts for variable in variables_of(part)]

    @abstractmethod
    def _unit(self, prefix: str) -> Unit: ...

    @abstractmethod
    def _derive(self, timeout: float) -> Density: ...

    @abstractmethod
    def _at(self, values: Mapping[sp.Symbol, float]) -> "Built": ...

    @abstractmethod
    def _words(self) -> list[Part]: ...

    def density(self, *symbols: sp.Symbol | str, timeout: float = 10) -> Density:
        """The derived density, checked like every closed form.

        Parameters
        ----------
        *symbols : sympy.Symbol or str
            Names for its variables; by default, the law's own.
        timeout : float, optional
            The most seconds of search. The call returns within two seconds more.

        Raises
        ------
        NoClosedFormError
            If none is found. The law can be sampled all the same.
        """
        found = _deadline(timeout).enforce(lambda: self._derive(timeout), "the density")
        return _renamed(found, symbols)

    def _functions(self) -> Any:
        if self._has_axis:
            return JointFunctions(self.density())
        return compile_density(self.density()).law

    def _compile(self, method: str, prefix: str = "") -> Compiled:
        unit = self._unit(prefix)
        if method not in ("auto", unit.method):
            raise UnsupportedError(f"this law is drawn by {unit.method}. Leave `method` out.")
        portrait = Portrait(
            brief(repr(self), 600),
            (step("Law", *self._words()),),
            [variable.name for variable in self._variables],
            self._has_axis,
            lambda: compile_density(self.density()),
            self._functions,
        )
        if not unit.parameters:
            return Composite(unit, portrait)
        return CompositeFamily(unit, portrait, lambda values, _: self._at(values)._compile("auto"))


def _renamed(density: Density, symbols: Sequence[sp.Symbol | str]) -> Density:
    if not symbols:
        return density
    new = [s if isinstance(s, sp.Symbol) else sp.Symbol(str(s)) for s in symbols]
    if len(new) != len(density.variables) or names_of(new) & names_of(density.parameters):
        raise InvalidDensityError(
            f"the law has {len(density.variables)} variables. Give as many symbols, and none that "
            "is a parameter."
        )
    return in_variables(density, new)


def names_of(symbols: Iterable[sp.Symbol]) -> set[str]:
    """Where laws meet, symbols are matched by name."""
    return {symbol.name for symbol in symbols}


def variables_of(law: Density | Law) -> tuple[sp.Symbol, ...]:
    """The variables of any law, in the order of the draws' last axis."""
    return law.variables if isinstance(law, Density) else law._variables


def parameters_of(*laws: Density | Law) -> set[sp.Symbol]:
    """The symbols that the laws need values for."""
    found: set[sp.Symbol] = set()
    for law in laws:
        if isinstance(law, Density):
            found.update(law.parameters)
        elif isinstance(law, Built):
            used = parameters_of(*law._parts) | sp.Tuple(*law._formulas).free_symbols
            drawn = names_of(law._drawn)
            found.update(symbol for symbol in used if symbol.name not in drawn)
    return found


def relations_of(*laws: Density | Law) -> list[sp.Basic]:
    """All that the laws and their parts assume, each once."""
    found: list[sp.Basic] = []
    for law in laws:
        if isinstance(law, Density):
            found += law._description.relations
        elif isinstance(law, Built):
            found += relations_of(*law._parts)
    return list(dict.fromkeys(found))


def link_of(law: Density | Law, prefix: str, certain: Sequence[sp.Basic] = ()) -> Link:
    """Any law as a part of another. The `certain` relations hold by construction."""
    if isinstance(law, Density):
        return Link(unit_of_density(law, prefix, certain=certain), law.variables, words_for(law))
    if isinstance(law, Built):
        unit = law._unit(prefix)
    else:
        unit = unit_of_compiled(law._compile("auto", prefix), prefix)
    return Link(unit, variables_of(law), [brief(repr(law))])


def density_of(law: Density | Law, timeout: float) -> Density:
    """The law's own or derived density."""
    if isinstance(law, Density):
        return law
    if not hasattr(law, "density"):
        raise NoClosedFormError(f"{brief(repr(law))} has no formula.")
    found: Density = law.density(timeout=timeout)
    return found


def law_at(law: Density | Law, values: Mapping[sp.Symbol, float]) -> Density | Law:
    """The law with numbers for its parameters."""
    own = names_of(parameters_of(law))
    values = {symbol: value for symbol, value in values.items() if symbol.name in own}
    if isinstance(law, Density):
        return with_numbers(law, values)
    return law._at(values) if isinstance(law, Built) else law


def expr_at(expr: sp.Expr, values: Mapping[sp.Symbol, float]) -> sp.Expr:
    """The expression with numbers for its parameters."""
    numbers = {s.name: as_typed(shortest_decimal(sp.Float(value))) for s, value in values.items()}
    own = {s: numbers[s.name] for s in expr.free_symbols if s.name in numbers}
    return substitute_exactly(expr, own)


def as_formula(given: object, role: str, symbols: Iterable[sp.Symbol]) -> sp.Expr:
    """An expression, where a condition counts as 0 or 1."""
    typed = parse_formula(given, symbols) if isinstance(given, str) else given
    if isinstance(typed, bool | sp.logic.boolalg.Boolean) and not isinstance(typed, sp.Expr):
        typed = sp.Piecewise((1, typed), (0, True))
    return as_expression(typed, role, symbols)


def checked_laws(given: Any, role: str) -> tuple[Density | Law, ...]:
    """The laws in a list; `role` names them in the error."""
    laws = tuple(given) if np.iterable(given) else ()
    if not laws or not all(isinstance(law, Density | Law) for law in laws):
        raise InvalidDensityError(
            f"the {role} must be one or more laws, such as Density(formula, (x, lo, hi))."
        )
    return laws


def distinct_variables(laws: Sequence[Density | Law]) -> list[sp.Symbol]:
    """All their variables, of which no two may share a name."""
    variables = [variable for law in laws for variable in variables_of(law)]
    names = [variable.name for variable in variables]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InvalidDensityError(f"two of the laws have the variable {twice}. Give each its own.")
    return variables
