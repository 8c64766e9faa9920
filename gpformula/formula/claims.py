"""A hypothesis about labelled parameters, read by the formula's grammar and computed on draws."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gpformula.arrays import Array
from gpformula.errors import listing, suggestion
from gpformula.formula.grammar import read_expression
from gpformula.formula.mistakes import Mistake, Span
from gpformula.formula.syntax import Bracketed, Call, Chain, Constant, Name, Node, Signed
from gpformula.formula.tokens import Token, tokenize

_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "logit": lambda p: np.log(p) - np.log1p(-p),
    "inv_logit": lambda x: np.exp(-np.logaddexp(0, -x)),
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
_ORDERS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_COMPARISONS = (*_ORDERS, "=", "==", "!=")
_BACKTICKED = r"`(?:[^`]|``)*+`"
_SUBSCRIPTED = r"[\w.]+\[[^\]]*\]"


@dataclass(frozen=True, eq=False)
class Claim:
    """Per draw, the quantity that is claimed about, and whether the claim holds if it can."""

    quantity: Array
    holds: Array | None


def _masked(text: str, labels: Iterable[str]) -> str:
    """With each label blanked to a plain name of its length, so that it may hold any character."""
    present = sorted((label for label in labels if label in text), key=len, reverse=True)
    known = [rf"{re.escape(label)}(?![\w.\[(`])" for label in present]
    pattern = rf"(?<![\w.])(?:{'|'.join([*known, _BACKTICKED, _SUBSCRIPTED])})"
    return re.sub(pattern, lambda found: "_" * len(found[0]), text)


@dataclass(frozen=True)
class _Calculator:
    text: str
    draws: Mapping[str, Array]

    def value(self, node: Node) -> Array:
        match node:
            case Constant(value=float(number)):
                return np.asarray(number)
            case Bracketed():
                return self.value(node.inner)
            case Signed():
                return self.value(node.operand) * (-1 if node.negative else 1)
            case Chain() if node.operator.text in _ARITHMETIC:
                total = self.value(node.first)
                for token, operand in node.rest:
                    total = _ARITHMETIC[token.text](total, self.value(operand))
                return total
            case Call(function=Name(text=name), positional=(x,), keywords=()) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self.value(x))
        return self._labelled(node)

    def _labelled(self, node: Node) -> Array:
        written = self.text[node.span.start : node.span.end]
        quoted = re.fullmatch(_BACKTICKED, written)
        label = written[1:-1].replace("``", "`") if quoted else written
        for spelling in (written, label):
            if spelling in self.draws:
                return self.draws[spelling]
        functions = f" The functions are {', '.join(_FUNCTIONS)}." * isinstance(node, Call)
        raise Mistake(
            node.span,
            f"The model has no parameter {label!r}.{suggestion(label, self.draws)} "
            f"It has {listing(self.draws, 30)}.{functions}",
        )


def _sides(tokens: list[Token]) -> tuple[list[Node], list[Token]]:
    """What stands between the comparisons, and those."""
    sides, signs, start, depth = [], [], 0, 0
    for at, token in enumerate(tokens):
        if token.kind == "symbol":
            depth += (token.text == "(") - (token.text == ")")
            if depth > 0 and token.text in _COMPARISONS and ")" in (x.text for x in tokens[at:]):
                raise Mistake(token.span, 'Claims are joined by & or |, as in "x > 0 & z > 0".')
        if token.kind == "end" or (token.kind == "symbol" and token.text in _COMPARISONS):
            if at == start:
                raise Mistake(token.span, 'Expected a label or a number here, as in "x > 0".')
            sides.append(read_expression([*tokens[start:at], Token("end", "", token.span)]))
            signs.append(token)
            start = at + 1
    return sides, signs[:-1]


def _joined(text: str, tokens: list[Token], draws: Mapping[str, Array]) -> Claim:
    """Claims joined by | and &, of which & binds first. The last token is an end."""
    signs = [text[each.span.start] if each.kind == "symbol" else " " for each in tokens]
    depths = np.cumsum([(sign == "(") - (sign == ")") for sign in signs])
    for joint, combine in (("|", np.any), ("&", np.all)):
        if cuts := [at for at, sign in enumerate(signs) if sign == joint and not depths[at]]:
            holds = []
            for start, stop in pairwise([-1, *cuts, len(tokens) - 1]):
                part = [*tokens[start + 1 : stop], Token("end", "", tokens[stop].span)]
                if (found := _joined(text, part, draws).holds) is None:
                    span = part[0].span.through(part[-2].span)
                    raise Mistake(span, f"{joint} joins claims that have < or >, as in x > 0.")
                holds.append(found)
            return Claim(np.full(len(holds[0]), np.nan), combine(holds, axis=0))
    if signs[0] == "(" and len(signs) > 2 and depths[:-2].all() and not depths[-1]:
        return _joined(text, [*tokens[1:-2], Token("end", "", tokens[-2].span)], draws)
    return _claim(text, tokens, draws)


def _claim(text: str, tokens: list[Token], draws: Mapping[str, Array]) -> Claim:
    sides, signs = _sides(tokens)
    values = [_Calculator(text, draws).value(side) for side in sides]
    if not any(value.ndim for value in values):
        raise Mistake(Span(0, len(text)), f"This names no parameter of {listing(draws, 30)}.")
    for side, value in zip(sides, values, strict=True):
        if np.isnan(value).any():
            raise Mistake(side.span, f"This is undefined in {np.isnan(value).mean():.1%} of draws.")
    directions = {sign.text[0] for sign in signs}
    if "!" in directions or (signs[1:] and (signs[2:] or directions not in ({"<"}, {">"}))):
        raise Mistake(signs[-1].span, 'Write "a > b", "a < b", "a = b" or "low < a < high".')
    quantity = values[0] - values[1] if len(values) == 2 else values[len(values) // 2]
    quantity = np.broadcast_arrays(quantity, *values)[0]
    if directions <= {"="}:
        return Claim(quantity, None)
    holds = np.ones(len(quantity), dtype=bool)
    for sign, pair in zip(signs, pairwise(values), strict=True):
        holds &= _ORDERS[sign.text](*pair)
    return Claim(quantity, holds)


@np.errstate(all="ignore")
def evaluate_claim(text: str, draws: Mapping[str, Array]) -> Claim:
    """The quantity of `a > b` is a - b, of `low < a < high` a, and of joined claims NaN."""
    try:
        # A formula has no &, so another symbol stands in for it.
        masked = re.sub("&&?", lambda found: "|".ljust(len(found[0])), _masked(text, draws))
        return _joined(text, tokenize(masked), draws)
    except Mistake as mistake:
        raise mistake.located(text) from None
