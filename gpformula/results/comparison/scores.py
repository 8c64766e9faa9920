"""The result of a cross-validation."""

import copy
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.errors import warn
from gpformula.results.comparison.observed import Observed
from gpformula.results.report import Report


def standard_error(pointwise: Array) -> float:
    """Of the sum, taking the rows as independent."""
    with np.errstate(invalid="ignore"):
        return float(np.sqrt(len(pointwise) * pd.Series(pointwise).var(skipna=False)))


class CrossValidation:
    """How well a model predicts rows that it has not seen, from `Fit.loo` or `Fit.kfold`.

    Examples
    --------
    >>> score = fit.loo()
    >>> bool(np.isclose(score.elpd, score.pointwise.sum()))
    True
    """

    def __init__(
        self,
        method: str,
        observed: Observed,
        pointwise: Array,
        *,
        pareto_k: Array | None = None,
        most_k: float = np.inf,
        folds: Array | None = None,
        doubts: Sequence[str] = (),
        groups: pd.Index | None = None,
    ) -> None:
        self._method, self._observed, self._pointwise = method, observed, pointwise
        self._pareto_k, self._most_k, self._folds = pareto_k, most_k, folds
        self._doubts, self._groups = tuple(doubts), groups
        for doubt in doubts:
            warn(doubt)

    @staticmethod
    def averaged(tables: Sequence["CrossValidation"]) -> "CrossValidation":
        """Of `loo` in each imputed table, whose doubts have been issued."""
        score = copy.copy(tables[0])
        score._method += f"; averaged over {len(tables)} imputed tables"
        score._pointwise = np.mean([each._pointwise for each in tables], axis=0)
        score._pareto_k = np.max([np.asarray(each._pareto_k) for each in tables], axis=0)
        score._doubts = next((each._doubts for each in tables if each._doubts), ())
        return score

    @property
    def elpd(self) -> float:
        """The expected log predictive density, summed over the rows. Higher is better."""
        return float(self._pointwise.sum())

    @property
    def se(self) -> float:
        """The standard error of `elpd`."""
        return standard_error(self._pointwise)

    @property
    def pointwise(self) -> pd.Series:
        """Each row's part of `elpd`, under the data's index; after `joint=True`, each group's."""
        if self._groups is not None:
            return pd.Series(self._pointwise, self._groups, name="elpd", copy=True)
        return self._observed.series(self._pointwise, "elpd")

    @property
    def pareto_k(self) -> pd.Series | None:
        """Per row, for `loo`; None for `kfold`.

        A row's estimate is unreliable above min(1 - 1 / log10(draws), 0.7), for the draws used.
        """
        if self._pareto_k is None:
            return None
        return self._observed.series(self._pareto_k, "pareto_k")

    def _report(self) -> Report:
        facts = {
            "Method": self._method,
            "Rows": f"{len(self._observed.index):,}",
            "elpd": f"{self.elpd:.1f} (se {self.se:.1f})",
        }
        if self._pareto_k is not None:
            high = np.count_nonzero(self._pareto_k > self._most_k)
            facts["Pareto k"] = f"at most {self._pareto_k.max():.2f}" + (
                f"; above {self._most_k:.2g} in {high:,} of the rows, so use kfold()"
                if high
                else ""
            )
        return Report(facts)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()
