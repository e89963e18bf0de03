"""A plan's NumPy code, followed by compiled loops over the same tables and formulas."""

import ast
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from symsample._jit.scalars import NotScalarError, Scalars
from symsample._methods.plan import Plan

_MOST_REGIONS = 12  # each is compiled on its own, which takes time
_NUMBERS = ("", "np.float64", "np.int64", "bool")


class _Loop(NamedTuple):
    name: str  # of a JitSampler
    fill: str
    in_numpy: str = ""  # the part that is not compiled


def with_loops(plan: Plan, prefix: str = "") -> Plan:
    """The plan of a law in one variable without parameters, with a compiled `draw` and fill."""
    scalars = Scalars(plan.blocks)
    loop = _loop(scalars, plan.blocks, plan.fill, f"{prefix.upper()}LOOP")
    if loop is None:
        return without_loops(plan)
    draw = f"draw = {loop.name}.draw  # draw(rng) gives one value, also in compiled code"
    remark = f"Numba compiles the loop at the first draw. {loop.in_numpy}".rstrip()
    return replace(
        plan, blocks=(*plan.blocks, *scalars.blocks, draw), fill=loop.fill, remark=remark
    )


def without_loops(plan: Plan, names: Sequence[str] = (), *, has_axis: bool = False) -> Plan:
    """The plan as it is, with a `draw(rng, *names)` that calls NumPy."""
    remark = "The Numba backend has no loop for this law: it runs in NumPy"
    if plan.dtype not in _NUMBERS:
        return replace(plan, remark=f"{remark}, and has no `draw`, as its values are no numbers.")
    scalars, values = Scalars((*plan.blocks, *names)), ", ".join(names)
    plain, compiled = scalars.fresh("draw_in_numpy"), scalars.fresh("call_numpy")
    arguments = ", ".join(["rng", *names])
    lines = [f"check_parameters({values})", f"return draw_checked((), {arguments})"]
    blocks = (
        "\n    ".join(
            [f"def {plain}({arguments}):", *(lines if names else ["return sample(rng=rng)"])]
        ),
        f"{compiled} = jit_through_numpy({plain}, {plan.dtype or 'np.float64'}, {int(has_axis)})",
        f'@jit_compiled\ndef draw({arguments}):\n    """One draw, also in compiled code."""\n'
        f"    return {compiled}({arguments})",
    )
    remark += ", which the module's `draw` calls each time."
    return replace(plan, blocks=(*plan.blocks, *blocks), remark=remark)


def _loop(scalars: Scalars, blocks: Sequence[str], fill: str, name: str) -> _Loop | None:
    def block(start: str) -> str:
        return next(text for text in blocks if text.startswith(start))

    own_fill = f"{name}.fill({{out}}, {{rng}})"
    if found := re.fullmatch(r"fill_by_inversion\(.*, (\w+)\)", fill):
        quantile, lacking = scalars.twin_or_callback(found[1], "u")
        scalars.blocks.append(f"{name} = jit_inversion({quantile})")
        return _Loop(name, fill if lacking else own_fill, _stays("The quantile", lacking))
    tables = fill.partition(".fill(")[0]
    if tables.endswith("TABLE"):
        scalars.blocks.append(f"{name} = jit_table({tables})")
        return _Loop(name, own_fill, "The mass function, which few draws need, stays in NumPy.")
    if tables.endswith("STRIPS"):
        try:
            arguments, in_numpy = f"{tables}, {_by_region(scalars, block(tables), name)}", ""
        except NotScalarError as error:
            arguments, in_numpy = tables, _stays("The test of the slivers", str(error))
        scalars.blocks.append(f"{name} = jit_strips({arguments})")
        return _Loop(name, own_fill, in_numpy)
    if tables != "REJECTION":
        return None
    proposing = block("def propose(").splitlines()[-1].strip()
    source = _loop(scalars, blocks, proposing.replace("out, rng", "{out}, {rng}"), f"SOURCE_{name}")
    if source is None:
        return None
    ratio, lacking = scalars.twin_or_callback("log_ratio", "x")
    scalars.blocks.append(f"{name} = jit_rejection({source.name}.draw, {ratio}, REJECTION)")
    if not (lacking or source.in_numpy):
        return _Loop(name, own_fill)
    # Calling back for each proposal is slow, so arrays are tested in batches.
    propose = f"lambda out, rng: {source.fill.format(out='out', rng='rng')}"
    scalars.blocks.append(f"BATCHED_{name} = REJECTION._replace(propose={propose})")
    return _Loop(name, f"BATCHED_{own_fill}", "Arrays of proposals are tested in NumPy.")


def _stays(part: str, lacking: str) -> str:
    return f"{part} stays in NumPy, since Numba does not compile {lacking}." if lacking else ""


def _by_region(scalars: Scalars, tables: str, name: str) -> str:
    """The name of a compiled function of a region's number and a point in it."""
    functions = re.findall(r"Region\(\s*(\w+),", tables)
    if len(functions) > _MOST_REGIONS:
        raise NotScalarError(f"{len(functions)} formulas quickly")
    *others, last = map(scalars.twin, functions)
    lines = [f"if region == {k}:\n        return {twin}(t)" for k, twin in enumerate(others)]
    return scalars.define(f"{name.lower()}_log_density", "region, t", [*lines, f"return {last}(t)"])


def with_row_draw(plan: Plan, names: Sequence[str]) -> Plan:
    """The plan of a family, with `draw(rng, *names)` if one row of it can be compiled."""
    scalars, arguments = Scalars(plan.blocks), ", ".join(names)
    try:
        rows = scalars.function("draw_rows")
        _draw_standard(scalars, plan.blocks, rows)
        if plan.method == "inversion":
            first = scalars.function("quantile").args.args[0].arg
            scalars.twin_or_callback("quantile", f"{first}, {arguments}")
        one = scalars.define(
            "draw_row", f"rng, {arguments}", scalars.body(rows, rows.args.args[0].arg)
        )
        checks = _checks(scalars)
    except NotScalarError:
        return without_loops(plan, names)
    value, kind = scalars.fresh("value"), plan.dtype or "np.float64"
    lines = [
        f"@jit_compiled\ndef draw(rng, {arguments}):",
        '"""One value, also in compiled code."""',
        *(f"{name} = np.float64({name})" for name in names),
        *checks,
        f"{value} = {one}(rng, {arguments})",
        f"if not np.abs({value}) < {'2.0**63' if plan.dtype else 'np.inf'}:",
        '    raise FloatingPointError("a draw is too large for its type")',
        f"return {kind}({value})",
    ]
    remark = "Arrays of parameters are drawn in NumPy. Numba compiles the module's `draw`."
    return replace(
        plan, blocks=(*plan.blocks, *scalars.blocks, "\n    ".join(lines)), remark=remark
    )


def _draw_standard(scalars: Scalars, blocks: Sequence[str], rows: ast.FunctionDef) -> None:
    """Where `rows` fills an array from a fixed law, have it take one compiled draw."""
    match rows.body:
        case [_, ast.Assign(targets=[ast.Name(id=z)]), ast.Expr(value=fill), _]:
            name, draw = scalars.fresh("STANDARD_LOOP"), scalars.fresh("draw_standard")
            if _loop(scalars, blocks, ast.unparse(fill), name):
                scalars.blocks.append(f"{draw} = {name}.draw")
                scalars.compiled.add(draw)
                rows.body[1:3] = ast.parse(f"{z} = {draw}(rng)").body


def _checks(scalars: Scalars) -> list[str]:
    lines = []
    for node in ast.walk(scalars.function("check_parameters")):
        match node:
            case ast.Call(func=ast.Name(id="require"), args=[test, meaning, _]):
                lines.append(f"if not ({scalars.code(test)}):")
                lines.append(f"    raise ValueError({ast.unparse(meaning)})")
            case ast.Call(
                func=ast.Name(id="require_served"),
                args=[test, ast.Name(id=closer), ast.Dict(values=values)],
            ):
                row = ", ".join(map(ast.unparse, values))
                callback, _ = scalars.twin_or_callback(closer, row)
                lines.append(f"if not ({scalars.code(test)} or {callback}({row}) > 0):")
                lines.append('    raise ValueError("doubles do not keep the law at these values")')
    return lines
