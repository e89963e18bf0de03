"""Check your own derivations and draws.

Each function returns a `Verdict`. A claim with parameters must hold for all allowed values.
"""

from symsample._check import bound, cdf, density, draws, normalizer, quantile

__all__ = ["bound", "cdf", "density", "draws", "normalizer", "quantile"]
