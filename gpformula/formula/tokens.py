"""Text to tokens."""

import math
import re
from typing import Literal, NamedTuple

from gpformula.formula.mistakes import Mistake, Span
from gpformula.formula.vocabulary import BOOLEANS

# Any non-ASCII character may join a word here, because \w leaves out the combining marks of many
# scripts; `_word` then refuses those that belong in no name.
_LETTER = r"(?:[\w.]|[^\x00-\x7f\s])"
_TOKEN = re.compile(
    rf"""
      (?P<space>\s+)
    | (?P<number>(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?!{_LETTER}))
    | (?P<word>{_LETTER}+)
    | (?P<backticked>`(?:[^`]|``)*+`)
    | (?P<string>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')
    | (?P<symbol>\*\*|\|\||[<>=!]=|[-+*/:^|~<>=,()\[\]])
    """,
    re.VERBOSE | re.DOTALL,
)
_CURES = {
    "`": "This backtick is never closed.",
    **dict.fromkeys("\"'", "This quote is never closed."),
    **dict.fromkeys("“”‘’", "Use straight quotes, \" or '."),
    **dict.fromkeys("−–—", "Use a plain minus sign, -."),
    **dict.fromkeys("{}", "Write I(...) for arithmetic, not braces."),
    "%": "There is no % operator. For b %in% a write a/b.",
    "$": "Name the column alone, without its table. A name that holds $ needs backticks.",
    "&": "There is no & operator. Multiply the conditions: I((x > 0) * (z > 0)).",
    ";": 'Pass several formulas as a list: ["y ~ gp(x)", "sigma ~ gp(x)"].',
}


class Token(NamedTuple):
    """`text` is without quotes, backticks and escapes."""

    kind: Literal["name", "number", "string", "boolean", "symbol", "end"]
    text: str
    span: Span


def tokenize(text: str) -> list[Token]:
    """Split a formula. The last token is always an "end"."""
    tokens = []
    position = 0
    while position < len(text):
        found = _TOKEN.match(text, position)
        if found is None:
            raise _stray(text[position], position)
        piece, span, position = found.group(), Span(*found.span()), found.end()
        match found.lastgroup:
            case "number":
                if math.isinf(float(piece)):
                    raise Mistake(span, "This number is too large.")
                tokens.append(Token("number", piece, span))
            case "word":
                tokens.append(_word(piece, span))
            case "backticked":
                tokens.append(Token("name", piece[1:-1].replace("``", "`"), span))
            case "string":
                tokens.append(Token("string", re.sub(r"""\\([\\"'])""", r"\1", piece[1:-1]), span))
            case "symbol":
                tokens.append(Token("symbol", "**" if piece == "^" else piece, span))
    end = len(text.rstrip())
    return [*tokens, Token("end", "", Span(end, end))]


def is_plain(name: str) -> bool:
    """Whether a column's name is printed without backticks."""
    return name[:1] != "." and name.replace(".", "_").isidentifier() and name not in BOOLEANS


def _word(word: str, span: Span) -> Token:
    if word in BOOLEANS:
        return Token("boolean", word, span)
    for offset, character in enumerate(word):
        if character != "." and not f"_{character}".isidentifier():
            raise _stray(character, span.start + offset)
    if not word.strip("."):
        raise Mistake(span, "Dots cannot stand here. Name each column.")
    if re.fullmatch(r"[0-9][0-9_]*|[0-9]\w*\..*|\.[0-9].*", word):
        raise Mistake(span, "This is not a number. If it is a column, put it in backticks.")
    return Token("name", word, span)


def _stray(character: str, position: int) -> Mistake:
    fallback = f"Unexpected character {character!r}. Put an unusual column name in backticks."
    return Mistake(Span(position, position + 1), _CURES.get(character, fallback))
