"""Each basis's correlation against that of the kernel it stands for."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpformula.arrays import Array
from gpformula.columns import TimeColumn
from gpformula.design.fields import FieldBlock, term_of
from gpformula.design.fields.forms import gp_factors
from gpformula.design.inputs.summary import column_of
from gpformula.errors import Error
from gpformula.kernels import Sphere
from gpformula.results.fitted import Fitted
from gpformula.results.plots.figures import figure_of, given_axes, new_figure
from gpformula.results.plots.style import COLOURS, PLAIN, add_legend, dress, short

_QUANTITY = "Covariance / sdgp²"


@dataclass(frozen=True, eq=False)
class _Transect:
    title: str
    along: str
    distance: Array
    exact: Array
    approximate: Array


def _transects(fitted: Fitted) -> Iterator[_Transect]:
    """A field has no basis, and so its two curves are the same."""
    design = fitted.design
    for at, block in enumerate(design.blocks):
        if (term := term_of(block)) is None:
            continue
        # Of levels with their own length-scales, the median one stands for all.
        values = {name: np.median(x) for name, x in term.by_copy(fitted.typical).items()}
        axes = ((k, *each) for k in gp_factors(design, at) for each in enumerate(k.axes))
        for kernel, axis, name in axes:
            distance, features, exact = kernel.transect(axis, values)
            if isinstance(block, FieldBlock):
                size = f"{block.neighbours} neighbours" if block.neighbours else "exact"
                approximate = exact
            else:
                size = f"k={kernel.k[axis]}" + f", c={kernel.c[axis]:.3g}" * kernel.bounded
                approximate = kernel.covariance_of(kernel.functions(features), values)
            is_time = isinstance(column_of(design.schema, name), TimeColumn)
            unit = " (km)" if isinstance(kernel, Sphere) else " (days)" * is_time
            yield _Transect(f"{block.name}: {size}", name + unit, distance, exact, approximate)


def _draw(ax: Axes, transect: _Transect, legend: bool) -> None:
    handles = [
        *ax.plot(transect.distance, transect.exact, color="black", linestyle="--", zorder=3),
        *ax.plot(transect.distance, transect.approximate, color=COLOURS[4], linewidth=2.5),
    ]
    dress(ax, f"Distance in {transect.along}", _QUANTITY)
    ax.set_title(short(transect.title, 44), fontsize=9, **PLAIN)
    if legend:
        add_legend(ax, handles, ["exact", "approximate"], loc="upper right")


def _overlay(ax: Axes, transects: list[_Transect]) -> None:
    """The inputs differ in unit, so each distance is a share of its own longest."""
    handles = []
    for at, each in enumerate(transects):
        share, colour = each.distance / each.distance[-1], COLOURS[at % len(COLOURS)]
        handles += ax.plot(share, each.approximate, color=colour, alpha=0.6, linewidth=2.5)
        ax.plot(share, each.exact, color=colour, linestyle="--", linewidth=1)
    labels = [f"{each.title}; {each.along} to {each.distance[-1]:.4g}" for each in transects]
    add_legend(ax, handles, labels, "approximate (solid), exact (dashed)", loc="upper right")
    ax.set_ylim(top=1.2 + 0.13 * len(transects))
    dress(ax, "Distance, as a share of the longest shown", _QUANTITY)


def plot_covariances(fitted: Fitted, ax: object) -> Figure:
    transects = list(_transects(fitted))
    if not transects:
        raise Error("The model has no gp() term, so no covariance is approximated.")
    if ax is None:
        columns = 2 if len(transects) == 4 else min(len(transects), 3)
        rows = ceil(len(transects) / columns)
        figure = new_figure(max(3.8 * columns, 5.0), max(3.0 * rows, 3.4))
        axes = [figure.add_subplot(rows, columns, at + 1) for at in range(len(transects))]
    else:
        axes = given_axes(ax)
        figure = figure_of(axes[0])
    if len(axes) < len(transects):
        _overlay(axes[0], transects)
        return figure
    for at, transect in enumerate(transects):
        _draw(axes[at], transect, legend=not at)
    return figure
