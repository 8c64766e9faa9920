"""The ways to lay out one effect: on one axes, as small multiples, or as maps."""

from math import ceil
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from gpformula.errors import Error
from gpformula.results.panel import Panel
from gpformula.results.plots.curves import draw_curves
from gpformula.results.plots.series import axis_title, cut_note, split, title_of
from gpformula.results.plots.style import (
    COLOURS,
    NOTE,
    PLAIN,
    add_legend,
    add_note,
    dress,
    short,
    width_of,
    wrapped,
)
from gpformula.results.plots.surfaces import add_colour_bar, draw_surface, map_shape, near_data

_MOST_MULTIPLES = 48
_MOST_OVERLAID = 200
_MOST_MAPS = 8
_MOST_INSIDE = 4
_MARGIN, _LEGEND = 0.9, 1.6
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)}
_HEADING = {"x": 0.01, "ha": "left", **NOTE}
_BLANK = "Blank far from the data."


class Arrangement(Protocol):
    def size(self) -> tuple[float, float]:
        """The width and height that it needs, in inches."""

    def draw(self, figure: FigureBase, inches: float) -> None:
        """Fill a figure, or a part of one, of this width."""


def _notes(panel: Panel, points: bool, more: list[str], intervals: bool = True) -> list[str]:
    notes, seen = [*panel.notes, *more], panel.observed
    if intervals:
        notes.append(f"{panel.caption}.")
    if points and not panel.surface:
        if seen.y is None:
            notes.append(f"No points: {seen.reason}.")
        elif seen.censored is not None and seen.censored.any():
            notes.append("+ censored.")
    return notes


class Overlay:
    """Every series on one axes."""

    def __init__(self, panel: Panel, points: bool) -> None:
        self._panel, self._points = panel, points
        # Class probabilities leave no corner free, and among points a legend would pass for more.
        roomy = panel.dimensions[0].continuous and "class" not in panel.keys
        self._crowded = len(np.unique(panel.places[:, 1:], axis=0)) > (_MOST_INSIDE if roomy else 1)

    def size(self) -> tuple[float, float]:
        along = self._panel.dimensions[0]
        wide = len(along) > (1_000 if along.continuous else 24)
        return (9.0, 3.8) if wide else (6.4, 3.6) if self._crowded else (4.2, 3.3)

    def draw(self, figure: FigureBase, inches: float) -> None:
        self.draw_on(figure.subplots(), inches - _MARGIN - _LEGEND * self._crowded, self._crowded)

    def draw_on(self, ax: Axes, inches: float, legend_beside: bool = False) -> None:
        panel, axes = self._panel, range(1, len(self._panel.dimensions))
        series, total = split(panel, axes, _MOST_OVERLAID)
        handles = draw_curves(ax, panel, series, self._points, inches)
        dress(ax, axis_title(panel.dimensions[0]), panel.quantity)
        title, few = title_of(panel, axes), len(series) <= len(COLOURS) or "q" in panel.keys
        more = cut_note(len(series), total, title)
        if not few:
            more.append(f"One colour per {title}.")
        elif axes:
            place = _BESIDE if legend_beside else {"loc": "best"}
            add_legend(ax, handles, [each.label for each in series], title, **place)
        bands = few or not panel.dimensions[0].continuous
        add_note(ax, _notes(panel, self._points, more, bands), inches)


class Multiples:
    """One axes per combination of the dimensions that colour does not tell apart."""

    def __init__(self, panel: Panel, points: bool, coloured: list[int]) -> None:
        self._panel, self._points, self._coloured = panel, points, coloured
        self._apart = [axis for axis in range(1, len(panel.dimensions)) if axis not in coloured]
        self._cells, self._total = split(panel, self._apart, _MOST_MULTIPLES)
        count = len(self._cells)
        self._columns = count if count <= 4 else min(ceil(count**0.5), 6)
        self._rows = ceil(count / self._columns)

    def size(self) -> tuple[float, float]:
        width, height = (2.7, 2.3) if len(self._cells) <= 9 else (1.7, 1.3)
        return width * self._columns + _MARGIN + bool(self._coloured), height * self._rows + 1

    def draw(self, figure: FigureBase, inches: float) -> None:
        panel, title = self._panel, title_of(self._panel, self._apart)
        grid = figure.subplots(self._rows, self._columns, sharex=True, sharey=True, squeeze=False)
        axes, colours = list(grid.flat), split(panel, self._coloured, _MOST_OVERLAID)[0]
        width = (inches - _MARGIN) / self._columns
        for at, (ax, cell) in enumerate(zip(axes, self._cells, strict=False)):
            series = [each.within(cell) for each in colours]
            handles = draw_curves(ax, panel, series, self._points, width)
            dress(ax)
            name = cell.label if len(self._cells) > 9 else f"{title} = {cell.label}"
            ax.set_title(short(name, int(13 * width)), fontsize=9, pad=3, **PLAIN)
            ax.tick_params(labelsize=8, labelbottom=at + self._columns >= len(self._cells))
        for ax in axes[len(self._cells) :]:
            ax.remove()
        figure.supxlabel(axis_title(panel.dimensions[0]), fontsize="medium", **PLAIN)
        figure.supylabel(short(panel.quantity, 28 * self._rows), fontsize="medium", **PLAIN)
        if self._coloured:
            labels, name = [each.label for each in colours], title_of(panel, self._coloured)
            add_legend(axes[self._columns - 1], handles, labels, name, **_BESIDE)
        more = cut_note(len(self._cells), self._total, title)
        if not more and len(self._cells) > 9:
            more = [f"By {title}."]
        figure.suptitle(wrapped(_notes(panel, self._points, more), inches), **_HEADING)


class Maps:
    """Each surface beside its posterior sd, or above it if there are several."""

    def __init__(self, panel: Panel, points: bool) -> None:
        self._panel, self._points, self._apart = panel, points, range(2, len(panel.dimensions))
        self._cells, self._total = split(panel, self._apart, _MOST_MAPS)
        self._title, self._near = title_of(panel, self._apart), near_data(panel)

    def size(self) -> tuple[float, float]:
        count, shape = len(self._cells), map_shape(self._panel)
        if shape is None:
            return (10.0, 3.9) if count == 1 else (min(3.0 * count, 16) + 1.6, 5.8)
        # Each map's own inches, with room around it for labels and colour bars.
        across = 3.7 if count == 1 else min(2.8, 15 / count)
        up = float(np.clip(across * shape, 1.3, 5.0 if count == 1 else 3.2))
        across = float(np.clip(up / shape, 1.3, across))
        if count == 1:
            return 2 * across + 3.0, up + 0.8
        return count * (across + 0.2) + 1.6, 2 * up + 1.1

    def _fill(self, axes: list[Axes], column: str) -> None:
        panel = self._panel
        for ax, cell in zip(axes, self._cells, strict=True):
            filled = draw_surface(ax, panel, cell, column, self._near, self._points)
            ax.set_xlabel(axis_title(panel.dimensions[0]), **PLAIN)
            ax.set_ylabel(axis_title(panel.dimensions[1]), **PLAIN)
            if self._apart and column == "estimate":
                ax.set_title(short(f"{self._title} = {cell.label}"), fontsize=9, **PLAIN)
        add_colour_bar(axes, filled, panel.quantity if column == "estimate" else "Posterior sd")

    def _notes(self) -> list[str]:
        more = cut_note(len(self._cells), self._total, self._title)
        return _notes(self._panel, self._points, more + [_BLANK] * (not self._near.all()), False)

    def draw(self, figure: FigureBase, inches: float) -> None:
        count = len(self._cells)
        grid = figure.subplots(*((2, count) if count > 1 else (1, 2)), sharex=True, sharey=True)
        for axes, column in zip(np.reshape(grid, (2, count)), ("estimate", "sd"), strict=True):
            self._fill(list(axes), column)
        if count > 1:
            for ax in grid.flat:
                ax.label_outer()
        if notes := self._notes():
            figure.suptitle(wrapped(notes, inches), **_HEADING)

    def draw_on(self, ax: Axes, inches: float) -> None:
        if self._total > 1:
            raise Error(
                f"{self._panel.effect} is {self._total} surfaces, by {self._title}, which do not "
                "fit on one ax. Leave ax out, or choose one with conditions=."
            )
        self._fill([ax], "estimate")
        add_note(ax, self._notes(), width_of(ax))


def choose_layout(panel: Panel, points: bool) -> Arrangement:
    if panel.surface:
        return Maps(panel, points)
    counts = [len(np.unique(places)) for places in panel.places.T[1:]]
    if "q" in panel.keys:  # a centile chart for each combination of the others
        alone = max(counts[:-1], default=1) == 1
        return Overlay(panel, points) if alone else Multiples(panel, points, [len(counts)])
    if sum(count > 1 for count in counts) <= 1 and max(counts, default=1) <= len(COLOURS):
        return Overlay(panel, points)
    fitting = [axis for axis, count in enumerate(counts, 1) if 1 < count <= len(COLOURS)]
    return Multiples(panel, points, fitting[-1:])
