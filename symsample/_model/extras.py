"""Optional dependencies."""

import importlib
from typing import Any


def optional(module: str, extra: str) -> Any:
    """Import a module, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"this needs {module.partition('.')[0]}: pip install 'symsample[{extra}]'"
        ) from None
