"""What `compile` takes besides a `Density`."""

from abc import ABC, abstractmethod

import sympy as sp

from symsample._laws.base import Compiled


class Law(ABC):
    """A law that is built from others, or given otherwise than by a density."""

    @property
    def _variables(self) -> tuple[sp.Symbol, ...]:
        """In the order of the draws' last axis; x for a law that names none."""
        return (sp.Symbol("x"),)

    @abstractmethod
    def _compile(self, method: str, prefix: str = "") -> Compiled:
        """Compile it; `prefix` goes before the top-level names of its code."""
