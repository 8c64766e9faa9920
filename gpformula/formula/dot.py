"""The dot of `y ~ .`, which stands for every column that the formulas do not otherwise name."""

import re
from collections.abc import Callable, Iterator, Sequence

from gpformula.errors import FormulaError, listing
from gpformula.formula.algebra import summands
from gpformula.formula.grammar import read_sides
from gpformula.formula.limits import MAX_LENGTH, MAX_TERMS
from gpformula.formula.mistakes import Mistake, Span
from gpformula.formula.parser import formula_texts, locating
from gpformula.formula.printing import show_name
from gpformula.formula.syntax import Bracketed, Call, Chain, Items, Name, Node, Signed

_QUOTED = r"""`(?:[^`]|``)*+`|"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'"""
_DOT_OR_QUOTED = re.compile(rf"{_QUOTED}|(?<![\w.])\.(?![\w.])")


def with_dots(text: str, meaning: str) -> str:
    """The text with `meaning` in the place of each dot that stands alone."""
    return _DOT_OR_QUOTED.sub(lambda found: meaning if found[0] == "." else found[0], text)


def dots_in(text: str) -> list[Span]:
    return [Span(*found.span()) for found in _DOT_OR_QUOTED.finditer(text) if found[0] == "."]


def _names(node: Node, as_term: bool) -> Iterator[tuple[Name, bool]]:
    """Each name but those of functions and keywords, and whether a sum could stand there."""
    inner: Sequence[Node] = ()
    match node:
        case Name():
            yield node, as_term
        case Call():
            inner, as_term = (*node.positional, *(value for _, value in node.keywords)), False
        case Items():
            inner, as_term = node.items, False
        case Bracketed():
            inner = (node.inner,)
        case Signed():
            inner = (node.operand,)
        case Chain():
            yield from _names(node.first, as_term)
            inner = [operand for _, operand in node.rest]
            as_term &= node.operator.text not in ("|", "||")
    for each in inner:
        yield from _names(each, as_term)


def _named(text: str, arithmetic: bool) -> Iterator[tuple[str, bool]]:
    """The names that a dot leaves out, and whether each is only taken away.

    Taking away `a:b` says nothing of `a` and `b` themselves.
    """
    dots = dots_in(text)
    left, right = read_sides(with_dots(text, "_"))  # a name of one letter keeps carets in place
    for negative, node in [(False, left), *summands(right)]:
        for name, as_term in _names(node, node is not left and not arithmetic):
            if name.span in dots and not as_term:
                raise Mistake(
                    name.span,
                    "'.' stands for all other columns as linear terms, as in y ~ . - id + gp(x). "
                    "Name the column here.",
                )
            if name.span not in dots and (node is name or not (negative and dots)):
                yield name.text, negative and bool(dots)


def expand_dots(
    formula: str | Sequence[str],
    others: Callable[[list[str], list[str]], Sequence[str]],
    nl: bool = False,
) -> list[str]:
    """`others` gives the table's columns but for these names, the second of which must be there."""
    texts, named = formula_texts(formula), list[tuple[str, bool]]()
    if not any(map(dots_in, texts)):
        return texts
    for at, text in enumerate(texts):
        with locating(text):
            named += _named(text, nl and not at)
    columns = others([name for name, _ in named], [name for name, removed in named if removed])
    every = f"({' + '.join(map(show_name, columns)) or 1})"
    if len(columns) > MAX_TERMS or len(every) > MAX_LENGTH:
        raise FormulaError(
            f"'.' stands for {len(columns):,} columns ({listing(columns, 3)}), whose names have "
            f"{len(every):,} characters. The limits are {MAX_TERMS:,} and {MAX_LENGTH:,}: pass a "
            "table with fewer columns, or shorter names."
        )
    return [with_dots(text, every) for text in texts]
