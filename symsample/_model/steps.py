"""A derivation as data, for `_display` to render."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import sympy as sp

Guarantee: TypeAlias = Literal["proved", "checked"]


@dataclass(frozen=True)
class Equation:
    """`left = right`, never evaluated."""

    left: sp.Basic
    right: sp.Basic


# Strings are prose and carry their own spaces; symbols and formulas stay objects.
Part: TypeAlias = str | Equation | sp.Basic


@dataclass(frozen=True)
class Step:
    """One line of a derivation: a short title, and a sentence of prose and formulas."""

    title: str
    parts: tuple[Part, ...]


def step(title: str, *parts: Part) -> Step:
    """Make a step from its parts in reading order."""
    return Step(title, parts)
