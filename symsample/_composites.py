"""`transform`, `mixture` and `compose`: laws built from others."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy as sp

from symsample._density import Density, _check_timeout
from symsample._derived import density_of_chain, density_of_mixture, density_of_transform
from symsample._law import Law
from symsample._laws.base import Compiled
from symsample._laws.composite import Composite, CompositeFamily, Portrait
from symsample._laws.weighted import JointFunctions, Weighted
from symsample._model.errors import InvalidDensityError, NoClosedFormError, UnsupportedError
from symsample._model.inputs import as_expression
from symsample._model.pickling import check_format
from symsample._model.steps import Equation, Part, step
from symsample._model.wording import brief
from symsample._nesting.combine import Link, chain, listed, mix
from symsample._nesting.unit import Unit
from symsample._stages import compile_density, with_numbers
from symsample._units import (
    given_more,
    support_relations,
    unit_of_compiled,
    unit_of_density,
    words_for,
)

_PICKLE_FORMAT = 1
_X = sp.Symbol("x")


class Built(Law):
    """A law that compiles to a unit of code."""

    _has_axis: Any

    @property
    @abstractmethod
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The variables, in the order of the draws' last axis."""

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
            The most seconds of open-ended search.

        Raises
        ------
        NoClosedFormError
            If none is found. The law can be sampled all the same.
        """
        _check_timeout(timeout)
        return renamed(self._derive(timeout), symbols)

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
            [variable.name for variable in self.variables],
            self._has_axis,
            lambda: compile_density(self.density()),
            self._functions,
        )
        if not unit.parameters:
            return Composite(unit, portrait)
        return CompositeFamily(unit, portrait, lambda values, _: self._at(values)._compile("auto"))


def renamed(density: Density, symbols: Sequence[sp.Symbol | str]) -> Density:
    """The density in other variables."""
    if not symbols:
        return density
    given = density._description
    new = [s if isinstance(s, sp.Symbol) else sp.Symbol(str(s)) for s in symbols]
    if len(new) != len(given.variables) or {s.name for s in new} & {
        p.name for p in given.parameters
    }:
        raise InvalidDensityError(
            f"the law has {len(given.variables)} variables. Give as many symbols, and none that "
            "is a parameter."
        )
    names = dict(zip(given.variables, new, strict=True))
    limits = [tuple(part.xreplace(names) for part in limit) for limit in given.limits]
    return Density(
        given.expr.xreplace(names),
        *limits,
        assume=given.relations,
        log=given.log,
        discrete=given.discrete,
    )


def variables_of(law: Density | Law) -> tuple[sp.Symbol, ...]:
    """The variables of any law; x for one that names none."""
    return getattr(law, "variables", (_X,))


def _link(law: Density | Law, prefix: str, certain: Sequence[sp.Basic] = ()) -> Link:
    if isinstance(law, Density):
        return Link(unit_of_density(law, prefix, certain=certain), law.variables, words_for(law))
    unit = (
        law._unit(prefix)
        if isinstance(law, Built)
        else unit_of_compiled(law._compile("auto", prefix), prefix)
    )
    return Link(unit, variables_of(law), [brief(repr(law))])


def _density(law: Density | Law, timeout: float) -> Density:
    if isinstance(law, Density):
        return law
    if not hasattr(law, "density"):
        raise NoClosedFormError(f"{brief(repr(law))} has no formula.")
    found: Density = law.density(timeout=timeout)
    return found


def _law_at(law: Any, values: Mapping[sp.Symbol, float]) -> Any:
    return (
        with_numbers(law, values)
        if isinstance(law, Density)
        else law._at(values)
        if isinstance(law, Built)
        else law
    )


def _expr_at(expr: sp.Expr, values: Mapping[sp.Symbol, float]) -> sp.Expr:
    numbers = {symbol.name: value for symbol, value in values.items()}
    return expr.xreplace(
        {s: sp.Float(numbers[s.name]) for s in expr.free_symbols if s.name in numbers}
    )


def _checked_laws(laws: Iterable[object], role: str) -> tuple[Any, ...]:
    laws = tuple(laws)
    if not laws or not all(isinstance(law, Density | Law) for law in laws):
        raise InvalidDensityError(
            f"the {role} must be one or more laws, such as Density(formula, (x, lo, hi))."
        )
    return laws


def _distinct_variables(laws: Sequence[Density | Law]) -> list[sp.Symbol]:
    variables = [variable for law in laws for variable in variables_of(law)]
    names = [variable.name for variable in variables]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InvalidDensityError(f"two of the laws have the variable {twice}. Give each its own.")
    return variables


def _parameter_names(law: Density | Law) -> set[str]:
    return {parameter.name for parameter in getattr(law, "parameters", ())}


@dataclass(frozen=True, repr=False)
class Transformed(Built):
    """The law of a map of independent variables. Make one with `transform`."""

    _names: tuple[sp.Symbol, ...]
    _exprs: tuple[sp.Expr, ...]
    _sources: tuple[Any, ...]
    _form: str  # how the map was given: "dict", "list" or "expression"

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The results, in order."""
        return self._names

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
        links = [_link(law, f"{prefix}source{k}_") for k, law in enumerate(self._sources, 1)]
        results = list(zip(self._names, self._exprs, strict=True))
        # A source's relations also bind the parameters that only the map has.
        densities = [law for law in self._sources if isinstance(law, Density)]
        assumed = dict.fromkeys(r for law in densities for r in law._description.relations)
        return chain(prefix, links, results, "transformation", list(assumed))

    def _derive(self, timeout: float) -> Density:
        sources = [_density(law, timeout) for law in self._sources]
        return density_of_transform(
            dict(zip(self._names, self._exprs, strict=True)), sources, timeout
        )

    def _at(self, values: Mapping[sp.Symbol, float]) -> "Transformed":
        exprs = tuple(_expr_at(expr, values) for expr in self._exprs)
        return Transformed(
            self._names, exprs, tuple(_law_at(law, values) for law in self._sources), self._form
        )

    def _words(self) -> list[Part]:
        return listed([Equation(*pair) for pair in zip(self._names, self._exprs, strict=True)])

    def __repr__(self) -> str:
        return f"transform({self._map}, {', '.join(map(repr, self._sources))})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_PICKLE_FORMAT, "transform", (self._map, *self._sources), {})


def transform(map: object, *sources: Density | Law) -> Transformed:
    """The law of a map of independent variables.

    Parameters
    ----------
    map : dict, sympy.Expr, str or list
        ``{new_symbol: expression, ...}`` in the sources' variables or, where the results need no
        names, an expression or a list of them. Other symbols are parameters.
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
    sources = _checked_laws(sources, "sources")
    variables = _distinct_variables(sources)
    if tied := {v.name for v in variables} & set().union(
        *(_parameter_names(law) for law in sources)
    ):
        raise InvalidDensityError(
            f"a source depends on {min(tied)}, so the sources are not independent. Join them with "
            "compose."
        )
    known = {*variables, *(p for law in sources for p in getattr(law, "parameters", ()))}
    is_list = isinstance(map, list | tuple | sp.Tuple | sp.MatrixBase)
    given: Any = map.values() if isinstance(map, Mapping) else map if is_list else [map]
    exprs = tuple(as_expression(expr, "the map", known) for expr in given)
    used = {symbol.name for symbol in known.union(*(expr.free_symbols for expr in exprs))}
    if isinstance(map, Mapping):
        names = tuple(key if isinstance(key, sp.Symbol) else sp.Symbol(str(key)) for key in map)
        if clash := {name.name for name in names} & (used - {v.name for v in variables}):
            raise InvalidDensityError(f"{min(clash)} is both a result and a parameter. Rename one.")
    else:
        stem = next(
            stem
            for stem in ("y", "w", "y_", "w_")
            if not any(name.startswith(stem) for name in used)
        )
        names = tuple(
            sp.Symbol(f"{stem}{k}" if is_list else stem) for k in range(1, len(exprs) + 1)
        )
    if not exprs:
        raise InvalidDensityError("the map is empty. Give it at least one expression.")
    return Transformed(
        names,
        exprs,
        sources,
        "dict" if isinstance(map, Mapping) else "list" if is_list else "expression",
    )


@dataclass(frozen=True, repr=False)
class Mixture(Built):
    """A finite mixture. Make one with `mixture`."""

    _laws: tuple[Any, ...]
    _weights: tuple[sp.Expr, ...]

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """Those of the first component; the others' match them by position."""
        return variables_of(self._laws[0])

    @property
    def _has_axis(self) -> bool:
        return len(self.variables) > 1

    def _unit(self, prefix: str) -> Unit:
        return mix(
            prefix,
            [_link(law, f"{prefix}part{k}_") for k, law in enumerate(self._laws, 1)],
            self._weights,
        )

    def _derive(self, timeout: float) -> Density:
        return density_of_mixture(
            [_density(law, timeout) for law in self._laws], self._weights, timeout
        )

    def _functions(self) -> Any:
        if self._has_axis:
            return super()._functions()
        parts = [
            compile_density(law) if isinstance(law, Density) else law._compile("auto")
            for law in self._laws
        ]
        return Weighted([part.law for part in parts], [float(weight) for weight in self._weights])

    def _at(self, values: Mapping[sp.Symbol, float]) -> "Mixture":
        return Mixture(
            tuple(_law_at(law, values) for law in self._laws),
            tuple(_expr_at(w, values) for w in self._weights),
        )

    def _words(self) -> list[Part]:
        return [f"A mixture of {len(self._laws)} components"]

    def __repr__(self) -> str:
        return f"mixture({list(self._laws)}, {list(self._weights)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_PICKLE_FORMAT, "mixture", (self._laws, self._weights), {})


def mixture(laws: Iterable[Density | Law], weights: Iterable[object] | None = None) -> Mixture:
    """A finite mixture. Each component is normalised first, and draws come in random order.

    Parameters
    ----------
    laws : iterable of Density or other laws
        All with as many variables.
    weights : iterable of numbers or expressions, optional
        They need not add up to 1. By default they are equal.

    Examples
    --------
    >>> import symsample as ss
    >>> law = ss.mixture([ss.Density(1, ("x", 0, 1)), ss.Density(1, ("x", 5, 9))], [3, 1])
    >>> print(ss.compile(law).cdf(2).round(9))
    0.75
    """
    parts = _checked_laws(laws, "components")
    known = {parameter for law in parts for parameter in getattr(law, "parameters", ())}
    shares = tuple(
        as_expression(w, "a weight", known)
        for w in ([1] * len(parts) if weights is None else weights)
    )
    if len(shares) != len(parts):
        raise InvalidDensityError(f"there are {len(parts)} components and {len(shares)} weights.")
    if any(w.is_nonnegative is False for w in shares) or all(w.is_zero for w in shares):
        raise InvalidDensityError(
            f"the weights are {list(shares)}. None may be negative, and not all zero."
        )
    if len({len(variables_of(law)) for law in parts}) > 1:
        raise InvalidDensityError("the components have different numbers of variables.")
    return Mixture(parts, shares)


@dataclass(frozen=True, repr=False)
class Chain(Built):
    """Densities drawn in turn. Make one with `compose`."""

    _laws: tuple[Any, ...]
    _keep: tuple[sp.Symbol, ...]
    _has_axis: bool

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """Those that are kept."""
        return self._keep

    def _unit(self, prefix: str) -> Unit:
        links: list[Link] = []
        ranges: list[sp.Basic] = []
        shared = [
            r for law in self._laws if isinstance(law, Density) for r in law._description.relations
        ]
        for k, law in enumerate(self._laws, 1):
            if isinstance(law, Density):
                whole = [
                    v.name
                    for link in links
                    for v, flag in zip(link.variables, link.unit.discrete, strict=True)
                    if flag
                ]
                own = _parameter_names(law)
                relevant = [
                    r for r in (*ranges, *shared) if {s.name for s in r.free_symbols} <= own
                ]
                law = given_more(law, relevant, whole)
                ranges += support_relations(law)
            links.append(_link(law, f"{prefix}step{k}_", ranges))
        return chain(
            prefix, links, [(variable, variable) for variable in self._keep], "composition"
        )

    def _derive(self, timeout: float) -> Density:
        return density_of_chain([_density(law, timeout) for law in self._laws], self._keep, timeout)

    def _at(self, values: Mapping[sp.Symbol, float]) -> "Chain":
        return Chain(tuple(_law_at(law, values) for law in self._laws), self._keep, self._has_axis)

    def _words(self) -> list[Part]:
        return ["A chain that draws ", *listed(_distinct_variables(self._laws)), " in turn"]

    @property
    def _kept(self) -> Any:
        return list(self._keep) if self._has_axis else self._keep[0]

    def __repr__(self) -> str:
        return f"compose({', '.join(map(repr, self._laws))}, keep={self._kept})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_PICKLE_FORMAT, "compose", self._laws, {"keep": self._kept})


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
    laws = _checked_laws(densities, "links of a chain")
    variables = {variable.name: variable for variable in _distinct_variables(laws)}
    for k, law in enumerate(laws):
        later = {variable.name for other in laws[k + 1 :] for variable in variables_of(other)}
        if early := _parameter_names(law) & later:
            raise InvalidDensityError(
                f"density {k + 1} uses {min(early)} before it is drawn. Put the density of "
                f"{min(early)} first."
            )
    is_list = isinstance(keep, list | tuple)
    names = [
        str(getattr(name, "name", name))
        for name in (
            variables if keep is None else keep if isinstance(keep, list | tuple) else [keep]
        )
    ]
    if not names or not variables.keys() >= set(names):
        raise InvalidDensityError(
            f"keep is {keep}, but the chain's variables are {', '.join(variables)}."
        )
    return Chain(laws, tuple(variables[name] for name in names), is_list or len(names) > 1)


def compile_whole(density: Density, method: str, unit: Unit | None = None) -> Compiled:
    """A density in several variables, or one that is to be taken apart as a mixture."""
    unit = unit or unit_of_density(density, "", method)
    words, has_axis = words_for(density), len(density.variables) > 1
    portrait = Portrait(
        brief(repr(density), 600),
        (step("Density", *words),),
        [variable.name for variable in density.variables],
        has_axis,
        partial(compile_density, density),
        partial(JointFunctions, density) if has_axis else None,
    )
    if not unit.parameters:
        return Composite(unit, portrait)
    return CompositeFamily(
        unit, portrait, lambda values, _: compile_whole(with_numbers(density, values), "auto")
    )


def _restore(version: int, kind: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Pickles refer to this function by name: it must not move."""
    check_format("law", version, _PICKLE_FORMAT)
    makers: dict[str, Any] = {"transform": transform, "mixture": mixture, "compose": compose}
    return makers[kind](*arguments, **options)
