"""Adaptive rejection: each row gets an envelope of its own, from the symbolic slope of log f.

Needs: functions that NumPy can bound over intervals. Costs: a few microseconds a draw. Source:
Gilks and Wild's adaptive rejection, with interval bounds on the slope in place of concavity.
Fails: at a pole inside the support whose place is not known. The intervals are in doubles, so
the guarantee is "checked", and every proposal is watched.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from flint import arb

from symsample._codegen.log_form import SignOf, log_form
from symsample._codegen.module import run_module, with_kernels
from symsample._derive.assumptions import Assumptions
from symsample._derive.closed_forms import for_user
from symsample._derive.critical import log_slope
from symsample._derive.numeric import evaluate
from symsample._derive.pieces import split_support
from symsample._derive.ratio import between
from symsample._enclose import intervals as iv
from symsample._enclose.identities import spell_out, without_cancellation
from symsample._enclose.precision import working_precision
from symsample._families import audit
from symsample._families.plan import Need, RowPlan, Setting
from symsample._families.quadrature import Quadrature
from symsample._families.running import run_plan
from symsample._families.service import Limits, service, within
from symsample._families.signs import sign_tests
from symsample._families.slopes import (
    jumps_only,
    slope_of,
    toward_end,
    unbounded_before_turns,
    with_differences_joined,
    with_digammas_cancelled,
    with_gammas_paired,
    with_roots_conjugated,
    with_softplus,
)
from symsample._methods.plan import Refusal
from symsample._model.errors import NoClosedFormError, UnsupportedError
from symsample._model.problem import Piece
from symsample._model.steps import step

NAME = "adaptive"

_MOST_PIECES = 6
_NO_BOUNDS = "it has a function that NumPy cannot bound over intervals."


@dataclass(frozen=True)
class _Side:
    """x = origin + direction*t, for t up to `length`."""

    expr: sp.Expr
    origin: sp.Expr
    direction: int
    length: sp.Expr


def plan(setting: Setting) -> RowPlan | Refusal:
    """Emit the log-density and its slope on each side of each piece, and try them out."""
    problem, table = setting.problem, f"{setting.prefix.upper()}STRETCHES"
    try:
        sides = list(_sides(setting))
        suffixes = [f"_{k}" * (len(sides) > 1) for k in range(1, len(sides) + 1)]
        stretches = [_stretch(setting, *pair) for pair in zip(sides, suffixes, strict=True)]
    except UnsupportedError as error:
        return Refusal(NAME, str(error), UnsupportedError)
    except TypeError:
        return Refusal(NAME, _NO_BOUNDS, UnsupportedError)
    blocks = [block for own, _ in stretches for block in own]
    blocks.append(f"{table} = [\n" + "".join(entry for _, entry in stretches) + "]")
    draws = f"draw_adaptively({table}, {setting.size}, rng, {setting.arguments})"
    sign_blocks, sign_needs, varies = sign_tests(setting)
    if varies:
        draws = f"where_never_negative({setting.prefix}sign, {draws}, {setting.arguments})"
    summary = "One draw for each row, by adaptive rejection."
    blocks += [*sign_blocks, setting.draw_rows(summary, f"return {draws}")]
    test = f"is_integrable({table}, {setting.arguments})"
    meaning = "the density does not seem to be integrable"
    needs = [*sign_needs, Need(test, meaning, setting.parameters, is_proof=False)]
    if problem.discrete or any(sp.Tuple(s.origin, s.length).free_symbols for s in sides):
        ranges = [
            r for s in sides for end in (s.origin, s.length) for r in _end_ranges(setting, end)
        ]
        tests, served = service(setting, ranges, f"keeps_ends({table}, {setting.arguments})")
        blocks += tests
        needs.append(served)
    referees = {
        f"{setting.prefix}log_density{suffix}": audit.height_referee(setting, s.origin, s.direction)
        for s, suffix in zip(sides, suffixes, strict=True)
    }
    x = problem.variable
    slope = [
        "The slope of ",
        sp.log(sp.Function("f")(x)),
        " is ",
        for_user(log_slope(problem.expr, x), problem),
        ".",
    ]
    steps = (
        step("Slope", *slope),
        step(
            "Envelope",
            "In the logarithm of the distance from an end, interval bounds on the slope give lines "
            "above the log-density on each cell. Where it is concave, they are its tangents.",
        ),
        step(
            "Adaptation",
            "Each row has its own cells, and splits the one in which a proposal is rejected.",
        ),
    )
    found = RowPlan(
        NAME,
        "checked",
        "Each row of parameters gets its own envelope, from bounds on the slope of the "
        "log-density.",
        tuple(blocks),
        steps[problem.expr.has(sp.Piecewise, sp.floor, sp.sign) :],
        tuple(needs),
        None if problem.discrete else lambda module: Quadrature(module[table], module["Curves"]),
        referees,
    )
    try:
        _try_out(setting, found)
    except TypeError:
        return Refusal(NAME, _NO_BOUNDS, UnsupportedError)
    except (ValueError, FloatingPointError) as error:
        return Refusal(
            NAME, f"at ordinary values, {str(error).partition('. ')[0]}.", UnsupportedError
        )
    return audit.of_stretches(setting, found, table)


def _end_ranges(setting: Setting, end: sp.Expr) -> list[Limits]:
    if not setting.problem.discrete:
        return within(end, 1e-280 * (not end.is_Symbol), 1e280)
    is_vast = end.is_number and end.is_finite and abs(end) > 2**39
    return [(end, 0, 2.0**39)] * bool(end.free_symbols or is_vast)


def _sides(setting: Setting) -> Iterator[_Side]:
    # Only a factor that all pieces share may be dropped.
    problem = replace(setting.problem, expr=setting.shape)
    pieces = tuple(Piece(lo, hi, problem.expr, smooth=False) for lo, hi in problem.intervals)
    if not problem.discrete:
        try:
            found = split_support(replace(problem, relations=setting.relations))
            pieces = found if len(found) <= _MOST_PIECES else pieces
        except NoClosedFormError:
            pass  # the order of the break points varies, and intervals cope with the switches
    for piece in (piece for piece in pieces if piece.expr != 0):
        lo, hi, expr = piece.lo, piece.hi, piece.expr
        if problem.discrete:
            lo, hi = sp.ceiling(lo) - 1, sp.floor(hi) + 1  # t = 1 is the first integer
            if lo.is_infinite and hi.is_infinite:
                yield from (_Side(expr, sp.S.Zero, -1, sp.oo), _Side(expr, -sp.S.One, 1, sp.oo))
            else:
                length = sp.oo if lo.is_infinite or hi.is_infinite else hi - lo - 1
                yield _Side(expr, hi, -1, length) if lo.is_infinite else _Side(expr, lo, 1, length)
        elif lo.is_infinite and hi.is_infinite:
            yield from (_Side(expr, sp.S.Zero, side, sp.oo) for side in (-1, 1))
        elif lo.is_infinite or hi.is_infinite:
            yield _Side(expr, hi, -1, sp.oo) if lo.is_infinite else _Side(expr, lo, 1, sp.oo)
        else:
            yield from (_Side(expr, lo, 1, (hi - lo) / 2), _Side(expr, hi, -1, (hi - lo) / 2))


def sign_oracle(known: Assumptions) -> SignOf:
    """1 or -1 where the assumptions rule out the other sign."""

    def sign_of(expr: sp.Expr) -> int:
        signs = known.signs(expr)
        return 0 if {-1, 1} <= signs else 1 if 1 in signs else -1

    return sign_of


def _stretch(setting: Setting, side: _Side, suffix: str) -> tuple[list[str], str]:
    """The functions of one side, and its entry in the table."""
    problem, t = setting.problem, sp.Symbol(setting.local("t"), positive=True)
    known = setting.known.given(
        *between(t, -sp.oo, side.length), *([t >= 1] if problem.discrete else [])
    )
    sign_of = sign_oracle(known)
    shifted = side.expr.xreplace({problem.variable: side.origin + side.direction * t})
    density = without_cancellation(spell_out(_exact_at_origin(shifted, t)))
    density = with_differences_joined(with_roots_conjugated(density, t, sign_of), t, sign_of)
    if problem.discrete:
        sign_of = _counting(sign_of, density)
    logarithm = with_softplus(log_form(density, sign_of))
    slope = slope_of(density, t, sign_of)
    if problem.discrete:
        logarithm = with_gammas_paired(logarithm, t).xreplace({t: sp.Function("whole_step")(t)})
        slope = with_digammas_cancelled(slope, t)
    where = f"{problem.variable} = {side.origin + side.direction * t}"
    names = {key: f"{setting.prefix}{key}{suffix}" for key in ("log_density", "slope")}
    blocks = [
        setting.function(f"log_density{suffix}", t, logarithm, f"The log-density at {where}."),
        setting.function(
            f"slope{suffix}", t, slope, f"The slope of log({t}*density) against log({t})."
        ),
    ]
    cancels = False
    for end, exponent in (("near", -100), ("far", 100)):
        names[end] = names["slope"]
        if (end == "near" and not problem.discrete) or (end == "far" and side.length is sp.oo):
            name = f"slope_{end}{suffix}"
            if own := _end_slope(setting, name, slope, t, exponent, sign_of):
                # Values at points miss the jumps, which must then lead away from the envelope.
                misses_jumps = len(own) > 1 and "slope_at_jump" in own[1]
                if misses_jumps and not jumps_only(density, t, sign_of, 1 if exponent < 0 else -1):
                    raise UnsupportedError("it has endlessly many jumps, which cannot be bounded.")
                blocks += own
                names[end] = setting.prefix + name
                # A root of a sum grows like a power, and may cancel against another term.
                cancels = end == "far" and len(own) == 1 and _has_root_of_sum(slope, t)
    code = setting.exact_code if problem.discrete else setting.code
    fields = [
        f"lambda {setting.arguments}: {code(side.origin)}",
        str(side.direction),
        f"lambda {setting.arguments}: {code(side.length)}",
        *names.values(),
        *(["steps=True"] if problem.discrete else []),
        *(["cancels=True"] if cancels else []),
    ]
    return blocks, "    Stretch(\n" + "".join(
        f"        {field},\n" for field in fields
    ) + "    ),\n"


def _has_root_of_sum(expr: sp.Expr, t: sp.Symbol) -> bool:
    return any(p.base.is_Add and p.base.has(t) and not p.exp.is_Integer for p in expr.atoms(sp.Pow))


def _counting(sign_of: SignOf, density: sp.Expr) -> SignOf:
    """The arguments of factorials in a mass function are taken to be positive."""
    arguments = {call.args[0] for call in density.atoms(sp.gamma)}
    return lambda expr: 1 if expr in arguments else sign_of(expr)


def _exact_at_origin(expr: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """Keep a tiny t: alone on its side of a comparison, and a factor of sums that vanish at 0."""
    tests = {}
    for test in expr.atoms(sp.Rel):
        constant, varying = (test.lhs - test.rhs).as_independent(t, as_Add=True)
        tests[test] = test.func(varying, -constant)
    expr = expr.xreplace(tests)
    sums = [
        s for s in expr.atoms(sp.Add) if s.has(t) and s.is_polynomial(t) and sp.count_ops(s) < 30
    ]
    return expr.xreplace(
        {s: sp.factor_terms(sp.expand(s)) for s in sums if sp.expand(s.xreplace({t: 0})) == 0}
    )


def _end_slope(
    setting: Setting, name: str, slope: sp.Expr, t: sp.Symbol, exponent: int, sign_of: SignOf
) -> list[str]:
    """Code for the slope over a range that reaches an end; nothing if the plain form will do."""
    values = setting.valid[0]

    def size_of(shape: sp.Expr) -> arb:
        plain = shape.replace(
            lambda e: isinstance(e, sp.core.function.AppliedUndef), lambda _: sp.S.One
        )
        with working_precision(256):
            place = {symbol: evaluate(value, {}) for symbol, value in values.items()}
            return iv.up(abs(evaluate(plain, {**place, t: arb(2) ** (exponent // 3)})))

    def bounded(form: sp.Expr, *, both: bool = False) -> bool:
        """Whether intervals bound it on the side that shows decay, at all the valid values."""
        module = run_module(
            with_kernels([setting.function("f", t, form, ""), "USED = Range, ends_of"])
        )
        span = (2.0**exponent, np.inf) if exponent > 0 else (0.0, 2.0**exponent)
        with np.errstate(all="ignore"):
            found = module[f"{setting.prefix}f"](
                module["Range"](*np.array(span)), *setting.columns(setting.valid)
            )
        lo, hi = module["ends_of"](found)
        if both:
            return bool(np.all(np.isfinite(lo) | (exponent > 0)) and np.all(np.isfinite(hi)))
        return bool(np.all(hi < 0) if exponent > 0 else np.all(lo > 0))

    scaled = toward_end(slope, t, size_of)
    # With a pole in it, the plain form may be bounded only by luck of the values tried.
    has_pole = any(p.base == t and p.exp.is_negative for p in slope.atoms(sp.Pow))
    if exponent < 0 and bounded(slope) and not (has_pole and bounded(scaled)):
        return []
    summary = (
        f"The slope again, for ranges of {t} that reach {'infinity' if exponent > 0 else 'zero'}."
    )
    if bounded(scaled):
        return [setting.function(name, t, scaled, summary)]
    # Some term is 0/0 at the end, such as t/expm1(t). Its values at points stand in for bounds.
    terms = {term: toward_end(term, t, size_of) for term in sp.Add.make_args(slope)}
    sure = sp.Add(*(term for term, form in terms.items() if bounded(form, both=True)))
    if sure == slope:
        return [setting.function(name, t, scaled, summary)]
    bounds = toward_end(sure, t, size_of) + unbounded_before_turns(slope - sure, t, sign_of)
    calls = f"({t}, {setting.arguments})"
    own = setting.prefix + name
    return [
        setting.function(f"{name}_bounded", t, bounds, "The terms that intervals bound."),
        setting.function(
            f"{name}_seen", t, slope - sure, "The terms that are only evaluated at points."
        ),
        f'def {own}{calls}:\n    """{summary}"""\n'
        f"    return {own}_bounded{calls} + seen_on({own}_seen, {t}, {setting.arguments})",
    ]


def _try_out(setting: Setting, found: RowPlan) -> None:
    """Raises if the kernels cannot bound a function, or find no envelope at valid values."""
    draw = run_plan(found)[f"{setting.prefix}draw_rows"]
    rows = np.array(setting.columns(setting.valid))
    # Counts among the parameters are tried at fractions, where a mass function may mean nothing.
    trials = np.hsplit(rows, rows.shape[1]) if setting.problem.discrete else [rows]
    with np.errstate(all="ignore"):
        for trial in trials[:-1]:
            with suppress(ValueError):
                draw(20 * trial.shape[1], np.random.default_rng(0), *np.tile(trial, 20))
                return
        draw(20 * trials[-1].shape[1], np.random.default_rng(0), *np.tile(trials[-1], 20))
