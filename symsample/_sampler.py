"""`Sampler`: generated code, and the numeric functions of its law."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symsample._checks.verdict import Verdict
from symsample._checks.verify import verify
from symsample._codegen.module import run_module
from symsample._density import Density
from symsample._display.explanation import Explanation
from symsample._methods.compiled import Compiled
from symsample._methods.distribution import Distribution
from symsample._model.errors import SymsampleError, UnsupportedError
from symsample._pictures import plot_sampler

Floats: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = (
    int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator
)


def _elementwise(function: Callable[[Floats], Floats], values: ArrayLike) -> Any:
    if np.iscomplexobj(values):
        raise TypeError("a real argument is needed, not a complex one.")
    return function(np.asarray(values, dtype=np.float64))[()]


class Sampler:
    """A compiled law. Make one with `compile`.

    The numeric functions are vectorised and normalised, and are accurate to about 1e-11,
    relative, in each tail. Their tables are built at first use.

    Examples
    --------
    >>> import symsample as ss
    >>> sampler = ss.compile("x**4*(1 - x)**4", ("x", 0, 1))
    >>> sampler.sample((2, 3), rng=0).shape
    (2, 3)
    """

    __module__ = "symsample"

    def __init__(self, density: Density, compiled: Compiled, recipe: tuple[Any, ...]) -> None:
        self._density = density
        self._compiled, self._recipe = compiled, recipe
        self._module = run_module(compiled.source)
        self._sample = self._module["sample"]

    @property
    def method(self) -> str:
        """How it draws: ``"inversion"``, ``"strips"`` or ``"rejection"``."""
        return self._compiled.plan.method

    @property
    def guarantee(self) -> str:
        """``"proved"`` by exact algebra or ball arithmetic, or ``"checked"`` at points only."""
        return self._compiled.plan.guarantee

    def sample(self, shape: int | Sequence[int] = (), *, rng: Seed | None = None) -> Any:
        """Draw from the law.

        Parameters
        ----------
        shape : int or tuple of int, optional
            The shape of the result. By default, one number.
        rng : int or numpy.random.Generator, optional
            Anything that `numpy.random.default_rng` takes. Global state is never used.

        Examples
        --------
        >>> import symsample as ss
        >>> draws = ss.compile("exp(-x)", ("x", 0, "oo")).sample(100_000, rng=0)
        >>> print(draws.mean().round(1))
        1.0
        """
        try:
            return self._sample(shape, rng=rng)
        except FloatingPointError as error:
            raise UnsupportedError(f"{error}. Simplify the formula, or truncate it.") from None

    def waiting_times(self, n: int, *, rng: Seed | None = None) -> NDArray[np.int64]:
        """With a proposal: how many proposals each of `n` draws takes. They are geometric.

        Examples
        --------
        >>> import symsample as ss
        >>> sampler = ss.compile("x", ("x", 0, 1), proposal=ss.Density(1, ("x", 0, 1)))
        >>> print(sampler.waiting_times(100_000, rng=0).mean().round(1))
        2.0
        """
        if self.method != "rejection":
            raise UnsupportedError(
                f"waiting times belong to rejection, and this sampler draws by {self.method}. "
                "Compile it with a proposal."
            )
        return np.asarray(self._module["REJECTION"].waiting_times(n, np.random.default_rng(rng)))

    def pdf(self, x: ArrayLike) -> Any:
        """The normalised density.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.compile("x", ("x", 0, 1)).pdf([0.25, 2]).round(9)
        array([0.5, 0. ])
        """
        return _elementwise(self._law.pdf, x)

    def logpdf(self, x: ArrayLike) -> Any:
        """The logarithm of the density, also where the density underflows.

        Examples
        --------
        >>> import symsample as ss
        >>> print(ss.compile("exp(-x)", ("x", 0, "oo")).logpdf(5000).round(9))
        -5000.0
        """
        return _elementwise(self._law.logpdf, x)

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of a draw at or below `x`.

        Examples
        --------
        >>> import symsample as ss
        >>> print(ss.compile("x", ("x", 0, 1)).cdf(0.5).round(9))
        0.25
        """
        return _elementwise(self._law.cdf, x)

    def ccdf(self, x: ArrayLike) -> Any:
        """The probability of a draw above `x`, accurate also where it is tiny.

        Examples
        --------
        >>> import symsample as ss
        >>> print(f"{ss.compile('exp(-x**2/2)').ccdf(20):.6e}")
        2.753624e-89
        """
        return _elementwise(self._law.ccdf, x)

    def icdf(self, p: ArrayLike) -> Any:
        """The inverse of `cdf`; NaN outside [0, 1].

        Examples
        --------
        >>> import symsample as ss
        >>> print(ss.compile("exp(-x**2/2)").icdf(0.975).round(6))
        1.959964
        """
        return _elementwise(self._law.icdf, p)

    def iccdf(self, p: ArrayLike) -> Any:
        """The inverse of `ccdf`; NaN outside [0, 1].

        Examples
        --------
        >>> import symsample as ss
        >>> print(ss.compile("exp(-x**2/2)").iccdf(1e-12).round(6))
        7.034484
        """
        return _elementwise(self._law.iccdf, p)

    def support(self) -> tuple[float, float]:
        """The least and the greatest possible draw.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.compile("Max(0, 1 - x**2)").support()
        (-1.0, 1.0)
        """
        return self._law.support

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
        return Explanation(self._compiled.given, self._compiled.steps)

    def verify(self, n: int = 2_000_000, *, rng: Seed | None = 0) -> Verdict:
        """Test `n` draws against the density as typed, sharing no rewrite or table with them.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.compile("exp(-x**4)").verify()
        <Verdict: supported>
        """
        if n < 1000:
            raise SymsampleError(f"n is {n}. A test needs at least 1,000 draws.")
        draw = partial(self.sample, rng=np.random.default_rng(rng))
        outcome = verify(self._compiled.analysis, draw, n)
        own = self._density.variables[0]
        place = outcome.counterexample and {own: next(iter(outcome.counterexample.values()))}
        return Verdict(outcome.status, self._compiled.given, outcome.steps, place)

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
        generator = np.random.default_rng(rng)
        return plot_sampler(self._compiled, self._module, self._law, kind, ax, n, generator)

    @cached_property
    def _law(self) -> Distribution:
        return Distribution(self._compiled.analysis)

    def __repr__(self) -> str:
        return f"<Sampler for {self._compiled.subject}: {self.method}, {self.guarantee}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe
