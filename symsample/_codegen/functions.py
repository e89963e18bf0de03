"""A Python function from an expression, with shared subexpressions computed once."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

import sympy as sp

from symsample._codegen.module import kernel_names
from symsample._codegen.names import docstring_text, identifier
from symsample._codegen.printer import TEMPLATES, round_constants, to_numpy
from symsample._enclose.identities import spell_out

_WIDTH = 100


def function_source(
    name: str,
    arguments: Sequence[sp.Symbol],
    result: sp.Expr,
    summary: str,
    definitions: Sequence[tuple[sp.Symbol, sp.Expr]] = (),
    names: Mapping[sp.Symbol, str] | None = None,
) -> str:
    """`def name(arguments)`, which sets the `definitions` and returns `result`."""
    fixed_names, names = names is not None, dict(names or {})

    def declare(symbol: sp.Symbol) -> str:
        if symbol not in names:
            names[symbol] = identifier(symbol.name, {*names.values(), *kernel_names(), name})
        return str(names[symbol])

    lines = [f"def {name}({', '.join(map(declare, arguments))}):"]
    lines.append(f'    """{docstring_text(summary)}"""')
    for symbol, value in definitions:
        code = to_numpy(round_constants(value), names)
        lines.append(f"    {declare(symbol)} = {code}")
    varies = bool(result.free_symbols) or fixed_names
    result = round_constants(spell_out(result, keep=TEMPLATES))
    assignments, result = shared_lines(result, names, declare)
    lines += [f"    {line}" for line in assignments]
    code = to_numpy(result, names)
    if not varies:
        code = f"np.full_like({names[arguments[0]]}, {code})"
    elif len(code) > _WIDTH - len("    return ") and result.is_Add:
        first, *rest = (to_numpy(term, names) for term in result.as_ordered_terms())
        rows = [first, *(f"- {t[1:]}" if t.startswith("-") else f"+ {t}" for t in rest)]
        code = "(\n" + "".join(f"        {row}\n" for row in rows) + "    )"
    return "\n".join([*lines, f"    return {code}"])


def shared_lines(
    expr: sp.Basic, names: dict[sp.Symbol, str], declare: Callable[[sp.Symbol], str]
) -> tuple[list[str], sp.Basic]:
    """Assignments of the repeated parts, which join `names`, and the expression in those."""
    lines, shared = [], dict[sp.Basic, sp.Symbol]()
    for part in _repeated(expr, set(names)):
        code = to_numpy(_replace(part, shared), names)
        symbol = shared[part] = sp.Dummy(_name_for(part, names))
        names[symbol] = declare(symbol)
        lines.append(f"{names[symbol]} = {code}")
    return lines, _replace(expr, shared)


def _repeated(expr: sp.Basic, inputs: set[sp.Symbol]) -> Iterable[sp.Basic]:
    """The subexpressions worth a name, inner ones first."""
    uses: Counter[sp.Basic] = Counter()
    order = []

    def visit(part: sp.Basic) -> None:
        uses[part] += 1
        if uses[part] == 1:
            for argument in part.args:
                visit(argument)
            order.append(part)

    visit(expr)
    return [
        part
        for part in order
        if uses[part] > 1
        and (part.is_Add or part.is_Pow or (part.is_Function and isinstance(part, sp.Expr)))
        and not inputs.isdisjoint(part.free_symbols)
    ]


def _replace(expr: sp.Basic, shared: dict[sp.Basic, sp.Symbol]) -> sp.Basic:
    if expr in shared:
        return shared[expr]
    arguments = tuple(_replace(argument, shared) for argument in expr.args)
    if arguments == expr.args:
        return expr
    if isinstance(expr, sp.Function | sp.Max | sp.Min | sp.Rel):
        return expr.func(*arguments, evaluate=False)
    return expr.func(*arguments)


def _name_for(part: sp.Basic, names: dict[sp.Symbol, str]) -> str:
    if part.is_Pow:
        kinds = {2: "square", sp.S.Half: "root", -sp.S.Half: "inverse_root", -1: "inverse"}
        kind, inner = kinds.get(part.exp, "power"), part.base
    else:
        kind, inner = ("total" if part.is_Add else type(part).__name__.lower()), part.args[-1]
    stem = f"{kind}_{names[inner]}" if inner in names and not part.is_Add else kind
    numbered = (f"{stem}_{k}" for k in range(2, len(names) + 3))
    return next(name for name in (stem, *numbered) if name not in names.values())
