"""Limits: reading them, checking them, and the intervals that they mean."""

from collections.abc import Iterable, Sequence
from functools import cmp_to_key
from itertools import pairwise
from typing import TypeAlias

import sympy as sp

from symsample._model.decimals import plain_numbers
from symsample._model.errors import InvalidDensityError, UnsupportedError
from symsample._model.inputs import as_expression, sign_of_gap, symbol_named
from symsample._model.literals import exact
from symsample._model.tokens import is_name, spelt_out

Limit: TypeAlias = tuple[sp.Basic, ...]  # (x, lo, hi) or (x, Set)
Ends: TypeAlias = tuple[sp.Expr, sp.Expr]

_FORMS = "Write (x, lo, hi), (x, Set) or a bare x."


def variable_of(limit: object, symbols: Iterable[sp.Symbol]) -> sp.Symbol:
    """The variable of a limit as given; a name means the one of `symbols` that has it."""
    variable = _parts(limit)[0]
    if isinstance(variable, str) and is_name(name := variable.strip()):
        known = symbol_named(name, symbols)
        return sp.Symbol(spelt_out(name)) if known is None else known
    if not isinstance(variable, sp.Symbol):
        raise InvalidDensityError(
            f"the limits {limit!r} do not start with a variable, a symbol or its name. {_FORMS}"
        )
    return variable


def read_limit(limit: object, variable: sp.Symbol, symbols: Iterable[sp.Symbol]) -> Limit:
    """A limit as `(x, lo, hi)` or `(x, Set)`, in SymPy objects."""
    known = tuple(symbols)
    match _parts(limit)[1:]:
        case ():
            return (variable, *_declared_ends(variable))
        case (sp.Set() as region,):
            return (variable, region)
        case (lo, hi):
            return (
                variable,
                as_end(lo, f"the lower limit of {variable}", known),
                as_end(hi, f"the upper limit of {variable}", known),
            )
    raise InvalidDensityError(f"the limits {limit!r} are malformed. {_FORMS}")


def as_end(value: object, role: str, symbols: Iterable[sp.Symbol]) -> sp.Expr:
    """`value` as a real or infinite end of an interval."""
    end = plain_numbers(as_expression(value, role, symbols))
    if end.is_extended_real is False or end.has(sp.I):
        raise InvalidDensityError(f"{role} is complex: {end}. Give a real value.")
    return end


def check_limits(limits: Sequence[Limit], *, discrete: bool) -> None:
    """Refuse limits that are circular, reversed, empty or against a variable's assumptions."""
    variables = [limit[0] for limit in limits]
    for index, limit in enumerate(limits):
        variable, earlier = limit[0], set(variables[: index + 1])
        if variable in variables[:index]:
            raise InvalidDensityError(f"{variable} has limits twice. Give them once.")
        if used := earlier & sp.Tuple(*limit[1:]).free_symbols:
            raise InvalidDensityError(
                f"the limits of {variable} depend on {min(map(str, used))}. Limits may depend "
                "only on parameters and on variables that come later."
            )
        if len(limit) == 3:
            _check_order(variable, limit[1], limit[2], discrete=discrete)
        if len(limit) == 3 or not discrete:
            _check_declared(variable, intervals_of(limit))


def intervals_of(limit: Limit) -> tuple[Ends, ...]:
    """The intervals of a continuous variable, disjoint and ascending."""
    if len(limit) == 3:
        return ((limit[1], limit[2]),)
    variable, region = limit
    intervals = _intervals_in(region)
    if not intervals:
        raise InvalidDensityError(
            f"the support of {variable}, {region}, holds no interval. Give limits with lo < hi, "
            "or discrete=True for a mass function."
        )
    intervals.sort(key=cmp_to_key(_compare_starts))
    for before, after in pairwise(intervals):
        if sign_of_gap(before[1], after[0]) not in (0, 1):
            raise UnsupportedError(
                f"the intervals of the support {region} cannot be put in order. Give their ends "
                "numbers, or write the gaps with Piecewise."
            )
    return tuple(intervals)


def integers_of(limit: Limit, k: sp.Symbol) -> tuple[tuple[Ends, ...], sp.Basic]:
    """Closed intervals around a discrete support, and the condition on k that picks it out."""
    if len(limit) == 3:
        return ((limit[1], limit[2]),), sp.true
    region = limit[1]
    if isinstance(region, sp.FiniteSet) and region and all(p.is_Integer for p in region):
        return tuple((point, point) for point in sorted(region)), sp.true
    return ((-sp.oo, sp.oo),), _membership(region, k)


def _membership(region: sp.Set, k: sp.Symbol) -> sp.Basic:
    if isinstance(region, sp.Union | sp.Intersection):
        join = sp.Or if isinstance(region, sp.Union) else sp.And
        return join(*(_membership(part, k) for part in region.args))
    if isinstance(region, sp.Complement):
        return _membership(region.args[0], k) & ~_membership(region.args[1], k)
    if isinstance(region, sp.Interval):
        return region.as_relational(k)
    if isinstance(region, sp.FiniteSet) and all(point.is_integer for point in region):
        return sp.Or(*(sp.Eq(k, point) for point in region))
    if _is_countable(region) and region and not isinstance(region, sp.FiniteSet):
        inside = sp.Interval(region.inf, region.sup).as_relational(k)
        if not isinstance(region, sp.Range) or abs(region.step) == 1:
            return inside
        member = region.inf if region.inf.is_finite else region.sup
        return inside & sp.Eq(sp.Mod(k - member, abs(region.step)), 0)
    raise UnsupportedError(
        f"the support {region} is not made of ranges of integers. For other values, use "
        "categorical."
    )


def truncated(limit: Limit, lo: sp.Expr, hi: sp.Expr, *, discrete: bool) -> Limit:
    """The part of a limit between `lo` and `hi`."""
    variable = limit[0]
    _check_order(variable, lo, hi, discrete=discrete)
    if discrete and len(limit) == 2:
        return (variable, exact(limit[1]) & sp.Interval(exact(lo), exact(hi)))
    cut = [(_larger(a, lo), _smaller(b, hi)) for a, b in intervals_of(limit)]
    kept = [ends for ends in cut if not _is_empty(*ends, discrete=discrete)]
    if not kept:
        raise InvalidDensityError(
            f"nothing of the support of {variable} lies between the limits {lo} and {hi}. "
            "Choose limits that overlap it."
        )
    if len(kept) == 1:
        return (variable, *kept[0])
    return (variable, sp.Union(*(sp.Interval.open(*map(exact, ends)) for ends in kept)))


def _parts(limit: object) -> tuple[object, ...]:
    if isinstance(limit, tuple | list | sp.Tuple) and len(limit) > 0:
        return tuple(limit)
    return (limit,)


def _declared_ends(variable: sp.Symbol) -> Ends:
    """All that a symbol's assumptions allow."""
    step = sp.S.One if variable.is_integer and variable.is_nonzero else sp.S.Zero
    return (
        step if variable.is_extended_nonnegative else -sp.oo,
        -step if variable.is_extended_nonpositive else sp.oo,
    )


def _intervals_in(region: sp.Set) -> list[Ends]:
    """Single points have no mass, so they are dropped, whether added or removed."""
    if isinstance(region, sp.Interval):
        return [(as_end(region.start, "a limit", ()), as_end(region.end, "a limit", ()))]
    if isinstance(region, sp.Union):
        return [ends for part in region.args for ends in _intervals_in(part)]
    if _is_countable(region):
        return []
    if isinstance(region, sp.Complement) and _is_countable(region.args[1]):
        return _intervals_in(region.args[0])
    raise UnsupportedError(
        f"the support {region} is not a finite union of intervals. Write it as one, or give "
        "wider limits and make the density zero elsewhere with Piecewise."
    )


def _compare_starts(a: Ends, b: Ends) -> int:
    return sign_of_gap(b[0], a[0]) or 0


def _is_countable(region: sp.Set) -> bool:
    return region is sp.S.EmptySet or isinstance(
        region, sp.FiniteSet | sp.Range | type(sp.S.Integers) | type(sp.S.Naturals)
    )


def _is_empty(lo: sp.Expr, hi: sp.Expr, *, discrete: bool) -> bool:
    sign = sign_of_gap(lo, hi)
    return sign == -1 or (sign == 0 and not (discrete and lo.is_finite))


def _check_order(variable: sp.Symbol, lo: sp.Expr, hi: sp.Expr, *, discrete: bool) -> None:
    if sign_of_gap(lo, hi) == -1:
        raise InvalidDensityError(
            f"the limits of {variable} are reversed: {lo} is above {hi}. Give the lower one first."
        )
    if _is_empty(lo, hi, discrete=discrete):
        raise InvalidDensityError(
            f"the support of {variable} is empty: both limits are {lo}. Give limits with lo < hi."
        )


def _check_declared(variable: sp.Symbol, intervals: Sequence[Ends]) -> None:
    # SymPy has already used the assumption, say to turn Abs(x) into x, so the formula
    # cannot be trusted beyond it.
    lo, hi = intervals[0][0], intervals[-1][1]
    if variable.is_extended_nonnegative and lo.is_extended_negative:
        declared, end = "negative", lo
    elif variable.is_extended_nonpositive and hi.is_extended_positive:
        declared, end = "positive", hi
    else:
        return
    raise InvalidDensityError(
        f"{variable} is declared never to be {declared}, but its limits reach {end}. Stop the "
        "limits at 0, or declare the symbol without that assumption."
    )


def _larger(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    sign = sign_of_gap(a, b)
    return sp.Max(a, b) if sign is None else b if sign > 0 else a


def _smaller(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    sign = sign_of_gap(a, b)
    return sp.Min(a, b) if sign is None else b if sign < 0 else a
