"""A user's formula at draws, also where a part of it leaves the range of doubles.

Doubles come first. Where a part overflows or underflows, the formula is walked again in signs and
logarithms. What that cannot settle is evaluated as typed, one draw at a time.
"""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb
from numpy.typing import NDArray
from scipy import special

from symsample._audit.typed import NoValue, Typed, decimal
from symsample._codegen.functions import function_source
from symsample._codegen.log_form import log_form
from symsample._codegen.module import run_module, with_kernels
from symsample._codegen.user_formulas import computed_form, formula_source
from symsample._enclose.precision import working_precision
from symsample._estimates.wide import Floats, Wide
from symsample._model.errors import UnsupportedError
from symsample._model.literals import readable
from symsample._model.wording import brief

Mask = NDArray[np.bool_]
Function = Callable[..., Any]

_LOG_RANGE = 690.0  # beyond this, a double is infinite or has lost digits, or soon will
_LOG_SMALLEST = -708.0
_LOG_NEGLIGIBLE = -600.0
_LEAST_USUAL = 1e-250
_MOST_CANCELLED = 1e-6
_MOST_TYPED_DRAWS = 100_000
_BREAKS = (sp.floor, sp.ceiling, sp.frac, sp.Mod, sp.sign, sp.Heaviside)
_WITH_LOG_FORMS = (sp.sinh, sp.cosh, sp.erfc, sp.besseli, sp.besselk)
_IN_GAMMAS = (sp.factorial, sp.binomial, sp.beta, sp.RisingFactorial, sp.FallingFactorial)


class _Part(NamedTuple):
    """A subexpression at each draw. The logarithm is NaN where it is not known."""

    sign: Floats
    log: Floats
    is_lost: Mask  # doubles went out of range somewhere in it
    is_ceiling: Mask  # a special function underflowed, and stands at the smallest double

    @property
    def value(self) -> Floats:
        return np.asarray(self.sign * np.exp(self.log))


class Values:
    """A formula as a function of columns of draws."""

    def __init__(
        self, expr: sp.Expr, variables: Sequence[sp.Symbol], *, is_whole: bool, has_atoms: bool
    ) -> None:
        self.expr, self.variables = expr, list(variables)
        self._is_whole, self._has_atoms = is_whole, has_atoms
        self._functions: dict[Any, Function] = {}
        self._cancels = False
        self.in_doubles(expr)  # so that a function that NumPy lacks is named before any draw

    def fit_for(self, columns: list[Any], n: int) -> "Values":
        """Itself; or a slow copy, if at these draws doubles err enough to show among n draws."""
        balls = [self._ball(point) for point in zip(*(c.tolist() for c in columns), strict=True)]
        with working_precision():
            is_known = np.array([isinstance(b, arb) and b.rel_accuracy_bits() >= 40 for b in balls])
            typed = np.array([float(b) if ok else 0 for b, ok in zip(balls, is_known, strict=True)])  # type: ignore[arg-type]
        is_known &= np.abs(typed) < 1e290
        found = self.at(columns, is_known)
        with np.errstate(all="ignore"):
            errors = np.abs(np.sign(found.digits) * np.exp(found.logs()) - typed)[is_known]
        if (errors <= 0.1 * np.abs(typed[is_known]).max(initial=1e-290) / math.sqrt(n)).all():
            return self
        if n > _MOST_TYPED_DRAWS:
            raise UnsupportedError(
                f"{brief(readable(self.expr))} cancels too much for doubles, and without them n is "
                f"limited to {_MOST_TYPED_DRAWS:,}. Write it so that no two large terms cancel."
            )
        slow = copy.copy(self)
        slow._cancels = True
        return slow

    def at(self, columns: list[Any], wanted: Mask | None = None) -> Wide:
        """The values: 0 where they are not `wanted`, and NaN where they are no finite reals."""
        if not self._is_whole:
            columns = [column.astype(np.float64, copy=False) for column in columns]
        if self._cancels:
            everywhere = np.ones(columns[0].size, bool) if wanted is None else wanted
            return self._with_typed(Wide(np.zeros(everywhere.size)), columns, everywhere)
        plain, has_faults = self._flagged(columns)
        values = Wide(plain if wanted is None or wanted.all() else np.where(wanted, plain, 0))
        if not has_faults and np.isfinite(plain).all():
            return values
        # As a rule the faults are those of a few extreme values, and the others need no walk.
        size = np.abs(plain)
        is_usual = (size > _LEAST_USUAL) & (size < 1 / _LEAST_USUAL)
        is_doubted = ~is_usual | self._flagged([column[is_usual] for column in columns])[1]
        places = np.flatnonzero(is_doubted if wanted is None else is_doubted & wanted)
        if not places.size:
            return values
        mended = self._mended(plain[places], [column[places] for column in columns])
        if mended.log_units is not None:
            values = Wide(values.digits.copy())
            values.put(places, mended.digits, mended.log_units)
        return values

    def _flagged(self, columns: list[Any]) -> tuple[Floats, bool]:
        """The values in doubles, and whether any part of any may have been out of range."""
        faults: list[str] = []
        with np.errstate(all="call", call=lambda fault, _: faults.append(fault)):
            plain = _run(self.in_doubles(self.expr), columns) if columns[0].size else np.empty(0)
        return plain, bool(faults) or self._has_silent_faults

    def _mended(self, plain: Floats, columns: list[Any]) -> Wide:
        with np.errstate(all="ignore"):
            part = _Walk(self, columns)[self.expr]
        values, needed = Wide(plain), part.is_lost | ~np.isfinite(plain)
        if not needed.any():
            return values
        is_zero = part.log == -np.inf
        is_known = (part.log < np.inf) & np.isfinite(part.sign) & part.is_lost
        is_known &= ~part.is_ceiling | (part.log < _LOG_NEGLIGIBLE)
        is_zero |= part.is_ceiling
        known = needed & is_known
        values.put(
            known, np.where(is_zero, 0, part.sign)[known], np.where(is_zero, 0, part.log)[known]
        )
        return self._with_typed(values, columns, needed & ~is_known)

    def _with_typed(self, values: Wide, columns: list[Any], places: Mask) -> Wide:
        found: dict[tuple[Any, ...], tuple[float, float]] = {}
        for index in np.flatnonzero(places).tolist():
            point = tuple(column[index].item() for column in columns)
            if point not in found:
                found[point] = self.as_typed(point)
            values.put(index, *found[point])
            if math.isnan(found[point][0]):
                break  # the caller stops at the first
        return values

    def as_typed(self, point: Sequence[Any]) -> tuple[float, float]:
        """The sign and the logarithm at one draw; a sign of NaN if it is no finite real there."""
        ball = self._ball(point)
        if ball is NoValue.NOT_REAL or ball is NoValue.SINGULAR:
            return math.nan, 0.0
        with working_precision():
            if not isinstance(ball, NoValue) and ball.rel_accuracy_bits() >= 40 and ball != 0:
                return 1.0 if ball > 0 else -1.0, float(abs(ball).log())
            if not isinstance(ball, NoValue) and abs(ball) < 1e-300:
                return 0.0, 0.0
        raise UnsupportedError(
            f"the formula could not be evaluated at the draw {list(point)}: it may be infinite or "
            "undefined there."
        )

    def _ball(self, point: Sequence[Any]) -> arb | NoValue:
        if not all(map(math.isfinite, point)):
            return NoValue.SINGULAR
        meant = [decimal(v) if self._has_atoms and isinstance(v, float) else v for v in point]
        return self._typed.ball(*meant, accuracy=40, most_bits=4400)

    @cached_property
    def _typed(self) -> Typed:
        return Typed(self.expr, self.variables)

    @cached_property
    def _has_silent_faults(self) -> bool:
        """SciPy's functions raise no flag, and nor does a constant that was rounded to 0."""
        parts = sp.preorder_traversal(self.expr)
        return any(
            _is_special(part) if part.free_symbols else _is_out_of_range(part) for part in parts
        )

    def in_doubles(self, expr: sp.Basic) -> Function:
        """A part of the formula, or a condition in it, as a function of the columns."""
        if expr not in self._functions:
            formula = expr if isinstance(expr, sp.Expr) else sp.Piecewise((1, expr), (0, True))
            if self._has_atoms and not self._is_whole:
                form = computed_form(formula, self.variables)
                source = function_source("f", self.variables, form, "")
            else:
                source = formula_source(
                    "f", self.variables, formula, self.variables * self._is_whole
                )
            self._functions[expr] = _defined_by(source)
        return self._functions[expr]

    def of_arguments(self, call: sp.Expr, *, in_logs: bool) -> Function:
        """The function that `call` applies, of those of its arguments that vary."""
        if (call, in_logs) not in self._functions:
            args = [sp.Dummy("z", real=True) if arg.free_symbols else arg for arg in call.args]
            own = [arg for arg in args if arg.free_symbols]
            general = call.func(*args, evaluate=False)
            if in_logs:
                source = function_source("f", own, log_form(general, lambda _: 0), "")
            else:
                source = formula_source("f", own, general, ())
            self._functions[call, in_logs] = _defined_by(source)
        return self._functions[call, in_logs]


def _defined_by(source: str) -> Function:
    function: Function = run_module(with_kernels([source]))["f"]
    return function


def _run(function: Function, columns: Sequence[Any]) -> Floats:
    try:
        values = np.asarray(function(*columns), np.float64)
    except FloatingPointError as error:
        raise UnsupportedError(f"{error}.") from None
    return values if values.shape == columns[0].shape else np.full(columns[0].shape, values)


def _is_special(expr: sp.Basic) -> bool:
    module = type(expr).__module__
    return module.startswith(("sympy.functions.special", "sympy.functions.comb")) and (
        not isinstance(expr, sp.Heaviside)
    )


def _constant(expr: sp.Basic) -> tuple[float, float]:
    """Its sign and logarithm."""
    ball = Typed(expr, ()).value()
    if isinstance(ball, NoValue):
        return math.nan, math.nan
    with working_precision():
        return (1 if ball > 0 else -1, float(abs(ball).log())) if ball != 0 else (0, -math.inf)


def _is_out_of_range(expr: sp.Basic) -> bool:
    return isinstance(expr, sp.Expr) and _LOG_RANGE < abs(_constant(expr)[1]) < math.inf


class _Walk(dict[sp.Basic, _Part]):
    """Each subexpression in signs and logarithms, computed on demand."""

    def __init__(self, values: Values, columns: list[Any]) -> None:
        super().__init__()
        self._values, self._columns = values, columns
        self._none = np.zeros(columns[0].size, bool)

    def __missing__(self, expr: sp.Basic) -> _Part:
        part = self._compute(expr)
        is_out = (np.abs(part.log) > _LOG_RANGE) & (part.log != -np.inf)
        self[expr] = part = part._replace(is_lost=part.is_lost | is_out)
        return part

    def _from(self, sign: Any, log: Any, *sources: _Part) -> _Part:
        is_lost = reduce(np.logical_or, (source.is_lost for source in sources), self._none)
        is_ceiling = reduce(np.logical_or, (source.is_ceiling for source in sources), self._none)
        return _Part(sign, log, is_lost, is_ceiling)

    def _plain(self, values: Floats, *sources: _Part) -> _Part:
        return self._from(np.sign(values), np.log(np.abs(values)), *sources)

    def _doubles(self, expr: sp.Basic) -> Floats:
        return _run(self._values.in_doubles(expr), self._columns)

    def _number(self, expr: sp.Basic) -> Floats:
        """As a double, with all its digits unless some part of it went out of range."""
        part = self[expr]
        if part.is_lost.all():
            return part.value
        return np.where(part.is_lost, part.value, self._doubles(expr))

    def _compute(self, expr: Any) -> _Part:
        if not expr.free_symbols:
            sign, log = (np.full(self._none.size, float(fact)) for fact in _constant(expr))
            return self._from(sign, log)
        if expr.is_Symbol:
            return self._plain(self._doubles(expr))
        if expr.is_Piecewise:
            return self._cases(expr)
        if isinstance(expr, _IN_GAMMAS):
            return self._count(expr)
        if not all(isinstance(arg, sp.Expr) for arg in expr.args):  # hyper has lists
            return self._special(self._doubles(expr))
        parts = [self[arg] for arg in expr.args]
        if expr.is_Mul:
            sign = reduce(np.multiply, (part.sign for part in parts))
            return self._from(sign, sum(part.log for part in parts), *parts)
        if expr.is_Add:
            return self._sum(expr, parts)
        if isinstance(expr, sp.Abs):
            return parts[0]._replace(sign=np.abs(parts[0].sign))
        part = self._power(expr, parts) if expr.is_Pow else self._call(expr, parts)
        # Of a ceiling, only sums and products keep the order of size.
        is_inherited = reduce(np.logical_or, (source.is_ceiling for source in parts))
        return part._replace(log=np.where(is_inherited, np.nan, part.log))

    def _sum(self, expr: sp.Expr, parts: list[_Part]) -> _Part:
        top = reduce(np.maximum, (part.log for part in parts))
        unit = np.where(top == -np.inf, 0, top)
        total = sum(part.sign * np.exp(part.log - unit) for part in parts)
        has_cancelled = (np.abs(total) < _MOST_CANCELLED) & (top > -np.inf)
        log = np.where(has_cancelled, np.nan, unit + np.log(np.abs(total)))
        # A term that is negligible beside the others leaves doubles right, whatever it lost.
        counts = [part.log > top - 50 for part in parts]
        is_ceiling = np.any([p.is_ceiling & c for p, c in zip(parts, counts, strict=True)], axis=0)
        wide = self._from(np.sign(total), log, *parts)._replace(is_ceiling=is_ceiling)
        return _either(wide.is_lost, wide, self._plain(self._doubles(expr)))

    def _power(self, expr: sp.Expr, parts: list[_Part]) -> _Part:
        base, power = parts[0], self._number(expr.exp)
        log = np.where(power == 0, 0, power * base.log)
        sign = np.where(base.sign == 0, power == 0, np.power(base.sign, power))
        return self._from(sign, log, *parts)

    def _cases(self, expr: sp.Expr) -> _Part:
        found = self._plain(np.full(self._none.size, np.nan))
        for branch, condition in reversed(expr.args):
            if condition is sp.true:
                found = self[branch]
                continue
            found = _either(self._doubles(condition) != 0, self[branch], found)
            for relation in sorted(condition.atoms(sp.Rel), key=sp.default_sort_key):
                found = self._unless_misjudged(relation, found)
        return found

    def _unless_misjudged(self, relation: sp.Basic, found: _Part) -> _Part:
        """Unknown where doubles, being out of range, may have decided a relation wrongly."""
        sides = [self[side] for side in relation.args if not side.is_infinite]
        if len(sides) < 2 or not (is_lost := sides[0].is_lost | sides[1].is_lost).any():
            return found
        gap = self[sp.Add(relation.args[0], -relation.args[1], evaluate=False)]
        seen = np.sign(self._doubles(relation.args[0]) - self._doubles(relation.args[1]))
        is_wrong = is_lost & ((gap.sign != seen) | np.isnan(gap.log))
        return found._replace(
            log=np.where(is_wrong, np.nan, found.log), is_lost=found.is_lost | is_wrong
        )

    def _count(self, expr: sp.Expr) -> _Part:
        plain = self._special(self._doubles(expr), *map(self.__getitem__, expr.args))
        return _either(plain.is_lost, self[_in_gammas(expr)], plain)

    def _special(self, values: Floats, *sources: _Part) -> _Part:
        """A special function that gives 0 or infinity may only be out of range."""
        part, is_tiny = self._plain(values, *sources), np.abs(values) < math.exp(_LOG_SMALLEST)
        is_lost = part.is_lost | is_tiny | ~np.isfinite(values)
        sign, log = np.where(is_tiny, 1, part.sign), np.where(is_tiny, _LOG_SMALLEST, part.log)
        return _Part(sign, log, is_lost, part.is_ceiling | is_tiny)

    def _call(self, expr: sp.Expr, parts: list[_Part]) -> _Part:
        if isinstance(expr, sp.exp):
            return self._from(np.ones(self._none.size), self._number(expr.args[0]), *parts)
        plain = self._doubles(expr)
        is_lost = reduce(np.logical_or, (part.is_lost for part in parts))
        if isinstance(expr, sp.log):
            log = np.where(parts[0].sign >= 0, parts[0].log, np.nan)
            # Beside 1, the logarithm of a sum has lost the small terms.
            log = np.where(np.abs(log) < _MOST_CANCELLED, plain, log)
            found = self._plain(np.where(is_lost, log, plain), *parts)
            return _either(
                is_lost & (log == 0), self._special(log)._replace(is_ceiling=is_lost), found
            )
        numbers = [self._number(arg) for arg in expr.args if arg.free_symbols]
        if isinstance(expr, sp.gamma):
            z = numbers[0]
            is_pole = (z <= 0) & (z == np.floor(z))
            return self._from(np.where(is_pole, 1, special.gammasgn(z)), special.gammaln(z), *parts)
        if is_lost.any():
            again = _run(self._values.of_arguments(expr, in_logs=False), numbers)
            is_out = np.any([np.abs(part.log) > _LOG_RANGE for part in parts], axis=0)
            # Of an argument out of range, only a limit that is neither 0 nor infinite is of use.
            is_limit = (np.abs(again) > 1e-100) & (np.abs(again) < 1e100) & (again == plain)
            is_fit = np.where(is_out, is_limit, not isinstance(expr, _BREAKS) or again == plain)
            plain = np.where(is_lost, np.where(is_fit, again, np.nan), plain)
        found = self._special(plain, *parts) if _is_special(expr) else self._plain(plain, *parts)
        if not isinstance(expr, _WITH_LOG_FORMS):
            return found
        log = _run(self._values.of_arguments(expr, in_logs=True), numbers)
        is_out = (np.abs(log) > _LOG_RANGE) & np.isfinite(log) & ~np.isnan(plain)
        return _either(is_out, self._from(found.sign, log, *parts), found)


def _either(condition: Mask, first: _Part, second: _Part) -> _Part:
    return _Part(*(np.where(condition, a, b) for a, b in zip(first, second, strict=True)))


def _in_gammas(call: sp.Expr) -> sp.Expr:
    """A factorial, a binomial coefficient or the like, as a quotient of gamma functions."""
    a, b = call.args[0], call.args[-1]
    top, bottom = {
        sp.factorial: ([a + 1], []),
        sp.binomial: ([a + 1], [b + 1, a - b + 1]),
        sp.beta: ([a, b], [a + b]),
        sp.RisingFactorial: ([a + b], [a]),
        sp.FallingFactorial: ([a + 1], [a - b + 1]),
    }[call.func]
    above, below = ([sp.gamma(z, evaluate=False) for z in side] for side in (top, bottom))
    return sp.Mul(*above, *(sp.Pow(g, -1, evaluate=False) for g in below), evaluate=False)
