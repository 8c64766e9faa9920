"""The mean of the groups' own curves, for a model that gives them no common curve."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.results.covariates import Covariates
from gpformula.results.prediction.latent import Latent
from gpformula.results.terms import Term, columns_read


class _TermMean:
    """One term, averaged over the rows of `groups`, which has a column of codes per factor."""

    def __init__(self, covariates: Covariates, term: Term, groups: dict[str, Array]) -> None:
        self._latent, self._term = Latent(covariates.fitted, [term]), term
        names = [name for name in columns_read([term]) if name in groups]
        own = np.column_stack([groups[name] for name in names])
        levels, counts = np.unique(own, axis=0, return_counts=True)
        self._codes, self._shares = dict(zip(names, levels.T, strict=True)), counts / len(own)
        self._numbers = {
            name: covariates.numbers_of(name, codes)
            for name, codes in self._codes.items()
            if name in term.numbers
        }

    def _distinct(self, rows: Rows) -> tuple[Rows, Array]:
        """The rows that differ in what the term reads, and each row's place among them."""
        read = [
            *(rows.numbers[name] for name in self._term.numbers),
            *(rows.codes[name] for name in self._term.factors),
        ]
        _, first, place = np.unique(
            np.column_stack(read), axis=0, return_index=True, return_inverse=True
        )
        return rows.take(first), place.ravel()

    def eta(self, rows: Rows) -> Array:
        rows, place = self._distinct(rows)
        total = np.zeros(())
        for span in self._latent.chunks(len(self._shares), len(rows)):
            group, row = np.indices((span.stop - span.start, len(rows))).reshape(2, -1)
            crossed = rows.take(row)
            crossed = replace(
                crossed,
                numbers=crossed.numbers | {k: x[span][group] for k, x in self._numbers.items()},
                codes=crossed.codes | {k: x[span][group] for k, x in self._codes.items()},
            )
            each = self._latent.eta(crossed)[self._term.predictor]
            total = total + self._shares[span] @ each.reshape(len(each), -1, len(rows))
        return total[:, place]


class MeanOverGroups(Latent):
    """The sum of `terms`, averaged on the link scale over the training levels of `factors`."""

    def __init__(
        self, covariates: Covariates, terms: Sequence[Term], factors: Collection[str]
    ) -> None:
        super().__init__(covariates.fitted, terms)
        codes = np.unique(np.column_stack([covariates.rows.codes[f] for f in factors]), axis=0)
        groups = dict(zip(factors, codes.T, strict=True))
        own = [term for term in terms if groups.keys() & set(columns_read([term]))]
        self._means = [(term.predictor, _TermMean(covariates, term, groups)) for term in own]
        names = {term.name for term in own}
        self._common = Latent(self.fitted, [term for term in terms if term.name not in names])

    def eta(self, rows: Rows) -> dict[str, Array]:
        eta = self._common.eta(rows)
        for predictor, mean in self._means:
            eta[predictor] = eta[predictor] + mean.eta(rows)
        return eta
