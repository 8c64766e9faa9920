"""Numbers written as text."""

import re

import numpy as np

from gpformula.arrays import Array
from gpformula.columns.spelling.forms import Form, Readings


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    fraction = f"[{decimal}]0*"
    plain = f"(?:0+(?:{fraction})?|[{decimal}]0+)(?:[eE][+-]?0+)?"
    lakhs = "|0{1,2}(?:,00)+,000" if group == "," else ""
    grouped = f"(?:0{{1,3}}(?:[ ']000)+|0{{1,3}}(?:[{group}]000)+{lakhs})(?:{fraction})?"
    return re.compile(f"[+-]?(?:{plain}|{grouped})")


_WITH_POINT = _grammar(".", ",")
_WITH_COMMA = _grammar(",", ".")
_FROM_POINT = str.maketrans("", "", " ',")
_FROM_COMMA = str.maketrans(",", ".", " '.")
_DECORATED = re.compile(
    r"""(?:[<>≤≥=~≈$€£¥₹('"+-]{1,3}\ ?|(?:USD|EUR|GBP|CHF)\ ?|R\$\ ?)?
        [.,]?0[0.,:/' ]{0,24}
        (?:[%‰$€£¥₹)*°'"-][^0]{0,3}|(?<=\ )[^0]{1,10}|[kmcµ]?[gml]|[shk]|days?\ [0:.]+)?""",
    re.VERBOSE,
)


def read_numerals(shape: str, texts: Array) -> Readings | None:
    """Read texts that share one shape (their digits replaced by 0); None if it is no number's."""
    point, comma = _WITH_POINT.fullmatch(shape), _WITH_COMMA.fullmatch(shape)
    if not (point or comma):
        return None
    if not (point and comma):
        values = _floats(shape, texts, "." if point else ",")
        return Readings(_clear_form(shape, "." if point else ","), values, values)
    usual = _floats(shape, texts, ".")
    if "." not in shape and "," not in shape:
        return Readings(Form.WHOLE, usual, usual)

    other = _floats(shape, texts, ",")
    # No group of thousands follows a leading zero.
    start = shape.index("0")
    clear = np.array([text[start] == "0" for text in texts])
    if "." in shape:
        forms = np.where(clear, Form.POINT_THREE, Form.POINT_UNCLEAR)
        return Readings(forms, usual, np.where(clear, usual, other))
    forms = np.where(clear, Form.COMMA_THREE, Form.COMMA_UNCLEAR)
    return Readings(forms, np.where(clear, other, usual), other)


def is_decorated(shape: str) -> bool:
    """Whether this is the shape of a number with a unit, a currency or a bound."""
    return _DECORATED.fullmatch(shape) is not None


def _clear_form(shape: str, decimal: str) -> Form:
    if decimal == ".":
        if "," in shape:
            return Form.POINT_GROUPED
        return Form.POINT_THREE if shape.endswith(".000") else Form.POINT
    if "." in shape:
        return Form.COMMA_GROUPED
    return Form.COMMA_THREE if shape.endswith(",000") else Form.COMMA


def _floats(shape: str, texts: Array, decimal: str) -> Array:
    table = _FROM_POINT if decimal == "." else _FROM_COMMA
    if shape.translate(table) != shape:
        texts = np.array("\n".join(texts).translate(table).split("\n"), dtype=object)
    return texts.astype(np.float64)
