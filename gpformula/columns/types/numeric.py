"""Columns that are read as floats: numbers, dates and durations."""

import re
from collections.abc import Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns.clock import from_days, to_days
from gpformula.columns.spelling.forms import DATES, DURATIONS, NUMBERS, PRESENT, Form
from gpformula.columns.spelling.survey import Survey
from gpformula.columns.types.cells import Cells
from gpformula.columns.zones import zone_named
from gpformula.errors import DataError, listing

TOTAL = re.compile(r"\s*(grand |sub-?)?(totals?|sum|average|mean):?\s*", re.IGNORECASE)
_SERIAL_ORIGIN = pd.Timestamp("1899-12-30")
# In days from that origin: 1908 to 2173. Smaller numbers are more likely years or counts.
_SERIALS = (3_000, 100_000)


@dataclass(frozen=True)
class NumberColumn:
    """A column of numbers.

    `decimal` is the decimal mark that the training text showed, if any. `binary` says that every
    training value was 0 or 1, so that booleans may stand for them.
    """

    name: str
    decimal: str | None = None
    binary: bool = False

    @property
    def _forms(self) -> Set[Form]:
        return NUMBERS | {Form.TRUTH} if self.binary else NUMBERS

    def display(self, values: Array) -> Array:
        """The values as a user expects to see them."""
        return np.asarray(values, np.float64)

    def number(self, value: Any) -> float:
        """One value given by the user, read as a new row would be."""
        cells = _checked_value(self.name, value, self._forms, "numbers")
        return _one(self.read_new(cells), self.name, value)

    def read(self, cells: Cells) -> Array:
        """Cells that training has checked, with NaN for missing values."""
        return cells.floats(other=self.decimal == ",")

    def read_new(self, cells: Cells) -> Array:
        """Check and read cells that training has not seen."""
        _check_new(cells, self._forms, "numbers")
        return replace(self, decimal=cells.survey.decimal_mark(self.decimal)).read(cells)


@dataclass(frozen=True)
class TimeColumn:
    """A column of dates, as days since 1970-01-01 UTC, or of durations, as days.

    `zone` is None for dates without a time zone, which are counted as if in UTC. `day_first` is the
    order of day and month that the training text showed, if any. `several_zones` says that the
    training times came in more than one zone or offset, and so have no one wall clock.
    """

    name: str
    duration: bool = False
    zone: str | None = None
    day_first: bool | None = None
    several_zones: bool = False

    def display(self, values: Array) -> pd.Index:
        """Days as timedeltas, or as datetimes in the training zone."""
        spans = from_days(np.atleast_1d(np.asarray(values, np.float64)))
        if self.duration:
            return pd.TimedeltaIndex(spans)
        times = pd.DatetimeIndex(spans.view("M8[us]"))
        return times.tz_localize("UTC").tz_convert(zone_named(self.zone)) if self.zone else times

    def number(self, value: Any) -> float:
        """One value given by the user. A date without a zone is taken in the training zone."""
        if self.duration and isinstance(value, str) and re.search("[A-Za-z:]", value):
            try:
                value = pd.Timedelta(value)
            except ValueError:
                raise DataError(f"{value!r} is not a duration, as {self.name!r} needs.") from None
        forms, noun = (DURATIONS, "durations") if self.duration else (DATES, "dates")
        cells = _checked_value(self.name, value, forms, noun)
        if self.zone is None or cells.survey.zones != {None}:
            return _one(self.read_new(cells), self.name, value)
        naive = replace(self, zone=None)
        local = naive.display(np.array([naive.number(value)])).tz_localize(
            zone_named(self.zone), ambiguous="NaT", nonexistent="shift_forward"
        )
        if local.hasnans:
            raise DataError(
                f"The time {value!r} for {self.name!r} occurs twice in {self.zone}, as the clocks "
                "go back. Add its offset from UTC."
            )
        return float(to_days(local.tz_convert(None).to_numpy())[0])

    def read(self, cells: Cells) -> Array:
        """Cells that training has checked, with NaN for missing values."""
        return cells.floats(other=self.day_first is False)

    def read_new(self, cells: Cells) -> Array:
        """Check and read cells that training has not seen."""
        if self.duration:
            _check_new(cells, DURATIONS, "durations")
            return self.read(cells)
        _check_new(cells, DATES, "dates")
        survey = cells.survey
        if survey.zones:
            check_zone(self.name, self.zone, survey.zone())
        return replace(self, day_first=survey.day_first(self.day_first)).read(cells)


def check_zone(name: str, trained: str | None, given: str | None) -> None:
    """Refuse times without a zone where training had one, and the reverse."""
    if trained and not given:
        raise DataError(
            f"Column {name!r} had the time zone {trained} in training, but these times have none. "
            f"Say which they are in, for example with .dt.tz_localize({trained!r})."
        )
    if given and not trained:
        raise DataError(
            f"Column {name!r} had no time zone in training, but these times are in {given}. "
            "Convert them to the training data's clock, then apply .dt.tz_localize(None)."
        )


def describe_strays(survey: Survey, expected: Set[Form]) -> str:
    """The values that are not of the expected forms, then their likely cause if there is one."""
    strays = PRESENT - expected
    count, values = survey.count(strays), survey.sample(strays)
    shown = listing(value if len(value) <= 40 else value[:37] + "..." for value in values[:5])
    text = f"{shown}{', ...' if len(values) > 5 else ''} in {count:,} row{'s' * (count != 1)}."
    if any(value.strip("\ufeff ") == survey.name for value in values):
        return f"{text} The header seems to be repeated among the rows."
    if any(TOTAL.fullmatch(value) for value in values):
        return f"{text} That looks like a row of totals."
    return text + _spelling_hint(survey, expected)


def serial_hint(name: str, value: object) -> str:
    """The cause and the cure, if a value that should be a date may be a spreadsheet's number."""
    try:
        days = float(str(value).replace(",", "."))
    except ValueError:
        return ""
    if not _SERIALS[0] <= days <= _SERIALS[1]:
        return ""
    return (
        f" A spreadsheet saves dates as such serial numbers, and {days:.10g} would be "
        f"{_SERIAL_ORIGIN + pd.Timedelta(days=int(days)):%Y-%m-%d}. Format the cells as dates, or "
        f"convert the numbers: pandas.to_datetime(data[{name!r}], unit='D', origin='1899-12-30')."
    )


def _spelling_hint(survey: Survey, expected: Set[Form]) -> str:
    numbers = survey.sample(NUMBERS) if expected == DATES else []
    if numbers and (hint := serial_hint(survey.name, numbers[0])):
        return hint
    if survey.counts[Form.BAD_DATE]:
        return (
            " A date must be in the calendar and have a four-digit year; for other "
            "spellings use pandas.to_datetime(..., format=...)."
        )
    if survey.counts[Form.DECORATED]:
        return " Units, currencies, percentages, brackets and bounds are not read."
    return ""


def _checked_value(name: str, value: Any, expected: Set[Form], noun: str) -> Cells:
    """An argument's value, whose faults are not those of a table's rows."""
    cells = Cells.of_one(name, value)
    if cells.survey.count(PRESENT - expected):
        raise DataError(
            f"Column {name!r} held {noun} in training, so it cannot take the value {value!r}."
            f"{_spelling_hint(cells.survey, expected)} Give a {noun.removesuffix('s')}."
        )
    return cells


def _check_new(cells: Cells, expected: Set[Form], noun: str) -> None:
    if cells.categorical and len(cells.distinct[1]):
        raise DataError(
            f"Column {cells.name!r} held {noun} in training, but is now a Categorical, which is "
            f"always a factor. Convert it to {noun}."
        )
    if cells.survey.count(PRESENT - expected):
        raise DataError(
            f"Column {cells.name!r} held {noun} in training, but now holds "
            f"{describe_strays(cells.survey, expected)} Give {noun} here too."
        )


def _one(floats: Array, name: str, value: Any) -> float:
    if not np.isfinite(floats[0]):
        raise DataError(f"The value for {name!r} must not be missing or infinite, as {value!r} is.")
    return float(floats[0])
