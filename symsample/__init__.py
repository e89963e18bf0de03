"""Exact, fast samplers compiled from densities written in SymPy."""

import importlib as _importlib
import typing as _typing

from symsample._checks.verdict import Verdict
from symsample._compiler import compile
from symsample._density import Density
from symsample._envelope import Envelope, envelope
from symsample._model.errors import (
    InvalidDensityError,
    NoClosedFormError,
    SymsampleError,
    UnboundedRatioError,
    UnsupportedError,
)
from symsample._sampler import Sampler
from symsample._version import __version__

if _typing.TYPE_CHECKING:
    from symsample import check, classics
    from symsample._categorical import categorical
    from symsample._composites.compose import compose
    from symsample._composites.mixture import mixture
    from symsample._composites.transform import transform
    from symsample._estimate import Estimate
    from symsample._from_cdf import from_cdf
    from symsample._information import fisher_information, jeffreys_prior
    from symsample._monte_carlo import expect, integrate
    from symsample._priors import posterior

# What stands around the compiler loads at first use, to keep the import quick.
_HOMES = {
    "Estimate": "_estimate",
    "categorical": "_categorical",
    "check": "check",
    "classics": "classics",
    "compose": "_composites.compose",
    "expect": "_monte_carlo",
    "fisher_information": "_information",
    "from_cdf": "_from_cdf",
    "integrate": "_monte_carlo",
    "jeffreys_prior": "_information",
    "mixture": "_composites.mixture",
    "posterior": "_priors",
    "transform": "_composites.transform",
}

__all__ = [
    "Density",
    "Envelope",
    "Estimate",
    "InvalidDensityError",
    "NoClosedFormError",
    "Sampler",
    "SymsampleError",
    "UnboundedRatioError",
    "UnsupportedError",
    "Verdict",
    "__version__",
    "categorical",
    "check",
    "classics",
    "compile",
    "compose",
    "envelope",
    "expect",
    "fisher_information",
    "from_cdf",
    "integrate",
    "jeffreys_prior",
    "mixture",
    "posterior",
    "transform",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'symsample' has no attribute {name!r}")
    home = _importlib.import_module(f"symsample.{_HOMES[name]}")
    return home if _HOMES[name] == name else getattr(home, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
