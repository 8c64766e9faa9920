"""The leaves of linear terms, which both a right side and the slopes of a varying term hold."""

from typing import cast

from gpformula.formula.algebra import Monomial, Part
from gpformula.formula.mistakes import Mistake
from gpformula.formula.printing import show
from gpformula.formula.syntax import Chain, Constant, Items, Node
from gpformula.formula.terms.atoms import atom
from gpformula.formula.tree import Atom, Linear


def linear_leaf(node: Node) -> Monomial:
    match node:
        case Chain():
            raise Mistake(node.operator.span, "Put a comparison inside I(), as in I(x > 0).")
        case Constant(value=float()):
            raise Mistake(
                node.span,
                "Only 0 and 1 stand alone among terms. Put arithmetic inside I(), "
                "and a column with a numeric name in backticks.",
            )
        case Items():
            raise Mistake(node.span, "Expected a term. Terms are joined by '+', not listed.")
    value = atom(node)
    text = show(value)
    return Monomial((Part(value, node.span, text, text),))


def linear_term(monomial: Monomial) -> Linear:
    return Linear(tuple(cast(Atom, part.value) for part in monomial.parts))
