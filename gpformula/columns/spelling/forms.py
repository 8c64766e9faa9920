"""The ways in which one value can be written."""

from enum import IntEnum, auto
from typing import NamedTuple

from gpformula.arrays import Array


class Form(IntEnum):
    """What a value says about its column, taken alone."""

    BLANK = auto()
    ABSENT = auto()  # "n/a": missing among numbers and dates, a level in a factor
    TRUTH = auto()
    TEXT = auto()

    NUMBER = auto()  # a number that is not text
    WHOLE = auto()  # "12", "1 200"
    POINT = auto()  # "12.5"
    POINT_THREE = auto()  # "0.125": three decimals, which thousands could be mistaken for
    POINT_GROUPED = auto()  # "1,234.5", "1,234,567"
    POINT_UNCLEAR = auto()  # "1.234"
    COMMA = auto()
    COMMA_THREE = auto()
    COMMA_GROUPED = auto()
    COMMA_UNCLEAR = auto()
    DECORATED = auto()  # "12%", "$5", "<0.1", "3 kg"

    DATE = auto()
    SWAPPABLE = auto()  # a date object whose day could be a month
    SEASON = auto()  # "2010-11": November 2010, or 2010 to 2011
    DAY_FIRST = auto()
    MONTH_FIRST = auto()
    DATE_UNCLEAR = auto()  # "01/02/2024"
    BAD_DATE = auto()  # "31/02/2024", "01/02/24"
    DURATION = auto()


POINTS = frozenset({Form.POINT, Form.POINT_THREE, Form.POINT_GROUPED})
COMMAS = frozenset({Form.COMMA, Form.COMMA_THREE, Form.COMMA_GROUPED})
FRACTIONS = POINTS | COMMAS | {Form.POINT_UNCLEAR, Form.COMMA_UNCLEAR}
NUMBERS = FRACTIONS | {Form.NUMBER, Form.WHOLE}
DATES = frozenset(
    {Form.DATE, Form.SWAPPABLE, Form.SEASON, Form.DAY_FIRST, Form.MONTH_FIRST, Form.DATE_UNCLEAR}
)
DURATIONS = frozenset({Form.DURATION})
PRESENT = frozenset(Form) - {Form.BLANK, Form.ABSENT}


class Readings(NamedTuple):
    """Values with their forms.

    `usual` takes a point as the decimal mark and the day before the month; `other` takes a comma,
    and the month first. They differ only for the unclear forms. `zones` names the time zones met,
    with None for a date that has none.
    """

    forms: Array | Form
    usual: Array | float
    other: Array | float
    zones: frozenset[str | None] = frozenset()
