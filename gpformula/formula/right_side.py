"""Syntax to a right side."""

from collections.abc import Iterable
from functools import partial

from gpformula.formula import arguments
from gpformula.formula.algebra import Algebra, Monomial, Offset, Part, too_many_terms
from gpformula.formula.expressions import expression
from gpformula.formula.limits import MAX_TERMS
from gpformula.formula.mistakes import Mistake, Span
from gpformula.formula.printing import dependence_name, show, show_name
from gpformula.formula.syntax import Call, Chain, Name, Node, is_chain, unbracketed
from gpformula.formula.terms.dependence import dependence_leaf, strata_leaf
from gpformula.formula.terms.linear import linear_leaf, linear_term
from gpformula.formula.terms.products import kernel_leaf, product_term
from gpformula.formula.terms.smooths import monotonic_leaf, monotonic_term, smooth_leaf
from gpformula.formula.terms.varying import varying_leaves
from gpformula.formula.tree import (
    Ar,
    Car,
    Linear,
    Monotonic,
    Product,
    RightSide,
    Smooth,
    Strata,
    Term,
    Varying,
)
from gpformula.formula.vocabulary import KERNELS


class RightSides:
    """Reads the right sides of one model, whose terms share one set of names."""

    def __init__(self) -> None:
        self._algebra = Algebra()
        self._names: dict[str, Term | None] = {}

    def read(self, node: Node, prefix: str = "") -> RightSide:
        """`prefix` starts the default names of another parameter's terms: `sigma_`."""
        monomials = list(self._algebra.side(node, partial(_leaves, algebra=self._algebra)))
        intercept = not all(monomial.parts for monomial in monomials)
        if intercept:
            self._claim(prefix + "Intercept", None, node.span)
        terms = []
        offsets = []
        count = 0
        for monomial in monomials:
            if not monomial.parts:
                continue
            first = monomial.parts[0]
            if isinstance(first.value, Offset):
                offsets.append(first.value.value)
                continue
            terms.append(_term(monomial))
            for name in _names(terms[-1], prefix):
                self._claim(name, terms[-1], first.span)
                count += 1
            if count > MAX_TERMS:
                raise too_many_terms(first.span)
        return RightSide(intercept, tuple(terms), tuple(offsets))

    def _claim(self, name: str, term: Term | None, span: Span) -> None:
        if name not in self._names:
            self._names[name] = term
        elif any(isinstance(each, Product | Smooth) for each in (term, self._names[name])):
            raise Mistake(span, f"Two terms are called {name!r}. Tell them apart with name=.")
        elif isinstance(term, Varying):
            raise Mistake(
                span,
                f"Two varying terms hold {name!r}. Write (0 + x || g) for slopes alone; "
                "to group twice by one column, copy it under another name.",
            )


def _leaves(node: Node, algebra: Algebra) -> Iterable[Monomial]:
    match inner := unbracketed(node):
        case Chain() if is_chain(inner, "|", "||"):
            if inner is node:
                raise Mistake(
                    inner.operator.span, "A varying term needs brackets, as in y ~ x + (1 | g)."
                )
            return varying_leaves(inner, algebra)
        case Call(function=Name(text="ar" | "car")):
            return [dependence_leaf(inner)]
        case Call(function=Name(text="strata")):
            return [strata_leaf(inner)]
        case Call(function=Name(text="offset")):
            value = expression(arguments.bind(inner, ("x",))["x"])
            text = f"offset({show(value)})"
            return [Monomial((Part(Offset(value), inner.span, text, text),))]
        case Call(function=Name(text=function)) if function in KERNELS:
            return [kernel_leaf(inner)]
        case Call(function=Name(text="s" | "t2")):
            return [smooth_leaf(inner)]
        case Call(function=Name(text="mo")):
            return [monotonic_leaf(inner)]
    return [linear_leaf(inner)]


def _term(monomial: Monomial) -> Term:
    if isinstance(whole := monomial.parts[0].value, Varying | Smooth | Ar | Car | Strata):
        return whole
    if any(isinstance(part.value, Monotonic) for part in monomial.parts):
        return monotonic_term(monomial)
    return product_term(monomial) if monomial.kernel else linear_term(monomial)


def _names(term: Term, prefix: str) -> list[str]:
    match term:
        case Ar() | Car():
            return [prefix + dependence_name(term)]
        case Product() | Smooth():
            return [term.name if term.named else prefix + term.name]
        case Linear() | Monotonic() | Strata():
            return [prefix + show(term)]
    group = ":".join(map(show_name, term.group))
    effects = ["1"] * term.intercept + [show(slope) for slope in term.slopes]
    return [f"{prefix}{effect}|{group}" for effect in effects]
