"""The named terms of a model, and a choice among them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import pandas as pd

from gpformula.design import Design, LinearBlock, TermBlock
from gpformula.design.blocks.linear import LinearMatrix
from gpformula.design.design import Feature
from gpformula.design.inputs.interactions import Slope
from gpformula.errors import Error, FormulaError, listing, suggestion
from gpformula.formula import columns_of, parse, show, tree
from gpformula.formula.printing import show_name
from gpformula.formula.right_side import _names
from gpformula.kernels import Kernel


@dataclass(frozen=True)
class Term:
    """`kind` is "intercept", "linear", "kernel", "varying", "series", "offset" or "input".

    An input is a part of a non-linear expression, and stands in `eta` as its own `predictor`.
    `block` is None for that and an offset. `reads` are the features that the term is computed from.
    The factors `hidden` are averaged over, and so are not read from the rows.
    """

    name: str
    predictor: str
    kind: str
    block: int | None
    reads: tuple[Feature, ...]
    hidden: tuple[str, ...] = ()
    #: Whether it correlates the residuals, and has no weights.
    residual: bool = False
    #: The factors of its block's product, if that is one.
    kernels: tuple[Kernel, ...] = field(default=(), compare=False)

    @property
    def numbers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.reads for name in each.numbers))

    @property
    def factors(self) -> tuple[str, ...]:
        names = dict.fromkeys(name for each in self.reads for name in each.factors)
        return tuple(name for name in names if name not in self.hidden)

    @property
    def groupings(self) -> list[tuple[str, ...]]:
        """The factors, alone or combined, whose levels it tells apart; not those of its slopes."""
        return [x.factors for x in self.reads if x.factors and not isinstance(x, Slope)]

    @property
    def bare_name(self) -> str:
        """Without the prefix of a class or a parameter."""
        return self.name if self.predictor == "mu" else self.name.removeprefix(f"{self.predictor}_")


def columns_read(terms: Iterable[Term]) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name in (*term.numbers, *term.factors)))


def columns_of_terms(terms: Iterable[Term]) -> tuple[list[str], list[str]]:
    """The numbers and the factors that they read."""
    pairs = [(term.numbers, term.factors) for term in terms]
    numbers, factors = ([*dict.fromkeys(x for pair in pairs for x in pair[at])] for at in (0, 1))
    return numbers, factors


def terms_of(design: Design) -> dict[str, Term]:
    terms = []
    for at, block in enumerate(design.blocks):
        if isinstance(block, LinearBlock):
            matrix = design.inputs[block.key]
            assert isinstance(matrix, LinearMatrix)
            sources = [each for each in matrix.interactions for _ in range(each.width)]
            reads: dict[str, dict[int, Feature]] = {}
            for coefficient, source in zip(block.coefficients, sources, strict=True):
                reads.setdefault(coefficient.term, {})[id(source)] = source
            for place, (name, found) in enumerate(reads.items()):
                kind = "intercept" if block.intercept and not place else "linear"
                terms.append(Term(name, block.predictor, kind, at, tuple(found.values())))
        else:
            assert isinstance(block, TermBlock)
            for piece in block.pieces:
                inputs = tuple(design.inputs[key] for key in piece.keys)
                kind = "varying" if block.varying else "series" if block.serial else "kernel"
                residual = block.serial and not block.size
                terms.append(
                    Term(piece.name, block.predictor, kind, at, inputs, (), residual, block.kernels)
                )
    for predictor in design.predictors:
        for name, key in predictor.offsets.items():
            terms.append(Term(name, predictor.name, "offset", None, (design.inputs[key],)))
    terms += (Term(x, x, "input", None, (design.inputs[x],)) for x in design.likelihood.inputs)
    return {term.name: term for term in terms}


def refuse_nonlinear(design: Design, what: str) -> None:
    """For an answer that splits mu into terms."""
    if (first := design.likelihood.main_sources[0]) not in design.likelihood.main_predictors:
        raise Error(
            f"{what} needs a mean that is a sum of terms, and a non-linear formula's is not. Ask "
            f"for conditional_effects() of the whole, or of a parameter with kind={first!r}. To "
            "test a term, compare() this fit with one from update()."
        )


def _effect(term: Term) -> str:
    slopes = [each.interaction.term for each in term.reads if isinstance(each, Slope)]
    return slopes[0] if slopes else "1"


def written_parts(
    written: tree.Term, terms: list[Term]
) -> Iterator[tuple[str, str | None, list[Term]]]:
    """For each part of a formula's term: its name, any varying effect, and its terms."""
    if isinstance(written, tree.Varying):
        group = ":".join(map(show_name, written.group))
        mine = [x for x in terms if x.kind == "varying" and x.name.endswith(f"|{group}")]
        for effect in ["1"] * written.intercept + [*map(show, written.slopes)]:
            if found := [term for term in mine if _effect(term) == effect]:
                names = {each.bare_name for each in found}
                yield names.pop() if len(names) == 1 else f"{effect}|{group}", effect, found
        return
    name = _names(written, "")[0]
    found = [term for term in terms if term.bare_name in (name, f"`{name}`")]
    if isinstance(written, tree.Monotonic) and written.times:  # a term for each column of those
        start = show(replace(written, times=())) + ":"
        columns = {written.column, *(x for atom in written.times for x in columns_of(atom))}
        found = [
            x for x in terms if x.bare_name.startswith(start) and {*columns_read([x])} == columns
        ]
    if found:
        names = {each.bare_name for each in found}
        yield names.pop() if len(names) == 1 else name, None, found


def _as_written(design: Design, text: str, terms: list[Term]) -> set[str]:
    """The terms that a piece of formula stands for, such as (1 + x | g); none unless all exist."""
    try:
        written = parse(f"_ ~ {text}").right.terms
    except FormulaError:
        return set()
    main = [term for term in terms if term.predictor in design.likelihood.main_predictors]
    for among in (main, terms):
        parts = [list(written_parts(each, among)) for each in written]
        if all(len(found) == len(_names(x, "")) for found, x in zip(parts, written, strict=True)):
            return {term.name for found in parts for *_, own in found for term in own}
    return set()


def named_terms(design: Design, argument: str, names: str | Iterable[str]) -> list[Term]:
    """By name, or as written. Without a prefix, a term of the first formula is every class's."""
    terms, found = {k: x for k, x in terms_of(design).items() if x.kind != "input"}, set()
    if not isinstance(names, str) and not pd.api.types.is_list_like(names):
        raise Error(
            f"{argument} takes a term's name or a list of names, not {names!r}. "
            f"The model's terms are {listing(terms, 30)}."
        )
    for name in [names] if isinstance(names, str) else names:
        spellings = [str(name), f"`{name}`"]
        prefixed = (f"{p}_{each}" for p in design.likelihood.main_predictors for each in spellings)
        matches = set([each for each in spellings if each in terms][:1]) or terms.keys() & prefixed
        if not (matches := matches or _as_written(design, str(name), list(terms.values()))):
            raise Error(
                f"The model has no term {name!r}.{suggestion(str(name), terms)} "
                f"Its terms are {listing(terms, 30)}."
            )
        found |= matches
    return [term for name, term in terms.items() if name in found]


def choose_terms(
    design: Design,
    terms: str | Iterable[str] | None = None,
    exclude: str | Iterable[str] | None = None,
) -> list[Term]:
    """Another parameter's formula stays whole unless `terms` names one of its terms."""
    every = terms_of(design)
    chosen = set(every)
    if terms is not None:
        named = {term.name for term in named_terms(design, "terms", terms)}
        cut = {*design.likelihood.main_predictors, *(every[name].predictor for name in named)}
        chosen = named | {name for name, term in every.items() if term.predictor not in cut}
    if exclude is not None:
        chosen -= {term.name for term in named_terms(design, "exclude", exclude)}
    return [term for name, term in every.items() if name in chosen]
