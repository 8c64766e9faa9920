"""The methods of `Fit` that score it and its terms."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from gpformula.results import comparison, reduction
from gpformula.results.fit.base import Base
from gpformula.results.tables.explained import r2_table
from gpformula.results.tables.relevance import relevance_table

if TYPE_CHECKING:
    pass


class Scores(Base):
    def r2(self, prob: float = 0.95) -> pd.DataFrame:
        """Bayesian R²: in each draw, var(mean) / (var(mean) + var(y - mean)) over the rows.

        Parameters
        ----------
        prob : float
            The mass of the central interval.

        Returns
        -------
        pandas.DataFrame
            The row "R2", with `estimate`, `sd`, `lower` and `upper`.

        Examples
        --------
        >>> print(fit.r2().loc["R2", "estimate"].round(1))
        0.9
        """
        return r2_table(self._fitted, prob)

    def relevance(self, prob: float = 0.95) -> pd.DataFrame:
        """Each term's share of the response's variance, and that of the `noise`.

        Parameters
        ----------
        prob : float
            The mass of the central interval.

        Returns
        -------
        pandas.DataFrame
            By term: `estimate`, `sd`, `lower` and `upper`. The estimates sum to one.

        Examples
        --------
        >>> fit.relevance()["estimate"].idxmax()
        'gp(x)'
        """
        return relevance_table(self._fitted, prob)

    def reduce(
        self,
        terms: str | Iterable[str] | None = None,
        *,
        search: str = "forward",
        seed: int | None = None,
        hierarchy: bool = True,
    ) -> reduction.Reduction:
        """Find the fewest terms that predict as well, by projecting the posterior: no refit.

        Parameters
        ----------
        terms : list of str, optional
            The candidates; all others are kept. By default every term of the first formula.
        search : {"forward", "relevance"}
            Add the term that brings the predictions nearest to the full model's, or the one with
            the largest `relevance`, which is quicker.
        seed : int, optional
            Chooses the draws that are projected; by default the fit's own.
        hierarchy : bool
            Whether a product comes after its main effects.

        Returns
        -------
        Reduction

        Examples
        --------
        >>> fit.reduce().selected
        ['gp(x)', 'g', 'z']
        """
        return reduction.reduce(self._fitted, terms, search, seed, bool(hierarchy))

    def loo(self) -> comparison.CrossValidation:
        """Leave-one-out cross-validation, by Pareto-smoothed importance sampling.

        Returns
        -------
        CrossValidation

        Examples
        --------
        >>> bool(fit.loo().pareto_k.max() < 0.7)
        True
        """
        return self._loo

    @cached_property
    def _loo(self) -> comparison.CrossValidation:
        return comparison.loo(self._fitted)

    def kfold(
        self,
        k: int = 10,
        group: Any = None,
        executor: Executor | None = None,
        *,
        folds: Any = None,
        joint: bool = False,
    ) -> comparison.CrossValidation:
        """Cross-validation by refitting, on the same basis and priors.

        Parameters
        ----------
        k : int
            The number of folds.
        group : str or array, optional
            A column of the data, or a label for each row, whose levels are held out whole.
        executor : concurrent.futures.Executor, optional
            Runs the folds; for Dask pass `client.get_executor()`.
        folds : str or array, optional
            Your own folds, in place of `k`: a column of the data, or a label for each row.
        joint : bool
            Score each group, or without `group` each of the `folds`, by the joint density of its
            rows. `pointwise` and `se` are then by group.

        Returns
        -------
        CrossValidation

        Examples
        --------
        >>> line = fit.update(". ~ z + g", method="laplace")
        >>> line.kfold(k=2).pointwise.shape
        (200,)
        """
        return comparison.kfold(self._fitted, self._table, k, group, executor, folds, joint)
