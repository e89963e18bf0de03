"""A table for the bulk of a mass function, and rejection for the rest of it.

Needs: a census. Costs: one uniform and one look-up for about 99 draws in 100. Source: Marsaglia's
table method; Devroye, chapter 3.3. Fails: if real mass lies beyond int64.
"""

import textwrap
from collections.abc import Iterable

import numpy as np
import sympy as sp
from flint import arb

from symsample._audit.masses import Stretch, audit_masses
from symsample._audit.witness import Witness
from symsample._codegen.functions import function_source
from symsample._codegen.module import run_module, with_kernels
from symsample._derive.runs import INDEX
from symsample._enclose.precision import working_precision
from symsample._kernels.table import log_mass_from_stretches
from symsample._methods.census import Census, Terms
from symsample._methods.evaluators import shifted_logarithm
from symsample._methods.plan import Plan
from symsample._model.errors import SymsampleError, UnsupportedError
from symsample._model.steps import step
from symsample._model.wording import brief

NAME = "table"

_LEFT_OUT = 1e-15
_RELATIVE_ERROR = 1e-10


def check_method(method: str) -> None:
    """Refuse the methods that are for densities."""
    if method not in ("auto", NAME):
        raise UnsupportedError(
            f"{method} does not apply: a discrete law is drawn from a table, or by rejection from "
            "a proposal. Leave `method` out. For draws that rise with your uniforms, use icdf."
        )


def check_range(census: Census) -> None:
    """Refuse a law whose draws would not fit their type."""
    if not census.overflow <= _LEFT_OUT:
        problem = census.problem
        raise UnsupportedError(
            f"{brief(problem.written)} has about {census.overflow:.2g} of its mass beyond int64, "
            f"where |{problem.variable}| > 9.2e18. Truncate it, or give it a lighter tail."
        )


def plan(census: Census, prefix: str = "") -> Plan:
    """The table, which the module builds when it is imported."""
    check_range(census)
    blocks, is_fitted = progression_blocks(census, prefix)
    options = ", watch=True" * (not census.proved)
    name = prefix.upper()
    stretches = [stretch for terms in census.terms for stretch in terms.stretches]
    listed = sum(len(stretch.numbers) for stretch in stretches if not stretch.is_series)
    shown = "proved monotone" if census.proved else "found monotone, some of them only at points"
    steps = [
        step(
            "Masses",
            f"Arb evaluates {listed:,} terms one by one, and "
            f"{sum(stretch.is_series for stretch in stretches):,} longer stretches are {shown}. "
            "Any other stretch holds under 2**-90 of the mass, which no uniform resolves.",
        ),
        step(
            "Table",
            "One uniform picks one of many equal slots under the masses. What they leave, tails "
            "included, is drawn by rejection.",
        ),
    ]
    if is_fitted:
        steps.append(step("Series", "Chebyshev series fitted to 12 digits evaluate log f."))
    return Plan(
        NAME,
        "proved" if census.proved else "checked",
        "Equal slots under the masses take the bulk, and rejection takes the rest.",
        (*blocks, f"{name}TABLE = Table({name}PROGRESSIONS{options})"),
        f"{name}TABLE.fill({{out}}, {{rng}})",
        tuple(steps),
        "np.int64",
    )


def progression_blocks(census: Census, prefix: str) -> tuple[list[str], bool]:
    """Code for `PROGRESSIONS`, with masses over the rough sum, and whether it uses series."""
    try:
        return _progressions(census, prefix, by_formula=True)
    except UnsupportedError:
        return _progressions(census, prefix, by_formula=False)


def _progressions(census: Census, prefix: str, *, by_formula: bool) -> tuple[list[str], bool]:
    blocks, rows, is_fitted = [], [], False
    emitted: list[Stretch] = []
    counted = [terms for terms in census.terms if terms.stretches]
    for number, terms in enumerate(counted, 1):
        name = f"{prefix}log_mass" + f"_{number}" * (len(counted) > 1)
        with working_precision():
            source = _from_formula(name, terms, census.rough_mass) if by_formula else None
            blocks.append(source or _from_stretches(name, terms, census.rough_mass))
        each, monotone = (
            [(s.lo, s.hi) for s in terms.stretches if s.is_series == kind] for kind in (False, True)
        )
        is_fitted |= bool(monotone and not source)
        run, log_mass = terms.run, run_module(with_kernels(blocks[-1:]))[name]
        emitted += [
            Stretch(run.place(0), run.side * run.period, lo, hi, log_mass, spans is monotone)
            for spans in (_joined(each), monotone)
            for lo, hi in spans
        ]
        rows.append(
            f"    Progression(\n        {name},\n"
            + wrapped(f"each={_joined(each)},", 8)
            + wrapped(f"monotone={monotone},", 8) * bool(monotone)
            + f"        origin={run.place(0)},\n" * bool(run.offset)
            + f"        stride={run.side * run.period},\n" * (run.side * run.period != 1)
            + "    ),\n"
        )
    audit_masses(Witness(census.problem, census.rough_mass), emitted)
    return [*blocks, f"{prefix.upper()}PROGRESSIONS = [\n{''.join(rows)}]"], is_fitted


def listed_blocks(masses: Iterable[float], prefix: str) -> tuple[str, ...]:
    """Code for a `TABLE` that draws the index of one of `masses`, whose sum is 1."""
    name, numbers = prefix.upper(), [repr(float(mass)) for mass in masses]
    part = f"Progression(lambda j: np.log({name}MASSES[j]), each=[(0, {len(numbers) - 1})])"
    return (
        f"{name}MASSES = np.array([\n{wrapped(', '.join(numbers), 4)}])\n"
        f"{name}TABLE = Table([{part}])",
    )


def wrapped(code: str, indent: int) -> str:
    """Indented lines of code that holds no string."""
    margin = " " * indent
    lines = textwrap.wrap(code, 96 - indent, break_long_words=False, break_on_hyphens=False)
    return "".join(f"{margin}{line}\n" for line in lines)


def _joined(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for lo, hi in spans:
        joined.append((joined.pop()[0] if joined and joined[-1][1] + 1 == lo else lo, hi))
    return joined


def _summary(terms: Terms) -> str:
    place = sp.Integer(terms.run.place(0)) + terms.run.side * terms.run.period * INDEX
    return f"The log-mass at {terms.problem.variable} = {place}, shifted so the sum is about 1."


def _from_formula(name: str, terms: Terms, unit: arb) -> str | None:
    """The formula in doubles, if it agrees with Arb on every stretch."""
    span = float(terms.stretches[0].lo), float(terms.stretches[-1].hi)
    try:
        logarithm = shifted_logarithm(terms.run.expr, INDEX, span, unit)
        if logarithm is None:
            return None
        source = function_source(name, [INDEX], logarithm, _summary(terms))
    except (NotImplementedError, SymsampleError):
        return None
    head, docstring, body = source.split("\n", 2)
    source = f"{head}\n{docstring}\n    j = j.astype(np.float64)\n{body}"
    log_mass = run_module(with_kernels([source]))[name]
    places = [
        np.array([s.lo + (s.hi - s.lo) * n // 23 for n in range(24)]) for s in terms.stretches
    ]
    with np.errstate(all="ignore"):
        masses = np.exp(log_mass(np.concatenate(places))).reshape(-1, 24)
        for stretch, j, own in zip(terms.stretches, places, masses, strict=True):
            truth = np.exp(log_mass_from_stretches(j, [stretch.shifted(unit)]))
            allowed = _RELATIVE_ERROR * truth + 1e-22 / (stretch.hi - stretch.lo + 1)
            if not np.all(np.abs(own - truth) <= allowed):
                return None
    return source


def _from_stretches(name: str, terms: Terms, unit: arb) -> str:
    rows = []
    for stretch in terms.stretches:
        lo, hi, is_series, numbers = stretch.shifted(unit)
        digits = ", ".join("-np.inf" if n == -np.inf else repr(round(n, 15)) for n in numbers)
        rows.append(wrapped(f"({lo}, {hi}, {is_series}, [{digits}]),", 4))
    table = name.replace("log_mass", "stretches").upper()
    head = function_source(name, [INDEX], INDEX, _summary(terms)).rsplit("\n", 1)[0]
    return (
        f"{table} = [\n{''.join(rows)}]\n\n\n{head}\n    return log_mass_from_stretches(j, {table})"
    )
