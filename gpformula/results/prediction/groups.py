"""The meaning of `groups=`: which terms are left out, and which are averaged over."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gpformula.arguments import choice
from gpformula.errors import Error, listing, suggestion
from gpformula.results.covariates import Covariates
from gpformula.results.fitted import Fitted
from gpformula.results.terms import Term, terms_of

Groups = str | Mapping[str, str] | None
_WAYS = ("zero", "average")


class Treatment(NamedTuple):
    """`way` is "zero" or "average", for the grouping by these `factors`."""

    way: str
    factors: frozenset[str]


def _essential(covariates: Covariates, factors: Sequence[str]) -> frozenset[str]:
    """Without those that the others imply: arm:id is id, if each id has one arm."""
    kept = list(factors)
    for name in factors:
        if any(covariates.nested(other, name) for other in kept):
            kept.remove(name)
    return frozenset(kept)


def _asked(terms: Sequence[Term], groups: Groups) -> dict[tuple[str, ...], str]:
    every = dict.fromkeys(each for term in terms for each in term.groupings)
    known = {":".join(each): each for each in every} | {x: (x,) for each in every for x in each}
    has = f"Its groupings are {listing(known, 30)}." if known else "It has no factor."
    if not isinstance(groups, Mapping):
        if isinstance(groups, str) and groups in known and groups not in _WAYS:
            raise Error(f'groups must be "zero" or "average", or as in {{{groups!r}: "zero"}}.')
        way = choice("groups", groups, _WAYS)
        bars = {each: way for term in terms if term.kind == "varying" for each in term.groupings}
        named = [x for term in terms if term.kind != "linear" for x in term.groupings]
        if named and not bars:
            raise Error(
                f"groups={way!r} stands for the factors after a bar, and this model has none. "
                f"Name the grouping, as in groups={{{':'.join(named[0])!r}: {way!r}}}."
            )
        return bars
    asked = {}
    for key, way in groups.items():
        name = key if key in known else str(key).replace("`", "").strip()
        if name not in known:
            raise Error(f"The model has no grouping {key!r}.{suggestion(name, known)} {has}")
        asked[known[name]] = choice(f"groups[{key!r}]", way, _WAYS)
    return asked


def treatments(fitted: Fitted, groups: Groups) -> dict[str, Treatment]:
    """By name, the terms that `groups` bears on. A term of two groupings goes by the finer."""
    if groups is None:
        return {}
    terms, covariates = list(terms_of(fitted.design).values()), Covariates(fitted)
    asked = sorted(_asked(terms, groups).items(), key=lambda each: len(each[0]))
    found: dict[str, Treatment] = {}
    for factors, way in asked:
        own = _essential(covariates, factors)
        for term in terms:
            if not own <= {name for each in term.groupings for name in each}:
                continue
            if term.kind == "linear" and not isinstance(groups, Mapping):
                continue
            if term.kind == "linear" and way == "zero":
                name = ":".join(factors)
                raise Error(
                    f"{term.name} is a linear term, and without it every row would be at the "
                    f'reference level of {name}. Use groups={{{name!r}: "average"}}, or exclude=.'
                )
            earlier = found.get(term.name)
            crossed = earlier.factors if earlier and earlier.way == way else frozenset()
            found[term.name] = Treatment(way, own | crossed)
    return found
