"""Cut a formula's text into tokens, in one spelling whatever the keyboard."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Literal, NamedTuple

from symsample._model.errors import InvalidDensityError

LONGEST_TEXT = 100_000
ROOT = "\N{SQUARE ROOT}"
CLOSERS = {"(": ")", "[": "]", "{": "}"}

_GREEK = "\u0391-\u03a9\u03b1-\u03c9"
_RAISED_SLASH = "\u141f"  # a letter of another script, borrowed because Unicode has none
_RAISED = _RAISED_SLASH + "".join(
    c for c in map(chr, range(0x2080)) if unicodedata.decomposition(c).startswith("<super>")
)
_LOWERED = "\u2080-\u2089\u2090-\u209c\u1d62-\u1d6a\u2c7c"
_NUMERALS = "\u00bc-\u00be\u2150-\u218f\u2460-\u24ff"  # fractions, Roman and circled numbers
_LETTER = rf"[^\W\d{_GREEK}{_RAISED}{_LOWERED}{_NUMERALS}]"
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# A Greek letter or a subscript ends a name, so that two such names side by side are a product.
_NAME = (
    rf"(?:[{_GREEK}](?:_(?:{_LETTER}|[0-9{_GREEK}])+|[0-9]+)?"
    rf"|{_LETTER}(?:{_LETTER}|[0-9]|(?<=_)[{_GREEK}]|\.(?=[A-Za-z]))*)[{_LOWERED}]*"
)
_TOKEN = re.compile(
    rf"(?P<space>[\s\u200b\ufeff]+|\\\r?\n)|(?P<number>{_NUMBER})|(?P<name>{_NAME})"
    rf"|(?P<raised>[{_RAISED}]+)|(?P<sign>\*\*|//|[<>=!]=|.)",
    re.DOTALL,
)
_LOOKALIKES = {
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-"),
    **dict.fromkeys("\u00d7\u00b7\u22c5\u2217\u2219", "*"),
    **dict.fromkeys(f"\u00f7\u2215{_RAISED_SLASH}", "/"),
}
_SYNONYMS = {
    "^": "**",
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
    "\N{NOT EQUAL TO}": "!=",
}
_SIGNS = {*"+-*/%()[]{},<>&|~!", "**", "//", "<=", ">=", "==", "!=", ROOT}
_ADVICE = {
    "=": "Give only the right-hand side; in a condition, write ==.",
    "\\": "LaTeX is not read; write exp(-x^2/2), say.",
    ":": "Give only the formula.",
    **dict.fromkeys("\u00bc\u00bd\u00be\u2153\u2154", "Write a fraction as (1/2)."),
    **dict.fromkeys("\u230a\u230b\u2308\u2309", "Write floor(x) or ceiling(x)."),
}


class Token(NamedTuple):
    """A word of a formula, and where it stands in the text."""

    kind: Literal["number", "name", "sign", "end"]
    text: str
    start: int
    stop: int


def unreadable(text: str, position: int, cause: str) -> InvalidDensityError:
    """The error for a fault at `position`, quoting no more of the text than fits a line."""
    start, stop = max(0, position - 30), position + 30
    excerpt = "..." * (start > 0) + text[start:stop] + "..." * (stop < len(text))
    return InvalidDensityError(f"cannot read {excerpt!r} at character {position + 1}: {cause}")


def spelt_out(name: str) -> str:
    """A name with its Greek letter written as SymPy writes it, and subscripts lowered."""
    name = unicodedata.normalize("NFKC", name)
    if not re.match(f"[{_GREEK}]", name):
        return name
    words = unicodedata.name(name[0], name[0]).replace("LAMDA", "LAMBDA").split()
    return (words[-1].title() if "CAPITAL" in words else words[-1].lower()) + name[1:]


def is_name(text: str) -> bool:
    """Whether `text` is one plain name."""
    return "." not in text and re.fullmatch(_NAME, _plain(text)) is not None


def tokenize(text: str) -> list[Token]:
    """The tokens of `text`, the last of kind "end"."""
    if len(text) > LONGEST_TEXT:
        raise InvalidDensityError(
            f"the formula is too long: {len(text):,} characters, and the limit is "
            f"{LONGEST_TEXT:,}. Build it as a SymPy expression."
        )
    return [*_scan(text), Token("end", "", len(text), len(text))]


def _plain(text: str) -> str:
    """The text with italic, wide and variant characters in their usual form, and in place."""

    def usual(match: re.Match[str]) -> str:
        if re.fullmatch(f"[{_RAISED}{_LOWERED}{_NUMERALS}]", match[0]):
            return match[0]
        normal = unicodedata.normalize("NFKC", match[0])
        return _LOOKALIKES.get(normal, normal) if len(normal) == 1 else match[0]

    return re.sub(r"[^\x00-\x7f]", usual, text)


def _scan(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(_plain(text)):
        word, span = _SYNONYMS.get(match[0], match[0]), match.span()
        if match.lastgroup == "space":
            continue
        if match.lastgroup == "number":
            yield Token("number", word.replace("_", ""), *span)
        elif match.lastgroup == "raised":
            if re.match(r"\s*(\^|\*\*|!(?!=))", text[span[1] : span[1] + 20]):
                raise unreadable(text, span[1], "what this applies to is ambiguous. Add brackets.")
            yield from _exponent(word, *span)
        elif word in _SIGNS or word in ("and", "or", "not"):
            yield Token("sign", word, *span)
        elif match.lastgroup == "name":
            yield Token("name", word, *span)
        elif word == "\N{INFINITY}":
            yield Token("name", "oo", *span)
        else:
            advice = _ADVICE.get(word, "Remove it, or write it in plain signs.")
            raise unreadable(text, span[0], f"{word!r} has no meaning in a formula. {advice}")


def _exponent(raised: str, start: int, stop: int) -> Iterator[Token]:
    """Superscripts as a bracketed power."""
    lowered = unicodedata.normalize("NFKC", raised).translate(str.maketrans(_LOOKALIKES))
    for word in ["**", "(", *re.findall(r"[0-9]+|.", lowered), ")"]:
        if word.isdigit():
            yield Token("number", word, start, stop)
        else:
            yield Token("name" if word.isalpha() else "sign", word, start, stop)
