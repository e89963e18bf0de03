"""A sampler as a distribution of SciPy's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symsample._laws.base import Compiled
from symsample._laws.bound import Bound
from symsample._model.errors import UnsupportedError


def scipy_distribution(compiled: Compiled) -> Any:
    """An instance of a class from `scipy.stats.make_distribution`."""
    from scipy import stats

    law: Any = compiled.law
    has_formula = hasattr(law, "pdf") or (hasattr(law, "pmf") and compiled.plan.dtype == "np.int64")
    if not (has_formula and hasattr(law, "cdf")) or (
        isinstance(compiled, Bound) and compiled.shape
    ):
        raise UnsupportedError(
            "SciPy's distributions are in one variable, with a density or with masses at "
            "integers, and this needs numbers for all parameters."
        )

    def method(name: str) -> Callable[..., Any]:
        return lambda _, x: getattr(law, name)(np.asarray(x, dtype=np.float64))

    make: Any = stats.make_distribution
    if hasattr(law, "pdf"):
        members = {
            "__make_distribution_version__": "1.16.0",
            "parameters": (),
            "support": {"endpoints": law.support, "inclusive": (True, True)},
            "sample": lambda _, shape=(), *, rng=None: compiled.sample(shape, rng),
            **{name: method(name) for name in ("pdf", "logpdf", "cdf", "ccdf", "icdf", "iccdf")},
        }
        return make(type("Symsample", (), members)())()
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
        "_rvs": lambda _, size=(), random_state=None: compiled.sample(size, random_state),
        "_shape_info": lambda _: [],
        **{theirs: method(ours) for theirs, ours in names.items()},
    }
    older = type("Symsample", (stats.rv_discrete,), members)
    return make(older(a=law.support[0], b=law.support[1], name="symsample"))()
