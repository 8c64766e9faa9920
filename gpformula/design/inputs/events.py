"""The parts of `Surv(start, time, status)`: censoring and delayed entry, by R's rules."""

from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows, Schema, Source, TimeColumn, describe_rows
from gpformula.design.inputs.quantities import Quantity, learn_quantity
from gpformula.errors import DataError
from gpformula.families import Likelihood
from gpformula.families.response import LEFT, OBSERVED, RIGHT
from gpformula.formula.tree import Column, LeftSide


@dataclass(frozen=True)
class _Read:
    source: Quantity

    factors = ()

    @property
    def text(self) -> str:
        return self.source.text

    @property
    def numbers(self) -> tuple[str, ...]:
        return self.source.numbers


@dataclass(frozen=True)
class Time(_Read):
    """The time of an event or of censoring, after any `start`. `zero` stands for a time of 0."""

    start: Quantity | None
    zero: float
    signed: bool

    def evaluate(self, rows: Rows) -> Array:
        time = self.source.evaluate(rows)
        start = self.start.evaluate(rows) if self.start else time
        for values, quantity in ((time, self), (start, self.start or self)):
            if not self.signed and (negative := values < 0).any():
                raise DataError(
                    f"The time {quantity.text} is negative in "
                    f"{describe_rows(rows.index, negative)}. Count time from the start of "
                    "follow-up, and make a code for a missing value NaN."
                )
        if self.start and (early := (time < start) | ((time == start) & (time != 0))).any():
            raise DataError(
                f"The stop time {self.text} is not after the start time {self.start.text} in "
                f"{describe_rows(rows.index, early)}. Write Surv(start, stop, status), and correct "
                "or drop rows that cover no time."
            )
        return np.where(time == 0, self.zero, time)


@dataclass(frozen=True)
class Status(_Read):
    """Censoring codes, from a status that is `event` or one less.

    An event at which the time `instant` is 0 is left-censored, for a family with no density there.
    """

    event: float
    instant: Quantity | None

    def evaluate(self, rows: Rows) -> Array:
        status = self.source.evaluate(rows)
        if (other := (status != self.event) & (status != self.event - 1)).any():
            codes = ", ".join(f"{code:g}" for code in np.unique(status)[:6])
            raise DataError(
                f"The status {self.text} must be 0 or 1, 1 or 2, or a boolean, the higher for an "
                f"event; but it holds {codes}, and is neither {self.event - 1:g} nor "
                f"{self.event:g} in {describe_rows(rows.index, other)}. Say which code is the "
                f"event, as in Surv(time, {self.text} == 2); the others are then censored."
            )
        seen = np.where(self.instant.evaluate(rows) == 0, LEFT, OBSERVED) if self.instant else 0
        return np.where(status == self.event, seen, RIGHT).astype(float)


@dataclass(frozen=True)
class Entry(_Read):
    """The least time that a row could have had: for `whole` numbers, the one after its start."""

    whole: bool

    def evaluate(self, rows: Rows) -> Array:
        start = self.source.evaluate(rows)
        return np.floor(start) + (start > 0) if self.whole else start


def learn_time(left: LeftSide, likelihood: Likelihood, source: Source) -> Time:
    """A time that was rounded to 0 is below half of the least one that was not.

    A hazard needs that too: an event with no time at risk would reward it without bound.
    """
    time = learn_quantity(left.response, source)
    start = learn_quantity(left.start, source) if left.start else None
    support, times = likelihood.support, time.evaluate(source.rows)
    positive = support.lower == 0 and not (support.whole or support.closed)
    rounded = (positive or likelihood.kind == "time") and (times > 0).any()
    zero = float(times[times > 0].min() / 2) if rounded else 0.0
    return Time(time, start, zero, support.lower < 0 and not isinstance(left.response, Column))


def learn_events(
    left: LeftSide, likelihood: Likelihood, schema: Schema, source: Source
) -> dict[str, Time | Status | Entry]:
    """The parts of an `Outcome` that `Surv()` gives."""
    assert left.status is not None
    for each in (left.response, left.start):
        column = schema.numbers[each.name] if isinstance(each, Column) else None
        if isinstance(column, TimeColumn) and not column.duration:
            raise DataError(
                f"{column.name} holds dates, and Surv() takes lengths of time. Subtract the date "
                "on which follow-up began, in a new column."
            )
    time, status = learn_time(left, likelihood, source), learn_quantity(left.status, source)
    codes, instant = status.evaluate(source.rows), time.zero and likelihood.kind != "time"
    event = 2.0 if (codes == 2).any() and not (codes == 0).any() else 1.0
    parts: dict[str, Time | Status | Entry] = {
        "y": time,
        "cens": Status(status, event, time.source if instant else None),
    }
    return parts | {"lb": Entry(time.start, likelihood.support.whole)} if time.start else parts
