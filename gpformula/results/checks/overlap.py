"""Overlap between terms, or concurvity: how much of each the others could reproduce.

A term's centred draws at the training rows are regressed on the columns of the other terms of its
predictor. The share is the R² of that, pooled over the draws.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design.fields import term_of
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.estimand import thinned
from gpformula.results.prediction.hazards import is_baseline
from gpformula.results.prediction.latent import Latent
from gpformula.results.terms import Term, choose_terms, columns_read
from gpformula.threads import single_threaded_blas

_DRAWS = 20
#: Added to the diagonal of columns of unit length, which may repeat each other.
_RIDGE = 1e-9
#: The rows on which a note is decided, and the share from which there is one.
_NOTE_ROWS, _ABSORBED = 1_000, 0.9


class _Regressions:
    def __init__(self, fitted: Fitted, terms: Sequence[Term], rows: Rows) -> None:
        count = fitted.posterior.count
        draws, self._columns, self._draws = thinned(count, min(count, _DRAWS)), {}, {}
        self._ones = sparse.csc_array(np.ones((len(rows), 1)))
        for term in terms:
            alone = Latent(fitted, [term], draws)
            found = alone.eta(rows)[term.predictor].T
            self._draws[term.name] = found - found.mean(axis=0)
            self._columns[term.name] = alone.columns(rows)

    def shares(self, targets: Sequence[Term], sources: Sequence[Term]) -> Array:
        """Of each target, what the sources and a constant can reproduce together."""
        x = sparse.hstack([self._ones, *(self._columns[each.name] for each in sources)]).tocsc()
        lengths = np.sqrt((x * x).sum(axis=0))
        x = x[:, lengths > 0] @ sparse.diags_array(1 / lengths[lengths > 0])
        solver = splu((x.T @ x + _RIDGE * sparse.eye_array(x.shape[1])).tocsc())
        found = []
        for y in (self._draws[each.name] for each in targets):
            moments, total = x.T @ y, (y**2).sum()
            found.append((moments * solver.solve(moments)).sum() / total if total else np.nan)
        return np.clip(found, 0, 1).round(7)


def _terms(fitted: Fitted) -> list[Term]:
    every = [term for term in choose_terms(fitted.design) if not is_baseline(fitted.design, term)]
    return [
        term
        for term in every
        if term.kind not in ("intercept", "offset", "input") and not term.residual
    ]


@single_threaded_blas()
def overlap_table(fitted: Fitted) -> pd.DataFrame:
    terms, found = _terms(fitted), {}
    for predictor in dict.fromkeys(term.predictor for term in terms):
        own = [term for term in terms if term.predictor == predictor]
        regressions = _Regressions(fitted, own, fitted.sampled_rows)
        pairs = np.nan_to_num([regressions.shares(own, [source]) for source in own])
        np.fill_diagonal(pairs, -1)
        for term, alone in zip(own, pairs.T, strict=True):
            (share,) = regressions.shares([term], [each for each in own if each is not term])
            most = own[alone.argmax()].name if len(own) > 1 else None
            found[term.name] = share, most, max(alone.max(), 0.0)
    index = pd.Index([term.name for term in terms], name="term")
    return pd.DataFrame([found[name] for name in index], index, ["share", "most", "most_share"])


def absorbed_notes(fitted: Fitted) -> Iterator[str]:
    """On each linear term that a `gp()` of the same columns can stand in for."""
    terms, design = _terms(fitted), fitted.design
    curves = [t for t in terms if t.kind == "kernel" and t.numbers]
    pairs = [
        (term, curve)
        for curve in curves
        if term_of(design.blocks[curve.block or 0])
        for term in terms
        if (term.kind, term.predictor) == ("linear", curve.predictor)
        and {*columns_read([term])} <= {*columns_read([curve])}
    ]
    if not pairs or fitted.posterior.settings.prior_only:
        return
    rows, said = fitted.source.random_rows, set()
    rows = rows.take(np.random.default_rng(0).permutation(len(rows))[:_NOTE_ROWS])
    regressions = _Regressions(fitted, list({t.name: t for p in pairs for t in p}.values()), rows)
    for term, curve in pairs:
        if term.bare_name in said or not regressions.shares([term], [curve])[0] > _ABSORBED:
            continue
        said.add(term.bare_name)
        column = (term.factors or term.numbers)[0]
        centre = "" if term.numbers else "Write center=True in that gp(), or see"
        yield (
            f"{curve.name} can absorb {term.name}, so that coefficient's interval does not tell "
            f"whether there is an effect. {centre or 'See'} average_effects({column!r})."
        )
