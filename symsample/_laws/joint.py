"""Numeric functions of laws in several variables."""

from typing import Any

import numpy as np
import sympy as sp

from symsample._codegen.functions import function_source
from symsample._codegen.log_form import log_form
from symsample._codegen.module import run_module, with_kernels
from symsample._laws.base import Array
from symsample._model.description import pose_joint
from symsample._model.errors import SymsampleError
from symsample._model.literals import exact
from symsample._nesting.boxes import inside


class JointFunctions:
    """The density of a law in several variables, where its normaliser has a closed form."""

    def __init__(self, density: Any) -> None:
        problem = pose_joint(density._description)
        self._variables = [limit[0] for limit in problem.limits]
        logarithm = log_form(
            problem.expr / exact(density.normalizer()), lambda part: int(bool(part.is_nonnegative))
        )
        source = function_source(
            "f", self._variables, sp.Piecewise((logarithm, inside(problem)), (-sp.oo, True)), ""
        )
        self._log = run_module(with_kernels([source]))["f"]
        ends = [
            [float(end) if end.is_number else side * np.inf for end, side in ((lo, -1), (hi, 1))]
            for _, lo, hi in problem.limits
        ]
        self.support = tuple(np.array(ends).T)
        self._discrete = problem.discrete
        name = "pmf" if problem.discrete else "pdf"
        setattr(self, f"log{name}", self._logarithm)
        setattr(self, name, lambda x: np.asarray(np.exp(self._logarithm(x))))

    def _logarithm(self, x: Array) -> Array:
        _check_points(x, len(self._variables))
        with np.errstate(all="ignore"):
            logs = self._log(*np.moveaxis(x, -1, 0))
        possible = np.isfinite(x) & ((x == np.floor(x)) | (not self._discrete))
        return np.where(np.isnan(x).any(-1), np.nan, np.where(possible.all(-1), logs, -np.inf))


class GaussianFunctions:
    """The density of a normal law, from its mean and covariance."""

    def __init__(self, mean: Array, covariance: Array) -> None:
        self._mean, self._factor = mean, np.linalg.cholesky(covariance)
        self.support = np.full(mean.size, -np.inf), np.full(mean.size, np.inf)

    def logpdf(self, x: Array) -> Array:
        from scipy import linalg  # slow to import

        _check_points(x, d := self._mean.size)
        with np.errstate(all="ignore"):
            gaps = (x - self._mean).reshape(-1, d).T
            white = linalg.solve_triangular(self._factor, gaps, lower=True, check_finite=False)
            square = np.where(np.isinf(gaps).any(axis=0), np.inf, (white**2).sum(axis=0))
        log_normalizer = np.log(self._factor.diagonal()).sum() + d / 2 * np.log(2 * np.pi)
        return np.asarray(-square / 2 - log_normalizer).reshape(x.shape[:-1])

    def pdf(self, x: Array) -> Array:
        return np.asarray(np.exp(self.logpdf(x)))


def _check_points(x: Array, d: int) -> None:
    if x.shape[-1:] != (d,):
        raise SymsampleError(f"the points have shape {x.shape}, which must end in {d}.")
