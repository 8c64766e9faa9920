"""Warnings about tables that can be read, but probably not as their owner means."""

import math
import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns.rows import Rows, describe_rows
from gpformula.columns.schema import Schema
from gpformula.columns.spelling.values import INVISIBLE, SPREADSHEET_ERRORS
from gpformula.columns.tables import Table
from gpformula.columns.types.factors import FactorColumn
from gpformula.columns.types.numeric import TOTAL, NumberColumn
from gpformula.errors import listing, warn

_VISIBLE = str.maketrans("", "", INVISIBLE + "\0")


def warn_of_levels(factor: FactorColumn) -> None:
    """Warn of levels that look like one level spelt twice, or like no level at all."""
    if factor.kind != "text":
        return
    spellings = defaultdict(list)
    for level in factor.levels:
        plain = unicodedata.normalize("NFKC", level).translate(_VISIBLE)
        plain = " ".join(plain.split()).casefold()
        spellings[plain.removesuffix(".").rstrip() or plain].append(level)
    if alike := [listing(group) for group in spellings.values() if len(group) > 1]:
        more = f"; and {len(alike) - 8:,} more groups" if len(alike) > 8 else ""
        warn(
            f"Column {factor.name!r} has levels that differ only in case or spacing, or by a "
            f"final full stop: {'; '.join(alike[:8])}{more}. They are kept apart. To merge them, "
            f"use data[{factor.name!r}].str.split().str.join(' ').str.rstrip('. ').str.lower()."
        )
    if errors := sorted(SPREADSHEET_ERRORS.intersection(factor.levels)):
        warn(
            f"Column {factor.name!r} has spreadsheet errors among its levels: {listing(errors)}. "
            "To treat them as missing, use read_csv(..., na_values=[...])."
        )


def warn_of_classes(response: FactorColumn, declared: list[str]) -> None:
    """Warn of the classes that the response's type declares, and no row that is used has."""
    seen = set(response.levels)
    if empty := [label for label in declared if label not in seen]:
        warn(
            f"The response {response.name!r} declares the class {listing(empty)}, which no row "
            f"that is used has. The model has only {listing(response.levels, 12)}, and predicts "
            "no other. If that is as meant, declare only those, as "
            ".cat.remove_unused_categories() does."
        )


def warn_of_shift(data: object) -> None:
    """Warn of what read_csv makes of lines that end in a separator that the header lacks."""
    if not isinstance(data, pd.DataFrame) or data.shape[1] < 2:
        return
    index, last = data.index, data.iloc[:, -1]
    # An unnamed index of integers is what any filter leaves, so it is no sign of this.
    unusual = index.nlevels == 1 and index.name is None and index.dtype.kind in "Of"
    if unusual and last.dtype == np.float64 and last.isna().all():
        warn(
            f"The last column, {last.name!r}, is empty and the index holds values such as "
            f"{str(index[0])!r}. If the file's lines end in a separator, every column has been "
            "given the name of the one before it: use read_csv(..., index_col=False)."
        )


def warn_of_totals(table: Table, schema: Schema, rows: Rows) -> None:
    """Warn if the last row that is used sums those above it, or is labelled as if it did."""
    if len(rows) < 5:
        return
    reasons = [
        f"its {name!r} is the sum of the rows above"
        for name, column in schema.numbers.items()
        if isinstance(column, NumberColumn)
        and _ends_in_sum(rows.numbers[name][-1], column.read(table.cells[name]))
    ]
    for name, codes in rows.codes.items():
        label = rows.levels[name][codes[-1]]
        alone = TOTAL.fullmatch(label) and np.count_nonzero(codes == codes[-1]) == 1
        if alone:
            reasons.append(f"its {name!r} is {label!r}")
    if reasons:
        last = describe_rows(rows.index[-1:], np.array([True]))
        warn(
            f"The table seems to end in {last} of totals: {reasons[0]}. "
            "It is used as data; if it is not, drop it."
        )


def _ends_in_sum(last: float, column: Array) -> bool:
    with np.errstate(all="ignore"):
        total = column.sum()
        if np.isnan(total):
            total = np.nansum(column)
    if not last or not math.isclose(total - float(last), last, rel_tol=1e-9):
        return False
    # A few small whole numbers, or many of both signs, can add up to the last one by chance.
    sizes = np.abs(column[np.isfinite(column) & (column != 0)])
    return len(sizes) > 5 and (last != round(last) or np.sum(sizes >= abs(last) / 2) == 1)
