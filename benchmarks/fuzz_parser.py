"""Coverage-guided fuzzing of the formula parser. Needs atheris.

    python benchmarks/fuzz_parser.py -max_total_time=600

Any text must give an expression or a SymsampleError, promptly and without a warning. Each text
that does not is printed, and the run goes on.
"""

import signal
import sys
import warnings
from contextlib import suppress

import atheris
import sympy as sp

import symsample as ss
from symsample._model import ambiguity, arithmetic, formula, tokens, vocabulary

SECONDS = 3  # of processor time for one text
PIECES = "x x x a 0 1 2 3 9 99 1000 .5 1e300 1e-300 1/3 ( ( ) ) ) ) [ ] , , + - * / ^ ^ % // ! | <"
PIECES += " > == & ~ ² ⁻ √ λ π ₁ _ . e np. ,x) (x)"
WORDS = [" ", *PIECES.split(), *vocabulary.CONSTANTS]
WORDS += [f"{name}(" for name in sorted(vocabulary.CALLABLE)]


class Stalled(BaseException):
    """Not an Exception, which the parser would catch."""


def stall(*_: object) -> None:
    raise Stalled


def text_of(data: bytes) -> str:
    """Raw text, or a word for each byte with the brackets closed, which reaches further."""
    if data[:1] < b"\x20":
        return data[1:].decode(errors="replace")
    text = "".join(WORDS[byte % len(WORDS)] for byte in data[1:])
    return text + ")" * (text.count("(") - text.count(")"))


def read(data: bytes) -> None:
    text = text_of(data)
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS, 1)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            with suppress(ss.SymsampleError):
                assert isinstance(ss.Density(text, "x").expr, sp.Expr)
        assert not caught, caught[0].category
    except (Exception, Stalled) as fault:
        print(f"FAULT {text!r}: {fault!r:.100}", flush=True)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


if __name__ == "__main__":
    for module in (ambiguity, arithmetic, formula, tokens, vocabulary):
        members = list(vars(module).values())
        members += [m for kind in members if isinstance(kind, type) for m in vars(kind).values()]
        for member in members:
            if hasattr(member, "__code__") and member.__code__.co_filename == module.__file__:
                atheris.instrument_func(member)
    signal.signal(signal.SIGVTALRM, stall)
    atheris.Setup([sys.argv[0], "-max_len=24", "-len_control=0", *sys.argv[1:]], read)
    atheris.Fuzz()
