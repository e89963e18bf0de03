"""A sampler as a distribution of SciPy's."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from symsample._laws import heights
from symsample._laws.base import Array, Compiled
from symsample._laws.bound import Bound
from symsample._laws.composite import Composite
from symsample._laws.log_tails import log_quantile, log_tail
from symsample._laws.moments import LawMoments
from symsample._laws.weighted import Weighted
from symsample._model.errors import UnsupportedError


def scipy_distribution(compiled: Compiled) -> Any:
    """An instance of a class that extends one from `scipy.stats.make_distribution`."""
    law: Any = compiled.law
    is_discrete = hasattr(law, "pmf")
    if (
        is_discrete == hasattr(law, "pdf")
        or (is_discrete and compiled.plan.dtype != "np.int64")
        or not hasattr(law, "cdf")
        or (isinstance(compiled, Bound) and compiled.shape)
    ):
        raise UnsupportedError(
            "SciPy's distributions are in one variable, with either a density or masses at "
            "integers, and this needs numbers for all parameters."
        )
    base = _made_by_scipy(compiled, law, is_discrete=is_discrete)
    return type(base.__name__, (_Formulas, base), {"_compiled": compiled})()


class _Formulas:
    """SciPy's hooks for what it would find by a quadrature or a search that misses far peaks.

    `make_distribution` cannot pass them all on for a mass function, so a subclass has them.
    """

    _compiled: Compiled

    @cached_property
    def _law_moments(self) -> LawMoments:
        return LawMoments(self._compiled.law)

    @cached_property
    def _single_law(self) -> Any:
        """A mixture's entropy and mode need its density as one formula."""
        compiled = self._compiled.fixed if isinstance(self._compiled, Bound) else self._compiled
        is_mixture = isinstance(compiled, Composite) and isinstance(compiled.law, Weighted)
        return compiled._equivalent.law if is_mixture else compiled.law  # type: ignore[attr-defined]

    def _moment_raw_formula(self, order: float) -> Any:
        return np.float64(self._law_moments.raw(int(order)))

    def _moment_central_formula(self, order: float) -> Any:
        return np.float64(self._law_moments.central(int(order)))

    def _moment_standardized_formula(self, order: float) -> Any:
        return np.float64(self._law_moments.standardized(int(order)))

    def _entropy_formula(self) -> Any:
        return np.float64(heights.entropy(self._single_law))

    def _mode_formula(self) -> Any:
        return np.float64(heights.mode(self._single_law))

    def _cdf2_formula(self: Any, x: Array, y: Array) -> Any:
        """SciPy would take the difference of the logarithms below, which cancels more."""
        return self._cdf2_subtraction_safe(x, y)

    def _logcdf_formula(self, x: Array) -> Array:
        return log_tail(self._compiled.law, np.asarray(x, np.float64), -1)

    def _logccdf_formula(self, x: Array) -> Array:
        return log_tail(self._compiled.law, np.asarray(x, np.float64), 1)

    def _ilogcdf_formula(self, x: Array) -> Array:
        return log_quantile(self._compiled.law, np.asarray(x, np.float64), -1)

    def _ilogccdf_formula(self, x: Array) -> Array:
        return log_quantile(self._compiled.law, np.asarray(x, np.float64), 1)


def _made_by_scipy(compiled: Compiled, law: Any, *, is_discrete: bool) -> Any:
    from scipy import stats

    def draw(shape: Any, rng: Any) -> Any:
        try:
            return compiled.sample(shape, rng)
        except FloatingPointError as error:
            raise UnsupportedError(f"{error}.") from None

    def method(name: str) -> Callable[..., Any]:
        return lambda _, x: getattr(law, name)(np.asarray(x, dtype=np.float64))

    make: Any = stats.make_distribution
    if not is_discrete:
        members = {
            "__make_distribution_version__": "1.16.0",
            "parameters": (),
            "support": {"endpoints": law.support, "inclusive": (True, True)},
            "sample": lambda _, shape=(), *, rng=None: draw(shape, rng),
            **{name: method(name) for name in ("pdf", "logpdf", "cdf", "ccdf", "icdf", "iccdf")},
        }
        return make(type("Symsample", (), members)())
    # SciPy makes discrete distributions only from its older kind.
    names = {
        "_pmf": "pmf",
        "_logpmf": "logpmf",
        "_cdf": "cdf",
        "_sf": "ccdf",
        "_ppf": "icdf",
        "_isf": "iccdf",
    }
    members = {
        "_rvs": lambda _, size=(), random_state=None: draw(size, random_state),
        "_shape_info": lambda _: [],
        **{theirs: method(ours) for theirs, ours in names.items()},
    }
    older = type("Symsample", (stats.rv_discrete,), members)
    return make(older(a=law.support[0], b=law.support[1], name="symsample"))
