"""The errors that symsample raises."""

from typing import Any


class SymsampleError(ValueError):
    """Base of every error that symsample raises.

    Examples
    --------
    >>> import symsample as ss
    >>> issubclass(ss.InvalidDensityError, ss.SymsampleError)
    True
    """

    __module__ = "symsample"


class InvalidDensityError(SymsampleError):
    """The input is no density: it is negative, complex, zero, not integrable or malformed.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.compile("1/x", ("x", 0, 100))
    Traceback (most recent call last):
    symsample.InvalidDensityError: 1/x is not integrable on (0, 100): it diverges at x = 0...
    """

    __module__ = "symsample"


class NoClosedFormError(SymsampleError):
    """No checked closed form was found. A compiled sampler still has the numeric function.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.compile("exp(cos(x))", ("x", 0, 1), method="inversion")
    Traceback (most recent call last):
    symsample.NoClosedFormError: ...
    """

    __module__ = "symsample"


class UnboundedRatioError(SymsampleError):
    """No finite M bounds the target over the proposal.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.envelope(ss.Density("1/(1 + x**2)"), ss.Density("exp(-x**2)"))
    Traceback (most recent call last):
    symsample.UnboundedRatioError: no M exists: ...
    """

    __module__ = "symsample"

    _place: Any = None  # toward which the ratio grows, as a SymPy number

    def _at(self, place: Any) -> "UnboundedRatioError":
        self._place = place
        return self


class UnsupportedError(SymsampleError):
    """The input may be a density, but symsample cannot treat it exactly.

    Examples
    --------
    >>> import symsample as ss
    >>> ss.compile("x**(-1.01)", ("x", 1, "oo"))
    Traceback (most recent call last):
    symsample.UnsupportedError: ...beyond the largest double...
    """

    __module__ = "symsample"


class WrongTypeError(SymsampleError, TypeError):
    """An argument is of a kind that has no meaning in its place."""
