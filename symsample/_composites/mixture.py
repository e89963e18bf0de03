"""`mixture`: a finite mixture of laws."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symsample._composites import PICKLE_FORMAT, _restore
from symsample._composites.base import (
    Built,
    checked_laws,
    density_of,
    expr_at,
    law_at,
    link_of,
    names_of,
    parameters_of,
    relations_of,
    variables_of,
)
from symsample._density import Density
from symsample._derived import density_of_mixture, matched
from symsample._law import Law
from symsample._laws.weighted import Weighted
from symsample._model.errors import InvalidDensityError
from symsample._model.inputs import as_expression
from symsample._model.steps import Part
from symsample._nesting.combine import Link, chain, mix
from symsample._nesting.unit import Unit
from symsample._stages import compile_density


@dataclass(frozen=True, repr=False)
class Mixture(Built):
    """A finite mixture. Make one with `mixture`."""

    _laws: tuple[Any, ...]
    _weights: tuple[sp.Expr, ...]

    @property
    def _variables(self) -> tuple[sp.Symbol, ...]:
        return variables_of(self._laws[0])

    @property
    def _parts(self) -> Sequence[Density | Law]:
        return self._laws

    @property
    def _formulas(self) -> Sequence[sp.Expr]:
        return self._weights

    @property
    def _drawn(self) -> Sequence[sp.Symbol]:
        return ()

    @property
    def _has_axis(self) -> bool:
        return len(self._variables) > 1 or any(
            isinstance(law, Built) and law._has_axis for law in self._laws
        )

    def _unit(self, prefix: str) -> Unit:
        links = [self._link(law, f"{prefix}part{k}_") for k, law in enumerate(self._laws, 1)]
        return mix(prefix, links, self._weights, relations_of(self))

    def _link(self, law: Density | Law, prefix: str) -> Link:
        """A component, with its variables in the order of the first's."""
        own = variables_of(law)
        places = matched(own, self._variables)
        if places == list(self._variables):
            return link_of(law, prefix)
        link = link_of(law, f"{prefix}own_")
        results = [(own[places.index(variable)],) * 2 for variable in self._variables]
        return link._replace(unit=chain(prefix, [link], results, link.unit.method))

    def _derive(self, timeout: float) -> Density:
        return density_of_mixture(
            [density_of(law, timeout) for law in self._laws], self._weights, timeout
        )

    def _functions(self) -> Any:
        if self._has_axis:
            return super()._functions()
        parts = [
            compile_density(law) if isinstance(law, Density) else law._compile("auto")
            for law in self._laws
        ]
        return Weighted(
            [part.law for part in parts], [float(w / sum(self._weights)) for w in self._weights]
        )

    def _at(self, values: Mapping[sp.Symbol, float]) -> "Mixture":
        return Mixture(
            tuple(law_at(law, values) for law in self._laws),
            tuple(expr_at(w, values) for w in self._weights),
        )

    def _words(self) -> list[Part]:
        return [f"A mixture of {len(self._laws)} components"]

    def __repr__(self) -> str:
        return f"mixture({list(self._laws)}, {list(self._weights)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (PICKLE_FORMAT, "mixture", (self._laws, self._weights), {})


def mixture(laws: Iterable[Density | Law], weights: Iterable[object] | None = None) -> Mixture:
    """A finite mixture. Each component is normalised first, and draws come in random order.

    Parameters
    ----------
    laws : iterable of Density or other laws
        All with as many variables. These are matched by name if the names are the same, and
        otherwise by position.
    weights : iterable of numbers or expressions, optional
        They need not add up to 1. By default they are equal.

    Examples
    --------
    >>> import symsample as ss
    >>> law = ss.mixture([ss.Density(1, ("x", 0, 1)), ss.Density(1, ("x", 5, 9))], [3, 1])
    >>> print(ss.compile(law).cdf(2).round(9))
    0.75
    """
    parts = checked_laws(laws, "components")
    if weights is None:
        weights = [1] * len(parts)
    if isinstance(weights, str | Mapping | set) or not np.iterable(weights):
        raise InvalidDensityError("the weights must be a list, with one for each component.")
    known = parameters_of(*parts)
    shares = tuple(as_expression(weight, "a weight", known) for weight in weights)
    if len(shares) != len(parts):
        raise InvalidDensityError(f"there are {len(parts)} components and {len(shares)} weights.")
    if any(w.is_nonnegative is False for w in shares) or all(w.is_zero for w in shares):
        raise InvalidDensityError(
            f"the weights are {list(shares)}. They must be finite, not negative, and not all zero."
        )
    if len({len(variables_of(law)) for law in parts}) > 1:
        raise InvalidDensityError("the components have different numbers of variables.")
    law = Mixture(parts, shares)
    if clash := names_of(law._variables) & names_of(parameters_of(law)):
        raise InvalidDensityError(
            f"{min(clash)} is both the mixture's variable and a parameter. Rename one."
        )
    return law
