"""Signs of expressions in parameters, proved from their assumptions and relations.

The allowed region is written in free positive symbols: a > 1 becomes a = 1 + p, and 0 < b < r
becomes b = r*q/(1 + q). A sign is then often plain from the coefficients. A relation that cannot
be written so is left out, which widens the region and keeps every proof valid.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice, permutations, product
from typing import NamedTuple, TypeAlias

import sympy as sp

from symsample._derive import measured
from symsample._derive.samples import edge_samples, holds_at, ordinary_samples
from symsample._derive.signs import (
    ANY,
    NONNEGATIVE,
    NONZERO,
    POSITIVE,
    SIGNS_OF,
    Signs,
    evident_signs,
    own_signs,
    power_signs,
    product_signs,
    with_inert_extremes,
)
from symsample._model.budget import SECOND, attempt, charge
from symsample._model.literals import Literal

Substitution: TypeAlias = dict[sp.Symbol, sp.Expr]

_MOST_FACES = 64
_WORK_FOR_A_SIGN = 0.3 * SECOND


class Fact(NamedTuple):
    """`expr` takes only these signs."""

    expr: sp.Expr
    signs: Signs


class Bound(NamedTuple):
    """One end of a symbol's range."""

    value: sp.Expr
    strict: bool


class Assumptions:
    """What is known of real symbols: their own SymPy assumptions, and relations."""

    def __init__(self, symbols: Iterable[sp.Symbol], relations: Iterable[sp.Basic] = ()) -> None:
        self.relations = tuple(dict.fromkeys(r for r in relations if r is not sp.true))
        mentioned = {s for relation in self.relations for s in relation.free_symbols}
        self.symbols = tuple(sorted({*symbols, *mentioned}, key=sp.default_sort_key))
        self._known: dict[sp.Expr, Signs] = {}
        self._subsets: dict[frozenset[sp.Symbol], Assumptions] = {}

    def given(self, *relations: sp.Basic) -> "Assumptions":
        """These assumptions and more."""
        return Assumptions(self.symbols, (*self.relations, *relations))

    def signs(self, expr: sp.Expr) -> Signs:
        """The signs that `expr` may take, wherever it is finite and real."""
        expr = sp.S(expr)
        if expr not in self._known:
            if expr.free_symbols:
                _ = self._faces  # no single question pays for these
            unwrapped = expr.xreplace({a: a.value for a in _safe_literals(expr)})
            self._known[expr] = attempt(lambda: self._signs(unwrapped), _WORK_FOR_A_SIGN) or ANY
        return self._known[expr]

    def sign(self, expr: sp.Expr) -> int | None:
        """-1, 0 or 1 if that is proved, else None."""
        signs = self.signs(expr)
        return next(iter(signs)) if len(signs) == 1 else None

    def compare(self, first: sp.Expr, second: sp.Expr) -> int:
        """The sign of first - second, or 0 where that is not proved."""
        return self.sign(first - second) or 0

    def holds(self, relation: sp.Basic) -> bool | None:
        """True or False if that is proved of a relation, else None."""
        if relation in (sp.true, sp.false):
            return bool(relation)
        if isinstance(relation, sp.And | sp.Or):
            decisive, answers = isinstance(relation, sp.Or), [self.holds(r) for r in relation.args]
            return decisive if decisive in answers else None if None in answers else not decisive
        if not relation.is_Relational:
            return None
        signs, wanted = self.signs(relation.lhs - relation.rhs), SIGNS_OF[relation.rel_op]
        return True if signs <= wanted else None if signs & wanted else False

    def range_of(self, symbol: sp.Symbol) -> tuple[Bound, Bound]:
        """The ends of a symbol's range, in the other symbols."""
        facts = [fact for fact in self._facts if fact.expr.has(symbol)]
        others = [r for r in self.relations if not r.has(symbol)]
        lower, upper, _ = _bounds(symbol, facts, Assumptions(set(self.symbols) - {symbol}, others))
        return lower or Bound(-sp.oo, True), upper or Bound(sp.oo, True)

    def samples(self, count: int) -> list[Substitution]:
        """Up to `count` allowed values, the same every time. The first lies near 1.

        They are short fractions, mostly between 1/8 and 8, which are safe in exponents.
        """
        return ordinary_samples(self._faces, self.allows, count)

    @cached_property
    def edge_samples(self) -> list[Substitution]:
        """Allowed values on and beside every edge of the region, and from 1e-6 to 1e6.

        They are rational but not safe in exponents: shield them, or evaluate with balls.
        """
        return edge_samples(self._faces, self.allows) if self.symbols else []

    def allows(self, point: Substitution) -> bool:
        """Whether numbers for all the symbols are shown to meet every assumption."""
        for symbol, value in point.items():
            wanted = symbol.assumptions0.items()
            if not value.is_real or any(getattr(value, f"is_{k}") is (not v) for k, v in wanted):
                return False
        return all(holds_at(relation, point) for relation in self.relations)

    @cached_property
    def _facts(self) -> list[Fact]:
        facts = [fact for relation in self.relations for fact in _read(relation)]
        for symbol in self.symbols:
            if (own := own_signs(symbol)) != ANY:
                facts.append(Fact(symbol, own))
        return [_for_integers(fact) for fact in facts]

    @cached_property
    def _faces(self) -> list[Substitution]:
        """Parametrisations of the region's interior, then of the boundaries that belong to it."""
        best: tuple[int, list[list[sp.Expr]], Sequence[sp.Symbol]] | None = None
        for order in islice(permutations(self.symbols), 24):
            loss, options = self._parametrise(order)
            if best is None or loss < best[0]:
                best = (loss, options, order)
            if not loss:
                break
        assert best is not None
        faces = []
        for choice in islice(product(*best[1]), _MOST_FACES + 1):
            face: Substitution = {}
            for symbol, value in zip(best[2], choice, strict=True):
                face[symbol] = value.xreplace(face)
            faces.append({symbol: face[symbol] for symbol in self.symbols})
        return (
            faces if len(faces) <= _MOST_FACES else [{s: _free(s, real=True) for s in self.symbols}]
        )

    def _parametrise(self, order: Sequence[sp.Symbol]) -> tuple[int, list[list[sp.Expr]]]:
        """For each symbol, its forms in the earlier ones; and how much that leaves unsaid."""
        loss, options = 0, []
        for k, symbol in enumerate(order):
            earlier = set(order[:k])
            facts = [
                fact
                for fact in self._facts
                if fact.expr.has(symbol) and fact.expr.free_symbols <= earlier | {symbol}
            ]
            before = self._among(frozenset(earlier))
            lower, upper, unused = _bounds(symbol, facts, before)
            loss += unused
            w = _free(symbol, positive=True)
            if lower and upper:
                loss += not before.signs(upper.value - lower.value) <= NONNEGATIVE
                inside = (lower.value + upper.value * w) / (1 + w)
            else:
                inside = lower.value + w if lower else upper.value - w if upper else None
            ends = [bound.value for bound in (lower, upper) if bound and not bound.strict]
            options.append([_free(symbol, real=True) if inside is None else inside, *ends])
        return loss, options

    def _among(self, symbols: frozenset[sp.Symbol]) -> "Assumptions":
        """The assumptions on some of the symbols. All subsets share one table, to be made once."""
        if symbols not in self._subsets:
            subset = Assumptions(symbols, (r for r in self.relations if r.free_symbols <= symbols))
            subset._subsets, self._subsets[symbols] = self._subsets, subset
        return self._subsets[symbols]

    def _signs(self, expr: sp.Expr) -> Signs:
        if expr.is_infinite:
            return frozenset({1 if expr is sp.oo else -1}) if expr in (sp.oo, -sp.oo) else ANY
        if not expr.free_symbols:
            return evident_signs(expr)
        signs: Signs = frozenset()
        inert = with_inert_extremes(expr, self.signs)
        # Faces that differ only in other symbols ask the same question.
        symbols = [symbol for symbol in self.symbols if symbol in expr.free_symbols]
        for values in dict.fromkeys(tuple(face[s] for s in symbols) for face in self._faces):
            charge(expr, 8)
            signs |= evident_signs(inert.xreplace(dict(zip(symbols, values, strict=True))))
            if signs == ANY:
                break
        if len(signs) > 1 and measured.operations(expr) < 60:
            signs &= self._from_facts(measured.factored(expr) if expr.is_Add else expr)
        return signs or ANY

    def _from_facts(self, expr: sp.Expr) -> Signs:
        """Match factors with the relations themselves, for those that were left out."""
        if expr.is_Mul:
            return product_signs(self.signs(factor) for factor in expr.args)
        if expr.is_Pow and expr.exp.is_number:
            return power_signs(self.signs(expr.base), expr.exp)
        signs = ANY
        for fact in self._facts:
            if fact.expr.free_symbols == expr.free_symbols:
                ratio = measured.cancelled(expr / fact.expr)
                if ratio.is_Rational:
                    signs &= product_signs([evident_signs(ratio), fact.signs])
        return signs


def _safe_literals(expr: sp.Expr) -> set[Literal]:
    """The literals that are safe to unwrap, being in no exponent."""
    shielded = {a for power in expr.atoms(sp.Pow) for a in power.exp.atoms(Literal)}
    shielded |= {a for call in expr.atoms(sp.Function) for a in call.atoms(Literal)}
    return set(expr.atoms(Literal)) - shielded


def _free(symbol: sp.Symbol, **assumptions: bool) -> sp.Symbol:
    return sp.Symbol(f" {symbol.name} {getattr(symbol, 'dummy_index', '')}", **assumptions)


def _read(relation: sp.Basic) -> Iterator[Fact]:
    if isinstance(relation, sp.And):
        for part in relation.args:
            yield from _read(part)
    elif relation.is_Relational and not (relation.lhs.is_infinite or relation.rhs.is_infinite):
        expr, signs = relation.lhs - relation.rhs, frozenset(SIGNS_OF[relation.rel_op])
        yield Fact(expr, signs)
        if relation.rel_op in ("<", "<=", ">", ">="):
            small, large = relation.lts, relation.gts
            strict = POSITIVE if relation.rel_op in "<>" else NONNEGATIVE
            if small.is_Pow and small.exp == 2 and large.is_positive:
                small, large = sp.Abs(small.base, evaluate=False), sp.sqrt(large)
            if isinstance(small, sp.Abs):
                yield from (Fact(large + side * small.args[0], strict) for side in (1, -1))


def _for_integers(fact: Fact) -> Fact:
    if fact.expr.is_integer and len(fact.signs) == 1 and 0 not in fact.signs:
        (side,) = fact.signs
        return Fact(fact.expr - side, fact.signs | {0})
    return fact


def _bounds(
    symbol: sp.Symbol, facts: Iterable[Fact], before: Assumptions
) -> tuple[Bound | None, Bound | None, int]:
    """The tightest lower and upper bound among the linear facts, and how many go unused."""
    best: dict[int, Bound] = {}
    unused = 0
    for expr, signs in facts:
        slope = measured.derivative(expr, symbol)
        side = None if slope.has(symbol) or signs == NONZERO else before.sign(slope)
        if not side:
            unused += 1
            continue
        bound = Bound(measured.expanded(-expr.xreplace({symbol: 0}) / slope), 0 not in signs)
        for end in {side * sign for sign in signs if sign} or {1, -1}:
            gap = before.signs(end * (bound.value - best[end].value)) if end in best else POSITIVE
            if gap == {0}:
                best[end] = Bound(bound.value, bound.strict or best[end].strict)
            elif gap <= NONNEGATIVE:
                best[end] = bound
            elif 1 in gap:
                unused += 1
    return best.get(1), best.get(-1), unused
