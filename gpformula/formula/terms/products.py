"""Kernel terms: their leaves, and the checks on a whole product."""

from dataclasses import replace

from gpformula.formula.algebra import Monomial, Part
from gpformula.formula.limits import MAX_FACTORS
from gpformula.formula.mistakes import Mistake, Span
from gpformula.formula.printing import gp_label, show, show_name
from gpformula.formula.syntax import Call
from gpformula.formula.terms.factors import categorical, given_name
from gpformula.formula.terms.gp import read_gp
from gpformula.formula.tree import (
    AsFactor,
    By,
    Column,
    CompSym,
    Expression,
    Factor,
    Given,
    Gp,
    Mask,
    Product,
    ZeroSum,
)


def kernel_leaf(call: Call) -> Monomial:
    factor = read_gp(call) if call.function.text == "gp" else categorical(call)
    name = given_name(call)
    text = show(Product((factor,), name or "", named=name is not None))
    label = gp_label(factor) if isinstance(factor, Gp) else show(factor)
    return Monomial((Part(factor, call.span, text, label, kernel=True),), (name,) if name else ())


def product_term(monomial: Monomial) -> Product:
    """The checked product. A given name also goes to its first `gp`, where it is printed."""
    factors = [_factor(part) for part in monomial.parts]
    _check([(factor, part.span) for factor, part in zip(factors, monomial.parts, strict=True)])
    name = ":".join(monomial.name or [part.label for part in monomial.parts])
    for position, factor in enumerate(factors):
        if monomial.name and isinstance(factor, Gp):
            factors[position] = replace(factor, name=name)
            break
    return Product(tuple(factors), name, named=bool(monomial.name))


def _factor(part: Part) -> Factor:
    if isinstance(part.value, Factor):
        return part.value
    if isinstance(part.value, Expression | AsFactor):
        return By(part.value)
    raise Mistake(
        part.span, "A spline or polynomial cannot multiply a kernel. Write gp(x):gp(z) or gp(x, z)."
    )


def _check(factors: list[tuple[Factor, Span]]) -> None:
    if all(isinstance(factor, By | Mask) for factor, _ in factors):
        raise Mistake(
            next(span for factor, span in factors if isinstance(factor, Mask)),
            "mask() only switches a kernel on and off. Join it with ':' to gp(), zs(), "
            'compsym() or gr(), as in gp(x):mask(g, ["case"]).',
        )
    unshared = [span for factor, span in factors if isinstance(factor, Gp) and not factor.share]
    if len(unshared) > 1:
        raise Mistake(unshared[1], "Only one gp() in a product can have share=False.")
    warped = [span for factor, span in factors if isinstance(factor, Gp) and factor.warp]
    if len(warped) > 1:
        raise Mistake(warped[1], "Only one gp() in a product can have warp=True.")
    inner = [(by, span) for factor, span in factors if isinstance(factor, Gp) for by in factor.by]
    if len(factors) + len(inner) > MAX_FACTORS:
        raise Mistake(factors[-1][1], f"A term can have at most {MAX_FACTORS} factors.")
    seen = set()
    for factor, span in inner + factors:
        match factor:
            case ZeroSum(g) | CompSym(g) | Given(g) | By(Column(g) | AsFactor(g)):
                if g in seen:
                    raise Mistake(
                        span, f"{show_name(g)} groups this product twice. Keep one of the two."
                    )
                seen.add(g)
