"""The constructions of `symsample.classics`."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from symsample._composites.base import Built, expr_at
from symsample._composites.compose import Chain, compose
from symsample._composites.transform import Transformed, transform
from symsample._density import Density
from symsample._laws.joint import GaussianFunctions
from symsample._model.errors import InvalidDensityError
from symsample._model.inputs import as_expression
from symsample._model.pickling import check_format
from symsample._model.steps import Part, step
from symsample._nesting import gaussian
from symsample._nesting.unit import Body, Unit

_PICKLE_FORMAT = 1
_MOST_TERMS = 100


def _positive(**values: object) -> tuple[list[sp.Expr], list[sp.Basic]]:
    """The values as expressions, and the relations that say that they are positive."""
    exprs = [as_expression(value, name) for name, value in values.items()]
    for name, expr in zip(values, exprs, strict=True):
        if expr.is_positive is False:
            raise InvalidDensityError(f"{name} is {expr}. It must be positive and finite.")
    return exprs, [expr > 0 for expr in exprs if not expr.is_positive]


def _whole(name: str, value: Any, least: float = -np.inf) -> int:
    is_real = isinstance(value, numbers.Real)
    if not (is_real and abs(value) != np.inf and value % 1 == 0):
        raise InvalidDensityError(f"{name} is {value!r}. Give a whole number.")
    if value < least:
        raise InvalidDensityError(f"{name} is {value}. It must be at least {least}.")
    return int(value)


def _symbols(names: str, *beside: sp.Expr) -> list[sp.Symbol]:
    """Symbols that none of the user's parameters shares a name with."""
    taken = {symbol.name for expr in beside for symbol in expr.free_symbols}
    return [sp.Symbol(name + "_" * (name in taken)) for name in names.split()]


def box_muller() -> Transformed:
    """Two independent standard normals from two uniforms.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.compile(ss.classics.box_muller()).sample(100_000, rng=0).std(axis=0).round(1)
    array([1., 1.])
    """
    u, v, x, y = _symbols("u v x y")
    radius, angle = sp.sqrt(-2 * sp.log(u)), 2 * sp.pi * v
    uniforms = Density(1, (u, 0, 1)), Density(1, (v, 0, 1))
    return transform({x: radius * sp.cos(angle), y: radius * sp.sin(angle)}, *uniforms)


def gamma_from_exponentials(n: int, rate: object = 1) -> Transformed:
    """The gamma law of shape `n`, as a sum of `n` exponentials over a rate.

    Examples
    --------
    >>> import symsample as ss
    >>> law = ss.classics.gamma_from_exponentials(3, 2)
    >>> print(ss.compile(law).sample(100_000, rng=0).mean().round(1))
    1.5
    """
    if not 1 <= (n := _whole("n", n)) <= _MOST_TERMS:
        raise InvalidDensityError(f"n is {n}. Give a whole number from 1 to {_MOST_TERMS}.")
    (scale,), assume = _positive(rate=rate)
    x, *terms = _symbols("x " + " ".join(f"e{k}" for k in range(1, n + 1)), scale)
    sources = [Density(sp.exp(-term), (term, 0, sp.oo), assume=assume) for term in terms]
    return transform({x: sp.Add(*terms) / scale}, *sources)


def beta_from_gammas(a: object, b: object) -> Transformed:
    """The beta law, as G1/(G1 + G2) for gamma variables of shapes `a` and `b`.

    Examples
    --------
    >>> import symsample as ss
    >>> print(ss.compile(ss.classics.beta_from_gammas(1, 3)).sample(100_000, rng=0).mean().round(2))
    0.25
    """
    shapes, assume = _positive(a=a, b=b)
    x, *gammas = _symbols("x g1 g2", *shapes)
    sources = [
        Density(g ** (s - 1) * sp.exp(-g), (g, 0, sp.oo), assume=assume)
        for g, s in zip(gammas, shapes, strict=True)
    ]
    return transform({x: gammas[0] / sp.Add(*gammas)}, *sources)


def student_t(k: object) -> Chain:
    """Student's t with `k` degrees of freedom, as a normal whose precision is gamma.

    Examples
    --------
    >>> import symsample as ss
    >>> print(ss.compile(ss.classics.student_t(10)).sample(9_000_000, rng=0).var().round(2))
    1.25
    """
    (n,), assume = _positive(k=k)
    x, t = _symbols("x t", n)
    precision = Density(t ** (n / 2 - 1) * sp.exp(-n * t / 2), (t, 0, sp.oo), assume=assume)
    return compose(precision, Density(sp.exp(-t * x**2 / 2), x), keep=x)


@dataclass(frozen=True, repr=False)
class _Normal(Built):
    _mean: tuple[float, ...]
    _covariance: tuple[tuple[float, ...], ...]
    _has_axis = True

    @property
    def _variables(self) -> tuple[sp.Symbol, ...]:
        return tuple(sp.Symbol(f"x{k}") for k in range(1, len(self._mean) + 1))

    def _unit(self, prefix: str) -> Unit:
        return gaussian.from_moments(prefix, np.array(self._mean), np.array(self._covariance))

    def _derive(self, timeout: float) -> Density:
        mean, covariance = (
            sp.Matrix(m).applyfunc(lambda v: sp.Rational(str(float(v))))
            for m in (self._mean, self._covariance)
        )
        gap = sp.Matrix(self._variables) - mean
        return Density(sp.exp(-(gap.T * covariance.inv() * gap)[0] / 2), *self._variables)

    def _functions(self) -> GaussianFunctions:
        return GaussianFunctions(np.array(self._mean), np.array(self._covariance))

    def _at(self, values: Mapping[sp.Symbol, float]) -> Built:
        return self

    def _words(self) -> list[Part]:
        return [f"A normal law in {len(self._mean)} variables"]

    def __repr__(self) -> str:
        return f"multivariate_normal({list(self._mean)}, {list(map(list, self._covariance))})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_PICKLE_FORMAT, "multivariate_normal", (self._mean, self._covariance))


def multivariate_normal(mean: ArrayLike, cov: ArrayLike) -> Built:
    """The normal law with this mean and covariance, as mean + L z for a Cholesky factor L.

    The entries may be expressions in parameters.

    Examples
    --------
    >>> import numpy as np
    >>> import symsample as ss
    >>> law = ss.classics.multivariate_normal([0, 0], [[2, 1], [1, 3]])
    >>> np.cov(ss.compile(law).sample(100_000, rng=0).T).round(1)
    array([[2., 1.],
           [1., 3.]])
    """
    centre = np.asarray(mean, dtype=object).reshape(-1)
    matrix = np.atleast_2d(np.asarray(cov, dtype=object))
    if matrix.shape != (centre.size, centre.size) or not centre.size:
        raise InvalidDensityError(
            f"the mean has {centre.size} entries, and the covariance the shape {matrix.shape}."
        )
    try:
        centre, matrix = centre.astype(float), matrix.astype(float)
    except (TypeError, ValueError):
        means, entries = ([as_expression(e, "an entry") for e in m.flat] for m in (centre, matrix))
        return _symbolic_normal(sp.Matrix(means), sp.Matrix(*matrix.shape, entries))
    if not (
        np.isfinite(centre).all()
        and np.isfinite(matrix).all()
        and np.allclose(matrix, matrix.T, rtol=1e-10, atol=1e-14 * abs(matrix).max())
    ):
        raise InvalidDensityError(
            "the mean must be finite, and the covariance finite and symmetric."
        )
    law = _Normal(tuple(centre.tolist()), tuple(map(tuple, matrix.tolist())))
    law._unit("")  # refuses a covariance that is not positive definite
    return law


def _symbolic_normal(mean: sp.Matrix, covariance: sp.Matrix) -> Transformed:
    if not covariance.is_symmetric():
        raise InvalidDensityError("the covariance must be symmetric.")
    d = mean.rows
    names = _symbols(
        " ".join(f"{stem}{k}" for stem in "xz" for k in range(1, d + 1)), *mean, *covariance
    )
    minors = [sp.factor(covariance[:k, :k].det()) > 0 for k in range(1, d + 1)]
    if sp.false in minors:
        raise InvalidDensityError("the covariance is not positive definite.")
    values = mean + covariance.cholesky(hermitian=False) * sp.Matrix(names[d:])
    sources = [
        Density(sp.exp(-(z**2) / 2), z, assume=[m for m in minors if m is not sp.true])
        for z in names[d:]
    ]
    return transform(dict(zip(names[:d], values, strict=True)), *sources)


@dataclass(frozen=True, repr=False)
class _Arrivals(Built):
    _rate: sp.Expr
    _has_axis = False

    @property
    def _variables(self) -> tuple[sp.Symbol, ...]:
        return (sp.Symbol(_symbols("k", self._rate)[0].name, integer=True),)

    @property
    def _formulas(self) -> Sequence[sp.Expr]:
        return (self._rate,)

    def _unit(self, prefix: str) -> Unit:
        body = Body(prefix, (symbol.name for symbol in self._rate.free_symbols))
        if self._rate.free_symbols:
            body.require(sp.Gt(self._rate, 0, evaluate=False), "the rate must be positive")
        blocks = body.blocks(
            "Arrivals in unit time.", f"[count_arrivals({body.size}, rng, {body.code(self._rate)})]"
        )
        how = step(
            "Count",
            "Add exponential gaps of rate ",
            self._rate,
            " until they pass 1, and count those that fit.",
        )
        return Unit(prefix, body.parameters, (True,), "transformation", "proved", blocks, (how,))

    def _derive(self, timeout: float) -> Density:
        (k,), (rate,), assume = self._variables, *_positive(rate=self._rate)
        return Density(rate**k / sp.factorial(k), (k, 0, sp.oo), assume=assume)

    def _at(self, values: Mapping[sp.Symbol, float]) -> Built:
        return _Arrivals(expr_at(self._rate, values))

    def _words(self) -> list[Part]:
        return ["The arrivals in unit time, at the rate ", self._rate]

    def __repr__(self) -> str:
        return f"poisson_from_arrivals({self._rate})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_PICKLE_FORMAT, "poisson_from_arrivals", (self._rate,))


def poisson_from_arrivals(rate: object) -> Built:
    """The Poisson law, by counting exponential gaps. A draw takes time in proportion to `rate`.

    Examples
    --------
    >>> import symsample as ss
    >>> print(ss.compile(ss.classics.poisson_from_arrivals(4)).sample(100_000, rng=0).var().round())
    4.0
    """
    return _Arrivals(_positive(rate=rate)[0][0])


class LCG:
    """The linear congruential generator x -> (a*x + c) mod m. It is for teaching, not for use.

    Examples
    --------
    >>> import symsample as ss
    >>> generator = ss.classics.LCG(5, 3, 8, seed=0)
    >>> generator.random(4), generator.has_full_period
    (array([0.375, 0.25 , 0.625, 0.5  ]), True)
    """

    __module__ = "symsample.classics"

    def __init__(self, a: int, c: int, m: int, seed: int) -> None:
        self._a, self._c, self._m = _whole("a", a), _whole("c", c), _whole("the modulus m", m, 2)
        self._state = _whole("the seed", seed)

    def random(self, n: int) -> NDArray[np.float64]:
        """The next `n` states, over the modulus."""
        out = np.empty(_whole("n", n, 0))
        for k in range(out.size):
            self._state = (self._a * self._state + self._c) % self._m
            out[k] = min(self._state / self._m, 1 - 2**-53)
        return out

    @property
    def has_full_period(self) -> bool:
        """Whether it visits all m states, by the Hull-Dobell theorem."""
        # Every prime of m divides a - 1 just when m divides a high power of a - 1.
        shares_primes = pow(self._a - 1, self._m.bit_length(), self._m) == 0
        return (
            sp.igcd(self._c, self._m) == 1
            and shares_primes
            and bool(self._m % 4 or (self._a - 1) % 4 == 0)
        )

    def __repr__(self) -> str:
        return f"LCG(a={self._a}, c={self._c}, m={self._m}, seed={self._state})"


def _restore(version: int, kind: str, arguments: tuple[Any, ...]) -> Built:
    """Pickles refer to this function by name: it must not move."""
    check_format("law", version, _PICKLE_FORMAT)
    return (
        multivariate_normal(*arguments)
        if kind == "multivariate_normal"
        else poisson_from_arrivals(*arguments)
    )
