"""One column of one table or partition, examined no further than its uses require."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns.clock import to_days
from gpformula.columns.foreign import without_arrow
from gpformula.columns.spelling.forms import Form
from gpformula.columns.spelling.survey import EXAMPLES, Survey
from gpformula.columns.spelling.values import INVISIBLE, kind_of, read_values
from gpformula.columns.zones import zone_name
from gpformula.errors import DataError

MOST_LEVELS = 50_000
# Values looked at to tell that a column with more distinct ones than that is plain text.
_PROBES = 1_000


@dataclass(frozen=True)
class Storage:
    """The types in a column, whatever its text says. Those of its parts add up to its own.

    `categories` holds a Categorical's own order, and is None if its parts disagree on that.
    """

    kinds: frozenset[str] = frozenset()
    zones: frozenset[str | None] = frozenset()
    categorical: bool = False
    categories: tuple[Any, ...] | None = ()
    ordered: bool = False

    def __add__(self, other: "Storage") -> "Storage":
        categories = None
        if self.categories is not None and other.categories is not None:
            short, long = sorted([self.categories, other.categories], key=len)
            shared = set(short)
            if short == tuple(value for value in long if value in shared):
                categories = long
        return Storage(
            self.kinds | other.kinds,
            self.zones | other.zones,
            self.categorical or other.categorical,
            categories,
            self.ordered or other.ordered,
        )


class Cells:
    """The values of a column."""

    def __init__(self, name: str, series: pd.Series) -> None:
        self.name = name
        if isinstance(series.dtype, pd.SparseDtype):
            series = series.sparse.to_dense()
        self.series = without_arrow(series)
        self.categorical = isinstance(self.series.dtype, pd.CategoricalDtype)

    @classmethod
    def of_one(cls, name: str, value: Any) -> Self:
        if pd.api.types.is_list_like(value):
            raise DataError(f"Expected one value for {name!r}, not {value!r}.")
        return cls(name, pd.Series([value[()] if isinstance(value, np.ndarray) else value]))

    @cached_property
    def distinct(self) -> tuple[Array, Array]:
        """Each row's position among the distinct values (-1 if missing), and those values."""
        series = self.series
        if self.categorical:
            codes, uniques = series.cat.codes.to_numpy(np.intp), series.cat.categories
        else:
            try:
                codes, uniques = pd.factorize(series)
            except (TypeError, NotImplementedError):
                raise DataError(
                    f"Column {self.name!r} holds lists or other containers. "
                    "Give one number, date or label per row."
                ) from None
        if uniques.dtype.kind == "f" and uniques.dtype.itemsize < 8:
            # By way of text, so that a float32 0.1 is the level "0.1".
            uniques = uniques.to_numpy(f"f{uniques.dtype.itemsize}").astype(str).astype(float)
        values = np.array(uniques.astype(object), dtype=object)
        if pd.api.types.infer_dtype(values, skipna=False) == "string":
            # Text that starts with a visible ASCII character is not blank.
            gone = (values < "!") | (values > "\x7f")
            gone[gone] = [_is_blank(value) for value in values[gone]]
        else:
            gone = pd.isna(values)
            if uniques.dtype.kind in "OU":
                for position in np.flatnonzero([isinstance(value, bytes) for value in values]):
                    values[position] = values[position].decode(errors="backslashreplace")
                gone |= np.array([_is_blank(value) for value in values], bool)
        if gone.any():
            renumbered = np.where(gone, -1, np.cumsum(~gone) - 1)
            codes, values = np.append(renumbered, -1)[codes], values[~gone]
        return codes, values

    @cached_property
    def storage(self) -> Storage:
        if not self.categorical and self._native and self._native[0] is Form.NUMBER:
            empty = np.isnan(self._native[1]).all()
            return Storage(frozenset() if empty else frozenset({"number"}))
        values = self.distinct[1]
        kinds = frozenset(map(kind_of, set(map(type, values))))
        zones: frozenset[str | None] = frozenset()
        if kinds == {"date"}:
            zones = frozenset(zone_name(getattr(value, "tzinfo", None)) for value in values)
        if self.categorical:
            return Storage(kinds, zones, True, tuple(values), bool(self.series.cat.ordered))
        return Storage(kinds, zones)

    @cached_property
    def survey(self) -> Survey:
        if self._native:
            form, floats, zones = self._native
            known = ~np.isnan(floats)
            if not known.any():
                return Survey(self.name)
            example = str(self.series.iloc[int(known.argmax())])
            counts = Counter({form: int(known.sum())})
            return Survey(self.name, counts, {form: (example,)}, zones, _is_binary(floats))
        codes, values = self.distinct
        if texts := _identifiers(values):
            counts = Counter({Form.TEXT: int(np.count_nonzero(codes >= 0))})
            return Survey(self.name, counts, {Form.TEXT: texts})
        forms, usual, _, zones = self._readings
        rows = np.bincount(codes + 1, minlength=len(values) + 1)[1:]
        counts, examples = Counter(), {}
        for form in map(Form, np.unique(forms[rows > 0]).tolist()):
            members = np.flatnonzero((forms == form) & (rows > 0))
            counts[form] = int(rows[members].sum())
            examples[form] = tuple(map(str, values[members[:EXAMPLES]]))
        return Survey(self.name, counts, examples, zones, _is_binary(usual))

    def floats(self, other: bool) -> Array:
        """A new array of each row's usual or other reading, with NaN where it has none."""
        if self._native:
            return self._native[1].copy()
        _, usual, alternative, _ = self._readings
        return np.append(alternative if other else usual, np.nan)[self.distinct[0]]

    @cached_property
    def _readings(self) -> tuple[Array, Array, Array, frozenset[str | None]]:
        return read_values(self.distinct[1])

    @cached_property
    def _native(self) -> tuple[Form, Array, frozenset[str | None]] | None:
        """The form, floats and zone of a column whose dtype alone says how to read it."""
        series = self.series
        if isinstance(series.dtype, pd.PeriodDtype):
            series = series.dt.start_time
        match series.dtype.kind:
            case "b" | "i" | "u" | "f" as kind:
                form = Form.TRUTH if kind == "b" else Form.NUMBER
                return form, series.to_numpy(np.float64, na_value=np.nan), frozenset()
            case "m":
                return Form.DURATION, to_days(series.to_numpy()), frozenset()
            case "M":
                zone = series.dt.tz
                utc = series if zone is None else series.dt.tz_convert(None)
                return Form.DATE, to_days(utc.to_numpy()), frozenset({zone_name(zone)})
        return None


def _identifiers(values: Array) -> tuple[str, ...]:
    """Examples, if these distinct values are mostly text and too many for a factor.

    Such a column can be read neither way, so parsing all of it would only delay its refusal.
    """
    if len(values) <= 2 * MOST_LEVELS:
        return ()
    probes = values[:: len(values) // _PROBES]
    text = read_values(probes)[0] == Form.TEXT
    return tuple(map(str, probes[text][:EXAMPLES])) if text.mean() > 0.75 else ()


def _is_blank(value: object) -> bool:
    return isinstance(value, str) and not value.strip().strip(INVISIBLE).strip()


def _is_binary(floats: Array) -> bool:
    # Nearly every column is ruled out by its first rows.
    return all(((part == 0) | (part == 1) | np.isnan(part)).all() for part in (floats[:99], floats))
