"""The ways to lay out one effect: on one axes, as small multiples, or as maps."""

from dataclasses import dataclass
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
    add_legend_above,
    add_note,
    dress,
    short,
    use_log_scale,
    width_of,
    wrapped,
)
from gpformula.results.plots.surfaces import add_colour_bar, draw_surface, map_shape, near_data

_MOST_MULTIPLES = 48
_MOST_OVERLAID = 200
_MOST_MAPS = 8
_MARGIN = 0.9
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.0, 1.0)}
_HEADING = {"x": 0.01, "ha": "left", **NOTE}
_BLANK = "Blank far from the data."


@dataclass(frozen=True)
class Look:
    """What the user asked of a plot. `log_y` is for the axis of the estimates."""

    points: bool = False
    note: bool = True
    log_y: bool = False


class Arrangement(Protocol):
    def size(self) -> tuple[float, float]:
        """The width and height that it needs, in inches."""

    def draw(self, figure: FigureBase, inches: float) -> None:
        """Fill a figure, or a part of one, of this width."""


def _notes(panel: Panel, look: Look, more: list[str], intervals: bool = True) -> list[str]:
    notes, seen = [*panel.notes, *more], panel.observed
    if intervals:
        notes.append(f"{panel.caption}.")
    if look.points and not panel.surface:
        if seen.y is None:
            notes.append(f"No points: {seen.reason}.")
        elif seen.censored is not None and seen.censored.any():
            notes.append("+ censored.")
    return notes if look.note else []


class Overlay:
    """Every series on one axes."""

    def __init__(self, panel: Panel, look: Look) -> None:
        self._panel, self._look, axes = panel, look, range(1, len(panel.dimensions))
        texts = [title_of(panel, axes), *(each.label for each in split(panel, axes, 8)[0])]
        #: The inches of the legend, which stands beside the curves and so hides none.
        self._legend = min(0.6 + max(map(len, texts)) / 14, 3.0) * bool(axes)

    def size(self) -> tuple[float, float]:
        along = self._panel.dimensions[0]
        wide = len(along) > (1_000 if along.continuous else 24)
        return (9.0, 3.8) if wide else (4.2 + self._legend, 3.3)

    def draw(self, figure: FigureBase, inches: float) -> None:
        self.draw_on(figure.subplots(), inches - _MARGIN - self._legend, legend_beside=True)

    def draw_on(self, ax: Axes, inches: float, legend_beside: bool = False) -> None:
        panel, axes = self._panel, range(1, len(self._panel.dimensions))
        series, total = split(panel, axes, _MOST_OVERLAID)
        handles = draw_curves(ax, panel, series, self._look.points, inches)
        dress(ax, axis_title(panel.dimensions[0]), panel.quantity)
        if self._look.log_y:
            use_log_scale(ax, "y")
        title, few = title_of(panel, axes), len(series) <= len(COLOURS) or "q" in panel.keys
        more = cut_note(len(series), total, title)
        if not few:
            more.append(f"One colour per {title}.")
        elif axes and legend_beside:
            add_legend(ax, handles, [each.label for each in series], title, **_BESIDE)
        elif axes:
            add_legend_above(ax, handles, [each.label for each in series], title)
        bands = few or not panel.dimensions[0].continuous
        add_note(ax, _notes(panel, self._look, more, bands), inches)


class Multiples:
    """One axes per combination of the dimensions that colour does not tell apart."""

    def __init__(self, panel: Panel, look: Look, coloured: list[int]) -> None:
        self._panel, self._look, self._coloured = panel, look, coloured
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
            handles = draw_curves(ax, panel, series, self._look.points, width)
            dress(ax)
            name = cell.label if len(self._cells) > 9 else f"{title} = {cell.label}"
            ax.set_title(short(name, int(13 * width)), fontsize=9, pad=3, **PLAIN)
            ax.tick_params(labelsize=8, labelbottom=at + self._columns >= len(self._cells))
        if self._look.log_y:
            use_log_scale(axes[0], "y")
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
        if notes := _notes(panel, self._look, more):
            figure.suptitle(wrapped(notes, inches), **_HEADING)


class Maps:
    """Each surface beside its posterior sd, or above it if there are several."""

    def __init__(self, panel: Panel, look: Look) -> None:
        self._panel, self._look, self._apart = panel, look, range(2, len(panel.dimensions))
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
            filled = draw_surface(ax, panel, cell, column, self._near, self._look.points)
            ax.set_xlabel(axis_title(panel.dimensions[0]), **PLAIN)
            ax.set_ylabel(axis_title(panel.dimensions[1]), **PLAIN)
            if self._apart and column == "estimate":
                ax.set_title(short(f"{self._title} = {cell.label}"), fontsize=9, **PLAIN)
        add_colour_bar(axes, filled, panel.quantity if column == "estimate" else "Posterior sd")

    def _notes(self) -> list[str]:
        more = cut_note(len(self._cells), self._total, self._title)
        return _notes(self._panel, self._look, more + [_BLANK] * (not self._near.all()), False)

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


def choose_layout(panel: Panel, look: Look) -> Arrangement:
    if panel.surface:
        return Maps(panel, look)
    counts = {axis: len(np.unique(x)) for axis, x in enumerate(panel.places.T) if axis}
    several = [axis for axis, count in counts.items() if count > 1]
    fitting = [axis for axis in several if counts[axis] <= len(COLOURS) and axis not in panel.apart]
    if "q" in panel.keys:  # a centile chart for each combination of the others
        fitting = [axis for axis in several if axis == len(counts) and axis not in panel.apart]
    if several == fitting[:1]:
        return Overlay(panel, look)
    coloured = fitting[-1:] if "class" in panel.keys else fitting[:1]
    return Multiples(
        panel, look, [axis for axis in counts if axis in coloured or axis not in several]
    )
