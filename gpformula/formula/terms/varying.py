"""Syntax to varying terms: `(1 + x || g)`."""

from collections.abc import Iterator
from dataclasses import replace

from gpformula.formula import arguments
from gpformula.formula.algebra import Algebra, Monomial, Part
from gpformula.formula.mistakes import Mistake
from gpformula.formula.printing import show
from gpformula.formula.syntax import Call, Chain, Name, Node, is_chain, unbracketed
from gpformula.formula.terms.atoms import grouping_column
from gpformula.formula.terms.factors import matrix_key
from gpformula.formula.terms.linear import linear_leaf, linear_term
from gpformula.formula.tree import Column, Varying
from gpformula.formula.vocabulary import KERNELS, SMOOTHS


def varying_leaves(chain: Chain, algebra: Algebra) -> Iterator[Monomial]:
    """One term per grouping: `a/b` is `a` and `a:b`."""
    if len(chain.rest) > 1:
        raise Mistake(
            chain.rest[1][0].span,
            "A varying term has one bar: correlations between terms, (1 | ID | g), "
            "are not supported.",
        )
    bar, grouping = chain.rest[0]
    effects = list(algebra.side(chain.first, _slope))
    if not effects:
        raise Mistake(chain.first.span, "Nothing varies here. For intercepts write (1 | g).")
    slopes = tuple(linear_term(effect) for effect in effects if effect.parts)
    template = Varying(
        len(effects) > len(slopes), slopes, (), correlated=bar.text == "|" and bool(slopes)
    )
    for term in _grouped(template, unbracketed(grouping), algebra):
        correlated = term.correlated and len(effects) > 1
        text = show(replace(term, group=tuple(sorted(term.group)), correlated=correlated))
        yield Monomial((Part(term, chain.span, text, text),))


def _grouped(template: Varying, node: Node, algebra: Algebra) -> Iterator[Varying]:
    if isinstance(node, Call) and node.function.text == "gr":
        given = arguments.bind(node, ("g",), named=("cov", "dist", "cor"))
        node = given["g"]
        if "cor" in given and not arguments.boolean(given["cor"], "cor"):
            template = replace(template, correlated=False)
        if "dist" in given:
            dist = arguments.choice(given["dist"], "dist", ("gaussian", "student"))
            template = replace(template, student=dist == "student")
        if "cov" in given:
            column = grouping_column(node)
            yield replace(template, group=(column,), matrix=matrix_key(given["cov"]))
            return
    groups = [group.parts for group in algebra.expand(node, _group)]
    if not groups or not all(groups):
        raise Mistake(node.span, "Expected a grouping column after the bar, as in (1 | g).")
    for parts in groups:
        yield replace(template, group=tuple(part.text for part in parts))


def _group(node: Node) -> list[Monomial]:
    column = grouping_column(node)
    return [Monomial((Part(Column(column), node.span, column, column),))]


def _slope(node: Node) -> list[Monomial]:
    match inner := unbracketed(node):
        case Call(function=Name(text=function)) if function in KERNELS:
            raise Mistake(
                inner.span, "A kernel cannot be a slope. For a curve per level write gp(x, by=g)."
            )
        case Call(function=Name(text=function)) if function in SMOOTHS:
            raise Mistake(
                inner.span,
                f"{function}() cannot be a slope. For a curve per level write s(x, by=g), "
                "gp(x, by=g) or mo(x):g.",
            )
        case Call(function=Name(text="ar" | "car")):
            raise Mistake(
                inner.span, "ar() and car() cannot be slopes. Give them the group as gr=."
            )
        case Chain() if is_chain(inner, "|", "||"):
            raise Mistake(inner.span, "Varying terms do not nest. For b within a write (1 | a/b).")
    return [linear_leaf(inner)]
