"""`from_cdf`: a law given by its distribution function."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symsample._density import Density, _check_timeout
from symsample._derive.closed_forms import for_user
from symsample._derive.jumps import Parts, size_of, tails_as_typed, take_apart
from symsample._law import Law
from symsample._laws.base import Compiled, NumericLaw
from symsample._laws.categorical import Categories
from symsample._laws.continuous import Continuous
from symsample._laws.discrete import compile_discrete
from symsample._laws.heights import total_mass
from symsample._laws.mixed import FromCdf
from symsample._methods.analysis import analyse
from symsample._methods.census import Census, take_census
from symsample._methods.choice import choose
from symsample._methods.distribution import Distribution
from symsample._model.errors import InvalidDensityError, NoClosedFormError, UnsupportedError
from symsample._model.literals import readable
from symsample._model.pickling import check_format
from symsample._model.problem import Problem
from symsample._model.steps import Equation, Step, step
from symsample._model.wording import brief

_PICKLE_FORMAT = 1
_TOLERANCE = 1e-9
_AUDITED_LEVELS = np.array([1e-6, 0.01, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.99, 1 - 1e-6])


@dataclass(frozen=True, repr=False)
class CdfLaw(Law):
    """The law with a given CDF. Make one with `from_cdf`."""

    _formula: Density  # only for its reading of the formula and the limits

    @property
    def _variables(self) -> tuple[sp.Symbol, ...]:
        return self._formula.variables

    @cached_property
    def _parts(self) -> Parts:
        if self._formula.parameters:
            names = ", ".join(map(str, self._formula.parameters))
            raise UnsupportedError(
                f"a CDF cannot have parameters, and this one has {names}. Give them numbers, or "
                "make a family of its derivative with Density."
            )
        return take_apart(self._formula._problem)

    @cached_property
    def _census(self) -> Census:
        assert self._parts.rest
        return take_census(self._parts.rest)

    @contextmanager
    def _naming_the_cdf(self) -> Iterator[None]:
        try:
            yield
        except InvalidDensityError as error:
            raise InvalidDensityError(
                f"{brief(self._formula.expr)} is no CDF, since its rate of increase {error}"
            ) from None

    def density(self, *symbols: sp.Symbol | str, timeout: float = 10) -> Density:
        """The derivative of the CDF, or its jumps if it has only those, at integers.

        Parameters
        ----------
        *symbols : sympy.Symbol or str
            The variable of the result; by default, that of the CDF.
        timeout : float, optional
            As for other laws. No search is needed here.

        Raises
        ------
        NoClosedFormError
            If the law has both atoms and a density, or atoms off the integers.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.from_cdf("x**2", ("x", 0, 1)).density()
        Density(2*x, (x, 0, 1))
        """
        _check_timeout(timeout)
        if len(symbols) > 1:
            raise InvalidDensityError(f"the law has one variable, not {len(symbols)}.")
        (own,) = symbols or self._formula.variables
        x = sp.Symbol(own) if isinstance(own, str) else own
        atoms, rest = self._parts.atoms, self._parts.rest
        if rest is None and all(place.is_Integer for place, _ in atoms):
            masses = sp.Piecewise(*((for_user(m), sp.Eq(x, k)) for k, m in atoms), (0, True))
            return Density(masses, (x, atoms[0][0], atoms[-1][0]), discrete=True)
        if atoms or rest is None:
            raise NoClosedFormError(
                f"the law has an atom at {x} = {readable(atoms[0][0])}, so it has no density, nor "
                "a mass function on the integers. Compile it, and use its cdf."
            )
        with self._naming_the_cdf():
            law = None if rest.discrete else Distribution(analyse(rest))
        self._audit(law, law)
        expr = for_user(rest.expr, self._formula._problem).xreplace({rest.variable: x})
        region = sp.Union(*(sp.Interval(*ends) for ends in rest.intervals))
        ends = (rest.lo, rest.hi) if rest.discrete or not region.is_Union else (region,)
        return Density(expr, (x, *ends), discrete=rest.discrete)

    def _compile(self, method: str, prefix: str = "") -> Compiled:
        atoms, problem = self._parts.atoms, self._parts.rest
        table, rest, found = None, None, list[Step]()
        if atoms:
            is_whole = problem is None and all(place.is_Integer for place, _ in atoms)
            places = [int(place) if is_whole else float(place) for place, _ in atoms]
            masses = [Fraction(size_of(mass)) for _, mass in atoms]
            table = Categories(places, masses, "auto" if problem else method, f"{prefix}atom_")
            shown = ", ".join(f"{size_of(m):.6g} at {readable(place)}" for place, m in atoms[:12])
            found.append(step("Jumps", shown + ", ..." * (len(atoms) > 12)))
        if problem:
            if atoms and method != "auto":
                raise UnsupportedError(
                    f"{method} does not apply: a law with atoms and a density is drawn by "
                    "composition. Leave `method` out."
                )
            formula = Equation(sp.Function("f")(problem.variable), problem.written)
            found.append(step("Differences" if problem.discrete else "Derivative", formula))
            with self._naming_the_cdf():
                rest = self._compile_rest(problem, method, prefix)
        share = sp.Add(*(mass for _, mass in atoms))
        shares = size_of(share), size_of(1 - share)
        cdf = self._formula._problem
        compiled = FromCdf(cdf, table, rest, shares, self._parts.knots, tuple(found), prefix)
        if problem and problem.discrete:
            self._audit(None, None)
        else:
            self._audit(compiled.law, rest.law if isinstance(rest, Continuous) else None)
        return compiled

    def _compile_rest(self, problem: Problem, method: str, prefix: str) -> Compiled:
        if problem.discrete:
            return compile_discrete(problem, method, prefix, self._census)
        analysis = analyse(problem)
        return Continuous(analysis, *choose(analysis, method, prefix))

    def _audit(self, law: NumericLaw | None, density: Distribution | None) -> None:
        """The parts must add up to 1, and to F as typed: a jump may have gone unseen.

        Masses on the integers come without a `law`: they were held to F as they were derived.
        """
        cdf, rest = self._formula._problem, self._parts.rest
        total = size_of(sp.Add(*(mass for _, mass in self._parts.atoms)))
        with self._naming_the_cdf():
            if density:
                total += float(density.normalizer)
            elif rest:
                total += total_mass(self._census)
        _check_total(cdf, total)
        if law:
            _check_values(cdf, law)

    def __repr__(self) -> str:
        parts = (self._formula.expr, *self._formula.limits)
        return f"from_cdf({', '.join(sp.sstr(part, full_prec=False) for part in parts)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_PICKLE_FORMAT, self._formula.expr, *self._formula.limits)


def _advice(cdf: Problem) -> str:
    return f"Write each jump with Piecewise and a condition such as {cdf.variable} < 1."


def _check_total(cdf: Problem, total: float) -> None:
    if total > 1 + _TOLERANCE:
        raise InvalidDensityError(
            f"{brief(cdf.written)} rises by {total:.9g} in all, so it passes 1 or falls somewhere. "
            "A CDF never falls, and stays between 0 and 1."
        )
    if not total >= 1 - _TOLERANCE:
        raise UnsupportedError(
            f"the jumps and the slope that were found in {brief(cdf.written)} add up to "
            f"{total:.9g}, not 1, so some of its jumps could not be located. {_advice(cdf)}"
        )


def _check_values(cdf: Problem, law: NumericLaw) -> None:
    # Points stand clear of the quantiles, since the place of an atom is rounded.
    quantiles = np.unique(law.icdf(_AUDITED_LEVELS)).astype(np.float64)
    margin = 1e-12 * np.abs(quantiles) + 1e-290
    points = np.concatenate([quantiles - margin, quantiles + margin])
    slack = np.abs(law.cdf(np.nextafter(points, np.inf)) - law.cdf(np.nextafter(points, -np.inf)))
    for point, found, room in zip(points.tolist(), law.cdf(points), slack, strict=True):
        typed = tails_as_typed(cdf, point)
        if typed and not abs(found - typed[0]) <= _TOLERANCE + room:
            raise UnsupportedError(
                f"{brief(cdf.written)} is {typed[0]:.9g} at {cdf.variable} = {point:.9g}, but the "
                f"jumps and the slope that were found add up to {found:.9g} there. {_advice(cdf)}"
            )


def from_cdf(F: object, limits: object = None) -> CdfLaw:
    """The law whose distribution function is `F`. Jumps and flat stretches are allowed.

    That `F` rises from 0 to 1 is checked when the law is used. It is taken as continuous from
    the right, and as 0 below its limits: if it starts above 0, the lower end is an atom.

    Parameters
    ----------
    F : sympy.Expr or str
        The CDF. Text is parsed, never run.
    limits : tuple, sympy.Symbol or str, optional
        ``(x, lo, hi)`` or a bare ``x``, as for `Density`.

    Examples
    --------
    >>> import symsample as ss
    >>> rain = ss.compile(ss.from_cdf("1 - 0.6*exp(-x)", ("x", 0, "oo")))
    >>> rain.icdf([0.2, 0.4, 0.7]).round(6)
    array([0.      , 0.      , 0.693147])
    """
    law = CdfLaw(Density(F, *([] if limits is None else [limits]), discrete=False))
    if law._formula.variables[0].is_integer:
        raise InvalidDensityError("a CDF needs a real variable. For steps, write it in floor(x).")
    return law


def _restore(version: int, *arguments: Any) -> CdfLaw:
    """Pickles refer to this function by name: it must not move."""
    check_format("law from a CDF", version, _PICKLE_FORMAT)
    return from_cdf(*arguments)
