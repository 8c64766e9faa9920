"""Give a file's columns the types that their cells spell."""

import unicodedata
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pandas as pd

from gpformula.columns.names import plain
from gpformula.columns.schema import Schema
from gpformula.columns.spelling.forms import COMMAS, FRACTIONS, NUMBERS, POINTS, PRESENT, Form
from gpformula.columns.spelling.survey import Survey
from gpformula.columns.types.cells import Cells

# What R, pandas, databases and spreadsheets write for no value. "None" is left, as often a level.
_MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"})
# Rows of the other columns that are asked for the file's decimal mark.
_EVIDENCE_ROWS = 1_000
# Past this, floats no longer tell whole numbers apart.
_LARGEST_WHOLE = 2.0**53


def typed(
    table: pd.DataFrame, wanted: Sequence[str], trained: Schema | None, factors: Sequence[str]
) -> pd.DataFrame:
    """The table with its `wanted` columns as numbers or booleans, where they hold nothing else."""
    names, head = {plain(name): name for name in wanted}, table[:_EVIDENCE_ROWS].copy()
    table, marks = table.copy(deep=False), cache(lambda: _decimal_marks(head))
    for at, header in enumerate(table.columns):
        if (name := names.get(plain(header))) is None:
            continue
        factor = trained.factors.get(name) if trained else None
        column = _tidy(table.iloc[:, at], set(factor.levels if factor else ()))
        cells = Cells(name, column.infer_objects())
        if not (factor and factor.kind == "text"):
            own = getattr(trained.numbers.get(name), "decimal", None) if trained else None
            if table.attrs.get("separator") == ";" and not own:
                _refuse_likely_thousands(cells.survey, marks)
            column = _converted(cells, marks() if _is_unclear(cells.survey) else set(), own)
            if (
                name in factors
                and column.nunique() < cells.series.nunique()
                and column.dtype.kind == "f"
            ):
                column = cells.series  # the labels 1.1 and 1.10 are the same number
        table.isetitem(at, column)
    return table


def _tidy(column: pd.Series, levels: set[str]) -> pd.Series:
    """With None for no value, and accents composed as they are typed. `levels` stay as they are."""

    def tidy(cell: object) -> object:
        if not isinstance(cell, str) or cell in levels:
            return cell
        return None if cell in _MISSING else unicodedata.normalize("NFC", cell)

    return pd.Series(list(map(tidy, column.tolist())), dtype=object)


def _is_unclear(survey: Survey) -> bool:
    """Whether a column of numbers has such as "1,234", and nothing that shows its decimal mark."""
    return bool(survey.count(FRACTIONS)) and not survey.count(POINTS | COMMAS)


def _refuse_likely_thousands(survey: Survey, marks: Callable[[], set[str]]) -> None:
    """Semicolons go with a decimal comma, so "1.911" beside "987" may well be whole."""
    mixed = survey.counts[Form.POINT_UNCLEAR] and survey.counts[Form.WHOLE]
    if mixed and _is_unclear(survey) and not marks():
        raise survey.unclear_number(Form.POINT_UNCLEAR)


def _decimal_marks(table: pd.DataFrame) -> set[str]:
    """The marks that the columns of numbers show beyond doubt."""
    surveys = [Cells("", table.iloc[:, at]).survey for at in range(table.shape[1])]
    numeric = [each for each in surveys if each.count(NUMBERS) == each.count(PRESENT)]
    forms = {".": POINTS, ",": COMMAS}
    return {mark for mark in forms if any(each.count(forms[mark]) for each in numeric)}


def _decimal_mark(survey: Survey, marks: set[str], trained: str | None) -> str | None:
    """The column's own mark or, where it shows none, that of the other columns."""
    if len(marks) != 1:
        return survey.decimal_mark(trained)
    (mark,) = marks
    grouped = Form.POINT_UNCLEAR if mark == "," else Form.COMMA_UNCLEAR
    # Thousands are believed only beside plain whole numbers: "1.234" and "987".
    if survey.counts[grouped] and not survey.counts[Form.WHOLE] and trained != mark:
        raise survey.unclear_number(grouped)
    return mark


def _converted(cells: Cells, marks: set[str], trained: str | None) -> pd.Series:
    survey, series = cells.survey, cells.series
    present = survey.count(PRESENT)
    if series.dtype.kind != "O" or not present:
        return series
    if survey.counts[Form.TRUTH] == present:
        return pd.Series(cells.floats(other=False)).astype("boolean")
    if survey.count(NUMBERS) < present:
        return series
    numbers = cells.floats(other=_decimal_mark(survey, marks, trained) == ",")
    if not survey.count(FRACTIONS):
        # Codes such as 007 stay text, and so do identifiers too long for a float.
        padded = any(str(x)[0] == "0" and str(x)[1:].isdecimal() for x in cells.distinct[1])
        if padded or (np.abs(numbers) > _LARGEST_WHOLE).any():
            return series
    return pd.Series(numbers)
