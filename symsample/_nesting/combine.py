"""Units from units: chains, transformations and mixtures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import sympy as sp

from symsample._model.literals import exact
from symsample._model.steps import Equation, Part, Step, step
from symsample._model.whole_numbers import is_whole, renamed
from symsample._nesting.unit import Body, Unit, joint_guarantee


class Link(NamedTuple):
    """A unit, the variables that it draws, and words for its law."""

    unit: Unit
    variables: Sequence[sp.Symbol]
    law: Sequence[Part]


def listed(items: Sequence[Part], separator: str = ", ") -> list[Part]:
    """Parts with a separator between them."""
    return [part for item in items for part in (separator, item)][1:]


def _how(unit: Unit) -> str:
    return f", by {unit.method} ({unit.guarantee})."


def _audits_of(links: Sequence[Link], body: Body) -> tuple[Any, ...]:
    """Those of the links whose parameters are all bound, and none drawn."""
    bound = (link.unit for link in links if {*link.unit.parameters} <= {*body.parameters})
    return tuple(audit for unit in bound for audit in unit.audits)


def chain(
    prefix: str,
    links: Sequence[Link],
    results: Sequence[tuple[sp.Expr, sp.Expr]],
    method: str,
    assumed: Sequence[sp.Basic] = (),
) -> Unit:
    """Draw each link, given those before it, and return the `(name, expression)` results."""
    drawn = {
        v.name: flag
        for link in links
        for v, flag in zip(link.variables, link.unit.discrete, strict=True)
    }
    used = {name for link in links for name in link.unit.parameters}
    used |= {symbol.name for _, expr in results for symbol in expr.free_symbols}
    body, steps = Body(prefix, used - drawn.keys()), []
    exprs = [expr for _, expr in results]
    body.assume(sp.Tuple(*exprs).free_symbols, assumed)
    for unit, variables, law in links:
        body.call(unit, [variable.name for variable in variables])
        given = [sp.Symbol(name) for name in unit.parameters if name in drawn]
        condition = [" given ", *listed(given)] if given else []
        steps.append(
            step("Draw", "Draw ", *listed(variables), *condition, " from ", *law, _how(unit))
        )
    columns = ", ".join(_columns(body, exprs, drawn))
    if mapped := [Equation(name, expr) for name, expr in results if name != expr]:
        steps.append(step("Transform", *listed(mapped)))
    elif len(results) < len(drawn):
        steps.append(
            step(
                "Marginal", "Keep ", *listed([name for name, _ in results]), ", and drop the rest."
            )
        )
    return Unit(
        prefix,
        body.parameters,
        tuple(_is_integer(expr, drawn) for expr in exprs),
        method,
        joint_guarantee(link.unit for link in links),
        (
            *(block for link in links for block in link.unit.blocks),
            *body.blocks("Each variable in turn.", f"[{columns}]"),
        ),
        tuple(steps),
        audits=_audits_of(links, body),
    )


def _is_integer(expr: sp.Expr, drawn: Mapping[str, bool]) -> bool:
    """`drawn` tells for each variable's name whether it is discrete."""
    known = {
        s: sp.Dummy(**{"integer" if drawn[s.name] else "real": True})
        for s in expr.free_symbols
        if s.name in drawn
    }
    return is_whole(renamed(expr, known))


def _columns(body: Body, exprs: Sequence[sp.Expr], drawn: Mapping[str, bool]) -> list[str]:
    """Code for the results. Arithmetic is in doubles, since int64 overflows in silence."""
    formulas = sp.Tuple(*(expr for expr in exprs if not expr.is_Symbol))
    plain = {expr: body.code(expr) for expr in exprs if expr.is_Symbol}
    for name in sorted({s.name for s in formulas.free_symbols if drawn.get(s.name)}):
        body.as_doubles(name)
    return [plain.get(e) or body.column(e, int64=_is_integer(e, drawn)) for e in exprs]


def with_first(unit: Unit, *steps: Step) -> Unit:
    """The unit, with steps before its own."""
    return replace(unit, steps=(*steps, *unit.steps))


def _is_plain(weight: sp.Expr) -> bool:
    """Whether it is linear in the parameters, and so as much in range as they are."""
    return all(term.as_coeff_Mul()[1].is_Atom for term in sp.Add.make_args(weight))


def mix(
    prefix: str, links: Sequence[Link], weights: Sequence[sp.Expr], assumed: Sequence[sp.Basic] = ()
) -> Unit:
    """For each draw, pick a link with a probability in proportion to its weight."""
    units = [link.unit for link in links]
    names = {name for unit in units for name in unit.parameters}
    body = Body(
        prefix, names | {symbol.name for weight in weights for symbol in weight.free_symbols}
    )
    body.assume(sp.Tuple(*weights).free_symbols, assumed)
    total = sp.Add(*weights)
    real = {s: sp.Symbol(s.name, real=True) for s in sp.Tuple(*weights).free_symbols}
    # What is positive anyway is not tested, since it may overflow.
    doubted = [weight for weight in weights if not renamed(weight, real).is_positive]
    for weight in dict.fromkeys(weight for weight in doubted if weight.free_symbols):
        body.require(sp.Ge(weight, 0, evaluate=False), f"the weight {weight} must not be negative")
    if total.free_symbols and len(doubted) == len(weights):
        body.require(sp.Gt(total, 0, evaluate=False), "the weights must not all be zero")
    parts = "".join(f"        ({u.draw}, [{', '.join(body.arguments_of(u))}]),\n" for u in units)
    # Numbers are scaled here, exactly, so that their sum cannot overflow.
    unit_weight = 1 if total.free_symbols else exact(total)
    shares = f"[{', '.join(body.code(exact(weight) / unit_weight) for weight in weights)}]"
    if total.free_symbols and not all(map(_is_plain, weights)):
        shares = f"weights_in_range({shares}, [{', '.join(map(body.logarithm, weights))}])"
    result = f"draw_mixture({body.size}, rng, {shares}, [\n{parts}    ])"
    steps = [
        step("Choose", "Each draw picks its own component, so the components come in random order.")
    ]
    for (unit, _, law), weight in list(zip(links, weights, strict=True))[:12]:
        share = weight / total
        share = sp.Float(share, 6) if share.is_Float else share
        steps.append(
            step("Component", "With probability ", share, ", draw from ", *law, _how(unit))
        )
    return Unit(
        prefix,
        body.parameters,
        tuple(map(all, zip(*(unit.discrete for unit in units), strict=True))),
        "composition",
        joint_guarantee(units),
        (*(block for unit in units for block in unit.blocks), *body.blocks("A mixture.", result)),
        tuple(steps),
        audits=_audits_of(links, body),
    )
