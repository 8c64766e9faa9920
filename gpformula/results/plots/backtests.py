"""Forecasts from earlier times, over the series."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from gpformula.arguments import flag
from gpformula.results.plots.figures import figure_of, given_axes, new_figure
from gpformula.results.plots.style import COLOURS, add_note, coordinates, dress, format_dates


def plot_backtest(
    history: pd.Series, paths: Sequence[pd.DataFrame], prob: float, ax: object, note: bool
) -> Figure:
    """It shows half as much of the past again as was forecast."""
    axes = new_figure(9.0, 3.8).subplots() if ax is None else given_axes(ax)[0]
    means, start = history.groupby(level=0).mean(), paths[0].index[0]
    shown = means[means.index >= start - (means.index[-1] - start) / 2]
    size = 3 if len(shown) < 500 else 1.2
    axes.plot(coordinates(shown.index), shown, "o", color="black", markersize=size, zorder=3)
    for at, path in enumerate(paths):
        x, colour = coordinates(path.index), COLOURS[at % 2]
        if len(path) == 1:
            axes.vlines(x, path["lower"], path["upper"], color=colour, alpha=0.4, linewidth=4)
        axes.fill_between(x, path["lower"], path["upper"], color=colour, alpha=0.22, linewidth=0)
        axes.plot(x, path["estimate"], color=colour, marker="_" * (len(path) == 1))
    if isinstance(means.index, pd.DatetimeIndex):
        format_dates(axes.xaxis)
    dress(axes, str(means.index.name), str(history.name))
    notes = [f"Forecasts from {len(paths)} origins, with {100 * prob:g}% prediction intervals."]
    notes += ["Means over the rows at each time."] * (len(means) < len(history))
    add_note(axes, notes * flag("note", note))
    return figure_of(axes)
