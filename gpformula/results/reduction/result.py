"""The public result of a reduction."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.estimand import Choices
from gpformula.results.prediction.groups import Groups
from gpformula.results.prediction.predict import Prediction
from gpformula.results.report import Report
from gpformula.samplers.diagnostics.psis import pareto_k_threshold

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The share of rows with unreliable importance weights that hardly moves a difference in elpd.
_FEW_ROWS = 0.05


class Reduction:
    """The fewest terms that predict as well as the full model, from `Fit.reduce`.

    Attributes
    ----------
    path : pandas.DataFrame
        A row for the terms that are always kept, then one for each candidate in the order added:
        its `term`; `kl`, the divergence from the full model's predictions, summed over the rows;
        the leave-one-out `elpd` and its `se`; and the difference from the full model's,
        `elpd_diff`, with its `se_diff`.
    selected : list of str
        The candidates up to the first row whose `elpd_diff` is within one `se_diff` of zero, or
        above it.
    kept : list of str
        The terms that were not candidates, such as the intercept.
    formula : str, or list of str if the model had several
        With the terms kept and selected, for `fit` or `Fit.update`.

    Examples
    --------
    >>> fit.reduce(["z"]).formula
    'y ~ gp(x) + z + g'
    """

    def __init__(
        self,
        path: pd.DataFrame,
        size: int,
        kept: list[str],
        formula: str | list[str],
        projected: Fitted,
        dropped: Collection[str],
        search: str,
        pareto_k: Array,
    ) -> None:
        self.path, self.kept, self.formula = path, kept, formula
        self.selected: list[str] = path["term"].iloc[1 : size + 1].tolist()
        self._projected, self._dropped, self._search = projected, dropped, search
        self._pareto_k = pareto_k

    def predict(
        self,
        new: Any = None,
        *,
        kind: str = "mean",
        prob: float = 0.95,
        new_levels: str = "raise",
        seed: int | None = None,
        groups: Groups = None,
    ) -> pd.DataFrame:
        """Predict from the posterior's projection on the selected terms.

        Parameters
        ----------
        new : table, optional
            It needs only the columns of those terms. By default the rows used in fitting.
        kind, prob, new_levels, seed, groups
            As in `Fit.predict`.

        Returns
        -------
        pandas.DataFrame
            As from `Fit.predict`.

        Examples
        --------
        >>> fit.reduce(["z"]).predict(df[:3]).shape
        (3, 4)
        """
        choices = Choices(
            kind=kind, exclude=self._dropped, groups=groups, new_levels=new_levels, seed=seed
        )
        return Prediction(self._projected, new, choices).table(prob)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw each submodel's elpd against the full model's, with its standard error.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.reduce().plot()
        """
        from gpformula.results.plots.reduction import plot_path

        return plot_path(self.path, len(self.selected), ax)

    def _report(self) -> Report:
        count, total = self._projected.posterior.count, len(self.path) - 1
        lines = [self.formula] if isinstance(self.formula, str) else self.formula
        report = Report(
            {
                "Selected": f"{len(self.selected)} of {total} candidates",
                "Formula": "\n".join(lines),
                "Method": f"{self._search} search; scored by PSIS-LOO on {count:,} projected draws",
            }
        )
        table = self.path.set_index("term").round(1) + 0.0
        table[""] = np.where(np.arange(total + 1) == len(self.selected), "← selected", "")
        report.table("Terms in the order added", table)
        most = pareto_k_threshold(count)
        if (high := np.mean(self._pareto_k > most)) > _FEW_ROWS:
            note = (
                f"Pareto k is above {most:.2f} in {high:.0%} of the rows, so the scores favour "
                "flexible terms. Confirm the choice with update() and compare()."
            )
            report.sentences("Notes", [note])
        return report

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()
