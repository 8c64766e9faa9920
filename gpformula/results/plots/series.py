"""How a panel's rows divide among small multiples and colours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.results.panel import Dimension, Panel


def axis_title(dimension: Dimension) -> str:
    in_days = dimension.continuous and isinstance(dimension.shown, pd.TimedeltaIndex)
    return f"{dimension.name} (days)" if in_days else dimension.name


@dataclass(frozen=True, eq=False)
class Series:
    """The rows of a panel, and the observed rows, at one value of each of some dimensions."""

    label: str
    rows: Array
    seen: Array

    def within(self, other: "Series") -> "Series":
        return Series(self.label, self.rows & other.rows, self.seen & other.seen)


def split(panel: Panel, axes: Sequence[int], most: int) -> tuple[list[Series], int]:
    """The first `most` combinations of these dimensions that occur, and how many there are."""
    at, dimensions = panel.observed.at, [panel.dimensions[axis] for axis in axes]
    places, labels = panel.places[:, list(axes)], [each.labels for each in dimensions]
    found, series = np.unique(places, axis=0), []
    for place in found[:most]:
        seen = np.ones(len(at[0]) if at else 0, dtype=bool)
        for axis, position in zip(axes, place, strict=True):
            if axis < len(at):
                seen &= at[axis] == position
        label = ", ".join(texts[position] for texts, position in zip(labels, place, strict=True))
        series.append(Series(label, (places == place).all(axis=1), seen))
    return series, len(found)


def title_of(panel: Panel, axes: Sequence[int]) -> str:
    return ", ".join(panel.dimensions[axis].name for axis in axes)


def cut_note(shown: int, total: int, title: str) -> list[str]:
    if shown == total:
        return []
    return [f"The first {shown} of {total:,} by {title}; .data has them all."]
