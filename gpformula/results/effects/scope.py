"""Which terms an effect includes, given the columns that were asked for."""

from collections.abc import Collection, Mapping, Sequence

from gpformula.design.inputs.groupings import Grouping
from gpformula.results.covariates import Covariates, atoms_of
from gpformula.results.terms import Term, columns_read


def _awaited(
    covariates: Covariates, term: Term, known: set[str], absent: Collection[str] = ()
) -> list[str]:
    """The factors without which the term has no place in an effect.

    `absent` are the factors that other terms await.
    """
    if term.kind not in ("kernel", "varying"):
        return []
    # Varying and zero-sum terms are departures from a population, which is what is left without
    # them. A factor finer than one asked for has no single level that suits all of that one's.
    keys = [key for k in term.kernels if k.sums_to_zero for key in k.keys]
    needed = [name for key in keys for name in covariates.design.inputs[key].factors]
    if term.kind == "varying":
        needed += [name for each in term.groupings for name in each]
    needed += [name for name in term.factors if any(covariates.nested(name, k) for k in known)]
    # A subject's departure, without that of the subject's arm, would give nobody's curve.
    needed += [name for name in term.factors if any(covariates.nested(name, a) for a in absent)]
    return [name for name in dict.fromkeys(needed) if name not in known]


def _has_common_curve(term: Term, group: str, terms: Sequence[Term]) -> bool:
    """Whether another term gives all the levels of `group` a curve in this term's numbers."""
    return term.kind == "kernel" and any(
        (other.kind, other.predictor) == ("kernel", term.predictor)
        and group not in other.factors
        and set(term.numbers) <= set(other.numbers)
        for other in terms
    )


def _groups(terms: Sequence[Term], awaited: Mapping[str, list[str]]) -> list[str]:
    """The factors whose varying terms or zero-sum intercepts are left out."""
    varying = (term for term in terms if term.kind == "varying" or not term.numbers)
    return list(dict.fromkeys(name for term in varying for name in awaited.get(term.name, ())))


def left_out(
    covariates: Covariates, terms: Sequence[Term], asked: Collection[str]
) -> dict[str, list[str]]:
    """The terms to leave out, each with the factors to ask for to have it in.

    Asking for a factor asks for those that it is nested in too: a station brings its region.
    """
    implied = (f for f in covariates.factors if any(covariates.nested(a, f) for a in asked))
    known = {*asked, *implied}
    absent = {name for term in terms for name in _awaited(covariates, term, known)}
    awaited = {term.name: _awaited(covariates, term, known, absent) for term in terms}
    # A group's own curve is a departure like its own intercept, if there is a curve to depart from.
    groups = _groups(terms, awaited)
    for term in terms:
        if term.numbers and not awaited[term.name]:
            own = (name for name in term.factors if name in groups)
            awaited[term.name] = [name for name in own if _has_common_curve(term, name, terms)]
    return {name: factors for name, factors in awaited.items() if factors}


def averaged_over(
    covariates: Covariates, terms: Sequence[Term], asked: Collection[str]
) -> list[str]:
    """The groups that have curves of their own and no common one, then the factors they lie in.

    Holding such a group at one level, with its intercept left out, would give nobody's curve.
    """
    absent = left_out(covariates, terms, asked)
    curves = [t for t in terms if t.kind == "kernel" and t.numbers and t.name not in absent]
    groups = [name for name in _groups(terms, absent) if any(name in t.factors for t in curves)]
    coarser = (f for f in columns_read(terms) if any(covariates.nested(g, f) for g in groups))
    factors = list(dict.fromkeys([*groups, *coarser]))
    # A combination such as id:visit has no curve for the levels that never met.
    for atom in atoms_of(curves):
        if isinstance(atom, Grouping) and len({name in factors for name in atom.factors}) > 1:
            return []
    return factors
