"""`Sampler`: generated code, and the numeric functions of its law."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from symsample._checks.verdict import Verdict
from symsample._display.explanation import Explanation
from symsample._laws.base import Compiled
from symsample._laws.bound import Bound
from symsample._laws.chances import Chances
from symsample._laws.family import Parametric
from symsample._model.errors import SymsampleError, UnsupportedError, WrongTypeError
from symsample._model.inputs import (
    as_count,
    as_flag,
    as_generator,
    as_shape,
    real_array,
    without_mask,
)
from symsample._streams import dask_array, is_engine, sample_by_engine, sample_in_blocks

Floats: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = (
    int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator
)


class Sampler:
    """A compiled law. Make one with `compile`.

    The numeric functions are vectorised and normalised, and are accurate to about 1e-11,
    relative, in each tail. Their tables are built at first use. A masked argument gives a result
    with the same mask.

    Examples
    --------
    >>> import symsample as ss
    >>> sampler = ss.compile("x**4*(1 - x)**4", ("x", 0, 1))
    >>> sampler.sample((2, 3), rng=0).shape
    (2, 3)
    """

    __module__ = "symsample"

    def __init__(
        self, compiled: Compiled, recipe: tuple[Any, ...], symbols: Iterable[sp.Symbol]
    ) -> None:
        self._compiled, self._recipe, self._symbols = compiled, recipe, tuple(symbols)
        self._values: dict[str, Any] = {}
        if not isinstance(compiled, Bound):
            _ = compiled.module  # so that the first draw, or `bind`, has nothing left to build

    @property
    def method(self) -> str:
        """How it draws: ``"inversion"``, ``"strips"``, ``"rejection"`` and so on."""
        return self._compiled.plan.method

    @property
    def guarantee(self) -> str:
        """``"proved"`` by exact algebra or ball arithmetic, or ``"checked"`` at points only."""
        return self._compiled.plan.guarantee

    def sample(
        self,
        shape: int | Sequence[int] = (),
        *,
        rng: Any = None,
        workers: int | None = None,
        progress: bool = False,
    ) -> Any:
        """Draw from the law.

        Parameters
        ----------
        shape : int or tuple of int, optional
            The shape of the result. By default, one number.
        rng : int or numpy.random.Generator, optional
            Anything that `numpy.random.default_rng` takes. Global state is never used. A
            `scipy.stats.qmc` engine gives quasi-random draws, by inversion.
        workers : int, optional
            Fill the result from so many threads. Blocks then have streams that are keyed by a
            draw from `rng`, so the draws are the same for every number of workers, but differ
            from those without.
        progress : bool, optional
            Whether to show a bar. Needs the extra ``progress``.

        Examples
        --------
        >>> import symsample as ss
        >>> draws = ss.compile("exp(-x)", ("x", 0, "oo")).sample(100_000, rng=0)
        >>> print(draws.mean().round(1))
        1.0
        """
        shape = as_shape(shape)
        try:
            if type(rng) is not np.random.Generator:
                if is_engine(rng):
                    return sample_by_engine(self._compiled, shape, rng)
                rng = as_generator(rng)
            if progress is not False:
                progress = as_flag(progress, "progress")
            if workers is None and not progress:
                return self._compiled.sample(shape, rng)
            return sample_in_blocks(self._compiled, shape, rng, workers, progress)
        except FloatingPointError as error:
            raise UnsupportedError(f"{error}.") from None

    def bind(
        self, mapping: Mapping[Any, ArrayLike] | None = None, /, **values: ArrayLike
    ) -> "Sampler":
        """Give the parameters numbers or arrays, which broadcast. No symbolic work is done.

        Parameters
        ----------
        mapping : mapping, optional
            Values by symbol or by name.
        **values : array_like
            Values by name. A keyword of Python takes an underscore, as in ``lambda_``.

        Raises
        ------
        InvalidDensityError
            With the first index at which a value is NaN, breaks an assumption, or makes the
            density improper.

        Examples
        --------
        >>> import symsample as ss
        >>> family = ss.compile("x**(a - 1)*exp(-b*x)", ("x", 0, "oo"))
        >>> family.bind(a=[2, 10, 100], b=2).sample(10_000, rng=0).mean(axis=0).round()
        array([ 1.,  5., 50.])
        """
        if not isinstance(mapping, Mapping | None):
            raise WrongTypeError("values need names. Write bind(a=2), or bind({'a': 2}).")
        compiled = self._compiled.family if isinstance(self._compiled, Bound) else self._compiled
        given = dict(self._values)
        for key, value in (*(mapping or {}).items(), *values.items()):
            name = key.name if isinstance(key, sp.Symbol) else str(key)
            given.pop(name, None)
            given[name] = value
        if not isinstance(compiled, Parametric):
            if given:
                raise SymsampleError(f"{next(iter(given))} is not a parameter. This law has none.")
            return self
        checked = compiled.checked(given)
        bound = Sampler(Bound(compiled, checked), self._recipe, self._symbols)
        bound._values = {symbol.name: value for symbol, value in checked.items()}
        return bound

    def waiting_times(self, n: int, *, rng: Seed | None = None) -> NDArray[np.int64]:
        """With a proposal: how many proposals each of `n` draws takes. They are geometric.

        Examples
        --------
        >>> import symsample as ss
        >>> sampler = ss.compile("x", ("x", 0, 1), proposal=ss.Density(1, ("x", 0, 1)))
        >>> print(sampler.waiting_times(100_000, rng=0).mean().round(1))
        2.0
        """
        if self.method != "rejection" or "REJECTION" not in self._compiled.module:
            raise UnsupportedError(
                "waiting times are for a law in one variable, with numbers for its parameters, "
                "that is compiled with a proposal."
            )
        rejection = self._compiled.module["REJECTION"]
        return np.asarray(rejection.waiting_times(as_count(n, "n"), as_generator(rng)))

    def pdf(self, x: ArrayLike) -> Any:
        """The normalised density.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.compile("x", ("x", 0, 1)).pdf([0.25, 2]).round(9)
        array([0.5, 0. ])
        """
        return self._apply("pdf", x)

    def logpdf(self, x: ArrayLike) -> Any:
        """The logarithm of the density, also where the density underflows.

        Examples
        --------
        >>> import symsample as ss
        >>> print(ss.compile("exp(-x)", ("x", 0, "oo")).logpdf(5000).round(9))
        -5000.0
        """
        return self._apply("logpdf", x)

    def pmf(self, k: ArrayLike) -> Any:
        """The normalised mass function of a discrete law.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.compile("k", ("k", 1, 4), discrete=True).pmf([1, 2.5, 4]).round(9)
        array([0.1, 0. , 0.4])
        """
        return self._apply("pmf", k)

    def logpmf(self, k: ArrayLike) -> Any:
        """The logarithm of `pmf`, also where that underflows.

        Examples
        --------
        >>> import symsample as ss
        >>> print(ss.compile("2**-k", ("k", 1, "oo"), discrete=True).logpmf(2000).round(3))
        -1386.294
        """
        return self._apply("logpmf", k)

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of a draw at or below `x`.

        Examples
        --------
        >>> import symsample as ss
        >>> print(ss.compile("x", ("x", 0, 1)).cdf(0.5).round(9))
        0.25
        """
        return self._apply("cdf", x)

    def ccdf(self, x: ArrayLike) -> Any:
        """The probability of a draw above `x`, accurate also where it is tiny.

        Examples
        --------
        >>> import symsample as ss
        >>> print(f"{ss.compile('exp(-x**2/2)').ccdf(20):.6e}")
        2.753624e-89
        """
        return self._apply("ccdf", x)

    def icdf(self, p: ArrayLike) -> Any:
        """The inverse of `cdf`; NaN outside [0, 1].

        Examples
        --------
        >>> import symsample as ss
        >>> print(ss.compile("exp(-x**2/2)").icdf(0.975).round(6))
        1.959964
        """
        return self._apply("icdf", p)

    def iccdf(self, p: ArrayLike) -> Any:
        """The inverse of `ccdf`; NaN outside [0, 1].

        Examples
        --------
        >>> import symsample as ss
        >>> print(ss.compile("exp(-x**2/2)").iccdf(1e-12).round(6))
        7.034484
        """
        return self._apply("iccdf", p)

    def support(self) -> tuple[float, float]:
        """The least and the greatest possible draw.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.compile("Max(0, 1 - x**2)").support()
        (-1.0, 1.0)
        """
        return self._compiled.law.support

    def to_scipy(self) -> Any:
        """The law as a distribution of `scipy.stats.make_distribution`'s kind.

        Its moments, entropy and mode come from the formula, not from SciPy's quadrature.

        Examples
        --------
        >>> import symsample as ss
        >>> print(ss.compile("x", ("x", 0, 1)).to_scipy().moment(2).round(9))
        0.5
        """
        from symsample._scipy import scipy_distribution  # slow to import

        return scipy_distribution(self._compiled)

    def to_dask(self, shape: int | Sequence[int], *, chunks: Any, rng: Seed | None = None) -> Any:
        """A lazy Dask array of draws, the same on any scheduler. Needs the extra ``dask``.

        Parameters
        ----------
        shape : int or tuple of int
        chunks : int or tuple
            As for `dask.array`, over `shape`. Each chunk has a stream of its own.
        rng : int or numpy.random.Generator, optional

        Examples
        --------
        >>> import symsample as ss
        >>> draws = ss.compile("exp(-x)", ("x", 0, "oo")).to_dask(10**6, chunks=10**5, rng=0)
        >>> print(draws.mean().compute().round(1))
        1.0
        """
        return dask_array(self, self._compiled, as_shape(shape), chunks, as_generator(rng))

    def source(self) -> str:
        """The module that this sampler runs. It needs NumPy, and at most `scipy.special` too.

        Examples
        --------
        >>> import symsample as ss
        >>> print(ss.compile("exp(-2*x)", ("x", 0, "oo")).source()[3:])
        Sampler for the density proportional to exp(-2*x) on (0, oo)...
        """
        return self._compiled.source

    def explain(self) -> Explanation:
        """The derivation, in numbered steps.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.compile("exp(-2*x)", ("x", 0, "oo")).explain()
        Density ... f(x) = exp(-2*x) on (0, oo)
        1. ...
        """
        return Explanation(self._compiled.given, (*self._compiled.steps, self._compiled.conclusion))

    def verify(self, n: int = 2_000_000, *, rng: Seed | None = 0) -> Verdict:
        """Test `n` draws against the density as typed, sharing no rewrite or table with them.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.compile("exp(-x**4)").verify()
        <Verdict: supported>
        """
        n = as_count(n, "n", 1000)
        draw = partial(self.sample, rng=as_generator(rng))
        return self._compiled.verify(draw, n).verdict(self._compiled.given, self._symbols)

    def plot(
        self, kind: str = "density", *, ax: Any = None, n: int | None = None, rng: Seed | None = 0
    ) -> Any:
        """Draw a picture on matplotlib axes, and return them. Needs the extra ``plot``.

        Parameters
        ----------
        kind : {"density", "inversion", "strips", "envelope", "waiting_times"}, optional
            The density over a histogram of draws; the CDF with inversion drawn on it; the boxes
            of strips; and, with a proposal, its envelope or the waiting times.
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.
        n : int, optional
            The number of draws shown.
        rng : int or numpy.random.Generator, optional
            By default the picture is the same every time.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.compile("exp(-x**4)").plot("strips").get_xlabel()
        'x'
        """
        n = None if n is None else as_count(n, "n", 1)
        return self._compiled.plot(kind, ax, n, as_generator(rng))

    def _apply(self, name: str, values: ArrayLike) -> Any:
        law = self._compiled.law
        function = getattr(law, name, None)
        if function is None:
            other = name.translate(str.maketrans("dm", "md"))
            advice = f" Use {other}." if hasattr(law, other) else ""
            raise UnsupportedError(f"this law has no {name}.{advice}")
        takes_objects = name.endswith("pmf") and isinstance(law, Chances) and not law.is_numeric
        given, mask = without_mask(values)
        if takes_objects:
            assert isinstance(law, Chances)
            array = law.as_points(given)
        else:
            array = real_array(given, f"the argument of {name}")
            if name.startswith("i") and array.dtype.kind == "b":
                raise WrongTypeError(f"{name} takes probabilities, not True or False.")
            if not getattr(law, "takes_any_dtype", False):
                array = array.astype(np.float64, copy=False)
        result = function(array)
        if mask is None:
            return result[()]
        if array.shape != mask.shape or np.ndim(result) < mask.ndim:  # the last axis is one point
            mask = np.asarray(mask.any(axis=-1))
        return np.ma.masked_array(result, np.broadcast_to(mask, result.shape).copy())[()]

    def __repr__(self) -> str:
        return f"<Sampler for {self._compiled.subject}: {self.method}, {self.guarantee}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            (_rebind, (Sampler(self._compiled, self._recipe, ()), self._values))
            if self._values
            else self._recipe
        )


def _rebind(family: Sampler, values: dict[str, Any]) -> Sampler:
    """Pickles refer to this function by name: it must not move."""
    return family.bind(values)
