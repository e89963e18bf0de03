"""Generated functions of arrays, rewritten as functions of numbers that Numba compiles."""

import ast
import re
from collections.abc import Sequence
from functools import reduce

from symsample._codegen.module import kernel_source
from symsample._codegen.names import identifier
from symsample._kernels.counts import LARGEST_NUMPY_RATE

_NUMPY = (
    "exp expm1 log log1p sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh "
    "arctan2 sign floor ceil sqrt copysign abs maximum minimum logaddexp isfinite int64 float64 "
    "rint divide mod power add"
)
_GENERATOR = (
    "random standard_normal standard_exponential standard_gamma standard_t standard_cauchy "
    "beta poisson binomial negative_binomial"
)
_KNOWN = {f"np.{name}" for name in _NUMPY.split()} | {f"rng.{name}" for name in _GENERATOR.split()}


class NotScalarError(Exception):
    """The code calls something that Numba lacks, which is the argument."""


class Scalars:
    """The functions in some blocks of code, and the `blocks` of their twins for numbers."""

    def __init__(self, blocks: Sequence[str]) -> None:
        self._code = "\n".join(blocks)
        self._functions = {
            node.name: node
            for node in ast.parse(self._code).body
            if isinstance(node, ast.FunctionDef)
        }
        self._twins: dict[str, str] = {}
        self.blocks: list[str] = []
        self.compiled: set[str] = set()  # names that may be called as they are

    def fresh(self, name: str) -> str:
        """A name that no user's name shadows."""
        return identifier(name, set(re.findall(r"\w+", self._code)))

    def function(self, name: str) -> ast.FunctionDef:
        """A copy of a generated function or a kernel."""
        own = self._functions.get(name)
        node = next(iter(ast.parse(ast.unparse(own) if own else kernel_source(name)).body), None)
        if not isinstance(node, ast.FunctionDef):
            raise NotScalarError(name)
        return node

    def twin(self, name: str) -> str:
        """The name of the compiled twin of a function; raises `NotScalarError`."""
        if name not in self._twins:
            node = self.function(name)
            arguments = ", ".join(argument.arg for argument in node.args.args)
            lines = self.body(node)
            self._twins[name] = self.define(f"scalar_{name}", arguments, lines)
        return self._twins[name]

    def twin_or_callback(self, name: str, arguments: str) -> tuple[str, str]:
        """The twin, or else a call back to NumPy, with the name of what Numba lacks."""
        try:
            return self.twin(name), ""
        except NotScalarError as error:
            callback = self.fresh(f"numpy_{name}")
            self.blocks.append(f"{callback} = jit_callback([{name}])")
            lines = [f"return {callback}(0, {arguments})"]
            self._twins[name] = self.define(f"scalar_{name}", arguments, lines)
            return self._twins[name], str(error)

    def define(self, name: str, arguments: str, lines: Sequence[str]) -> str:
        """Add a compiled function, and return the name that it got."""
        name = self.fresh(name)
        self.blocks.append("\n    ".join([f"@jit_compiled\ndef {name}({arguments}):", *lines]))
        return name

    def body(self, node: ast.FunctionDef, size: str = "") -> list[str]:
        """The statements for numbers; `size` is the argument that counts random draws."""
        lines = []
        for statement in node.body[bool(ast.get_docstring(node) is not None) :]:
            match statement:
                case ast.Return(value=ast.expr() as value):
                    lines.append(f"return {self.code(value, size)}")
                case (
                    ast.Assign(targets=[ast.Name(id=name)], value=value)
                    | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
                ):
                    lines.append(f"{name} = {self.code(value, size)}")
                case _:
                    raise NotScalarError(node.name)
        return lines

    def code(self, value: ast.expr, size: str = "") -> str:
        """An expression for numbers."""
        try:
            return ast.unparse(_Rewriter(self, size).visit(value))
        except RecursionError:
            raise NotScalarError("so long a formula") from None


def _expression(template: str, *parts: ast.expr) -> ast.expr:
    return ast.parse(template.format(*(f"({ast.unparse(p)})" for p in parts)), mode="eval").body


class _Rewriter(ast.NodeTransformer):
    def __init__(self, scalars: Scalars, size: str) -> None:
        self._scalars, self._size = scalars, size

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        # Compiled integers would overflow, and their negative powers are 0.
        return ast.Constant(float(node.value)) if type(node.value) is int else node

    def _settled(self, estimate: ast.expr, sure: ast.expr, *exact: ast.expr) -> ast.expr:
        """Compiled doubles where they are sure, and else a call back to exact arithmetic."""
        recipe, *inputs = exact
        callback = self._scalars.fresh(f"call_exactly_{len(self._scalars.blocks)}")
        self._scalars.blocks.append(
            f"{callback} = jit_callback([lambda *x: settled(0, False, {ast.unparse(recipe)}, *x)])"
        )
        exactly = ast.Call(ast.Name(callback), [ast.Constant(0), *map(self.visit, inputs)], [])
        return ast.IfExp(self.visit(sure), self.visit(estimate), exactly)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = ast.unparse(node.func)
        if name == "open_uniforms":
            return _expression("np.maximum(rng.random(), 2.0**-54)")
        if name == "settled":
            return self._settled(*node.args)
        parts = [self.visit(part) for part in node.args if ast.unparse(part) != self._size]
        match name, parts:
            case _ if node.keywords:
                raise NotScalarError(name)
            case "np.where", [test, value, otherwise]:
                return ast.IfExp(test, value, otherwise)
            case "np.select", [ast.List(elts=tests), ast.List(elts=values), otherwise]:
                chain: ast.expr = otherwise
                for test, value in zip(tests[::-1], values[::-1], strict=True):
                    chain = ast.IfExp(test, value, chain)
                return chain
            case "reduce", [fold, ast.List(elts=values)]:
                return reduce(lambda a, b: ast.Call(fold, [a, b], []), values)
            case "np.clip", [_, _, _]:
                return _expression("np.minimum(np.maximum({}, {}), {})", *parts)
            case "np.heaviside", [value, _]:
                return _expression("(np.sign({}) + 1.0)/2.0", value)
            case "draw_poisson", _:
                vast = f"{self._scalars.twin('poisson_of_normal')}(rate, rng.standard_normal())"
                line = f"return {vast} if rate > {LARGEST_NUMPY_RATE} else rng.poisson(rate)"
                own = self._scalars.define("scalar_draw_poisson", "rng, rate", [line])
                return ast.Call(ast.Name(own), parts, [])
            case "np.full_like", [_, value]:
                return _expression("{}", value)
            case _ if name in _KNOWN or name in self._scalars.compiled:
                return ast.Call(node.func, parts, [])
        return ast.Call(ast.Name(self._scalars.twin(name)), parts, [])
