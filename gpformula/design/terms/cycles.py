"""Cycles: which follow the wall clock, where they close, and how much of them the rows show."""

import math

import numpy as np

from gpformula.arrays import Array, runs
from gpformula.columns import TimeColumn, WallClock
from gpformula.design.draft import Draft
from gpformula.design.inputs.coverage import LEAST_OWN_ROWS, amplitude_shortfall
from gpformula.design.inputs.quantities import FromOnset
from gpformula.errors import warn

# Relative. It lets 0.0417 stand for an hour, and tells a sidereal day (0.9973) from a day.
_TOLERANCE = 1e-3
# In days, five weeks. A longer cycle is not one of the clock, and an hour is nothing to it.
_LONGEST = 35
# The usual lengths of a cycle: of the calendar and the clock, of an angle, and of a share.
_LENGTHS = (7, 12, 24, 48, 52, 60, 96, 168, 365, 1440, 86400, 360, 2 * math.pi, 1, 100)
_QUARTERS = 4
# With more steps than this in a cycle, it hardly matters whether its ends are one step apart.
_FINE = 50


def wall_clock(draft: Draft, key: str, period: float) -> WallClock | None:
    """The clock that a cycle in the input `key` follows, or None for elapsed time.

    The input must be a time with a zone, or such a time shifted and scaled. The period must be
    whole days, or go a whole number of times into one.
    """
    feature, rows = draft.inputs[key], draft.source.rows
    column = draft.schema.numbers[feature.numbers[0]]
    if len(set(feature.numbers)) > 1 or not isinstance(column, TimeColumn) or not column.zone:
        return None
    days, x = rows.numbers[column.name], feature.evaluate(rows)
    if isinstance(feature, FromOnset):
        days, x = days[x > feature.onset], x[x > feature.onset]
    first, last = days.argmin(), days.argmax()
    if x[last] == x[first]:
        return None
    unit = float((days[last] - days[first]) / (x[last] - x[first]))
    shift, length = float(days[first] - unit * x[first]), abs(period * unit)
    ratio = max(length, 1 / length)
    whole = round(length) <= _LONGEST and math.isclose(ratio, round(ratio), rel_tol=_TOLERANCE)
    if not whole or not np.allclose(shift + unit * x, days, rtol=0, atol=1e-6):
        return None
    if column.several_zones:
        name = column.name
        warn(
            f"The times in {name!r} come in several zones or offsets, so their cycle follows UTC. "
            f"For a local clock, name its zone: pandas.to_datetime(data[{name!r}], utc=True)"
            ".dt.tz_convert('Europe/Berlin'), or 'UTC' to keep this."
        )
    fixed = column.zone == "UTC" or column.zone[0] in "+-"
    return None if fixed else WallClock(column.zone, shift, unit)


def usual_ends(x: Array) -> tuple[float, float, bool]:
    """The ends of the cycle that these values fill, and whether that is in doubt.

    Months from 1 to 12 name the parts of a cycle, which so closes half a step beyond each end.
    Hours from 0 to 24 have its ends among them, as measurements nearly do.
    """
    values = np.unique(x)
    low, high, gaps = float(values[0]), float(values[-1]), np.diff(values)
    step = float(gaps[gaps > 1e-9 * (high - low)].min())
    if not np.allclose(gaps / step, np.round(gaps / step), rtol=0, atol=0.02):
        return low, high, False
    step = (high - low) / round((high - low) / step)
    if np.isclose(high - low + step, (*_LENGTHS, _QUARTERS), rtol=1e-3 * step / (high - low)).any():
        return low - step / 2, high + step / 2, False
    closed = low in (0, -high) and np.isclose(high - low, _LENGTHS, rtol=_TOLERANCE).any()
    return low, high, not closed and high - low < _FINE * step


def shortfalls(turns: Array, codes: Array, levels: int) -> Array:
    """Per level, how many times larger its cycle may be than its rows show. Code -1 is left out.

    A level with few rows has gaps by chance, and takes the figure of all levels together.
    """
    if not (counted := codes >= 0).any():
        return np.ones(levels)
    found = np.full(levels, amplitude_shortfall(turns[counted]))
    for level, own in runs(codes) if levels > 1 else ():
        if level >= 0 and len(own) >= LEAST_OWN_ROWS:
            found[level] = amplitude_shortfall(turns[own])
    return found
