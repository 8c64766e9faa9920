"""The methods of `Fit` that give its parameters."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd

from gpformula.results.fit.base import Base
from gpformula.results.tables import parameters
from gpformula.results.tables.hypotheses import hypothesis_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Parameters(Base):
    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Summarise every labelled parameter.

        Parameters
        ----------
        prob : float
            The mass of the central interval.

        Returns
        -------
        pandas.DataFrame
            By label: `estimate` (the mean), `sd`, `lower`, `upper`, `r_hat`, `ess_bulk` and
            `ess_tail`.

        Examples
        --------
        >>> fit.summary().loc[["z", "sigma"], "estimate"].round(1).tolist()
        [0.5, 0.3]
        """
        return parameters.summary_table(self._fitted, prob)

    def draws(self) -> pd.DataFrame:
        """The draws of every labelled parameter.

        Returns
        -------
        pandas.DataFrame
            Indexed by chain and draw, with a column per label.

        Examples
        --------
        >>> fit.draws()["sigma"].shape
        (4000,)
        """
        return parameters.draws_table(self._fitted)

    def group_effects(self, prob: float = 0.95) -> pd.DataFrame:
        """Summarise each level of each varying term.

        Parameters
        ----------
        prob : float
            The mass of the central interval.

        Returns
        -------
        pandas.DataFrame
            `term`, `group`, `level`, `estimate`, `sd`, `lower` and `upper`.

        Examples
        --------
        >>> varying = fit.update(". ~ sin(x) + z + (1 | g)", prior_only=True)
        >>> varying.group_effects()[["term", "level"]]
          term level
        0  1|g     a
        1  1|g     b
        """
        return parameters.group_table(self._fitted, prob)

    def hypothesis(self, hypothesis: str | Iterable[str], prob: float = 0.95) -> pd.DataFrame:
        """The posterior probability of a claim about the labels of `summary`.

        Parameters
        ----------
        hypothesis : str or list of str
            Such as "x > 0", "exp(a - b) < 2", "-0.1 < x < 0.1" or "a > 0 & (b > 0 | c > 0)". It is
            not Python.
        prob : float
            The mass of the central interval.

        Returns
        -------
        pandas.DataFrame
            By hypothesis: `estimate`, `sd`, `lower` and `upper` of the left side less the right,
            or of the middle of three; and the `probability` that it holds, which is NaN for "a = b"
            and for arithmetic alone. Claims joined by & or | have only a probability.

        Examples
        --------
        >>> fit.hypothesis(["z > 0", "g[T.b] < z"])["probability"].tolist()
        [1.0, 0.0]
        """
        return hypothesis_table(self._fitted, hypothesis, prob)

    def plot(self, labels: Iterable[str] | None = None) -> "Figure":
        """Draw the density and the trace of each parameter.

        Parameters
        ----------
        labels : list of str, optional
            The parameters to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.plot(["z", "sigma"])
        """
        from gpformula.results.plots import plot_parameters

        return plot_parameters(self._fitted, labels)

    def plot_coefficients(
        self,
        labels: Iterable[str] | None = None,
        *,
        prob: float = 0.95,
        ax: "Axes | None" = None,
        note: bool = True,
    ) -> "Figure":
        """Draw the intervals of coefficients, or of other parameters, on one axis.

        Parameters
        ----------
        labels : list of str, optional
            The parameters to draw. By default the linear coefficients but the intercept, or if
            there are none, all parameters.
        prob : float
            The mass of the thin interval; that of the thick one is a half.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        note : bool
            Whether to say, in grey, what the intervals are.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> [each.get_text() for each in fit.plot_coefficients().axes[0].get_yticklabels()]
        ['z', 'g[T.b]']
        """
        from gpformula.results.plots import plot_coefficients

        return plot_coefficients(self._fitted, labels, prob, ax, note)
