"""A density in several variables, taken apart by its structure."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp
from flint import arb

from symsample._composites.conditions import given_more, support_relations
from symsample._composites.units import unit_of_compiled, words_for
from symsample._density import Density
from symsample._enclose.precision import working_precision
from symsample._methods.peak import as_float
from symsample._model.description import pose_joint
from symsample._model.errors import (
    InvalidDensityError,
    SymsampleError,
    UnsupportedError,
)
from symsample._model.literals import readable
from symsample._model.steps import step
from symsample._nesting import boxes, gaussian, lattice
from symsample._nesting.combine import Link, chain, mix, with_first
from symsample._nesting.unit import Body, Unit
from symsample._stages import compile_density

_MOST_TERMS = 40
_MOST_ELIMINATED = 8


def unit_of_density(
    density: Density, prefix: str, method: str = "auto", certain: Sequence[sp.Basic] = ()
) -> Unit:
    """Any density as a unit."""
    if len(density.variables) == 1 and method != "composition":
        return unit_of_compiled(compile_density(density, method, prefix), prefix, certain=certain)
    joint = _Joint(density, f"{prefix}core_" if density.parameters else prefix, certain)
    ways: dict[str, list[Callable[[], Unit | None]]] = {
        "auto": [
            joint.as_gaussian,
            joint.as_product,
            joint.as_sum,
            joint.as_chain,
            joint.as_table,
            joint.as_boxes,
        ],
        "transformation": [joint.as_gaussian],
        "composition": [joint.as_product, joint.as_sum, joint.as_chain],
        "rejection": [joint.as_boxes],
    }
    for way in ways.get(method, []):
        if (unit := way()) is not None:
            return joint.with_all_parameters(unit, prefix)
    raise UnsupportedError(f"method={method!r} does not apply to this density. Leave `method` out.")


class _Joint:
    """The ways to take a density apart."""

    def __init__(self, density: Density, prefix: str, certain: Sequence[sp.Basic]) -> None:
        self.problem = pose_joint(density._description)
        self.density, self.prefix, self.certain = density, prefix, certain
        self.expr, self.limits = self.problem.expr, self.problem.limits
        self.variables = [limit[0] for limit in self.limits]
        self._no_boxes: UnsupportedError | None = None  # kept, as it takes seconds to learn

    def part(self, expr: sp.Expr, limits: Sequence[Any], *more: sp.Basic) -> Density:
        """A density over some of the variables."""
        assume = [*self.problem.relations, *more]
        return Density(readable(expr), *limits, assume=assume, discrete=self.problem.discrete)

    def link(self, density: Density, k: int, *certain: sp.Basic) -> Link:
        unit = unit_of_density(density, f"{self.prefix}part{k}_", certain=(*self.certain, *certain))
        return Link(unit, density.variables, words_for(density))

    def chained(self, links: Sequence[Link]) -> Unit:
        return chain(self.prefix, links, [(v, v) for v in self.variables], "composition")

    def with_all_parameters(self, unit: Unit, prefix: str) -> Unit:
        """Take the parameters that cancelled too, and test the density's own relations."""
        if not self.problem.parameters:
            return unit
        body = Body(prefix, (symbol.name for symbol in self.problem.parameters))
        sure = {str(relation) for relation in self.certain}
        open_ones = [r for r in self.problem.relations if str(r) not in sure]
        body.assume(self.problem.parameters, open_ones)
        call = f"{unit.draw}({', '.join([body.size, 'rng', *body.arguments_of(unit)])})"
        blocks = (*unit.blocks, *body.blocks("With all the parameters.", call))
        return replace(unit, prefix=body.prefix, parameters=body.parameters, blocks=blocks)

    def as_gaussian(self) -> Unit | None:
        if self.problem.discrete or any(limit[1:] != (-sp.oo, sp.oo) for limit in self.limits):
            return None
        form = gaussian.quadratic_form(self.expr, self.variables)
        return form and gaussian.from_form(self.prefix, *form)

    def as_product(self) -> Unit | None:
        factors = list(_factors(self.expr))
        groups = [{variable} for variable in self.variables]
        for tie in (*factors, *(sp.Tuple(*limit) for limit in self.limits)):
            tied = [group for group in groups if not group.isdisjoint(tie.free_symbols)]
            groups = [g for g in groups if g not in tied] + [set().union(*tied)] * bool(tied)
        if len(groups) == 1:
            return None
        groups.sort(key=lambda group: min(map(self.variables.index, group)))
        links, sign = [], 1
        for k, group in enumerate(groups, 1):
            own = [f for f in factors if f.free_symbols & group]
            own += [f for f in factors if k == 1 and not f.has(*self.variables)]
            limits = [limit for limit in self.limits if limit[0] in group]
            try:
                links.append(self.link(self.part(sign * sp.Mul(*own), limits), k))
                sign = 1
            except InvalidDensityError as error:
                # A factor that is negative throughout hands its sign to the next.
                if k == len(groups):
                    raise
                try:
                    links.append(self.link(self.part(-sign * sp.Mul(*own), limits), k))
                except InvalidDensityError:
                    raise error from None
                sign = -1
        masses = [link.unit.mass for link in links if link.unit.mass]
        unit = replace(
            self.chained(links),
            mass=(lambda: math.prod(m() for m in masses)) if len(masses) == len(links) else None,
        )
        return with_first(
            unit,
            step(
                "Independence",
                f"The density is a product of {len(links)} factors that share no variable.",
            ),
        )

    def as_sum(self) -> Unit | None:
        terms = sp.Add.make_args(self.expr)
        if len(terms) == 1 and (sums := [f for f in sp.Mul.make_args(self.expr) if f.is_Add]):
            terms = tuple(self.expr / sums[0] * term for term in sums[0].args)
        if self.problem.parameters or not 1 < len(terms) <= _MOST_TERMS:
            return None
        links, weights = [], []
        try:
            for k, term in enumerate(terms, 1):
                density, prefix = self.part(term, self.limits), f"{self.prefix}part{k}_"
                if len(self.variables) == 1:
                    unit: Unit | None = unit_of_density(density, prefix)
                else:
                    inner = _Joint(density, prefix, ())
                    unit = inner.as_gaussian() or inner.as_product()
                with working_precision():
                    if unit is None or unit.mass is None or not (weight := unit.mass()) > 0:
                        return None
                links.append(Link(unit, density.variables, words_for(density)))
                weights.append(weight)
        except SymsampleError:
            return None  # a term that is negative somewhere, or not integrable alone
        with working_precision():
            total = sum(weights, arb(0))
            unit = mix(self.prefix, links, [as_float(weight / total) for weight in weights])
        found = step(
            "Mixture",
            "The density is a sum of terms that are not negative. Their integrals give the "
            "weights.",
        )
        return replace(with_first(unit, found), mass=lambda: total)

    def as_chain(self) -> Unit | None:
        """Integrate one variable out, and draw it last, given the others."""
        needs_chain = (
            bool(self.problem.parameters)
            or self.problem.discrete
            or len(self.limits) > boxes.MOST_VARIABLES
        )
        if not needs_chain and _is_intricate(self.expr):
            with suppress(UnsupportedError):
                return self.as_boxes()  # the rules would search long, and seldom succeed
        slow = None
        for limit in self.limits[:_MOST_ELIMINATED] if len(self.limits) > 1 else ():
            others = [other for other in self.limits if other is not limit]
            if sp.Tuple(*others).has(limit[0]):
                continue
            try:
                rest = self.part(sp.S.One, others)
                ranges = support_relations(rest)
                own, free = (
                    sp.Mul(*(f for f in _factors(self.expr) if f.has(limit[0]) == side))
                    for side in (True, False)
                )
                if len(self.limits) > boxes.MOST_VARIABLES and _is_intricate(own):
                    continue  # the marginals would grow ever harder, and the refusal be slow
                conditional = given_more(self.part(own, [limit]), ranges)
                marginal = self.part(
                    free * self._same_symbols(conditional.normalizer(timeout=0)), others
                )
                last = self.link(conditional, 2, *ranges)
                unit = self.chained([self.link(marginal, 1), last])
            except SymsampleError:
                continue
            found = step("Marginal", "Integrating ", limit[0], " out leaves ", marginal.expr, ".")
            if unit.guarantee == "proved":
                return with_first(unit, found)
            slow = slow or with_first(unit, found)
        if slow and not needs_chain:
            try:
                return self.as_boxes()  # proved, and faster than the adaptive method
            except UnsupportedError:
                return slow
        return slow

    def as_table(self) -> Unit | None:
        if not self.problem.discrete or self.problem.parameters:
            return None
        return lattice.plan(self.prefix, self.problem)

    def _same_symbols(self, expr: sp.Expr) -> sp.Expr:
        own = {symbol.name: symbol for symbol in (*self.variables, *self.problem.parameters)}
        return expr.xreplace({symbol: own[symbol.name] for symbol in expr.free_symbols})

    def as_boxes(self) -> Unit:
        if self._no_boxes:
            raise self._no_boxes
        if (
            self.problem.discrete
            or self.problem.parameters
            or len(self.limits) > boxes.MOST_VARIABLES
        ):
            why = (
                "it is discrete"
                if self.problem.discrete
                else "it has parameters"
                if self.problem.parameters
                else f"it has {len(self.limits)} variables"
            )
            raise UnsupportedError(
                "the density is not normal or a product, and no variable can be integrated out. "
                f"Boxes take continuous densities in up to four variables, but {why}. Write it as "
                "a chain with compose, or give parameters values with subs."
            )
        try:
            return boxes.plan(self.prefix, self.expr, self.limits, self.problem.written)
        except UnsupportedError as error:
            self._no_boxes = error
            raise


def _is_intricate(expr: sp.Expr) -> bool:
    """Whether it has a switch, or a function or root of several variables inside a function."""
    inner = (
        part for call in expr.atoms(sp.Function) for part in sp.preorder_traversal(call.args[0])
    )
    return bool(expr.has(sp.Piecewise, sp.Abs, sp.Min, sp.Max, sp.sin, sp.cos)) or any(
        (part.is_Function or (part.is_Pow and not part.exp.is_Integer))
        and len(part.free_symbols) > 1
        for part in inner
    )


def _factors(expr: sp.Expr) -> Iterator[sp.Expr]:
    for factor in sp.Mul.make_args(expr):
        if isinstance(factor, sp.exp):
            yield from map(sp.exp, sp.Add.make_args(factor.args[0]))
        elif (
            factor.is_Add
            and sp.count_ops(factor) < 30
            and (split := sp.factor_terms(factor)).is_Mul
        ):
            yield from split.args
        else:
            yield factor
