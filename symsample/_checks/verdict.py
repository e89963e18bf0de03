"""`Verdict`: the outcome of a check."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import sympy as sp

from symsample._display.explanation import Explanation
from symsample._model.pickling import check_format
from symsample._model.steps import Equation, Step, step

Status: TypeAlias = Literal["proved", "supported", "refuted", "undecided"]

_PICKLE_FORMAT = 1
_MEANINGS = {
    "proved": "Proved.",
    "supported": "Supported by every test, but not proved.",
    "refuted": "Refuted.",
    "undecided": "Undecided: the claim could be neither confirmed nor refuted.",
}


class Verdict:
    """The outcome of a check. It is true in a condition if proved or supported.

    Examples
    --------
    >>> import symsample as ss
    >>> verdict = ss.check.cdf(ss.Density("exp(-x)", ("x", 0, "oo")), "1 - exp(-2*x)")
    >>> verdict.status, bool(verdict), verdict.counterexample
    ('refuted', False, {x: 1})
    """

    __module__ = "symsample"

    def __init__(
        self,
        status: Status,
        given: Sequence[Step],
        steps: Sequence[Step],
        counterexample: Mapping[sp.Symbol, sp.Expr] | None = None,
    ) -> None:
        self._status, self._given, self._steps = status, tuple(given), tuple(steps)
        self._counterexample = None if counterexample is None else dict(counterexample)

    @property
    def status(self) -> str:
        """``"proved"``, ``"supported"``, ``"refuted"`` or ``"undecided"``."""
        return self._status

    @property
    def counterexample(self) -> dict[sp.Symbol, sp.Expr] | None:
        """If refuted, values to pass to ``subs``; empty where the claim has no symbol."""
        return None if self._counterexample is None else dict(self._counterexample)

    def explain(self) -> Explanation:
        """The tests and the argument, in numbered steps.

        Examples
        --------
        >>> import symsample as ss
        >>> ss.check.normalizer(ss.Density("x", ("x", 0, 1)), "1/2").explain()
        Density...Proved.
        """
        return Explanation(self._given, (*self._steps, step("Verdict", _MEANINGS[self._status])))

    def __bool__(self) -> bool:
        return self._status in ("proved", "supported")

    def __repr__(self) -> str:
        values = ", ".join(f"{s} = {value}" for s, value in (self._counterexample or {}).items())
        return f"<Verdict: {self._status}{' at ' + values if values else ''}>"

    def _repr_markdown_(self) -> str:
        return self.explain()._repr_markdown_()

    def __reduce__(self) -> tuple[Any, ...]:
        pages = [
            [
                (s.title, [(p.left, p.right) if isinstance(p, Equation) else p for p in s.parts])
                for s in page
            ]
            for page in (self._given, self._steps)
        ]
        return _restore, (_PICKLE_FORMAT, self._status, pages, self._counterexample)


@dataclass(frozen=True)
class Outcome:
    """A verdict, in the problem's symbols."""

    status: Status
    steps: tuple[Step, ...]
    counterexample: dict[sp.Symbol, sp.Expr] | None = None

    def verdict(self, given: Sequence[Step], symbols: Iterable[sp.Symbol]) -> Verdict:
        """The public form, with the counterexample in the user's own `symbols`."""
        own, values = {symbol.name: symbol for symbol in symbols}, self.counterexample
        values = values and {own.get(s.name, s): value for s, value in values.items()}
        return Verdict(self.status, given, self.steps, values)


def _restore(version: int, status: Status, pages: Any, counterexample: Any) -> Verdict:
    """Pickles refer to this function by name: it must not move."""
    check_format("Verdict", version, _PICKLE_FORMAT)
    given, steps = (
        [
            step(title, *(Equation(*p) if isinstance(p, tuple) else p for p in parts))
            for title, parts in page
        ]
        for page in pages
    )
    return Verdict(status, given, steps, counterexample)
