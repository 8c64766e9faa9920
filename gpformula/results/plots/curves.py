"""Curves with bands, or points with intervals, on one axes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpformula.arrays import Array
from gpformula.results.panel import Panel
from gpformula.results.plots.series import Series
from gpformula.results.plots.style import (
    COLOURS,
    GREY,
    coordinates,
    format_dates,
    label_levels,
    use_log_scale,
)

_MOST_POINTS = 20_000


def some(chosen: Array) -> Array:
    """The positions where `chosen` is true, thinned at random to a number that can be drawn."""
    positions = np.flatnonzero(chosen)
    if len(positions) <= _MOST_POINTS:
        return positions
    return np.random.default_rng(0).choice(positions, _MOST_POINTS, replace=False)


def _draw_points(ax: Axes, panel: Panel, series: Series, colour: object, shift: float) -> None:
    seen, rows = panel.observed, some(series.seen)
    if seen.y is None:
        return
    if panel.dimensions[0].continuous:
        x = coordinates(seen.at[0][rows])
    else:
        x = seen.at[0][rows] + shift + np.random.default_rng(0).uniform(-0.08, 0.08, len(rows))
    censored = np.zeros(len(rows), dtype=bool) if seen.censored is None else seen.censored[rows]
    crowd = len(seen.y)
    size, alpha = (12, 0.5) if crowd < 400 else (6, 0.35) if crowd < 4_000 else (2, 0.3)
    for which, marker, scale, edge in ((~censored, "o", 1, 0.0), (censored, "+", 3, 0.7)):
        if which.any():
            ax.scatter(
                x[which],
                seen.y[rows][which],
                s=size * scale,
                color=colour,
                marker=marker,
                alpha=alpha,
                linewidths=edge,
                zorder=1,
                rasterized=len(rows) > 2_000,
            )


def _draw_one(
    ax: Axes, panel: Panel, series: Series, colour: object, shift: float, band: bool
) -> Artist:
    along, places = panel.dimensions[0], panel.places[series.rows, 0]
    estimate, lower, upper = (panel.summary[k][series.rows] for k in ("estimate", "lower", "upper"))
    if not along.continuous:
        size = 5 if len(along) < 30 else 3 if len(along) < 200 else 1
        ax.vlines(places + shift, lower, upper, color=colour, linewidth=size / 3, zorder=2)
        return ax.plot(places + shift, estimate, "o", color=colour, markersize=size, zorder=3)[0]
    x = coordinates(along.shown)[places]
    if band:
        ax.fill_between(x, lower, upper, color=colour, alpha=0.22, linewidth=0, zorder=2)
    # A curve that turns hundreds of times is a solid block at the usual width.
    dense = np.count_nonzero(np.diff(np.diff(estimate) > 0)) > 200
    width = 0.15 if dense else 1.6 if band else 0.8
    return ax.plot(x, estimate, color=colour, linewidth=width, zorder=3)[0]


def draw_curves(
    ax: Axes, panel: Panel, series: Sequence[Series], points: bool, inches: float
) -> list[Artist]:
    """Returns a handle per series. More series than there are colours go without bands.

    Centiles are shades of one scale, and share their points.
    """
    along, count = panel.dimensions[0], len(series)
    centiles = "q" in panel.keys
    few = count <= len(COLOURS) or centiles
    colours = COLOURS if few and not centiles else colormaps["viridis"](np.linspace(0, 0.9, count))
    shifts = (np.arange(count) - (count - 1) / 2) * min(0.2, 0.7 / count)
    handles: list[Artist] = []
    for each, colour, shift in zip(series, colours, shifts, strict=False):
        if points and not (centiles and handles):
            _draw_points(ax, panel, each, colour if count > 1 and not centiles else GREY, shift)
        handles.append(_draw_one(ax, panel, each, colour, shift, few))
        place = tuple(panel.places[each.rows][0, 1:])
        for steps in (x for x in panel.steps if x.place == place or not (x.place or handles[1:])):
            own = colour if steps.place else GREY
            ax.step(steps.x, steps.y, where="post", color=own, linewidth=0.8, zorder=2.5)
    if panel.null is not None:
        ax.axhline(panel.null, color=GREY, linewidth=0.6, linestyle=":", zorder=0)
    if not along.continuous:
        label_levels(ax, along.labels, inches)
    elif isinstance(along.shown, pd.DatetimeIndex):
        format_dates(ax.xaxis, along.period, int(np.clip(2 * inches, 4, 8)))
    elif along.logged:
        use_log_scale(ax, "x")
    elif len(along) < 12 and (coordinates(along.shown) % 1 == 0).all():
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return handles
