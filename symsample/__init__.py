"""Exact, fast samplers compiled from densities written in SymPy."""

from symsample import check, classics
from symsample._categorical import categorical
from symsample._checks.verdict import Verdict
from symsample._compiler import compile
from symsample._composites.compose import compose
from symsample._composites.mixture import mixture
from symsample._composites.transform import transform
from symsample._density import Density
from symsample._envelope import Envelope, envelope
from symsample._estimate import Estimate
from symsample._from_cdf import from_cdf
from symsample._model.errors import (
    InvalidDensityError,
    NoClosedFormError,
    SymsampleError,
    UnboundedRatioError,
    UnsupportedError,
)
from symsample._monte_carlo import expect, integrate
from symsample._priors import fisher_information, jeffreys_prior, posterior
from symsample._sampler import Sampler
from symsample._version import __version__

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
