"""How much of its range, or of its cycle, an input really covers; and values that lie far out."""

import re
from collections.abc import Iterator

import numpy as np

from gpformula.arrays import Array

# An input is taken to occupy as much of its range as this many equal cells need to cover it.
_CELLS = 40
# A range up to this many times what is occupied is ordinary: a lognormal income's is 2 to 3 times.
_ORDINARY_SPARSENESS = 4.0
# A cycle seen over three quarters of its length shows this much less than its whole amplitude.
_ORDINARY_SHORTFALL = 1.25
# Under a tenth of a cycle says nothing more of its amplitude than a tenth does.
_LEAST_ARC = 0.1
#: With fewer rows, the gaps between one level's phases may well be chance.
LEAST_OWN_ROWS = 12
# How far a code lies from the other values, in their ranges: any value, and one such as 99 or -999.
_FAR, _FAR_FOR_NINES = 10.0, 3.0
_NINES = re.compile(r"-?9\.?9[9.]*[789]?")
_MOST_CODES, _LEAST_OTHERS = 3, 4


def _distinct(x: Array) -> Array:
    """Sorted, without the values that differ from the one before by rounding alone."""
    values = np.unique(x)
    return values[np.r_[True, np.diff(values) > 1e-13 * np.abs(values[1:])]]


def occupied_length(x: Array) -> float:
    """The length of the range of `x` without its long gaps.

    Every gap is cut to one cell, whose width is such that `_CELLS` of them make up the length.
    With few values the cells are half as many as the gaps, so that no close pair decides.
    """
    gaps = np.diff(_distinct(x))
    cells = min(_CELLS, len(gaps) / 2)
    if cells <= 1 or gaps.max() * cells <= gaps.sum():
        return float(np.ptp(x))
    gaps = np.sort(gaps)
    # With the j longest gaps cut, a cell is the sum of the others over the cells left to them.
    cut = np.arange(int(np.ceil(cells)))
    widths = np.cumsum(gaps)[-1 - cut] / (cells - cut)
    return float(cells * widths.min())


def working_extent(extent: float, occupied: float) -> float:
    """The length that a term's finest expected detail is a fixed share of.

    It is `extent` for an ordinary spread of inputs, and moves smoothly to `occupied` beyond that.
    """
    ratio = extent / occupied
    return extent / float(np.clip((ratio / _ORDINARY_SPARSENESS) ** 2, 1, max(ratio, 1)))


def longest_gap(turns: Array) -> tuple[float, float, float]:
    """The start and length of the longest gap between phases, and the median gap, in turns."""
    phases = np.unique(np.round(turns % 1, 9) % 1)
    gaps = np.diff(phases, append=phases[0] + 1)
    return float(phases[gaps.argmax()]), float(gaps.max()), np.sort(gaps)[(len(gaps) - 1) // 2]


def amplitude_shortfall(turns: Array) -> float:
    """How many times smaller a cycle's sd can look at these phases than it is; 1 if all are seen.

    The worst case is a cosine seen about its peak, over all but the longest gap between phases.
    """
    _, length, spacing = longest_gap(turns)
    arc = max(1 - length + spacing, _LEAST_ARC)
    variance = (1 + np.sinc(2 * arc)) / 2 - np.sinc(arc) ** 2
    return max(1.0, float(np.sqrt(0.5 / variance)) / _ORDINARY_SHORTFALL)


def _trimmings(count: int) -> Iterator[tuple[int, int]]:
    """Spans of the sorted values that leave out a few at either end, the most first."""
    for out in range(min(_MOST_CODES, count - _LEAST_OTHERS), 0, -1):
        yield from ((below, count - out + below) for below in range(out + 1))


def usual_range(x: Array) -> tuple[float, float] | None:
    """The range of the other values, if a few lie so far out that they look like codes."""
    values = _distinct(x)
    for start, stop in _trimmings(len(values)):
        low, high = values[start], values[stop - 1]
        far = np.r_[values[:start], values[stop:]]
        least = [_FAR_FOR_NINES if _NINES.fullmatch(f"{each:.12g}") else _FAR for each in far]
        if (np.maximum(low - far, far - high) > np.multiply(least, high - low)).all():
            # Values merged with the highest by `_distinct` belong to the range.
            return float(low), float(x[x < values[stop]].max() if stop < len(values) else x.max())
    return None
