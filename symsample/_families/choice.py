"""One ordered list chooses the method for a family."""

from collections.abc import Callable

from symsample._families import adaptive, counts, inversion, standard, thinning
from symsample._families.plan import RowPlan, Setting
from symsample._methods.analysis import analyse
from symsample._methods.plan import Refusal
from symsample._model.errors import InvalidDensityError, SymsampleError, UnsupportedError
from symsample._model.pairs import at_values
from symsample._model.problem import Problem

_TRIED, _WANTED = 24, 3


def _transformation(setting: Setting) -> RowPlan | Refusal:
    return counts.plan(setting) if setting.problem.discrete else standard.plan(setting)


METHODS = {
    "inversion": inversion.plan,
    standard.NAME: _transformation,
    adaptive.NAME: adaptive.plan,
}


def find_valid_values(setting: Setting, validate: Callable[[Problem], object]) -> None:
    """Note a few values at which the formula is a density. Raises if there seem to be none."""
    fault: SymsampleError | None = None
    for point in setting.known.samples(_TRIED):
        try:
            validate(at_values(setting.problem, point))
            setting.valid.append(point)
        except (InvalidDensityError, UnsupportedError) as error:
            fault = fault or error
        if len(setting.valid) == _WANTED:
            return
    if not setting.valid:
        cause = f"At the first, {fault}" if fault else "They may contradict each other."
        kind = type(fault) if fault else InvalidDensityError
        raise kind(
            f"no parameter values that the assumptions allow were found to give a density. {cause}"
        )


def choose_for_family(setting: Setting, method: str) -> tuple[RowPlan, tuple[Refusal, ...]]:
    """The first plan on offer, and the refusals before it."""
    if method not in ("auto", *METHODS):
        raise UnsupportedError(
            f"method={method!r} needs numbers for {', '.join(map(str, setting.parameters))}. "
            f"Give them with subs, or choose from {', '.join(map(repr, ('auto', *METHODS)))}."
        )
    refusals: list[Refusal] = []
    for name, plan in METHODS.items():
        if method in ("auto", name):
            answer = plan(setting)
            if isinstance(answer, RowPlan):
                return answer, tuple(refusals)
            refusals.append(answer)

    def plan_for(rest: Setting) -> RowPlan:
        find_valid_values(rest, analyse)
        return choose_for_family(rest, "auto")[0]

    may_thin = method == "auto" and not setting.problem.discrete
    if may_thin and (thinned := thinning.plan(setting, plan_for)):
        return thinned, tuple(refusals)
    last = refusals[-1]
    raise last.error(
        f"{last.method} does not apply to this family: {last.reason} "
        "Give the parameters numbers with subs, or leave `method` out."
    )
