"""Columns that are read as levels."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns.spelling.forms import DATES, NUMBERS, Form
from gpformula.columns.spelling.values import kind_of, read_values
from gpformula.columns.types.cells import MOST_LEVELS, Cells
from gpformula.columns.types.numeric import TimeColumn, check_zone, serial_hint
from gpformula.columns.zones import zone_name, zone_named
from gpformula.errors import DataError


@dataclass(frozen=True)
class FactorColumn:
    """A column of levels, each known by a text label.

    `kind` is what the labels stand for: "text", "number", "boolean", "date" or "duration".
    `zone` is the time zone of dates. `declared` has all levels of an ordered factor, used or not.
    """

    name: str
    levels: tuple[str, ...]
    ordered: bool = False
    kind: str = "text"
    zone: str | None = None
    declared: tuple[str, ...] = ()

    @property
    def numeric(self) -> bool:
        """Whether the levels came from numbers."""
        return self.kind == "number"

    def display(self, labels: Sequence[str]) -> list[Any]:
        """Labels as values of the type that the training column had."""
        values = [self._value(label) for label in labels]
        if self.numeric and any("." in level or "e" in level for level in self.levels):
            return [float(value) if isinstance(value, int) else value for value in values]
        return values

    def label(self, value: Any) -> str:
        """The label of one value given by the user, whether or not it is a training level."""
        values = Cells.of_one(self.name, value).distinct[1]
        if not len(values):
            raise DataError(f"A level of {self.name!r} must not be missing, as {value!r} is.")
        return self.labels(values)[0]

    def labels(self, values: Array) -> list[str]:
        """The label of each value in an object array that has none missing."""
        if self.kind != "text":
            values = self._converted(values)
        labels = [self._label(value) for value in values]
        if self.kind == "text" and self.levels:
            self._check_lost_spelling(values, labels)
        return labels

    def in_order(self, labels: Iterable[str]) -> tuple[str, ...]:
        """Labels sorted by the values that they stand for."""
        return tuple(sorted(labels, key=self._value))

    def _converted(self, values: Array) -> Array:
        """The values, with those that spell one of the training type replaced by it."""
        strangers = np.flatnonzero([kind_of(type(value)) != self.kind for value in values])
        if not len(strangers):
            return values
        values = values.copy()
        forms, usual, _, _ = read_values(values[strangers])
        for position, form, number in zip(strangers, forms.tolist(), usual, strict=True):
            value = values[position]
            is_number = form == Form.TRUTH or form in NUMBERS - {Form.COMMA_UNCLEAR}
            if self.numeric and is_number:
                values[position] = int(value) if str(value).strip().isdecimal() else number
            elif self.kind == "boolean" and is_number and number in (0, 1):
                values[position] = bool(number)
            elif self.kind == "date" and form in DATES:
                axis = TimeColumn(self.name, zone=self.zone)
                values[position] = axis.display(np.array([axis.number(value)]))[0]
            elif self.kind != "duration" and form != Form.TEXT:
                raise DataError(
                    f"The levels of {self.name!r} were {self.kind}s in training, and {value!r} "
                    f"cannot be read as one. Give {self.kind}s, or leave the value missing."
                    + (serial_hint(self.name, value) if self.kind == "date" else "")
                )
        return values

    def _label(self, value: Any) -> str:
        if isinstance(value, str):
            return str(value)
        match kind_of(type(value)):
            case "number":
                return _number_label(value)
            case "duration":
                return str(pd.Timedelta(value))
            case "date":
                stamp = pd.Timestamp(value)
                if self.kind == "date":
                    check_zone(self.name, self.zone, zone_name(stamp.tzinfo))
                if self.zone:
                    stamp = stamp.tz_convert(zone_named(self.zone))
                return str(stamp.isoformat()).removesuffix("T00:00:00")
        return str(value)

    def _value(self, label: str) -> Any:
        try:
            match self.kind:
                case "number":
                    return int(label) if label.lstrip("-").isdecimal() else float(label)
                case "boolean":
                    return {"False": False, "True": True}.get(label, label)
                case "duration":
                    return pd.Timedelta(label)
                case "date":
                    stamp = pd.Timestamp(label)
                    return stamp.tz_convert(zone_named(self.zone)) if self.zone else stamp
        except ValueError:
            pass
        return label

    def _check_lost_spelling(self, values: Array, labels: list[str]) -> None:
        """Refuse the number 1 for the level "001", which would otherwise pass as a new level."""
        numbers = {
            label
            for value, label in zip(values, labels, strict=True)
            if not isinstance(value, str) and kind_of(type(value)) == "number"
        }
        if not numbers or not (unseen := numbers.difference(self.levels)):
            return
        readings = read_values(np.array(self.levels, dtype=object))
        for level, form, number in zip(self.levels, *readings[:2], strict=True):
            if form in NUMBERS and (label := _number_label(number)) in unseen:
                raise DataError(
                    f"Column {self.name!r} was text in training, with the level {level!r}, but now "
                    f"holds the number {label}. Give it as text, for example with "
                    f"read_csv(..., dtype={{{self.name!r}: str}})."
                )


def check_level_count(name: str, count: int) -> None:
    if count > MOST_LEVELS:
        raise DataError(
            f"Column {name!r} is used as a factor and has at least {count:,} levels; the limit is "
            f"{MOST_LEVELS:,}. If it is a measurement, store it as numbers and use it as one; "
            "otherwise merge its rare levels."
        )


def _number_label(value: Any) -> str:
    finite = not isinstance(value, float | np.floating | Decimal) or math.isfinite(value)
    if finite and value == int(value):
        return str(int(value))
    return repr(float(str(value) if isinstance(value, np.floating) else value))
