"""One ordered list chooses the method."""

from symsample._audit.quantile import audit_quantile
from symsample._codegen.module import run_module, with_kernels
from symsample._methods import inversion, rejection, strips
from symsample._methods.analysis import Analysis, translating_faults
from symsample._methods.plan import Plan, Refusal
from symsample._model.errors import SymsampleError, UnsupportedError

METHODS = {inversion.NAME: inversion.plan, strips.NAME: strips.plan}
_NAMES = ("auto", *METHODS, "table", rejection.NAME, "transformation", "composition", "adaptive")


def check_method(method: str) -> None:
    """Refuse an unknown name before any work is done."""
    if method not in _NAMES:
        names = ", ".join(map(repr, _NAMES))
        raise SymsampleError(f"method={method!r} is unknown. Choose from {names}.")


def choose(analysis: Analysis, method: str, prefix: str = "") -> tuple[Plan, tuple[Refusal, ...]]:
    """The first plan on offer, and the refusals before it."""
    refusals: list[Refusal] = []
    for name, plan in METHODS.items():
        if method in ("auto", name):
            with translating_faults(analysis.problem):
                answer = plan(analysis, requested=method == name, prefix=prefix)
            if isinstance(answer, Plan) and name == inversion.NAME:
                answer = _audited(answer, analysis, prefix)
            if isinstance(answer, Plan):
                return answer, tuple(refusals)
            refusals.append(answer)
    if not refusals:
        raise UnsupportedError(f"method={method!r} is for another kind of law. Leave `method` out.")
    last = refusals[-1]
    raise last.error(f"{last.method} does not apply: {last.reason} Leave `method` out.")


def _audited(plan: Plan, analysis: Analysis, prefix: str) -> Plan | Refusal:
    quantile = run_module(with_kernels(plan.blocks))[f"{prefix}quantile"]
    try:
        audit_quantile(analysis.witness, quantile, analysis.boxes)
    except UnsupportedError as error:
        return Refusal(plan.method, str(error), UnsupportedError)
    return plan
