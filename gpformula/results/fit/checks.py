"""The methods of `Fit` that check it."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from gpformula.results.checks.diagnostics import Diagnostics
from gpformula.results.fit.base import Base
from gpformula.results.prediction.residuals import new_residuals, residuals
from gpformula.threads import taking_turns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Checks(Base):
    @cached_property
    def _diagnostics(self) -> Diagnostics:
        with taking_turns():
            return Diagnostics(self._fitted)

    def diagnostics(self) -> Diagnostics:
        """The checks of the sampler and of each basis.

        Returns
        -------
        Diagnostics

        Examples
        --------
        >>> fit.diagnostics().ok
        True
        """
        return self._diagnostics

    def residuals(
        self,
        kind: str = "quantile",
        seed: int | None = None,
        *,
        new: Any = None,
        new_levels: str = "raise",
    ) -> pd.Series:
        """A residual for each row used in fitting, or for new rows.

        Parameters
        ----------
        kind : {"quantile", "response"}
            "quantile" is the response's place in its leave-one-out predictive distribution, as a
            normal score: if the model holds, it is standard normal in any family. "response" is
            the response less the estimate of `predict`.
        seed : int, optional
            A count, a class or a censored value takes a random place within its probability.
        new : table, optional
            Rows with their response. Each is placed in its posterior predictive distribution, which
            gives the z-score of a growth chart. A row that lacks a value gives NaN.
        new_levels : {"raise", "sample"}
            As in `predict`.

        Returns
        -------
        pandas.Series
            Under the data's index.

        Examples
        --------
        >>> print(round(fit.residuals().std()))
        1
        """
        if new is not None:
            return new_residuals(self._fitted, new, kind, seed, new_levels)
        return residuals(self._fitted, kind, seed)

    def plot_residuals(
        self, x: str | Iterable[str] | None = None, *, seed: int | None = None
    ) -> "Figure":
        """Draw the quantile residuals against the normal, the fitted mean and each input.

        Parameters
        ----------
        x : str or list of str, optional
            The columns to draw them against, which need not be in the model.
        seed : int, optional
            As in `residuals`; by default the fit's own.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> [ax.get_xlabel() for ax in fit.plot_residuals("x").axes]
        ['Standard normal quantile', 'Fitted mean', 'x']
        """
        from gpformula.results.plots import plot_residuals

        return plot_residuals(self._fitted, self._table, x, seed)

    def pp_check(
        self, *, ndraws: int = 50, seed: int | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the response against replicates of it, in a form that suits the family.

        Parameters
        ----------
        ndraws : int
            The number of replicates.
        seed : int, optional
            The same seed gives the same replicates.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.pp_check(ndraws=20, seed=1)
        """
        from gpformula.results.plots import plot_replicates

        return plot_replicates(self._fitted, ndraws, seed, ax)
