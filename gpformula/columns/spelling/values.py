"""The form and the numeric reading of each distinct value of a column of text or objects."""

import datetime as dt
import math
from collections.abc import Iterator
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns.clock import to_days
from gpformula.columns.spelling.dates import read_dates
from gpformula.columns.spelling.forms import Form, Readings
from gpformula.columns.spelling.numerals import is_decorated, read_numerals
from gpformula.columns.zones import zone_name

INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
SPREADSHEET_ERRORS = frozenset(
    {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}
)

_ABSENT = {"na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "missing", "-", "--", "—", ".", "?"}
_WORDS: dict[str, Readings] = {
    **dict.fromkeys(_ABSENT, Readings(Form.ABSENT, np.nan, np.nan)),
    "": Readings(Form.BLANK, np.nan, np.nan),
    "true": Readings(Form.TRUTH, 1.0, 1.0),
    "false": Readings(Form.TRUTH, 0.0, 0.0),
    **{
        sign + word: Readings(Form.WHOLE, float(f"{sign}inf"), float(f"{sign}inf"))
        for sign in ("", "+", "-")
        for word in ("inf", "infinity", "∞")
    },
}
_TYPOGRAPHY = str.maketrans(
    "\u00a0\u2007\u2009\u202f\u3000\u2212\u2013\u2019０１２３４５６７８９．，－＋",
    "     --'0123456789.,-+",
    INVISIBLE,
)
_SHAPE = str.maketrans("123456789", "0" * 9)


def kind_of(value_type: type) -> str:
    """The kind of a Python or NumPy type: boolean, number, date, period, duration or text."""
    if issubclass(value_type, bool | np.bool_):
        return "boolean"
    # NumPy counts its timedelta among the integers, so that test comes first.
    if issubclass(value_type, dt.timedelta | np.timedelta64):
        return "duration"
    if issubclass(value_type, Real | Decimal):
        return "number"
    if issubclass(value_type, pd.Period):
        return "period"
    return "date" if issubclass(value_type, dt.date | np.datetime64) else "text"


def read_values(values: Array) -> tuple[Array, Array, Array, frozenset[str | None]]:
    """The fields of `Readings`, as arrays, for an object array with no missing values."""
    forms = np.empty(len(values), np.int8)
    usual, other = np.empty(len(values)), np.empty(len(values))
    zones: set[str | None] = set()
    for where, readings in _pieces(values):
        forms[where], usual[where], other[where] = readings[:3]
        zones |= readings.zones
    return forms, usual, other, frozenset(zones)


def _pieces(values: Array) -> Iterator[tuple[Any, Readings]]:
    if set(map(type, values)) == {float}:
        floats = values.astype(np.float64)
        yield slice(None), Readings(Form.NUMBER, floats, floats)
        return
    is_text = np.array([isinstance(value, str) for value in values], bool)
    for position in np.flatnonzero(~is_text):
        yield position, _read_object(values[position])
    if is_text.any():
        positions = np.flatnonzero(is_text)
        for members, readings in _read_texts(values[positions]):
            yield positions[members], readings


def _read_texts(values: Array) -> Iterator[tuple[Array, Readings]]:
    """Read texts shape by shape: a million timestamps have one or two shapes between them."""
    tidy = [(text if text.isascii() else text.translate(_TYPOGRAPHY)).strip() for text in values]
    joined = "\0".join(tidy)
    if joined.count("\0") >= len(tidy):
        joined = "\0".join(text.replace("\0", "\ufffd") for text in tidy)
    shapes: dict[str, int] = {}
    codes = np.array(
        [shapes.setdefault(shape, len(shapes)) for shape in joined.translate(_SHAPE).split("\0")]
    )
    texts, order = np.array(tidy, dtype=object), np.argsort(codes, kind="stable")
    ends = np.cumsum(np.bincount(codes)).tolist()
    yield order, Readings(Form.TEXT, np.nan, np.nan)
    for shape, start, end in zip(shapes, [0, *ends], ends, strict=False):
        if readings := _read_word(shape):
            yield order[start:end], readings
        elif "0" in shape and len(shape) <= 80:
            members = order[start:end]
            if readings := _read_digits(shape, texts[members]):
                yield members, readings


def _read_word(word: str) -> Readings | None:
    # "None" is how Python prints a missing value, while "none" may well mean zero.
    if word == "None" or word in SPREADSHEET_ERRORS:
        return _WORDS["na"]
    return _WORDS.get(word.lower())


def _read_digits(shape: str, texts: Array) -> Readings | None:
    readings = read_numerals(shape, texts) or read_dates(shape, texts)
    if readings is None and is_decorated(shape):
        return Readings(Form.DECORATED, np.nan, np.nan)
    return readings


def _read_object(value: Any) -> Readings:
    if isinstance(value, pd.Period):
        value = value.start_time
    match kind_of(type(value)):
        case "boolean":
            return Readings(Form.TRUTH, float(value), float(value))
        case "number":
            try:
                number = float(value)
            except OverflowError:
                number = math.inf
            return Readings(Form.NUMBER, number, number)
        case "duration":
            days = float(to_days(np.array(pd.Timedelta(value).to_numpy())))
            return Readings(Form.DURATION, days, days)
        case "date":
            stamp = pd.Timestamp(value)
            days = float(to_days(np.array(stamp.to_datetime64())))
            form = Form.SWAPPABLE if stamp.day <= 12 else Form.DATE
            return Readings(form, days, days, frozenset({zone_name(stamp.tzinfo)}))
    return Readings(Form.DECORATED if isinstance(value, dt.time) else Form.TEXT, np.nan, np.nan)
