"""A derivation, ready to read."""

import textwrap
from collections.abc import Callable, Sequence

import sympy as sp

from symsample._display.markup import latex_of, latex_prose, latex_runs, markdown_prose, printable
from symsample._model.steps import Equation, Part, Step

_WIDTH = 100
_LONGEST_FORMULA = 400


def _plain(expr: sp.Basic) -> str:
    return str(sp.sstr(expr, full_prec=False))


def _abridged(part: Part) -> list[Part]:
    """A formula too long to read gives way to a note."""
    formula = part.right if isinstance(part, Equation) else part
    if isinstance(formula, str) or (length := len(_plain(formula))) <= _LONGEST_FORMULA:
        return [part]
    note = f"a formula of {length:,} characters"
    return [part.left, f" is {note}"] if isinstance(part, Equation) else [note]


def _parts(step: Step) -> list[Part]:
    return [short for part in step.parts for short in _abridged(part)]


def _text(part: Part) -> str:
    if isinstance(part, Equation):
        return f"{_plain(part.left)} = {_plain(part.right)}"
    return part if isinstance(part, str) else _plain(part)


def sentence(step: Step) -> str:
    """A step as plain text, without its title."""
    return printable("".join(map(_text, _parts(step))))


def _typeset(step: Step, prose: Callable[[str], str]) -> str:
    pieces: list[str] = []
    for part in _parts(step):
        if isinstance(part, str):
            pieces.append(prose(part))
            continue
        runs = latex_runs(part.right if isinstance(part, Equation) else part)
        if isinstance(part, Equation):
            runs[0] = f"{latex_of(part.left)} = {runs[0]}"
        gap = " " if pieces and pieces[-1].endswith("$") else ""
        pieces.append(gap + " ".join(f"$\\displaystyle {run}$" for run in runs))
    return "".join(pieces)


class Explanation:
    """What was given, then numbered steps: typeset in a notebook, and plain as a string."""

    def __init__(self, given: Sequence[Step], steps: Sequence[Step]) -> None:
        self._given, self._steps = tuple(given), tuple(steps)

    def __str__(self) -> str:
        rows = [(step.title, step) for step in self._given]
        rows += [(f"{n}. {step.title}", step) for n, step in enumerate(self._steps, 1)]
        indent = max(len(label) for label, _ in rows) + 2
        return "\n".join(
            textwrap.fill(
                sentence(step).replace(" = ", "\0=\0"),  # an equation is not broken at its sign
                _WIDTH,
                initial_indent=label.ljust(indent),
                subsequent_indent=" " * indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
            for label, step in rows
        ).replace("\0", " ")

    __repr__ = __str__

    def _repr_markdown_(self) -> str:
        def line(step: Step) -> str:
            return f"**{markdown_prose(step.title)}.** {_typeset(step, markdown_prose)}"

        numbered = "\n\n".join(f"{n}. {line(step)}" for n, step in enumerate(self._steps, 1))
        return "\n\n".join([*map(line, self._given), numbered]).rstrip()

    def latex(self) -> str:
        """The derivation for a paper. It needs the amsmath package."""

        def line(step: Step) -> str:
            return f"\\textbf{{{latex_prose(step.title)}.}} {_typeset(step, latex_prose)}"

        items = "".join(f"  \\item {line(step)}\n" for step in self._steps)
        given = [f"\\noindent {line(step)}" for step in self._given]
        return "\n\n".join([*given, f"\\begin{{enumerate}}\n{items}\\end{{enumerate}}\n"])
