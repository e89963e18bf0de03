"""The choice of what generated code runs on."""

from copy import copy

from symsample._jit.plans import with_loops, with_row_draw, without_loops
from symsample._laws.base import Compiled
from symsample._laws.composite import Composite, CompositeFamily
from symsample._laws.continuous import Continuous
from symsample._laws.discrete import Discrete
from symsample._laws.family import Family, Parametric
from symsample._model.errors import UnsupportedError
from symsample._model.extras import optional


def check_backend(backend: str) -> None:
    """Refuse a backend that is unknown or not installed, before any work is done."""
    if backend not in ("numpy", "numba"):
        raise UnsupportedError(
            f"backend={backend!r} is unknown. The backends are 'numpy' and 'numba'."
        )
    if backend == "numba":
        optional("numba", "numba")


def on_backend(compiled: Compiled, backend: str, method: str, prefix: str = "") -> Compiled:
    """The compiled law, with code for the backend; `method` is the one that was asked for."""
    if backend == "numpy":
        return compiled
    if method == "auto" and isinstance(compiled, Continuous):
        compiled = compiled.by_strips("under Numba, strips are faster than a quantile.", prefix)
    result = copy(compiled)
    for cached in ("source", "module"):
        vars(result).pop(cached, None)
    if isinstance(result, Continuous | Discrete):
        result.plan = with_loops(result.plan, prefix)
    elif isinstance(result, Family):
        result.plan = with_row_draw(result.plan, list(result.names.values()))
        if specialise := result.specialise:
            fixed = method if method == "inversion" else "auto"
            result.specialise = lambda values, own: on_backend(
                specialise(values, own), backend, fixed, own
            )
    else:
        names = list(result.names.values()) if isinstance(result, Parametric) else []
        has_axis = isinstance(result, Composite | CompositeFamily) and result.portrait.has_axis
        result.plan = without_loops(result.plan, names, has_axis=has_axis)
    return result
