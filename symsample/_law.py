"""What `compile` takes besides a `Density`."""

from abc import ABC, abstractmethod

from symsample._laws.base import Compiled


class Law(ABC):
    """A law that is built from others, or given otherwise than by a density."""

    @abstractmethod
    def _compile(self, method: str, prefix: str = "") -> Compiled:
        """Compile it; `prefix` goes before the top-level names of its code."""
