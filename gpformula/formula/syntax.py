"""A formula as written, before it has a meaning: `+` may yet join terms or add numbers."""

from __future__ import annotations

from dataclasses import dataclass

from gpformula.formula.mistakes import Span
from gpformula.formula.tokens import Token


@dataclass(frozen=True)
class Node:
    span: Span


@dataclass(frozen=True)
class Name(Node):
    text: str


@dataclass(frozen=True)
class Constant(Node):
    value: bool | float | str


@dataclass(frozen=True)
class Call(Node):
    function: Name
    positional: tuple[Node, ...]
    keywords: tuple[tuple[Name, Node], ...]


@dataclass(frozen=True)
class Items(Node):
    """`[a, b]` or `(a, b)`."""

    items: tuple[Node, ...]


@dataclass(frozen=True)
class Bracketed(Node):
    inner: Node


@dataclass(frozen=True)
class Signed(Node):
    negative: bool
    operand: Node


@dataclass(frozen=True)
class Chain(Node):
    """Operands joined by operators of one precedence. It is flat, so length costs no recursion."""

    first: Node
    rest: tuple[tuple[Token, Node], ...]

    @property
    def operator(self) -> Token:
        return self.rest[0][0]


def unbracketed(node: Node) -> Node:
    while isinstance(node, Bracketed):
        node = node.inner
    return node


def is_chain(node: Node, *operators: str) -> bool:
    return isinstance(node, Chain) and node.operator.text in operators


def operands(node: Node, operator: str) -> list[Node]:
    """What `operator` joins at the top of `node`, or the node alone."""
    node = unbracketed(node)
    if isinstance(node, Chain) and all(token.text == operator for token, _ in node.rest):
        joined = (node.first, *(operand for _, operand in node.rest))
        return [leaf for operand in joined for leaf in operands(operand, operator)]
    return [node]
