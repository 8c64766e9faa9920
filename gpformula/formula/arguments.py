"""Matching a call's arguments to parameters, and reading the constants among them."""

import math
import operator
from collections.abc import Callable

from gpformula.errors import listing, suggestion
from gpformula.formula.mistakes import Mistake
from gpformula.formula.syntax import Call, Chain, Constant, Items, Name, Node, Signed, unbracketed
from gpformula.formula.vocabulary import unknown_argument

_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
}


def keywords(call: Call, allowed: tuple[str, ...]) -> dict[str, Node]:
    """The named arguments of a call."""
    found = {}
    for key, value in call.keywords:
        if key.text not in allowed:
            raise Mistake(key.span, unknown_argument(call.function.text, key.text, allowed))
        if key.text in found:
            raise Mistake(key.span, f"The argument {key.text!r} is given twice.")
        found[key.text] = value
    return found


def bind(
    call: Call, parameters: tuple[str, ...], required: int = 1, named: tuple[str, ...] = ()
) -> dict[str, Node]:
    """All arguments by name. The first `required` must be given; `named` ones need a keyword."""
    function, most = call.function.text, len(parameters)
    found = keywords(call, parameters + named)
    if len(call.positional) > most:
        count = "one argument" if most == 1 else f"at most {most} arguments"
        rest = f", and {', '.join(f'{name}=' for name in named)} by name" if named else ""
        raise Mistake(call.positional[most].span, f"{function}() takes {count}{rest}.")
    for name, value in zip(parameters, call.positional, strict=False):
        if name in found:
            raise Mistake(found[name].span, f"The argument {name!r} is given twice.")
        found[name] = value
    for name in parameters[:required]:
        if name not in found:
            usage = f"{function}({', '.join(parameters[:required])})"
            raise Mistake(call.span, f"An argument is missing: write {usage}.")
    return found


def items(node: Node) -> tuple[Node, ...] | None:
    """The entries of `[a, b]`, `(a, b)` or R's `c(a, b)`; None for anything else."""
    match unbracketed(node):
        case Items(_, entries) | Call(_, Name(_, "c"), entries, ()):
            return entries
    return None


def entries(node: Node, what: str) -> tuple[Node, ...]:
    """The entries of a list that may not be empty. A lone value is a list of one."""
    found = items(node)
    if found == ():
        raise Mistake(node.span, f"{what} cannot be empty.")
    return found or (node,)


def per_input(node: Node, what: str, count: int) -> tuple[Node, ...]:
    """One entry per input, from a list of that length or from one value for all."""
    found = items(node)
    if found is None:
        return (node,) * count
    if len(found) != count:
        raise Mistake(node.span, f"{what} needs one value, or one per input ({count}).")
    return found


def number(node: Node, what: str) -> float:
    """A finite number, which may be written as arithmetic: `365.25 / 7`."""
    try:
        value = _folded(node, what)
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise Mistake(node.span, f"{what} must be a finite number.")
    return value


def whole(node: Node, what: str, least: int, most: int) -> int:
    value = number(node, what)
    if not value.is_integer() or not least <= value <= most:
        raise Mistake(node.span, f"{what} must be a whole number from {least} to {most:,}.")
    return int(value)


def boolean(node: Node, what: str) -> bool:
    match unbracketed(node):
        case Constant(_, bool(value)):
            return value
    raise Mistake(node.span, f"{what} must be True or False.")


def string(node: Node, what: str) -> str:
    match unbracketed(node):
        case Constant(_, str(value)):
            return value
        case Name(_, text):
            raise Mistake(node.span, f'{what} must be in quotes: "{text}".')
    raise Mistake(node.span, f"{what} must be text in quotes.")


def choice(node: Node, what: str, choices: tuple[str, ...]) -> str:
    value = string(node, what)
    if value not in choices:
        raise Mistake(
            node.span,
            f"Unknown {what} {value!r}.{suggestion(value, choices)} "
            f"Choose from {listing(choices)}.",
        )
    return value


def level(node: Node) -> str | float | bool:
    """A level of a factor: text, a number or a boolean."""
    match unbracketed(node):
        case Constant(_, str(value) | bool(value)):
            return value
        case Name():
            return string(node, "A level")
    code = number(node, "A level that is not text")
    if abs(code) >= 2**53:
        raise Mistake(node.span, "This level is too long to be held as a number. Put it in quotes.")
    return code


def _folded(node: Node, what: str) -> float:
    match unbracketed(node):
        case Constant(_, float(value)):
            return value
        case Signed(_, negative, operand):
            return -_folded(operand, what) if negative else _folded(operand, what)
        case Chain(_, first, rest) if rest[0][0].text in _ARITHMETIC:
            total = _folded(first, what)
            for token, operand in rest:
                total = _ARITHMETIC[token.text](total, _folded(operand, what))
            return total
        case Name():
            raise Mistake(
                node.span,
                f"{what} must be a number. A formula cannot read variables: "
                "write the value into its text.",
            )
    raise Mistake(node.span, f"{what} must be a number.")
