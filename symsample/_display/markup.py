"""Prose and formulas as LaTeX and Markdown, in which users' names stay text."""

import html
import re
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter

_ORDINARY_NAME = re.compile(r"[^\W\d_][^\W_]*(_[^\W_]+)*")
_IN_MATH = {
    **{c: f"\\{c}" for c in "#$%&_{}"},
    **{c: f"{{{c}}}" for c in "<>"},
    "\\": r"\backslash{}",
    "^": r"\hat{}",
    "~": r"\sim{}",
    "`": r"\grave{}",
    " ": r"\ ",
}
_IN_TEXT = {
    **{c: f"\\{c}" for c in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_WIDEST_RUN = 45  # characters of plain text in a formula that is kept on one line


def printable(text: str) -> str:
    """Text on one line, without control characters."""
    return "".join(c if c.isprintable() else " " for c in text)


def _positive_first(terms: list[sp.Expr]) -> list[sp.Expr]:
    """The order r - b reads better than -b + r."""
    k = next((k for k, term in enumerate(terms) if not term.could_extract_minus_sign()), 0)
    return [terms[k], *terms[:k], *terms[k + 1 :]]


class _Printer(LatexPrinter):
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:  # noqa: N802
        if _ORDINARY_NAME.fullmatch(expr.name):
            text = str(super()._print_Symbol(expr, style))
            return rf"\,\mathit{{{text}}}\," if text.isalpha() and len(text) > 1 else text
        return r"\mathrm{" + "".join(_IN_MATH.get(c, c) for c in printable(expr.name)) + "}"

    _print_Dummy = _print_Symbol  # noqa: N815

    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return _positive_first(super()._as_ordered_terms(expr, order))

    def _print_Float(self, expr: Any) -> str:  # noqa: N802
        return str(super()._print_Float(expr)).replace(r"\cdot", r"\times")


def latex_of(expr: sp.Basic) -> str:
    """A formula, without its dollar signs."""
    return str(_Printer({"inv_trig_style": "full"}).doprint(expr))


def latex_runs(expr: sp.Basic) -> list[str]:
    """A formula in parts, between which a line may break."""
    if not expr.is_Add or len(str(expr)) <= _WIDEST_RUN:
        return [latex_of(expr)]
    first, *rest = (latex_of(term) for term in _positive_first(expr.as_ordered_terms()))
    return [first, *("{}" + run if run.startswith("-") else "{}+ " + run for run in rest)]


def latex_prose(text: str) -> str:
    """Text for a LaTeX document."""
    return "".join(_IN_TEXT.get(c, c) for c in printable(text))


def markdown_prose(text: str) -> str:
    """Text for Markdown. An element of their own hides dollars and backslashes from MathJax."""

    def escaped(c: str) -> str:
        if c in "$\\":
            return f"<span>&#{ord(c)};</span>"
        return f"&#{ord(c)};" if c in "*_`[]~|!#" else html.escape(c, quote=False)

    return "".join(map(escaped, printable(text)))
