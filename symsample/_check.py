"""The functions of `symsample.check`."""

from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symsample import _claims
from symsample._checks.verdict import Verdict
from symsample._compiler import compile
from symsample._density import Density, _check_timeout
from symsample._derive.time_limit import Deadline
from symsample._derived import compare_densities
from symsample._laws.family import Parametric
from symsample._model.errors import NoClosedFormError, SymsampleError
from symsample._model.inputs import has_masked
from symsample._model.steps import step
from symsample._sampler import Sampler


def normalizer(d: Density, Z: object, *, timeout: float = 10) -> Verdict:
    """Whether `Z` is the integral of the density as written.

    Parameters
    ----------
    d : Density
    Z : sympy.Expr, number or str
    timeout : float, optional
        The most seconds of search for a proof.

    Examples
    --------
    >>> import symsample as ss
    >>> d = ss.Density("x**(a - 1)*exp(-x)", ("x", 0, "oo"), assume="a > 0")
    >>> ss.check.normalizer(d, "gamma(a)")
    <Verdict: proved>
    """
    return _claims.check_formula("normalizer", d, Z, None, timeout)


def cdf(d: Density, F: object, *, timeout: float = 10) -> Verdict:
    """Whether `F`, in the density's variable, is its CDF on the support.

    Parameters
    ----------
    d : Density
    F : sympy.Expr or str
    timeout : float, optional
        The most seconds of search for a proof.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.check.cdf(ss.Density("1/(1 + x**2)"), "atan(x)/pi")
    <Verdict: refuted at x = 0>
    """
    return _claims.check_formula("cdf", d, F, None, timeout)


def quantile(d: Density, Q: object, u: sp.Symbol | str, *, timeout: float = 10) -> Verdict:
    """Whether `Q`, in the symbol `u`, is the inverse of the density's CDF.

    Parameters
    ----------
    d : Density
    Q : sympy.Expr or str
    u : sympy.Symbol or str
    timeout : float, optional
        The most seconds of search for a proof.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.check.quantile(ss.Density("x", ("x", 0, 1)), "sqrt(u)", "u")
    <Verdict: proved>
    """
    return _claims.check_formula("quantile", d, Q, u, timeout)


def bound(target: Density, proposal: Density, M: object, *, timeout: float = 10) -> Verdict:
    """Whether the target never exceeds `M` times the proposal, as the two are written.

    Parameters
    ----------
    target, proposal : Density
    M : sympy.Expr, number or str
    timeout : float, optional
        The most seconds of search for a proof.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.check.bound(ss.Density("exp(-x**2/2)"), ss.Density("1/(1 + x**2)"), 1.2)
    <Verdict: refuted at x = -1>
    """
    return _claims.check_bound(target, proposal, M, timeout)


def density(law: object, d: Density, *, timeout: float = 10) -> Verdict:
    """Whether a law built from others is the one that `d` denotes.

    Its density is derived and compared. If that fails in one variable, its draws are tested.

    Parameters
    ----------
    law : Density, or a law from `transform`, `mixture`, `compose` or `from_cdf`
    d : Density
        Its variables match the law's by position.
    timeout : float, optional
        The most seconds of search for the density and for a proof.

    Examples
    --------
    >>> import symsample as ss
    >>> square = ss.transform("x**2", ss.Density(1, ("x", 0, 1)))
    >>> ss.check.density(square, ss.Density("1/sqrt(y)", ("y", 0, 1)))
    <Verdict: proved>
    """
    if not isinstance(d, Density) or not (isinstance(law, Density) or hasattr(law, "density")):
        raise SymsampleError("check.density takes a law that has a density, and then a Density.")
    _check_timeout(timeout)
    deadline = Deadline(timeout)
    try:
        return deadline.enforce(lambda: _compare(law, d, deadline), "the density")
    except NoClosedFormError:
        if deadline.remaining > 0:
            raise
        return Verdict("undecided", (), (_claims.OUT_OF_TIME,))


def _compare(law: Any, d: Density, deadline: Deadline) -> Verdict:
    try:
        derived = law if isinstance(law, Density) else law.density(timeout=deadline.remaining / 2)
    except NoClosedFormError as error:
        if len(d.variables) == 1 and not d.parameters:
            sampler = compile(law)
            if not isinstance(sampler._compiled, Parametric):
                return draws(d, sampler.sample(2_000_000, rng=0))
        return Verdict("undecided", (), (step("Derivation", str(error)),))
    return compare_densities(derived, d, deadline.remaining)


def draws(law: object, array: ArrayLike) -> Verdict:
    """Whether an array looks like independent draws from a law.

    Kolmogorov-Smirnov, chi-square and tail counts together refute true draws with a probability
    of about 1e-6 at most. Draws can support a law, but never prove it.

    Parameters
    ----------
    law : Density or Sampler
    array : array_like

    Examples
    --------
    >>> import numpy as np
    >>> import symsample as ss
    >>> sample = np.random.default_rng(0).standard_t(20, 100_000)
    >>> ss.check.draws(ss.Density("exp(-x**2/2)"), sample).status
    'refuted'
    """
    sampler = law if isinstance(law, Sampler) else compile(law)
    if has_masked(array):
        raise SymsampleError("the draws have masked entries. Fill them in, or leave them out.")
    try:
        values = np.asarray(array)
    except ValueError:
        raise SymsampleError("the draws have rows of different lengths. Give an array.") from None
    is_numeric = values.dtype.kind in "fiu" or getattr(
        sampler._compiled.law, "takes_any_dtype", False
    )
    if not (is_numeric and values.size):
        raise SymsampleError("the draws must be an array of one or more real numbers.")
    return sampler._compiled.judge(values).verdict(sampler._compiled.given, sampler._symbols)
