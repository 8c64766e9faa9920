"""The terms that a reduction may drop, as the formula writes them, and the formula without some."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from gpformula.design import Design
from gpformula.errors import Error, listing
from gpformula.formula import parse, show, show_formula, tree
from gpformula.results.terms import (
    columns_read,
    named_terms,
    refuse_nonlinear,
    terms_of,
    written_parts,
)


@dataclass(frozen=True)
class Candidate:
    """What goes in or out as one: a term, with its copy for each class or each level of a slope.

    It is the formula's term at `position`; or of an uncorrelated varying term, the effect `part`.
    """

    name: str
    terms: tuple[str, ...]
    columns: frozenset[str]
    position: int
    part: str | None = None


def candidates_of(design: Design, names: str | Iterable[str] | None) -> list[Candidate]:
    """Those that `names` choose, by default all the terms of the first formula."""
    refuse_nonlinear(design, "reduce()")
    main = design.likelihood.main_predictors
    terms = [x for x in terms_of(design).values() if x.predictor in main and x.kind != "intercept"]
    every = [
        Candidate(name, tuple(x.name for x in found), frozenset(columns_read(found)), at, part)
        for at, written in enumerate(parse(design.formula).right.terms)
        for name, part, found in written_parts(written, terms)
    ]
    if names is not None:
        own, asked = {each.name: each for each in every}, set()
        for name in (
            list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        ):
            is_own = isinstance(name, str) and name in own
            asked |= (
                {*own[name].terms}
                if is_own
                else {x.name for x in named_terms(design, "terms", name)}
            )
        if fixed := asked - {term for each in every for term in each.terms}:
            raise Error(
                f"reduce() always keeps {listing(sorted(fixed))}. The candidates can be "
                f"{listing(own, 30) or 'none'}."
            )
        every = [each for each in every if asked & set(each.terms)]
    if not every:
        raise Error("reduce() has no term to choose among. The intercept and offsets always stay.")
    return every


def formula_without(design: Design, dropped: Collection[Candidate]) -> str | list[str]:
    formula, terms = parse(design.formula), []
    for at, written in enumerate(formula.right.terms):
        parts = {each.part for each in dropped if each.position == at}
        if isinstance(written, tree.Varying) and None not in parts:
            slopes = tuple(slope for slope in written.slopes if show(slope) not in parts)
            written = replace(
                written, intercept=written.intercept and "1" not in parts, slopes=slopes
            )
            parts = set() if written.intercept or slopes else parts
        if not parts:
            terms.append(written)
    lines = show_formula(replace(formula, right=replace(formula.right, terms=tuple(terms))))
    return lines if len(lines) > 1 else lines[0]
