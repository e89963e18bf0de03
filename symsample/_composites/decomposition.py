"""The identities that take a density in several variables apart."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import sympy as sp
from flint import arb

from symsample._audit.typed import NoValue
from symsample._composites.audit import (
    Formula,
    audit_parts,
    parameter_places,
    places_in,
    product_of,
    sum_of,
    truth_of,
)
from symsample._composites.conditions import given_more, support_relations
from symsample._composites.constants import without_constant
from symsample._composites.regions import in_order, is_nonnegative_on, stretched
from symsample._composites.units import words_for
from symsample._density import Density
from symsample._derive.assumptions import Assumptions
from symsample._derive.measured import expanded, operations
from symsample._enclose.precision import working_precision
from symsample._joint.products import in_floats
from symsample._methods.peak import as_float
from symsample._model.budget import SECOND, attempt, seen_through
from symsample._model.description import pose_joint
from symsample._model.errors import InvalidDensityError, SymsampleError, UnsupportedError
from symsample._model.literals import exact
from symsample._model.steps import step
from symsample._nesting import boxes, gaussian
from symsample._nesting.combine import Link, chain, listed, mix, with_first
from symsample._nesting.truth import Named, Place
from symsample._nesting.unit import Body, Unit

_MOST_TERMS = 40
_MOST_ELIMINATED = 8


class Joint:
    """A density, less its factors in the parameters alone. `compile_part` makes the parts."""

    def __init__(
        self,
        density: Density,
        prefix: str,
        certain: Sequence[sp.Basic],
        compile_part: Callable[..., Unit],
    ) -> None:
        self._whole, self._outer_prefix = pose_joint(density._description), prefix
        self.problem, self._constant = without_constant(self._whole)
        self.density, self._certain, self._compile_part = density, certain, compile_part
        self.prefix = f"{prefix}core_" if density.parameters else prefix
        self.expr, self.limits = self.problem.expr, self.problem.limits
        self.variables, self.parameters = [x for x, _, _ in self.limits], self.problem.parameters
        self.obstacle: UnsupportedError | None = None  # what stopped a chain half way
        self.truth = self._constant.taken_off(truth_of(density))

    def with_all_parameters(self, unit: Unit) -> Unit:
        """Take the parameters that cancelled too, and test the density's own relations."""
        whole = self._whole
        if not whole.parameters:
            is_whole = self._constant.whole == 1
            return unit if is_whole else replace(unit, mass=None, estimate_mass=None)
        body = Body(self._outer_prefix, (symbol.name for symbol in whole.parameters))
        sure = {str(relation) for relation in self._certain}
        body.assume(whole.parameters, [r for r in whole.relations if str(r) not in sure])
        is_proved = self._constant.require_positive(body)
        call = f"{unit.draw}({', '.join([body.size, 'rng', *body.arguments_of(unit)])})"
        return replace(
            unit,
            prefix=body.prefix,
            parameters=body.parameters,
            guarantee=unit.guarantee if is_proved else "checked",
            blocks=(*unit.blocks, *body.blocks("With all the parameters.", call)),
            mass=None,
            estimate_mass=None,
        )

    def fresh(self, name: str, **facts: bool) -> sp.Symbol:
        """A symbol that is named like none of the density's."""
        taken = {symbol.name for symbol in (*self.variables, *self._whole.parameters)}
        return self.fresh(f"{name}_", **facts) if name in taken else sp.Symbol(name, **facts)

    def part(self, expr: sp.Expr, limits: Sequence[Any]) -> Density:
        """A density over some of the variables, with the relations that bear on it."""
        symbols, relations = sp.Tuple(expr, *limits).free_symbols, self.problem.relations
        for _ in relations:
            symbols = symbols.union(*(r.free_symbols for r in relations if r.has(*symbols)))
        assume = [r for r in relations if r.free_symbols <= symbols]
        return Density(in_floats(expr), *limits, assume=assume, discrete=self.problem.discrete)

    def link(self, density: Density, k: int, *certain: sp.Basic) -> Link:
        """The k-th part, compiled."""
        prefix = f"{self.prefix}part{k}_"
        unit = self._compile_part(density, prefix, certain=(*self._certain, *certain))
        return Link(unit, density.variables, words_for(density))

    def chained(self, links: Sequence[Link], maps: Mapping[str, sp.Expr] | None = None) -> Unit:
        """The parts in turn. `maps` gives the variables that they do not draw themselves."""
        results = [(v, (maps or {}).get(v.name, v)) for v in self.variables]
        return chain(self.prefix, links, results, "composition")

    @cached_property
    def settings(self) -> list[Place]:
        """Values of the parameters, for audits."""
        return parameter_places(self._whole.parameters, self._whole.relations)

    def _is_sum_of(self, parts: Formula) -> bool:
        """The audit. A way that fails it does not apply."""
        return audit_parts(self.truth, parts, self.problem, self.settings)

    def as_gaussian(self) -> Unit | None:
        """A quadratic form on all of space."""
        if self.problem.discrete or any(limit[1:] != (-sp.oo, sp.oo) for limit in self.limits):
            return None
        if (form := gaussian.quadratic_form(self.expr, self.variables)) is None:
            return None
        if form[0].free_symbols or form[1].free_symbols:
            x = sp.Matrix(self.variables)
            if not self._is_sum_of(Named(sp.exp(form[1].dot(x) - x.dot(form[0] * x) / 2))):
                return None
        return gaussian.from_form(self.prefix, *form, self.truth)

    def as_product(self) -> Unit | None:
        """Factors that share no variable."""
        factors = list(_factors(self.expr))
        groups = [{variable} for variable in self.variables]
        for tie in (*factors, *(sp.Tuple(*limit) for limit in self.limits)):
            tied = [group for group in groups if not group.isdisjoint(tie.free_symbols)]
            groups = [g for g in groups if g not in tied] + [set().union(*tied)] * bool(tied)
        if len(groups) == 1:
            return None
        groups.sort(key=lambda group: min(map(self.variables.index, group)))
        links, parts, sign = [], [], 1
        for k, group in enumerate(groups, 1):
            own = [f for f in factors if f.free_symbols & group]
            own += [f for f in factors if k == 1 and not f.has(*self.variables)]
            limits = [limit for limit in self.limits if limit[0] in group]
            try:
                links.append(self.link(part := self.part(sign * sp.Mul(*own), limits), k))
                sign = 1
            except InvalidDensityError as error:
                # A factor that is negative throughout hands its sign to the next.
                if k == len(groups):
                    raise
                try:
                    links.append(self.link(part := self.part(-sign * sp.Mul(*own), limits), k))
                except InvalidDensityError:
                    raise error from None
                sign = -1
            parts.append(truth_of(part))
        if not self._is_sum_of(product_of(*parts)):
            return None
        words = f"The density is a product of {len(links)} factors that share no variable."
        unit = replace(self.chained(links), mass=_product_of_masses(links))
        return with_first(unit, step("Independence", words))

    def as_sum(self) -> Unit | None:
        """Terms that are densities, each a Gaussian or a product."""
        terms = sp.Add.make_args(self.expr)
        if len(terms) == 1 and (sums := [f for f in sp.Mul.make_args(self.expr) if f.is_Add]):
            terms = tuple(self.expr / sums[0] * term for term in sums[0].args)
        if self.parameters or not 1 < len(terms) <= _MOST_TERMS:
            return None
        parts, links, weights = [self.part(term, self.limits) for term in terms], [], []
        try:
            for k, part in enumerate(parts, 1):
                prefix = f"{self.prefix}part{k}_"
                if len(self.variables) == 1:
                    unit: Unit | None = self._compile_part(part, prefix)
                else:
                    inner = Joint(part, prefix, (), self._compile_part)
                    unit = inner.as_gaussian() or inner.as_product()
                    unit = unit and inner.with_all_parameters(unit)
                with working_precision():
                    if unit is None or unit.mass is None or not (weight := unit.mass()) > 0:
                        return None
                links.append(Link(unit, part.variables, words_for(part)))
                weights.append(weight)
        except SymsampleError:
            return None  # a term that is negative somewhere, or not integrable alone
        if not self._is_sum_of(sum_of(*map(truth_of, parts))):
            return None
        with working_precision():
            total = sum(weights, arb(0))
            unit = mix(self.prefix, links, [as_float(weight / total) for weight in weights])
        words = (
            "The density is a sum of terms that are not negative. Their integrals give the weights."
        )
        return replace(with_first(unit, step("Mixture", words)), mass=lambda: total)

    def _inner_limits(self) -> Iterator[tuple[Any, list[Any]]]:
        """Each limit whose variable no other limit uses, with the others."""
        for limit in self.limits if len(self.limits) > 1 else ():
            others = [other for other in self.limits if other is not limit]
            if not sp.Tuple(*others).has(limit[0]):
                yield limit, others

    def as_stretched(self) -> Unit | None:
        """A variable whose position within its limits is independent of the other variables."""
        for limit, others in () if self.problem.discrete else self._inner_limits():
            x, t = limit[0], self.fresh(f"{limit[0].name}_place")
            if (found := stretched(_factors(self.expr), limit, others, t)) is None:
                continue
            known = Assumptions(
                found.width.free_symbols & set(self.parameters), self.problem.relations
            )
            if found.end == 1 and not is_nonnegative_on(found.width, others, known):
                continue
            rest, own = self.part(found.rest, others), self.part(found.own, [(t, 0, found.end)])
            position = Named((x - found.origin) / found.width)

            def changed(place: Place, law: Density = own, at: Named = position) -> arb | NoValue:
                value = at(place, 100)
                name = law.variables[0].name
                return (
                    value if isinstance(value, NoValue) else truth_of(law)({**place, name: value})
                )

            if not self._is_sum_of(
                product_of(truth_of(rest), changed, Named(1 / abs(found.width)))
            ):
                continue
            try:
                links = [self.link(own, 2), self.link(rest, 1)][::-1]
            except SymsampleError:
                return None  # the other ways can say what is wrong in the user's own terms
            # Rounding can take a width just below 0.
            width = sp.Max(0, found.width) if found.width.is_Add else found.width
            unit = self.chained(links, {x.name: found.origin + width * t})
            words = (" within its limits is independent of the rest, whose density is ", rest.expr)
            how = step("Marginal", "The position of ", x, *words, ".")
            return with_first(replace(unit, mass=_product_of_masses(links)), how)
        return None

    def as_sorted(self) -> Unit | None:
        """A symmetric density on the region where the variables are in order."""
        if self.problem.discrete or (found := in_order(self.expr, self.limits)) is None:
            return None
        order, lo, hi = found
        cube = self.part(self.expr, [(x, lo, hi) for x in self.variables])

        def reversed_place(place: Place) -> arb | NoValue:
            values = [place[x.name] for x in order]
            mirrored = {x.name: value for x, value in zip(order, values[::-1], strict=True)}
            return truth_of(cube)({**place, **mirrored}) if values == sorted(values) else arb(0)

        if not self._is_sum_of(reversed_place):
            return None
        try:
            inner = self.link(cube, 1).unit
        except SymsampleError:
            return None
        body = Body(self.prefix, inner.parameters)
        call = f"{inner.draw}({', '.join([body.size, 'rng', *body.arguments_of(inner)])})"
        result = f"np.sort({call}, axis=0)[{[order.index(x) for x in self.variables]}]"
        words = "The density is symmetric, so draws without the order are sorted into "
        mass, count = inner.mass, math.factorial(len(order))
        return replace(
            inner,
            prefix=self.prefix,
            method="composition",
            blocks=(*inner.blocks, *body.blocks("Draws in order.", result)),
            steps=(step("Order", words, *listed(order, " < "), "."), *inner.steps),
            mass=mass and (lambda: mass() / count),
            estimate_mass=None,
        )

    def chains(self) -> Iterator[Unit]:
        """For each variable that can be integrated out, the marginal and then that variable."""
        inner = list(self._inner_limits())[:_MOST_ELIMINATED]
        for k, (limit, others) in enumerate(inner):
            if any(self._are_alike(limit, earlier) for earlier, _ in inner[:k]):
                continue  # it would fare as its twin did
            own, free = (
                sp.Mul(*(f for f in _factors(self.expr) if f.has(limit[0]) == side))
                for side in (True, False)
            )
            if len(self.limits) > boxes.MOST_VARIABLES and is_intricate(own):
                continue  # the marginals would grow ever harder, and the refusal be slow
            values = map(
                Named(own), places_in(self.problem, self.settings[0] if self.settings else {})
            )
            if next((v < 0 for v in values if not (isinstance(v, NoValue) or v.is_zero())), False):
                own, free = -own, -free  # both are negative, as with the factor log(u)*log(v)
            try:
                ranges = support_relations(self.part(sp.S.One, others))
                conditional = given_more(self.part(own, [limit]), ranges)
                integral = _in_one_integral(self._same_symbols(conditional.normalizer(timeout=0)))
                if not self.parameters and _cancels_in_a_tail(integral):
                    continue
                marginal = self.part(free * integral, others)
                parts = product_of(truth_of(marginal), truth_of(conditional), Named(1 / integral))
                if not self._is_sum_of(parts):
                    continue
                finish = partial(self._in_two_steps, marginal, conditional, ranges)
                # The hard part is done, and a family has budgets of its own.
                unit = seen_through(finish) if len(others) == 1 else finish()
            except SymsampleError:
                continue
            found = step("Marginal", "Integrating ", limit[0], " out leaves ", marginal.expr, ".")
            yield from [with_first(unit, found)] if unit else []

    def _are_alike(self, first: Any, second: Any) -> bool:
        swap = {first[0]: second[0], second[0]: first[0]}
        return bool(first[1:] == second[1:] and self.expr.xreplace(swap) == self.expr)

    def _in_two_steps(
        self, first: Density, second: Density, ranges: Sequence[sp.Basic]
    ) -> Unit | None:
        try:
            last = self.link(second, 2, *ranges)
        except UnsupportedError as error:
            self.obstacle = UnsupportedError(
                f"{second.variables[0]} can be integrated out, but its law given the other "
                f"variables cannot be drawn: {error}"
            )
            return None
        seconds = 1.5 if len(first.variables) == 1 else math.inf
        link = attempt(lambda: self.link(first, 1), seconds * SECOND)
        return link and self.chained([link, last])

    def _same_symbols(self, expr: sp.Expr) -> sp.Expr:
        own = {symbol.name: symbol for symbol in (*self.variables, *self._whole.parameters)}
        return exact(expr).xreplace({symbol: own[symbol.name] for symbol in expr.free_symbols})


def _product_of_masses(links: Sequence[Link]) -> Callable[[], arb] | None:
    masses = [link.unit.mass for link in links if link.unit.mass]
    return (lambda: math.prod(mass() for mass in masses)) if len(masses) == len(links) else None


def _in_one_integral(expr: sp.Expr) -> sp.Expr:
    """Exponential integrals of whole orders cancel, if they do, once all are of the first."""

    def lowered(order: int, z: sp.Expr) -> sp.Expr:
        """uppergamma(-order, z), by parts."""
        return (sp.exp(-z) / z**order - lowered(order - 1, z)) / order if order else -sp.Ei(-z)

    calls = {}
    for call in expr.atoms(sp.uppergamma, sp.expint):
        order, z = call.args
        depth = order - 1 if isinstance(call, sp.expint) else -order
        if depth.is_Integer and 0 <= depth <= 12:
            calls[call] = lowered(int(depth), z) * z ** (depth if call.func is sp.expint else 0)
    shorter = expanded(expr.xreplace(calls)) if calls else expr
    return expr if shorter.has(sp.Ei) else shorter


def _cancels_in_a_tail(expr: sp.Expr) -> bool:
    """Whether it has exp(z)*Ei(-z), whose enclosures are loose and slow for large z."""
    return any(expr.has(sp.exp(-call.args[0])) for call in expr.atoms(sp.Ei))


def is_intricate(expr: sp.Expr) -> bool:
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
            factor.is_Add and operations(factor) < 30 and (split := sp.factor_terms(factor)).is_Mul
        ):
            yield from split.args
        else:
            yield factor
