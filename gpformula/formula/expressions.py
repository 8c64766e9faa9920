"""Syntax to expressions: the arithmetic and transforms computed row by row."""

from gpformula.formula.arguments import bind
from gpformula.formula.limits import MAX_DEPTH
from gpformula.formula.mistakes import Mistake, Span
from gpformula.formula.reads import columns_of
from gpformula.formula.syntax import Call, Chain, Constant, Name, Node, Signed, unbracketed
from gpformula.formula.tree import Apply, Column, Expression, Number
from gpformula.formula.vocabulary import (
    ADDITIONS,
    COMPARISONS,
    FUNCTIONS,
    NONLINEAR_FUNCTIONS,
    TRANSFORMS,
    unknown_function,
)


def expression(node: Node, nl: bool = False) -> Expression:
    """Any arithmetic on columns, numbers and transforms; with `nl`, on parameters too."""
    return _read(node, nl)[0]


def varying_expression(node: Node) -> Expression:
    """An expression that reads at least one column."""
    if isinstance(constant := unbracketed(node), Constant) and isinstance(constant.value, str):
        raise Mistake(node.span, "A column is written without quotes, in backticks if need be.")
    read = expression(node)
    if not columns_of(read):
        raise Mistake(node.span, "Expected a column. A name like 2020 or True needs backticks.")
    return read


def variable(node: Node, no_arithmetic: str) -> Expression:
    """A column or a transform, in a place where a bare operator could be misread."""
    match unbracketed(node):
        case Chain() as chain:
            raise Mistake(chain.operator.span, no_arithmetic)
        case Signed(span):
            raise Mistake(span, no_arithmetic)
    return varying_expression(node)


def _read(node: Node, nl: bool) -> tuple[Expression, int]:
    """The expression and its depth."""
    match unbracketed(node):
        case Name(_, text):
            return Column(text), 0
        case Constant(span, str()):
            raise Mistake(
                span,
                "Text cannot be used in arithmetic. For the levels of a factor write C(g), "
                'or mask(g, ["a"]) in a kernel term.',
            )
        case Constant(_, value):
            return Number(float(value)), 0
        case Signed(span, negative, operand):
            return _applied(span, "neg", _read(operand, nl)) if negative else _read(operand, nl)
        case Call(span, Name(_, function)) as call if function in TRANSFORMS:
            return _applied(span, function, _read(bind(call, ("x",))["x"], nl))
        case Call(span, Name(_, function)) as call if nl and function in NONLINEAR_FUNCTIONS:
            given = bind(call, names := NONLINEAR_FUNCTIONS[function], len(names))
            return _applied(span, function, *(_read(given[name], nl) for name in names))
        case Call(_, function) if nl:
            known = (*TRANSFORMS, *NONLINEAR_FUNCTIONS)
            hint = f"An expression has {', '.join(known)}."
            raise Mistake(function.span, unknown_function(function.text, known, hint))
        case Call(_, function):
            raise Mistake(function.span, _not_a_transform(function.text))
        case Chain() as chain:
            _check_operators(chain)
            total = _read(chain.first, nl)
            for token, operand in chain.rest:
                total = _applied(token.span, token.text, total, _read(operand, nl))
            return total
    raise Mistake(node.span, "Expected a column or a number, not a list.")


def _applied(
    span: Span, function: str, *operands: tuple[Expression, int]
) -> tuple[Expression, int]:
    depth = 1 + max(depth for _, depth in operands)
    if depth > MAX_DEPTH:
        raise Mistake(
            span,
            f"This expression stacks more than {MAX_DEPTH} operations. "
            "Compute it as a column of the data.",
        )
    return Apply(function, tuple(operand for operand, _ in operands)), depth


def _check_operators(chain: Chain) -> None:
    operator = chain.operator
    if operator.text == ":":
        raise Mistake(operator.span, "':' joins factors of a term. In arithmetic write '*'.")
    if operator.text in ("|", "||"):
        raise Mistake(operator.span, f"{operator.text!r} has no meaning in arithmetic.")
    if operator.text in COMPARISONS and len(chain.rest) > 1:
        raise Mistake(
            chain.rest[1][0].span, "Comparisons do not chain. Write (a < x) * (x < b) instead."
        )


def _not_a_transform(function: str) -> str:
    if function in ADDITIONS:
        return f"{function}() goes after the response, as in y | {function}(...) ~ x."
    if function == "C":
        return "C() makes a factor, but a number is needed here. In gp(), a factor goes in by=."
    if function in FUNCTIONS:
        return f"{function}() makes a term of the right side and cannot be used as a value here."
    return unknown_function(function)
