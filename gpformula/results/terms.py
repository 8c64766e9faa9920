"""The named terms of a model, and a choice among them."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from gpformula.design import Design, LinearBlock, TermBlock
from gpformula.design.blocks.linear import LinearMatrix
from gpformula.design.design import Feature
from gpformula.errors import Error, listing, suggestion


@dataclass(frozen=True)
class Term:
    """`kind` is "intercept", "linear", "kernel", "varying", "series" or "offset".

    `block` is None for an offset. `reads` are the features that the term is computed from.
    """

    name: str
    predictor: str
    kind: str
    block: int | None
    reads: tuple[Feature, ...]

    @property
    def numbers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.reads for name in each.numbers))

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.reads for name in each.factors))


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
                terms.append(Term(piece.name, block.predictor, kind, at, inputs))
    for predictor in design.predictors:
        for name, key in predictor.offsets.items():
            terms.append(Term(name, predictor.name, "offset", None, (design.inputs[key],)))
    return {term.name: term for term in terms}


def named_terms(design: Design, argument: str, names: str | Iterable[str]) -> list[Term]:
    """Without its prefix, a term of the first formula stands for that term of every class."""
    terms, found = terms_of(design), set()
    if not isinstance(names, str) and not pd.api.types.is_list_like(names):
        raise Error(
            f"{argument} takes a term's name or a list of names, not {names!r}. "
            f"The model's terms are {listing(terms, 30)}."
        )
    for name in [names] if isinstance(names, str) else names:
        spellings = [str(name), f"`{name}`"]
        prefixed = (f"{p}_{each}" for p in design.likelihood.main_predictors for each in spellings)
        matches = set([each for each in spellings if each in terms][:1]) or terms.keys() & prefixed
        if not matches:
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
