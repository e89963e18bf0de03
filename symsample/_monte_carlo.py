"""`expect` and `integrate`."""

import math
import numbers
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from symsample._categorical import Categorical
from symsample._composites.base import as_formula, names_of, parameters_of, variables_of
from symsample._density import Density
from symsample._estimate import Estimate
from symsample._estimates.estimators import Estimator, estimator_for
from symsample._estimates.moments import Moments
from symsample._law import Law
from symsample._model.description import pose_joint
from symsample._model.errors import SymsampleError
from symsample._model.inputs import symbols_in
from symsample._model.literals import exact
from symsample._nesting.boxes import hull
from symsample._progress import progress_bar
from symsample._sampler import Seed

_LARGEST_BLOCK = 2**18


def expect(
    h: object,
    law: Density | Law,
    n: int,
    *,
    proposal: Density | Law | str | None = None,
    self_normalize: bool | None = None,
    keep_draws: bool = False,
    progress: bool = False,
    rng: Seed | None = None,
) -> Estimate:
    """Estimate the mean of `h` under a law, or the probability of a condition.

    Parameters
    ----------
    h : sympy.Expr, condition or str
        In the law's variables.
    law : Density or another law
    n : int
        The number of draws. Memory does not grow with it, unless they are kept.
    proposal : Density, another law or "optimal", optional
        Draw from it, and weigh the draws. ``"optimal"`` is ``|h|`` times the density.
    self_normalize : bool, optional
        Whether to divide by the sum of the weights. By default, only if a normaliser is unknown.
    keep_draws : bool, optional
        Whether the result keeps the draws and their weights.
    progress : bool, optional
        Whether to show a bar. Needs the extra ``progress``.
    rng : int or numpy.random.Generator, optional

    Raises
    ------
    SymsampleError
        If the mean does not exist, or the proposal misses part of the support that is needed.

    Warns
    -----
    UserWarning
        If the estimator's variance is infinite.

    Examples
    --------
    >>> import symsample as ss
    >>> normal, shifted = ss.Density("exp(-x**2/2)"), ss.Density("exp(-5*x)", ("x", 5, "oo"))
    >>> print(f"{ss.expect('x > 5', normal, 100_000, proposal=shifted, rng=0).value:.2e}")
    2.87e-07
    """
    if not isinstance(law, Density | Law):
        raise SymsampleError("the law is not a Density or another law. Pass it, not its sampler.")
    if isinstance(law, Categorical) and not all(isinstance(v, numbers.Real) for v in law._values):
        raise SymsampleError("the table's values are not all real numbers, so h cannot be taken.")
    if names := sorted(names_of(parameters_of(law))):
        raise SymsampleError(f"{names[0]} has no value. Give it one with subs.")
    _check_options(proposal, self_normalize)
    estimator = estimator_for(_question(h, law), law, proposal, self_normalize)
    return _run(estimator, n, keep_draws, progress, rng)


def integrate(
    expr: object,
    *limits: object,
    n: int,
    proposal: Density | Law | str | None = None,
    keep_draws: bool = False,
    progress: bool = False,
    rng: Seed | None = None,
) -> Estimate:
    """Estimate an integral from `n` random points.

    Parameters
    ----------
    expr : sympy.Expr or str
        It may take either sign. A condition counts as 0 or 1.
    *limits : tuple
        As for `Density`.
    n, proposal, keep_draws, progress, rng
        As for `expect`. By default the points are uniform, or Cauchy along an endless axis.

    Examples
    --------
    >>> import symsample as ss
    >>> print(round(ss.integrate("x*y", ("y", 0, "x"), ("x", 0, 2), n=100_000, rng=0).value, 1))
    2.0
    """
    _check_options(proposal, None)
    written = Density(as_formula(expr, "the integrand", symbols_in(limits)), *limits)
    flat = Density(1, *written.limits, discrete=written._description.discrete)
    h = _question(written.expr, flat)
    source = _default_proposal(flat) if proposal is None else proposal
    return _run(
        estimator_for(h, flat, source, False, as_written=True), n, keep_draws, progress, rng
    )


def _check_options(proposal: object, self_normalize: bool | None) -> None:
    if not (proposal is None or isinstance(proposal, Density | Law) or proposal == "optimal"):
        raise SymsampleError(f"proposal is {proposal!r}. Give a Density, another law or 'optimal'.")
    if self_normalize and (proposal is None or proposal == "optimal"):
        raise SymsampleError("self_normalize is for a proposal of your own. Leave it out.")


def _question(h: object, law: Density | Law) -> sp.Expr:
    """`h` exactly, in real symbols; a condition counts as 0 or 1."""
    variables = variables_of(law)
    expr = as_formula(h, "h", variables)
    names = [variable.name for variable in variables]
    if strangers := sorted(s.name for s in expr.free_symbols if s.name not in names):
        raise SymsampleError(f"{strangers[0]} has no value: the variables are {', '.join(names)}.")
    return exact(expr).xreplace({s: sp.Symbol(s.name, real=True) for s in expr.free_symbols})


def _default_proposal(flat: Density) -> Density:
    problem = pose_joint(flat._description)
    if problem.parameters:
        raise SymsampleError(f"{problem.parameters[0]}, in the limits, has no value.")
    shape, limits = sp.S.One, []
    for (x, *own), *reach in zip(problem.limits, *hull(problem.limits)[:2], strict=True):
        lo, hi = (
            end if end.is_number else far if abs(far) < 1e308 else far * math.inf
            for end, far in zip(own, reach, strict=True)
        )
        finite = [end for end in (lo, hi) if abs(end) != math.inf and abs(end) != sp.oo]
        if len(finite) < 2:
            shape /= 1 + (x - sum(finite)) ** 2
        limits.append((x, lo, hi))
    return Density(shape, *limits, discrete=problem.discrete)


def _blocks(n: int, progress: bool) -> Iterator[int]:
    """Sizes that grow, so that the running estimate has points at every scale."""
    done = 0
    with progress_bar(n, shown=progress) as advance:
        while done < n:
            yield (size := min(n - done, max(32, min(done // 2, _LARGEST_BLOCK))))
            done += size
            advance(size)


def _run(estimator: Estimator, n: int, keep: bool, progress: bool, rng: Seed | None) -> Estimate:
    if not (isinstance(n, numbers.Real) and n >= 2 and n % 1 == 0):
        raise SymsampleError(f"n is {n!r}. An estimate needs a whole number of at least 2 draws.")
    n = int(n)
    if estimator.warning:
        warnings.warn(estimator.warning, UserWarning, stacklevel=3)
    generator = np.random.default_rng(rng)
    moments = Moments(self_normalized=estimator.self_normalized)
    log_scale, variance = 0.0, estimator.relative_error**2
    for power, estimate in estimator.masses:
        log_mass, error = estimate(n, generator)
        log_scale, variance = log_scale + power * log_mass, variance + error**2
    history, kept = [], []
    for size in _blocks(n, progress):
        draws = estimator.sampler.sample(size, rng=generator)
        columns = np.asarray(draws, dtype=np.float64).reshape(size, -1).T
        with np.errstate(all="ignore"):
            h = np.broadcast_to(np.asarray(estimator.h(*columns), dtype=np.float64), size)
            log_weights = None
            if estimator.log_weight:
                log_weights = np.broadcast_to(estimator.log_weight(*columns), size) + log_scale
                h = np.where(log_weights > -np.inf, h, 0)
            moments.add(h, log_weights)
            value, error = moments.result()
        if not math.isfinite(value):
            _require_finite(draws, h, log_weights)
        history.append((moments.n, value, math.hypot(error, value * math.sqrt(variance))))
        if keep:
            kept.append((draws, np.zeros(size) if log_weights is None else log_weights))
    if math.isnan(value):
        raise SymsampleError("no draw had any weight. Use a proposal that is nearer the target.")
    if value == 0 == error:
        warnings.warn(
            "every draw gave 0, so the standard error of 0 means nothing. Try proposal='optimal'.",
            UserWarning,
            stacklevel=3,
        )
    return Estimate(
        np.array(history), moments.ess, _weighted_sample(kept, estimator) if keep else None
    )


def _require_finite(draws: Any, h: Any, log_weights: Any) -> None:
    is_finite = np.isfinite(h) & (log_weights is None or log_weights < np.inf)
    if not is_finite.all():
        raise SymsampleError(
            f"h or its weight is not a finite real number at the draw {draws[is_finite.argmin()]}."
        )


def _weighted_sample(kept: list[tuple[Any, Any]], estimator: Estimator) -> tuple[Any, Any]:
    draws, logs = map(np.concatenate, zip(*kept, strict=True))
    with np.errstate(all="ignore"):
        if estimator.self_normalized:
            weights = np.exp(logs - logs.max())
            return draws, weights / weights.sum()
        weights = np.exp(logs) / logs.size
        if estimator.size_of_h:
            weights /= np.abs(estimator.size_of_h(*draws.reshape(logs.size, -1).T.astype(float)))
    return draws, weights
