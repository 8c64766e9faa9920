"""The methods of `Fit` that predict at rows."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from gpformula.arrays import Array
from gpformula.results.fit.base import Base
from gpformula.results.prediction.estimand import Choices
from gpformula.results.prediction.groups import Groups
from gpformula.results.prediction.predict import Prediction, log_likelihood
from gpformula.results.prediction.weightless import with_zeros

if TYPE_CHECKING:
    pass


class Predictions(Base):
    def predict(
        self,
        new: Any = None,
        *,
        kind: str | None = None,
        terms: Iterable[str] | None = None,
        exclude: Iterable[str] | None = None,
        prob: float = 0.95,
        new_levels: str = "raise",
        seed: int | None = None,
        groups: Groups = None,
        q: float | Iterable[float] | None = None,
    ) -> pd.DataFrame:
        """Predict at rows.

        Parameters
        ----------
        new : table, optional
            By default the rows used in fitting, and any of weight 0. A row that lacks a value
            gives NaN.
        kind : str, optional
            "mean" (the expected response), "linear" (on the link scale), "response" (a new
            observation), "quantile", or a parameter of the family, such as "sigma". By default the
            mean; in a quantile regression, the quantile.
        q : float or list of float, optional
            For "quantile": the share of responses below it, such as 0.97. With a list each row is
            repeated, with a `q` column.
        terms, exclude : list of str, optional
            The terms to sum, or to leave out, before the inverse link: by name, or as written.
        prob : float
            The mass of the central interval.
        new_levels : {"raise", "sample"}
            "sample" draws unseen groups of `(... | g)` and `by=g` from their prior.
        seed : int, optional
            For "response" and for new levels.
        groups : {"zero", "average"} or dict, optional
            For the population: with every term of a grouping left out, or averaged over on the
            response's scale. The groupings are the factors after a bar, or those named, as in
            `{"id": "zero"}`. `new` then needs no column for them.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `sd`, `lower` and `upper` under the index of `new`. For `cumulative` and
            `categorical` each row is repeated per class, with a `class` column.

        Examples
        --------
        >>> new = pd.DataFrame({"x": 1.6, "z": 0, "g": ["a", "b"]})
        >>> fit.predict(new)["estimate"].round().tolist()
        [1.0, 2.0]
        """
        choices = Choices(
            kind=kind,
            q=q,
            terms=terms,
            exclude=exclude,
            groups=groups,
            new_levels=new_levels,
            seed=seed,
        )
        return Prediction(self._fitted, new, choices).table(prob)

    def predict_draws(
        self,
        new: Any = None,
        *,
        kind: str | None = None,
        terms: Iterable[str] | None = None,
        exclude: Iterable[str] | None = None,
        new_levels: str = "raise",
        seed: int | None = None,
        ndraws: int | None = None,
        groups: Groups = None,
        q: float | Iterable[float] | None = None,
    ) -> Array:
        """The draws behind `predict`.

        Parameters
        ----------
        new, kind, q, terms, exclude, new_levels, seed, groups
            As in `predict`.
        ndraws : int, optional
            Take this many, evenly spread over the chains.

        Returns
        -------
        numpy.ndarray
            Draws × rows. For `cumulative` and `categorical`, draws × rows × classes, or class codes
            from 0 for `kind="response"`.

        Examples
        --------
        >>> fit.predict_draws(df[:3], ndraws=100).shape
        (100, 3)
        """
        choices = Choices(
            kind=kind,
            q=q,
            terms=terms,
            exclude=exclude,
            groups=groups,
            new_levels=new_levels,
            seed=seed,
            ndraws=ndraws,
        )
        return Prediction(self._fitted, new, choices).array()

    def log_likelihood(self, new: Any = None) -> Array:
        """Each row's log likelihood, times any weight.

        Parameters
        ----------
        new : table, optional
            Rows with their response; by default those used in fitting. Under `ar()` of the
            residuals each is given the earlier rows, of these and of the training rows.

        Returns
        -------
        numpy.ndarray
            Draws × rows.

        Examples
        --------
        >>> fit.log_likelihood(df[:3]).shape
        (4000, 3)
        """
        draws = log_likelihood(self._fitted, new)
        return with_zeros(self._fitted, draws) if new is None else draws
