"""Inversion with parameters: one closed quantile serves every row.

Needs: an elementary quantile, in a form that is accurate over many magnitudes of each parameter
and beside the values at which it degenerates. Costs: one uniform and the formula.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from symsample._codegen.quantile import Branches, Trial, quantile_source, stable_form
from symsample._derive.algebra import substitute
from symsample._derive.assumptions import Substitution
from symsample._derive.closed_forms import derive_cheap_quantile, for_user
from symsample._enclose.precision import working_precision
from symsample._families import audit
from symsample._families.plan import RowPlan, Setting
from symsample._families.service import ordinary_ranges, service
from symsample._methods.inversion import NAME
from symsample._methods.peak import ball_of
from symsample._methods.plan import Refusal
from symsample._model.errors import NoClosedFormError, UnsupportedError
from symsample._model.literals import shielded
from symsample._model.steps import step
from symsample._model.wording import brief

_MAGNITUDES = (1e-9, 1e-3, 0.03, 40.0, 2e3, 1e9)
_OFFSETS = (1e-13, 1e-7, 1e-3)


def plan(setting: Setting) -> RowPlan | Refusal:
    """Invert if every case of the parameters has a stable form."""
    problem = replace(setting.problem, relations=setting.relations)
    if problem.discrete:
        return Refusal(NAME, "it is not offered for discrete families.", UnsupportedError)
    u = sp.Symbol(setting.local("p" if problem.variable.name == "u" else "u"), positive=True)
    try:
        cdf, quantile = derive_cheap_quantile(problem, (), u)
    except NoClosedFormError:
        return Refusal(
            NAME,
            "the rules found no elementary quantile for all allowed values.",
            NoClosedFormError,
        )
    cases = [(case.condition, case.values, case.result) for case in quantile.cases]
    cases = sorted(cases or [(sp.true, {}, quantile)], key=lambda case: -len(case[1]))
    special = [values for _, values, _ in cases if len(values) == 1]
    remaining, forms = list(_points(setting, special)), []
    for condition, _, result in cases:
        own = [point for point in remaining if condition.xreplace(point) is sp.true]
        remaining = [point for point in remaining if point not in own]
        own = own or setting.known.given(condition).samples(3)
        branches = [(branch.u_hi, branch.expr) for branch in result.branches]
        form = _form(setting, branches, u, own, special) if own else None
        if form is None:
            reason = "no form of the quantile is accurate in doubles for all allowed values."
            return Refusal(NAME, reason, UnsupportedError)
        forms.append((form, condition))
    joined = sp.Piecewise(*forms[:-1], (forms[-1][0], True)) if len(forms) > 1 else forms[0][0]
    ends = (problem.lo, problem.hi)
    name = f"{setting.prefix}quantile"
    source = quantile_source(joined, u, ends, name, setting.names)
    draw = setting.draw_rows(
        "One draw for each row, by inversion.",
        f"return {name}(open_uniforms({setting.size}, rng), {setting.arguments})",
    )
    rounding = step(
        "Floating point",
        "The quantile is written so that it agrees with ball arithmetic in both tails, over many "
        "magnitudes of each parameter, and beside values at which the formula changes.",
    )
    closer = f"keeps_quantile({name}, {setting.arguments})"
    tests, served = service(setting, ordinary_ranges(joined, setting.parameters), closer)
    found = RowPlan(
        NAME,
        "proved" if cdf.guarantee == quantile.guarantee == "proved" else "checked",
        f"{problem.variable} = {brief(for_user(quantile.quantile, problem), 400)} for uniform {u}.",
        (source, *tests, draw),
        (*cdf.steps, *quantile.steps, rounding),
        (served,),
    )
    return audit.of_quantile(setting, found)


def _form(
    setting: Setting,
    branches: Branches,
    u: sp.Symbol,
    points: Sequence[Substitution],
    special: Sequence[Substitution],
) -> sp.Expr | None:
    """One form for all the points, or else one for each side of a special value."""

    def form_for(points: Sequence[Substitution]) -> sp.Expr | None:
        return stable_form(branches, u, [_trial(setting, point) for point in points], special)

    if (form := form_for(points)) is not None:
        return form
    for below in (symbol < value for values in special for symbol, value in values.items()):
        sides = [[p for p in points if below.xreplace(p) is side] for side in (sp.true, sp.false)]
        if all(sides) and None not in (forms := [form_for(side) for side in sides]):
            return sp.Piecewise((forms[0], below), (forms[1], True))
    return None


def _points(setting: Setting, special: Sequence[Substitution]) -> Iterator[Substitution]:
    """Allowed values that are doubles: ordinary, large, small, and near every edge."""
    known, samples = setting.known, setting.known.samples(4)
    points = [*samples, *({**point, **values} for point in samples[:2] for values in special)]
    for symbol in setting.parameters:
        edges = [bound.value for bound in known.range_of(symbol) if not bound.value.is_infinite]
        edges += [values[symbol] for values in special if symbol in values]
        for k, point in enumerate(samples[:2]):
            places = [sp.Float(side * size) for size in _MAGNITUDES[k::2] for side in (1, -1)]
            places += [
                edge.xreplace(point) + side * offset
                for edge in edges
                for offset in _OFFSETS
                for side in (1, -1)
            ]
            points += [{**point, symbol: place} for place in places]
    for point in points:
        rounded = {s: sp.Rational(float(value.xreplace(point))) for s, value in point.items()}
        if known.allows(rounded):
            yield rounded


def _trial(setting: Setting, point: Substitution) -> Trial:
    exact = {symbol: shielded(value) for symbol, value in point.items()}
    with working_precision():
        lo, hi = (
            float(end if end.is_infinite else ball_of(substitute(end, exact)))
            for end in (setting.problem.lo, setting.problem.hi)
        )
    return Trial((lo, hi), {p: float(point[p]) for p in setting.parameters}, exact)
