"""The terms that a reduction may drop, as the formula writes them, and the formula without some."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

from gpformula.design import Design
from gpformula.design.inputs.interactions import Slope
from gpformula.errors import Error, listing
from gpformula.formula import columns_of, parse, show, show_formula, tree
from gpformula.formula.printing import show_name
from gpformula.formula.right_side import _names
from gpformula.results.covariates import columns_read
from gpformula.results.terms import Term, named_terms, terms_of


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


def _bare(term: Term) -> str:
    """Its name without the prefix of a class."""
    return term.name if term.predictor == "mu" else term.name.removeprefix(f"{term.predictor}_")


def _effect(term: Term) -> str:
    slopes = [each.interaction.term for each in term.reads if isinstance(each, Slope)]
    return slopes[0] if slopes else "1"


def _parts(written: tree.Term, terms: list[Term]) -> Iterator[tuple[str, str | None, list[Term]]]:
    """For each candidate in a formula's term: its name, any varying effect, and its terms."""
    if isinstance(written, tree.Varying):
        group = ":".join(map(show_name, written.group))
        mine = [x for x in terms if x.kind == "varying" and x.name.endswith(f"|{group}")]
        for effect in ["1"] * written.intercept + [*map(show, written.slopes)]:
            if found := [term for term in mine if _effect(term) == effect]:
                names = set(map(_bare, found))
                yield names.pop() if len(names) == 1 else f"{effect}|{group}", effect, found
        return
    name = _names(written, "")[0]
    found = [term for term in terms if _bare(term) in (name, f"`{name}`")]
    if isinstance(written, tree.Monotonic) and written.times:  # a term for each column of those
        start = show(replace(written, times=())) + ":"
        columns = {written.column, *(x for atom in written.times for x in columns_of(atom))}
        found = [x for x in terms if _bare(x).startswith(start) and {*columns_read([x])} == columns]
    if found:
        names = set(map(_bare, found))
        yield names.pop() if len(names) == 1 else name, None, found


def candidates_of(design: Design, names: str | Iterable[str] | None) -> list[Candidate]:
    """Those that `names` choose, by default all the terms of the first formula."""
    main = design.likelihood.main_predictors
    terms = [x for x in terms_of(design).values() if x.predictor in main and x.kind != "intercept"]
    every = [
        Candidate(name, tuple(x.name for x in found), frozenset(columns_read(found)), at, part)
        for at, written in enumerate(parse(design.formula).right.terms)
        for name, part, found in _parts(written, terms)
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
