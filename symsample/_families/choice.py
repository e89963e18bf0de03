"""One ordered list chooses the method for a family."""

from collections.abc import Callable
from dataclasses import replace

from symsample._derive.assumptions import Substitution
from symsample._families import adaptive, counts, inversion, standard, thinning
from symsample._families.plan import RowPlan, Setting
from symsample._families.signs import with_sign_tested
from symsample._methods.analysis import Analysis, analyse
from symsample._methods.plan import Refusal
from symsample._model.budget import SECOND, attempt
from symsample._model.errors import InvalidDensityError, SymsampleError, UnsupportedError
from symsample._model.pairs import at_values
from symsample._model.problem import Problem

_TRIED, _WANTED = 24, 3
_WORK = {"inversion": 2.5 * SECOND, standard.NAME: SECOND}
_CELLS = 200  # an analysis with more is too slow to repeat


def _inversion(setting: Setting) -> RowPlan | Refusal:
    return _signed(setting, inversion.plan(setting))


def _transformation(setting: Setting) -> RowPlan | Refusal:
    return _signed(setting, (counts if setting.problem.discrete else standard).plan(setting))


def _signed(setting: Setting, answer: RowPlan | Refusal) -> RowPlan | Refusal:
    return with_sign_tested(setting, answer) if isinstance(answer, RowPlan) else answer


def _answer(name: str, setting: Setting, *, is_optional: bool) -> RowPlan | Refusal:
    try:
        if not is_optional:
            return METHODS[name](setting)
        answer = attempt(lambda: METHODS[name](setting), _WORK[name])
    except UnsupportedError as error:  # such as a function that NumPy lacks
        return Refusal(name, str(error), UnsupportedError)
    return answer or Refusal(name, "it would take too much work.", UnsupportedError)


METHODS = {
    "inversion": _inversion,
    standard.NAME: _transformation,
    adaptive.NAME: adaptive.plan,
}


def _validate(
    setting: Setting, point: Substitution, validate: Callable[[Problem], object]
) -> object:
    """Of a factor without the variable, only the sign counts."""
    sign = setting.sign_at(setting.factor, point)
    problem = replace(setting.problem, expr=sign * setting.shape) if sign else setting.problem
    return validate(at_values(problem, point))


def find_valid_values(setting: Setting, validate: Callable[[Problem], object]) -> None:
    """Note a few values at which the formula is a density. Raises if there seem to be none."""
    faults: list[SymsampleError] = []
    points = list(setting.known.samples(_TRIED))

    def look_for(wanted: int) -> None:
        while len(setting.valid) < wanted and points:
            point = points.pop(0)
            try:
                found = _validate(setting, point, validate)
            except (InvalidDensityError, UnsupportedError) as error:
                faults.append(error)
                continue
            setting.valid.append(point)
            if isinstance(found, Analysis) and sum(map(len, found.survey.cells.values())) > _CELLS:
                points.clear()

    look_for(1)
    attempt(lambda: look_for(_WANTED), SECOND)
    if not setting.valid:
        fault = faults[0] if faults else None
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
    for name in METHODS:
        if method in ("auto", name):
            answer = _answer(name, setting, is_optional=name not in (method, adaptive.NAME))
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
    if method == "auto":
        raise last.error(
            f"no method applies to this family. For the most general one, {last.reason} "
            "Give the parameters numbers with subs."
        )
    raise last.error(
        f"{last.method} does not apply to this family: {last.reason} "
        "Give the parameters numbers with subs, or leave `method` out."
    )
