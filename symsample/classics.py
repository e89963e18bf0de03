"""The textbook constructions, as worked examples of `transform` and `compose`."""

from symsample._classics import (
    LCG,
    beta_from_gammas,
    box_muller,
    gamma_from_exponentials,
    multivariate_normal,
    poisson_from_arrivals,
    student_t,
)

__all__ = [
    "LCG",
    "beta_from_gammas",
    "box_muller",
    "gamma_from_exponentials",
    "multivariate_normal",
    "poisson_from_arrivals",
    "student_t",
]
