"""Which terms an effect includes, given the columns that were asked for."""

from collections.abc import Collection, Sequence

from gpformula.design import KernelBlock
from gpformula.kernels import ZeroSum
from gpformula.results.effects.covariates import Covariates
from gpformula.results.terms import Term


def _awaited(
    covariates: Covariates, term: Term, known: set[str], absent: Collection[str] = ()
) -> list[str]:
    """The factors without which the term has no place in an effect.

    `absent` are the factors that other terms await.
    """
    design = covariates.design
    block = None if term.block is None else design.blocks[term.block]
    if not isinstance(block, KernelBlock):
        return []
    # Varying and zero-sum terms are departures from a population, which is what is left without
    # them. A factor finer than one asked for has no single level that suits all of that one's.
    keys = [k.key for k in block.kernels if isinstance(k, ZeroSum)]
    if block.varying and block.outer:
        keys.append(block.outer.key)
    needed = [name for key in keys for name in design.inputs[key].factors]
    needed += [name for name in term.factors if any(covariates.nested(name, k) for k in known)]
    # A subject's departure, without that of the subject's arm, would give nobody's curve.
    needed += [name for name in term.factors if any(covariates.nested(name, a) for a in absent)]
    return [name for name in dict.fromkeys(needed) if name not in known]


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
    return {name: factors for name, factors in awaited.items() if factors}
