"""`transform`: the law of a map of independent variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

import sympy as sp

from symsample._composites import PICKLE_FORMAT, _restore
from symsample._composites.audit import parameter_places, truth_of
from symsample._composites.base import (
    Built,
    as_formula,
    checked_laws,
    density_of,
    distinct_variables,
    expr_at,
    law_at,
    link_of,
    names_of,
    parameters_of,
    relations_of,
)
from symsample._composites.map_audit import audit_map
from symsample._density import Density
from symsample._derived import density_of_transform
from symsample._law import Law
from symsample._model.errors import InvalidDensityError
from symsample._model.steps import Equation, Part
from symsample._nesting.combine import chain, listed
from symsample._nesting.unit import Unit


@dataclass(frozen=True, repr=False)
class Transformed(Built):
    """The law of a map of independent variables. Make one with `transform`."""

    _names: tuple[sp.Symbol, ...]
    _exprs: tuple[sp.Expr, ...]
    _sources: tuple[Any, ...]
    _form: str  # how the map was given: "dict", "list" or "expression"

    @property
    def _variables(self) -> tuple[sp.Symbol, ...]:
        return self._names

    @property
    def _parts(self) -> Sequence[Density | Law]:
        return self._sources

    @property
    def _formulas(self) -> Sequence[sp.Expr]:
        return self._exprs

    @property
    def _has_axis(self) -> bool:
        return len(self._exprs) > 1 or self._form == "list"

    @property
    def _map(self) -> Any:
        forms = {
            "dict": dict(zip(self._names, self._exprs, strict=True)),
            "list": list(self._exprs),
        }
        return forms.get(self._form, self._exprs[0])

    def _unit(self, prefix: str) -> Unit:
        links = [link_of(law, f"{prefix}source{k}_") for k, law in enumerate(self._sources, 1)]
        results = list(zip(self._names, self._exprs, strict=True))
        unit = chain(prefix, links, results, "transformation", relations := relations_of(self))
        sources = [truth_of(law) if isinstance(law, Density) else None for law in self._sources]
        audit = partial(audit_map, unit, links, self._exprs, sources)
        for values in parameter_places(parameters_of(self), relations):
            audit(values)
        is_plain = not unit.parameters or all(expr.is_Symbol for expr in self._exprs)
        at_bind = partial(audit, tolerance=1e-6)  # which takes some 1e12 draws to see
        return unit if is_plain else replace(unit, audits=(*unit.audits, at_bind))

    def _derive(self, timeout: float) -> Density:
        sources = [density_of(law, timeout) for law in self._sources]
        return density_of_transform(
            dict(zip(self._names, self._exprs, strict=True)), sources, timeout
        )

    def _at(self, values: Mapping[sp.Symbol, float]) -> "Transformed":
        exprs = tuple(expr_at(expr, values) for expr in self._exprs)
        return Transformed(
            self._names, exprs, tuple(law_at(law, values) for law in self._sources), self._form
        )

    def _words(self) -> list[Part]:
        return listed([Equation(*pair) for pair in zip(self._names, self._exprs, strict=True)])

    def __repr__(self) -> str:
        return f"transform({self._map}, {', '.join(map(repr, self._sources))})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (PICKLE_FORMAT, "transform", (self._map, *self._sources), {})


def transform(map: object, *sources: Density | Law) -> Transformed:
    """The law of a map of independent variables.

    Parameters
    ----------
    map : dict, sympy.Expr, str or list
        ``{new_symbol: expression, ...}`` in the sources' variables or, where the results need no
        names, an expression or a list of them. Other symbols are parameters. A condition
        counts as 0 or 1.
    *sources : Density
        Independent laws; no two share a variable.

    Examples
    --------
    >>> import symsample as ss
    >>> square = ss.transform({"y": "x**2"}, ss.Density("exp(-x**2/2)"))
    >>> print(ss.compile(square).sample(100_000, rng=0).mean().round(1))
    1.0
    >>> square.density().limits
    ((y, 0, oo),)
    """
    sources = checked_laws(sources, "sources")
    variables, parameters = distinct_variables(sources), parameters_of(*sources)
    if tied := names_of(variables) & names_of(parameters):
        raise InvalidDensityError(
            f"a source depends on {min(tied)}, so the sources are not independent. Join them with "
            "compose."
        )
    known = {*variables, *parameters}
    is_list = isinstance(map, list | tuple | sp.Tuple | sp.MatrixBase)
    given: Any = map.values() if isinstance(map, Mapping) else map if is_list else [map]
    exprs = tuple(as_formula(expr, "the map", known) for expr in given)
    if not exprs:
        raise InvalidDensityError("the map is empty. Give it at least one expression.")
    used = names_of(known | sp.Tuple(*exprs).free_symbols)
    if isinstance(map, Mapping):
        names = tuple(key if isinstance(key, sp.Symbol) else sp.Symbol(str(key)) for key in map)
        if clash := names_of(names) & (used - names_of(variables)):
            raise InvalidDensityError(f"{min(clash)} is both a result and a parameter. Rename one.")
        return Transformed(names, exprs, sources, "dict")
    stems = (letter + "_" * k for k in count() for letter in "yw")
    stem = next(stem for stem in stems if not any(name.startswith(stem) for name in used))
    if is_list:
        return Transformed(sp.symbols(f"{stem}1:{len(exprs) + 1}"), exprs, sources, "list")
    return Transformed((sp.Symbol(stem),), exprs, sources, "expression")
