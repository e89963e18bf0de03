"""Transformation: x is a function of a standard variable z.

Needs: a change of variable after which the density has no parameter left, and is compiled once,
or is a kernel that NumPy draws from. Costs: that draw and the change.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import sympy as sp

from symsample._audit.typed import Typed
from symsample._derive.algebra import substitute
from symsample._derive.closed_forms import for_user
from symsample._derive.standard import Change, changes_of_variable
from symsample._enclose.identities import bottom_up
from symsample._enclose.precision import working_precision
from symsample._families import audit
from symsample._families.plan import RowPlan, Setting
from symsample._families.service import (
    NEVER,
    Limits,
    functions_of,
    ordinary_ranges,
    service,
    within,
)
from symsample._families.standard_law import Kernel, StandardLaw, kernel_words
from symsample._methods.analysis import Analysis, analyse
from symsample._methods.choice import choose
from symsample._methods.distribution import Distribution
from symsample._methods.peak import ball_of
from symsample._methods.plan import Refusal
from symsample._model.errors import InvalidDensityError, SymsampleError, UnsupportedError
from symsample._model.literals import Literal, exact
from symsample._model.problem import Problem
from symsample._model.steps import Equation, Part, step

NAME = "transformation"

_LONGEST_RATE = 12
_LEAST_ORDINARY_SHAPE, _MOST_ORDINARY_SHAPE = 0.1, 1e6


def _kernel(change: Change) -> Kernel | None:
    z, span, powers = change.z, (change.lo, change.hi), change.powers

    def shapes(*bases: sp.Expr) -> list[sp.Expr] | None:
        fits = set(powers) <= set(bases) and not any(p.has(z) for p in powers.values())
        return [sp.factor(powers.get(base, sp.S.Zero) + 1) for base in bases] if fits else None

    if span == (0, sp.oo) and change.exponent == -z and (found := shapes(z)):
        return Kernel(
            "gamma", "gamma", (*found,), "rng.standard_gamma({0}, {size})", (found[0] > 0,)
        )
    if change.exponent != 0:
        return None
    if span == (0, 1) and (found := shapes(z, 1 - z)):
        if change.backward.xreplace({z: 1}) == 0 and not (found[1] - 1).is_nonnegative:
            return None  # doubles resolve a pole at x = 0, and would lose it at z = 1
        needs = tuple(shape > 0 for shape in found)
        return Kernel("beta", "beta", (*found,), "rng.beta({0}, {1}, {size})", needs)
    if span == (0, sp.oo) and (found := shapes(z, 1 + z)):
        a, b = found[0], sp.factor(1 - found[0] - found[1])
        code = "rng.standard_gamma({0}, {size}) / rng.standard_gamma({1}, {size})"
        return Kernel("beta prime", "betaprime", (a, b), code, (a > 0, b > 0))
    if span == (-sp.oo, sp.oo) and (found := shapes(1 + z**2)):
        n = sp.factor(1 - 2 * found[0])
        code = "rng.standard_t({0}, {size}) / np.sqrt({0})"
        return Kernel("scaled Student", "t", (n,), code, (n > 0,), 1 / sp.sqrt(n))
    return None


def plan(setting: Setting) -> RowPlan | Refusal:
    """Take the first change of variable that leaves a fixed law, or else a kernel."""
    problem = replace(setting.problem, expr=_with_rates_shielded(setting.shape))
    changes, kernels = list(changes_of_variable(problem, setting.known)), []
    for change in changes:
        try:
            rivals = [c for c in changes if change.is_guess and c.scale == -change.scale]
            if not change.density.free_symbols - {change.z}:
                # The other sign of the scale is refused, so it must give no density.
                if change.is_guess and not (rivals and all(map(_is_improper, rivals))):
                    continue
                if _holds(setting, change):
                    return _fixed_plan(setting, change, analyse(_standard_problem(change)))
            elif (kernel := _kernel(change)) and (not change.is_guess or kernel.title == "gamma"):
                kernels.append((change, kernel))
        except SymsampleError:
            continue
    for change, kernel in kernels:
        if _holds(setting, change):
            return _kernel_plan(setting, change, kernel)
    reason = "no change of variable gives a fixed law, or a gamma, beta or Student kernel."
    return Refusal(NAME, reason, UnsupportedError)


def _with_rates_shielded(expr: sp.Expr) -> sp.Expr:
    """SymPy would factor exp(1.439*x) - 1 as a polynomial of degree 1439 in exp(x/1000)."""

    def shielded(term: sp.Expr) -> sp.Expr:
        rate, rest = term.as_coeff_Mul(rational=True)
        is_long = max(abs(rate.p), rate.q) > _LONGEST_RATE
        return sp.sign(rate) * Literal(abs(rate)) * rest if is_long else term

    calls = {call for total in expr.atoms(sp.Add) for call in total.atoms(sp.exp)}
    return expr.xreplace(
        {call: sp.exp(sp.Add(*map(shielded, sp.Add.make_args(call.exp)))) for call in calls}
    )


def _standard_problem(change: Change) -> Problem:
    z = sp.Symbol("z", real=True)
    density = exact(change.density.xreplace({change.z: z}))
    return Problem(density, z, ((change.lo, change.hi),), for_user(density))


def _is_improper(change: Change) -> bool:
    try:
        analyse(_standard_problem(change))
    except InvalidDensityError:
        return True
    return False


def _places(change: Change) -> list[sp.Expr]:
    """Some values of the standard variable."""
    lo, hi = change.lo, change.hi
    start = lo if lo.is_finite else hi - 2 if hi.is_finite else -sp.S.One
    return [start + (hi - lo if (hi - lo).is_finite else 2) * k / sp.S(7) for k in (1, 3, 6)]


def _holds(setting: Setting, change: Change) -> bool:
    """Check the change by Arb: the two densities must be in one ratio at several points."""
    x, z, places = setting.problem.variable, change.z, _places(change)
    ratio = setting.shape.xreplace({x: change.backward}) * change.backward.diff(z)
    tested = False
    for values in setting.known.given(change.scale > 0).samples(3):
        with working_precision(200):
            sides = [
                [ball_of(substitute(e, {**values, z: place})) for e in (ratio, change.density)]
                for place in places
            ]
            ratios = [own / standard for own, standard in sides if not standard.is_zero()]
            if not all(abs(r / ratios[0] - 1) < 1e-40 for r in ratios):
                return False
            tested |= len(ratios) > 1
    return tested


def _plan(
    setting: Setting,
    change: Change,
    law: list[Part],
    blocks: tuple[str, ...],
    lines: list[str],
    accuracy: tuple[list[Limits], str],
    tiny_shape: sp.Expr | None = None,
) -> RowPlan:
    problem = setting.problem
    z = sp.Symbol(setting.local("w" if problem.variable.name == "z" else "z"), real=True)
    backward = change.backward.xreplace({change.z: z})
    shown = Equation(problem.variable, for_user(backward, problem))
    ends = [
        end for end in (problem.lo, problem.hi) if end.free_symbols or (end.is_finite and end != 0)
    ]
    # Rounding may step an ulp past an end.
    result = (
        sp.Function("clip")(backward, problem.lo, problem.hi)
        if ends and backward != z
        else backward
    )
    source = setting.function(
        "from_standard", z, result, f"{problem.variable} from the standard variable."
    )
    sources, name = [source], setting.local("z")
    back = f"{setting.prefix}from_standard({name}, {setting.arguments})"
    if tiny_shape is not None:
        summary = f"{problem.variable} from the logarithm of the standard variable."
        sources.append(setting.function("from_logarithm", z, _from_logarithm(change, z), summary))
        logs = f"tiny_logs({setting.code(tiny_shape)}, {setting.size}, rng)"
        tiny = f"{setting.prefix}from_logarithm({logs}, {setting.arguments})"
        lines = [
            *lines,
            f"if ({name} < TINY).any():",
            f"    return np.where({name} < TINY, {tiny}, {back})",
        ]
    ranges = [*ordinary_ranges(backward, setting.parameters), *accuracy[0]]
    tests, served = service(setting, ranges, accuracy[1])
    density = for_user(change.density.xreplace({change.z: z}), problem)
    return RowPlan(
        NAME,
        "proved",
        f"{shown.left} = {shown.right}, for a standard variable {z}.",
        (
            *blocks,
            *sources,
            *tests,
            setting.draw_rows(
                "One draw for each row, from a standard variable.", *lines, f"return {back}"
            ),
        ),
        (
            step(
                "Change of variable",
                "With ",
                shown,
                ", the density of ",
                z,
                " is proportional to ",
                density,
                " on ",
                sp.Tuple(change.lo, change.hi),
                ".",
            ),
            step("Standard law", *law),
        ),
        (
            *setting.unless_known([change.scale > 0]),
            *setting.assuming([sp.Ne(p.base, 0) for p in _divisors(change)]),
            served,
        ),
    )


def _magnifies_zero(change: Change, kernel: Kernel) -> bool:
    """Whether a z that underflows can be an x that does not, as under a root or a logarithm."""
    z = change.z
    roots = [p for p in change.backward.atoms(sp.Pow) if p.base.has(z) and not p.exp.is_Integer]
    logs = [call for call in change.backward.atoms(sp.log) if call.has(z)]
    return change.lo == 0 and bool(roots or logs) and not (kernel.shapes[0] - 1).is_nonnegative


def _from_logarithm(change: Change, w: sp.Symbol) -> sp.Expr:
    """The change back, in w = log z, without forming z."""

    def log_of(part: sp.Expr) -> sp.Expr:
        constant, rest = part.as_independent(change.z, as_Add=False)
        return sp.log(constant) + sp.expand_log(sp.log(rest)).xreplace({sp.log(change.z): w})

    def rewrite(part: sp.Expr) -> sp.Expr:
        if isinstance(part, sp.log) and part.has(change.z):
            return log_of(part.args[0])
        if part.is_Pow and part.base.has(change.z) and not part.exp.is_Integer:
            return sp.exp(part.exp * log_of(part.base))
        return part

    return bottom_up(change.backward, rewrite).xreplace({change.z: sp.exp(w)})


def _divisors(change: Change) -> Iterator[sp.Expr]:
    for power in sorted(change.scale.atoms(sp.Pow), key=sp.default_sort_key):
        if power.exp.is_negative and power.base.free_symbols:
            yield power


def _is_coarse_at(change: Change, end: sp.Expr) -> bool:
    """Whether doubles may be far finer in x than in z, at an end of z other than 0."""
    if end == 0 or end.is_infinite:
        return False
    x = change.backward.xreplace({change.z: end})
    return bool(x.free_symbols or x == 0 or not x.is_finite)


def _has_pole(change: Change, end: float, gap: float) -> bool:
    """Whether the density of z may grow toward an end like a power below -1/4."""
    near, far = (audit.log_size(Typed(change.density, [change.z]), end + gap * k) for k in (1, 256))
    return not near - far < math.log(256) / 4


def _fixed_plan(setting: Setting, change: Change, analysis: Analysis) -> RowPlan | Refusal:
    inner, _ = choose(analysis, "auto", f"{setting.prefix}standard_")
    z = setting.local("z")
    lines = [f"{z} = np.empty({setting.size})", inner.fill.format(out=z, rng="rng")]
    words: list[Part] = [f"It has no parameters, so it is compiled once, to {inner.method}."]
    places = [float(place) for place in _places(change)]
    probes = list(pairwise(places))
    for end, side in ((change.lo, 1), (change.hi, -1)):
        gap = side * float(abs(end)) * 2.0**-40
        if _is_coarse_at(change, end) and _has_pole(change, float(end), gap):
            probes.append((float(end) + gap, float(end) + 2 * gap))
    closer = " & ".join(
        f"keeps_change({setting.prefix}from_standard, {at!r}, {beside!r}, {setting.arguments})"
        for at, beside in probes
    )
    never = [NEVER] * (len(probes) >= len(places))
    found = replace(
        _plan(setting, change, words, inner.blocks, lines, (never, closer)),
        guarantee=inner.guarantee,
        law=partial(_changed_law, setting, change, Distribution(analysis)),
    )
    return audit.of_change(setting, found, change.density, change.z, places)


def _kernel_plan(setting: Setting, change: Change, kernel: Kernel) -> RowPlan | Refusal:
    draw = kernel.code.format(*map(setting.code, kernel.shapes), size=setting.size)
    lines = [f"{setting.local('z')} = {draw}"]
    tiny_shape = kernel.shapes[0] if _magnifies_zero(change, kernel) else None
    least = [_LEAST_ORDINARY_SHAPE] * len(kernel.shapes)
    if kernel.title == "beta" and _is_coarse_at(change, sp.S.One):
        least[1] = 0.8
    ranges = [
        found
        for shape, low in zip(kernel.shapes, least, strict=True)
        for found in within(shape, low, _MOST_ORDINARY_SHAPE)
    ]
    closer = (
        f"keeps_{kernel.scipy_name}({setting.prefix}from_standard, "
        f"{'0' if tiny_shape is None else 'TINY'}, {functions_of(setting, kernel.shapes)}, "
        f"{setting.arguments})"
    )
    words = kernel_words(setting, kernel)
    base = _plan(setting, change, words, (), lines, (ranges, closer), tiny_shape)
    found = replace(
        base,
        needs=(*base.needs, *setting.unless_known(kernel.needs)),
        law=partial(_changed_law, setting, change, kernel),
    )
    return audit.of_kernel(setting, found, kernel.scipy_name, kernel.shapes)


def _changed_law(
    setting: Setting, change: Change, standard: Kernel | Distribution, module: dict[str, Any]
) -> StandardLaw:
    backward = module[f"{setting.prefix}from_standard"]
    from_logarithm = module.get(f"{setting.prefix}from_logarithm")
    span = (float(change.lo), float(change.hi))
    return StandardLaw(
        setting, change.forward, change.rising, standard, backward, from_logarithm, span
    )
