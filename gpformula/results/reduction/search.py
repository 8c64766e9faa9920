"""The order in which terms are added, and where to stop."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from gpformula.arguments import choice, whole_number
from gpformula.errors import Error
from gpformula.gaussian.expansion.observations import Observations
from gpformula.results.comparison.observed import rows_to_score
from gpformula.results.comparison.scores import standard_error
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.fields.stored import with_stored_fields
from gpformula.results.reduction.candidates import Candidate, candidates_of, formula_without
from gpformula.results.reduction.divergences import divergence_for
from gpformula.results.reduction.projection import Projector
from gpformula.results.reduction.result import Reduction
from gpformula.results.reduction.scoring import Scorer
from gpformula.results.tables.relevance import relevance_table
from gpformula.results.terms import terms_of
from gpformula.threads import single_threaded_blas

#: Draws that rank the candidates: a divergence varies little from draw to draw.
_SEARCH_DRAWS = 30
#: Draws that score a submodel: as many as keep draws × rows under the entries, within the limits.
_SCORE_DRAWS, _SCORE_ENTRIES = (100, 400), 2_000_000

#: From the candidates that are still out, and some of those to add, how much is gained per term.
Gain = Callable[[Sequence[Candidate], Sequence[Candidate]], float]


def _names(candidates: Iterable[Candidate]) -> frozenset[str]:
    return frozenset(term for each in candidates for term in each.terms)


def _by_divergence(projector: Projector) -> Gain:
    known: dict[frozenset[str], float] = {}

    def kl(dropped: frozenset[str]) -> float:
        if dropped not in known:
            known[dropped] = float(np.nan_to_num(projector.project(dropped).kl.mean(), nan=np.inf))
        return known[dropped]

    return lambda out, added: (kl(_names(out)) - kl(_names(out) - _names(added))) / len(added)


def _by_relevance(fitted: Fitted) -> Gain:
    shares = relevance_table(fitted, 0.95)["estimate"].drop("noise").rename({"`noise`": "noise"})
    return lambda _, added: float(shares.reindex(list(_names(added))).sum()) / len(added)


def _with_main_effects(last: Candidate, out: Sequence[Candidate]) -> list[Candidate]:
    """A term's main effects are those that read only some of its columns. They come first."""
    main = (each for each in out if each.columns < last.columns)
    return [*sorted(main, key=lambda each: len(each.columns)), last]


class _Order:
    """A product competes together with its main effects, which may have no effect alone."""

    def __init__(self, candidates: list[Candidate], gain: Gain, hierarchy: bool) -> None:
        self.out, self._gain, self._hierarchy = list(candidates), gain, hierarchy
        self._gains: dict[Candidate, float] = {}

    def _bundle(self, last: Candidate) -> list[Candidate]:
        return _with_main_effects(last, self.out) if self._hierarchy else [last]

    def take(self, afresh: bool) -> Candidate:
        """The next term, by what each gains now, or else by what it gained when last tried."""
        if afresh or not self._gains:
            self._gains = {each: self._gain(self.out, self._bundle(each)) for each in self.out}
        bundle = self._bundle(max(self.out, key=self._gains.__getitem__))
        ready = (each for each in bundle if len(self._bundle(each)) == 1)
        self.out.remove(best := max(ready, key=self._gains.__getitem__))
        return best


@single_threaded_blas()
def reduce(
    fitted: Fitted,
    terms: str | Iterable[str] | None,
    search: str,
    seed: int | None,
    hierarchy: bool,
) -> Reduction:
    choice("search", search, ("forward", "relevance"))
    design, rows = fitted.design, rows_to_score(fitted, "reduce")
    if series := [term.name for term in terms_of(design).values() if term.residual]:
        raise Error(
            f"reduce() takes the rows as independent given their means, and under {series[0]} "
            "they are not. Use compare() on fits from update() to test the terms."
        )
    if design.likelihood.kind == "time":
        raise Error("reduce() does not serve the cox family. Use compare() on fits from update().")
    kind, candidates = divergence_for(design.likelihood), candidates_of(design, terms)
    seed = fitted.posterior.settings.seed if seed is None else whole_number("seed", seed, 0)
    draws = np.random.default_rng(seed).permutation(fitted.posterior.count)
    draws = draws[: np.clip(_SCORE_ENTRIES // len(rows), *_SCORE_DRAWS)]
    stored, searched = with_stored_fields(fitted, draws), np.arange(len(draws))[:_SEARCH_DRAWS]
    observations = Observations(stored.design, rows, merge=False)
    scorer = Scorer(stored, observations, kind)
    if search == "forward":
        gain = _by_divergence(Projector(stored, observations, kind, searched))
    else:
        gain = _by_relevance(fitted)

    kept = [name for name in terms_of(design) if name not in _names(candidates)]
    order, name = _Order(candidates, gain, hierarchy), " + ".join(kept) or "0"
    path, chosen = [], None
    while True:
        scored = scorer.score(_names(order.out))
        gaps = scored.pointwise - scorer.full
        gap, error = gaps.sum(), standard_error(gaps)
        elpd = scored.pointwise.sum(), standard_error(scored.pointwise)
        path.append((name, scored.kl, *elpd, gap, error))
        if chosen is None and (gap + error >= 0 or not order.out):
            chosen = len(path) - 1, scored.fitted, list(order.out)
        if not order.out:
            break
        name = order.take(afresh=chosen is None).name
    assert chosen is not None
    size, projected, dropped = chosen
    table = pd.DataFrame(path, columns=["term", "kl", "elpd", "se", "elpd_diff", "se_diff"])
    formula = formula_without(design, dropped)
    return Reduction(
        table, size, kept, formula, projected, _names(dropped), search, scorer.pareto_k
    )
