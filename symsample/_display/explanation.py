"""A derivation, ready to read."""

import textwrap
from collections.abc import Sequence

from symsample._model.steps import Equation, Part, Step

_WIDTH = 100
_LONGEST_FORMULA = 400


def _text(part: Part) -> str:
    if isinstance(part, Equation):
        return f"{part.left} = {_text(part.right)}"
    text = str(part)
    is_long = len(text) > _LONGEST_FORMULA and not isinstance(part, str)
    return f"[a formula of {len(text):,} characters]" if is_long else text


class Explanation:
    """What was given, then numbered steps."""

    def __init__(self, given: Sequence[Step], steps: Sequence[Step]) -> None:
        self._given, self._steps = tuple(given), tuple(steps)

    def __str__(self) -> str:
        rows = [(step.title, step) for step in self._given]
        rows += [(f"{n}. {step.title}", step) for n, step in enumerate(self._steps, 1)]
        indent = max(len(label) for label, _ in rows) + 2
        return "\n".join(
            textwrap.fill(
                "".join(map(_text, step.parts)),
                _WIDTH,
                initial_indent=label.ljust(indent),
                subsequent_indent=" " * indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
            for label, step in rows
        )

    __repr__ = __str__
