"""The public result of every kind of effect."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.results.intervals import COLUMNS
from gpformula.results.panel import Panel
from gpformula.results.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Effects:
    """Estimates with their draws and their plot, from `conditional_effects` and its kin.

    Attributes
    ----------
    data : pandas.DataFrame
        A row per grid point: `effect`, the predictors in their own types, `contrast`, `class` and
        `q` where they apply, then `estimate`, `sd`, `lower` and `upper`. A predictor that has one
        of these names is written in backticks. One that an effect does not read is missing there.

    Examples
    --------
    >>> fit.conditional_effects("x").data.columns[-4:].tolist()
    ['estimate', 'sd', 'lower', 'upper']
    """

    def __init__(self, panels: Sequence[Panel]) -> None:
        self._panels = tuple(panels)
        data = pd.concat([panel.table() for panel in panels], ignore_index=True)
        last = [*dict.fromkeys(key for panel in panels for key in panel.keys), *COLUMNS]
        self.data = data[[*data.columns.drop(last), *last]]

    def draws(self) -> Array:
        """The draws behind `data`.

        Returns
        -------
        numpy.ndarray
            Draws × the rows of `data`.

        Examples
        --------
        >>> fit.contrasts("g").draws().shape
        (4000, 1)
        """
        arrays = (panel.draws.array() for panel in self._panels)
        return np.hstack([each.reshape(len(each), -1) for each in arrays])

    def plot(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        points: bool = False,
        *,
        panels: str | Sequence[str] | None = None,
        log: str | bool | None = None,
        note: bool = True,
    ) -> "Figure":
        """Draw each effect with its interval, and state what was held fixed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a sequence of them, optional
            Where to draw, one per effect. By default a new figure, which has room for small
            multiples and for a surface's uncertainty.
        points : bool
            Add the observed responses where they are on the curve's scale; on a surface, mark
            where the data lie.
        panels : str or list of str, optional
            Columns of `by` whose levels each get their own axes, in place of a colour.
        log : {"x", "y", "xy", False}, optional
            The logarithmic axes. By default that of a column which the model reads as `log(x)`.
        note : bool
            Whether to write, in grey, what was held fixed and what the bands are.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.conditional_effects("x", by="g").plot(points=True)
        """
        from gpformula.results.plots import plot_effects

        return plot_effects(self._panels, ax, points, panels, log, note)

    def _heading(self) -> tuple[str, list[str]]:
        sentences = []
        for panel in self._panels:
            along = " × ".join(f"{each.name} ({len(each):,})" for each in panel.dimensions)
            sentences.append(" ".join([f"{panel.quantity} over {along}.", *panel.notes]))
        return f"{self._panels[0].caption}; see .data and .plot()", sentences

    def __repr__(self) -> str:
        title, sentences = self._heading()
        lines = [f"Effects, with {title}", *(f"- {each}" for each in sentences)]
        return "\n".join([*lines, "", self.data.to_string(max_rows=10)])

    def _repr_html_(self) -> str:
        title, sentences = self._heading()
        report = Report({"Effects": title})
        report.sentences("What is estimated", sentences)
        report.table("Estimates", self.data, most=20)
        return report.html()
