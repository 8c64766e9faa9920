"""Dates written as text."""

import re

import numpy as np

from gpformula.arrays import Array
from gpformula.columns.spelling.forms import Form, Readings
from gpformula.columns.zones import offset_name

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = (
    "(?P<name>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_YEAR = "(?P<year>0000|00)"
_TIME = (
    "(?:(?:t|,? +)(?P<hour>00?):(?P<minute>00)(?::(?P<second>00)(?:[.,](?P<fraction>0{1,9})0*)?)?"
    "(?: ?(?P<half>[ap])m)?"
    " ?(?P<zone>z|utc|gmt|(?P<sign>[+-])(?P<hours_off>00)(?::?(?P<minutes_off>00))?)?)?"
)
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE | re.ASCII)
    for pattern in (
        r"(?P<year>0000)(?P<gap>[-/.])(?P<month>00?)(?P=gap)(?P<day>00?)" + _TIME,
        r"(?P<year>0000)-(?P<month>00)",
        rf"(?P<day>00?)(?P<gap>[-/.]|\. )(?P<either>00?)(?P=gap){_YEAR}" + _TIME,
        f"{_WEEKDAY}{_DAY}[ /-]?{_NAME},?[ /-]?{_YEAR}" + _TIME,
        f"{_WEEKDAY}{_NAME}[ /-]{_DAY},?[ /-]{_YEAR}" + _TIME,
        f"{_NAME}[ /-](?P<year>0000)",
    )
]
_DATE_LIKE = re.compile(r"(?:0000-00-00|00?/00?/0000)[T ]|0000(?:00){2}T00|0000-W00-0")
_NANOSECONDS_PER_DAY = 86_400 * 10**9


class _Fields:
    """The numeric fields of texts of one shape, cut from the same positions in each."""

    def __init__(self, match: re.Match[str], texts: Array) -> None:
        self.match = match
        self.words = {name: text.lower() for name, text in match.groupdict().items() if text}
        letters = np.frombuffer("".join(texts).encode("ascii"), np.uint8)
        self.letters = letters.reshape(len(texts), -1)

    def __getitem__(self, name: str) -> Array:
        values = np.zeros(len(self.letters), np.int64)
        if name in self.words:
            for position in range(*self.match.span(name)):
                values = 10 * values + (self.letters[:, position] - ord("0"))
        return values


def read_dates(shape: str, texts: Array) -> Readings | None:
    """Read texts that share one shape (their digits replaced by 0); None if it is no date's."""
    match = next(filter(None, (spelling.fullmatch(shape) for spelling in _SPELLINGS)), None)
    if match is None:
        return Readings(Form.BAD_DATE, np.nan, np.nan) if _DATE_LIKE.match(shape) else None
    if len(match["year"]) == 2:
        return Readings(Form.BAD_DATE, np.nan, np.nan)

    fields = _Fields(match, texts)
    words, year = fields.words, fields["year"]
    nanoseconds, valid, zones = _time_of_day(fields)
    day = fields["day"] if "day" in words else np.ones_like(year)
    if "name" in words:
        month = np.full_like(year, _MONTHS.index(words["name"][:3]) + 1)
    else:
        month = fields["either" if "either" in words else "month"]
    usual = np.where(valid, _days(year, month, day, nanoseconds), np.nan)

    if "either" in words:
        other = np.where(valid, _days(year, day, month, nanoseconds), np.nan)
        forms = np.select(
            [np.isnan(usual) & np.isnan(other), np.isnan(other), np.isnan(usual), day == month],
            [Form.BAD_DATE, Form.DAY_FIRST, Form.MONTH_FIRST, Form.DATE],
            Form.DATE_UNCLEAR,
        )
        usual = np.where(np.isnan(usual), other, usual)
        return Readings(forms, usual, np.where(np.isnan(other), usual, other), zones)
    if shape == "0000-00":
        season = month == (year + 1) % 100
        forms = np.select([np.isnan(usual), season], [Form.TEXT, Form.SEASON], Form.DATE)
    else:
        forms = np.where(np.isnan(usual), Form.BAD_DATE, Form.DATE)
    return Readings(forms, usual, usual, zones)


def _time_of_day(fields: _Fields) -> tuple[Array, Array, frozenset[str | None]]:
    """Nanoseconds from midnight UTC, whether the clock can show that time, and the zones."""
    words = fields.words
    hour, minute, second = fields["hour"], fields["minute"], fields["second"]
    end_of_day = (hour == 24) & (minute + second == 0)
    valid = ((hour < 24) | end_of_day) & (minute < 60) & (second <= 60)
    if "half" in words:
        valid &= hour <= 12
        hour = hour % 12 + (12 if words["half"] == "p" else 0)
    offset = 60 * fields["hours_off"] + fields["minutes_off"]
    valid &= offset < 24 * 60
    if words.get("sign") == "-":
        offset = -offset
    zones: frozenset[str | None] = frozenset({None})
    if "zone" in words:
        zones = frozenset(offset_name(int(minutes)) for minutes in np.unique(offset[valid]))
    fraction = fields["fraction"] * 10 ** (9 - len(words.get("fraction", "")))
    return ((60 * hour + minute - offset) * 60 + second) * 10**9 + fraction, valid, zones


def _days(year: Array, month: Array, day: Array, nanoseconds: Array) -> Array:
    """Days since 1970, or NaN where the calendar has no such date."""
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    start = months.astype("M8[D]").view(np.int64)
    length = (months + 1).astype("M8[D]").view(np.int64) - start
    exists = (year > 0) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= length)
    carry, rest = np.divmod(nanoseconds, _NANOSECONDS_PER_DAY)
    return np.where(exists, (start + day - 1 + carry) + rest / _NANOSECONDS_PER_DAY, np.nan)
