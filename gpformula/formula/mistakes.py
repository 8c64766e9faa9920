"""A mistake at a spot in a formula, and its display with a caret."""

import unicodedata
from typing import NamedTuple

from gpformula.errors import FormulaError

_CONTEXT = 45


class Span(NamedTuple):
    start: int
    end: int

    def through(self, other: "Span") -> "Span":
        return Span(self.start, other.end)


class Mistake(Exception):
    """Raised by stages that know the spot but not the text; `parse` adds the text."""

    def __init__(self, span: Span, message: str) -> None:
        super().__init__(message)
        self.span = span
        self.message = message

    def located(self, text: str) -> FormulaError:
        """The error for the user: the message, the line (cut if long) and carets under it."""
        start = self.span.start
        before = text[:start].rpartition("\n")[2]
        rest = text[start:].partition("\n")[0]
        marked = rest[: min(self.span.end - start, _CONTEXT)]
        if len(before) + len(rest) > 2 * _CONTEXT:
            before = "..." + before[-_CONTEXT:] if len(before) > _CONTEXT else before
            rest = rest[:_CONTEXT] + "..." if len(rest) > _CONTEXT else rest
        line = _visible(before + rest).rstrip()
        carets = " " * _width(before) + "^" * max(_width(marked), 1)
        return FormulaError(f"{self.message}\n    {line}\n    {carets}")


def _visible(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _width(text: str) -> int:
    """Terminal cells: none for a combining mark, two for an East Asian wide character."""
    return sum(
        2 if unicodedata.east_asian_width(character) in "WF" else 1
        for character in _visible(text)
        if unicodedata.category(character) not in ("Mn", "Me")
    )
