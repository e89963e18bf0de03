"""`compile`: from any law to its sampler."""

from typing import Any

from symsample._backend import check_backend, on_backend
from symsample._density import Density
from symsample._law import Law
from symsample._methods import rejection
from symsample._methods.choice import check_method
from symsample._model.errors import InvalidDensityError, SymsampleError, UnsupportedError
from symsample._model.inputs import check_keywords
from symsample._model.pickling import check_format
from symsample._model.process_state import settings_kept
from symsample._sampler import Sampler
from symsample._stages import compile_density, compile_rejection

_PICKLE_FORMAT = 1
_KEYWORDS = ("method", "proposal", "bound", "backend", "assume", "log", "discrete")


def compile(
    law: object,
    *limits: object,
    method: str = "auto",
    proposal: Density | None = None,
    bound: object = None,
    backend: str = "numpy",
    **options: Any,
) -> Sampler:
    """Compile a density to an exact sampler.

    Parameters
    ----------
    law : Density, sympy.Expr or str
        The law. A formula, with `limits` and `options`, is short for its `Density`.
    *limits : tuple or sympy.Symbol
        As for `Density`.
    method : str, optional
        ``"auto"`` takes the best that applies. The others are ``"inversion"``, ``"strips"``,
        ``"table"``, ``"rejection"``, ``"transformation"``, ``"composition"`` and ``"adaptive"``.
    proposal : Density, optional
        Sample by rejection from this law, under the bound that `envelope` finds.
    bound : number or sympy.Expr, optional
        Your own M for the `proposal`, used once `check.bound` confirms it.
    backend : {"numpy", "numba"}, optional
        What the generated code runs on. ``"numba"`` needs the extra ``numba``: it compiles a loop
        at the first draw, and the exported module has a ``draw`` for your own ``@njit`` code.
    **options
        ``assume``, ``log`` and ``discrete``, as for `Density`.

    Raises
    ------
    InvalidDensityError
        If the formula is negative, complex, zero or not integrable on its support.
    UnsupportedError
        If it cannot be sampled exactly in doubles.
    UnboundedRatioError
        If no multiple of the proposal lies above the density.
    NoClosedFormError
        If inversion is asked for and no closed quantile is found.

    Examples
    --------
    >>> import sympy as sp
    >>> import symsample as ss
    >>> x = sp.Symbol("x")
    >>> sampler = ss.compile((2 + x)**69 * (1 - x)**20 * x**11, (x, 0, 1))
    >>> print(sampler.sample(1_000_000, rng=0).mean().round(2), sampler.guarantee)
    0.56 proved
    """
    check_keywords("compile", options, _KEYWORDS)
    check_method(method)
    check_backend(backend)
    with settings_kept():
        return _compile(law, limits, method, proposal, bound, backend, options)


def _compile(
    law: object,
    limits: tuple[object, ...],
    method: str,
    proposal: Density | None,
    bound: object,
    backend: str,
    options: dict[str, Any],
) -> Sampler:
    recipe: dict[str, Any] = {"method": method, "backend": backend}
    if isinstance(law, Law):
        if limits or options or proposal is not None or bound is not None:
            raise UnsupportedError(
                "limits, options and proposals are for a Density, which this law is not."
            )
        compiled = on_backend(law._compile(method), backend, method)
        return Sampler(compiled, (_restore, (_PICKLE_FORMAT, law, recipe)), ())
    density = _as_density(law, limits, options)
    has_own_envelope = proposal is None and len(density.variables) > 1
    if (
        method != "auto"
        and not has_own_envelope
        and (method == rejection.NAME) != (proposal is not None)
    ):
        raise SymsampleError(
            "a proposal means rejection, and rejection needs a proposal. Give both or neither."
        )
    if proposal is None and bound is not None:
        raise SymsampleError("a bound M belongs to a proposal. Give one, or leave `bound` out.")
    if len(density.variables) > 1 or method == "composition":
        from symsample._composites.joint import compile_whole, joint_rejection  # slow to import

        unit = None if proposal is None else joint_rejection(density, proposal, bound)
        compiled = compile_whole(density, method, unit)
    elif proposal is None:
        compiled = compile_density(density, method)
    else:
        compiled = compile_rejection(density, proposal, bound)
    compiled = on_backend(compiled, backend, method)
    recipe |= {"proposal": proposal, "bound": bound}
    return Sampler(compiled, (_restore, (_PICKLE_FORMAT, density, recipe)), density.variables)


def _as_density(law: object, limits: tuple[object, ...], options: dict[str, Any]) -> Density:
    if not isinstance(law, Density):
        return Density(law, *limits, **options)
    if limits or options:
        raise InvalidDensityError(
            "a Density has its limits and options already. Use its truncate method, or make a "
            "new one."
        )
    return law


def _restore(version: int, law: Density | Law, options: dict[str, Any]) -> Sampler:
    """Pickles refer to this function by name: it must not move."""
    check_format("Sampler", version, _PICKLE_FORMAT)
    return compile(law, **options)
