"""An effect of two numbers, as a map."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from gpformula.arrays import Array
from gpformula.results.panel import Panel
from gpformula.results.plots.curves import some
from gpformula.results.plots.series import Series
from gpformula.results.plots.style import PLAIN, coordinates, format_dates, short, use_log_scale

# As shares of the axes: the least reach of a data point, and its reach in nearest-neighbour gaps.
_LEAST_REACH, _GAPS = 0.05, 4
_STEPS = (1, 1.5, 2, 3, 5, 7)
#: The ratio of the two spans beyond which a map would be a line.
_LONGEST_MAP = 25
_COORDINATE = re.compile(
    r"(?<![a-z])(lon|long|lng|longitude|lat|latitude|east|easting|north|northing|[xy](coord)?)"
    r"(?![a-z])",
    re.IGNORECASE,
)


def _floats(values: pd.Index) -> Array:
    x = coordinates(values)
    return np.asarray(dates.date2num(x)) if x.dtype.kind == "M" else x


def map_shape(panel: Panel) -> float | None:
    """Height over width, if the surface is a map, on which a unit is as long on both axes.

    Columns carry no units. So a map is told by its kernel or its names.
    """
    x, y = panel.dimensions[:2]
    if not all(pd.api.types.is_numeric_dtype(each.shown) for each in (x, y)):
        return None
    shape = float(np.ptp(_floats(y.shown)) / np.ptp(_floats(x.shown)))
    named = all(_COORDINATE.search(each.name) for each in (x, y))
    is_map = (named or panel.isotropic) and not (x.logged or y.logged)
    return shape if is_map and 1 / _LONGEST_MAP <= shape <= _LONGEST_MAP else None


def near_data(panel: Panel) -> Array:
    """Which rows of the grid lie near a training row, with both axes scaled to one."""
    grid, seen = [], []
    for axis in (0, 1):
        scale = np.log if panel.dimensions[axis].logged else np.positive
        x = scale(_floats(panel.dimensions[axis].shown))
        grid.append(x[panel.places[:, axis]] / np.ptp(x))
        seen.append(scale(_floats(panel.observed.at[axis])) / np.ptp(x))
    data = np.unique(np.column_stack(seen), axis=0)
    if len(data) < 2:
        return np.ones(len(panel.places), dtype=bool)
    tree = KDTree(data)
    gap = np.quantile(tree.query(data, k=2)[0][:, 1], 0.9)
    near = tree.query(np.column_stack(grid))[0] <= max(_LEAST_REACH, _GAPS * gap)
    return near if near.any() else ~near


def colour_scale(panel: Panel, column: str, near: Array) -> dict[str, Any]:
    """One scale for all small multiples; centred on any value that means no effect."""
    values = panel.summary[column][near]
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    colours = "cividis" if column == "sd" else "viridis"
    if panel.null is not None and column == "estimate":
        reach = max(panel.null - low, high - panel.null)
        low, high, colours = panel.null - reach, panel.null + reach, "RdBu_r"
    levels: Any = MaxNLocator(14, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    if column == "sd" and 0 < 5 * low < high < 1e4 * low:
        # The sd soars at the edge of the data, which would leave the rest one colour.
        steps = np.outer(10.0 ** np.arange(np.log10(low) // 1, np.log10(high) + 1), _STEPS).ravel()
        levels = steps[np.searchsorted(steps, low, "right") - 1 : np.searchsorted(steps, high) + 1]
        return {"levels": levels, "cmap": colours, "norm": BoundaryNorm(levels, 256)}
    return {"levels": levels, "cmap": colours}


def draw_surface(
    ax: Axes, panel: Panel, series: Series, column: str, near: Array, points: bool
) -> ScalarMappable:
    x, y = panel.dimensions[:2]
    rows, heights = series.rows & near, np.full((len(y), len(x)), np.nan)
    heights[panel.places[rows, 1], panel.places[rows, 0]] = panel.summary[column][rows]
    filled = ax.contourf(
        _floats(x.shown),
        _floats(y.shown),
        np.ma.masked_invalid(heights),
        **colour_scale(panel, column, near),
    )
    if map_shape(panel):
        ax.set_aspect("equal")
    if points:
        chosen = some(series.seen)
        across, up = (_floats(each[chosen]) for each in panel.observed.at[:2])
        limits = ax.get_xlim(), ax.get_ylim()
        size = 6 if len(chosen) < 500 else 1.2
        # Black with a white rim shows on the dark end of the colours as on the light one.
        dots = ax.scatter(across, up, s=1.5 * size, color="black", rasterized=size < 6)
        dots.set(alpha=0.7, edgecolor="white", linewidth=size / 15)
        ax.set(xlim=limits[0], ylim=limits[1])
    for axis, dimension in ((ax.xaxis, x), (ax.yaxis, y)):
        if isinstance(dimension.shown, pd.DatetimeIndex):
            format_dates(axis, dimension.period, 6)
        elif dimension.logged:
            use_log_scale(ax, "x" if axis is ax.xaxis else "y")
    return filled


def add_colour_bar(axes: list[Axes], filled: ScalarMappable, label: str) -> None:
    bar = axes[0].figure.colorbar(filled, ax=axes if axes[1:] else axes[0], aspect=25, pad=0.02)
    bar.set_label(short(label), **PLAIN)
