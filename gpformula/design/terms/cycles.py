"""Which cycles follow the wall clock, and not elapsed time."""

import math

import numpy as np

from gpformula.columns import TimeColumn, WallClock
from gpformula.design.draft import Draft
from gpformula.errors import warn

# Relative. It lets 0.0417 stand for an hour, and tells a sidereal day (0.9973) from a day.
_TOLERANCE = 1e-3
# In days, five weeks. A longer cycle is not one of the clock, and an hour is nothing to it.
_LONGEST = 35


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
