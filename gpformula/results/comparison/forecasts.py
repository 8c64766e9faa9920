"""The result of a backtest."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpformula.arguments import choice
from gpformula.arrays import Array
from gpformula.results.comparison.observed import Observed
from gpformula.results.comparison.scores import CrossValidation
from gpformula.results.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = ["origin", "ahead", "observed", "estimate", "lower", "upper", "elpd", "crps"]
#: Distances ahead are pooled into this many stretches, if they are more and do not repeat.
_STRETCHES = 12


class Backtest(CrossValidation):
    """Forecasts from earlier times against what happened, from `Fit.backtest`.

    Its `elpd` is the sum over all forecasts. `se` is from the origins' sums, since the errors from
    one origin move together.

    Examples
    --------
    >>> score = fit.update(". ~ z + g").backtest("x", 1, origins=2)
    >>> score.pointwise.columns.tolist()
    ['origin', 'ahead', 'observed', 'estimate', 'lower', 'upper', 'elpd', 'crps']
    """

    def __init__(
        self,
        method: str,
        observed: Observed,
        table: pd.DataFrame,
        measured: Array,
        paths: Sequence[pd.DataFrame],
        history: pd.Series,
        prob: float,
        doubts: Sequence[str],
    ) -> None:
        origin = pd.factorize(table["origin"])[0]
        super().__init__(
            method, observed, np.bincount(origin, table["elpd"]), folds=origin, doubts=doubts
        )
        self._table, self._measured = table[_COLUMNS], measured
        self._paths, self._history, self._prob = paths, history, prob

    @property
    def pointwise(self) -> pd.DataFrame:
        """A row per forecast, under the data's index.

        It has the `origin`, the distance `ahead`, the value `observed`, the `estimate` with the
        prediction interval `lower` to `upper`, the log predictive density `elpd`, and the `crps`.
        """
        return self._table.copy()

    def _horizons(self) -> pd.Series:
        """Rows so many times after their origin go together, as months of any length do."""
        table = self._table.reset_index(drop=True)
        steps = table.groupby("origin")["ahead"].rank(method="dense")
        ends = table["ahead"].groupby(steps).agg(["min", "max"]).to_numpy()
        if not (ends[1:, 0] > ends[:-1, 1]).all():
            steps = np.ceil(table["ahead"] / table["ahead"].max() * _STRETCHES)
        return table["ahead"].groupby(steps).transform("median")

    def summary(self, by: str | None = "ahead") -> pd.DataFrame:
        """The scores, by the distance ahead.

        Parameters
        ----------
        by : {"ahead", "origin", None}
            None gives one row, for all forecasts.

        Returns
        -------
        pandas.DataFrame
            The number of `rows`; `error`, the root mean square; `bias`, the mean of the estimate
            less the value; `cover`, the share inside the interval; and the mean `crps` and `elpd`.

        Examples
        --------
        >>> score = fit.update(". ~ z + g").backtest("x", 1, origins=2)
        >>> score.summary("origin").shape
        (2, 6)
        """
        table = self._table.reset_index(drop=True)
        bias = (table["estimate"] - table["observed"]).where(self._measured)
        inside = table["observed"].between(table["lower"], table["upper"]).astype(float)
        parts = {"error": bias**2, "bias": bias, "cover": inside.where(self._measured)}
        keys = pd.Series("all", table.index)
        if by is not None:
            keys = (
                self._horizons() if choice("by", by, ("ahead", "origin")) == "ahead" else table[by]
            )
        groups = pd.DataFrame(parts).join(table[["crps", "elpd"]]).groupby(keys)
        found = pd.concat([groups.size().rename("rows"), groups.mean()], axis=1)
        return found.assign(error=np.sqrt(found["error"]))

    def plot(self, ax: "Axes | None" = None, *, note: bool = True) -> "Figure":
        """Draw each forecast over the series; with several rows at a time, their mean.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        note : bool
            Whether to say, in grey, what the bands are.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> score = fit.update(". ~ z + g").backtest("x", 1, origins=2)
        >>> figure = score.plot()
        """
        from gpformula.results.plots.backtests import plot_backtest

        return plot_backtest(self._history, self._paths, self._prob, ax, note)

    def _report(self) -> Report:
        report = super()._report()
        title = f"Scores, with the cover of {100 * self._prob:g}% intervals; see .summary()"
        report.table(title, self.summary(None))
        return report
