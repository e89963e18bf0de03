"""`Density`: a law given by a formula and its limits."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NoReturn

import sympy as sp

from symsample._derive.parameters import renamed
from symsample._derive.time_limit import Deadline
from symsample._display.explanation import Explanation
from symsample._formulas import Formulas
from symsample._joint.formulas import JointFormulas
from symsample._laws.random_variables import formula_of, is_random_variable
from symsample._mass_formulas import MassFormulas
from symsample._model.description import Description, describe, pose, stand_ins
from symsample._model.errors import InvalidDensityError, SymsampleError, UnsupportedError
from symsample._model.inputs import as_number
from symsample._model.pickling import check_format
from symsample._model.problem import Problem
from symsample._model.steps import Equation, Part, step
from symsample._model.substitution import with_values
from symsample._model.support import Limit, as_end, truncated
from symsample._model.wording import brief

_PICKLE_FORMAT = 1


class Density:
    """A density, normalised or not. It denotes its normalised law.

    A `Density` is immutable and cheap to make. Whether it is non-negative and integrable is
    checked when it is used.

    Parameters
    ----------
    expr : sympy.Expr, number, str or a random variable of sympy.stats
        The formula. Text is parsed, never run.
    *limits : tuple, sympy.Symbol or str
        ``(x, lo, hi)``, ``(x, Set)``, or a bare ``x`` for all that its assumptions allow. The
        variable may be given by name, and the ends as text. With no limits, the variable is
        the only free symbol.
    assume : relation or iterable of relations, optional
        What holds of the parameters, beside their own assumptions.
    log : bool, optional
        Whether `expr` is the logarithm of the density.
    discrete : bool, optional
        Whether `expr` is a mass function. By default, whether the variable is an integer.

    Raises
    ------
    InvalidDensityError
        If the formula or the limits are malformed, or the variable is unclear.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.Density("x^(a - 1) e^-x", ("x", 0, "oo"), assume="a > 0")
    Density(x**(a - 1)*exp(-x), (x, 0, oo), assume=[a > 0])
    """

    __module__ = "symsample"

    _description: Description

    def __init__(
        self,
        expr: object,
        *limits: object,
        assume: object = (),
        log: bool = False,
        discrete: bool | None = None,
    ) -> None:
        if is_random_variable(expr):
            if limits or log:
                raise InvalidDensityError(
                    "a random variable has its own limits. Use truncate to narrow them."
                )
            expr, limit, discrete = formula_of(expr)
            limits = (limit,)
        vars(self)["_description"] = describe(expr, limits, assume, log, discrete)

    @property
    def expr(self) -> sp.Expr:
        """The formula as given: with ``log=True``, the log-density."""
        return self._description.expr

    @property
    def limits(self) -> tuple[Limit, ...]:
        """For each variable, ``(x, lo, hi)`` or ``(x, Set)``."""
        return self._description.limits

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The variables, in the order of the limits."""
        return self._description.variables

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The other free symbols of the formula and the limits, sorted by name."""
        return self._description.parameters

    def subs(self, values: Mapping[Any, object]) -> "Density":
        """The density with values in place of parameters.

        Parameters
        ----------
        values : mapping
            Numbers or expressions, by symbol or by name.

        Raises
        ------
        InvalidDensityError
            If a key is no parameter, or a value is against an assumption.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.Density("exp(-rate*x)", ("x", 0, "oo")).subs({"rate": 2})
        Density(exp(-2*x), (x, 0, oo))
        """
        new = with_values(self._description, values)
        return _restore(_PICKLE_FORMAT, _arguments(new))

    def truncate(self, lo: object, hi: object) -> "Density":
        """The density on the part of its support between `lo` and `hi`.

        Parameters
        ----------
        lo, hi : sympy.Expr, number or str
            The new ends. They may be infinite, and never widen the support.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.Density("exp(-x)", ("x", 0, "oo")).truncate(-1, 2)
        Density(exp(-x), (x, 0, 2))
        """
        old = self._description
        if len(old.limits) > 1:
            raise UnsupportedError(
                "truncate needs a density in one variable. Write a new Density with other limits."
            )
        limit = truncated(
            old.limits[0],
            as_end(lo, "the lower limit", old.symbols),
            as_end(hi, "the upper limit", old.symbols),
            discrete=old.discrete,
        )
        return Density(old.expr, limit, assume=old.relations, log=old.log, discrete=old.discrete)

    def normalizer(self, *, timeout: float = 10) -> sp.Expr:
        """The integral of the density as written, or the sum of the masses, in closed form.

        Parameters
        ----------
        timeout : float, optional
            The most seconds of open-ended search. The call ends at most two seconds later.

        Raises
        ------
        NoClosedFormError
            If no closed form is found and confirmed.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.Density("x", ("x", 0, 2)).normalizer()
        2
        """
        if len(self.limits) > 1:
            return self._in_time(
                "normaliser", lambda t: self._joint_formulas.normalizer(t), timeout
            )
        total = self._in_time("normaliser", lambda t: self._closed_forms.normalizer(t), timeout)
        return self._in_own_symbols(total)

    def pdf(self, x: object, *, timeout: float = 10) -> sp.Expr:
        """The normalised density, in closed form.

        Parameters
        ----------
        x : sympy.Expr, number or str
            A symbol gives the formula that holds on the support. A number gives the value,
            also outside the support. A joint density takes a tuple, in the order of its limits.
        timeout : float, optional
            The most seconds of open-ended search. The call ends at most two seconds later.

        Raises
        ------
        NoClosedFormError
            If no closed form is found and confirmed.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.Density("x", ("x", 0, 2)).pdf("x")
        x/2
        """
        if len(self.limits) > 1:
            return self._in_time("pdf", lambda t: self._joint_formulas.pdf(x, t), timeout)
        return self._formula_at("pdf", x, timeout)

    def cdf(self, x: object, *, timeout: float = 10) -> sp.Expr:
        """The distribution function, in closed form.

        Parameters
        ----------
        x : sympy.Expr, number or str
            A symbol gives the formula that holds on the support. A number gives the value,
            also outside the support.
        timeout : float, optional
            The most seconds of open-ended search. The call ends at most two seconds later.

        Raises
        ------
        NoClosedFormError
            If no closed form is found and confirmed.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.Density("x", ("x", 0, 2)).cdf(1)
        1/4
        """
        return self._formula_at("cdf", x, timeout)

    def quantile(self, u: object, *, timeout: float = 10) -> sp.Expr:
        """The inverse of the distribution function, in closed form.

        Parameters
        ----------
        u : sympy.Expr, number or str
            A symbol gives the formula. A number from 0 to 1 gives the value.
        timeout : float, optional
            The most seconds of open-ended search. The call ends at most two seconds later.

        Raises
        ------
        NoClosedFormError
            If no closed form is found and confirmed.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.Density("x", ("x", 0, 2)).quantile("1/4")
        1
        """
        return self._formula_at("quantile", u, timeout)

    def _in_time(self, what: str, work: Callable[[Deadline], sp.Expr], timeout: float) -> sp.Expr:
        deadline = _deadline(timeout)
        subject = f"the {what} of {brief(self._description.expr)}"
        return deadline.enforce(lambda: work(deadline), subject)

    def _formula_at(self, name: str, at: object, timeout: float) -> sp.Expr:
        if len(self.limits) > 1:
            raise UnsupportedError(
                f"{name} needs a density in one variable, and this one is joint in "
                f"{self.variables}. Take a marginal with compose(density, keep=...).density()."
            )
        point = as_end(at, "the argument", self._description.symbols)
        # The point goes in last: its symbols are the user's, whatever their names.
        place = point if point.is_number else sp.Dummy(real=True)
        found = self._in_time(name, lambda t: getattr(self._closed_forms, name)(place, t), timeout)
        general = self._in_own_symbols(found)
        return general if point.is_number else renamed(general, {place: point})

    @property
    def _closed_forms(self) -> Formulas | MassFormulas:
        return self._mass_formulas if self._description.discrete else self._formulas

    @cached_property
    def _joint_formulas(self) -> JointFormulas:
        return JointFormulas(self._description)

    @cached_property
    def _mass_formulas(self) -> MassFormulas:
        return MassFormulas(self._problem)

    @cached_property
    def _formulas(self) -> Formulas:
        return Formulas(self._problem)

    @cached_property
    def _problem(self) -> Problem:
        return pose(self._description)

    def _in_own_symbols(self, expr: sp.Basic) -> sp.Basic:
        """A result about `_problem`, with the user's symbols back in place of the stand-ins."""
        return renamed(expr, {real: own for own, real in stand_ins(self._description).items()})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Density):
            return NotImplemented
        return self._description == other._description

    def __hash__(self) -> int:
        return hash(self._description)

    def __repr__(self) -> str:
        given = self._description
        parts = [sp.sstr(part, full_prec=False) for part in (given.expr, *given.limits)]
        if given.relations:
            parts.append(f"assume={sp.sstr(list(given.relations), full_prec=False)}")
        if given.log:
            parts.append("log=True")
        if given.discrete != all(variable.is_integer for variable in given.variables):
            parts.append(f"discrete={given.discrete}")
        return f"Density({', '.join(parts)})"

    def _repr_markdown_(self) -> str:
        given = self._description
        name = sp.Function("p" if given.discrete else "f")(*given.variables)
        parts: list[Part] = [Equation(sp.log(name) if given.log else name, given.expr)]
        for variable, *ends in given.limits:
            parts += [" for ", variable, " in ", sp.Tuple(*ends) if len(ends) == 2 else ends[0]]
        parts += [part for relation in given.relations for part in (", ", relation)]
        return Explanation([step("Density", *parts)], [])._repr_markdown_()

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Density is immutable. Make a new one, or use subs or truncate.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Density is immutable.")

    def __reduce__(self) -> tuple[Callable[..., "Density"], tuple[int, dict[str, Any]]]:
        return _restore, (_PICKLE_FORMAT, _arguments(self._description))


def _check_timeout(timeout: float) -> None:
    if not as_number(timeout, "timeout") >= 0:
        raise SymsampleError(f"timeout is {timeout}. Give a number of seconds, 0 or more.")


def _deadline(timeout: float) -> Deadline:
    _check_timeout(timeout)
    return Deadline(float(timeout))


def _arguments(given: Description) -> dict[str, Any]:
    """A density by its public description, which outlives changes to the private records."""
    return {
        "expr": given.expr,
        "limits": given.limits,
        "assume": given.relations,
        "log": given.log,
        "discrete": given.discrete,
    }


def _restore(version: int, arguments: dict[str, Any]) -> Density:
    """Pickles refer to this function by name: it must not move."""
    check_format("Density", version, _PICKLE_FORMAT)
    options = dict(arguments)
    return Density(options.pop("expr"), *options.pop("limits"), **options)
