"""Users' names and text, made safe for generated source."""

import keyword
import unicodedata
from collections.abc import Container

_RESERVED = frozenset({"np", "special", "reduce", "shape", "rng", "out", "sample", "__debug__"})


def identifier(name: str, taken: Container[str] = ()) -> str:
    """The nearest legal name that shadows nothing: `lambda` becomes `lambda_`."""
    # Python compares identifiers in this normal form.
    letters = unicodedata.normalize("NFKC", name)
    safe = "".join(c if f"a{c}".isidentifier() else "_" for c in letters).strip("_") or "value"
    safe = unicodedata.normalize("NFKC", safe if safe.isidentifier() else f"v{safe}")
    safe = name if name.isidentifier() and name.isascii() else safe
    while keyword.iskeyword(safe) or safe in _RESERVED or safe in taken:
        safe += "_"
    return safe


def docstring_text(text: str) -> str:
    """Text that cannot end a docstring or start an escape in it."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return printable.replace("\\", "\\\\").replace('"', '\\"')
