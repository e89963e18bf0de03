"""The compiler's stages, on one screen.

1. Pose:     the user's `Density` becomes a `Problem` in exact numbers.
2. Analyse:  the support is split into smooth pieces, and Arb shows that the formula is a
             density and where it rises and falls.
3. Choose:   the first method that applies gives a `Plan`: code, and the steps behind it.
4. Run:      the plan's module is executed, and that is the sampler.
"""

from typing import Any

from symsample._claims import confirmed_bound
from symsample._density import Density
from symsample._derive.time_limit import Deadline
from symsample._envelope import pair_of
from symsample._law import Law
from symsample._laws.base import Compiled
from symsample._laws.continuous import Continuous
from symsample._laws.discrete import compile_discrete, compile_discrete_rejection
from symsample._methods import rejection
from symsample._methods.analysis import analyse
from symsample._methods.bound import find_bound
from symsample._methods.choice import check_method, choose
from symsample._model.errors import InvalidDensityError, SymsampleError, UnsupportedError
from symsample._model.pickling import check_format
from symsample._model.problem import Problem
from symsample._sampler import Sampler

_PICKLE_FORMAT = 1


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
    method : {"auto", "inversion", "strips", "table", "rejection"}, optional
        ``"auto"`` inverts where the quantile is closed and cheap, and else takes strips.
        A discrete law takes a table.
    proposal : Density, optional
        Sample by rejection from this law, under the bound that `envelope` finds.
    bound : number or sympy.Expr, optional
        Your own M for the `proposal`, used once `check.bound` confirms it.
    backend : {"numpy"}, optional
        What the generated code runs on.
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
    check_method(method)
    if backend != "numpy":
        raise UnsupportedError(f"backend={backend!r} is unknown. The backend is 'numpy'.")
    if isinstance(law, Law):
        if limits or options or proposal is not None or bound is not None:
            raise UnsupportedError(
                "limits, options and proposals are for a Density, which this law is not."
            )
        return Sampler(
            law._compile(method), (_restore, (_PICKLE_FORMAT, law, {"method": method})), ()
        )
    density = _as_density(law, limits, options)
    if method != "auto" and (method == rejection.NAME) != (proposal is not None):
        raise SymsampleError(
            "a proposal means rejection, and rejection needs a proposal. Give both or neither."
        )
    if proposal is None and bound is not None:
        raise SymsampleError("a bound M belongs to a proposal. Give one, or leave `bound` out.")
    compiled = (
        _directly(density, method) if proposal is None else _by_rejection(density, proposal, bound)
    )
    options = {"method": method, "proposal": proposal, "bound": bound}
    return Sampler(compiled, (_restore, (_PICKLE_FORMAT, density, options)), density.variables)


def _directly(density: Density, method: str) -> Compiled:
    _require_numbers(density._problem)
    if density._problem.discrete:
        return compile_discrete(density._problem, method)
    analysis = analyse(density._problem)
    return Continuous(analysis, *choose(analysis, method))


def _by_rejection(density: Density, proposal: Density, claim: object) -> Compiled:
    pair = pair_of(density, proposal)
    _require_numbers(pair.target)
    chosen = None if claim is None else confirmed_bound(density, proposal, claim)
    bound = find_bound(pair, Deadline(0))  # no search, so the clock changes no draw
    if pair.target.discrete:
        return compile_discrete_rejection(bound, chosen)
    assert bound.analyses
    target, source = bound.analyses
    plan = rejection.plan(bound, choose(source, "auto", "proposal_")[0], chosen)
    return Continuous(target, plan, bound=bound, height=chosen and chosen.height)


def _require_numbers(problem: Problem) -> None:
    if problem.parameters:
        raise UnsupportedError(
            f"these parameters have no values: {', '.join(map(str, problem.parameters))}. "
            "Give them numbers with Density.subs."
        )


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
