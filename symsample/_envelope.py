"""`envelope`: the best bound M of a target over a proposal."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symsample._density import Density, _check_timeout
from symsample._derive.time_limit import Deadline
from symsample._display.explanation import Explanation
from symsample._efficiency import acceptance_of, best_value
from symsample._enclose.precision import working_precision
from symsample._joint_envelope import joint_bound
from symsample._laws.base import given_steps
from symsample._laws.pictures import plot_envelope, plot_mass_envelope
from symsample._methods import integer_rejection
from symsample._methods.bound import Bound, find_bound, with_decimal
from symsample._methods.peak import as_float, ball_of
from symsample._methods.rejection import acceptance_rate
from symsample._model.errors import InvalidDensityError, NoClosedFormError, UnsupportedError
from symsample._model.pairs import Pair, pair_up
from symsample._model.pickling import check_format
from symsample._model.steps import Step, step
from symsample._model.wording import brief

_PICKLE_FORMAT = 1


def pair_of(target: object, proposal: object) -> Pair:
    """Two densities as problems in common symbols."""
    if not isinstance(target, Density) or not isinstance(proposal, Density):
        role = "proposal" if isinstance(target, Density) else "target"
        raise InvalidDensityError(
            f"the {role} is not a Density. Give it its limits: Density(formula, (x, lo, hi))."
        )
    return pair_up(target._problem, proposal._problem)


def own_symbols(*densities: Density) -> dict[str, sp.Symbol]:
    """The users' symbols by name; where two share one, that of the first density."""
    return {s.name: s for density in reversed(densities) for s in density._description.symbols}


def in_own_symbols(expr: Any, *densities: Density) -> Any:
    """A result with the users' symbols back in it, matched by name."""
    own = own_symbols(*densities)
    return expr.xreplace({s: own[s.name] for s in expr.free_symbols if s.name in own})


class Envelope:
    """M times a proposal, lying on or above a target. Make one with `envelope`.

    Examples
    --------
    >>> import symsample as ss
    >>> e = ss.envelope(ss.Density("exp(-x**2/2)"), ss.Density("1/(1 + x**2)"))
    >>> e.M, e.argmax, e.critical_points, e.guarantee
    (2*exp(-1/2), (-1, 1), (-1, 0, 1), 'proved')
    """

    __module__ = "symsample"

    def __init__(
        self,
        target: Density,
        proposal: Density,
        timeout: float,
        optimum: Mapping[sp.Symbol, sp.Expr],
        deadline: Deadline | None = None,
    ) -> None:
        self._pair = pair_of(target, proposal)
        self._densities, self._timeout, self._optimum = (target, proposal), timeout, dict(optimum)
        self._found: Bound | NoClosedFormError
        limit = deadline or Deadline(timeout)
        try:
            self._found = limit.enforce(lambda: find_bound(self._pair, limit), "the bound M")
        except NoClosedFormError as error:
            self._found = error  # `optimize` can still work numerically
            return
        if not self._found.is_tight:
            raise UnsupportedError(
                f"target/proposal is at most {brief(self.M)}, but its supremum could not be "
                "found to 1e-9. Simplify the formulas, or narrow the support."
            )

    @property
    def _bound(self) -> Bound:
        if isinstance(self._found, NoClosedFormError):
            raise NoClosedFormError(*self._found.args)
        return self._found

    def _for_user(self, expr: sp.Expr) -> sp.Expr:
        return in_own_symbols(self._bound.shown(expr), *self._densities)

    @property
    def M(self) -> sp.Expr:  # noqa: N802
        """The supremum of target/proposal as written: exact, or a float within 1e-9 above it."""
        value = self._bound.supremum.value
        shown = self._for_user(value)
        if not shown.is_Float or value.is_Float:
            return shown
        with working_precision():  # the nearest float may lie below the supremum
            return as_float(ball_of(value), upward=True)

    @property
    def argmax(self) -> tuple[sp.Expr, ...]:
        """Where M is reached or approached. An end may be infinite.

        A place that depends on the parameters is NaN for the values at which it is no maximum.
        """
        return tuple(map(self._for_user, self._bound.supremum.argmax))

    @property
    def critical_points(self) -> tuple[sp.Expr, ...]:
        """The inner zeros of the ratio's slope; floats where they do not solve."""
        return tuple(map(self._for_user, self._bound.supremum.critical_points))

    @cached_property
    def acceptance(self) -> sp.Expr:
        """The share of proposals that are kept; a float if a normaliser has no closed form."""
        bound, deadline = self._bound, Deadline(self._timeout)
        rate = deadline.enforce(lambda: acceptance_of(bound, deadline), "the acceptance rate")
        return self._for_user(rate)

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """The relations between parameters under which M holds."""
        return tuple(in_own_symbols(r, *self._densities) for r in self._pair.target.relations)

    @property
    def guarantee(self) -> str:
        """``"proved"``, or ``"checked"`` where part of the argument is numerical evidence."""
        return self._bound.guarantee

    @property
    def optimum(self) -> dict[sp.Symbol, sp.Expr]:
        """The values that `optimize` chose; empty before."""
        return dict(self._optimum)

    def optimize(self, symbol: sp.Symbol | str) -> "Envelope":
        """The envelope with the fewest expected proposals, over one parameter of the proposal.

        The best value is in closed form where that solves. Otherwise it is found numerically,
        which needs numbers for all other parameters.

        Examples
        --------
        >>> import symsample as ss
        >>> target = ss.Density("x**(a - 1)*exp(-x)", ("x", 0, "oo"), assume="a > 1")
        >>> proposal = ss.Density("exp(-r*x)", ("x", 0, "oo"), assume=["r > 0", "r < 1"])
        >>> ss.envelope(target, proposal).optimize("r").optimum
        {r: 1/a}
        """
        target, proposal = self._densities
        name = symbol.name if isinstance(symbol, sp.Symbol) else str(symbol)
        own = {parameter.name: parameter for parameter in proposal.parameters}
        if name not in own or name in {parameter.name for parameter in target.parameters}:
            free = sorted(set(own) - {parameter.name for parameter in target.parameters})
            raise InvalidDensityError(
                f"{name} is not a parameter of the proposal alone. "
                + (f"Choose from {', '.join(free)}." if free else "There is none to optimize.")
            )
        bound = self._found if isinstance(self._found, Bound) else None
        deadline = Deadline(self._timeout)
        best = deadline.enforce(
            lambda: best_value(self._pair, bound, name, deadline), f"the best {name}"
        )
        best = in_own_symbols(best, *self._densities)
        if any(s.name == name for s in target._description.symbols):
            target = target.subs({name: best})
        optimum = {s: value.xreplace({own[name]: best}) for s, value in self._optimum.items()}
        key = symbol if isinstance(symbol, sp.Symbol) else own[name]
        optimum[key] = best
        return Envelope(target, proposal.subs({name: best}), self._timeout, optimum, deadline)

    def explain(self) -> Explanation:
        """The derivation of M, in numbered steps.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.envelope(ss.Density("x*(1 - x)", ("x", 0, 1)), ss.Density(1, ("x", 0, 1))).explain()
        Target...
        4. Bound ... M = 1/4 = 0.25 (proved...
        """
        given = given_steps(self._pair.target, self._pair.proposal)
        return Explanation(given, (*self._bound.steps, *self._acceptance_steps()))

    def plot(self, *, ax: Any = None, n: int | None = None, rng: Any = 0) -> Any:
        """Draw the target under M times the proposal, with `n` proposals kept or rejected.

        It takes and returns matplotlib axes, and needs the extra ``plot``. Both curves are
        divided by the target's mass.

        Examples
        --------
        >>> import symsample as ss
        >>> e = ss.envelope(ss.Density("exp(-x**2/2)"), ss.Density("1/(1 + x**2)"))
        >>> e.plot().get_ylabel()
        'density'
        """
        if self._pair.target.parameters:
            raise UnsupportedError(
                "a picture needs densities without parameters. Give them values with subs."
            )
        if self._pair.target.discrete:
            rate = float(integer_rejection.acceptance_rate(self._bound))
            return plot_mass_envelope(self._bound, rate, ax, n, np.random.default_rng(rng))
        rate = float(acceptance_rate(self._bound))
        return plot_envelope(self._bound, rate, ax, n, np.random.default_rng(rng))

    def _acceptance_steps(self) -> list[Step]:
        try:
            rate = self.acceptance
        except (NoClosedFormError, UnsupportedError):
            return []
        cost = [] if rate.free_symbols else [f", or {float(1 / rate):.3g} proposals a draw"]
        shown = sp.Float(rate, 6) if rate.is_Float else rate
        return [step("Acceptance", shown, *with_decimal(rate), *cost)]

    def __repr__(self) -> str:
        if isinstance(self._found, NoClosedFormError):
            return "<Envelope: M has no closed form>"
        return f"<Envelope: M = {brief(self.M)}, {self.guarantee}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_PICKLE_FORMAT, *self._densities, self._timeout, self._optimum)


class _JointEnvelope(Envelope):
    """An envelope in several variables. Each place is a tuple, in the target's order."""

    def __init__(self, target: Density, proposal: Density, timeout: float) -> None:
        self._densities, self._timeout, self._optimum = (target, proposal), timeout, {}
        self._joint = joint_bound(target, proposal, timeout)

    @property
    def M(self) -> sp.Expr:  # noqa: N802
        return self._joint.M

    @property
    def argmax(self) -> tuple[sp.Expr, ...]:
        return self._joint.argmax

    @property
    def critical_points(self) -> tuple[sp.Expr, ...]:
        return self._joint.critical_points

    @cached_property
    def acceptance(self) -> sp.Expr:
        if self._joint.acceptance is None:
            raise NoClosedFormError("the acceptance needs both normalisers in closed form.")
        return self._joint.acceptance

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        return self._joint.conditions

    @property
    def guarantee(self) -> str:
        return self._joint.guarantee

    def optimize(self, symbol: sp.Symbol | str) -> Envelope:
        raise UnsupportedError(f"optimize needs densities in one variable. Give {symbol} a value.")

    def explain(self) -> Explanation:
        given = [
            step(
                title, sp.exp(d.expr) if d._description.log else d.expr, " on ", sp.Tuple(*d.limits)
            )
            for title, d in zip(("Target", "Proposal"), self._densities, strict=True)
        ]
        return Explanation(given, self._joint.steps)

    def plot(self, *, ax: Any = None, n: int | None = None, rng: Any = 0) -> Any:
        raise UnsupportedError("a picture of an envelope needs densities in one variable.")

    def __repr__(self) -> str:
        return f"<Envelope: M = {brief(self.M)}, {self.guarantee}>"


def _envelope_of(
    target: Density, proposal: Density, timeout: float, optimum: Mapping[sp.Symbol, sp.Expr]
) -> Envelope:
    pair = (target, proposal)
    if all(isinstance(d, Density) for d in pair) and any(len(d.limits) > 1 for d in pair):
        return _JointEnvelope(target, proposal, timeout)
    return Envelope(target, proposal, timeout, optimum)


def _restore(version: int, *arguments: Any) -> Envelope:
    """Pickles refer to this function by name: it must not move."""
    check_format("Envelope", version, _PICKLE_FORMAT)
    return _envelope_of(*arguments)


def envelope(target: Density, proposal: Density, *, timeout: float = 10) -> Envelope:
    """Find M, the supremum of target over proposal, from the critical points of their ratio.

    Parameters
    ----------
    target, proposal : Density
        Neither needs to be normalised; M is for the formulas as written. They may have
        parameters, and the assumptions of both then hold.
    timeout : float, optional
        The most seconds of search. The call ends within two seconds more, as does each later one
        on the envelope.

    Raises
    ------
    UnboundedRatioError
        If the ratio has no bound, or the proposal misses part of the target's support.

    Examples
    --------
    >>> import symsample as ss
    >>> target = ss.Density("exp(-x**2/2)")
    >>> ss.envelope(target, ss.Density("exp(-r*|x|)", "x", assume="r > 0")).M
    exp(r**2/2)
    """
    _check_timeout(timeout)
    return _envelope_of(target, proposal, timeout, {})
