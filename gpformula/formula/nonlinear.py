"""Non-linear formulas: arithmetic on columns and parameters, and the parameters' left sides."""

from collections.abc import Collection, Iterator

from gpformula.errors import suggestion
from gpformula.formula.arguments import bind
from gpformula.formula.mistakes import Mistake
from gpformula.formula.syntax import (
    Bracketed,
    Call,
    Chain,
    Name,
    Node,
    Signed,
    operands,
    unbracketed,
)
from gpformula.formula.vocabulary import FUNCTIONS, TRANSFORMS

_LINKS = ("log", "logit")


def _nodes(node: Node) -> Iterator[Node]:
    """The node and all that is inside it, but for the names of functions and of arguments."""
    yield node
    inside: list[Node] = []
    match node:
        case Bracketed(_, inner) | Signed(_, _, inner):
            inside = [inner]
        case Chain(_, first, rest):
            inside = [first, *(operand for _, operand in rest)]
        case Call(_, _, positional, keywords):
            inside = [*positional, *(value for _, value in keywords)]
    for each in inside:
        yield from _nodes(each)


def names_in(node: Node) -> dict[str, Name]:
    """The first place of each name."""
    names = [each for each in _nodes(node) if isinstance(each, Name)]
    return {each.text: each for each in reversed(names)}


def parameters_of(left: Node) -> Iterator[tuple[Name, str]]:
    """Each name of a later formula's left side, with its link."""
    for node in operands(left, "+"):
        link = "identity"
        if isinstance(node, Call) and node.function.text in _LINKS:
            link, node = node.function.text, unbracketed(bind(node, ("x",))["x"])
        if not isinstance(node, Name):
            raise Mistake(
                node.span,
                "A later formula starts with parameters, as in a ~ 1 or a + b ~ 1. For a link "
                "write log(a) or logit(a). The response's formula comes first.",
            )
        yield node, link


def refuse_terms(right: Node) -> None:
    for call in (each for each in _nodes(right) if isinstance(each, Call)):
        if (name := call.function.text) in FUNCTIONS and name not in TRANSFORMS:
            raise Mistake(
                call.function.span,
                f"With nl=True this side is arithmetic, and {name}() is not. Put a parameter in "
                f'its place, and give that the term, as in "f ~ 0 + {name}(...)".',
            )


def check_parameters(right: Node, parameters: Collection[str], later: Collection[str]) -> None:
    """`later` are the names that have a formula, and `parameters` those of them that are used."""
    if not parameters:
        names = names_in(right)
        near = "".join(suggestion(each, names) for each in list(later)[:1])
        raise Mistake(
            right.span,
            "With nl=True this side needs a parameter, which a later formula names, as in "
            f'["y ~ a * exp(-k * t)", "a + log(k) ~ 1"].{near}',
        )
    for call in (each for each in _nodes(right) if isinstance(each, Call)):
        if call.function.text in ("scale", "center") and names_in(call).keys() & parameters:
            raise Mistake(call.span, f"{call.function.text}() takes columns, not parameters.")
