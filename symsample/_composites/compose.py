"""`compose`: a chain of laws, each given those before it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import sympy as sp

from symsample._composites import PICKLE_FORMAT, _restore
from symsample._composites.base import (
    Built,
    checked_laws,
    density_of,
    distinct_variables,
    law_at,
    link_of,
    names_of,
    parameters_of,
    relations_of,
    variables_of,
)
from symsample._composites.conditions import given_more, support_relations
from symsample._density import Density
from symsample._derived import density_of_chain
from symsample._law import Law
from symsample._model.errors import InvalidDensityError
from symsample._model.steps import Part
from symsample._nesting.combine import Link, chain, listed
from symsample._nesting.unit import Unit


@dataclass(frozen=True, repr=False)
class Chain(Built):
    """Densities drawn in turn. Make one with `compose`."""

    _laws: tuple[Any, ...]
    _keep: tuple[sp.Symbol, ...]
    _has_axis: bool

    @property
    def _variables(self) -> tuple[sp.Symbol, ...]:
        return self._keep

    @property
    def _parts(self) -> Sequence[Density | Law]:
        return self._laws

    def _unit(self, prefix: str) -> Unit:
        links: list[Link] = []
        ranges: list[sp.Basic] = []  # of the variables drawn so far
        integers: list[str] = []
        shared = relations_of(self)
        for k, law in enumerate(self._laws, 1):
            if isinstance(law, Density):
                own = names_of(law.parameters)
                relevant = [r for r in (*ranges, *shared) if names_of(r.free_symbols) <= own]
                law = given_more(law, relevant, integers)
                ranges += support_relations(law)
            links.append(link := link_of(law, f"{prefix}step{k}_", ranges))
            integers += [v.name for v in compress(link.variables, link.unit.discrete)]
        results = [(variable, variable) for variable in self._keep]
        return chain(prefix, links, results, "composition", shared)

    def _derive(self, timeout: float) -> Density:
        return density_of_chain(
            [density_of(law, timeout) for law in self._laws], self._keep, timeout
        )

    def _at(self, values: Mapping[sp.Symbol, float]) -> "Chain":
        return Chain(tuple(law_at(law, values) for law in self._laws), self._keep, self._has_axis)

    def _words(self) -> list[Part]:
        return ["A chain that draws ", *listed(distinct_variables(self._laws)), " in turn"]

    @property
    def _kept(self) -> Any:
        return list(self._keep) if self._has_axis else self._keep[0]

    def __repr__(self) -> str:
        return f"compose({', '.join(map(repr, self._laws))}, keep={self._kept})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (PICKLE_FORMAT, "compose", self._laws, {"keep": self._kept})


def compose(*densities: Density | Law, keep: object = None) -> Chain:
    """A chain: each density may use the variables before it as parameters.

    Parameters
    ----------
    *densities : Density
        In the order in which they are drawn. Each is normalised for each value of its parameters.
    keep : sympy.Symbol, str or list of them, optional
        What is returned; by default, all. A list gives draws a last axis.

    Examples
    --------
    >>> import symsample as ss
    >>> prior, data = ss.Density(1, ("b", 0, 2)), ss.Density(1, ("x", 0, "b"))
    >>> print(ss.compile(ss.compose(prior, data, keep="x")).sample(100_000, rng=0).mean().round(1))
    0.5
    """
    laws = checked_laws(densities, "links of a chain")
    variables = {variable.name: variable for variable in distinct_variables(laws)}
    for k, law in enumerate(laws):
        later = {variable.name for other in laws[k + 1 :] for variable in variables_of(other)}
        if early := names_of(parameters_of(law)) & later:
            raise InvalidDensityError(
                f"density {k + 1} uses {min(early)} before it is drawn. Put the density of "
                f"{min(early)} first."
            )
    is_list = isinstance(keep, list | tuple)
    wanted: Any = variables if keep is None else keep if is_list else [keep]
    names = [str(getattr(name, "name", name)) for name in wanted]
    if not names or not variables.keys() >= set(names):
        raise InvalidDensityError(
            f"keep is {keep}, but the chain's variables are {', '.join(variables)}."
        )
    return Chain(laws, tuple(variables[name] for name in names), is_list or len(names) > 1)
