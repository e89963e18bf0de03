"""`expect` and `integrate`."""

import copy
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from symsample._categorical import Categorical
from symsample._composites.base import as_formula, names_of, parameters_of, variables_of
from symsample._density import Density
from symsample._estimate import Estimate
from symsample._estimates.estimators import (
    Estimator,
    audited,
    estimator_for,
    moved_inward,
    terms_at,
)
from symsample._estimates.sums import Sums
from symsample._law import Law
from symsample._model.description import pose_joint
from symsample._model.errors import SymsampleError, UnsupportedError
from symsample._model.inputs import as_count, as_flag, as_generator, is_real_number, symbols_in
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
    if isinstance(law, Categorical) and not all(map(is_real_number, law._values)):
        raise SymsampleError("the table's values are not all real numbers, so h cannot be taken.")
    if names := sorted(names_of(parameters_of(law))):
        raise SymsampleError(f"{names[0]} has no value. Give it one with subs.")
    if self_normalize is not None:
        self_normalize = as_flag(self_normalize, "self_normalize")
    _check_options(proposal, self_normalize)
    settings = _settings(n, keep_draws, progress, rng)
    return _run(estimator_for(_question(h, law), law, proposal, self_normalize), *settings)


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
    settings = _settings(n, keep_draws, progress, rng)
    written = Density(as_formula(expr, "the integrand", symbols_in(limits)), *limits)
    flat = Density(1, *written.limits, discrete=written._description.discrete)
    h = _question(written.expr, flat)
    source = _default_proposal(flat) if proposal is None else proposal
    return _run(estimator_for(h, flat, source, False, as_written=True), *settings)


def _settings(
    n: int, keep_draws: bool, progress: bool, rng: Seed | None
) -> tuple[int, bool, bool, np.random.Generator]:
    flags = as_flag(keep_draws, "keep_draws"), as_flag(progress, "progress")
    return as_count(n, "n", 2), *flags, as_generator(rng)


def _check_options(proposal: object, self_normalize: bool | None) -> None:
    is_optimal = isinstance(proposal, str) and proposal == "optimal"
    if not (proposal is None or isinstance(proposal, Density | Law) or is_optimal):
        raise SymsampleError(f"proposal is {proposal!r}. Give a Density, another law or 'optimal'.")
    if self_normalize and (proposal is None or is_optimal):
        raise SymsampleError("self_normalize is for a proposal of your own. Leave it out.")


def _question(h: object, law: Density | Law) -> sp.Expr:
    """`h` exactly, in real symbols; a condition counts as 0 or 1."""
    variables = variables_of(law)
    expr = as_formula(h, "h", variables)
    names = [variable.name for variable in variables]
    if strangers := sorted(s.name for s in expr.free_symbols if s.name not in names):
        raise SymsampleError(f"{strangers[0]} has no value: the variables are {', '.join(names)}.")
    return exact(expr, {s: sp.Symbol(s.name, real=True) for s in expr.free_symbols})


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


def _run(
    estimator: Estimator, n: int, keep: bool, progress: bool, rng: np.random.Generator
) -> Estimate:
    if estimator.warning:
        warnings.warn(estimator.warning, UserWarning, stacklevel=3)
    log_scale, variance = estimator.log_scale, estimator.relative_error**2
    for power, estimate in estimator.masses:
        log_mass, error = estimate(n, rng)
        log_scale, variance = log_scale + power * log_mass, variance + error**2
    sums = Sums(log_scale, self_normalized=estimator.self_normalized)
    history, kept = list[tuple[int, float, float]](), []
    inner, end = None, ""  # the same sums, if draws that round to an end lay just inside it
    for size in _blocks(n, progress):
        draws = estimator.sampler.sample(size, rng=rng)
        estimator = estimator if history else audited(estimator, draws, n)
        moved = moved_inward(estimator, draws)
        if moved and estimator.takes_sign_only:
            draws, moved = moved[0], None
        if moved:
            inner, end = inner or copy.copy(sums), moved[1]
            inner.add(*terms_at(estimator, moved[0]))
        try:
            h, weights = terms_at(estimator, draws)
        except SymsampleError:
            if moved:
                raise _unresolved(end) from None
            raise
        sums.add(h.signs() if estimator.takes_sign_only else h, weights)
        if inner and not moved:
            inner.add(h, weights)
        value, error = sums.result()
        history.append((sums.n, value, math.hypot(error, value * math.sqrt(variance))))
        if keep:
            logs = np.zeros(size) if weights is None else weights.logs()
            kept.append((draws, logs - h.logs() if estimator.takes_sign_only else logs))
    if inner and not abs(inner.result()[0] - value) <= error / 10 + 1e-12 * abs(value):
        raise _unresolved(end)
    _check_result(value, error, sums.decades)
    sample = _weighted_sample(kept, log_scale, estimator) if keep else None
    return Estimate(np.array(history), sums.ess, sample)


def _unresolved(end: str) -> UnsupportedError:
    return UnsupportedError(
        f"many draws are rounded to the end {end}, and the estimate depends on how near they truly "
        "lie. Change the variable, to the distance from there or its logarithm."
    )


def _check_result(value: float, error: float, decades: float) -> None:
    if math.isnan(value):
        raise SymsampleError("no draw had any weight. Use a proposal that is nearer the target.")
    if math.isinf(value):
        raise UnsupportedError(
            f"the estimate, about 10**{decades:.1f}, is beyond the largest double. Rescale it."
        )
    if value == 0 == error:
        cause = (
            f"the estimate, about 10**{decades:.1f}, is below the smallest double"
            if math.isfinite(decades)
            else "every draw gave 0"
        )
        warnings.warn(
            f"{cause}, so the standard error of 0 means nothing. Try proposal='optimal'.",
            UserWarning,
            stacklevel=4,
        )


def _weighted_sample(
    kept: list[tuple[Any, Any]], log_scale: float, estimator: Estimator
) -> tuple[Any, Any]:
    draws, logs = map(np.concatenate, zip(*kept, strict=True))
    with np.errstate(all="ignore"):
        if estimator.self_normalized:
            weights = np.exp(logs - logs.max())
            return draws, weights / weights.sum()
        return draws, np.exp(logs + log_scale) / logs.size
