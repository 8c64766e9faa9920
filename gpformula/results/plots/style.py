"""Colours, and text that is drawn as it was written."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from gpformula.arrays import Array

#: Okabe and Ito's palette for colour-blind readers, with the faint yellow last.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
GREY = "#555555"
#: Keeps a `$` in a user's name from starting mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
NOTE: dict[str, Any] = {"fontsize": 8, "color": GREY, **PLAIN}

_NOTE_LETTERS_PER_INCH = 15
_LABEL_LETTERS = 36
#: In inches: the width of a legend's entry without its text, and the height of a line.
_LEGEND_KEY, _LEGEND_LINE = 0.6, 0.19


def wrapped(sentences: Sequence[str], inches: float) -> str:
    """With no line broken inside "name = value"."""
    text = " ".join(sentences).replace(" = ", "\0=\0").replace("% ", "%\0")
    return fill(text, max(int(inches * _NOTE_LETTERS_PER_INCH), 20)).replace("\0", " ")


def width_of(ax: Axes) -> float:
    return float(ax.bbox.width / ax.figure.dpi)


def short(label: str, letters: int = _LABEL_LETTERS) -> str:
    return fill(label, letters, break_on_hyphens=False) if len(label) > letters else label


def dress(ax: Axes, x: str = "", y: str = "") -> None:
    ax.set_xlabel(short(x, 2 * _LABEL_LETTERS), **PLAIN)
    ax.set_ylabel(short(y), **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)


def add_note(ax: Axes, sentences: Sequence[str], inches: float | None = None) -> None:
    if sentences:
        ax.set_title(wrapped(sentences, inches or width_of(ax)), loc="left", **NOTE)


def add_legend(
    owner: Any, handles: Sequence[Artist], labels: Sequence[str], title: str = "", **options: Any
) -> None:
    # Labels go in afterwards, since matplotlib may skip those that start with an underscore.
    legend = owner.legend(
        handles, ["label"] * len(labels), frameon=False, fontsize=9, title_fontsize=9, **options
    )
    legend.set_title(title)
    legend.get_title().set(**PLAIN)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN)


def add_legend_above(
    ax: Axes, handles: Sequence[Artist], labels: Sequence[str], title: str
) -> None:
    """Inside the axes, in room that is made for it above all that is drawn."""
    entry = _LEGEND_KEY + max(map(len, labels)) / _NOTE_LETTERS_PER_INCH
    columns = int(np.clip(width_of(ax) // entry, 1, len(labels)))
    add_legend(ax, handles, labels, title, loc="upper center", ncols=columns, borderaxespad=0)
    inches = _LEGEND_LINE * (bool(title) + -(-len(labels) // columns)) + 0.1
    share = min(inches * ax.figure.dpi / ax.bbox.height, 0.6)
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(*scale.inverted().transform(np.array([low, low + (high - low) / (1 - share)])))


def use_log_scale(ax: Axes, which: str) -> None:
    """On "x" or "y", with ticks that are written as plain numbers."""
    getattr(ax, f"set_{which}scale")("log", nonpositive="clip")
    axis: Axis = getattr(ax, f"{which}axis")
    decades = np.ptp(np.log10(np.abs(axis.get_view_interval())))
    steps = (1, 2, 5) if decades < 2.5 else (1, 3) if decades < 4 else (1,)
    axis.set_major_locator(MaxNLocator(6) if decades < 0.8 else LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def label_levels(ax: Axes, labels: Sequence[str], inches: float) -> None:
    """Ticks at 0, 1, ...: as many as there is room for, turned if they would touch."""
    step = int(np.ceil(len(labels) / (inches * 7)))
    shown = [text if len(text) <= 40 else text[:39] + "…" for text in labels[::step]]
    options: dict[str, Any] = {}
    if (max(map(len, shown)) + 1) * len(shown) > 11 * inches:
        slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor", "fontsize": 9}
        options = slanted if len(shown) < 3 * inches else {"rotation": 90, "fontsize": 8}
    ax.set_xticks(range(0, len(labels), step), shown, **options, **PLAIN)
    ax.set_xlim(-0.6, len(labels) - 0.4)


def coordinates(values: pd.Index) -> Array:
    """Numbers as they are, dates by their own zone's clock, and durations in days."""
    if isinstance(values, pd.DatetimeIndex):
        return values.tz_localize(None).to_numpy()
    if isinstance(values, pd.TimedeltaIndex):
        return (values / pd.Timedelta(days=1)).to_numpy()
    return values.to_numpy(dtype=float)


def format_dates(axis: Axis, period: float | None = None, ticks: int = 8) -> None:
    """One week is labelled by weekday and one year by month, whichever week or year it is."""
    if period == 7:
        axis.set_major_locator(dates.DayLocator())
        axis.set_major_formatter(dates.DateFormatter("%a"))
    elif period and 365 <= period <= 366:
        axis.set_major_locator(dates.MonthLocator(range(1, 13, 2 if ticks > 5 else 4)))
        axis.set_major_formatter(dates.DateFormatter("%b"))
    else:
        locator = dates.AutoDateLocator(minticks=2 if ticks < 6 else 3, maxticks=ticks)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
