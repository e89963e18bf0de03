"""Spellings that people mean in more than one way, found in the tokens before any is read."""

import re
from collections.abc import Container, Iterator, Sequence

from symsample._model import vocabulary
from symsample._model.tokens import CLOSERS, ROOT, Token, spelt_out, unreadable

_RUN_TOGETHER = re.compile(
    r"((?:a|arc)?(?:sin|cos|tan)h?|sech?|cot|exp|ln|log(?:2|10)?|sqrt|abs|erfc?)([0-9]*x)"
)


def refuse_ambiguity(text: str, tokens: Sequence[Token], declared: Container[str]) -> None:
    """Raise at the first such spelling. `declared` has the names of the caller's own symbols."""
    reader = _Reader(tokens, declared)
    for index in range(len(tokens) - 1):
        for cause in reader.doubts(index):
            raise unreadable(text, tokens[index].start, cause)


def uncalled_names(tokens: Sequence[Token]) -> set[str]:
    """The names that appear with no bracket after them: in x(1 - x), x is no function."""
    return {
        spelt_out(token.text)
        for index, token in enumerate(tokens)
        if token.kind == "name" and tokens[index + 1].text != "("
    }


class _Reader:
    def __init__(self, tokens: Sequence[Token], declared: Container[str]) -> None:
        self.tokens, self.declared, self.uncalled = tokens, declared, uncalled_names(tokens)
        self.closing: dict[int, int] = {}
        opened = []
        for index, token in enumerate(tokens):
            if token.text in CLOSERS:
                opened.append(index)
            elif token.text in CLOSERS.values() and opened:
                self.closing[opened.pop()] = index

    def __getitem__(self, index: int) -> Token:
        return self.tokens[min(index, len(self.tokens) - 1)]

    def touches(self, index: int) -> bool:
        """Whether no space comes before this token."""
        return self[index - 1].stop == self[index].start

    def starts_factor(self, index: int) -> bool:
        return self[index].kind == "name" or self[index].text in (*CLOSERS, ROOT)

    def is_called(self, index: int) -> bool:
        return self[index + 1].text == "("

    def doubts(self, index: int) -> Iterator[str]:
        token = self[index]
        if token.kind == "number":
            yield from self.in_number(index)
        elif token.kind == "name":
            yield from self.in_name(index)
        elif token.text == ROOT and self[index + 1].kind in ("number", "name"):
            after = index + 2
            is_call = self.is_called(index + 1) and self[index + 1].text in vocabulary.CALLABLE
            is_near = self.touches(after) or self[index + 1].kind == "number"
            if (self.starts_factor(after) and is_near and not is_call) or self[after].text == "**":
                yield "it is ambiguous where the root ends. Add brackets."

    def in_number(self, index: int) -> Iterator[str]:
        number, following = self[index].text, self[index + 1]
        if not self.touches(index + 1):
            return
        if following.text in ("e", "E") and self[index + 2].text in ("+", "-", ""):
            yield (
                f"{number}{following.text} is ambiguous. Write {number}*{following.text} for a "
                f"product, {number}e^(-x) for an exponential, or {number}e-3 for a power of ten."
            )
        if "e" in number.lower() and self.starts_factor(index + 1):
            yield (
                "a product without a sign after a power of ten is ambiguous: 2e-3x may be "
                "2e-3*x or 2*e^(-3*x). Write one of them."
            )

    def in_name(self, index: int) -> Iterator[str]:
        word, name = self[index].text, spelt_out(self[index].text)
        following = self[index + 1]
        if following.text in ("[", "{") and self.touches(index + 1):
            yield (
                f"{word}{following.text}...{CLOSERS[following.text]} is ambiguous. Write a "
                "subscript as in x_1, round brackets for a function, or * for a product."
            )
        if word == "if" and "else" in self.uncalled:
            yield "write where(condition, value, value) in place of if and else."
        if name not in self.declared and (parts := _RUN_TOGETHER.fullmatch(name)):
            yield f"{name} would be one symbol. Write {parts[1]}({parts[2]})."
        if name in vocabulary.CALLABLE and following.text == "**":
            after = self.closing.get(index + 2, index + 2) + 1
            if self[after].text == "(" and self.touches(after):
                yield (
                    f"a power of {word} before a bracket is ambiguous. Write {word}(x)^2 for the "
                    "power of a function, or * for a product."
                )
        if name in vocabulary.COEFFICIENTS and self.is_called(index) and name in self.uncalled:
            yield f"{word} is both a symbol and a function here. For a product, write {word}*(...)."
