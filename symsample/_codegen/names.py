"""Users' names and text, made safe for generated source."""

import keyword
import re
import unicodedata
from collections.abc import Container

_RESERVED = frozenset({"np", "special", "reduce", "shape", "rng", "out", "sample", "__debug__"})
# What a function with users' names in it may call, in its own unit of code or in a nested one.
_GENERATED = re.compile(
    r"(?i:(part|step|source)\d*_|(atom|core|fixed|own|proposal|row|standard)_)*"
    r"(check_parameters|draw_(checked|columns|rows)|from_standard|is_ordinary|keeps_accuracy"
    r"|log_ratio|quantile|STRETCHES|STRIPS|TABLE)"
)


def identifier(name: str, taken: Container[str] = ()) -> str:
    """The nearest legal name that shadows nothing: `lambda` becomes `lambda_`."""
    # Python compares identifiers in this normal form.
    letters = unicodedata.normalize("NFKC", name)
    safe = "".join(c if f"a{c}".isidentifier() else "_" for c in letters).strip("_") or "value"
    safe = unicodedata.normalize("NFKC", safe if safe.isidentifier() else f"v{safe}")
    safe = name if name.isidentifier() and name.isascii() else safe
    while (
        keyword.iskeyword(safe) or safe in _RESERVED or safe in taken or _GENERATED.fullmatch(safe)
    ):
        safe += "_"
    return safe


def docstring_text(text: str) -> str:
    """Text that cannot end a docstring or start an escape in it."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return printable.replace("\\", "\\\\").replace('"', '\\"')
