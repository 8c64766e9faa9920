"""Each parameter's density, and its trace where there were chains."""

from collections.abc import Iterable
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpformula.arguments import flag
from gpformula.arrays import Array
from gpformula.errors import Error, listing, suggestion
from gpformula.results.fitted import Fitted
from gpformula.results.intervals import summarise_draws
from gpformula.results.plots.densities import bandwidth, density
from gpformula.results.plots.figures import figure_of, given_axes, new_figure
from gpformula.results.plots.style import (
    COLOURS,
    GREY,
    NOTE,
    PLAIN,
    add_legend,
    add_note,
    dress,
    short,
)
from gpformula.results.terms import terms_of

_MOST, _MOST_ASKED = 12, 60


def _chosen(fitted: Fitted, labels: Iterable[str] | None) -> tuple[list[str], str]:
    """The labels to draw, and a note on any that are not."""
    every = fitted.reported
    if labels is None:
        free = [label for label, draws in every.items() if np.ptp(draws) > 0] or list(every)
        most = _MOST if fitted.posterior.markov else 2 * _MOST
        # Coefficients can run to hundreds, and mix more easily than the hyperparameters do.
        hypers = {each.label for each in fitted.design.space.hypers}
        kept = set(sorted(free, key=lambda label: label not in hypers)[:most])
        note = f"{most} of {len(free):,} parameters; choose others with labels=."
        return [label for label in free if label in kept], note * (len(free) > most)
    if not isinstance(labels, Iterable):
        raise Error(f"labels takes a parameter's label or a list of labels, not {labels!r}.")
    asked = [labels] if isinstance(labels, str) else list(dict.fromkeys(labels))
    for label in asked:
        if label not in every:
            raise Error(
                f"The model has no parameter {label!r}.{suggestion(str(label), every)} "
                f"It has {listing(every, 30)}."
            )
    if not 0 < len(asked) <= _MOST_ASKED:
        raise Error(f"labels must name from 1 to {_MOST_ASKED} parameters, not {len(asked)}.")
    return asked, ""


def _draw_density(ax: Axes, label: str, draws: Array) -> None:
    low, high = np.quantile(draws, [0.001, 0.999])
    if high - low > 1e-11 * abs(high):
        x, height = density(draws, low, high, 1.3 * bandwidth(draws))
        ax.fill_between(x, height, color=COLOURS[0], alpha=0.22, linewidth=0)
        ax.plot(x, height, color=COLOURS[0])
    else:
        ax.axvline(low, color=COLOURS[0])
    dress(ax)
    ax.set_title(short(label, 40), loc="left", fontsize=9, **PLAIN)
    ax.set(yticks=[], ylim=(0, None))
    ax.spines["left"].set_visible(False)
    ax.locator_params(axis="x", nbins=5)
    ax.tick_params(labelsize=8)


def _with_traces(fitted: Fitted, labels: list[str]) -> Figure:
    figure = new_figure(9.0, 1.25 * len(labels) + 0.8)
    grid = figure.subplots(len(labels), 2, width_ratios=[1, 2], squeeze=False)
    for (left, right), label in zip(grid, labels, strict=True):
        _draw_density(left, label, fitted.reported[label])
        for at, chain in enumerate(fitted.posterior.by_chain(fitted.reported[label])):
            right.plot(chain, color=COLOURS[at % len(COLOURS)], linewidth=0.5, alpha=0.7)
        dress(right, "Draw" * (label == labels[-1]))
        right.margins(x=0)
        right.tick_params(labelsize=8)
    if 1 < len(lines := grid[0, 1].lines) <= len(COLOURS):
        names = [f"chain {at}" for at in range(len(lines))]
        add_legend(
            grid[0, 1],
            lines,
            names,
            ncols=min(len(lines), 4),
            loc="lower right",
            bbox_to_anchor=(1, 1),
            borderaxespad=0,
            borderpad=0,
        )
    return figure


def _densities_only(fitted: Fitted, labels: list[str]) -> Figure:
    columns = 2 if len(labels) == 4 else min(len(labels), 3)
    rows = ceil(len(labels) / columns)
    figure = new_figure(3.1 * columns + 0.4, 1.6 * rows + 0.6)
    for at, label in enumerate(labels):
        _draw_density(figure.add_subplot(rows, columns, at + 1), label, fitted.reported[label])
    return figure


def plot_parameters(fitted: Fitted, labels: Iterable[str] | None) -> Figure:
    chosen, note = _chosen(fitted, labels)
    figure = (_with_traces if fitted.posterior.markov else _densities_only)(fitted, chosen)
    if note:
        figure.suptitle(note, x=0.01, ha="left", **NOTE)
    return figure


def _coefficients(fitted: Fitted) -> tuple[list[str], str]:
    """The linear ones but the intercepts, whose scale is another; failing those, all parameters."""
    design = fitted.design
    linear = {term.name for term in terms_of(design).values() if term.kind == "linear"}
    own = (each for block in design.blocks for each in getattr(block, "coefficients", ()))
    labels = [each.label for each in own if each.term in linear] or list(fitted.reported)
    note = f"The first {_MOST_ASKED} of {len(labels):,}; choose others with labels=."
    return labels[:_MOST_ASKED], note * (len(labels) > _MOST_ASKED)


def plot_coefficients(
    fitted: Fitted, labels: Iterable[str] | None, prob: float, ax: object, note: bool
) -> Figure:
    chosen, cut = _coefficients(fitted) if labels is None else _chosen(fitted, labels)
    draws, rows = np.column_stack([fitted.reported[x] for x in chosen]), np.arange(len(chosen))
    outer, notes = summarise_draws(draws, prob), [f"Means, with {100 * prob:g}% intervals."]
    axes = new_figure(6.0, 1.3 + 0.3 * len(rows)).subplots() if ax is None else given_axes(ax)[0]
    axes.hlines(rows, outer["lower"], outer["upper"], color=COLOURS[0], linewidth=1.3)
    if prob > 0.5:
        inner = summarise_draws(draws, 0.5)
        axes.hlines(rows, inner["lower"], inner["upper"], color=COLOURS[0], linewidth=3.5)
        notes = [f"Means, with 50% and {100 * prob:g}% intervals."]
    axes.plot(outer["estimate"], rows, "o", color=COLOURS[0], markerfacecolor="white")
    axes.axvline(0, color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    texts = [x if len(x) <= 36 else x.replace(":", ":\n", 1) for x in chosen]
    axes.set_yticks(rows, texts, fontsize=9, **PLAIN)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    dress(axes, "Estimate")
    add_note(axes, [*notes, *filter(None, [cut])] * flag("note", note))
    return figure_of(axes)
