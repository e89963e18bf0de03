"""One ordered list chooses the method."""

from symsample._methods import inversion, rejection, strips, table
from symsample._methods.analysis import Analysis, translating_faults
from symsample._methods.plan import Plan, Refusal
from symsample._model.errors import SymsampleError

METHODS = {inversion.NAME: inversion.plan, strips.NAME: strips.plan}


def check_method(method: str) -> None:
    """Refuse an unknown name before any work is done."""
    if method not in ("auto", *METHODS, table.NAME, rejection.NAME):
        names = ", ".join(map(repr, ("auto", *METHODS, table.NAME, rejection.NAME)))
        raise SymsampleError(f"method={method!r} is unknown. Choose from {names}.")


def choose(analysis: Analysis, method: str, prefix: str = "") -> tuple[Plan, tuple[Refusal, ...]]:
    """The first plan on offer, and the refusals before it."""
    if method == table.NAME:
        raise SymsampleError("a table is for a discrete law. Leave `method` out.")
    refusals: list[Refusal] = []
    for name, plan in METHODS.items():
        if method in ("auto", name):
            with translating_faults(analysis.problem):
                answer = plan(analysis, requested=method == name, prefix=prefix)
            if isinstance(answer, Plan):
                return answer, tuple(refusals)
            refusals.append(answer)
    last = refusals[-1]
    raise last.error(f"{last.method} does not apply: {last.reason} Leave `method` out.")
