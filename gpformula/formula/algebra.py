"""Wilkinson's term algebra: `+ - : * / **` expanded to an ordered sum of products."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

from gpformula.formula.limits import MAX_FACTORS, MAX_LENGTH, MAX_PAIRS, MAX_TERMS
from gpformula.formula.mistakes import Mistake, Span
from gpformula.formula.syntax import Chain, Constant, Node, Signed, is_chain, unbracketed
from gpformula.formula.tree import (
    Ar,
    Atom,
    Car,
    Expression,
    Factor,
    Monotonic,
    Smooth,
    Strata,
    Varying,
)


@dataclass(frozen=True)
class Offset:
    value: Expression


@dataclass(frozen=True, eq=False)
class Part:
    """One factor as written. Parts of equal `text` are the same; `label` goes into term names."""

    value: Atom | Factor | Varying | Offset | Smooth | Monotonic | Ar | Car | Strata
    span: Span
    text: str
    label: str
    kernel: bool = False


@dataclass(frozen=True)
class Monomial:
    """A product of parts; with none it is the intercept.

    `name` holds the pieces of a given name. `implied` marks what `*`, `/` or `**` produced,
    which may repeat another term without being a mistake.
    """

    parts: tuple[Part, ...] = ()
    name: tuple[str, ...] = ()
    implied: bool = False

    @cached_property
    def key(self) -> tuple[str, ...]:
        return tuple(sorted(part.text for part in self.parts))

    @property
    def kernel(self) -> bool:
        return any(part.kernel for part in self.parts)

    @property
    def length(self) -> int:
        return sum(map(len, self.key))


class Sum:
    """Distinct monomials in order of first appearance, held within the limits as they arrive."""

    def __init__(self, span: Span, terms: Iterable[Monomial] = ()) -> None:
        self._span = span
        self._terms: dict[tuple[str, ...], Monomial] = {}
        self._length = 0
        for term in terms:
            self.add(term)

    def __iter__(self) -> Iterator[Monomial]:
        return iter(self._terms.values())

    def __len__(self) -> int:
        return len(self._terms)

    def add(self, term: Monomial) -> None:
        if earlier := self._terms.get(term.key):
            if term.kernel and not (term.implied or earlier.implied):
                raise Mistake(
                    term.parts[0].span,
                    "This term appears twice. Remove one, or tell them apart with name=.",
                )
            return
        self._terms[term.key] = term
        self._length += term.length
        if len(self._terms) - (() in self._terms) > MAX_TERMS:
            raise too_many_terms(self._span)
        if self._length > MAX_LENGTH:
            raise Mistake(self._span, f"This expands to more than {MAX_LENGTH:,} characters.")

    def remove(self, term: Monomial) -> None:
        if self._terms.pop(term.key, None):
            self._length -= term.length
        elif term.parts and (
            term.kernel
            or isinstance(term.parts[0].value, Ar | Car | Strata | Smooth | Varying | Offset)
        ):
            raise Mistake(
                term.parts[0].span,
                "'-' removes an earlier term, and none matches this one with all its arguments.",
            )


Leaf: TypeAlias = Callable[[Node], Iterable[Monomial]]


class Algebra:
    """Expands the right sides of one model, counting the work that it takes.

    A `leaf` reads whatever is not an operator of the algebra.
    """

    def __init__(self) -> None:
        self._pairs = 0

    def side(self, node: Node, leaf: Leaf) -> Sum:
        """A sum that has an intercept unless `0` or `- 1` removes it."""
        total = Sum(node.span, [Monomial()])
        for negative, operand in summands(node):
            if _is_number(operand, 0):
                (total.add if negative else total.remove)(Monomial())
            else:
                for term in self.expand(operand, leaf):
                    (total.remove if negative else total.add)(term)
        return total

    def expand(self, node: Node, leaf: Leaf) -> Sum:
        inner = unbracketed(node)
        if _is_number(inner, 1):
            return Sum(node.span, [Monomial()])
        if _is_number(inner, 0):
            raise _misplaced_zero(inner)
        if isinstance(inner, Signed):
            raise Mistake(inner.span, "A sign cannot stand here. For arithmetic write I(-x).")
        if is_chain(inner, "+", "-"):
            return self._sum(inner, leaf)
        if not isinstance(inner, Chain) or not is_chain(inner, ":", "*", "/", "**"):
            return Sum(node.span, leaf(node))
        total = self.expand(inner.first, leaf)
        for token, operand in inner.rest:
            if token.text == "**":
                total = self._power(total, operand, token.span)
            else:
                total = self._product(total, self.expand(operand, leaf), token.text, token.span)
        return total

    def _sum(self, node: Node, leaf: Leaf) -> Sum:
        total = Sum(node.span)
        for negative, operand in summands(node):
            if negative and _is_number(operand, 1):
                raise _misplaced_zero(operand)
            for term in self.expand(operand, leaf):
                (total.remove if negative else total.add)(term)
        return total

    def _product(self, left: Sum, right: Sum, operator: str, span: Span) -> Sum:
        if operator == ":":
            return Sum(span, (self._join(a, b, span) for a in left for b in right))
        total = Sum(span, _implied(left))
        outer = list(left)
        if operator == "*":
            for term in _implied(right):
                total.add(term)
        else:
            outer = [Monomial()]
            for term in left:
                outer = [self._join(outer[0], term, span, implied=True)]
        for a in outer:
            for b in right:
                total.add(self._join(a, b, span, implied=True))
        return total

    def _power(self, base: Sum, exponent: Node, span: Span) -> Sum:
        if len(base) == 1:
            raise Mistake(span, "Between terms '**' crosses a sum. For a power write I(x ** 2).")
        order = inner.value if isinstance(inner := unbracketed(exponent), Constant) else None
        if not isinstance(order, float) or not order.is_integer() or order < 1:
            raise Mistake(exponent.span, "The power of a sum must be a whole number, 1 or more.")
        total = Sum(span, _implied(base))
        done = 0
        for _ in range(min(int(order), len(base)) - 1):
            newest, done = list(total)[done:], len(total)
            for a in newest:
                for b in base:
                    total.add(self._join(a, b, span, implied=True))
        return total

    def _join(self, a: Monomial, b: Monomial, span: Span, implied: bool = False) -> Monomial:
        self._pairs += 1
        if self._pairs > MAX_PAIRS:
            raise Mistake(span, f"Expanding the formula takes more than {MAX_PAIRS:,} products.")
        for part in (*a.parts[:1], *b.parts[:1]):
            if isinstance(part.value, Smooth):
                raise Mistake(
                    part.span,
                    "A spline can only be added. Write s(x, by=g) for a curve per level or times a "
                    "number, and t2(x, z) for a surface.",
                )
            if isinstance(part.value, Strata):
                raise Mistake(part.span, "strata() can only be added. Write x:C(g) + strata(g).")
            if isinstance(part.value, Ar | Car):
                raise Mistake(part.span, "ar() and car() can only be added, with '+'.")
            if isinstance(part.value, Varying | Offset):
                kind = "An offset" if isinstance(part.value, Offset) else "A varying term"
                raise Mistake(part.span, f"{kind} can only be added, with '+'.")
        # x:x is x, but two kernels written apart are two factors even when they look alike.
        new = tuple(p for p in b.parts if not (p in a.parts if p.kernel else p.text in a.key))
        if len(a.parts) + len(new) > MAX_FACTORS:
            raise Mistake(span, f"A term can have at most {MAX_FACTORS} factors.")
        name = a.name or b.name
        if name and new and implied:
            name = (a.name or _labels(a.parts)) + (b.name or _labels(new))
        elif a.name and b.name and a.name != b.name and not implied:
            raise Mistake(b.parts[0].span, "A product takes one name=, and this is its second.")
        return Monomial(a.parts + new, name, implied or a.implied or b.implied)


def too_many_terms(span: Span) -> Mistake:
    return Mistake(span, f"This expands to more than {MAX_TERMS:,} terms.")


def summands(node: Node) -> Iterator[tuple[bool, Node]]:
    """Each operand of a sum, and whether it is subtracted."""
    signed = [(False, node)]
    if isinstance(node, Chain) and is_chain(node, "+", "-"):
        signed = [(False, node.first), *((token.text == "-", each) for token, each in node.rest)]
    for negative, operand in signed:
        while isinstance(operand, Signed):
            negative, operand = negative != operand.negative, operand.operand
        yield negative, operand


def _implied(terms: Sum) -> Iterator[Monomial]:
    return (term if term.implied else replace(term, implied=True) for term in terms)


def _labels(parts: tuple[Part, ...]) -> tuple[str, ...]:
    return tuple(part.label for part in parts)


def _is_number(node: Node, value: float) -> bool:
    return isinstance(node, Constant) and isinstance(node.value, float) and node.value == value


def _misplaced_zero(node: Node) -> Mistake:
    return Mistake(node.span, "Remove the intercept outside any brackets or product: y ~ 0 + ...")
