"""The one time axis: days since 1970-01-01 UTC."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from gpformula.arrays import Array

_MICROSECONDS_PER_DAY = 86_400_000_000


def to_days(times: Array) -> Array:
    """NumPy datetimes or timedeltas as days; an instant gives one float in every resolution."""
    unit, _ = np.datetime_data(times.dtype)
    per_day = np.timedelta64(1, "D") // np.timedelta64(1, unit)  # type: ignore[call-overload]
    whole, ticks = np.divmod(times.view(np.int64), per_day)
    return np.where(np.isnat(times), np.nan, whole + ticks / per_day)


def from_days(days: Array) -> Array:
    """Days as NumPy timedeltas, to the microsecond."""
    known = np.isfinite(days)
    whole, part = np.divmod(np.where(known, days, 0.0), 1.0)
    ticks = whole.astype(np.int64) * _MICROSECONDS_PER_DAY
    ticks += np.rint(part * _MICROSECONDS_PER_DAY).astype(np.int64)
    return np.where(known, ticks.view("m8[us]"), np.timedelta64("NaT", "us"))


def zone_name(zone: dt.tzinfo | None) -> str | None:
    """A name from which `zone_named` rebuilds the zone; "UTC" for a zone that has none."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if name := re.search(r"zoneinfo/([\w/+-]+)", repr(zone)):
        return name[1]
    offset = zone.utcoffset(None)
    return offset_name(round(offset.total_seconds() / 60) if offset else 0)


def offset_name(minutes: int) -> str:
    """The name of the zone at a fixed offset from UTC."""
    hours, rest = divmod(abs(minutes), 60)
    return f"{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}" if minutes else "UTC"


def zone_named(name: str) -> dt.tzinfo:
    zone: dt.tzinfo = pd.DatetimeTZDtype(tz=name).tz
    return zone
